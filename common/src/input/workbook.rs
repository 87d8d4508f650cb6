//! The first sheet of an `.xlsx` file that holds anything, as rows of text.

use std::io::Cursor;
use std::path::Path;

use calamine::{DataRef, Reader, Xlsx, XlsxError};
use jiff::SignedDuration;
use jiff::civil::date;

use super::{Fault, Findings, text};

/// A small file can unpack to any size.
pub(super) const MOST_CELLS: usize = 20_000_000;

/// Each row that holds anything, with its number.
type Rows = Vec<(usize, Vec<String>)>;

pub(super) fn read(path: &Path, findings: &Findings) -> Option<Rows> {
    let refuse = |cause: String| findings.add(Fault::in_file(path, cause));
    match rows(text::bytes(path, findings)?) {
        Ok(Some(rows)) => return Some(rows),
        Ok(None) => refuse(format!("has more than the limit of {MOST_CELLS} cells")),
        Err(error) => refuse(format!("is not a workbook that can be read: {error}")),
    }
    None
}

fn rows(bytes: Vec<u8>) -> Result<Option<Rows>, XlsxError> {
    let (mut book, mut rows, mut cells) = (Xlsx::new(Cursor::new(bytes))?, Rows::new(), 0);
    for sheet in book.sheet_names() {
        let mut reader = book.worksheet_cells_reader(&sheet)?;
        while let Some(cell) = reader.next_cell()? {
            let ((row, column), text) = (cell.get_position(), spelled(cell.get_value()));
            if text.is_empty() {
                continue;
            } else if rows.last().is_none_or(|last| last.0 != row as usize + 1) {
                rows.push((row as usize + 1, Vec::new()));
            }
            let (last, column) = (rows.len() - 1, column as usize);
            cells += (column + 1).saturating_sub(rows[last].1.len());
            if cells > MOST_CELLS {
                return Ok(None);
            } else if rows[last].1.len() <= column {
                rows[last].1.resize(column + 1, String::new());
            }
            rows[last].1[column] = text;
        }
        if !rows.is_empty() {
            break;
        }
    }
    Ok(Some(rows))
}

fn spelled(value: &DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => {
            // A fourth decimal keeps 1.234 from looking like thousands.
            let text = number.to_string();
            if text.split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) { text + "0" } else { text }
        }
        DataRef::Bool(on) => u8::from(*on).to_string(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
            let seconds =
                i64::from(hour) * 3600 + i64::from(minute) * 60 + i64::from(second) + i64::from(millisecond >= 500);
            let midnight =
                jiff::civil::Date::new(year as i16, month as i8, day as i8).unwrap_or(date(1900, 1, 1)).at(0, 0, 0, 0);
            midnight.saturating_add(SignedDuration::from_secs(seconds)).to_string()
        }
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.trim().to_owned(),
        DataRef::SharedString(text) => text.trim().to_owned(),
        DataRef::Error(error) => error.to_string(),
    }
}
