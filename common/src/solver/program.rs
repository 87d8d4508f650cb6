//! A program as a matrix: cheap to copy and to edit.

use std::sync::Arc;

/// Limits on a value, either of which may be infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span {
    pub lower: f64,
    pub upper: f64,
}

impl Span {
    pub const FREE: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);

    pub const fn new(lower: f64, upper: f64) -> Self {
        Self { lower, upper }
    }

    pub const fn at(value: f64) -> Self {
        Self::new(value, value)
    }

    pub fn is_point(self) -> bool {
        self.lower >= self.upper
    }

    pub fn contains(self, value: f64, tolerance: f64) -> bool {
        (self.lower - tolerance..=self.upper + tolerance).contains(&value)
    }

    pub fn nearest(self, value: f64) -> f64 {
        value.min(self.upper).max(self.lower)
    }

    /// The overlap; its lower limit exceeds its upper one if there is none.
    pub fn meet(self, other: Self) -> Self {
        Self::new(self.lower.max(other.lower), self.upper.min(other.upper))
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Column {
    pub span: Span,
    pub cost: f64,
    pub integer: bool,
}

impl Column {
    pub fn continuous(span: Span, cost: f64) -> Self {
        Self { span, cost, integer: false }
    }
}

/// The coefficients, row by row.
#[derive(Debug, Clone, Default)]
pub(super) struct Entries {
    pub starts: Vec<i32>,
    pub columns: Vec<i32>,
    pub values: Vec<f64>,
    pub lazy: Vec<bool>,
}

/// Minimise `offset` plus the columns' costs, with every row within its span.
#[derive(Debug, Clone, Default)]
pub struct Program {
    pub columns: Vec<Column>,
    pub rows: Vec<Span>,
    pub offset: f64,
    pub(super) entries: Arc<Entries>,
}

impl Program {
    pub fn add_column(&mut self, column: Column) -> usize {
        self.columns.push(column);
        self.columns.len() - 1
    }

    /// Adds a row, in which no column may stand twice.
    pub fn add_row(&mut self, span: Span, terms: impl IntoIterator<Item = (usize, f64)>) -> usize {
        self.add_row_as(false, span, terms)
    }

    /// A `lazy` row holds like any other, but the solver is shown it only once a solution has broken it.
    pub fn add_row_as(&mut self, lazy: bool, span: Span, terms: impl IntoIterator<Item = (usize, f64)>) -> usize {
        let entries = Arc::make_mut(&mut self.entries);
        entries.lazy.push(lazy);
        entries.starts.push(entries.columns.len() as i32);
        for (column, value) in terms.into_iter().filter(|&(_, value)| value != 0.0) {
            entries.columns.push(column as i32);
            entries.values.push(value);
        }
        self.rows.push(span);
        self.rows.len() - 1
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let Entries { starts, columns, values, .. } = &*self.entries;
        let end = starts.get(row + 1).map_or(columns.len(), |&next| next as usize);
        (starts[row] as usize..end).map(|at| (columns[at] as usize, values[at]))
    }

    pub fn is_lazy(&self, row: usize) -> bool {
        self.entries.lazy[row]
    }

    /// Those of `rows` that `values` break worst. A row counts as broken once less than the share `spare` of its width is left.
    pub(super) fn broken(&self, rows: &[usize], values: &[f64], spare: f64) -> Vec<usize> {
        const TOLERANCE: f64 = 1e-6;
        const AT_ONCE: usize = 600;
        let excess = |&row: &usize| {
            let (span, value) =
                (self.rows[row], self.row(row).map(|(column, factor)| factor * values[column]).sum::<f64>());
            let width = Some(span.upper - span.lower).filter(|width| width.is_finite()).unwrap_or(0.0);
            Some(((value - span.upper).max(span.lower - value) + spare * width, row))
                .filter(|found| found.0 > TOLERANCE)
        };
        let mut found: Vec<(f64, usize)> = rows.iter().filter_map(excess).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut worst: Vec<usize> = found.into_iter().take(AT_ONCE).map(|(_, row)| row).collect();
        worst.sort_unstable();
        worst
    }

    pub fn cost_of(&self, values: &[f64]) -> f64 {
        self.offset + self.columns.iter().zip(values).map(|(column, value)| column.cost * value).sum::<f64>()
    }

    /// A number that differs between any two different programs.
    pub fn digest(&self) -> u64 {
        let columns = self.columns.iter().flat_map(|c| [c.span.lower, c.span.upper, c.cost, f64::from(c.integer)]);
        let rows = self.rows.iter().flat_map(|row| [row.lower, row.upper]);
        let Entries { starts, columns: places, values, .. } = &*self.entries;
        let entries = starts.iter().chain(places).map(|&at| f64::from(at)).chain(values.iter().copied());
        let numbers = columns.chain(rows).chain(entries).chain([self.offset]);
        crate::digest::number(&numbers.flat_map(f64::to_le_bytes).collect::<Vec<u8>>())
    }

    pub fn integer_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&column| self.columns[column].integer)
    }
}
