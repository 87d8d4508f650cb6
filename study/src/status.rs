//! What a party holds for each day.

use std::path::{Path, PathBuf};

use jiff::civil::Date;
use serde::Serialize;
use tieline_area_agent::store::{Kept, Store, StoreError};
use tieline_common::input::{Fault, Faults};
use tieline_common::output::entries;
use tieline_common::revision::Signature;
use tieline_common::seal;
use tieline_coordinator::{ClearError, archived};
use tieline_proto::tls::{COORDINATOR, signer};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standing {
    /// It is in force.
    Final,
    Replaced,
    /// It is in force for want of a final one.
    Fallback,
    /// The party does not know whether it is final.
    Behind,
}

tieline_common::spelled_as_in_files!(Standing);

/// One schedule that a party holds.
#[derive(Debug, Serialize)]
pub struct Holding {
    pub party: String,
    pub day: Date,
    pub revision: Option<u32>,
    pub schedule: String,
    pub state: Standing,
    pub run: String,
    /// At an agent, the areas that take part.
    pub areas: Vec<String>,
    /// At a coordinator, those that do not, and those that have not confirmed it.
    pub decoupled: Vec<String>,
    pub unconfirmed: Vec<String>,
    pub folder: Option<PathBuf>,
    /// The names in the certificate that its signature fits.
    pub signed_by: Option<Vec<String>>,
    /// The files that are not as they were sealed.
    pub altered: Vec<String>,
}

impl Holding {
    /// Fills in who has signed it, and what has been altered.
    pub fn with_seal_checked(mut self) -> Self {
        let Some(folder) = &self.folder else { return self };
        self.altered = seal::altered_files(folder);
        if let Some(signature) = Signature::read(folder) {
            self.signed_by = seal::read(folder).and_then(|seal| signer(&signature, &seal));
            self.altered.extend(self.signed_by.is_none().then(|| "its signature or the list of hashes".into()));
        }
        self
    }
}

fn of_area(out: &Path, area: &str) -> Result<Vec<Holding>, StoreError> {
    let (store, mut all) = (Store::new(out, area), Vec::new());
    let _lock = store.lock_for_reading();
    for day in store.days() {
        let holding = |Kept { revision, folder, .. }: Kept, state: Standing| Holding {
            party: area.into(),
            day,
            revision: Some(revision.number).filter(|&number| number > 0),
            schedule: revision.schedule,
            state,
            run: revision.run,
            areas: if state == Standing::Fallback { vec![area.into()] } else { revision.areas },
            decoupled: Vec::new(),
            unconfirmed: Vec::new(),
            folder: Some(folder),
            signed_by: None,
            altered: Vec::new(),
        };
        let mut revisions = store.revisions(day)?;
        let in_force = match revisions.pop() {
            Some(last) => Some(holding(last, Standing::Final)),
            None => store.fallback(day)?.map(|kept| holding(kept, Standing::Fallback)),
        };
        all.extend(revisions.into_iter().map(|kept| holding(kept, Standing::Replaced)).chain(in_force));
        all.extend(store.undecided(day)?.into_iter().map(|kept| holding(kept, Standing::Behind)));
    }
    Ok(all)
}

fn of_coordinator(out: &Path) -> Result<Vec<Holding>, ClearError> {
    let all = archived(out)?;
    let holding = |(at, one): (usize, &tieline_coordinator::Archived)| Holding {
        party: COORDINATOR.into(),
        day: one.day,
        revision: one.revision,
        schedule: one.schedule.clone(),
        state: match all[at + 1..].iter().any(|later| later.day == one.day && later.is_final) {
            true => Standing::Replaced,
            false if one.is_final => Standing::Final,
            false => Standing::Behind,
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
