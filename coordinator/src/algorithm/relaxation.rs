//! The market's LP relaxation, within limits on the terms.

use tieline_common::Span;
use tieline_common::exchange::Task;

use super::consensus::{Consensus, Goal, Method, Problem, approach, first_prices};
use super::parameters::{accuracy, refinement, time};
use super::subproblems::{Coupling, Lane};
use crate::{ClearError, Phase};

/// Limits on the terms, and the relaxation's solution within them.
#[derive(Debug, Clone)]
pub(super) struct Relaxed {
    pub spans: Vec<Span>,
    pub consensus: Consensus,
    pub bound: f64,
    /// Infinite if there is no solution.
    pub estimate: f64,
    pub refinements: usize,
}

fn relaxations(phase: Phase, areas: &[usize], spans: Vec<Span>) -> Problem {
    Problem { phase, tasks: areas.iter().map(|&area| (area, Task::Relax)).collect(), spans }
}

/// The relaxation of many statuses is so degenerate that a round of bids costs as much as dozens of ADMM. So does one with
/// binaries on the border, each of which ties the bids of many periods together.
fn quickest(coupling: &Coupling, areas: &[usize]) -> Method {
    let abilities = || areas.iter().map(|&area| coupling.subproblems[area].abilities());
    let is_simple = coupling.terms().iter().all(|term| !term.is_binary());
    if is_simple && abilities().all(|agent| agent.bids && agent.small_fleet) { Method::Bids } else { Method::Admm }
}

impl Relaxed {
    /// The whole market's, from idle links and no prices.
    pub async fn root(lane: &Lane<'_>) -> Result<Self, ClearError> {
        // A market without terms has one LP to solve, and nothing else to do with the time.
        let (coupling, mut consensus) = (lane.coupling, Consensus::new(lane.coupling));
        let lane = lane.within_share(if coupling.terms().is_empty() { 1.0 } else { time::RELAXATION });
        let method = quickest(coupling, &coupling.areas());
        if !coupling.terms().is_empty() && method == Method::Admm {
            first_prices(&lane, &mut consensus).await?;
        }
        let goal = Goal::new(if method == Method::Admm { accuracy::ROOT_BY_ADMM } else { accuracy::ROOT });
        let mut root =
            Self::solve(&lane, Phase::Price, &coupling.areas(), coupling.reachable(), consensus, goal).await?;
        if method == Method::Admm && !coupling.terms().is_empty() {
            root.bound_by_prices(&lane).await?;
            let is_close = Goal { accuracy: accuracy::ADMM_HAS_FAILED, ..goal }.is_met(root.estimate, root.bound);
            if !is_close && !coupling.has_large_fleet() {
                root.go_on(&lane, Phase::Price, Goal::new(accuracy::GUIDE)).await?;
            }
        }
        root.consensus.take_scale_from_prices(coupling);
        Ok(root)
    }

    /// Whether a closer solution might prove the most of what is `missing` from the best bound so far to one that would do.
    pub fn may_refine(&self, missing: Span) -> bool {
        let is_promising =
            missing.width() > 0.0 && self.estimate - missing.lower > refinement::PROMISE * missing.width();
        is_promising && self.refinements < refinement::MOST && !self.spans.is_empty()
    }

    pub async fn refine(&mut self, lane: &Lane<'_>) -> Result<(), ClearError> {
        self.refinements += 1;
        self.go_on(lane, Phase::Prove, Goal::new(accuracy::REFINED)).await?;
        tracing::debug!(bound = self.bound.round(), estimate = self.estimate.round(), "refined a relaxation");
        Ok(())
    }

    /// Goes on with the whole market's, by bids where they are made. Their prices swing, and would take a large fleet's
    /// LP far from its basis.
    async fn go_on(&mut self, lane: &Lane<'_>, phase: Phase, goal: Goal) -> Result<(), ClearError> {
        let problem = relaxations(phase, &lane.coupling.areas(), self.spans.clone());
        let method = if lane.coupling.has_large_fleet() { Method::Admm } else { Method::Bids };
        let outcome = approach(lane, &mut self.consensus, &problem, goal, method).await?;
        self.consensus.relaxed_prices.clone_from(&self.consensus.prices);
        self.bound = self.bound.max(outcome.bound);
        self.estimate = if outcome.estimate == f64::NEG_INFINITY { self.estimate } else { outcome.estimate };
        if method == Method::Bids && problem.is_open_to_bids(lane.coupling) {
            Ok(())
        } else {
            self.bound_by_prices(lane).await
        }
    }

    /// Solves the relaxations of `areas` within `spans`, starting from `consensus`.
    pub async fn solve(
        lane: &Lane<'_>,
        phase: Phase,
        areas: &[usize],
        spans: Vec<Span>,
        mut consensus: Consensus,
        goal: Goal,
    ) -> Result<Self, ClearError> {
        let problem = relaxations(phase, areas, spans);
        let outcome = approach(lane, &mut consensus, &problem, goal, quickest(lane.coupling, areas)).await?;
        consensus.relaxed_prices.clone_from(&consensus.prices);
        Ok(Self { spans: problem.spans, consensus, bound: outcome.bound, estimate: outcome.estimate, refinements: 0 })
    }

    /// The whole market's within narrower limits, with a bound that is at least this one's.
    pub async fn narrowed(
        &self,
        lane: &Lane<'_>,
        phase: Phase,
        spans: Vec<Span>,
        goal: Goal,
    ) -> Result<Self, ClearError> {
        let areas = lane.coupling.areas();
        let mut child = Self::solve(lane, phase, &areas, spans, self.consensus.clone(), goal).await?;
        child.bound = child.bound.max(self.bound);
        if child.bound < goal.cutoff && quickest(lane.coupling, &areas) == Method::Admm {
            child.bound_by_prices(lane).await?;
        }
        Ok(child)
    }

    /// The bound at these prices without a penalty is usually above ADMM's own.
    async fn bound_by_prices(&mut self, lane: &Lane<'_>) -> Result<(), ClearError> {
        let request = |area| self.consensus.lagrangian(lane.coupling, &self.spans, area, Task::Relax);
        self.bound = self.bound.max(lane.round(lane.coupling.areas().into_iter().map(request)).await?.bound());
        Ok(())
    }

    pub fn is_infeasible(&self) -> bool {
        self.estimate == f64::INFINITY
    }
}
