//! Which stored state a day starts from.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use tieline_common::exchange::{SessionKey, StoreState};

use super::{Kept, Store, StoreError};
use crate::data::State;

impl Kept {
    /// Whether it starts from stored results, at the time at which `earlier` ends.
    pub(super) fn follows(&self, earlier: &Self) -> bool {
        let is_continued = self.record.lineage.as_ref().is_some_and(|lineage| lineage.is_continued);
        is_continued && State::time_in(&self.folder.join(State::INITIAL_FILE)) == earlier.end()
    }

    pub(crate) fn end(&self) -> Option<Timestamp> {
        State::time_in(&self.folder.join(State::FINAL_FILE))
    }
}

impl Store {
    pub(super) fn next_day(&self, day: Date) -> Option<Date> {
        self.days().into_iter().find(|&later| later > day)
    }

    pub(super) fn is_built_on(&self, day: Date) -> Result<bool, StoreError> {
        let next = self.next_day(day).map(|next| self.in_force(next)).transpose()?.flatten();
        Ok(next.zip(self.in_force(day)?.or(self.fallback(day)?)).is_some_and(|(next, own)| next.follows(&own)))
    }

    /// Whether it holds any schedule that ends at the `midnight` at which `day` starts.
    pub(crate) fn holds_day_before(&self, day: Date, midnight: Timestamp) -> Result<bool, StoreError> {
        let Some(before) = self.days().into_iter().rfind(|&before| before < day) else { return Ok(false) };
        let mut held = self.in_force(before)?.into_iter().chain(self.fallback(before)?).chain(self.undecided(before)?);
        Ok(held.any(|kept| kept.end() == Some(midnight)))
    }

    /// The file with the state at `start`. `shown` holds the results that the operator sees, and may have corrected.
    pub(crate) fn state_file(
        &self,
        key: &SessionKey,
        start: Timestamp,
        shown: &Path,
    ) -> Result<Option<PathBuf>, StoreError> {
        let fits = |path: &PathBuf| State::time_in(path) == Some(start);
        let end_of = |kept: &Kept| kept.folder.join(State::FINAL_FILE);
        let before = self.days().into_iter().rfind(|&day| day < key.day);
        let previous = before.map(|day| self.in_force(day)).transpose()?.flatten();
        if let Some(day) = before {
            // A schedule that has been passed over can no longer come into force.
            let is_open = |kept: &Kept| {
                previous
                    .as_ref()
                    .is_none_or(|held| held.place().map(|place| place.0) < kept.place().map(|place| place.0))
            };
            if let Some(kept) = self.undecided(day)?.into_iter().find(|kept| is_open(kept) && fits(&end_of(kept))) {
                return Err(StoreError::Behind { day, run: kept.revision.run });
            }
        }
        let mut files: Vec<PathBuf> = previous.iter().filter(|kept| kept.revision.run == key.run).map(end_of).collect();
        files.push(shown.join(State::FINAL_FILE));
        // A day that is cleared again starts as it did, unless the day before has changed since.
        let time = |kept: &Kept| kept.place().map(|(_, time)| time);
        let again = self.in_force(key.day)?.filter(|own| previous.as_ref().is_none_or(|kept| time(kept) <= time(own)));
        files.extend(again.map(|own| own.folder.join(State::INITIAL_FILE)));
        files.extend(
            previous
                .iter()
                .map(end_of)
                .chain([State::INITIAL_FILE, State::LAST_START_FILE].map(|file| shown.join(file))),
        );
        files.extend(before.map(|day| self.fallback(day)).transpose()?.flatten().as_ref().map(end_of));
        Ok(files.into_iter().find(fits))
    }

    pub(crate) fn last_final(&self) -> Option<Kept> {
        self.in_force(self.final_days().pop_last()?).ok()?
    }

    pub(crate) fn standing(&self, zone: &TimeZone, shown: &Path) -> StoreState {
        let end = self.last_final().and_then(|last| last.end()).max(State::time_in(&shown.join(State::FINAL_FILE)));
        let next_day = end.map(|end| end.to_zoned(zone.clone()).date());
        StoreState { undecided_days: self.undecided_days().into_iter().collect(), next_day }
    }
}
