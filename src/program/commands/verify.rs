//! `tieline verify` and `tieline simulate`.

use serde_json::json;
use tieline_results::ClearError;
use tieline_verify::Results;

use crate::program::Console;
use crate::program::arguments::{Simulate, Verify};
use crate::program::tables::{money, table};

/// Exposures and warnings beyond this many are counted, not listed.
const LISTED: usize = 10;

/// Returns whether the schedule passed.
pub fn verify(arguments: &Verify, console: &Console) -> Result<bool, ClearError> {
    let results =
        Results::read(&arguments.case, arguments.area.as_deref(), &arguments.results)?.held_to(arguments.security);
    let mut verdict = tieline_verify::verify(&results);
    if arguments.strict {
        verdict.violations.append(&mut verdict.exposures);
    }
    if arguments.json {
        console.print_json(&verdict);
        return Ok(verdict.violations.is_empty());
    }
    verdict.violations.iter().for_each(|finding| console.print(format!("violation: {finding}")));
    verdict.exposures.iter().take(LISTED).for_each(|finding| console.print(format!("exposed: {finding}")));
    if !verdict.exposures.is_empty() {
        let count = verdict.exposures.len();
        console.print(format!(
            "exposures: {count}, after a pole's loss or under no-limits; --strict lists them all as violations"
        ));
    }
    verdict.warnings.iter().take(LISTED).for_each(|finding| console.print(format!("warning: {finding}")));
    if !verdict.warnings.is_empty() {
        console.print(format!("warnings: {}", verdict.warnings.len()));
    }
    console.print(format!("judged at security {}", verdict.security));
    let outcome = match verdict.violations.len() {
        0 => "no violation".into(),
        1 => "1 violation".into(),
        count => format!("{count} violations"),
    };
    let (periods, simulations, cost) = (verdict.periods, verdict.simulations, money(verdict.total_cost));
    console.print(format!(
        "{outcome} in {periods} periods and {simulations} simulations; recomputed cost {cost} {}",
        results.summary.currency
    ));
    Ok(verdict.violations.is_empty())
}

pub fn simulate(arguments: &Simulate, console: &Console) -> Result<(), ClearError> {
    let results = Results::read(&arguments.case, None, &arguments.results)?.held_to(arguments.security);
    let traces = tieline_verify::simulate(&results, arguments.time.as_deref(), arguments.event.as_deref())?;
    if let Some(path) = &arguments.out {
        tieline_common::output::require_replaceable(std::path::Path::new(""), [(path, "seconds,frequency_hz:")])?;
        super::write_file(super::Access::Owner, path, traces.csv.clone())?;
    }
    if arguments.json {
        let area = |(area, [fall_hz, rise_hz, limit_hz]): &(String, [f64; 3])| json!({ "area": area, "fall_hz": fall_hz, "rise_hz": rise_hz, "limit_hz": limit_hz });
        console.print_json(
            &json!({ "time": traces.time, "event": traces.event, "areas": traces.extremes.iter().map(area).collect::<Vec<_>>() }),
        );
        return Ok(());
    }
    let Some(path) = &arguments.out else {
        tracing::info!("{} at {}", traces.event, traces.time);
        console.print(String::from_utf8_lossy(&traces.csv).trim_end());
        return Ok(());
    };

    let rows = traces
        .extremes
        .into_iter()
        .map(|(area, figures)| [area].into_iter().chain(figures.map(|hz| format!("{hz:.4}"))).collect());
    let extremes = table(&["area", "fall Hz", "rise Hz", "limit Hz"], 1, rows);
    console.print(format!(
        "{} at {}\n\n{extremes}\n\nwrote the traces to {}",
        traces.event,
        traces.time,
        path.display()
    ));
    Ok(())
}
