//! The flags of the commands that only write a file or print one.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};
use jiff::civil::Date;
use tieline_import::Format;

use super::spelled;

#[derive(Args)]
pub struct Example {
    #[arg(value_parser = PossibleValuesParser::new(crate::EXAMPLES))]
    pub name: String,
    /// The folder to write it to
    pub dir: PathBuf,
}

#[derive(Args)]
pub struct Split {
    /// The case's folder
    pub case: PathBuf,
    /// A table with the columns area, bus and operator
    #[arg(long, value_name = "FILE")]
    pub operators: PathBuf,
    /// The folder for the new case
    #[arg(long, value_name = "CASE")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct Import {
    #[arg(value_parser = spelled::<Format>(["pglib-uc", "rts-gmlc", "pypsa", "matpower", "unit-commitment-jl"]))]
    pub format: Format,
    /// The file; for rts-gmlc the folder, and for pypsa a folder or a .nc file
    pub source: PathBuf,
    /// The folder for the case
    #[arg(long, value_name = "CASE")]
    pub out: PathBuf,
    /// Fill in missing inertia, droop and frequency limits with typical figures
    #[arg(long)]
    pub assume_dynamics: bool,
    /// The nominal frequency for those [default: 50 for pypsa, else 60]
    #[arg(long, value_name = "HZ", value_parser = positive, requires = "assume_dynamics")]
    pub nominal_hz: Option<f64>,
    /// Make each region an area, and the AC ties between regions HVDC links
    #[arg(long)]
    pub asynchronous: bool,
    /// For matpower: a table of time and factor that scales every load
    #[arg(long, value_name = "FILE")]
    pub load_shape: Option<PathBuf>,
    /// The day on which a source without dates starts [default: 2020-01-01]
    #[arg(long, value_name = "YYYY-MM-DD")]
    pub first_day: Option<Date>,
    /// The cost of shedding load, per MWh [default: the source's own, or else 10000]
    #[arg(long, value_name = "COST", value_parser = positive)]
    pub lost_load_cost: Option<f64>,
    /// Keep AC networks as areas of their own, even where the links between them must then be approximated
    #[arg(long)]
    pub keep_areas: bool,
    /// For matpower: keep every unit on and without ramps, as its optimal power flow does
    #[arg(long)]
    pub as_opf: bool,
    /// For a matpower case without costs: that of every unit, per MWh
    #[arg(long, value_name = "COST", value_parser = positive)]
    pub energy_cost: Option<f64>,
    /// The chords that stand for a polynomial cost [default: 8]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    pub cost_segments: Option<u16>,
    /// Write the case although it differs from its source in ways that can change the cost
    #[arg(long)]
    pub accept_differences: bool,
    /// Print the areas and the notes as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Export {
    /// The case's folder, whose market file gives the EIC codes
    pub case: PathBuf,
    /// The results' folder
    pub results: PathBuf,
    /// Take this area alone, which needs no other area's files
    #[arg(long, value_name = "NAME")]
    pub area: Option<String>,
    /// The folder for the documents
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct Status {
    /// The --out of an agent or of a coordinator
    pub dir: PathBuf,
    /// Require every coupled schedule to be signed under these authorities, whatever its own folder says
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
    /// The name in the certificate that must have signed it
    #[arg(long, value_name = "NAME", default_value = tieline_proto::tls::COORDINATOR, requires = "tls_ca")]
    pub coordinator: String,
    /// Print it as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Report {
    /// The folder that clear, compare, bench or an agent wrote to
    pub results: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Schemed {
    Market,
    Area,
    Summary,
    Bench,
}

#[derive(Args)]
pub struct Schema {
    pub file: Schemed,
}

#[derive(Args)]
pub struct Completions {
    pub shell: clap_complete::Shell,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number| (1e-9..=1e9).contains(number)).ok_or("it is a positive number")
}
