//! Tiny markets against every possible commitment.
//!
//! Units may switch in any hour, so the enumeration is a shortest path over all on-off states.
//! Each state is dispatched by merit order with the flow at each of its breakpoints.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::markets::{self, Area, LOST_LOAD_COST, Link, Unit};
use crate::support::{METHODS, assert_near, bound, cost};

const UNITS: usize = 2;

fn tiny(random: &mut ChaCha8Rng) -> Area {
    let mut unit = || {
        let max_mw = f64::from(random.random_range(8..25) * 10);
        let min_mw = (max_mw * random.random_range(0.3..0.8)).round();
        let initial = if random.random() { (5, min_mw) } else { (-5, 0.0) };
        Unit {
            min_mw,
            startup_cost: f64::from(random.random_range(0..3000)),
            initial: Some(initial),
            ..Unit::new(max_mw, f64::from(random.random_range(10..60)))
        }
    };
    let units = (0..UNITS).map(|_| unit()).collect();
    Area { units, load_mw: (0..3).flat_map(|_| [f64::from(random.random_range(40..260)); 8]).collect(), limits: None }
}

/// The units that are on, cheapest first.
fn running(area: &Area, state: usize) -> Vec<&Unit> {
    let mut units: Vec<&Unit> =
        area.units.iter().enumerate().filter(|(i, _)| state >> i & 1 == 1).map(|(_, unit)| unit).collect();
    units.sort_by(|a, b| a.energy_cost.total_cmp(&b.energy_cost));
    units
}

fn supply_cost(units: &[&Unit], load_mw: f64, export_mw: f64) -> f64 {
    let mut left = load_mw + export_mw - units.iter().map(|unit| unit.min_mw).sum::<f64>();
    if left < -1e-9 {
        return f64::INFINITY;
    }
    let mut cost = 0.0;
    for unit in units {
        let above = left.min(unit.max_mw - unit.min_mw);
        (cost, left) = (cost + unit.energy_cost * (unit.min_mw + above), left - above);
    }
    if left > load_mw + 1e-9 { f64::INFINITY } else { cost + left * LOST_LOAD_COST }
}

fn hour_cost(areas: &[Area; 2], capacity_mw: f64, hour: usize, state: usize) -> f64 {
    let [a, b] = [running(&areas[0], state), running(&areas[1], state >> UNITS)];
    let (load_a, load_b) = (areas[0].load_mw[hour], areas[1].load_mw[hour]);
    // All data is whole, and so is every breakpoint.
    let flows = (-capacity_mw as i32..=capacity_mw as i32).map(f64::from);
    flows.map(|flow| supply_cost(&a, load_a, flow) + supply_cost(&b, load_b, -flow)).fold(f64::INFINITY, f64::min)
}

fn optimum(areas: &[Area; 2], capacity_mw: f64) -> f64 {
    let units: Vec<&Unit> = areas.iter().flat_map(|area| &area.units).collect();
    let first: usize = units.iter().enumerate().map(|(i, unit)| usize::from(unit.initial.unwrap().0 > 0) << i).sum();
    let starts = |from: usize, to: usize| {
        units
            .iter()
            .enumerate()
            .filter(|(i, _)| (to & !from) >> i & 1 == 1)
            .map(|(_, unit)| unit.startup_cost)
            .sum::<f64>()
    };
    let mut best: Vec<f64> =
        (0..1 << units.len()).map(|state| if state == first { 0.0 } else { f64::INFINITY }).collect();
    for hour in 0..24 {
        let reach = |to: usize| {
            best.iter().enumerate().map(|(from, cost)| cost + starts(from, to)).fold(f64::INFINITY, f64::min)
        };
        best = (0..best.len()).map(|to| reach(to) + hour_cost(areas, capacity_mw, hour, to)).collect();
    }
    best.into_iter().fold(f64::INFINITY, f64::min)
}

#[test]
#[ignore = "long: make test-long runs it"]
fn both_methods_find_the_enumerated_optimum() {
    for seed in crate::random::seeds(4) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (areas, capacity_mw) = ([tiny(&mut random), tiny(&mut random)], f64::from(random.random_range(3..12) * 10));
        let (sandbox, expected) =
            (markets::write("no-spc", &areas, &[Link::new(0, 1, capacity_mw)]), optimum(&areas, capacity_mw));
        for method in METHODS {
            let summary = sandbox.clear(&format!("{method} --gap 0.00001 --work-limit 60 --time-limit 200"));
            eprintln!(
                "seed {seed} {method}: {} against {expected}, bound {}, {} in {} s",
                cost(&summary),
                bound(&summary),
                summary["status"],
                summary["wall_seconds"]
            );
            assert_near(cost(&summary), expected, 1e-5 * expected);
            assert!(bound(&summary) <= expected * (1.0 + 1e-7));
        }
    }
}
