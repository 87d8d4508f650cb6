//! One open day: its model, its solvers and the schedule that was asked about last.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tieline_common::border::{Border, Day};
use tieline_common::clock::Instant;
use tieline_common::exchange::{Opening, Plan, SessionKey, Task};
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Link, Market, RampDown, fingerprint};
use tieline_common::output::{Files, WriteError};
use tieline_common::search::Tuning;
use tieline_common::surroundings::Surroundings;
use tieline_proto::{Malformed, check_values, read_surroundings, v1};
use tonic::Status;

use super::Shared;
use super::inputs::Inputs;
use super::worker::Workers;
use crate::data::Area;
use crate::model::Formulation;
use crate::optimiser::{Optimiser, OptimiserError};
use crate::results::Schedule;

pub(super) struct Session {
    pub opening: Opening,
    /// The digest of its inputs, and their files.
    pub digest: String,
    pub case: Files,
    pub is_continued: bool,
    pub workers: Workers,
    day_in_hours: Option<Day>,
    schedule: Mutex<Option<Schedule>>,
    last_call: Mutex<Instant>,
}

impl From<OptimiserError> for Status {
    fn from(error: OptimiserError) -> Self {
        match error {
            OptimiserError::Solver(_) => Self::internal(error.to_string()),
            OptimiserError::UnknownCommitment(_) => Self::aborted(error.to_string()),
            OptimiserError::Undeliverable => Self::failed_precondition(error.to_string()),
        }
    }
}

impl Session {
    pub fn open(agent: &Shared, key: &SessionKey, opening: Opening, inputs: Inputs) -> Result<Self, Status> {
        let Inputs { market, area, horizon, mut start, is_continued, undertakings, files, digest } = inputs;
        if opening.fingerprint.as_ref().is_some_and(|theirs| *theirs != fingerprint(&market.facts())) {
            return Err(Status::failed_precondition(
                "the agent's market has another fingerprint; Describe names the difference",
            ));
        }
        area.warnings.iter().for_each(|warning| tracing::info!(target: "serving", "{warning}"));
        let decoupled = decoupled(&market, &area, &opening)?;
        let market = market.with(opening.overrides).counting_on(&opening.responses).monitored(&decoupled);
        let mut border = border(&market, &horizon, &area, &opening, &decoupled)?;
        let given =
            own_links(&market, area.index).filter_map(|(_, link)| opening.midnight_mw.get_key_value(&link.name));
        start.flows_mw.extend(given.map(|(link, &flow_mw)| (link.clone(), flow_mw)));
        border.ramp_down = RampDown::new(&market, &horizon, &start.flows_mw);
        border.ramp_down.keep_to(&market, &undertakings.ties);
        border.loops = undertakings.ties;
        let formulation = Formulation::new(Day { market, horizon, border }, vec![(Arc::new(area), start)]);
        let optimiser =
            Optimiser::new(formulation, Tuning::without(&opening.switched_off), agent.settings.cores.clone());
        let notes = agent.store.notes(key);
        if !optimiser.keep_notes_at(&notes).map_err(|source| agent.unstored(WriteError { path: notes, source }))? {
            return Err(data_has_changed());
        }
        Ok(Self {
            opening,
            digest,
            is_continued,
            case: if agent.settings.keeps_inputs { files } else { Files::default() },
            day_in_hours: optimiser.formulation().day().in_hours(),
            workers: Workers::start(optimiser, &agent.settings.cores)?,
            schedule: Mutex::default(),
            last_call: Mutex::new(Instant::now()),
        })
    }

    pub fn day(&self) -> &Day {
        self.workers.optimiser.formulation().day()
    }

    /// The day whose terms a task's offers are for.
    pub fn day_of(&self, task: &Task) -> Result<&Day, Malformed> {
        match task {
            Task::RelaxInHours => {
                self.day_in_hours.as_ref().ok_or_else(|| Malformed("this day has no hourly form".into()))
            }
            _ => Ok(self.day()),
        }
    }

    /// What the coordinator has sent, with the area's links to decoupled areas.
    pub fn surroundings(&self, wire: Option<v1::Surroundings>) -> Result<Surroundings, Malformed> {
        let Day { market, horizon, border } = self.day();
        let mut surroundings = read_surroundings(market, horizon.delivered(), wire)?;
        for (at, link) in self.one_ended_links() {
            surroundings.links[at] = (0..horizon.delivered()).map(|t| border.ramp_down.state(link, t)).collect();
        }
        Ok(surroundings)
    }

    /// The area's links whose other ends take no part.
    pub fn one_ended_links(&self) -> impl Iterator<Item = (usize, &Link)> {
        let (day, area) = (self.day(), self.workers.optimiser.formulation().areas[0].area.index);
        own_links(&day.market, area).filter(move |&(link, _)| day.fixed_flow_mw(link, 0).is_some())
    }

    pub fn touch(&self) {
        *self.last_call.lock() = Instant::now();
    }

    pub fn idle_for(&self) -> Duration {
        self.last_call.lock().elapsed()
    }

    pub fn schedule(&self, plan: &Plan) -> Result<Schedule, Status> {
        check_values(self.day(), "the plan", plan.values.iter().copied())?;
        let mut kept = self.schedule.lock();
        let schedule = match kept.take().filter(|schedule| schedule.plan() == plan) {
            Some(schedule) => schedule,
            None => Schedule::of(&self.workers.optimiser, plan)?.swap_remove(0),
        };
        Ok(kept.insert(schedule).clone())
    }
}

pub(super) fn data_has_changed() -> Status {
    Status::aborted("the area's data for the day has changed since the session was first opened")
}

/// Those that land in the area, and those that it holds as a monitor.
fn own_links(market: &Market, area: usize) -> impl Iterator<Item = (usize, &Link)> {
    let is_own = move |link: &Link| link.lands_in.contains(&area) || link.across_from(area).is_some();
    market.links.iter().enumerate().filter(move |(_, link)| is_own(link))
}

fn decoupled(market: &Market, area: &Area, opening: &Opening) -> Result<Vec<usize>, Malformed> {
    let other = |name: &String| {
        let other = market.area(name).filter(|&other| other != area.index);
        other.ok_or_else(|| Malformed(format!("decoupled: {name:?} is no other area of the market")))
    };
    opening.decoupled.iter().map(other).collect()
}

/// The area's terms, in the order in which the coordinator lists them.
fn border(
    market: &Market,
    horizon: &Horizon,
    area: &Area,
    opening: &Opening,
    decoupled: &[usize],
) -> Result<Border, Malformed> {
    let disclosure =
        |(index, name)| if index == area.index { area.disclosure() } else { opening.neighbours.get(name).copied() };
    Border::without(market, horizon, market.areas.iter().enumerate().map(disclosure).collect(), decoupled)
        .as_listed(market, area.index, &opening.terms)
        .map_err(|name| Malformed(format!("the two sides differ on the term {name}")))
}
