//! `links.csv`, which the coordinator writes for all links and each agent for its own.

use super::calendar::Horizon;
use super::{LinkState, Market};
use crate::output::{Csv, figure, flag};

pub const FILE: &str = "links.csv";
pub const HEADER: &str = "time,link,flow_mw,direction,supports_from,supports_to,headroom_from_mw,headroom_to_mw,\
                          loss_mw,forward_limit_mw,reverse_limit_mw,overload,from,to,price_from,price_to,\
                          emergency_from_mw,emergency_to_mw";

/// One link in one period. The pairs are for its `from` end and its `to` end.
pub struct LinkPeriod {
    pub state: LinkState,
    pub headroom_mw: [f64; 2],
    pub prices: [Option<f64>; 2],
}

pub struct LinkTable(Csv);

impl Default for LinkTable {
    fn default() -> Self {
        Self(Csv::new(&HEADER.split(',').collect::<Vec<_>>()))
    }
}

impl LinkTable {
    pub fn add(&mut self, market: &Market, horizon: &Horizon, period: usize, link: usize, now: LinkPeriod) {
        let (link, LinkPeriod { state, headroom_mw, prices }) = (&market.links[link], now);
        let span = link.span(horizon.interval(period));
        let mut cells =
            vec![horizon.label(period), link.name.clone(), figure(state.flow_mw), state.direction.to_string()];
        cells.extend([state.supports_from, state.supports_to].map(flag));
        cells.extend(headroom_mw.map(figure));
        cells.extend([link.loss * state.flow_mw.abs(), span.upper, -span.lower, link.overload].map(figure));
        cells.extend(link.lands_in.map(|area| market.areas[area].clone()));
        cells.extend(prices.map(|price| price.map(figure).unwrap_or_default()));
        cells.extend(state.emergency_mw.map(figure));
        self.0.row(&cells);
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into_bytes()
    }
}
