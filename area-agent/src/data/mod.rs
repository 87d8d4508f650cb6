//! One operator's private data, read and checked.

mod area_file;
mod cost_steps;
mod generators;
mod network;
mod profiled;
mod profiles;
mod state;
mod storage;

use std::collections::BTreeMap;
use std::path::Path;

pub use generators::Generator;
pub use network::Line;
pub use profiled::{Inverter, Profiled};
pub use profiles::Profiles;
pub use state::{State, UnitState};
pub use storage::Store;
use tieline_common::border::Disclosure;
use tieline_common::calendar::Horizon;
use tieline_common::frequency::Frequency;
use tieline_common::input::{Fault, Faults, Findings, Table};
use tieline_common::market::Market;

/// In each table of units, stores, loads or renewables.
const MOST_ROWS: usize = 50_000;

/// The optional rules of `area.toml`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// Whether the lines must hold after the loss of any one.
    pub n_minus_1: bool,
    /// The spinning reserve in MW, and the profile that scales it.
    pub spinning: Option<(f64, Option<usize>)>,
    /// If there is one, the incident is the largest unit's output but at least this.
    pub least_incident_mw: Option<f64>,
    pub domestic_floor_mw: f64,
    /// Whether domestic reserve alone must hold the steady-state limit.
    pub domestic_steady_state: bool,
}

#[derive(Debug, Clone)]
pub struct Area {
    pub name: String,
    /// The area's position in the market.
    pub index: usize,
    /// Its incident is the largest that there can be.
    pub frequency: Option<Frequency>,
    pub rules: Rules,
    pub buses: Vec<String>,
    /// The bus at which each link lands, by the link's position in the market.
    pub terminals: BTreeMap<usize, usize>,
    pub generators: Vec<Generator>,
    pub stores: Vec<Store>,
    pub loads: Vec<Profiled>,
    pub renewables: Vec<Profiled>,
    /// Empty for a copper plate.
    pub lines: Vec<Line>,
    pub profiles: Profiles,
    /// The state before the first cleared period.
    pub initial: State,
    /// What the files allow but probably do not mean.
    pub warnings: Vec<Fault>,
}

impl Area {
    /// Reads an area's folder. If the market gives the folder a `name`, `area.toml` must agree.
    pub fn read(folder: &Path, market: &Market, name: Option<&str>) -> Result<Self, Faults> {
        Findings::collect(|findings| {
            let (lines, mut buses) = network::read(&folder.join("lines.csv"), findings);
            let profiles = Profiles::read(&folder.join("profiles.csv"), market, findings);
            let stores = storage::read(&folder.join("storage.csv"), &mut buses, profiles.as_ref(), findings);
            let known = generators::Known { profiles: profiles.as_ref(), stores: stores.as_deref() };
            let mut fleet = generators::read(&folder.join("generators.csv"), &mut buses, known, findings);
            fleet.iter_mut().for_each(|(units, _)| cost_steps::read(folder, units, findings));
            let mut read = |file: &str, columns| {
                profiled::read(&folder.join(file), columns, &mut buses, profiles.as_ref(), findings)
            };
            let loads = read("loads.csv", profiled::LOADS);
            let renewables = if Table::exists(&folder.join("renewables.csv")) {
                read("renewables.csv", profiled::RENEWABLES)
            } else {
                Some(Vec::new())
            };
            let largest_unit_mw = fleet.iter().flat_map(|(units, _)| units).map(|unit| unit.max_mw).fold(0.0, f64::max);
            let tables = area_file::Tables { largest_unit_mw, lines: lines.len(), profiles: profiles.as_ref() };
            let header = area_file::read(&folder.join("area.toml"), market, name, tables, &mut buses, findings)?;
            let ((generators, units), stores) = (fleet?, stores?);
            let flows =
                market.links_at(header.index).filter_map(|(_, link)| Some((link.name.clone(), link.initial_flow_mw?)));
            Some(Self {
                name: market.areas[header.index].clone(),
                index: header.index,
                frequency: header.frequency,
                rules: header.rules,
                buses: buses.into_names(),
                terminals: header.terminals,
                initial: State {
                    units,
                    stored_mwh: stores.iter().map(|store| store.initial_mwh).collect(),
                    flows_mw: flows.collect(),
                },
                generators,
                stores,
                loads: loads?,
                renewables: renewables?,
                lines,
                profiles: profiles?,
                warnings: findings.take_warnings(),
            })
        })
    }

    /// The JSON Schema of `area.toml`.
    pub fn schema() -> schemars::Schema {
        schemars::schema_for!(area_file::AreaFile)
    }

    pub fn disclosure(&self) -> Option<Disclosure> {
        self.frequency.map(|f| Disclosure { nominal_hz: f.nominal_hz, nadir_limit_hz: f.nadir_limit_hz })
    }

    /// Those of the stores, then those of the renewables.
    pub fn inverters(&self) -> impl Iterator<Item = &Inverter> {
        self.stores.iter().map(|store| &store.inverter).chain(self.renewables.iter().map(|one| &one.inverter))
    }

    fn factor(&self, profile: Option<usize>, horizon: &Horizon, period: usize) -> Option<f64> {
        profile.map(|profile| self.profiles.mean(profile, horizon.interval(period)))
    }

    /// A load's demand or a renewable's availability.
    pub fn power_mw(&self, of: &Profiled, horizon: &Horizon, period: usize) -> f64 {
        of.size_mw * self.profiles.mean(of.profile, horizon.interval(period))
    }

    /// The part of that which may not be given up.
    pub fn firm_mw(&self, of: &Profiled, horizon: &Horizon, period: usize) -> f64 {
        let factor = self.factor(of.min_profile, horizon, period);
        factor.map_or(0.0, |factor| self.power_mw(of, horizon, period).min(of.size_mw * factor))
    }

    pub fn available_mw(&self, unit: &Generator, horizon: &Horizon, period: usize) -> f64 {
        unit.max_mw * self.factor(unit.availability, horizon, period).map_or(1.0, |factor| factor.min(1.0))
    }

    /// Whether a unit cannot be on, because nothing or less than its minimum is available in some period of the step.
    pub fn is_out(&self, unit: &Generator, horizon: &Horizon, period: usize) -> bool {
        let mut factors = horizon.step_of(period).filter_map(|t| self.factor(unit.availability, horizon, t));
        factors.any(|factor| factor == 0.0 || factor * unit.max_mw < unit.min_mw - 1e-6)
    }

    pub fn inflow_mw(&self, store: &Store, horizon: &Horizon, period: usize) -> f64 {
        store.inflow_mw * self.factor(store.inflow_profile, horizon, period).unwrap_or(1.0)
    }

    /// The spinning reserve that is required.
    pub fn spinning_mw(&self, horizon: &Horizon, period: usize) -> f64 {
        self.rules.spinning.map_or(0.0, |(mw, profile)| mw * self.factor(profile, horizon, period).unwrap_or(1.0))
    }

    /// Under `n_minus_1`, each line whose loss would cut buses off from the larger part of the network, with those buses.
    pub fn radial_lines(&self) -> BTreeMap<usize, Vec<usize>> {
        let cut_off = |lost: usize| {
            let rest = self.lines.iter().enumerate().filter(|&(at, _)| at != lost).map(|(_, line)| line);
            let joined = network::joined_to_first(rest, self.buses.len());
            let (near, far): (Vec<usize>, Vec<usize>) = (0..joined.len()).partition(|&bus| joined[bus]);
            (!far.is_empty()).then_some((lost, if far.len() <= near.len() { far } else { near }))
        };
        (0..self.lines.len()).filter(|_| self.rules.n_minus_1).filter_map(cut_off).collect()
    }

    /// The node of the network that a bus is: on a copper plate, all buses are one.
    pub fn node(&self, bus: usize) -> usize {
        if self.lines.is_empty() { 0 } else { bus }
    }

    pub fn nodes(&self) -> usize {
        if self.lines.is_empty() { 1 } else { self.buses.len() }
    }
}
