//! Reading a TOML table by hand, because Serde's errors quote values and suggest nothing.

use std::fmt::Display;

use mcptt_documents::{Identity, likeliest};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::check_text;

/// Longer than any key of ours, and shorter than a salt.
const MAX_QUOTED_KEY_BYTES: usize = 22;

/// What is wrong, and at which byte of the file.
pub(super) struct Mistake {
    pub(super) offset: usize,
    pub(super) why: String,
}

/// A table whose keys are all known.
pub(super) struct Fields<'a> {
    table: &'a DeTable<'a>,
    offset: usize,
}

impl<'a> Fields<'a> {
    pub(super) fn new(
        table: &'a DeTable<'a>,
        offset: usize,
        known: &[&str],
    ) -> Result<Self, Mistake> {
        let unknown = table.keys().filter(|key| !known.contains(&key.get_ref().as_ref()));
        match unknown.min_by_key(|key| key.span().start) {
            Some(key) => {
                Err(Mistake { offset: key.span().start, why: suggest(key.get_ref(), known) })
            }
            None => Ok(Self { table, offset }),
        }
    }

    /// A mistake on the line of `key`, or of the table if it lacks that.
    pub(super) fn mistake(&self, key: &str, why: impl Display) -> Mistake {
        let offset = self.table.get(key).map_or(self.offset, |value| value.span().start);
        Mistake { offset, why: format!("{key}: {why}") }
    }

    fn typed<T>(
        &self,
        key: &str,
        expected: &str,
        read: impl FnOnce(&'a DeValue<'a>) -> Option<T>,
    ) -> Result<Option<T>, Mistake> {
        let wrong = || self.mistake(key, format_args!("must be {expected}"));
        self.table.get(key).map(|value| read(value.get_ref()).ok_or_else(wrong)).transpose()
    }

    pub(super) fn switch(&self, key: &str) -> Result<Option<bool>, Mistake> {
        self.typed(key, "true or false, without quotes", DeValue::as_bool)
    }

    pub(super) fn string(&self, key: &str) -> Result<Option<&'a str>, Mistake> {
        self.typed(key, "text in quotes", DeValue::as_str)
    }

    pub(super) fn text(&self, key: &str) -> Result<Option<&'a str>, Mistake> {
        self.string(key)?.map(|it| check_text(it).map_err(|why| self.mistake(key, why))).transpose()
    }

    pub(super) fn identity(&self, key: &str) -> Result<Option<Identity>, Mistake> {
        self.string(key)?
            .map(|it| it.trim().parse().map_err(|why| self.mistake(key, why)))
            .transpose()
    }

    /// An array of texts, or one alone.
    pub(super) fn strings(&self, key: &str) -> Result<Option<Vec<&'a str>>, Mistake> {
        self.typed(key, "a list of texts in quotes", |value| match value.as_array() {
            Some(items) => items.iter().map(|item| item.get_ref().as_str()).collect(),
            None => value.as_str().map(|text| vec![text]),
        })
    }

    pub(super) fn identities(&self, key: &str) -> Result<Option<Vec<Identity>>, Mistake> {
        let parse = |text: &str| text.trim().parse().map_err(|why| self.mistake(key, why));
        self.strings(key)?.map(|texts| texts.into_iter().map(parse).collect()).transpose()
    }

    pub(super) fn table(&self, key: &str, known: &[&str]) -> Result<Option<Self>, Mistake> {
        self.table.get(key).map(|value| Self::of(key, value, known)).transpose()
    }

    /// An array of tables, or one alone.
    pub(super) fn tables(&self, key: &str, known: &[&str]) -> Result<Vec<Self>, Mistake> {
        match self.table.get(key).and_then(|value| value.get_ref().as_array()) {
            Some(items) => items.iter().map(|item| Self::of(key, item, known)).collect(),
            None => Ok(self.table(key, known)?.into_iter().collect()),
        }
    }

    fn of(key: &str, value: &'a Spanned<DeValue<'a>>, known: &[&str]) -> Result<Self, Mistake> {
        let offset = value.span().start;
        let wrong =
            || Mistake { offset, why: format!("{key}: must be a table of {}", known.join(", ")) };
        Self::new(value.get_ref().as_table().ok_or_else(wrong)?, offset, known)
    }
}

fn suggest(key: &str, known: &[&str]) -> String {
    let expected = known.join(", ");
    if key.len() > MAX_QUOTED_KEY_BYTES {
        return format!("unknown key; expected {expected}");
    }
    match likeliest(key, known.iter().copied()) {
        Some(name) => format!("unknown key {key:?}; did you mean {name}?"),
        None => format!("unknown key {key:?}; expected {expected}"),
    }
}
