//! The values that elements hold.

use std::fmt::Display;
use std::num::IntErrorKind;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use crate::xml::Element;
use crate::{Error, Identity, MAX_TEXT_BYTES};

const DAY: f64 = 86_400.0;
/// Far beyond any call, and safe to add to any clock.
const MAX_DURATION: Duration = Duration::from_secs(10 * 365 * 86_400);

impl Element<'_> {
    /// Its text, unless it is empty.
    pub(crate) fn text(self, max_bytes: usize) -> Result<Option<String>, Error> {
        let text = self.content();
        match text.len() <= max_bytes && !text.contains(char::is_control) {
            true => Ok(Some(text).filter(|it| !it.is_empty())),
            false => Err(self.error(format_args!(
                "must be at most {max_bytes} bytes, without control characters"
            ))),
        }
    }

    /// Its truth, unless it is empty.
    pub(crate) fn boolean(self) -> Result<Option<bool>, Error> {
        match self.content().to_ascii_lowercase().as_str() {
            "" => Ok(None),
            "true" | "1" => Ok(Some(true)),
            "false" | "0" => Ok(Some(false)),
            _ => Err(self.error("must be true or false")),
        }
    }

    /// A boolean that is true by being there.
    pub(crate) fn flag(self) -> Result<bool, Error> {
        Ok(self.boolean()?.unwrap_or(true))
    }

    /// Whether it has the flag `name`, and that is true.
    pub(crate) fn has(self, name: &str) -> Result<bool, Error> {
        Ok(self.get(name, Self::flag)?.unwrap_or(false))
    }

    pub(crate) fn number<T>(self, range: RangeInclusive<T>) -> Result<T, Error>
    where
        T: FromStr + PartialOrd + Display,
    {
        self.content().parse().ok().filter(|it| range.contains(it)).ok_or_else(|| {
            self.error(format_args!("must be from {} to {}", range.start(), range.end()))
        })
    }

    /// The value of the word that it holds.
    pub(crate) fn choice<T: Copy>(self, [one, other]: [(&str, T); 2]) -> Result<T, Error> {
        let content = self.content();
        let found = [one, other].into_iter().find(|(word, _)| content.eq_ignore_ascii_case(word));
        let unknown = || self.error(format_args!("must be {} or {}", one.0, other.0));
        found.map(|(_, value)| value).ok_or_else(unknown)
    }

    /// The limit that `read` finds, unless it is one of the ways to write that there is none.
    pub(crate) fn unless_unlimited<T>(
        self,
        read: impl FnOnce(Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let is_unlimited = ["", "0", "-1", "unbounded"].contains(&&*self.content());
        (!is_unlimited).then(|| read(self)).transpose()
    }

    /// A whole number. One over `max`, however large, counts as `max`.
    pub(crate) fn count(self, max: u32) -> Result<u32, Error> {
        match self.content().parse::<u32>() {
            Ok(number) => Ok(number.min(max)),
            Err(error) if *error.kind() == IntErrorKind::PosOverflow => Ok(max),
            _ => Err(self.error("must be a whole number, at least 0")),
        }
    }

    /// An `xs:duration` or a number of seconds, to the millisecond. Group servers write a very long
    /// one for "no limit", so it is not refused, but cut to [`MAX_DURATION`].
    pub(crate) fn duration(self) -> Result<Duration, Error> {
        let content = self.content().to_ascii_uppercase();
        let seconds = decimal(&content).or_else(|| xs_duration(&content));
        let seconds =
            seconds.ok_or_else(|| self.error("must be seconds, or a duration like PT30S"))?;
        Ok(Duration::from_millis((seconds * 1000.0).round() as u64).min(MAX_DURATION))
    }

    /// The text in its attribute `name`, which it must have.
    pub(crate) fn text_in(self, name: &str) -> Result<String, Error> {
        let text = self.attribute(name).ok_or_else(|| self.lacks(name))?;
        match text.len() <= MAX_TEXT_BYTES && !text.contains(char::is_control) {
            true => Ok(text.to_owned()),
            false => Err(self.error(format_args!(
                "{name} must be at most {MAX_TEXT_BYTES} bytes, without control characters"
            ))),
        }
    }

    /// The identity in its attribute `name`, if there is one.
    pub(crate) fn id_in(self, name: &str) -> Option<Identity> {
        self.attribute(name)?.parse().ok()
    }

    /// The same, which it must have.
    pub(crate) fn identity_in(self, name: &str) -> Result<Identity, Error> {
        let text = self.attribute(name).ok_or_else(|| self.lacks(name))?;
        text.parse().map_err(|why| self.error(format_args!("{name} {why}")))
    }
}

/// Rust would also read a sign, an exponent, `inf` and `NaN`.
fn decimal(text: &str) -> Option<f64> {
    text.parse().ok().filter(|_| text.bytes().all(|it| it.is_ascii_digit() || it == b'.'))
}

fn xs_duration(text: &str) -> Option<f64> {
    let text = text.strip_prefix('P').filter(|it| !it.is_empty() && !it.ends_with('T'))?;
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let date = sum(date, [('Y', 365.0 * DAY), ('M', 30.0 * DAY), ('D', DAY)])?;
    Some(date + sum(time, [('H', 3600.0), ('M', 60.0), ('S', 1.0)])?)
}

fn sum(mut text: &str, units: [(char, f64); 3]) -> Option<f64> {
    let mut total = 0.0;
    for (letter, seconds) in units {
        if let Some((count, rest)) = text.split_once(letter) {
            total += decimal(count)? * seconds;
            text = rest;
        }
    }
    text.is_empty().then_some(total)
}
