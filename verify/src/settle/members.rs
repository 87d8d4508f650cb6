//! What the members of a synchronous area pay each other for inertia and for droop, which holds the reserve.
//!
//! Each owes the share of the whole that it has agreed to bring in a fallback. It pays for what it brings less than that, and is
//! paid for what it brings more, at its own prices. The monitor is the other party to all of them.

use std::ops::Range;

use tieline_common::market::Member;

use super::{Item, cents};
use crate::Results;
use crate::results::Part;

/// Whether other members pay `area`.
pub(super) fn is_monitor(results: &Results, area: usize) -> bool {
    let members = results.market.shared_frequency(area).into_iter().flat_map(|whole| whole.areas());
    let present: Vec<usize> = members.filter(|&member| results.takes_part(member, 0)).collect();
    present.len() > 1 && present[0] == area
}

/// What `area` pays the others in the `periods` of one day.
pub(super) fn owed(results: &Results, area: usize, periods: Range<usize>) -> Vec<(Item, i64)> {
    let Some(whole) = results.market.shared_frequency(area) else { return Vec::new() };
    let takes_part =
        |&(_, member): &(usize, &Member)| member.area.is_some_and(|one| results.takes_part(one, periods.start));
    let present: Vec<(usize, &Member)> = whole.members.iter().enumerate().filter(takes_part).collect();
    let of_item = |(kind, item): (usize, Item)| {
        let agreed = |member: &Member| [member.agreed_inertia, member.sum(|pool| pool.agreed_gain)][kind];
        let installed = |member: &Member| [member.inertia, member.sum(|pool| pool.gain)][kind];
        let has_agreed = present.iter().any(|(_, member)| agreed(member) > 0.0);
        let key = |member: &Member| if has_agreed { agreed(member) } else { installed(member) };
        let keys: f64 = present.iter().map(|(_, member)| key(member)).sum();
        let pays = |&(at, member): &(usize, &Member)| {
            // A monitor that is settled alone has only its own prices.
            let prices =
                &results.areas[member.area.filter(|&one| results.case.knows(one)).unwrap_or(area)].frequency_prices;
            let in_period = |period: usize| {
                let brought = |part: &Part| results.aggregates_of(part, period);
                let all: Vec<f64> = results
                    .parts(area, period)
                    .iter()
                    .map(brought)
                    .map(|sums| [sums.inertia, sums.droop][kind])
                    .collect();
                let due = present.iter().map(|&(other, _)| all[other]).sum::<f64>() * key(member) / keys.max(1e-9);
                prices[period].first().map_or(0.0, |prices| prices[kind]) * (due - all[at])
            };
            cents(periods.clone().map(in_period).sum::<f64>() * results.hours())
        };
        match present.iter().position(|(_, member)| member.area == Some(area)) {
            Some(0) => (item, -present[1..].iter().map(pays).sum::<i64>()),
            own => (item, own.map_or(0, |own| pays(&present[own]))),
        }
    };
    [Item::Inertia, Item::Droop].into_iter().enumerate().map(of_item).collect()
}
