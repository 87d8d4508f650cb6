//! `generators.csv`.

use std::path::Path;

use tieline_common::input::{Columns, Findings, Range, Row, Table};

use super::network::Buses;
use super::{State, UnitState};

#[derive(Debug, Clone)]
pub struct Generator {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    pub min_mw: f64,
    pub max_mw: f64,
    pub ramp_up_mw_per_h: f64,
    pub ramp_down_mw_per_h: f64,
    pub min_up_h: f64,
    pub min_down_h: f64,
    pub energy_cost: f64,
    pub startup_cost: f64,
    pub shutdown_cost: f64,
    pub reserve_cost: f64,
    pub inertia_s: f64,
    /// Gain over droop, times `max_mw`; zero for a unit that gives no frequency response.
    pub response_mw: f64,
    pub turbine_fraction: f64,
}

impl Generator {
    /// The unit's droop k, in MW/Hz.
    pub fn gain(&self, nominal_hz: f64) -> f64 {
        self.response_mw / nominal_hz
    }

    /// The unit's part of M, in MW·s/Hz.
    pub fn inertia(&self, nominal_hz: f64) -> f64 {
        2.0 * self.inertia_s * self.max_mw / nominal_hz
    }
}

const COLUMNS: Columns = Columns {
    required: &[
        "name",
        "bus",
        "min_mw",
        "max_mw",
        "ramp_up_mw_per_h",
        "ramp_down_mw_per_h",
        "min_up_h",
        "min_down_h",
        "energy_cost",
        "startup_cost",
        "shutdown_cost",
    ],
    optional: &[
        "technology",
        "reserve_cost",
        "inertia_s",
        "gain",
        "droop",
        "turbine_fraction",
        "initial_h",
        "initial_mw",
    ],
    open: false,
};

pub(super) fn read(path: &Path, buses: &mut Buses, findings: &Findings) -> Option<(Vec<Generator>, State)> {
    let table = Table::read(path, COLUMNS, findings)?;
    table.require_unique("name");
    let read_row = |row: Row| {
        let unit = generator(&row, buses);
        let state = UnitState::in_row(&row, &unit);
        (unit, state)
    };
    let (units, states) = table.rows().map(read_row).unzip();
    Some((units, State(states)))
}

fn generator(row: &Row, buses: &mut Buses) -> Generator {
    let amount = |column| row.number(column, Range::NonNegative);
    let optional = |column| row.optional_number(column, Range::NonNegative);
    let (min_mw, max_mw) = (amount("min_mw"), amount("max_mw"));
    if min_mw > max_mw {
        row.fault("min_mw", format!("min_mw {min_mw} is above max_mw {max_mw}"));
    }
    let gain = optional("gain").unwrap_or(1.0);
    let droop = row.optional_number("droop", Range::Positive);
    if let Some(droop) = droop.filter(|&droop| droop > 1.0) {
        row.fault("droop", format!("droop is a fraction, such as 0.04 for 4%, but is {droop}"));
    }
    Generator {
        name: row.text("name").to_owned(),
        bus: buses.in_cell(row, "bus"),
        technology: row.text("technology").to_owned(),
        min_mw,
        max_mw,
        ramp_up_mw_per_h: amount("ramp_up_mw_per_h"),
        ramp_down_mw_per_h: amount("ramp_down_mw_per_h"),
        min_up_h: amount("min_up_h"),
        min_down_h: amount("min_down_h"),
        energy_cost: row.number("energy_cost", Range::Any),
        startup_cost: amount("startup_cost"),
        shutdown_cost: amount("shutdown_cost"),
        reserve_cost: optional("reserve_cost").unwrap_or(0.0),
        inertia_s: optional("inertia_s").unwrap_or(0.0),
        response_mw: droop.map_or(0.0, |droop| gain / droop * max_mw),
        turbine_fraction: row.optional_number("turbine_fraction", Range::Fraction).unwrap_or(0.0),
    }
}
