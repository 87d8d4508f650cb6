//! The first release beside this one. `TIELINE_RELEASED` names its program, which `scripts/build-released.sh` builds.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Tso;
use super::operation::{AREAS, Operation, ramp_down, row_of_three};
use super::proxy::Fate;
use crate::support::{command, cost};

fn released() -> PathBuf {
    std::env::var_os("TIELINE_RELEASED").expect("TIELINE_RELEASED names the program").into()
}

fn market(old: &[&str]) -> Operation {
    let case = row_of_three(5);
    Operation::of(AREAS.map(|area| Tso::of_release(&case, area, "", old.contains(&area).then(released))), case)
}

fn clear_with_released(market: &Operation, more: &str) {
    let output = command(&released(), &market.centre.path(""), &market.arguments(more)).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
#[ignore = "needs the first release: make test-released runs it"]
fn its_agents_work_with_this_coordinator() {
    for old in [&["b"][..], &AREAS] {
        let mut market = market(old);
        market.clear("").exits(0);
        market.clear("--continue --dry-run").exits(0).says(&["of a release that cannot"]);
        market.clear("--continue").exits(0);
        let second = market.verify(&[0, 1, 2]);
        assert_eq!((second["days"][0]["day"].as_str(), cost(&second).round()), (Some("2030-01-02"), 24.0 * 18_000.0));
        market.stop(2);
        market.clear("--day 2030-01-02 --continue").exits(0);
        assert_eq!(market.centre.summary("out"), second);
        market.clear("--day 2030-01-02 --continue --replace").exits(1).says(&["only with both its ends"]);
        market
            .clear("--continue")
            .exits(0)
            .says(&["link \"bc\" falls from 100 MW to zero at midnight, beyond its ramp limit"]);
        market.verify(&[0, 1]);
    }
}

#[test]
#[ignore = "needs the first release: make test-released runs it"]
fn its_coordinator_works_with_these_agents() {
    let mut market = market(&[]);
    for more in ["--days 2", "--day 2030-01-03 --continue", "--day 2030-01-03 --continue"] {
        clear_with_released(&market, more);
        market.verify(&[0, 1, 2]);
    }
    assert_eq!(market.states(0, 3), ["replaced", "final"]);
    market.stop(2);
    clear_with_released(&market, "--day 2030-01-04 --continue");
    market.verify(&[0, 1]);
}

#[test]
#[ignore = "needs the first release: make test-released runs it"]
fn its_stores_and_its_journal_go_on_with_a_decision_that_is_undelivered() {
    let (mut market, is_cut) = (market(&AREAS), AtomicBool::new(false));
    (0..2).for_each(|_| clear_with_released(&market, ""));
    market.meddle(2, move |method, _| {
        is_cut.fetch_or(method == "publish", Ordering::Relaxed);
        if is_cut.load(Ordering::Relaxed) { Fate::RequestLost } else { Fate::Passed }
    });
    clear_with_released(&market, "--day 2030-01-02 --continue");

    market.proxies[2] = None;
    for tso in &mut market.agents {
        tso.program = None;
        tso.revive();
    }
    assert_eq!([market.states(2, 1), market.states(2, 2)], [&["replaced", "final"][..], &["behind"]]);
    market.centre.run("status out").exits(0).says(&["replaced", "not confirmed by"]);
    market.island(1, "--day 2030-01-02").exits(2).says(&["is final as schedule"]);
    market.clear("--day 2030-01-02 --continue").exits(0);
    assert_eq!(
        (market.verify(&[0, 1, 2])["days"][0]["undelivered"].to_string(), market.states(2, 2)),
        ("{}".into(), vec!["final".into()])
    );
    market.clear("--day 2030-01-02 --continue --replace").exits(0).says(&["revision 2"]);
    market.stop(2);
    market.clear("--continue").exits(0);
    assert_eq!(market.flows(1, 3, "bc"), ramp_down());
}
