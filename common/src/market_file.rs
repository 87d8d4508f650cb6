//! `market.toml` as it is written, and its checks.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use jiff::tz::TimeZone;
use serde::Deserialize;
use toml::Spanned;

use crate::input::{Findings, Range, TomlFile, unknown};
use crate::market::{Headroom, Link, Market, Scheme};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MarketFile {
    #[serde(rename = "format")]
    _format: i64,
    name: Option<String>,
    currency: Option<String>,
    timezone: Spanned<String>,
    period_minutes: Option<Spanned<u32>>,
    scheme: Scheme,
    reserve_block_hours: Option<Spanned<u32>>,
    converter_headroom: Option<Headroom>,
    area: Spanned<Vec<AreaEntry>>,
    #[serde(default)]
    link: Vec<LinkEntry>,
    #[serde(default)]
    pair: Vec<PairEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AreaEntry {
    name: Spanned<String>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Technology {
    Vsc,
    Lcc,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LinkEntry {
    name: Spanned<String>,
    from: Spanned<String>,
    to: Spanned<String>,
    technology: Technology,
    poles: Option<Spanned<u32>>,
    capacity_mw: Spanned<f64>,
    overload: Option<Spanned<f64>>,
    gain: Option<Spanned<f64>>,
    droop: Option<Spanned<f64>>,
    time_constant_s: Option<Spanned<f64>>,
    direction_hold_hours: Option<Spanned<u32>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PairEntry {
    areas: [Spanned<String>; 2],
    scheme: Spanned<Scheme>,
}

pub(crate) fn read(path: &Path, findings: &Findings) -> Option<Market> {
    let (file, entry) = TomlFile::read::<MarketFile>(path, findings)?;
    let timezone = TimeZone::get(entry.timezone.get_ref()).unwrap_or_else(|_| {
        let name = entry.timezone.get_ref();
        file.fault(&entry.timezone, format!("unknown timezone {name:?}; use a name such as \"Europe/Brussels\""));
        TimeZone::UTC
    });
    let period_minutes = entry.period_minutes.as_ref().map_or(60, |minutes| match *minutes.get_ref() {
        valid @ (15 | 30 | 60) => valid,
        other => {
            file.fault(minutes, format!("period_minutes must be 15, 30 or 60, but is {other}"));
            60
        }
    });
    let areas = area_names(&file, &entry.area);
    require_distinct(&file, "link", entry.link.iter().map(|link| &link.name));
    let mut market = Market {
        name: entry.name.unwrap_or_else(|| "market".into()),
        currency: entry.currency.unwrap_or_else(|| "EUR".into()),
        timezone,
        period_minutes,
        scheme: entry.scheme,
        reserve_block_hours: block_hours(&file, "reserve_block_hours", &entry.reserve_block_hours),
        converter_headroom: entry.converter_headroom.unwrap_or(Headroom::Peak),
        links: entry.link.iter().filter_map(|entry| link(&file, entry, &areas)).collect(),
        areas,
        pair_schemes: BTreeMap::new(),
    };
    for pair in &entry.pair {
        add_pair(&file, pair, &mut market);
    }
    Some(market)
}

fn area_names(file: &TomlFile, entries: &Spanned<Vec<AreaEntry>>) -> Vec<String> {
    if entries.get_ref().is_empty() {
        file.fault(entries, "a market needs at least one [[area]]");
    }
    require_distinct(file, "area", entries.get_ref().iter().map(|area| &area.name));
    let mut names = Vec::new();
    for AreaEntry { name } in entries.get_ref() {
        let text = name.get_ref();
        if let Err(cause) = Market::check_area_name(text) {
            file.fault(name, cause);
        } else if !text.is_empty() && !names.contains(text) {
            names.push(text.clone());
        }
    }
    names
}

fn require_distinct<'a>(file: &TomlFile, what: &str, names: impl Iterator<Item = &'a Spanned<String>>) {
    let mut seen = HashSet::new();
    for name in names {
        let text = name.get_ref();
        if text.is_empty() || text.trim() != text {
            file.fault(name, format!("{what} name {text:?} is blank, or starts or ends with a space"));
        } else if !seen.insert(text) {
            file.fault(name, format!("duplicate {what} name {text:?}"));
        }
    }
}

fn block_hours(file: &TomlFile, key: &str, hours: &Option<Spanned<u32>>) -> u32 {
    match hours {
        Some(hours) if (1..=24).contains(hours.get_ref()) => *hours.get_ref(),
        Some(hours) => {
            file.fault(hours, format!("{key} must be from 1 to 24, but is {}", hours.get_ref()));
            24
        }
        None => 24,
    }
}

fn area_named(file: &TomlFile, name: &Spanned<String>, areas: &[String]) -> Option<usize> {
    let position = areas.iter().position(|area| area == name.get_ref());
    if position.is_none() {
        file.fault(name, unknown("area", name.get_ref(), areas.iter().map(String::as_str)));
    }
    position
}

fn link(file: &TomlFile, entry: &LinkEntry, areas: &[String]) -> Option<Link> {
    let (from, to) = (area_named(file, &entry.from, areas), area_named(file, &entry.to, areas));
    let capacity_mw = file.number("capacity_mw", &entry.capacity_mw, Range::NonNegative);
    let overload = file.optional_number("overload", &entry.overload, Range::Fraction).unwrap_or(0.0);
    let gain = file.optional_number("gain", &entry.gain, Range::NonNegative).unwrap_or(1.0);
    let droop = file.optional_number("droop", &entry.droop, Range::Positive);
    let lag = file.optional_number("time_constant_s", &entry.time_constant_s, Range::NonNegative);
    if let Some(poles) = entry.poles.as_ref().filter(|poles| *poles.get_ref() == 0) {
        file.fault(poles, "poles must be at least 1, but is 0");
    }
    if let (Technology::Vsc, Some(hours)) = (&entry.technology, &entry.direction_hold_hours) {
        file.fault(hours, "direction_hold_hours applies to LCC links only, but this one is VSC");
    }
    let hold = block_hours(file, "direction_hold_hours", &entry.direction_hold_hours);
    if from.is_some() && from == to {
        file.fault(&entry.to, format!("a link joins two areas, but both ends are in {:?}", entry.to.get_ref()));
    }
    Some(Link {
        name: entry.name.get_ref().clone(),
        from: from?,
        to: to?,
        direction_hold_hours: (entry.technology == Technology::Lcc).then_some(hold),
        poles: entry.poles.as_ref().map_or(1, |poles| *poles.get_ref()),
        capacity_mw,
        overload,
        response_mw: droop.map_or(0.0, |droop| gain / droop * capacity_mw),
        time_constant_s: lag.unwrap_or(0.1),
    })
}

fn add_pair(file: &TomlFile, entry: &PairEntry, market: &mut Market) {
    let [Some(a), Some(b)] = entry.areas.each_ref().map(|name| area_named(file, name, &market.areas)) else {
        return;
    };
    let scheme = *entry.scheme.get_ref();
    if scheme == Scheme::NoLimits || market.scheme == Scheme::NoLimits {
        file.fault(&entry.scheme, "no-limits is a scheme of the whole market, and goes with no [[pair]]");
    } else if market.links_between(a, b).next().is_none() {
        file.fault(&entry.areas[0], "no link joins these two areas");
    } else if market.pair_schemes.insert((a.min(b), a.max(b)), scheme).is_some() {
        file.fault(&entry.areas[0], "duplicate [[pair]] for these two areas");
    }
}
