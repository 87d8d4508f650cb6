//! Seeded grids, against the program that has an angle for every bus and outage and a row for every limit.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_area_agent::model::Formulation;
use tieline_common::Stop;
use tieline_common::border::{Border, Day};
use tieline_solver::{MipOptions, Program, solve_mip};
use tieline_verify::Case;

use crate::markets::{Unit, write};
use crate::support::{METHODS, Sandbox, assert_near, bound, cost};
use crate::worked::{AREA, FLEET, MARKET, add_profile, area};

const BUSES: usize = 9;

/// The first area's problem on the first day.
pub fn formulation(sandbox: &Sandbox) -> Formulation {
    let case = Case::read(&sandbox.path("case")).unwrap();
    let (horizon, area) = (case.horizons(&Default::default()).unwrap()[0].delivery_day(), case.areas[0].clone());
    let border = Border::new(&case.market, &horizon, case.areas.iter().map(|area| area.disclosure()).collect());
    let start = area.initial.clone();
    Formulation::new(Day { market: case.market, horizon, border }, vec![(area, start)])
}

/// That of a market of one area, with its grid as rows.
pub fn written_out(sandbox: &Sandbox) -> Program {
    formulation(sandbox).written_out().unwrap().0
}

fn lines(random: &mut ChaCha8Rng) -> String {
    let mut text =
        "name,from_bus,to_bus,reactance_pu,capacity_mw,emergency_mw,overload_cost,phase_shift_deg,capacity_profile\n"
            .to_owned();
    for at in 0..BUSES + 5 {
        let to = if at + 1 < BUSES { at + 1 } else { random.random_range(1..BUSES) };
        let (from, capacity_mw) = (random.random_range(0..to), random.random_range(15..60));
        let reactance = if at == BUSES { -0.02 } else { random.random_range(0.08..0.3) };
        let mut maybe = |chance: f64, cell: &'static str| if random.random_bool(chance) { cell } else { "" };
        let options = [maybe(0.5, "12"), maybe(0.1, "0.5"), maybe(0.2, "rating")].join(",");
        text += &format!("l{at},n{from},n{to},{reactance},{capacity_mw},{},{options}\n", capacity_mw + 8);
    }
    text
}

fn grid(seed: u64) -> Sandbox {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let unit = |_| Unit {
        min_mw: random.random_range(5.0..20.0),
        min_up_h: random.random_range(1..3),
        startup_cost: random.random_range(0.0..400.0),
        ..Unit::new(random.random_range(60.0..140.0), random.random_range(10.0..70.0))
    };
    let sandbox = write("no-limits", &[area((0..5).map(unit).collect(), &[500.0, 900.0, 1000.0, 700.0])], &[]);
    let in_area = |file: &str, text: String| sandbox.write(&format!("case/areas/a/{file}"), text);
    sandbox.prepend(MARKET, "horizon_hours = 4\n");
    sandbox.prepend(AREA, "n_minus_1 = true\n");
    add_profile(&sandbox, "rating", &[1.0, 0.8]);
    (0..5).for_each(|_| sandbox.replace(FLEET, "bus-a", &format!("n{}", random.random_range(0..BUSES))));
    let load = |at: usize| format!("d{at},n{},{},load,1000\n", at % BUSES, random.random_range(5..25));
    in_area(
        "loads.csv",
        "name,bus,peak_mw,profile,lost_load_cost\n".to_owned() + &(0..14).map(load).collect::<String>(),
    );
    in_area("lines.csv", lines(random));
    in_area("dc_lines.csv", format!("name,from_bus,to_bus,capacity_mw,loss\ndc,n0,n{},20,0.03\n", BUSES - 1));
    in_area(
        "line_outages.csv",
        format!("line,start,end\nl{},2030-01-01 02:00,2030-01-01 03:00\n", random.random_range(0..BUSES)),
    );
    sandbox
}

#[test]
fn the_optimum_is_that_of_the_program_with_every_limit_written_out() {
    let (mut after_outages, mut overloads) = (0, 0);
    for seed in 0..12 {
        let sandbox = grid(seed);
        let whole = solve_mip(&written_out(&sandbox), &MipOptions::default(), &Stop::default(), &mut |_| {}).unwrap();
        let optimum = whole.best.unwrap().objective;
        for method in METHODS {
            let summary = sandbox.clear(&format!("{method} --gap 0.000001"));
            assert_near(cost(&summary), optimum, 2e-6 * optimum);
            assert!(bound(&summary) <= optimum * (1.0 + 1e-7), "seed {seed}");
        }
        let binding = sandbox.rows("out/areas/a/congestion.csv");
        after_outages += binding.iter().filter(|row| !row["outage"].is_empty()).count();
        overloads += binding.iter().filter(|row| row["overload_mw"].parse::<f64>().unwrap() > 0.0).count();
    }
    assert!(after_outages > 20 && overloads > 5, "{after_outages} and {overloads}");
}
