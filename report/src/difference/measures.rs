//! The figures of one result that are set against another's.

use std::collections::BTreeMap;

use serde::Serialize;
use tieline_results::Summary;

use crate::data::{AreaData, Data};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Topic {
    Cost,
    Commitment,
    Units,
    Flows,
    Prices,
    Margins,
}

impl Topic {
    pub const ALL: [Self; 6] = [Self::Cost, Self::Commitment, Self::Units, Self::Flows, Self::Prices, Self::Margins];

    pub fn title(self) -> &'static str {
        [
            "Cost",
            "Commitment",
            "Units that start or stop at other times",
            "Flows",
            "Prices",
            "Least margins to the frequency limits",
        ][self as usize]
    }
}

/// A figure that differs. One that only one result has is `None` in the other.
#[derive(Debug, Serialize)]
pub(super) struct Change {
    pub topic: Topic,
    /// Blank for the whole market, and for a link.
    pub area: String,
    pub object: String,
    pub quantity: String,
    pub first: Option<f64>,
    pub second: Option<f64>,
    pub change: Option<f64>,
}

impl Change {
    pub fn subject(&self) -> String {
        match (self.area.as_str(), self.object.as_str()) {
            ("", "") => "all".into(),
            ("", one) | (one, "") => one.into(),
            (area, object) => format!("{object} in {area}"),
        }
    }

    pub fn size(&self) -> f64 {
        (self.second.unwrap_or(0.0) - self.first.unwrap_or(0.0)).abs()
    }
}

pub(super) const MEAN_FLOW: &str = "mean flow, MW";
pub(super) const MEAN_PRICE: &str = "mean price";
/// A smaller change is rounding.
const LEAST: f64 = 5e-4;

/// By topic, area, object and quantity.
#[derive(Default)]
struct Figures(BTreeMap<(Topic, String, String, String), [Option<f64>; 2]>);

/// Notes the figures of one of the two results.
struct Noter<'a> {
    figures: &'a mut Figures,
    side: usize,
    hours: f64,
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl Noter<'_> {
    fn note(&mut self, topic: Topic, [area, object, quantity]: [&str; 3], value: f64) {
        let both = self.figures.0.entry((topic, area.into(), object.into(), quantity.into())).or_default();
        both[self.side] = Some(value).filter(|value| value.is_finite());
    }

    fn hours_of(&self, flags: &[f64]) -> f64 {
        flags.iter().filter(|flag| flag.is_finite()).sum::<f64>() * self.hours
    }

    fn costs(&mut self, summary: &Summary) {
        for (kind, cost) in summary.costs.by_kind() {
            self.note(Topic::Cost, ["", "", &kind.replace('_', " ")], cost);
        }
        for (name, area) in &summary.areas {
            self.note(Topic::Cost, [name, "", "total"], area.total_cost);
            self.note(Topic::Commitment, [name, "", "load shed, MWh"], area.shed_mwh);
            self.note(Topic::Commitment, [name, "", "curtailed, MWh"], area.curtailed_mwh);
            let Some(f) = &area.frequency else { continue };
            self.note(Topic::Commitment, [name, "", "mean reserve, MW"], f.reserve_mw);
            for (quantity, limit, worst) in [
                ("RoCoF, Hz/s", f.rocof_limit_hz_per_s, f.rocof_hz_per_s),
                ("nadir, Hz", f.nadir_limit_hz, f.simulated_nadir_hz),
                ("steady state, Hz", f.steady_state_limit_hz, f.steady_state_hz),
            ] {
                self.note(Topic::Margins, [name, "", quantity], limit - worst.unwrap_or(f64::INFINITY));
            }
        }
    }

    fn area(&mut self, area: &AreaData) {
        let (name, units) = (area.name.as_str(), &area.units);
        let starts = units
            .objects
            .iter()
            .map(|unit| units.of(unit, "online").windows(2).filter(|pair| pair[1] > pair[0]).count());
        self.note(Topic::Commitment, [name, "", "starts after the first period"], starts.sum::<usize>() as f64);
        self.note(Topic::Commitment, [name, "", "unit hours online"], self.hours_of(&units.sum("online")));
        self.note(Topic::Commitment, [name, "", "unit hours responding"], self.hours_of(&units.sum("responding")));
        for unit in &units.objects {
            self.note(Topic::Units, [name, &unit.name, "hours online"], self.hours_of(&units.of(unit, "online")));
        }
        self.note(Topic::Prices, [name, "", MEAN_PRICE], mean(&area.mean_price()));
        self.note(
            Topic::Prices,
            [name, "", "highest price"],
            area.across_buses(f64::max).into_iter().fold(f64::NAN, f64::max),
        );
        self.note(
            Topic::Prices,
            [name, "", "lowest price"],
            area.across_buses(f64::min).into_iter().fold(f64::NAN, f64::min),
        );
    }

    fn links(&mut self, data: &Data) {
        for link in &data.links.objects {
            let of = |column: &str| data.links.of(link, column);
            self.note(Topic::Flows, ["", &link.name, MEAN_FLOW], mean(&of("flow_mw")));
            let carried: Vec<f64> = of("flow_mw").into_iter().map(f64::abs).collect();
            self.note(Topic::Flows, ["", &link.name, "carried either way, MWh"], self.hours_of(&carried));
            for (column, area) in ["supports_from", "supports_to"].into_iter().zip(&link.labels) {
                self.note(
                    Topic::Flows,
                    ["", &link.name, &format!("hours supporting {area}")],
                    self.hours_of(&of(column)),
                );
            }
        }
    }
}

/// Each unit of an area that both results have, with whether it is online in each; only those for which that differs.
pub(super) fn recommitted(areas: [&AreaData; 2]) -> Vec<(&str, Vec<[bool; 2]>)> {
    let mut units = BTreeMap::<&str, Vec<[bool; 2]>>::new();
    for (side, area) in areas.into_iter().enumerate() {
        for unit in &area.units.objects {
            let online = area.units.of(unit, "online");
            let both = units.entry(&unit.name).or_insert_with(|| vec![[false; 2]; online.len()]);
            both.iter_mut().zip(online).for_each(|(both, online)| both[side] = online > 0.0);
        }
    }
    units.into_iter().filter(|(_, periods)| periods.iter().any(|both| both[0] != both[1])).collect()
}

pub(super) fn common_areas(data: &[Data; 2]) -> impl Iterator<Item = [&AreaData; 2]> {
    data[0]
        .areas
        .iter()
        .filter_map(|first| Some([first, data[1].areas.iter().find(|second| second.name == first.name)?]))
}

pub(super) fn changes(summaries: [&Summary; 2], data: &[Data; 2]) -> Vec<Change> {
    let mut figures = Figures::default();
    for side in 0..2 {
        let mut noter = Noter { figures: &mut figures, side, hours: data[side].hours() };
        noter.costs(summaries[side]);
        noter.links(&data[side]);
        data[side].areas.iter().for_each(|area| noter.area(area));
    }
    // A unit that runs as long, but at other times, has changed too.
    let moved: std::collections::BTreeSet<(&str, &str)> = common_areas(data)
        .flat_map(|areas| recommitted(areas).into_iter().map(move |(unit, _)| (areas[0].name.as_str(), unit)))
        .collect();
    let change = |((topic, area, object, quantity), [first, second]): (_, [Option<f64>; 2])| Change {
        topic,
        area,
        object,
        quantity,
        first,
        second,
        change: first.zip(second).map(|(first, second)| second - first),
    };
    let differs = |one: &Change| match one.topic {
        Topic::Units => moved.contains(&(one.area.as_str(), one.object.as_str())),
        _ => one.size() > LEAST || one.first.is_some() != one.second.is_some(),
    };
    let mut changes: Vec<Change> = figures.0.into_iter().map(change).filter(differs).collect();
    let weight = |one: &Change| if one.topic == Topic::Units { one.size() } else { 0.0 };
    changes.sort_by(|a, b| a.topic.cmp(&b.topic).then(weight(b).total_cmp(&weight(a))));
    changes
}
