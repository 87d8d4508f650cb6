//! One area's charts.

use maud::{Markup, html};

use super::chart::{Axis, Layout, Mark, chart, clock, colour};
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
/// The most units whose names fit beside their rows.
const MOST_NAMED: usize = 45;

/// Without a technology, a renewable's name often starts with one.
fn technology(object: &Object, otherwise: &str) -> String {
    let from_name = || ["wind", "solar", "hydro"].into_iter().find(|word| object.name.to_lowercase().contains(word));
    if object.labels[0].is_empty() { from_name().unwrap_or(otherwise).into() } else { object.labels[0].to_lowercase() }
}

fn combined(a: &[f64], b: &[f64], with: fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| with(a, b)).collect()
}

/// Each technology's name, colour and output.
fn layers(area: &AreaData) -> Vec<(String, String, Vec<f64>)> {
    let mut sums = area.units.sums("output_mw", |unit| technology(unit, "units"));
    for (name, mw) in area.renewables.sums("output_mw", |one| technology(one, "renewables")) {
        sums.entry(name).and_modify(|sum| *sum = combined(sum, &mw, |a, b| a + b)).or_insert(mw);
    }
    let mut layers: Vec<(String, Vec<f64>)> = sums.into_iter().collect();
    layers.sort_by(|a, b| b.1.iter().sum::<f64>().total_cmp(&a.1.iter().sum()));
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
    let mut marks = Mark::stack(layers(area).into_iter().chain(others));
    marks.push(Mark::line("demand", "ink", area.loads.sum("demand_mw")));
    chart("Dispatch", "MW; the links make up the difference to demand", axis, &marks)
}

fn commitment(area: &AreaData, times: &[String]) -> Markup {
    let status = |unit: &Object| {
        combined(&area.units.of(unit, "online"), &area.units.of(unit, "responding"), |on, responds| on + responds)
    };
    let mut rows: Vec<(&Object, Vec<f64>)> = area.units.objects.iter().map(|unit| (unit, status(unit))).collect();
    let hours = |status: &[f64]| status.iter().filter(|&&status| status > 0.0).count();
    rows.retain(|row| hours(&row.1) > 0);
    rows.sort_by_cached_key(|row| std::cmp::Reverse(hours(&row.1)));
    let (named, mut layout) = (rows.len() <= MOST_NAMED, Layout::new(Axis::Time(times)));
    layout.left = if named { 110.0 } else { layout.left };
    let height = if named { 9.0_f64.max(170.0 / rows.len().max(12) as f64) } else { 300.0 / rows.len() as f64 };
    let bottom = 4.0 + height * rows.len() as f64;
    let runs = |status: &[f64]| {
        let runs = status.chunk_by(|a, b| a == b).scan(0, |end, run| {
            *end += run.len();
            Some((*end - run.len(), *end, run[0]))
        });
        runs.filter(|run| run.2 > 0.0).collect::<Vec<_>>()
    };
    let drawing = html! {
        @for (at, (unit, status)) in rows.iter().enumerate() {
            @let y = 4.0 + height * at as f64;
            @if named { text x="104" y=(format!("{:.1}", y + height * 0.8)) text-anchor="end" style="font-size:9px" { (unit.name.chars().take(20).collect::<String>()) } }
            @for (first, end, status) in runs(status) {
                rect class={"fill " (colour(usize::from(status > 1.0)))} x=(layout.x(first)) y=(format!("{y:.2}")) width=(format!("{:.1}", layout.x(end) - layout.x(first))) height=(format!("{:.2}", if height > 3.0 { height - 1.0 } else { height })) {
                    title { (unit.name) "\n" (clock(&times[first])) " to " (clock(&times[end - 1])) }
                }
            }
        }
        (layout.labels(bottom))
    };
    let detail = format!("the {} of {} units that run", rows.len(), area.units.objects.len());
    html! { @if !rows.is_empty() { (layout.figure("Commitment", &detail, &[("online", "c0"), ("online and responding", "c1")], bottom + 22.0, drawing)) } }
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
    let buses = || area.prices.objects.iter().map(|bus| area.prices.of(bus, "price"));
    let across = |with: fn(f64, f64) -> f64| buses().reduce(|a, b| combined(&a, &b, with)).unwrap_or_default();
    let mean = across(|a, b| a + b).iter().map(|sum| sum / buses().count() as f64).collect();
    let marks = [
        Mark::band("range of buses", "c0", across(f64::min), across(f64::max)),
        Mark::line("mean of buses", "c0", mean),
    ];
    chart("Prices", &format!("{currency} per MWh"), axis, &marks)
}

pub(super) fn charts(area: &AreaData, times: &[String], currency: &str) -> Markup {
    let (axis, of) = (Axis::Time(times), |column: &str| area.frequency.only(column));
    let limit = |column: &str| Mark::limit("limit", "red", of(column));
    let nadirs = [
        limit("nadir_limit_hz"),
        Mark::line("closed form", "c5", of("nadir_hz")),
        Mark::line("simulated", "c0", of("simulated_nadir_hz")),
    ];
    html! {
        (dispatch(area, axis))
        (commitment(area, times))
        (chart("RoCoF", "Hz/s", axis, &[limit("rocof_limit_hz_per_s"), Mark::line("after the incident", "c0", of("rocof_hz_per_s"))]))
        (chart("Nadir", "Hz from nominal", axis, &nadirs))
        @if let Some(worst) = &area.trace { (trace(worst, of("nadir_limit_hz").first().copied().unwrap_or(f64::NAN))) }
        (reserves(area, axis))
        (prices(area, axis, currency))
        @if !area.stores.objects.is_empty() { (chart("Stored energy", "MWh", axis, &[Mark::line("at the period's end", "c2", area.stores.sum("level_mwh"))])) }
    }
}
