//! The diagram of areas and links, and each link's chart.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::{PI, TAU};

use maud::Markup;
use serde_json::{Value, json};
use tieline_results::Summary;

use super::chart::{Axis, Figure, Mark, chart};
use super::data::{Data, Object};
use super::number;

/// With more areas than this, only hovering names them.
const MOST_NAMED: usize = 16;

pub(super) fn flow(data: &Data, link: &Object, title: &str) -> Markup {
    let of = |column: &str| data.links.of(link, column);
    let scaled = |column: &str, with: &dyn Fn(usize, f64) -> f64| {
        of(column).into_iter().enumerate().map(|(t, mw)| with(t, mw)).collect::<Vec<_>>()
    };
    let (flow, overload, mut marks) = (of("flow_mw"), of("overload"), Vec::new());
    for (limit, headroom, sign) in
        [("forward_limit_mw", "headroom_to_mw", 1.0), ("reverse_limit_mw", "headroom_from_mw", -1.0)]
    {
        let capacity = scaled(limit, &|_, mw| sign * mw);
        marks.extend(overload.iter().any(|&share| share > 0.0).then(|| {
            Mark::band("overload", "c4", capacity.clone(), scaled(limit, &|t, mw| sign * mw * (1.0 + overload[t])))
        }));
        marks.extend(of(headroom).iter().any(|&mw| mw > 0.0).then(|| {
            Mark::band("held for support", "c2", flow.clone(), scaled(headroom, &|t, mw| flow[t] + sign * mw))
        }));
        marks.push(Mark::limit("capacity", "c8", capacity));
    }
    marks.push(Mark::line("flow", "c0", flow));
    chart(title, &format!("MW from {} to {}", link.labels[0], link.labels[1]), Axis::Time(&data.times), &marks)
}

/// The links between two areas, as one.
#[derive(Default)]
struct Border<'a> {
    names: Vec<&'a str>,
    /// The mean, from the first area to the second.
    flow_mw: f64,
    capacity_mw: f64,
    supports: bool,
}

/// Areas on an ellipse, each next to a neighbour where it can be.
fn places<'a>(
    areas: impl Iterator<Item = &'a str>,
    borders: &BTreeMap<[&'a str; 2], Border>,
) -> BTreeMap<&'a str, (f64, f64)> {
    let mut rest: Vec<&str> = areas.chain(borders.keys().flatten().copied()).collect();
    rest.sort_unstable();
    rest.dedup();
    let (mut order, count) = (Vec::<&str>::new(), rest.len() as f64);
    while !rest.is_empty() {
        let joined = |next: &&str| {
            order.last().is_some_and(|&last| borders.keys().any(|ends| ends.contains(&last) && ends.contains(next)))
        };
        order.push(rest.remove(rest.iter().position(joined).unwrap_or(0)));
    }
    let place = |(at, name): (usize, &'a str)| {
        let angle = if count > 2.0 { -PI / 2.0 } else { PI } + TAU * at as f64 / count;
        (name, ((100.0 * angle.cos()).round(), (100.0 * angle.sin()).round()))
    };
    order.into_iter().enumerate().map(place).collect()
}

pub(super) fn diagram(data: &Data, summary: &Summary) -> Markup {
    let mut borders = BTreeMap::<[&str; 2], Border>::new();
    for link in &data.links.objects {
        let (from, to, of) =
            (link.labels[0].as_str(), link.labels[1].as_str(), |column: &str| data.links.of(link, column));
        let border = borders.entry([from.min(to), from.max(to)]).or_default();
        border.names.push(&link.name);
        border.flow_mw +=
            if from < to { 1.0 } else { -1.0 } * of("flow_mw").iter().sum::<f64>() / data.times.len() as f64;
        border.capacity_mw += of("forward_limit_mw").into_iter().fold(0.0, f64::max);
        border.supports |= of("headroom_from_mw").into_iter().chain(of("headroom_to_mw")).any(|mw| mw > 0.0);
    }
    let names: BTreeSet<&str> =
        summary.areas.keys().map(String::as_str).chain(borders.keys().flatten().copied()).collect();
    let places = places(names.into_iter(), &borders);
    let largest_mw = borders.values().map(|border| border.capacity_mw).fold(1.0, f64::max);
    let kinds = [("energy only", "c8"), ("shares reserve", "c2")];
    let edge = |(ends, border): (&[&str; 2], &Border)| {
        let (kind, colour) = kinds[usize::from(border.supports)];
        json!({
            "ends": if border.flow_mw < 0.0 { [ends[1], ends[0]] } else { *ends },
            "name": border.names.join(", "),
            "label": format!("{} of {}", number(border.flow_mw.abs().round()), number(border.capacity_mw)),
            "kind": kind,
            "colour": colour,
            "width": 1.5 + 4.0 * border.capacity_mw / largest_mw,
        })
    };
    let node = |(&name, place): (&&str, &(f64, f64))| {
        let (area, is_decoupled) = (summary.areas.get(name), summary.decoupled.contains_key(name));
        let cost = area.map_or(String::new(), |area| format!("{} {}", number(area.total_cost), summary.currency));
        let label = if is_decoupled { "decoupled".into() } else { cost };
        let colour = if is_decoupled || area.is_some_and(|area| area.breaks_a_limit()) { "red" } else { "c0" };
        json!({ "name": name, "place": place, "label": label, "colour": colour })
    };
    let (nodes, edges): (Vec<Value>, Vec<Value>) =
        (places.iter().map(node).collect(), borders.iter().map(edge).collect());
    let height = match places.len() {
        0..=2 => 120,
        3..=5 => 300,
        _ => 460,
    };
    let legend = kinds.map(|(name, colour)| (name, colour.to_owned())).into();
    Figure { title: "Areas and links", unit: "mean flow and capacity, MW", legend, is_wide: true, height }
        .around(&json!({ "kind": "graph", "nodes": nodes, "edges": edges, "named": places.len() <= MOST_NAMED }))
}
