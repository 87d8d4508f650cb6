//! Each fault by itself, with what must follow from it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::proxy::{Fate, Meddler, Proxy};
use super::{CHAIN_COST, Tso, centre, chain, coordinate, eventually, flags, gather, kill};
use crate::markets;
use crate::support::{assert_near, cost, program};

#[test]
fn the_others_decouple_from_an_absent_area_which_then_clears_alone() {
    let case = chain();
    let mut agents = ["a", "b", "c"].map(|area| Tso::start(&case, area));
    agents[2].kill();
    agents[2].url = "http://127.0.0.1:0".into();
    let centre = centre(&case);
    let clear = |more: &str| centre.run(&format!("clear market.toml --out out --patience 1 {} {more}", flags(&agents)));
    clear("").exits(1).says(&["the agent of area \"c\" is away"]);
    assert!(!agents[0].site.run("status out").out.contains("final"));
    clear("--decouple absent --metrics-file m.prom").exits(0).says(&[
        "status decoupled",
        "decoupled: c",
        "its links are idle",
    ]);
    assert!(centre.read("m.prom").contains("tieline_clearing_decoupled_areas 1"));

    let summary = gather(&case, [&agents[0].site, &agents[1].site, &centre]);
    assert_near(cost(&summary), 24.0 * (250.0 * 10.0 + 150.0 * 20.0 + 2.0 * 60.0 * 2.0), 1.0);
    assert_eq!(case.series("out/links.csv", "bc", "flow_mw"), [0.0; 24]);
    case.set("out/links.csv", "bc", "T12", &[("flow_mw", "5")]);
    case.run("verify case out").exits(1).says(&["link to a decoupled area is not idle"]);

    agents[2].site.run("island data --market market.toml --out out").exits(0);
    assert_near(cost(&gather(&case, [&agents[2].site])), 24.0 * 200.0 * 40.0, 0.01);
    // All three have a state from which to couple again.
    agents[2].revive();
    assert_near(cost(&coordinate(&case, &agents, "--day 2030-01-02 --continue")), CHAIN_COST, 1e-3 * CHAIN_COST);
}

/// While the flag is set, nothing gets through from the first `Publish` on.
struct CutAtPublish(Arc<AtomicBool>, AtomicBool);

impl Meddler for CutAtPublish {
    fn request(&self, method: &str, _: &dyn std::fmt::Debug) -> Fate {
        self.1.fetch_or(method == "publish", Ordering::Relaxed);
        if self.0.load(Ordering::Relaxed) && self.1.load(Ordering::Relaxed) { Fate::RequestLost } else { Fate::Passed }
    }
}

#[test]
fn a_decision_stands_until_it_is_delivered_and_can_be_asked_for_again() {
    let (case, cut) = (chain(), Arc::new(AtomicBool::new(true)));
    let (mut agents, centre) = (["a", "b", "c"].map(|area| Tso::start(&case, area)), centre(&case));
    let proxy = Proxy::start(&agents[2].url, CutAtPublish(cut.clone(), AtomicBool::new(false)));
    agents[2].url.clone_from(&proxy.url);
    let clear = |more: &str| centre.run(&format!("clear market.toml --patience 1 {} {more}", flags(&agents)));
    clear("--out out").exits(0).says(&["the schedule is final, but area \"c\" has not confirmed it"]);
    let first = centre.summary("out");
    let (run, id) = (first["run"].as_str().unwrap(), first["days"][0]["schedule"].as_str().unwrap());
    agents[2].site.run("island data --market market.toml --out out").exits(2).says(&[run, "may hold as final"]);

    cut.store(false, Ordering::Relaxed);
    clear("--out out").exits(0).says(&["resuming"]);
    assert!(agents.iter().all(|tso| tso.published(run) == [id]));
    let links = centre.read("out/links.csv");
    std::fs::remove_file(centre.path("out/links.csv")).unwrap();
    clear(&format!("--out out --run {run}")).exits(0);
    assert_eq!(centre.read("out/links.csv"), links);
    gather(&case, agents.iter().map(|tso| &tso.site).chain([&centre]));
    case.replace("out/areas/b/schedule.csv", id, "another");
    case.run("verify case out").exits(1).says(&["b: its files are of another schedule"]);

    clear(&format!("--out out --run {run} --days 2"))
        .exits(2)
        .says(&["was started with another market or other flags"]);
    clear(&format!("--out elsewhere --run {run}")).exits(2).says(&["which this journal does not know"]);
    centre.replace(&format!("out/journal/{run}/2030-01-01.json"), "\"attempt\":0", "\"attempt\":7");
    clear(&format!("--out out --run {run}")).exits(2).says(&["2030-01-01.json: is damaged"]);
}

#[test]
fn a_killed_coordinator_takes_up_its_best_schedule() {
    // This market has a schedule at once, and a gap that takes minutes to close.
    let case = markets::secured_pair("bilateral");
    let (agents, centre) = (["a", "b"].map(|area| Tso::start(&case, area)), centre(&case));
    let command = format!("clear market.toml --out out --gap 0 --log-format json {}", flags(&agents));
    let mut first = program(&centre.path(""), &command);
    let mut first = first.env("TIELINE_LOG", "tieline=debug").stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(first.stderr.take().unwrap()).lines().map(Result::unwrap);
    let line: serde_json::Value = serde_json::from_str(&log.find(|line| line.contains("moved")).unwrap()).unwrap();
    let run = line["span"]["run"].as_str().unwrap();
    let _reader = std::thread::spawn(move || log.count());
    centre.run(&command).exits(2).says(&["another coordinator is using"]);
    kill(first);
    eventually(|| agents.iter().all(|tso| tso.metric("solvers") == 0.0));

    centre.run(&format!("{command} --work-limit 0")).exits(0).says(&["took up the best schedule so far"]);
    assert_eq!(gather(&case, agents.iter().map(|tso| &tso.site).chain([&centre]))["run"], run);
}

#[test]
fn an_area_with_faulty_data_stops_the_run_unless_it_may_be_decoupled() {
    let case = chain();
    let agents = ["a", "b", "c"].map(|area| Tso::start(&case, area));
    agents[0].site.set("data/generators.csv", "a1", "", &[("min_mw", "many")]);
    centre(&case).run(&format!("clear market.toml --out out {}", flags(&agents))).exits(2);
    assert!(
        coordinate(&case, &agents, "--decouple faulty")["decoupled"]["a"].as_str().unwrap().contains("data is faulty")
    );
}
