//! What a member's ties keep to on a day, and what the others bring, if they are lost.
//!
//! Members change that together, in two steps. Each first stores the new values as *proposed*, and the coordinator then says
//! whether all have. One that hears nothing keeps to the new values, and is behind.

use std::path::{Path, PathBuf};

use jiff::civil::Date;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tieline_common::border::{Undertakings, flow_label};
use tieline_common::output::{Files, WriteError, remove_folder};

use super::{Proposal, Store, StoreError};

pub(super) const FOLDER: &str = "loops";
const AGREED_FILE: &str = "agreed.json";
const PROPOSED_FILE: &str = "proposed.json";

#[derive(Debug, Serialize, Deserialize)]
pub struct ProposedTies {
    /// The coordinator's name for the proposal.
    pub id: String,
    pub run: String,
    values: Undertakings,
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, StoreError> {
    let damaged = |cause: String| StoreError::Damaged { path: path.into(), cause };
    match std::fs::read(path) {
        Ok(bytes) => serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string())),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(damaged(error.to_string())),
    }
}

impl Store {
    pub fn ties_folder(&self, day: Date) -> PathBuf {
        self.folder.join(FOLDER).join(day.to_string())
    }

    fn write_ties(&self, day: Date, file: &str, value: &impl Serialize) -> Result<(), WriteError> {
        Files(vec![(file.into(), serde_json::json!(value).to_string().into_bytes())]).write(&self.ties_folder(day))
    }

    /// Those of which it has not heard whether the other members hold them.
    pub fn proposed_ties(&self, day: Date) -> Result<Option<ProposedTies>, StoreError> {
        read(&self.ties_folder(day).join(PROPOSED_FILE))
    }

    pub(crate) fn undertakings(&self, day: Date) -> Result<Undertakings, StoreError> {
        let of = |kept: super::Kept| kept.record.lineage.map(|lineage| lineage.undertakings).unwrap_or_default();
        if let Some(kept) = self.in_force(day)? {
            return Ok(of(kept));
        }
        let proposed = self.proposed_ties(day)?.map(|ties| ties.values);
        let agreed = read(&self.ties_folder(day).join(AGREED_FILE))?;
        // Version 0.1 kept them in the fallback alone.
        Ok(proposed.or(agreed).or(self.fallback(day)?.map(of)).unwrap_or_default())
    }

    /// Sees to it that the values which are agreed outlast the day's fallback.
    pub(super) fn keep_agreed_ties(&self, day: Date) -> Result<(), StoreError> {
        let values = self.undertakings(day)?;
        if !values.is_empty() && self.proposed_ties(day)?.is_none() {
            self.write_ties(day, AGREED_FILE, &values)?;
        }
        Ok(())
    }

    /// It takes one proposal at a time, and none once a schedule counts on the present values.
    pub(super) fn propose_ties(&self, day: Date, id: &str, run: &str, values: &Undertakings) -> Result<(), StoreError> {
        let other = self.proposed_ties(day)?.filter(|other| other.id != id).map(|other| other.run);
        if let Some(run) = other.or(self.undecided(day)?.pop().map(|kept| kept.revision.run)) {
            return Err(StoreError::Occupied(run));
        } else if self.in_force(day)?.is_some() {
            return Err(StoreError::OutOfTurn);
        }
        self.keep_agreed_ties(day)?;
        Ok(self.write_ties(
            day,
            PROPOSED_FILE,
            &ProposedTies { id: id.into(), run: run.into(), values: values.clone() },
        )?)
    }

    /// Makes the proposed values the agreed ones, or else drops them with the fallback that rests on them.
    pub(crate) fn decide_ties(&self, day: Date, id: &str, is_agreed: bool) -> Result<(), StoreError> {
        let Some(proposed) = self.proposed_ties(day)?.filter(|proposed| proposed.id == id) else { return Ok(()) };
        if is_agreed {
            self.write_ties(day, AGREED_FILE, &proposed.values)?;
        } else if self.in_force(day)?.is_some() || !self.undecided(day)?.is_empty() {
            // It has gone on with them by itself, and so stays behind.
            return Ok(());
        } else {
            remove_folder(&self.fallback_folder(day))?;
        }
        let path = self.ties_folder(day).join(PROPOSED_FILE);
        Ok(std::fs::remove_file(&path).map_err(WriteError::at(&path))?)
    }

    /// A session reads the values when it opens, and another run may have changed them since.
    pub(super) fn require_present_ties(&self, day: Date, proposal: &Proposal) -> Result<(), StoreError> {
        let held = self.undertakings(day)?;
        let mut labels = proposal.one_ended_mw.keys().map(|tie| flow_label(tie));
        let is_stale = labels.any(|label| held.ties.get(&label) != proposal.undertakings.ties.get(&label));
        if is_stale { Err(StoreError::OutOfTurn) } else { Ok(()) }
    }

    /// Once a final schedule has both ends of every tie, nothing is left in doubt.
    pub(super) fn forget_ties(&self, day: Date, published: &super::Kept) -> Result<(), StoreError> {
        let proposed = self.proposed_ties(day)?.map(|ties| ties.values).unwrap_or_default();
        let mut one_ended = published.record.lineage.iter().flat_map(|lineage| lineage.one_ended_mw.keys());
        if !one_ended.any(|tie| proposed.ties.contains_key(&flow_label(tie))) {
            remove_folder(&self.ties_folder(day))?;
        }
        Ok(())
    }
}
