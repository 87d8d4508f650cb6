//! `support.csv`: why each link supports the area in a reserve block, or does not.

use std::ops::Range;

use tieline_common::border::{Day, Kind};
use tieline_common::market::{Headroom, Link, Scheme};
use tieline_common::output::{figure, flag};
use tieline_common::surroundings::Surroundings;

use super::limits::{Binding, Rule};
use super::{FrequencyLimit, Hour};
use crate::results::Schedule;

struct Question<'a> {
    schedule: &'a Schedule,
    surroundings: &'a Surroundings,
    at: usize,
    link: &'a Link,
    block: Range<usize>,
}

/// A block's row stands at its first period.
pub(super) fn table(
    schedule: &Schedule,
    hours: &[Hour],
    binding: &[Vec<Binding>],
    surroundings: &Surroundings,
) -> Vec<u8> {
    let (Day { market, horizon, .. }, area) = (schedule.day(), schedule.area());
    let blocks = horizon.blocks(market.reserve_block_hours);
    schedule.table(&["link", "supports", "reason", "nadir_without_hz"], |t, _| {
        let Some(block) = blocks.iter().find(|block| block.start == t) else { return Vec::new() };
        let block = t..block.end.min(hours.len());
        let nadir_binds =
            binding[block.clone()].iter().flatten().any(|one| one.rule == Rule::Frequency(FrequencyLimit::Nadir));
        let row = |(at, link): (usize, &Link)| {
            let question = Question { schedule, surroundings, at, link, block: block.clone() };
            let without_hz = question.supports(area.index).then(|| question.nadir_without_hz(hours));
            let reason = match without_hz.zip(area.frequency) {
                Some((hz, frequency)) if hz > frequency.nadir_limit_hz => "nadir",
                Some(_) => "reserve",
                None => question.obstacle().unwrap_or(if nadir_binds { "no_saving" } else { "not_needed" }),
            };
            vec![link.name.clone(), flag(without_hz.is_some()), reason.into(), figure(without_hz.unwrap_or(f64::NAN))]
        };
        market.links_at(area.index).filter(|(_, link)| link.tie.is_none()).map(row).collect()
    })
}

impl Question<'_> {
    fn ends(&self) -> [usize; 2] {
        let own = self.schedule.area().index;
        [own, self.link.from + self.link.to - own]
    }

    fn supports(&self, end: usize) -> bool {
        let state = self.surroundings.links[self.at].get(self.block.start).copied().unwrap_or_default();
        if end == self.link.from { state.supports_from } else { state.supports_to }
    }

    /// The deepest of the block, without any link of this border, since those act alike.
    fn nadir_without_hz(&self, hours: &[Hour]) -> f64 {
        let response_mw = self.schedule.response_mw(self.surroundings, self.ends(), self.ends()[0], self.block.start);
        let gain = response_mw / self.schedule.area().frequency.map_or(f64::INFINITY, |own| own.nominal_hz);
        let all_margins = hours[self.block.clone()].iter().filter_map(|hour| hour.margins.as_ref());
        all_margins.map(|margins| margins.nadir_without_hz(gain)).fold(0.0, f64::max)
    }

    /// What rules support out, or stands in its way.
    fn obstacle(&self) -> Option<&'static str> {
        let (Day { market, horizon, border }, [own, other]) = (self.schedule.day(), self.ends());
        let (scheme, t) = (market.scheme_between(own, other), self.block.start);
        let obstacles = [
            (matches!(scheme, Scheme::NoLimits | Scheme::NoSpc), "scheme"),
            (self.link.response_mw == 0.0, "no_droop"),
            (border.find(Kind::Flow { link: self.at }, t).is_none(), "decoupled"),
            (border.disclosure(own).and(border.disclosure(other)).is_none(), "no_frequency"),
            (self.block.clone().any(|t| self.link.span(horizon.interval(t)).is_point()), "outage"),
            (!border.is_able(self.at, own, t), "reserve_cap"),
            (self.supports(other), "other_direction"),
            (self.lacks_room(own) || (scheme == Scheme::Bilateral && self.lacks_room(other)), "link_full"),
        ];
        obstacles.into_iter().find(|obstacle| obstacle.0).map(|obstacle| obstacle.1)
    }

    /// Whether the scheduled flow or polarity leaves some link of the border too little headroom towards `end`.
    fn lacks_room(&self, end: usize) -> bool {
        let (Day { market, horizon, border }, [own, other]) = (self.schedule.day(), self.ends());
        let is_short = |t: usize, (at, link): (usize, &Link)| {
            let Some(response) = self.surroundings.whole(market, end, t) else { return false };
            let (limits, sums) = (response.frequency_in(0), response.periods[0].aggregates);
            let (state, span) = (self.surroundings.links[at][t], link.span(horizon.interval(t)));
            let (gain, capacity_mw) =
                (link.gain(limits.nominal_hz), if end == link.to { span.upper } else { -span.lower });
            let deviation_hz = match market.converter_headroom {
                Headroom::Peak => limits.nadir_limit_hz,
                Headroom::Share => limits.incident_mw / (sums.droop + sums.support + gain),
            };
            let is_allowed = f64::from(state.direction) * link.sign(end) >= 0.0;
            link.sign(end) * state.flow_mw + gain * deviation_hz
                > f64::from(is_allowed) * capacity_mw * (1.0 + link.overload) + 1e-3
        };
        self.block.clone().any(|t| border.able_links(market, end, own + other - end, t).any(|link| is_short(t, link)))
    }
}
