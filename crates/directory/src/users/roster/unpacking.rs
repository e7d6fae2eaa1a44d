//! Checking that a small ZIP file is not a huge workbook, before a library reads all of it.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use super::workbook::{MAX_CELLS, MAX_TEXT_BYTES, Unreadable, damaged};

const MAX_UNPACKED_BYTES: u64 = 128 << 20;
/// Each style takes far more room in memory than in the file.
const MAX_STYLES_BYTES: u64 = 8 << 20;
const MAX_PARTS: usize = 10_000;

pub(super) enum Packed {
    Xlsx,
    Xlsb,
    Ods,
}

/// The sizes that a ZIP file states need not be true, so it is unpacked.
pub(super) fn check_size(file: &[u8]) -> Result<Packed, Unreadable> {
    let mut zip = ZipArchive::new(Cursor::new(file)).map_err(damaged)?;
    if zip.len() > MAX_PARTS {
        return Err(Unreadable::TooLarge);
    }
    let mut room = MAX_UNPACKED_BYTES;
    for index in 0..zip.len() {
        let part = zip.by_index(index).map_err(damaged)?;
        let is_styles = part.name_raw().to_ascii_lowercase().ends_with(b"styles.xml");
        let most = if is_styles { room.min(MAX_STYLES_BYTES) } else { room };
        match io::copy(&mut part.take(most + 1), &mut io::sink()).map_err(damaged)? {
            size if size > most => return Err(Unreadable::TooLarge),
            size => room -= size,
        }
    }
    if zip.index_for_name("xl/workbook.bin").is_some() {
        Ok(Packed::Xlsb)
    } else if zip.index_for_name("META-INF/manifest.xml").is_some() {
        if let Ok(content) = zip.by_name("content.xml") {
            check_repeats(BufReader::new(content))?;
        }
        Ok(Packed::Ods)
    } else {
        Ok(Packed::Xlsx)
    }
}

/// OpenDocument says how often a cell or a row is repeated. calamine writes each out, and fills the
/// gaps between them. It also stops where this does, at what is not XML.
fn check_repeats(content: impl BufRead) -> Result<(), Unreadable> {
    let number = |tag: &BytesStart<'_>, name| {
        let value = tag.try_get_attribute(name).ok().flatten();
        value.map_or(Ok(1), |it| it.value.parse::<u32>().map(u128::from).map_err(damaged))
    };
    let (mut reader, mut buffer) = (quick_xml::Reader::from_reader(content), Vec::new());
    let config = reader.config_mut();
    (config.expand_empty_elements, config.check_end_names) = (true, false);
    config.allow_unmatched_ends = true;
    // Where the present cell ends, and how far those that are not empty reach.
    let (mut row, mut column, mut height, mut width) = (0, 0, 0, 0);
    let (mut earlier_cells, mut bytes, mut rows, mut copies) = (0, 0, 1, 1);
    while let Some(event) = reader.read_event_into(&mut buffer).ok().filter(|it| *it != Event::Eof)
    {
        match &event {
            Event::Start(tag) => match tag.name().0 {
                "table:table" => {
                    earlier_cells += height * width;
                    (row, height, width) = (0, 0, 0);
                }
                "table:table-row" => {
                    rows = number(tag, "table:number-rows-repeated")?.max(1);
                    (row, column) = (row + rows, 0);
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    let columns = number(tag, "table:number-columns-repeated")?;
                    (column, copies) = (column + columns, rows * columns);
                    let has_value = |key: &str| key.contains("value") || key == "table:formula";
                    for it in tag
                        .attributes()
                        .with_checks(false)
                        .flatten()
                        .filter(|it| has_value(it.key.0))
                    {
                        (height, width) = (row, width.max(column));
                        bytes += copies * it.value.len() as u128;
                    }
                }
                "text:s" => bytes += copies * number(tag, "text:c")?,
                "text:p" | "text:tab" | "text:line-break" => bytes += copies,
                _ => {}
            },
            Event::End(tag) if tag.name().0.ends_with("table-cell") => copies = 1,
            Event::Text(text) => bytes += copies * text.len() as u128,
            Event::GeneralRef(_) => bytes += copies,
            _ => {}
        }
        if earlier_cells + height * width > MAX_CELLS as u128 || bytes > MAX_TEXT_BYTES as u128 {
            return Err(Unreadable::TooLarge);
        }
        buffer.clear();
    }
    Ok(())
}
