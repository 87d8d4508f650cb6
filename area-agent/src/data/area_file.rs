//! `area.toml` as it is written, and its checks.

use std::collections::BTreeMap;

use serde::Deserialize;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::input::{Folder, Range, Spanned, TomlFile, entry_named, unknown};
use tieline_common::market::Market;

use super::catalogue::Catalogue;
use super::network::Buses;
use super::{Rules, SpinningReserve};

/// The usual base of MATPOWER and PSS/E.
const BASE_MVA: f64 = 100.0;

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AreaFile {
    #[serde(rename = "format")]
    _format: i64,
    name: Spanned<String>,
    n_minus_1: Option<bool>,
    base_mva: Option<Spanned<f64>>,
    frequency: Option<FrequencyEntry>,
    spinning_reserve: Option<SpinningEntry>,
    #[serde(default)]
    terminals: BTreeMap<Spanned<String>, Spanned<String>>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct FrequencyEntry {
    nominal_hz: Spanned<f64>,
    rocof_limit_hz_per_s: Spanned<f64>,
    nadir_limit_hz: Spanned<f64>,
    steady_state_limit_hz: Spanned<f64>,
    incident_mw: Option<Spanned<f64>>,
    damping_mw_per_hz: Spanned<f64>,
    turbine_time_constant_s: Spanned<f64>,
    #[serde(default)]
    incident_follows_output: bool,
    domestic_reserve_mw: Option<Spanned<f64>>,
    domestic_reserve_share: Option<Spanned<f64>>,
    #[serde(default)]
    domestic_steady_state: bool,
    min_kinetic_energy_mws: Option<Spanned<f64>>,
    min_large_units: Option<Spanned<u32>>,
    large_unit_mw: Option<Spanned<f64>>,
    max_non_synchronous_share: Option<Spanned<f64>>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct SpinningEntry {
    mw: Spanned<f64>,
    profile: Option<Spanned<String>>,
}

/// What the area's tables say that this file depends on.
#[derive(Clone, Copy)]
pub(super) struct Tables<'a> {
    pub largest_unit_mw: f64,
    pub profiles: &'a Catalogue<'a>,
}

pub(super) struct Header {
    pub index: usize,
    pub frequency: Option<Frequency>,
    pub rules: Rules,
    pub n_minus_1: Option<bool>,
    pub base_mva: f64,
    pub spinning: Option<SpinningReserve>,
    pub terminals: BTreeMap<usize, usize>,
}

pub(super) fn read(
    folder: &Folder,
    market: &Market,
    expected_name: Option<&str>,
    tables: Tables,
    buses: &mut Buses,
) -> Option<Header> {
    let (file, entry) =
        TomlFile::read::<AreaFile>(&entry_named(folder.path(), "area.toml"), &folder.other_changes(), folder.findings)?;
    let frequency = entry.frequency.as_ref().map(|entry| frequency(&file, entry, tables.largest_unit_mw));
    let rules = rules(&file, &entry, frequency);
    let spinning = entry.spinning_reserve.as_ref().map(|entry| spinning(&file, entry, tables.profiles));
    let base_mva = file.optional_number("base_mva", &entry.base_mva, Range::Positive).unwrap_or(BASE_MVA);
    let name = entry.name.get_ref();
    if let Some(expected) = expected_name.filter(|expected| expected != name) {
        file.fault(&entry.name, format!("name is {name:?}, but this is the folder of area {expected:?}"));
    }
    let Some(index) = market.area(expected_name.unwrap_or(name)) else {
        file.fault(&entry.name, unknown("area", name, market.areas.iter().map(String::as_str)));
        return None;
    };

    let mut terminals = BTreeMap::new();
    for (link, bus) in &entry.terminals {
        let position = buses.find(bus.get_ref()).unwrap_or_else(|cause| {
            file.fault(bus, cause);
            0
        });
        match market.links.iter().position(|known| known.name == *link.get_ref()) {
            Some(at) if market.links[at].across_from(index).is_some() => drop(terminals.insert(at, position)),
            Some(_) => file.fault(link, format!("link {:?} does not land in this area", link.get_ref())),
            None => {
                file.fault(link, unknown("link", link.get_ref(), market.links.iter().map(|link| link.name.as_str())))
            }
        }
    }
    for (_, link) in market.links_at(index).filter(|(at, _)| !terminals.contains_key(at)) {
        file.fault(&entry.name, format!("link {:?} lands in this area, but [terminals] gives it no bus", link.name));
    }
    Some(Header { index, frequency, rules, n_minus_1: entry.n_minus_1, base_mva, spinning, terminals })
}

fn spinning(file: &TomlFile, entry: &SpinningEntry, profiles: &Catalogue) -> SpinningReserve {
    let mw = file.number("mw", &entry.mw, Range::NonNegative);
    let find = |name: &Spanned<String>| {
        profiles.factors(name.get_ref(), "spinning_reserve".into(), mw).map_err(|cause| file.fault(name, cause)).ok()?
    };
    SpinningReserve {
        name: None,
        mw,
        profile: entry.profile.as_ref().and_then(find),
        shortfall_cost: None,
        providers: None,
    }
}

fn rules(file: &TomlFile, entry: &AreaFile, frequency: Option<Frequency>) -> Rules {
    let mut rules = Rules::default();
    if let Some((entry, frequency)) = entry.frequency.as_ref().zip(frequency) {
        let mw = file.optional_number("domestic_reserve_mw", &entry.domestic_reserve_mw, Range::NonNegative);
        let share = file.optional_number("domestic_reserve_share", &entry.domestic_reserve_share, Range::Fraction);
        rules.domestic_floor_mw = mw.unwrap_or(0.0).max(share.unwrap_or(0.0) * frequency.incident_mw);
        rules.domestic_steady_state = entry.domestic_steady_state;
        rules.least_kinetic_mws =
            file.optional_number("min_kinetic_energy_mws", &entry.min_kinetic_energy_mws, Range::NonNegative);
        rules.most_non_synchronous =
            file.optional_number("max_non_synchronous_share", &entry.max_non_synchronous_share, Range::Fraction);
        let large_mw = file.optional_number("large_unit_mw", &entry.large_unit_mw, Range::NonNegative);
        match (&entry.min_large_units, &entry.large_unit_mw) {
            (Some(count), None) => {
                file.fault(count, "min_large_units needs large_unit_mw, the size from which a unit counts")
            }
            (None, Some(size)) => {
                file.fault(size, "large_unit_mw needs min_large_units, the number that must be online")
            }
            (count, _) => rules.large_units = count.as_ref().map(|count| *count.get_ref()).zip(large_mw),
        }
        rules.least_incident_mw =
            entry.incident_follows_output.then(|| entry.incident_mw.as_ref().map_or(0.0, |mw| *mw.get_ref()));
    }
    rules
}

fn frequency(file: &TomlFile, entry: &FrequencyEntry, largest_unit_mw: f64) -> Frequency {
    let nominal_hz = file.number("nominal_hz", &entry.nominal_hz, Range::Positive);
    let given = file.optional_number("incident_mw", &entry.incident_mw, Range::NonNegative).unwrap_or(largest_unit_mw);
    let deviation = |key: &str, limit: &Spanned<f64>| {
        let hz = file.number(key, limit, Range::Positive);
        if nominal_hz > 0.0 && hz > nominal_hz / 2.0 {
            file.fault(limit, format!("{key} is a deviation from nominal_hz, such as 0.5, but is {hz}"));
        }
        hz
    };
    Frequency {
        nominal_hz,
        rocof_limit_hz_per_s: file.number("rocof_limit_hz_per_s", &entry.rocof_limit_hz_per_s, Range::Positive),
        nadir_limit_hz: deviation("nadir_limit_hz", &entry.nadir_limit_hz),
        steady_state_limit_hz: deviation("steady_state_limit_hz", &entry.steady_state_limit_hz),
        incident_mw: if entry.incident_follows_output { given.max(largest_unit_mw) } else { given },
        damping_mw_per_hz: file.number("damping_mw_per_hz", &entry.damping_mw_per_hz, Range::NonNegative),
        turbine_time_constant_s: file.number(
            "turbine_time_constant_s",
            &entry.turbine_time_constant_s,
            Range::Positive,
        ),
    }
}
