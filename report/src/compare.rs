//! The page of a comparison, with the figures of the paper drawn from its results.

use std::path::Path;

use maud::{Markup, html};
use tieline_common::market::Scheme;
use tieline_common::output::signed;
use tieline_input::{Fault, Findings, Range};
use tieline_results::Summary;

use super::chart::{Axis, Mark, bars, chart, colour, scatter};
use super::data::{AreaData, Data, open};
use super::{frame, links, number, percent, table, tile};

const COLOURS: [usize; 4] = [8, 1, 0, 2];
const OUTCOMES: [&str; 6] =
    ["total_cost", "energy_cost", "reserve_cost", "generator_revenue", "load_payments", "congestion_rent"];

struct Cleared<'a> {
    name: String,
    colour: String,
    data: &'a Data,
    summary: &'a Summary,
}

fn verdict(one: &Cleared, base: &Summary) -> Markup {
    let (summary, exposed) = (one.summary, one.summary.areas.values().any(|area| area.breaks_a_limit()));
    let limited = summary.areas.values().any(|area| area.frequency.is_some());
    let (word, tone) = if exposed {
        ("Not secure", "bad")
    } else if limited {
        super::clearing::verdict(Some(summary))
    } else {
        ("Not assessed", "warn")
    };
    let change = 100.0 * (summary.total_cost - base.total_cost) / base.total_cost.abs().max(1.0);
    let change = if summary.scheme == base.scheme { String::new() } else { format!(", {}%", signed(change, 2)) };
    let detail = format!(
        "{} {}{change} · gap {} · {}",
        number(summary.total_cost),
        summary.currency,
        percent(summary.gap),
        summary.status
    );
    tile(&one.name, word, tone, &detail)
}

/// The mean of `values` on each day.
fn daily(times: &[String], values: &[f64]) -> Vec<f64> {
    let pairs: Vec<_> = times.iter().zip(values).collect();
    let days = pairs.chunk_by(|a, b| a.0.get(..10) == b.0.get(..10));
    days.flat_map(|day| vec![day.iter().map(|pair| pair.1).sum::<f64>() / day.len() as f64; day.len()]).collect()
}

fn area_charts(all: &[Cleared], name: &str) -> Markup {
    let areas = || all.iter().filter_map(|one| Some((one, one.data.areas.iter().find(|area| area.name == name)?)));
    let times = &all[0].data.times;
    let lines = |of: &dyn Fn(&AreaData) -> Vec<f64>| {
        areas().map(|(one, area)| Mark::line(&one.name, &one.colour, of(area))).collect::<Vec<_>>()
    };
    let limit = |column: &str| areas().next().map(|(_, area)| area.frequency.only(column)).unwrap_or_default();
    let limited = |title: &str, unit: &str, column: &str, most: &str| {
        let mut marks = lines(&|area| area.frequency.only(column));
        marks.push(Mark::limit("limit", "red", limit(most)));
        chart(title, unit, Axis::Time(times), &marks)
    };
    // The schemes' traces are sampled nearly, but not exactly, alike.
    let seconds = areas().find_map(|(_, area)| Some(area.trace.as_ref()?.columns[0].clone())).unwrap_or_default();
    let traces = lines(&|area| area.trace.as_ref().map_or(Vec::new(), |trace| trace.columns[1].clone()));
    let support = |(one, area): (&Cleared, &AreaData)| {
        let [renewable, support] = [area.renewables.sum("output_mw"), area.frequency.only("support_mw_per_hz")]
            .map(|values| daily(times, &values));
        let mut points: Vec<[f64; 2]> = renewable.into_iter().zip(support).map(Into::into).collect();
        points.dedup();
        points.iter().any(|point| point[1] > 0.0).then(|| (one.name.clone(), one.colour.clone(), points))
    };
    let supported: Vec<_> = areas().filter_map(support).collect();
    html! {
        (limited("RoCoF", "Hz/s", "rocof_hz_per_s", "rocof_limit_hz_per_s"))
        (limited("Simulated nadir", "Hz from nominal", "simulated_nadir_hz", "nadir_limit_hz"))
        (chart("Reserve on units", "MW, the mean of each day", Axis::Time(times), &lines(&|area| daily(times, &area.units.sum("reserve_mw")))))
        (chart("Each scheme's worst event", "Hz", Axis::Numbers(&seconds, "s"), &traces))
        @if !supported.is_empty() { (scatter("Support against renewable output, by day", ["MW", "MW/Hz"], &supported)) }
    }
}

pub(super) fn page(folder: &Path, findings: &Findings) -> Option<Markup> {
    let read = Scheme::ALL
        .iter()
        .map(|scheme| Data::read(&folder.join(scheme.to_string()), findings))
        .collect::<Option<Vec<_>>>()?;
    let mut all = Vec::new();
    for ((data, scheme), at) in read.iter().zip(Scheme::ALL).zip(COLOURS) {
        let Some(summary) = data.summary.as_ref().filter(|_| data.times == read[0].times) else {
            findings.add(Fault::in_file(
                &folder.join(scheme.to_string()),
                "lacks summary.json, or is of other days than the other schemes",
            ));
            return None;
        };
        all.push(Cleared { name: scheme.to_string(), colour: colour(at), data, summary });
    }
    let figures = open(
        &folder.join("compare.csv"),
        &["metric", "subject", "day", "scheme", "value", "relative_change"],
        findings,
    )?;
    let figure = |metric: &str, scheme: &str, column: &str| {
        let mut rows = figures.rows().filter(|row| {
            [metric, "", "", scheme] == ["metric", "subject", "day", "scheme"].map(|column| row.text(column))
        });
        rows.next().and_then(|row| row.optional_number(column, Range::Money)).unwrap_or(f64::NAN)
    };
    let (base, shared) = (all[Scheme::BASELINE].summary, &all[Scheme::BASELINE + 1..]);
    let changes = |one: &Cleared| {
        OUTCOMES.map(|metric| {
            (metric.replace('_', " "), one.colour.clone(), 100.0 * figure(metric, &one.name, "relative_change"))
        })
    };
    let row = |metric: &str| {
        [metric.replace('_', " ")]
            .into_iter()
            .chain(all.iter().map(|one| number(figure(metric, &one.name, "value"))))
            .collect()
    };
    let seconds: Vec<_> =
        all.iter().map(|one| (one.name.clone(), one.colour.clone(), one.summary.wall_seconds)).collect();
    let body = html! {
        .tiles { @for one in &all { (verdict(one, base)) } }
        (table(&[&[base.currency.as_str()], &all.iter().map(|one| one.name.as_str()).collect::<Vec<_>>()[..]].concat(), OUTCOMES.map(row)))
        nav { @for one in &all { a href={(one.name) "/report.html"} { (one.name) } } }
        h2 { "Market outcome" }
        .grid {
            @for one in shared { (bars(&format!("Change under {}", one.name), "% against no-spc", &changes(one))) }
            (bars("Time to clear", "s", &seconds))
        }
        @for name in base.areas.keys() { h2 { "Area " (name) } .grid { (area_charts(&all, name)) } }
        @if !all[0].data.links.objects.is_empty() {
            h2 { "Flows and what is held for support" }
            .grid { @for one in shared { @for link in &one.data.links.objects { (links::flow(one.data, link, &format!("{}, {}", link.name, one.name))) } } }
        }
    };
    Some(frame(&base.case, "The four schemes; each change is against no-spc", &read[0].times, body))
}
