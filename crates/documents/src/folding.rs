//! Text that people take for the same, however a keyboard or a directory has written it.

use unicode_normalization::UnicodeNormalization;

/// A login, an ID or a name as it is compared: in lower case, with accents composed, and with letters of
/// the usual width (RFC 8265 clause 3.3). Accents still count.
pub fn folded(text: &str) -> String {
    match text.is_ascii() {
        true => text.to_ascii_lowercase(),
        false => text.nfkc().collect::<String>().to_lowercase().nfc().collect(),
    }
}

/// Text as it is searched: in lower case, and as an English keyboard would write it.
pub fn searchable(text: &str) -> String {
    deunicode::deunicode(&folded(text)).to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_search_ignores_accents() {
        for written in ["Zoë", "ZOE\u{308}", "\u{ff3a}oë"] {
            assert_eq!((&*folded(written), &*searchable(written)), ("zoë", "zoe"));
        }
        assert_eq!(searchable("Michał O\u{2019}Hara-Weiß"), "michal o'hara-weiss");
        assert_eq!(searchable("ЙОРГ"), searchable("и\u{306}орг"));
    }
}
