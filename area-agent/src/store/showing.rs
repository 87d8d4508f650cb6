//! The files at the top of an area's results, which show the run that was published last.

use jiff::civil::Date;
use tieline_common::input::{Columns, Findings, Table};
use tieline_common::output::WriteError;

use super::{Kept, Store, StoreError};
use crate::results::{SCHEDULE_FILE, join_days, read_files};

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

    /// Returns whether this was its turn. A decision that arrives late does not take the place of a newer one.
    pub(super) fn show(&self, day: Date, published: &Kept) -> Result<bool, StoreError> {
        let unshown = published.folder.join(UNSHOWN_FILE);
        if !unshown.exists() {
            return Ok(false);
        }
        let time = |kept: &Kept| kept.place().map(|(_, time)| time);
        let shown = self.shown().pop().map(|(shown, _)| self.in_force(shown)).transpose()?.flatten();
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
            join_days(&days.collect::<Result<Vec<_>, _>>()?).write(&self.folder)?;
        }
        std::fs::remove_file(&unshown).map_err(WriteError::at(&unshown))?;
        Ok(true)
    }
}
