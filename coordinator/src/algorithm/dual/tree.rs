//! A lower bound, by Lagrangian relaxation within a tree of limits on the terms.
//!
//! At prices without a penalty, the areas' MILP bounds sum to a bound on every agreement within a
//! node's limits. The two holders' prices cancel exactly, all parts come from one round, and a part
//! that is missing is minus infinity. The leaves cover every choice, so the least of them is the bound.

use tieline_common::exchange::Effort;
use tieline_common::search::Mechanism;
use tieline_results::{ClearError, Phase};

use super::branching::Split;
use super::node::{Node, PROMISE, Stage};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::hub::Hub;
use crate::algorithm::primal::dispatch::Agreement;
use crate::algorithm::primal::dive::fractional_binaries;
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::round::{Suggestion, Worker};

/// After this many steps without any schedule, the areas are taken to be irreconcilable.
const STEPS_WITHOUT_SCHEDULE: usize = 40;
/// Once no move is left, what is unproven must shrink by this share within this many steps.
const LEAST_PROGRESS: f64 = 0.05;
const PATIENCE: usize = 60;

/// What is to be proven, as it stood when a step began.
pub(in crate::algorithm) struct Target {
    pub best: Option<Agreement>,
    /// The bound that would do.
    pub enough: f64,
    /// The bound so far.
    pub bound: f64,
    /// For a search for commitments.
    pub effort: Effort,
}

impl Target {
    pub fn of(hub: &Hub) -> Self {
        Self { best: hub.best(), enough: hub.enough(), bound: hub.bound(), effort: hub.effort(0) }
    }
}

pub(in crate::algorithm) struct Tree {
    leaves: Vec<Node>,
    /// What the relaxation costs with one choice of the binaries.
    ceiling: f64,
    /// Before each step, how much was still to be proven.
    unproven: Vec<f64>,
}

impl Tree {
    pub fn new(coupling: &Coupling, root: Relaxed, ceiling: f64) -> Self {
        Self { leaves: vec![Node::root(coupling, root)], ceiling, unproven: Vec::new() }
    }

    pub fn bound(&self) -> f64 {
        self.leaves.iter().map(|node| node.bound).fold(f64::INFINITY, f64::min)
    }

    /// The leaves whose bounds could yet rise towards `enough`.
    fn open_leaves(&self, enough: f64) -> impl Iterator<Item = usize> {
        (0..self.leaves.len())
            .filter(move |&at| self.leaves[at].bound < enough && self.leaves[at].stage != Stage::Closed)
    }

    fn weakest(&self, enough: f64) -> Option<usize> {
        self.open_leaves(enough).min_by(|&a, &b| self.leaves[a].bound.total_cmp(&self.leaves[b].bound))
    }

    /// While local search goes on beside it, slow progress is no reason to stop.
    pub fn has_work(&self, target: &Target, is_alone: bool) -> bool {
        let earlier = self.unproven.len().checked_sub(PATIENCE).map(|step| self.unproven[step]);
        let is_stalling = match target.best {
            Some(_) => earlier.is_some_and(|earlier| target.enough - target.bound >= (1.0 - LEAST_PROGRESS) * earlier),
            None => self.unproven.len() >= STEPS_WITHOUT_SCHEDULE,
        };
        let Some(weakest) = self.weakest(target.enough) else { return false };
        // A closed leaf that is weaker still holds the bound where it is.
        let is_futile = self.leaves[weakest].bound > self.bound() && target.best.is_some();
        !(is_alone && (is_stalling || is_futile))
    }

    /// Whether the next step solves a relaxation more closely, and so needs no MILP.
    pub fn may_refine(&self, coupling: &Coupling, target: &Target) -> bool {
        self.weakest(target.enough).is_some_and(|at| self.leaves[at].may_refine(coupling, target.enough))
    }

    /// Takes one step on the weakest leaf. Returns commitments that may make a good agreement.
    pub async fn advance(
        &mut self,
        hub: &Hub<'_>,
        worker: &Worker<'_>,
        target: &Target,
    ) -> Result<Vec<Suggestion>, ClearError> {
        let (coupling, mut suggestions) = (worker.coupling, Vec::new());
        self.unproven.push(target.enough - target.bound);
        let Some(at) = self.weakest(target.enough) else { return Ok(suggestions) };
        self.leaves[at].bound = self.leaves[at].bound.max(target.bound);
        let split = self.split_of_relaxation(coupling, &self.leaves[at], target);
        let mut node = self.leaves.swap_remove(at);
        let step = if node.may_refine(coupling, target.enough) {
            let step = coupling.progress.step(Mechanism::RefineRelaxation.name());
            node.refine(worker).await?;
            step
        } else if let Some(split) = split {
            node.stage = Stage::Split(split);
            coupling.progress.step(Mechanism::SplitRelaxation.name())
        } else {
            let step = coupling.progress.step(if node.stage == Stage::Ascent {
                Mechanism::Bundle.name()
            } else {
                "prove a node"
            });
            suggestions = node.advance(worker, target).await?;
            step
        };
        match node.stage {
            Stage::Split(split) => self.leaves.extend(node.children(worker, split, target.enough).await?),
            _ => self.leaves.push(node),
        }
        hub.raise_bound(step.name, Phase::Prove, self.bound());
        Ok(suggestions)
    }

    /// A relaxation buys a little of a link's support, or half of each polarity. Where that is much of the gap, a few splits
    /// prove it in less time than one round of MILPs takes.
    fn split_of_relaxation(&self, coupling: &Coupling, node: &Node, target: &Target) -> Option<Split> {
        let fractional = fractional_binaries(coupling, &node.relaxed);
        let is_promising = self.ceiling - node.bound >= PROMISE * (target.enough - node.bound);
        let has_room = self.open_leaves(target.enough).count() < coupling.tuning.most_relaxed_leaves;
        let is_due = !node.is_priced && is_promising && has_room && coupling.tuning.uses(Mechanism::SplitRelaxation);
        fractional.last().filter(|_| is_due).map(|&term| Split { term, value: 0.5 })
    }
}
