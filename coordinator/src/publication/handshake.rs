//! The start of a run: which run it is, who takes part, and which days it has.

use std::collections::BTreeMap;

use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use tieline_common::exchange::SessionKey;
use tieline_common::input::unknown;
use tieline_common::market::{Market, fingerprint};
use tracing::Instrument;

use super::journal::{Journal, Request, RunEntry};
use crate::agents::connection::Connection;
use crate::{ClearError, Coordinator, Deployment, Settings, plan_days};

fn connections(market: &Market, deployment: &Deployment) -> Result<BTreeMap<String, Connection>, ClearError> {
    let named = (deployment.agents.iter().map(|(area, _)| ("--agent", area)))
        .chain(deployment.identities.iter().map(|(area, _)| ("--agent-name", area)))
        .chain(deployment.without.iter().map(|area| ("--without", area)));
    if let Some((flag, stranger)) = named.into_iter().find(|(_, area)| market.area(area).is_none()) {
        let cause = unknown("area", stranger, market.areas.iter().map(String::as_str));
        return Err(ClearError::Usage(format!("{flag}: {cause}")));
    }
    let connect = |area: &String| match deployment.agents.iter().filter(|(name, _)| name == area).collect::<Vec<_>>()[..]
    {
        [(_, url)] => Ok((area.clone(), Connection::new(area, url, deployment)?)),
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

impl Coordinator {
    /// Meets the agents and confirms that all are in the same market. A run that was cut short is taken up again.
    pub async fn connect(market: &Market, deployment: &Deployment, settings: &Settings) -> Result<Self, ClearError> {
        let (connections, journal) = (connections(market, deployment)?, Journal::open(deployment.journal.as_deref())?);
        let Settings { first_day, days, overrides, look_ahead_hours, continued, gap, .. } = *settings;
        let fingerprint = fingerprint(&market.facts());
        let request = Request { fingerprint, first_day, days, overrides, look_ahead_hours, continued, gap };

        let mut unended = journal.unended()?;
        let same = unended.iter().rev().find(|(_, run)| run.request == request).map(|(id, _)| id.clone());
        let run = deployment.run.clone().or(same).unwrap_or_else(|| {
            let now = jiff::Timestamp::now();
            format!("{}-{:09}", now.strftime("%Y%m%dT%H%M%SZ"), now.subsec_nanosecond())
        });
        SessionKey::check_id(&run).map_err(|cause| ClearError::Usage(format!("--run: {cause}")))?;
        unended.remove(&run);
        let known = journal.run(&run)?;
        if let Some(other) = known.as_ref().filter(|known| known.request != request) {
            let asked = serde_json::json!(other.request);
            return Err(ClearError::Usage(format!(
                "run {run} was started with another market or other flags: {asked}"
            )));
        }

        let span = deployment.journal.as_ref().map_or_else(tracing::Span::none, |_| tracing::error_span!("run", run));
        let mut coordinator = Self {
            market: market.with(overrides),
            settings: settings.clone(),
            decouple: deployment.decouple,
            entry: known.unwrap_or(RunEntry { request, days: Vec::new(), ended: false }),
            absent: deployment.without.iter().map(|area| (area.clone(), "it was left out".to_owned())).collect(),
            descriptions: BTreeMap::new(),
            owes: false,
            span: span.clone(),
            run,
            connections,
            journal,
        };
        coordinator.begin(market, deployment.run.is_some(), unended).instrument(span).await?;
        Ok(coordinator)
    }

    async fn begin(
        &mut self,
        market: &Market,
        named: bool,
        others: BTreeMap<String, RunEntry>,
    ) -> Result<(), ClearError> {
        if let Some(&(last, _)) = self.entry.days.last() {
            tracing::info!("resuming from the journal");
            if self.journal.day(&self.run, last)?.decision.is_some() {
                return Ok(());
            }
        }
        self.describe(market).await?;
        // An agent may still lack yesterday's decision, from whose end today starts.
        for (run, entry) in others {
            self.redeliver(&run, entry).await?;
        }
        if self.entry.days.is_empty() {
            let present = self.market.without(|area| self.absent.contains_key(area));
            let profiles: Vec<_> = present.areas.iter().map(|area| self.descriptions[area].profiles.clone()).collect();
            let horizons = plan_days(&present, &self.settings, &profiles)?;
            self.entry.days = horizons.iter().map(|day| (day.day(), day.periods() - day.delivered())).collect();
            if named {
                self.require_unpublished().await?;
            }
        }
        self.entry.ended = false;
        self.journal.note_run(&self.run, &self.entry)
    }

    async fn describe(&mut self, market: &Market) -> Result<(), ClearError> {
        let mut replies: FuturesUnordered<_> =
            self.connections.values().map(|connection| connection.describe(market)).collect();
        while let Some(reply) = replies.next().await {
            match reply {
                Ok(agent) => drop(self.descriptions.insert(agent.area.clone(), agent)),
                Err(error) => Self::do_without(&mut self.absent, &self.market, self.decouple, error)?,
            }
        }
        Ok(())
    }

    /// A run that this journal does not know must not get a second schedule.
    async fn require_unpublished(&mut self) -> Result<(), ClearError> {
        let key = &SessionKey { run: self.run.clone(), day: self.entry.days[0].0, attempt: 0 };
        let recall =
            async |area: &String| Ok::<_, ClearError>((area.clone(), self.connections[area].recall(key).await?));
        for reply in join_all(self.descriptions.keys().map(recall)).await {
            match reply {
                Err(error) => Self::do_without(&mut self.absent, &self.market, self.decouple, error)?,
                Ok((_, None)) => {}
                Ok((area, Some(schedule))) => {
                    return Err(ClearError::Usage(format!(
                        "area {area:?} has published schedule {schedule} for run {}, which this journal does not know; \
                     use the --out that holds the run's journal, or another --run",
                        self.run
                    )));
                }
            }
        }
        Ok(())
    }

    /// Sends the decisions of a run that was cut short to the agents that are here.
    async fn redeliver(&self, run: &str, mut entry: RunEntry) -> Result<(), ClearError> {
        entry.ended = true;
        for &(day, _) in &entry.days {
            let noted = self.journal.day(run, day)?;
            let key = SessionKey { run: run.into(), day, attempt: noted.attempt };
            entry.ended &= match &noted.decision {
                Some(decision) => self.deliver(&key, decision).await.is_empty(),
                None => {
                    self.close(&key, true).await;
                    true
                }
            };
        }
        self.journal.note_run(run, &entry)
    }
}
