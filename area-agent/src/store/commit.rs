//! The agent's side of the two phases in which a schedule becomes final.
//!
//! A revision must follow the one in force, and only one at a time may be on its way. So whoever sends what, and
//! however late, an agent that holds another schedule than its neighbour has one of the two among its undecided ones.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use tieline_common::exchange::SessionKey;
use tieline_common::output::{Files, WriteError, persist_names, remove_folder};
use tieline_common::revision::{Signature, Succession, TerminalPrices};
use tieline_common::seal;

use super::record::{self, Lineage, Record};
use super::{DECISION_FILE, Kept, Store, StoreError};

/// What rounding in a file may leave between two flows that are the same.
const SAME_MW: f64 = 1e-3;

/// A schedule that is to be stored.
#[derive(Default)]
pub(crate) struct Proposal {
    pub schedule: String,
    pub values: Vec<f64>,
    pub succession: Option<Succession>,
    pub areas: Vec<String>,
    pub inputs: String,
    pub is_continued: bool,
    /// By link whose other end takes no part, and by period.
    pub one_ended_mw: BTreeMap<String, Vec<f64>>,
    pub prices: TerminalPrices,
    pub undertakings: tieline_common::border::Undertakings,
    /// For a fallback that changes those, the name of that proposal.
    pub new_ties: Option<String>,
    /// For the coordinator alone.
    pub exposure: Option<tieline_common::dynamics::response::Exposure>,
    pub decision: Vec<u8>,
    pub files: Files,
}

/// Why a schedule is to be published.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Evidence {
    Decided,
    FinalElsewhere,
}

impl Proposal {
    /// The files with the record, and their seal.
    fn sealed(self, key: &SessionKey, revisions: usize) -> (Files, String) {
        let Self {
            schedule,
            values,
            succession,
            areas,
            inputs,
            is_continued,
            one_ended_mw,
            prices,
            undertakings,
            decision,
            mut files,
            ..
        } = self;
        let (run, attempt, place) = (key.run.clone(), key.attempt, (revisions, Timestamp::now()));
        let lineage = Some(Lineage {
            run,
            attempt,
            succession,
            place,
            areas,
            inputs,
            is_continued,
            one_ended_mw,
            prices,
            undertakings,
        });
        files.add(record::FILE, serde_json::json!(Record { schedule, values, lineage }).to_string().into_bytes());
        if !decision.is_empty() {
            files.add(DECISION_FILE, decision);
        }
        let seal = seal::apply(&mut files);
        (files, seal)
    }
}

/// Whether a schedule may take the place of the one that is `held`.
fn require_follows(
    held: Option<&Kept>,
    succession: Option<&Succession>,
    one_ended_mw: &BTreeMap<String, Vec<f64>>,
) -> Result<(), StoreError> {
    let follows = |succession: &Succession| match (held, &succession.replaces) {
        (Some(held), Some(replaced)) => held.revision.is(replaced) && succession.number > held.revision.number,
        (held, replaced) => held.is_none() && replaced.is_none(),
    };
    if !succession.is_none_or(follows) {
        return Err(StoreError::OutOfTurn);
    }
    let Some(held) = held else { return Ok(()) };
    let stays = |link: &String, flows_mw: &[f64]| match &held.record.lineage {
        Some(lineage) => lineage
            .one_ended_mw
            .get(link)
            .is_some_and(|before| before.iter().zip(flows_mw).all(|(before, after)| (before - after).abs() <= SAME_MW)),
        None => held.record.values.is_empty(),
    };
    let changed = one_ended_mw.iter().find(|(link, flows_mw)| !stays(link, flows_mw));
    changed.map_or(Ok(()), |(link, _)| Err(StoreError::OneEnded(link.clone())))
}

impl Store {
    /// The run's own copy of `schedule`, if it has published that. It may have published no other.
    fn published_as(&self, key: &SessionKey, schedule: &str) -> Result<Option<Kept>, StoreError> {
        match self.published(key)? {
            Some(kept) if kept.revision.schedule != schedule => Err(StoreError::Published(kept.revision.schedule)),
            kept => Ok(kept),
        }
    }

    /// A store of the first release may hold several undecided schedules, none of which follows another.
    fn require_no_rival(&self, key: &SessionKey, succession: Option<&Succession>) -> Result<(), StoreError> {
        let is_rival = |other: &Kept| {
            let theirs = other.revision.key(key.day);
            theirs != *key && !self.withholds(&theirs) && succession.or(other.succession()).is_some()
        };
        let rival = self.undecided(key.day)?.into_iter().find(is_rival);
        rival.map_or(Ok(()), |rival| Err(StoreError::Occupied(rival.revision.run)))
    }

    /// Returns the seal.
    pub(crate) fn prepare(&self, key: &SessionKey, proposal: Proposal) -> Result<Option<String>, StoreError> {
        let folder = self.prepared_folder(key, &proposal.schedule);
        if let Some(published) = self.published_as(key, &proposal.schedule)? {
            return Ok(published.revision.seal);
        } else if self.withholds(key) {
            return Err(StoreError::TakenOver);
        } else if folder.exists() {
            return Ok(seal::read(&folder));
        }
        let revisions = self.revisions(key.day)?;
        self.require_no_rival(key, proposal.succession.as_ref())?;
        self.require_present_ties(key.day, &proposal)?;
        require_follows(revisions.last(), proposal.succession.as_ref(), &proposal.one_ended_mw)?;
        let (mut files, seal) = proposal.sealed(key, revisions.len());
        files.add(super::showing::UNSHOWN_FILE, Vec::new());
        files.write(&folder)?;
        Ok(Some(seal))
    }

    /// A day that is final needs none.
    pub(crate) fn keep_fallback(&self, key: &SessionKey, proposal: Proposal) -> Result<(), StoreError> {
        if let Some(id) = &proposal.new_ties {
            self.propose_ties(key.day, id, &key.run, &proposal.undertakings)?;
        }
        if self.in_force(key.day)?.is_none() {
            remove_folder(&self.fallback_folder(key.day).join("case"))?;
            proposal.sealed(key, 0).0.write(&self.fallback_folder(key.day))?;
        }
        Ok(())
    }

    /// Returns whether this call was the one to finish it.
    pub(crate) fn publish(
        &self,
        key: &SessionKey,
        schedule: &str,
        evidence: Evidence,
        signature: Option<Signature>,
    ) -> Result<bool, StoreError> {
        if self.published_as(key, schedule)?.is_none() {
            self.make_final(key, schedule, evidence, signature)?;
        }
        let published = self.read(self.day_folder(&key.run, key.day), key)?;
        self.discard_superseded(key.day)?;
        remove_folder(&self.fallback_folder(key.day))?;
        self.forget_ties(key.day, &published)?;
        self.show(key.day, &published)
    }

    fn make_final(
        &self,
        key: &SessionKey,
        schedule: &str,
        evidence: Evidence,
        signature: Option<Signature>,
    ) -> Result<(), StoreError> {
        let (folder, published) = (self.prepared_folder(key, schedule), self.day_folder(&key.run, key.day));
        if !folder.exists() {
            return Err(StoreError::NotPrepared);
        } else if self.withholds(key) && evidence == Evidence::Decided {
            return Err(StoreError::TakenOver);
        }
        if let Some(file) = seal::altered_files(&folder).first() {
            return Err(StoreError::Damaged { path: folder.join(file), cause: "it is not as it was sealed".into() });
        }
        let (prepared, none) = (self.read(folder, key)?, BTreeMap::new());
        let one_ended_mw = prepared.record.lineage.as_ref().map_or(&none, |lineage| &lineage.one_ended_mw);
        // A rival can only have been prepared once this one was withheld.
        if self.withholds(key) {
            self.require_no_rival(key, prepared.succession())?;
        }
        require_follows(self.in_force(key.day)?.as_ref(), prepared.succession(), one_ended_mw)?;
        // The next day's fallback starts from an end that no longer holds.
        let next = self
            .next_day(key.day)
            .filter(|&next| self.fallback(next).ok().flatten().is_some_and(|kept| kept.follows(&prepared)));
        if let Some(next) = next {
            self.keep_agreed_ties(next)?;
            remove_folder(&self.fallback_folder(next))?;
        }
        signature.map_or(Ok(()), |signature| signature.into_files().write(&prepared.folder))?;
        let created = published.parent().map_or(Ok(()), std::fs::create_dir_all);
        let renamed = created.and_then(|()| std::fs::rename(&prepared.folder, &published));
        Ok(renamed.and_then(|()| persist_names(&published)).map_err(WriteError::at(&published))?)
    }

    /// An undecided schedule stops mattering once all its areas have agreed on a later one.
    fn discard_superseded(&self, day: Date) -> Result<(), StoreError> {
        let Some(held) = self.in_force(day)? else { return Ok(()) };
        let is_whole = held.record.lineage.as_ref().is_some_and(|lineage| lineage.one_ended_mw.is_empty());
        for other in self.undecided(day)?.into_iter().filter(|other| other.place() <= held.place()) {
            let is_covered = match &other.revision.areas[..] {
                [] => is_whole || other.revision.run == held.revision.run,
                areas => areas.iter().all(|area| held.revision.areas.contains(area)),
            };
            if is_covered {
                remove_folder(&other.folder)?;
            }
        }
        Ok(())
    }
}
