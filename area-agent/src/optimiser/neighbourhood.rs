//! The neighbourhoods of the search, and how their sizes adapt.
//!
//! A neighbourhood's *size* is how many statuses are free in one of its MILPs. Its windows are as long as that size allows, so
//! a fleet of a few dozen units is searched over the whole horizon at once, and one of a thousand a few hours at a time.

use std::collections::HashSet;
use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::Span;
use tieline_common::search::Mechanism;
use tieline_solver::{LimitPool, Program, SolverError, solve_mip};

use super::WarmStarts;
use super::commit::{Change, Incumbent, Search};
use super::windows::{DISPUTED, Searched};
use crate::model::Formulation;

/// In the order in which they take turns, each with the share of a window's statuses that is free.
pub(super) const NEIGHBOURHOODS: [(Mechanism, f64); 4] = [
    (Mechanism::Windows, 0.1),
    (Mechanism::LongWindows, 0.04),
    (Mechanism::DenseWindows, 1.0),
    (Mechanism::LongestWindows, 0.008),
];
/// In a shorter window, minimum times leave few units a choice.
const LEAST_HOURS: f64 = 6.0;
const WHOLE: f64 = 1e-6;

/// What one worker has learnt about the neighbourhoods.
#[derive(Default)]
pub(super) struct Rotation {
    turn: usize,
    /// By neighbourhood, how many times it has grown. It shrinks to one step below its first size at most.
    grown: [i32; NEIGHBOURHOODS.len()],
    /// The line limits that searches have run into.
    met: LimitPool,
}

impl Search<'_> {
    /// Searches the neighbourhood whose turn it is. Returns `best`, or a cheaper commitment.
    pub(super) fn sweep(&self, starts: &mut WarmStarts, best: Incumbent, seed: u32) -> Result<Incumbent, SolverError> {
        let (tuning, rotation) = (&self.optimiser.tuning, &mut starts.rotation);
        let mut turns = (0..NEIGHBOURHOODS.len()).map(|ahead| (rotation.turn + ahead) % NEIGHBOURHOODS.len());
        let Some(at) = turns.find(|&at| tuning.uses(NEIGHBOURHOODS[at].0)) else { return Ok(best) };

        let (mechanism, density) = NEIGHBOURHOODS[at];
        let (call, before) = (self.optimiser.statistics.begin(mechanism.name()), best.objective);
        let size = tuning.free_statuses * tuning.growth.powi(rotation.grown[at]);
        let expected = [&best.pool, &self.relaxed.pool, &rotation.met].into_iter().flatten().copied().collect();
        let searched = self.search_windows(&best, size, density, &expected, seed)?;
        let is_solved = searched.iter().all(|one| one.is_solved);
        rotation.met.extend(searched.iter().flat_map(|one| &one.added));
        let changes: Vec<Change> = searched.into_iter().filter_map(|one| one.change).collect();
        let best = self.join(starts, best, &changes)?;

        // One that gains has another turn as it is.
        let rotation = &mut starts.rotation;
        rotation.turn = at;
        if before - best.objective <= self.effort.tolerance {
            rotation.turn += 1;
            rotation.grown[at] = (rotation.grown[at] + if is_solved { 1 } else { -1 }).max(-1);
        }
        call.end(Some(before), Some(best.objective));
        Ok(best)
    }

    /// The effort's window, or else windows that cover the horizon. They are searched at once, on all idle cores.
    fn search_windows(
        &self,
        best: &Incumbent,
        size: f64,
        density: f64,
        expected: &LimitPool,
        seed: u32,
    ) -> Result<Vec<Searched>, SolverError> {
        let (horizon, mut random) = (&self.optimiser.formulation.day.horizon, ChaCha8Rng::seed_from_u64(seed.into()));
        let candidates = self.candidates(best, &mut random);
        let share = (size / density / candidates.len().max(1) as f64).min(1.0);
        let length = horizon.periods_in(LEAST_HOURS).max((share * horizon.periods() as f64).ceil() as usize);
        let mut periods = match self.effort.window {
            Some((first, end)) => vec![first.min(horizon.periods())..end.min(horizon.periods()); 1],
            None => tiles(horizon.periods(), length, random.random_range(0..length)),
        };
        periods.sort_by_key(|tile| std::cmp::Reverse(tile.len()));
        let window = |periods| self.window(best, &candidates, periods, size as usize, random.random());
        let windows: Vec<_> = periods.into_iter().map(window).collect();
        self.optimiser.cores.map(&windows, |window| self.search_window(best, window, expected)).into_iter().collect()
    }

    /// Frees the units' binaries that are fractional in the relaxation, or on which it differs from `start`. That is RENS or
    /// RINS. `None` if they are too many for one MILP, or if it finds nothing.
    pub(super) fn search_around_relaxation(&self, start: &[(usize, f64)]) -> Result<Option<Change>, SolverError> {
        let (optimiser, relaxed, mut program) = (self.optimiser, &self.relaxed.values, self.whole.clone());
        let mut free: Vec<bool> = relaxed.iter().map(|value| (value - value.round()).abs() > WHOLE).collect();
        start.iter().for_each(|&(column, value)| free[column] |= value != relaxed[column].round());
        let statuses: HashSet<_> = optimiser.units().flat_map(|unit| &unit.online).filter(|&&at| free[at]).collect();
        if statuses.len() as f64 > DISPUTED as f64 * optimiser.tuning.free_statuses {
            return Ok(None);
        }
        for &column in binaries(&optimiser.formulation).flatten().filter(|&&column| !free[column]) {
            program.columns[column].span = Span::at(program.columns[column].span.nearest(relaxed[column].round()));
        }
        program.columns.iter_mut().zip(relaxed).for_each(|(column, &value)| column.lazy &= value <= 0.0);
        program.expect(&self.relaxed.pool);
        let options = optimiser.search_options(self.effort);
        let outcome = solve_mip(&program, &options, &self.milp_stop(), &mut |_| {})?;
        Ok(outcome.best.map(|found| optimiser.change_to(&found.values, found.pool)))
    }
}

/// Each unit's statuses and responses, and each inverter's modes, by period.
fn binaries(formulation: &Formulation) -> impl Iterator<Item = &Vec<usize>> {
    let units = formulation.areas.iter().flat_map(|area| &area.units).flat_map(|unit| [&unit.online, &unit.responding]);
    units.chain(formulation.areas.iter().flat_map(|area| &area.inverters))
}

/// The whole program with the units and inverters as in `start`, but for those choices that touch `periods`.
pub(super) fn within(
    formulation: &Formulation,
    whole: &Program,
    start: &[(usize, f64)],
    periods: Range<usize>,
) -> Program {
    let mut fixed: HashSet<usize> = binaries(formulation).flatten().copied().collect();
    for column in binaries(formulation).flat_map(|columns| columns.iter().take(periods.end).skip(periods.start)) {
        fixed.remove(column);
    }
    let mut within = whole.clone();
    for &(column, value) in start.iter().filter(|(column, _)| fixed.contains(column)) {
        within.columns[column].span = Span::at(value);
    }
    within
}

/// Windows of `length` that cover the horizon, one of which starts at `shift`. A stub at an end joins its neighbour.
fn tiles(periods: usize, length: usize, shift: usize) -> Vec<Range<usize>> {
    let is_inner = |&edge: &usize| length < periods && 3 * edge.min(periods - edge) >= length;
    let inner = (shift..periods).step_by(length).filter(is_inner);
    let edges: Vec<usize> = [0].into_iter().chain(inner).chain([periods]).collect();
    edges.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn tiles_cover_the_horizon_without_stubs() {
        assert_eq!(super::tiles(24, 8, 1), [0..9, 9..17, 17..24]);
        assert_eq!(super::tiles(24, 8, 4), [0..4, 4..12, 12..20, 20..24]);
        assert_eq!(super::tiles(4, 16, 9).iter().map(|tile| tile.len()).collect::<Vec<_>>(), [4]);
    }
}
