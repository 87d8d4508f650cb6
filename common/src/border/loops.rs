//! What the ties in loops do when a member is lost.
//!
//! Their flows follow from the dispatch of all members, so no figure in the market file fits every day. The members agree on them
//! at the start of each run, and each keeps them with its fallback. Until then, the market file's figures hold.
//!
//! A tie that may have to pass on the ramp-down of a link is kept in the same way. Under full security so is every tie, once the
//! members have [made their fallbacks together](super::undertakings).

use std::collections::BTreeMap;

use super::{Day, Kind};
use crate::market::{Market, RampDown};

/// By [label](Kind::loop_label) and period.
pub type LoopValues = BTreeMap<String, Vec<f64>>;

pub fn flow_label(tie: &str) -> String {
    format!("flow/{tie}")
}

impl Kind {
    pub fn is_of_loop(self, market: &Market) -> bool {
        match self {
            Self::Flow { link } => market.links[link].mw_per_deg().is_some(),
            _ => matches!(self, Self::Angle { .. } | Self::OutageFlow { .. }),
        }
    }

    /// A name for the terms of this kind that all parties share, if they may be agreed for each day's fallback.
    pub fn loop_label(self, market: &Market) -> Option<String> {
        match self {
            Self::Flow { link } => {
                let spec = &market.links[link];
                let is_agreed = market.is_full() || self.is_of_loop(market) || market.ramp_down_h(spec) > 0.0;
                (spec.tie.is_some() && is_agreed).then(|| flow_label(&spec.name))
            }
            Self::Angle { link } => Some(format!("angle/{}", market.links[link].name)),
            Self::OutageFlow { line, watcher, is_upper } => {
                let (line, side) =
                    (&market.membership(watcher)?.0.grid.lines[line].name, if is_upper { "most" } else { "least" });
                Some(format!("{side}/{}/{line}", market.areas[watcher]))
            }
            _ => None,
        }
    }
}

impl Day {
    /// What was last agreed for such a term.
    pub fn agreed_on_loop(&self, kind: Kind, period: usize) -> f64 {
        let values = kind.loop_label(&self.market).and_then(|label| self.border.loops.get(&label));
        let in_file = || match kind {
            Kind::Flow { link } => self.border.ramp_down.flow_mw(&self.market.links[link].name, period),
            Kind::Angle { link } => self.market.links[link].agreed_angle_mw(),
            Kind::OutageFlow { line, watcher, is_upper } => {
                let agreed_mw =
                    self.market.membership(watcher).map_or(0.0, |(whole, _)| whole.grid.lines[line].agreed_mw);
                if is_upper { agreed_mw } else { -agreed_mw }
            }
            _ => 0.0,
        };
        values.and_then(|values| values.get(period).or(values.last())).copied().unwrap_or_else(in_file)
    }

    /// What is agreed once the terms take `values`.
    pub fn loops_at(&self, values: &[f64]) -> LoopValues {
        let mut loops = self.border.loops.clone();
        for (term, &value) in self.border.terms.iter().zip(values) {
            if let Some(label) = term.kind.loop_label(&self.market) {
                let periods = loops.entry(label).or_default();
                periods.resize(self.horizon.periods(), 0.0);
                periods[term.periods.start] = value;
            }
        }
        loops
    }
}

impl RampDown {
    /// Lets ties carry what has been agreed for the day.
    pub fn keep_to(&mut self, market: &Market, loops: &LoopValues) {
        for (link, spec) in market.links.iter().enumerate() {
            let agreed = Kind::Flow { link }.loop_label(market).and_then(|label| loops.get(&label));
            if let Some((flows_mw, agreed)) = self.0.get_mut(&spec.name).zip(agreed) {
                let last = agreed.last().into_iter().cycle();
                flows_mw.iter_mut().zip(agreed.iter().chain(last)).for_each(|(flow_mw, &agreed)| *flow_mw = agreed);
            }
        }
    }
}
