//! Which binaries a search leaves free.
//!
//! The relaxation leaves nearly all binaries whole, and a good commitment shares nearly all of
//! those. A binary is *in doubt* if it is fractional, or if the relaxation and the start differ on it.
//!
//! | Reach | Free |
//! |---|---|
//! | 0 | the binaries in doubt |
//! | 1 | also every choice of who responds, and each status next to a doubt, a start or a stop |
//! | 2 | also the whole day of each unit with a doubt, and of a random share of the others |
//!
//! After a search that shed load, every quick unit is free too.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::Span;
use tieline_solver::{Column, Program};

use crate::model::Formulation;

/// A unit with a minimum up time of at most this can cover a short peak.
const QUICK_H: f64 = 2.0;
const WHOLE: f64 = 1e-6;
/// How many units without a doubt are freed in each area, on average.
const RANDOM_UNITS: f64 = 8.0;

/// The whole program with the units and inverters as in `start`, but for those choices that touch `periods`.
pub(super) fn within(
    formulation: &Formulation,
    whole: &Program,
    start: &[(usize, f64)],
    periods: Range<usize>,
) -> Program {
    let units = formulation.areas.iter().flat_map(|area| &area.units).flat_map(|unit| [&unit.online, &unit.responding]);
    let by_period = units.chain(formulation.areas.iter().flat_map(|area| &area.inverters));
    let mut fixed: HashSet<usize> = by_period.clone().flatten().copied().collect();
    for column in by_period.flat_map(|columns| columns.iter().take(periods.end).skip(periods.start)) {
        fixed.remove(column);
    }
    let mut within = whole.clone();
    for &(column, value) in start.iter().filter(|(column, _)| fixed.contains(column)) {
        within.columns[column].span = Span::at(value);
    }
    within
}

/// The whole program in which each unit stays as in `start`, or is off all day, or runs and responds all day. Returns the
/// start in its terms too.
pub(super) fn all_day(
    formulation: &Formulation,
    whole: &Program,
    start: &[(usize, f64)],
) -> (Program, Vec<(usize, f64)>) {
    let (mut near, mut extended) = (whole.clone(), start.to_vec());
    let values: HashMap<usize, f64> = start.iter().copied().collect();
    for unit in formulation.areas.iter().flat_map(|area| &area.units) {
        let [stays, runs] = [(); 2].map(|()| near.add_column(Column::binary(0.0)));
        extended.extend([(stays, 1.0), (runs, 0.0)]);
        near.add_row(Span::new(0.0, 1.0), [(stays, 1.0), (runs, 1.0)]);
        let columns: std::collections::BTreeSet<usize> = unit.online.iter().chain(&unit.responding).copied().collect();
        for column in columns.into_iter().filter(|&column| whole.columns[column].is_choice()) {
            near.add_row(Span::at(0.0), [(column, -1.0), (stays, values[&column]), (runs, 1.0)]);
        }
    }
    (near, extended)
}

pub(super) fn around(
    formulation: &Formulation,
    whole: &Program,
    relaxed: &[f64],
    start: &[(usize, f64)],
    reach: u32,
    seed: u32,
    shedding: bool,
) -> Program {
    let rounded = |column: usize| relaxed[column].round();
    let mut free: Vec<bool> =
        (0..relaxed.len()).map(|column| (relaxed[column] - rounded(column)).abs() > WHOLE).collect();
    for &(column, value) in start {
        free[column] |= value != rounded(column);
    }
    // Whatever the offers leave open on the border stays open.
    formulation.terms.iter().flatten().for_each(|&column| free[column] = true);
    formulation.turns.iter().for_each(|&(_, column)| free[column] = true);

    let mut random = ChaCha8Rng::seed_from_u64(u64::from(seed));
    let window = formulation.day.horizon.periods_in(1.0);
    for area in formulation.areas.iter().filter(|_| reach > 0) {
        area.inverters.iter().flatten().for_each(|&column| free[column] = true);
        for unit in &area.units {
            let online = &unit.online;
            let doubtful = online.iter().chain(&unit.responding).any(|&column| free[column]);
            let unsettled: Vec<usize> = (0..online.len())
                .flat_map(|t| {
                    let switches = t > 0 && rounded(online[t]) != rounded(online[t - 1]);
                    match (free[online[t]], switches) {
                        (true, _) => t.saturating_sub(window)..t + window + 1,
                        (false, true) => t.saturating_sub(window)..t + window,
                        (false, false) => 0..0,
                    }
                })
                .collect();
            unsettled
                .iter()
                .filter_map(|&t| online.get(t))
                .chain(&unit.responding)
                .for_each(|&column| free[column] = true);
            if reach > 1 && (doubtful || random.random_bool((RANDOM_UNITS / area.units.len() as f64).min(1.0))) {
                online.iter().for_each(|&column| free[column] = true);
            }
        }
    }

    // Where the relaxation runs part of a unit, another one may be the better whole.
    for area in formulation.areas.iter().filter(|_| shedding) {
        for (_, unit) in area.area.generators.iter().zip(&area.units).filter(|(unit, _)| unit.min_up_h <= QUICK_H) {
            unit.online.iter().for_each(|&column| free[column] = true);
        }
    }

    let mut near = whole.clone();
    for column in whole.integer_columns().filter(|&column| !free[column]) {
        near.columns[column].span = Span::at(rounded(column));
    }
    near
}
