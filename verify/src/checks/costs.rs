//! The costs that the summary states, and what it claims about them.

use std::collections::BTreeMap;

use tieline_common::exchange::Costs;
use tieline_results::{AreaSummary, Status};

use super::{Audit, Place, Unit};
use crate::results::{Results, unit_costs};

fn money(amount: f64) -> Unit {
    Unit("in cost", 0.05 + 1e-6 * amount.abs())
}

fn period_costs(results: &Results, at: usize, period: usize) -> Costs {
    let (area, own, hours) = (&results.case.areas[at], &results.areas[at], results.hours());
    let mut costs = Costs {
        lost_load: area.loads.iter().zip(&own.shed_mw[period]).map(|(load, mw)| load.cost * mw * hours).sum(),
        curtailment: area.renewables.iter().zip(&own.curtailed_mw[period]).map(|(one, mw)| one.cost * mw * hours).sum(),
        ..Costs::default()
    };
    let (horizon, t) = results.when(period);
    for (store, row) in area.stores.iter().zip(&own.stores[period]) {
        let store = area.store_in(store, horizon, t);
        costs.energy += (store.energy_cost * row.discharge_mw + store.charge_cost * row.charge_mw) * hours;
    }
    for (converter, flow_mw) in area.converters.iter().zip(own.converted_mw.get(period).into_iter().flatten()) {
        costs.energy += area.converter_in(converter, horizon, t).cost * flow_mw * hours;
    }
    for (inverter, row) in area.inverters().zip(&own.inverters[period]) {
        costs.reserve += inverter.reserve_cost * row.reserve_mw * hours;
    }
    for (offer, spec) in area.fast_offers.iter().enumerate() {
        costs.reserve += spec.price * results.fast_mw(at, offer, period) * hours;
    }
    for (link, _) in results.market.poles_at(at) {
        costs.reserve += results.emergency_cost_per_h(link, at, period) * hours;
    }
    for (&(_, line), mw) in own.overloads_mw.range((period, 0)..(period + 1, 0)) {
        costs.overload += area.lines[line].overload_cost.unwrap_or(0.0) * mw * hours;
    }
    for (&(_, reserve), mw) in own.shortfalls_mw.range((period, 0)..(period + 1, 0)) {
        costs.reserve_shortfall += area.spinning[reserve].shortfall_cost.unwrap_or(0.0) * mw * hours;
    }
    (0..area.generators.len()).map(|i| unit_costs(results, at, i, period)).chain([costs]).sum()
}

/// What the summary states for the run, or for one day.
struct Statement<'a> {
    day: Option<usize>,
    total_cost: f64,
    lower_bound: Option<f64>,
    gap: Option<f64>,
    status: Status,
    areas: &'a BTreeMap<String, AreaSummary>,
}

pub(super) fn check(audit: &mut Audit) {
    let summary = &audit.results.summary;
    let (total_cost, lower_bound, gap, status, areas) =
        (summary.total_cost, summary.lower_bound, summary.gap, summary.status, &summary.areas);
    audit.verdict.total_cost =
        check_statement(audit, &Statement { day: None, total_cost, lower_bound, gap, status, areas });
    for (at, day) in summary.days.iter().enumerate() {
        let (total_cost, lower_bound, gap, status, areas) =
            (day.total_cost, day.lower_bound, day.gap, day.status, &day.areas);
        check_statement(audit, &Statement { day: Some(at), total_cost, lower_bound, gap, status, areas });
    }
}

/// Returns the recomputed total.
fn check_statement(audit: &mut Audit, stated: &Statement) -> f64 {
    let results = audit.results;
    let periods =
        || (0..results.periods.len()).filter(|&period| stated.day.is_none_or(|day| results.periods[period].0 == day));
    let place = |area, object| Place { area, period: stated.day.and_then(|_| periods().next()), object };
    let mut total = 0.0;
    for (area, name) in results.market.areas.iter().enumerate().filter(|&(area, _)| results.case.knows(area)) {
        let ours: Costs = periods()
            .filter(|&period| results.has_cleared(area, period))
            .map(|period| period_costs(results, area, period))
            .sum();
        let (theirs, their_total) =
            stated.areas.get(name).map_or((Costs::default(), 0.0), |area| (area.costs, area.total_cost));
        let kinds =
            ours.by_kind().into_iter().zip(theirs.by_kind()).map(|((kind, ours), (_, theirs))| (kind, ours, theirs));
        // A public summary states the total alone.
        let all = kinds.chain([("total_cost", ours.total(), their_total)]).filter(|_| !stated.areas.is_empty());
        for (kind, ours, theirs) in all {
            audit.limit(
                "stated cost differs from the schedule's",
                place(Some(area), kind),
                (ours - theirs).abs(),
                money(ours),
            );
        }
        total += ours.total();
    }
    if results.case.only.is_some() {
        return total;
    }
    audit.limit(
        "stated cost differs from the schedule's",
        place(None, "total_cost"),
        (total - stated.total_cost).abs(),
        money(total),
    );
    let bound = stated.lower_bound.unwrap_or(f64::NEG_INFINITY);
    audit.limit("lower bound above the cost", place(None, "lower_bound"), bound - total, money(total));
    let (unproven, scale) = (stated.total_cost - bound, stated.total_cost.abs().max(1.0));
    if let Some(gap) = stated.gap {
        audit.limit(
            "stated gap differs from cost and bound",
            place(None, "gap"),
            (unproven - gap * scale).abs(),
            money(total),
        );
    }
    // Days whose costs differ in sign can each be within the gap while their sum is not.
    let mixed = stated.day.is_none() && results.summary.days.iter().any(|day| day.total_cost < 1.0);
    if stated.status == Status::Converged && !mixed {
        audit.limit(
            "converged without the gap that was asked for",
            place(None, "status"),
            unproven - results.summary.settings.gap * scale,
            money(total),
        );
    }
    total
}
