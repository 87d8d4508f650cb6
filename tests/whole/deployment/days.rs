//! One final schedule for each day, whoever runs what.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::operation::{AREAS, FLEET, Operation, day, ramp_down, row_of_three};
use super::proxy::Fate;
use super::{Tso, eventually, kill};
use crate::support::{METHODS, cost};

const FULL: [f64; 24] = [100.0; 24];

/// Loses every `Publish` to an area. Returns whether one has come.
fn cut_at_publish(market: &mut Operation, area: usize) -> Arc<AtomicBool> {
    let has_come = Arc::new(AtomicBool::new(false));
    let cut = has_come.clone();
    market.meddle(area, move |method, _| {
        cut.fetch_or(method == "publish", Ordering::Relaxed);
        if cut.load(Ordering::Relaxed) { Fate::RequestLost } else { Fate::Passed }
    });
    has_come
}

#[test]
fn a_finished_day_stays_until_it_is_replaced_with_both_ends() {
    let mut market = Operation::new();
    market.clear("--continue").exits(0);
    let (first, again) = (market.centre.read("out/summary.json"), "--day 2030-01-02 --continue");
    // Profiles of other days are no change.
    market.agents[1].site.append("data/profiles.csv", "2030-01-05T00:00Z,1\n");
    market.clear(again).exits(0).says(&["stays as it is"]);
    market.stop(2);
    market.clear(again).exits(0);
    assert_eq!(market.centre.read("out/summary.json"), first);
    market.clear(&format!("{again} --replace")).exits(1).says(&["link \"bc\" changes only with both its ends"]);
    market.island(1, "--day 2030-01-02 --force").exits(2).says(&["is final as schedule"]);
    market.island(1, "--day 2030-01-02 --unless-final").exits(0);

    market.agents[2].revive();
    market.agents[2].site.set(FLEET, "c1", "", &[("energy_cost", "5")]);
    market.clear(again).exits(2).says(&["the data of area \"c\"", "--replace"]);
    assert_eq!([market.flows(1, 2, "bc"), market.flows(2, 2, "bc")], [FULL; 2]);
    market.clear("--day 2030-01-01 --replace").exits(2).says(&["include that with --days"]);
    market.clear(&format!("{again} --replace")).exits(0).says(&["revision 2"]);
    let replaced = serde_json::from_str::<serde_json::Value>(&first).unwrap()["days"][0]["schedule"].clone();
    assert_eq!(market.verify(&[0, 1, 2])["days"][0]["replaces"], replaced);
    assert_eq!(market.flows(2, 2, "bc")[..8], [70.0, 40.0, 10.0, -20.0, -50.0, -80.0, -100.0, -100.0]);
    assert_eq!(market.states(0, 2), ["replaced", "final"]);
}

#[test]
fn a_standby_finishes_what_the_first_coordinator_has_begun_to_publish() {
    let mut market = Operation::new();
    cut_at_publish(&mut market, 2);
    let first = market.begin("--continue --patience 60");
    eventually(|| market.states(1, 2) == ["final"]);
    assert_eq!(market.states(2, 2), ["fallback", "behind"]);
    let _held_up = market.proxies[2].take();
    market.clear("--day 2030-01-02 --continue --out standby").exits(0);
    kill(first);
    assert_eq!(market.centre.series("standby/links.csv", "bc", "flow_mw"), FULL);
    assert_eq!((market.states(2, 2), market.flows(2, 2, "bc")), (vec!["final".into()], FULL.into()));
    market.centre.copy(&market.centre.path("standby"), "out");
    market.verify(&[0, 1, 2]);
}

#[test]
fn a_standby_voids_a_decision_that_has_reached_nobody() {
    let mut market = Operation::new();
    let cuts = [0, 1, 2].map(|area| cut_at_publish(&mut market, area));
    let first = market.begin("--day 2030-01-02 --continue --patience 60");
    eventually(|| cuts.iter().all(|cut| cut.load(Ordering::Relaxed)));
    kill(first);
    market.proxies = [None, None, None];
    market.agents[2].site.set(FLEET, "c1", "", &[("energy_cost", "5")]);
    market.clear("--day 2030-01-02 --continue --out standby").exits(0);
    // The first one's journal holds another decision, which must not come back.
    market.clear("--day 2030-01-02 --continue").exits(0);
    assert_eq!(market.verify(&[0, 1, 2])["run"], market.centre.summary("standby")["run"]);
    assert!((0..3).all(|area| market.states(area, 2) == ["final"]));
}

#[test]
fn an_area_that_missed_a_decision_says_so_and_catches_up() {
    let mut market = Operation::new();
    cut_at_publish(&mut market, 2);
    market.clear("--continue").exits(0).says(&["has not confirmed"]);
    market.stop(2);
    market.clear("--continue").exits(0).says(&["its links ramp down"]);
    market.verify(&[0, 1]);
    assert_eq!(market.flows(1, 3, "bc"), ramp_down());
    market.case.run("settle case out").exits(0);
    market.case.run("verify case out").exits(0);
    market.case.set("out/links.csv", "bc", "T00", &[("flow_mw", "40")]);
    market
        .case
        .run("verify case out")
        .exits(1)
        .says(&["bc: link ramps too fast", "copy of the link's schedule differs"]);

    market.agents[2].revive();
    market.island(2, "--day 2030-01-03").exits(2).says(&["has prepared a schedule for 2030-01-02"]);
    market.clear("--day 2030-01-03 --continue").exits(0);
    assert_eq!(market.flows(2, 2, "bc"), FULL);
    market.island(2, "").exits(0).says(&["2030-01-03"]);
    assert_eq!(market.flows(2, 3, "bc"), ramp_down());
    assert_eq!(market.clear("--continue").exits(0).out.matches("decoupled").count(), 0);
    market.verify(&[0, 1, 2]);
}

#[test]
fn an_area_that_forces_its_own_schedule_stays_behind_until_the_day_is_replaced() {
    let mut market = Operation::new();
    cut_at_publish(&mut market, 2);
    market.clear("--continue").exits(0);
    market.island(2, "--day 2030-01-02 --force").exits(0);
    market.proxies[2] = None;
    market.clear("--day 2030-01-02 --continue").exits(0).says(&["area \"c\" is behind"]);
    assert_eq!(market.states(2, 2), ["final", "behind"]);
    market.clear("--day 2030-01-02 --continue --replace").exits(0);
    assert_eq!((market.states(2, 2), market.flows(2, 2, "bc")), (vec!["replaced".into(), "final".into()], FULL.into()));
}

#[test]
fn an_area_that_has_cleared_the_day_by_itself_keeps_that_schedule() {
    let market = Operation::new();
    market.island(2, "").exits(0);
    market.clear("--continue").exits(0).says(&["it has cleared 2030-01-02 by itself"]);
    assert_eq!([market.flows(1, 2, "bc"), market.flows(2, 2, "bc")], [ramp_down(), ramp_down()]);
}

#[test]
fn a_resumed_run_notices_changed_data() {
    let mut market = Operation::new();
    market.meddle(1, |method, _| if method == "assess" { Fate::Swallowed } else { Fate::Passed });
    let first = market.begin("--continue --patience 60");
    eventually(|| market.states(0, 2).len() + market.agents[0].metric("sessions") as usize > 0);
    kill(first);
    market.proxies[1] = None;
    market.agents[0].site.set("data/loads.csv", "town", "", &[("peak_mw", "260")]);
    market.clear("--continue").exits(0).says(&["resuming", "has changed"]);
    market.verify(&[0, 1, 2]);
    assert_eq!(market.case.series("out/areas/a/loads.csv", "town", "demand_mw"), [260.0; 24]);
}

#[test]
fn ends_that_differ_on_the_flow_at_midnight_are_named() {
    let market = Operation::new();
    market.agents[2].site.replace("out/areas/c/state.csv", "bc,,100.0", "bc,,20.0");
    let words = ["link \"bc\" remember different flows at midnight, 100 MW in area \"b\" and 20 MW in area \"c\""];
    market.clear("--continue --dry-run").exits(0).says(&words);
    market.clear("--continue").exits(0).says(&words);
    market.verify(&[0, 1, 2]);
    assert_eq!(market.flows(1, 2, "bc")[..3], [50.0, 80.0, 100.0]);
}

#[test]
fn a_fleet_may_change_between_days() {
    let market = Operation::new();
    let sites = market.agents.each_ref().map(|tso| &tso.site);
    sites[0].set(FLEET, "a1", "", &[("max_mw", "250"), ("initial_mw", "400")]);
    sites[1].append(FLEET, "new,bus-b,10,50,50,50,1,1,30,700,0,0,5,,,-48,0\n");
    sites[2].set(FLEET, "c1", "", &[("name", "successor")]);
    market.clear("--continue --decouple faulty").exits(0);
    market.verify(&[0, 1, 2]);
    // The new unit pays for its start, and the first area has only 50 MW to spare once its link has come down.
    assert_eq!(market.centre.summary("out/private")["areas"]["b"]["costs"]["startup"], 700.0);
    assert_eq!(market.flows(0, 2, "ab")[..3], [70.0, 50.0, 50.0]);
    assert!(sites[2].read("log").contains("generator \"c1\" has left"));
}

#[test]
fn a_continued_run_takes_the_day_at_which_the_state_stands() {
    let case = row_of_three(3);
    for method in METHODS {
        case.clear_to("first", method);
        assert_eq!(case.clear(&format!("{method} --start-from first"))["days"][0]["day"], day(2));
        let both = case.clear(&format!("{method} --continue"));
        assert_eq!((both["days"][1]["day"].as_str(), cost(&both["days"][1])), (Some("2030-01-03"), 24.0 * 18_000.0));
    }
}

#[test]
fn every_party_keeps_every_day_sealed_and_signed_for_as_long_as_it_is_told() {
    let case = row_of_three(3);
    case.run("certs certs --market case").exits(0);
    let tls = |folder: &str| format!("--keep-days 2 --tls {}", case.path(&format!("certs/{folder}")).display());
    let (agents, own) = (AREAS.map(|area| Tso::with(&case, area, &tls(&format!("agents/{area}")))), tls("coordinator"));
    let market = Operation::of(agents, case);
    market.clear(&format!("{own} --days 2")).exits(0);
    market.agents[0].site.set(FLEET, "a1", "", &[("energy_cost", "12")]);
    market.clear(&format!("{own} --continue")).exits(0);
    assert_eq!((market.states(0, 1).len(), market.flows(0, 2, "ab")), (0, FULL.into()));
    assert!(!market.centre.path("out/days/2030-01-01").exists());

    for (site, file) in [(&market.agents[0].site, "case/areas/a/generators.csv"), (&market.centre, "links.csv")] {
        let all: Vec<serde_json::Value> = serde_json::from_str(&site.run("status out --json").exits(0).out).unwrap();
        let second = all.iter().find(|one| one["day"] == day(2)).unwrap();
        assert_eq!(second["signed_by"][0], "coordinator");
        let folder = second["folder"].as_str().unwrap();
        site.append(&format!("{folder}/{file}"), "\n");
        site.run("status out").exits(1).says(&[&format!("ALTERED: {file}")]);
        // Nor does it help to strike the file off the list.
        let list = site.read(&format!("{folder}/SHA256SUMS"));
        site.write(
            &format!("{folder}/SHA256SUMS"),
            list.split_inclusive('\n').filter(|line| !line.contains(file)).collect::<String>(),
        );
        site.run("status out").exits(1).says(&["ALTERED: its signature"]);
    }
}

#[test]
fn an_agent_that_holds_the_day_before_continues_from_it_unasked() {
    let market = Operation::new();
    market.clear("--day 2030-01-02").exits(0);
    assert_eq!(market.verify(&[0, 1, 2])["settings"]["continued"], true);
    assert_eq!(market.case.series("out/areas/a/initial.csv", "a1", "initial_h"), [29.0]);
}

#[test]
fn an_agent_shows_no_file_of_an_earlier_day() {
    let market = Operation::new();
    let site = &market.agents[2].site;
    market.island(2, "").exits(0);
    assert_eq!(site.summary("out")["days"][0]["day"], day(2));
    market.island(0, "").exits(0);
    market.island(1, "").exits(0);
    market.clear("--continue").exits(0);
    assert_eq!(site.rows("out/areas/c/schedule.csv")[0]["day"], day(3));
    assert!(["summary.json", "links.csv", "report.html"].iter().all(|file| !site.path("out").join(file).exists()));
}

#[test]
fn a_prepared_schedule_that_is_damaged_is_not_published() {
    let mut market = Operation::new();
    cut_at_publish(&mut market, 2);
    market.clear("--continue").exits(0);
    market.proxies[2] = None;
    let prepared = market.holdings(2, 2).pop().unwrap();
    market.agents[2].site.write(&format!("{}/generators.csv", prepared["folder"].as_str().unwrap()), "time,gene");
    market.clear("--day 2030-01-02 --continue");
    assert!(market.agents[2].site.read("log").contains("generators.csv"));
    assert_eq!(market.agents[2].site.rows("out/areas/c/schedule.csv")[0]["day"], day(1));
}

#[test]
fn a_day_far_ahead_does_not_make_the_present_old() {
    let case = row_of_three(20);
    let market = Operation::of(AREAS.map(|area| Tso::with(&case, area, "--keep-days 2")), case);
    for days in ["--days 2", "--day 2030-01-20"] {
        market.clear(&format!("--keep-days 2 {days}")).exits(0);
    }
    assert_eq!(market.states(0, 2), ["final"]);
    assert!(market.centre.path("out/days/2030-01-02").exists());
}
