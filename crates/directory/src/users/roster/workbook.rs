//! A roster in a workbook, with its cells as a person sees them.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{
    Data, DataRef, Dimensions, Ods, Reader, SheetType, SheetVisible, Xls, XlsError, XlsOptions,
    Xlsb, Xlsx, XlsxError,
};

use super::Row;
use super::cells::{BOOLEAN, Cell, DATE, ERROR, Kind, ROUNDED};
use super::unpacking::{Packed, check_size};

/// In all its sheets together.
pub(super) const MAX_CELLS: usize = 3_000_000;
pub(super) const MAX_TEXT_BYTES: usize = 64 << 20;
const MAX_SHEETS: usize = 100;
/// A spreadsheet keeps 15 digits, and makes zeros of any after them.
const LEAST_ROUNDED: f64 = 1e15;

const NO_VALUE: &str = "is a formula whose result was not saved: open the workbook in a spreadsheet, \
                        recalculate it and save it";
const MERGED: &str = "is merged with the cell below it: give each row its own";

pub(super) struct Sheet {
    pub(super) name: String,
    pub(super) rows: Vec<Row>,
}

/// Why a workbook cannot be read.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Unreadable {
    #[error("this workbook is protected by a password: save a copy without one")]
    Locked,
    #[error("this workbook is too large: copy the roster's cells to a new one")]
    TooLarge,
    // A library's own words may quote a cell.
    #[error("this is not a workbook that can be read: save it as .xlsx, or as CSV UTF-8")]
    Damaged,
}

pub(super) fn damaged(_: impl std::error::Error) -> Unreadable {
    Unreadable::Damaged
}

type File<'a> = Cursor<&'a [u8]>;

/// Its sheets that are not hidden, if it is a workbook.
pub(super) fn sheets(file: &[u8]) -> Option<Result<Vec<Sheet>, Unreadable>> {
    match file {
        [b'P', b'K', 3, 4, ..] => Some(check_size(file).and_then(|kind| match kind {
            Packed::Xlsx => each_sheet(Xlsx::new(Cursor::new(file)).map_err(damaged)?, xlsx),
            Packed::Xlsb => each_sheet(Xlsb::new(Cursor::new(file)).map_err(damaged)?, xlsb),
            Packed::Ods => match Ods::new(Cursor::new(file)) {
                Err(calamine::OdsError::Password) => Err(Unreadable::Locked),
                book => each_sheet(book.map_err(damaged)?, whole),
            },
        })),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some(xls(Cursor::new(file))),
        _ => None,
    }
}

fn xls(file: File<'_>) -> Result<Vec<Sheet>, Unreadable> {
    // An encrypted .xlsx is in the container of an .xls.
    if matches!(Xlsx::new(file.clone()), Err(XlsxError::Password)) {
        return Err(Unreadable::Locked);
    }
    let mut options = XlsOptions::default();
    options.max_cells = MAX_CELLS;
    match Xls::new_with_options(file, options) {
        Err(XlsError::Password) => Err(Unreadable::Locked),
        Err(XlsError::CellLimitExceeded { .. }) => Err(Unreadable::TooLarge),
        book => each_sheet(book.map_err(damaged)?, |book, name, cells| {
            whole(book, name, cells)?;
            cells.note_merged(book.merge_cells_by_sheet_name(name).map_err(damaged)?);
            Ok(())
        }),
    }
}

fn each_sheet<'a, B: Reader<File<'a>>>(
    mut book: B,
    read: impl Fn(&mut B, &str, &mut Cells) -> Result<(), Unreadable>,
) -> Result<Vec<Sheet>, Unreadable> {
    let mut shown = book.sheets_metadata().to_vec();
    shown.retain(|it| it.typ == SheetType::WorkSheet && it.visible == SheetVisible::Visible);
    if shown.len() > MAX_SHEETS {
        return Err(Unreadable::TooLarge);
    }
    let mut cells = Cells::default();
    let sheet = |calamine::Sheet { name, .. }| {
        read(&mut book, &name, &mut cells)?;
        Ok(Sheet { name, rows: cells.take_rows() })
    };
    shown.into_iter().map(sheet).collect()
}

/// Cell by cell, so that one in a far corner costs no more than any other.
fn xlsx(book: &mut Xlsx<File<'_>>, name: &str, cells: &mut Cells) -> Result<(), Unreadable> {
    let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
    let mut may_lack_results = false;
    while let Some((cell, style)) = reader.next_cell_with_style_id().map_err(damaged)? {
        let format = reader.styles().get(style).and_then(|it| it.number_format.as_ref());
        let format = format.map_or("General", |it| &it.format_code);
        may_lack_results |= is_blank(cell.get_value());
        cells.put(cell.get_position(), cell.get_value().clone().into(), Some(format))?;
    }
    drop(reader);
    if may_lack_results {
        note_missing_results(book, name, cells)?;
    }
    cells.note_merged(book.merge_cells_by_sheet_name(name).map_err(damaged)?);
    Ok(())
}

/// Programs that cannot calculate write nothing for a formula's result, or 0 for each.
fn is_blank(value: &DataRef<'_>) -> bool {
    matches!(value, DataRef::Empty | DataRef::Float(0.0))
}

fn note_missing_results(
    book: &mut Xlsx<File<'_>>,
    name: &str,
    cells: &mut Cells,
) -> Result<(), Unreadable> {
    let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
    let (mut zeros, mut is_calculated) = (Vec::new(), false);
    while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
        match cell.value {
            _ if cell.formula.is_none() => {}
            DataRef::Empty => cells.put_text(cell.pos, "=", Kind::Spoilt(NO_VALUE))?,
            value if is_blank(&value) => zeros.push(cell.pos),
            _ => is_calculated = true,
        }
    }
    zeros.into_iter().filter(|_| !is_calculated).for_each(|at| cells.spoil(at, NO_VALUE));
    Ok(())
}

fn xlsb(book: &mut Xlsb<File<'_>>, name: &str, cells: &mut Cells) -> Result<(), Unreadable> {
    let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
    while let Some(cell) = reader.next_cell().map_err(damaged)? {
        cells.put(cell.get_position(), cell.get_value().clone().into(), None)?;
    }
    drop(reader);
    cells.note_merged(book.merge_cells_by_sheet_name(name).map_err(damaged)?);
    Ok(())
}

/// For the formats whose sheets were read when the file was opened.
fn whole<'a>(
    book: &mut impl Reader<File<'a>>,
    name: &str,
    cells: &mut Cells,
) -> Result<(), Unreadable> {
    let range = book.worksheet_range(name).map_err(|_| Unreadable::Damaged)?;
    let (top, left) = range.start().unwrap_or_default();
    range.used_cells().try_for_each(|(row, column, value)| {
        cells.put((top + row as u32, left + column as u32), value.clone(), None)
    })
}

/// Those of one sheet by row and column, and how much all sheets have had.
#[derive(Default)]
struct Cells {
    sheet: BTreeMap<(u32, u32), Cell>,
    count: usize,
    bytes: usize,
}

impl Cells {
    /// With the `format` of its number, if that is known.
    fn put(&mut self, at: (u32, u32), value: Data, format: Option<&str>) -> Result<(), Unreadable> {
        let (text, kind) = match value {
            Data::Empty => return Ok(()),
            Data::String(text) => (text, Kind::Text),
            Data::Int(number) => shown(number as f64, format),
            Data::Float(number) => shown(number, format),
            Data::Bool(it) => (it.to_string(), Kind::Spoilt(BOOLEAN)),
            Data::Error(_) => ("#".into(), Kind::Spoilt(ERROR)),
            date => (date.to_string(), Kind::Spoilt(DATE)),
        };
        self.put_text(at, &text, kind)
    }

    fn put_text(&mut self, at: (u32, u32), text: &str, kind: Kind) -> Result<(), Unreadable> {
        (self.count, self.bytes) = (self.count + 1, self.bytes + text.len());
        self.sheet.extend(Cell::new(at.1 as usize, text, kind).map(|cell| (at, cell)));
        let fits = self.count <= MAX_CELLS && self.bytes <= MAX_TEXT_BYTES;
        fits.then_some(()).ok_or(Unreadable::TooLarge)
    }

    fn spoil(&mut self, at: (u32, u32), why: &'static str) {
        self.sheet.entry(at).and_modify(|it| it.kind = Kind::Spoilt(why));
    }

    /// A person sees such a cell in several rows, but only the first has it.
    fn note_merged(&mut self, merged: Vec<Dimensions>) {
        merged
            .iter()
            .filter(|it| it.end.0 > it.start.0)
            .for_each(|it| self.spoil(it.start, MERGED));
    }

    fn take_rows(&mut self) -> Vec<Row> {
        let mut rows: Vec<Row> = Vec::new();
        for ((row, _), cell) in std::mem::take(&mut self.sheet) {
            let number = row as usize + 1;
            match rows.last_mut().filter(|it| it.number == number) {
                Some(row) => row.cells.push(cell),
                None => rows.push(Row {
                    number,
                    cells: vec![cell],
                    width: usize::MAX,
                    has_open_quote: false,
                }),
            }
        }
        rows
    }
}

/// A whole number is shown as its digits, with the leading zeros that a format like 00000 asks for.
fn shown(number: f64, format: Option<&str>) -> (String, Kind) {
    let is_plain = |it: &str| it.eq_ignore_ascii_case("general") || ["@", "#"].contains(&it);
    match format {
        _ if number.abs() >= LEAST_ROUNDED => ("E".into(), Kind::Spoilt(ROUNDED)),
        _ if number.fract() != 0.0 => (number.to_string(), Kind::Number),
        Some(format) if is_plain(format) => (number.to_string(), Kind::Text),
        Some(format) if format.len() < 100 && format.bytes().all(|it| it == b'0') => {
            (format!("{number:0width$}", width = format.len()), Kind::Text)
        }
        _ => (number.to_string(), Kind::Number),
    }
}
