//! Making a decision final, and finding out what became of the schedules that agents are in doubt about.

use futures::future::join_all;
use jiff::civil::Date;
use tieline_common::exchange::SessionKey;
use tieline_common::revision::{Holdings, Revision};
use tieline_results::ClearError;

use super::journal::DayEntry;
use super::rulings::{Failures, Fate, Survey, fate, has_decided, is_asked_again};
use crate::Coordinator;
use crate::agents::connection::Connection;

impl Coordinator {
    fn reachable(&self, area: &str) -> Result<&Connection, ClearError> {
        let cause = self.absent.get(area).map_or("it has no agent in this run", String::as_str);
        let connection = self.connections.get(area).filter(|_| !self.absent.contains_key(area));
        connection.ok_or_else(|| ClearError::Away { area: area.into(), cause: cause.into() })
    }

    /// Has the areas that have not done so publish the entry's decision, and notes who has.
    pub(super) async fn deliver(&self, run: &str, day: Date, entry: &mut DayEntry) -> Result<Failures, ClearError> {
        let (Some(decision), mut failures) = (entry.decision.clone(), Failures::new()) else {
            return Ok(Failures::new());
        };
        let key = SessionKey { run: run.into(), day, attempt: entry.attempt };
        let mut due: Vec<&String> = decision.areas().iter().filter(|area| !entry.confirmed.contains(*area)).collect();
        while !due.is_empty() {
            let was_final = entry.final_decision().is_some();
            let publish = async |&area: &&String| {
                self.reachable(area)?.publish(&key, &decision.id, decision.seals.get(area), was_final).await
            };
            for (&area, outcome) in due.iter().zip(join_all(due.iter().map(publish)).await) {
                match outcome {
                    Ok(()) => drop((entry.confirmed.insert(area.clone()), failures.remove(area))),
                    Err(error) => drop(failures.insert(area.clone(), error)),
                }
            }
            self.journal.note_day(run, day, entry)?;
            let has_become_final = !was_final && entry.final_decision().is_some();
            due.retain(|area| is_asked_again(failures.get(*area), has_become_final));
        }
        entry.final_decision().map_or(Ok(()), |decision| self.archive(run, day, decision))?;
        Ok(failures)
    }

    /// Ends an attempt. What it has prepared is void, but in the areas for which it is `decided`. The area that has just
    /// `failed` is hardly waited for.
    pub(super) async fn close(&self, key: &SessionKey, decided: &[String], failed: Option<&String>) {
        let all = self.connections.iter().map(|(area, connection)| {
            let is_out = self.absent.contains_key(area) || failed == Some(area);
            connection.close(key, !decided.contains(area), self.timetable.courtesy() / if is_out { 10 } else { 1 })
        });
        join_all(all).await;
    }

    /// The connections to the agents that are there.
    pub(super) fn present(&self) -> impl Iterator<Item = &Connection> {
        self.descriptions.keys().filter_map(|area| self.reachable(area).ok())
    }

    pub(super) async fn ask_for_holdings(
        &self,
        day: Date,
        withhold: Option<&Revision>,
    ) -> Vec<Result<(String, Holdings), ClearError>> {
        join_all(self.present().map(async |agent| Ok((agent.name.clone(), agent.survey(day, withhold).await?)))).await
    }

    pub(super) async fn survey(&mut self, day: Date, withhold: Option<&Revision>) -> Result<Survey, ClearError> {
        let replies = self.ask_for_holdings(day, withhold).await;
        self.answered(replies)
    }

    /// Tells the agents what became of each schedule that they await a decision on, as far as that can be known.
    pub(super) async fn resolve(&mut self, day: Date, mut survey: Survey) -> Result<Survey, ClearError> {
        let mut doubts: Vec<Revision> = survey.values().flat_map(|holdings| holdings.undecided.clone()).collect();
        doubts.sort_by(|a, b| (&a.run, &a.schedule, a.attempt).cmp(&(&b.run, &b.schedule, b.attempt)));
        doubts.dedup_by(|a, b| a.is(b) && a.attempt == b.attempt);
        doubts.sort_by_key(|doubt| doubt.number);
        for doubt in &doubts {
            let mut entry = self.journal.day(&doubt.run, day)?;
            let is_own_run = self.journal.run(&doubt.run)?.is_some() || has_decided(&entry, doubt);
            if has_decided(&entry, doubt) {
                self.deliver(&doubt.run, day, &mut entry).await?;
            }
            if fate(doubt, is_own_run.then_some(&entry), &survey, &self.market.areas) != Fate::Final {
                survey = self.survey(day, Some(doubt)).await?;
            }
            match fate(doubt, is_own_run.then_some(&entry), &survey, &self.market.areas) {
                Fate::Final => self.tell_final(day, doubt, &survey).await,
                Fate::Void => {
                    let (key, wait) = (doubt.key(day), self.timetable.courtesy());
                    join_all(self.awaiting(doubt, &survey).map(|(agent, _)| agent.close(&key, true, wait))).await;
                    if has_decided(&entry, doubt) {
                        entry.advance();
                        self.journal.note_day(&doubt.run, day, &entry)?;
                    }
                }
                Fate::Unknown => tracing::warn!(
                    "{day}: schedule {} of run {} may be final in an area that is not there; the others stay behind until that is known",
                    doubt.schedule,
                    doubt.run
                ),
            }
        }
        if doubts.is_empty() { Ok(survey) } else { self.survey(day, None).await }
    }

    /// The agents that await a decision on a schedule, each with its own copy.
    fn awaiting<'a>(
        &'a self,
        doubt: &'a Revision,
        survey: &'a Survey,
    ) -> impl Iterator<Item = (&'a Connection, &'a Revision)> {
        survey.iter().filter_map(|(area, own)| Some((self.reachable(area).ok()?, own.awaiting(doubt)?)))
    }

    async fn tell_final(&self, day: Date, doubt: &Revision, survey: &Survey) {
        let publish = async |(agent, copy): (&Connection, &Revision)| {
            if let Err(error) = agent.publish(&copy.key(day), &doubt.schedule, copy.seal.as_ref(), true).await {
                tracing::warn!(
                    "{day}: area {:?} is behind, since it has not taken the final schedule {}: {}",
                    agent.name,
                    doubt.schedule,
                    error.cause()
                );
            }
        };
        join_all(self.awaiting(doubt, survey).map(publish)).await;
    }
}
