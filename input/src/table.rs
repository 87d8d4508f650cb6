//! The one reader of tables.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use crate::header::{self, canonical};
use crate::notation::Notation;
use crate::sheet::{Record, Sheet, unguarded};
use crate::{Columns, Fault, Findings, Header, Row, nearest, stamp, units, workbook};

/// A table whose cells are read by column name. A cell that is wrong is noted as a fault and
/// reads as NaN, which no later comparison trips over.
#[derive(Debug)]
pub struct Table<'f> {
    path: PathBuf,
    header_line: usize,
    pub(crate) headers: Vec<Header>,
    pub(crate) positions: HashMap<String, usize>,
    pub(crate) records: Vec<Record>,
    notation: Notation,
    has_decimal_points: bool,
    /// The columns whose unit has been refused.
    refused: RefCell<BTreeSet<usize>>,
    /// The line and the position of each cell that `--set` has changed.
    pub(crate) changed: BTreeSet<(usize, usize)>,
    pub(crate) findings: &'f Findings,
}

/// A name may start like a comment if a number follows, as in `#1`.
fn is_comment(cells: &[String]) -> bool {
    let rest = cells[0].strip_prefix('#').or_else(|| cells[0].strip_prefix("//"));
    rest.is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()))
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
        if book.is_some() && path.exists() {
            findings.add(Fault::in_file(path, "has a workbook of the same name beside it; keep one of the two"));
            return None;
        }
        let (path, name) = (book.as_deref().unwrap_or(path), path.file_stem().unwrap_or_default().to_string_lossy());
        let mut sheets = Sheet::read(path, columns, Self::rows_to_read(rows), findings)?;
        let Some(sheet) = Sheet::choose(&mut sheets, &canonical(&name), columns) else {
            findings.add(Fault::in_file(path, "is empty, or has hidden sheets alone"));
            return None;
        };
        sheets.iter().for_each(|other| findings.warn(other.unused(&format!("sheet {:?} is", sheet.name))));
        Self::of(sheet, columns, rows, findings)
    }

    /// The rows of a file that another program wrote, each with its line, and with nothing made of them.
    pub fn verbatim(path: &Path, findings: &Findings) -> Option<Vec<(usize, Vec<String>)>> {
        Some(Sheet::read(path, Columns::ANY, usize::MAX, findings)?.pop()?.records)
    }

    /// Enough to tell that a table has more than `most`.
    pub(crate) fn rows_to_read(most: usize) -> usize {
        most.saturating_mul(2).saturating_add(header::SEARCH_ROWS + 3)
    }

    pub(crate) fn of(mut sheet: Sheet, columns: Columns, most: usize, findings: &'f Findings) -> Option<Self> {
        let (skipped, path) = (sheet.header(columns).position, sheet.place.clone());
        for (line, address) in &sheet.unvalued {
            let cause =
                format!("cell {address} is a formula with no stored value; save the workbook in a spreadsheet program");
            findings.add(Fault::on_line(&path, *line, cause));
        }
        let widest = sheet.records.iter().map(|record| record.1.len()).max().unwrap_or(0);
        let refusal = match sheet.records.len() {
            0 => Some(format!("is empty; it needs a header with {}", columns.required.join(", "))),
            rows if rows >= Self::rows_to_read(most) => Some(format!("has more than the limit of {most} rows")),
            rows if sheet.delimiter.is_none() && rows.saturating_mul(widest) > workbook::MOST_CELLS => {
                Some(format!("has more than the limit of {} cells", workbook::MOST_CELLS))
            }
            _ => None,
        };
        if let Some(cause) = refusal {
            findings.add(Fault::in_file(&path, cause));
            return None;
        }
        for (line, _) in sheet.records.drain(..skipped).filter(|(_, cells)| !is_comment(cells)) {
            findings.warn(Fault::on_line(&path, line, "stands above the header, and is not used"));
        }
        let (header_line, cells) = sheet.records.remove(0);
        // A long table may repeat its header.
        sheet.records.retain(|record| record.1 != cells || cells.len() == 1);
        let mut table = Self {
            path,
            header_line,
            headers: cells.iter().map(|cell| Header::new(cell)).collect(),
            positions: HashMap::new(),
            records: sheet.records,
            notation: Notation::Unsettled,
            has_decimal_points: sheet.delimiter.is_none_or(|delimiter| delimiter == b','),
            refused: RefCell::default(),
            changed: BTreeSet::new(),
            findings,
        };
        table.drop_comments();
        if sheet.delimiter.is_none() {
            // A sheet leaves out the blank cells at a row's end.
            table.records.iter_mut().for_each(|row| row.1.resize(row.1.len().max(cells.len()), String::new()));
        }
        table.notation = Notation::detect(table.records.iter().flat_map(|(_, cells)| cells.iter().map(String::as_str)));
        table.take_units();
        if sheet.has_per_cent_format {
            table.doubt_per_cents();
        }
        if table.records.len() > most {
            table.fault(format!("has more than the limit of {most} rows"));
            return None;
        }
        table.index_headers(columns).then(|| {
            table.drop_ragged_rows();
            table
        })
    }

    fn drop_comments(&mut self) {
        for (line, cells) in self.records.extract_if(.., |(_, cells)| is_comment(cells)) {
            if cells.iter().filter(|cell| !cell.is_empty()).count() > self.headers.len() / 2 {
                let cause = format!("{:?} is taken as a comment, so the row is not used", cells[0]);
                self.findings.warn(Fault::on_line(&self.path, line, cause));
            }
        }
        for cell in self.records.iter_mut().flat_map(|record| &mut record.1).filter(|cell| cell.starts_with('\'')) {
            *cell = unguarded(cell).to_owned();
        }
    }

    /// The first row is one of units if it holds no figure, and has a unit above one.
    fn take_units(&mut self) {
        let [(_, first), (_, second), ..] = &self.records[..] else { return };
        let bare = |cell: &str| cell.trim_matches(['[', ']', '(', ')']).to_owned();
        let is_figure = |cell: &String| self.figure(cell).is_ok() || stamp::readings(cell).iter().any(Option::is_some);
        let is_unit = |cell: &String| units::is_unit(&bare(cell)) || stamp::zone_named(&bare(cell)).is_some();
        if first.iter().any(is_figure)
            || !first.iter().zip(second).any(|(unit, below)| is_unit(unit) && is_figure(below))
        {
            return;
        }
        for (header, cell) in self.headers.iter_mut().zip(self.records.remove(0).1).filter(|pair| !pair.1.is_empty()) {
            header.unit = Some(bare(&cell));
        }
    }

    /// A cell that is shown as 80% holds 0.8, and a header with (%) would make that 0.8%.
    fn doubt_per_cents(&self) {
        for (position, header) in
            self.headers.iter().enumerate().filter(|(_, header)| header.unit.as_deref() == Some("%"))
        {
            let largest = self
                .cells_at(position)
                .filter_map(|cell| self.figure(cell).ok())
                .fold(0.0, |most, one| one.abs().max(most));
            if largest > 0.0 && largest <= 2.0 {
                self.doubt_of(header, format!("could be {largest}% or, if its cells are shown as per cents, {}%; for the second, take (%) off the header", 100.0 * largest));
            }
        }
    }

    pub(crate) fn figure(&self, text: &str) -> Result<f64, String> {
        self.notation.number(text, self.has_decimal_points)
    }

    /// The factor for the unit in a column's header. One that does not fit is a fault of the header.
    pub(crate) fn scale(&self, position: usize, column: &str) -> f64 {
        let Header { written, unit: Some(unit), .. } = &self.headers[position] else { return 1.0 };
        units::conversion(unit, column).unwrap_or_else(|cause| {
            if self.refused.borrow_mut().insert(position) {
                self.findings.add(Fault::at(&self.path, self.header_line, written, cause));
            }
            f64::NAN
        })
    }

    /// Doubts each column whose header names another currency.
    pub fn expect_currency(&self, currency: &str) {
        for header in &self.headers {
            let [own, wanted] = [header.unit.as_deref().unwrap_or_default(), currency].map(units::currency_in);
            if let Some((own, wanted)) = own.zip(wanted).filter(|(own, wanted)| own != wanted) {
                self.doubt_of(header, format!("is in {own}, but the market is in {wanted}; nothing is exchanged"));
            }
        }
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

    pub fn warn_of(&self, header: &Header, cause: impl Into<String>) {
        self.findings.warn(Fault::at(&self.path, self.header_line, &header.written, cause));
    }

    pub fn doubt_of(&self, header: &Header, cause: impl Into<String>) {
        self.findings.doubt(Fault::at(&self.path, self.header_line, &header.written, cause));
    }

    /// Notes what is very likely a mistake of the whole table.
    pub fn doubt(&self, cause: impl Into<String>) {
        self.findings.doubt(Fault::in_file(&self.path, cause));
    }

    fn cells_at(&self, position: usize) -> impl Iterator<Item = &str> {
        self.records.iter().map(move |(_, cells)| cells.get(position).map_or("", String::as_str))
    }

    /// Whether a column only numbers the rows.
    fn is_index(&self, position: usize) -> bool {
        let header = &self.headers[position];
        position < 2
            && (header.is_unnamed() || ["index", "#"].contains(&canonical(&header.written).as_str()))
            && self.cells_at(position).all(|cell| cell.parse::<u64>().is_ok())
    }

    /// Returns whether the rows can be read.
    fn index_headers(&mut self, columns: Columns) -> bool {
        let fault =
            |column: &str, cause: String| self.findings.add(Fault::at(&self.path, self.header_line, column, cause));
        let (mut positions, mut others) = (HashMap::new(), Vec::new());
        for (position, header) in self.headers.iter().enumerate() {
            let known = header.among(columns.known()).map(str::to_owned);
            match known.or_else(|| (columns.open && !header.is_unnamed()).then(|| canonical(&header.written))) {
                Some(name) if positions.contains_key(&name) => {
                    fault(&header.written, "the header names this column twice".into())
                }
                Some(name) => drop(positions.insert(name, position)),
                None => others.push(position),
            }
        }
        // pandas writes no header above an index of names or times.
        let has_times = super::time_axis::is_among(&self.headers);
        let lacks =
            |name: &&&str| !positions.contains_key(**name) && (**name == "name" || (**name == "time" && !has_times));
        if let Some(name) = columns.required.iter().find(lacks).filter(|_| self.headers[0].is_unnamed()) {
            positions.insert(name.to_string(), others.remove(0));
        }
        let absent = |name: &&str| !(positions.contains_key(*name) || (*name == "time" && columns.open && has_times));
        for position in others.into_iter().filter(|&position| !self.is_index(position)) {
            let header = &self.headers[position];
            // A mistyped optional column would otherwise vanish along with its data.
            match nearest(&canonical(&header.name), columns.known().filter(absent))
                .filter(|_| !header.written.starts_with('#'))
            {
                Some(near) => fault(&header.written, format!("unknown column; did you mean {near:?}?")),
                None if header.written.starts_with('#') => {}
                None if !header.written.is_empty() => {
                    let has_figures = self.cells_at(position).any(|cell| self.figure(cell).is_ok());
                    match related(header, columns.known().filter(absent)) {
                        Some(near) if has_figures => self.doubt_of(
                            header,
                            format!(
                                "this column is not used; did you mean {near:?}? A # before its name makes it a comment"
                            ),
                        ),
                        Some(near) => self.warn_of(header, format!("this column is not used; the nearest is {near:?}")),
                        None => self.warn_of(header, "this column is not used"),
                    }
                }
                None if self.cells_at(position).all(str::is_empty) => {}
                None => self.findings.warn(Fault::at(
                    &self.path,
                    self.header_line,
                    position + 1,
                    "has no name, and is not used",
                )),
            }
        }
        let missing: Vec<&str> = columns.required.iter().copied().filter(absent).collect();
        for name in &missing {
            fault(name, "the header lacks this column".into());
        }
        if columns.open {
            positions.retain(|name, position| columns.known().any(|known| known == name) || !self.is_index(*position));
        }
        self.positions = positions;
        missing.is_empty()
    }

    fn drop_ragged_rows(&mut self) {
        let width = self.headers.iter().rposition(|header| !header.written.is_empty()).map_or(0, |last| last + 1);
        self.records.retain(|(line, cells)| {
            let extra = cells.iter().enumerate().skip(width).find(|(_, cell)| !cell.is_empty());
            let (column, cause) = match extra {
                Some((at, cell)) => {
                    ((at + 1).to_string(), format!("{cell:?} stands beyond the header's {width} columns"))
                }
                None if cells.len() < width => (
                    self.headers[cells.len()].written.clone(),
                    format!("the row ends after {} of {width} columns", cells.len()),
                ),
                None => return true,
            };
            self.findings.add(Fault::at(&self.path, *line, column, cause));
            false
        });
    }

    /// The parts of a long table, as the Transparency Platform gives generation: a row for each time and production type.
    pub fn by_kind(&self) -> Option<BTreeMap<String, Self>> {
        let is_kind =
            |header: &Header| ["production_type", "productiontype"].contains(&canonical(&header.name).as_str());
        let (position, mut parts) = (self.headers.iter().position(is_kind)?, BTreeMap::<String, Self>::new());
        let empty = || Self {
            path: self.path.clone(),
            headers: self.headers.clone(),
            positions: self.positions.clone(),
            records: Vec::new(),
            refused: RefCell::default(),
            changed: BTreeSet::new(),
            ..*self
        };
        for (record, kind) in self.records.iter().zip(self.cells_at(position)) {
            parts.entry(kind.to_owned()).or_insert_with(empty).records.push(record.clone());
        }
        Some(parts)
    }

    /// The headers of the columns that can be read.
    pub fn columns(&self) -> impl Iterator<Item = &Header> {
        let used: BTreeSet<usize> = self.positions.values().copied().collect();
        used.into_iter().map(|position| &self.headers[position])
    }

    /// The same as they are written.
    pub fn headers(&self) -> impl Iterator<Item = &str> {
        self.columns().map(|header| header.written.as_str())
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

/// An absent column that shares a word with this one.
fn related<'a>(header: &Header, absent: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let name = canonical(&header.name);
    let shared = |column: &str| column.split('_').filter(|word| word.len() > 3 && name.contains(word)).count();
    absent.filter(|column| shared(column) > 0).max_by_key(|column| (shared(column), usize::MAX - column.len()))
}
