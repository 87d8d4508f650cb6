//! Cases whose answers are worked by hand, under both methods.

use crate::markets::{self, Area, LOST_LOAD_COST, Limits, Link, Unit};
use crate::support::{METHODS, Sandbox, assert_near, cost};
use crate::worked::{area, costs, price};

#[test]
fn a_free_link_levels_prices_and_a_full_one_splits_them() {
    let areas = [area(vec![Unit::new(1000.0, 10.0)], &[100.0]), area(vec![Unit::new(1000.0, 50.0)], &[150.0, 300.0])];
    let sandbox = markets::write("no-spc", &areas, &[Link::new(0, 1, 200.0)]);
    costs(&sandbox, "", 12.0 * (250.0 * 10.0 + 300.0 * 10.0 + 100.0 * 50.0), || {
        let flows = sandbox.series("out/links.csv", "ab", "flow_mw");
        for (hour, flow_mw, importer) in [(0, 150.0, 10.0), (1, 200.0, 50.0)] {
            assert_near(flows[hour], flow_mw, 0.02);
            assert_near(price(&sandbox, 'a', hour), 10.0, 0.01);
            assert_near(price(&sandbox, 'b', hour), importer, 0.01);
        }
    });
}

#[test]
fn an_lcc_link_turns_only_between_holds() {
    // Each area in turn needs 100 MW beyond its cheap unit, and `b` for longer.
    let units = || vec![Unit::new(200.0, 10.0), Unit::new(500.0, 40.0)];
    let areas = [
        area(units(), &[[300.0; 8], [100.0; 8], [100.0; 8]].concat()),
        area(units(), &[[100.0; 8], [300.0; 8], [300.0; 8]].concat()),
    ];
    for (hold_hours, dear_hours) in [(24, 8.0), (12, 4.0), (8, 0.0)] {
        let sandbox =
            markets::write("no-spc", &areas, &[Link { hold_hours: Some(hold_hours), ..Link::new(0, 1, 100.0) }]);
        costs(&sandbox, "", 24.0 * 400.0 * 10.0 + dear_hours * 100.0 * 30.0, || {});
    }
}

#[test]
fn a_start_keeps_its_ramp_and_minimum_time() {
    // The second unit needs 50, then 100 MW before the peak of 150; it comes down the same way and stays a sixth hour.
    let second = Unit {
        min_mw: 50.0,
        ramp_mw: 50.0,
        min_up_h: 6,
        startup_cost: 700.0,
        initial: Some((-5, 0.0)),
        ..Unit::new(200.0, 30.0)
    };
    let mut load = [200.0; 24];
    load[10] = 450.0;
    let sandbox = markets::write("no-spc", &[area(vec![Unit::new(300.0, 10.0), second], &load)], &[]);
    costs(
        &sandbox,
        "",
        load.iter().sum::<f64>() * 10.0 + 700.0 + (50.0 + 100.0 + 150.0 + 100.0 + 50.0 + 50.0) * 20.0,
        || {},
    );
}

#[test]
fn load_is_shed_at_its_value_and_reported() {
    let sandbox = markets::write("no-spc", &[area(vec![Unit::new(100.0, 10.0)], &[130.0])], &[]);
    costs(&sandbox, "", 24.0 * (100.0 * 10.0 + 30.0 * LOST_LOAD_COST), || {
        assert_near(price(&sandbox, 'a', 0), LOST_LOAD_COST, 1e-6);
        assert!(sandbox.summary("out")["warnings"][0].as_str().unwrap().contains("sheds 720.000 MWh"));
    });
}

#[test]
fn a_full_line_in_a_triangle_sets_three_prices() {
    // Two thirds of the cheap unit's output and a third of the dear one's cross the 150 MW line.
    let sandbox =
        markets::write("no-spc", &[area(vec![Unit::new(500.0, 10.0), Unit::new(500.0, 40.0)], &[300.0])], &[]);
    sandbox.write(
        "case/areas/a/lines.csv",
        "name,from_bus,to_bus,reactance_pu,capacity_mw\nxy,x,y,0.1,900\nyz,y,bus-a,0.1,900\nzx,bus-a,x,0.1,150\n",
    );
    sandbox.set("case/areas/a/generators.csv", "a1", "", &[("bus", "x")]);
    sandbox.set("case/areas/a/generators.csv", "a2", "", &[("bus", "y")]);
    costs(&sandbox, "", 24.0 * (150.0 * 10.0 + 150.0 * 40.0), || {
        assert_near(sandbox.series("out/areas/a/lines.csv", "zx", "flow_mw")[0], -150.0, 1e-3);
        assert_near(price(&sandbox, 'a', 0), 2.0 * 40.0 - 10.0, 1e-3);
    });
}

fn responding(max_mw: f64, energy_cost: f64, reserve_cost: f64) -> Unit {
    Unit { min_mw: 50.0, droop: Some(0.04), reserve_cost, ..Unit::new(max_mw, energy_cost) }
}

const LOOSE: Limits = Limits { incident_mw: 90.0, rocof: 9.0, nadir_hz: 9.0, steady_state_hz: 9.0, damping: 10.0 };

#[test]
fn each_frequency_limit_brings_on_a_second_unit() {
    // Alone, the first unit has M = 80, Rg = 200, and so 1.125 Hz/s, 0.429 Hz and a nadir of 1.04 Hz.
    let units = vec![responding(400.0, 10.0, 1.0), responding(200.0, 30.0, 4.0)];
    let (alone, with_second) = (200.0 * 10.0, 200.0 * 10.0 + 50.0 * 20.0);
    let shared = 60.0 * 1.0 + 30.0 * 4.0;
    for (limits, hourly) in [
        (LOOSE, alone + 90.0),
        (Limits { rocof: 1.0, ..LOOSE }, with_second + 90.0),
        (Limits { steady_state_hz: 0.4, ..LOOSE }, with_second + shared),
        (Limits { nadir_hz: 0.8, ..LOOSE }, with_second + shared),
    ] {
        let sandbox = markets::write("no-spc", &[Area { limits: Some(limits), ..area(units.clone(), &[200.0]) }], &[]);
        costs(&sandbox, "", 24.0 * hourly, || {});
        costs(&sandbox, "--scheme no-limits", 24.0 * (alone + 90.0), || {});
    }
}

#[test]
fn shorter_reserve_blocks_let_the_reserve_move() {
    // The unit with free reserve has room for it only in the first eight hours.
    let units = vec![responding(400.0, 10.0, 0.0), Unit { min_mw: 0.0, ..responding(400.0, 50.0, 2.0) }];
    let load = [&[300.0; 9][..], &[400.0; 15]].concat();
    let sandbox = markets::write("no-limits", &[Area { limits: Some(LOOSE), ..area(units, &load) }], &[]);
    for (block_hours, paid_hours) in [(24, 24.0), (4, 16.0), (1, 15.0)] {
        costs(
            &sandbox,
            &format!("--reserve-block-hours {block_hours}"),
            load.iter().sum::<f64>() * 10.0 + paid_hours * 90.0 * 2.0,
            || {},
        );
    }
}

#[test]
fn support_takes_its_share_and_the_pole_sets_a_floor() {
    // The link's 100 MW/Hz beside the unit's 200 leave the unit two thirds of the incident, but never less than a 100 MW pole.
    for (incident_mw, reserve_mw) in [(180.0, 120.0), (120.0, 100.0)] {
        let limited = |reserve_cost| Area {
            limits: Some(Limits { incident_mw, nadir_hz: 3.0, ..LOOSE }),
            ..area(vec![responding(400.0, 10.0, reserve_cost)], &[100.0])
        };
        let sandbox = markets::write(
            "unilateral",
            &[limited(5.0), limited(0.0)],
            &[Link { overload: 1.0, ..Link::new(0, 1, 200.0) }],
        );
        sandbox.replace("case/areas/b/area.toml", "nadir_limit_hz = 3.0", "nadir_limit_hz = 20.0");
        sandbox.replace("case/areas/b/area.toml", "damping_mw_per_hz = 10.0", "damping_mw_per_hz = 100.0");
        costs(&sandbox, "", 24.0 * (200.0 * 10.0 + reserve_mw * 5.0), || {
            assert_near(sandbox.series("out/areas/a/generators.csv", "a1", "reserve_mw")[0], reserve_mw, 1e-3);
            assert_near(sandbox.series("out/links.csv", "ab", "headroom_from_mw")[0], 100.0 * 3.0, 1e-3);
        });
        sandbox.write(
            "case/market.toml",
            sandbox.read("case/market.toml") + "[[pair]]\nareas = [\"a\", \"b\"]\nscheme = \"no-spc\"\n",
        );
        costs(&sandbox, "", 24.0 * (200.0 * 10.0 + incident_mw * 5.0), || {});
    }
}

#[test]
fn an_area_that_cannot_meet_a_limit_is_named_with_the_shortfall() {
    let weak =
        Area { limits: Some(Limits { rocof: 1.0, ..LOOSE }), ..area(vec![responding(400.0, 10.0, 1.0)], &[200.0]) };
    let sandbox =
        markets::write("no-spc", &[area(vec![Unit::new(100.0, 5.0)], &[50.0]), weak], &[Link::new(0, 1, 50.0)]);
    for method in METHODS {
        let says = ["area \"b\"", "2030-01-01T00:00:00+00:00", "the RoCoF limit", "shortfall of 10.000 MW·s/Hz"];
        sandbox.run(&format!("clear case --out out {method}")).exits(1).says(&says);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
fn areas_that_cannot_both_be_relieved_are_named() {
    // Each must produce 100 MW too much, and could export it if the other did not.
    let bound_on = || {
        area(vec![Unit { min_mw: 300.0, min_up_h: 48, initial: Some((1, 300.0)), ..Unit::new(400.0, 10.0) }], &[200.0])
    };
    let sandbox = markets::write("no-spc", &[bound_on(), bound_on()], &[Link::new(0, 1, 150.0)]);
    for method in METHODS {
        sandbox.run(&format!("clear case --out out {method}")).exits(1).says(&[
            "cannot meet",
            "the power balance",
            "MW of demand",
        ]);
    }
}

#[test]
fn commitments_that_each_count_on_the_other_are_repaired() {
    // The relaxation runs half of each large unit, so alone each area would keep its own or drop it.
    let large = Unit { min_mw: 180.0, startup_cost: 100.0, ..Unit::new(220.0, 10.0) };
    let alike = || area(vec![large.clone(), Unit::new(30.0, 90.0)], &[100.0]);
    costs(&markets::write("no-spc", &[alike(), alike()], &[Link::new(0, 1, 120.0)]), "", 24.0 * 200.0 * 10.0, || {});
}

#[test]
fn share_headroom_is_warned_of_and_fails_verification() {
    let sandbox = markets::secured_pair("unilateral");
    for method in METHODS {
        let peak = sandbox.clear(method);
        assert!(cost(&peak) < cost(&sandbox.clear(&format!("{method} --scheme no-spc"))));
        sandbox
            .run(&format!("clear case --out out {method} --converter-headroom share"))
            .exits(0)
            .says(&["share headroom leaves area \"a\" exposed"]);
        assert!(cost(&sandbox.summary("out")) < cost(&peak));
        sandbox.run("verify case out").exits(1).says(&["a incident:a: simulated nadir above its limit"]);
    }
}

/// The closed form takes a supporter's units to have room. Here the one that responds for free holds 10 MW, so it runs
/// out while `b` supports `a`, unless one of its `others` responds too.
fn exhausted_supporter(others: Vec<Unit>) -> Sandbox {
    let supported =
        Area { limits: Some(Limits { nadir_hz: 0.8, ..LOOSE }), ..area(vec![responding(400.0, 10.0, 1.0)], &[100.0]) };
    let (units, limits) =
        ([vec![responding(400.0, 9.9, 0.0)], others].concat(), Limits { incident_mw: 10.0, nadir_hz: 1.0, ..LOOSE });
    let supporter = Area { limits: Some(limits), ..area(units, &[390.0]) };
    let sandbox = markets::write("unilateral", &[supported, supporter], &[Link::new(0, 1, 200.0)]);
    sandbox.replace("case/market.toml", "poles = 2", "poles = 20");
    sandbox
}

#[test]
fn a_nadir_that_only_simulation_shows_is_tightened_away() {
    let second = Unit { min_mw: 0.0, ..responding(400.0, 20.0, 1.0) };
    let idle = Unit { min_mw: 0.5, inertia_s: 0.0, ..Unit::new(1.0, 500.0) };
    // With so many idle units the fleet is large, and its relaxation is sifted.
    for idle_units in [0, 130] {
        let sandbox = exhausted_supporter([vec![second.clone()], vec![idle.clone(); idle_units]].concat());
        for method in METHODS {
            sandbox.run(&format!("clear case --out out {method}")).exits(0).says(&["tightening"]);
            sandbox.run("verify case out").exits(0);
            assert_eq!(sandbox.series("out/areas/b/generators.csv", "b2", "responding"), [1.0; 24]);
        }
    }
}

#[test]
fn a_nadir_that_cannot_be_tightened_away_is_given_as_the_cause() {
    let sandbox = exhausted_supporter(Vec::new());
    sandbox.run("clear case --out out").exits(1).says(&["kept every nadir within its limit in simulation"]);
    sandbox.run("clear case --out out --method central").exits(1).says(&["area \"b\" cannot meet", "the nadir limit"]);
}

#[test]
fn a_large_fleet_finds_reserve_far_from_the_merit_order() {
    // The first 160 units carry the load. The dearest holds reserve for nothing, and the margin for 9.
    let mut units: Vec<Unit> = (0..320).map(|i| Unit::new(100.0, 10.0 + 0.1 * f64::from(i))).collect();
    let energy: f64 = units[..160].iter().map(|unit| 100.0 * unit.energy_cost).sum();
    units[319].droop = Some(0.04);
    for margin_responds in [true, false] {
        units[165] = Unit { droop: margin_responds.then_some(0.04), reserve_cost: 9.0, ..units[165].clone() };
        let sandbox =
            markets::write("no-limits", &[Area { limits: Some(LOOSE), ..area(units.clone(), &[16000.0]) }], &[]);
        costs(&sandbox, "", 24.0 * energy, || {});
    }
}

#[test]
fn a_first_schedule_starts_the_unit_that_the_relaxation_passed_over() {
    // The relaxation covers the 10 MW peak with a sliver of a unit whose minimum is above the whole load.
    let off = Some((-5, 0.0));
    let large = Unit { min_mw: 150.0, initial: off, ..Unit::new(400.0, 20.0) };
    let small = Unit { min_mw: 10.0, startup_cost: 300.0, initial: off, ..Unit::new(20.0, 80.0) };
    let mut load = [90.0; 24];
    load[12] = 110.0;
    let sandbox = markets::write("no-spc", &[area(vec![Unit::new(100.0, 10.0), large, small], &load)], &[]);
    for method in METHODS {
        let expected = (23.0 * 90.0 + 100.0) * 10.0 + 300.0 + 10.0 * 80.0;
        assert_near(cost(&sandbox.clear(&format!("{method} --work-limit 0"))), expected, 0.01);
    }
}
