//! Always a schedule, whoever is away, slow or without one of its own.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::operation::{FLEET, Operation, ramp_down, row_of_three};
use super::proxy::Fate;
use super::{eventually, kill};
use crate::support::METHODS;

/// Flags under which nothing but the deadline ends a wait.
fn within(seconds: i64) -> String {
    let deadline = Timestamp::now() + SignedDuration::from_secs(seconds);
    format!("--continue --deadline {deadline} --patience 900 --time-limit 900 --metrics-file m.prom")
}

/// From an area's fallback on, its requests meet this fate. Returns whether that has begun.
fn after_fallback(market: &mut Operation, area: usize, fate: Fate) -> Arc<AtomicBool> {
    let (is_stored, has_begun) = (AtomicBool::new(false), Arc::new(AtomicBool::new(false)));
    let told = has_begun.clone();
    market.meddle(area, move |_, request| {
        let is_after = is_stored.fetch_or(request.contains("fallback: true"), Ordering::Relaxed);
        told.store(is_after, Ordering::Relaxed);
        if is_after { fate } else { Fate::Passed }
    });
    has_begun
}

#[test]
fn the_deadline_ends_every_wait() {
    let mut market = Operation::new();
    market.stop(0);
    after_fallback(&mut market, 2, Fate::Swallowed);
    market.clear(&within(8)).exits(0).says(&["decoupled: a", "decoupled: c"]);
    assert!(market.centre.read("m.prom").contains("tieline_clearing_late 0"));
    market.verify(&[1]);
    assert_eq!(market.states(2, 2), ["fallback"]);
    assert_eq!([market.flows(1, 2, "bc"), market.flows(2, 2, "bc")], [ramp_down(), ramp_down()]);
}

#[test]
fn a_slow_area_is_decoupled_so_that_the_others_can_trade() {
    let mut market = Operation::new();
    market.meddle(
        2,
        |method, _| if method == "solve" { Fate::Delayed(Duration::from_millis(2500)) } else { Fate::Passed },
    );
    market
        .clear("--continue --decouple faulty --time-limit 10 --patience 60")
        .exits(0)
        .says(&["area \"c\" is too slow"]);
    market.verify(&[0, 1]);
    assert_eq!(market.flows(0, 2, "ab"), [100.0; 24]);
}

#[test]
fn the_fallback_keeps_the_ramps_and_is_there_before_the_search() {
    let mut market = Operation::new();
    let has_begun = after_fallback(&mut market, 1, Fate::Swallowed);
    let coordinator = market.begin("--continue --patience 60");
    eventually(|| has_begun.load(Ordering::Relaxed));
    kill(coordinator);
    assert_eq!([market.flows(0, 2, "ab"), market.flows(1, 2, "ab")], [ramp_down(), ramp_down()]);

    // The next day goes on from there, and one that is late already publishes its first schedule.
    market.proxies[1] = None;
    market.clear(&format!("{} --day 2030-01-03", within(-1))).exits(0).says(&["the deadline passed"]);
    assert!(market.centre.read("m.prom").contains("tieline_clearing_late 1"));
    market.verify(&[0, 1, 2]);
    assert_eq!(market.flows(0, 3, "ab"), [0.0; 24]);
}

#[cfg(unix)]
#[test]
fn a_signal_publishes_for_those_who_are_there() {
    let mut market = Operation::new();
    let has_begun = after_fallback(&mut market, 2, Fate::RequestLost);
    let mut coordinator = market.begin("--continue --patience 900 --time-limit 9000");
    eventually(|| has_begun.load(Ordering::Relaxed));
    assert!(Command::new("sh").args(["-c", &format!("kill {}", coordinator.id())]).status().unwrap().success());
    eventually(|| coordinator.try_wait().unwrap().is_some());
    assert!(coordinator.wait().unwrap().success());
    assert!(market.verify(&[0, 1])["decoupled"]["c"].is_string());
}

#[test]
fn an_area_without_a_schedule_is_decoupled_if_faulty_ones_may_be() {
    let market = Operation::new();
    market.agents[2].site.set(FLEET, "c1", "", &[("min_mw", "400")]);
    market.agents[2].site.extend(FLEET, "c1", &[("must_run", "1")]);
    market.clear("--continue").exits(1).says(&["area \"c\" cannot meet"]);
    market.clear("--continue --decouple faulty").exits(0);
    assert!(market.verify(&[0, 1])["decoupled"]["c"].as_str().unwrap().contains("the power balance"));
}

#[test]
fn links_of_one_ramp_group_share_its_limit_on_the_way_down() {
    let case = row_of_three(2);
    case.write(
        "case/market.toml",
        case.read("case/market.toml").replace("ramp_mw_per_h = 30.0", "initial_flow_mw = 100.0"),
    );
    case.replace("case/market.toml", "initial_flow_mw = 100.0", "initial_flow_mw = -100.0");
    case.append("case/market.toml", "[[ramp_group]]\nname = \"b\"\narea = \"b\"\nramp_mw_per_h = 60.0\n");
    for area in ["a", "b", "c"] {
        case.run(&format!("island case/areas/{area} --market case/market.toml --out {area}")).exits(0);
        case.run(&format!("verify case {area} --area {area}")).exits(0);
    }
    assert_eq!(
        [case.series("b/links.csv", "bc", "flow_mw"), case.series("c/links.csv", "bc", "flow_mw")],
        [ramp_down(), ramp_down()]
    );
    assert_eq!(case.series("a/links.csv", "ab", "flow_mw")[..4], [-70.0, -40.0, -10.0, 0.0]);
    for method in METHODS {
        case.clear(&format!("{method} --deadline {}", Timestamp::now() + SignedDuration::from_secs(60)));
    }
    case.run("clear case --out out --deadline 12").exits(2).says(&["a time of day such as 12:45"]);
}

#[test]
fn a_schedule_that_is_only_the_fallback_says_so_first() {
    let mut market = Operation::new();
    let is_for_fallback = |method: &str, request: &str| method != "solve" || request.contains("first: true");
    market.meddle(
        1,
        move |method, request| if is_for_fallback(method, request) { Fate::Passed } else { Fate::Swallowed },
    );
    let ran = market.clear("--continue --decouple never --time-limit 3").exits(0);
    assert!(
        ran.out.starts_with("FALLBACK on 2030-01-02") && ran.out.lines().next().unwrap().contains("time ran out"),
        "{}",
        ran.out
    );
    let summary = market.verify(&[0, 1, 2]);
    assert!(
        summary["days"][0]["fallback"].is_string() && summary["warnings"][0].to_string().contains("only a fallback")
    );
    assert_eq!(market.flows(0, 2, "ab"), ramp_down());
}

#[test]
fn the_time_limit_ends_the_wait_for_a_model() {
    let mut market = Operation::new();
    market.meddle(1, |method, _| if method == "open" { Fate::Swallowed } else { Fate::Passed });
    market
        .clear("--continue --decouple never --time-limit 1 --patience 9000")
        .exits(1)
        .says(&["none was found in time"]);
}
