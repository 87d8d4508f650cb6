//! What earlier releases have stored goes on with this one.
//!
//! Each archive in `tests/releases` holds a case, and what its three agents and its coordinator had in their `--out`. They had
//! cleared the first day and replaced it, and the second day's decision had reached all but `c`. The archives never change.

use std::process::Command;

use super::Tso;
use super::operation::{AREAS, Operation, ramp_down};
use crate::support::Sandbox;

fn upgraded(release: &str) -> Operation {
    let (case, archive) = (Sandbox::new(), format!("{}/tests/releases/{release}.tar.gz", env!("CARGO_MANIFEST_DIR")));
    assert!(Command::new("tar").args(["-xzf", &archive]).current_dir(case.path("")).status().unwrap().success());
    let mut market = Operation::of(AREAS.map(|area| Tso::start(&case, area)), case);
    for tso in &mut market.agents {
        tso.kill();
        tso.site.copy(&market.case.path(&tso.area), "out");
        tso.revive();
    }
    market.centre.copy(&market.case.path("coordinator"), "out");
    market
}

/// `undecided` is what `c` holds for the second day.
fn goes_on(mut market: Operation, undecided: &[&str]) {
    assert_eq!([market.states(2, 1), market.states(2, 2)], [&["replaced", "final"][..], undecided]);
    market.centre.run("status out").exits(0).says(&["replaced", "not confirmed by"]);
    market.island(1, "--day 2030-01-02").exits(2).says(&["is final as schedule"]);

    market.clear("--day 2030-01-02 --continue").exits(0);
    assert_eq!(market.verify(&[0, 1, 2])["days"][0]["undelivered"].to_string(), "{}");
    assert_eq!(market.states(2, 2), ["final"]);

    market.clear("--day 2030-01-02 --continue --replace").exits(0).says(&["revision 2"]);
    market.stop(2);
    market.clear("--continue").exits(0);
    assert_eq!(market.flows(1, 3, "bc"), ramp_down());
}

#[test]
fn the_stores_and_the_journal_of_the_first_release_go_on() {
    goes_on(upgraded("79c56c7"), &["behind"]);
}

#[test]
fn the_stores_and_the_journal_of_the_second_release_go_on() {
    goes_on(upgraded("920b062"), &["fallback", "behind"]);
}
