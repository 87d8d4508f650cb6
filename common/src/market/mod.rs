//! The public side of a case: calendar, rules, areas, HVDC links and ties.

pub mod calendar;
mod eic;
mod file;
mod frequency_table;
mod link;
pub mod link_table;
pub mod look_ahead;
mod ramp_down;
mod synchronous;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

pub use self::eic::Codes;
pub use self::frequency_table::{FrequencyEntry, Rules};
pub use self::link::{EmergencyPower, Link, LinkLimit, LinkState, RampGroup};
pub use self::ramp_down::{Flows, RampDown};
pub use self::synchronous::{
    CommonGrid, CommonLine, Member, Pool, SharedRules, SynchronousArea, Tie, TieAngle, first_in_loops,
};

/// How links take part in frequency control.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Scheme {
    /// Reserve covers the incident, but frequency is not limited.
    NoLimits,
    /// Frequency is limited, and links give no support.
    NoSpc,
    /// A link responds to the frequency at one end.
    Unilateral,
    /// A link responds to the difference between its ends.
    Bilateral,
}

impl Scheme {
    /// The position in [`Self::ALL`] of `no-spc`, against which the others are compared.
    pub const BASELINE: usize = 1;
    pub const ALL: [Self; 4] = [Self::NoLimits, Self::NoSpc, Self::Unilateral, Self::Bilateral];
}

/// How much room a supporting link keeps free.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Headroom {
    /// What the converter delivers at the supported area's nadir limit.
    Peak,
    /// Its steady-state droop share of the incident.
    Share,
}

/// Which events a schedule withstands, and with which governors.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Security {
    /// Each area's incident alone, with governors that have no lag.
    Paper,
    /// Also every single fault, with governors as they are built.
    #[default]
    Full,
}

/// Spells an enum on the command line and on the wire as it is spelled in files.
#[macro_export]
#[doc(hidden)]
macro_rules! spelled_as_in_files {
    ($($name:ty),*) => {$(
        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                serde::Serialize::serialize(self, f)
            }
        }

        impl std::str::FromStr for $name {
            type Err = serde::de::value::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                serde::Deserialize::deserialize(serde::de::IntoDeserializer::into_deserializer(text))
            }
        }
    )*};
}
spelled_as_in_files!(Scheme, Headroom, Security);

/// A checked `market.toml`.
#[derive(Debug, Clone)]
pub struct Market {
    pub name: String,
    pub currency: String,
    pub timezone: TimeZone,
    pub period_minutes: u32,
    /// Units start and stop only this often; a multiple of the period.
    pub commitment_minutes: u32,
    /// How many days one clearing delivers.
    pub days_per_clearing: u32,
    /// If a clearing is not whole days, how long it is from midnight. No other clearing can follow it.
    pub horizon_minutes: Option<u32>,
    /// Whether the loss of a pole is an event that the clearing must withstand.
    pub secure_pole_loss: bool,
    /// Whether it is so at any level of security.
    asks_for_pole_loss: bool,
    pub security: Security,
    pub scheme: Scheme,
    pub reserve_block_hours: u32,
    pub converter_headroom: Headroom,
    /// That under the paper's security. Full security always holds the peak.
    asked_headroom: Headroom,
    pub areas: Vec<String>,
    /// The HVDC links, and then the ties.
    pub links: Vec<Link>,
    pub synchronous_areas: Vec<SynchronousArea>,
    pub ramp_groups: Vec<RampGroup>,
    pub codes: Codes,
    /// Those that it was read with, and that its areas are to be read with.
    pub changes: Vec<tieline_input::Change>,
    /// Schemes that differ from the market's, by the pair's areas in ascending order.
    pub(crate) pair_schemes: BTreeMap<(usize, usize), Scheme>,
}

/// Rules of one run that replace the market file's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Overrides {
    /// Applies to every pair of areas.
    pub scheme: Option<Scheme>,
    pub converter_headroom: Option<Headroom>,
    pub reserve_block_hours: Option<u32>,
    #[serde(default)]
    pub security: Option<Security>,
}

impl Market {
    pub fn with(&self, overrides: Overrides) -> Self {
        let mut market = self.clone();
        if let Some(scheme) = overrides.scheme {
            market.scheme = scheme;
            market.pair_schemes.clear();
        }
        market.asked_headroom = overrides.converter_headroom.unwrap_or(self.asked_headroom);
        market.reserve_block_hours = overrides.reserve_block_hours.unwrap_or(self.reserve_block_hours);
        market.security = overrides.security.unwrap_or(self.security);
        market.secure_pole_loss = market.asks_for_pole_loss || market.is_full();
        market.converter_headroom = if market.is_full() { Headroom::Peak } else { market.asked_headroom };
        market
    }

    /// Whether it asks for a headroom that its security overrules.
    pub fn has_overruled_headroom(&self) -> bool {
        self.converter_headroom != self.asked_headroom
    }

    /// The [monitored](Self::monitored) market that remains once the areas that are `absent` have been decoupled.
    pub fn without(&self, absent: impl Fn(&String) -> bool) -> Self {
        let areas: Vec<String> = self.areas.iter().filter(|name| !absent(name)).cloned().collect();
        let place = |area: usize| areas.iter().position(|name| *name == self.areas[area]);
        let link =
            |link: &Link| Some(Link { lands_in: [place(link.lands_in[0])?, place(link.lands_in[1])?], ..link.clone() });
        let pair = |(&(a, b), &scheme): (&(usize, usize), &Scheme)| Some(((place(a)?, place(b)?), scheme));
        let group = |group: &RampGroup| Some(RampGroup { area: place(group.area)?, ..group.clone() });
        Self {
            links: self.links.iter().filter_map(link).collect(),
            ramp_groups: self.ramp_groups.iter().filter_map(group).collect(),
            pair_schemes: self.pair_schemes.iter().filter_map(pair).collect(),
            areas,
            ..self.clone()
        }
        .monitored(&[])
    }

    /// The same without the limits of links that lie outside `span`.
    pub fn during(&self, span: &std::ops::Range<jiff::Timestamp>) -> Self {
        let mut market = self.clone();
        for link in &mut market.links {
            link.limits.retain(|limit| limit.during.start < span.end && span.start < limit.during.end);
        }
        market
    }

    /// An area's name is also that of a folder.
    pub fn check_area_name(name: &str) -> Result<(), String> {
        if name.starts_with('.') || name.chars().any(|c| c.is_control() || "/\\:=,".contains(c)) {
            let rule = "it names a folder, so it may not start with a dot or hold / \\ : = or a comma";
            return Err(format!("area name {name:?} is not allowed: {rule}"));
        }
        Ok(())
    }

    pub fn area(&self, name: &str) -> Option<usize> {
        self.areas.iter().position(|area| area == name)
    }

    /// The first days of consecutive clearings.
    pub fn clearings(&self, first: Option<Date>) -> impl Iterator<Item = Date> {
        std::iter::successors(first, |day| day.checked_add(jiff::Span::new().days(self.days_per_clearing)).ok())
    }

    pub fn limits_frequency(&self) -> bool {
        self.scheme != Scheme::NoLimits
    }

    /// Whether the limits of full security are in the clearing.
    pub fn is_full(&self) -> bool {
        self.security == Security::Full && self.limits_frequency()
    }

    pub fn scheme_between(&self, a: usize, b: usize) -> Scheme {
        self.pair_schemes.get(&(a.min(b), a.max(b))).copied().unwrap_or(self.scheme)
    }

    /// The links that land in `area`, with their positions.
    pub fn links_at(&self, area: usize) -> impl Iterator<Item = (usize, &Link)> {
        self.links.iter().enumerate().filter(move |(_, link)| link.across_from(area).is_some())
    }

    /// The HVDC links of the frequency that `area` has.
    pub fn poles_at(&self, area: usize) -> impl Iterator<Item = (usize, &Link)> {
        let monitor = self.monitor(area);
        self.links.iter().enumerate().filter(move |(_, link)| link.tie.is_none() && link.across_from(monitor).is_some())
    }

    /// The links and ties that have a terminal in the grid of `area`.
    pub fn terminals_in(&self, area: usize) -> impl Iterator<Item = (usize, &Link)> {
        self.links.iter().enumerate().filter(move |(_, link)| link.lands_in.contains(&area))
    }

    pub fn links_between(&self, a: usize, b: usize) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(move |link| link.across_from(a) == Some(b))
    }

    /// The areas one link away, in ascending order.
    pub fn neighbours(&self, area: usize) -> Vec<usize> {
        let mut neighbours: Vec<usize> = self.links.iter().filter_map(|link| link.across_from(area)).collect();
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours
    }

    /// The largest HVDC pole that lands in `area` or in its synchronous area, in MW.
    pub fn largest_pole_mw(&self, area: usize) -> f64 {
        let shared_mw = self.membership(area).map_or(0.0, |(whole, _)| whole.rules.largest_pole_mw);
        self.poles_at(area).map(|(_, link)| link.capacity_mw / f64::from(link.poles)).fold(shared_mw, f64::max)
    }

    /// Each fact on which `theirs` differs, on a line of its own. `sides` says where each value holds.
    pub fn differences(&self, theirs: &BTreeMap<String, String>, [here, there]: [&str; 2]) -> Option<String> {
        let ours = self.facts();
        let keys: BTreeSet<&String> = ours.keys().chain(theirs.keys()).collect();
        let show = |value: Option<&String>| value.map_or("absent".to_owned(), |value| format!("{value:?}"));
        let line = |key: &String| {
            format!(
                "\n  {} is {} {here} and {} {there}",
                key.escape_debug(),
                show(ours.get(key)),
                show(theirs.get(key))
            )
        };
        let lines: String = keys.into_iter().filter(|&key| ours.get(key) != theirs.get(key)).map(line).collect();
        Some(lines).filter(|lines| !lines.is_empty())
    }

    /// The market's meaning as named facts, which no layout, comment or order in the file changes.
    pub fn facts(&self) -> BTreeMap<String, String> {
        let mut facts = BTreeMap::new();
        let mut state = |key: String, value: &dyn fmt::Display| facts.insert(key, value.to_string());
        state("currency".into(), &self.currency);
        state("timezone".into(), &self.timezone.iana_name().unwrap_or("UTC"));
        state("period_minutes".into(), &self.period_minutes);
        state("scheme".into(), &self.scheme);
        state("reserve_block_hours".into(), &self.reserve_block_hours);
        state("converter_headroom".into(), &self.asked_headroom);
        // A key is stated only where it changes the rules, so that a new one changes no other market's fingerprint.
        if self.commitment_minutes != self.period_minutes {
            state("commitment_minutes".into(), &self.commitment_minutes);
        }
        if self.days_per_clearing != 1 {
            state("days_per_clearing".into(), &self.days_per_clearing);
        }
        if let Some(minutes) = self.horizon_minutes {
            state("horizon_minutes".into(), &minutes);
        }
        if self.security != Security::Paper {
            state("security".into(), &self.security);
        }
        if self.asks_for_pole_loss {
            state("secure_pole_loss".into(), &true);
        }
        for RampGroup { name, area, links, ramp_mw_per_h } in &self.ramp_groups {
            let links = links.iter().map(String::as_str).collect::<Vec<_>>().join(",");
            state(
                format!("ramp_group/{name}"),
                &format_args!("{ramp_mw_per_h:.6} into {} over {links}", self.areas[*area]),
            );
        }
        for area in &self.areas {
            state(format!("area/{area}"), &"present");
        }
        for (&(a, b), scheme) in self.pair_schemes.iter().filter(|(_, scheme)| **scheme != self.scheme) {
            let (a, b) = (&self.areas[a], &self.areas[b]);
            state(format!("pair/{}/{}", a.min(b), a.max(b)), scheme);
        }
        for link in &self.links {
            let key = |field: &str| format!("link/{}/{field}", link.name);
            state(key("from"), &self.areas[link.from]);
            state(key("to"), &self.areas[link.to]);
            state(key("direction_hold_hours"), &link.direction_hold_hours.unwrap_or(0));
            state(key("poles"), &link.poles);
            for LinkLimit { during, forward_mw, reverse_mw } in &link.limits {
                let field = format!("limit/{}/{}", during.start.as_second(), during.end.as_second());
                state(key(&field), &format_args!("{forward_mw:.6},{reverse_mw:.6}"));
            }
            for (field, value) in link.figures() {
                state(key(field), &format_args!("{value:.6}"));
            }
        }
        facts.extend(self.synchronous_areas.iter().flat_map(SynchronousArea::facts));
        facts
    }
}

/// A hash of a market's facts, as `agent.proto` defines it.
pub fn fingerprint(facts: &BTreeMap<String, String>) -> String {
    let lines: String = facts.iter().map(|(key, value)| format!("{key}={value}\n")).collect();
    crate::digest::sha256(lines.as_bytes())
}
