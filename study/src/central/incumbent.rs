//! The best schedule and the best bound, which the central solve's threads share.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tieline_area_agent::optimiser::{Optimiser, OptimiserError, WarmStarts};
use tieline_area_agent::results::Schedule;
use tieline_common::border::Day;
use tieline_common::exchange::{CommitmentId, Offer, Plan, Task};
use tieline_common::surroundings::Surroundings;
use tieline_common::{Span, Stop};
use tieline_results::{Checked, Phase, Progress};

/// Checking the last commitment, and its prices and files, take about this many times as long as a check alone.
const FINISHING: f64 = 2.0;

/// A step of the search: its name in the statistics, and its phase.
pub(super) type Step = (&'static str, Phase);

/// A commitment that has been dispatched and simulated.
#[derive(Clone)]
pub(super) struct Incumbent {
    pub plan: Plan,
    pub schedules: Vec<Schedule>,
    pub checked: Checked,
}

impl AsRef<Checked> for Incumbent {
    fn as_ref(&self) -> &Checked {
        &self.checked
    }
}

pub(super) struct Shared<'a> {
    pub optimiser: Arc<Optimiser>,
    pub progress: &'a Progress,
    pub gap: f64,
    /// It is cancelled once the gap is proven, or nothing more can be.
    stop: Stop,
    state: Mutex<State>,
}

struct State {
    best: Option<Incumbent>,
    bound: f64,
    /// How long it has taken to dispatch and simulate the last commitment.
    checking_s: f64,
}

impl<'a> Shared<'a> {
    pub fn new(optimiser: Arc<Optimiser>, progress: &'a Progress, gap: f64, stop: Stop) -> Self {
        Self {
            optimiser,
            progress,
            gap,
            stop,
            state: Mutex::new(State { best: None, bound: f64::NEG_INFINITY, checking_s: 0.0 }),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn day(&self) -> &Day {
        self.optimiser.formulation().day()
    }

    pub fn best(&self) -> Option<Incumbent> {
        self.state().best.clone()
    }

    pub fn plan(&self) -> Option<Plan> {
        self.state().best.as_ref().map(|best| best.plan.clone())
    }

    pub fn objective(&self) -> f64 {
        self.state().best.as_ref().map_or(f64::INFINITY, |best| best.checked.objective())
    }

    pub fn bound(&self) -> f64 {
        self.state().bound
    }

    /// The bound that would prove the gap.
    pub fn enough(&self) -> f64 {
        self.state().best.as_ref().map_or(f64::INFINITY, |best| best.checked.sufficient_bound(self.gap))
    }

    /// When a search must end, so that what it has found can still be checked and priced.
    pub fn stop(&self) -> Stop {
        self.stop.within(self.stop.seconds_left() - FINISHING * self.state().checking_s)
    }

    pub fn has_work_left(&self) -> bool {
        !self.stop().is_due()
    }

    pub fn end(&self) {
        self.stop.cancel();
    }

    fn end_if_proven(&self) {
        if self.bound() >= self.enough() {
            self.end();
        }
    }

    pub fn raise_bound(&self, (step, phase): Step, bound: f64) {
        let mut state = self.state();
        state.bound = state.bound.max(bound);
        drop(state);
        self.progress.proved_by(step, phase, bound);
        self.end_if_proven();
    }

    /// Keeps a secure candidate if it is the cheapest.
    pub fn offer(&self, (step, phase): Step, candidate: Incumbent) {
        let (mut state, objective) = (self.state(), candidate.checked.objective());
        if state.best.as_ref().is_none_or(|best| objective < best.checked.objective()) {
            state.best = Some(candidate);
            drop(state);
            self.progress.found_by(step, phase, objective);
            self.end_if_proven();
        }
    }

    /// Every term free, but for the binaries of `plan`.
    pub fn offers(&self, plan: Option<&Plan>) -> Vec<Offer> {
        let border = &self.day().border;
        within(&plan.map_or_else(|| border.spans(), |plan| border.with_binaries_of(&plan.values)))
    }

    /// Dispatches and simulates a commitment, if it is cheaper than the best.
    pub fn simulate(
        &self,
        starts: &mut WarmStarts,
        commitment: CommitmentId,
    ) -> Result<Option<Incumbent>, OptimiserError> {
        if self.plan().is_some_and(|best| best.commitment == commitment) {
            return Ok(None);
        }
        let (day, task) = (self.day(), Task::Dispatch(commitment));
        let (_step, began) = (self.progress.step("dispatch and simulate"), self.progress.seconds());
        let answer = self.optimiser.solve(starts, &task, &self.offers(None), &Stop::default(), &mut |_| {})?;
        let Some(proposal) = answer.proposal.filter(|proposal| proposal.cost < self.objective()) else {
            return Ok(None);
        };
        let plan = Plan { commitment, values: proposal.values };
        let schedules = Schedule::of(&self.optimiser, &plan)?;
        let assessments: Vec<_> = schedules.iter().map(Schedule::assess).collect();
        let surroundings =
            Surroundings::new(day, assessments.iter().map(|area| area.response.clone()).collect(), &plan.values);
        let nadirs_hz = schedules.iter().map(|schedule| schedule.nadirs_hz(&surroundings)).collect();
        self.state().checking_s = self.progress.seconds() - began;
        Ok(Some(Incumbent { plan, schedules, checked: Checked { assessments, surroundings, nadirs_hz } }))
    }

    /// Offers a commitment if it is secure as it stands. The model does not change.
    pub fn offer_if_secure(
        &self,
        starts: &mut WarmStarts,
        step: Step,
        commitment: CommitmentId,
    ) -> Result<(), OptimiserError> {
        let candidate = self.simulate(starts, commitment)?.filter(|one| one.checked.insecure(self.day()).is_empty());
        candidate.into_iter().for_each(|secure| self.offer(step, secure));
        Ok(())
    }
}

pub(super) fn within(spans: &[Span]) -> Vec<Offer> {
    spans.iter().copied().map(Offer::within).collect()
}
