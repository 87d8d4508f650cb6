//! `tieline check`.

use std::sync::Arc;

use tieline_area_agent::data::{Area, Profiled};
use tieline_common::calendar::whole_days;
use tieline_coordinator::{ClearError, Settings};
use tieline_study::Case;

use crate::arguments::Check;
use crate::tables::{money, print, table};

pub fn check(arguments: &Check) -> Result<(), ClearError> {
    let case = Case::read(&arguments.case)?;
    case.horizons(&Settings::default())?;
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
    print(format!("{}\n\n{} has no faults", table(&header, 2, case.areas.iter().map(row)), case.market.name));
    Ok(())
}
