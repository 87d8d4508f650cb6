//! The events of full security beyond units and poles, and the reserve that must stand against them, each worked by hand.
//!
//! A unit has 80 MW·s/Hz of inertia and 200 MW/Hz of droop, which gives 100 MW at the steady-state limit.

use crate::full_security::{OFFERS, limited};
use crate::markets::{self, Area, Unit};
use crate::support::{METHODS, Sandbox, assert_near, cost};
use crate::worked::{AREA, FLEET, MARKET, add_profile, area, costs, one_day, price, rule};

const STORES: &str = "case/areas/a/storage.csv";
const WIND: &str = "case/areas/a/renewables.csv";
const LOADS: &str = "case/areas/a/loads.csv";
const LINES: &str = "case/areas/a/lines.csv";
const LINE_COLUMNS: &str = "name,from_bus,to_bus,reactance_pu,capacity_mw\n";

/// One area under the default security.
fn alone(area: Area) -> Sandbox {
    let sandbox = markets::write("no-spc", &[area], &[]);
    sandbox.replace(MARKET, "security = \"paper\"\n", "");
    add_profile(&sandbox, "flat", &[1.0]);
    sandbox
}

/// Its two units withstand the loss of 160 MW, and each that of 80 MW of the other's.
fn short_of_inertia() -> Sandbox {
    alone(limited(&[10.0, 20.0], 310.0, 1.0, 900.0))
}

/// The day's cost there, if free supply is kept to 160 MW and if it gives 300.
const CAPPED: f64 = 24.0 * (80.0 * 10.0 + 70.0 * 20.0);
const UNCAPPED: f64 = 24.0 * 10.0 * 10.0;

fn under_n_minus_1(sandbox: &Sandbox) {
    sandbox.prepend(AREA, "n_minus_1 = true\n");
}

fn first(sandbox: &Sandbox, file: &str, name: &str, column: &str) -> f64 {
    sandbox.series(&format!("out/areas/a/{file}.csv"), name, column)[0]
}

#[test]
fn a_wind_farm_trips_only_if_it_says_how_much() {
    let sandbox = short_of_inertia();
    sandbox.write(WIND, "name,bus,capacity_mw,profile,curtailment_cost,trip_mw\nwind,bus-a,300,flat,0,\n");
    rule(&sandbox, UNCAPPED, |s| s.set(WIND, "wind", "", &[("trip_mw", "300")]), "trip:a/wind: RoCoF above", CAPPED);
    sandbox.run("explain out").exits(0).says(&["the RoCoF limit binds after trip:a/"]);
    // A fault that takes 200 MW at most is still too much, and one of 150 MW is not.
    for (trip_mw, expected) in [("200", CAPPED), ("150", UNCAPPED)] {
        sandbox.set(WIND, "wind", "", &[("trip_mw", trip_mw)]);
        costs(&sandbox, "", expected, || {});
    }
}

#[test]
fn a_store_trips_while_it_discharges() {
    let sandbox = one_day(short_of_inertia());
    let columns = "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh,final_mwh,trip_mw";
    sandbox.write(STORES, format!("{columns}\ncell,bus-a,0,300,9000,9000,0,100\n"));
    rule(&sandbox, UNCAPPED, |s| s.set(STORES, "cell", "", &[("trip_mw", "")]), "trip:a/cell: RoCoF above", CAPPED);
}

#[test]
fn a_store_trips_while_it_charges() {
    let sandbox = alone(limited(&[10.0, 10.0, 10.0, 10.0], 0.0, 1.0, 900.0));
    sandbox.write(WIND, "name,bus,capacity_mw,profile,curtailment_cost\nwind,bus-a,500,flat,5\n");
    sandbox.write(STORES, "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh\npump,bus-a,500,0,20000,0\n");
    sandbox.set(LOADS, "load-a", "", &[("profile", "flat"), ("peak_mw", "0")]);
    // Four rotors withstand 320 MW, and the rest of the wind is curtailed.
    costs(&sandbox, "", 24.0 * 180.0 * 5.0, || {
        assert_eq!(sandbox.rows("out/areas/a/frequency.csv")[0]["worst_event"], "trip:a/pump");
    });
}

#[test]
fn a_converter_trips() {
    let sandbox = short_of_inertia();
    sandbox.write("case/areas/a/buses.csv", "name,carrier\nbus-a,AC\nfarm,DC\n");
    sandbox.write(WIND, "name,bus,capacity_mw,profile,curtailment_cost\nwind,farm,300,flat,0\n");
    sandbox.write("case/areas/a/converters.csv", "name,from_bus,to_bus,max_mw,efficiency\nstation,farm,bus-a,300,1\n");
    costs(&sandbox, "", CAPPED, || {});
    costs(&sandbox, "--security paper", UNCAPPED, || {});
    sandbox.run("verify case out --security full").exits(1).says(&["trip:a/station: RoCoF above"]);
}

#[test]
fn what_a_radial_line_cuts_off_is_lost_and_has_its_own_price() {
    let sandbox = short_of_inertia();
    sandbox.write(LINES, format!("{LINE_COLUMNS}spur,far,bus-a,0.1,1000\n"));
    sandbox.write(WIND, "name,bus,capacity_mw,profile,curtailment_cost\nwind,far,300,flat,0\n");
    rule(&sandbox, UNCAPPED, under_n_minus_1, "outage:a/spur: RoCoF above", CAPPED);
    assert_near(first(&sandbox, "prices", "far", "price"), 0.0, 1e-6);
    assert_near(price(&sandbox, 'a', 0), 20.0, 1e-6);
}

#[test]
fn a_load_that_trips_needs_room_downward_or_a_product() {
    let mut one = limited(&[10.0, 20.0], 0.0, 5.0, 100.0);
    one.load_mw = vec![100.0];
    let sandbox = alone(one);
    sandbox.write(WIND, "name,bus,capacity_mw,profile,curtailment_cost\nwind,bus-a,300,flat,0\n");
    sandbox.append(LOADS, "smelter,bus-a,130,flat,1000\n");
    sandbox.extend(LOADS, "smelter", &[("trip_mw", "130")]);
    // Damping takes 50 MW, so a unit runs at 80 MW in order to come down.
    costs(&sandbox, "", 24.0 * 800.0, || {
        assert_near(first(&sandbox, "generators", "a1", "down_reserve_mw"), 80.0, 1e-3)
    });
    sandbox.set("out/areas/a/generators.csv", "a1", "T03", &[("down_reserve_mw", "70")]);
    sandbox
        .run("verify case out")
        .exits(1)
        .says(&["trip:a/smelter: too little reserve for the steady-state limit, by 10"]);

    let columns = "name,kind,direction,max_mw,price,trigger_hz,delay_s,full_hz";
    sandbox.write(OFFERS, format!("{columns}\nlow,ramp,up,100,1,0.02,0.3,0.5\nhigh,ramp,down,100,3,0.02,0.3,0.5\n"));
    costs(&sandbox, "", 24.0 * 80.0 * 3.0, || {});
}

#[test]
fn a_store_s_own_product_takes_the_place_of_governors_as_far_as_its_energy_lasts() {
    let mut one = limited(&[10.0, 10.0], 100.0, 5.0, 100.0);
    one.limits.as_mut().unwrap().incident_mw = 150.0;
    one.units.iter_mut().for_each(|unit| unit.reserve_cost = 6.0);
    let sandbox = alone(one);
    costs(&sandbox, "", 24.0 * (1000.0 + 100.0 * 6.0), || {});
    sandbox.write(STORES, "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh\ncell,bus-a,200,200,15,15\n");
    sandbox
        .write(OFFERS, "name,kind,store,max_mw,price,trigger_hz,delay_s,full_hz\nquick,ramp,cell,200,1,0.02,0.3,0.5\n");
    // Its 15 MWh last 60 MW for a quarter of an hour.
    costs(&sandbox, "", 24.0 * (1000.0 + 60.0 + 40.0 * 6.0), || {});
    sandbox.set("out/areas/a/fast_reserve_volumes.csv", "quick", "T03", &[("volume_mw", "80")]);
    sandbox.run("verify case out").exits(1).says(&["cell: too little energy for its reserve"]);
    sandbox.replace(OFFERS, ",cell,", ",cel,");
    sandbox.run("check case").exits(2).says(&["column store", "cell"]);
}

#[test]
fn reserve_needs_water_behind_it_and_stays_within_its_cap() {
    let mut one = limited(&[50.0, 10.0, 10.0], 40.0, 5.0, 100.0);
    one.limits.as_mut().unwrap().incident_mw = 150.0;
    (one.units[1].reserve_cost, one.units[2].reserve_cost) = (4.0, 6.0);
    let sandbox = alone(one);
    costs(&sandbox, "", 24.0 * 400.0, || {});
    sandbox.write(STORES, "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh\nlake,bus-a,0,0,900,10\n");
    let feed = |s: &Sandbox| s.extend(FLEET, "a1", &[("reservoir", "lake")]);
    // The lake's 10 MWh are enough for 40 MW.
    rule(&sandbox, 24.0 * 400.0, feed, "lake: too little energy for its reserve", 24.0 * (400.0 + 60.0 * 4.0));
    let cap = |s: &Sandbox| s.extend(FLEET, "a2", &[("max_response_mw", "25")]);
    rule(&sandbox, 24.0 * 640.0, cap, "a2: reserve above the cap", 24.0 * (400.0 + 25.0 * 4.0 + 35.0 * 6.0));
}

#[test]
fn the_lines_must_carry_the_reserve() {
    let mut one = limited(&[10.0, 10.0, 20.0, 50.0], 350.0, 5.0, 20.0);
    one.units[2] = Unit { min_mw: 150.0, droop: None, ..Unit::new(150.0, 20.0) };
    one.units[3].reserve_cost = 5.0;
    let sandbox = alone(one);
    sandbox.extend(FLEET, "a3", &[("must_run", "1")]);
    ["a1", "a2"].into_iter().for_each(|unit| sandbox.set(FLEET, unit, "", &[("bus", "north")]));
    let lines: String = (1..=3).map(|line| format!("l{line},north,bus-a,0.1,100\n")).collect();
    sandbox.write(LINES, format!("{LINE_COLUMNS}{lines}"));
    // The trip of a3 calls 140 MW. Beside their 200 MW the lines have room for 100, and the south holds the rest.
    rule(&sandbox, 24.0 * 5000.0, under_n_minus_1, "without trip:a/a3: line above its emergency rating", 24.0 * 5200.0);
    assert!(sandbox.read("out/areas/a/congestion.csv").contains("trip:a/a3"));
}

#[test]
fn the_loss_of_a_dc_line_is_a_contingency_of_the_grid() {
    let sandbox = alone(area(vec![Unit::new(500.0, 10.0), Unit::new(500.0, 50.0)], &[400.0]));
    sandbox.set(FLEET, "a1", "", &[("bus", "north")]);
    sandbox.write(LINES, format!("{LINE_COLUMNS}l1,north,bus-a,0.1,100\nl2,north,bus-a,0.1,100\n"));
    sandbox.write("case/areas/a/dc_lines.csv", "name,from_bus,to_bus,capacity_mw\ncable,north,bus-a,300\n");
    under_n_minus_1(&sandbox);
    costs(&sandbox, "--security paper", 24.0 * 4000.0, || {});
    sandbox.run("verify case out --security full").exits(1).says(&["without cable: line above its emergency rating"]);
    costs(&sandbox, "", 24.0 * (2000.0 + 10_000.0), || {});
}

#[test]
fn a_blank_lag_is_a_typical_one_that_the_summary_names_and_a_written_zero_stays() {
    let mut one = limited(&[10.0], 10.0, 5.0, 20.0);
    one.limits.as_mut().unwrap().incident_mw = 60.0;
    let sandbox = alone(one);
    sandbox.append(FLEET, "spin,bus-a,0,0,,,1,1,0,0,0,0,0,,0,,\n");
    sandbox.extend(FLEET, "a1", &[("trip_mw", "0")]);
    sandbox.run("clear case --out out").exits(0).says(&["a blank governor_lag_s is taken as 0.4 s in a"]);
    let fall_hz = || {
        let ran = sandbox.run("simulate case out --json --event incident:a").exits(0);
        serde_json::from_str::<serde_json::Value>(&ran.out).unwrap()["areas"][0]["fall_hz"].as_f64().unwrap()
    };
    let blank_hz = fall_hz();
    sandbox.extend(FLEET, "a1", &[("governor_lag_s", "0.4"), ("technology", "gas")]);
    assert_eq!(fall_hz(), blank_hz);
    sandbox.set(FLEET, "a1", "", &[("governor_lag_s", "0")]);
    assert!(fall_hz() < blank_hz - 0.01);
    assert_eq!(sandbox.clear("")["security"]["assumptions"], serde_json::json!([]));
    sandbox.set(FLEET, "a1", "", &[("technology", "Hydro")]);
    assert_eq!(sandbox.clear("")["security"]["assumptions"][0], "a blank water_time_s is taken as 1.5 s in a");
}

#[test]
fn what_a_store_takes_is_demand_in_the_non_synchronous_share() {
    let sandbox = alone(limited(&[10.0, 10.0], 200.0, 5.0, 900.0));
    sandbox.replace(AREA, "[frequency]", "[frequency]\nmax_non_synchronous_share = 0.75");
    sandbox.write(WIND, "name,bus,capacity_mw,profile,curtailment_cost\nwind,bus-a,900,flat,0\n");
    sandbox.write(STORES, "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh,set_mw\npump,bus-a,200,0,9000,0,-200\n");
    for security in ["paper", "full"] {
        costs(&sandbox, &format!("--security {security}"), 24.0 * 1000.0, || {
            assert_near(
                sandbox.rows("out/areas/a/frequency.csv")[0]["non_synchronous_share"].parse().unwrap(),
                0.75,
                1e-6,
            );
        });
        sandbox.run("explain out").exits(0).says(&["the cap on the non-synchronous share binds in 24 of 24 hours"]);
    }
}

#[test]
fn no_limit_is_blamed_for_a_unit_that_a_rule_would_keep_on_anyway() {
    let mut one = limited(&[10.0, 20.0, 30.0], 200.0, 1.0, 900.0);
    one.limits.as_mut().unwrap().incident_mw = 200.0;
    one.units.iter_mut().for_each(|unit| unit.min_mw = 30.0);
    let sandbox = alone(one);
    let blamed = || {
        sandbox.clear("");
        let rows = sandbox.rows("out/areas/a/limits.csv");
        rows.iter().map(|row| format!("{} {}", row["limit"], row["event"])).collect::<std::collections::BTreeSet<_>>()
    };
    assert!(blamed().iter().all(|limit| limit.starts_with("rocof ")) && !blamed().is_empty());
    sandbox.replace(AREA, "[frequency]", "[frequency]\nmin_large_units = 3\nlarge_unit_mw = 400");
    assert_eq!(blamed(), [].into());
    sandbox.replace(AREA, "rocof_limit_hz_per_s = 1.0", "rocof_limit_hz_per_s = 5.0");
    assert_eq!(blamed(), ["large_units ".into()].into());
}

#[test]
fn the_paper_s_level_never_says_secure_and_full_security_holds_the_peak_headroom() {
    let sandbox = markets::secured_pair("unilateral");
    let ran = sandbox.run("clear case --out out").exits(0).says(&["this leaves out the loss of a pole"]);
    for text in [ran.out, sandbox.read("out/summary.json").replace("secure_pole_loss", "")] {
        assert!(!text.to_lowercase().contains("secure"), "{text}");
    }
    sandbox.prepend(MARKET, "converter_headroom = \"share\"\n");
    for method in METHODS {
        let summary = sandbox.clear(&format!("{method} --security full --gap 0.01"));
        assert_eq!((&summary["settings"]["converter_headroom"], cost(&summary) > 0.0), (&"peak".into(), true));
    }
}
