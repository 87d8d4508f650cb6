//! The page of a benchmark.

use std::path::Path;

use maud::{Markup, html};
use tieline_input::{Findings, parse_json, read_text};

use super::chart::{Axis, Mark, bars, chart, colour};
use super::{frame, number, percent, table, tile};
use crate::{Benchmark, Contestant, Entry, Point};

/// The paper's formulation is left out, since its costs are those of another problem.
fn convergence(benchmark: &Benchmark) -> Markup {
    let exact = || benchmark.entries.iter().filter(|entry| entry.contestant != Contestant::CentralPaper);
    let mut seconds: Vec<f64> =
        exact().flat_map(|entry| entry.course.iter().map(|point| point.seconds).chain([entry.wall_seconds])).collect();
    seconds.sort_by(f64::total_cmp);
    let best = benchmark.best_cost.unwrap_or(f64::NAN);
    let course = |entry: &Entry, of: fn(&Point) -> Option<f64>| {
        let at = |&now: &f64| {
            entry.course.iter().rfind(|point| point.seconds <= now && now <= entry.wall_seconds).and_then(of)
        };
        seconds
            .iter()
            .map(|now| at(now).map_or(f64::NAN, |cost| (100.0 * (cost - best) / best.abs().max(1.0)).clamp(-1.0, 1.0)))
            .collect()
    };
    let marks = exact().flat_map(|entry| {
        let (name, colour) = (entry.contestant, colour(entry.contestant as usize));
        [
            Mark::line(name.to_string(), &colour, course(entry, |point| point.cost)),
            Mark::limit(format!("{name} bound"), &colour, course(entry, |point| point.bound)),
        ]
    });
    chart(
        "Cost and bound",
        "% from the best cost, cut off at 1%",
        Axis::Steps(&seconds, "s"),
        &marks.collect::<Vec<_>>(),
    )
}

pub(super) fn page(folder: &Path, findings: &Findings) -> Option<Markup> {
    let path = folder.join("bench.json");
    let text = findings.absorb(read_text(&path))?;
    let benchmark: Benchmark = parse_json(&path, &text).map_err(|fault| findings.add(fault)).ok()?;
    let entries = || benchmark.entries.iter();
    let each = |of: fn(&Entry) -> Option<f64>| {
        entries()
            .map(|entry| {
                (entry.contestant.to_string(), colour(entry.contestant as usize), of(entry).unwrap_or(f64::NAN))
            })
            .collect::<Vec<_>>()
    };
    let cost = |entry: &Entry| match (entry.cost, entry.contestant) {
        (None, _) => "no schedule".into(),
        (_, Contestant::CentralPaper) => "a relaxation".into(),
        (Some(cost), _) => number(cost),
    };
    let row = |entry: &Entry| {
        let figures = [
            Some(entry.wall_seconds),
            entry.traffic.map(|traffic| traffic.slowest_agent_seconds),
            entry.cpu_seconds,
            entry.peak_memory_mb,
        ];
        let figures = figures.map(|figure| number(figure.unwrap_or(f64::NAN)));
        [entry.contestant.to_string()].into_iter().chain(figures).chain([percent(entry.reserve_shortfall)]).collect()
    };
    let body = html! {
        .tiles { @for entry in entries() { (tile(&entry.contestant.to_string(), &cost(entry), "", &format!("gap {} · {}", percent(entry.gap), entry.status))) } }
        (table(&["Contestant", "Seconds", "With a machine per area (derived)", "CPU seconds", "Peak MB", "Reserve shortfall"], entries().map(row)))
        h2 { "Solver time" }
        p.note { "A dash means that it was not reached within the time limit, or does not apply." }
        .grid {
            (convergence(&benchmark))
            (bars("To the first schedule", "s", &each(|entry| entry.seconds_to_first_schedule)))
            (bars("To within 0.1% of the best cost", "s", &each(|entry| entry.seconds_to_near_best)))
            (bars("To a proven gap of 0.5%", "s", &each(|entry| entry.seconds_to_loose_gap)))
        }
    };
    Some(frame(&benchmark.case, &format!("Decomposed against central, on {} cores", benchmark.cores), &[], body))
}
