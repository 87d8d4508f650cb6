//! `tieline certs`.

use tieline_common::market::Market;
use tieline_proto::tls::{Issued, issue};
use tieline_results::ClearError;
use tieline_verify::Case;

use crate::program::Console;
use crate::program::arguments::Certs;
use crate::program::tables::table;

const EXAMPLE_AREAS: [&str; 3] = ["east", "west", "island"];

pub fn certs(Certs { dir, market, mut areas, days }: Certs, console: &Console) -> Result<(), ClearError> {
    areas.iter().try_for_each(|area| Market::check_area_name(area)).map_err(ClearError::Usage)?;
    if let Some(market) = market {
        areas.extend(Market::read(&Case::market_file(&market))?.areas);
    } else if areas.is_empty() {
        areas.extend(EXAMPLE_AREAS.map(String::from));
    }
    let issued = issue(&dir, &areas, days).map_err(|fault| ClearError::Faults(fault.into()))?;
    let row = |Issued { identity, folder, expires, .. }| {
        vec![identity, folder.display().to_string(), expires.map_or("kept as it was".into(), |day| day.to_string())]
    };
    let shown = table(&["identity", "folder for --tls", "expires"], 3, issued.into_iter().map(row));
    console.print(format!("{shown}\n\nGive each party its own folder, and nobody {}.", dir.join("ca.key").display()));
    Ok(())
}
