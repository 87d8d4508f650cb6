//! `area.toml` as it is written, and its checks.

use std::collections::BTreeMap;

use serde::Deserialize;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::market::{FrequencyEntry, Market, SharedRules, SynchronousArea};
use tieline_input::{Folder, Range, Spanned, TomlFile, entry_named, unknown};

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
    /// Take what looks like a mistake as it is written, and only warn of it.
    #[serde(default)]
    as_written: bool,
    n_minus_1: Option<bool>,
    base_mva: Option<Spanned<f64>>,
    frequency: Option<FrequencyEntry>,
    spinning_reserve: Option<SpinningEntry>,
    #[serde(default)]
    terminals: BTreeMap<Spanned<String>, Spanned<String>>,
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
    pub is_as_written: bool,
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
    let own_limits = entry.frequency.as_ref().map(|entry| {
        let frequency = entry.frequency(&file, tables.largest_unit_mw);
        (frequency, entry.rules(&file, &frequency))
    });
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
    let (frequency, rules) =
        market.membership(index).map_or(own_limits, |(whole, _)| shared_limits(&file, &entry, whole)).unzip();
    let rules = rules.unwrap_or_default();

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
    Some(Header {
        is_as_written: entry.as_written,
        index,
        frequency,
        rules,
        n_minus_1: entry.n_minus_1,
        base_mva,
        spinning,
        terminals,
    })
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

/// A member has those of its synchronous area.
fn shared_limits(file: &TomlFile, entry: &AreaFile, whole: &SynchronousArea) -> Option<(Frequency, Rules)> {
    if entry.frequency.is_some() {
        let cause = format!("this area is a member of {:?}, whose [frequency] table is in the market file", whole.name);
        file.fault(&entry.name, cause);
    }
    let SharedRules { least_incident_mw, domestic_floor_mw, domestic_steady_state, least_kinetic_mws, .. } =
        whole.rules;
    let rules =
        Rules { least_incident_mw, domestic_floor_mw, domestic_steady_state, least_kinetic_mws, ..Rules::default() };
    Some((whole.frequency?, rules))
}
