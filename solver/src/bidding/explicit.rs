//! A program with some of its line limits as ordinary rows.

use std::collections::BTreeMap;

use tieline_common::Span;

use crate::basis::LinePeriod;
use crate::working_set::Placed;
use crate::{Column, LpSolution, Program};

/// Rows and columns are only ever added, so positions stay.
pub(super) struct Explicit {
    pub program: Program,
    /// How many columns and rows it had before any limit.
    own: (usize, usize),
    rows: BTreeMap<Placed, usize>,
    overloads: BTreeMap<LinePeriod, usize>,
}

impl Explicit {
    pub fn new(mut program: Program) -> Self {
        for column in program.grids.iter().map(|grid| grid.overload).collect::<Vec<_>>() {
            program.columns[column].span = Span::at(0.0);
        }
        let own = (program.columns.len(), program.rows.len());
        Self { program, own, rows: BTreeMap::new(), overloads: BTreeMap::new() }
    }

    pub fn show(&mut self, limits: impl IntoIterator<Item = Placed>) {
        for (grid, limit) in limits {
            let is_new = !self.rows.contains_key(&(grid, limit));
            let Some(sensitivity) = is_new.then(|| self.program.grids[grid].sensitivity(limit)).flatten() else {
                continue;
            };
            let (mut terms, most) = self.program.grids[grid].row(&sensitivity);
            if let Some(cost) = sensitivity.idle.overload_cost {
                let add = || self.program.add_column(Column::continuous(Span::new(0.0, f64::INFINITY), cost));
                terms.push((*self.overloads.entry(LinePeriod::of(grid, limit)).or_insert_with(add), -1.0));
            }
            self.rows.insert((grid, limit), self.program.add_row(Span::new(f64::NEG_INFINITY, most), terms));
        }
    }

    /// The limits that are no rows yet and have less than the share `spare` of their rating left, with their excess.
    pub fn unseen(&self, values: &[f64], spare: f64) -> Vec<(Placed, f64)> {
        let of_grid = |grid: usize| {
            let loadings = self.program.grids[grid].screen(values, spare).into_iter();
            loadings.map(move |loading| ((grid, loading.limit), loading.excess_mw()))
        };
        (0..self.program.grids.len()).flat_map(of_grid).filter(|(placed, _)| !self.rows.contains_key(placed)).collect()
    }

    /// Values for all columns, from those of the program's own: each overload is as small as it can be.
    pub fn complete(&self, values: &[f64]) -> Vec<f64> {
        let mut all = values[..self.own.0].to_vec();
        self.program.grids.iter().for_each(|grid| all[grid.overload] = 0.0);
        all.resize(self.program.columns.len(), 0.0);
        for (&(grid, limit), &row) in &self.rows {
            if let Some(&overload) = self.overloads.get(&LinePeriod::of(grid, limit)) {
                let activity: f64 = self.program.row(row).map(|(column, value)| value * all[column]).sum();
                all[overload] += (activity - self.program.rows[row].upper).max(0.0);
            }
        }
        all
    }

    /// By row.
    pub fn duals(&self, solution: &LpSolution) -> Vec<f64> {
        let mut duals = solution.duals[..self.own.1].to_vec();
        duals.resize(self.program.rows.len(), 0.0);
        for (placed, dual) in &solution.limits {
            self.rows.get(placed).into_iter().for_each(|&row| duals[row] = *dual);
        }
        duals
    }
}
