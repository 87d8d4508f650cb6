//! One operator's private data, read and checked.

mod area_file;
mod generators;
mod network;
mod profiles;
mod state;

use std::collections::BTreeMap;
use std::path::Path;

pub use generators::Generator;
pub use network::Line;
pub use profiles::Profiles;
pub use state::{State, UnitState};
use tieline_common::border::Disclosure;
use tieline_common::calendar::Horizon;
use tieline_common::frequency::Frequency;
use tieline_common::input::{Columns, Faults, Findings, Range, Table};
use tieline_common::market::Market;

use self::network::Buses;

/// A load or a renewable: a size that a profile scales, and a cost for each MWh that is given up.
#[derive(Debug, Clone)]
pub struct Profiled {
    pub name: String,
    pub bus: usize,
    pub size_mw: f64,
    pub profile: usize,
    pub cost: f64,
}

#[derive(Debug, Clone)]
pub struct Area {
    pub name: String,
    /// The area's position in the market.
    pub index: usize,
    pub frequency: Option<Frequency>,
    pub buses: Vec<String>,
    /// The bus at which each link lands, by the link's position in the market.
    pub terminals: BTreeMap<usize, usize>,
    pub generators: Vec<Generator>,
    pub loads: Vec<Profiled>,
    pub renewables: Vec<Profiled>,
    /// Empty for a copper plate.
    pub lines: Vec<Line>,
    pub profiles: Profiles,
    /// The state before the first cleared period.
    pub initial: State,
}

const LOADS: [&str; 5] = ["name", "bus", "peak_mw", "profile", "lost_load_cost"];
const RENEWABLES: [&str; 5] = ["name", "bus", "capacity_mw", "profile", "curtailment_cost"];

impl Area {
    /// Reads an area's folder. If the market gives the folder a `name`, `area.toml` must agree.
    pub fn read(folder: &Path, market: &Market, name: Option<&str>) -> Result<Self, Faults> {
        Findings::collect(|findings| {
            let (lines, mut buses) = network::read(&folder.join("lines.csv"), findings);
            let profiles = Profiles::read(&folder.join("profiles.csv"), market, findings);
            let generators = generators::read(&folder.join("generators.csv"), &mut buses, findings);
            let mut profiled = |file: &str, columns| {
                read_profiled(&folder.join(file), columns, &mut buses, profiles.as_ref(), findings)
            };
            let loads = profiled("loads.csv", LOADS);
            let renewables = if folder.join("renewables.csv").exists() {
                profiled("renewables.csv", RENEWABLES)
            } else {
                Some(Vec::new())
            };
            let largest_mw = generators.iter().flat_map(|(units, _)| units).map(|unit| unit.max_mw).fold(0.0, f64::max);
            let header = area_file::read(&folder.join("area.toml"), market, name, largest_mw, &mut buses, findings)?;
            let (generators, initial) = generators?;
            Some(Self {
                name: market.areas[header.index].clone(),
                index: header.index,
                frequency: header.frequency,
                buses: buses.into_names(),
                terminals: header.terminals,
                generators,
                loads: loads?,
                renewables: renewables?,
                lines,
                profiles: profiles?,
                initial,
            })
        })
    }

    pub fn disclosure(&self) -> Option<Disclosure> {
        self.frequency.map(|f| Disclosure { nominal_hz: f.nominal_hz, nadir_limit_hz: f.nadir_limit_hz })
    }

    /// A load's demand or a renewable's availability.
    pub fn power_mw(&self, of: &Profiled, horizon: &Horizon, period: usize) -> f64 {
        of.size_mw * self.profiles.mean(of.profile, horizon.interval(period))
    }

    /// The node of the network that a bus is: on a copper plate, all buses are one.
    pub fn node(&self, bus: usize) -> usize {
        if self.lines.is_empty() { 0 } else { bus }
    }

    pub fn nodes(&self) -> usize {
        if self.lines.is_empty() { 1 } else { self.buses.len() }
    }
}

fn read_profiled(
    path: &Path,
    columns: [&str; 5],
    buses: &mut Buses,
    profiles: Option<&Profiles>,
    findings: &Findings,
) -> Option<Vec<Profiled>> {
    let [name, bus, size, profile, cost] = columns;
    let table = Table::read(path, Columns::exactly(&columns), findings)?;
    table.require_unique(name);
    let entries = table.rows().map(|row| Profiled {
        name: row.text(name).to_owned(),
        bus: buses.in_cell(&row, bus),
        size_mw: row.number(size, Range::NonNegative),
        profile: profiles.map_or(0, |profiles| profiles.in_cell(&row, profile)),
        cost: row.number(cost, Range::NonNegative),
    });
    Some(entries.collect())
}
