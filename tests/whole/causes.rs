//! Where there is no schedule, the message gives the true cause.

use crate::markets::{Area, Limits, Link, Unit, write};
use crate::support::{METHODS, Ran, Sandbox};
use crate::worked::{FLEET, MARKET, area, costs};

/// The limits that fall short, and nothing about time or the simulation.
#[track_caller]
fn refusal(sandbox: &Sandbox, flags: &str) -> Ran {
    let ran = sandbox.run(&format!("clear case --out out {flags}")).exits(1);
    assert!(!ran.err.contains("raise --time-limit") && !ran.err.contains("simulation"), "{}", ran.err);
    ran
}

fn never_starting() -> Sandbox {
    let cheap = Unit { min_mw: 20.0, initial: Some((-10, 0.0)), ..Unit::new(100.0, 10.0) };
    let sandbox = write("no-limits", &[area(vec![cheap, Unit::new(100.0, 30.0)], &[50.0])], &[]);
    sandbox.extend(FLEET, "a1", &[("startup_limit_mw", "10")]);
    sandbox
}

#[test]
fn a_unit_that_cannot_reach_its_minimum_stays_off() {
    costs(&never_starting(), "", 36_000.0, || {});
}

#[test]
fn one_that_must_run_all_the_same_is_named() {
    let sandbox = never_starting();
    sandbox.extend(FLEET, "a1", &[("must_run", "1")]);
    for method in METHODS {
        refusal(&sandbox, method).says(&["10.000 MW of start-up limit on unit \"a1\""]);
    }
}

#[test]
fn a_line_that_is_too_small_is_named() {
    let sandbox = write("no-limits", &[area(vec![Unit { min_mw: 84.0, ..Unit::new(100.0, 10.0) }], &[90.0])], &[]);
    sandbox.replace(FLEET, "a1,bus-a", "a1,far");
    sandbox.extend(FLEET, "a1", &[("must_run", "1")]);
    sandbox.write("case/areas/a/lines.csv", "name,from_bus,to_bus,reactance_pu,capacity_mw\nspur,far,bus-a,0.1,50\n");
    for method in METHODS {
        refusal(&sandbox, method).says(&["area \"a\"", "2030-01-01T00:00", "34.000 MW of capacity on line \"spur\""]);
    }
}

#[test]
fn bilateral_support_hides_no_shortfall() {
    let unit = |max_mw: f64| Unit { min_mw: 0.2 * max_mw, droop: Some(0.04), ..Unit::new(max_mw, 30.0) };
    let limits = Some(Limits { incident_mw: 300.0, rocof: 1.0, nadir_hz: 0.8, steady_state_hz: 0.2, damping: 10.0 });
    let small = Area { units: [300.0, 200.0, 100.0].map(unit).to_vec(), load_mw: vec![300.0], limits };
    let sandbox = write("bilateral", &[small.clone(), small], &[Link::new(0, 1, 100.0)]);
    for method in METHODS {
        refusal(&sandbox, method).says(&["180.000 MW·s/Hz of inertia", "1190.000 MW/Hz of droop", "the nadir limit"]);
    }
}

#[test]
fn a_surplus_that_only_a_relaxed_link_could_burn_is_named() {
    let flooded = area(vec![Unit { min_mw: 15.0, ..Unit::new(15.0, 0.0) }], &[10.0]);
    let sandbox = write("no-limits", &[flooded.clone(), flooded], &[Link::new(0, 1, 1000.0)]);
    sandbox.append(MARKET, "loss = 0.1\n");
    sandbox.extend(FLEET, "a1", &[("must_run", "1")]);
    sandbox.extend("case/areas/b/generators.csv", "b1", &[("must_run", "1")]);
    for flags in ["--time-limit 3", "--method central"] {
        refusal(&sandbox, flags)
            .says(&["cannot meet, at 2030-01-01T00:00", "MW of demand for what its units must produce"]);
    }
}
