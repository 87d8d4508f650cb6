//! The flows from which a day's links start.

use std::collections::BTreeMap;

use jiff::civil::Date;
use tieline_common::border::{LoopValues, Undertakings};
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Flows, Link, Market, RampDown};
use tieline_common::revision::Readiness;
use tieline_results::{ClearError, Midnight};

use super::review::Review;
use crate::Coordinator;

/// What rounding in a file may leave between two flows that are the same.
const SAME_MW: f64 = 1e-3;

/// Each flow that an end remembers, and a warning for each link whose ends differ. The smaller flow then counts, since
/// both ends can come down to that.
pub(super) fn remembered(market: &Market, ready: &BTreeMap<String, Readiness>) -> (Flows, Vec<String>) {
    let (mut flows_mw, mut warnings) = (Flows::new(), Vec::new());
    for link in &market.links {
        let ends = [link.from, link.to].map(|end| &market.areas[end]);
        let known = ends.map(|area| ready.get(area).and_then(|own| own.midnight_mw.get(&link.name)).copied());
        let Some(flow_mw) = known.into_iter().flatten().min_by(|a, b| a.abs().total_cmp(&b.abs())) else { continue };
        flows_mw.insert(link.name.clone(), flow_mw);
        if let [Some(from_mw), Some(to_mw)] = known
            && (from_mw - to_mw).abs() > SAME_MW
        {
            warnings.push(format!(
                "the ends of link {:?} remember different flows at midnight, {from_mw} MW in area {:?} and {to_mw} MW in area {:?}; it starts from {flow_mw} MW",
                link.name, ends[0], ends[1]
            ));
        }
    }
    (flows_mw, warnings)
}

impl Coordinator {
    /// Remembers what members have agreed on for their fallbacks, in case that both ends of a tie are lost.
    pub(super) fn note_undertakings(&self, day: Date, agreed: Undertakings) {
        self.undertakings.lock().entry(day).or_default().update(agreed);
    }

    /// What the members have agreed on for a day. Where they differ, the one with the latest revision is right.
    pub(super) fn undertakings(&self, day: Date, review: &Review) -> Undertakings {
        let noted = self.undertakings.lock().get(&day).cloned();
        let mut all = noted.unwrap_or_default();
        let mut held: Vec<(&String, &Readiness)> = review.ready.iter().collect();
        held.sort_by_key(|(area, _)| review.in_force(area).map(|revision| revision.number));
        for (_, own) in held {
            all.update(own.undertakings.clone());
        }
        all
    }

    /// For the links of which no agent tells.
    fn noted_flows_mw(&self, horizon: &Horizon) -> Result<Flows, ClearError> {
        if !self.is_continued(horizon) {
            return Ok(self
                .market
                .links
                .iter()
                .filter_map(|link| Some((link.name.clone(), link.initial_flow_mw?)))
                .collect());
        }
        let before = horizon.day().checked_sub(jiff::Span::new().days(self.market.days_per_clearing));
        let Some(before) = before.ok().and_then(|day| Horizon::new(&self.market, day).ok()) else {
            return Ok(Flows::new());
        };
        let own = Some(self.journal.day(&self.run, before.day())?).filter(|entry| entry.decision.is_some());
        let entry = own.or(self.journal.in_force(before.day())?.map(|(_, entry)| entry));
        Ok(entry
            .and_then(|entry| entry.decision)
            .map(|one| one.last_flows_mw(&self.market, &before))
            .unwrap_or_default())
    }

    /// The flows that the agents are told, and what follows from them.
    pub(super) fn midnight(
        &self,
        horizon: &Horizon,
        ready: &BTreeMap<String, Readiness>,
        ties: &LoopValues,
    ) -> Result<(Flows, Midnight), ClearError> {
        let (market, (mut flows_mw, warnings)) = (&self.market, remembered(&self.market, ready));
        let ends = |link: &Link| [link.from, link.to].map(|end| &market.areas[end]);
        let untold: Vec<&Link> =
            market.links.iter().filter(|link| !ends(link).iter().any(|&end| ready.contains_key(end))).collect();
        if !untold.is_empty() {
            let noted = self.noted_flows_mw(horizon)?.into_iter();
            flows_mw.extend(noted.filter(|(name, _)| untold.iter().any(|link| link.name == *name)));
        }
        let mut ramp_down = RampDown::new(market, horizon, &flows_mw);
        ramp_down.keep_to(market, ties);
        Ok((flows_mw, Midnight { ramp_down, warnings, ..Midnight::default() }))
    }
}
