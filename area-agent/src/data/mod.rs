//! One operator's private data, read and checked.

mod area_file;
mod buses;
mod by_period;
mod catalogue;
mod congestion;
mod contingencies;
mod converters;
mod cost_steps;
mod dc_lines;
mod fast_reserves;
mod foresight;
mod generators;
mod layout;
mod line_outages;
mod membership;
mod network;
mod outage_table;
mod outages;
mod plain;
mod profiled;
mod profiles;
mod reading;
mod series;
mod sources;
mod spinning;
mod state;
mod storage;
mod trips;
mod unit_terms;

use std::collections::BTreeMap;

use tieline_common::border::Disclosure;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::Assumed;
use tieline_common::market::Market;
pub use tieline_common::market::Rules;
use tieline_input::Fault;

pub use by_period::ConverterInPeriod;
pub use congestion::Bottleneck;
pub(crate) use congestion::FILE as CONGESTION_FILE;
pub use contingencies::Contingency;
pub use converters::Converter;
pub use dc_lines::DcLine;
pub use fast_reserves::FastOffer;
pub use generators::Generator;
pub(crate) use membership::common_power_flow;
pub use network::{Line, Network, Rating};
pub use plain::{PlainRow, PlainTable};
pub use profiled::{Inverter, Profiled};
use profiles::Figure;
pub use profiles::Profiles;
pub use sources::require_memory;
pub use spinning::SpinningReserve;
pub use state::{State, UnitState};
pub use storage::{RESPONSE_MINUTES, Store};
pub use trips::{Plant, Pocket, Trip};
pub use unit_terms::UnitInPeriod;

/// Where the first day's state comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Start {
    Tables,
    /// From stored results, perhaps. A unit's `initial_mw` may then be from before it got its present limits.
    Stored,
}

impl Start {
    pub fn of_run(continued: bool) -> Self {
        if continued { Self::Stored } else { Self::Tables }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Area {
    pub name: String,
    /// The area's position in the market.
    pub index: usize,
    /// Its incident is the largest that there can be.
    pub frequency: Option<Frequency>,
    pub rules: Rules,
    pub buses: Vec<String>,
    /// Those with another carrier than the area's AC, such as DC or gas, ascending.
    side_buses: Vec<usize>,
    /// The bus at which each link lands, by the link's position in the market.
    pub terminals: BTreeMap<usize, usize>,
    /// Those of its ties that are lines.
    tied_buses: Vec<usize>,
    pub generators: Vec<Generator>,
    pub stores: Vec<Store>,
    pub loads: Vec<Profiled>,
    pub renewables: Vec<Profiled>,
    /// Empty for a copper plate.
    pub lines: Vec<Line>,
    base_mva: f64,
    pub dc_lines: Vec<DcLine>,
    pub converters: Vec<Converter>,
    planned_outages: Vec<line_outages::Stretch>,
    /// The outages under which the lines must hold.
    pub contingencies: Vec<Contingency>,
    /// What they cut off the intact grid.
    pockets: std::sync::OnceLock<Vec<Pocket>>,
    /// Whether those are its synchronous area's, of whose lines it has its own alone.
    pub has_common_grid: bool,
    pub spinning: Vec<SpinningReserve>,
    pub fast_offers: Vec<FastOffer>,
    pub profiles: Profiles,
    /// The state before the first cleared period.
    pub initial: State,
    /// Whether what looks like a mistake in its files is only warned of.
    pub is_as_written: bool,
    /// What the files hold that has no effect, or that is taken as written.
    pub warnings: Vec<Fault>,
    /// The names of the files in its folder that it was read from.
    sources: Vec<String>,
}

impl Area {
    /// Stands for an area whose data is not at hand.
    pub fn unknown(name: &str, index: usize) -> Self {
        Self { name: name.into(), index, ..Self::default() }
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

    /// The bus of each of those.
    pub fn inverter_buses(&self) -> impl Iterator<Item = usize> {
        self.stores.iter().map(|store| store.bus).chain(self.renewables.iter().map(|one| one.bus))
    }

    /// Which typical figures stand in for some of its units' own.
    pub fn assumed(&self) -> Assumed {
        Assumed {
            governor_lag: self.generators.iter().any(|unit| unit.assumed.governor_lag),
            water_time: self.generators.iter().any(|unit| unit.assumed.water_time),
        }
    }

    /// What the area's files say that the market leaves out.
    pub fn remarks_on(&self, market: &Market) -> Option<String> {
        let has_emergency = market.poles_at(self.index).any(|(_, link)| link.emergency.is_some());
        let has_products = !self.fast_offers.is_empty() || has_emergency;
        let remark = (has_products && market.limits_frequency() && !market.is_full())
            .then(|| "fast reserves and emergency power count only under --security full".into());
        let remarks: Vec<String> = remark.into_iter().chain(self.remark_on_entry(market)).collect();
        (!remarks.is_empty()).then(|| format!("area {:?}: {}", self.name, remarks.join("; ")))
    }

    pub fn network(&self) -> Network<'_> {
        Network {
            buses: &self.buses,
            side_buses: &self.side_buses,
            tied_buses: &self.tied_buses,
            lines: &self.lines,
            base_mva: self.base_mva,
        }
    }

    /// Each contingency that splits the grid, with the buses on its smaller side.
    pub fn splitting_contingencies(&self, lines_out: &[usize]) -> Vec<(&Contingency, Vec<usize>)> {
        let graph = self.network().graph(lines_out);
        let splitting = self.contingencies.iter().filter(|one| !self.has_common_grid && graph.splits(&one.lines));
        splitting.map(|contingency| (contingency, graph.cut_off(&contingency.lines))).collect()
    }

    /// The node of the network that a bus is: on a copper plate, all AC buses are the first.
    pub fn node(&self, bus: usize) -> usize {
        if self.lines.is_empty() { self.side_buses.binary_search(&bus).map_or(0, |at| at + 1) } else { bus }
    }

    pub fn nodes(&self) -> usize {
        if self.lines.is_empty() { 1 + self.side_buses.len() } else { self.buses.len() }
    }
}
