//! Where an agent keeps every day.
//!
//! ```text
//! areas/NAME/*.csv                                   the days of the run that was published last
//! areas/NAME/runs/RUN/DAY/                           a final revision of a day, sealed with its inputs
//! areas/NAME/fallback/DAY/                           what holds for a day until it has one
//! areas/NAME/loops/DAY/                              what its ties keep to if their other ends are lost
//! areas/NAME/pending/RUN.DAY.ATTEMPT.schedule-ID/    a revision that awaits a decision
//! areas/NAME/pending/RUN.DAY.ATTEMPT.withheld        the promise not to be the first to publish that
//! areas/NAME/pending/RUN.DAY.ATTEMPT.notes           what a session needs after a restart
//! ```
//!
//! Publishing renames a folder to a name that only one can have.

mod commit;
mod continuing;
mod pending;
mod record;
mod showing;
#[cfg(test)]
mod tests;
mod ties;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use tieline_common::exchange::SessionKey;
use tieline_common::output::{Files, WriteError, area_folder, private_folder, remove_folder};
use tieline_common::revision::{Holdings, first_day_kept};
use tieline_input::entries;

pub(crate) use self::commit::{Evidence, Proposal};
pub use self::record::Kept;
use crate::results::read_files;

/// The coordinator's notes on a revision.
const DECISION_FILE: &str = "decision.json";
const LOCK_FILE: &str = "pending/.lock";

#[derive(Debug)]
pub struct Store {
    /// The agent's `--out`, and the area's folder in it.
    out: PathBuf,
    folder: PathBuf,
    area: String,
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error("{} is damaged ({cause}); restore it from a backup", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error("that schedule has not been prepared for this run and day")]
    NotPrepared,
    #[error("schedule {0} has been published for this run and day")]
    Published(String),
    #[error("another coordinator has taken the day over")]
    TakenOver,
    #[error("run {0} has prepared a schedule for the day, which may become final")]
    Occupied(String),
    #[error("the schedule does not follow what the agent holds for the day")]
    OutOfTurn,
    #[error("link {0:?} has a final schedule for the day, which changes only with both its ends")]
    OneEnded(String),
    #[error(
        "run {run} has prepared a schedule for {day}, and the agent has not heard whether that became final; \
         the coordinator's next run tells it, and island --force for that day goes on without it"
    )]
    Behind { day: Date, run: String },
}

impl Store {
    pub fn new(out: &Path, area: &str) -> Self {
        Self { out: out.into(), folder: area_folder(out, area), area: area.into() }
    }

    /// Keeps out every other user of the store, in this process or in another, until the file is dropped.
    pub(crate) fn lock(&self) -> Result<File, WriteError> {
        let folder = self.folder.join("pending");
        let folders = private_folder(&self.folder).and_then(|()| private_folder(&folder));
        let file = folders.and_then(|()| File::create(self.folder.join(LOCK_FILE)));
        file.and_then(|file| file.lock().map(|()| file)).map_err(WriteError::at(&folder))
    }

    /// The same for a reader, who may have a copy of the store that cannot be written.
    pub fn lock_for_reading(&self) -> Option<File> {
        File::open(self.folder.join(LOCK_FILE)).ok().filter(|file| file.lock_shared().is_ok())
    }

    fn day_folder(&self, run: &str, day: Date) -> PathBuf {
        self.folder.join("runs").join(run).join(day.to_string())
    }

    fn fallback_folder(&self, day: Date) -> PathBuf {
        self.folder.join("fallback").join(day.to_string())
    }

    fn runs(&self) -> Vec<(String, PathBuf)> {
        entries(&self.folder.join("runs"))
    }

    fn final_days(&self) -> BTreeSet<Date> {
        self.runs_by_day().into_keys().collect()
    }

    /// The days of which it holds anything.
    pub fn days(&self) -> BTreeSet<Date> {
        let fallbacks = entries(&self.folder.join("fallback")).into_iter().map(|(day, _)| day);
        self.final_days().into_iter().chain(self.undecided_days()).chain(fallbacks).collect()
    }

    /// By day, the runs that have published it.
    pub fn runs_by_day(&self) -> BTreeMap<Date, Vec<String>> {
        let mut by_day = BTreeMap::<Date, Vec<String>>::new();
        for (run, folder) in self.runs() {
            entries(&folder).into_iter().for_each(|(day, _)| by_day.entry(day).or_default().push(run.clone()));
        }
        by_day
    }

    /// The final ones, each after the one that it replaces.
    pub fn revisions(&self, day: Date) -> Result<Vec<Kept>, StoreError> {
        self.revisions_among(self.runs().into_iter().map(|(run, _)| run), day)
    }

    /// The same, where it is known which `runs` may have one.
    pub fn revisions_among(&self, runs: impl IntoIterator<Item = String>, day: Date) -> Result<Vec<Kept>, StoreError> {
        let folders = runs.into_iter().map(|run| (self.day_folder(&run, day), run));
        let read = |(folder, run): (PathBuf, String)| self.read(folder, &SessionKey { run, day, attempt: 0 });
        let mut all = folders.filter(|(folder, _)| folder.exists()).map(read).collect::<Result<Vec<_>, _>>()?;
        // The first release noted no order, but shows the one that it published last.
        let shown = if all.len() > 1 { self.shown_schedule(day) } else { None };
        all.sort_by_key(|kept| (kept.place(), Some(&kept.revision.schedule) == shown.as_ref()));
        let mut number = 0;
        for kept in &mut all {
            number = kept.revision.number.max(number + 1);
            kept.revision.number = number;
        }
        Ok(all)
    }

    pub fn in_force(&self, day: Date) -> Result<Option<Kept>, StoreError> {
        Ok(self.revisions(day)?.pop())
    }

    pub fn fallback(&self, day: Date) -> Result<Option<Kept>, StoreError> {
        let (folder, key) = (self.fallback_folder(day), SessionKey { run: String::new(), day, attempt: 0 });
        tieline_common::seal::read(&folder).map(|_| self.read(folder, &key)).transpose()
    }

    /// What one run has published for its day.
    pub(crate) fn published(&self, key: &SessionKey) -> Result<Option<Kept>, StoreError> {
        let folder = self.day_folder(&key.run, key.day);
        folder.exists().then(|| self.read(folder, key)).transpose()
    }

    pub(crate) fn holdings(&self, day: Date) -> Result<Holdings, StoreError> {
        let (revisions, undecided) = (self.revisions(day)?, self.undecided(day)?);
        let left = |kept: &Kept| (std::fs::read(kept.folder.join(DECISION_FILE)).unwrap_or_default(), kept.prices());
        let (decision, prices) = revisions.last().map(left).unwrap_or_default();
        let [revisions, undecided] =
            [revisions, undecided].map(|all| all.into_iter().map(|kept| kept.revision).collect());
        Ok(Holdings { revisions, undecided, decision, prices, is_built_on: self.is_built_on(day)? })
    }

    /// The files of the run that was published last.
    pub(crate) fn latest(&self) -> Result<Files, WriteError> {
        read_files(&self.folder)
    }

    /// Deletes what is too old once `published` is final.
    pub(crate) fn forget_old_days(&self, published: Date, kept: Option<NonZero<u16>>) -> Result<(), WriteError> {
        let first = kept.and_then(|_| first_day_kept(&self.days(), published, kept, jiff::Zoned::now().date()));
        first.map_or(Ok(()), |first| self.forget_before(first))
    }

    /// A day that is undecided stays.
    fn forget_before(&self, first: Date) -> Result<(), WriteError> {
        let undecided = self.undecided_days();
        for parent in self
            .runs()
            .into_iter()
            .map(|(_, run)| run)
            .chain(["fallback", ties::FOLDER].map(|name| self.folder.join(name)))
        {
            for (_, folder) in
                entries::<Date>(&parent).iter().filter(|(day, _)| *day < first && !undecided.contains(day))
            {
                remove_folder(folder)?;
            }
            // This fails, as it should, while the folder holds a day.
            drop(std::fs::remove_dir(parent));
        }
        Ok(())
    }
}
