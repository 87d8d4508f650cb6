//! `loads.csv` and `renewables.csv`.

use tieline_input::{Columns, Folder, Range, Row, Table};

use super::catalogue::Catalogue;
use super::generators::response_mw;
use super::network::Buses;
use super::outages::Outage;

/// A load or a renewable: a size that a profile scales, and a cost for each MWh that is given up.
#[derive(Debug, Clone)]
pub struct Profiled {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    pub size_mw: f64,
    pub profile: usize,
    /// The profile of the part that may not be given up.
    pub min_profile: Option<usize>,
    pub cost: f64,
    pub inverter: Inverter,
    /// The most that one fault takes of it; zero for an aggregate.
    pub trip_mw: f64,
    pub(super) outages: Vec<Outage>,
}

/// The frequency response of a store or a renewable, which acts at once and has no inertia.
#[derive(Debug, Clone, Copy, Default)]
pub struct Inverter {
    /// Gain over droop, times its size; zero for one that does not respond.
    pub response_mw: f64,
    pub reserve_cost: f64,
}

impl Inverter {
    pub(super) fn in_row(row: &Row, size_mw: f64) -> Self {
        let reserve_cost = row.optional_number("reserve_cost", Range::NonNegative).unwrap_or(0.0);
        Self { response_mw: response_mw(row, size_mw), reserve_cost }
    }

    /// Its droop k, in MW/Hz.
    pub fn gain(&self, nominal_hz: f64) -> f64 {
        self.response_mw / nominal_hz
    }
}

pub(super) const LOADS: Columns =
    Columns { optional: &["trip_mw"], ..Columns::exactly(&["name", "bus", "peak_mw", "profile", "lost_load_cost"]) };
pub(super) const RENEWABLES: Columns = Columns {
    optional: &["technology", "min_profile", "gain", "droop", "reserve_cost", "trip_mw"],
    ..Columns::exactly(&["name", "bus", "capacity_mw", "profile", "curtailment_cost"])
};

pub(super) fn loads(folder: &Folder, buses: &mut Buses, profiles: &Catalogue) -> Option<Vec<Profiled>> {
    Some(read(&folder.required("loads")?, LOADS, buses, profiles))
}

pub(super) fn renewables(folder: &Folder, buses: &mut Buses, profiles: &Catalogue) -> Vec<Profiled> {
    folder.optional("renewables").map_or(Vec::new(), |table| read(&table, RENEWABLES, buses, profiles))
}

fn read(table: &Table, columns: Columns, buses: &mut Buses, profiles: &Catalogue) -> Vec<Profiled> {
    table.require_unique("name");
    let entry = |row: Row| {
        let size_mw = row.number(columns.required[2], Range::NonNegative);
        Profiled {
            name: row.text("name").to_owned(),
            bus: buses.in_cell(&row, "bus"),
            technology: row.text("technology").to_owned(),
            size_mw,
            profile: profiles.in_cell(&row, "profile", size_mw),
            min_profile: profiles.in_optional_cell(&row, "min_profile", size_mw),
            outages: Vec::new(),
            cost: row.number(columns.required[4], Range::NonNegative),
            inverter: Inverter::in_row(&row, size_mw),
            trip_mw: row.optional_number("trip_mw", Range::NonNegative).unwrap_or(0.0),
        }
    };
    table.rows().map(entry).collect()
}
