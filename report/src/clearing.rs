//! The page of one run, or of one operator's part in it.

use std::path::Path;

use maud::{Markup, html};
use tieline_common::market::Security;
use tieline_input::{Findings, Range};
use tieline_results::{AreaSummary, SecurityVerdict, Status, Summary};

use super::chart::{Axis, Mark, chart, clock};
use super::data::{AreaData, Data, open};
use super::{Explanation, area, frame, links, number, percent, sentences, table, tile};

/// What rounding in a file may put a frequency over its limit.
const ROUNDING_HZ: f64 = 1e-4;

/// A verdict's words, and its colour.
pub(super) fn verdict(summary: Option<&Summary>) -> (&'static str, &'static str) {
    let shown = summary.and_then(|summary| summary.security.as_ref()).map(|shown| (shown.verdict, shown.level));
    match shown {
        Some((SecurityVerdict::Secure, Security::Full)) => ("Secure", "good"),
        Some((SecurityVerdict::Exposed, _)) => ("Exposed to a pole's loss", "warn"),
        Some((_, Security::Paper)) => ("Within the paper's limits only", "warn"),
        _ => ("Within limits", "warn"),
    }
}

fn is_exposed(area: &AreaData) -> bool {
    let limited = [
        ("rocof_hz_per_s", "rocof_limit_hz_per_s"),
        ("simulated_nadir_hz", "nadir_limit_hz"),
        ("steady_state_hz", "steady_state_limit_hz"),
    ];
    limited.iter().any(|(value, limit)| {
        area.frequency
            .only(value)
            .iter()
            .zip(area.frequency.only(limit))
            .any(|(value, limit)| *value > limit + ROUNDING_HZ)
    })
}

fn security(data: &Data) -> Markup {
    let stated = || data.summary.iter().flat_map(|summary| &summary.areas);
    let mut exposed: Vec<&str> = stated().filter(|area| area.1.breaks_a_limit()).map(|area| area.0.as_str()).collect();
    exposed.extend(data.areas.iter().filter(|area| is_exposed(area)).map(|area| area.name.as_str()));
    exposed.sort_unstable();
    exposed.dedup();
    let stated_verdict = data.summary.as_ref().and_then(|summary| Some(summary.security.as_ref()?.verdict));
    let limited = stated().any(|area| area.1.frequency.is_some())
        || (stated().next().is_none() && stated_verdict.is_some_and(|verdict| verdict != SecurityVerdict::NotAssessed))
        || data.areas.iter().any(|area| !area.frequency.objects.is_empty());
    let sheds = stated().any(|area| area.1.shed_mwh > 1e-3)
        || data.areas.iter().flat_map(|area| area.loads.sum("shed_mw")).any(|mw| mw > 1e-3);
    let shown = data.summary.as_ref().and_then(|summary| summary.security.as_ref());
    let statement =
        shown.map_or("for the events that it was cleared against; tieline verify judges others".into(), |shown| {
            let parts: Vec<&str> =
                [&shown.statement].into_iter().chain(&shown.assumptions).map(String::as_str).collect();
            format!("security {}, {}", shown.level, parts.join("; "))
        });
    let (words, colour) = verdict(data.summary.as_ref());
    match (exposed.is_empty(), limited, sheds) {
        (false, ..) => tile("Frequency", "Over a limit", "bad", &format!("in {}", exposed.join(", "))),
        (_, false, _) => tile(
            "Frequency",
            "Not assessed",
            "warn",
            if sheds { "no area has limits, and load is shed" } else { "no area has frequency limits" },
        ),
        (_, _, true) => tile("Frequency", &format!("{words}, with load shed"), "warn", &statement),
        _ => tile("Frequency", words, colour, &statement),
    }
}

fn outcome(summary: &Summary) -> Markup {
    let against =
        |worst: Option<f64>, limit: f64| format!("{} / {}", worst.map_or("unbounded".into(), number), number(limit));
    let row = |(name, area): (&String, &AreaSummary)| {
        let limits = area.frequency.as_ref().map_or([(); 4].map(|()| "–".into()), |f| {
            [
                number(f.reserve_mw),
                against(f.rocof_hz_per_s, f.rocof_limit_hz_per_s),
                against(f.simulated_nadir_hz, f.nadir_limit_hz),
                against(f.steady_state_hz, f.steady_state_limit_hz),
            ]
        });
        [name.clone()]
            .into_iter()
            .chain([area.total_cost, area.costs.reserve, area.shed_mwh, area.curtailed_mwh].map(number))
            .chain(limits)
            .collect()
    };
    let header = [
        "Area",
        "Cost",
        "Of it reserve",
        "Shed MWh",
        "Curtailed MWh",
        "Reserve MW",
        "RoCoF / limit",
        "Nadir / limit",
        "Steady state / limit",
    ];
    table(&header, summary.areas.iter().map(row))
}

/// The days one after the other, each against its own final cost.
fn convergence(folder: &Path, summary: &Summary, findings: &Findings) -> Option<Markup> {
    let table = open(&folder.join("iterations.csv"), &["day", "seconds", "best_cost", "lower_bound"], findings)?;
    let (mut course, mut earlier_s) = (Vec::<[f64; 3]>::new(), 0.0);
    for day in &summary.days {
        let last = day.total_cost + day.look_ahead_cost;
        for row in table.rows().filter(|row| row.possible_days("day").contains(&day.day)) {
            let away = |column| {
                row.optional_number(column, Range::Money)
                    .map_or(f64::NAN, |cost| (100.0 * (cost - last) / last.abs().max(1.0)).clamp(-2.0, 2.0))
            };
            course.push([
                earlier_s + row.number("seconds", Range::NonNegative),
                away("best_cost"),
                away("lower_bound"),
            ]);
        }
        earlier_s += day.wall_seconds;
    }
    course.dedup_by(|next, last| [1, 2].iter().all(|&at| next[at].to_bits() == last[at].to_bits()));
    course.extend(course.last().map(|&[seconds, cost, bound]| [seconds.max(earlier_s), cost, bound]));
    let [seconds, cost, bound] = [0, 1, 2].map(|at| course.iter().map(|point| point[at]).collect::<Vec<_>>());
    let marks = [Mark::line("best schedule", "c0", cost), Mark::line("lower bound", "c1", bound)];
    Some(chart("Cost and bound", "% from the day's final cost, cut off at 2%", Axis::Steps(&seconds, "s"), &marks))
}

pub(super) fn page(folder: &Path, findings: &Findings) -> Option<Markup> {
    let data = Data::read(folder, findings)?;
    let summary = data.summary.as_ref();
    let title = summary.map_or_else(
        || data.areas.iter().map(|area| area.name.as_str()).collect::<Vec<_>>().join(", "),
        |summary| summary.case.clone(),
    );
    let span =
        data.times.first().zip(data.times.last()).map(|(first, last)| format!("{} to {}", clock(first), clock(last)));
    let rules = summary
        .map_or("the operator's own results".into(), |summary| format!("{} · {}", summary.scheme, summary.method));
    let explanation = Explanation::of(folder, &data, findings)?;
    let changes = summary.iter().flat_map(|summary| &summary.settings.set).map(|change| format!("with {change}"));
    let subtitle: Vec<String> = span.into_iter().chain([rules]).chain(changes).collect();
    let body = html! {
        (sentences(&explanation.findings))
        .tiles {
            (security(&data))
            @if let Some(summary) = summary {
                (tile("Cost", &format!("{} {}", number(summary.total_cost), summary.currency), "", &format!("{} of it for reserve", number(summary.costs.reserve))))
                (tile("Proven gap", &percent(summary.gap), "", &summary.lower_bound.map_or("there is no bound".into(), |bound| format!("nothing costs below {}", number(bound)))))
                (tile("Status", &summary.status.to_string().replace('_', " "), if summary.status == Status::Converged { "good" } else { "warn" }, &format!("after {} s", number(summary.wall_seconds))))
            }
        }
        @if let Some(summary) = summary {
            @if !summary.warnings.is_empty() { ul.warn { @for warning in &summary.warnings { li { (warning) } } } }
            (outcome(summary))
            nav { a href="#why" { "Why" } @for (at, area) in data.areas.iter().enumerate() { a href={"#area-" (at)} { (area.name) } } a href="#search" { "Search" } }
        }
        (explanation.section(&data.times))
        @if let Some(summary) = summary {
            @if !data.links.objects.is_empty() {
                h2 { "Links" }
                .grid { (links::diagram(&data, summary)) @for link in &data.links.objects { (links::flow(&data, link, &link.name)) } }
            }
            @if data.areas.is_empty() { p.note { "Each operator keeps the details of its own area." } }
        }
        @for (at, one) in data.areas.iter().enumerate() {
            h2 id={"area-" (at)} { "Area " (one.name) }
            .grid { (area::charts(one, &data.times, summary.map_or("money", |summary| &summary.currency))) }
        }
        @if let Some(summary) = summary { h2 #search { "Search" } .grid { (convergence(folder, summary, findings)?) } }
    };
    Some(frame(&title, &subtitle.join(" · "), &data.times, body))
}
