//! Figures and tables as they are printed.

use comfy_table::{CellAlignment, Table, presets};
pub use tieline_common::output::grouped as money;
use tieline_report::Listing;
use tieline_results::{AreaSummary, DaySummary, StepStatistics, Summary};

const ROWS_PRINTED: usize = 15;

pub fn percent(share: f64) -> String {
    format!("{:.3}%", 100.0 * share + 0.0)
}

/// The first `text_columns` are aligned left, and the rest right.
pub fn table(header: &[&str], text_columns: usize, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header.to_vec()).add_rows(rows);
    for (at, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2)).set_cell_alignment(if at < text_columns {
            CellAlignment::Left
        } else {
            CellAlignment::Right
        });
    }
    table.trim_fmt()
}

pub fn listing(listing: &Listing) -> String {
    let header: Vec<&str> = listing.header.iter().map(String::as_str).collect();
    let rows = table(&header, listing.text_columns, listing.rows.iter().take(ROWS_PRINTED).cloned());
    let rest = listing.rows.len().checked_sub(ROWS_PRINTED).filter(|&rest| rest > 0);
    let rest = rest.map_or(String::new(), |rest| format!("\nand {rest} more, which --json lists"));
    format!("\n{}\n{rows}{rest}", listing.title)
}

fn area_row((name, area): (&String, &AreaSummary)) -> Vec<String> {
    let against = |worst: Option<f64>, limit: f64| {
        format!("{} / {limit}", worst.map_or("unbounded".into(), |worst| format!("{worst:.3}")))
    };
    let frequency = area.frequency.iter().flat_map(|f| {
        [
            money(f.reserve_mw),
            money(f.support_mw_per_hz),
            against(f.rocof_hz_per_s, f.rocof_limit_hz_per_s),
            against(f.simulated_nadir_hz, f.nadir_limit_hz),
            against(f.steady_state_hz, f.steady_state_limit_hz),
        ]
    });
    [name.clone(), money(area.total_cost), money(area.costs.reserve)].into_iter().chain(frequency).collect()
}

pub fn summary(summary: &Summary) -> String {
    let header = [
        "\narea",
        "\ncost",
        "reserve\ncost",
        "reserve\nMW",
        "support\nMW/Hz",
        "RoCoF Hz/s\nworst / limit",
        "nadir Hz\nworst / limit",
        "steady Hz\nworst / limit",
    ];
    let days = match &summary.days[..] {
        [first, .., last] => format!("{} to {}", first.day, last.day),
        days => days.iter().map(|day| day.day.to_string()).collect(),
    };
    let proof = match summary.lower_bound.zip(summary.gap) {
        Some((bound, gap)) => format!("lower bound {}, gap {}", money(bound), percent(gap)),
        None => "no lower bound".into(),
    };
    let run = summary.run.as_ref().map_or(String::new(), |run| format!(", run {run}"));
    let revision =
        summary.days.last().and_then(|day| day.revision).map_or(String::new(), |number| format!(", revision {number}"));
    let security = summary.security.as_ref().map_or(String::new(), |shown| {
        let assumptions: String = shown.assumptions.iter().map(|one| format!("\n{one}")).collect();
        format!("\nsecurity {}, {}{assumptions}", shown.level, shown.statement)
    });
    let without: String = summary.decoupled.keys().map(|area| format!("\ndecoupled: {area}")).collect();
    let shed = summary.areas.iter().filter(|(_, area)| area.shed_mwh > 1e-3);
    let shed: String = shed.map(|(name, area)| format!("\nLOAD SHED in {name}: {:.3} MWh", area.shed_mwh)).collect();
    let look_ahead = match summary.settings.look_ahead_hours {
        0 => String::new(),
        hours => format!("\nlook-ahead {hours} h, so the bound is for schedules that leave those hours no dearer"),
    };
    let fallback =
        |day: &DaySummary| Some(format!("FALLBACK on {}, with nothing traded: {}\n", day.day, day.fallback.as_ref()?));
    let fallbacks: String = summary.days.iter().filter_map(fallback).collect();
    format!(
        "{fallbacks}{}, {days}, {}{run}{revision}\n\n{}\n\ncost {} {}, {proof}{look_ahead}{security}\nstatus {} after {:.1} s{shed}{without}",
        summary.case,
        summary.scheme,
        table(&header, 1, summary.areas.iter().map(area_row)),
        money(summary.total_cost),
        summary.currency,
        summary.status,
        summary.wall_seconds
    )
}

/// What each step of one day's search has taken and brought.
pub fn steps(day: &DaySummary) -> String {
    let row = |step: &StepStatistics| {
        let seconds = format!("{:.1}", step.seconds);
        vec![step.name.into(), step.calls.to_string(), seconds, step.wins.to_string(), money(step.gain)]
    };
    table(&[&format!("step on {}", day.day), "calls", "seconds", "wins", "gain"], 1, day.steps.iter().map(row))
}
