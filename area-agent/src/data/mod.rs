//! One operator's private data, read and checked.

mod area_file;
mod congestion;
mod contingencies;
mod cost_steps;
mod dc_lines;
mod fast_reserves;
mod generators;
mod line_outages;
mod network;
mod profiled;
mod profiles;
mod spinning;
mod state;
mod storage;

use std::collections::BTreeMap;
use std::path::Path;

pub use congestion::Bottleneck;
pub(crate) use congestion::FILE as CONGESTION_FILE;
pub use contingencies::Contingency;
pub use dc_lines::DcLine;
pub(crate) use fast_reserves::FILE as FAST_RESERVES_FILE;
pub use fast_reserves::FastOffer;
pub use generators::Generator;
pub use network::{Line, Network, Rating};
pub use profiled::{Inverter, Profiled};
pub use profiles::Profiles;
pub use spinning::SpinningReserve;
pub use state::{State, UnitState};
pub use storage::Store;
use tieline_common::Span;
use tieline_common::border::Disclosure;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::input::{Fault, Faults, Findings, Table};
use tieline_common::market::calendar::{Horizon, rfc3339};
use tieline_common::market::{LinkLimit, Market};

/// In each table of units, stores, loads or renewables.
const MOST_ROWS: usize = 50_000;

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

/// The optional rules of `area.toml`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// If there is one, the incident is the largest unit's output but at least this.
    pub least_incident_mw: Option<f64>,
    pub domestic_floor_mw: f64,
    /// Whether domestic reserve alone must hold the steady-state limit.
    pub domestic_steady_state: bool,
    pub least_kinetic_mws: Option<f64>,
    /// How many synchronous units of at least which size in MW must be online.
    pub large_units: Option<(u32, f64)>,
    /// As a share of all supply.
    pub most_non_synchronous: Option<f64>,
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
    /// The bus at which each link lands, by the link's position in the market.
    pub terminals: BTreeMap<usize, usize>,
    pub generators: Vec<Generator>,
    pub stores: Vec<Store>,
    pub loads: Vec<Profiled>,
    pub renewables: Vec<Profiled>,
    /// Empty for a copper plate.
    pub lines: Vec<Line>,
    base_mva: f64,
    pub dc_lines: Vec<DcLine>,
    planned_outages: Vec<line_outages::Stretch>,
    /// The outages under which the lines must hold.
    pub contingencies: Vec<Contingency>,
    pub spinning: Vec<SpinningReserve>,
    pub fast_offers: Vec<FastOffer>,
    pub profiles: Profiles,
    /// The state before the first cleared period.
    pub initial: State,
    /// What the files allow but probably do not mean.
    pub warnings: Vec<Fault>,
}

impl Area {
    /// Reads an area's folder. If the market gives the folder a `name`, `area.toml` must agree.
    pub fn read(folder: &Path, market: &Market, name: Option<&str>, start: Start) -> Result<Self, Faults> {
        Findings::collect(|findings| {
            let profiles = Profiles::read(&folder.join("profiles.csv"), market, findings);
            let (lines, mut buses) = network::read(&folder.join("lines.csv"), profiles.as_ref(), findings);
            let dc_lines = dc_lines::read(&folder.join("dc_lines.csv"), &mut buses, profiles.as_ref(), findings);
            if lines.is_empty() && !dc_lines.is_empty() {
                findings.add(Fault::in_file(
                    &folder.join("dc_lines.csv"),
                    "needs lines.csv, since on a copper plate both ends of a line are one node",
                ));
            }
            let listed =
                contingencies::read(&folder.join("contingencies.csv"), &network::LineNames::of(&lines), findings);
            let stores = storage::read(&folder.join("storage.csv"), &mut buses, profiles.as_ref(), findings);
            let known = generators::Known { profiles: profiles.as_ref(), stores: stores.as_deref(), start };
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
            let tables = area_file::Tables { largest_unit_mw, profiles: profiles.as_ref() };
            let header = area_file::read(&folder.join("area.toml"), market, name, tables, &mut buses, findings)?;
            let buses = buses.into_names();
            let (network, plan) =
                (Network { buses: &buses, lines: &lines, base_mva: header.base_mva }, folder.join("line_outages.csv"));
            let planned_outages = line_outages::read(&plan, market, &network, profiles.as_ref(), findings);
            let contingencies = match (header.n_minus_1, listed) {
                (Some(false), Some(_)) => {
                    let cause = "is not used, since area.toml says n_minus_1 = false";
                    findings.warn(Fault::in_file(&folder.join("contingencies.csv"), cause));
                    Vec::new()
                }
                (_, Some(listed)) => listed,
                (Some(true), None) => contingencies::of_every_line(&lines),
                (_, None) => Vec::new(),
            };
            let ((generators, units), stores) = (fleet?, stores?);
            let named_reserves = spinning::read(folder, &generators, profiles.as_ref(), findings);
            let fast_offers = fast_reserves::read(&folder.join(FAST_RESERVES_FILE), profiles.as_ref(), findings);
            if header.frequency.is_none() && !fast_offers.is_empty() {
                findings.warn(Fault::in_file(
                    &folder.join(FAST_RESERVES_FILE),
                    "is not used, since area.toml has no [frequency]",
                ));
            }
            let flows =
                market.links_at(header.index).filter_map(|(_, link)| Some((link.name.clone(), link.initial_flow_mw?)));
            let area = Self {
                name: market.areas[header.index].clone(),
                index: header.index,
                frequency: header.frequency,
                rules: header.rules,
                buses,
                terminals: header.terminals,
                initial: State {
                    units,
                    stored_mwh: stores.iter().map(|store| store.initial_mwh).collect(),
                    flows_mw: flows.collect(),
                    bottlenecks: [].into(),
                },
                generators,
                stores,
                loads: loads?,
                renewables: renewables?,
                lines,
                base_mva: header.base_mva,
                dc_lines,
                fast_offers,
                planned_outages,
                contingencies,
                spinning: header.spinning.into_iter().chain(named_reserves).collect(),
                profiles: profiles?,
                warnings: findings.take_warnings(),
            };
            area.require_supporting_links_joined(market, &plan, findings);
            Some(area)
        })
    }

    /// Stands for an area whose data is not at hand.
    pub fn unknown(name: &str, index: usize) -> Self {
        Self { name: name.into(), index, ..Self::default() }
    }

    /// The market file decides which links give support, and an area's own files cannot overrule it.
    fn require_supporting_links_joined(&self, market: &Market, plan: &Path, findings: &Findings) {
        let supporting = self.terminals.iter().filter(|&(&link, _)| {
            self.frequency.is_some_and(|frequency| market.links[link].gain(frequency.nominal_hz) > 0.0)
        });
        for (&link, bus) in supporting {
            let link = &market.links[link];
            let is_idle = |during: &std::ops::Range<jiff::Timestamp>| {
                let covers = |limit: &&LinkLimit| limit.during.start <= during.start && during.end <= limit.during.end;
                link.limits.iter().filter(covers).any(|limit| limit.forward_mw == 0.0 && limit.reverse_mw == 0.0)
            };
            let mut stranded = self.planned_outages.iter().filter(|stretch| stretch.cut_off.contains(bus));
            if let Some(stretch) = stranded.find(|stretch| !is_idle(&stretch.during)) {
                let [start, end] = [stretch.during.start, stretch.during.end]
                    .map(|time| rfc3339(&time.to_zoned(market.timezone.clone())));
                let (bus, link) = (&self.buses[*bus], &link.name);
                let cause = format!(
                    "cuts off bus {bus:?} from {start} to {end}, so link {link:?} needs an outage for that time in the market file"
                );
                findings.add(Fault::in_file(plan, cause));
            }
        }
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

    fn factor(&self, profile: Option<usize>, horizon: &Horizon, period: usize) -> Option<f64> {
        profile.map(|profile| self.profiles.mean(profile, horizon.interval(period)))
    }

    /// A load's demand or a renewable's availability.
    pub fn power_mw(&self, of: &Profiled, horizon: &Horizon, period: usize) -> f64 {
        of.size_mw * self.profiles.mean(of.profile, horizon.interval(period))
    }

    /// The part of that which may not be given up. One that a planned outage cuts off may give up all.
    pub fn firm_mw(&self, of: &Profiled, horizon: &Horizon, period: usize) -> f64 {
        let factor = self.factor(of.min_profile, horizon, period).filter(|_| !self.is_cut_off(of.bus, horizon, period));
        factor.map_or(0.0, |factor| self.power_mw(of, horizon, period).min(of.size_mw * factor))
    }

    /// The share of a unit that is available; `None` if nothing limits it. One that a planned outage cuts off has none.
    fn availability(&self, unit: &Generator, horizon: &Horizon, period: usize) -> Option<f64> {
        if self.is_cut_off(unit.bus, horizon, period) {
            Some(0.0)
        } else {
            self.factor(unit.availability, horizon, period)
        }
    }

    pub fn available_mw(&self, unit: &Generator, horizon: &Horizon, period: usize) -> f64 {
        unit.max_mw * self.availability(unit, horizon, period).map_or(1.0, |factor| factor.min(1.0))
    }

    /// Whether a unit cannot be on, because nothing or less than its minimum is available in some period of the step.
    pub fn is_out(&self, unit: &Generator, horizon: &Horizon, period: usize) -> bool {
        let mut factors = horizon.step_of(period).filter_map(|t| self.availability(unit, horizon, t));
        factors.any(|factor| factor == 0.0 || factor * unit.max_mw < unit.min_mw - 1e-6)
    }

    pub fn inflow_mw(&self, store: &Store, horizon: &Horizon, period: usize) -> f64 {
        store.inflow_mw * self.factor(store.inflow_profile, horizon, period).unwrap_or(1.0)
    }

    /// The spinning reserve that is required.
    pub fn spinning_mw(&self, reserve: &SpinningReserve, horizon: &Horizon, period: usize) -> f64 {
        reserve.mw * self.factor(reserve.profile, horizon, period).unwrap_or(1.0)
    }

    /// The most that there is of a fast reserve, in every period of a step of commitment.
    pub fn offered_mw(&self, offer: &FastOffer, horizon: &Horizon, period: usize) -> f64 {
        let factors = horizon.step_of(period).map(|t| self.factor(offer.profile, horizon, t).unwrap_or(1.0));
        offer.max_mw * factors.fold(f64::INFINITY, f64::min).max(0.0)
    }

    /// What the area's files say that a level of security leaves out, or lack for it.
    pub fn remarks_on(&self, market: &Market) -> Option<String> {
        let mut governed = self.generators.iter().filter(|unit| unit.response_mw > 0.0 && self.frequency.is_some());
        let has_emergency = market.links_at(self.index).any(|(_, link)| link.emergency.is_some());
        let remark = if market.is_full() {
            let instant = governed.filter(|unit| unit.governor_lag_s == 0.0).count();
            (instant > 0).then(|| {
                format!(
                    "{instant} units with a droop have no governor_lag_s, so their valves are taken to move at once"
                )
            })
        } else {
            let is_described = |unit: &Generator| {
                unit.governor_lag_s + unit.deadband_hz + unit.water_time_s > 0.0
                    || unit.turbine_time_constant_s.is_some()
            };
            (market.limits_frequency() && (governed.any(is_described) || !self.fast_offers.is_empty() || has_emergency))
                .then(|| "its units' own governors, and any fast reserves or emergency power, count only under --security full".into())
        };
        remark.map(|remark| format!("area {:?}: {remark}", self.name))
    }

    pub fn network(&self) -> Network<'_> {
        Network { buses: &self.buses, lines: &self.lines, base_mva: self.base_mva }
    }

    /// A line's limit in the intact grid, and after the loss of another.
    pub fn ratings_mw(&self, line: &Line, horizon: &Horizon, period: usize) -> [f64; 2] {
        let scaled = |Rating { mw, profile }| {
            mw * self.factor(profile.filter(|_| mw.is_finite()), horizon, period).unwrap_or(1.0)
        };
        line.ratings.map(scaled)
    }

    /// What a DC line may send, positive from its first bus to its second.
    pub fn dc_span(&self, line: &DcLine, horizon: &Horizon, period: usize) -> Span {
        let factor = self.factor(line.profile, horizon, period).unwrap_or(1.0);
        Span::new(-factor * line.reverse_mw, factor * line.forward_mw)
    }

    fn stretch(&self, horizon: &Horizon, period: usize) -> Option<&line_outages::Stretch> {
        let time = horizon.start(period).timestamp();
        let next = self.planned_outages.partition_point(|stretch| stretch.during.end <= time);
        self.planned_outages.get(next).filter(|stretch| stretch.during.contains(&time))
    }

    /// The lines that a planned outage has out of service, ascending.
    pub fn lines_out(&self, horizon: &Horizon, period: usize) -> &[usize] {
        self.stretch(horizon, period).map_or(&[], |stretch| &stretch.lines_out)
    }

    /// Whether a planned outage leaves a bus outside the largest island.
    pub fn is_cut_off(&self, bus: usize, horizon: &Horizon, period: usize) -> bool {
        self.stretch(horizon, period).is_some_and(|stretch| stretch.cut_off.binary_search(&bus).is_ok())
    }

    /// Each contingency that is left out because it would cut buses off whatever the flows are, with those buses.
    pub fn splitting_contingencies(&self, lines_out: &[usize]) -> Vec<(&Contingency, Vec<usize>)> {
        let graph = self.network().graph(lines_out);
        let splitting = self.contingencies.iter().filter(|contingency| graph.splits(&contingency.lines));
        splitting.map(|contingency| (contingency, graph.cut_off(&contingency.lines))).collect()
    }

    /// The node of the network that a bus is: on a copper plate, all buses are one.
    pub fn node(&self, bus: usize) -> usize {
        if self.lines.is_empty() { 0 } else { bus }
    }

    pub fn nodes(&self) -> usize {
        if self.lines.is_empty() { 1 } else { self.buses.len() }
    }
}
