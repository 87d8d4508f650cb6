//! Agents as processes of their own, and a coordinator that has only the market file.

mod alone;
mod chaos;
mod days;
mod deadlines;
mod faults;
mod fortnights;
mod front_door;
mod identity;
mod members;
mod messages;
mod operation;
mod privacy;
mod proxy;
mod service;
mod set_up;
mod upgrade;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use crate::markets::{self, Area, Limits, Link, Unit};
use crate::support::{Sandbox, program};

/// An agent in a folder that holds only its own data.
pub struct Tso {
    pub site: Sandbox,
    pub area: String,
    pub url: String,
    /// The host and port of its metrics.
    metrics: String,
    more: String,
    process: Option<Child>,
}

impl Tso {
    pub fn start(case: &Sandbox, area: &str) -> Self {
        Self::with(case, area, "")
    }

    fn with(case: &Sandbox, area: &str, more: &str) -> Self {
        let site = Sandbox::new();
        site.copy(&case.path(&format!("case/areas/{area}")), "data");
        site.write("market.toml", case.read("case/market.toml"));
        let mut tso = Self {
            site,
            area: area.into(),
            url: String::new(),
            metrics: String::new(),
            more: more.into(),
            process: None,
        };
        tso.revive();
        tso
    }

    /// Starts the agent again, on a new port.
    fn revive(&mut self) {
        self.kill();
        let flags = "--listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0 --out out";
        let arguments = format!("agent data --market market.toml {flags} {}", self.more);
        let mut command = program(&self.site.path(""), &arguments);
        let log = File::options().create(true).append(true).open(self.site.path("log")).unwrap();
        let mut process = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let mut last_word = || lines.next().expect("the agent starts").unwrap().rsplit(' ').next().unwrap().to_owned();
        (self.url, self.metrics) = (last_word(), last_word().split('/').nth(2).unwrap().into());
        self.process = Some(process);
    }

    fn kill(&mut self) {
        self.process.take().into_iter().for_each(kill);
    }

    /// The value of the first metric whose line holds `name`.
    fn metric(&self, name: &str) -> f64 {
        use std::io::Write;
        let mut stream = std::net::TcpStream::connect(&self.metrics).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        let text = std::io::read_to_string(stream).unwrap();
        let line = text.lines().find(|line| !line.starts_with('#') && line.contains(name));
        line.map_or(0.0, |line| line.rsplit(' ').next().unwrap().parse().unwrap())
    }

    /// The ids of the schedules that the agent has published in a run, by day.
    fn published(&self, run: &str) -> Vec<String> {
        let days =
            ["2030-01-01", "2030-01-02"].map(|day| format!("out/areas/{}/runs/{run}/{day}/schedule.csv", self.area));
        let present = days.iter().filter(|file| self.site.path(file).exists());
        present.map(|file| self.site.rows(file)[0]["schedule"].clone()).collect()
    }
}

impl Drop for Tso {
    fn drop(&mut self) {
        self.kill();
    }
}

fn kill(mut process: Child) {
    process.kill().unwrap();
    process.wait().unwrap();
}

#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(60), "it never came to pass");
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn flags(agents: &[Tso]) -> String {
    agents.iter().map(|tso| format!(" --agent {}={}", tso.area, tso.url)).collect()
}

fn centre(case: &Sandbox) -> Sandbox {
    let centre = Sandbox::new();
    centre.write("market.toml", case.read("case/market.toml"));
    centre
}

/// Gathers every party's results in the case's `out`, and verifies them.
fn gather<'a>(case: &Sandbox, sites: impl IntoIterator<Item = &'a Sandbox>) -> serde_json::Value {
    sites.into_iter().filter(|site| site.path("out").exists()).for_each(|site| case.copy(&site.path("out"), "out"));
    case.run("verify case out").exits(0);
    case.summary("out")
}

pub fn coordinate(case: &Sandbox, agents: &[Tso], more: &str) -> serde_json::Value {
    let centre = centre(case);
    centre.run(&format!("clear market.toml --out out {} {more}", flags(agents))).exits(0);
    assert!(!centre.path("out/areas").exists());
    gather(case, agents.iter().map(|tso| &tso.site).chain([&centre]))
}

/// Three small areas in a row, each of which can stand alone. `a` and `b` have frequency limits.
fn chain() -> Sandbox {
    let limits = Some(Limits { incident_mw: 60.0, rocof: 2.0, nadir_hz: 1.5, steady_state_hz: 1.0, damping: 20.0 });
    let area = |energy_cost: f64, limits| {
        let unit = Unit { min_mw: 50.0, droop: Some(0.04), reserve_cost: 2.0, ..Unit::new(400.0, energy_cost) };
        Area { units: vec![unit], load_mw: vec![200.0], limits }
    };
    let links = [Link::new(0, 1, 50.0), Link { hold_hours: Some(24), ..Link::new(1, 2, 50.0) }];
    markets::write("no-spc", &[area(10.0, limits), area(20.0, limits), area(40.0, None)], &links)
}

/// What [`chain`] costs in a day: `a` sends 50 MW through `b` to `c`, and the first two hold 60 MW each.
const CHAIN_COST: f64 = 24.0 * (250.0 * 10.0 + 200.0 * 20.0 + 150.0 * 40.0 + 2.0 * 60.0 * 2.0);

#[test]
fn an_agent_that_makes_no_bids_clears_with_those_that_do() {
    let case = chain();
    let agents = [Tso::start(&case, "a"), Tso::with(&case, "b", "--no-bids"), Tso::start(&case, "c")];
    let summary = coordinate(&case, &agents, "");
    crate::support::assert_near(crate::support::cost(&summary), CHAIN_COST, 1e-5 * CHAIN_COST);
}
