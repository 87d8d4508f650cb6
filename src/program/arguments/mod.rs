//! The command line.

mod deployment;
mod files;
mod time;
mod what_if;

use std::ffi::OsString;
use std::num::NonZero;
use std::path::PathBuf;

use clap::builder::{FalseyValueParser, PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use tieline_common::market::{Headroom, Market, Overrides, Scheme, Security};
use tieline_common::search::Mechanism;
use tieline_results::{Method, Settings};
use tieline_study::Contestant;

pub use self::deployment::{Agent, Certs, Island, Remote};
pub use self::files::{Completions, Example, Export, Import, Report, Schema, Schemed, Split, Status};
use self::time::{Deadline, FirstDay};
pub use self::what_if::{Diff, Explain, WhatIf};

const SCHEMES: &[(&str, &str)] = &[
    ("no-limits", "Each area holds reserve for its incident, and frequency is not limited"),
    ("no-spc", "Frequency is limited, and the HVDC links give no support"),
    ("unilateral", "A link may respond to the frequency at one of its ends"),
    ("bilateral", "A link may respond to the frequencies at both of its ends"),
];
const SECURITY_LEVELS: &[(&str, &str)] = &[
    ("paper", "Only each area's incident_mw is withstood, by governors that act without lag"),
    ("full", "Every single fault is withstood, by governors with their real lags"),
];
const HEADROOMS: &[(&str, &str)] = &[
    ("peak", "Room for the link's response at the nadir limit"),
    ("share", "Room for its share of the reserve only, so the nadir may pass its limit"),
];

/// Day-ahead clearing of HVDC-coupled power systems that share frequency reserve.
#[derive(Parser)]
#[command(
    name = "tieline",
    version,
    after_help = "\
Examples:
  tieline example two-area case
  tieline clear case --out results
  tieline verify case results

Exit status: 0 done; 1 no schedule, or violations found; 2 bad input or usage."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Show no progress, and log only errors
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// End a clearing with a table of its steps: their calls, seconds and gain
    #[arg(long, short, global = true, conflicts_with = "quiet")]
    pub verbose: bool,
    /// How the log is written
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl Arguments {
    /// The commands that run unattended take each flag `--like-this` from `TIELINE_LIKE_THIS` too.
    pub fn definition() -> clap::Command {
        let with_variable = |flag: Arg| {
            let Some(long) = flag.get_long() else { return flag };
            let variable: &str = format!("TIELINE_{}", long.to_uppercase().replace('-', "_")).leak();
            let is_switch = matches!(flag.get_action(), ArgAction::SetTrue);
            let flag = flag.env(variable).hide_env(true);
            if is_switch { flag.value_parser(FalseyValueParser::new()) } else { flag }
        };
        let whole = Self::command().mut_args(with_variable);
        ["agent", "clear", "island"]
            .into_iter()
            .fold(whole, |whole, name| whole.mut_subcommand(name, |one| one.mut_args(with_variable)))
    }

    pub fn read(words: &[OsString]) -> Self {
        let matches = Self::definition().no_binary_name(true).bin_name("tieline").get_matches_from(words);
        Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit())
    }

    /// Without the environment. An error says what is wrong, and leaves out the usage.
    pub fn of_words(words: &[OsString]) -> Result<Self, String> {
        let matches = Self::command().no_binary_name(true).try_get_matches_from(words);
        matches.and_then(|matches| Self::from_arg_matches(&matches)).map_err(|error| {
            let text = error.render().to_string();
            let is_cause = |part: &&str| !part.starts_with("Usage:") && !part.starts_with("For more");
            let parts: Vec<&str> =
                text.trim_start_matches("error: ").split("\n\n").map(str::trim).filter(is_cause).collect();
            parts.join("; ")
        })
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Write a bundled case
    #[command(after_help = "\
Example:
  tieline example three-area case")]
    Example(Example),
    /// Read a case and report every fault in it
    #[command(after_help = "\
Example:
  tieline check case")]
    Check(Check),
    /// Clear one or more days
    #[command(after_help = "\
Examples:
  tieline clear case --out results --scheme unilateral --days 7
  tieline clear market.toml --agent east=east.example:7001 --agent west=west.example:7001 --tls certs/coordinator --out results")]
    Clear(Box<Clear>),
    /// Serve one area to a coordinator
    #[command(after_help = "\
Example:
  tieline agent case/areas/east --market case/market.toml --listen 127.0.0.1:7001 --tls certs/agents/east --out results")]
    Agent(Agent),
    /// Clear one area alone, while its links ramp down
    #[command(after_help = "\
Example:
  tieline island case/areas/east --market case/market.toml --out east --day 2017-07-02")]
    Island(Island),
    /// Show what a party holds for each day
    #[command(after_help = "\
Example:
  tieline status east")]
    Status(Status),
    /// Make a CA and identities for a trial deployment
    #[command(after_help = "\
Example:
  tieline certs certs --market case/market.toml")]
    Certs(Certs),
    /// Check a schedule from its files alone, and simulate every event in every period
    #[command(after_help = "\
Example:
  tieline verify case results --strict")]
    Verify(Verify),
    /// Write the frequency traces of one period and event
    #[command(after_help = "\
Example:
  tieline simulate case results --time 2017-07-01T04:00 --event incident:east --out traces.csv")]
    Simulate(Simulate),
    /// Clear under all four schemes and tabulate the market outcome
    #[command(after_help = "\
Example:
  tieline compare case --out schemes --days 7 --work-limit 1")]
    Compare(Compare),
    /// Say which limits bind, what keeps units on at a loss, and why links support or do not
    #[command(after_help = "\
Example:
  tieline explain results")]
    Explain(Explain),
    /// Say what changed between two results
    #[command(after_help = "\
Example:
  tieline clear case --out wider --set link.belt.capacity_mw=800
  tieline diff results wider")]
    Diff(Diff),
    /// Measure the decomposed method against central solves of the same day
    #[command(after_help = "\
Example:
  tieline bench case --out bench --time-limit 60")]
    Bench(Bench),
    /// Work out who pays whom for a schedule
    #[command(after_help = "\
Example:
  tieline settle case results --support-value")]
    Settle(Settle),
    /// Turn another tool's files into a case
    #[command(after_help = "\
Examples:
  tieline import pglib-uc instance.json --out case
  tieline import rts-gmlc RTS-GMLC --asynchronous --assume-dynamics --accept-differences --out case
  tieline import pypsa network --out case
  tieline import matpower case30.m --load-shape shape.csv --out case")]
    Import(Import),
    /// Give each operator of a synchronous area a folder and an agent of its own
    #[command(after_help = "\
Example:
  tieline split case --operators operators.csv --out split-case")]
    Split(Split),
    /// Write border schedules and prices as ENTSO-E documents
    #[command(after_help = "\
Example:
  tieline export case results --area east --out documents")]
    Export(Export),
    /// Write report.html again
    #[command(after_help = "\
Example:
  tieline report results")]
    Report(Report),
    /// Print the JSON Schema of market.toml, area.toml, summary.json or bench.json
    #[command(after_help = "\
Example:
  tieline schema market > market.schema.json")]
    Schema(Schema),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "\
Example:
  tieline completions bash > ~/.local/share/bash-completion/completions/tieline")]
    Completions(Completions),
}

#[derive(Args)]
pub struct Bench {
    /// The case's folder
    pub case: PathBuf,
    /// The folder for the table, bench.json and the plot
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Replace the market's scheme, for every pair of areas
    #[arg(long, value_parser = spelled::<Scheme>(explained(SCHEMES)))]
    pub scheme: Option<Scheme>,
    /// Run only these [default: all]
    #[arg(long, value_delimiter = ',', value_parser = spelled::<Contestant>(["decomposed", "central", "central-plain", "central-paper"]))]
    pub only: Vec<Contestant>,
    /// End each contestant's run once it has a schedule that costs no more
    #[arg(long, value_name = "COST", allow_negative_numbers = true)]
    pub until_cost: Option<f64>,
    /// How the benchmark starts each contestant's process.
    #[arg(long, hide = true)]
    pub as_contestant: Option<Contestant>,
    /// Print bench.json instead of the table
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub what_if: WhatIf,
    #[command(flatten)]
    pub search: Search,
}

#[derive(Args)]
pub struct Verify {
    /// The case's folder
    pub case: PathBuf,
    /// The results' folder
    pub results: PathBuf,
    /// Take this area alone, which needs no other area's files
    #[arg(long, value_name = "NAME")]
    pub area: Option<String>,
    /// Judge at this level at least, whatever the schedule was cleared under
    #[arg(long, value_parser = spelled::<Security>(explained(SECURITY_LEVELS)))]
    pub security: Option<Security>,
    /// Also fail on frequency limits that are passed after a pole's loss or under no-limits
    #[arg(long)]
    pub strict: bool,
    /// Print the findings as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Simulate {
    /// The case's folder
    pub case: PathBuf,
    /// The results' folder
    pub results: PathBuf,
    /// Simulate at this level at least, whatever the schedule was cleared under
    #[arg(long, value_parser = spelled::<Security>(explained(SECURITY_LEVELS)))]
    pub security: Option<Security>,
    /// A time within the period; a bare HH:MM is on the first day [default: the worst period]
    #[arg(long)]
    pub time: Option<String>,
    /// incident:AREA, pole:LINK, trip:AREA/NAME or outage:AREA/LINE [default: the worst event]
    #[arg(long)]
    pub event: Option<String>,
    /// Write the traces to this CSV file and print their extremes, instead of printing the traces
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Print the extremes as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Compare {
    /// The case's folder
    pub case: PathBuf,
    /// The folder for compare.csv and for each scheme's results
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Print the summaries and figures as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub what_if: WhatIf,
    #[command(flatten)]
    pub search: Search,
}

#[derive(Args)]
pub struct Settle {
    /// The case's folder
    pub case: PathBuf,
    /// The results' folder, which gains the payments
    pub results: PathBuf,
    /// Take this area alone, which needs no other area's files
    #[arg(long, value_name = "NAME")]
    pub area: Option<String>,
    /// Also clear the same days again without each border's support, to find its value
    #[arg(long, conflicts_with = "area")]
    pub support_value: bool,
    /// Print the payments as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Check {
    /// The case's folder
    pub case: PathBuf,
    /// Take this area alone, which needs no other area's files
    #[arg(long, value_name = "NAME")]
    pub area: Option<String>,
    /// Print the faults and warnings as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub what_if: WhatIf,
}

#[derive(Args)]
pub struct Clear {
    /// The case's folder or, with --agent, the market file
    pub case: PathBuf,
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Replace the market's scheme, for every pair of areas
    #[arg(long, value_parser = spelled::<Scheme>(explained(SCHEMES)))]
    pub scheme: Option<Scheme>,
    /// Add to the results in --out, from the state in which they ended; with --agent, start from each agent's own
    #[arg(long = "continue")]
    pub continued: bool,
    /// Start from the state in which these results ended
    #[arg(long, value_name = "RESULTS", conflicts_with = "agents")]
    pub start_from: Option<PathBuf>,
    /// Also write each day's MILPs to this folder, for other solvers
    #[arg(long, value_name = "DIR", conflicts_with = "agents")]
    pub write_mps: Option<PathBuf>,
    /// Print the summary as JSON instead of a table
    #[arg(long)]
    pub json: bool,
    /// Publish by this time of day in the market's time zone, or by this instant
    #[arg(long, value_name = "TIME", value_parser = Deadline::parse)]
    pub deadline: Option<Deadline>,
    /// Try the addresses, the certificates, the market files and the day's data, and publish nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Also write the outcome to this file, for Prometheus
    #[arg(long, value_name = "FILE")]
    pub metrics_file: Option<PathBuf>,
    #[command(flatten)]
    pub what_if: WhatIf,
    #[command(flatten)]
    pub search: Search,
    #[command(flatten)]
    pub remote: Remote,
}

/// The flags of every command that clears.
#[derive(Args)]
pub struct Search {
    /// The first delivery day, in the market's time zone, or `tomorrow` [default: the first whole day of the profiles, or the day at which a continued state stands]
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = FirstDay::parse)]
    day: Option<FirstDay>,
    /// How many days to clear in turn
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    days: u32,
    /// Under --security paper, replace the market's rule for the room that a supporting link keeps free
    #[arg(long, value_parser = spelled::<Headroom>(explained(HEADROOMS)))]
    converter_headroom: Option<Headroom>,
    /// Replace the market's level of security
    #[arg(long, value_parser = spelled::<Security>(explained(SECURITY_LEVELS)))]
    security: Option<Security>,
    /// Replace the market's length of a reserve block
    #[arg(long, value_name = "HOURS", value_parser = clap::value_parser!(u32).range(1..=24))]
    reserve_block_hours: Option<u32>,
    /// Optimise this many hours beyond each day, without delivering them; 0 for none [default: as far as minimum times, ramps and stores need]
    #[arg(long, value_name = "HOURS", value_parser = clap::value_parser!(u32).range(0..=168))]
    look_ahead_hours: Option<u32>,
    /// One agent per area, or all areas in one MILP
    #[arg(long, default_value = "decomposed", value_parser = spelled::<Method>(["decomposed", "central"]))]
    method: Method,
    /// Stop once (cost - lower bound) / cost is this small
    #[arg(long, default_value_t = Settings::default().gap, value_parser = fraction, allow_negative_numbers = true)]
    gap: f64,
    /// Wall clock per day; the best schedule so far is written
    #[arg(long, value_name = "SECONDS", default_value_t = Settings::default().time_limit, value_parser = seconds, allow_negative_numbers = true)]
    time_limit: f64,
    /// Stop after this many passes of improving and proving; unlike a time limit, this repeats exactly
    #[arg(long, value_name = "PASSES")]
    work_limit: Option<u32>,
    /// How many solvers may run at once [default: one per core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZero<usize>>,
    /// Search without these mechanisms, to measure what they bring; docs/method.md describes them
    #[arg(long, value_name = "MECHANISM", value_delimiter = ',', hide_short_help = true, value_parser = spelled::<Mechanism>(Mechanism::NAMES.iter().copied()))]
    switch_off: Vec<Mechanism>,
}

impl Search {
    pub fn settings(&self, market: &Market, scheme: Option<Scheme>) -> Settings {
        let mut settings = Settings::default();
        settings.first_day = self.day.and_then(|day| day.resolve(&market.timezone));
        settings.days = self.days;
        settings.overrides = Overrides {
            scheme,
            security: self.security,
            converter_headroom: self.converter_headroom,
            reserve_block_hours: self.reserve_block_hours,
        };
        settings.look_ahead_hours = self.look_ahead_hours.unwrap_or(0);
        settings.fits_look_ahead = self.look_ahead_hours.is_none();
        settings.method = self.method;
        settings.gap = self.gap;
        settings.time_limit = self.time_limit;
        settings.work_limit = self.work_limit;
        settings.switched_off = self.switch_off.iter().copied().collect();
        settings
    }
}

fn spelled<T>(names: impl IntoIterator<Item = impl Into<PossibleValue>>) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err: std::error::Error + Send + Sync + 'static> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

/// The values of a flag, each with its line of help.
fn explained(values: &'static [(&'static str, &'static str)]) -> impl Iterator<Item = PossibleValue> {
    values.iter().map(|&(name, help)| PossibleValue::new(name).help(help))
}

fn fraction(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|gap| (0.0..=1.0).contains(gap))
        .ok_or("it is a fraction from 0 to 1, such as 0.001 for 0.1%")
}

fn seconds(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&seconds: &f64| seconds > 0.0 && seconds.is_finite())
        .ok_or("it is a positive number of seconds")
}
