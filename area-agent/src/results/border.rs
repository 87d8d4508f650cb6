//! The files about an area's links and neighbours, with which its operator can check a schedule alone.

use tieline_common::dynamics::response::Plant;
use tieline_common::market::link_table::{LinkPeriod, LinkTable};
use tieline_common::output::figure;
use tieline_common::revision::TerminalPrices;
use tieline_common::surroundings::Surroundings;

use super::{Pricing, Schedule};

pub const FAR_LINKS_FILE: &str = "far_links.csv";
pub const NEIGHBOURS_FILE: &str = "neighbours.csv";
pub(super) const NEIGHBOURS_HEADER: &str = "time,area,inertia_mws_per_hz,droop_mw_per_hz,fast_droop_mw_per_hz,\
    support_mw_per_hz,reserve_mw,incident_mw,nominal_hz,damping_mw_per_hz,turbine_time_constant_s,\
    rocof_limit_hz_per_s,nadir_limit_hz,steady_state_limit_hz,plant";

impl Schedule {
    pub fn terminal_prices(&self, pricing: &Pricing) -> TerminalPrices {
        let (area, prices) = (self.area(), self.prices(pricing));
        let at = |bus: usize| prices[..self.delivered().len()].iter().map(|nodes| nodes[area.node(bus)]).collect();
        area.terminals.iter().map(|(&link, &bus)| (self.day().market.links[link].name.clone(), at(bus))).collect()
    }

    /// The area's own links, and the others that its simulations see.
    pub(super) fn link_tables(&self, surroundings: &Surroundings, pricing: &Pricing) -> [Vec<u8>; 2] {
        let (market, horizon, own) = (&self.day().market, &self.day().horizon, self.area().index);
        let (prices, mut tables) = (self.terminal_prices(pricing), [(); 2].map(|()| LinkTable::default()));
        for t in 0..horizon.delivered() {
            for (at, link) in market.links.iter().enumerate().filter(|&(at, _)| !surroundings.links[at].is_empty()) {
                let now = LinkPeriod {
                    state: surroundings.links[at][t],
                    headroom_mw: surroundings.headroom_mw(market, at, t),
                    prices: link.lands_in.map(|end| (end == own).then(|| prices[&link.name].get(t).copied()).flatten()),
                };
                tables[usize::from(!link.lands_in.contains(&own))].add(market, horizon, t, at, now);
            }
        }
        tables.map(LinkTable::into_bytes)
    }

    pub(super) fn neighbours_table(&self, surroundings: &Surroundings) -> Vec<u8> {
        let columns: Vec<&str> = NEIGHBOURS_HEADER.split(',').skip(1).collect();
        let market = &self.day().market;
        let others = || (0..market.areas.len()).filter(|&area| area != self.area().index);
        self.table(&columns, |t, _| {
            let undertaken = |area: usize| {
                let (whole, at) = market.membership(area)?;
                let lost = Some(&whole.members[at]).filter(|one| one.area.is_none() && !one.undertaken.is_empty())?;
                Some((whole.frequency?, whole.agreed_response(market, lost, t)))
            };
            let rows = others().filter_map(|area| {
                let seen = surroundings.areas[area].as_ref().map(|one| (one.frequency, one.periods[t].clone()));
                let (limits, now) = seen.or_else(|| undertaken(area))?;
                let name = &market.areas[area];
                let figures = [
                    now.aggregates.inertia,
                    now.aggregates.droop,
                    now.aggregates.fast_droop,
                    now.aggregates.support,
                    now.reserve_mw,
                    now.incident_mw,
                    limits.nominal_hz,
                    limits.damping_mw_per_hz,
                    limits.turbine_time_constant_s,
                    limits.rocof_limit_hz_per_s,
                    limits.nadir_limit_hz,
                    limits.steady_state_limit_hz,
                ];
                let plant = now.plant.and_then(|plant| serde_json::to_string(&Plant { cover: None, ..plant }).ok());
                Some([name.clone()].into_iter().chain(figures.map(figure)).chain([plant.unwrap_or_default()]).collect())
            });
            rows.collect()
        })
    }
}
