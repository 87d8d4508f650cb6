//! The flags of separate agents and their coordinator.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use tieline_coordinator::{Decouple, Deployment};
use tieline_proto::tls::{COORDINATOR, Credentials, PemFiles, Revoked};
use tieline_results::{ClearError, Settings};

use super::{Search, explained, seconds, spelled};

const DECOUPLINGS: &[(&str, &str)] = &[
    ("never", "The day fails if any agent does"),
    ("absent", "An area is decoupled if its agent stays away for longer than --patience"),
    ("faulty", "It is also decoupled if its agent refuses the run, is too slow or has no schedule"),
];

#[derive(Args)]
#[command(next_help_heading = "Identity")]
pub struct Tls {
    /// A folder with ca.crt, tls.crt, tls.key and optionally ca.crl, for mutual TLS
    #[arg(long, value_name = "DIR")]
    tls: Option<PathBuf>,
    /// The authorities to trust, in place of ca.crt
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// This party's certificate chain, in place of tls.crt
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in place of tls.key
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The lists of certificates that the authorities have revoked, in place of ca.crl
    #[arg(long, value_name = "FILE")]
    tls_crl: Option<PathBuf>,
    /// Allow plain text, in which whoever can reach the port is obeyed; for a tunnel, or a machine with one user
    #[arg(long)]
    pub allow_plain_text: bool,
}

impl Tls {
    pub fn files(&self) -> Result<Option<PemFiles>, ClearError> {
        let folder = self.tls.as_deref().map(PemFiles::in_folder);
        let file = |own: &Option<PathBuf>, usual: fn(PemFiles) -> PathBuf| own.clone().or(folder.clone().map(usual));
        let revoked =
            self.tls_crl.clone().map(Revoked::In).or(folder.clone().map(|all| all.revoked)).unwrap_or(Revoked::None);
        match [
            file(&self.tls_ca, |all| all.ca),
            file(&self.tls_cert, |all| all.cert),
            file(&self.tls_key, |all| all.key),
        ] {
            [Some(ca), Some(cert), Some(key)] => Ok(Some(PemFiles { ca, cert, key, revoked })),
            [None, None, None] => Ok(None),
            _ => Err(ClearError::Usage("TLS needs --tls, or all of --tls-ca, --tls-cert and --tls-key".into())),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Separate agents")]
pub struct Remote {
    /// A running agent; give one for each area
    #[arg(long = "agent", value_name = "NAME=URL", value_parser = named, value_delimiter = ',')]
    pub agents: Vec<(String, String)>,
    /// The DNS name in an agent's certificate [default: the area's name]
    #[arg(long, value_name = "NAME=DNS", value_parser = named, value_delimiter = ',', requires = "agents")]
    agent_name: Vec<(String, String)>,
    /// How long an agent may stay away [default: half the time limit, from 5 to 60]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, requires = "agents")]
    patience: Option<f64>,
    /// Which areas the clearing may go on without [default: absent with a --deadline, and else never]
    #[arg(long, value_name = "WHOM", value_parser = spelled::<Decouple>(explained(DECOUPLINGS)))]
    decouple: Option<Decouple>,
    /// Decouple this area from the start
    #[arg(long, value_name = "NAME", requires = "agents")]
    without: Vec<String>,
    /// The run's id. A run that is in the journal is resumed, or published again
    #[arg(long, value_name = "ID", requires = "agents")]
    run: Option<String>,
    /// Give a day that is final a new revision
    #[arg(long, requires = "agents")]
    replace: bool,
    /// Keep only this many days, up to the one that is published [default: all]
    #[arg(long, value_name = "N", value_parser = days_kept, requires = "agents")]
    keep_days: Option<NonZero<u16>>,
    #[command(flatten)]
    tls: Tls,
}

impl Remote {
    pub fn deployment(self, settings: &Settings, market_file: PathBuf, out: &Path) -> Result<Deployment, ClearError> {
        let mut deployment = Deployment::new(self.agents);
        let tls = self.tls.files()?.as_ref().map(Credentials::read).transpose();
        deployment.tls = tls.map_err(|fault| ClearError::Faults(fault.into()))?;
        deployment.plain_text = self.tls.allow_plain_text;
        deployment.patience = duration(self.patience.unwrap_or((settings.time_limit / 2.0).clamp(5.0, 60.0)));
        let usual = if settings.deadline.is_some() { Decouple::Absent } else { Decouple::Never };
        (deployment.identities, deployment.decouple) = (self.agent_name, self.decouple.unwrap_or(usual));
        (deployment.without, deployment.run, deployment.records) = (self.without, self.run, Some(out.into()));
        (deployment.replaces, deployment.days_kept, deployment.market_file) =
            (self.replace, self.keep_days, Some(market_file));
        Ok(deployment)
    }
}

#[derive(Args)]
pub struct Site {
    /// The area's folder
    pub area_dir: PathBuf,
    /// The market file
    #[arg(long, value_name = "FILE")]
    pub market: PathBuf,
    /// The area's results go to areas/NAME in this folder
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct Agent {
    #[command(flatten)]
    pub site: Site,
    /// The address to serve on; port 0 takes a free one
    #[arg(long, value_name = "ADDR")]
    pub listen: String,
    /// Serve /metrics and /healthz on this address, in plain HTTP
    #[arg(long, value_name = "ADDR")]
    pub metrics_listen: Option<String>,
    /// How many solvers may run at once [default: one per core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZero<usize>>,
    /// Make no bids, which show supply curves; the run is then slower and its prices approximate
    #[arg(long)]
    pub no_bids: bool,
    /// How many days may be open at once
    #[arg(long, value_name = "N", default_value = "4")]
    pub max_sessions: NonZero<usize>,
    /// Keep only this many days, up to the one that is published [default: all]
    #[arg(long, value_name = "N", value_parser = days_kept)]
    pub keep_days: Option<NonZero<u16>>,
    /// Free a day after this long without a call
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = |text: &str| seconds(text).map(duration))]
    pub abandon_after: Duration,
    /// The name in the certificate of the one coordinator to serve
    #[arg(long, value_name = "NAME", default_value = COORDINATOR, help_heading = "Identity")]
    pub coordinator: String,
    #[command(flatten)]
    pub tls: Tls,
}

#[derive(Args)]
pub struct Island {
    #[command(flatten)]
    pub site: Site,
    /// Start from the state in which the area's results in --out ended
    #[arg(long = "continue")]
    pub continued: bool,
    /// Go ahead although the agent has prepared a schedule whose fate it does not know
    #[arg(long)]
    pub force: bool,
    /// Give a day that the area has cleared by itself a new revision
    #[arg(long)]
    pub replace: bool,
    /// Do nothing if the day has a final schedule
    #[arg(long, requires = "day", conflicts_with = "replace")]
    pub unless_final: bool,
    /// Print the summary as JSON instead of a table
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub search: Search,
}

#[derive(Args)]
pub struct Certs {
    /// The folder for the CA, with coordinator and agents/NAME below it; what is there is kept
    pub dir: PathBuf,
    /// Make an identity for each area of this market or case [default: the examples' areas]
    #[arg(long, value_name = "FILE")]
    pub market: Option<PathBuf>,
    /// Make an identity for this area
    #[arg(long = "area", value_name = "NAME")]
    pub areas: Vec<String>,
    /// How many days the identities are valid
    #[arg(long, value_name = "N", default_value_t = 365, value_parser = clap::value_parser!(u16).range(1..=3650))]
    pub days: u16,
}

fn days_kept(text: &str) -> Result<NonZero<u16>, &'static str> {
    let days = text.parse().ok().filter(|days: &NonZero<u16>| days.get() > 1);
    days.ok_or("it is a number of days from 2 to 65535, since today must stay when tomorrow is published")
}

/// A year is as good as for ever.
fn duration(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds.min(3e7))
}

fn named(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or("write the area's name, then = and the value, such as east=https://east.example:7001")
}
