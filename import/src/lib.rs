//! Other tools' files, turned into a case.

#![forbid(unsafe_code)]

mod areas;
mod dynamics;
mod matlab;
mod matpower;
mod pglib;
mod pypsa;
mod rts;
mod system;
mod unit_commitment_jl;
mod write;

use std::path::{Path, PathBuf};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tieline_common::input::{Fault, Faults, Findings};
use tieline_common::output::Files;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Format {
    PglibUc,
    RtsGmlc,
    Pypsa,
    Matpower,
    UnitCommitmentJl,
}

tieline_common::spelled_as_in_files!(Format);

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Fill in missing inertia, droop and frequency limits from the table by technology.
    pub assume_dynamics: bool,
    pub nominal_hz: Option<f64>,
    /// Make each region an area of its own, and the AC ties between regions HVDC links.
    pub asynchronous: bool,
    /// For MATPOWER: a table of times and factors that scale every load.
    pub load_shape: Option<PathBuf>,
    /// For a source without dates.
    pub first_day: Option<Date>,
    /// By default the source's own, and else [`Self::LOST_LOAD_COST`].
    pub lost_load_cost: Option<f64>,
}

impl Options {
    pub const LOST_LOAD_COST: f64 = 10_000.0;
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Imported {
    /// The case, with the notes as `import-notes.txt`.
    pub files: Files,
    /// Whatever was assumed or could not be carried over.
    pub notes: Vec<String>,
}

pub fn import(format: Format, source: &Path, options: &Options) -> Result<Imported, Faults> {
    Findings::collect(|findings| {
        let mut system = match format {
            Format::PglibUc => pglib::read(source, findings),
            Format::RtsGmlc => rts::read(source, findings),
            Format::Pypsa => pypsa::read(source, findings),
            Format::Matpower => matpower::read(source, options.load_shape.as_deref(), findings),
            Format::UnitCommitmentJl => unit_commitment_jl::read(source, findings),
        }?;
        if findings.has_faults() {
            return None;
        }
        system.name = source
            .file_stem()
            .map_or("imported".into(), |name| name.to_string_lossy().trim_end_matches(".json").into());
        let files =
            areas::split(&mut system, options.asynchronous).and_then(|areas| write::case(&mut system, &areas, options));
        let mut files = files.map_err(|cause| findings.add(Fault::in_file(source, cause))).ok()?;
        let notes = system.notes.lines();
        files.0.insert(
            0,
            ("import-notes.txt".into(), notes.iter().map(|note| format!("{note}\n")).collect::<String>().into_bytes()),
        );
        Some(Imported { files, notes })
    })
}
