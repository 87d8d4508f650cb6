//! Where an agent keeps its results.
//!
//! ```text
//! areas/NAME/*.csv                        the days of the run that was published last
//! areas/NAME/runs/RUN/DAY/                a published day
//! areas/NAME/runs/RUN/DAY.prepared/       a day that awaits the coordinator's decision
//! ```

use std::io;
use std::path::{Path, PathBuf};

use jiff::civil::Date;
use tieline_common::exchange::SessionKey;
use tieline_common::output::{Files, WriteError};

use super::files::{NAMES, area_folder, join_days};

#[derive(Debug)]
pub(crate) struct Store {
    folder: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error("no schedule has been prepared for this run and day")]
    NotPrepared,
    #[error("another schedule has been published for this run and day")]
    Published,
}

impl Store {
    pub fn new(out: &Path, area: &str) -> Self {
        Self { folder: area_folder(out, area) }
    }

    pub fn day_folder(&self, run: &str, day: Date) -> PathBuf {
        self.folder.join("runs").join(run).join(day.to_string())
    }

    pub fn prepare(&self, key: &SessionKey, files: &Files) -> Result<(), StoreError> {
        let published = self.day_folder(&key.run, key.day);
        if published.exists() {
            return if read(&published)?.0 == files.0 { Ok(()) } else { Err(StoreError::Published) };
        }
        Ok(files.write(&published.with_extension("prepared"))?)
    }

    pub fn publish(&self, key: &SessionKey) -> Result<(), StoreError> {
        let published = self.day_folder(&key.run, key.day);
        if !published.exists() {
            let prepared = published.with_extension("prepared");
            if !NAMES.iter().all(|name| prepared.join(name).exists()) {
                return Err(StoreError::NotPrepared);
            }
            std::fs::rename(prepared, &published).map_err(failed(&published))?;
        }
        let run = |day: &Date| Some(self.day_folder(&key.run, *day)).filter(|folder| folder.exists());
        let first =
            std::iter::successors(Some(key.day), |day| day.yesterday().ok().filter(|day| run(day).is_some())).last();
        let folders = std::iter::successors(first, |day| day.tomorrow().ok()).map_while(|day| run(&day));
        let days = folders.map(|folder| read(&folder)).collect::<Result<Vec<_>, _>>()?;
        Ok(join_days(&days).write(&self.folder)?)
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
    let file = |name: &str| Ok((PathBuf::from(name), std::fs::read(folder.join(name)).map_err(failed(folder))?));
    Ok(Files(NAMES.into_iter().map(file).collect::<Result<_, WriteError>>()?))
}
