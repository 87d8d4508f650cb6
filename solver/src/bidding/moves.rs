//! The directions in which an LP can leave a feasible point, and how far.
//!
//! The limits of the border's columns and the rows among them alone do not count here. They are the master's.

use std::collections::BTreeMap;

use tieline_common::bids::Sparse;

use super::circuits::{Accumulator, circuits};
use crate::Program;

/// A limit with less room than this is met.
const TIGHT: f64 = 1e-7;
/// A change per unit below this is rounding.
const NOISE: f64 = 1e-9;
/// A reduced cost below this is zero.
const INDIFFERENT: f64 = 1e-7;

/// A direction that keeps every equation.
#[derive(Debug, Clone)]
pub(super) struct Move {
    /// By column. The largest change on the border is one, if there is any.
    pub changes: Sparse,
    /// What one unit takes of the room of each [side](Point::room).
    pub usage: Sparse,
    /// How far it can go by itself.
    pub length: f64,
    /// What one unit loses at the duals.
    pub reduced_cost: f64,
}

/// A feasible point, and the duals of an optimum near it.
pub(super) struct Point<'a> {
    program: &'a Program,
    /// By column, its position on the border.
    pub coordinates: Vec<Option<usize>>,
    /// By column, its entries in the rows that count.
    columns: Vec<Sparse>,
    /// The columns' values and then the rows' activities.
    levels: Vec<f64>,
    /// In the same order; a row's is its dual.
    reduced_costs: Vec<f64>,
    rows: Accumulator,
}

impl<'a> Point<'a> {
    /// `is_rule` says by row whether it is the master's.
    pub fn new(program: &'a Program, border: &[usize], is_rule: &[bool], values: &[f64], duals: &[f64]) -> Self {
        let (mut columns, mut levels) = (vec![Vec::new(); values.len()], values.to_vec());
        let mut reduced_costs: Vec<f64> = program.columns.iter().map(|column| column.cost).collect();
        for (row, &dual) in duals.iter().enumerate() {
            levels.push(program.row(row).map(|(column, value)| value * values[column]).sum());
            reduced_costs.push(dual);
            if !is_rule.get(row).is_some_and(|&is_rule| is_rule) && program.rows[row] != tieline_common::Span::FREE {
                for (column, value) in program.row(row) {
                    columns[column].push((row, value));
                    reduced_costs[column] -= dual * value;
                }
            }
        }
        let mut coordinates = vec![None; values.len()];
        for (at, &column) in border.iter().enumerate() {
            (coordinates[column], reduced_costs[column]) = (Some(at), 0.0);
        }
        Self { program, coordinates, columns, levels, reduced_costs, rows: Accumulator::new(duals.len()) }
    }

    /// How far a column or row can fall, for side 2·its position, or rise, for the next side.
    pub fn room(&self, side: usize) -> f64 {
        let (at, columns) = (side / 2, &self.program.columns);
        let span = columns.get(at).map_or_else(|| self.program.rows[at - columns.len()], |column| column.span);
        (if side % 2 == 1 { span.upper - self.levels[at] } else { self.levels[at] - span.lower }).max(0.0)
    }

    fn least_room(&self, at: usize) -> f64 {
        self.room(2 * at).min(self.room(2 * at + 1))
    }

    /// Whether the row is met, or would be at the optimum.
    fn is_tight(&self, row: usize) -> bool {
        let at = self.columns.len() + row;
        self.least_room(at) < TIGHT || self.reduced_costs[at].abs() > INDIFFERENT
    }

    /// The edges of a basis that fits the duals and has the border's columns in it. Among the other columns without a
    /// reduced cost it has those with the most room, so that few edges are blocked.
    pub fn edges(&self) -> Vec<Sparse> {
        let (count, program) = (self.columns.len(), self.program);
        let tight: Vec<bool> = (0..program.rows.len()).map(|row| self.is_tight(row)).collect();
        let mut weights = vec![0; tight.len()];
        self.columns.iter().flatten().for_each(|&(row, _)| weights[row] += 1);
        let may_move = |&at: &usize| match program.columns.get(at) {
            Some(column) if column.may_be_left_out() && self.levels[at] == 0.0 => self.reduced_costs[at] < INDIFFERENT,
            Some(column) => !column.span.is_point(),
            None => tight[at - count] && weights[at - count] > 0 && !program.rows[at - count].is_point(),
        };
        let rank = |at: usize| match self.reduced_costs[at].abs() {
            _ if at < count && self.coordinates[at].is_some() => f64::NEG_INFINITY,
            ..INDIFFERENT => -self.least_room(at).min(f64::MAX),
            reduced_cost => reduced_cost,
        };
        let mut order: Vec<(f64, usize)> = (0..self.levels.len()).filter(may_move).map(|at| (rank(at), at)).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let entries = |at: usize| match self.columns.get(at) {
            Some(column) => column.iter().copied().filter(|&(row, _)| tight[row]).collect(),
            None => vec![(at - count, -1.0)],
        };
        let mut found = circuits(order.into_iter().map(|(_, at)| (at, entries(at))), self.levels.len(), &weights);
        found.iter_mut().for_each(|circuit| circuit.retain(|&(at, _)| at < count));
        found
    }

    /// The way to another feasible point, in parts that do not depend on each other.
    pub fn parts_towards(&self, target: &[f64]) -> Vec<Sparse> {
        let count = self.columns.len();
        let changes = (0..count).map(|column| (column, target[column] - self.levels[column]));
        let changes: Sparse = changes.filter(|change| change.1.abs() > 1e-11).collect();
        let mut parents: Vec<usize> = (0..self.levels.len()).collect();
        let root = |parents: &mut [usize], mut at: usize| {
            while parents[at] != at {
                (parents[at], at) = (parents[parents[at]], parents[at]);
            }
            at
        };
        for &(column, change) in &changes {
            for &(row, value) in &self.columns[column] {
                if self.least_room(count + row) < (change * value).abs() {
                    let [own, other] = [column, count + row].map(|at| root(&mut parents, at));
                    parents[own] = other;
                }
            }
        }
        let mut parts = BTreeMap::<usize, Sparse>::new();
        changes.into_iter().for_each(|change| parts.entry(root(&mut parents, change.0)).or_default().push(change));
        parts.into_values().collect()
    }

    /// `direction` times `sign`, unless it is blocked.
    pub fn try_move(&mut self, direction: &[(usize, f64)], sign: f64) -> Option<Move> {
        let largest = |on_border: bool| {
            let changes = direction.iter().filter(|change| self.coordinates[change.0].is_some() == on_border);
            changes.fold(0.0, |most: f64, change| most.max(change.1.abs()))
        };
        let (border, inner) = (largest(true), largest(false));
        let scale = sign / if border > 1e-6 * inner { border } else { inner };
        let changes: Sparse = direction.iter().map(|&(column, change)| (column, scale * change)).collect();
        let side = |(at, change): (usize, f64)| (2 * at + usize::from(change > 0.0), change.abs());
        let inner = changes.iter().filter(|change| self.coordinates[change.0].is_none() && change.1.abs() > NOISE);
        let mut usage: Sparse = inner.copied().map(side).collect();
        if changes.is_empty() || usage.iter().any(|&(side, _)| self.room(side) < TIGHT) {
            return None;
        }
        changes.iter().for_each(|&(column, change)| self.rows.add(&self.columns[column], change));
        let rows = self.rows.take().into_iter().filter(|row| row.1.abs() > NOISE);
        let rows: Sparse = rows.map(|(row, change)| (self.columns.len() + row, change)).collect();
        usage.extend(rows.iter().copied().map(side));
        let length = usage.iter().map(|&(side, used)| self.room(side) / used).fold(f64::INFINITY, f64::min);
        let is_open = length > TIGHT && usage.iter().all(|&(side, _)| self.room(side) >= TIGHT);
        let reduced_cost = changes.iter().chain(&rows).map(|&(at, change)| self.reduced_costs[at] * change).sum();
        is_open.then_some(Move { changes, usage, length, reduced_cost })
    }
}
