//! What stored results say by themselves: their explanation, the difference between two, and pages that need no other file.

#![forbid(unsafe_code)]

mod area;
mod bench;
mod benchmark;
mod chart;
mod clearing;
mod compare;
mod data;
mod difference;
mod links;
mod listing;
mod why;

use std::path::{Path, PathBuf};

use maud::{DOCTYPE, Markup, PreEscaped, html};
use tieline_common::output::{Access, Files, require_replaceable};
use tieline_input::Findings;
use tieline_results::{ClearError, Summary};

pub use self::benchmark::{Benchmark, Contestant, Entry, Point};
pub use self::difference::Difference;
pub use self::listing::Listing;
pub use self::why::Explanation;

/// The page's name, and the text by which it is known as ours.
pub const FILE: (&str, &str) = tieline_common::result_files::REPORT;

const HANDLING: &str =
    "Drag across a chart to zoom, and double-click to go back. A click on a legend hides that series.";

/// Writes the page of a clearing, an agent's own results, a comparison or a benchmark. Returns its path.
pub fn write(folder: &Path) -> Result<PathBuf, ClearError> {
    let holds = |file: &str| folder.join(file).exists();
    let draw = if holds("summary.json") {
        clearing::page
    } else if holds("compare.csv") {
        compare::page
    } else if holds("bench.json") {
        bench::page
    } else {
        clearing::page
    };
    let page = Findings::collect(|findings| draw(folder, findings))?;
    require_replaceable(folder, [FILE])?;
    // Only a page that is drawn from the public files alone is public.
    let is_public =
        !holds("areas") && Summary::read(&folder.join("summary.json")).is_ok_and(|one| one.areas.is_empty());
    let access = if is_public { Access::Public } else { Access::Owner };
    Files(vec![(FILE.0.into(), page.into_string().into_bytes())]).write_for(access, folder)?;
    Ok(folder.join(FILE.0))
}

/// `times` are the periods that its charts share.
fn frame(title: &str, subtitle: &str, times: &[String], body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                (PreEscaped(FILE.1))
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
                title { (title) " · Tieline" }
                style { (PreEscaped(include_str!("../web/style.css"))) }
            }
            body {
                header { h1 { (title) } p { (subtitle) } }
                noscript { p.note { "The charts need scripts, which this browser does not run." } }
                (body)
                footer { "Tieline " (env!("CARGO_PKG_VERSION")) ", with charts by Apache ECharts. " (HANDLING) }
                button #whole type="button" hidden { "Show all periods" }
                (chart::embedded("times", &serde_json::json!(times.iter().map(|time| chart::clock(time)).collect::<Vec<_>>())))
                script { (PreEscaped(include_str!("../vendor/echarts-5.5.1.min.js"))) }
                script { (PreEscaped(include_str!("../web/report.js"))) }
            }
        }
    }
}

fn sentences(findings: &[String]) -> Markup {
    html! { @if !findings.is_empty() { ul.findings { @for finding in findings { li { (finding) } } } } }
}

fn tile(label: &str, value: &str, tone: &str, detail: &str) -> Markup {
    html! { .tile { small { (label) } b class=(tone) { (value) } small { (detail) } } }
}

fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Markup {
    html! {
        .table { table {
            thead { tr { @for name in header { th { (name) } } } }
            tbody { @for row in rows { tr { @for cell in row { td { (cell) } } } } }
        } }
    }
}

/// Three significant digits, or whole units with commas between thousands.
fn number(value: f64) -> String {
    match value.abs() {
        _ if !value.is_finite() => "–".into(),
        100.0.. => tieline_common::output::grouped(value),
        size => {
            let decimals = if size >= 10.0 {
                1
            } else if size >= 1.0 {
                2
            } else {
                3
            };
            let text = format!("{value:.decimals$}");
            Some(text.trim_end_matches('0').trim_end_matches('.')).filter(|text| *text != "-0").unwrap_or("0").into()
        }
    }
}

fn percent(share: Option<f64>) -> String {
    share.map_or("–".into(), |share| format!("{:.3}%", 100.0 * share + 0.0))
}
