//! Splitting an area among its operators, against the whole area.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::markets::{Area, Limits, Link, Unit, write};
use crate::random::seeds;
use crate::support::{METHODS, Sandbox, assert_near, bound, cost};
use crate::worked::{AREA, FLEET, MARKET};

const BUSES: usize = 7;
const OPERATORS: [&str; 3] = ["north", "south", "west"];
const SCHEMES: [&str; 4] = ["bilateral", "unilateral", "no-spc", "no-limits"];

#[derive(Clone, Copy, PartialEq)]
pub enum Fleet {
    Convex,
    Committed,
}

fn unit(random: &mut ChaCha8Rng, fleet: Fleet) -> Unit {
    let plain = Unit::new(random.random_range(90.0..160.0), random.random_range(10.0..70.0));
    let committed = Unit {
        min_mw: random.random_range(5.0..25.0),
        startup_cost: random.random_range(0.0..400.0),
        droop: Some(0.04),
        reserve_cost: random.random_range(1.0..9.0),
        turbine_fraction: random.random_range(0.15..0.4),
        ..plain
    };
    if fleet == Fleet::Convex { plain } else { committed }
}

/// A ring with chords. One line shifts its phase, some may be overloaded, and one is out for an hour.
fn write_grid(sandbox: &Sandbox, random: &mut ChaCha8Rng) {
    let mut lines =
        "name,from_bus,to_bus,reactance_pu,capacity_mw,emergency_mw,overload_cost,phase_shift_deg\n".to_owned();
    for at in 0..BUSES + 3 {
        let (from, to) = (at % BUSES, (at + if at < BUSES { 1 } else { random.random_range(2..BUSES - 1) }) % BUSES);
        let (reactance, capacity_mw) = (random.random_range(0.05..0.3), random.random_range(45..90));
        let (soft, shift) = (if random.random_bool(0.3) { "150" } else { "" }, if at == 1 { "0.5" } else { "" });
        lines += &format!("l{at},n{from},n{to},{reactance},{capacity_mw},{},{soft},{shift}\n", capacity_mw + 25);
    }
    sandbox.write("case/areas/a/lines.csv", lines);
    sandbox.write("case/areas/a/dc_lines.csv", "name,from_bus,to_bus,capacity_mw\ndc,n0,n3,15\n");
    let outage = format!("line,start,end\nl{},2030-01-01 02:00,2030-01-01 03:00\n", random.random_range(0..BUSES));
    sandbox.write("case/areas/a/line_outages.csv", outage);
}

/// Area `a`, whose buses `operators.csv` deals out, and a neighbour `b`. By seed, `a` is a copper plate, a grid, or one under N-1.
pub fn whole(seed: u64, fleet: Fleet) -> Sandbox {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let limits = |incident_mw: f64| {
        let limits = Limits { incident_mw, rocof: 1.0, nadir_hz: 0.8, steady_state_hz: 0.5, damping: 10.0 };
        Some(limits).filter(|_| fleet == Fleet::Committed)
    };
    let areas = [(BUSES, [700.0, 900.0, 1000.0, 800.0], 60.0), (3, [150.0, 120.0, 200.0, 170.0], 30.0)].map(
        |(units, load, mw)| Area {
            units: (0..units).map(|_| unit(random, fleet)).collect(),
            load_mw: load.to_vec(),
            limits: limits(mw * random.random_range(0.7..1.2)),
        },
    );
    let sandbox = write(SCHEMES[seed as usize % 4], &areas, &[Link { droop: 0.06, ..Link::new(1, 0, 60.0) }]);
    sandbox.prepend(MARKET, "horizon_hours = 4\nreserve_block_hours = 2\n");
    sandbox.append(MARKET, "loss = 0.02\n");
    sandbox.replace(AREA, "bus-a", &format!("n{}", random.random_range(0..BUSES)));
    (0..BUSES).for_each(|bus| sandbox.replace(FLEET, "bus-a", &format!("n{bus}")));
    let loads = (0..BUSES).map(|bus| format!("d{bus},n{bus},{},load,1000\n", random.random_range(35..70)));
    sandbox.write(
        "case/areas/a/loads.csv",
        format!("name,bus,peak_mw,profile,lost_load_cost\n{}", loads.collect::<String>()),
    );
    if !seed.is_multiple_of(3) {
        write_grid(&sandbox, random);
        sandbox.prepend(AREA, &format!("n_minus_1 = {}\n", seed % 3 == 2));
    }
    let operator = |bus: usize| OPERATORS[if bus < 3 { bus } else { random.random_range(0..3) }];
    let rows = (0..BUSES).map(operator).enumerate().map(|(bus, operator)| format!("a,n{bus},{operator}\n"));
    sandbox.write("operators.csv", format!("area,bus,operator\n{}", rows.collect::<String>()));
    sandbox
}

/// The same with a fast reserve, and with limits that so small a fleet can keep under full security.
pub fn whole_under_full(seed: u64) -> Sandbox {
    let whole = whole(seed, Fleet::Committed);
    whole.write("case/areas/a/fast_reserves.csv", "name,kind,max_mw,price,trigger_hz,delay_s\nffr,step,15,2,0.3,0.5\n");
    for area in [AREA, "case/areas/b/area.toml"] {
        whole.replace(
            area,
            "= 1.0\nnadir_limit_hz = 0.8\nsteady_state_limit_hz = 0.5",
            "= 2.5\nnadir_limit_hz = 1.5\nsteady_state_limit_hz = 0.7",
        );
    }
    whole.replace("case/areas/b/area.toml", "damping_mw_per_hz = 10", "damping_mw_per_hz = 40");
    whole.replace(MARKET, "security = \"paper\"\n", "");
    whole
}

/// Another sandbox, whose case is the split one.
pub fn split(whole: &Sandbox) -> Sandbox {
    let parts = Sandbox::new();
    whole.run(&format!("split case --operators operators.csv --out {}", parts.path("case").display())).exits(0);
    parts
}

fn prices(sandbox: &Sandbox, areas: &[&str]) -> Vec<(String, String, f64)> {
    let rows = areas.iter().flat_map(|area| sandbox.rows(&format!("out/areas/{area}/prices.csv")));
    let real = rows.filter(|row| !row["bus"].starts_with("X "));
    let mut all: Vec<_> =
        real.map(|row| (row["time"].clone(), row["bus"].clone(), row["price"].parse().unwrap())).collect();
    all.sort_by_key(|price| (price.0.clone(), price.1.clone()));
    all
}

#[test]
fn without_commitment_a_split_changes_neither_the_optimum_nor_the_prices() {
    let mut spreads = 0;
    for seed in seeds(6) {
        let whole = whole(seed, Fleet::Convex);
        let (optimum, parts) = (cost(&whole.clear("--method central --gap 0")), split(&whole));
        let expected = prices(&whole, &["a", "b"]);
        for method in METHODS {
            assert_near(cost(&parts.clear(&format!("{method} --gap 0.0000001"))), optimum, 1e-6 * optimum);
            assert!(
                parts
                    .rows("out/links.csv")
                    .iter()
                    .all(|row| !row["price_from"].is_empty() && !row["price_to"].is_empty())
            );
            for (found, expected) in prices(&parts, &["north", "south", "west", "b"]).iter().zip(&expected) {
                assert!(
                    found.1 == expected.1 && (found.2 - expected.2).abs() < 1e-3,
                    "seed {seed}: {found:?}, {expected:?}"
                );
            }
        }
        spreads += expected
            .windows(2)
            .filter(|pair| pair[0].1.starts_with('n') && pair[0].0 == pair[1].0 && (pair[0].2 - pair[1].2).abs() > 1.0)
            .count();
    }
    assert!(spreads > 10, "the grids bind at {spreads} buses only");
}

/// The split case, its optimum, and that of the whole. Both schedules have passed `verify`.
fn optima(seed: u64, whole: &Sandbox) -> (Sandbox, f64, f64) {
    let (optimum, parts) = (cost(&whole.clear("--method central --gap 0.000001")), split(whole));
    let found = cost(&parts.clear("--method central --gap 0.000001"));
    eprintln!("seed {seed}: {found} against {optimum}");
    (parts, found, optimum)
}

#[test]
#[ignore = "long: make test-long runs it"]
fn with_one_frequency_a_split_does_not_change_the_optimum() {
    for seed in seeds(6) {
        let whole = whole(seed, Fleet::Committed);
        if seed % 5 == 4 {
            whole.prepend(MARKET, "secure_pole_loss = true\n");
            whole.replace(AREA, "[terminals]", "incident_follows_output = true\n[terminals]");
        }
        let (_, found, optimum) = optima(seed, &whole);
        assert_near(found, optimum, 2e-6 * optimum);
    }
}

#[test]
#[ignore = "long: make test-long runs it"]
fn under_real_governors_a_split_is_secure_and_costs_about_the_same() {
    let whole = Sandbox::example("full-security");
    let fleet = whole.read("case/areas/east/generators.csv");
    let deal =
        |(at, row): (usize, &str)| if at % 2 == 1 { row.replacen(",east,", ",coast,", 1) } else { row.to_owned() };
    whole.write("case/areas/east/generators.csv", fleet.lines().enumerate().map(deal).collect::<Vec<_>>().join("\n"));
    whole.write("operators.csv", "area,bus,operator\neast,east,inland\neast,coast,coast\n");
    let (unsplit, parts) = (cost(&whole.clear("--gap 0.007 --time-limit 300")), split(&whole));
    for method in METHODS {
        assert_near(cost(&parts.clear(&format!("{method} --gap 0.007 --time-limit 300"))), unsplit, 0.01 * unsplit);
    }
}

/// A trip takes a third of so small a fleet, and the agents haggle at prices at which a master LP can fail.
#[test]
fn under_full_security_small_members_have_the_optimum_of_the_whole_and_a_failed_master_ends_no_search() {
    let whole = whole_under_full(0);
    let (unsplit, parts) = (cost(&whole.clear("--method central")), split(&whole));
    assert_near(cost(&parts.clear("--method central")), unsplit, 0.002 * unsplit);
    let ran = parts.run("clear case --out agents --work-limit 0 --time-limit 100").exits(0);
    assert!(!ran.err.contains("solver failed"), "{}", ran.err);
    parts.run("verify case agents").exits(0);
}

#[test]
#[ignore = "long: make test-long runs it"]
fn the_agents_of_members_come_near_that_optimum_with_a_valid_bound() {
    for seed in seeds(2) {
        let (parts, optimum, _) = optima(seed, &whole(seed, Fleet::Committed));
        let summary = parts.clear("--gap 0.001 --work-limit 12 --time-limit 100");
        eprintln!(
            "seed {seed}: {:.5} above, gap {}, {} s",
            cost(&summary) / optimum - 1.0,
            summary["gap"],
            summary["wall_seconds"]
        );
        assert!(bound(&summary) <= optimum * (1.0 + 1e-6) && cost(&summary) <= 1.02 * optimum, "seed {seed}");
    }
}
