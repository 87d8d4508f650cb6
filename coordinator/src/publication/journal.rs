//! What a coordinator must not forget when it is killed.
//!
//! ```text
//! lock             held by the one coordinator that may use this journal
//! RUN/run.json     what was asked, the days that it comes to, and whether the run has ended
//! RUN/DAY.json     the attempt under way with its best agreement, or the day's decision
//! RUN/DAY/         the decision's files, until it is final
//! ```
//!
//! A decision is on disk before any agent hears of it, and is final once one has published it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tieline_common::digest::sha256;
use tieline_common::market::Overrides;
use tieline_common::output::{Files, WriteError, private_folder, remove_folder};
use tieline_input::{Fault, Faults, entries};
use tieline_results::ClearError;

use super::decision::{Causes, Decision};
use crate::algorithm::Checkpoint;

pub(super) const FOLDER: &str = "journal";
const FORMAT: u32 = 1;
const RUN_FILE: &str = "run";

/// What makes two runs the same.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Request {
    pub fingerprint: String,
    pub first_day: Option<Date>,
    pub days: u32,
    pub overrides: Overrides,
    pub look_ahead_hours: u32,
    pub continued: bool,
    pub gap: f64,
    #[serde(default)]
    pub replaces: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RunEntry {
    pub request: Request,
    /// Each day with its periods of look-ahead.
    pub days: Vec<(Date, usize)>,
    /// The length of those, where it is not the market's.
    #[serde(default)]
    pub look_ahead_minutes: Option<u32>,
    /// The run stopped by itself, and every decision has reached every agent.
    pub ended: bool,
    /// The run stopped by itself.
    #[serde(default)]
    pub stopped: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct DayEntry {
    pub attempt: u32,
    pub decoupled: Causes,
    pub checkpoint: Option<Checkpoint>,
    pub decision: Option<Decision>,
    /// The areas that have published the decision.
    #[serde(default)]
    pub confirmed: BTreeSet<String>,
    /// Earlier attempts that were decided, and may be final at an agent that has not said so.
    #[serde(default)]
    pub lapsed: BTreeSet<u32>,
}

impl DayEntry {
    /// The first release took every decision for final.
    pub fn final_decision(&self) -> Option<&Decision> {
        self.decision.as_ref().filter(|decision| decision.revision.is_none() || !self.confirmed.is_empty())
    }

    /// Goes on to the next attempt.
    pub fn advance(&mut self) {
        self.lapsed.extend(self.decision.take().map(|_| self.attempt));
        (self.attempt, self.checkpoint) = (self.attempt + 1, None);
    }
}

/// One without a folder remembers only the days, and only for as long as it lives.
pub(crate) struct Journal {
    folder: Option<PathBuf>,
    days: Mutex<BTreeMap<(String, Date), DayEntry>>,
    _lock: Option<File>,
}

impl Journal {
    /// For reading alone.
    pub fn within(records: Option<&Path>) -> Self {
        Self { folder: records.map(|records| records.join(FOLDER)), days: Mutex::default(), _lock: None }
    }

    pub fn open(records: Option<&Path>) -> Result<Self, ClearError> {
        let journal = Self::within(records);
        let Some(folder) = &journal.folder else { return Ok(journal) };
        let lock = private_folder(folder).and_then(|()| File::create(folder.join("lock")));
        let lock = lock.map_err(WriteError::at(folder))?;
        if let Err(std::fs::TryLockError::WouldBlock) = lock.try_lock() {
            let cause = format!("another coordinator is using {}; give each its own --out", folder.display());
            return Err(ClearError::Usage(cause));
        }
        Ok(Self { _lock: Some(lock), ..journal })
    }

    pub fn is_kept(&self) -> bool {
        self.folder.is_some()
    }

    fn ids(&self) -> Vec<String> {
        self.folder.iter().flat_map(|folder| entries(folder)).map(|(id, _)| id).collect()
    }

    /// By id.
    pub fn runs(&self) -> Result<BTreeMap<String, RunEntry>, ClearError> {
        self.ids().into_iter().filter_map(|id| self.run(&id).map(|run| Some((id, run?))).transpose()).collect()
    }

    /// The run whose decision is the day's latest final one.
    pub fn in_force(&self, day: Date) -> Result<Option<(String, DayEntry)>, ClearError> {
        let all = self.ids().into_iter().map(|id| self.day(&id, day).map(|entry| (id, entry)));
        let finals =
            all.collect::<Result<Vec<_>, _>>()?.into_iter().filter(|(_, entry)| entry.final_decision().is_some());
        Ok(finals.max_by_key(|(_, entry)| entry.decision.as_ref().map(|decision| decision.revision)))
    }

    /// Where a decision's files wait.
    pub fn staging(&self, run: &str, day: Date) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join(run).join(day.to_string()))
    }

    pub fn forget(&self, run: &str) -> Result<(), WriteError> {
        self.folder.iter().try_for_each(|folder| remove_folder(&folder.join(run)))
    }

    pub fn run(&self, run: &str) -> Result<Option<RunEntry>, ClearError> {
        self.read(run, RUN_FILE)
    }

    pub fn day(&self, run: &str, day: Date) -> Result<DayEntry, ClearError> {
        let remembered = self.days.lock().get(&(run.into(), day)).cloned();
        Ok(self.read(run, &day.to_string())?.or(remembered).unwrap_or_default())
    }

    pub fn note_run(&self, run: &str, entry: &RunEntry) -> Result<(), ClearError> {
        self.write(run, RUN_FILE, entry)
    }

    pub fn note_day(&self, run: &str, day: Date, entry: &DayEntry) -> Result<(), ClearError> {
        if self.folder.is_none() {
            self.days.lock().insert((run.into(), day), entry.clone());
        }
        self.write(run, &day.to_string(), entry)
    }

    fn write(&self, run: &str, name: &str, entry: &impl Serialize) -> Result<(), ClearError> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let entry = json!(entry);
        let text = json!({ "format": FORMAT, "sha256": sha256(entry.to_string().as_bytes()), "entry": entry });
        Ok(Files(vec![(format!("{name}.json").into(), text.to_string().into_bytes())]).write(&folder.join(run))?)
    }

    fn read<T: DeserializeOwned>(&self, run: &str, name: &str) -> Result<Option<T>, ClearError> {
        let path = self.folder.as_ref().map(|folder| folder.join(run).join(format!("{name}.json")));
        let Some(path) = path.filter(|path| path.exists()) else { return Ok(None) };
        let fault = |cause: String| ClearError::Faults(Faults::from(Fault::in_file(&path, cause)));
        let damaged = |cause: &dyn std::fmt::Display| {
            fault(format!("is damaged ({cause}); restore it, or move its run out of the journal to start a new one"))
        };
        let bytes = std::fs::read(&path).map_err(|error| fault(format!("cannot be read: {error}")))?;
        let file: Value = serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        if file["format"] != FORMAT {
            return Err(fault(format!("format {} is not known; this version reads format {FORMAT}", file["format"])));
        } else if file["sha256"] != sha256(file["entry"].to_string().as_bytes()) {
            return Err(damaged(&"its contents do not match its hash"));
        }
        T::deserialize(&file["entry"]).map(Some).map_err(|error| damaged(&error))
    }
}
