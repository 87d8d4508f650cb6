//! A run from the coordinator's side: attempt each day until it has a final schedule.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use parking_lot::Mutex;
use tieline_common::Stop;
use tieline_common::border::Undertakings;
use tieline_common::exchange::{Description, SessionKey};
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::look_ahead::LookAhead;
use tieline_results::{ClearError, DayOutcome, Observer, Progress, Settings};
use tracing::Instrument;

use super::decision::Causes;
use super::journal::{DayEntry, Journal, RunEntry};
use super::review::Review;
use super::rulings::{Failures, is_owed, is_refusal};
use super::timetable::{Slack, Timetable};
use crate::agents::connection::Connection;
use crate::agents::cutoff::Cutoff;
use crate::{Decouple, Deployment};

/// How often a day starts again because an agent cannot go on with its attempt.
const MOST_RESTARTS: usize = 4;

pub struct Coordinator {
    /// With the run's overrides.
    pub(crate) market: Market,
    pub(crate) market_text: Option<Vec<u8>>,
    pub(crate) settings: Settings,
    pub(crate) deployment: Deployment,
    pub(crate) run: String,
    pub(super) entry: RunEntry,
    pub(super) journal: Journal,
    pub(crate) connections: BTreeMap<String, Connection>,
    pub(crate) descriptions: BTreeMap<String, Description>,
    /// The areas that are out. One that has missed a day stays out for the rest of the run.
    pub(crate) absent: Causes,
    /// Those that took no part in the run's last day so far.
    pub(crate) decoupled: Causes,
    /// By day.
    pub(super) undertakings: Mutex<BTreeMap<Date, Undertakings>>,
    /// The days for which some agent holds the day before.
    pub(super) continuing: BTreeSet<Date>,
    /// Whether a decision has yet to reach an agent.
    pub(crate) owes: bool,
    pub(crate) interrupt: Stop,
    pub(crate) cutoff: Cutoff,
    /// Of the day in hand. That of the first counts from the start of the run.
    pub(super) timetable: Timetable,
    pub(crate) span: tracing::Span,
}

impl Coordinator {
    /// The horizons of the run's days.
    pub fn horizons(&self) -> Result<Vec<Horizon>, ClearError> {
        let minutes = self.entry.look_ahead_minutes;
        let horizon =
            |&(day, periods): &(_, usize)| Horizon::looking_ahead(&self.market, day, LookAhead { periods, minutes });
        self.entry
            .days
            .iter()
            .map(horizon)
            .collect::<Result<_, _>>()
            .map_err(|error| ClearError::Usage(error.to_string()))
    }

    /// Clears one day unless it is final already, and has every agent publish its part.
    pub async fn clear(&mut self, mut horizon: Horizon, observer: Observer) -> Result<DayOutcome, ClearError> {
        let (day, span) = (horizon.day(), self.span.clone());
        if day != self.entry.days[0].0 {
            let left = self.entry.days.iter().filter(|later| later.0 >= day).count();
            self.timetable =
                Timetable::new(&self.settings, left, self.deployment.decouple, &self.interrupt, self.cutoff.clone());
        }
        let progress = Progress::begin(day, observer).since(self.timetable.began);
        let (run, entry, failures) = self.make_final(&mut horizon, &progress).instrument(span).await?;
        let decision =
            entry.decision.ok_or_else(|| ClearError::Usage(format!("run {run} has no schedule for {day}")))?;
        if let Some(area) = self.decoupled.keys().find(|area| !entry.decoupled.contains_key(*area)) {
            let cause = format!(
                "area {area:?} takes part in {day} but not in the day before; ask for those days one at a time"
            );
            return Err(ClearError::Usage(cause));
        }
        let undelivered: Causes = failures.iter().map(|(area, error)| (area.clone(), error.cause())).collect();
        self.owes |= is_owed(&failures);
        self.absent.extend(entry.decoupled.clone().into_iter().chain(undelivered.clone()));
        self.decoupled = entry.decoupled.clone();
        self.forget_old_days(day)?;
        Ok(DayOutcome {
            undelivered,
            steps: progress.steps(),
            ..self.outcome(&horizon, &run, decision, entry.decoupled)?
        })
    }

    /// Notes that the run has stopped by itself, so that the same command starts a new one.
    pub fn finish(mut self) -> Result<(), ClearError> {
        let mut entries = self.entry.days.iter().map(|&(day, _)| self.journal.day(&self.run, day));
        if entries.all(|entry| entry.is_ok_and(|entry| entry.attempt == 0 && entry.decision.is_none())) {
            return Ok(self.journal.forget(&self.run)?);
        }
        (self.entry.ended, self.entry.stopped) = (!self.owes, true);
        self.journal.note_run(&self.run, &self.entry)
    }

    pub(super) fn slack(&self) -> Slack {
        let can_decouple =
            self.deployment.decouple != Decouple::Never && self.absent.len() + 1 < self.market.areas.len();
        if can_decouple { Slack::CanDecouple } else { Slack::None }
    }

    /// Decouples the area that `error` is about, or returns the error if that is not allowed or leaves nobody.
    pub(super) fn do_without(&mut self, error: ClearError) -> Result<(), ClearError> {
        match self.deployment.decouple.culprit(&error) {
            Some(area) if self.absent.contains_key(area) => {}
            Some(area) if self.slack() == Slack::CanDecouple => {
                tracing::warn!("{error}; going on without it");
                self.absent.insert(area.clone(), error.cause());
            }
            _ => return Err(error),
        }
        Ok(())
    }

    /// The answers by area. Those who have given none are decoupled.
    pub(super) fn answered<T>(
        &mut self,
        replies: Vec<Result<(String, T), ClearError>>,
    ) -> Result<BTreeMap<String, T>, ClearError> {
        let mut answers = BTreeMap::new();
        for reply in replies {
            match reply {
                Ok((area, answer)) => drop(answers.insert(area, answer)),
                Err(error) => self.do_without(error)?,
            }
        }
        Ok(answers)
    }

    /// Returns the run that has decided the day, its entry, and the areas that have not confirmed it.
    async fn make_final(
        &mut self,
        horizon: &mut Horizon,
        progress: &Progress,
    ) -> Result<(String, DayEntry, Failures), ClearError> {
        let day = horizon.day();
        if self.descriptions.is_empty() {
            return self.send_again(horizon).await;
        }
        self.require_somebody(horizon)?;
        let mut restarts = 0;
        loop {
            self.timetable.begin_meeting(self.slack());
            let review = self.review(horizon).await?;
            if let Some((run, mut entry)) = self.finished(horizon, &review)? {
                tracing::info!("{day} is final since run {run}, and stays as it is");
                self.timetable.begin_publishing();
                let failures = self.deliver(&run, day, &mut entry).await?;
                return Ok((run, entry, failures));
            }
            let error = match self.decide(horizon, &review, progress).await? {
                Ok((entry, failures)) => return Ok((self.run.clone(), entry, failures)),
                Err(error) => error,
            };
            match error {
                _ if self.settings.drops_look_ahead(horizon, &error) => {
                    *horizon = horizon.delivery_day();
                    self.entry.days.iter_mut().filter(|noted| noted.0 == day).for_each(|noted| noted.1 = 0);
                    self.journal.note_run(&self.run, &self.entry)?;
                }
                ClearError::Restart { .. } if restarts < MOST_RESTARTS => {
                    tracing::warn!("{error}; starting the day again");
                    restarts += 1;
                }
                ClearError::NoSchedule { cause, .. } if self.may_leave_out(&progress.blamed()) => {
                    tracing::warn!("{cause}\ngoing on without those areas");
                    self.absent.extend(
                        progress.blamed().into_iter().map(|area| (area, format!("it has no schedule: {cause}"))),
                    );
                }
                error => self.do_without(error)?,
            }
            progress.forget();
        }
    }

    /// One attempt, to its end. The inner error is one after which another may succeed.
    async fn decide(
        &mut self,
        horizon: &Horizon,
        review: &Review,
        progress: &Progress,
    ) -> Result<Result<(DayEntry, Failures), ClearError>, ClearError> {
        let (day, mut entry) = (horizon.day(), self.journal.day(&self.run, horizon.day())?);
        if entry.decision.is_some() || entry.decoupled.keys().ne(self.absent.keys()) {
            entry.advance();
            entry.decoupled.clone_from(&self.absent);
        }
        self.journal.note_day(&self.run, day, &entry)?;
        let key = SessionKey { run: self.run.clone(), day, attempt: entry.attempt };
        let decision = match self.attempt(horizon, &entry, review, progress).await {
            Ok(decision) => decision,
            Err(error) => {
                // Once the journal has moved on, nothing that this attempt has prepared can be decided on.
                entry.advance();
                self.journal.note_day(&self.run, day, &entry)?;
                self.close(&key, &[], self.deployment.decouple.culprit(&error)).await;
                return Ok(Err(error));
            }
        };
        self.stage(&self.run, &self.outcome(horizon, &self.run, decision.clone(), entry.decoupled.clone())?)?;
        (entry.checkpoint, entry.decision) = (None, Some(decision.clone()));
        self.journal.note_day(&self.run, day, &entry)?;
        self.timetable.begin_publishing();
        let failures = self.deliver(&self.run, day, &mut entry).await?;
        self.close(&key, decision.areas(), failures.keys().next()).await;
        if entry.final_decision().is_some() {
            return Ok(Ok((entry, failures)));
        }
        self.owes |= is_owed(&failures);
        match failures.into_iter().find(|(_, error)| is_refusal(error)) {
            Some((area, error)) => Ok(Err(ClearError::Restart { area, cause: error.cause() })),
            None => Err(unconfirmed(horizon)),
        }
    }

    /// For a run that was named, and has decided all its days.
    async fn send_again(&mut self, horizon: &Horizon) -> Result<(String, DayEntry, Failures), ClearError> {
        let (day, mut entry) = (horizon.day(), self.journal.day(&self.run, horizon.day())?);
        let revision = |entry: &DayEntry| entry.decision.as_ref().and_then(|decision| decision.revision);
        if let Some((run, _)) = self.journal.in_force(day)?.filter(|(_, latest)| revision(latest) > revision(&entry)) {
            let cause = format!(
                "run {run} has replaced this run's schedule for {day}; tieline status shows where its files are"
            );
            return Err(ClearError::Usage(cause));
        }
        self.timetable.begin_publishing();
        let failures = self.deliver(&self.run, day, &mut entry).await?;
        Ok((self.run.clone(), entry, failures))
    }

    fn may_leave_out(&self, areas: &BTreeSet<String>) -> bool {
        let leaves_somebody = self.absent.len() + areas.len() < self.market.areas.len();
        self.deployment.decouple == Decouple::Faulty && !areas.is_empty() && leaves_somebody
    }

    fn require_somebody(&self, horizon: &Horizon) -> Result<(), ClearError> {
        let is_stuck =
            self.absent.len() == self.market.areas.len() || (self.owes && self.deployment.decouple == Decouple::Never);
        self.absent.values().next().filter(|_| is_stuck).map_or(Ok(()), |cause| {
            let cause = format!("an agent has not received the day before: {cause}");
            Err(ClearError::NoSchedule { day: horizon.day(), cause })
        })
    }
}

fn unconfirmed(horizon: &Horizon) -> ClearError {
    let cause = "one is decided, but no agent has confirmed it; run this command again once they are back";
    ClearError::NoSchedule { day: horizon.day(), cause: cause.into() }
}
