//! Agents as processes of their own, and a coordinator that has only the market file.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use crate::markets;
use crate::support::{Sandbox, cost, program};

/// An agent in a folder that holds only its own data.
pub struct Tso {
    pub site: Sandbox,
    pub area: String,
    pub url: String,
    process: Child,
}

impl Tso {
    pub fn start(case: &Sandbox, area: &str) -> Self {
        let site = Sandbox::new();
        site.copy(&case.path(&format!("case/areas/{area}")), "data");
        site.write("market.toml", case.read("case/market.toml"));
        let mut command =
            program(&site.path(""), "agent data --market market.toml --listen 127.0.0.1:0 --out out --quiet");
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let greeting = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { site, area: area.into(), url: greeting.rsplit(' ').next().unwrap().into(), process }
    }
}

impl Drop for Tso {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

fn flags(agents: &[Tso]) -> String {
    agents.iter().map(|tso| format!(" --agent {}={}", tso.area, tso.url)).collect()
}

/// Coordinates the agents, then gathers all results in the case's `out` and verifies them.
pub fn coordinate(case: &Sandbox, agents: &[Tso], more: &str) -> serde_json::Value {
    let centre = Sandbox::new();
    centre.write("market.toml", case.read("case/market.toml"));
    centre.run(&format!("clear market.toml --out out {} {more}", flags(agents))).exits(0);
    assert!(!centre.path("out/areas").exists());
    agents.iter().map(|tso| &tso.site).chain([&centre]).for_each(|site| case.copy(&site.path("out"), "out"));
    case.run("verify case out").exits(0);
    case.summary("out")
}

#[test]
fn separate_processes_give_the_embedded_result() {
    let case = markets::secured_pair("unilateral");
    let agents = ["a", "b"].map(|area| Tso::start(&case, area));
    for more in ["--days 2", "--scheme bilateral --reserve-block-hours 12 --work-limit 2"] {
        assert_eq!(cost(&coordinate(&case, &agents, more)), cost(&case.clear_to("embedded", more)));
        assert_eq!(case.read("out/areas/a/generators.csv"), case.read("embedded/areas/a/generators.csv"));
    }
    coordinate(&case, &agents, "--day 2030-01-02 --continue");
    assert_eq!(case.series("out/areas/a/initial.csv", "a1", "initial_h"), [25.0]);
}

#[test]
fn the_order_within_a_market_file_does_not_matter() {
    let case = markets::secured_pair("unilateral");
    let agents = ["a", "b"].map(|area| Tso::start(&case, area));
    let before = cost(&coordinate(&case, &agents, ""));
    case.replace(
        "case/market.toml",
        "name = \"a\"\n[[area]]\nname = \"b\"",
        "name = \"b\" # first\n[[area]]\nname = \"a\"",
    );
    crate::support::assert_near(cost(&coordinate(&case, &agents, "")), before, 1e-3 * before);
    coordinate(&case, &agents, "--scheme bilateral --work-limit 0");
}

#[test]
fn a_wrong_set_up_is_named() {
    let case = markets::secured_pair("unilateral");
    let agents = ["a", "b"].map(|area| Tso::start(&case, area));
    let clear = |flags: String| case.run(&format!("clear case/market.toml --out out {flags}"));
    clear(flags(&agents[..1])).exits(2).says(&["area \"b\" has no agent"]);
    clear(format!("--agent a={} --agent b={}", agents[1].url, agents[0].url))
        .exits(2)
        .says(&["the agent given for area \"a\" serves area \"b\""]);
    clear(flags(&agents) + " --method central").exits(2).says(&["needs every area's data"]);
    clear(flags(&agents) + " --day 2031-01-01").exits(2).says(&["outside the profiles of area \"a\""]);
    clear(flags(&agents) + " --continue").exits(2).says(&["no stored results end where this day starts"]);

    agents[1].site.set("data/generators.csv", "b1", "", &[("min_mw", "4321")]);
    let refusal = clear(flags(&agents)).exits(2).says(&["area \"b\": the area's data is faulty"]);
    assert!(!refusal.err.contains("4321") && !refusal.err.contains("b1"));
    agents[1].site.set("data/generators.csv", "b1", "", &[("min_mw", "100")]);

    case.replace("case/market.toml", "capacity_mw = 200.0", "capacity_mw = 250.0");
    clear(flags(&agents)).exits(2).says(&["link/ba/capacity_mw is \"250.000000\" here and \"200.000000\" there"]);
    assert!(!case.path("out").exists());
}
