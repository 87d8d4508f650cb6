//! `--set` and `diff`, on a market that is worked by hand.

use serde_json::{Value, json};

use crate::markets::{self, Link, Unit};
use crate::support::{Sandbox, assert_near};
use crate::worked::{FLEET, area, costs};

/// `a` gives its own 100 MW and 40 of `b`'s at 10, and `b` the other 60 at 30. That is 3,200 an hour.
fn pair() -> Sandbox {
    let areas = [10.0, 30.0].map(|cost| area(vec![Unit::new(500.0, cost), Unit::new(90.0, 50.0)], &[100.0]));
    markets::write("no-spc", &areas, &[Link::new(0, 1, 40.0)])
}

#[test]
fn each_part_of_a_case_can_be_changed_for_one_run() {
    let sandbox = pair();
    let fleet = sandbox.read(FLEET);
    let wind = ["bus=bus-b", "capacity_mw=200", "profile=load", "curtailment_cost=0"];
    let wind = wind.map(|cell| format!("areas.b.renewables.wind.{cell}")).join(" ");
    for (changes, hourly) in [
        ("link.ab.capacity_mw=70", 170.0 * 10.0 + 30.0 * 30.0),
        ("link.*.capacity_mw=*0.5", 120.0 * 10.0 + 80.0 * 30.0),
        ("areas.a.generators.a1.energy_cost=12", 140.0 * 12.0 + 60.0 * 30.0),
        ("areas.*.loads.*.peak_mw=*1.5", 190.0 * 10.0 + 110.0 * 30.0),
        ("areas.b.profiles.*.load=0.05", 140.0 * 10.0 + 10.0 * 30.0),
        ("areas.b.generators.b1=", 140.0 * 10.0 + 60.0 * 50.0),
        ("areas.a.generators.energy_cost:10.no_load_cost=7", 3207.0),
        (&wind, 140.0 * 10.0 + 40.0 * 30.0),
    ] {
        let changes: Vec<&str> = changes.split(' ').collect();
        let flags = format!("--set {}", changes.join(" --set "));
        costs(&sandbox, &flags, 24.0 * hourly, || {
            assert_eq!(sandbox.summary("out")["settings"]["set"], json!(changes))
        });
    }
    assert_eq!(sandbox.read(FLEET), fleet);
}

#[test]
fn a_change_that_changes_nothing_or_breaks_the_case_is_refused() {
    let sandbox = pair();
    for (change, message) in [
        ("link.ab.capacity=70", "capacity_mw"),
        ("link.ba.capacity_mw=70", "\"ab\""),
        ("areas.c.loads.*.peak_mw=1", "area \"c\""),
        ("areas.a.generators.a9.max_mw=1", "a9"),
        ("areas.a.generators.x*.max_mw=1", "x*"),
        ("areas.a.generator.a1.max_mw=1", "generator"),
        ("areas.a.generators.a1.max_m=1", "did you mean \"max_mw\""),
        ("areas.a.generators.a1.min_mw=900", "min_mw"),
        ("scheme", "KEY=VALUE"),
    ] {
        sandbox.run(&format!("clear case --out out --set {change}")).exits(2).says(&["--set", message]);
    }
    sandbox
        .run("clear case --out out --agent a=http://127.0.0.1:1 --set scheme=no-spc")
        .exits(2)
        .says(&["separate agents"]);
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_difference_names_what_moved_and_what_the_gaps_prove() {
    let sandbox = pair();
    sandbox.clear_to("narrow", "--set areas.b.generators.b1.min_mw=10");
    sandbox.clear_to("wide", "--set areas.b.generators.b1.min_mw=10 --set link.ab.capacity_mw=150");
    sandbox.run("diff narrow wide").exits(0).says(&[
        "wide costs 28,800 EUR (37.500%) less than narrow",
        "cannot explain",
        "b1",
    ]);
    assert!(sandbox.read("wide/diff.html").contains("Change of output"));

    let difference: Value = serde_json::from_str(&sandbox.run("diff narrow wide --json").exits(0).out).unwrap();
    let change = |subject: &str, quantity: &str| {
        let mut all = difference["changes"].as_array().unwrap().iter();
        let one = all.find(|one| (one["object"] == subject || one["area"] == subject) && one["quantity"] == quantity);
        one.unwrap_or_else(|| panic!("{subject} {quantity}"))["change"].as_f64().unwrap()
    };
    assert_near(change("ab", "mean flow, MW"), 60.0, 1e-3);
    assert_near(change("b1", "hours online"), -24.0, 1e-9);
    assert_near(change("b", "mean price"), -20.0, 0.01);
    assert_near(difference["cost"]["most"].as_f64().unwrap(), -28_800.0, 100.0);
    sandbox.run("diff narrow narrow").exits(0).says(&["costs the same", "The same units"]);
}

#[test]
fn results_that_cannot_be_set_against_each_other_are_refused() {
    let sandbox = pair();
    sandbox.clear_to("one", "");
    sandbox.clear_to("next", "--day 2030-01-02");
    sandbox.clear_to("both", "--days 2");
    sandbox.run("diff one next").exits(2).says(&["no period in common"]);
    sandbox.run("diff one both").exits(0).says(&["24 and 48 periods"]);
    sandbox.run("diff one case").exits(2).says(&["holds no results"]);
    sandbox.run("diff one both --out case/market.toml").exits(2);
}
