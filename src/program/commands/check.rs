//! `tieline check`.

use std::sync::Arc;

use tieline_area_agent::data::{Area, Contingency, Profiled, Start};
use tieline_common::market::Market;
use tieline_common::market::calendar::whole_days;
use tieline_input::Fault;
use tieline_results::{ClearError, Settings};
use tieline_verify::Case;

use crate::program::Console;
use crate::program::arguments::Check;
use crate::program::tables::{money, table};

/// More than this many buses are counted, not listed.
const BUSES_LISTED: usize = 10;
/// Before a clearing, more than this many such outages are only counted.
const OUTAGES_LISTED: usize = 5;
const WARNINGS_LISTED: usize = 5;

/// The outages after which there are no flows to check.
fn left_out(area: &Area) -> Vec<String> {
    let describe = |(contingency, buses): (&Contingency, Vec<usize>)| {
        let mut listed =
            buses.iter().take(BUSES_LISTED).map(|&bus| area.buses[bus].as_str()).collect::<Vec<_>>().join(", ");
        if buses.len() > BUSES_LISTED {
            listed += &format!(" and {} more", buses.len() - BUSES_LISTED);
        }
        let what = match contingency.lines[..] {
            [line] => format!("line {:?} is radial", area.lines[line].name),
            _ => format!("contingency {:?} splits the grid", contingency.name),
        };
        format!("area {:?}: {what}, so N-1 checks no flows after its loss, which cuts off {listed}", area.name)
    };
    area.splitting_contingencies(&[]).into_iter().map(describe).collect()
}

/// What is allowed, but that a user should know of.
fn warnings(area: &Area) -> Vec<String> {
    area.warnings.iter().map(ToString::to_string).chain(left_out(area)).collect()
}

/// Logs the warnings about a case that is to be cleared as `market`, and returns them. They are few, even for a real grid.
pub(super) fn warn_briefly(case: &Case, market: &Market) -> Vec<String> {
    let mut all: Vec<String> = case.unused().iter().map(ToString::to_string).collect();
    for area in &case.areas {
        all.extend(area.warnings.iter().take(WARNINGS_LISTED).map(ToString::to_string));
        if let Some(more) = area.warnings.len().checked_sub(WARNINGS_LISTED).filter(|&more| more > 0) {
            all.push(format!("area {:?} has {more} more warnings; tieline check lists them", area.name));
        }
        // Under full security such an outage is an event of frequency.
        let outages = if market.is_full() && area.frequency.is_some() { Vec::new() } else { left_out(area) };
        if outages.len() > OUTAGES_LISTED {
            let (name, count) = (&area.name, outages.len());
            all.push(format!(
                "area {name:?}: N-1 checks no flows after {count} outages that cut buses off; tieline check lists them"
            ));
        } else {
            all.extend(outages);
        }
        all.extend(area.remarks_on(market));
    }
    all.iter().for_each(|warning| tracing::warn!("{warning}"));
    all
}

pub fn check(arguments: &Check, console: &Console) -> Result<(), ClearError> {
    let case = Case::read_area(&arguments.case, arguments.area.as_deref(), Start::Tables, &arguments.what_if.set);
    let of_case = |case: &Case| -> Vec<String> {
        let of_areas =
            case.known_areas().flat_map(|area| warnings(area).into_iter().chain(area.remarks_on(&case.market)));
        case.unused().iter().map(ToString::to_string).chain(of_areas).collect()
    };
    let warnings: Vec<String> = case.iter().flat_map(of_case).collect();
    let read = case.map_err(ClearError::from).and_then(|case| case.horizons(&Settings::default()).map(|_| case));
    if arguments.json {
        let faults = match &read {
            Ok(_) => Vec::new(),
            Err(ClearError::Faults(faults)) => faults.0.clone(),
            Err(other) => vec![Fault::in_file(&arguments.case, other.to_string())],
        };
        let stores = read.iter().flat_map(Case::known_areas).flat_map(|area| &area.stores);
        let carries_energy = stores.into_iter().any(|store| store.carries_energy());
        console.print_json(
            &serde_json::json!({ "faults": faults, "warnings": warnings, "carries_energy": carries_energy }),
        );
        return read.map(drop);
    }
    warnings.iter().for_each(|warning| console.print(format!("warning: {warning}")));
    let case = read?;
    let but = match warnings.len() {
        0 => String::new(),
        1 => ", but see the warning above".into(),
        count => format!(", but see the {count} warnings above"),
    };
    console.print(format!(
        "{}\n\n{} has no faults{but}",
        overview(&case),
        arguments.area.as_ref().unwrap_or(&case.market.name)
    ));
    Ok(())
}

pub(super) fn overview(case: &Case) -> String {
    let size = |all: &[Profiled]| money(all.iter().map(|one| one.size_mw).sum());
    let row = |area: &Arc<Area>| {
        vec![
            area.name.clone(),
            whole_days(&case.market, &area.profiles.span())
                .map_or(String::new(), |(first, last)| format!("{first} to {last}")),
            area.generators.len().to_string(),
            money(area.generators.iter().map(|unit| unit.max_mw).sum()),
            size(&area.renewables),
            size(&area.loads),
            area.buses.len().to_string(),
            area.lines.len().to_string(),
            area.frequency.map_or("no limits".into(), |frequency| money(frequency.incident_mw)),
        ]
    };
    let header = ["area", "days", "units", "unit MW", "renewable MW", "peak load MW", "buses", "lines", "incident MW"];
    table(&header, 2, case.known_areas().map(row))
}
