//! Other tools' files, turned into a case.

#![forbid(unsafe_code)]

mod areas;
mod dynamics;
mod matpower;
mod notes;
mod origins;
mod pglib;
mod pypsa;
mod rts;
mod system;
mod unit_commitment_jl;
mod write;

use std::path::{Path, PathBuf};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tieline_common::output::Files;
use tieline_input::{Fault, Faults, Findings};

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
    /// Keep AC networks apart even where the links between them must then be approximated.
    pub keep_areas: bool,
    /// For MATPOWER: keep every unit on and without ramps, as its optimal power flow does.
    pub as_opf: bool,
    /// For a MATPOWER case without costs: that of every unit, per MWh.
    pub energy_cost: Option<f64>,
    /// The chords that stand for a polynomial cost; by default [`Self::COST_SEGMENTS`].
    pub cost_segments: Option<u16>,
}

impl Options {
    pub const LOST_LOAD_COST: f64 = 10_000.0;
    pub const COST_SEGMENTS: u16 = 8;

    fn segments(&self) -> usize {
        self.cost_segments.unwrap_or(Self::COST_SEGMENTS).max(1).into()
    }
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Imported {
    /// The case, with the notes as `import-notes.txt`.
    pub files: Files,
    /// Whatever was assumed or could not be carried over.
    pub notes: Vec<String>,
    /// Those of the notes that can change the cost. They are the last ones.
    pub differences: Vec<String>,
    /// Those of them that no flag has asked for.
    pub unasked: Vec<String>,
}

impl Imported {
    /// The sentence that ends an import. Any differences follow it.
    pub fn verdict(&self) -> &'static str {
        if self.differences.is_empty() {
            "the case is equivalent to its source: it has the same least cost wherever no load is shed"
        } else {
            "the case differs from its source in these ways, which can change the cost:"
        }
    }
}

pub fn import(format: Format, source: &Path, options: &Options) -> Result<Imported, Faults> {
    Findings::collect(|findings| {
        let mut system = match format {
            Format::PglibUc => pglib::read(source, findings),
            Format::RtsGmlc => rts::read(source, findings),
            Format::Pypsa => pypsa::read(source, options, findings),
            Format::Matpower => matpower::read(source, options, findings),
            Format::UnitCommitmentJl => unit_commitment_jl::read(source, findings),
        }?;
        if findings.has_faults() {
            return None;
        }
        system.name = source
            .file_stem()
            .map_or("imported".into(), |name| name.to_string_lossy().trim_end_matches(".json").into());
        let files = areas::split(&mut system, options).and_then(|areas| write::case(&mut system, &areas, options));
        let files = files.map_err(|cause| findings.add(Fault::in_file(source, cause))).ok()?;
        let [remarks, asked, unasked] = system.notes.lines();
        let differences = [&asked[..], &unasked].concat();
        let mut imported = Imported { files, notes: [&remarks[..], &differences].concat(), differences, unasked };
        let lines = remarks
            .iter()
            .map(String::as_str)
            .chain([imported.verdict()])
            .chain(imported.differences.iter().map(String::as_str));
        let text: String = lines.map(|line| format!("{line}\n")).collect();
        imported.files.0.insert(0, ("import-notes.txt".into(), text.into_bytes()));
        imported.files.0.extend(system.origins.to_csv().map(|map| ("import-map.csv".into(), map)));
        Some(imported)
    })
}
