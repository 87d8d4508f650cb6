//! The course of one day's search: shown as it happens, and kept for `iterations.csv`.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::civil::Date;
use parking_lot::{Mutex, MutexGuard};
use serde::{Deserialize, Serialize};
use tieline_common::clock::Instant;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Phase {
    Price,
    Choose,
    Commit,
    Settle,
    Repair,
    Fallback,
    Simulate,
    Improve,
    Prove,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Price => "price",
            Self::Choose => "choose",
            Self::Commit => "commit",
            Self::Settle => "settle",
            Self::Repair => "repair",
            Self::Fallback => "fallback",
            Self::Simulate => "simulate",
            Self::Improve => "improve",
            Self::Prove => "prove",
        }
    }
}

/// Costs and bounds are those of the whole horizon, look-ahead included.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iteration {
    pub day: Date,
    pub seconds: f64,
    pub phase: Phase,
    pub round: usize,
    /// The largest difference between the two ends of a link, in MW.
    pub mismatch_mw: Option<f64>,
    /// The largest difference between their marginal costs, per MWh.
    pub price_mismatch: Option<f64>,
    pub best_cost: Option<f64>,
    pub lower_bound: Option<f64>,
}

/// What one step of the method has taken and brought. A step's seconds include those of the steps that it calls, and
/// steps may run side by side.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct StepStatistics {
    pub name: &'static str,
    pub calls: u32,
    pub seconds: f64,
    /// How often it has lowered the best cost or raised the bound.
    pub wins: u32,
    /// By how much it has lowered the best cost or raised the bound, once there was one.
    pub gain: f64,
}

/// One call of a step, which ends when this is dropped.
pub struct Step<'a> {
    pub name: &'static str,
    progress: &'a Progress,
    began: Instant,
}

impl Drop for Step<'_> {
    fn drop(&mut self) {
        self.progress.state().step(self.name).seconds += self.began.elapsed().as_secs_f64();
    }
}

pub type Observer = Arc<dyn Fn(&Iteration) + Send + Sync>;

pub struct Progress {
    day: Date,
    began: Instant,
    observer: Observer,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    iterations: Vec<Iteration>,
    best_cost: Option<f64>,
    lower_bound: Option<f64>,
    has_tightened: bool,
    blamed: BTreeSet<String>,
    /// In the order of their first calls.
    steps: Vec<StepStatistics>,
}

impl State {
    fn credit(&mut self, name: &'static str, gain: f64) {
        let step = self.step(name);
        step.wins += 1;
        step.gain += gain;
    }

    fn step(&mut self, name: &'static str) -> &mut StepStatistics {
        let known = self.steps.iter().position(|step| step.name == name);
        let at = known.unwrap_or(self.steps.len());
        self.steps.extend(known.is_none().then(|| StepStatistics { name, ..StepStatistics::default() }));
        &mut self.steps[at]
    }
}

impl Progress {
    pub fn begin(day: Date, observer: Observer) -> Self {
        Self { day, began: Instant::now(), observer, state: Mutex::default() }
    }

    /// Counts its seconds from an earlier time.
    pub fn since(self, began: Instant) -> Self {
        Self { began, ..self }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn seconds(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    /// `residuals` are the mismatches of flow and of price, where the round has them.
    pub fn round(&self, phase: Phase, residuals: Option<(f64, f64)>) {
        let mut state = self.state();
        let iteration = Iteration {
            day: self.day,
            seconds: self.seconds(),
            phase,
            round: state.iterations.len() + 1,
            mismatch_mw: residuals.map(|(flow, _)| flow),
            price_mismatch: residuals.map(|(_, price)| price),
            best_cost: state.best_cost,
            lower_bound: state.lower_bound.map(|bound| bound.min(state.best_cost.unwrap_or(bound))),
        };
        state.iterations.push(iteration);
        (self.observer)(&iteration);
    }

    /// Notes a schedule that could be published.
    pub fn found(&self, phase: Phase, cost: f64) {
        let mut state = self.state();
        state.best_cost = Some(state.best_cost.map_or(cost, |best| best.min(cost)));
        drop(state);
        self.round(phase, None);
    }

    /// The same, to the credit of a step.
    pub fn found_by(&self, step: &'static str, phase: Phase, cost: f64) {
        let mut state = self.state();
        let gain = state.best_cost.map_or(0.0, |best| (best - cost).max(0.0));
        state.credit(step, gain);
        drop(state);
        self.found(phase, cost);
    }

    /// Notes a bound, to the credit of a step.
    pub fn proved_by(&self, step: &'static str, phase: Phase, bound: f64) {
        let mut state = self.state();
        let known = state.lower_bound.filter(|_| bound.is_finite());
        if known.is_none_or(|known| bound > known) {
            state.credit(step, known.map_or(0.0, |known| bound - known));
        }
        drop(state);
        self.proved(phase, bound);
    }

    pub fn step(&self, name: &'static str) -> Step<'_> {
        self.state().step(name).calls += 1;
        Step { name, progress: self, began: Instant::now() }
    }

    /// Of one call of a step; zero if there has been none.
    pub fn mean_seconds(&self, name: &str) -> f64 {
        let state = self.state();
        state
            .steps
            .iter()
            .find(|step| step.name == name)
            .map_or(0.0, |step| step.seconds / f64::from(step.calls.max(1)))
    }

    pub fn steps(&self) -> Vec<StepStatistics> {
        self.state().steps.clone()
    }

    /// Notes a bound on the whole problem.
    pub fn proved(&self, phase: Phase, bound: f64) {
        let mut state = self.state();
        if bound.is_finite() && state.lower_bound.is_none_or(|known| bound > known) {
            state.lower_bound = Some(bound);
            drop(state);
            self.round(phase, None);
        }
    }

    /// Notes that a schedule was refused, because the simulated nadir of these areas is over its limit.
    pub fn tightening<'a>(&self, areas: impl IntoIterator<Item = &'a String>) {
        areas.into_iter().for_each(|area| tracing::info!(area, "a simulated nadir is over its limit; tightening"));
        self.state().has_tightened = true;
    }

    pub fn has_tightened(&self) -> bool {
        self.state().has_tightened
    }

    /// Notes the areas whose limits are why there is no schedule.
    pub fn blame(&self, areas: impl IntoIterator<Item = String>) {
        self.state().blamed.extend(areas);
    }

    pub fn blamed(&self) -> BTreeSet<String> {
        self.state().blamed.clone()
    }

    /// Drops what an earlier attempt found, which was about another problem.
    pub fn forget(&self) {
        *self.state() = State::default();
    }

    pub fn iterations(&self) -> Vec<Iteration> {
        self.state().iterations.clone()
    }
}
