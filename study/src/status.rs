//! What a party holds for each day.

use std::path::{Path, PathBuf};

use jiff::civil::Date;
use serde::Serialize;
use tieline_area_agent::store::{Kept, Store, StoreError};
use tieline_common::revision::Signature;
use tieline_common::seal::{self, Trust};
use tieline_coordinator::archived;
use tieline_input::{Fault, Faults, entries};
use tieline_proto::tls::{COORDINATOR, is_issued_by, signer};
use tieline_results::ClearError;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RevisionState {
    /// It is in force.
    Final,
    Replaced,
    /// It is in force for want of a final one.
    Fallback,
    /// The party does not know whether it is final.
    Behind,
}

tieline_common::spelled_as_in_files!(RevisionState);

/// One schedule that a party holds.
#[derive(Debug, Serialize)]
pub struct Holding {
    pub party: String,
    pub day: Date,
    pub revision: Option<u32>,
    pub schedule: String,
    pub state: RevisionState,
    pub run: String,
    /// At an agent, the areas that take part.
    pub areas: Vec<String>,
    /// At a coordinator, those that do not, and those that have not confirmed it.
    pub decoupled: Vec<String>,
    pub unconfirmed: Vec<String>,
    pub folder: Option<PathBuf>,
    /// The names in the certificate that its signature fits.
    pub signed_by: Option<Vec<String>>,
    /// The first release sealed nothing.
    #[serde(skip)]
    is_sealed: bool,
    /// The files that are not as they were sealed.
    pub altered: Vec<String>,
}

impl Holding {
    /// Fills in who has signed it, and what has been altered. With `trust`, that is who must have signed every coupled schedule;
    /// otherwise the folder says so itself.
    pub fn with_seal_checked(mut self, trust: Option<&Trust>) -> Self {
        let Some(folder) = &self.folder else { return self };
        self.altered = seal::altered_files(folder);
        let (seal, signature, own_trust) = (seal::read(folder), Signature::read(folder), Trust::read(folder));
        if seal.is_none() && self.is_sealed {
            self.altered.push("its list of hashes is missing".into());
        }
        self.signed_by = signature.as_ref().zip(seal).and_then(|(signature, seal)| signer(signature, &seal));
        let is_decided = matches!(self.state, RevisionState::Final | RevisionState::Replaced);
        let is_unsigned_island = self.areas.len() == 1 && own_trust.is_none() && signature.is_none();
        let trust = trust.or(own_trust.as_ref()).filter(|_| is_decided && !is_unsigned_island);
        let flaw = match (&signature, &self.signed_by, trust) {
            (None, _, Some(_)) => Some("its signature is missing".into()),
            (Some(_), None, _) => Some("its signature or the list of hashes".into()),
            (Some(signature), _, Some(trust)) if !is_issued_by(signature, &trust.authorities) => {
                Some("it is signed under another authority".into())
            }
            (_, Some(names), Some(trust)) if !names.iter().any(|name| name.eq_ignore_ascii_case(&trust.signer)) => {
                Some(format!("it is not signed by {}", trust.signer))
            }
            _ => None,
        };
        self.altered.extend(flaw);
        self
    }
}

fn of_area(out: &Path, area: &str) -> Result<Vec<Holding>, StoreError> {
    let (store, mut all) = (Store::new(out, area), Vec::new());
    let _lock = store.lock_for_reading();
    let mut runs = store.runs_by_day();
    for day in store.days() {
        let holding = |Kept { revision, folder, .. }: Kept, state: RevisionState| Holding {
            party: area.into(),
            is_sealed: revision.inputs.is_some(),
            day,
            revision: Some(revision.number).filter(|&number| number > 0),
            schedule: revision.schedule,
            state,
            run: revision.run,
            areas: if state == RevisionState::Fallback { vec![area.into()] } else { revision.areas },
            decoupled: Vec::new(),
            unconfirmed: Vec::new(),
            folder: Some(folder),
            signed_by: None,
            altered: Vec::new(),
        };
        let mut revisions = store.revisions_among(runs.remove(&day).unwrap_or_default(), day)?;
        let in_force = match revisions.pop() {
            Some(last) => Some(holding(last, RevisionState::Final)),
            None => store.fallback(day)?.map(|kept| holding(kept, RevisionState::Fallback)),
        };
        all.extend(revisions.into_iter().map(|kept| holding(kept, RevisionState::Replaced)).chain(in_force));
        all.extend(store.undecided(day)?.into_iter().map(|kept| holding(kept, RevisionState::Behind)));
        all.extend(store.proposed_ties(day)?.map(|ties| Holding {
            party: area.into(),
            is_sealed: false,
            day,
            revision: None,
            schedule: ties.id,
            state: RevisionState::Behind,
            run: ties.run,
            areas: vec![area.into()],
            decoupled: Vec::new(),
            unconfirmed: Vec::new(),
            folder: Some(store.ties_folder(day)),
            signed_by: None,
            altered: Vec::new(),
        }));
    }
    Ok(all)
}

fn of_coordinator(out: &Path) -> Result<Vec<Holding>, ClearError> {
    let all = archived(out)?;
    let holding = |(at, one): (usize, &tieline_coordinator::Archived)| Holding {
        party: COORDINATOR.into(),
        is_sealed: true,
        day: one.day,
        revision: one.revision,
        schedule: one.schedule.clone(),
        state: match all[at + 1..].iter().take_while(|later| later.day == one.day).any(|later| later.is_final) {
            true => RevisionState::Replaced,
            false if one.is_final => RevisionState::Final,
            false => RevisionState::Behind,
        },
        run: one.run.clone(),
        areas: Vec::new(),
        decoupled: one.decoupled.clone(),
        unconfirmed: one.unconfirmed.clone(),
        folder: one.folder.clone(),
        signed_by: None,
        altered: Vec::new(),
    };
    Ok(all.iter().enumerate().map(holding).collect())
}

/// Of the coordinator and the agents that have `out` for their results.
pub fn holdings(out: &Path) -> Result<Vec<Holding>, ClearError> {
    let fault = |cause: String| Faults::from(Fault::in_file(out, cause));
    std::fs::read_dir(out).map_err(|error| fault(format!("cannot be read: {error}")))?;
    let mut all = of_coordinator(out)?;
    for (area, _) in entries::<String>(&out.join("areas")) {
        all.extend(of_area(out, &area).map_err(|error| fault(error.to_string()))?);
    }
    Ok(all)
}
