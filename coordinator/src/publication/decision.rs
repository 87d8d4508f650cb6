//! A schedule that every agent has prepared, as the journal holds it and as the agents hold their shares of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tieline_common::border::{Border, Day, Disclosure};
use tieline_common::dynamics::response::Exposure;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::look_ahead::LookAhead;
use tieline_common::market::{Flows, Market, Overrides, Security};
use tieline_common::revision::TerminalPrices;
use tieline_common::surroundings::Surroundings;
use tieline_results::{Checked, ClearError, DayOutcome, Iteration, Midnight, Origin, Status, Summary, Traffic};

use crate::{Coordinator, Role};

/// Each area that is left out, with the reason.
pub(crate) type Causes = BTreeMap<String, String>;

/// Areas and links are in the order of `order`. What has a default was not in the first release.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Decision {
    pub id: String,
    #[serde(default)]
    pub revision: Option<u32>,
    #[serde(default)]
    pub replaces: Option<String>,
    /// The digest of the market and the flags that define the day.
    #[serde(default)]
    pub rules: Option<String>,
    /// The level that it was cleared under, whatever the market file says by now.
    #[serde(default)]
    pub security: Option<Security>,
    #[serde(default)]
    pub is_continued: bool,
    /// That with which it was cleared, whatever a later run would take.
    #[serde(default)]
    pub look_ahead: Option<LookAhead>,
    /// The names of the areas and of the links.
    pub order: [Vec<String>; 2],
    pub disclosures: Vec<Option<Disclosure>>,
    pub status: Status,
    pub schedule: Checked,
    #[serde(default)]
    pub fallback: Option<String>,
    #[serde(default)]
    pub midnight: Midnight,
    #[serde(default)]
    pub has_exact_prices: bool,
    pub bound: Option<f64>,
    pub wall_seconds: f64,
    pub iterations: Vec<Iteration>,
    pub traffic: Traffic,
    /// By area, what it has answered once it had prepared the schedule.
    #[serde(default)]
    pub prices: BTreeMap<String, TerminalPrices>,
    #[serde(default)]
    pub seals: BTreeMap<String, String>,
    #[serde(default)]
    pub exposures: BTreeMap<String, Exposure>,
}

/// A decision with one area's assessment and links alone.
#[derive(Serialize, Deserialize)]
pub(crate) struct Share {
    decision: Decision,
    decoupled: Causes,
}

pub(crate) fn order_of(market: &Market) -> [Vec<String>; 2] {
    [market.areas.clone(), market.links.iter().map(|link| link.name.clone()).collect()]
}

impl Decision {
    pub fn areas(&self) -> &[String] {
        &self.order[0]
    }

    /// The level `paper`, if version 0.1 may have cleared it under that, its default. That version did not note the level, but
    /// only `full` has an area's plant.
    pub fn former_default(&self) -> Option<Security> {
        let mut responses = self.schedule.assessments.iter().filter_map(|area| area.response.as_ref());
        let is_full = responses.any(|response| response.periods.iter().any(|period| period.plant.is_some()));
        (self.security.is_none() && !is_full).then_some(Security::Paper)
    }

    /// `market` has the areas that take part.
    pub fn share(&self, market: &Market, area: usize, decoupled: &Causes) -> Share {
        let Checked { assessments, surroundings, nadirs_hz } = &self.schedule;
        let own = |(link, states): (&tieline_common::market::Link, &Vec<_>)| {
            link.across_from(area).map(|_| states.clone()).unwrap_or_default()
        };
        let surroundings =
            Surroundings { areas: Vec::new(), links: market.links.iter().zip(&surroundings.links).map(own).collect() };
        let schedule = Checked {
            assessments: vec![assessments[area].clone()],
            surroundings,
            nadirs_hz: vec![nadirs_hz[area].clone()],
        };
        let disclosures = vec![self.disclosures[area]];
        Share {
            decision: Self { schedule, disclosures, iterations: Vec::new(), ..self.clone() },
            decoupled: decoupled.clone(),
        }
    }

    /// The whole from each area's share, by name. `None` if they do not fit together.
    pub fn from_shares(mut shares: BTreeMap<String, Share>, periods: usize) -> Option<(Self, Causes)> {
        let Share { decision, decoupled } = shares.values().next()?;
        let (mut whole, decoupled) = (decision.clone(), decoupled.clone());
        let surroundings = Surroundings { areas: Vec::new(), links: vec![Vec::new(); whole.order[1].len()] };
        (whole.schedule, whole.disclosures) =
            (Checked { assessments: Vec::new(), surroundings, nadirs_hz: Vec::new() }, Vec::new());
        for area in &whole.order[0] {
            let mut part = shares.remove(area).filter(|share| share.decision.id == whole.id)?.decision;
            let (assessment, all) = (part.schedule.assessments.pop()?, &mut whole.schedule);
            all.surroundings.areas.push(assessment.response.clone());
            all.assessments.push(assessment);
            all.nadirs_hz.push(part.schedule.nadirs_hz.pop()?);
            whole.disclosures.push(part.disclosures.pop()?);
            let own = all.surroundings.links.iter_mut().zip(part.schedule.surroundings.links);
            own.filter(|(_, states)| !states.is_empty()).for_each(|(link, states)| *link = states);
        }
        let Checked { surroundings, nadirs_hz, .. } = &whole.schedule;
        let responses = surroundings.areas.iter().flatten().map(|response| response.periods.len());
        let nadirs = nadirs_hz.iter().map(Vec::len).filter(|&length| length > 0);
        let is_whole =
            surroundings.links.iter().map(Vec::len).chain(responses).chain(nadirs).all(|length| length == periods);
        is_whole.then_some((whole, decoupled))
    }

    /// Each link's flow in the last period that is delivered.
    pub fn last_flows_mw(&self, market: &Market, horizon: &Horizon) -> Flows {
        let fallen = |name: &String| (name.clone(), self.midnight.ramp_down.flow_mw(name, horizon.delivered() - 1));
        let mut flows_mw: Flows = market.links.iter().map(|link| fallen(&link.name)).collect();
        let coupled = self.order[1].iter().zip(&self.schedule.surroundings.links);
        flows_mw.extend(coupled.filter_map(|(name, states)| Some((name.clone(), states.last()?.flow_mw))));
        flows_mw
    }
}

impl Coordinator {
    /// Of one day, as if the run had no others.
    pub(super) fn summary(&self, outcome: &DayOutcome) -> Summary {
        let mut settings = self.settings.clone();
        settings.days = self.market.days_per_clearing;
        settings.continued = self.is_continued(&outcome.day.horizon);
        Summary::new(&settings, std::slice::from_ref(outcome))
    }

    pub(crate) fn outcome(
        &self,
        horizon: &Horizon,
        run: &str,
        decision: Decision,
        decoupled: Causes,
    ) -> Result<DayOutcome, ClearError> {
        let as_cleared =
            Overrides { security: decision.security.or(decision.former_default()), ..Overrides::default() };
        let market = self.market.with(as_cleared).counting_on(&decision.midnight.responses);
        let market = market.without(|area| decoupled.contains_key(area));
        if order_of(&market) != decision.order {
            let cause =
                format!("the market file lists other areas or links, or in another order, than when run {run} began");
            return Err(ClearError::Usage(cause));
        }
        let look_ahead = match decision.look_ahead {
            None if self.settings.has_fitted_look_ahead() => LookAhead::default(),
            noted => noted.unwrap_or(horizon.look_ahead()),
        };
        let horizon = &Horizon::looking_ahead(&market, horizon.day(), look_ahead).unwrap_or_else(|_| horizon.clone());
        let (border, bound) =
            (Border::new(&market, horizon, decision.disclosures), decision.bound.unwrap_or(f64::NEG_INFINITY));
        let origin = Origin { run: run.into(), revision: decision.revision, replaces: decision.replaces };
        // A day that is stated again may be asked for a smaller gap than it has.
        let status = decision.schedule.status(decision.status, bound, self.settings.gap).max(decision.status);
        Ok(DayOutcome {
            day: Day { market, horizon: horizon.clone(), border },
            whole_market: self.market.clone(),
            id: decision.id,
            is_continued: decision.is_continued,
            origin: (self.deployment.role != Role::Study).then_some(origin),
            status: if decoupled.is_empty() { status } else { Status::Decoupled },
            decoupled,
            undelivered: Causes::new(),
            schedule: decision.schedule,
            midnight: decision.midnight,
            prices: decision.prices,
            exposures: decision.exposures,
            has_exact_prices: decision.has_exact_prices,
            bound,
            wall_seconds: decision.wall_seconds,
            iterations: decision.iterations,
            steps: Vec::new(),
            fallback: decision.fallback,
            traffic: decision.traffic,
        })
    }
}
