//! The flags that change one thing, and of the commands that say what came of it.

use std::path::{Path, PathBuf};

use clap::Args;
use tieline_area_agent::data::Start;
use tieline_input::{Change, Faults};
use tieline_verify::Case;

#[derive(Args)]
pub struct WhatIf {
    /// Change the case for this run, as in link.belt.capacity_mw=800 or areas.east.loads.*.peak_mw=*1.1; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<Change>,
}

impl WhatIf {
    pub fn case(&self, path: &Path) -> Result<Case, Faults> {
        Case::read_area(path, None, Start::Tables, &self.set)
    }
}

#[derive(Args)]
pub struct Explain {
    /// The results' folder, or an agent's --out
    pub results: PathBuf,
    /// Print every period's findings as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Diff {
    /// The results to start from
    pub first: PathBuf,
    /// The results that are set against them
    pub second: PathBuf,
    /// The page [default: diff.html in the second folder]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Print every change as JSON
    #[arg(long)]
    pub json: bool,
}
