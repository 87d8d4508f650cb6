//! `energy_costs.csv` and `startup_costs.csv`: the steps by which a unit's costs rise.

use std::collections::HashMap;

use tieline_input::{Folder, Range, Row, unknown};

use super::Generator;

pub(super) const ENERGY: [&str; 3] = ["generator", "above_mw", "energy_cost"];
pub(super) const STARTUP: [&str; 3] = ["generator", "offline_h", "startup_cost"];

pub(super) fn read(folder: &Folder, units: &mut [Generator]) {
    let energy_cost = |unit: &Generator| (!unit.terms.has_cost_profile()).then_some(unit.energy_cost);
    for (at, steps) in steps(folder, "energy_costs", ENERGY, units, energy_cost) {
        units[at].cost_steps = steps;
    }
    for (at, steps) in steps(folder, "startup_costs", STARTUP, units, |unit| Some(unit.startup_cost)) {
        units[at].startup_steps = steps;
    }
}

/// The steps by the position of their unit, in ascending order. A unit's cost starts at `first`, unless it is a profile.
fn steps(
    folder: &Folder,
    table: &str,
    [name, threshold, cost]: [&str; 3],
    units: &[Generator],
    first: fn(&Generator) -> Option<f64>,
) -> Vec<(usize, Vec<(f64, f64)>)> {
    let Some(table) = folder.optional(table) else { return Vec::new() };
    let positions: HashMap<&str, usize> = units.iter().enumerate().map(|(at, unit)| (unit.name.as_str(), at)).collect();
    let mut rows: Vec<(usize, f64, f64, Row)> = Vec::new();
    for row in table.rows() {
        let figures = (row.number(threshold, Range::Positive), row.number(cost, Range::Any));
        match positions.get(row.text(name)) {
            Some(&at) if first(&units[at]).is_none() => row
                .fault(name, "has a profile as its energy_cost, which steps cannot replace; make that its fuel_price"),
            Some(&at) => rows.push((at, figures.0, figures.1, row)),
            None => row.fault(name, unknown(name, row.text(name), units.iter().map(|unit| unit.name.as_str()))),
        }
    }
    rows.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let of_unit = |rows: &[(usize, f64, f64, Row)]| {
        let mut below = (0.0, first(&units[rows[0].0]).unwrap_or(0.0));
        for &(_, from, amount, row) in rows {
            if from == below.0 {
                row.fault(threshold, format!("a second row for this generator at {from}"));
            } else if amount < below.1 {
                row.fault(cost, format!("must not fall as {threshold} rises, but is {amount} after {}", below.1));
            }
            below = (from, amount);
        }
        (rows[0].0, rows.iter().map(|row| (row.1, row.2)).collect())
    };
    rows.chunk_by(|a, b| a.0 == b.0).map(of_unit).collect()
}
