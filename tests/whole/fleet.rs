//! Units, stores and lines beyond the simplest, each against a cost that was worked by hand.

use crate::markets::{self, Area, Limits, Unit};
use crate::support::{Sandbox, assert_near};
use crate::worked::{AREA, FLEET, add_profile, area, costs, one_day, price, rule};

const STORES: &str = "case/areas/a/storage.csv";
const RENEWABLES: &str = "case/areas/a/renewables.csv";

fn alone(units: Vec<Unit>, load_mw: &[f64]) -> Sandbox {
    markets::write("no-spc", &[area(units, load_mw)], &[])
}

fn at_least(min_mw: f64, max_mw: f64, energy_cost: f64) -> Unit {
    Unit { min_mw, ..Unit::new(max_mw, energy_cost) }
}

#[test]
fn a_unit_runs_up_to_the_step_at_which_another_is_cheaper() {
    let sandbox = alone(vec![Unit::new(200.0, 10.0), Unit::new(200.0, 20.0)], &[150.0]);
    let curve = |s: &Sandbox| {
        s.extend(FLEET, "a1", &[("no_load_cost", "100")]);
        s.write("case/areas/a/energy_costs.csv", "generator,above_mw,energy_cost\na1,100,30\na1,60,15\n");
    };
    rule(&sandbox, 24.0 * 1500.0, curve, "stated cost differs", 24.0 * (100.0 + 600.0 + 600.0 + 1000.0));
    assert_near(price(&sandbox, 'a', 5), 20.0, 1e-6);
    sandbox.replace("case/areas/a/energy_costs.csv", ",30", ",12");
    sandbox.run("check case").exits(2).says(&["line 2, column energy_cost: must not fall"]);
}

#[test]
fn a_start_costs_more_after_a_longer_stop() {
    let load_mw = [vec![100.0; 4], vec![0.0; 2], vec![100.0; 4], vec![0.0; 10], vec![100.0; 2], vec![0.0; 2]].concat();
    for (off_h, first_start) in [(4, 100.0), (5, 700.0)] {
        let sandbox = alone(
            vec![Unit { startup_cost: 100.0, initial: Some((-off_h, 0.0)), ..at_least(50.0, 100.0, 10.0) }],
            &load_mw,
        );
        let steps =
            |s: &Sandbox| s.write("case/areas/a/startup_costs.csv", "generator,offline_h,startup_cost\na1,5,700\n");
        rule(&sandbox, 10_300.0, steps, "startup: stated cost differs", 10_800.0 + first_start);
        // The second day starts two hours after a stop.
        costs(&sandbox, "--days 2", 10_800.0 + first_start + 10_900.0, || {});
    }
}

#[test]
fn a_unit_starts_and_stops_within_its_own_limits() {
    let units = vec![Unit { initial: Some((-5, 0.0)), ..at_least(20.0, 100.0, 10.0) }, Unit::new(100.0, 50.0)];
    let sandbox = alone(units, &[[100.0; 12], [0.0; 12]].concat());
    rule(
        &sandbox,
        12_000.0,
        |s| s.extend(FLEET, "a1", &[("startup_limit_mw", "30")]),
        "too high after a start",
        12_000.0 + 70.0 * 40.0,
    );
    rule(
        &sandbox,
        14_800.0,
        |s| s.extend(FLEET, "a1", &[("shutdown_limit_mw", "40")]),
        "too high before a stop",
        14_800.0 + 60.0 * 40.0,
    );
}

#[test]
fn a_must_run_unit_runs_at_a_loss() {
    let sandbox = alone(vec![Unit::new(100.0, 10.0), at_least(40.0, 100.0, 50.0)], &[100.0]);
    rule(&sandbox, 24_000.0, |s| s.extend(FLEET, "a2", &[("must_run", "1")]), "must run but is offline", 24.0 * 2600.0);
}

#[test]
fn an_outage_overrides_ramp_and_minimum_time() {
    let slow = Unit { ramp_mw: 10.0, min_up_h: 24, initial: Some((1, 150.0)), ..at_least(50.0, 200.0, 10.0) };
    let sandbox = alone(vec![slow, Unit::new(200.0, 50.0)], &[150.0]);
    add_profile(&sandbox, "works", &[[1.0; 8], [0.5; 8], [0.0; 8]].concat());
    rule(
        &sandbox,
        36_000.0,
        |s| s.extend(FLEET, "a1", &[("availability", "works")]),
        "online during an outage",
        8.0 * (1500.0 + 3500.0 + 7500.0),
    );
}

#[test]
fn a_renewable_with_a_minimum_pushes_a_unit_out() {
    let sandbox = alone(vec![at_least(80.0, 200.0, 10.0), Unit::new(200.0, 50.0)], &[120.0]);
    add_profile(&sandbox, "all", &[1.0]);
    add_profile(&sandbox, "half", &[0.5]);
    sandbox.write(RENEWABLES, "name,bus,capacity_mw,profile,curtailment_cost\nwind,bus-a,100,all,0\n");
    rule(
        &sandbox,
        24.0 * 800.0,
        |s| s.extend(RENEWABLES, "wind", &[("min_profile", "half")]),
        "renewable below its minimum",
        24.0 * 1000.0,
    );
}

#[test]
fn spinning_reserve_keeps_a_second_unit_on() {
    let sandbox = alone(vec![Unit::new(100.0, 10.0), at_least(20.0, 100.0, 50.0)], &[90.0]);
    rule(
        &sandbox,
        24.0 * 900.0,
        |s| s.append(AREA, "[spinning_reserve]\nmw = 30\n"),
        "spinning reserve below",
        24.0 * 1700.0,
    );
}

#[test]
fn a_store_shifts_energy_and_carries_its_level_over_midnight() {
    let sandbox = alone(vec![Unit::new(100.0, 10.0), Unit::new(100.0, 50.0)], &[[50.0; 12], [150.0; 12]].concat());
    sandbox.write(STORES, "name,bus,charge_mw,discharge_mw,max_mwh,charge_efficiency,discharge_efficiency,initial_mwh\npump,bus-a,50,50,400,0.8,0.9,0\n");
    let profiles = sandbox.read("case/areas/a/profiles.csv");
    let sandbox = one_day(sandbox);
    let day = |charged_mwh: f64, used_mwh: f64| 48_000.0 + charged_mwh / 0.8 * 10.0 - used_mwh * 0.9 * 50.0;
    rule(
        &sandbox,
        day(400.0, 400.0),
        |s| s.extend(STORES, "pump", &[("final_mwh", "100")]),
        "final level too low",
        day(400.0, 300.0),
    );
    sandbox.write("case/areas/a/profiles.csv", profiles);
    costs(&sandbox, "--days 2 --look-ahead-hours 0", day(400.0, 300.0) + day(300.0, 300.0), || {});
    sandbox.set("out/areas/a/storage.csv", "pump", "01T03", &[("level_mwh", "399")]);
    sandbox.run("verify case out").exits(1).says(&["level does not follow"]);
}

#[test]
fn hydro_gives_what_its_budget_or_its_inflow_holds() {
    let hydro = || alone(vec![Unit::new(100.0, 1.0), Unit::new(100.0, 50.0)], &[100.0]);
    rule(
        &hydro(),
        2400.0,
        |s| s.extend(FLEET, "a1", &[("daily_energy_mwh", "600")]),
        "above the daily budget",
        600.0 + 1800.0 * 50.0,
    );
    let sandbox = one_day(hydro());
    sandbox
        .write(STORES, "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh,inflow_mw\nlake,bus-a,0,0,1000,100,25\n");
    rule(
        &sandbox,
        2400.0,
        |s| s.extend(FLEET, "a1", &[("reservoir", "lake")]),
        "level does not follow",
        600.0 + 1800.0 * 50.0,
    );
}

/// One unit has 80 MW·s/Hz and 200 MW/Hz, and the incident is 100 MW.
fn short_of_response(rocof: f64, steady_state_hz: f64, nadir_hz: f64) -> Sandbox {
    let unit = |energy_cost| Unit { droop: Some(0.04), ..at_least(100.0, 400.0, energy_cost) };
    let limits = Some(Limits { incident_mw: 100.0, rocof, nadir_hz, steady_state_hz, damping: 20.0 });
    markets::write("no-spc", &[Area { units: vec![unit(10.0), unit(60.0)], load_mw: vec![300.0], limits }], &[])
}

#[test]
fn a_battery_stands_in_for_a_unit_if_it_has_the_energy() {
    // It adds 100 MW/Hz, and holds that for the nadir limit of 1 Hz and a quarter of an hour.
    let sandbox = one_day(short_of_response(2.0, 0.4, 1.0));
    sandbox.write(
        STORES,
        "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh,droop,reserve_cost\ncell,bus-a,100,100,25,25,0.02,1\n",
    );
    rule(
        &sandbox,
        24.0 * 3100.0,
        |s| s.extend(STORES, "cell", &[("response_minutes", "30")]),
        "too little energy",
        24.0 * 8000.0,
    );
}

#[test]
fn a_renewable_is_curtailed_to_respond() {
    let sandbox = short_of_response(2.0, 0.4, 1.0);
    add_profile(&sandbox, "all", &[1.0]);
    sandbox.write(RENEWABLES, "name,bus,capacity_mw,profile,curtailment_cost,droop\nwind,bus-a,100,all,0,0.02\n");
    rule(&sandbox, 24.0 * 3000.0, |s| s.replace(RENEWABLES, "0.02", ""), "reserve differs", 24.0 * 7000.0);
}

#[test]
fn a_condenser_stands_in_for_a_units_inertia() {
    let sandbox = short_of_response(1.0, 1.0, 2.0);
    sandbox.append(FLEET, "spinner,bus-a,0,0,0,0,1,1,0,0,0,,5,,,,\n");
    sandbox.extend(FLEET, "spinner", &[("no_load_cost", "50"), ("rating_mva", "200")]);
    rule(&sandbox, 24.0 * 3050.0, |s| s.replace(FLEET, ",50,200", ",50,90"), "RoCoF above", 24.0 * 8000.0);
}

#[test]
fn a_line_must_take_over_from_its_lost_twin() {
    let sandbox = alone(vec![Unit::new(200.0, 10.0), at_least(10.0, 200.0, 50.0)], &[180.0]);
    sandbox.replace(FLEET, "a1,bus-a", "a1,end");
    let lines = "name,from_bus,to_bus,reactance_pu,capacity_mw,emergency_mw\none,far,bus-a,0.1,100,120\ntwo,bus-a,far,0.1,100,120\nspur,far,end,0.1,none,\n";
    sandbox.write("case/areas/a/lines.csv", lines);
    rule(
        &sandbox,
        24.0 * 1800.0,
        |s| s.prepend(AREA, "n_minus_1 = true\n"),
        "two without one: line above its emergency",
        24.0 * (1200.0 + 3000.0),
    );
    sandbox.run("check case").exits(0).says(&["line \"spur\" is radial", "cuts off end"]);
    sandbox.replace(FLEET, "a1,end,0", "a1,end,150");
    sandbox.extend(FLEET, "a1", &[("must_run", "1")]);
    sandbox.run("clear case --out none").exits(1).says(&["after the loss of another, with a shortfall of 30.000"]);
}
