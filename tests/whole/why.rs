//! `explain`, on markets in which the reason is known.

use serde_json::Value;

use crate::markets::{self, Area, Limits, Link, Unit, secured_pair};
use crate::support::{METHODS, Sandbox, assert_near};
use crate::worked::{FLEET, area};

/// The rows of one part of the explanation, after a clearing to the optimum.
fn explained(sandbox: &Sandbox, flags: &str, part: &str) -> Vec<Value> {
    sandbox.clear(&format!("--gap 0.00001 {flags}"));
    let all: Value = serde_json::from_str(&sandbox.run("explain out --json").exits(0).out).unwrap();
    all[part].as_array().unwrap().clone()
}

fn reasons(rows: &[Value], key: &str, name: &str) -> Vec<String> {
    let mut all: Vec<String> =
        rows.iter().filter(|row| row[key] == name).map(|row| row["reason"].as_str().unwrap().into()).collect();
    all.dedup();
    all
}

/// Each unit has 80 MW·s/Hz of inertia and 200 MW/Hz of droop, and the dear one loses 2,000 an hour.
fn limited([rocof, nadir_hz, steady_state_hz]: [f64; 3]) -> Sandbox {
    let unit = |cost| Unit { min_mw: 100.0, droop: Some(0.04), ..Unit::new(400.0, cost) };
    let limits = Some(Limits { incident_mw: 60.0, rocof, nadir_hz, steady_state_hz, damping: 20.0 });
    markets::write("no-spc", &[Area { units: vec![unit(10.0), unit(30.0)], load_mw: vec![300.0], limits }], &[])
}

#[test]
fn the_limit_that_keeps_a_unit_on_is_named_and_priced() {
    // One unit alone gives 0.75 Hz/s, a nadir of 0.571 Hz and 0.273 Hz in steady state.
    for (name, limits) in [("rocof", [0.5, 8.0, 2.0]), ("nadir", [5.0, 0.45, 0.4]), ("steady_state", [5.0, 8.0, 0.2])] {
        for method in METHODS {
            let sandbox = limited(limits);
            assert_eq!(reasons(&explained(&sandbox, method, "losses"), "generator", "a2"), [name]);
            let rows = sandbox.rows("out/areas/a/limits.csv");
            assert!(rows.len() == 24 && rows.iter().all(|row| row["limit"] == name && row["generator"] == "a2"));
        }
    }
    // The second unit lets the area withstand 40 MW more.
    let sandbox = limited([0.5, 8.0, 2.0]);
    assert_near(explained(&sandbox, "", "limits")[0]["price"].as_f64().unwrap(), 2000.0 / 40.0, 1e-3);
    sandbox
        .run("explain out")
        .exits(0)
        .says(&["the RoCoF limit binds after incident:a in 24 of 24 hours", "48,000 EUR"]);
    assert!(explained(&sandbox, "--set areas.a.frequency.rocof_limit_hz_per_s=1", "losses").is_empty());
}

#[test]
fn a_unit_that_is_kept_on_by_time_or_by_demand_says_so() {
    // The dear unit is needed but for the hours from 10 to 12, in each of which it loses 1,000.
    let load_mw = [vec![300.0; 10], vec![150.0; 2], vec![300.0; 12]].concat();
    let fleet = vec![Unit::new(200.0, 10.0), Unit { min_mw: 50.0, ..Unit::new(200.0, 30.0) }];
    for (cell, reason) in
        [("must_run=1", "must_run"), ("min_down_h=3", "min_down_time"), ("startup_cost=2500", "restart_cost")]
    {
        let sandbox = markets::write("no-spc", &[area(fleet.clone(), &load_mw)], &[]);
        let losses = explained(&sandbox, &format!("--set areas.a.generators.a2.{cell}"), "losses");
        assert_eq!((losses.len(), reasons(&losses, "generator", "a2")), (2, vec![reason.into()]));
        assert_near(losses[0]["loss"].as_f64().unwrap(), 1000.0, 1e-3);
    }
    let sandbox = markets::write("no-spc", &[area(fleet, &[[150.0; 12], [220.0; 12]].concat())], &[]);
    assert_eq!(reasons(&explained(&sandbox, "", "losses"), "generator", "a2"), ["demand"]);
    sandbox.extend(FLEET, "a2", &[("no_load_cost", "1")]);
    let held = "--set areas.a.generators.a2.min_up_h=4 --set areas.a.generators.a2.initial_h=1 --set areas.a.generators.a2.initial_mw=50";
    assert_eq!(reasons(&explained(&sandbox, held, "losses"), "generator", "a2"), ["min_up_time", "demand"]);
}

#[test]
fn a_full_link_and_a_line_under_an_outage_have_their_prices() {
    let areas = [10.0, 30.0].map(|cost| area(vec![Unit::new(500.0, cost)], &[100.0]));
    let sandbox = markets::write("no-spc", &areas, &[Link::new(1, 0, 40.0)]);
    let limits = explained(&sandbox, "", "limits");
    assert!(limits.len() == 24 && limits.iter().all(|one| one["area"] == "b" && one["condition"] == "capacity"));
    assert_near(limits[0]["price"].as_f64().unwrap(), 20.0, 0.01);

    let lines = "name,from_bus,to_bus,reactance_pu,capacity_mw\nweak,far,bus-a,0.1,70\nstrong,far,bus-a,0.1,500\n";
    sandbox.write("case/areas/a/lines.csv", lines);
    let limits = explained(&sandbox, "--set areas.a.n_minus_1=true --set areas.a.generators.a1.bus=far", "limits");
    let line = limits.iter().find(|one| one["limit"] == "line").unwrap();
    assert!(line["object"] == "weak" && line["condition"] == "strong");
    assert_near(line["price"].as_f64().unwrap(), 20.0, 0.01);
}

#[test]
fn a_link_says_why_it_supports_or_does_not() {
    let sandbox = secured_pair("unilateral");
    for (flags, for_a, for_b) in [
        ("", "nadir", "other_direction"),
        ("--scheme no-spc", "scheme", "scheme"),
        ("--set link.ba.droop=", "no_droop", "no_droop"),
    ] {
        let support = explained(&sandbox, flags, "support");
        assert_eq!([reasons(&support, "area", "a"), reasons(&support, "area", "b")], [[for_a], [for_b]]);
    }
}
