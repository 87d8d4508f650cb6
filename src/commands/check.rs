//! `tieline check`.

use std::sync::Arc;

use tieline_area_agent::data::{Area, Profiled};
use tieline_common::calendar::whole_days;
use tieline_common::input::Fault;
use tieline_coordinator::{ClearError, Settings};
use tieline_study::Case;

use crate::arguments::Check;
use crate::tables::{money, print, print_json, table};

/// What is allowed, but that a user should know of.
pub(super) fn warnings(area: &Area) -> Vec<String> {
    let radial = area.radial_lines().into_iter().map(|(line, buses)| {
        let buses: Vec<&str> = buses.into_iter().map(|bus| area.buses[bus].as_str()).collect();
        format!(
            "area {:?}: line {:?} is radial, so n_minus_1 leaves out its loss, which cuts off {}",
            area.name,
            area.lines[line].name,
            buses.join(", ")
        )
    });
    area.warnings.iter().map(ToString::to_string).chain(radial).collect()
}

pub fn check(arguments: &Check) -> Result<(), ClearError> {
    let read = Case::read(&arguments.case)
        .map_err(ClearError::from)
        .and_then(|case| case.horizons(&Settings::default()).map(|_| case));
    let warnings: Vec<String> = read.iter().flat_map(|case| &case.areas).flat_map(|area| warnings(area)).collect();
    if arguments.json {
        let faults = match &read {
            Ok(_) => Vec::new(),
            Err(ClearError::Faults(faults)) => faults.0.clone(),
            Err(other) => vec![Fault::in_file(&arguments.case, other.to_string())],
        };
        print_json(&serde_json::json!({ "faults": faults, "warnings": warnings }));
        return read.map(drop);
    }
    let case = read?;
    warnings.iter().for_each(|warning| print(format!("warning: {warning}")));
    print(format!("{}\n\n{} has no faults", overview(&case), case.market.name));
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
    table(&header, 2, case.areas.iter().map(row))
}
