//! The start of a run: which run it is, who takes part, and which days it has.

use std::collections::{BTreeMap, BTreeSet};

use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use jiff::civil::Date;
use tieline_common::Stop;
use tieline_common::exchange::{Description, SessionKey};
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Market, Overrides, Security, fingerprint};
use tieline_input::unknown;
use tieline_results::{ClearError, Settings, most_common, plan_days};
use tracing::Instrument;

use super::journal::{Journal, Request, RunEntry};
use super::rulings::is_owed;
use super::timetable::Timetable;
use crate::agents::connection::Connection;
use crate::agents::cutoff::Cutoff;
use crate::{Coordinator, Deployment, Role};

pub(super) fn connections(
    market: &Market,
    deployment: &Deployment,
    cutoff: &Cutoff,
) -> Result<BTreeMap<String, Connection>, ClearError> {
    let named = (deployment.agents.iter().map(|(area, _)| ("--agent", area)))
        .chain(deployment.identities.iter().map(|(area, _)| ("--agent-name", area)))
        .chain(deployment.without.iter().map(|area| ("--without", area)));
    if let Some((flag, stranger)) = named.into_iter().find(|(_, area)| market.area(area).is_none()) {
        let cause = unknown("area", stranger, market.areas.iter().map(String::as_str));
        return Err(ClearError::Usage(format!("{flag}: {cause}")));
    }
    let connect = |area: &String| match deployment.agents.iter().filter(|(name, _)| name == area).collect::<Vec<_>>()[..]
    {
        [(_, url)] => Ok((area.clone(), Connection::new(area, url, deployment, cutoff.clone())?)),
        [] => Err(ClearError::Usage(format!("area {area:?} has no agent; add --agent {area}=URL"))),
        _ => Err(ClearError::Usage(format!("area {area:?} has more than one --agent"))),
    };
    let connections: BTreeMap<_, _> =
        market.areas.iter().filter(|area| !deployment.without.contains(area)).map(connect).collect::<Result<_, _>>()?;
    if connections.is_empty() {
        Err(ClearError::Usage("--without leaves no area to clear".into()))
    } else {
        Ok(connections)
    }
}

/// The run's days, as the agents' profiles allow. A continued run starts by default where most of their states stand.
pub(super) fn days(
    market: &Market,
    settings: &Settings,
    agents: &BTreeMap<String, Description>,
) -> Result<Vec<Horizon>, ClearError> {
    let mut settings = settings.clone();
    if settings.continued && settings.first_day.is_none() {
        settings.first_day = most_common(agents.values().filter_map(|agent| agent.standing.next_day));
    }
    let present = market.without(|area| !agents.contains_key(area));
    let of_area = |area: &String| (agents[area].profiles.clone(), agents[area].foresight);
    let (profiles, foresight): (Vec<_>, Vec<_>) = present.areas.iter().map(of_area).unzip();
    plan_days(&present, &settings, &profiles, &foresight)
}

impl Coordinator {
    /// Meets the agents and confirms that all are in the same market. A run that was cut short is taken up again.
    /// Cancelling `interrupt` ends the day in hand with the best schedule so far.
    pub async fn connect(
        market: &Market,
        deployment: &Deployment,
        settings: &Settings,
        interrupt: &Stop,
    ) -> Result<Self, ClearError> {
        let Settings { first_day, days, overrides, look_ahead_hours, continued, gap, .. } = *settings;
        let (cutoff, clearings) = (Cutoff::default(), days.div_ceil(market.days_per_clearing) as usize);
        let timetable = Timetable::new(settings, clearings, deployment.decouple, interrupt, cutoff.clone());
        let (connections, journal) =
            (connections(market, deployment, &cutoff)?, Journal::open(deployment.records.as_deref())?);
        let request = Request {
            fingerprint: fingerprint(&market.facts()),
            replaces: deployment.replaces,
            first_day,
            days,
            overrides,
            look_ahead_hours,
            continued,
            gap,
        };

        let mut unended = journal.runs()?;
        unended.retain(|_, run| !run.ended);
        // A command that follows the state means the next day once it has run to its end.
        let is_same = |run: &RunEntry| run.request == request && !(run.stopped && continued && first_day.is_none());
        let same = unended.iter().rev().find(|(_, run)| is_same(run)).map(|(id, _)| id.clone());
        let run = deployment.run.clone().or(same).unwrap_or_else(|| {
            let now = jiff::Timestamp::now();
            format!("{}-{:09}", now.strftime("%Y%m%dT%H%M%SZ"), now.subsec_nanosecond())
        });
        SessionKey::check_id(&run).map_err(|cause| ClearError::Usage(format!("--run: {cause}")))?;
        unended.remove(&run);
        let known = journal.run(&run)?;
        // A run that has ended is only stated again, so it may be of the level that was the default then.
        let paper = market.with(Overrides { security: Some(Security::Paper), ..Overrides::default() });
        let under_paper = Request { fingerprint: fingerprint(&paper.facts()), ..request.clone() };
        let fits = |known: &RunEntry| known.request == request || (known.ended && known.request == under_paper);
        if let Some(other) = known.as_ref().filter(|known| !fits(known)) {
            let asked = serde_json::json!(other.request);
            return Err(ClearError::Usage(format!(
                "run {run} was started with another market or other flags: {asked}"
            )));
        }

        let span = deployment.records.as_ref().map_or_else(tracing::Span::none, |_| tracing::error_span!("run", run));
        let mut coordinator = Self {
            market: market.with(overrides),
            market_text: deployment.market_file.as_deref().map(tieline_input::read_bytes).transpose()?,
            settings: settings.clone(),
            deployment: deployment.clone(),
            entry: known.unwrap_or(RunEntry {
                request,
                days: Vec::new(),
                look_ahead_minutes: None,
                ended: false,
                stopped: false,
            }),
            absent: deployment.without.iter().map(|area| (area.clone(), "it was left out".to_owned())).collect(),
            decoupled: BTreeMap::new(),
            descriptions: BTreeMap::new(),
            undertakings: Default::default(),
            continuing: BTreeSet::new(),
            owes: false,
            interrupt: interrupt.clone(),
            span: span.clone(),
            run,
            connections,
            journal,
            cutoff,
            timetable,
        };
        coordinator.begin(market, unended).instrument(span).await?;
        Ok(coordinator)
    }

    async fn begin(&mut self, market: &Market, others: BTreeMap<String, RunEntry>) -> Result<(), ClearError> {
        if let Some(&(last, _)) = self.entry.days.last() {
            tracing::info!("resuming from the journal");
            if self.deployment.run.is_some() && self.journal.day(&self.run, last)?.final_decision().is_some() {
                return Ok(());
            }
        }
        self.timetable.begin_meeting(self.slack());
        self.describe(market).await?;
        if self.catch_up(others).await? {
            self.describe(market).await?;
        }
        if self.entry.days.is_empty() {
            let horizons = days(&self.market, &self.settings, &self.descriptions)?;
            self.entry.days = horizons.iter().map(|day| (day.day(), day.look_ahead().periods)).collect();
            self.entry.look_ahead_minutes = horizons[0].look_ahead().minutes;
            if self.deployment.run.is_some() {
                self.require_unpublished().await?;
            }
        }
        (self.entry.ended, self.entry.stopped) = (false, false);
        self.journal.note_run(&self.run, &self.entry)
    }

    async fn describe(&mut self, market: &Market) -> Result<(), ClearError> {
        let present = self.connections.values().filter(|agent| !self.absent.contains_key(&agent.name));
        let mut replies: FuturesUnordered<_> =
            present.map(async |agent| Ok((agent.name.clone(), agent.describe(market).await?))).collect();
        let mut all = Vec::new();
        // A fault that ends the run does not wait for those who are away.
        while let Some(reply) = replies.next().await {
            match reply {
                Err(error) if self.deployment.decouple.culprit(&error).is_none() => return Err(error),
                reply => all.push(reply),
            }
        }
        drop(replies);
        self.descriptions = self.answered(all)?;
        Ok(())
    }

    /// An agent may still lack yesterday's decision, from whose end today starts. Returns whether any was behind.
    async fn catch_up(&mut self, others: BTreeMap<String, RunEntry>) -> Result<bool, ClearError> {
        let standings = self.descriptions.values().map(|agent| &agent.standing);
        let mut undecided: BTreeSet<Date> = standings.flat_map(|standing| standing.undecided_days.clone()).collect();
        undecided.retain(|_| self.deployment.role != Role::Island { forced: false });
        for &day in &undecided {
            let survey = self.survey(day, None).await?;
            self.resolve(day, survey).await?;
        }
        for (run, entry) in others {
            self.redeliver(&run, entry).await?;
        }
        Ok(!undecided.is_empty())
    }

    /// A run that this journal does not know must not get a second schedule.
    async fn require_unpublished(&mut self) -> Result<(), ClearError> {
        let key = &SessionKey { run: self.run.clone(), day: self.entry.days[0].0, attempt: 0 };
        let recall =
            async |area: &String| Ok::<_, ClearError>((area.clone(), self.connections[area].recall(key).await?));
        let replies = join_all(self.descriptions.keys().map(recall)).await;
        match self.answered(replies)?.into_iter().find_map(|(area, schedule)| Some((area, schedule?))) {
            Some((area, schedule)) => Err(ClearError::Usage(format!(
                "area {area:?} has published schedule {schedule} for run {}, which this journal does not know; \
                 use the --out that holds the run's journal, or another --run",
                self.run
            ))),
            None => Ok(()),
        }
    }

    /// Sends the decisions of a run that was cut short to the agents that are here.
    async fn redeliver(&self, run: &str, mut entry: RunEntry) -> Result<(), ClearError> {
        entry.ended = true;
        for &(day, _) in &entry.days {
            let mut noted = self.journal.day(run, day)?;
            entry.ended &= !is_owed(&self.deliver(run, day, &mut noted).await?);
            let decided = noted.decision.as_ref().map_or(&[][..], |decision| decision.areas());
            self.close(&SessionKey { run: run.into(), day, attempt: noted.attempt }, decided, None).await;
        }
        self.journal.note_run(run, &entry)
    }
}
