//! Pole losses, an incident that follows the dispatch, and floors on reserve, each worked by hand.
//!
//! A unit has 80 MW·s/Hz of inertia and 200 MW/Hz of droop.

use crate::markets::{self, Area, Limits, Link, Unit, secured_pair};
use crate::support::{METHODS, Sandbox, assert_near};
use crate::worked::{AREA, MARKET, area, costs, rule};

fn limited(costs: &[f64], min_mw: f64, load_mw: f64, rocof: f64) -> Area {
    let unit = |&energy_cost: &f64| Unit { min_mw, droop: Some(0.04), ..Unit::new(400.0, energy_cost) };
    let limits = Some(Limits { incident_mw: 10.0, rocof, nadir_hz: 8.0, steady_state_hz: 2.0, damping: 20.0 });
    Area { units: costs.iter().map(unit).collect(), load_mw: vec![load_mw], limits }
}

fn secure(sandbox: &Sandbox) {
    sandbox.prepend(MARKET, "secure_pole_loss = true\n");
}

fn frequency(sandbox: &Sandbox, column: &str) -> f64 {
    sandbox.rows("out/areas/a/frequency.csv")[5][column].parse().unwrap()
}

#[test]
fn an_importer_trades_its_import_against_inertia() {
    let areas = [limited(&[50.0, 51.0], 100.0, 500.0, 0.5), area(vec![Unit::new(500.0, 10.0)], &[0.0])];
    let sandbox = markets::write("no-spc", &areas, &[Link::new(1, 0, 400.0)]);
    // Both units together withstand 80 MW, which is a pole's half of 160 MW.
    let secured = 24.0 * (160.0 * 10.0 + 240.0 * 50.0 + 100.0 * 51.0);
    rule(&sandbox, 24.0 * 9000.0, secure, "RoCoF above its limit after a pole's loss", secured);
    // Another MW·s/Hz would let one more MW in, which saves 40.
    costs(&sandbox, "", secured, || assert_near(frequency(&sandbox, "inertia_price"), 40.0, 0.05));
}

#[test]
fn an_exporter_holds_downward_reserve() {
    let areas = [limited(&[10.0], 250.0, 220.0, 5.0), area(vec![Unit::new(500.0, 5.0)], &[100.0])];
    let sandbox = markets::write("no-spc", &areas, &[Link::new(0, 1, 200.0)]);
    // The unit must export 30 MW to run, and 60 to stand half its export above its minimum.
    rule(&sandbox, 24.0 * (2500.0 + 350.0), secure, "no room for downward reserve", 24.0 * (2800.0 + 200.0));
    assert_near(sandbox.series("out/areas/a/generators.csv", "a1", "down_reserve_mw")[0], 30.0, 1e-3);
}

#[test]
fn over_frequency_limits_an_export() {
    let mut exporter = limited(&[10.0], 0.0, 100.0, 5.0);
    exporter.limits = exporter.limits.map(|limits| Limits { nadir_hz: 0.4, ..limits });
    let sandbox =
        markets::write("no-spc", &[exporter, area(vec![Unit::new(500.0, 50.0)], &[200.0])], &[Link::new(0, 1, 200.0)]);
    sandbox.clear("");
    secure(&sandbox);
    sandbox.run("verify case out").exits(1).says(&["pole:ab: simulated over-frequency"]);
    // The closed form gives a stiffness of 105.06 MW/Hz, so a pole may carry 42.02 MW.
    for method in METHODS {
        sandbox.clear(method);
        assert_near(sandbox.series("out/links.csv", "ab", "flow_mw")[0], 84.05, 0.3);
    }
}

#[test]
fn the_largest_unit_is_part_loaded_to_shrink_the_incident() {
    let sandbox = markets::write("no-spc", &[limited(&[10.0, 20.0], 0.0, 400.0, 1.5)], &[]);
    let follow = |s: &Sandbox| s.replace(AREA, "[frequency]", "[frequency]\nincident_follows_output = true");
    rule(&sandbox, 24.0 * 4000.0, follow, "RoCoF above", 24.0 * (240.0 * 10.0 + 160.0 * 20.0));
    assert_near(frequency(&sandbox, "incident_mw"), 240.0, 1e-3);
}

#[test]
fn domestic_reserve_keeps_its_floor() {
    let mut one = limited(&[10.0], 0.0, 200.0, 1.0);
    one.units[0].reserve_cost = 5.0;
    let sandbox = markets::write("no-spc", &[one], &[]);
    // Another MW/Hz would take over 10 / 200 MW of reserve.
    costs(&sandbox, "", 24.0 * 2050.0, || assert_near(frequency(&sandbox, "droop_price"), 0.25, 1e-6));
    let floor = |s: &Sandbox| s.replace(AREA, "[frequency]", "[frequency]\ndomestic_reserve_mw = 150");
    rule(&sandbox, 24.0 * 2050.0, floor, "below its floor", 24.0 * 2750.0);
}

#[test]
fn domestic_reserve_holds_the_steady_state_alone() {
    // Three units take 180 of the 210 MW beside the link. Alone they need all but the 8 MW that damping gives.
    let sandbox = secured_pair("unilateral");
    let shared = crate::support::cost(&sandbox.clear("--method central --gap 0.00001"));
    assert_near(frequency(&sandbox, "reserve_mw"), 180.0, 1e-3);
    let alone = |s: &Sandbox| s.replace(AREA, "[frequency]", "[frequency]\ndomestic_steady_state = true");
    // For half the day the cheapest unit also hands a third of that to one that costs 2 more.
    rule(
        &sandbox,
        shared,
        alone,
        "cannot hold the steady-state limit",
        shared + 22.0 * 5.0 * 24.0 + 22.0 / 3.0 * 2.0 * 12.0,
    );
    assert_near(frequency(&sandbox, "reserve_mw"), 202.0, 1e-3);
}
