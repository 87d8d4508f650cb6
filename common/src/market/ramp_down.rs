//! What a link carries when its ends have agreed on nothing.
//!
//! It falls from its flow at midnight to zero, as fast as every ramp limit allows. Each end works that out from the
//! market file and that one flow, so the two agree without speaking.
//!
//! A tie goes to the exchange that the market file gives it. It takes as long for that as the slowest link of its synchronous
//! area may take to ramp down, so that the member in which the link lands can still pass its power on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::calendar::Horizon;
use super::{Link, LinkState, Market};

/// A figure in MW for each of some links, by name.
pub type Flows = BTreeMap<String, f64>;

/// The flows by link and period. A link that is not named is idle.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RampDown(pub(crate) BTreeMap<String, Vec<f64>>);

/// A group's ramp is shared among its links by their capacities, so it holds whichever of them fall.
fn fastest_mw_per_h(market: &Market, link: &Link) -> f64 {
    let shares = market.ramp_groups.iter().filter(|group| group.links.contains(&link.name)).map(|group| {
        let members = market.links.iter().filter(|other| group.links.contains(&other.name));
        group.ramp_mw_per_h * link.capacity_mw / members.map(|other| other.capacity_mw).sum::<f64>()
    });
    shares.chain(link.ramp_mw_per_h).fold(f64::INFINITY, f64::min)
}

impl Market {
    /// For a tie, the longest that a link which lands in its synchronous area can take to ramp down. For a link it is zero.
    pub fn ramp_down_h(&self, tie: &Link) -> f64 {
        let whole = |area: usize| self.membership(area).map(|(whole, _)| &whole.name);
        let lands = |link: &&Link| link.lands_in.iter().any(|&end| whole(end) == whole(tie.from));
        let links = self.links.iter().filter(|link| tie.tie.is_some() && link.tie.is_none()).filter(lands);
        let hours = links.map(|link| link.capacity_mw / fastest_mw_per_h(self, link));
        hours.filter(|hours| hours.is_finite()).fold(0.0, f64::max)
    }
}

impl RampDown {
    /// `market` must have all its areas.
    pub fn new(market: &Market, horizon: &Horizon, midnight_mw: &Flows) -> Self {
        let of_link = |link: &Link| {
            if let Some(tie) = &link.tie {
                let known_mw = midnight_mw.get(&link.name).filter(|_| link.mw_per_deg().is_none());
                let (surplus_mw, hours) = (known_mw.map_or(0.0, |mw| mw - tie.agreed_mw), market.ramp_down_h(link));
                let flow_mw = |t: usize| {
                    let left = (1.0 - horizon.hours_in(0..t + 1) / hours).max(0.0);
                    link.span(horizon.interval(t)).nearest(tie.agreed_mw + left * surplus_mw)
                };
                return Some((link.name.clone(), (0..horizon.periods()).map(flow_mw).collect()));
            }
            let mut flow_mw = *midnight_mw.get(&link.name).filter(|&&mw| mw != 0.0)?;
            let ramp_mw_per_h = fastest_mw_per_h(market, link);
            let fall = |t: usize| {
                let step_mw = ramp_mw_per_h * horizon.hours_of(t);
                flow_mw = link.span(horizon.interval(t)).nearest(flow_mw - flow_mw.clamp(-step_mw, step_mw));
                flow_mw
            };
            Some((link.name.clone(), (0..horizon.periods()).map(fall).collect()))
        };
        Self(market.links.iter().filter_map(of_link).collect())
    }

    pub(crate) fn on_the_hour(&self, horizon: &Horizon) -> Self {
        Self(self.0.iter().map(|(link, flows_mw)| (link.clone(), horizon.on_the_hour(flows_mw))).collect())
    }

    pub fn flow_mw(&self, link: &str, period: usize) -> f64 {
        self.0.get(link).and_then(|flows_mw| flows_mw.get(period)).copied().unwrap_or(0.0)
    }

    /// An LCC link keeps one polarity all day, and no link gives support.
    pub fn state(&self, link: &Link, period: usize) -> LinkState {
        let polarity = if self.flow_mw(&link.name, 0) < 0.0 { -1 } else { 1 };
        let direction = link.direction_hold_hours.map_or(0, |_| polarity);
        LinkState { flow_mw: self.flow_mw(&link.name, period), direction, ..LinkState::default() }
    }

    /// Whether the link falls from a flow at midnight.
    pub fn has_started(&self, link: &str) -> bool {
        self.0.contains_key(link)
    }
}
