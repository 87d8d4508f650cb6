//! `storage.csv`: batteries, pumped hydro and reservoirs.

use std::path::Path;

use tieline_common::input::{Columns, Findings, Range, Row, Table};

use super::network::Buses;
use super::{Inverter, Profiles};

#[derive(Debug, Clone)]
pub struct Store {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    pub charge_mw: f64,
    pub discharge_mw: f64,
    pub min_mwh: f64,
    pub max_mwh: f64,
    pub charge_efficiency: f64,
    pub discharge_efficiency: f64,
    /// The share of the level that is lost in an hour.
    pub standing_loss: f64,
    /// `None` leaves the first level to the clearing.
    pub initial_mwh: Option<f64>,
    /// The least level at the end of a horizon; `None` for the level at its start.
    pub final_mwh: Option<f64>,
    pub inflow_mw: f64,
    pub inflow_profile: Option<usize>,
    /// Per MWh discharged.
    pub energy_cost: f64,
    pub inverter: Inverter,
    /// How long it must be able to deliver its reserve.
    pub response_h: f64,
}

impl Store {
    /// The share of the level that is left after `hours`.
    pub fn retention(&self, hours: f64) -> f64 {
        (1.0 - self.standing_loss).powf(hours)
    }
}

/// The least that the System Operation Guideline asks of a provider with limited energy.
const RESPONSE_MINUTES: f64 = 15.0;

const COLUMNS: Columns = Columns {
    required: &["name", "bus", "charge_mw", "discharge_mw", "max_mwh"],
    optional: &[
        "technology",
        "min_mwh",
        "charge_efficiency",
        "discharge_efficiency",
        "standing_loss",
        "initial_mwh",
        "final_mwh",
        "inflow_mw",
        "inflow_profile",
        "energy_cost",
        "gain",
        "droop",
        "reserve_cost",
        "response_minutes",
    ],
    open: false,
};

pub(super) fn read(
    path: &Path,
    buses: &mut Buses,
    profiles: Option<&Profiles>,
    findings: &Findings,
) -> Option<Vec<Store>> {
    if !Table::exists(path) {
        return Some(Vec::new());
    }
    let table = Table::read_at_most(super::MOST_ROWS, path, COLUMNS, findings)?;
    table.require_unique("name");
    Some(table.rows().map(|row| store(&row, buses, profiles)).collect())
}

fn store(row: &Row, buses: &mut Buses, profiles: Option<&Profiles>) -> Store {
    let optional = |column| row.optional_number(column, Range::NonNegative);
    let (max_mwh, discharge_mw) =
        (row.number("max_mwh", Range::NonNegative), row.number("discharge_mw", Range::NonNegative));
    let level = |column, least: f64| {
        let mwh = optional(column)?;
        if mwh < least || mwh > max_mwh {
            row.fault(column, format!("must be from {least} to {max_mwh}, but is {mwh}"));
        }
        Some(mwh)
    };
    let efficiency = |column| {
        let efficiency = row.optional_number(column, Range::Fraction).unwrap_or(1.0);
        if efficiency < 0.01 {
            row.fault(column, format!("must be at least 0.01, but is {efficiency}"));
        }
        efficiency
    };
    let min_mwh = level("min_mwh", 0.0).unwrap_or(0.0);
    let initial_mwh = level("initial_mwh", min_mwh);
    if row.text("inflow_mw").is_empty() && !row.text("inflow_profile").is_empty() {
        row.fault("inflow_mw", "is blank although inflow_profile is given");
    }
    Store {
        name: row.text("name").to_owned(),
        bus: buses.in_cell(row, "bus"),
        technology: row.text("technology").to_owned(),
        charge_mw: row.number("charge_mw", Range::NonNegative),
        discharge_mw,
        min_mwh,
        max_mwh,
        charge_efficiency: efficiency("charge_efficiency"),
        discharge_efficiency: efficiency("discharge_efficiency"),
        standing_loss: row.optional_number("standing_loss", Range::Fraction).unwrap_or(0.0),
        initial_mwh,
        final_mwh: level("final_mwh", 0.0).or(initial_mwh),
        inflow_mw: optional("inflow_mw").unwrap_or(0.0),
        inflow_profile: profiles.and_then(|profiles| profiles.in_optional_cell(row, "inflow_profile")),
        energy_cost: row.optional_number("energy_cost", Range::Any).unwrap_or(0.0),
        inverter: Inverter::in_row(row, discharge_mw),
        response_h: optional("response_minutes").unwrap_or(RESPONSE_MINUTES) / 60.0,
    }
}
