//! A fleet that is large enough to be sifted and searched by windows, against its whole relaxation.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_area_agent::optimiser::{Optimiser, WarmStarts};
use tieline_area_agent::service::Cores;
use tieline_common::exchange::{Effort, Offer, Task};
use tieline_common::search::Tuning;
use tieline_common::{Span, Stop};
use tieline_solver::{Lp, LpOutcome};

use crate::markets::{Area, Limits, Link, Unit, write};
use crate::seeded_grids::{formulation, written_out};
use crate::support::{METHODS, Sandbox, assert_near, bound, cost};
use crate::worked::{AREA, FLEET, MARKET};

/// 130 units, of which the 40 cheapest stand behind two lines that cannot carry them all.
fn fleet() -> Sandbox {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let unit = |at: u32| {
        let max_mw = random.random_range(20.0..200.0);
        Unit {
            min_mw: 0.4 * max_mw,
            min_up_h: random.random_range(1..6),
            min_down_h: random.random_range(1..4),
            startup_cost: max_mw * random.random_range(2.0..20.0),
            droop: at.is_multiple_of(4).then_some(0.04),
            reserve_cost: random.random_range(2.0..6.0),
            ..Unit::new(max_mw, 15.0 + 0.5 * f64::from(at))
        }
    };
    let load_mw =
        (0..24).map(|hour| 7000.0 - 2000.0 * (f64::from(hour) * std::f64::consts::TAU / 24.0).cos()).collect();
    let limits = Some(Limits { incident_mw: 200.0, rocof: 1.0, nadir_hz: 0.8, steady_state_hz: 0.4, damping: 100.0 });
    let sandbox = write("no-spc", &[Area { units: (0..130).map(unit).collect(), load_mw, limits }], &[]);
    (0..40).for_each(|_| sandbox.replace(FLEET, "bus-a", "far"));
    sandbox.write(
        "case/areas/a/lines.csv",
        "name,from_bus,to_bus,reactance_pu,capacity_mw\none,far,bus-a,0.1,2500\ntwo,far,bus-a,0.1,2500\n",
    );
    sandbox.prepend(AREA, "n_minus_1 = true\n");
    sandbox
}

#[test]
fn the_sifted_bound_is_the_relaxations_and_the_first_schedule_comes_before_it() {
    let sandbox = fleet();
    let Ok(LpOutcome::Optimal(relaxed)) = Lp::default().solve(&written_out(&sandbox), &Stop::default()) else {
        panic!()
    };
    for method in METHODS {
        let summary = sandbox.clear(&format!("{method} --gap 0 --work-limit 1 --time-limit 200 --look-ahead-hours 0"));
        let sifted: f64 =
            sandbox.rows("out/iterations.csv").iter().find_map(|row| row["lower_bound"].parse().ok()).unwrap();
        assert!((1.0 - 2e-4..=1.0 + 1e-8).contains(&(sifted / relaxed.objective)), "{sifted}");
        assert!(bound(&summary) >= sifted - 0.01, "{summary}");
        assert!(cost(&summary) < 1.003 * relaxed.objective, "{summary}");
        let first = sandbox.rows("out/iterations.csv").into_iter().find(|row| !row["best_cost"].is_empty()).unwrap();
        assert!(
            first["lower_bound"].is_empty() && first["best_cost"].parse::<f64>().unwrap() < 1.1 * relaxed.objective
        );
    }
}

#[test]
fn a_work_limit_makes_it_repeat_on_any_number_of_cores() {
    let sandbox = fleet();
    let schedules = ["1", "2"].map(|threads| {
        sandbox.clear(&format!("--gap 0 --work-limit 1 --time-limit 200 --threads {threads}"));
        sandbox.read("out/areas/a/generators.csv")
    });
    assert_eq!(schedules[0], schedules[1]);
}

#[test]
fn what_it_lacks_is_named() {
    let sandbox = fleet();
    sandbox.append(AREA, "[spinning_reserve]\nmw = 20000\n");
    for method in METHODS {
        sandbox
            .run(&format!("clear case --out out {method} --time-limit 200"))
            .exits(1)
            .says(&["its spinning reserve, with a shortfall"]);
    }
}

/// At a negative price, sending power both ways over a link with losses would pay.
#[test]
fn its_commitments_do_not_count_on_burning_power() {
    let unit = |at: u32| Unit { min_mw: 1.0, startup_cost: 1.0, ..Unit::new(100.0, -80.0 + 0.2 * f64::from(at)) };
    let large = Area { units: (0..130).map(unit).collect(), load_mw: vec![3050.0], limits: None };
    let small = Area { units: vec![Unit::new(500.0, 30.0)], load_mw: vec![300.0], limits: None };
    let sandbox = write("no-limits", &[large, small], &[Link::new(0, 1, 1000.0)]);
    sandbox.append(MARKET, "loss = 0.1\n");

    let optimiser = Optimiser::new(formulation(&sandbox), Tuning::default(), Cores::new(None));
    let (task, offers) =
        (Task::Commit { effort: Effort::default(), sweeps: 0 }, vec![Offer::within(Span::at(300.0)); 24]);
    let answer = optimiser.solve(&mut WarmStarts::default(), &task, &offers, &Stop::default()).unwrap();
    // The 34 cheapest units supply the load and the export, the last at half its size. Each starts at most once.
    let energy_cost: f64 = (0..34).map(|at| 24.0 * if at < 33 { 100.0 } else { 50.0 } * unit(at).energy_cost).sum();
    assert_near(answer.proposal.unwrap().cost, energy_cost, 34.1);
}
