//! Where the parts of a run's results are.

use std::path::{Path, PathBuf};

use tieline_area_agent::results::SCHEDULE_FILE;
use tieline_area_agent::store::Store;
use tieline_common::output::area_folder;
use tieline_results::Summary;

use crate::Case;

pub(super) const SUMMARY_FILE: &str = "summary.json";

#[derive(Debug)]
pub(crate) enum Layout {
    /// The public files, with each area's below them.
    Whole(PathBuf),
    /// One revision as an agent keeps it: the area's files beside a summary.
    Revision(PathBuf),
}

impl Layout {
    /// An agent's `--out` without the public files stands for the revision that it shows last.
    pub(super) fn of(case: &Case, folder: &Path) -> Self {
        let Some(area) = case.only.map(|area| &case.market.areas[area]) else { return Self::Whole(folder.into()) };
        if folder.join(SCHEDULE_FILE).exists() {
            return Self::Revision(folder.into());
        }
        let store = Store::new(folder, area);
        let shown = store.shown().pop().and_then(|(day, _)| store.in_force(day).ok()?);
        // `island` leaves a summary there, which the agent's later days outdate.
        let is_outdated = |summary: Summary, schedule: &String| {
            summary.areas.keys().eq([area])
                && summary.days.last().is_some_and(|day| day.schedule.as_ref() != Some(schedule))
        };
        let public = folder.join(SUMMARY_FILE);
        match shown.filter(|kept| kept.folder.join(SUMMARY_FILE).exists()) {
            Some(kept)
                if !public.exists()
                    || Summary::read(&public).is_ok_and(|one| is_outdated(one, &kept.revision.schedule)) =>
            {
                Self::Revision(kept.folder)
            }
            _ => Self::Whole(folder.into()),
        }
    }

    pub fn root(&self) -> &Path {
        match self {
            Self::Whole(folder) | Self::Revision(folder) => folder,
        }
    }

    pub fn area(&self, name: &str) -> PathBuf {
        match self {
            Self::Whole(folder) => area_folder(folder, name),
            Self::Revision(folder) => folder.clone(),
        }
    }
}
