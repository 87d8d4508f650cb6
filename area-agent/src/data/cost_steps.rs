//! `energy_costs.csv` and `startup_costs.csv`: the steps by which a unit's costs rise.

use std::collections::HashMap;
use std::path::Path;

use tieline_common::input::{Columns, Findings, Range, Row, Table, unknown};

use super::Generator;

pub(super) fn read(folder: &Path, units: &mut [Generator], findings: &Findings) {
    let energy = ["generator", "above_mw", "energy_cost"];
    for (at, steps) in steps(&folder.join("energy_costs.csv"), energy, units, |unit| unit.energy_cost, findings) {
        units[at].cost_steps = steps;
    }
    let startup = ["generator", "offline_h", "startup_cost"];
    for (at, steps) in steps(&folder.join("startup_costs.csv"), startup, units, |unit| unit.startup_cost, findings) {
        units[at].startup_steps = steps;
    }
}

/// The steps by the position of their unit, in ascending order. A unit's cost starts at `first`.
fn steps(
    path: &Path,
    columns: [&str; 3],
    units: &[Generator],
    first: fn(&Generator) -> f64,
    findings: &Findings,
) -> Vec<(usize, Vec<(f64, f64)>)> {
    let [name, threshold, cost] = columns;
    let Some(table) = Table::exists(path).then(|| Table::read(path, Columns::exactly(&columns), findings)).flatten()
    else {
        return Vec::new();
    };
    let positions: HashMap<&str, usize> = units.iter().enumerate().map(|(at, unit)| (unit.name.as_str(), at)).collect();
    let mut rows: Vec<(usize, f64, f64, Row)> = Vec::new();
    for row in table.rows() {
        let figures = (row.number(threshold, Range::Positive), row.number(cost, Range::Any));
        match positions.get(row.text(name)) {
            Some(&at) => rows.push((at, figures.0, figures.1, row)),
            None => row.fault(name, unknown(name, row.text(name), units.iter().map(|unit| unit.name.as_str()))),
        }
    }
    rows.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let of_unit = |rows: &[(usize, f64, f64, Row)]| {
        let mut below = (0.0, first(&units[rows[0].0]));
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
