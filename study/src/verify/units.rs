//! Each unit through time: output, ramps, minimum times and response.

use tieline_area_agent::data::{Generator, UnitState};

use super::{Audit, HOURS, MW, Place};
use crate::results::UnitRow;

pub(super) fn check(audit: &mut Audit, area: usize) {
    let results = audit.results;
    let (own, hours) = (&results.areas[area], results.hours());
    let continues: Vec<bool> = (0..own.units.len())
        .map(|period| results.continues_block(period, results.market.reserve_block_hours))
        .collect();
    for (i, unit) in results.case.areas[area].generators.iter().enumerate() {
        let mut before = own.initial.0[i];
        for (period, rows) in own.units.iter().enumerate() {
            let (place, now) = (Place::new(area, period, &unit.name), rows[i]);
            levels(audit, place, unit, now);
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
            if let Some(before) = before {
                change(audit, place, unit, before, now, hours);
            }
            // A unit whose first period is free owes no minimum time.
            let so_far =
                before.map_or(f64::INFINITY, |before| if before.online == now.online { before.hours } else { 0.0 });
            before = Some(UnitState { online: now.online, hours: so_far + hours, output_mw: now.output_mw });
        }
        let (place, owed_h) = (Place::new(area, own.units.len() - 1, &unit.name), unit.min_up_h.max(unit.min_down_h));
        let matches = |(ours, stored): (UnitState, UnitState)| {
            ours.online == stored.online
                && (ours.hours.min(owed_h) - stored.hours.min(owed_h)).abs() < 1e-5
                && (ours.output_mw - stored.output_mw).abs() < MW.1
        };
        audit.forbid(
            "stored final state differs from the schedule",
            place,
            !before.zip(own.last.0[i]).is_some_and(matches),
        );
    }
}

fn levels(audit: &mut Audit, place: Place, unit: &Generator, now: UnitRow) {
    if now.online {
        audit.limit("output below minimum", place, unit.min_mw - now.output_mw, MW);
        audit.limit(
            "output plus reserve above maximum",
            place,
            now.output_mw + now.reserve_mw.max(0.0) - unit.max_mw,
            MW,
        );
    } else {
        audit.limit("output while offline", place, now.output_mw.abs(), MW);
    }
}

fn change(audit: &mut Audit, place: Place, unit: &Generator, before: UnitState, now: UnitRow, hours: f64) {
    let (up_mw, down_mw) = (unit.ramp_up_mw_per_h * hours, unit.ramp_down_mw_per_h * hours);
    match (before.online, now.online) {
        (true, true) => {
            audit.limit("ramp up too fast", place, now.output_mw - before.output_mw - up_mw, MW);
            audit.limit("ramp down too fast", place, before.output_mw - now.output_mw - down_mw, MW);
        }
        (false, true) => {
            audit.limit("output too high after a start", place, now.output_mw - up_mw.max(unit.min_mw), MW);
            audit.limit("minimum down time cut short", place, unit.min_down_h - before.hours, HOURS);
        }
        (true, false) => {
            audit.limit("output too high before a stop", place, before.output_mw - down_mw.max(unit.min_mw), MW);
            audit.limit("minimum up time cut short", place, unit.min_up_h - before.hours, HOURS);
        }
        (false, false) => {}
    }
}
