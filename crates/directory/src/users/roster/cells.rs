//! Telling a cell that holds what was meant from one that a program has spoilt. No reason quotes a cell.

use mcptt_documents::{Identity, folded};

use crate::users::check_text;

/// What spreadsheets show in place of a formula's result, between the `#` and any final `!` or `?`.
const ERRORS: &str = "NULL DIV/0 VALUE REF NAME NUM N/A SPILL CALC FIELD BLOCKED CONNECT BUSY UNKNOWN \
    GETTING_DATA ERROR NV WERT BEZUG ZAHL ÜBERLAUF NOM VALEUR NOMBRE NUL VALOR N/D NULO NOME VALORE RIF \
    NULLO NÚM NAAM WAARDE VERW N/B GETAL DEEL/0 LEEG NAZWA ARG ADR LICZBA DZIEL/0 ZERO ИМЯ ЗНАЧ ССЫЛКА \
    Н/Д ДЕЛ/0 ЧИСЛО ПУСТО NAMN VÄRDEFEL REFERENS SAKNAS DIVISION/0 OGILTIGT NAVN VÆRDI VERDI I/T \
    REFERENCE NIMI ARVO PUUTTUU VIITTAUS JAKO/0 LUKU NÁZEV HODNOTA ODKAZ ČÍSLO NENÍ_K_DISPOZICI AD DEĞER \
    BAŞV YOK SAYI SAYI/0 NÉV ÉRTÉK HIV SZÁM HIÁNYZIK";
/// As they are shortened in dates like 1-Mar.
const MONTHS: &str = "jan feb mar apr may jun jul aug sep sept oct nov dec mär mrz mai okt dez janv \
    févr mars avr juin juil août déc ene abr ago dic gen mag giu lug set ott fev out mrt mei maj sty lut \
    kwi cze lip sie wrz paź lis gru янв фев мар апр май июн июл авг сен окт ноя дек";
/// PowerShell writes a value's type in place of a list.
const TYPES: [&str; 6] = [
    "System.Object",
    "System.String",
    "System.Byte",
    "System.Collections.",
    "System.Security.",
    "Microsoft.ActiveDirectory.",
];

pub(super) const ERROR: &str = "is a spreadsheet's error, like #NAME? or #N/A: mend the formula, or \
                                format the column as text and type it again";
pub(super) const DATE: &str = "has been made a date or a time: in a workbook, format the column as \
                               text and type it again";
pub(super) const ROUNDED: &str = "has been made a number with an exponent: in a workbook, format the \
                                  column as text and type it again";
pub(super) const BOOLEAN: &str = "has been made a truth value: in a workbook, format the column as \
                                  text and type it again";
const NUMBER: &str = "is a number that may be shown otherwise than it is stored: format the column \
                      as text and type it again";
const INVISIBLE: &str = "has an invisible mark in it: type it again";
const LOST: &str = "has lost letters to the encoding that it was saved in: type it again, and save \
                    it as a workbook or as CSV UTF-8";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// It is known to be as its author typed it.
    Text,
    /// In CSV, it may be what a spreadsheet has made of that.
    Untyped,
    /// Only its value is known, and not how it is shown.
    Number,
    Spoilt(&'static str),
}

/// One that is not empty.
pub(super) struct Cell {
    pub(super) column: usize,
    pub(super) text: String,
    pub(super) kind: Kind,
}

impl Cell {
    pub(super) fn new(column: usize, text: &str, kind: Kind) -> Option<Self> {
        let text = tidy(text);
        (!text.is_empty()).then(|| Self { column, text: text.into(), kind })
    }

    pub(super) fn id(&self) -> Result<Identity, String> {
        identity(visible(self.words()?)?)
    }

    /// A name may need joiners and marks of direction.
    pub(super) fn name(&self) -> Result<String, String> {
        check_text(&spaced(self.words()?)).map(Into::into)
    }

    pub(super) fn login(&self) -> Result<String, String> {
        check_text(&spaced(visible(self.words()?)?)).map(Into::into)
    }

    pub(super) fn password(&self) -> Result<String, String> {
        check_text(visible(self.unspoilt()?)?).map(Into::into)
    }

    /// Each is a group's name or its ID. Spaces also part IDs.
    pub(super) fn groups(&self) -> Result<impl Iterator<Item = Result<String, String>>, String> {
        let text = self.words()?;
        let is_between = |(start, end)| text.starts_with(start) && text.ends_with(end);
        if [("{", "}"), ("[", "]")].into_iter().any(is_between) {
            return Err("is a program's list: write only the names, with ; between".into());
        }
        let parts = group_parts(text).flat_map(|part| match part.split_whitespace().all(is_id) {
            true => part.split_whitespace().collect(),
            false => vec![part],
        });
        Ok(parts.map(|part| {
            let chars: Vec<_> = part.chars().collect();
            // Some scripts are not spelt rightly without joiners.
            let is_spelling = |it: &[char]| {
                matches!(it[1], '\u{200c}' | '\u{200d}') && !it[0].is_ascii() && !it[2].is_ascii()
            };
            match chars.windows(3).any(|it| is_invisible(it[1]) && !is_spelling(it)) {
                _ if is_error(part) => Err(ERROR.into()),
                true => Err(INVISIBLE.into()),
                false => {
                    check_text(&spaced(part)).map(Into::into).map_err(|why| format!("each {why}"))
                }
            }
        }))
    }

    /// A column of numbers may be formatted with decimals or an exponent.
    pub(super) fn priority(&self) -> Result<u8, String> {
        match self.kind {
            Kind::Spoilt(why) => return Err(why.into()),
            _ if is_error(&self.text) => return Err(ERROR.into()),
            _ => {}
        }
        let text = folded(&self.text).replace(',', ".");
        // In some countries, 1.000 is a thousand.
        let number = text.parse::<f64>().ok().filter(|_| !text.ends_with(".000"));
        let level = number.and_then(|it| it.to_string().parse().ok());
        level.ok_or_else(|| "must be a whole number from 0 to 255".into())
    }

    fn unspoilt(&self) -> Result<&str, &'static str> {
        let text = self.text.as_str();
        Err(match self.kind {
            Kind::Spoilt(why) => why,
            Kind::Number => NUMBER,
            _ if is_error(text) => ERROR,
            _ if has_exponent(text) => ROUNDED,
            _ if text.contains(char::REPLACEMENT_CHARACTER) => LOST,
            _ if TYPES.iter().any(|it| text.starts_with(it)) => {
                "is the type of a list that was not joined: export its items, with ; between"
            }
            Kind::Untyped if is_date(text) => DATE,
            Kind::Untyped if ["TRUE", "FALSE"].contains(&text) => BOOLEAN,
            _ => return Ok(text),
        })
    }

    /// The same for all but a password, which can be anything.
    fn words(&self) -> Result<&str, &'static str> {
        let text = self.unspoilt()?;
        let is_attribute = |part: &str| {
            let name = part.split_once('=').map(|it| it.0.trim().to_ascii_lowercase());
            name.is_some_and(|it| ["cn", "ou", "dc", "uid"].contains(&&*it))
        };
        if text.split([',', ';', '/']).any(is_attribute) {
            Err("is a directory's distinguished name, like CN=…,OU=…: export only the name")
        } else if self.kind == Kind::Untyped && text.contains('?') && !text.starts_with("sip:") {
            // Excel writes one for each letter that the computer's code page lacks.
            Err(LOST)
        } else {
            Ok(text)
        }
    }
}

/// What is between the separators of a list of groups.
pub(crate) fn group_parts(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', ';', '|', '\n', '，', '；', '、', '،', '؛'])
        .map(tidy)
        .filter(|it| !it.is_empty())
}

/// Whether a word is meant as an ID, and is not a part of a name.
pub(crate) fn is_id(word: &str) -> bool {
    let has_scheme = word.split_once(':').is_some_and(|(scheme, rest)| {
        !rest.is_empty() && ["sip", "sips", "tel"].iter().any(|it| it.eq_ignore_ascii_case(scheme))
    });
    has_scheme || word.contains('@') && word != "@"
}

/// An ID, which may lack its `sip:`.
pub(crate) fn identity(text: &str) -> Result<Identity, String> {
    let has_scheme = text.split_once('@').is_none_or(|(user, _)| user.contains(':'));
    let text = if has_scheme { text.to_owned() } else { format!("sip:{text}") };
    let id: Identity = text.parse().map_err(|why| format!("{why}"))?;
    visible(id.as_str())?;
    Ok(id)
}

fn tidy(text: &str) -> &str {
    text.trim_matches(|it: char| it.is_whitespace() || is_invisible(it))
}

fn spaced(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn visible(text: &str) -> Result<&str, &'static str> {
    if text.contains(is_invisible) { Err(INVISIBLE) } else { Ok(text) }
}

/// Unicode's default ignorable characters, but for those that choose a form of the one before.
fn is_invisible(it: char) -> bool {
    matches!(
        it,
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}' | '\u{180e}'
            | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}'
            | '\u{3164}' | '\u{feff}' | '\u{ffa0}' | '\u{e0000}'..='\u{e007f}'
    )
}

fn is_digits(text: &str, lengths: std::ops::RangeInclusive<usize>) -> bool {
    lengths.contains(&text.len()) && text.bytes().all(|it| it.is_ascii_digit())
}

fn is_error(text: &str) -> bool {
    let Some(rest) = text.strip_prefix('#') else {
        // LibreOffice numbers some.
        return text.strip_prefix("Err:").is_some_and(|it| is_digits(it, 3..=3));
    };
    let word = rest.trim_start_matches(['¿', '¡']).trim_end_matches(['!', '?']);
    // A number that is too wide for its column is shown as a row of them.
    ERRORS.split(' ').any(|it| it == word) || rest.len() > 1 && rest.bytes().all(|it| it == b'#')
}

/// As in 1.23457E+11.
fn has_exponent(text: &str) -> bool {
    let Some((number, exponent)) = text.split_once(['E', 'e']) else { return false };
    let number = number.strip_prefix('-').unwrap_or(number);
    let (whole, decimals) = number.split_once(['.', ',']).unwrap_or((number, "0"));
    let exponent = exponent.strip_prefix(['+', '-']).unwrap_or_default();
    is_digits(whole, 1..=1) && is_digits(decimals, 1..=20) && is_digits(exponent, 2..=3)
}

/// As in 1-Mar, Mar-01, 3/1/2024 or 2024-03-01 00:00.
fn is_date(text: &str) -> bool {
    let is_time = |it: &str| it.split_once(':').is_some_and(|(hour, _)| is_digits(hour, 1..=2));
    let date = text.split_once([' ', 'T']).filter(|it| is_time(it.1)).map_or(text, |it| it.0);
    let parts: Vec<_> =
        date.split(['-', '/', '.']).map(str::trim).filter(|it| !it.is_empty()).take(4).collect();
    let is_month = |text: &str| {
        let text = text.to_lowercase();
        MONTHS.split(' ').any(|it| it == text)
    };
    let is_day = |it: &str| is_digits(it, 1..=2) && matches!(it.parse(), Ok(1..=31));
    let is_year = |it: &str| is_digits(it, 4..=4) && matches!(it.parse(), Ok(1899..=2199));
    match parts[..] {
        [one, other] => is_day(one) && is_month(other) || is_digits(other, 2..=2) && is_month(one),
        [year, month, day] if is_year(year) => is_day(month) && is_day(day),
        [day, month, year] => {
            let is_short = is_digits(year, 2..=2) && (date.contains('/') || !is_day(month));
            is_day(day) && (is_day(month) || is_month(month)) && (is_year(year) || is_short)
        }
        _ => false,
    }
}
