//! One attempt at a day, among the areas that are still there: open, keep the fallbacks, search and prepare.

use std::hash::{BuildHasher, RandomState};

use futures::future::{join, join_all, try_join_all};
use tieline_common::border::{Border, Day, Responses, Undertakings};
use tieline_common::clock::Instant;
use tieline_common::exchange::{Offer, Opening, SessionKey};
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Flows, Market};
use tieline_common::revision::Succession;
use tieline_common::search::Tuning;
use tieline_common::surroundings::Surroundings;
use tieline_results::{Checked, ClearError, Midnight, Progress, Status, Traffic, schedule_id, why_only_fallback};

use super::decision::{Causes, Decision, order_of};
use super::journal::DayEntry;
use super::review::Review;
use super::timetable::Timing;
use crate::agents::session::{Preparation, Session};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::fallback::{Fallback, Fallbacks, Lacking, fallbacks};
use crate::algorithm::subproblem::{Exposure, Subproblem};
use crate::algorithm::{self, Cleared};
use crate::{Coordinator, Role};

/// An agent holds a search up if it takes this many times as long as any other.
const MUCH_SLOWER: f64 = 3.0;

/// What the steps of an attempt share.
struct Attempt<'a> {
    coordinator: &'a Coordinator,
    day: &'a Day,
    sessions: &'a [Session<'a>],
    decoupled: &'a Causes,
    midnight: Midnight,
    /// What the members had undertaken for the day when the attempt began.
    responses: &'a Responses,
    progress: &'a Progress,
}

fn json(value: &impl serde::Serialize) -> Vec<u8> {
    serde_json::json!(value).to_string().into_bytes()
}

/// The responses that an area needs: those of its own synchronous area, and those of the lost members in its sight.
fn counted_on_by(market: &Market, area: usize, responses: &Responses) -> Responses {
    let in_sight = market.in_sight_of(area);
    let mut needed = Responses::new();
    for whole in market.synchronous_areas.iter().filter(|whole| whole.areas().any(|member| in_sight[member])) {
        let is_own = whole.areas().any(|member| member == area);
        for member in whole.members.iter().filter(|member| is_own || member.area.is_none()) {
            needed.extend(responses.get(&member.name).map(|response| (member.name.clone(), response.clone())));
        }
    }
    needed
}

impl Coordinator {
    pub(super) async fn attempt(
        &self,
        horizon: &Horizon,
        entry: &DayEntry,
        review: &Review,
        progress: &Progress,
    ) -> Result<Decision, ClearError> {
        let (began, slack) = (Instant::now(), self.slack());
        let fallback_stop = self.timetable.begin_fallback(slack);
        let key = SessionKey { run: self.run.clone(), day: horizon.day(), attempt: entry.attempt };
        let Undertakings { ties, responses } = self.undertakings(horizon.day(), review);
        let (midnight_mw, mut midnight) = self.midnight(horizon, &review.ready, &ties)?;
        midnight.responses = responses.clone();
        midnight.responses.retain(|member, _| entry.decoupled.contains_key(member));
        let market = self.market.without(|area| entry.decoupled.contains_key(area)).counting_on(&responses);
        let disclosures = market.areas.iter().map(|area| self.descriptions[area].disclosure).collect();
        let mut day = Day { border: Border::new(&market, horizon, disclosures), market, horizon: horizon.clone() };
        day.border.ramp_down = midnight.ramp_down.clone();

        let open = async |(area, name): (usize, &String)| {
            let opening = self.opening(&day, area, entry, &midnight_mw, &responses);
            Session::open(&self.connections[name], &day, area, &key, opening).await
        };
        // A user who holds the whole case would rather have the program end than wait for a first schedule.
        let (stop, exposure) = match self.deployment.role {
            Role::Study => (self.interrupt.within(fallback_stop.seconds_left()), Exposure::Report),
            Role::Market | Role::Island { .. } => (fallback_stop, Exposure::Tighten),
        };
        let building = progress.step("build the models");
        let sessions = tokio::select! {
            sessions = try_join_all(day.market.areas.iter().enumerate().map(open)) => sessions?,
            _ = tokio::time::timeout(stop.time_left(), stop.cancelled()), if !self.timetable.drops_slow(slack) => {
                return Err(ClearError::stopped_early(&day, stop.is_cancelled()));
            }
        };
        drop(building);
        let subproblems = sessions.iter().map(|session| session as &dyn Subproblem).collect();
        let tuning = Tuning::without(&self.settings.switched_off);
        let mut coupling = Coupling::new(&day, subproblems, &sessions, &tuning, progress);
        coupling.grace = self.timetable.grace();
        let attempt = Attempt {
            coordinator: self,
            day: &day,
            sessions: &sessions,
            decoupled: &entry.decoupled,
            midnight,
            responses: &responses,
            progress,
        };

        let fallbacks = fallbacks(&coupling, stop, exposure).await?;
        let finishing = attempt.keep(&fallbacks, &coupling, review).await?;
        attempt.require_in_time(&fallbacks)?;

        // For operators who wait for it, a late schedule is better than none.
        let is_awaited = self.deployment.role != Role::Study || self.settings.deadline.is_some();
        let deadlines = self.timetable.begin_search(
            slack,
            &Timing {
                whole: began.elapsed().as_secs_f64(),
                finishing,
                may_run_late: is_awaited && fallbacks.iter().any(Result::is_err),
            },
        );
        let note = |checkpoint| match self.journal.is_kept() {
            true => {
                self.journal.note_day(&self.run, key.day, &DayEntry { checkpoint: Some(checkpoint), ..entry.clone() })
            }
            false => Ok(()),
        };
        let found =
            algorithm::clear(&coupling, &self.settings, deadlines, fallbacks, entry.checkpoint.clone(), &note).await?;
        attempt.require_not_held_up(&found)?;
        attempt.prepare(found, review, coupling.traffic()).await
    }

    fn opening(&self, day: &Day, area: usize, entry: &DayEntry, midnight_mw: &Flows, responses: &Responses) -> Opening {
        let Day { market, horizon, border } = day;
        let (name, request) = (&market.areas[area], &self.entry.request);
        let terms: Vec<_> = border.held_by(area).into_iter().map(|term| border.terms[term].name(market)).collect();
        let disclosure = |neighbour: usize| Some((market.areas[neighbour].clone(), border.disclosure(neighbour)?));
        let own = self.market.area(name).into_iter().flat_map(|area| {
            let is_near = move |end: &usize| self.market.monitor(*end) == self.market.monitor(area);
            self.market.links.iter().filter(move |link| link.lands_in.iter().any(is_near))
        });
        Opening {
            look_ahead: horizon.look_ahead(),
            overrides: request.overrides,
            neighbours: market.neighbours(area).into_iter().filter_map(disclosure).collect(),
            terms,
            continued: self.must_continue(horizon),
            decoupled: entry.decoupled.keys().cloned().collect(),
            fingerprint: Some(request.fingerprint.clone()),
            midnight_mw: own.filter_map(|link| Some((link.name.clone(), *midnight_mw.get(&link.name)?))).collect(),
            responses: counted_on_by(market, area, responses),
            switched_off: self.settings.switched_off.clone(),
        }
    }
}

impl Attempt<'_> {
    /// Has each agent store its fallback. Returns how long it takes to finish a schedule once there is a plan.
    async fn keep(&self, fallbacks: &Fallbacks, coupling: &Coupling<'_>, review: &Review) -> Result<f64, ClearError> {
        let (began, coordinator) = (Instant::now(), self.coordinator);
        let checking = fallbacks.iter().flatten().map(|fallback| fallback.seconds).fold(0.0, f64::max);
        if coordinator.deployment.role != Role::Market {
            // Prices and files take about twice as long as a simulation.
            return Ok(3.0 * checking);
        }
        let keep = async |(area, fallback): (usize, &Result<Fallback, Lacking>)| {
            match fallback {
                Ok(fallback) if !coupling.shares_fallback(area) => self.keep_one(area, fallback, None).await?,
                Err(Lacking::Unable) => {
                    let name = &self.day.market.areas[area];
                    tracing::warn!("area {name:?} has no fallback, since it found no secure schedule by itself")
                }
                Ok(_) | Err(Lacking::OutOfTime) => {}
            }
            Ok::<_, ClearError>(())
        };
        // The members must hear the outcome, also if another area is lost meanwhile.
        let (alone, shared) =
            join(try_join_all(fallbacks.iter().enumerate().map(keep)), self.keep_shared(fallbacks, coupling, review))
                .await;
        alone.and(shared)?;
        // A decision is stored as a fallback is, and then published.
        Ok(checking + 2.0 * began.elapsed().as_secs_f64())
    }

    /// Members that have agreed on their ties all keep the new values, or else all keep what they had.
    async fn keep_shared(
        &self,
        fallbacks: &Fallbacks,
        coupling: &Coupling<'_>,
        review: &Review,
    ) -> Result<(), ClearError> {
        let own = |area: usize| {
            let is_open = review.in_force(&self.day.market.areas[area]).is_none();
            Some((area, fallbacks[area].as_ref().ok().filter(|_| is_open)?))
        };
        let members = (0..fallbacks.len()).filter(|&area| coupling.shares_fallback(area));
        let members: Vec<_> = members.map(own).collect::<Option<_>>().unwrap_or_default();
        if members.is_empty() {
            return Ok(());
        }
        let proposal = format!("{:016x}", RandomState::new().hash_one(Instant::now()));
        let stored = join_all(members.iter().map(|&(area, own)| self.keep_one(area, own, Some(&proposal)))).await;
        let is_agreed = stored.iter().all(Result::is_ok);
        if is_agreed {
            let ties = self.day.loops_at(&coupling.fallback_values());
            let market = &self.day.market;
            let monitors = members.iter().filter(|&&(area, _)| market.monitor(area) == area);
            let responses: Responses = monitors
                .flat_map(|&(area, own)| own.checked.surroundings.undertaken_in_fallback(market, area))
                .collect();
            if !responses.is_empty() {
                let names = Vec::from_iter(responses.keys().map(String::as_str)).join(", ");
                tracing::warn!("the agreed figures do not fit this day, so {names} have made their fallbacks together");
            }
            self.coordinator.note_undertakings(self.day.horizon.day(), Undertakings { ties, responses });
        }
        let reached = members.iter().zip(&stored).filter(|(_, stored)| stored.is_ok());
        let told = join_all(reached.map(|(&(area, _), _)| self.sessions[area].decide_ties(&proposal, is_agreed))).await;
        // A member that holds another run's values refuses, and the day goes on without new ones.
        stored.into_iter().filter(|stored| !matches!(stored, Err(ClearError::Restart { .. }))).chain(told).collect()
    }

    async fn keep_one(
        &self,
        area: usize,
        Fallback { plan, checked, .. }: &Fallback,
        new_ties: Option<&str>,
    ) -> Result<(), ClearError> {
        let (coordinator, name) = (self.coordinator, &self.day.market.areas[area]);
        let pricing: Vec<Offer> =
            plan.values.iter().map(|&value| Offer::within(tieline_common::Span::at(value))).collect();
        let alone = Surroundings { areas: vec![checked.assessments[0].response.clone()], links: Vec::new() };
        let mut decision = Decision {
            order: [vec![name.clone()], Vec::new()],
            disclosures: vec![self.day.border.disclosure(area)],
            fallback: Some("it is stored in case the area takes no part in a coupled schedule".into()),
            ..self.decision(schedule_id([(plan, &pricing[..])]), Checked { surroundings: alone, ..checked.clone() })
        };
        decision.midnight.responses = counted_on_by(&self.day.market, area, self.responses);
        decision.midnight.responses.extend(checked.surroundings.undertaken_in_fallback(&self.day.market, area));
        let others = coordinator.market.areas.iter().filter(|other| *other != name);
        let decoupled = others.map(|other| (other.clone(), "this is a fallback".into())).collect();
        let outcome = coordinator.outcome(&self.day.horizon, &coordinator.run, decision, decoupled)?;
        let summary = json(&coordinator.summary(&outcome));
        let (schedule, around) = (&outcome.id, &checked.surroundings);
        let what = Preparation {
            schedule,
            plan,
            around,
            pricing: &pricing,
            succession: None,
            summary,
            decision: Vec::new(),
            new_ties,
        };
        self.sessions[area].prepare(what).await.map(drop)
    }

    /// An area is too slow if it has no fallback in a time in which another has one.
    fn require_in_time(&self, fallbacks: &Fallbacks) -> Result<(), ClearError> {
        let may_drop =
            self.coordinator.timetable.drops_slow(self.coordinator.slack()) && fallbacks.iter().any(Result::is_ok);
        let is_late = |&area: &usize| may_drop && matches!(fallbacks[area], Err(Lacking::OutOfTime));
        // The members of a loop all lack a fallback if one does.
        let waited = |area: usize| self.sessions[area].seconds_awaited();
        match (0..fallbacks.len()).filter(is_late).max_by(|&a, &b| waited(a).total_cmp(&waited(b))) {
            Some(area) => {
                let cause = format!("it had found no schedule of its own after {:.1} s", self.progress.seconds());
                Err(ClearError::Slow { area: self.day.market.areas[area].clone(), cause })
            }
            None => Ok(()),
        }
    }

    /// It is too slow as well if the search has got no further than the fallback while waiting for it, and the others have
    /// a link that they could use without it.
    fn require_not_held_up(&self, found: &Cleared) -> Result<(), ClearError> {
        let (coordinator, day) = (self.coordinator, self.day);
        let is_stuck = found.status == Status::TimeLimit && found.is_fallback;
        let mut waits: Vec<(f64, usize)> =
            self.sessions.iter().map(|session| session.seconds_awaited()).zip(0..).collect();
        waits.sort_by(|a, b| b.0.total_cmp(&a.0));
        match waits[..] {
            [(longest, area), (next, _), ..]
                if is_stuck
                    && coordinator.timetable.drops_slow(coordinator.slack())
                    && longest > MUCH_SLOWER * next
                    && day.market.links.iter().any(|link| link.across_from(area).is_none()) =>
            {
                let cause = format!(
                    "the search got no further than the fallback, having waited {longest:.1} s for its answers"
                );
                Err(ClearError::Slow { area: day.market.areas[area].clone(), cause })
            }
            _ => Ok(()),
        }
    }

    /// One about which nothing is proven.
    fn decision(&self, id: String, schedule: Checked) -> Decision {
        Decision {
            id,
            revision: Some(0),
            replaces: None,
            rules: Some(self.coordinator.rules(&self.day.horizon, None)),
            security: Some(self.day.market.security),
            is_continued: self.coordinator.is_continued(&self.day.horizon),
            look_ahead: Some(self.day.horizon.look_ahead()),
            order: order_of(&self.day.market),
            disclosures: (0..self.sessions.len()).map(|area| self.day.border.disclosure(area)).collect(),
            status: Status::Stalled,
            schedule,
            fallback: None,
            midnight: self.midnight.clone(),
            has_exact_prices: true,
            bound: None,
            wall_seconds: self.progress.seconds(),
            iterations: Vec::new(),
            traffic: Traffic::default(),
            prices: [].into(),
            seals: [].into(),
            exposures: [].into(),
        }
    }

    async fn prepare(&self, found: Cleared, review: &Review, traffic: Traffic) -> Result<Decision, ClearError> {
        let _step = self.progress.step("write the results");
        let (coordinator, market, (number, replaces)) = (self.coordinator, &self.day.market, review.latest());
        let id = schedule_id(found.parts.iter().map(|(plan, _, offers)| (plan, &offers[..])));
        let mut decision = Decision {
            revision: Some(number + 1),
            replaces,
            status: found.status,
            fallback: why_only_fallback(self.day, found.is_fallback, found.status),
            has_exact_prices: found.has_exact_prices,
            bound: Some(found.bound).filter(|bound| bound.is_finite()),
            traffic,
            ..self.decision(id, found.checked)
        };
        let outcome =
            coordinator.outcome(&self.day.horizon, &coordinator.run, decision.clone(), self.decoupled.clone())?;
        // A study joins its days itself.
        let is_study = coordinator.deployment.role == Role::Study;
        let first_day = if is_study { self.day.horizon.day() } else { coordinator.entry.days[0].0 };
        let summary = coordinator.summary(&outcome);
        let prepare = async |area: usize| {
            let (name, (plan, around, pricing)) = (&market.areas[area], &found.parts[area]);
            let succession =
                Some(Succession { number: number + 1, replaces: review.in_force(name).cloned(), first_day });
            let (summary, share) = match coordinator.deployment.role {
                Role::Study => Default::default(),
                _ => (json(&summary.for_area(name)), json(&decision.share(market, area, self.decoupled))),
            };
            let what = Preparation {
                schedule: &decision.id,
                plan,
                around,
                pricing,
                succession,
                summary,
                decision: share,
                new_ties: None,
            };
            self.sessions[area].prepare(what).await
        };
        let receipts = try_join_all((0..self.sessions.len()).map(prepare)).await?;
        for (area, receipt) in market.areas.iter().zip(receipts) {
            decision.seals.extend(receipt.seal.map(|seal| (area.clone(), seal)));
            decision.prices.insert(area.clone(), receipt.prices);
            decision.exposures.extend(receipt.exposure.map(|exposure| (area.clone(), exposure)));
        }
        decision.traffic.bytes = self.sessions.iter().map(|session| session.connection.take_bytes()).sum();
        Ok(Decision { wall_seconds: self.progress.seconds(), iterations: self.progress.iterations(), ..decision })
    }
}
