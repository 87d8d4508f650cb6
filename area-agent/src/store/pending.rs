//! The folder `pending`: what belongs to attempts that have not ended.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use jiff::civil::Date;
use tieline_common::exchange::SessionKey;
use tieline_common::output::{Files, WriteError, remove_folder};
use tieline_input::entries;

use super::{Kept, Store, StoreError};

/// Notes and promises that no schedule depends on are kept this long.
const LEFT_OVERS_KEPT: Duration = Duration::from_secs(7 * 24 * 3600);
const NOTES: &str = "notes";
const WITHHELD: &str = "withheld";
const SCHEDULE: &str = "schedule-";

struct Entry {
    key: SessionKey,
    /// The last part of its name.
    kind: String,
    path: PathBuf,
}

impl Store {
    fn pending_path(&self, key: &SessionKey, kind: &str) -> PathBuf {
        self.folder.join("pending").join(name(key, kind))
    }

    pub(crate) fn notes(&self, key: &SessionKey) -> PathBuf {
        self.pending_path(key, NOTES)
    }

    pub(super) fn prepared_folder(&self, key: &SessionKey, schedule: &str) -> PathBuf {
        self.pending_path(key, &format!("{SCHEDULE}{schedule}"))
    }

    fn pending(&self) -> Vec<Entry> {
        let parse = |(name, path): (String, PathBuf)| {
            let [run, day, attempt, kind] = name.split('.').collect::<Vec<_>>()[..] else { return None };
            let key = SessionKey { run: run.into(), day: day.parse().ok()?, attempt: attempt.parse().ok()? };
            Some(Entry { key, kind: kind.into(), path })
        };
        entries(&self.folder.join("pending")).into_iter().filter_map(parse).collect()
    }

    fn prepared(&self) -> impl Iterator<Item = Entry> {
        self.pending().into_iter().filter(|entry| entry.kind.starts_with(SCHEDULE))
    }

    pub(crate) fn undecided_days(&self) -> BTreeSet<Date> {
        self.prepared().map(|entry| entry.key.day).collect()
    }

    /// The schedules that are prepared for `day`, and of which the agent has not heard what became of them.
    pub fn undecided(&self, day: Date) -> Result<Vec<Kept>, StoreError> {
        self.prepared().filter(|entry| entry.key.day == day).map(|entry| self.read(entry.path, &entry.key)).collect()
    }

    /// Promises not to prepare the attempt's schedule, and not to be the first to publish it.
    pub(crate) fn withhold(&self, key: &SessionKey) -> Result<(), WriteError> {
        Files(vec![(name(key, WITHHELD).into(), Vec::new())]).write(&self.folder.join("pending"))
    }

    pub(super) fn withholds(&self, key: &SessionKey) -> bool {
        self.pending_path(key, WITHHELD).exists()
    }

    /// Removes the notes of this attempt and of earlier ones. What is left over does no harm, so a failure is not reported.
    pub(crate) fn close(&self, key: &SessionKey) {
        let prepared: Vec<SessionKey> = self.prepared().map(|entry| entry.key).collect();
        for entry in self.pending().into_iter().filter(|entry| [NOTES, WITHHELD].contains(&entry.kind.as_str())) {
            let age = entry.path.metadata().and_then(|file| file.modified()).ok().and_then(|time| time.elapsed().ok());
            let has_ended = (&entry.key.run, entry.key.day) == (&key.run, key.day) && entry.key.attempt <= key.attempt;
            let is_stale = age.is_some_and(|age| age > LEFT_OVERS_KEPT) && !prepared.contains(&entry.key);
            if is_stale || (has_ended && entry.kind == NOTES) {
                drop(std::fs::remove_file(entry.path));
            }
        }
    }

    /// Removes what an attempt has prepared. A coordinator that knows no revisions means its earlier attempts too.
    pub(crate) fn abandon(&self, key: &SessionKey) -> Result<(), StoreError> {
        for kept in self.undecided(key.day)?.into_iter().filter(|kept| kept.revision.run == key.run) {
            let attempt = kept.revision.attempt;
            if attempt == key.attempt || (attempt < key.attempt && kept.succession().is_none()) {
                remove_folder(&kept.folder)?;
            }
        }
        Ok(())
    }
}

fn name(key: &SessionKey, kind: &str) -> String {
    format!("{}.{}.{}.{kind}", key.run, key.day, key.attempt)
}
