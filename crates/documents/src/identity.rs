//! MCPTT IDs and group IDs.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Deserializer, Serialize};

use crate::MAX_TEXT_BYTES;

/// Fewer characters stay as they are than RFC 3261 allows, since not every parser knows them all.
/// A `%` in the normal form is already an escape.
const USER: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'%')
    .remove(b'+')
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~')
    .remove(b'*');
const HOST: &AsciiSet = &USER.remove(b':').remove(b'[').remove(b']');

/// A `sip:`, `sips:` or `tel:` URI, in a form that is the same however it was spelt.
///
/// Escapes are decoded, but for `%25` and `%40`, so that the text parses to the same identity.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Identity(Arc<str>);

/// Why a text is not an [`Identity`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum IdentityError {
    /// It has another scheme, or none.
    #[error("must be a sip:, sips: or tel: URI, like sip:engine7@fire.example")]
    Scheme,
    /// It has nothing before its `@`, or no valid host.
    #[error("must have a user and a host, like sip:engine7@fire.example")]
    Address,
    /// It is a `tel:` URI without a number.
    #[error("must have a telephone number, like tel:+15550100")]
    Number,
    /// Its escapes do not decode.
    #[error("must be UTF-8, with two hexadecimal digits after each %")]
    Escape,
    /// It has a character that cannot be seen.
    #[error("must have no spaces or control characters")]
    Invisible,
    /// It would not fit in a floor message.
    #[error("must be at most {MAX_TEXT_BYTES} bytes")]
    TooLong,
}

impl Identity {
    /// The normal form.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The user part, or the number. It is empty if there is only a host.
    pub fn user(&self) -> &str {
        self.parts().1
    }

    /// As a URI in ASCII, which is safe between `<` and `>` in a SIP header.
    pub fn to_uri(&self) -> String {
        let (scheme, user, host) = self.parts();
        let at = if user.is_empty() || host.is_empty() { "" } else { "@" };
        let (user, host) = (utf8_percent_encode(user, USER), utf8_percent_encode(host, HOST));
        format!("{scheme}{user}{at}{host}")
    }

    /// The host, which a number does not have.
    pub fn host(&self) -> &str {
        self.parts().2
    }

    fn parts(&self) -> (&str, &str, &str) {
        let (scheme, rest) = self.0.split_at("sip:".len());
        match rest.split_once('@') {
            Some((user, host)) => (scheme, user, host),
            None if scheme == "tel:" => (scheme, rest, ""),
            None => (scheme, "", rest),
        }
    }
}

impl FromStr for Identity {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        let (scheme, rest) = text.split_once(':').ok_or(IdentityError::Scheme)?;
        let normal = match (scheme.to_ascii_lowercase().as_str(), rest.split_once('@')) {
            ("sip" | "sips", Some(("", _))) => return Err(IdentityError::Address),
            ("sip" | "sips", Some((user, rest))) => {
                let user = decode(user)?.replace('%', "%25").replace('@', "%40");
                format!("sip:{user}@{}", host(rest)?)
            }
            ("sip" | "sips", None) => format!("sip:{}", host(rest)?),
            ("tel", _) => format!("tel:{}", number(rest)?),
            _ => return Err(IdentityError::Scheme),
        };
        match normal.len() <= MAX_TEXT_BYTES {
            true => Ok(Self(normal.into())),
            false => Err(IdentityError::TooLong),
        }
    }
}

fn decode(text: &str) -> Result<String, IdentityError> {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    let decoded = percent_decode_str(text).decode_utf8().map_err(|_| IdentityError::Escape)?;
    // U+FFFD stands for bytes that were lost on the way here, and would make two IDs one.
    if !text.split('%').skip(1).all(is_escape) || decoded.contains('\u{fffd}') {
        return Err(IdentityError::Escape);
    }
    let is_invisible = |it: char| {
        it.is_control() || it.is_whitespace() || "\u{200b}\u{feff}\u{fffe}\u{ffff}".contains(it)
    };
    match decoded.contains(is_invisible) {
        true => Err(IdentityError::Invisible),
        false => Ok(decoded.into_owned()),
    }
}

fn without_parameters(text: &str) -> &str {
    text.split_once([';', '?']).map_or(text, |(before, _)| before)
}

/// The host, with its port if it has one.
fn host(text: &str) -> Result<String, IdentityError> {
    let host = decode(without_parameters(text))?.to_lowercase();
    let name = match host.rsplit_once(':') {
        Some((name, port)) if !port.starts_with('+') && port.parse::<u16>().is_ok() => name,
        _ => &host,
    };
    let in_name = |it: char| it.is_ascii_alphanumeric() || !it.is_ascii() || "-._".contains(it);
    let valid = match name.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => !name.is_empty() && name.chars().all(in_name),
    };
    valid.then_some(host).ok_or(IdentityError::Address)
}

fn number(text: &str) -> Result<String, IdentityError> {
    let text = decode(without_parameters(text))?;
    let number = text.replace(['-', '.', '(', ')'], "");
    let digits = number.strip_prefix('+').unwrap_or(&number);
    let is_digit = |it: char| it.is_ascii_hexdigit() || matches!(it, '*' | '#');
    // Some group servers make up IDs like `tel:g-0a1b`, which RFC 3966 does not allow.
    let is_name = text.contains(|it: char| it.is_ascii_digit())
        && text.chars().all(|it| it.is_ascii_alphanumeric() || it == '-');
    match !digits.is_empty() && digits.chars().all(is_digit) {
        true => Ok(number.to_ascii_lowercase()),
        false if is_name => Ok(text.to_ascii_lowercase()),
        false => Err(IdentityError::Number),
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<'de> Deserialize<'de> for Identity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
