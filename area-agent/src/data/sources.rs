//! The files that an area was read from: their copies, their digest, and whether their model fits in memory.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tieline_common::digest::sha256;
use tieline_common::market::calendar::Horizon;
use tieline_common::output::{Files, area_folder};
use tieline_input::{Fault, entries, entry_named, memory};

use super::Area;
use super::layout::DOWNLOADS;

/// The least that a model takes for each period: of a unit, and of anything else that has a column in it. No run gets by with less.
const UNIT_BYTES: u64 = 2000;
const OTHER_BYTES: u64 = 200;

impl Area {
    /// Every file in an area's folder, with its size and the time of its last change.
    pub(crate) fn last_changes(folder: &Path) -> Vec<(PathBuf, Option<(u64, SystemTime)>)> {
        let files = [""].into_iter().chain(DOWNLOADS).flat_map(|inner| entries::<String>(&entry_named(folder, inner)));
        let stamp = |path: &Path| path.metadata().ok().and_then(|file| Some((file.len(), file.modified().ok()?)));
        files.filter(|(_, path)| path.is_file()).map(|(_, path)| (path.clone(), stamp(&path))).collect()
    }

    /// Those in its `folder` that it was read from, as they would be in a `case`. No other file is its data.
    pub fn copy(&self, folder: &Path, case: &Path) -> Files {
        let mut files = Files::default();
        for inner in [""].into_iter().chain(DOWNLOADS) {
            for (name, path) in entries::<String>(&entry_named(folder, inner)) {
                let is_source = if inner.is_empty() {
                    self.sources.contains(&name)
                } else {
                    super::layout::is_download(&name, &path)
                };
                let contents = is_source.then(|| std::fs::read(path).ok()).flatten();
                files
                    .0
                    .extend(contents.map(|contents| (area_folder(case, &self.name).join(inner).join(name), contents)));
            }
        }
        files
    }

    /// A text that changes with its data for a delivery day, and not with the profiles of other days. `files` is its copy.
    pub fn describe_inputs(&self, files: &Files, horizon: &Horizon) -> String {
        let is_daily = |name: &PathBuf| {
            name.file_stem().is_some_and(|stem| stem == "profiles" || stem == "market")
                || name.iter().nth(3).is_some_and(|folder| folder == "profiles")
        };
        let tables = files.0.iter().filter(|(name, _)| !is_daily(name));
        let hashes: String =
            tables.map(|(name, contents)| format!("{}={}\n", name.display(), sha256(contents))).collect();
        hashes + &self.profiles.excerpt(&horizon.delivery_day())
    }

    pub fn least_model_bytes(&self, horizon: &Horizon) -> u64 {
        let others = self.loads.len() + self.renewables.len() + self.converters.len() + 4 * self.stores.len();
        horizon.periods() as u64 * (UNIT_BYTES * self.generators.len() as u64 + OTHER_BYTES * others as u64)
    }

    pub fn require_memory(&self, folder: &Path, horizon: &Horizon) -> Result<(), Fault> {
        require_memory(folder, self.least_model_bytes(horizon), horizon)
    }
}

/// Refuses the model of what is in `folder`, if it takes at least `bytes`.
pub fn require_memory(folder: &Path, bytes: u64, horizon: &Horizon) -> Result<(), Fault> {
    if bytes <= memory::limit_bytes() {
        return Ok(());
    }
    let (periods, needed, limit) = (horizon.periods(), bytes >> 20, memory::limit_bytes() >> 20);
    let cause =
        format!("its model of {periods} periods needs more than {needed} MiB, and there are {limit} MiB of memory");
    Err(Fault::in_file(folder, cause))
}
