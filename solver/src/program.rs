//! A program as a matrix: cheap to copy and to edit.

use std::sync::Arc;

use tieline_common::Span;

use super::{AttachedGrid, LimitPool, LineLimit, Sensitivity};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Column {
    pub span: Span,
    pub cost: f64,
    pub integer: bool,
    /// Whether it is zero in nearly every solution, so that a solver need not be shown it at first.
    pub lazy: bool,
}

impl Column {
    /// Whether it is whole, and may take more than one value.
    pub fn is_choice(&self) -> bool {
        self.integer && !self.span.is_point()
    }

    pub fn continuous(span: Span, cost: f64) -> Self {
        Self { span, cost, integer: false, lazy: false }
    }

    pub fn binary(cost: f64) -> Self {
        Self { integer: true, ..Self::continuous(Span::new(0.0, 1.0), cost) }
    }

    pub(super) fn may_be_left_out(&self) -> bool {
        self.lazy && self.span.lower == 0.0
    }
}

/// Coefficients, row by row.
#[derive(Debug, Clone, Default)]
pub(super) struct Entries {
    pub starts: Vec<i32>,
    pub columns: Vec<i32>,
    pub values: Vec<f64>,
}

impl Entries {
    pub fn push(&mut self, terms: impl IntoIterator<Item = (usize, f64)>) {
        self.starts.push(self.columns.len() as i32);
        for (column, value) in terms.into_iter().filter(|&(_, value)| value != 0.0) {
            self.columns.push(column as i32);
            self.values.push(value);
        }
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let end = self.starts.get(row + 1).map_or(self.columns.len(), |&next| next as usize);
        (self.starts[row] as usize..end).map(|at| (self.columns[at] as usize, self.values[at]))
    }

    fn numbers(&self) -> impl Iterator<Item = f64> {
        self.starts.iter().chain(&self.columns).map(|&at| f64::from(at)).chain(self.values.iter().copied())
    }
}

/// Minimise `offset` plus the columns' costs, with every row within its span and every grid within its limits.
#[derive(Debug, Clone, Default)]
pub struct Program {
    pub columns: Vec<Column>,
    pub rows: Vec<Span>,
    pub offset: f64,
    pub grids: Vec<AttachedGrid>,
    /// It changes how soon an optimum is found, and among several which one.
    pub pool: Arc<LimitPool>,
    pub(super) entries: Arc<Entries>,
}

impl Program {
    pub fn add_column(&mut self, column: Column) -> usize {
        self.columns.push(column);
        self.columns.len() - 1
    }

    /// Adds a row, in which no column may stand twice.
    pub fn add_row(&mut self, span: Span, terms: impl IntoIterator<Item = (usize, f64)>) -> usize {
        Arc::make_mut(&mut self.entries).push(terms);
        self.rows.push(span);
        self.rows.len() - 1
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.entries.row(row)
    }

    /// Adds `limits` to the pool.
    pub fn expect(&mut self, limits: &LimitPool) {
        if !limits.is_subset(&self.pool) {
            Arc::make_mut(&mut self.pool).extend(limits);
        }
    }

    /// By period and node, what these duals of one grid's limits add to the worth of an injection.
    pub fn congestion(&self, grid: usize, limits: &[((usize, LineLimit), f64)]) -> Vec<Vec<f64>> {
        let attached = &self.grids[grid];
        let mut worth = vec![vec![0.0; attached.nodes]; attached.injections.constants.len() / attached.nodes];
        for &((_, limit), dual) in limits.iter().filter(|&&((of, _), dual)| of == grid && dual != 0.0) {
            let factors = attached.sensitivity(limit);
            factors
                .iter()
                .flat_map(Sensitivity::by_node)
                .for_each(|(node, factor)| worth[limit.period][node] += dual * factor);
        }
        worth
    }

    /// By column, what one more unit of it earns at these duals of rows and of limits.
    pub fn earnings(
        &self,
        rows: impl IntoIterator<Item = (usize, f64)>,
        limits: &[((usize, LineLimit), f64)],
    ) -> Vec<f64> {
        let mut earnings = vec![0.0; self.columns.len()];
        for (row, dual) in rows.into_iter().filter(|&(_, dual)| dual != 0.0) {
            self.row(row).for_each(|(column, value)| earnings[column] += dual * value);
        }
        for (at, grid) in self.grids.iter().enumerate().filter(|_| !limits.is_empty()) {
            for (injection, worth) in self.congestion(at, limits).into_iter().flatten().enumerate() {
                grid.injections.terms.row(injection).for_each(|(column, value)| earnings[column] += worth * value);
            }
        }
        earnings
    }

    pub fn cost_of(&self, values: &[f64]) -> f64 {
        self.offset + self.columns.iter().zip(values).map(|(column, value)| column.cost * value).sum::<f64>()
    }

    /// A number that differs between any two different programs.
    pub fn digest(&self) -> u64 {
        let columns = self.columns.iter().flat_map(|c| [c.span.lower, c.span.upper, c.cost, f64::from(c.integer)]);
        let rows = self.rows.iter().flat_map(|row| [row.lower, row.upper]);
        let injections = self.grids.iter().map(|grid| &grid.injections);
        let injections = injections.flat_map(|all| all.terms.numbers().chain(all.constants.iter().copied()));
        let numbers = columns.chain(rows).chain(self.entries.numbers()).chain([self.offset]).chain(injections);
        let grids = self.grids.iter().flat_map(|attached| attached.grid.digest().to_le_bytes());
        tieline_common::digest::number(&numbers.flat_map(f64::to_le_bytes).chain(grids).collect::<Vec<u8>>())
    }

    pub fn integer_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&column| self.columns[column].integer)
    }
}
