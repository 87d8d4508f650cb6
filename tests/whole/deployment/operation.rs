//! A small market in daily operation, with each party in its own folder.

use std::process::{Child, Stdio};

use serde_json::Value;

use super::proxy::{Fate, Meddler, Proxy};
use super::{Tso, centre};
use crate::markets::{self, Area, Link, Unit};
use crate::support::{Ran, Sandbox, program};

pub const AREAS: [&str; 3] = ["a", "b", "c"];
pub const FLEET: &str = "data/generators.csv";
const MEMBERS_LIMITS: &str = "[frequency]
nominal_hz = 50
turbine_time_constant_s = 8
incident_mw = 60
damping_mw_per_hz = 60
rocof_limit_hz_per_s = 2.0
nadir_limit_hz = 1.5
steady_state_limit_hz = 0.8";
const MEMBERS_COLUMNS: &str = "name,bus,min_mw,max_mw,ramp_up_mw_per_h,ramp_down_mw_per_h,min_up_h,min_down_h,energy_cost,\
                               startup_cost,shutdown_cost,reserve_cost,inertia_s,droop,turbine_fraction,must_run\n";

pub fn day(number: usize) -> String {
    format!("2030-01-{number:02}")
}

/// Three areas in a row, each dearer than the last, so that both links carry their 100 MW forward. They ramp by 30 MW an hour.
pub fn row_of_three(days: usize) -> Sandbox {
    let area = |energy_cost: f64| {
        let unit =
            Unit { min_mw: 20.0, startup_cost: 100.0, initial: Some((5, 200.0)), ..Unit::new(500.0, energy_cost) };
        Area { units: vec![unit], load_mw: vec![200.0], limits: None }
    };
    let case =
        markets::write("no-limits", &[10.0, 40.0, 70.0].map(area), &[Link::new(0, 1, 100.0), Link::new(1, 2, 100.0)]);
    case.write("case/market.toml", case.read("case/market.toml").replace("poles", "ramp_mw_per_h = 30.0\npoles"));
    let hours = (0..24 * days).map(|hour| format!("{}T{:02}:00Z,1\n", day(1 + hour / 24), hour % 24));
    let profile: String = ["time,load\n".into()].into_iter().chain(hours).collect();
    for area in AREAS {
        case.write(&format!("case/areas/{area}/profiles.csv"), &profile);
        case.write(
            &format!("case/areas/{area}/loads.csv"),
            format!("name,bus,peak_mw,profile,lost_load_cost\ntown,bus-{area},200,load,1000\n"),
        );
    }
    case
}

/// The same three as the members of a synchronous area under full security, in periods of six hours. They form a loop, or else
/// `c` is a neighbour whose ramped link lands in `b`.
pub fn three_with_members(days: usize, is_loop: bool) -> Sandbox {
    let whole = Sandbox::new();
    let mut market = "format = 1\ntimezone = \"UTC\"\nscheme = \"bilateral\"\nperiod_minutes = 360\n".to_owned();
    let areas: &[(&str, &str)] = if is_loop { &[("west", "abc")] } else { &[("west", "ab"), ("c", "c")] };
    for (area, buses) in areas {
        market += &format!("[[area]]\nname = \"{area}\"\n");
        let write = |file: &str, text: String| whole.write(&format!("case/areas/{area}/{file}"), text);
        let terminal = if is_loop { String::new() } else { format!("bc = \"{}\"", &buses[buses.len() - 1..]) };
        write("area.toml", format!("format = 1\nname = \"{area}\"\n{MEMBERS_LIMITS}\n[terminals]\n{terminal}\n"));
        let unit = |bus: char, at: u32| {
            let cost = 20 * (u32::from(bus) - 96) + 3 * at;
            format!("{bus}{at},{bus},10,150,,,6,6,{cost},100,0,2,6,0.04,0.3,{}\n", u8::from(at < 4))
        };
        let units = buses.chars().flat_map(|bus| (1..=4).map(move |at| unit(bus, at)));
        write("generators.csv", [MEMBERS_COLUMNS.to_owned()].into_iter().chain(units).collect());
        let loads = buses.chars().map(|bus| format!("town-{bus},{bus},300,load,3000\n"));
        write("loads.csv", ["name,bus,peak_mw,profile,lost_load_cost\n".into()].into_iter().chain(loads).collect());
        let period = |t: usize| format!("{}T{:02}:00Z,0.{}\n", day(1 + t / 4), 6 * (t % 4), 70 + t % 7 * 4);
        write("profiles.csv", ["time,load\n".into()].into_iter().chain((0..4 * days).map(period)).collect());
    }
    let mut lines = "name,from_bus,to_bus,reactance_pu,capacity_mw\nab,a,b,0.02,120\n".to_owned();
    let mut operators = "area,bus,operator\nwest,a,a\nwest,b,b\n".to_owned();
    if is_loop {
        lines += "bc,b,c,0.03,120\nca,c,a,0.04,120\n";
        operators += "west,c,c\n";
    } else {
        market += "[[link]]\nname = \"bc\"\nfrom = \"west\"\nto = \"c\"\ntechnology = \"vsc\"\n";
        market += "capacity_mw = 100\npoles = 2\nramp_mw_per_h = 5\n";
    }
    whole.write("case/market.toml", market);
    whole.write("case/areas/west/lines.csv", lines);
    whole.write("operators.csv", operators);
    crate::splitting::split(&whole)
}

/// How a link falls from 100 MW.
pub fn ramp_down() -> Vec<f64> {
    [&[70.0, 40.0, 10.0][..], &[0.0; 21]].concat()
}

/// Decides each request's fate by its method and its text.
pub struct Rule<F>(pub F);

impl<F: Fn(&str, &str) -> Fate + Send + Sync + 'static> Meddler for Rule<F> {
    fn request(&self, method: &str, request: &dyn std::fmt::Debug) -> Fate {
        self.0(method, &format!("{request:?}"))
    }
}

pub struct Operation {
    pub case: Sandbox,
    pub centre: Sandbox,
    pub agents: [Tso; 3],
    /// By area, one that the coordinator calls in place of the agent.
    pub proxies: [Option<Proxy>; 3],
}

impl Operation {
    /// With the first day cleared.
    pub fn new() -> Self {
        let case = row_of_three(4);
        let operation = Self::of(AREAS.map(|area| Tso::start(&case, area)), case);
        operation.clear("").exits(0);
        operation
    }

    pub fn of(agents: [Tso; 3], case: Sandbox) -> Self {
        Self { centre: centre(&case), case, agents, proxies: [None, None, None] }
    }

    pub fn meddle(&mut self, area: usize, rule: impl Fn(&str, &str) -> Fate + Send + Sync + 'static) {
        self.proxies[area] = Some(Proxy::start(&self.agents[area].url, Rule(rule)));
    }

    pub fn stop(&mut self, area: usize) {
        self.agents[area].kill();
        (self.agents[area].url, self.proxies[area]) = ("http://127.0.0.1:0".into(), None);
    }

    pub fn arguments(&self, more: &str) -> String {
        let urls = self
            .agents
            .iter()
            .zip(&self.proxies)
            .map(|(tso, proxy)| proxy.as_ref().map_or(&tso.url, |proxy| &proxy.url));
        let agents: String = AREAS.iter().zip(urls).map(|(area, url)| format!(" --agent {area}={url}")).collect();
        let usual = [("--out", "out"), ("--patience", "1"), ("--time-limit", "60"), ("--decouple", "absent")]
            .into_iter()
            .filter(|(flag, _)| !more.contains(flag));
        format!(
            "clear market.toml {agents} {more} {}",
            usual.map(|(flag, value)| format!("{flag} {value} ")).collect::<String>()
        )
    }

    pub fn clear(&self, more: &str) -> Ran {
        self.centre.run(&self.arguments(more))
    }

    pub fn begin(&self, more: &str) -> Child {
        program(&self.centre.path(""), &self.arguments(more))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    }

    pub fn island(&self, area: usize, more: &str) -> Ran {
        self.agents[area].site.run(&format!("island data --market market.toml --out out --continue {more}"))
    }

    /// What `status` lists for a day.
    pub fn holdings(&self, area: usize, number: usize) -> Vec<Value> {
        let all: Vec<Value> =
            serde_json::from_str(&self.agents[area].site.run("status out --json").exits(0).out).unwrap();
        all.into_iter().filter(|one| one["day"] == day(number)).collect()
    }

    pub fn states(&self, area: usize, number: usize) -> Vec<String> {
        self.holdings(area, number).iter().map(|one| one["state"].as_str().unwrap().to_owned()).collect()
    }

    /// A link's flows in the schedule that is in force at an agent, which must verify from its own files.
    #[track_caller]
    pub fn flows(&self, area: usize, number: usize, link: &str) -> Vec<f64> {
        let in_force =
            self.holdings(area, number).into_iter().find(|one| one["state"] == "final" || one["state"] == "fallback");
        let (site, folder) =
            (&self.agents[area].site, in_force.expect("a schedule")["folder"].as_str().unwrap().to_owned());
        site.run(&format!("verify {folder}/case {folder} --area {}", AREAS[area])).exits(0);
        site.series(&format!("{folder}/links.csv"), link, "flow_mw")
    }

    /// Verifies what the coordinator and these areas show, against those areas' present data.
    #[track_caller]
    pub fn verify(&self, areas: &[usize]) -> Value {
        drop(std::fs::remove_dir_all(self.case.path("out")));
        for tso in areas.iter().map(|&area| &self.agents[area]) {
            self.case.copy(&tso.site.path("data"), &format!("case/areas/{}", tso.area));
        }
        super::gather(&self.case, areas.iter().map(|&area| &self.agents[area].site).chain([&self.centre]))
    }
}
