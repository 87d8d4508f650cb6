//! `losses.csv`: what keeps a unit on in a period in which its energy does not pay for it.

use std::ops::Range;

use tieline_common::output::figure;

use super::{Hour, LEAST_LOSS};
use crate::data::Generator;
use crate::results::Schedule;
use crate::results::period::UnitPeriod;

pub(super) fn table(schedule: &Schedule, hours: &[Hour]) -> Vec<u8> {
    schedule.table(&["generator", "loss", "reason"], |t, _| {
        let row = |i: usize| {
            let loser = Loser { hours, hour: &hours[t], i, unit: &schedule.area().generators[i] };
            let reason = loser.for_security().or_else(|| loser.for_time()).unwrap_or_else(|| loser.for_energy());
            let loss = hours[t].losses[i] * schedule.day().horizon.hours();
            vec![loser.unit.name.clone(), figure(loss), reason.into()]
        };
        (0..hours[t].losses.len()).filter(|&i| hours[t].losses[i] > LEAST_LOSS).map(row).collect()
    })
}

struct Loser<'a> {
    hours: &'a [Hour<'a>],
    hour: &'a Hour<'a>,
    i: usize,
    unit: &'a Generator,
}

/// The first reason that holds.
fn first<const N: usize>(reasons: [(bool, &'static str); N]) -> Option<&'static str> {
    reasons.into_iter().find(|reason| reason.0).map(|reason| reason.1)
}

impl Loser<'_> {
    fn at(&self, t: usize) -> UnitPeriod {
        self.hour.schedule.periods[t].units[self.i]
    }

    fn for_security(&self) -> Option<&'static str> {
        let now = self.at(self.hour.t);
        if self.unit.must_run {
            return Some("must_run");
        }
        let fails_neighbours = self
            .hour
            .margins
            .as_ref()
            .is_some_and(|margins| margins.fails_neighbours(&margins.without_unit(self.unit)));
        // Under full security a unit may respond only because it is on anyway.
        let holds_reserve =
            now.responding && (!self.hour.schedule.day().market.is_full() || self.hour.reserve_is_scarce);
        self.hour.obstacles(self.i).first().map(|obstacle| obstacle.name()).or(first([
            (fails_neighbours, "support"),
            (self.hour.share_price > 0.0 && self.unit.inertia_s > 0.0, "non_synchronous_share"),
            (holds_reserve, "primary_reserve"),
            (self.is_needed_spinning(), "spinning_reserve"),
        ]))
    }

    /// Whether the other units' room would not cover its output and the spinning reserve that is required.
    fn is_needed_spinning(&self) -> bool {
        let (schedule, t) = (self.hour.schedule, self.hour.t);
        let (area, horizon) = (schedule.area(), &schedule.day().horizon);
        let required_mw: f64 = area.spinning.iter().map(|reserve| area.spinning_mw(reserve, horizon, t)).sum();
        let held_mw = || schedule.periods[t].units.iter().map(|now| now.spinning_mw).sum::<f64>();
        let now = self.at(t);
        required_mw > 0.0 && held_mw() - now.spinning_mw - now.output_mw < required_mw
    }

    /// The periods around this one for which `holds` does.
    fn stretch(&self, holds: impl Fn(usize) -> bool) -> Range<usize> {
        let (t, end) = (self.hour.t, self.hours.len());
        (0..t).rfind(|&t| !holds(t)).map_or(0, |t| t + 1)..(t..end).find(|&t| !holds(t)).unwrap_or(end)
    }

    fn for_time(&self) -> Option<&'static str> {
        let (schedule, unit, t) = (self.hour.schedule, self.unit, self.hour.t);
        let (length, start) = (schedule.day().horizon.hours(), schedule.model().start.units[self.i]);
        let (run, losing) =
            (self.stretch(|t| self.at(t).online), self.stretch(|t| self.hours[t].losses[self.i] > LEAST_LOSS));
        let loss: f64 = losing.clone().map(|t| self.hours[t].losses[self.i] * length).sum();
        let was_on = losing.start > run.start || (run.start == 0 && start.is_some_and(|state| state.online));
        let stays_on = schedule.periods.get(losing.end).is_some_and(|period| period.units[self.i].online);
        let began_earlier = run.start == 0 && start.is_some_and(|state| state.online);
        let served_h = schedule.hours_before(self.i, if began_earlier { t + 1 } else { run.end }, true);
        let [start_mw, stop_mw] = unit.switching_limits_mw(length);
        let before_mw = t.checked_sub(1).map(|t| self.at(t).output_mw).or(start.and_then(|state| state.output_mw));
        let after_mw = schedule.periods.get(t + 1).map(|period| period.units[self.i].output_mw);
        let off_h = losing.len() as f64 * length;
        let switching = unit.shutdown_cost + if stays_on { unit.startup_cost_after(off_h) } else { 0.0 };
        first([
            ((run.len() > 1 || began_earlier) && served_h < unit.min_up_h + length - 1e-6, "min_up_time"),
            (was_on && stays_on && off_h < unit.min_down_h, "min_down_time"),
            (was_on && loss <= switching, "restart_cost"),
            (before_mw > Some(stop_mw + 1e-3) || after_mw > Some(start_mw + 1e-3), "ramp"),
        ])
    }

    fn for_energy(&self) -> &'static str {
        let is_congested = !self.hour.schedule.periods[self.hour.t].binding.is_empty();
        first([(self.hour.is_needed_for_demand(self.i), "demand"), (is_congested, "congestion")])
            .unwrap_or("unexplained")
    }
}
