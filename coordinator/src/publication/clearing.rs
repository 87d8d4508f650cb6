//! A run from the coordinator's side: attempt each day until it is decided, then publish it.

use std::collections::BTreeMap;

use futures::future::join_all;
use tieline_common::Stop;
use tieline_common::border::{Border, Day};
use tieline_common::exchange::{Description, SessionKey};
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tracing::Instrument;

use super::attempt::order_of;
use super::journal::{DayEntry, Decision, Journal, RunEntry};
use crate::agents::connection::Connection;
use crate::algorithm::Deadlines;
use crate::{ClearError, DayOutcome, Decouple, Observer, Progress, Settings, Status};

/// How often a day starts again because an agent cannot go on with its attempt.
const MOST_RESTARTS: usize = 4;
/// The share of the time limit that a further attempt gets at least.
const LEAST_SHARE: f64 = 0.25;

pub struct Coordinator {
    /// With the run's overrides.
    pub(crate) market: Market,
    pub(crate) settings: Settings,
    pub(crate) decouple: Decouple,
    pub(crate) run: String,
    pub(crate) entry: RunEntry,
    pub(crate) journal: Journal,
    pub(crate) connections: BTreeMap<String, Connection>,
    pub(crate) descriptions: BTreeMap<String, Description>,
    /// The areas that are out, with the reason. One that has missed a day has no state for the next, so it stays out.
    pub(crate) absent: BTreeMap<String, String>,
    /// Whether a decision has yet to reach an agent.
    pub(crate) owes: bool,
    pub(crate) span: tracing::Span,
}

impl Coordinator {
    /// The run's id.
    pub fn run(&self) -> &str {
        &self.run
    }

    /// The horizons of the run's days.
    pub fn horizons(&self) -> Result<Vec<Horizon>, ClearError> {
        let horizon = |&(day, look_ahead): &(_, usize)| Horizon::new(&self.market, day, look_ahead);
        self.entry
            .days
            .iter()
            .map(horizon)
            .collect::<Result<_, _>>()
            .map_err(|error| ClearError::Usage(error.to_string()))
    }

    /// Clears one day unless it is decided already, and has every agent publish its part.
    pub async fn clear(&mut self, horizon: Horizon, stop: &Stop, observer: Observer) -> Result<DayOutcome, ClearError> {
        let span = self.span.clone();
        let cleared = async {
            let mut entry = self.journal.day(&self.run, horizon.day())?;
            let decision = match entry.decision.clone() {
                Some(decision) => decision,
                None => self.decide(&horizon, &mut entry, stop, observer).await?,
            };
            let key = SessionKey { run: self.run.clone(), day: horizon.day(), attempt: entry.attempt };
            let undelivered = self.deliver(&key, &decision).await;
            self.owes |= !undelivered.is_empty();
            self.absent.extend(entry.decoupled.clone().into_iter().chain(undelivered.clone()));
            self.outcome(horizon, entry, decision, undelivered)
        };
        cleared.instrument(span).await
    }

    /// Notes that the run has stopped by itself, so that the same command starts a new one.
    pub fn finish(mut self) -> Result<(), ClearError> {
        self.entry.ended = !self.owes;
        self.journal.note_run(&self.run, &self.entry)
    }

    /// Decouples the area that `error` is about, or returns the error if that is not allowed or leaves nobody.
    pub(crate) fn do_without(
        absent: &mut BTreeMap<String, String>,
        market: &Market,
        decouple: Decouple,
        error: ClearError,
    ) -> Result<(), ClearError> {
        let Some(area) = decouple.culprit(&error).filter(|_| absent.len() + 1 < market.areas.len()) else {
            return Err(error);
        };
        tracing::warn!("{error}; going on without it");
        absent.insert(area.clone(), error.cause());
        Ok(())
    }

    async fn decide(
        &mut self,
        horizon: &Horizon,
        entry: &mut DayEntry,
        stop: &Stop,
        observer: Observer,
    ) -> Result<Decision, ClearError> {
        let (progress, mut restarts) = (Progress::begin(horizon.day(), observer), 0);
        let stays_out = self.absent.values().next().filter(|_| self.absent.len() == self.market.areas.len());
        if let Some(cause) =
            stays_out.or(self.absent.values().next().filter(|_| self.owes && self.decouple == Decouple::Never))
        {
            let cause = format!("an agent has not received the day before: {cause}");
            return Err(ClearError::NoSchedule { day: horizon.day(), cause });
        }
        if entry.decoupled.keys().ne(self.absent.keys()) {
            *entry = DayEntry { attempt: entry.attempt + 1, decoupled: self.absent.clone(), ..DayEntry::default() };
        }
        loop {
            self.journal.note_day(&self.run, horizon.day(), entry)?;
            let limit = self.settings.time_limit;
            let seconds = (limit - progress.seconds()).max(LEAST_SHARE * limit);
            let search = Settings { time_limit: seconds, ..self.settings.clone() }.search_stop(stop);
            let deadlines = Deadlines { search, pricing: Stop::default().within(seconds + 0.5) };
            let error = match self.attempt(horizon, entry, &progress, deadlines).await {
                Ok(decision) => {
                    (entry.checkpoint, entry.decision) = (None, Some(decision.clone()));
                    return self.journal.note_day(&self.run, horizon.day(), entry).map(|()| decision);
                }
                Err(error) => error,
            };

            // Once the journal has moved on, nothing that this attempt has prepared can be decided on.
            let key = SessionKey { run: self.run.clone(), day: horizon.day(), attempt: entry.attempt };
            (entry.attempt, entry.checkpoint) = (entry.attempt + 1, None);
            self.journal.note_day(&self.run, horizon.day(), entry)?;
            self.close(&key, true).await;
            match error {
                ClearError::Restart { .. } if restarts < MOST_RESTARTS => {
                    tracing::warn!("{error}; starting the day again");
                    restarts += 1;
                }
                error => Self::do_without(&mut self.absent, &self.market, self.decouple, error)?,
            }
            entry.decoupled.clone_from(&self.absent);
            progress.forget();
        }
    }

    pub(crate) async fn close(&self, key: &SessionKey, abandoned: bool) {
        join_all(self.connections.values().map(|connection| connection.close(key, abandoned))).await;
    }

    /// Returns the areas that have not confirmed, with the reason.
    pub(crate) async fn deliver(&self, key: &SessionKey, decision: &Decision) -> BTreeMap<String, String> {
        let publish = async |area: &String| {
            let failure = match self.connections.get(area).filter(|_| !self.absent.contains_key(area)) {
                Some(connection) => connection.publish(key, &decision.id).await.err()?.cause(),
                None => self.absent.get(area).map_or("it has no agent in this run", String::as_str).to_owned(),
            };
            Some((area.clone(), failure))
        };
        let undelivered = join_all(decision.order[0].iter().map(publish)).await.into_iter().flatten().collect();
        // What a decoupled agent has prepared belongs to an earlier attempt.
        let close = |connection: &'_ Connection| !decision.order[0].contains(&connection.name);
        join_all(self.connections.values().map(|connection| connection.close(key, close(connection)))).await;
        undelivered
    }

    fn outcome(
        &self,
        horizon: Horizon,
        entry: DayEntry,
        decision: Decision,
        undelivered: BTreeMap<String, String>,
    ) -> Result<DayOutcome, ClearError> {
        let market = self.market.without(|area| entry.decoupled.contains_key(area));
        if order_of(&market) != decision.order {
            let cause =
                format!("the market file lists its areas or links in another order than when run {} began", self.run);
            return Err(ClearError::Usage(cause));
        }
        let border = Border::new(&market, &horizon, decision.disclosures);
        Ok(DayOutcome {
            day: Day { market, horizon, border },
            whole_market: self.market.clone(),
            id: decision.id,
            status: if entry.decoupled.is_empty() { decision.status } else { Status::Decoupled },
            decoupled: entry.decoupled,
            undelivered,
            schedule: decision.schedule,
            has_exact_prices: decision.has_exact_prices,
            bound: decision.bound.unwrap_or(f64::NEG_INFINITY),
            wall_seconds: decision.wall_seconds,
            iterations: decision.iterations,
            traffic: decision.traffic,
        })
    }
}
