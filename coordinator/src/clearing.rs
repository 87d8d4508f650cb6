//! A run from the coordinator's side: meet the agents, then open, search and publish each day.

use std::collections::BTreeSet;

use futures::future::{join_all, try_join_all};
use tieline_common::border::{Border, Day};
use tieline_common::calendar::Horizon;
use tieline_common::exchange::{Description, Opening, SessionKey};
use tieline_common::input::unknown;
use tieline_common::market::Market;
use tieline_common::solver::Stop;

use crate::party::Party;
use crate::search::{self, Table};
use crate::{ClearError, DayOutcome, Observer, Progress, Settings, plan_days};

pub struct Coordinator {
    /// With the run's overrides.
    market: Market,
    settings: Settings,
    run: String,
    parties: Vec<Party>,
    descriptions: Vec<Description>,
}

impl Coordinator {
    /// Meets the agents, given as area and URL, and confirms that all are in the same market.
    pub async fn connect(
        market: &Market,
        agents: &[(String, String)],
        settings: &Settings,
    ) -> Result<Self, ClearError> {
        if let Some((stranger, _)) = agents.iter().find(|(name, _)| market.area(name).is_none()) {
            return Err(ClearError::Usage(format!(
                "--agent: {}",
                unknown("area", stranger, market.areas.iter().map(String::as_str))
            )));
        }
        let party = |area: &String| match agents.iter().filter(|(name, _)| name == area).collect::<Vec<_>>()[..] {
            [(_, url)] => Party::new(area, url),
            [] => Err(ClearError::Usage(format!("area {area:?} has no agent; add --agent {area}=URL"))),
            _ => Err(ClearError::Usage(format!("area {area:?} has more than one --agent"))),
        };
        let parties = market.areas.iter().map(party).collect::<Result<Vec<_>, _>>()?;
        let descriptions = try_join_all(parties.iter().map(Party::describe)).await?;
        parties
            .iter()
            .zip(&descriptions)
            .try_for_each(|(party, description)| confirm(market, &party.name, description))?;
        let now = jiff::Timestamp::now();
        let run = format!("{}-{:09}", now.strftime("%Y%m%dT%H%M%SZ"), now.subsec_nanosecond());
        Ok(Self { market: market.with(settings.overrides), settings: settings.clone(), run, parties, descriptions })
    }

    /// The horizons of the run's days.
    pub fn horizons(&self) -> Result<Vec<Horizon>, ClearError> {
        plan_days(
            &self.market,
            &self.settings,
            &self.descriptions.iter().map(|agent| agent.profiles.clone()).collect::<Vec<_>>(),
        )
    }

    /// Clears one day, and has every agent publish its part.
    pub async fn clear(
        &self,
        horizon: Horizon,
        continued: bool,
        stop: &Stop,
        observer: Observer,
    ) -> Result<DayOutcome, ClearError> {
        let (progress, stop) = (Progress::begin(horizon.day(), observer), self.settings.search_stop(stop));
        let pricing_stop = Stop::default().within(self.settings.time_limit + 0.5);
        let key = SessionKey { run: self.run.clone(), day: horizon.day() };
        let border =
            Border::new(&self.market, &horizon, self.descriptions.iter().map(|agent| agent.disclosure).collect());
        let day = Day { market: self.market.clone(), horizon, border };
        let cleared = async {
            try_join_all((0..self.parties.len()).map(|area| self.open(&day, &key, area, continued))).await?;
            let table = Table::new(&day, &key, &self.parties, &progress);
            let mut found = search::run(&table, &self.settings, &stop).await?;
            search::prepare(&table, &mut found.best, pricing_stop).await?;
            try_join_all(self.parties.iter().map(|party| party.publish(&key))).await?;
            Ok::<_, ClearError>((found, table.traffic()))
        }
        .await;
        join_all(self.parties.iter().map(|party| party.close(&key))).await;
        let (found, traffic) = cleared?;
        let (wall_seconds, iterations) = (progress.seconds(), progress.iterations());
        Ok(DayOutcome {
            day,
            status: found.status,
            schedule: found.best.checked,
            bound: found.bound,
            wall_seconds,
            iterations,
            traffic,
        })
    }

    async fn open(&self, day: &Day, key: &SessionKey, area: usize, continued: bool) -> Result<(), ClearError> {
        let disclosure =
            |neighbour: usize| Some((self.market.areas[neighbour].clone(), day.border.disclosure(neighbour)?));
        let opening = Opening {
            look_ahead_periods: day.horizon.periods() - day.horizon.delivered(),
            overrides: self.settings.overrides,
            neighbours: self.market.neighbours(area).into_iter().filter_map(disclosure).collect(),
            terms: day.border.held_by(area).into_iter().map(|term| day.border.terms[term].name(&self.market)).collect(),
            continued,
        };
        if let Some(term) = opening.terms.iter().find(|term| !self.descriptions[area].term_kinds.contains(&term.kind)) {
            let name = &self.market.areas[area];
            return Err(ClearError::Usage(format!(
                "this market needs terms of kind {:?}, which the agent of area {name:?} does not know",
                term.kind
            )));
        }
        self.parties[area].open(key, &opening).await
    }
}

fn confirm(market: &Market, area: &str, agent: &Description) -> Result<(), ClearError> {
    if agent.area != area {
        return Err(ClearError::Usage(format!("the agent given for area {area:?} serves area {:?}", agent.area)));
    }
    let ours = market.facts();
    let keys: BTreeSet<&String> = ours.keys().chain(agent.market.keys()).collect();
    let show = |value: Option<&String>| value.map_or("absent".to_owned(), |value| format!("{value:?}"));
    let differences: String = keys
        .into_iter()
        .filter(|&key| ours.get(key) != agent.market.get(key))
        .map(|key| {
            format!(
                "\n  {} is {} here and {} there",
                key.escape_debug(),
                show(ours.get(key)),
                show(agent.market.get(key))
            )
        })
        .collect();
    if differences.is_empty() {
        Ok(())
    } else {
        Err(ClearError::Usage(format!("the agent of area {area:?} has another market:{differences}")))
    }
}
