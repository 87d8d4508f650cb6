//! A cleared day, as either method leaves it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tieline_common::Stop;
use tieline_common::border::{Day, Responses};
use tieline_common::dynamics::response::Exposure;
use tieline_common::exchange::{Assessment, Offer, Plan};
use tieline_common::market::{Headroom, Market, RampDown};
use tieline_common::revision::TerminalPrices;
use tieline_common::surroundings::Surroundings;

use crate::{Iteration, StepStatistics};

/// What rounding in the solver may leave of a closed gap.
const CLOSED: f64 = 1e-8;
/// How far the solver's tolerances may put a nadir over its limit.
const NADIR_TOLERANCE_HZ: f64 = 1e-5;

/// Why a search stopped, from the best reason to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The gap that was asked for is proven.
    Converged,
    /// Neither the schedule nor the bound could be improved any further.
    Stalled,
    WorkLimit,
    TimeLimit,
    Interrupted,
    /// The schedule is for some of the areas only, however its search ended.
    Decoupled,
}

impl Status {
    /// The reason to stop now, if the clock or the user gives one.
    pub fn of_stop(stop: &Stop) -> Option<Self> {
        if stop.is_cancelled() { Some(Self::Interrupted) } else { stop.is_due().then_some(Self::TimeLimit) }
    }
}

tieline_common::spelled_as_in_files!(Status);

/// Why a search has ended with the fallback, if it has. Idle borders that are proven to be good enough are no fallback.
pub fn why_only_fallback(day: &Day, is_fallback: bool, status: Status) -> Option<String> {
    let could_trade = day.border.terms.iter().any(|term| term.is_flow() && !term.span.is_point());
    let cause = match status {
        Status::Converged | Status::Decoupled => return None,
        Status::TimeLimit => "time ran out before a coupled schedule was found; raise --time-limit",
        Status::Interrupted => "the run was interrupted before a coupled schedule was found",
        Status::WorkLimit => "the work limit was reached before a cheaper coupled schedule was found",
        Status::Stalled => "no coupled schedule was found that is cheaper and within the limits",
    };
    (is_fallback && could_trade).then(|| cause.into())
}

/// An agreed schedule that every area has assessed and simulated.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checked {
    pub assessments: Vec<Assessment>,
    pub surroundings: Surroundings,
    /// By area and period, the deepest simulated dip; empty for an area without limits.
    pub nadirs_hz: Vec<Vec<f64>>,
}

impl Checked {
    /// Whether a simulated nadir over its limit rules a schedule out.
    pub fn is_guaranteed(day: &Day) -> bool {
        day.market.limits_frequency() && day.market.converter_headroom == Headroom::Peak
    }

    /// The cost of the delivery day.
    pub fn cost(&self) -> f64 {
        self.assessments.iter().map(|area| area.costs.total()).sum()
    }

    pub fn look_ahead_cost(&self) -> f64 {
        self.assessments.iter().map(|area| area.look_ahead_cost).sum()
    }

    /// What the search minimises.
    pub fn objective(&self) -> f64 {
        self.cost() + self.look_ahead_cost()
    }

    /// The bound on the objective that proves `gap`.
    pub fn sufficient_bound(&self, gap: f64) -> f64 {
        self.objective() - gap.max(CLOSED) * self.cost().abs().max(1.0)
    }

    /// The status if this is published after a search that stopped for `reason`. Only the gap can say `converged`.
    pub fn status(&self, reason: Status, bound: f64, gap: f64) -> Status {
        if bound >= self.sufficient_bound(gap) { Status::Converged } else { reason.max(Status::Stalled) }
    }

    /// The periods in which the area's simulated nadir is over its limit.
    pub fn exposed(&self, area: usize) -> Vec<usize> {
        let limit_hz = self.assessments[area]
            .response
            .as_ref()
            .map_or(f64::INFINITY, |response| response.frequency.nadir_limit_hz);
        (0..self.nadirs_hz[area].len()).filter(|&t| self.nadirs_hz[area][t] > limit_hz + NADIR_TOLERANCE_HZ).collect()
    }

    /// The areas that keep this schedule from being published. A dip that a monitor sees as well is the monitor's to mend.
    pub fn insecure(&self, day: &Day) -> Vec<usize> {
        let is_whole_market = self.assessments.len() == day.market.areas.len();
        let is_at_fault = |&area: &usize| {
            let monitor = if is_whole_market && day.market.is_full() { day.market.monitor(area) } else { area };
            let is_own = |&t: &usize| monitor == area || self.nadirs_hz[area][t] > self.nadirs_hz[monitor][t];
            self.exposed(area).iter().any(is_own)
        };
        (0..self.assessments.len()).filter(|_| Self::is_guaranteed(day)).filter(is_at_fault).collect()
    }
}

/// What the exchange with the agents took.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Traffic {
    pub rounds: u64,
    /// The encoded size of all requests and responses.
    pub bytes: u64,
    /// The sum over rounds of the slowest agent's solving time.
    pub slowest_agent_seconds: f64,
}

/// A name for a schedule that depends on all its plans and on the offers under which they are priced.
pub fn schedule_id<'a>(parts: impl IntoIterator<Item = (&'a Plan, &'a [Offer])>) -> String {
    let numbers = parts.into_iter().flat_map(|(plan, offers)| {
        let figures = plan.values.iter().chain(offers.iter().map(|offer| &offer.price));
        figures.map(|figure| figure.to_bits()).chain([plan.commitment.0])
    });
    tieline_common::digest::sha256(&numbers.flat_map(u64::to_le_bytes).collect::<Vec<_>>())[..16].to_owned()
}

/// Where a schedule stands among those of its day.
#[derive(Debug, Clone)]
pub struct Origin {
    pub run: String,
    /// `None` if the first release has cleared it.
    pub revision: Option<u32>,
    /// The schedule that was in force before.
    pub replaces: Option<String>,
}

/// How a day follows on from the one before.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Midnight {
    pub ramp_down: RampDown,
    /// In a journal of version 0.1, the links to decoupled areas that an agent could not ramp down.
    pub stopped_links: Vec<String>,
    pub warnings: Vec<String>,
    /// What the lost members are counted on for, where that is not the market file's figures.
    #[serde(default, skip_serializing_if = "Responses::is_empty")]
    pub responses: Responses,
}

#[derive(Debug, Clone)]
pub struct DayOutcome {
    /// Its market holds only the areas that took part.
    pub day: Day,
    pub whole_market: Market,
    /// The schedule's id, which every party's files carry.
    pub id: String,
    /// Whether it is known to start from stored results.
    pub is_continued: bool,
    /// `None` where one user holds the whole case.
    pub origin: Option<Origin>,
    /// The areas that took no part, with the reason.
    pub decoupled: BTreeMap<String, String>,
    /// The areas that have prepared the schedule but not confirmed its publication, with the reason.
    pub undelivered: BTreeMap<String, String>,
    pub status: Status,
    pub schedule: Checked,
    /// If the schedule is only the fallback, why.
    pub fallback: Option<String>,
    pub midnight: Midnight,
    /// By area.
    pub prices: BTreeMap<String, TerminalPrices>,
    /// By area, where it has assessed the loss of a pole that the clearing did not cover.
    pub exposures: BTreeMap<String, Exposure>,
    /// Whether the prices are proven to be the duals of the schedule.
    pub has_exact_prices: bool,
    /// On the objective; minus infinity if there is none.
    pub bound: f64,
    pub wall_seconds: f64,
    pub iterations: Vec<Iteration>,
    /// Empty for a day that an earlier run has cleared.
    pub steps: Vec<StepStatistics>,
    pub traffic: Traffic,
}
