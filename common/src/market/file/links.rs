//! The links, ties and ramp groups of `market.toml` as they are written, and their checks.

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Deserialize;
use tieline_input::{Range, Spanned, TomlFile, unknown};

use super::fields::{area_named, block_hours, instant};
use crate::dynamics::product::{MOST_DEVIATION_HZ, Step};
use crate::market::{EmergencyPower, Link, LinkLimit, Market, RampGroup, Tie, TieAngle, first_in_loops};

/// A higher loss is one in per cent.
const MOST_LOSS: f64 = 0.5;
const USUAL_MOST_ANGLE_DEG: f64 = 180.0;

#[derive(schemars::JsonSchema, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Technology {
    Vsc,
    Lcc,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LinkEntry {
    pub name: Spanned<String>,
    pub eic: Option<Spanned<String>>,
    from: Spanned<String>,
    to: Spanned<String>,
    technology: Technology,
    poles: Option<Spanned<u32>>,
    capacity_mw: Spanned<f64>,
    reverse_capacity_mw: Option<Spanned<f64>>,
    overload: Option<Spanned<f64>>,
    gain: Option<Spanned<f64>>,
    droop: Option<Spanned<f64>>,
    time_constant_s: Option<Spanned<f64>>,
    direction_hold_hours: Option<Spanned<u32>>,
    loss: Option<Spanned<f64>>,
    ramp_mw_per_h: Option<Spanned<f64>>,
    initial_flow_mw: Option<Spanned<f64>>,
    max_reserve_share: Option<Spanned<f64>>,
    emergency: Option<EmergencyEntry>,
    #[serde(default)]
    limit: Vec<LimitEntry>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
struct EmergencyEntry {
    max_mw: Spanned<f64>,
    price: Spanned<f64>,
    trigger_hz: Spanned<f64>,
    delay_s: Spanned<f64>,
}

impl EmergencyEntry {
    fn power(&self, file: &TomlFile) -> EmergencyPower {
        let trigger_hz = file.number("trigger_hz", &self.trigger_hz, Range::Positive);
        if trigger_hz > MOST_DEVIATION_HZ {
            file.fault(
                &self.trigger_hz,
                format!("trigger_hz is a deviation from nominal, such as 0.3, but is {trigger_hz}"),
            );
        }
        EmergencyPower {
            max_mw: file.number("max_mw", &self.max_mw, Range::NonNegative),
            price: file.number("price", &self.price, Range::NonNegative),
            step: Step {
                trigger_hz,
                delay_s: file.number("delay_s", &self.delay_s, Range::NonNegative),
                duration_s: None,
            },
        }
    }
}

#[derive(schemars::JsonSchema, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum TieKind {
    Capacity,
    Line,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TieEntry {
    pub name: Spanned<String>,
    pub eic: Option<Spanned<String>>,
    from: Spanned<String>,
    to: Spanned<String>,
    kind: TieKind,
    capacity_mw: Spanned<f64>,
    reverse_capacity_mw: Option<Spanned<f64>>,
    agreed_mw: Option<Spanned<f64>>,
    max_angle_deg: Option<Spanned<f64>>,
    agreed_angle_deg: Option<Spanned<f64>>,
    #[serde(default)]
    limit: Vec<LimitEntry>,
}

#[derive(schemars::JsonSchema, Deserialize, Clone)]
#[serde(deny_unknown_fields)]
struct LimitEntry {
    /// Without a start and an end, it holds throughout.
    #[schemars(with = "Option<String>")]
    start: Option<Spanned<toml::Value>>,
    #[schemars(with = "Option<String>")]
    end: Option<Spanned<toml::Value>>,
    forward_mw: Option<Spanned<f64>>,
    reverse_mw: Option<Spanned<f64>>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GroupEntry {
    pub name: Spanned<String>,
    area: Spanned<String>,
    links: Option<Vec<Spanned<String>>>,
    ramp_mw_per_h: Spanned<f64>,
}

/// Less than a kilowatt is what a script's rounding has left of none, and is below what the solver can tell from it.
fn unless_negligible(mw: f64) -> f64 {
    if (0.0..1e-3).contains(&mw) { 0.0 } else { mw }
}

impl LinkEntry {
    pub fn link(&self, file: &TomlFile, areas: &[String], zone: &TimeZone) -> Option<Link> {
        let (from, to) = (area_named(file, &self.from, areas), area_named(file, &self.to, areas));
        let stated_mw = file.number("capacity_mw", &self.capacity_mw, Range::NonNegative);
        let capacity_mw = unless_negligible(stated_mw);
        let at_most = |key: &str, value: &Option<Spanned<f64>>, range: Range, most: f64| {
            if let Some(value) = value.as_ref().filter(|value| most >= 0.0 && value.get_ref().abs() > most) {
                file.fault(value, format!("{key} must be at most {most} in size, but is {}", value.get_ref()));
            }
            file.optional_number(key, value, range)
        };
        let capacity = |key: &str, value| {
            at_most(key, value, Range::NonNegative, stated_mw).map_or(capacity_mw, unless_negligible)
        };
        let gain = file.optional_number("gain", &self.gain, Range::NonNegative).unwrap_or(1.0);
        let droop = at_most("droop", &self.droop, Range::Positive, 1.0);
        if let Some(poles) = self.poles.as_ref().filter(|poles| *poles.get_ref() == 0) {
            file.fault(poles, "poles must be at least 1, but is 0");
        }
        if let (Technology::Vsc, Some(hours)) = (&self.technology, &self.direction_hold_hours) {
            file.fault(hours, "direction_hold_hours applies to LCC links only, but this one is VSC");
        }
        let hold = block_hours(file, "direction_hold_hours", &self.direction_hold_hours);
        if from.is_some() && from == to {
            file.fault(&self.to, format!("a link joins two areas, but both ends are in {:?}", self.to.get_ref()));
        }
        let mut limits: Vec<LinkLimit> = Vec::new();
        for entry in &self.limit {
            let [forward_mw, reverse_mw] =
                [capacity("forward_mw", &entry.forward_mw), capacity("reverse_mw", &entry.reverse_mw)];
            let blame = |time: &Option<Spanned<toml::Value>>, cause: &str| match time {
                Some(time) => file.fault(time, cause),
                None => file.fault(&self.name, cause),
            };
            let times = match (&entry.start, &entry.end) {
                (Some(start), Some(end)) => [start, end].map(|time| instant(file, time, zone)),
                (None, None) => [Some(Timestamp::MIN), Some(Timestamp::MAX)],
                (start, end) => {
                    blame(if start.is_some() { start } else { end }, "a limit has both a start and an end, or neither");
                    continue;
                }
            };
            let [Some(start), Some(end)] = times else { continue };
            if end <= start {
                blame(&entry.end, "a limit must end after it starts");
            } else if entry.forward_mw.is_none() && entry.reverse_mw.is_none() {
                blame(&entry.start, "a limit needs forward_mw or reverse_mw; an outage has 0 for both");
            } else if limits.iter().any(|other| other.during == (start..end)) {
                blame(&entry.start, "another limit of this link has the same start and end");
            }
            limits.push(LinkLimit { during: start..end, forward_mw, reverse_mw });
        }
        Some(Link {
            name: self.name.get_ref().clone(),
            direction_hold_hours: (self.technology == Technology::Lcc).then_some(hold),
            poles: self.poles.as_ref().map_or(1, |poles| *poles.get_ref()),
            capacity_mw,
            reverse_capacity_mw: capacity("reverse_capacity_mw", &self.reverse_capacity_mw),
            limits,
            overload: file.optional_number("overload", &self.overload, Range::Fraction).unwrap_or(0.0),
            response_mw: droop.map_or(0.0, |droop| gain / droop * capacity_mw),
            time_constant_s: file
                .optional_number("time_constant_s", &self.time_constant_s, Range::NonNegative)
                .unwrap_or(0.1),
            loss: at_most("loss", &self.loss, Range::NonNegative, MOST_LOSS).unwrap_or(0.0),
            ramp_mw_per_h: file.optional_number("ramp_mw_per_h", &self.ramp_mw_per_h, Range::NonNegative),
            initial_flow_mw: at_most("initial_flow_mw", &self.initial_flow_mw, Range::Any, capacity_mw),
            max_reserve_share: file.optional_number("max_reserve_share", &self.max_reserve_share, Range::Fraction),
            emergency: self.emergency.as_ref().map(|entry| entry.power(file)),
            lands_in: [from?, to?],
            tie: None,
            from: from?,
            to: to?,
        })
    }
}

impl TieEntry {
    /// Its flow is that of a VSC link without losses or support.
    fn tie(&self, file: &TomlFile, areas: &[String], zone: &TimeZone) -> Option<Link> {
        let plain = LinkEntry {
            name: self.name.clone(),
            eic: None,
            from: self.from.clone(),
            to: self.to.clone(),
            technology: Technology::Vsc,
            poles: None,
            capacity_mw: self.capacity_mw.clone(),
            reverse_capacity_mw: self.reverse_capacity_mw.clone(),
            overload: None,
            gain: None,
            droop: None,
            time_constant_s: None,
            direction_hold_hours: None,
            loss: None,
            ramp_mw_per_h: None,
            initial_flow_mw: None,
            max_reserve_share: None,
            emergency: None,
            limit: self.limit.clone(),
        };
        let link = plain.link(file, areas, zone)?;
        let agreed_mw = file.optional_number("agreed_mw", &self.agreed_mw, Range::Any).unwrap_or(0.0);
        if let Some(given) =
            self.agreed_mw.as_ref().filter(|_| agreed_mw > link.capacity_mw || -agreed_mw > link.reverse_capacity_mw)
        {
            file.fault(given, format!("agreed_mw must be within the tie's capacity, but is {agreed_mw}"));
        }
        let is_line = self.kind == TieKind::Line;
        if let Some(given) = self.max_angle_deg.as_ref().or(self.agreed_angle_deg.as_ref()).filter(|_| !is_line) {
            file.fault(given, "an angle applies to a tie of the kind line only");
        }
        Some(Link { tie: Some(Tie { agreed_mw, is_line, angle: None }), ..link })
    }

    fn angle(&self, file: &TomlFile, reference: &Self) -> TieAngle {
        let agreed = |entry: &Self| file.optional_number("agreed_angle_deg", &entry.agreed_angle_deg, Range::Any);
        let agreed_deg = agreed(self).unwrap_or(0.0) - agreed(reference).unwrap_or(0.0);
        let most_deg = file.optional_number("max_angle_deg", &self.max_angle_deg, Range::Positive);
        let (most_deg, reference) = (most_deg.unwrap_or(USUAL_MOST_ANGLE_DEG), reference.name.get_ref().clone());
        if agreed_deg.abs() > most_deg {
            let cause = format!(
                "its agreed angle is {agreed_deg} degrees from that of {reference:?}, beyond its max_angle_deg"
            );
            file.fault(&self.name, cause);
        }
        TieAngle { reference, most_deg, agreed_deg }
    }
}

/// Lines in a loop count their angles from the one whose name comes first.
pub(super) fn ties(file: &TomlFile, entries: &[TieEntry], areas: &[String], zone: &TimeZone) -> Vec<Link> {
    let mut ties: Vec<_> = entries.iter().filter_map(|entry| Some((entry, entry.tie(file, areas, zone)?))).collect();
    let mut lines: Vec<_> = ties.iter_mut().filter(|(entry, _)| entry.kind == TieKind::Line).collect();
    lines.sort_by(|a, b| a.1.name.cmp(&b.1.name));
    let firsts = first_in_loops(&lines.iter().map(|(_, link)| link.lands_in).collect::<Vec<_>>());
    for (at, first) in firsts.into_iter().enumerate() {
        let angle = first.map(|first| lines[at].0.angle(file, lines[first].0));
        lines[at].1.tie.iter_mut().for_each(|tie| tie.angle.clone_from(&angle));
    }
    ties.into_iter().map(|(_, link)| link).collect()
}

impl GroupEntry {
    /// In a monitored `market`, so that a member's group may have any link of its synchronous area.
    pub fn group(&self, file: &TomlFile, market: &Market) -> Option<RampGroup> {
        let ramp_mw_per_h = file.number("ramp_mw_per_h", &self.ramp_mw_per_h, Range::NonNegative);
        let area = area_named(file, &self.area, &market.areas)?;
        let mut links: BTreeSet<String> = market.poles_at(area).map(|(_, link)| link.name.clone()).collect();
        if let Some(listed) = &self.links {
            for name in listed.iter().filter(|name| !links.contains(name.get_ref())) {
                let what = format!("link of area {:?}:", market.areas[area]);
                file.fault(name, unknown(&what, name.get_ref(), links.iter().map(String::as_str)));
            }
            links.retain(|link| listed.iter().any(|name| name.get_ref() == link));
        }
        Some(RampGroup { name: self.name.get_ref().clone(), area, links, ramp_mw_per_h })
    }
}
