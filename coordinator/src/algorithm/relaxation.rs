//! The market's LP relaxation, within limits on the terms.

use tieline_common::Span;
use tieline_common::exchange::Task;
use tieline_results::{ClearError, Phase};

use super::consensus::{Consensus, Goal, Method, Problem, approach, first_prices};
use super::parameters::{accuracy, refinement, time};
use super::subproblems::{Coupling, Lane};

/// Limits on the terms, and the relaxation's solution within them.
#[derive(Debug, Clone)]
pub(super) struct Relaxed {
    pub spans: Vec<Span>,
    pub consensus: Consensus,
    pub bound: f64,
    /// Infinite if there is no solution.
    pub estimate: f64,
    pub refinements: usize,
    /// Whether its rounds take long.
    pub is_slow: bool,
    /// Whether it has paused for lack of patience.
    pub is_unfinished: bool,
}

/// Its name in the statistics.
pub(super) const STEP: &str = "relaxation";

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

fn uses_admm(coupling: &Coupling) -> bool {
    !coupling.terms().is_empty() && quickest(coupling, &coupling.areas()) == Method::Admm
}

/// Large fleets relax the day in hours first, where its periods are shorter. Most of ADMM's work is the long way from idle
/// borders, and that is much the same in hours.
async fn in_hours(lane: &Lane<'_>) -> Result<Option<Consensus>, ClearError> {
    let is_worthwhile = uses_admm(lane.coupling) && lane.coupling.has_large_fleet();
    let Some(day) = is_worthwhile.then(|| lane.coupling.day.in_hours()).flatten() else { return Ok(None) };
    let (coupling, _step) = (lane.coupling.in_hours(&day), lane.coupling.progress.step("relaxation in hours"));
    let (hourly, mut consensus) = (Lane { coupling: &coupling, ..lane.clone() }, Consensus::new(&coupling));
    first_prices(&hourly, &mut consensus, Task::RelaxInHours).await?;
    let tasks = coupling.areas().into_iter().map(|area| (area, Task::RelaxInHours)).collect();
    let problem = Problem { phase: Phase::Price, tasks, spans: coupling.spans() };
    let outcome = approach(&hourly, &mut consensus, &problem, Goal::new(accuracy::IN_HOURS), Method::Admm).await?;
    Ok(consensus.spread_over(&day, lane.coupling.day).filter(|_| outcome.estimate.is_finite()))
}

impl Relaxed {
    /// The whole market's, from idle links and no prices. If it would take longer than `patience` seconds, it is left
    /// [unfinished](Self::finish) after a few rounds.
    pub async fn root(lane: &Lane<'_>, patience: f64) -> Result<Self, ClearError> {
        let (coupling, _step) = (lane.coupling, lane.coupling.progress.step(STEP));
        // A market without terms has one LP to solve, and nothing else to do with the time.
        let lane = lane.within_share(if coupling.terms().is_empty() { 1.0 } else { time::RELAXATION });
        let mut root = Self::unsolved(coupling.reachable(), Consensus::new(coupling));
        let mut accuracy = if uses_admm(coupling) { accuracy::ROOT_BY_ADMM } else { accuracy::ROOT };
        if let Some(consensus) = in_hours(&lane.within_share(time::IN_HOURS)).await? {
            (root.consensus, root.is_slow, accuracy) = (consensus, true, accuracy::ROOT_FROM_NEAR);
        } else if uses_admm(coupling) {
            first_prices(&lane, &mut root.consensus, Task::Relax).await?;
        }
        root.solve_root(&lane, Goal { patience, ..Goal::new(accuracy) }).await?;
        Ok(root)
    }

    /// Goes on with a root that was left unfinished.
    pub async fn finish(&mut self, lane: &Lane<'_>) -> Result<(), ClearError> {
        let _step = lane.coupling.progress.step(STEP);
        self.solve_root(&lane.within_share(time::RELAXATION), Goal::new(accuracy::ROOT_FROM_NEAR)).await
    }

    async fn solve_root(&mut self, lane: &Lane<'_>, goal: Goal) -> Result<(), ClearError> {
        let coupling = lane.coupling;
        let method = quickest(coupling, &coupling.areas());
        // The bound takes a round of its own, for which time is kept.
        let rounds = lane.within_share(if uses_admm(coupling) { time::ROUNDS } else { 1.0 });
        self.advance(&rounds, Phase::Price, &coupling.areas(), goal, method).await?;
        self.is_slow |= self.is_unfinished || rounds.stop.is_due();
        if uses_admm(coupling) {
            self.bound_by_prices(lane).await?;
            tracing::debug!(bound = self.bound.round(), estimate = self.estimate.round(), "relaxed");
            let is_close = Goal { accuracy: accuracy::ADMM_HAS_FAILED, ..goal }.is_met(self.estimate, self.bound);
            if !is_close && !self.is_slow && !coupling.has_large_fleet() {
                self.go_on(lane, Phase::Price, Goal::new(accuracy::GUIDE)).await?;
            }
        }
        self.consensus.take_scale_from_prices(coupling);
        Ok(())
    }

    fn unsolved(spans: Vec<Span>, consensus: Consensus) -> Self {
        let unknown = f64::NEG_INFINITY;
        Self {
            spans,
            consensus,
            bound: unknown,
            estimate: unknown,
            refinements: 0,
            is_slow: false,
            is_unfinished: false,
        }
    }

    /// What is known stays if time runs out.
    async fn advance(
        &mut self,
        lane: &Lane<'_>,
        phase: Phase,
        areas: &[usize],
        goal: Goal,
        method: Method,
    ) -> Result<(), ClearError> {
        let problem = relaxations(phase, areas, self.spans.clone());
        let outcome = approach(lane, &mut self.consensus, &problem, goal, method).await?;
        self.consensus.relaxed_prices.clone_from(&self.consensus.prices);
        self.bound = self.bound.max(outcome.bound);
        self.estimate = if outcome.estimate == f64::NEG_INFINITY { self.estimate } else { outcome.estimate };
        self.is_unfinished = outcome.is_paused;
        Ok(())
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
        self.advance(lane, phase, &lane.coupling.areas(), goal, method).await?;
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
        consensus: Consensus,
        goal: Goal,
    ) -> Result<Self, ClearError> {
        let mut relaxed = Self::unsolved(spans, consensus);
        relaxed.advance(lane, phase, areas, goal, quickest(lane.coupling, areas)).await?;
        Ok(relaxed)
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
