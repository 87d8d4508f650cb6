//! A lower bound, by Lagrangian relaxation within a tree of limits on the terms.
//!
//! At prices without a penalty, the areas' MILP bounds sum to a bound on every agreement within a
//! node's limits. The two holders' prices cancel exactly, all parts come from one round, and a part
//! that is missing is minus infinity. The nodes cover every choice, so the least of them is the bound.

use tieline_common::Span;
use tieline_common::exchange::{Effort, Task};
use tieline_results::{ClearError, Phase};

use super::branching::{self, Split};
use super::bundle::{Bundle, Valued};
use super::relaxed_tree::RelaxedTree;
use crate::algorithm::consensus::{Consensus, Goal};
use crate::algorithm::parameters::search::NEARLY_PROVEN;
use crate::algorithm::parameters::tree::{
    AMPLE, FEW_NODES, FLAT, LEFT_OVER, MOST_PROOFS, MOST_STEPS, NODES, TOLERANCE,
};
use crate::algorithm::parameters::{Tolerances, accuracy};
use crate::algorithm::primal::dispatch::Agreement;
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::subproblems::{Coupling, Lane, Suggestion};

/// Its name in the statistics.
const STEP: &str = "raise the bound";

/// What is to be proven.
#[derive(Clone, Copy)]
pub(in crate::algorithm) struct Target<'a> {
    pub best: Option<&'a Agreement>,
    /// The bound that would do.
    pub enough: f64,
}

/// What a node needs next.
#[derive(Debug, Clone, Copy)]
enum Stage {
    /// The root's relaxation has prices close to the best, so its first bound need not wait for better ones.
    FirstProof,
    /// A child has only its parent's prices and commitments.
    Opening,
    Ascent,
    Split(Split),
    /// Nothing more can be done.
    Closed,
}

#[derive(Debug, Clone)]
struct Node {
    spans: Vec<Span>,
    bound: f64,
    stage: Stage,
    /// The relaxation's state, here or in the parent.
    relaxed: Consensus,
    bundle: Bundle,
    steps: u32,
    /// What the last step promised. While that grows, the steps are still too short to tell.
    promised: f64,
    proofs: u32,
}

pub(in crate::algorithm) struct Tree {
    tolerances: Tolerances,
    leaves: Vec<Node>,
    seed: u32,
    root: Relaxed,
    /// Until it has had its turn.
    relaxed: Option<RelaxedTree>,
}

impl Tree {
    pub fn new(coupling: &Coupling, root: &Relaxed, tolerances: Tolerances) -> Self {
        let leaves = vec![Node::of(coupling, root)];
        Self { tolerances, leaves, seed: 0, root: root.clone(), relaxed: None }
    }

    /// Takes note of the relaxation's cost at the end of a dive, which says what splitting its binaries could bring.
    pub fn expect(&mut self, dived: f64) {
        self.relaxed = Some(RelaxedTree::new(self.root.clone(), dived));
    }

    pub fn bound(&self) -> f64 {
        self.leaves.iter().map(|node| node.bound).fold(f64::INFINITY, f64::min)
    }

    /// Takes in a bound on the whole problem.
    pub fn raise_to(&mut self, coupling: &Coupling, bound: f64) {
        self.leaves.iter_mut().for_each(|node| node.bound = node.bound.max(bound));
        coupling.progress.proved_by(STEP, Phase::Prove, self.bound());
    }

    /// Whether no MILP has been solved yet.
    pub fn is_fresh(&self) -> bool {
        self.leaves.iter().any(|node| matches!(node.stage, Stage::FirstProof))
    }

    /// Whether relaxations stand in for the large fleets, which makes a step quick beside a sweep of those.
    pub fn has_stand_ins(&self) -> bool {
        self.leaves.iter().any(|node| node.bundle.has_stand_ins())
    }

    /// Whether a closer solution of the relaxation might prove the gap, or the most of it, with no MILP.
    pub fn may_refine(&self, enough: f64) -> bool {
        self.root.may_refine(Span::new(self.bound(), enough))
    }

    /// Whether splitting the relaxation might prove the gap, with no MILP.
    pub fn may_prove_by_splitting(&self, enough: f64) -> bool {
        self.relaxed.as_ref().is_some_and(|relaxed| relaxed.may_reach(enough))
    }

    /// The open node with the least bound, if that is below `enough`.
    fn weakest(&self, enough: f64) -> Option<usize> {
        let is_open = |&at: &usize| self.leaves[at].bound < enough && !matches!(self.leaves[at].stage, Stage::Closed);
        (0..self.leaves.len()).filter(is_open).min_by(|&a, &b| self.leaves[a].bound.total_cmp(&self.leaves[b].bound))
    }

    /// Whether no work is left that could raise the bound towards `enough`.
    pub fn is_exhausted(&self, enough: f64) -> bool {
        self.weakest(enough).is_none()
    }

    /// Takes one step on the weakest node. Returns commitments that may make a good agreement.
    pub async fn advance(&mut self, lane: &Lane<'_>, target: Target<'_>) -> Result<Vec<Suggestion>, ClearError> {
        let _step = lane.coupling.progress.step(STEP);
        if self.may_refine(target.enough) {
            return self.refine(lane).await.map(|()| Vec::new());
        }
        let is_fresh = self.is_fresh();
        let is_due = |relaxed: &mut RelaxedTree| {
            target.best.is_some()
                && (!is_fresh || relaxed.may_reach(target.enough) || relaxed.is_shallow(lane.coupling))
        };
        if let Some(relaxed) = self.relaxed.take_if(is_due)
            && self.split_relaxation(lane, relaxed, target.enough).await?
        {
            return Ok(Vec::new());
        }
        let Some(at) = self.weakest(target.enough) else { return Ok(Vec::new()) };
        let mut node = self.leaves.swap_remove(at);
        self.seed += 1;
        for (area, &commitment) in target.best.iter().flat_map(|best| best.commitments.iter().enumerate()) {
            node.bundle.add(area, commitment);
        }
        let suggestions = match node.stage {
            Stage::FirstProof => node.prove_first(lane, target).await?,
            Stage::Opening => node.open(lane, target, self.tolerances.effort(None, self.seed)).await?,
            _ => node.ascend(lane, target, self.tolerances, self.seed).await?,
        };
        match node.stage {
            Stage::Split(split) => self.leaves.extend(node.children(lane.coupling, split)),
            _ => self.leaves.push(node),
        }
        lane.coupling.progress.proved_by(STEP, Phase::Prove, self.bound());
        Ok(suggestions)
    }

    /// Grows the tree of relaxations for as long as that pays. Returns whether it has grown.
    async fn split_relaxation(
        &mut self,
        lane: &Lane<'_>,
        mut relaxed: RelaxedTree,
        enough: f64,
    ) -> Result<bool, ClearError> {
        let mut has_grown = false;
        while relaxed.grow(lane, Span::new(self.bound(), enough)).await? {
            self.raise_to(lane.coupling, relaxed.bound());
            has_grown = true;
        }
        if let Some(leaves) = relaxed.into_few_leaves(Span::new(self.bound(), enough)) {
            self.leaves = leaves.iter().map(|leaf| Node::of(lane.coupling, leaf)).collect();
        }
        Ok(has_grown)
    }

    /// Goes on with the root's relaxation, whose bound holds for every node.
    async fn refine(&mut self, lane: &Lane<'_>) -> Result<(), ClearError> {
        self.root.refine(lane).await?;
        self.raise_to(lane.coupling, self.root.bound);
        Ok(())
    }
}

impl Node {
    fn of(coupling: &Coupling, relaxed: &Relaxed) -> Self {
        Self {
            spans: relaxed.spans.clone(),
            bound: relaxed.bound,
            stage: if relaxed.is_infeasible() { Stage::Closed } else { Stage::FirstProof },
            relaxed: relaxed.consensus.clone(),
            bundle: Bundle::new(coupling, relaxed.consensus.clone()),
            steps: 0,
            promised: 0.0,
            proofs: 0,
        }
    }

    async fn prove_first(&mut self, lane: &Lane<'_>, target: Target<'_>) -> Result<Vec<Suggestion>, ClearError> {
        let known = self.bundle.value(lane, &self.bundle.consensus, &self.spans).await?;
        if known.total() == f64::INFINITY && target.best.is_some() {
            // The best schedule has other binaries, so there is no start for a proof yet.
            self.stage = Stage::Opening;
            return Ok(Vec::new());
        }
        self.stage = Stage::Ascent;
        self.prove(lane, &known, target).await
    }

    /// Solves the relaxation, and finds each area a commitment within the limits.
    async fn open(
        &mut self,
        lane: &Lane<'_>,
        target: Target<'_>,
        effort: Effort,
    ) -> Result<Vec<Suggestion>, ClearError> {
        if self.proofs == 0 {
            let (areas, goal) = (lane.coupling.areas(), Goal::new(accuracy::GUIDE).below(target.enough));
            let relaxed =
                Relaxed::solve(lane, Phase::Prove, &areas, self.spans.clone(), self.relaxed.clone(), goal).await?;
            self.bound = self.bound.max(relaxed.bound);
            if relaxed.is_infeasible() {
                self.stage = Stage::Closed;
            }
            if relaxed.is_infeasible() || self.bound >= target.enough {
                return Ok(Vec::new());
            }
            self.relaxed = relaxed.consensus;
        }
        let enriched = self.bundle.enrich(lane, &self.bundle.consensus.clone(), &self.spans, effort).await?;
        self.bound = self.bound.max(enriched.bound);
        if enriched.is_complete {
            self.stage = Stage::Ascent;
        } else {
            // Only a proof can say that an area has no commitment here.
            let nothing = self.bundle.value(lane, &self.bundle.consensus, &self.spans).await?;
            self.prove(lane, &nothing, target).await?;
            if self.proofs >= MOST_PROOFS && !lane.stop.is_due() {
                self.stage = Stage::Closed;
            }
        }
        Ok(Vec::new())
    }

    /// A step of the prices, then a proof if they are ready for one. Where neither can help, the node is split.
    async fn ascend(
        &mut self,
        lane: &Lane<'_>,
        target: Target<'_>,
        tolerances: Tolerances,
        seed: u32,
    ) -> Result<Vec<Suggestion>, ClearError> {
        let step = self.bundle.step(lane, &self.spans, tolerances, seed).await?;
        (self.steps, self.bound) = (self.steps + 1, self.bound.max(step.bound));
        // What is left of the gap once the prices are perfect is for the MILPs to close.
        let allowed = target.best.map_or(0.0, |best| best.cost() - target.enough).max(tolerances.milp).max(1e-6);
        let reachable = step.valued.total();
        let missing = if target.enough.is_finite() { target.enough - reachable } else { 0.0 };
        let is_slowing = self.steps > 1 && step.promised <= 1.5 * self.promised;
        let is_flat = (is_slowing && step.promised <= FLAT * allowed.max(missing)) || self.steps >= MOST_STEPS;
        self.promised = step.promised;
        tracing::debug!(reachable = reachable.round(), bound = self.bound.round(), is_flat, "ascended");

        let is_unproven = reachable - self.bound > (2.0 * TOLERANCE.1 * missing).max(1e-3 * allowed);
        let is_ready = is_flat || missing < -AMPLE * allowed;
        if self.bound < target.enough && is_unproven && is_ready {
            return self.prove(lane, &step.valued, target).await;
        }
        if self.bound < target.enough && is_flat && !lane.stop.is_due() {
            let choose = |blend| branching::choose(lane.coupling, &self.spans, blend, &self.bundle.consensus);
            self.stage = match step.blend.as_ref().and_then(choose) {
                Some(split) => Stage::Split(split),
                None if self.bundle.unrelax() => Stage::FirstProof,
                None if self.steps < MOST_STEPS => Stage::Ascent,
                None => Stage::Closed,
            };
        }
        Ok(step.blend.map(|blend| blend.suggestions()).unwrap_or_default())
    }

    /// Solves every area's MILP at the node's prices, each time with more nodes.
    async fn prove(
        &mut self,
        lane: &Lane<'_>,
        known: &Valued,
        target: Target<'_>,
    ) -> Result<Vec<Suggestion>, ClearError> {
        let (coupling, spare) = (lane.coupling, known.total() - target.enough);
        let slack = match spare {
            _ if !spare.is_finite() || !self.bound.is_finite() => 0.0,
            0.0.. => TOLERANCE.0 * spare,
            _ => (-TOLERANCE.1 * spare).max(LEFT_OVER * (known.total() - self.bound)),
        };
        // A larger area's MILP is harder to close, so it gets more of the slack.
        let size = |area: usize| target.best.map_or(1.0, |best| best.costs[area].abs().max(1.0));
        let sizes: f64 = coupling.areas().into_iter().map(size).sum();
        let is_far =
            target.enough - self.bound > NEARLY_PROVEN * self.bound.abs() && !coupling.all(|agent| agent.small_fleet);
        let max_nodes = NODES
            .1
            .checked_pow(self.proofs)
            .and_then(|factor| factor.checked_mul(if is_far { FEW_NODES } else { NODES.0 }));
        let request = |area: usize| {
            let (start, tolerance) = (known.commitments[area], slack * size(area) / sizes);
            let effort = Effort { start, tolerance, max_nodes, seed: self.proofs, window: None };
            let task = Task::Prove { effort, enough: None };
            self.bundle.consensus.lagrangian(coupling, &self.spans, area, task)
        };
        // An area whose MILP runs out of time still has its relaxation's bound at the same prices.
        let relax = |area| self.bundle.consensus.lagrangian(coupling, &self.spans, area, Task::Relax);
        let needs_relaxing = |&area: &usize| !self.spans.is_empty() || self.bundle.is_relaxed(area);
        let relaxed = lane.round(coupling.areas().into_iter().filter(needs_relaxing).map(relax)).await?;
        let round =
            lane.round(coupling.areas().into_iter().filter(|&area| !self.bundle.is_relaxed(area)).map(request)).await?;
        let best_part = |area| {
            [&relaxed, &round]
                .iter()
                .flat_map(|one| one.answer(area))
                .fold(f64::NEG_INFINITY, |most, one| most.max(one.bound))
        };
        let bound = if round.is_infeasible() || relaxed.is_infeasible() {
            f64::INFINITY
        } else {
            coupling.areas().into_iter().map(best_part).sum()
        };
        let t = coupling.progress.seconds() as f32;
        tracing::debug!(bound = bound.round(), reachable = known.total().round(), t, "proved");
        (self.bound, self.proofs) = (self.bound.max(bound), self.proofs + 1);
        self.bundle.add_found(&round);
        Ok(round.suggestions())
    }

    fn children(&self, coupling: &Coupling, split: Split) -> impl Iterator<Item = Self> {
        split.children(&coupling.day.border, &self.spans).into_iter().map(|spans| Self {
            spans,
            stage: Stage::Opening,
            steps: 0,
            proofs: 0,
            bundle: self.bundle.restarted(),
            ..self.clone()
        })
    }
}
