//! The market's LP relaxation, within limits on the terms.

use tieline_common::Span;
use tieline_common::exchange::{Offer, Task};
use tieline_common::search::Mechanism;
use tieline_results::{ClearError, Phase};

use super::consensus::{Consensus, Goal, Method, Problem, approach, first_prices};
use super::coupling::Coupling;
use super::projection::Projection;
use super::round::Worker;

/// Its name in the statistics.
pub(super) const STEP: &str = "relaxation";
/// The shares of the relaxation's time for the day in hours, and for ADMM's rounds. The bound takes a round of its own.
const HOURS_TIME: f64 = 0.4;
const ROUNDS_TIME: f64 = 0.85;
/// Bids take over from ADMM at once if its bound is further than this share from its estimate.
const FAR: f64 = 0.01;

/// Limits on the terms, and the relaxation's solution within them.
#[derive(Debug, Clone)]
pub(super) struct Relaxed {
    pub spans: Vec<Span>,
    pub consensus: Consensus,
    pub bound: f64,
    /// Infinite if there is no solution, and minus infinity if time ran out before it was known.
    pub estimate: f64,
}

/// A relaxation with binaries is so degenerate that a round of bids costs as much as dozens of ADMM's.
fn quickest(coupling: &Coupling) -> Method {
    if coupling.all(|agent| agent.bids && agent.is_convex) { Method::Bids } else { Method::Admm }
}

/// Most of ADMM's work is the long way from idle borders, and that is much the same in hours.
async fn in_hours(worker: &Worker<'_>) -> Result<Option<Consensus>, ClearError> {
    let tuning = worker.coupling.tuning;
    let Some(day) = worker.coupling.day.in_hours().filter(|_| tuning.uses(Mechanism::RelaxInHours)) else {
        return Ok(None);
    };
    let (coupling, _step) = (
        worker.coupling.on(&day, Projection::new(&day, [])),
        worker.coupling.progress.step(Mechanism::RelaxInHours.name()),
    );
    let (hourly, mut consensus) = (Worker { coupling: &coupling, ..worker.clone() }, Consensus::new(&coupling));
    first_prices(&hourly, &mut consensus, Task::RelaxInHours).await?;
    let tasks = coupling.areas().into_iter().map(|area| (area, Task::RelaxInHours)).collect();
    let problem = Problem { phase: Phase::Price, tasks, spans: coupling.spans() };
    let outcome = approach(&hourly, &mut consensus, &problem, Goal::new(tuning.hourly_accuracy), Method::Admm).await?;
    Ok(consensus.spread_over(&day, worker.coupling.day).filter(|_| outcome.estimate.is_finite()))
}

impl Relaxed {
    pub fn unsolved(spans: Vec<Span>, consensus: Consensus) -> Self {
        Self { spans, consensus, bound: f64::NEG_INFINITY, estimate: f64::NEG_INFINITY }
    }

    /// The whole market's, from idle links and no prices.
    pub async fn root(worker: &Worker<'_>) -> Result<Self, ClearError> {
        let (coupling, tuning, _step) = (worker.coupling, worker.coupling.tuning, worker.coupling.progress.step(STEP));
        let mut root = Self::unsolved(coupling.reachable(), Consensus::new(coupling));
        let (areas, mut goal) = (coupling.areas(), Goal::new(tuning.root_accuracy));
        // A market without terms has one LP to solve, and nothing else to do with the time.
        let worker = worker.within_share(if coupling.terms().is_empty() { 1.0 } else { tuning.relaxation_time });
        if coupling.terms().is_empty() || quickest(coupling) == Method::Bids {
            root.advance(&worker, Phase::Price, &areas, goal).await?;
        } else {
            match in_hours(&worker.within_share(HOURS_TIME)).await? {
                Some(near) => (root.consensus, goal.rounds) = (near, goal.rounds / 3),
                None => first_prices(&worker, &mut root.consensus, Task::Relax).await?,
            }
            root.advance(&worker.within_share(ROUNDS_TIME), Phase::Price, &areas, goal).await?;
            root.bound_by_prices(&worker).await?;
            if !(Goal { accuracy: FAR, ..goal }).is_met(root.estimate, root.bound) && !coupling.has_slow_area() {
                root.refine(&worker, Phase::Price, Goal::new(tuning.guide_accuracy)).await?;
            }
        }
        tracing::debug!(bound = root.bound.round(), estimate = root.estimate.round(), "relaxed");
        root.consensus.take_scale_from_prices(coupling);
        Ok(root)
    }

    /// Goes on with the relaxations of `areas`. What is known stays if time runs out.
    pub async fn advance(
        &mut self,
        worker: &Worker<'_>,
        phase: Phase,
        areas: &[usize],
        goal: Goal,
    ) -> Result<(), ClearError> {
        if worker.coupling.subproblems.len() > 1 {
            return self.advance_by(worker, &self.problem(phase, areas), goal, quickest(worker.coupling)).await;
        }
        // A single subproblem has nobody to agree with.
        let round =
            worker.round([worker.coupling.request(0, Task::Relax, |term| Offer::within(self.spans[term]))]).await?;
        worker.coupling.progress.round(phase, None);
        self.bound = self.bound.max(round.bound());
        if let Some(proposal) = round.proposal(0) {
            (self.estimate, self.consensus.centres) = (proposal.cost, proposal.values.clone());
        } else if round.is_infeasible() {
            self.estimate = f64::INFINITY;
        }
        Ok(())
    }

    fn problem(&self, phase: Phase, areas: &[usize]) -> Problem {
        Problem { phase, tasks: areas.iter().map(|&area| (area, Task::Relax)).collect(), spans: self.spans.clone() }
    }

    async fn advance_by(
        &mut self,
        worker: &Worker<'_>,
        problem: &Problem,
        goal: Goal,
        method: Method,
    ) -> Result<(), ClearError> {
        let outcome = approach(worker, &mut self.consensus, problem, goal, method).await?;
        self.consensus.relaxed_prices.clone_from(&self.consensus.prices);
        self.bound = self.bound.max(outcome.bound);
        if outcome.estimate > f64::NEG_INFINITY {
            self.estimate = outcome.estimate;
        }
        Ok(())
    }

    /// Goes on with the whole market's, by bids where they are made. Their prices swing, and would take a slow area's
    /// LP far from its basis.
    pub async fn refine(&mut self, worker: &Worker<'_>, phase: Phase, goal: Goal) -> Result<(), ClearError> {
        let problem = self.problem(phase, &worker.coupling.areas());
        let by_bids = problem.is_open_to_bids(worker.coupling) && !worker.coupling.has_slow_area();
        self.advance_by(worker, &problem, goal, if by_bids { Method::Bids } else { Method::Admm }).await?;
        if by_bids { Ok(()) } else { self.bound_by_prices(worker).await }
    }

    /// The bound at these prices without a penalty is usually above ADMM's own.
    pub async fn bound_by_prices(&mut self, worker: &Worker<'_>) -> Result<(), ClearError> {
        let request = |area| self.consensus.lagrangian(worker.coupling, &self.spans, area, Task::Relax);
        self.bound = self.bound.max(worker.round(worker.coupling.areas().into_iter().map(request)).await?.bound());
        Ok(())
    }

    pub fn is_infeasible(&self) -> bool {
        self.estimate == f64::INFINITY
    }
}
