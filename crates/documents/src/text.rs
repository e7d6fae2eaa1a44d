//! Text as editors save it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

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

/// UTF-8, UTF-16, or XML in the encoding that it declares. Every kind of line break becomes `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    let declaration = bytes.trim_ascii_start().split(|it| *it == b'>').next();
    let declaration = declaration.filter(|it| it.to_ascii_lowercase().starts_with(b"<?xml"));
    let mut words = declaration.unwrap_or_default().split(|it| b"\"'".contains(it));
    // What could be read as ASCII is not UTF-16, whatever it says.
    decode(bytes, words.find_map(Encoding::for_label).map_or(UTF_8, Encoding::output_encoding))
}

/// A byte-order mark outranks all else. Group documents are stored as they were saved, so UTF-16
/// without a mark, and a final NUL or Ctrl-Z, must stay readable.
fn decode(bytes: &[u8], fallback: &'static Encoding) -> Result<String, Error> {
    let encoding = match bytes {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        // Editors change a file's encoding and leave its declaration.
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => fallback,
    };
    let (text, _, is_malformed) = encoding.decode(bytes);
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\x1a']);
    // UTF-32 gets this far, as UTF-16 with a zero beside each character.
    match text.find(|it| it == '\0' || is_malformed && it == char::REPLACEMENT_CHARACTER) {
        Some(at) => Err(Error::at(text.as_bytes(), at, "it is not UTF-8 or UTF-16 text")),
        None => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
    }
}
