//! The parameters of `a=fmtp`, as clients write them.

use crate::address::{find, tightened};

/// Parameters that `;`, `:` or white space separate, or `,` before a name.
pub(super) struct Parameters(String);

impl Parameters {
    pub(super) fn new(text: &str) -> Self {
        let join = |all: String, next: &str| all + if starts_name(next) { ";" } else { "," } + next;
        let text = tightened(text, "=,");
        let (first, rest) = text.split_once(',').unwrap_or((&text, ""));
        Self(rest.split_terminator(',').fold(first.to_owned(), join))
    }

    /// A parameter's value; empty if it has none.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        find(self.0.split([';', ':', ' ']), name)
    }

    pub(super) fn is_on(&self, name: &str) -> bool {
        self.get(name).is_some_and(|value| value != "0" && !value.eq_ignore_ascii_case("false"))
    }
}

fn starts_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_separator_will_do() {
        for text in ["MCPTT a=1,2;b", "a = 1, 2 ; b ;", "b a=1,2", "B=1:A=1,2", "a=1,2, b"] {
            let parameters = Parameters::new(text);
            assert_eq!((parameters.get("a"), parameters.is_on("b")), (Some("1,2"), true), "{text}");
        }
        assert!(!Parameters::new("b=0").is_on("b"));
    }
}
