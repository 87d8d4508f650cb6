//! One open day: its model, its solvers and the schedule that was asked about last.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tieline_common::border::{Border, Day};
use tieline_common::exchange::{LANES, Opening, Plan, SessionKey};
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Market, fingerprint};
use tieline_common::output::WriteError;
use tieline_proto::{Malformed, check_values};
use tonic::Status;

use super::Shared;
use super::worker::Worker;
use crate::data::{Area, State};
use crate::model::Formulation;
use crate::optimiser::{Optimiser, OptimiserError, lock};
use crate::results::{Schedule, area_folder};

pub(super) struct Session {
    pub opening: Opening,
    pub optimiser: Arc<Optimiser>,
    pub lanes: [Worker; LANES],
    /// Works on plans, so that they never wait behind a MILP in a lane.
    pub desk: Worker,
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
    pub fn open(agent: &Shared, key: &SessionKey, opening: Opening) -> Result<Self, Status> {
        let market = agent.read_market()?;
        if opening.fingerprint.as_ref().is_some_and(|theirs| *theirs != fingerprint(&market.facts())) {
            return Err(Status::failed_precondition(
                "the agent's market has another fingerprint; Describe names the difference",
            ));
        }
        let (area, market) = (agent.read_area(&market)?, market.with(opening.overrides));
        area.warnings.iter().for_each(|warning| tracing::info!(target: "serving", "{warning}"));
        let horizon =
            Horizon::new(&market, key.day, opening.look_ahead_periods).map_err(|error| Malformed(error.to_string()))?;
        let covered = area.profiles.require_cover(&horizon);
        covered.map_err(|fault| agent.withheld("the day is outside the area's profiles", &fault))?;
        let start =
            if opening.continued { continued_state(agent, key, &area, &horizon)? } else { area.initial.clone() };
        let border = border(&market, &horizon, &area, &opening)?;
        let formulation = Formulation::new(Day { market, horizon, border }, vec![(Arc::new(area), start)]);
        let optimiser = Optimiser::new(formulation, agent.settings.cores.clone());
        let notes = lock(&agent.store).notes(key);
        if !optimiser.keep_notes_at(&notes).map_err(|source| agent.unstored(WriteError { path: notes, source }))? {
            return Err(Status::aborted("the area's data for the day has changed since the session was first opened"));
        }
        let cores = &agent.settings.cores;
        Ok(Self {
            opening,
            optimiser: Arc::new(optimiser),
            lanes: [Worker::start(&[&cores.searching])?, Worker::start(&[&cores.second_lane, &cores.searching])?],
            desk: Worker::start(&[&cores.planning])?,
            schedule: Mutex::default(),
            last_call: Mutex::new(Instant::now()),
        })
    }

    pub fn day(&self) -> &Day {
        self.optimiser.formulation().day()
    }

    pub fn touch(&self) {
        *lock(&self.last_call) = Instant::now();
    }

    pub fn idle_for(&self) -> Duration {
        lock(&self.last_call).elapsed()
    }

    pub fn schedule(&self, plan: &Plan) -> Result<Schedule, Status> {
        check_values(self.day(), "the plan", plan.values.iter().copied())?;
        let mut kept = lock(&self.schedule);
        let schedule = match kept.take().filter(|schedule| schedule.plan() == plan) {
            Some(schedule) => schedule,
            None => Schedule::of(&self.optimiser, plan)?.swap_remove(0),
        };
        Ok(kept.insert(schedule).clone())
    }
}

/// The end of this run's previous day, or else of the earlier results.
fn continued_state(agent: &Shared, key: &SessionKey, area: &Area, horizon: &Horizon) -> Result<State, Status> {
    let previous = {
        let store = lock(&agent.store);
        store
            .published_days(&key.run)
            .into_iter()
            .rfind(|&day| day < key.day)
            .map(|day| store.day_folder(&key.run, day))
    };
    let folder = previous.unwrap_or_else(|| area_folder(&agent.settings.earlier_results, &area.name));
    let state = State::stored_in(&folder, area, horizon.start(0));
    state.map_err(|faults| agent.withheld("no stored results end where this day starts", &faults))
}

/// The area's terms, in the order in which the coordinator lists them.
fn border(market: &Market, horizon: &Horizon, area: &Area, opening: &Opening) -> Result<Border, Malformed> {
    let disclosure =
        |(index, name)| if index == area.index { area.disclosure() } else { opening.neighbours.get(name).copied() };
    let other = |name: &String| {
        let other = market.area(name).filter(|&other| other != area.index);
        other.ok_or_else(|| Malformed(format!("decoupled: {name:?} is no other area of the market")))
    };
    let decoupled = opening.decoupled.iter().map(other).collect::<Result<Vec<_>, _>>()?;
    Border::without(market, horizon, market.areas.iter().enumerate().map(disclosure).collect(), &decoupled)
        .as_listed(market, area.index, &opening.terms)
        .map_err(|name| Malformed(format!("the two sides differ on the term {name}")))
}
