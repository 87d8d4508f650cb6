//! Seeded markets in which the optional rules meet each other.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::markets::{self, Area, Limits, Link, Unit};
use crate::support::{METHODS, Sandbox, bound, cost};
use crate::worked::{AREA, FLEET, MARKET, add_profile};

fn market(random: &mut ChaCha8Rng) -> Sandbox {
    let mut area = || {
        let unit = |_| Unit {
            min_mw: random.random_range(20.0..120.0),
            ramp_mw: random.random_range(100.0..500.0),
            min_up_h: random.random_range(1..6),
            min_down_h: random.random_range(1..6),
            startup_cost: random.random_range(0.0..3000.0),
            reserve_cost: random.random_range(0.0..8.0),
            droop: Some(0.04),
            turbine_fraction: random.random_range(0.1..0.5),
            ..Unit::new(400.0, random.random_range(10.0..60.0))
        };
        let units = (0..5).map(unit).collect();
        let load_mw = (0..24)
            .map(|hour| 800.0 + 200.0 * (f64::from(hour) / 3.8).sin() + random.random_range(0.0..80.0))
            .collect();
        Area {
            units,
            load_mw,
            limits: Some(Limits { incident_mw: 180.0, rocof: 1.2, nadir_hz: 0.8, steady_state_hz: 0.5, damping: 20.0 }),
        }
    };
    let areas = [area(), area()];
    let link = Link { overload: 0.1, hold_hours: random.random_bool(0.4).then_some(8), ..Link::new(1, 0, 300.0) };
    let sandbox = markets::write(["no-spc", "unilateral", "bilateral"][random.random_range(0..3)], &areas, &[link]);
    add_profile(
        &sandbox,
        "works",
        &(0..29).map(|_| [1.0, 1.0, 1.0, 0.6, 0.0][random.random_range(0..5)]).collect::<Vec<_>>(),
    );
    let frequency = |s: &Sandbox, line: &str| s.replace(AREA, "[frequency]", &format!("[frequency]\n{line}"));
    let write = |s: &Sandbox, file: &str, text: &str| s.write(&format!("case/areas/a/{file}.csv"), text);
    let rules: [&dyn Fn(&Sandbox); 16] = [
        &|s| s.append(MARKET, "loss = 0.03\n"),
        &|s| s.append(MARKET, "ramp_mw_per_h = 120\ninitial_flow_mw = 100\n"),
        &|s| {
            s.append(MARKET, "[[link.limit]]\nstart = 2030-01-01T20:30:00Z\nend = 2030-01-02T02:00:00Z\nforward_mw = 0\nreverse_mw = 40\n")
        },
        &|s| s.prepend(MARKET, "secure_pole_loss = true\n"),
        &|s| s.prepend(MARKET, "reserve_block_hours = 8\n"),
        &|s| s.prepend(MARKET, "period_minutes = 30\ncommitment_minutes = 60\n"),
        &|s| frequency(s, "incident_follows_output = true"),
        &|s| frequency(s, "domestic_steady_state = true"),
        &|s| s.append(AREA, "[spinning_reserve]\nmw = 150\nprofile = \"load\"\n"),
        &|s| {
            s.extend(
                FLEET,
                "a1",
                &[("availability", "works"), ("startup_limit_mw", "150"), ("shutdown_limit_mw", "130")],
            )
        },
        &|s| s.extend(FLEET, "a2", &[("must_run", "1"), ("no_load_cost", "300")]),
        &|s| s.extend(FLEET, "a3", &[("daily_energy_mwh", "4000")]),
        &|s| write(s, "startup_costs", "generator,offline_h,startup_cost\na1,3,3500\na4,4,3200\na4,9,5000\n"),
        &|s| write(s, "energy_costs", "generator,above_mw,energy_cost\na2,250,61\na5,60,60\na5,300,70\n"),
        &|s| {
            write(
                s,
                "storage",
                "name,bus,charge_mw,discharge_mw,max_mwh,charge_efficiency,standing_loss,droop\ncell,bus-a,80,100,300,0.9,0.002,0.04\n",
            )
        },
        &|s| {
            write(s, "renewables", "name,bus,capacity_mw,profile,curtailment_cost,droop\nwind,bus-a,150,load,5,0.05\n")
        },
    ];
    rules.iter().filter(|_| random.random()).for_each(|rule| rule(&sandbox));
    sandbox
}

#[test]
#[ignore = "long: make test-long runs it"]
fn any_mix_of_rules_verifies_and_no_bound_passes_a_cost() {
    for seed in crate::random::seeds(2) {
        let sandbox = market(&mut ChaCha8Rng::seed_from_u64(seed));
        eprintln!("seed {seed}");
        both_methods_verify_within_each_other_s_bounds(&sandbox, "--days 2");
    }
}

#[test]
#[ignore = "long: make test-long runs it"]
fn the_same_holds_under_full_security() {
    for seed in crate::random::seeds(1) {
        let sandbox = market(&mut ChaCha8Rng::seed_from_u64(seed));
        eprintln!("seed {seed}");
        for area in [AREA, "case/areas/b/area.toml"] {
            sandbox.replace(area, "nadir_limit_hz = 0.8", "nadir_limit_hz = 1.2");
        }
        sandbox.extend(FLEET, "a4", &[("governor_lag_s", "0.3"), ("deadband_hz", "0.02")]);
        sandbox.extend(
            "case/areas/b/generators.csv",
            "b2",
            &[("water_time_s", "1.0"), ("turbine_time_constant_s", "20")],
        );
        sandbox.write(
            "case/areas/b/fast_reserves.csv",
            "name,kind,max_mw,price,trigger_hz,delay_s,full_hz\nx,ramp,50,5,0.02,0.5,0.5\n",
        );
        both_methods_verify_within_each_other_s_bounds(&sandbox, "--security full");
    }
}

fn both_methods_verify_within_each_other_s_bounds(sandbox: &Sandbox, flags: &str) {
    let [one, other] = METHODS
        .map(|method| sandbox.clear(&format!("{method} {flags} --work-limit 0 --time-limit 100"))["days"][0].clone());
    eprintln!("{:.4} above central", cost(&one) / cost(&other) - 1.0);
    assert!(bound(&one).max(bound(&other)) <= cost(&one).min(cost(&other)) + 0.01);
}
