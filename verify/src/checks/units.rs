//! Each unit through time: output, ramps, minimum times and response.

use tieline_area_agent::data::{Generator, UnitState};

use super::{Audit, HOURS, MW, MWH, Place};
use crate::results::UnitRow;

/// What a unit is allowed in one period.
#[derive(Clone, Copy)]
struct Allowed {
    least_mw: f64,
    most_mw: f64,
    /// How much less is available than in the period before.
    derated_mw: f64,
    is_out: bool,
}

pub(super) fn check(audit: &mut Audit, area: usize) {
    let results = audit.results;
    let (data, own, hours) = (&results.case.areas[area], &results.areas[area], results.hours());
    let continues: Vec<bool> = (0..own.units.len())
        .map(|period| results.continues_block(period, results.market.reserve_block_hours))
        .collect();
    let days = results.blocks(area, 24);
    for (i, unit) in data.generators.iter().enumerate() {
        let (mut before, mut earlier_mw) = (own.initial.units[i], unit.max_mw);
        for (period, rows) in own.units.iter().enumerate() {
            let (place, now, (horizon, t)) = (Place::new(area, period, &unit.name), rows[i], results.when(period));
            let (terms, left_mw) = (results.unit_in(area, unit, period), results.derated_mw(area, unit, period));
            let allowed = Allowed {
                least_mw: terms.least_mw,
                most_mw: left_mw.min(terms.limit_mw),
                derated_mw: (earlier_mw - left_mw).max(0.0),
                is_out: data.is_out(unit, horizon, t),
            };
            audit.limit(
                "output off its set point",
                place,
                terms.set_mw.map_or(0.0, |mw| (now.output_mw - mw).abs()),
                MW,
            );
            levels(audit, place, unit, now, allowed);
            audit.forbid(
                "responds although it cannot",
                place,
                now.responding && (!now.online || unit.response_mw == 0.0 || results.frequency(area).is_none()),
            );
            audit.forbid(
                "response changes within a reserve block",
                place,
                continues[period] && now.responding != own.units[period - 1][i].responding,
            );
            let within_step = horizon.step_of(t).start < t;
            audit.forbid(
                "starts or stops between commitment steps",
                place,
                within_step && now.online != own.units[period - 1][i].online,
            );
            if let Some(before) = before {
                change(audit, place, unit, before, now, allowed);
            }
            if period > 0 && own.units[period - 1][i].online && !now.online && !allowed.is_out {
                let last = own.units[period - 1][i];
                let excess_mw = last.output_mw + last.spinning_mw - unit.switching_limits_mw(hours)[1];
                // A clearing does not know that the next one will stop the unit.
                audit.limit(
                    "spinning reserve too high before a stop",
                    place,
                    if t > 0 { excess_mw.min(last.spinning_mw) } else { 0.0 },
                    MW,
                );
            }
            // A unit whose first period is free owes no minimum time.
            let so_far =
                before.map_or(f64::INFINITY, |before| if before.online == now.online { before.hours } else { 0.0 });
            before = Some(UnitState { online: now.online, hours: so_far + hours, output_mw: Some(now.output_mw) });
            earlier_mw = left_mw;
        }
        for (day, budget_mwh) in days.iter().filter_map(|day| Some((day, unit.daily_energy_mwh?))) {
            let used_mwh = own.units[day.clone()].iter().map(|rows| rows[i].output_mw * hours).sum::<f64>();
            audit.limit(
                "energy above the daily budget",
                Place::new(area, day.start, &unit.name),
                used_mwh + reserved_mwh(results, area, i, day.clone()) - budget_mwh,
                MWH,
            );
        }
        let (place, owed_h) = (Place::new(area, own.units.len() - 1, &unit.name), unit.memory_h());
        let matches = |(ours, stored): (UnitState, UnitState)| {
            ours.online == stored.online
                && (ours.hours.min(owed_h) - stored.hours.min(owed_h)).abs() < 1e-5
                && ours.output_mw.zip(stored.output_mw).is_some_and(|(ours, stored)| (ours - stored).abs() < MW.1)
        };
        audit.forbid(
            "stored final state differs from the schedule",
            place,
            !before.zip(own.last.units[i]).is_some_and(matches),
        );
    }
}

/// What a unit's daily budget must keep for its largest reserve.
pub(super) fn reserved_mwh(results: &crate::Results, area: usize, i: usize, day: std::ops::Range<usize>) -> f64 {
    let largest_mw = results.areas[area].units[day].iter().map(|rows| rows[i].reserve_mw).fold(0.0, f64::max);
    if results.market.is_full() { largest_mw * tieline_area_agent::data::RESPONSE_MINUTES / 60.0 } else { 0.0 }
}

fn levels(audit: &mut Audit, place: Place, unit: &Generator, now: UnitRow, allowed: Allowed) {
    audit.forbid("online during an outage", place, now.online && allowed.is_out);
    audit.forbid("must run but is offline", place, unit.must_run && !now.online && !allowed.is_out);
    audit.limit("negative spinning reserve", place, -now.spinning_mw, MW);
    if now.online {
        audit.limit("output below minimum", place, allowed.least_mw - now.output_mw, MW);
        let held_mw = now.reserve_mw.max(0.0) + now.spinning_mw;
        audit.limit("output plus reserve above maximum", place, now.output_mw + held_mw - allowed.most_mw, MW);
        let short_mw = (allowed.least_mw + now.down_reserve_mw - now.output_mw).min(now.down_reserve_mw);
        audit.limit("no room for downward reserve", place, short_mw, MW);
        let beyond_mw = now.reserve_mw.max(now.down_reserve_mw) - unit.most_response_mw;
        audit.limit("reserve above the cap on its response", place, beyond_mw, MW);
    } else {
        audit.limit("output while offline", place, now.output_mw.abs() + now.spinning_mw, MW);
    }
}

fn change(audit: &mut Audit, place: Place, unit: &Generator, before: UnitState, now: UnitRow, allowed: Allowed) {
    let hours = audit.results.hours();
    let (up_mw, down_mw) = (unit.ramp_up_mw_per_h * hours, unit.ramp_down_mw_per_h * hours);
    let reach_mw = now.output_mw + now.spinning_mw;
    match (before.online, now.online, before.output_mw) {
        (true, true, Some(last_mw)) => {
            audit.limit("ramp up too fast", place, reach_mw - last_mw - up_mw, MW);
            audit.limit("ramp down too fast", place, last_mw - now.output_mw - down_mw - allowed.derated_mw, MW);
        }
        (false, true, _) => {
            let most_mw = unit.startup_limit_mw.unwrap_or(up_mw.max(unit.min_mw));
            audit.limit("output too high after a start", place, reach_mw - most_mw, MW);
            audit.limit("output too low after a start", place, unit.switching_floors_mw[0] - now.output_mw, MW);
            audit.limit(
                "minimum down time cut short",
                place,
                if unit.must_run { 0.0 } else { unit.min_down_h - before.hours },
                HOURS,
            );
        }
        (true, false, last_mw) if !allowed.is_out => {
            let most_mw = unit.shutdown_limit_mw.unwrap_or(down_mw.max(unit.min_mw));
            audit.limit("output too high before a stop", place, last_mw.map_or(0.0, |mw| mw - most_mw), MW);
            audit.limit(
                "output too low before a stop",
                place,
                last_mw.map_or(0.0, |mw| unit.switching_floors_mw[1] - mw),
                MW,
            );
            audit.limit("minimum up time cut short", place, unit.min_up_h - before.hours, HOURS);
        }
        _ => {}
    }
}
