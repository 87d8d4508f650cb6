//! Branch and bound on the border's binaries with LPs alone.
//!
//! A relaxation buys a little of a link's support, or half of each polarity. Where that is much of the gap, a few splits
//! prove it in less time than one round of MILPs takes.

use tieline_common::Span;
use tieline_results::{ClearError, Phase};

use super::branching::Split;
use crate::algorithm::consensus::Goal;
use crate::algorithm::parameters::accuracy;
use crate::algorithm::parameters::relaxed_tree::{FEW_FRACTIONAL, MOST_OPEN, PROGRESS, WORTHWHILE};
use crate::algorithm::primal::dive::{fractional_binaries, most_doubtful};
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::subproblems::{Coupling, Lane};

pub(in crate::algorithm) struct RelaxedTree {
    /// They cover every choice.
    leaves: Vec<Relaxed>,
    /// What the relaxation costs with one choice of the binaries. No split takes the bound beyond it.
    ceiling: f64,
    /// The bound before each split.
    course: Vec<f64>,
}

impl RelaxedTree {
    pub fn new(root: Relaxed, ceiling: f64) -> Self {
        Self { leaves: vec![root], ceiling, course: Vec::new() }
    }

    pub fn bound(&self) -> f64 {
        self.leaves.iter().map(|leaf| leaf.bound).fold(f64::INFINITY, f64::min)
    }

    /// Whether splits alone might take the bound to `enough`.
    pub fn may_reach(&self, enough: f64) -> bool {
        self.ceiling >= enough
    }

    /// Whether so few binaries are fractional that the tree stays small.
    pub fn is_shallow(&self, coupling: &Coupling) -> bool {
        self.leaves.iter().all(|leaf| fractional_binaries(coupling.day, leaf).count() <= FEW_FRACTIONAL)
    }

    /// Refines or splits the weakest leaf, unless neither promises much of what is `missing` from the best bound so far to one
    /// that would do. Returns whether it has.
    pub async fn grow(&mut self, lane: &Lane<'_>, missing: Span) -> Result<bool, ClearError> {
        let bound = self.bound();
        match self.leaves.iter().position(|leaf| leaf.bound == bound).filter(|_| !lane.stop.is_due()) {
            Some(at) if self.leaves[at].may_refine(missing) => self.leaves[at].refine(lane).await.map(|()| true),
            Some(at) => self.split(lane, at, missing).await,
            None => Ok(false),
        }
    }

    async fn split(&mut self, lane: &Lane<'_>, at: usize, missing: Span) -> Result<bool, ClearError> {
        let (coupling, bound, enough) = (lane.coupling, self.leaves[at].bound, missing.upper);
        let reach = self.ceiling.min(enough);
        let is_worthwhile = missing.width() > 0.0 && reach - missing.lower >= WORTHWHILE * missing.width();
        let earlier = self.course.len().checked_sub(PROGRESS.1).map(|split| self.course[split]);
        let is_slow = earlier.is_some_and(|earlier| bound - earlier < PROGRESS.0 * (reach - bound));
        let Some(term) = most_doubtful(coupling, &self.leaves[at]).filter(|_| is_worthwhile && !is_slow) else {
            return Ok(false);
        };
        let (parent, goal) = (self.leaves[at].clone(), Goal::new(accuracy::GUIDE).below(enough));
        let mut children = Vec::new();
        for spans in (Split { term, value: 0.5 }).children(&coupling.day.border, &parent.spans) {
            children.push(parent.narrowed(lane, Phase::Prove, spans, goal).await?);
        }
        let bounds: Vec<f64> = children.iter().map(|child| child.bound.round()).collect();
        tracing::debug!(
            term,
            from = bound.round(),
            ?bounds,
            t = coupling.progress.seconds() as f32,
            "split a relaxation"
        );
        self.leaves.splice(at..=at, children);
        self.course.push(bound);
        Ok(true)
    }

    /// The leaves, if they give the best bound, and so few of them leave any of it `missing` that each is worth a proof of its own.
    pub fn into_few_leaves(self, missing: Span) -> Option<Vec<Relaxed>> {
        let open = self.leaves.iter().filter(|leaf| leaf.bound < missing.upper).count();
        (self.leaves.len() > 1 && self.bound() >= missing.lower && open <= MOST_OPEN).then_some(self.leaves)
    }
}
