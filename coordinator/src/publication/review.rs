//! Before each attempt: what the agents hold for the day, and so whether it is to be cleared at all.

use std::collections::BTreeMap;

use futures::future::{join, join_all};
use tieline_common::digest::sha256;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Overrides, Security, fingerprint};
use tieline_common::revision::{Readiness, Revision};
use tieline_results::ClearError;

use super::decision::{Decision, Share};
use super::journal::{DayEntry, RunEntry};
use super::rulings::{InForce, Survey, in_force};
use super::timetable::Slack;
use crate::{Coordinator, Role};

pub(super) struct Review {
    pub survey: Survey,
    /// By area, for the same agents.
    pub ready: BTreeMap<String, Readiness>,
    /// The run with the day's latest final decision in the journal.
    pub noted: Option<(String, DayEntry)>,
}

impl Review {
    pub fn in_force(&self, area: &str) -> Option<&Revision> {
        self.survey.get(area)?.in_force()
    }

    fn noted_decision(&self) -> Option<&Decision> {
        self.noted.as_ref()?.1.decision.as_ref()
    }

    /// The number and the schedule of the latest revision that anybody holds. One that may yet become final counts for the number.
    pub fn latest(&self) -> (u32, Option<String>) {
        let held = self
            .survey
            .values()
            .filter_map(|own| own.in_force())
            .map(|one| ((one.number, one.areas.len()), &one.schedule));
        let noted = self.noted_decision().map(|one| ((one.revision.unwrap_or(1), one.areas().len()), &one.id));
        let latest = held.chain(noted).max();
        let undecided = self.survey.values().flat_map(|own| &own.undecided).map(|one| one.number);
        (undecided.chain(latest.map(|one| one.0.0)).max().unwrap_or(0), latest.map(|one| one.1.clone()))
    }
}

impl Coordinator {
    /// Whether every agent must start the day from stored results.
    pub(super) fn must_continue(&self, horizon: &Horizon) -> bool {
        self.entry.request.continued || self.entry.days[0].0 != horizon.day()
    }

    pub(super) fn is_continued(&self, horizon: &Horizon) -> bool {
        self.must_continue(horizon) || self.continuing.contains(&horizon.day())
    }

    /// The digest of what the coordinator knows of a day's problem.
    pub(super) fn rules(&self, horizon: &Horizon, security: Option<Security>) -> String {
        // A look-ahead that nobody has asked for changes as the profiles grow.
        let horizon = &if self.settings.look_ahead_hours == 0 { horizon.delivery_day() } else { horizon.clone() };
        let market = self.market.with(Overrides { security, ..Overrides::default() });
        let market = fingerprint(&market.during(&horizon.span()).facts());
        sha256(format!("{market} {} {}", horizon.periods(), self.is_continued(horizon)).as_bytes())
    }

    pub(super) async fn review(&mut self, horizon: &Horizon) -> Result<Review, ClearError> {
        let (day, continued) = (horizon.day(), self.must_continue(horizon));
        let checks = self
            .present()
            .map(async |agent| Ok((agent.name.clone(), agent.check(&self.run, horizon, continued).await?)));
        let (holdings, checks) = join(self.ask_for_holdings(day, None), join_all(checks)).await;
        let mut survey = self.answered(holdings)?;
        if self.deployment.role != (Role::Island { forced: false }) {
            survey = self.resolve(day, survey).await?;
        } else if let Some(doubt) = survey.values().flat_map(|own| &own.undecided).next() {
            return Err(ClearError::Usage(format!(
                "run {} has prepared a schedule for {day}, which the other areas may hold as final; \
                 ask the coordinator's operator, and give --force if this area was decoupled",
                doubt.run
            )));
        }
        let mut ready = self.answered(checks)?;
        ready.retain(|area, _| !self.absent.contains_key(area));
        self.continuing.extend(ready.values().any(|own| own.is_continued).then_some(day));
        Ok(Review { survey, ready, noted: self.journal.in_force(day)? })
    }

    /// The run and the entry of the day's final schedule, unless it has none or is to get another.
    pub(super) fn finished(
        &mut self,
        horizon: &Horizon,
        review: &Review,
    ) -> Result<Option<(String, DayEntry)>, ClearError> {
        let (day, own) = (horizon.day(), self.journal.day(&self.run, horizon.day())?);
        let held = || review.survey.values().filter_map(|own| own.in_force());
        if let (Role::Island { .. }, Some(coupled)) = (self.deployment.role, held().find(|one| one.areas.len() != 1)) {
            return Err(ClearError::Usage(format!(
                "{day} is final as schedule {} of run {}, whose links change only with both their ends; \
                 ask the coordinator's operator to replace it",
                coupled.schedule, coupled.run
            )));
        } else if self.deployment.replaces && own.final_decision().is_none() {
            self.require_not_built_on(horizon, review)?;
            return self.require_both_ends(horizon, review).map(|()| None);
        }
        let is_alone = self.market.areas.len() - self.absent.len() == 1;
        let noted = review.noted.clone().or(own.final_decision().map(|_| (self.run.clone(), own.clone())));
        let (run, entry) = match in_force(&review.survey, noted.as_ref(), is_alone) {
            InForce::Held(held) => (held.run.clone(), self.adopt(horizon, held, &review.survey)?),
            InForce::Noted(noted) => noted.clone(),
            InForce::None => return self.leave_out_holders(horizon, review).map(|()| None),
        };
        self.require_same_data(horizon, review, &run, &entry)?;
        Ok(Some((run, entry)))
    }

    /// Enters another coordinator's final decision in the journal, from the shares that it has left with the agents.
    fn adopt(&self, horizon: &Horizon, revision: &Revision, survey: &Survey) -> Result<DayEntry, ClearError> {
        let (day, run) = (horizon.day(), &revision.run);
        let holders = || survey.iter().filter(|(_, own)| own.in_force().is_some_and(|one| one.is(revision)));
        let mut entry = self.journal.day(run, day)?;
        if entry.decision.as_ref().is_none_or(|decision| decision.id != revision.schedule) {
            let shares = holders()
                .filter_map(|(area, own)| Some((area.clone(), serde_json::from_slice::<Share>(&own.decision).ok()?)));
            let (mut decision, decoupled) = Decision::from_shares(shares.collect(), horizon.delivered()).ok_or_else(|| {
                ClearError::Usage(format!(
                    "{day} is final as schedule {} of run {run}, which this journal does not know and not all of its areas can tell of; \
                     use the --out that holds that run, or give --replace once all are there",
                    revision.schedule
                ))
            })?;
            decision.prices = holders().map(|(area, own)| (area.clone(), own.prices.clone())).collect();
            self.stage(run, &self.outcome(horizon, run, decision.clone(), decoupled.clone())?)?;
            entry = DayEntry { attempt: revision.attempt, decoupled, decision: Some(decision), ..DayEntry::default() };
            let days = vec![(day, horizon.periods() - horizon.delivered())];
            let mut noted = self.journal.run(run)?.unwrap_or(RunEntry {
                days: Vec::new(),
                ended: true,
                stopped: true,
                ..self.entry.clone()
            });
            noted.days.extend(days.into_iter().filter(|day| !noted.days.contains(day)).collect::<Vec<_>>());
            self.journal.note_run(run, &noted)?;
        }
        entry.confirmed.extend(holders().map(|(area, _)| area.clone()));
        self.journal.note_day(run, day, &entry).map(|()| entry)
    }

    fn require_same_data(
        &self,
        horizon: &Horizon,
        review: &Review,
        run: &str,
        entry: &DayEntry,
    ) -> Result<(), ClearError> {
        let Some(decision) = &entry.decision else { return Ok(()) };
        let has_changed = |area: &&String| {
            let held =
                review.in_force(area).filter(|held| held.schedule == decision.id).and_then(|held| held.inputs.as_ref());
            held.zip(review.ready.get(*area)).is_some_and(|(then, now)| *then != now.inputs)
        };
        let mut changes: Vec<String> =
            decision.areas().iter().filter(has_changed).map(|area| format!("the data of area {area:?}")).collect();
        changes.extend(
            decision
                .rules
                .iter()
                .filter(|&rules| {
                    [None, decision.former_default()].iter().all(|&level| *rules != self.rules(horizon, level))
                })
                .map(|_| "the market or the flags".into()),
        );
        if changes.is_empty() {
            return Ok(());
        }
        Err(ClearError::Usage(format!(
            "{} is final as schedule {} of run {run}, and stays so although this has changed since: {}; give --replace to clear it again",
            horizon.day(),
            decision.id,
            changes.join(", ")
        )))
    }

    /// An area that has cleared the day by itself keeps that schedule, as does one that has gone on from its fallback.
    fn leave_out_holders(&mut self, horizon: &Horizon, review: &Review) -> Result<(), ClearError> {
        for (area, own) in review.survey.iter().filter(|(_, own)| own.in_force().is_some() || own.is_built_on) {
            let cause = match own.is_built_on {
                true => format!("it has cleared {} by itself, and the day after from that", horizon.day()),
                false => format!("it has cleared {} by itself; give --replace to couple it", horizon.day()),
            };
            if self.slack() == Slack::None {
                return Err(ClearError::Refused { area: area.clone(), cause });
            }
            self.absent.insert(area.clone(), cause);
        }
        Ok(())
    }

    /// The next day's states and ramps would no longer fit.
    fn require_not_built_on(&self, horizon: &Horizon, review: &Review) -> Result<(), ClearError> {
        let is_last = self.entry.days.last().is_some_and(|last| last.0 == horizon.day());
        review.survey.iter().find(|(_, own)| own.is_built_on && is_last).map_or(Ok(()), |(area, _)| {
            Err(ClearError::Usage(format!(
                "{} cannot be replaced alone, since area {area:?} holds a final day that starts from its end; include that with --days",
                horizon.day()
            )))
        })
    }

    fn require_both_ends(&self, horizon: &Horizon, review: &Review) -> Result<(), ClearError> {
        for link in &self.market.links {
            let ends = [link.from, link.to].map(|end| &self.market.areas[end]);
            for [here, there] in
                [ends, [ends[1], ends[0]]].into_iter().filter(|ends| !self.absent.contains_key(ends[0]))
            {
                let is_coupled = review.in_force(here).is_some_and(|held| held.may_include(there));
                if let Some(cause) = self.absent.get(there).filter(|_| is_coupled) {
                    let cause = format!(
                        "its final one stays, since link {:?} changes only with both its ends, and area {there:?} takes no part: {cause}",
                        link.name
                    );
                    return Err(ClearError::NoSchedule { day: horizon.day(), cause });
                }
            }
        }
        Ok(())
    }
}
