//! Tiny areas under full security, against the simulation of every commitment and of a grid of dispatches.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::dynamics::machine::{GovernorModel, Machine, TYPICAL_LAG_S};
use tieline_common::dynamics::simulator::{Mass, System};

use crate::markets::{self, Area, Limits, Unit};
use crate::support::{bound, cost};
use crate::worked::{FLEET, MARKET};

/// The outputs that are tried are this far apart.
const GRID_MW: f64 = 5.0;
const UNITS: usize = 5;
/// Per hour online.
const NO_LOAD_COST: f64 = 900.0;

fn tiny(random: &mut ChaCha8Rng) -> Area {
    let mut unit = || {
        let max_mw = f64::from(random.random_range(10..22) * 10);
        Unit {
            min_mw: (max_mw * random.random_range(0.2..0.55) / GRID_MW).round() * GRID_MW,
            inertia_s: random.random_range(5.0..12.0),
            droop: Some(random.random_range(0.02..0.06)),
            turbine_fraction: random.random_range(0.2..0.9),
            ..Unit::new(max_mw, f64::from(random.random_range(10..70)))
        }
    };
    let units = (0..UNITS).map(|_| unit()).collect();
    let limits = Limits {
        incident_mw: f64::from(random.random_range(4..11) * 10),
        rocof: random.random_range(0.8..2.0),
        nadir_hz: random.random_range(0.6..1.1),
        steady_state_hz: random.random_range(0.4..0.6),
        damping: f64::from(random.random_range(5..50)),
    };
    Area { units, load_mw: vec![f64::from(random.random_range(20..42) * 10)], limits: Some(limits) }
}

/// Whether the limits hold after the incident and after each trip. Every unit that is online responds.
fn is_secure(limits: Limits, water_s: f64, running: &[(&Unit, f64)]) -> bool {
    let without = |lost: Option<usize>| {
        let left = || running.iter().enumerate().filter(move |(i, _)| Some(*i) != lost).map(|(_, one)| one);
        let machine = |&(unit, output_mw): &(&Unit, f64)| Machine {
            drive: GovernorModel {
                lag_s: TYPICAL_LAG_S,
                fraction: unit.turbine_fraction,
                turbine_s: 8.0,
                water_s,
                deadband_hz: 0.0,
            },
            output_mw,
            size_mw: unit.max_mw,
            ..Machine::inverter(
                unit.max_mw / unit.droop.unwrap() / 50.0,
                [unit.max_mw - output_mw, output_mw - unit.min_mw],
            )
        };
        Mass {
            inertia: left().map(|(unit, _)| unit.inertia_s * unit.max_mw / 25.0).sum(),
            damping_mw_per_hz: limits.damping,
            turbine_time_constant_s: 8.0,
            governors: Vec::new(),
            machines: left().map(machine).collect(),
            fast_reserves: Vec::new(),
        }
    };
    let events =
        || (0..running.len()).map(|i| (without(Some(i)), running[i].1)).chain([(without(None), limits.incident_mw)]);
    let holds_at_once = |(mass, loss_mw): (Mass, f64)| {
        mass.rocof_hz_per_s(loss_mw) <= limits.rocof && mass.steady_mw(limits.steady_state_hz) >= loss_mw
    };
    let holds_its_nadir = |(mass, loss_mw): (Mass, f64)| {
        System { areas: vec![Some(mass)], converters: Vec::new() }.extremes(&[(0, loss_mw)])[0].fall_hz
            <= limits.nadir_hz
    };
    events().all(holds_at_once) && events().all(holds_its_nadir)
}

/// Lowers `best`, the cost of an hour, to that of any secure way in which the `rest` can serve what is left.
fn search<'a>(
    area: &Area,
    water_s: f64,
    rest: &'a [Unit],
    running: &mut Vec<(&'a Unit, f64)>,
    left_mw: f64,
    best: &mut f64,
) {
    let so_far: f64 = running.iter().map(|(unit, mw)| NO_LOAD_COST + unit.energy_cost * mw).sum();
    let cheapest = rest.iter().map(|unit| unit.energy_cost).fold(1e6, f64::min);
    if so_far + cheapest * left_mw >= *best || left_mw > rest.iter().map(|unit| unit.max_mw).sum() {
        return;
    }
    let [unit, rest @ ..] = rest else {
        if is_secure(area.limits.unwrap(), water_s, running) {
            *best = so_far;
        }
        return;
    };
    search(area, water_s, rest, running, left_mw, best);
    for output_mw in
        (0..).map(|step| unit.min_mw + f64::from(step) * GRID_MW).take_while(|&mw| mw <= unit.max_mw.min(left_mw))
    {
        running.push((unit, output_mw));
        search(area, water_s, rest, running, left_mw - output_mw, best);
        running.pop();
    }
}

#[test]
fn no_schedule_that_the_simulator_passes_is_below_the_bound_or_denied() {
    let mut compared = 0;
    for seed in crate::random::seeds(12) {
        let area = tiny(&mut ChaCha8Rng::seed_from_u64(seed));
        let sandbox = markets::write("no-spc", std::slice::from_ref(&area), &[]);
        sandbox.replace(MARKET, "security = \"paper\"", "period_minutes = 1440");
        let fleet = sandbox.read(FLEET);
        let (header, rows) = fleet.split_once('\n').unwrap();
        let water_s = [0.0, 0.0, 0.8][seed as usize % 3];
        let rows = rows.replace('\n', &format!(",{NO_LOAD_COST},{water_s}\n"));
        sandbox.write(FLEET, format!("{header},no_load_cost,water_time_s\n{rows}"));

        let mut best = f64::INFINITY;
        search(&area, water_s, &area.units, &mut Vec::new(), area.load_mw[0], &mut best);
        let enumerated = 24.0 * best;
        if sandbox.run("clear case --out out --gap 0.0001").code != 0 {
            assert_eq!(enumerated, f64::INFINITY, "seed {seed}");
            continue;
        }
        sandbox.run("verify case out").exits(0);
        let summary = sandbox.summary("out");
        eprintln!("seed {seed}: bound {}, cost {}, enumerated {enumerated}", bound(&summary), cost(&summary));
        assert!(bound(&summary) <= 1.003 * enumerated, "seed {seed}");
        compared += usize::from(enumerated.is_finite());
    }
    assert!(compared > 0);
}
