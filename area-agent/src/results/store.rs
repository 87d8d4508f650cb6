//! Where an agent keeps its results.
//!
//! ```text
//! areas/NAME/*.csv                                   the days of the run that was published last
//! areas/NAME/runs/RUN/DAY/                           a published day
//! areas/NAME/pending/RUN.DAY.ATTEMPT.schedule-ID/    a day that awaits the coordinator's decision
//! areas/NAME/pending/RUN.DAY.ATTEMPT.notes           what a session needs after a restart
//! ```
//!
//! Publishing renames a folder to a name that only one can have.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tieline_common::exchange::SessionKey;
use tieline_common::output::{Files, WriteError, persist_names};

use super::files::{ADDED_FILES, FILES, area_folder, join_days};

const RECORD_FILE: &str = "plan.json";
/// Marks a published day that is not yet among the latest files.
const UNSHOWN_FILE: &str = "unshown";
/// The notes of a session that was never closed are kept this long.
const NOTES_KEPT: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Debug)]
pub(crate) struct Store {
    folder: PathBuf,
}

/// What the coordinator may ask for again.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub schedule: String,
    pub values: Vec<f64>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error("that schedule has not been prepared for this run and day")]
    NotPrepared,
    #[error("schedule {0} has been published for this run and day")]
    Published(String),
}

/// An entry of the folder `pending`.
struct Pending {
    run: String,
    day: Date,
    attempt: u32,
    /// `None` for notes.
    schedule: Option<String>,
    path: PathBuf,
}

impl Store {
    pub fn new(out: &Path, area: &str) -> Self {
        Self { folder: area_folder(out, area) }
    }

    pub fn day_folder(&self, run: &str, day: Date) -> PathBuf {
        self.folder.join("runs").join(run).join(day.to_string())
    }

    /// In ascending order.
    pub fn published_days(&self, run: &str) -> Vec<Date> {
        let entries = std::fs::read_dir(self.folder.join("runs").join(run)).into_iter().flatten().flatten();
        let mut days: Vec<Date> = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
        days.sort_unstable();
        days
    }

    fn pending_path(&self, key: &SessionKey, last: &str) -> PathBuf {
        self.folder.join("pending").join(format!("{}.{}.{}.{last}", key.run, key.day, key.attempt))
    }

    pub fn notes(&self, key: &SessionKey) -> PathBuf {
        self.pending_path(key, "notes")
    }

    fn pending(&self) -> Vec<Pending> {
        let parse = |path: PathBuf| {
            let name = path.file_name()?.to_str()?.to_owned();
            let [run, day, attempt, last] = name.split('.').collect::<Vec<_>>()[..] else { return None };
            let schedule = last.strip_prefix("schedule-").map(str::to_owned);
            Some(Pending { run: run.into(), day: day.parse().ok()?, attempt: attempt.parse().ok()?, schedule, path })
        };
        let entries = std::fs::read_dir(self.folder.join("pending")).into_iter().flatten().flatten();
        entries.filter_map(|entry| parse(entry.path())).collect()
    }

    /// What is left over does no harm, so a failure is not reported.
    fn discard(&self, unwanted: impl Fn(&Pending) -> bool) {
        for Pending { path, .. } in self.pending().into_iter().filter(unwanted) {
            drop(std::fs::remove_file(&path).or_else(|_| std::fs::remove_dir_all(&path)));
        }
    }

    /// Removes the notes of this attempt and of earlier ones, and if they are `abandoned` their schedules too.
    pub fn close(&self, key: &SessionKey, abandoned: bool) {
        self.discard(|entry| {
            let age = entry.path.metadata().and_then(|file| file.modified()).ok().and_then(|time| time.elapsed().ok());
            let ended = (&entry.run, entry.day) == (&key.run, key.day) && entry.attempt <= key.attempt;
            if entry.schedule.is_some() { ended && abandoned } else { ended || age.is_some_and(|age| age > NOTES_KEPT) }
        });
    }

    /// The runs that have prepared a schedule for `day` and not said what became of it, with those schedules.
    pub fn undecided(&self, day: Date) -> Vec<(String, String)> {
        let of_day = self.pending().into_iter().filter(|entry| entry.day == day);
        of_day.filter_map(|entry| Some((entry.run, entry.schedule?))).collect()
    }

    pub fn published(&self, key: &SessionKey) -> Result<Option<Record>, WriteError> {
        let folder = self.day_folder(&key.run, key.day);
        let read = || serde_json::from_slice(&std::fs::read(folder.join(RECORD_FILE))?).map_err(io::Error::from);
        folder.exists().then(read).transpose().map_err(failed(&folder))
    }

    /// Whether `schedule` is the one that has been published. No other may be.
    fn is_published(&self, key: &SessionKey, schedule: &str) -> Result<bool, StoreError> {
        match self.published(key)? {
            Some(record) if record.schedule != schedule => Err(StoreError::Published(record.schedule)),
            record => Ok(record.is_some()),
        }
    }

    pub fn prepare(&self, key: &SessionKey, record: &Record, mut files: Files) -> Result<(), StoreError> {
        let prepared = self.pending_path(key, &format!("schedule-{}", record.schedule));
        if !self.is_published(key, &record.schedule)? && !prepared.exists() {
            files.add(RECORD_FILE, serde_json::json!(record).to_string().into_bytes());
            files.add(UNSHOWN_FILE, Vec::new());
            files.write(&prepared)?;
        }
        Ok(())
    }

    /// Returns whether this call was the one to finish it.
    pub fn publish(&self, key: &SessionKey, schedule: &str) -> Result<bool, StoreError> {
        let published = self.day_folder(&key.run, key.day);
        if !self.is_published(key, schedule)? {
            let prepared = self.pending_path(key, &format!("schedule-{schedule}"));
            if !prepared.exists() {
                return Err(StoreError::NotPrepared);
            }
            let created = published.parent().map_or(Ok(()), std::fs::create_dir_all);
            let renamed = created.and_then(|()| std::fs::rename(prepared, &published));
            renamed.and_then(|()| persist_names(&published)).map_err(failed(&published))?;
        }
        self.discard(|entry| (&entry.run, entry.day) == (&key.run, key.day));
        // A repeat that arrives late must not put an old run in the place of a newer one.
        let unshown = published.join(UNSHOWN_FILE);
        if !unshown.exists() {
            return Ok(false);
        }
        let days = self.published_days(&key.run).into_iter().map(|day| read(&self.day_folder(&key.run, day)));
        let days = days.collect::<Result<Vec<_>, _>>()?;
        join_days(&days).write(&self.folder)?;
        std::fs::remove_file(&unshown).map_err(failed(&unshown))?;
        Ok(true)
    }

    /// The files of the run that was published last.
    pub fn latest(&self) -> Result<Files, WriteError> {
        read(&self.folder)
    }
}

fn failed(path: &Path) -> impl FnOnce(io::Error) -> WriteError {
    let path = path.to_owned();
    |source| WriteError { path, source }
}

fn read(folder: &Path) -> Result<Files, WriteError> {
    let file = |name: &str| {
        let contents = match ADDED_FILES.iter().find(|added| added.0 == name && !folder.join(name).exists()) {
            Some((_, header)) => format!("{header}\n").into_bytes(),
            None => std::fs::read(folder.join(name)).map_err(failed(folder))?,
        };
        Ok((PathBuf::from(name), contents))
    };
    Ok(Files(FILES.into_iter().map(|(name, _)| file(name)).collect::<Result<_, WriteError>>()?))
}
