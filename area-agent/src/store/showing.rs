//! The files at the top of an area's results, which show the run that was published last.

use jiff::civil::Date;
use tieline_common::output::{WriteError, remove_ours};
use tieline_common::result_files::{DERIVED, OF_CLEARING, REPORT, SUMMARY};
use tieline_input::{Columns, Findings, Table};

use super::{Kept, Store, StoreError};
use crate::results::{SCHEDULE_FILE, have_same_columns, join_days, read_files};

/// Marks a revision that has not had its turn yet.
pub(super) const UNSHOWN_FILE: &str = "unshown";

impl Store {
    /// Each day that is shown, with its schedule.
    pub fn shown(&self) -> Vec<(Date, String)> {
        let findings = Findings::default();
        let table = Table::read(&self.folder.join(SCHEDULE_FILE), Columns::exactly(&["day", "schedule"]), &findings);
        let rows = table.iter().flat_map(Table::rows);
        rows.filter_map(|row| Some((*row.possible_days("day").first()?, row.text("schedule").to_owned()))).collect()
    }

    pub(super) fn shown_schedule(&self, day: Date) -> Option<String> {
        self.shown().into_iter().find(|shown| shown.0 == day).map(|shown| shown.1)
    }

    /// What `settle`, `report` and `island` have written of the days that were shown. A coordinator's files are left alone.
    fn remove_outdated(&self) -> Result<(), WriteError> {
        remove_ours(&self.folder, DERIVED)?;
        let summary = std::fs::read(self.out.join(SUMMARY.0)).ok();
        let is_of_island = |bytes: Vec<u8>| {
            let summary: serde_json::Value = serde_json::from_slice(&bytes).unwrap_or_default();
            summary["areas"].as_object().is_some_and(|areas| areas.keys().eq([&self.area]))
        };
        match summary.map(is_of_island) {
            Some(true) => remove_ours(&self.out, OF_CLEARING.into_iter().chain(DERIVED)).map(drop),
            Some(false) => Ok(()),
            None => remove_ours(&self.out, [REPORT]).map(drop),
        }
    }

    /// Returns whether this was its turn. A decision that arrives late does not take the place of a newer one.
    pub(super) fn show(&self, day: Date, published: &Kept) -> Result<bool, StoreError> {
        let unshown = published.folder.join(UNSHOWN_FILE);
        if !unshown.exists() {
            return Ok(false);
        }
        let time = |kept: &Kept| kept.place().map(|(_, time)| time);
        // A later day needs no clock, which may have been wrong.
        let shown = self.shown().pop().filter(|(shown, _)| *shown >= day);
        let shown = shown.map(|(shown, _)| self.in_force(shown)).transpose()?.flatten();
        if shown.is_none_or(|shown| time(&shown) <= time(published)) {
            let mut days = Vec::new();
            for earlier in self.final_days().into_iter().filter(|&earlier| earlier < day) {
                days.extend(match published.succession() {
                    Some(succession) if earlier < succession.first_day => None,
                    Some(_) => self.in_force(earlier)?,
                    None => self.published(&published.revision.key(earlier))?,
                });
            }
            let days = days.iter().chain([published]).map(|kept| read_files(&kept.folder));
            let days = days.collect::<Result<Vec<_>, _>>()?;
            // Those of another release may have other columns.
            let alike = days.chunk_by(have_same_columns).next_back().unwrap_or_default();
            self.remove_outdated()?;
            join_days(alike).write(&self.folder)?;
        }
        std::fs::remove_file(&unshown).map_err(WriteError::at(&unshown))?;
        Ok(true)
    }
}
