//! `inputs.csv`: for each day of some results, a digest of the market and of each area's data.

use std::path::Path;

use tieline_common::digest::sha256;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::fingerprint;
use tieline_common::output::{Csv, area_folder};
use tieline_common::result_files::INPUTS;
use tieline_input::Fault;

use crate::{Case, Results};

/// The profiles must cover the `days`.
pub fn table(case: &Case, days: &[Horizon]) -> Vec<u8> {
    let mut table = Csv::new(&["day", "part", "sha256"]);
    let copy =
        |area: &tieline_area_agent::data::Area| area.copy(&area_folder(&case.folder, &area.name), Path::new("case"));
    let areas: Vec<_> = case.known_areas().map(|area| (area, copy(area))).collect();
    for horizon in days.iter().map(Horizon::delivery_day) {
        let day = horizon.day().to_string();
        table.row(&[&day, "market.toml", &fingerprint(&case.market.during(&horizon.span()).facts())]);
        for (area, files) in &areas {
            table.row(&[
                &day,
                &format!("areas/{}", area.name),
                &sha256(area.describe_inputs(files, &horizon).as_bytes()),
            ]);
        }
    }
    table.into_bytes()
}

/// Whether the results in `folder` say that they came from exactly this case.
pub fn are_from(case: &Case, days: &[Horizon], folder: &Path) -> bool {
    let is_covered = days.iter().all(|day| case.known_areas().all(|area| area.profiles.require_cover(day).is_ok()));
    is_covered && std::fs::read(folder.join(INPUTS.0)).is_ok_and(|noted| noted == table(case, days))
}

impl Results {
    /// Refuses a case that the results did not come from. One that was only saved anew still has the same balances and costs.
    pub fn require_own_case(&self) -> Result<(), Fault> {
        let misfit = match are_from(&self.case, &self.days, self.root()) {
            true => None,
            false => crate::checks::misfits(self).into_iter().next(),
        };
        misfit.map_or(Ok(()), |misfit| {
            let cause = format!("is not the case that {} was cleared from: {misfit}", self.root().display());
            Err(Fault::in_file(&self.case.folder, cause))
        })
    }
}
