//! `plan.json`: what the store must know of a schedule.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tieline_common::border::Undertakings;
use tieline_common::exchange::SessionKey;
use tieline_common::revision::{Revision, Succession, TerminalPrices};

use super::{Store, StoreError};

pub(super) const FILE: &str = "plan.json";

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Record {
    pub schedule: String,
    pub values: Vec<f64>,
    /// The first release wrote none.
    pub lineage: Option<Lineage>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Lineage {
    pub run: String,
    pub attempt: u32,
    /// `None` from a coordinator that knows no revisions.
    pub succession: Option<Succession>,
    /// How many revisions the day had here when this one was prepared, and when that was.
    pub place: (usize, Timestamp),
    pub areas: Vec<String>,
    pub inputs: String,
    /// Whether it starts from stored results.
    pub is_continued: bool,
    /// By link whose other end takes no part, and by period.
    pub one_ended_mw: BTreeMap<String, Vec<f64>>,
    pub prices: TerminalPrices,
    #[serde(rename = "loops", default, skip_serializing_if = "Undertakings::is_empty")]
    pub undertakings: Undertakings,
}

/// A schedule in the store.
#[derive(Debug)]
pub struct Kept {
    pub revision: Revision,
    pub folder: PathBuf,
    pub(super) record: Record,
}

impl Kept {
    pub(super) fn place(&self) -> Option<(usize, Timestamp)> {
        self.record.lineage.as_ref().map(|lineage| lineage.place)
    }

    pub(super) fn succession(&self) -> Option<&Succession> {
        self.record.lineage.as_ref()?.succession.as_ref()
    }

    pub(super) fn prices(&self) -> TerminalPrices {
        self.record.lineage.as_ref().map(|lineage| lineage.prices.clone()).unwrap_or_default()
    }

    pub(crate) fn one_ended_links(&self) -> usize {
        self.record.lineage.as_ref().map_or(0, |lineage| lineage.one_ended_mw.len())
    }

    pub(crate) fn values(&self) -> &[f64] {
        &self.record.values
    }
}

impl Store {
    /// `key` is what the folder's name says.
    pub(super) fn read(&self, folder: PathBuf, key: &SessionKey) -> Result<Kept, StoreError> {
        let damaged =
            |cause: &dyn std::fmt::Display| StoreError::Damaged { path: folder.join(FILE), cause: cause.to_string() };
        let bytes = std::fs::read(folder.join(FILE)).map_err(|error| damaged(&error))?;
        let record: Record = serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        let mut revision = Revision {
            number: 0,
            schedule: record.schedule.clone(),
            run: key.run.clone(),
            attempt: key.attempt,
            areas: record.values.is_empty().then(|| self.area.clone()).into_iter().collect(),
            inputs: None,
            seal: tieline_common::seal::read(&folder),
        };
        if let Some(lineage) = &record.lineage {
            revision.number = lineage.succession.as_ref().map_or(0, |succession| succession.number);
            (revision.run, revision.attempt) = (lineage.run.clone(), lineage.attempt);
            (revision.areas, revision.inputs) = (lineage.areas.clone(), Some(lineage.inputs.clone()));
        }
        Ok(Kept { revision, folder, record })
    }
}
