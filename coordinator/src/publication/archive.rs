//! The public files of every final revision, in `days/DAY/REVISION-SCHEDULE`, sealed with the market file.

use std::path::{Path, PathBuf};

use jiff::civil::Date;
use tieline_common::output::{Access, WriteError, persist_names, remove_folder};
use tieline_common::revision::first_day_kept;
use tieline_common::seal;
use tieline_input::entries;
use tieline_results::{ClearError, DayOutcome, result_files};

use super::decision::Decision;
use super::journal::Journal;
use crate::Coordinator;

const FOLDER: &str = "days";

/// A decision that a coordinator holds.
#[derive(Debug)]
pub struct Archived {
    pub day: Date,
    /// `None` if the first release has cleared it.
    pub revision: Option<u32>,
    pub schedule: String,
    pub run: String,
    /// Whether an agent is known to have published it.
    pub is_final: bool,
    pub decoupled: Vec<String>,
    /// The areas that are not known to have published it.
    pub unconfirmed: Vec<String>,
    pub folder: Option<PathBuf>,
}

fn folder(records: &Path, day: Date, decision: &Decision) -> Option<PathBuf> {
    Some(records.join(FOLDER).join(day.to_string()).join(format!("{}-{}", decision.revision?, decision.id)))
}

/// All that the coordinator with the results `out` holds, in the order of days and revisions.
pub fn archived(out: &Path) -> Result<Vec<Archived>, ClearError> {
    let (journal, mut all) = (Journal::within(Some(out)), Vec::new());
    for (run, noted) in journal.runs()? {
        for (day, _) in noted.days {
            let entry = journal.day(&run, day)?;
            let Some(decision) = &entry.decision else { continue };
            let is_unconfirmed =
                |area: &&String| !entry.confirmed.contains(*area) && (decision.revision.is_some() || !noted.ended);
            all.push(Archived {
                day,
                revision: decision.revision,
                schedule: decision.id.clone(),
                run: run.clone(),
                is_final: entry.final_decision().is_some(),
                decoupled: entry.decoupled.keys().cloned().collect(),
                unconfirmed: decision.areas().iter().filter(is_unconfirmed).cloned().collect(),
                folder: folder(out, day, decision).filter(|folder| folder.exists()),
            });
        }
    }
    all.sort_by_key(|one| (one.day, one.revision));
    Ok(all)
}

impl Coordinator {
    /// Writes a decision's files where they wait until it is final.
    pub(crate) fn stage(&self, run: &str, outcome: &DayOutcome) -> Result<(), ClearError> {
        let Some(folder) = self.journal.staging(run, outcome.day.horizon.day()) else { return Ok(()) };
        let days = std::slice::from_ref(outcome);
        let mut files = result_files(&self.summary(outcome).for_all(days), days);
        files.0.extend(self.market_text.iter().map(|text| ("market.toml".into(), text.clone())));
        if let Some(tls) = &self.deployment.tls {
            let signer = tls.names().into_iter().next().unwrap_or_default();
            seal::Trust { authorities: tls.authorities.clone(), signer }.add_to(&mut files);
        }
        let seal = seal::apply(&mut files);
        files.0.extend(self.deployment.tls.iter().filter_map(|tls| tls.sign(&seal)).flat_map(|one| one.into_files().0));
        remove_folder(&folder)?;
        Ok(files.write_for(Access::Public, &folder)?)
    }

    pub(crate) fn archive(&self, run: &str, day: Date, decision: &Decision) -> Result<(), WriteError> {
        let target = self.deployment.records.as_deref().and_then(|records| folder(records, day, decision));
        let Some((staged, target)) = self.journal.staging(run, day).filter(|staged| staged.exists()).zip(target) else {
            return Ok(());
        };
        remove_folder(&target)?;
        let moved =
            target.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| std::fs::rename(staged, &target));
        moved.and_then(|()| persist_names(&target)).map_err(WriteError::at(&target))
    }

    /// Deletes what is too old once `published` is final, but for runs that still owe an agent a decision.
    pub(crate) fn forget_old_days(&self, published: Date) -> Result<(), ClearError> {
        let (Some(records), kept @ Some(_)) = (&self.deployment.records, self.deployment.days_kept) else {
            return Ok(());
        };
        let held = entries::<Date>(&records.join(FOLDER)).into_iter().map(|(day, _)| day).collect();
        let today = jiff::Timestamp::now().to_zoned(self.market.timezone.clone()).date();
        let Some(first) = first_day_kept(&held, published, kept, today) else { return Ok(()) };
        for (id, _) in
            self.journal.runs()?.iter().filter(|(_, run)| run.ended && run.days.iter().all(|day| day.0 < first))
        {
            self.journal.forget(id)?;
        }
        let mut old = entries::<Date>(&records.join(FOLDER)).into_iter().filter(|(day, _)| *day < first);
        Ok(old.try_for_each(|(_, folder)| remove_folder(&folder))?)
    }
}
