//! The best schedule and the best bound. Every step of the search posts to the hub, which alone says when it is over.

use std::sync::OnceLock;

use parking_lot::Mutex;
use tieline_common::Stop;
use tieline_common::exchange::Effort;
use tieline_results::{ClearError, Phase, Settings, Status};

use super::consensus::Consensus;
use super::coupling::Coupling;
use super::explain::explain;
use super::primal::dispatch::Agreement;
use super::primal::security::{Incumbent, secure};
use super::round::Worker;

/// What a search can be resumed from, within the same sessions.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Checkpoint {
    /// The terms that its values are in the order of.
    layout: u64,
    agreement: Agreement,
    bound: Option<f64>,
}

pub(super) type Note<'a> = &'a (dyn Fn(Checkpoint) -> Result<(), ClearError> + Sync);

pub(super) struct Hub<'a> {
    pub coupling: &'a Coupling<'a>,
    pub settings: &'a Settings,
    /// The user may cancel this one.
    interruption: &'a Stop,
    note: Note<'a>,
    /// About the market's cost, once the relaxation has shown it.
    total: OnceLock<f64>,
    state: Mutex<State>,
}

struct State {
    best: Option<Incumbent>,
    bound: f64,
    /// It is cancelled once the gap is proven.
    stop: Stop,
    /// The cost and the bound that were noted last.
    noted: Option<(f64, f64)>,
    /// Whether the ladder had the time to find a schedule, and could not.
    has_failed: bool,
}

impl<'a> Hub<'a> {
    pub fn new(
        coupling: &'a Coupling<'a>,
        settings: &'a Settings,
        stop: &'a Stop,
        first: Option<Incumbent>,
        note: Note<'a>,
    ) -> Self {
        let state = State { best: first, bound: f64::NEG_INFINITY, stop: stop.child(), noted: None, has_failed: false };
        Self { coupling, settings, interruption: stop, note, total: OnceLock::new(), state: Mutex::new(state) }
    }

    pub fn worker(&self, index: usize) -> Worker<'a> {
        Worker { coupling: self.coupling, index, stop: self.state.lock().stop.clone() }
    }

    pub fn best(&self) -> Option<Agreement> {
        self.state.lock().best.as_ref().map(|best| best.agreement.clone())
    }

    /// Infinite without a schedule.
    pub fn cost(&self) -> f64 {
        self.state.lock().best.as_ref().map_or(f64::INFINITY, |best| best.agreement.cost())
    }

    /// The bound that would prove the gap.
    pub fn enough(&self) -> f64 {
        self.state.lock().best.as_ref().map_or(f64::INFINITY, |best| best.checked.sufficient_bound(self.settings.gap))
    }

    pub fn bound(&self) -> f64 {
        self.state.lock().bound
    }

    /// A gain above this is reason to try the quick moves again. A wide gap does not make the search careless, since
    /// schedules matter too.
    pub fn notable(&self) -> f64 {
        (0.4 * self.settings.gap.min(2e-3) * self.total.get().unwrap_or(&0.0)).max(1e-6)
    }

    /// For one area's search for a commitment.
    pub fn effort(&self, seed: u32) -> Effort {
        Effort { tolerance: 0.5 * self.notable() / self.coupling.subproblems.len() as f64, seed, ..Effort::default() }
    }

    /// Takes the scale of the costs from the relaxation, and gives the fallback its prices.
    pub fn take_in_relaxation(&self, estimate: f64, relaxed: &Consensus) {
        self.total.get_or_init(|| if estimate.is_finite() { estimate.abs() } else { 0.0 });
        if let Some(best) = &mut self.state.lock().best {
            let centres = std::mem::take(&mut best.agreement.consensus.centres);
            best.agreement.consensus = relaxed.clone();
            best.agreement.consensus.centres = centres;
        }
    }

    /// Ends the ladder, and keeps these seconds of the search's time for what comes after it.
    pub fn leave(&self, seconds: f64) {
        let mut state = self.state.lock();
        let left = state.stop.seconds_left();
        state.has_failed = state.best.is_none() && !state.stop.is_due();
        state.stop = state.stop.within(left - seconds.min(0.8 * left));
    }

    /// Makes the agreement that a `step` has found the best one, if it is still the cheapest once it is secure.
    pub async fn offer(
        &self,
        worker: &Worker<'_>,
        step: &'static str,
        found: Option<Agreement>,
    ) -> Result<bool, ClearError> {
        let Some(found) = found.filter(|found| found.cost() < self.cost()) else { return Ok(false) };
        let secured = secure(worker, found, self.effort(0), self.notable()).await?;
        Ok(secured.is_some_and(|secured| self.post(step, secured)))
    }

    /// The same for one that is secure already.
    pub fn post(&self, step: &'static str, found: Incumbent) -> bool {
        let is_cheaper = found.agreement.cost() < self.cost();
        if is_cheaper {
            self.coupling.progress.found_by(step, Phase::Simulate, found.checked.objective());
            self.state.lock().best = Some(found);
        }
        is_cheaper
    }

    pub fn raise_bound(&self, step: &'static str, phase: Phase, bound: f64) {
        if bound > self.bound() {
            self.state.lock().bound = bound;
            self.coupling.progress.proved_by(step, phase, bound);
        }
    }

    fn is_proven(&self) -> bool {
        self.cost().is_finite() && self.bound() >= self.enough()
    }

    /// Cuts short the steps that are still running.
    pub fn end_if_proven(&self) {
        if self.is_proven() {
            self.state.lock().stop.cancel();
        }
    }

    pub fn reason_to_stop(&self) -> Option<Status> {
        if self.is_proven() { Some(Status::Converged) } else { Status::of_stop(&self.state.lock().stop) }
    }

    fn layout(&self) -> u64 {
        let market = &self.coupling.day.market;
        let names = self.coupling.terms().iter().map(|term| term.name(market).to_string());
        tieline_common::digest::number(names.chain(market.areas.clone()).collect::<Vec<_>>().join("\n").as_bytes())
    }

    pub fn note_advance(&self) -> Result<(), ClearError> {
        let reached = (self.cost(), self.bound());
        let is_new = self.state.lock().noted.replace(reached) != Some(reached);
        let Some(agreement) = self.best().filter(|_| is_new) else { return Ok(()) };
        (self.note)(Checkpoint {
            layout: self.layout(),
            agreement,
            bound: Some(reached.1).filter(|bound| bound.is_finite()),
        })
    }

    /// Takes up an earlier search, and returns whether it could. The agents know a commitment only while their data is what the
    /// bound was proven on.
    pub async fn resume(&self, checkpoint: Option<Checkpoint>) -> Result<bool, ClearError> {
        let Some(checkpoint) = checkpoint.filter(|one| one.layout == self.layout()) else { return Ok(false) };
        let is_resumed = self.offer(&self.worker(0), "resume", Some(checkpoint.agreement)).await?;
        if is_resumed {
            tracing::info!(cost = self.cost().round(), "took up the best schedule so far");
            self.raise_bound("resume", Phase::Prove, checkpoint.bound.unwrap_or(f64::NEG_INFINITY));
        }
        Ok(is_resumed)
    }

    /// The best schedule and the bound, or why there is no schedule.
    pub async fn conclude(self, reason: Status) -> Result<(Incumbent, f64), ClearError> {
        let State { best, bound, has_failed, .. } = self.state.into_inner();
        match (best, reason) {
            (Some(best), _) if bound > best.checked.objective() + 1e-4 * best.checked.objective().abs().max(1e3) => {
                tracing::warn!("the agents' bounds sum to more than a schedule costs, so no bound is stated");
                Ok((best, f64::NEG_INFINITY))
            }
            (Some(best), _) => Ok((best, bound)),
            (None, Status::Stalled) => Err(explain(self.coupling, reason).await?),
            (None, Status::TimeLimit) if has_failed => Err(explain(self.coupling, reason).await?),
            (None, _) => Err(ClearError::stopped_early(self.coupling.day, self.interruption.is_cancelled())),
        }
    }
}
