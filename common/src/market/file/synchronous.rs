//! The synchronous areas of `market.toml` as they are written, and their checks.

use jiff::tz::TimeZone;
use serde::Deserialize;
use tieline_input::{Range, Spanned, TomlFile, unknown};

use super::fields::{area_named, instant, require_distinct};
use crate::dynamics::frequency::Frequency;
use crate::dynamics::machine::{GovernorModel, TYPICAL_LAG_S};
use crate::dynamics::product::{Activation, Direction, FastReserve};
use crate::market::{CommonGrid, CommonLine, FrequencyEntry, Market, Member, Pool, SharedRules, SynchronousArea};

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SynchronousEntry {
    pub name: Spanned<String>,
    largest_unit_mw: Option<Spanned<f64>>,
    agreed_trip_mw: Option<Spanned<f64>>,
    frequency: Option<FrequencyEntry>,
    member: Vec<MemberEntry>,
    #[serde(default)]
    line: Vec<LineEntry>,
    #[serde(default)]
    contingency: Vec<ContingencyEntry>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct MemberEntry {
    area: Spanned<String>,
    inertia_mws_per_hz: Option<Spanned<f64>>,
    agreed_inertia_mws_per_hz: Option<Spanned<f64>>,
    #[serde(default)]
    pool: Vec<PoolEntry>,
    #[serde(default)]
    fast_reserve: Vec<FastEntry>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct PoolEntry {
    droop_mw_per_hz: Spanned<f64>,
    agreed_mw_per_hz: Option<Spanned<f64>>,
    capacity_mw: Option<Spanned<f64>>,
    turbine_fraction: Option<Spanned<f64>>,
    governor_lag_s: Option<Spanned<f64>>,
    deadband_hz: Option<Spanned<f64>>,
    turbine_time_constant_s: Option<Spanned<f64>>,
    water_time_s: Option<Spanned<f64>>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct FastEntry {
    max_mw: Spanned<f64>,
    activation: Activation,
    #[serde(default)]
    direction: Direction,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct LineEntry {
    name: Spanned<String>,
    area: Spanned<String>,
    from_bus: Spanned<String>,
    to_bus: Spanned<String>,
    reactance_pu: Spanned<f64>,
    max_mw: Spanned<f64>,
    agreed_mw: Option<Spanned<f64>>,
    #[serde(default)]
    outage: Vec<OutageEntry>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct OutageEntry {
    #[schemars(with = "String")]
    start: Spanned<toml::Value>,
    #[schemars(with = "String")]
    end: Spanned<toml::Value>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct ContingencyEntry {
    name: Spanned<String>,
    lines: Vec<Spanned<String>>,
}

/// What is agreed for a fallback lies within what there is.
fn agreed(file: &TomlFile, key: &str, value: &Option<Spanned<f64>>, most: f64) -> Option<f64> {
    if let Some(value) = value.as_ref().filter(|value| *value.get_ref() > most) {
        file.fault(value, format!("{key} must be at most the {most} that there is, but is {}", value.get_ref()));
    }
    file.optional_number(key, value, Range::NonNegative)
}

impl PoolEntry {
    fn pool(&self, file: &TomlFile, frequency: &Frequency) -> Pool {
        let gain = file.number("droop_mw_per_hz", &self.droop_mw_per_hz, Range::Positive);
        let time = |key: &str, value| file.optional_number(key, value, Range::NonNegative);
        let capacity_mw = file.optional_number("capacity_mw", &self.capacity_mw, Range::Positive);
        let governor = [
            &self.turbine_fraction,
            &self.governor_lag_s,
            &self.deadband_hz,
            &self.turbine_time_constant_s,
            &self.water_time_s,
        ];
        if let Some(given) = governor.into_iter().flatten().next().filter(|_| capacity_mw.is_none()) {
            file.fault(given, "a pool without capacity_mw is one of inverters, which have no governor");
        }
        let drive = GovernorModel {
            deadband_hz: time("deadband_hz", &self.deadband_hz).unwrap_or(0.0),
            lag_s: time("governor_lag_s", &self.governor_lag_s).unwrap_or(TYPICAL_LAG_S),
            fraction: file.optional_number("turbine_fraction", &self.turbine_fraction, Range::Fraction).unwrap_or(0.0),
            turbine_s: time("turbine_time_constant_s", &self.turbine_time_constant_s)
                .unwrap_or(frequency.turbine_time_constant_s),
            water_s: time("water_time_s", &self.water_time_s).unwrap_or(0.0),
        };
        Pool {
            drive: capacity_mw.map_or(GovernorModel::lagging(0.0), |_| drive),
            gain,
            agreed_gain: agreed(file, "agreed_mw_per_hz", &self.agreed_mw_per_hz, gain).unwrap_or(0.0),
            capacity_mw: capacity_mw.unwrap_or(0.0),
        }
    }
}

impl MemberEntry {
    fn member(&self, file: &TomlFile, market: &Market, frequency: Option<&Frequency>) -> Option<Member> {
        let area = area_named(file, &self.area, &market.areas)?;
        if market.membership(area).is_some() {
            file.fault(&self.area, "this area is a member of another synchronous area");
        }
        let inertia = file.optional_number("inertia_mws_per_hz", &self.inertia_mws_per_hz, Range::NonNegative);
        if frequency.is_some() && inertia.is_none() {
            file.fault(&self.area, "a member needs inertia_mws_per_hz, that of all its units together");
        } else if frequency.is_none() && (inertia.is_some() || self.pool.len() + self.fast_reserve.len() > 0) {
            file.fault(&self.area, "inertia, pools and fast reserves need a [synchronous_area.frequency] table");
        }
        let pools: Vec<Pool> = self.pool.iter().filter_map(|entry| Some(entry.pool(file, frequency?))).collect();
        for (at, _) in pools.iter().enumerate().filter(|&(at, pool)| pools[..at].iter().any(|one| one.is_like(pool))) {
            file.fault(&self.pool[at].droop_mw_per_hz, "an earlier pool of this member has the same kind of governor");
        }
        let mut fast_reserves: Vec<FastReserve> = Vec::new();
        for FastEntry { max_mw, activation, direction } in &self.fast_reserve {
            let volume_mw = file.number("max_mw", max_mw, Range::NonNegative);
            let product = FastReserve { activation: *activation, direction: *direction, volume_mw };
            if fast_reserves.iter().any(|one| one.is_same_product(&product)) {
                file.fault(max_mw, "an earlier fast reserve of this member has the same activation and direction");
            } else if !activation.is_sound() {
                file.fault(max_mw, "its activation has a negative figure, or deviations that do not rise");
            }
            fast_reserves.push(product);
        }
        let inertia = inertia.unwrap_or(0.0);
        let is_looped = |link: &crate::market::Link| link.tie.as_ref().is_some_and(|tie| tie.angle.is_some());
        Some(Member {
            name: self.area.get_ref().clone(),
            area: Some(area),
            is_meshed: market.links_at(area).any(|(_, link)| is_looped(link)),
            inertia,
            agreed_inertia: agreed(file, "agreed_inertia_mws_per_hz", &self.agreed_inertia_mws_per_hz, inertia)
                .unwrap_or(0.0),
            pools,
            fast_reserves,
            undertaken: Vec::new(),
        })
    }
}

impl LineEntry {
    fn line(&self, file: &TomlFile, members: &[Member], zone: &TimeZone) -> CommonLine {
        let member = members.iter().position(|member| member.name == *self.area.get_ref()).unwrap_or_else(|| {
            file.fault(&self.area, unknown("member", self.area.get_ref(), members.iter().map(|one| one.name.as_str())));
            0
        });
        let reactance_pu = file.number("reactance_pu", &self.reactance_pu, Range::Any);
        if reactance_pu == 0.0 || self.from_bus.get_ref() == self.to_bus.get_ref() {
            file.fault(&self.reactance_pu, "a line has a reactance, and joins two buses");
        }
        let during = |entry: &OutageEntry| {
            let during = instant(file, &entry.start, zone)?..instant(file, &entry.end, zone)?;
            if during.is_empty() {
                file.fault(&entry.end, "an outage must end after it starts");
            }
            Some(during)
        };
        let most_mw = file.number("max_mw", &self.max_mw, Range::NonNegative);
        CommonLine {
            name: self.name.get_ref().clone(),
            member,
            ends: [&self.from_bus, &self.to_bus].map(|bus| bus.get_ref().clone()),
            reactance_pu,
            outages: self.outage.iter().filter_map(during).collect(),
            most_mw,
            agreed_mw: agreed(file, "agreed_mw", &self.agreed_mw, most_mw).unwrap_or(most_mw),
        }
    }
}

impl SynchronousEntry {
    /// `market` has its links and ties.
    pub fn read(&self, file: &TomlFile, market: &Market) -> Option<SynchronousArea> {
        require_distinct(file, "member", self.member.iter().map(|member| &member.area));
        if self.member.len() < 2 {
            file.fault(&self.name, "a synchronous area has at least two members; one area is synchronous by itself");
            return None;
        }
        let (frequency, mut rules) = self.frequency(file).unzip();
        let members: Vec<Member> =
            self.member.iter().filter_map(|entry| entry.member(file, market, frequency.as_ref())).collect();
        let poles = members.iter().filter_map(|member| member.area).map(|area| market.largest_pole_mw(area));
        rules.get_or_insert_default().largest_pole_mw = poles.fold(0.0, f64::max);
        let grid = (members.len() == self.member.len()).then(|| self.grid(file, &members, &market.timezone))?;
        Some(SynchronousArea { name: self.name.get_ref().clone(), frequency, rules: rules?, members, grid })
    }

    fn frequency(&self, file: &TomlFile) -> Option<(Frequency, SharedRules)> {
        let largest_mw = file.optional_number("largest_unit_mw", &self.largest_unit_mw, Range::NonNegative);
        let entry = self.frequency.as_ref()?;
        if largest_mw.is_none() && entry.needs_largest_unit() {
            file.fault(&self.name, "its incident is that of the largest unit, so it needs largest_unit_mw");
        }
        let frequency = entry.frequency(file, largest_mw.unwrap_or(0.0));
        let own = entry.rules(file, &frequency);
        if own.large_units.is_some() || own.most_non_synchronous.is_some() {
            let cause = "min_large_units and max_non_synchronous_share are no rules that members can share";
            file.fault(&self.name, cause);
        }
        let rules = SharedRules {
            largest_unit_mw: largest_mw.unwrap_or(frequency.incident_mw),
            largest_pole_mw: 0.0,
            agreed_trip_mw: file.optional_number("agreed_trip_mw", &self.agreed_trip_mw, Range::NonNegative),
            least_incident_mw: own.least_incident_mw,
            domestic_floor_mw: own.domestic_floor_mw,
            domestic_steady_state: own.domestic_steady_state,
            least_kinetic_mws: own.least_kinetic_mws,
        };
        Some((frequency, rules))
    }

    fn grid(&self, file: &TomlFile, members: &[Member], zone: &TimeZone) -> CommonGrid {
        require_distinct(file, "line", self.line.iter().map(|line| &line.name));
        require_distinct(file, "contingency", self.contingency.iter().map(|one| &one.name));
        if let Some(line) = self.line.first().filter(|_| self.contingency.is_empty()) {
            file.fault(
                &line.name,
                "the common grid serves N-1 alone, but there is no [[synchronous_area.contingency]]",
            );
        }
        let lines: Vec<CommonLine> = self.line.iter().map(|entry| entry.line(file, members, zone)).collect();
        let places: std::collections::HashMap<&String, usize> = lines.iter().map(|line| &line.name).zip(0..).collect();
        let place = |name: &Spanned<String>| {
            let found = places.get(name.get_ref()).copied();
            if found.is_none() {
                file.fault(name, unknown("line", name.get_ref(), lines.iter().map(|line| line.name.as_str())));
            }
            found
        };
        let contingency = |entry: &ContingencyEntry| {
            require_distinct(file, "line", entry.lines.iter());
            if entry.lines.is_empty() {
                file.fault(&entry.name, "a contingency takes at least one line");
            }
            (entry.name.get_ref().clone(), entry.lines.iter().filter_map(place).collect())
        };
        CommonGrid { contingencies: self.contingency.iter().map(contingency).collect(), lines }
    }
}

/// Ties join the members of one synchronous area into one, and links join different ones. `names` are those of the links
/// and ties.
pub(super) fn check_borders(
    file: &TomlFile,
    entries: &[SynchronousEntry],
    names: &[&Spanned<String>],
    market: &Market,
) {
    for link in &market.links {
        let Some(name) = names.iter().find(|name| *name.get_ref() == link.name) else { continue };
        match (&link.tie, market.monitor(link.from) == market.monitor(link.to)) {
            (Some(_), false) => file.fault(name, "a tie joins two members of one [[synchronous_area]]"),
            (None, true) => {
                file.fault(name, "both ends are in one synchronous area, so write it as a [[tie]] of capacity")
            }
            _ => {}
        }
    }
    for (entry, whole) in entries.iter().zip(&market.synchronous_areas) {
        let mut joined: Vec<usize> = whole.areas().take(1).collect();
        for _ in &whole.members {
            let ties = market.links.iter().filter(|link| link.tie.is_some());
            let next: Vec<usize> =
                ties.flat_map(|tie| joined.iter().filter_map(|&area| tie.across_from(area))).collect();
            joined.extend(next);
            joined.sort_unstable();
            joined.dedup();
        }
        if let Some(apart) = whole.areas().find(|area| !joined.contains(area)) {
            let (apart, first) = (&market.areas[apart], &whole.members[0].name);
            file.fault(&entry.name, format!("no ties join member {apart:?} to member {first:?}"));
        }
        if market.area(&whole.name).is_some_and(|area| !whole.areas().any(|member| member == area)) {
            file.fault(&entry.name, "an area that is no member has the same name");
        }
    }
}
