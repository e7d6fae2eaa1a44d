//! Text as editors save it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::Error;

const NOT_TEXT: &str = "it is not UTF-8 or UTF-16 text";
/// An XML declaration with every attribute fits.
const MAX_DECLARATION_BYTES: usize = 128;
/// Bytes 0x80 to 0x9f, where windows-1252 differs from ISO-8859-1.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž', '\u{8f}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}', 'ž', 'Ÿ',
];

/// A file of at most `max_bytes`, through [`decode_text`].
pub fn read_text(path: &Path, max_bytes: u64) -> Result<String, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(max_bytes.saturating_add(1)).read_to_end(&mut bytes))
        .map_err(Error::new)?;
    match bytes.len() as u64 > max_bytes {
        true => Err(Error::new(format_args!("it is over {max_bytes} bytes"))),
        false => decode_text(&bytes),
    }
}

/// UTF-8 or UTF-16, with or without a byte-order mark, or XML that declares ISO-8859-1 or
/// windows-1252. Every kind of line break becomes `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    let text = match bytes {
        // Without a mark, UTF-16 shows in its first character, which is ASCII in all our formats.
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        // UTF-8 comes first, since editors change a file's encoding and leave its declaration.
        _ => match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(_) if declares_latin(bytes) => bytes.iter().copied().map(latin).collect(),
            Err(error) => return Err(Error::at(bytes, error.valid_up_to(), NOT_TEXT)),
        },
    };
    // UTF-32 gets this far, as UTF-16 with a zero beside each character.
    if text.trim_end_matches('\0').contains('\0') {
        return Err(Error::new(NOT_TEXT));
    }
    // A text may end as a C string does, or as a DOS file.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\x1a']);
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// The same, or else windows-1252, which is what Excel saves unless it is told otherwise.
pub fn decode_spreadsheet(bytes: &[u8]) -> Result<String, Error> {
    decode_text(bytes).or_else(|error| {
        // With any letter in UTF-8, it is damaged UTF-8, and guessing would garble names and passwords.
        let is_latin = !bytes.contains(&0) && bytes.utf8_chunks().all(|it| it.valid().is_ascii());
        if !is_latin {
            return Err(error);
        }
        decode_text(bytes.iter().copied().map(latin).collect::<String>().as_bytes())
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let text = match bytes.as_chunks() {
        (pairs, []) => {
            char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect()
        }
        _ => None,
    };
    text.ok_or_else(|| Error::new(NOT_TEXT))
}

fn declares_latin(bytes: &[u8]) -> bool {
    let start = bytes.trim_ascii_start().iter().take(MAX_DECLARATION_BYTES);
    let declaration: String =
        start.take_while(|it| **it != b'>').map(|it| char::from(it.to_ascii_lowercase())).collect();
    let is_latin = |name| matches!(name, "iso-8859-1" | "latin1" | "windows-1252" | "cp1252");
    declaration.starts_with("<?xml") && declaration.split(['"', '\'']).any(is_latin)
}

/// Files that declare ISO-8859-1 are often windows-1252, and never mean the control characters.
fn latin(byte: u8) -> char {
    match byte {
        0x80..=0x9f => WINDOWS_1252[usize::from(byte - 0x80)],
        _ => byte.into(),
    }
}
