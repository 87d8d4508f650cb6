//! The cells of one row, as names, figures and flags.

use std::path::Path;

use crate::{Fault, Range, Table, canonical, units};

/// One row of a [`Table`].
#[derive(Debug, Clone, Copy)]
pub struct Row<'t> {
    pub(crate) table: &'t Table<'t>,
    pub(crate) line: usize,
    pub(crate) cells: &'t [String],
}

/// How people, pandas and the Transparency Platform say that there is no value.
const MISSING: [&str; 10] = ["", "n/a", "n.a.", "na", "n/e", "nan", "null", "-", "–", "—"];

/// The figure and the unit of a cell such as `4%`, `400 MW` or `€30.5`.
fn parted(text: &str) -> Option<(&str, &str)> {
    let is_figure = |c: char| c.is_ascii_digit() || "+-.".contains(c);
    let (start, end) = (text.find(is_figure)?, text.find(|c: char| c.is_alphabetic() || "%€$£°".contains(c))?);
    let (figure, unit) = if end < start { (&text[start..], &text[..start]) } else { text.split_at(end) };
    units::is_unit(unit).then(|| (figure.trim(), unit.trim()))
}

impl<'t> Row<'t> {
    pub fn line(&self) -> usize {
        self.line
    }

    pub fn path(&self) -> &'t Path {
        self.table.path()
    }

    pub fn fault(&self, column: &str, cause: impl Into<String>) {
        self.table.findings.add(Fault::at(self.path(), self.line, column, cause));
    }

    /// Notes what is very likely a mistake.
    pub fn doubt(&self, column: &str, cause: impl Into<String>) {
        self.table.findings.doubt(Fault::at(self.path(), self.line, column, cause));
    }

    /// Whether `--set` has changed the cell.
    pub fn is_changed(&self, column: &str) -> bool {
        self.position(column).is_some_and(|position| self.table.changed.contains(&(self.line, position)))
    }

    /// Notes what is allowed, but that a user should know of.
    pub fn warn(&self, column: &str, cause: impl Into<String>) {
        self.table.findings.warn(Fault::at(self.path(), self.line, column, cause));
    }

    fn position(&self, column: &str) -> Option<usize> {
        let positions = &self.table.positions;
        positions.get(column).or_else(|| positions.get(&canonical(column))).copied()
    }

    /// The cell, which is empty if the column is absent.
    pub fn text(&self, column: &str) -> &'t str {
        self.position(column).and_then(|at| self.cells.get(at)).map_or("", String::as_str)
    }

    /// Whether the cell is blank, or says that there is no value.
    pub fn is_missing(&self, column: &str) -> bool {
        let text = self.text(column);
        MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(text))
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

    /// The cell's figure, and any unit beside it. It notes no fault.
    pub fn quantity(&self, column: &str) -> Result<(f64, Option<&'t str>), String> {
        let text = self.text(column);
        self.table.figure(text).map(|figure| (figure, None)).or_else(|cause| {
            let (figure, unit) = parted(text).ok_or(cause)?;
            Ok((self.table.figure(figure)?, Some(unit)))
        })
    }

    /// In the unit that the column's name implies.
    pub fn optional_number(&self, column: &str, range: Range) -> Option<f64> {
        let position = self.position(column).filter(|_| !self.is_missing(column))?;
        let checked = self.quantity(column).and_then(|(figure, unit)| {
            let scale =
                unit.map_or_else(|| Ok(self.table.scale(position, column)), |unit| units::conversion(unit, column))?;
            // Dividing keeps 4% exactly 0.04.
            let value = if scale < 1.0 { figure / scale.recip() } else { figure * scale };
            range.objection(value).filter(|_| !scale.is_nan()).map_or(Ok(value), Err)
        });
        Some(checked.unwrap_or_else(|cause| {
            self.fault(column, cause);
            f64::NAN
        }))
    }

    /// Notes a fault if there is no value.
    pub fn require(&self, column: &str) {
        if !self.required_text(column).is_empty() && self.is_missing(column) {
            self.fault(column, format!("is {:?}, but needs a value", self.text(column)));
        }
    }

    pub fn number(&self, column: &str, range: Range) -> f64 {
        self.require(column);
        self.optional_number(column, range).unwrap_or(f64::NAN)
    }

    /// A limit, which is infinite if the cell says that there is none.
    pub fn optional_limit(&self, column: &str) -> Option<f64> {
        let is_none = ["none", "inf", "unlimited", "∞"].iter().any(|word| word.eq_ignore_ascii_case(self.text(column)));
        if is_none { Some(f64::INFINITY) } else { self.optional_number(column, Range::NonNegative) }
    }

    /// Blank is no.
    pub fn optional_flag(&self, column: &str) -> bool {
        let text = self.text(column);
        match (text.to_lowercase().as_str(), self.table.figure(text)) {
            ("true" | "yes" | "y", _) | (_, Ok(1.0)) => true,
            ("false" | "no" | "n", _) | (_, Ok(0.0)) => false,
            _ if self.is_missing(column) => false,
            _ => {
                self.fault(column, format!("must be 0 or 1, but is {text:?}"));
                false
            }
        }
    }

    pub fn flag(&self, column: &str) -> bool {
        self.require(column);
        self.optional_flag(column)
    }
}
