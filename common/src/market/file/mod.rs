//! `market.toml` as it is written, and its checks.

mod fields;
mod links;
mod synchronous;

use std::collections::BTreeMap;
use std::path::Path;

use jiff::tz::TimeZone;
use serde::Deserialize;
use tieline_input::{Change, Fault, Faults, Findings, Spanned, TomlFile, unknown};

use self::fields::{area_named, block_hours, eic, require_distinct};
use self::links::{GroupEntry, LinkEntry, TieEntry};
use self::synchronous::SynchronousEntry;
use crate::market::{Codes, Headroom, Market, Scheme, Security};

const MOST_DAYS: u32 = 7;

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct MarketFile {
    #[serde(rename = "format")]
    _format: i64,
    name: Option<String>,
    currency: Option<String>,
    timezone: Spanned<String>,
    period_minutes: Option<Spanned<u32>>,
    commitment_minutes: Option<Spanned<u32>>,
    days_per_clearing: Option<Spanned<u32>>,
    horizon_hours: Option<Spanned<f64>>,
    #[serde(default)]
    secure_pole_loss: bool,
    #[serde(default)]
    security: Security,
    scheme: Scheme,
    reserve_block_hours: Option<Spanned<u32>>,
    converter_headroom: Option<Headroom>,
    coordinator_eic: Option<Spanned<String>>,
    area: Spanned<Vec<AreaEntry>>,
    #[serde(default)]
    link: Vec<LinkEntry>,
    #[serde(default)]
    synchronous_area: Vec<SynchronousEntry>,
    #[serde(default)]
    tie: Vec<TieEntry>,
    #[serde(default)]
    pair: Vec<PairEntry>,
    #[serde(default)]
    ramp_group: Vec<GroupEntry>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct AreaEntry {
    name: Spanned<String>,
    eic: Option<Spanned<String>>,
    operator_eic: Option<Spanned<String>>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct PairEntry {
    areas: [Spanned<String>; 2],
    scheme: Spanned<Scheme>,
}

impl Market {
    pub const PERIOD_MINUTES: [u32; 10] = [15, 30, 60, 120, 180, 240, 360, 480, 720, 1440];
    pub const MOST_AREAS: usize = 250;
    pub const MOST_LINKS: usize = 1000;

    /// The JSON Schema of `market.toml`.
    pub fn schema() -> schemars::Schema {
        schemars::schema_for!(MarketFile)
    }

    pub fn read(path: &Path) -> Result<Self, Faults> {
        Self::read_changed(path, &[])
    }

    pub fn read_changed(path: &Path, changes: &[Change]) -> Result<Self, Faults> {
        Findings::collect(|findings| Self::read_noting(path, changes, findings))
    }

    /// Reads as much of a faulty file as lets the areas be checked against it.
    pub fn read_noting(path: &Path, changes: &[Change], findings: &Findings) -> Option<Self> {
        let market = read(path, changes, findings)?;
        let is_stray = |change: &&Change| market.areas.iter().all(|area| change.within_area(area).is_none());
        for change in changes.iter().filter(is_stray).filter_map(|change| change.within("areas")) {
            let cause = match market.area(change.head()) {
                Some(_) => "the key ends at the area; go on with a table or a key of area.toml".into(),
                None => unknown("area", change.head(), market.areas.iter().map(String::as_str)),
            };
            findings.add(Fault::in_file(path, change.blame(cause)));
        }
        Some(market)
    }
}

fn read(path: &Path, changes: &[Change], findings: &Findings) -> Option<Market> {
    let own: Vec<Change> = changes.iter().filter(|change| change.within("areas").is_none()).cloned().collect();
    let (file, entry) = TomlFile::read::<MarketFile>(path, &own, findings)?;
    let timezone = tieline_input::time_zone(entry.timezone.get_ref()).unwrap_or_else(|| {
        let name = entry.timezone.get_ref();
        file.fault(&entry.timezone, format!("unknown timezone {name:?}; use a name such as \"Europe/Brussels\""));
        TimeZone::UTC
    });
    let period_minutes = entry.period_minutes.as_ref().map_or(60, |minutes| match *minutes.get_ref() {
        valid @ (15 | 30 | 60) => valid,
        valid if Market::PERIOD_MINUTES.contains(&valid) && keeps_its_clocks(&timezone) => valid,
        other => {
            let longer = "in a zone without summer time it may also be whole hours that divide a day";
            file.fault(minutes, format!("period_minutes must be 15, 30 or 60, but is {other}; {longer}"));
            60
        }
    });
    let commitment_minutes =
        entry.commitment_minutes.as_ref().map_or(period_minutes, |minutes| match *minutes.get_ref() {
            valid if valid == period_minutes => valid,
            valid @ (15 | 30 | 60) if valid >= period_minutes => valid,
            other => {
                file.fault(
                    minutes,
                    format!("commitment_minutes must be 15, 30 or 60 and at least the period, but is {other}"),
                );
                period_minutes
            }
        });
    if let Some(days) = entry.days_per_clearing.as_ref().filter(|days| !(1..=MOST_DAYS).contains(days.get_ref())) {
        file.fault(days, format!("days_per_clearing must be from 1 to {MOST_DAYS}, but is {}", days.get_ref()));
    }
    let horizon_minutes = horizon_minutes(&file, &entry, period_minutes);
    require_distinct(&file, "ramp group", entry.ramp_group.iter().map(|group| &group.name));
    if entry.area.get_ref().len() > Market::MOST_AREAS || entry.link.len() + entry.tie.len() > Market::MOST_LINKS {
        file.fault(
            &entry.area,
            format!("a market has at most {} areas and {} links", Market::MOST_AREAS, Market::MOST_LINKS),
        );
        return None;
    }
    let label =
        |text: Option<String>, usual: &str| text.map_or(usual.into(), |text| text.replace(char::is_control, " "));
    let areas = area_names(&file, &entry.area);
    let names: Vec<_> = entry.link.iter().map(|link| &link.name).chain(entry.tie.iter().map(|tie| &tie.name)).collect();
    require_distinct(&file, "link", names.iter().copied());
    require_distinct(&file, "synchronous area", entry.synchronous_area.iter().map(|whole| &whole.name));
    let mut market = Market {
        codes: codes(&file, &entry),
        changes: changes.into(),
        name: label(entry.name, "market"),
        currency: label(entry.currency, "EUR"),
        period_minutes,
        commitment_minutes,
        days_per_clearing: entry.days_per_clearing.map_or(1, |days| (*days.get_ref()).clamp(1, MOST_DAYS)),
        horizon_minutes,
        security: entry.security,
        secure_pole_loss: entry.secure_pole_loss,
        asks_for_pole_loss: entry.secure_pole_loss,
        scheme: entry.scheme,
        reserve_block_hours: block_hours(&file, "reserve_block_hours", &entry.reserve_block_hours),
        converter_headroom: Headroom::Peak,
        asked_headroom: entry.converter_headroom.unwrap_or(Headroom::Peak),
        links: entry.link.iter().filter_map(|entry| entry.link(&file, &areas, &timezone)).collect(),
        synchronous_areas: Vec::new(),
        ramp_groups: Vec::new(),
        timezone,
        areas,
        pair_schemes: BTreeMap::new(),
    }
    .with(crate::market::Overrides::default());
    market.links.extend(links::ties(&file, &entry.tie, &market.areas, &market.timezone));
    for whole in &entry.synchronous_area {
        let read = whole.read(&file, &market)?;
        market.synchronous_areas.push(read);
    }
    synchronous::check_borders(&file, &entry.synchronous_area, &names, &market);
    let monitored = market.monitored(&[]);
    market.ramp_groups = entry.ramp_group.iter().filter_map(|group| group.group(&file, &monitored)).collect();
    for pair in &entry.pair {
        add_pair(&file, pair, &monitored, &mut market);
    }
    Some(market)
}

/// Whether all its days have had 24 hours in this century.
fn keeps_its_clocks(zone: &TimeZone) -> bool {
    zone.following(jiff::Timestamp::constant(946_684_800, 0)).next().is_none()
}

fn codes(file: &TomlFile, entry: &MarketFile) -> Codes {
    let named = |name: &Spanned<String>, code| Some((name.get_ref().clone(), eic(file, code)?));
    let areas = || entry.area.get_ref().iter();
    Codes {
        coordinator: eic(file, &entry.coordinator_eic),
        areas: areas().filter_map(|area| named(&area.name, &area.eic)).collect(),
        operators: areas().filter_map(|area| named(&area.name, &area.operator_eic)).collect(),
        links: (entry.link.iter().map(|link| (&link.name, &link.eic)))
            .chain(entry.tie.iter().map(|tie| (&tie.name, &tie.eic)))
            .filter_map(|(name, code)| named(name, code))
            .collect(),
    }
}

fn horizon_minutes(file: &TomlFile, entry: &MarketFile, period_minutes: u32) -> Option<u32> {
    let given = entry.horizon_hours.as_ref()?;
    let (hours, most) = (*given.get_ref(), 24 * MOST_DAYS);
    let periods = 60.0 * hours / f64::from(period_minutes);
    if entry.days_per_clearing.is_some() {
        file.fault(given, "horizon_hours and days_per_clearing both say how long a clearing is; give one of them");
    } else if periods.fract() != 0.0 || periods < 1.0 || hours > f64::from(most) {
        file.fault(
            given,
            format!(
                "horizon_hours must be whole periods of {period_minutes} minutes and at most {most}, but is {hours}"
            ),
        );
    } else {
        return Some(periods as u32 * period_minutes);
    }
    None
}

fn area_names(file: &TomlFile, entries: &Spanned<Vec<AreaEntry>>) -> Vec<String> {
    if entries.get_ref().is_empty() {
        file.fault(entries, "a market needs at least one [[area]]");
    }
    require_distinct(file, "area", entries.get_ref().iter().map(|area| &area.name));
    let mut names = Vec::new();
    for AreaEntry { name, .. } in entries.get_ref() {
        let text = name.get_ref();
        if let Err(cause) = Market::check_area_name(text) {
            file.fault(name, cause);
        } else if !text.is_empty() && !names.contains(text) {
            names.push(text.clone());
        }
    }
    names
}

/// A member stands for its whole synchronous area.
fn add_pair(file: &TomlFile, entry: &PairEntry, monitored: &Market, market: &mut Market) {
    let [Some(a), Some(b)] = entry.areas.each_ref().map(|name| area_named(file, name, &market.areas)) else {
        return;
    };
    let scheme = *entry.scheme.get_ref();
    if scheme == Scheme::NoLimits || market.scheme == Scheme::NoLimits {
        file.fault(&entry.scheme, "no-limits is a scheme of the whole market, and goes with no [[pair]]");
    } else if monitored.links_between(monitored.monitor(a), monitored.monitor(b)).next().is_none() {
        file.fault(&entry.areas[0], "no link joins these two areas");
    } else if market.pair_schemes.contains_key(&(a.min(b), a.max(b))) {
        file.fault(&entry.areas[0], "duplicate [[pair]] for these two areas");
    } else {
        let with = |one: usize| {
            (0..monitored.areas.len()).filter(move |&area| monitored.monitor(area) == monitored.monitor(one))
        };
        market.pair_schemes.extend(with(a).flat_map(|a| with(b).map(move |b| ((a.min(b), a.max(b)), scheme))));
    }
}
