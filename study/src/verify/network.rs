//! The power balance, and AC flows worked out afresh from the injections.

use nalgebra::{DMatrix, DVector};
use tieline_area_agent::data::Area;

use super::{Audit, MW, Place, Unit};

pub(super) fn check(audit: &mut Audit, at: usize) {
    let results = audit.results;
    let (area, own) = (&results.case.areas[at], &results.areas[at]);
    let factors = susceptances(area, None).lu();
    let mut all_injections = DMatrix::zeros(area.nodes(), own.units.len());
    let lost_load_cost = area.loads.iter().map(|load| load.cost).reduce(f64::max).unwrap_or(f64::INFINITY);
    for period in results.periods_of(at) {
        let mut injections = injections(audit, at, period);
        audit.limit(
            "supply differs from demand",
            Place::new(at, period, ""),
            injections.sum().abs(),
            Unit(MW.0, 5.0 * MW.1),
        );
        injections[0] = 0.0;
        all_injections.set_column(period, &injections);
        let angles = factors.solve(&injections).unwrap_or_else(|| injections.map(|_| f64::NAN));
        for (line, reported_mw) in area.lines.iter().zip(&own.flows_mw[period]) {
            let (place, flow_mw) =
                (Place::new(at, period, &line.name), (angles[line.from] - angles[line.to]) / line.reactance_pu);
            audit.limit("line above its capacity", place, flow_mw.abs() - line.capacity_mw, Unit(MW.0, 5.0 * MW.1));
            audit.limit(
                "reported flow differs from the power flow",
                place,
                (flow_mw - reported_mw).abs(),
                Unit(MW.0, 5.0 * MW.1),
            );
        }
        for (bus, price) in area.buses.iter().zip(&own.prices[period]) {
            audit.limit(
                "price above the value of lost load",
                Place::new(at, period, bus),
                price - lost_load_cost,
                Unit("per MWh", 1e-3),
            );
        }
    }
    if area.rules.n_minus_1 {
        check_outages(audit, at, &all_injections);
    }
}

/// Solves the power flow again without each line in turn. `injections` has a column for each period.
fn check_outages(audit: &mut Audit, at: usize, injections: &DMatrix<f64>) {
    let area = &audit.results.case.areas[at];
    let radial = area.radial_lines();
    for lost in (0..area.lines.len()).filter(|lost| !radial.contains_key(lost)) {
        let angles =
            susceptances(area, Some(lost)).lu().solve(injections).unwrap_or_else(|| injections.map(|_| f64::NAN));
        for (_, line) in area.lines.iter().enumerate().filter(|&(other, _)| other != lost) {
            let object = format!("{} without {}", line.name, area.lines[lost].name);
            for (period, angles) in angles.column_iter().enumerate() {
                let excess_mw = ((angles[line.from] - angles[line.to]) / line.reactance_pu).abs() - line.emergency_mw;
                audit.limit(
                    "line above its emergency rating",
                    Place::new(at, period, &object),
                    excess_mw,
                    Unit(MW.0, 5.0 * MW.1),
                );
            }
        }
    }
}

/// The nodal susceptance matrix, with the first node's row holding its angle at zero.
fn susceptances(area: &Area, without: Option<usize>) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(area.nodes(), area.nodes());
    for (_, line) in area.lines.iter().enumerate().filter(|&(at, _)| Some(at) != without) {
        for (near, far) in [(line.from, line.to), (line.to, line.from)] {
            matrix[(near, near)] += 1.0 / line.reactance_pu;
            matrix[(near, far)] -= 1.0 / line.reactance_pu;
        }
    }
    matrix.row_mut(0).fill(0.0);
    matrix[(0, 0)] = 1.0;
    matrix
}

/// The net supply at each node. What is shed or curtailed is checked on the way.
fn injections(audit: &mut Audit, at: usize, period: usize) -> DVector<f64> {
    let results = audit.results;
    let (area, own) = (&results.case.areas[at], &results.areas[at]);
    let mut supply = DVector::zeros(area.nodes());
    for (unit, row) in area.generators.iter().zip(&own.units[period]) {
        supply[area.node(unit.bus)] += row.output_mw;
    }
    for (&link, &bus) in &area.terminals {
        let flow_mw = results.links[period][link].state.flow_mw;
        supply[area.node(bus)] += results.market.links[link].arrival_mw(at, flow_mw);
    }
    for (store, row) in area.stores.iter().zip(&own.stores[period]) {
        supply[area.node(store.bus)] += row.discharge_mw - row.charge_mw;
    }
    let kinds = [
        (&area.loads, &own.shed_mw, -1.0, "shed load outside zero and the demand"),
        (&area.renewables, &own.curtailed_mw, 1.0, "curtailment outside zero and the availability"),
    ];
    for (all, given_up, sign, rule) in kinds {
        for (one, &given_up_mw) in all.iter().zip(&given_up[period]) {
            let power_mw = results.power_mw(area, one, period);
            audit.limit(rule, Place::new(at, period, &one.name), (given_up_mw - power_mw).max(-given_up_mw), MW);
            supply[area.node(one.bus)] += sign * (power_mw - given_up_mw);
        }
    }
    supply
}
