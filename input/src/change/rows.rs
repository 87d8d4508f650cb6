//! Changes to the rows of a table.

use std::path::PathBuf;

use super::{Change, matches};
use crate::sheet::Sheet;
use crate::{Columns, Header, Row, Table, canonical, units, unknown};

/// The columns of a table that takes any, where a change is the first to give it a row.
const USUAL_COLUMNS: [&str; 3] = ["name", "start", "end"];

/// A table with no row, for changes to fill.
pub(crate) fn new_sheet(place: PathBuf, columns: Columns) -> Sheet {
    let header = if columns.required.is_empty() { &USUAL_COLUMNS } else { columns.required };
    let records = vec![(1, header.iter().map(ToString::to_string).collect())];
    Sheet {
        place,
        records,
        delimiter: Some(b','),
        name: String::new(),
        is_hidden: false,
        unvalued: Vec::new(),
        has_per_cent_format: false,
    }
}

impl Table<'_> {
    /// Each change's path is a row, or a row and a column.
    pub(crate) fn change(&mut self, changes: &[Change], columns: Columns) {
        for change in changes {
            if let Err(cause) = self.make(change, changes, columns) {
                self.fault(change.blame(cause));
            }
        }
    }

    /// The column that names a row.
    fn key(&self, columns: Columns) -> String {
        let known = columns.required.iter().find(|column| self.has(column)).map(ToString::to_string);
        known.or_else(|| self.headers().next().map(canonical)).unwrap_or_default()
    }

    /// The rows that a name picks, or `column:name`.
    fn picked(&self, pattern: &str, key: &str) -> Vec<usize> {
        let (column, pattern) =
            pattern.split_once(':').filter(|(column, _)| self.has(column)).unwrap_or((key, pattern));
        self.rows().enumerate().filter(|(_, row)| matches(pattern, row.text(column))).map(|(at, _)| at).collect()
    }

    fn make(&mut self, change: &Change, all: &[Change], columns: Columns) -> Result<(), String> {
        let key = self.key(columns);
        let whole_rows = self.picked(&change.path, &key);
        if change.value.is_empty() && !whole_rows.is_empty() {
            whole_rows.into_iter().rev().for_each(|at| drop(self.records.remove(at)));
            return Ok(());
        }
        let unknown_row = |table: &Self, name: &str| unknown("row", name, table.rows().map(|row| row.text(&key)));
        let Some((pattern, column)) = change.path.rsplit_once('.') else {
            let usage = "a key ends in a row and a column, or in a row that is removed by giving no value";
            return Err(if change.value.is_empty() { unknown_row(self, &change.path) } else { usage.into() });
        };
        let (position, mut rows) = (self.position_for(column, columns)?, self.picked(pattern, &key));
        // One that is given its profile too is given as a whole.
        let is_new = all.iter().any(|one| one.path == format!("{pattern}.profile"));
        if rows.is_empty() {
            let is_given =
                |column: &&str| *column == key || all.iter().any(|one| one.path == format!("{pattern}.{column}"));
            if pattern.contains('*') || !columns.required.iter().all(is_given) || key == "time" {
                let needed = columns.required.get(1..).filter(|rest| !rest.is_empty());
                let hint = needed.map_or(String::new(), |rest| format!(" (a new row needs {})", rest.join(", ")));
                return Err(unknown_row(self, pattern) + &hint);
            }
            let mut cells = vec![String::new(); self.headers.len()];
            cells[self.positions[&key]] = pattern.into();
            rows.push(self.records.len());
            self.records.push((self.records.last().map_or(2, |last| last.0 + 1), cells));
        }
        for at in rows {
            let (line, cells) = &self.records[at];
            let text = self.changed_cell(Row { table: self, line: *line, cells }, column, change)?;
            self.changed.extend((!is_new).then_some((*line, position)));
            let cells = &mut self.records[at].1;
            cells.resize(cells.len().max(position + 1), String::new());
            cells[position] = text;
        }
        Ok(())
    }

    /// An optional column that the file lacks is added, as is a new profile.
    fn position_for(&mut self, column: &str, columns: Columns) -> Result<usize, String> {
        let name = canonical(column);
        let without_unit = self.headers.iter().position(|header| columns.open && canonical(&header.name) == name);
        match self.positions.get(&name).copied().or(without_unit) {
            Some(position) => Ok(*self.positions.entry(name).or_insert(position)),
            None if columns.open || columns.known().any(|known| known == name) => {
                self.headers.push(Header::new(column));
                Ok(*self.positions.entry(name).or_insert(self.headers.len() - 1))
            }
            None => Err(unknown("column", column, columns.known())),
        }
    }

    /// A change has a decimal point and the unit of the column's name, whatever the file has.
    fn changed_cell(&self, row: Row, column: &str, change: &Change) -> Result<String, String> {
        let spelled = |figure: f64| {
            let plain = figure.to_string();
            let padded = format!("{plain}0").replace('.', ",");
            let spellings = [plain.replace('.', ","), format!("{plain}0"), padded];
            [plain.clone()].into_iter().chain(spellings).find(|text| self.figure(text) == Ok(figure)).unwrap_or(plain)
        };
        let unit = self.headers[self.positions[&canonical(column)]].unit.as_deref();
        let scale = unit.and_then(|unit| units::conversion(unit, column).ok()).unwrap_or(1.0);
        Ok(match (change.factor(), change.value.parse::<f64>()) {
            (Some(_), _) if self.rows().all(|row| row.is_missing(column)) => {
                return Err(format!("the table has no figure in a column {column:?} to multiply"));
            }
            (Some(_), _) if row.is_missing(column) => String::new(),
            (Some(factor), _) => {
                let (figure, unit) =
                    row.quantity(column).map_err(|cause| format!("on line {}, {cause}", row.line()))?;
                spelled(figure * factor) + unit.unwrap_or_default()
            }
            (None, Ok(figure)) if figure.is_finite() && self.figure(&change.value) != Ok(figure / scale) => {
                spelled(figure / scale)
            }
            _ => change.value.clone(),
        })
    }
}
