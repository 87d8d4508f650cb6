//! AC grids beside a program.
//!
//! A grid has a limit for every line, period and outage: millions, of which a few hundred ever bind.
//! So a program holds only the injection at each node. A limit becomes a row once a solution breaks it.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::program::Entries;

/// One line's limit in one direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LineLimit {
    /// The area's position in the market.
    pub area: usize,
    pub period: usize,
    pub line: usize,
    /// `None` for the intact grid.
    pub contingency: Option<usize>,
    pub forward: bool,
}

/// The limits that a solver is shown from the start, because they have bound before.
pub type LimitPool = BTreeSet<LineLimit>;

/// How far a flow goes in the direction of a limit.
#[derive(Debug, Clone, Copy)]
pub struct Loading {
    pub limit: LineLimit,
    pub flow_mw: f64,
    pub rating_mw: f64,
    /// Per MW above the rating for the period; `None` if the rating must hold.
    pub overload_cost: Option<f64>,
}

impl Loading {
    pub fn excess_mw(&self) -> f64 {
        self.flow_mw - self.rating_mw
    }
}

/// A loading as a function of the injections.
#[derive(Debug, Clone)]
pub struct Sensitivity {
    /// The loading when nothing is injected.
    pub idle: Loading,
    /// By node, what one MW adds to the line's forward flow.
    pub factors: Arc<[f64]>,
}

impl Sensitivity {
    /// Each node that moves the loading, with its factor.
    pub fn by_node(&self) -> impl Iterator<Item = (usize, f64)> {
        let sign = if self.idle.limit.forward { 1.0 } else { -1.0 };
        self.factors
            .iter()
            .enumerate()
            .filter(|(_, factor)| **factor != 0.0)
            .map(move |(node, factor)| (node, sign * factor))
    }

    /// `injections` are by node.
    pub fn at(&self, injections: &[f64]) -> Loading {
        let driven_mw: f64 = self.by_node().map(|(node, factor)| factor * injections[node]).sum();
        Loading { flow_mw: self.idle.flow_mw + driven_mw, ..self.idle }
    }
}

/// The power flow of one area through a horizon.
pub trait Grid: std::fmt::Debug + Send + Sync {
    /// For each period and line, the limit with the least room, if that is less than the share `spare` of its
    /// rating. `injections` has those of each period from `first` on, by node.
    fn screen(&self, first: usize, injections: &[Vec<f64>], spare: f64) -> Vec<Loading>;

    /// `None` if the grid has no such limit.
    fn sensitivity(&self, limit: LineLimit) -> Option<Sensitivity>;

    /// A number that differs between any two different grids.
    fn digest(&self) -> u64;
}

/// By period and then node, a constant and a sum over columns.
#[derive(Debug, Default)]
pub(super) struct Injections {
    pub constants: Vec<f64>,
    pub terms: Entries,
}

/// A grid, and how a program's columns feed it.
#[derive(Debug, Clone)]
pub struct AttachedGrid {
    pub area: usize,
    pub grid: Arc<dyn Grid>,
    /// The periods whose limits count.
    pub watched: Range<usize>,
    /// If there is one, the limits that must hold give way at this cost per MW, and all others at none.
    pub elastic: Option<f64>,
    /// Every limit gives way at this cost per MW at most. That relaxes the program.
    pub ceiling: f64,
    pub(super) nodes: usize,
    pub(super) injections: Arc<Injections>,
    /// A column in no row, which a solution sets to the cost of its overloads.
    pub(super) overload: usize,
    /// The column that scales every constant and rating, where the program is one part of a blend.
    pub(super) weight: Option<usize>,
}

/// A part of a blend with less weight than this has no dispatch to speak of.
const LEAST_WEIGHT: f64 = 1e-7;

impl AttachedGrid {
    /// The constant and the terms of one injection.
    pub fn injection(&self, period: usize, node: usize) -> (f64, impl Iterator<Item = (usize, f64)>) {
        let at = period * self.nodes + node;
        (self.injections.constants[at], self.injections.terms.row(at))
    }

    /// By node, in MW.
    pub fn injected(&self, period: usize, values: &[f64]) -> Vec<f64> {
        let weight = self.weight_in(values);
        let of_node = |node: usize| {
            let (constant, terms) = self.injection(period, node);
            constant + terms.map(|(column, factor)| factor * values[column]).sum::<f64>() / weight
        };
        (0..self.nodes).map(of_node).collect()
    }

    pub(super) fn weight_in(&self, values: &[f64]) -> f64 {
        self.weight.map_or(1.0, |weight| values[weight])
    }

    /// See [`Grid::screen`].
    pub fn screen(&self, values: &[f64], spare: f64) -> Vec<Loading> {
        if self.weight_in(values) < LEAST_WEIGHT {
            return Vec::new();
        }
        let injections: Vec<Vec<f64>> = self.watched.clone().map(|period| self.injected(period, values)).collect();
        let loadings = self.grid.screen(self.watched.start, &injections, spare);
        loadings.into_iter().filter_map(|loading| self.priced(loading)).collect()
    }

    /// Whether these values pass a limit that costs more than the ceiling.
    pub(super) fn is_capped_at(&self, values: &[f64]) -> bool {
        let is_capped = |one: &Loading| {
            one.excess_mw() > super::working_set::TOLERANCE_MW && one.overload_cost == Some(self.ceiling)
        };
        self.ceiling < f64::INFINITY && self.screen(values, 0.0).iter().any(is_capped)
    }

    /// `None` for a limit that does not count.
    pub(super) fn sensitivity(&self, limit: LineLimit) -> Option<Sensitivity> {
        let counts = limit.area == self.area && self.watched.contains(&limit.period);
        let sensitivity = counts.then(|| self.grid.sensitivity(limit))??;
        Some(Sensitivity { idle: self.priced(sensitivity.idle)?, ..sensitivity })
    }

    fn priced(&self, loading: Loading) -> Option<Loading> {
        match self.elastic {
            None if self.ceiling == f64::INFINITY => Some(loading),
            None => Some(Loading {
                overload_cost: Some(loading.overload_cost.unwrap_or(self.ceiling).min(self.ceiling)),
                ..loading
            }),
            Some(cost) => loading.overload_cost.is_none().then_some(Loading { overload_cost: Some(cost), ..loading }),
        }
    }

    /// A limit as a row: its terms, ascending by column, and the most that they may sum to.
    pub fn row(&self, sensitivity: &Sensitivity) -> (Vec<(usize, f64)>, f64) {
        let (mut all, mut room_mw) = (Vec::new(), -sensitivity.idle.excess_mw());
        for (node, factor) in sensitivity.by_node() {
            let (constant, terms) = self.injection(sensitivity.idle.limit.period, node);
            room_mw -= factor * constant;
            all.extend(terms.map(|(column, value)| (column, factor * value)));
        }
        all.extend(self.weight.map(|weight| (weight, -std::mem::take(&mut room_mw))));
        all.sort_by_key(|term| term.0);
        let summed = all.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|term| term.1).sum()));
        (summed.collect(), room_mw)
    }

    /// The same grid beside another program. `place` gives each column's position there, or its fixed value.
    pub(super) fn moved(&self, place: impl Fn(usize) -> Result<usize, f64>) -> Self {
        let mut moved = Injections::default();
        for (at, constant) in self.injections.constants.iter().enumerate() {
            let terms = self.injections.terms.row(at);
            let fixed: f64 = terms.clone().filter_map(|(column, value)| Some(place(column).err()? * value)).sum();
            moved.constants.push(constant + fixed);
            moved.terms.push(terms.filter_map(|(column, value)| Some((place(column).ok()?, value))));
        }
        let kept = |column: usize| place(column).expect("a grid's own columns are never taken out");
        Self { injections: moved.into(), overload: kept(self.overload), weight: self.weight.map(kept), ..self.clone() }
    }

    /// The same grid for a copy of its program that starts at the column `first` and is scaled by `weight`.
    pub fn scaled(&self, first: usize, weight: usize) -> Self {
        Self { weight: Some(weight), ..self.moved(|column| Ok(first + column)) }
    }

    /// The column whose value is the cost of the overloads.
    pub fn overload_column(&self) -> usize {
        self.overload
    }
}
