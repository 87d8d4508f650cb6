//! Prices: no unit, store, load, renewable or link would rather do something else at them.
//!
//! Each party's commitment, its reserves and the size of the area's events are taken as given. So is the last period
//! of a day that was cleared with a look-ahead.

mod links;
mod plants;
mod response;

use std::ops::Range;

use tieline_area_agent::data::Trip;
use tieline_common::Span;
use tieline_common::dynamics::Deviation;

use self::response::Response;
use super::{Audit, Place, Unit};
use crate::Results;

/// A gain below this share of the day's cost, and this much more, is within the tolerance of the clearing.
const NEGLIGIBLE: (f64, f64) = (2e-8, 0.05);

/// The periods of one clearing.
struct Clearing<'a> {
    results: &'a Results,
    day: usize,
    periods: Range<usize>,
}

impl Clearing<'_> {
    fn price(&self, area: usize, bus: usize, period: usize) -> f64 {
        self.results.areas[area].prices[period][bus]
    }

    /// How an injection may change. A price at the area's ceiling may stand for a higher one, so less is then no gain.
    fn open_to(&self, area: usize, bus: usize, period: usize) -> Span {
        let ceiling = self.results.case.areas[area].loads.iter().map(|load| load.cost).reduce(f64::max);
        if self.is_held(period) || self.is_capped(area, period) {
            Span::at(0.0)
        } else if ceiling.is_some_and(|ceiling| self.price(area, bus, period) >= ceiling - 1e-6 * ceiling.abs()) {
            Span::new(0.0, f64::INFINITY)
        } else {
            Span::FREE
        }
    }

    /// Whether the period leads into a look-ahead, which the results do not show.
    fn is_held(&self, period: usize) -> bool {
        period + 1 == self.periods.end && self.results.looks_ahead(period)
    }

    /// Whether the cap on supply that is not synchronous binds. A price is then not the worth of every kind of MW.
    fn is_capped(&self, area: usize, period: usize) -> bool {
        super::full::non_synchronous_excess_mw(self.results, area, period)
            .is_some_and(|excess_mw| excess_mw > -super::MW.1)
    }

    /// How what a plant gives may change. Under full security that is the size of an event, and so may not grow beyond one that
    /// is harmless.
    fn as_event(&self, area: usize, trip: Trip, trip_mw: f64, period: usize) -> Span {
        let (results, data) = (self.results, &self.results.case.areas[area]);
        let Some(frequency) = data.frequency.filter(|_| results.market.is_full() && trip_mw > 0.0) else {
            return Span::FREE;
        };
        let given_mw = results.points[area][period].loss(trip).map_or(0.0, |loss| loss.mw);
        let [more_mw, less_mw] = Deviation::BOTH.map(|deviation| {
            // A store's trip can take much response with it, and any trip can load a line.
            let is_always_one = matches!(trip, Trip::Store(_)) || data.must_deliver_reserve(&results.market);
            let harmless_mw = if is_always_one { 0.0 } else { data.harmless_mw(&frequency, deviation) / 2.0 };
            (harmless_mw - deviation.sign() * given_mw).max(0.0)
        });
        Span::new(-less_mw, more_mw)
    }

    fn response(&self) -> Response {
        Response::new(self.results.hours())
    }

    /// Where the clearing did not claim exact prices, a finding is a warning.
    fn judge(&self, audit: &mut Audit, area: Option<usize>, object: &str, response: &Response) {
        let (day, (gain, period)) = (&self.results.summary.days[self.day], response.best());
        let tolerance = Unit("in profit", NEGLIGIBLE.0 * (day.total_cost + day.look_ahead_cost).abs() + NEGLIGIBLE.1);
        let place = Place { area, period: period.or(Some(self.periods.start)), object };
        let finding = audit.finding("would rather do something else at these prices", place, gain, tolerance);
        if day.exact_prices { &mut audit.verdict.violations } else { &mut audit.verdict.warnings }.extend(finding);
    }
}

pub(super) fn check(audit: &mut Audit) {
    let (results, mut first) = (audit.results, 0);
    for (day, horizon) in results.days.iter().enumerate() {
        let clearing = Clearing { results, day, periods: first..first + horizon.periods() };
        // A link is judged only with both its ends at hand.
        let takes_part = |area: usize| results.has_cleared(area, first);
        (0..results.areas.len())
            .filter(|&area| takes_part(area))
            .for_each(|area| plants::check(audit, &clearing, area));
        for (at, link) in
            results.market.links.iter().enumerate().filter(|(_, link)| link.lands_in.into_iter().all(takes_part))
        {
            clearing.judge(audit, None, &link.name, &links::response(&clearing, at));
        }
        first = clearing.periods.end;
    }
}
