//! The sheets of an `.xlsx` file, as rows of text.

use std::collections::HashSet;
use std::io::{Cursor, Read};
use std::path::Path;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use jiff::SignedDuration;
use jiff::civil::date;

use crate::sheet::{CELL_BYTES, Record, Sheet};
use crate::{Fault, Findings, memory, text};

/// A small file can unpack to any size.
pub(crate) const MOST_CELLS: usize = 20_000_000;
const MOST_UNVALUED: usize = 20;

type Book = Xlsx<Cursor<Vec<u8>>>;

#[derive(Default)]
struct Size {
    cells: usize,
    text_bytes: usize,
}

pub(crate) fn is_one(path: &Path) -> bool {
    path.extension().is_some_and(|extension| ["xlsx", "xlsm"].iter().any(|one| extension.eq_ignore_ascii_case(one)))
}

/// The sheets that hold anything.
pub(crate) fn read(path: &Path, findings: &Findings) -> Option<Vec<Sheet>> {
    let refuse = |cause: String| findings.add(Fault::in_file(path, cause));
    let bytes = text::bytes(path, findings)?;
    let (unpacked_bytes, has_per_cent_format) = look_inside(&bytes).unwrap_or_default();
    let read =
        if unpacked_bytes > memory::file_bytes() as u128 { Ok(None) } else { sheets(path, bytes, has_per_cent_format) };
    match read {
        Ok(Some(sheets)) => return Some(sheets),
        Ok(None) => refuse(format!("has more than the limit of {MOST_CELLS} cells, or {}", memory::too_large_file())),
        Err(error) => refuse(format!("is not a workbook that can be read: {error}")),
    }
    None
}

/// What the archive unpacks to, and whether a cell's style is a per cent. The reader of workbooks tells neither.
fn look_inside(bytes: &[u8]) -> Option<(u128, bool)> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let styles =
        archive.by_name("xl/styles.xml").ok().and_then(|file| std::io::read_to_string(file.take(1 << 24)).ok());
    let styles = styles.as_deref().and_then(|text| roxmltree::Document::parse(text).ok());
    let is_per_cent = |node: roxmltree::Node| match node.tag_name().name() {
        "numFmt" => node.attribute("formatCode").is_some_and(|code| code.ends_with('%')),
        // These are the built-in ones.
        "xf" => {
            matches!(node.attribute("numFmtId"), Some("9" | "10"))
                && node.parent().is_some_and(|list| list.has_tag_name("cellXfs"))
        }
        _ => false,
    };
    Some((archive.decompressed_size().unwrap_or(0), styles.is_some_and(|styles| styles.descendants().any(is_per_cent))))
}

fn sheets(path: &Path, bytes: Vec<u8>, has_per_cent_format: bool) -> Result<Option<Vec<Sheet>>, XlsxError> {
    let (mut book, mut sheets, mut size) = (Xlsx::new(Cursor::new(bytes))?, Vec::new(), Size::default());
    let mut listed = book.sheets_metadata().to_vec();
    listed.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    for sheet in &listed {
        let mut formulas = formulas(&mut book, &sheet.name)?;
        let Some(records) = records(&mut book, &sheet.name, &mut formulas, &mut size)? else { return Ok(None) };
        let mut unvalued = Vec::from_iter(formulas);
        unvalued.sort_unstable();
        sheets.extend((!records.is_empty()).then(|| Sheet {
            place: if listed.len() > 1 {
                format!("{}, sheet {:?}", path.display(), sheet.name).into()
            } else {
                path.into()
            },
            records,
            has_per_cent_format,
            delimiter: None,
            name: sheet.name.clone(),
            is_hidden: sheet.visible != SheetVisible::Visible,
            unvalued: unvalued.into_iter().take(MOST_UNVALUED).map(|at| (at.0 as usize + 1, address(at))).collect(),
        }));
    }
    Ok(Some(sheets))
}

fn formulas(book: &mut Book, sheet: &str) -> Result<HashSet<(u32, u32)>, XlsxError> {
    let (mut reader, mut places) = (book.worksheet_cells_reader(sheet)?, HashSet::new());
    while let Some(cell) = reader.next_formula()?.filter(|_| places.len() < MOST_CELLS) {
        places.extend((!cell.get_value().is_empty()).then(|| cell.get_position()));
    }
    Ok(places)
}

/// Takes each cell that has a value out of `formulas`. `None` if the workbook's `size` grows too large.
fn records(
    book: &mut Book,
    sheet: &str,
    formulas: &mut HashSet<(u32, u32)>,
    size: &mut Size,
) -> Result<Option<Vec<Record>>, XlsxError> {
    let (mut reader, mut rows) = (book.worksheet_cells_reader(sheet)?, Vec::<Record>::new());
    while let Some(cell) = reader.next_cell()? {
        let ((row, column), text) = (cell.get_position(), spelled(cell.get_value()));
        if *cell.get_value() != DataRef::Empty {
            formulas.remove(&(row, column));
        }
        if text.is_empty() {
            continue;
        } else if rows.last().is_none_or(|last| last.0 != row as usize + 1) {
            rows.push((row as usize + 1, Vec::new()));
        }
        let (last, column) = (rows.len() - 1, column as usize);
        size.cells += (column + 1).saturating_sub(rows[last].1.len());
        size.text_bytes += text.len();
        if size.cells > MOST_CELLS || size.cells * CELL_BYTES + size.text_bytes > memory::file_bytes() {
            return Ok(None);
        } else if rows[last].1.len() <= column {
            rows[last].1.resize(column + 1, String::new());
        }
        rows[last].1[column] = text;
    }
    Ok(Some(rows))
}

/// As in `AB12`.
fn address((row, column): (u32, u32)) -> String {
    let digits = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
    let letters: Vec<char> = digits.map(|rest| char::from(b'A' + (rest % 26) as u8)).collect();
    format!("{}{}", letters.iter().rev().collect::<String>(), u64::from(row) + 1)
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
        // A time of day is a date before the calendar's first.
        DataRef::DateTime(time) if (0.0..=1.0).contains(&time.as_f64()) => {
            let minutes = (time.as_f64() * 1440.0).round() as u32;
            format!("{:02}:{:02}", minutes / 60, minutes % 60)
        }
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
