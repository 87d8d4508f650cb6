//! Small random markets with every feature, decomposed against central.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::markets::{self, Area, Limits, Link, Unit};
use crate::support::{Sandbox, bound, cost};

/// The first `count` seeds, or those that `TIELINE_SEEDS` gives as `first..end`.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let asked = std::env::var("TIELINE_SEEDS")
        .ok()
        .and_then(|text| text.split_once("..").map(|(first, end)| first.parse().unwrap()..end.parse().unwrap()));
    asked.unwrap_or(0..count)
}

fn unit(random: &mut ChaCha8Rng) -> Unit {
    let max_mw = f64::from(random.random_range(15..40) * 10);
    let min_mw = (max_mw * random.random_range(0.15..0.4)).round();
    Unit {
        min_mw,
        ramp_mw: (max_mw * random.random_range(0.4..1.2)).round(),
        min_up_h: random.random_range(1..7),
        min_down_h: random.random_range(1..5),
        startup_cost: f64::from(random.random_range(0..6000)),
        reserve_cost: f64::from(random.random_range(0..12)),
        inertia_s: f64::from(random.random_range(3..8)),
        droop: [Some(0.03), Some(0.04), Some(0.05), Some(0.04), None].choose(random).copied().unwrap(),
        turbine_fraction: f64::from(random.random_range(15..40)) / 100.0,
        initial: [None, Some((2, min_mw)), Some((9, min_mw))].choose(random).copied().unwrap(),
        ..Unit::new(max_mw, f64::from(random.random_range(10..60)))
    }
}

fn area(random: &mut ChaCha8Rng) -> Area {
    let units: Vec<Unit> = (0..random.random_range(3..5)).map(|_| unit(random)).collect();
    let (size_mw, phase): (f64, f64) = (units.iter().map(|unit| unit.max_mw).sum(), random.random_range(0.0..6.0));
    let load_mw =
        (0..24).map(|hour| (size_mw * (0.5 + 0.15 * (f64::from(hour) / 3.8 + phase).sin())).round()).collect();
    let incident_mw = (size_mw * random.random_range(0.06..0.1)).round();
    let limits =
        Limits { incident_mw, rocof: 0.8, nadir_hz: 0.8, steady_state_hz: 0.5, damping: (size_mw * 0.02).round() };
    Area { units, load_mw, limits: random.random_bool(0.9).then_some(limits) }
}

fn market(seed: u64) -> (Sandbox, String) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let areas: Vec<Area> = (0..random.random_range(2..4)).map(|_| area(&mut random)).collect();
    let mut link = |[from, to]: [usize; 2]| Link {
        overload: *[0.0, 0.2].choose(&mut random).unwrap(),
        hold_hours: *[None, None, Some(24), Some(8)].choose(&mut random).unwrap(),
        ..Link::new(from, to, f64::from(random.random_range(6..16) * 10))
    };
    let links: Vec<Link> = [[0, 1], [2, 1], [0, 2]]
        .into_iter()
        .filter(|ends| ends.iter().all(|&end| end < areas.len()))
        .map(&mut link)
        .collect();
    let scheme = ["bilateral", "unilateral", "no-spc", "unilateral", "bilateral", "no-limits"][seed as usize % 6];
    (
        markets::write(scheme, &areas, &links),
        format!("--reserve-block-hours {}", [24, 24, 12, 4].choose(&mut random).unwrap()),
    )
}

#[test]
#[ignore = "long: make test-long runs it"]
fn decomposed_and_central_agree_within_their_gaps() {
    let mut cleared = 0;
    for seed in seeds(3) {
        let (sandbox, flags) = market(seed);
        let central =
            sandbox.run(&format!("clear case --out central --method central --gap 0.005 --time-limit 100 {flags}"));
        if central.code != 0 {
            central.exits(1).says(&["shortfall"]);
            sandbox.run(&format!("clear case --out out {flags}")).exits(1).says(&["shortfall"]);
            continue;
        }
        sandbox.run("verify case central").exits(0);
        let (central, decomposed) = (
            sandbox.summary("central"),
            sandbox.clear(&format!("--gap 0.005 --work-limit 40 --time-limit 100 {flags}")),
        );
        // Two runs compare only over the whole horizon.
        let [ours, theirs] = [&decomposed, &central].map(|run| run["days"][0]["look_ahead_cost"].as_f64().unwrap());
        let excess = (cost(&decomposed) + ours - cost(&central) - theirs) / cost(&central);
        eprintln!(
            "seed {seed}: {excess:.5} above central ({} s), gap {}, {} in {} s",
            central["wall_seconds"], decomposed["gap"], decomposed["status"], decomposed["wall_seconds"]
        );
        assert!(bound(&decomposed) + ours <= (cost(&central) + theirs) * (1.0 + 1e-7), "seed {seed}");
        assert!(bound(&central) + theirs <= (cost(&decomposed) + ours) * (1.0 + 1e-7), "seed {seed}");
        assert!(excess < 0.01, "seed {seed}");
        cleared += 1;
    }
    assert!(cleared * 2 >= seeds(3).count());
}

/// On this market HiGHS cuts off the optimum at its root, if its presolve may sparsify the rows.
#[test]
fn a_bound_from_a_poor_start_holds_for_the_optimum() {
    let (sandbox, flags) = market(1);
    let [early, exact] = [0.005, 0.0].map(|gap| sandbox.clear(&format!("--method central --gap {gap} {flags}")));
    let look_ahead = |run: &serde_json::Value| run["days"][0]["look_ahead_cost"].as_f64().unwrap();
    assert!(bound(&early) + look_ahead(&early) <= cost(&exact) + look_ahead(&exact) + 0.01, "{early}\n{exact}");
}

#[test]
#[ignore = "long: make test-long runs it"]
fn a_run_that_stops_on_work_repeats_bit_for_bit() {
    let (sandbox, flags) = market(2);
    for method in crate::support::METHODS {
        let runs = [("one", 1), ("two", 4)].map(|(out, threads)| {
            sandbox.clear_to(
                out,
                &format!("{method} --gap 0.0001 --work-limit 4 --time-limit 200 --threads {threads} {flags}"),
            )
        });
        assert_eq!((cost(&runs[0]), bound(&runs[0])), (cost(&runs[1]), bound(&runs[1])));
        for file in ["links.csv", "areas/a/generators.csv", "areas/b/prices.csv"] {
            assert_eq!(sandbox.read(&format!("one/{file}")), sandbox.read(&format!("two/{file}")));
        }
    }
}
