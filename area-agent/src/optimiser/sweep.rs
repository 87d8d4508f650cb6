//! Improving a large fleet's commitment, window by window.
//!
//! The [windows](super::windows) of one sweep cover the horizon and are searched at once. What they find is joined
//! if that is cheaper still. Each sweep has other lengths, starts and units.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::exchange::{Answer, CommitmentId, Effort, Offer};
use tieline_common::{Span, Stop};
use tieline_solver::{Kept, LimitPool, Lp, LpOutcome, Program, Reduction, SolverError};

use super::windows::Change;
use super::{Interim, Optimiser, OptimiserError, Relaxed, Tell, WarmStarts, objective};

/// The lengths of a window, taken in turn.
const HOURS: [f64; 6] = [8.0, 16.0, 48.0, 6.0, 24.0, 12.0];

/// A commitment with its dispatch, by column of the formulation.
pub(super) struct Incumbent {
    pub objective: f64,
    pub values: Vec<f64>,
    /// What the balances and line limits pay.
    pub earnings: Vec<f64>,
    pub pool: LimitPool,
}

/// One sweep under one set of offers.
pub(super) struct Sweep<'a> {
    pub optimiser: &'a Optimiser,
    pub offers: &'a [Offer],
    /// Under those offers, with the margins.
    pub whole: &'a Program,
    /// It may have earnings alone.
    pub relaxed: &'a Relaxed,
    pub effort: Effort,
    pub reach: u32,
    pub stop: &'a Stop,
}

impl Sweep<'_> {
    /// How far an answer is above the relaxation, as a share of that; infinite without a proposal.
    pub fn excess(&self, answer: &Answer) -> f64 {
        let relaxed = self.relaxed.objective(self.offers);
        (objective(answer, self.offers) - relaxed) / relaxed.abs().max(f64::MIN_POSITIVE)
    }

    pub fn cheaper(&self, best: Answer, other: Answer) -> Answer {
        if objective(&other, self.offers) < objective(&best, self.offers) { other } else { best }
    }

    /// Has no proposal if the start has no dispatch under these offers.
    pub fn run(&self, lane: &mut WarmStarts, start: CommitmentId, tell: Tell) -> Result<Answer, OptimiserError> {
        let (optimiser, horizon) = (self.optimiser, &self.optimiser.formulation.day.horizon);
        let Some(mut best) = self.dispatch(lane, &optimiser.start_from(start)?, &optimiser.pool_of(start))? else {
            return Ok(Answer::bare(f64::NEG_INFINITY));
        };
        let mut random = ChaCha8Rng::seed_from_u64(u64::from(self.effort.seed));
        let lengths = HOURS.map(|hours| horizon.periods_in(hours)).into_iter();
        // Under offers a window of the whole horizon takes as long as several sweeps, and the offers change meanwhile.
        let is_worthwhile = |&length: &usize| length < horizon.periods() || self.offers.is_empty() || self.reach > 1;
        let length = lengths.filter(is_worthwhile).cycle().nth(self.effort.seed as usize % HOURS.len());
        let length = length.unwrap_or(horizon.periods());
        let shift = random.random_range(0..length);
        let has_turns = self.reach > 0 && length < horizon.periods();
        for shift in [shift, (shift + length / 2) % length].into_iter().take(1 + usize::from(has_turns)) {
            let least = Some(self.relaxed.objective(self.offers)).filter(|least| least.is_finite());
            if self.stop.is_due() || least.is_some_and(|least| best.objective - least <= self.effort.tolerance) {
                break;
            }
            let mut tiles: Vec<Range<usize>> = tiles(horizon.periods(), length, shift).collect();
            tiles.sort_by_key(|tile| std::cmp::Reverse(tile.len()));
            let candidates = self.candidates(&best, &mut random);
            let mut windows: Vec<_> =
                tiles.into_iter().map(|tile| Some(self.window(&best, &candidates, tile, &mut random))).collect();
            // One window leaves a core idle, on which the search starts afresh.
            if windows.len() == 1 && !self.relaxed.values.is_empty() {
                windows.push(None);
            }
            let expected: LimitPool =
                [&best.pool, &self.relaxed.pool, &lane.met].into_iter().flatten().copied().collect();
            let searched = optimiser.cores.map(&windows, |window| match window {
                Some(window) => self.search(&best, window, &expected),
                None => self.search_afresh(&expected),
            });
            let (found, met): (Vec<_>, Vec<_>) = searched.into_iter().collect::<Result<_, _>>()?;
            lane.met.extend(met.into_iter().flatten());
            let found = found.into_iter().flatten().collect();
            let before = best.objective;
            best = self.join(lane, best, found)?;
            tracing::debug!(
                area = optimiser.formulation.areas[0].area.name,
                length,
                gain = (before - best.objective).round(),
                objective = best.objective.round(),
                "swept windows"
            );
            if best.objective < before {
                tell(Interim::Found(optimiser.remember(&best.values, best.pool.clone())));
            }
        }
        Ok(optimiser.found(self.offers, &best.values, best.pool))
    }

    fn dispatch(
        &self,
        lane: &mut WarmStarts,
        commitment: &[(usize, f64)],
        pool: &LimitPool,
    ) -> Result<Option<Incumbent>, SolverError> {
        let mut program = self.whole.clone();
        program.expect(pool);
        for &(column, value) in commitment {
            program.columns[column].span = program.columns[column].span.meet(Span::at(value));
        }
        let kept = Kept { rows: self.optimiser.balances().collect(), ..Kept::default() };
        let is_allowed = commitment.iter().all(|&(column, value)| program.columns[column].span.contains(value, 0.0));
        let Some(reduction) = is_allowed.then(|| Reduction::new(&program, &kept)).flatten() else { return Ok(None) };
        let mut lp = Lp::starting_at(lane.dispatch_basis.clone().map(|basis| reduction.reduce_basis(basis)));
        let LpOutcome::Optimal(solution) = lp.solve(&reduction.program, self.stop)? else { return Ok(None) };
        lane.dispatch_basis = lp.basis().map(|basis| reduction.restore_basis(basis));
        let duals = kept.rows.iter().filter_map(|&row| Some((row, solution.duals[reduction.row(row)?])));
        Ok(Some(Incumbent {
            objective: solution.objective,
            values: reduction.restore(&solution.values),
            earnings: program.earnings(duals, &solution.limits),
            pool: solution.pool(),
        }))
    }

    /// Tries all changes together. If that is no cheaper, it tries each half of them in the same way.
    fn join(&self, lane: &mut WarmStarts, best: Incumbent, mut changes: Vec<Change>) -> Result<Incumbent, SolverError> {
        if changes.is_empty() {
            return Ok(best);
        }
        let (mut values, mut pool) = (best.values.clone(), best.pool.clone());
        for change in &changes {
            change.columns.iter().for_each(|&(column, value)| values[column] = value);
            pool.extend(&change.pool);
        }
        let commitment: Vec<_> =
            self.optimiser.integers.iter().map(|&column| (column, values[column].round())).collect();
        match self.dispatch(lane, &commitment, &pool)? {
            Some(joined) if joined.objective < best.objective => Ok(joined),
            _ if changes.len() == 1 => Ok(best),
            _ => {
                let later = changes.split_off(changes.len() / 2);
                let best = self.join(lane, best, changes)?;
                self.join(lane, best, later)
            }
        }
    }
}

/// Windows of `length` that cover the horizon, one of which starts at `shift`. A stub at an end joins its neighbour.
fn tiles(periods: usize, length: usize, shift: usize) -> impl Iterator<Item = Range<usize>> {
    let inner =
        (shift..periods).step_by(length).filter(|&edge| length < periods && 3 * edge.min(periods - edge) >= length);
    let edges: Vec<usize> = [0].into_iter().chain(inner).chain([periods]).collect();
    (1..edges.len()).map(move |at| edges[at - 1]..edges[at])
}

#[cfg(test)]
mod tests {
    #[test]
    fn tiles_cover_the_horizon_without_stubs() {
        assert_eq!(super::tiles(24, 8, 1).collect::<Vec<_>>(), [0..9, 9..17, 17..24]);
        assert_eq!(super::tiles(24, 8, 4).collect::<Vec<_>>(), [0..4, 4..12, 12..20, 20..24]);
        assert_eq!(super::tiles(4, 16, 9).map(|tile| tile.len()).collect::<Vec<_>>(), [4]);
    }
}
