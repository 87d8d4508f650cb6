//! One area's charts.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::chart::{Axis, Lane, Mark, chart, clock, colour, timeline};
use super::data::{AreaData, Object, Trace};

/// Technologies from the bottom of a stack to its top, by a part of their name, with their colours.
const ORDER: [(&str, usize); 13] = [
    ("nuc", 7),
    ("lignite", 10),
    ("coal", 6),
    ("bio", 9),
    ("hydro", 0),
    ("cc", 1),
    ("steam", 3),
    ("gas", 3),
    ("gt", 3),
    ("oil", 8),
    ("wind", 5),
    ("solar", 4),
    ("pv", 4),
];
/// Further technologies are shown as one.
const MOST_LAYERS: usize = 9;

/// Without a technology, a renewable's name often starts with one.
fn technology(object: &Object, otherwise: &str) -> String {
    let from_name = || ["wind", "solar", "hydro"].into_iter().find(|word| object.name.to_lowercase().contains(word));
    if object.labels[0].is_empty() { from_name().unwrap_or(otherwise).into() } else { object.labels[0].to_lowercase() }
}

pub(super) fn combined(a: &[f64], b: &[f64], with: fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| with(a, b)).collect()
}

/// The output of units and renewables.
pub(super) fn by_technology(area: &AreaData) -> BTreeMap<String, Vec<f64>> {
    let mut sums = area.units.sums("output_mw", |unit| technology(unit, "units"));
    for (name, mw) in area.renewables.sums("output_mw", |one| technology(one, "renewables")) {
        sums.entry(name).and_modify(|sum| *sum = combined(sum, &mw, |a, b| a + b)).or_insert(mw);
    }
    sums
}

/// Each technology's name, colour and output.
pub(super) fn layers(sums: BTreeMap<String, Vec<f64>>) -> Vec<(String, String, Vec<f64>)> {
    let mut layers: Vec<(String, Vec<f64>)> = sums.into_iter().collect();
    let size = |mw: &[f64]| mw.iter().map(|mw| mw.abs()).sum::<f64>();
    layers.sort_by(|a, b| size(&b.1).total_cmp(&size(&a.1)));
    if layers.len() > MOST_LAYERS {
        let rest = layers.drain(MOST_LAYERS - 1..).map(|layer| layer.1).reduce(|a, b| combined(&a, &b, |a, b| a + b));
        layers.extend(rest.map(|mw| ("the rest".into(), mw)));
    }
    let rank = |name: &str| ORDER.iter().position(|known| name.contains(known.0));
    layers.sort_by_key(|layer| rank(&layer.0).unwrap_or(ORDER.len()));
    // Storage keeps the one colour that is left out here.
    let mut free = vec![10, 7, 6, 9, 0, 1, 3, 8, 5, 4];
    let mut take = |wanted: Option<usize>| {
        free.iter().position(|&one| wanted.is_none_or(|wanted| wanted == one)).map(|at| free.remove(at))
    };
    let usual: Vec<Option<usize>> = layers.iter().map(|layer| take(Some(ORDER[rank(&layer.0)?].1))).collect();
    layers
        .into_iter()
        .zip(usual)
        .map(|((name, mw), usual)| (name, colour(usual.or_else(|| take(None)).unwrap_or(8)), mw))
        .collect()
}

fn dispatch(area: &AreaData, axis: Axis) -> Markup {
    let stored = combined(&area.stores.sum("discharge_mw"), &area.stores.sum("charge_mw"), |out, into| out - into);
    let others = [("storage".into(), colour(2), stored), ("shed load".into(), "red".into(), area.loads.sum("shed_mw"))];
    let mut marks = Mark::stack(layers(by_technology(area)).into_iter().chain(others));
    marks.push(Mark::line("demand", "ink", area.loads.sum("demand_mw")));
    chart("Dispatch", "MW; the links make up the difference to demand", axis, &marks)
}

fn commitment(area: &AreaData) -> Markup {
    let lane = |unit: &Object| {
        let flags = area.units.of(unit, "online").into_iter().zip(area.units.of(unit, "responding"));
        let periods = flags.map(|(on, responds)| (on > 0.0).then(|| (usize::from(responds > 0.0), String::new())));
        Lane { name: unit.name.clone(), periods: periods.collect() }
    };
    let mut lanes: Vec<Lane> = area.units.objects.iter().map(lane).collect();
    let online = |lane: &Lane| lane.periods.iter().flatten().count();
    lanes.retain(|lane| online(lane) > 0);
    lanes.sort_by_cached_key(|lane| std::cmp::Reverse(online(lane)));
    let detail = format!("the {} of {} units that run", lanes.len(), area.units.objects.len());
    timeline("Commitment", &detail, &[("online", "c0"), ("online and responding", "c1")], &lanes)
}

/// `limit_hz` is drawn on the side to which the frequency goes.
fn trace(Trace { time, event, columns: [seconds, deviation, governors, support] }: &Trace, limit_hz: f64) -> Markup {
    let (axis, side) = (Axis::Numbers(seconds, "s"), deviation.iter().sum::<f64>().signum());
    let frequency = [
        Mark::limit("limit", "red", vec![side * limit_hz; seconds.len()]),
        Mark::line("deviation", "c0", deviation.clone()),
    ];
    let response = [Mark::line("own reserve", "c1", governors.clone()), Mark::line("links", "c2", support.clone())];
    html! {
        (chart("Worst event", &format!("Hz; {event} at {}", clock(time)), axis, &frequency))
        (chart("Response to it", "MW", axis, &response))
    }
}

fn reserves(area: &AreaData, axis: Axis) -> Markup {
    let of = |column: &str| area.frequency.only(column);
    let share =
        combined(&of("support_mw_per_hz"), &of("droop_mw_per_hz"), |links, own| links / (links + own).max(1e-9));
    let held = [
        ("units", 1, area.units.sum("reserve_mw")),
        ("stores", 7, area.stores.sum("reserve_mw")),
        ("renewables", 5, area.renewables.sum("reserve_mw")),
        ("links' share", 2, combined(&share, &of("incident_mw"), |share, mw| share * mw)),
        ("spinning", 8, area.units.sum("spinning_mw")),
    ];
    let mut marks = Mark::stack(held.map(|(name, at, mw)| (name.into(), colour(at), mw)));
    marks.extend(Some(of("incident_mw")).filter(|mw| !mw.is_empty()).map(|mw| Mark::limit("incident", "ink", mw)));
    chart("Reserves", "MW", axis, &marks)
}

fn prices(area: &AreaData, axis: Axis, currency: &str) -> Markup {
    let marks = [
        Mark::band("range of buses", "c0", area.across_buses(f64::min), area.across_buses(f64::max)),
        Mark::line("mean of buses", "c0", area.mean_price()),
    ];
    chart("Prices", &format!("{currency} per MWh"), axis, &marks)
}

pub(super) fn charts(area: &AreaData, times: &[String], currency: &str) -> Markup {
    let (axis, of) = (Axis::Time(times), |column: &str| area.frequency.only(column));
    let limit = |column: &str| Mark::limit("limit", "red", of(column));
    let mut nadirs = vec![limit("nadir_limit_hz"), Mark::line("worst event", "c0", of("simulated_nadir_hz"))];
    // Under full security both columns are the simulation's.
    nadirs
        .extend((of("nadir_hz") != of("simulated_nadir_hz")).then(|| Mark::line("closed form", "c5", of("nadir_hz"))));
    let worst = |value: &str, bound: &str| [limit(bound), Mark::line("worst event", "c0", of(value))];
    let scaled = |column: &str, factor: f64| of(column).into_iter().map(|value| factor * value).collect();
    html! {
        (dispatch(area, axis))
        (commitment(area))
        (chart("RoCoF", "Hz/s", axis, &worst("rocof_hz_per_s", "rocof_limit_hz_per_s")))
        (chart("Nadir", "Hz from nominal", axis, &nadirs))
        (chart("Steady state", "Hz from nominal", axis, &worst("steady_state_hz", "steady_state_limit_hz")))
        @if let Some(worst) = &area.trace { (trace(worst, of("nadir_limit_hz").first().copied().unwrap_or(f64::NAN))) }
        (chart("Inertia", "GW·s of kinetic energy", axis, &[Mark::line("online", "c1", scaled("kinetic_energy_mws", 1e-3))]))
        (chart("Non-synchronous share", "% of supply", axis, &[Mark::line("share", "c5", scaled("non_synchronous_share", 100.0))]))
        @if !area.renewables.objects.is_empty() { (chart("Curtailment", "MW", axis, &[Mark::line("curtailed", "c5", area.renewables.sum("curtailed_mw"))])) }
        (reserves(area, axis))
        (prices(area, axis, currency))
        @if !area.stores.objects.is_empty() { (chart("Stored energy", "MWh", axis, &[Mark::line("at the period's end", "c2", area.stores.sum("level_mwh"))])) }
    }
}
