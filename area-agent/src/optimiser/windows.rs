//! The search of one window of time.
//!
//! Within the window the statuses that are nearest to changing are free. Outside it even the dispatch is fixed,
//! which leaves a small MILP.

use std::collections::BTreeSet;
use std::ops::Range;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use tieline_common::Span;
use tieline_common::search::Mechanism;
use tieline_solver::{Kept, LimitPool, Lp, LpOutcome, MipOptions, Pace, Program, Reduction, SolverError, solve_mip};

use super::commit::{Change, Incumbent, Search};

/// Statuses on which the relaxation differs pay only together, so this many times more of those may be free.
pub(super) const DISPUTED: usize = 3;
/// A unit's nearness to changing is blurred by up to this factor, so that sweeps differ.
const BLUR: f64 = 3.0;
/// A dispatch's prices pay nothing for being on. So only a loss of more than these hours at full cost tells against a unit.
const TOLERATED_H: f64 = 4.0;
/// An output is fixed too if this change of the price, as a share, would not move it.
const PLAIN_OUTPUT: f64 = 0.15;
/// A binary below this is off.
const OFF: f64 = 1e-3;

pub(super) struct Window {
    periods: Range<usize>,
    /// The units' binaries that are free.
    free: BTreeSet<usize>,
    /// Whether there are too many choices of who responds to leave them to branch and bound.
    settles_responses: bool,
    seed: u32,
}

/// One status that may change.
pub(super) struct Candidate {
    /// Whether the relaxation differs on it, or on one next to it.
    is_disputed: bool,
    /// The lower, the nearer it is to changing.
    rank: f64,
    status: usize,
    response: Option<usize>,
    period: usize,
}

pub(super) struct Searched {
    pub change: Option<Change>,
    /// The line limits that the MILP had to add.
    pub added: LimitPool,
    /// Whether it ended before its node limit.
    pub is_solved: bool,
}

impl Search<'_> {
    /// Every status that has a choice, the nearest to changing first. That is one on which the relaxation differs,
    /// and then one whose unit loses little by changing it at the relaxation's prices or at the dispatch's.
    pub(super) fn candidates(&self, best: &Incumbent, random: &mut ChaCha8Rng) -> Vec<Candidate> {
        let (optimiser, mut candidates) = (self.optimiser, Vec::new());
        let horizon = &optimiser.formulation.day.horizon;
        let generators = optimiser.formulation.areas.iter().flat_map(|model| &model.area.generators);
        for ((unit, scheduler), generator) in optimiser.units().zip(optimiser.fleets.iter().flatten()).zip(generators) {
            let preferences = |earnings: &[f64]| scheduler.preferences(&optimiser.rates(unit, earnings));
            let (relaxed, dispatched) = (preferences(&self.relaxed.earnings), preferences(&best.earnings));
            let tolerated = TOLERATED_H * (scheduler.mean_cost() * generator.max_mw / horizon.hours()).abs();
            let size_mw = generator.max_mw.max(1e-3) * BLUR.powf(random.random_range(-1.0..1.0));
            let difference = |&column: &usize| (best.values[column] - self.relaxed.values[column]).abs();
            let is_open = |&t: &usize| self.whole.columns[unit.online[t]].is_choice() && relaxed[t].is_finite();
            for step in horizon.steps(0..horizon.periods()).into_iter().filter(|step| is_open(&step.start)) {
                let (period, status) = (step.start, unit.online[step.start]);
                let loss = match best.values[status] > 0.5 {
                    true => relaxed[period].min(dispatched[period] + tolerated),
                    false => -relaxed[period].max(dispatched[period]),
                };
                let near = &unit.online[period.saturating_sub(1)..horizon.periods().min(step.end + 1)];
                let dispute = near.iter().map(difference).fold(0.0, f64::max);
                let is_disputed = dispute > OFF;
                let rank = if is_disputed { -dispute * size_mw } else { loss / size_mw };
                candidates.push(Candidate {
                    is_disputed,
                    rank,
                    status,
                    response: unit.responding.get(period).copied(),
                    period,
                });
            }
        }
        candidates.sort_by(|a, b| b.is_disputed.cmp(&a.is_disputed).then(a.rank.total_cmp(&b.rank)));
        candidates
    }

    /// About `size` statuses are free. So are all responses if they are few. Else a unit's response is free where its status
    /// is, and where it responds in `best` or in the relaxation.
    pub(super) fn window(
        &self,
        best: &Incumbent,
        candidates: &[Candidate],
        periods: Range<usize>,
        size: usize,
        seed: u32,
    ) -> Window {
        let within = candidates.iter().filter(|candidate| periods.contains(&candidate.period));
        let (mut disputed, mut others): (Vec<_>, Vec<_>) = within.partition(|candidate| candidate.is_disputed);
        disputed.truncate(size.saturating_mul(DISPUTED));
        // However much is disputed, some statuses that the relaxation does not doubt are tried too.
        others.truncate(size.saturating_sub(disputed.len()).max(size / 4));
        let chosen = disputed.into_iter().chain(others);
        let mut free: BTreeSet<usize> = chosen.flat_map(|one| one.response.into_iter().chain([one.status])).collect();

        let responses = self.optimiser.units().filter_map(|unit| unit.responding.get(periods.clone())).flatten();
        let responses: BTreeSet<usize> = responses.copied().filter(|&at| self.whole.columns[at].is_choice()).collect();
        let are_many = 2 * responses.len() > size;
        let responds = |column: usize| best.values[column].max(self.relaxed.values[column]) > OFF;
        free.extend(responses.into_iter().filter(|&column| !are_many || responds(column)));
        Window {
            periods,
            free,
            settles_responses: are_many && self.optimiser.tuning.uses(Mechanism::SettleResponses),
            seed,
        }
    }

    pub(super) fn search_window(
        &self,
        best: &Incumbent,
        window: &Window,
        expected: &LimitPool,
    ) -> Result<Searched, SolverError> {
        let mut program = self.restricted_to(best, window);
        program.expect(expected);
        let Some(reduction) = Reduction::new(&program, &Kept::default()) else {
            return Ok(Searched { change: None, added: LimitPool::new(), is_solved: false });
        };
        let integers =
            || self.optimiser.integers.iter().filter_map(|&column| Some((column, reduction.column(column)?)));
        let mut start: Vec<_> = integers().map(|(column, place)| (place, best.values[column].round())).collect();
        let mut program = reduction.program.clone();
        if window.settles_responses {
            self.settle_responses(&reduction, &mut program, &mut start)?;
        }
        let share = window.periods.len() as f64 / self.optimiser.formulation.day.horizon.periods() as f64;
        let absolute_gap = share * self.effort.tolerance / 4.0;
        let options =
            MipOptions { absolute_gap, start, seed: window.seed, ..self.optimiser.search_options(self.effort) };
        let outcome = solve_mip(&program, &options, &self.milp_stop(), &mut |_| {})?;
        let is_solved =
            outcome.best.as_ref().is_some_and(|found| found.objective - outcome.bound <= absolute_gap + 1e-3);
        let change = outcome.best.map(|found| {
            let values = integers().map(|(column, place)| (column, found.values[place].round()));
            let columns = values.filter(|&(column, value)| value != best.values[column].round()).collect();
            Change { columns, pool: found.pool }
        });
        Ok(Searched { change: change.filter(|change| !change.columns.is_empty()), added: outcome.added, is_solved })
    }

    /// The whole program, with everything as in `best` that the window does not free.
    fn restricted_to(&self, best: &Incumbent, window: &Window) -> Program {
        let (optimiser, mut program) = (self.optimiser, self.whole.clone());
        let periods = optimiser.formulation.day.horizon.periods();
        // A start or a stop at the edge needs room in the period beyond it.
        let moving = window.periods.start.saturating_sub(1)..periods.min(window.periods.end + 1);
        let mut fixed = Vec::new();
        for model in &optimiser.formulation.areas {
            for t in (0..periods).filter(|t| !moving.contains(t)) {
                fixed.extend(model.network.balances[t].iter().flat_map(|&row| self.whole.row(row)).map(|term| term.0));
                fixed.extend(model.units.iter().filter_map(|unit| unit.spinning.get(t)));
            }
        }
        for (unit, scheduler) in optimiser.units().zip(optimiser.fleets.iter().flatten()) {
            let binaries = || unit.online.iter().chain(&unit.responding);
            fixed.extend(binaries().filter(|&at| self.whole.columns[*at].integer && !window.free.contains(at)));
            if !binaries().any(|column| window.free.contains(column)) {
                let both = [&self.relaxed.earnings, &best.earnings].map(|earnings| optimiser.rates(unit, earnings));
                let stays = |&t: &usize| {
                    both.iter().all(|rates| scheduler.stays_at(best.values[unit.output[t]], t, rates[t], PLAIN_OUTPUT))
                };
                fixed.extend(moving.clone().filter(stays).map(|t| unit.output[t]));
            }
        }
        for at in fixed {
            let (column, value) = (self.whole.columns[at], best.values[at]);
            program.columns[at].span =
                Span::at(column.span.nearest(if column.integer { value.round() } else { value }));
        }
        for (at, column) in program.columns.iter_mut().enumerate().take(optimiser.formulation.program.columns.len()) {
            column.lazy &= best.values[at] <= 0.0 && self.relaxed.values[at] <= 0.0;
        }
        program.grids.iter_mut().for_each(|grid| grid.watched = moving.clone());
        program
    }

    /// Branch and bound is slow to choose who responds, since the relaxation of the reserve shares is weak. So a dive
    /// replaces the `start` if it is cheaper, and the responses are then fixed as in that.
    fn settle_responses(
        &self,
        reduction: &Reduction,
        program: &mut Program,
        start: &mut [(usize, f64)],
    ) -> Result<(), SolverError> {
        let (mut lp, mut fixed) = (Lp::resumable(), program.clone());
        start.iter().for_each(|&(place, value)| fixed.columns[place].span = Span::at(value));
        let present = match lp.solve(&fixed, self.stop)? {
            LpOutcome::Optimal(solution) => solution.objective,
            LpOutcome::Infeasible | LpOutcome::Stopped => f64::INFINITY,
        };
        let dived = self.optimiser.dive(&mut lp, program, reduction, Pace::CAREFUL, self.stop)?;
        if let Some(dived) = dived.filter(|dived| dived.objective < present) {
            start.iter_mut().for_each(|(place, value)| *value = dived.values[*place].round());
            program.expect(&dived.pool());
        }
        let responses = self.optimiser.units().flat_map(|unit| &unit.responding);
        let settled = responses.chain(self.optimiser.formulation.terms.iter().flatten());
        let settled: BTreeSet<usize> = settled.filter_map(|&column| reduction.column(column)).collect();
        for &(place, value) in start.iter().filter(|(place, _)| settled.contains(place)) {
            program.columns[place].span = Span::at(value);
        }
        Ok(())
    }
}
