//! No command loses results, mixes those of two runs, or claims more of them than is proven.

use crate::markets::{self, Unit};
use crate::support::{METHODS, assert_near, cost};
use crate::worked::{FLEET, area, pair};

const LOADS: &str = "case/areas/a/loads.csv";
/// `a` gives its own 100 MW and 40 of `b`'s.
const DAY_COST: f64 = 24.0 * (140.0 * 10.0 + 60.0 * 30.0);

#[test]
fn a_continued_run_adds_to_the_results_and_to_their_payments() {
    for method in METHODS {
        let sandbox = pair();
        sandbox.clear(&format!("{method} --days 2"));
        sandbox.run("settle case out").exits(0);
        // The last day may be cleared again.
        for day in ["", "--day 2030-01-03"] {
            assert_near(cost(&sandbox.clear(&format!("{method} --continue {day}"))), 3.0 * DAY_COST, 0.1);
        }
        assert_eq!(sandbox.rows("out/areas/a/generators.csv").len(), 72);
        assert_eq!(sandbox.rows("out/payments.csv").last().unwrap()["day"], "2030-01-03");
    }
}

#[test]
fn results_of_a_case_that_has_changed_since_are_set_aside_whole() {
    let sandbox = pair();
    sandbox.clear("--days 2");
    sandbox.copy(&sandbox.path("case"), "before");
    sandbox.set(FLEET, "a1", "", &[("energy_cost", "12")]);
    assert_eq!(sandbox.clear("--continue")["days"][0]["day"], "2030-01-03");
    sandbox.run("verify before out/earlier/2030-01-01-to-2030-01-02").exits(0).says(&["in 48 periods"]);
}

#[test]
fn a_new_run_leaves_no_stale_file_and_no_file_of_the_user_s_is_touched() {
    let sandbox = pair();
    sandbox.clear("");
    sandbox.run("settle case out").exits(0);
    sandbox.write("out/notes.csv", "mine\n");
    sandbox.clear("--day 2030-01-02");
    assert!(!sandbox.path("out/payments.csv").exists() && !sandbox.path("out/statements.csv").exists());
    sandbox.run("clear case --out out --metrics-file out/notes.csv").exits(2).says(&["did not write"]);
    assert_eq!(sandbox.read("out/notes.csv"), "mine\n");
    for _ in 0..2 {
        sandbox.clear("--metrics-file out/metrics.prom");
    }
}

#[test]
fn results_are_settled_only_by_the_case_that_they_came_from() {
    let sandbox = pair();
    sandbox.clear("");
    sandbox.append(LOADS, "\n# a remark\n");
    sandbox.run("settle case out").exits(0);
    sandbox.set(FLEET, "a1", "", &[("energy_cost", "12")]);
    sandbox.run("settle case out").exits(2).says(&["is not the case that"]);
}

#[test]
fn shed_load_is_printed_however_quietly() {
    let sandbox = markets::write("no-spc", &[area(vec![Unit::new(60.0, 10.0)], &[100.0])], &[]);
    assert!(sandbox.run("clear case --out out -q").exits(0).out.contains("LOAD SHED in a: 960.000 MWh"));
}

#[test]
fn a_difference_is_proven_only_between_single_days() {
    let sandbox = pair();
    for (days, is_proven) in [(1, true), (2, false)] {
        sandbox.clear_to("narrow", &format!("--days {days}"));
        sandbox.clear_to("wide", &format!("--days {days} --set link.ab.capacity_mw=70"));
        let difference: serde_json::Value = sandbox.run("diff narrow wide --json").exits(0).out.parse().unwrap();
        assert_eq!(difference["cost"]["beyond_gaps"], is_proven);
        assert_eq!(difference["cost"]["most"].is_number(), is_proven);
    }
}
