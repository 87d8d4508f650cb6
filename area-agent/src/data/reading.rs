//! An area from its folder, table by table.

use std::path::Path;

use tieline_common::market::calendar::rfc3339;
use tieline_common::market::{LinkLimit, Market};
use tieline_input::{Fault, Faults, Findings, Folder};

use super::catalogue::Catalogue;
use super::{
    Area, Contingency, Line, Start, State, area_file, contingencies, converters, cost_steps, dc_lines, fast_reserves,
    generators, layout, line_outages, network, outages, profiled, spinning, storage,
};

impl Area {
    /// Reads an area's folder. If the market gives the folder a `name`, `area.toml` must agree.
    pub fn read(folder: &Path, market: &Market, name: Option<&str>, start: Start) -> Result<Self, Faults> {
        Findings::collect(|findings| {
            let changes = market.changes.iter().filter_map(|change| change.within_area(name?));
            let folder = layout::open(folder, market, findings).changed(changes.collect());
            let mut area = read_tables(&folder, market, name, start)?;
            let of_lines = outages::read(&folder, market, &mut area);
            area.planned_outages = line_outages::read(&folder, market, &area.network(), area.profiles.span(), of_lines);
            if !findings.has_faults() {
                area.join(market, &folder);
                area.require_supporting_links_joined(market, &folder.file("line_outages"), findings);
                area.require_frequency_on_ac(market, &folder.file("buses"), findings);
            }
            if area.frequency.is_none() && !area.fast_offers.is_empty() {
                findings.warn(Fault::in_file(
                    &folder.file("fast_reserves"),
                    "is not used, since area.toml has no [frequency]",
                ));
            }
            if !area.is_as_written {
                findings.refuse_doubts("if it is meant so, write as_written = true in area.toml");
            }
            // With a fault, they are logged instead.
            area.warnings = if findings.has_faults() { Vec::new() } else { findings.take_warnings() };
            Some(area)
        })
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

    /// Nothing on a bus with another carrier can hold the frequency.
    fn require_frequency_on_ac(&self, market: &Market, path: &Path, findings: &Findings) {
        let Some(frequency) = self.frequency.filter(|_| !self.side_buses.is_empty()) else { return };
        let units = self
            .generators
            .iter()
            .filter(|unit| unit.inertia_s + unit.response_mw > 0.0)
            .map(|unit| (&unit.name, unit.bus));
        let names = self.stores.iter().map(|one| &one.name).chain(self.renewables.iter().map(|one| &one.name));
        let inverters = names
            .zip(self.inverter_buses())
            .zip(self.inverters())
            .filter(|one| one.1.response_mw > 0.0)
            .map(|one| one.0);
        let links = self.terminals.iter().map(|(&link, &bus)| (&market.links[link], bus));
        let links = links.filter(|(link, _)| link.gain(frequency.nominal_hz) > 0.0 || link.emergency.is_some());
        let products = self.fast_offers.iter().filter_map(|offer| Some((&offer.name, self.stores[offer.store?].bus)));
        for (name, bus) in units.chain(inverters).chain(products).chain(links.map(|(link, bus)| (&link.name, bus))) {
            if self.side_buses.contains(&bus) {
                let cause = format!(
                    "bus {:?} is no AC bus, so {name:?} cannot have inertia or respond to frequency there",
                    self.buses[bus]
                );
                findings.add(Fault::in_file(path, cause));
            }
        }
        if self.rules.most_non_synchronous.is_some() {
            findings.add(Fault::in_file(
                path,
                "max_non_synchronous_share does not count converters, so it goes with AC buses alone",
            ));
        }
    }
}

fn read_tables(folder: &Folder, market: &Market, name: Option<&str>, start: Start) -> Option<Area> {
    let profiles = Catalogue::read(folder, market);
    let (lines, mut buses) = network::read(folder, &profiles, market.links.iter().any(|link| link.tie.is_some()));
    let dc_lines = dc_lines::read(folder, &mut buses, &profiles);
    let converters = converters::read(folder, &mut buses, &profiles);
    let listed = contingencies::read(folder, &network::LineNames::of(&lines));
    let stores = storage::read(folder, &mut buses, &profiles);
    let hours = f64::from(market.period_minutes) / 60.0;
    let mut fleet = generators::read(
        folder,
        &mut buses,
        generators::Known { profiles: &profiles, stores: stores.as_deref(), start, hours },
    );
    fleet.iter_mut().for_each(|(units, _)| cost_steps::read(folder, units));
    let (loads, renewables) =
        (profiled::loads(folder, &mut buses, &profiles), profiled::renewables(folder, &mut buses, &profiles));
    let on_ac = fleet.iter().flat_map(|(units, _)| units).filter(|unit| !buses.is_side(unit.bus));
    let tables =
        area_file::Tables { largest_unit_mw: on_ac.map(|unit| unit.max_mw).fold(0.0, f64::max), profiles: &profiles };
    let header = area_file::read(folder, market, name, tables, &mut buses)?;
    let ((generators, units), stores, loads) = (fleet?, stores?, loads?);
    let named_reserves = spinning::read(folder, &generators, &profiles);
    let fast_offers = fast_reserves::read(folder, &stores, &profiles);
    if !folder.findings.has_faults() {
        buses.check(folder.findings);
    }
    let flows = market.links_at(header.index).filter_map(|(_, link)| Some((link.name.clone(), link.initial_flow_mw?)));
    let is_line = |link: usize| market.links[link].tie.as_ref().is_some_and(|tie| tie.is_line);
    Some(Area {
        tied_buses: header.terminals.iter().filter(|(link, _)| is_line(**link)).map(|(_, &bus)| bus).collect(),
        has_common_grid: false,
        name: market.areas[header.index].clone(),
        index: header.index,
        frequency: header.frequency,
        rules: header.rules,
        buses: buses.names().into(),
        side_buses: buses.side().into(),
        terminals: header.terminals,
        initial: State {
            units,
            stored_mwh: stores.iter().map(|store| store.initial_mwh).collect(),
            flows_mw: flows.collect(),
            bottlenecks: [].into(),
        },
        generators,
        stores,
        loads,
        renewables,
        contingencies: counted(header.n_minus_1, listed, &lines, folder),
        lines,
        base_mva: header.base_mva,
        dc_lines,
        converters,
        fast_offers,
        planned_outages: Vec::new(),
        pockets: Default::default(),
        spinning: header.spinning.into_iter().chain(named_reserves).collect(),
        profiles: profiles.into_profiles()?,
        warnings: Vec::new(),
        is_as_written: header.is_as_written,
        sources: folder.used(),
    })
}

/// The contingencies that count.
fn counted(
    n_minus_1: Option<bool>,
    listed: Option<Vec<Contingency>>,
    lines: &[Line],
    folder: &Folder,
) -> Vec<Contingency> {
    match (n_minus_1, listed) {
        (Some(false), Some(_)) => {
            let cause = "is not used, since area.toml says n_minus_1 = false";
            folder.findings.warn(Fault::in_file(&folder.file("contingencies"), cause));
            Vec::new()
        }
        (_, Some(listed)) if listed.is_empty() => {
            let cause = "has no rows, so no outage would count; remove it, or write n_minus_1 = false";
            folder.findings.doubt(Fault::in_file(&folder.file("contingencies"), cause));
            listed
        }
        (_, Some(listed)) => listed,
        (Some(true), None) => contingencies::of_every_line(lines),
        (_, None) => Vec::new(),
    }
}
