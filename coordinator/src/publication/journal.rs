//! What a coordinator must not forget when it is killed.
//!
//! ```text
//! lock             held by the one coordinator that may use this journal
//! RUN/run.json     what was asked, the days that it comes to, and whether the run has ended
//! RUN/DAY.json     the attempt under way with its best agreement, or the day's decision
//! ```
//!
//! A decision is on disk before any agent hears of it, and never changes.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tieline_common::border::Disclosure;
use tieline_common::digest::sha256;
use tieline_common::input::{Fault, Faults};
use tieline_common::market::Overrides;
use tieline_common::output::{Files, WriteError};

use crate::algorithm::Checkpoint;
use crate::{Checked, ClearError, Iteration, Status, Traffic};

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
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RunEntry {
    pub request: Request,
    /// Each day with its periods of look-ahead.
    pub days: Vec<(Date, usize)>,
    /// The run stopped by itself, and every decision has reached every agent.
    pub ended: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct DayEntry {
    pub attempt: u32,
    /// Each area that is decoupled, with the reason.
    pub decoupled: BTreeMap<String, String>,
    pub checkpoint: Option<Checkpoint>,
    pub decision: Option<Decision>,
}

/// A schedule that every agent has prepared. Areas and links are in the order of `order`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Decision {
    pub id: String,
    /// The names of the areas and of the links.
    pub order: [Vec<String>; 2],
    pub disclosures: Vec<Option<Disclosure>>,
    pub status: Status,
    pub schedule: Checked,
    #[serde(default)]
    pub has_exact_prices: bool,
    pub bound: Option<f64>,
    pub wall_seconds: f64,
    pub iterations: Vec<Iteration>,
    pub traffic: Traffic,
}

/// One without a folder keeps nothing.
pub(crate) struct Journal(Option<(PathBuf, File)>);

impl Journal {
    pub fn open(folder: Option<&Path>) -> Result<Self, ClearError> {
        let Some(folder) = folder else { return Ok(Self(None)) };
        let lock = std::fs::create_dir_all(folder).and_then(|()| File::create(folder.join("lock")));
        let lock = lock.map_err(|source| WriteError { path: folder.to_owned(), source })?;
        if let Err(std::fs::TryLockError::WouldBlock) = lock.try_lock() {
            let cause = format!("another coordinator is using {}; give each its own --out", folder.display());
            return Err(ClearError::Usage(cause));
        }
        Ok(Self(Some((folder.to_owned(), lock))))
    }

    /// The runs that were cut short, by id.
    pub fn unended(&self) -> Result<BTreeMap<String, RunEntry>, ClearError> {
        let entries = self.0.iter().flat_map(|(folder, _)| std::fs::read_dir(folder)).flatten().flatten();
        let mut runs = BTreeMap::new();
        for id in entries.filter_map(|entry| entry.file_name().into_string().ok()).filter(|id| !id.starts_with('.')) {
            runs.extend(self.run(&id)?.filter(|run| !run.ended).map(|run| (id, run)));
        }
        Ok(runs)
    }

    pub fn run(&self, run: &str) -> Result<Option<RunEntry>, ClearError> {
        self.read(run, RUN_FILE)
    }

    pub fn day(&self, run: &str, day: Date) -> Result<DayEntry, ClearError> {
        Ok(self.read(run, &day.to_string())?.unwrap_or_default())
    }

    pub fn note_run(&self, run: &str, entry: &RunEntry) -> Result<(), ClearError> {
        self.write(run, RUN_FILE, entry)
    }

    pub fn note_day(&self, run: &str, day: Date, entry: &DayEntry) -> Result<(), ClearError> {
        self.write(run, &day.to_string(), entry)
    }

    fn write(&self, run: &str, name: &str, entry: &impl Serialize) -> Result<(), ClearError> {
        let Some((folder, _)) = &self.0 else { return Ok(()) };
        let entry = json!(entry);
        let text = json!({ "format": FORMAT, "sha256": sha256(entry.to_string().as_bytes()), "entry": entry });
        Ok(Files(vec![(format!("{name}.json").into(), text.to_string().into_bytes())]).write(&folder.join(run))?)
    }

    fn read<T: DeserializeOwned>(&self, run: &str, name: &str) -> Result<Option<T>, ClearError> {
        let path = self.0.as_ref().map(|(folder, _)| folder.join(run).join(format!("{name}.json")));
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
