//! One open day: its model, its solvers and the schedule that was asked about last.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tieline_common::border::{Border, Day, TermName};
use tieline_common::calendar::Horizon;
use tieline_common::exchange::{LANES, Opening, Plan, SessionKey};
use tieline_common::market::Market;
use tieline_proto::Malformed;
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
    pub lanes: Vec<Worker>,
    /// Works on plans, so that they never wait behind a MILP in a lane.
    pub desk: Worker,
    schedule: Mutex<Option<Schedule>>,
    last_call: Mutex<Instant>,
}

impl From<OptimiserError> for Status {
    fn from(error: OptimiserError) -> Self {
        match error {
            OptimiserError::Solver(_) => Self::internal(error.to_string()),
            OptimiserError::UnknownCommitment(_) | OptimiserError::Undeliverable => {
                Self::failed_precondition(error.to_string())
            }
        }
    }
}

impl Session {
    pub fn open(agent: &Shared, key: &SessionKey, opening: Opening) -> Result<Self, Status> {
        let area = agent.read_area()?;
        let market = agent.settings.market.with(opening.overrides);
        let horizon =
            Horizon::new(&market, key.day, opening.look_ahead_periods).map_err(|error| Malformed(error.to_string()))?;
        let covered = area.profiles.require_cover(&horizon);
        covered.map_err(|fault| agent.withheld("the day is outside the area's profiles", &fault.into()))?;
        let start =
            if opening.continued { continued_state(agent, key, &area, &horizon)? } else { area.initial.clone() };
        let border = border(&market, &horizon, &area, &opening)?;
        let formulation = Formulation::new(Day { market, horizon, border }, vec![(Arc::new(area), start)]);
        let cores = &agent.settings.cores;
        Ok(Self {
            opening,
            optimiser: Arc::new(Optimiser::new(formulation)),
            lanes: (0..LANES).map(|_| Worker::start(cores.searching.clone())).collect::<Result<_, _>>()?,
            desk: Worker::start(cores.planning.clone())?,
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

    pub fn require_one_per_term(&self, field: &str, found: usize) -> Result<(), Malformed> {
        Malformed::unless_length(field, found, self.optimiser.terms())
    }

    pub fn schedule(&self, plan: &Plan) -> Result<Schedule, Status> {
        self.require_one_per_term("the plan", plan.values.len())?;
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
    let previous = key.day.yesterday().ok().map(|day| lock(&agent.store).day_folder(&key.run, day));
    let folder = previous
        .filter(|folder| folder.exists())
        .unwrap_or_else(|| area_folder(&agent.settings.earlier_results, &area.name));
    let state = State::stored_in(&folder, area, horizon.start(0));
    state.map_err(|faults| agent.withheld("no stored results end where this day starts", &faults))
}

/// The area's terms, in the order in which the coordinator lists them.
fn border(market: &Market, horizon: &Horizon, area: &Area, opening: &Opening) -> Result<Border, Malformed> {
    let disclosure =
        |(index, name)| if index == area.index { area.disclosure() } else { opening.neighbours.get(name).copied() };
    let border = Border::new(market, horizon, market.areas.iter().enumerate().map(disclosure).collect());
    let describe =
        |name: TermName| format!("{} of {} from period {}", name.kind, name.subjects.join(" and "), name.periods.start);
    border
        .as_listed(market, area.index, &opening.terms)
        .map_err(|name| Malformed(format!("the two sides differ on the term {}", describe(name))))
}
