//! The one reader of tables.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::fault::nearest;
use super::notation::Notation;
use super::{Fault, Findings, Range, text, workbook};
use crate::output::looks_like_formula;

/// The columns that a reader understands, in lower case.
#[derive(Debug, Clone, Copy)]
pub struct Columns<'a> {
    pub required: &'a [&'a str],
    pub optional: &'a [&'a str],
    /// Whether any further column is expected, as in a table of profiles.
    pub open: bool,
}

impl<'a> Columns<'a> {
    pub const fn exactly(required: &'a [&'a str]) -> Self {
        Self { required, optional: &[], open: false }
    }
}

/// A title or notes may take this many rows above the header.
const HEADER_SEARCH_ROWS: usize = 20;

type Record = (usize, Vec<String>);

/// A table whose cells are read by column name. A cell that is wrong is noted as a fault and
/// reads as NaN, which no later comparison trips over.
#[derive(Debug)]
pub struct Table<'f> {
    path: PathBuf,
    headers: Vec<String>,
    positions: HashMap<String, usize>,
    records: Vec<Record>,
    notation: Notation,
    delimiter: u8,
    findings: &'f Findings,
}

/// Headers match whatever their case, and with spaces for underscores.
fn canonical(header: &str) -> String {
    header.split_whitespace().collect::<Vec<_>>().join("_").to_lowercase()
}

/// Takes off the apostrophe that keeps a spreadsheet from running a name.
fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| looks_like_formula(rest)).unwrap_or(cell)
}

/// The rows that hold anything, with their line numbers.
fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Records of a flexible reader over a `str` cannot fail.
    reader.into_records().flatten().filter_map(move |record| {
        // A record's position precedes the empty lines that the reader skipped to reach it.
        let line = record.position().map_or(0, |at| {
            at.line() as usize + text.bytes().skip(at.byte() as usize).take_while(|&b| b == b'\n').count()
        });
        let cells: Vec<String> = record.iter().map(|cell| unguarded(cell.trim()).to_owned()).collect();
        cells.iter().any(|cell| !cell.is_empty()).then_some((line, cells))
    })
}

/// The first of the rows that names most of the required columns, with how many it names and how wide it is.
fn header_among(rows: impl Iterator<Item = Record>, required: &[&str]) -> Option<(usize, [usize; 2])> {
    let score = |(_, cells): Record| {
        let found = required.iter().filter(|name| cells.iter().any(|cell| canonical(cell) == **name)).count();
        [found, if found > 0 { cells.iter().filter(|cell| !cell.is_empty()).count() } else { 0 }]
    };
    rows.take(HEADER_SEARCH_ROWS).map(score).enumerate().reduce(|best, next| if next.1 > best.1 { next } else { best })
}

/// The header and at most `most` rows after it, and the delimiter.
fn records(path: &Path, required: &[&str], most: usize, findings: &Findings) -> Option<(Vec<Record>, u8)> {
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
        let mut rows = workbook::read(path, findings)?;
        rows.drain(..header_among(rows.iter().cloned(), required).map_or(0, |found| found.0));
        // A sheet leaves out the blank cells at a row's end.
        let width = rows.first().map_or(0, |header| header.1.len());
        if width.saturating_mul(rows.len()) > workbook::MOST_CELLS {
            findings.add(Fault::in_file(path, format!("has more than the limit of {} cells", workbook::MOST_CELLS)));
            return None;
        }
        rows.iter_mut().filter(|row| row.1.len() < width).for_each(|row| row.1.resize(width, String::new()));
        return Some((rows, b','));
    }
    let text = text::read(path, findings)?;
    let candidates = [b',', b';', b'\t', b'|']
        .into_iter()
        .filter_map(|delimiter| Some((delimiter, header_among(split(&text, delimiter), required)?)));
    let (delimiter, (skip, _)) =
        candidates.reduce(|best, next| if next.1.1 > best.1.1 { next } else { best }).unwrap_or((b',', (0, [0; 2])));
    Some((split(&text, delimiter).skip(skip).take(most.saturating_add(1)).collect(), delimiter))
}

impl<'f> Table<'f> {
    /// Whether there is a table to read, for one that is optional.
    pub fn exists(path: &Path) -> bool {
        path.symlink_metadata().is_ok() || path.with_extension("xlsx").exists()
    }

    /// Reads a CSV file, or the workbook that stands in its place.
    pub fn read(path: &Path, columns: Columns, findings: &'f Findings) -> Option<Self> {
        Self::read_at_most(usize::MAX, path, columns, findings)
    }

    pub fn read_at_most(rows: usize, path: &Path, columns: Columns, findings: &'f Findings) -> Option<Self> {
        let book = Some(path.with_extension("xlsx")).filter(|book| book != path && book.exists());
        let refuse = |path: &Path, cause: String| {
            findings.add(Fault::in_file(path, cause));
            None
        };
        if book.is_some() && path.exists() {
            return refuse(path, "has a workbook of the same name beside it; keep one of the two".into());
        }
        let path = book.as_deref().unwrap_or(path);
        let (mut records, delimiter) = records(path, columns.required, rows.saturating_add(1), findings)?;
        if records.is_empty() {
            return refuse(path, format!("is empty; it needs a header with {}", columns.required.join(", ")));
        } else if records.len() - 1 > rows {
            return refuse(path, format!("has more than the limit of {rows} rows"));
        }
        let (header_line, headers) = records.remove(0);
        let notation = Notation::detect(records.iter().flat_map(|(_, cells)| cells.iter().map(String::as_str)));
        let mut table =
            Self { path: path.to_owned(), headers, positions: HashMap::new(), records, notation, delimiter, findings };
        table.index_headers(header_line, columns).then(|| {
            table.drop_ragged_rows();
            table
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn has(&self, column: &str) -> bool {
        self.positions.contains_key(&canonical(column))
    }

    /// Notes a fault of the whole table.
    pub fn fault(&self, cause: impl Into<String>) {
        self.findings.add(Fault::in_file(&self.path, cause));
    }

    /// Returns whether the rows can be read.
    fn index_headers(&mut self, line: usize, columns: Columns) -> bool {
        let fault = |column: &str, cause: String| self.findings.add(Fault::at(&self.path, line, column, cause));
        for (position, header) in self.headers.iter().enumerate().filter(|(_, h)| !h.is_empty()) {
            if self.positions.insert(canonical(header), position).is_some() {
                fault(header, "the header names this column twice".into());
            }
        }
        let known = || columns.required.iter().chain(columns.optional).copied();
        let absent = |name: &&str| !self.positions.contains_key(*name);
        for header in self.headers.iter().filter(|h| !columns.open && !h.is_empty()) {
            let name = canonical(header);
            if known().any(|known| known == name) {
                continue;
            }
            // A mistyped optional column would otherwise vanish along with its data.
            match nearest(&name, known().filter(absent)) {
                Some(near) => fault(header, format!("unknown column; did you mean {near:?}?")),
                None => self.findings.warn(Fault::at(&self.path, line, header, "this column is not used")),
            }
        }
        let missing: Vec<&str> = columns.required.iter().copied().filter(absent).collect();
        for name in &missing {
            fault(name, "the header lacks this column".into());
        }
        self.positions.retain(|name, _| columns.open || known().any(|known| known == name));
        missing.is_empty()
    }

    fn drop_ragged_rows(&mut self) {
        let width = self.headers.iter().rposition(|header| !header.is_empty()).map_or(0, |last| last + 1);
        self.records.retain(|(line, cells)| {
            let extra = cells.iter().enumerate().skip(width).find(|(_, cell)| !cell.is_empty());
            let (column, cause) = match extra {
                Some((at, cell)) => {
                    ((at + 1).to_string(), format!("{cell:?} stands beyond the header's {width} columns"))
                }
                None if cells.len() < width => (
                    self.headers[cells.len()].clone(),
                    format!("the row ends after {} of {width} columns", cells.len()),
                ),
                None => return true,
            };
            self.findings.add(Fault::at(&self.path, *line, column, cause));
            false
        });
    }

    /// The headers as written.
    pub fn headers(&self) -> impl Iterator<Item = &str> {
        self.headers.iter().map(String::as_str).filter(|header| !header.is_empty())
    }

    /// The headers but `time`, without those of columns that hold remarks and no number at all.
    pub fn series(&self) -> Vec<&str> {
        let holds_figures = |header: &&str| {
            let cells = || self.rows().map(|row| row.text(header));
            let is_remarks =
                !cells().any(|cell| self.notation.number(cell, true).is_ok()) && cells().any(|cell| !cell.is_empty());
            if is_remarks {
                self.findings
                    .warn(Fault::in_file(&self.path, format!("column {header:?} holds no number, and is not used")));
            }
            !is_remarks
        };
        self.headers().filter(|header| !header.eq_ignore_ascii_case("time")).filter(holds_figures).collect()
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.records.iter().map(|(line, cells)| Row { table: self, line: *line, cells })
    }

    /// Notes a fault for each value of `column` that is blank or stands twice.
    pub fn require_unique(&self, column: &str) {
        let mut first_lines = HashMap::new();
        for row in self.rows() {
            let name = row.name(column);
            let first = *first_lines.entry(name).or_insert(row.line);
            if first != row.line && !name.is_empty() {
                row.fault(column, format!("duplicate name {name:?}, first used on line {first}"));
            }
        }
    }
}

/// One row of a [`Table`].
#[derive(Debug, Clone, Copy)]
pub struct Row<'t> {
    table: &'t Table<'t>,
    line: usize,
    cells: &'t [String],
}

impl<'t> Row<'t> {
    pub fn line(&self) -> usize {
        self.line
    }

    pub fn fault(&self, column: &str, cause: impl Into<String>) {
        self.table.findings.add(Fault::at(&self.table.path, self.line, column, cause));
    }

    /// The cell, which is empty if the column is absent.
    pub fn text(&self, column: &str) -> &'t str {
        let positions = &self.table.positions;
        let position = positions.get(column).or_else(|| positions.get(&canonical(column)));
        position.and_then(|&at| self.cells.get(at)).map_or("", String::as_str)
    }

    pub fn required_text(&self, column: &str) -> &'t str {
        let text = self.text(column);
        if text.is_empty() {
            self.fault(column, "is blank, but needs a value");
        }
        text
    }

    /// A name has no line break or other control character, which could forge a line of a log.
    pub fn name(&self, column: &str) -> &'t str {
        let text = self.required_text(column);
        if text.contains(char::is_control) {
            self.fault(column, format!("{text:?} holds a control character"));
        }
        text
    }

    /// Notes what is allowed but is probably a slip.
    pub fn warn(&self, column: &str, cause: impl Into<String>) {
        self.table.findings.warn(Fault::at(&self.table.path, self.line, column, cause));
    }

    pub fn optional_number(&self, column: &str, range: Range) -> Option<f64> {
        let text = Some(self.text(column)).filter(|text| !text.is_empty())?;
        let number = self.table.notation.number(text, self.table.delimiter == b',');
        let checked = number.and_then(|value| range.objection(value).map_or(Ok(value), Err));
        Some(checked.unwrap_or_else(|cause| {
            self.fault(column, cause);
            f64::NAN
        }))
    }

    pub fn number(&self, column: &str, range: Range) -> f64 {
        self.required_text(column);
        self.optional_number(column, range).unwrap_or(f64::NAN)
    }

    /// Blank is no.
    pub fn optional_flag(&self, column: &str) -> bool {
        let text = self.text(column);
        match text.to_lowercase().as_str() {
            "1" | "1.0" | "true" | "yes" => true,
            "" | "0" | "0.0" | "false" | "no" => false,
            _ => {
                self.fault(column, format!("must be 0 or 1, but is {text:?}"));
                false
            }
        }
    }

    pub fn flag(&self, column: &str) -> bool {
        self.required_text(column);
        self.optional_flag(column)
    }
}
