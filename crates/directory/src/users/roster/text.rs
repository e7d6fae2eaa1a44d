//! A roster that was saved as CSV.

use std::str::FromStr;

use encoding_rs::UTF_8;

use super::cells::{Cell, Kind};
use super::{Row, RowNote};

pub(super) const SEPARATORS: [u8; 3] = *b",;\t";
/// As in a spreadsheet.
pub(super) const MAX_COLUMNS: usize = 16_384;

/// How a CSV file's text is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = &'static str;

    /// By a label of the web's, however it is punctuated, or by the number of a Windows code page.
    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let dashed = name.trim().to_lowercase().replace(['_', ' '], "-");
        let dashed = dashed.trim_end_matches("-sig").replace("macroman", "mac-roman");
        let labels = [name.to_owned(), dashed.replace('-', ""), format!("x-{dashed}"), dashed];
        let labelled = |it: &String| encoding_rs::Encoding::for_label_no_replacement(it.as_bytes());
        let number = ["windows", "win", "cp", "ms", ""]
            .iter()
            .find_map(|prefix| labels[1].strip_prefix(prefix)?.parse().ok());
        let numbered = || codepage::to_encoding_no_replacement(number?);
        let found = labels.iter().find_map(labelled).or_else(numbered);
        found.map(Self).ok_or("must be an encoding, like windows-1250, shift_jis or utf-16le")
    }
}

/// By its byte-order mark, or else in the `named` encoding, or else as UTF-8.
pub(super) fn decode(file: &[u8], named: Option<Encoding>) -> Result<String, RowNote> {
    let (text, encoding, is_malformed) = named.map_or(UTF_8, |it| it.0).decode(file);
    let text = text.trim_end_matches(['\0', '\x1a']).replace("\r\n", "\n").replace('\r', "\n");
    // UTF-16 without a mark has a zero beside each separator.
    let fault = text.find(|it| it == '\0' || is_malformed && it == char::REPLACEMENT_CHARACTER);
    let Some(at) = fault else { return Ok(text) };
    // With the wrong separator, a cell of two lines would count as two rows.
    let start = format!("{}?", &text[..at]);
    let last = SEPARATORS.iter().filter_map(|it| Some(rows(&start, *it).last()?.number));
    let why = format_args!(
        "it is not {} text: save it as a workbook or as CSV UTF-8, or name its encoding, like \
         windows-1252 (--encoding, or ?encoding=)",
        encoding.name()
    );
    Err(RowNote::new(last.min().unwrap_or(1), why))
}

pub(super) fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    let mut reader =
        reader.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut number, mut start, mut record) = (0, 0, csv::StringRecord::new());
    std::iter::from_fn(move || {
        reader.read_record(&mut record).ok().filter(|is_read| *is_read)?;
        let end = reader.position().byte() as usize;
        let raw = &text[std::mem::replace(&mut start, end)..end];
        // The reader skips empty lines, which a spreadsheet counts.
        number += 1 + raw.bytes().take_while(|byte| *byte == b'\n').count();
        let spans_lines = record.as_slice().contains('\n');
        let has_open_quote = spans_lines && raw.matches('"').count() % 2 == 1;
        let cells = record.iter().enumerate().filter_map(|(column, it)| {
            // This is how programs keep a spreadsheet from spoiling a cell.
            match it.trim().strip_prefix("=\"").and_then(|it| it.strip_suffix('"')) {
                Some(text) if !text.contains('"') => Cell::new(column, text, Kind::Text),
                _ => Cell::new(column, it, Kind::Untyped),
            }
        });
        let cells = cells.take(MAX_COLUMNS + 1).collect();
        Some(Row { number, cells, width: record.len().min(MAX_COLUMNS), has_open_quote })
    })
}
