//! Bids against the LP that they come from.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::{Span, Stop};

use super::{Bidder, FORGETFUL_BOOKS};
use crate::{Column, Lp, LpOutcome, LpSolution, Program};

const PERIODS: usize = 6;

/// Units with ramps and a store. The first columns are the exports.
fn area(random: &mut ChaCha8Rng) -> Program {
    let mut program = Program::default();
    let mut by_period =
        |span: Span, cost: f64| [(); PERIODS].map(|()| program.add_column(Column::continuous(span, cost)));
    let exports = by_period(Span::new(-80.0, 80.0), 0.0);
    let units: Vec<_> = (0..8).map(|_| by_period(Span::new(0.0, 40.0), random.random_range(5.0..60.0))).collect();
    let [charge, discharge, level] = [20.0, 20.0, 50.0].map(|most| by_period(Span::new(0.0, most), 0.0));
    for t in 0..PERIODS {
        let (before, others) =
            ((t + PERIODS - 1) % PERIODS, [(exports[t], -1.0), (charge[t], -1.0), (discharge[t], 1.0)]);
        program.add_row(
            Span::at(random.random_range(130.0..190.0)),
            units.iter().map(|unit| (unit[t], 1.0)).chain(others),
        );
        program
            .add_row(Span::at(0.0), [(level[t], 1.0), (level[before], -1.0), (charge[t], -0.9), (discharge[t], 1.0)]);
        for unit in &units {
            program.add_row(Span::new(-9.0, 9.0), [(unit[t], 1.0), (unit[before], -1.0)]);
        }
    }
    program
}

fn optimum(mut program: Program, columns: &[usize], prices: &[f64]) -> LpSolution {
    columns.iter().zip(prices).for_each(|(&column, price)| program.columns[column].cost -= price);
    let LpOutcome::Optimal(solution) = Lp::default().solve(&program, &Stop::default()).unwrap() else { panic!() };
    solution
}

#[test]
fn accepted_bids_can_be_delivered_at_their_cost_and_lead_to_the_optimum() {
    for seed in 0..10 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (program, border) = (area(&mut random), Vec::from_iter(0..PERIODS));
        let prices = [(); PERIODS].map(|()| random.random_range(10.0..55.0));
        let best = optimum(program.clone(), &border, &prices);
        let mut bidder = Bidder::new(program.clone(), border.clone(), &optimum(program.clone(), &[], &[]).values);
        let is_optimal = |_| {
            let mut master = Program::default();
            let placed = master.add_book(&bidder.book(&best), &bidder.rules());
            let step = optimum(master, &placed.coordinates, &prices);
            assert!(bidder.accept(&placed.bids.iter().map(|&bid| step.values[bid]).enumerate().collect::<Vec<_>>()));
            let income: f64 = prices.iter().zip(bidder.base()).map(|(price, export)| price * export).sum();
            assert!((program.cost_of(bidder.base()) - income - step.objective).abs() < 1e-6, "seed {seed}");
            step.objective < best.objective + 1e-6
        };
        assert!((0..6).any(is_optimal), "seed {seed}");
    }
}

#[test]
fn a_long_consensus_is_reminded_of_what_has_refuted_its_prices() {
    for seed in 0..10 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (program, border) = (area(&mut random), Vec::from_iter(0..PERIODS));
        let mut bidder = Bidder::new(program.clone(), border.clone(), &optimum(program.clone(), &[], &[]).values);
        let mut round = |_| {
            let prices = [(); PERIODS].map(|()| random.random_range(10.0..55.0));
            let best = optimum(program.clone(), &border, &prices);
            (prices, best.objective, bidder.book(&best))
        };
        let rounds: Vec<_> = (0..FORGETFUL_BOOKS + 4).map(&mut round).collect();
        let mut master = Program::default();
        let placed = master.add_book(&rounds[rounds.len() - 1].2, &bidder.rules());
        for (prices, best, _) in &rounds[FORGETFUL_BOOKS..] {
            assert!(optimum(master.clone(), &placed.coordinates, prices).objective < best + 1e-6, "seed {seed}");
        }
    }
}
