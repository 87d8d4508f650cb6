//! One node of the tree, and the steps that raise its bound.

use tieline_common::exchange::{Effort, Task};
use tieline_common::search::Mechanism;
use tieline_results::{ClearError, Phase};

use super::branching::{self, Split};
use super::bundle::{Bundle, Valued};
use super::tree::Target;
use crate::algorithm::consensus::{Consensus, Goal};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::round::{Round, Suggestion, Worker};

/// A step is worth taking if it might prove this share of what is missing.
pub(super) const PROMISE: f64 = 0.2;
/// How often a relaxation is solved more closely, since its estimate may be what is wrong.
const MOST_REFINEMENTS: u32 = 6;
/// Prices are left alone once a step promises less than this share of what is missing.
const FLAT: f64 = 0.05;
/// The MILPs need not prove this share of what the prices leave over, or this share of what they lack.
const OF_SURPLUS: f64 = 0.6;
const OF_DEFICIT: f64 = 0.02;
/// One proof may leave this share of what is unproven to the next, since the last of it takes longest.
const LEFT_OVER: f64 = 0.1;
/// How often a node's MILPs are given more nodes, before it is split or left as it is.
const MOST_RETRIES: u32 = 4;

/// What a node needs next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// A round of MILPs, which gives every area a commitment within the node's limits.
    Opening,
    Ascent,
    Split(Split),
    /// Nothing more can be done.
    Closed,
}

#[derive(Debug, Clone)]
pub(super) struct Node {
    /// It has the node's limits.
    pub relaxed: Relaxed,
    pub bound: f64,
    pub stage: Stage,
    bundle: Bundle,
    /// Whether its bundle has left the relaxation's prices, here or in a node above.
    pub is_priced: bool,
    refinements: u32,
    steps: u32,
    /// What the last step promised. While that grows, the steps are still too short to tell.
    promised: f64,
    /// How often its MILPs have been given more nodes.
    retries: u32,
}

impl Node {
    pub fn root(coupling: &Coupling, relaxed: Relaxed) -> Self {
        let bundle = Bundle::new(coupling, relaxed.consensus.clone());
        Self::new(relaxed, bundle, false)
    }

    fn new(relaxed: Relaxed, bundle: Bundle, is_priced: bool) -> Self {
        let stage = if relaxed.is_infeasible() { Stage::Closed } else { Stage::Opening };
        Self {
            bound: relaxed.bound,
            relaxed,
            stage,
            bundle,
            is_priced,
            refinements: 0,
            steps: 0,
            promised: 0.0,
            retries: 0,
        }
    }

    /// Each with its relaxation solved.
    pub async fn children(&self, worker: &Worker<'_>, split: Split, enough: f64) -> Result<Vec<Self>, ClearError> {
        let (coupling, mut children) = (worker.coupling, Vec::new());
        let goal = Goal::new(coupling.tuning.guide_accuracy).below(enough);
        for spans in split.children(&coupling.day.border, &self.relaxed.spans) {
            let mut relaxed = Relaxed::unsolved(spans, self.relaxed.consensus.clone());
            relaxed.advance(worker, Phase::Prove, &coupling.areas(), goal).await?;
            if relaxed.bound < enough {
                relaxed.bound_by_prices(worker).await?;
            }
            let bundle =
                if self.is_priced { self.bundle.restarted() } else { Bundle::new(coupling, relaxed.consensus.clone()) };
            children.push(Self { bound: self.bound.max(relaxed.bound), ..Self::new(relaxed, bundle, self.is_priced) });
        }
        Ok(children)
    }

    /// Whether a closer solution of the relaxation might prove much of what is missing.
    pub fn may_refine(&self, coupling: &Coupling, enough: f64) -> bool {
        let is_promising = self.relaxed.estimate - self.relaxed.bound > PROMISE * (enough - self.bound);
        let has_turn = self.steps == 0 && self.refinements < MOST_REFINEMENTS && !coupling.terms().is_empty();
        is_promising && has_turn && coupling.tuning.uses(Mechanism::RefineRelaxation)
    }

    pub async fn refine(&mut self, worker: &Worker<'_>) -> Result<(), ClearError> {
        self.refinements += 1;
        self.relaxed.refine(worker, Phase::Prove, Goal::new(worker.coupling.tuning.refined_accuracy)).await?;
        self.bound = self.bound.max(self.relaxed.bound);
        if !self.is_priced {
            self.bundle.consensus = self.relaxed.consensus.clone();
        }
        Ok(())
    }

    /// Returns commitments that may make a good agreement.
    pub async fn advance(&mut self, worker: &Worker<'_>, target: &Target) -> Result<Vec<Suggestion>, ClearError> {
        for (area, &commitment) in target.best.iter().flat_map(|best| best.commitments.iter().enumerate()) {
            self.bundle.add(area, commitment);
        }
        if self.stage == Stage::Ascent { self.ascend(worker, target).await } else { self.open(worker, target).await }
    }

    /// A relaxation has prices close to the best, so the first bound from MILPs need not wait for better ones. Without terms
    /// there are no others, and only more nodes can help.
    async fn open(&mut self, worker: &Worker<'_>, target: &Target) -> Result<Vec<Suggestion>, ClearError> {
        let (coupling, prices) = (worker.coupling, self.bundle.consensus.clone());
        let before = self.bundle.value(worker, &prices, &self.relaxed.spans).await?;
        let proven = self.prove(worker, &prices, &before, target).await?;
        let has_prices = !coupling.terms().is_empty() && coupling.tuning.uses(Mechanism::Bundle);
        if has_prices && (before.is_complete() || proven.is_complete()) {
            self.stage = Stage::Ascent;
        } else if !worker.stop.is_due() {
            self.retries += 1;
            let is_solved = self.bound >= before.total() - target.effort.tolerance;
            if is_solved || self.retries > MOST_RETRIES {
                self.stage = Stage::Closed;
            }
        }
        Ok(proven.suggestions())
    }

    /// One step of the bundle method. The MILPs get more nodes once the prices are flat, or if a step has failed and much is
    /// unproven. Where neither can help, the node is split.
    async fn ascend(&mut self, worker: &Worker<'_>, target: &Target) -> Result<Vec<Suggestion>, ClearError> {
        let (coupling, most_steps, spans) =
            (worker.coupling, worker.coupling.tuning.bundle_steps, self.relaxed.spans.clone());
        let step = self.bundle.propose(worker, &spans).await?;
        if step.promised > 0.0 {
            self.prove(worker, &step.prices, &step.valued, target).await?;
        }
        let valued = self.bundle.take_step(worker, &spans, &step).await?;
        self.steps += 1;
        self.is_priced = true;

        // What is left of the gap once the prices are perfect is for the MILPs to close.
        let allowed = target.best.as_ref().map_or(0.0, |best| best.cost() - target.enough).max(target.effort.tolerance);
        let missing = if target.enough.is_finite() { target.enough - valued.total() } else { 0.0 };
        let is_slowing = self.steps > 1 && step.promised <= 1.5 * self.promised;
        let is_flat = (is_slowing && step.promised <= FLAT * allowed.max(missing)) || self.steps >= most_steps;
        let is_unproven = valued.total() - self.bound > (2.0 * OF_DEFICIT * missing).max(1e-3 * allowed);
        self.promised = step.promised;
        if worker.stop.is_due() || self.bound >= target.enough {
            return Ok(step.blend.map(|blend| blend.suggestions()).unwrap_or_default());
        }
        let has_stayed = self.bundle.consensus.prices != step.prices.prices;
        let is_much = valued.total() - self.bound > PROMISE * (target.enough - self.bound);
        if is_unproven && self.retries < MOST_RETRIES && (is_flat || (has_stayed && is_much)) {
            self.retries += 1;
            return Ok(self.prove(worker, &self.bundle.consensus.clone(), &valued, target).await?.suggestions());
        } else if is_flat {
            let choose = |blend| branching::choose(coupling, &spans, blend, &self.bundle.consensus);
            self.stage = match step.blend.as_ref().and_then(choose) {
                Some(split) => Stage::Split(split),
                None if self.bundle.end_stand_ins() => Stage::Opening,
                None if self.steps < most_steps => Stage::Ascent,
                None => Stage::Closed,
            };
        }
        Ok(step.blend.map(|blend| blend.suggestions()).unwrap_or_default())
    }

    /// Solves every area's MILP at `prices`, from the best commitment that is `known` there. Returns that round.
    async fn prove<'a>(
        &mut self,
        worker: &Worker<'a>,
        prices: &Consensus,
        known: &Valued,
        target: &Target,
    ) -> Result<Round<'a>, ClearError> {
        let (coupling, surplus) = (worker.coupling, known.total() - target.enough);
        let slack = match surplus {
            _ if !surplus.is_finite() || !self.bound.is_finite() => 0.0,
            0.0.. => OF_SURPLUS * surplus,
            _ => (-OF_DEFICIT * surplus).max(LEFT_OVER * (known.total() - self.bound)),
        };
        // A larger area's MILP is harder to close, so it gets more of the slack.
        let size = |area: usize| target.best.as_ref().map_or(1.0, |best| best.costs[area].abs().max(1.0));
        let sizes: f64 = coupling.areas().into_iter().map(size).sum();
        let request = |area: usize, task| prices.lagrangian(coupling, &self.relaxed.spans, area, task);
        let milp = |area: usize| {
            let (start, tolerance) = (known.commitments[area], slack * size(area) / sizes);
            let max_nodes = self.node_limit(coupling, area, surplus >= 0.0);
            request(area, Task::Prove(Effort { start, tolerance, max_nodes, seed: self.retries, window: None }))
        };

        // An area whose MILP runs out of time still has its relaxation's bound at the same prices.
        let with_terms = coupling.areas().into_iter().filter(|_| !coupling.terms().is_empty());
        let relaxed = worker.round(with_terms.map(|area| request(area, Task::Relax))).await?;
        let with_milp = coupling.areas().into_iter().filter(|&area| !self.bundle.stands_in(area));
        let proven = worker.round(with_milp.map(milp)).await?;
        let part = |round: &Round, area| round.answer(area).map_or(f64::NEG_INFINITY, |answer| answer.bound);
        let bound = match relaxed.is_infeasible() || proven.is_infeasible() {
            true => f64::INFINITY,
            false => coupling.areas().into_iter().map(|area| part(&relaxed, area).max(part(&proven, area))).sum(),
        };
        tracing::debug!(
            bound = bound.round(),
            known = known.total().round(),
            t = coupling.progress.seconds() as f32,
            "proved"
        );
        self.bound = self.bound.max(bound);
        self.bundle.add_found(&proven);
        Ok(proven)
    }

    /// While the prices cannot prove the gap, the last digits of a MILP do not matter. An area then gets the fewer nodes, the
    /// more work its relaxation takes.
    fn node_limit(&self, coupling: &Coupling, area: usize, may_prove: bool) -> Option<u32> {
        let tuning = coupling.tuning;
        let affordable = (tuning.slow_work / coupling.work(area)) as u32;
        let first =
            if may_prove { tuning.proof_nodes } else { affordable.clamp(tuning.least_proof_nodes, tuning.proof_nodes) };
        first.checked_mul(tuning.proof_growth.checked_pow(self.retries)?)
    }
}
