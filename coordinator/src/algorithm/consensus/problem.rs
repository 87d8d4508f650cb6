//! What a consensus is about, and how it ended.

use tieline_common::Span;
use tieline_common::border::Kind;
use tieline_common::exchange::Task;
use tieline_common::search::Accuracy;
use tieline_results::Phase;

use crate::algorithm::coupling::Coupling;

/// Who takes part, with which task, and within which limits. A term with a holder who does not must be fixed.
#[derive(Debug, Clone)]
pub(in crate::algorithm) struct Problem {
    pub phase: Phase,
    pub tasks: Vec<(usize, Task)>,
    pub spans: Vec<Span>,
}

/// When a consensus ends.
#[derive(Debug, Clone, Copy)]
pub(in crate::algorithm) struct Goal {
    /// The uncertainty of the total, as a share of it.
    pub accuracy: f64,
    pub rounds: usize,
    /// There is no interest in a total above this.
    pub cutoff: f64,
}

/// Totals are over those who took part.
#[derive(Debug, Clone)]
pub(in crate::algorithm) struct Outcome {
    /// Infinite if one of them has no solution by itself.
    pub bound: f64,
    /// Of the optimum. It is infinite if they cannot agree, and minus infinity if time ran out too soon to say.
    pub estimate: f64,
    pub agreed: Option<Agreed>,
    /// If they cannot agree: by area, the scaled size of the mismatches on its terms.
    pub mismatches: Option<Vec<f64>>,
}

/// Values on which both holders of every term agree.
#[derive(Debug, Clone)]
pub(in crate::algorithm) struct Agreed {
    pub values: Vec<f64>,
    /// Each area that took part, with its cost.
    pub costs: Vec<(usize, f64)>,
    /// The areas that shed load.
    pub shedding: Vec<usize>,
    /// The flows with losses that one holder sends both ways at once, to be rid of power.
    pub burning: Vec<usize>,
}

impl Agreed {
    /// Less than this is rounding.
    pub const SHED_MWH: f64 = 1e-3;

    pub fn cost(&self) -> f64 {
        self.costs.iter().map(|cost| cost.1).sum()
    }
}

impl Outcome {
    pub const UNKNOWN: Self =
        Self { bound: f64::NEG_INFINITY, estimate: f64::NEG_INFINITY, agreed: None, mismatches: None };
    pub const INFEASIBLE: Self = Self { bound: f64::INFINITY, estimate: f64::INFINITY, agreed: None, mismatches: None };
}

impl Goal {
    pub fn new(Accuracy { share, rounds }: Accuracy) -> Self {
        Self { accuracy: share, rounds, cutoff: f64::INFINITY }
    }

    pub fn below(self, cutoff: f64) -> Self {
        Self { cutoff, ..self }
    }

    pub fn is_met(self, cost: f64, bound: f64) -> bool {
        cost - bound <= self.accuracy * cost.abs().max(1.0)
    }
}

impl Problem {
    pub fn open_terms(&self) -> impl Iterator<Item = usize> {
        (0..self.spans.len()).filter(|&term| !self.spans[term].is_point())
    }

    pub fn is_open_to_bids(&self, coupling: &Coupling) -> bool {
        self.open_terms().next().is_some()
            && self.tasks.iter().all(|task| coupling.subproblems[task.0].abilities().bids)
    }

    /// Keeps those of `terms` that are flows with losses to the direction of their value. Only then can an LP not burn
    /// power by sending it both ways. Returns whether that has changed anything.
    pub fn direct(&mut self, coupling: &Coupling, terms: impl IntoIterator<Item = usize>, values: &[f64]) -> bool {
        let mut has_changed = false;
        for term in terms {
            let (span, links) = (&mut self.spans[term], &coupling.day.market.links);
            let is_lossy = matches!(coupling.terms()[term].kind, Kind::Flow { link } if links[link].loss > 0.0);
            if is_lossy && span.lower < 0.0 && span.upper > 0.0 {
                *span = if values[term] < 0.0 { Span::new(span.lower, 0.0) } else { Span::new(0.0, span.upper) };
                has_changed = true;
            }
        }
        has_changed
    }
}
