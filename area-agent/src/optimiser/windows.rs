//! The search of one window of time in a large fleet.
//!
//! Within the window the statuses that are nearest to changing are free. Outside it even the dispatch is fixed,
//! which leaves a small MILP.

use std::ops::Range;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use tieline_common::exchange::FULL_REACH;
use tieline_common::{Span, Stop};
use tieline_solver::{Kept, LimitPool, Lp, LpOutcome, MipOptions, Pace, Program, Reduction, SolverError, solve_mip};

use super::sweep::{Incumbent, Sweep};

/// How many statuses are free in a window, and how many nodes its search has. Each step of reach adds as many again.
const FREE_STATUSES: usize = 200;
const NODES: u32 = 150;
/// Statuses on which the relaxation differs pay only together, so this many times more of those may be free.
const DISPUTED: usize = 3;
/// A unit's nearness to changing is blurred by up to this factor, so that sweeps differ.
const BLUR: f64 = 3.0;
/// In hours at full cost.
const TOLERATED_H: f64 = 4.0;
/// An output is fixed too if this change of the price, as a share, would not move it.
const PLAIN_OUTPUT: f64 = 0.15;

pub(super) struct Window {
    periods: Range<usize>,
    /// The units' binaries that are free.
    free: Vec<usize>,
    seed: u32,
}

/// One status that may change.
pub(super) struct Candidate {
    /// The lower, the nearer it is to changing.
    rank: (u8, f64),
    area: usize,
    unit: usize,
    period: usize,
}

impl Sweep<'_> {
    /// It leaves time to dispatch what was found.
    fn search_stop(&self) -> Stop {
        self.stop.within(0.7 * self.stop.seconds_left())
    }

    fn breadth(&self) -> u32 {
        1 + self.reach.min(FULL_REACH)
    }

    fn relaxed_value(&self, best: &Incumbent, column: usize) -> f64 {
        self.relaxed.values.get(column).copied().unwrap_or(best.values[column])
    }

    /// Every status that has a choice, the nearest to changing first. That is one on which the relaxation differs,
    /// and one whose unit loses little by changing it at the relaxation's prices or at the dispatch's.
    pub(super) fn candidates(&self, best: &Incumbent, random: &mut ChaCha8Rng) -> Vec<Candidate> {
        let (optimiser, mut candidates) = (self.optimiser, Vec::new());
        for (area, (model, schedulers)) in optimiser.formulation.areas.iter().zip(&optimiser.fleets).enumerate() {
            for (unit, (columns, scheduler)) in model.units.iter().zip(schedulers).enumerate() {
                let generator = &model.area.generators[unit];
                let rates = |earnings: &[f64]| optimiser.rates(columns, earnings);
                let [relaxed, dispatched] =
                    [&self.relaxed.earnings, &best.earnings].map(|all| scheduler.preferences(&rates(all)));
                // A dispatch's prices pay nothing for being on, so only a large loss at them tells against a unit.
                let allowance = TOLERATED_H
                    * (scheduler.mean_cost() * generator.max_mw / optimiser.formulation.day.horizon.hours()).abs();
                let scale = BLUR.powf(random.random_range(-1.0..1.0)) / generator.max_mw.max(1e-3);
                let is_open = |t: usize| relaxed[t].is_finite() && !optimiser.formulation.day.horizon.is_coarse(t);
                for (period, &column) in columns.online.iter().enumerate().filter(|&(t, _)| is_open(t)) {
                    let is_on = best.values[column] > 0.5;
                    let loss = if is_on {
                        relaxed[period].min(dispatched[period] + allowance)
                    } else {
                        -relaxed[period].max(dispatched[period])
                    };
                    // The larger the dispute nearby, in MW, the earlier. Any dispute comes before every loss.
                    let near = &columns.online[period.saturating_sub(1)..columns.online.len().min(period + 2)];
                    let dispute = near
                        .iter()
                        .map(|&column| (best.values[column] - self.relaxed_value(best, column)).abs())
                        .fold(0.0, f64::max);
                    let rank = if dispute > 1e-3 { (0, -dispute / scale) } else { (1, scale * loss) };
                    candidates.push(Candidate { rank, area, unit, period });
                }
            }
        }
        candidates.sort_by(|a, b| a.rank.0.cmp(&b.rank.0).then(a.rank.1.total_cmp(&b.rank.1)));
        candidates
    }

    /// A unit's response is free where its status is, and where the relaxation differs on it.
    pub(super) fn window(
        &self,
        best: &Incumbent,
        candidates: &[Candidate],
        periods: Range<usize>,
        random: &mut ChaCha8Rng,
    ) -> Window {
        let (areas, mut free) = (&self.optimiser.formulation.areas, Vec::new());
        let within = candidates.iter().filter(|candidate| periods.contains(&candidate.period));
        let (disputed, others): (Vec<_>, Vec<_>) = within.partition(|candidate| candidate.rank.0 == 0);
        let room = FREE_STATUSES * self.breadth() as usize;
        let disputed = &disputed[..disputed.len().min(DISPUTED * room)];
        // However much is disputed, some statuses that the relaxation does not doubt are tried too.
        for &&Candidate { area, unit, period, .. } in
            disputed.iter().chain(others.iter().take(room.saturating_sub(disputed.len()).max(room / 4)))
        {
            let columns = &areas[area].units[unit];
            free.extend(columns.responding.get(period).into_iter().chain([&columns.online[period]]));
        }
        let responses =
            areas.iter().flat_map(|area| &area.units).filter_map(|unit| unit.responding.get(periods.clone())).flatten();
        free.extend(responses.filter(|&&column| best.values[column].max(self.relaxed_value(best, column)) > 1e-3));
        free.sort_unstable();
        free.dedup();
        Window { periods, free, seed: random.random() }
    }

    /// The integer columns that a search of the window would change, and the limits that it had to add.
    pub(super) fn search(
        &self,
        best: &Incumbent,
        window: &Window,
        expected: &LimitPool,
    ) -> Result<(Option<Change>, LimitPool), SolverError> {
        let (formulation, mut program) = (&self.optimiser.formulation, self.whole.clone());
        let periods = formulation.day.horizon.periods();
        // A start or a stop at the edge needs room in the period beyond it.
        let moving = window.periods.start.saturating_sub(1)..periods.min(window.periods.end + 1);
        let mut fix = |column: usize, value: f64| {
            program.columns[column].span = Span::at(self.whole.columns[column].span.nearest(value))
        };
        for (model, schedulers) in formulation.areas.iter().zip(&self.optimiser.fleets) {
            for t in (0..periods).filter(|t| !moving.contains(t)) {
                let balanced = model.network.balances[t].iter().flat_map(|&row| self.whole.row(row)).map(|term| term.0);
                let spinning = model.units.iter().filter_map(|unit| unit.spinning.get(t).copied());
                balanced.chain(spinning).for_each(|column| fix(column, best.values[column]));
            }
            let is_free = |column: &usize| window.free.binary_search(column).is_ok();
            for (unit, scheduler) in model
                .units
                .iter()
                .zip(schedulers)
                .filter(|(unit, _)| !unit.online.iter().chain(&unit.responding).any(is_free))
            {
                let both =
                    [&self.relaxed.earnings, &best.earnings].map(|earnings| self.optimiser.rates(unit, earnings));
                let stays = |t: usize| {
                    both.iter().all(|rates| scheduler.stays_at(best.values[unit.output[t]], t, rates[t], PLAIN_OUTPUT))
                };
                moving.clone().filter(|&t| stays(t)).for_each(|t| fix(unit.output[t], best.values[unit.output[t]]));
            }
            let binaries = model.units.iter().flat_map(|unit| unit.online.iter().chain(&unit.responding));
            binaries
                .filter(|&column| formulation.program.columns[*column].integer && !is_free(column))
                .for_each(|&column| fix(column, best.values[column].round()));
        }
        for (at, column) in program.columns.iter_mut().enumerate().take(formulation.program.columns.len()) {
            column.lazy &= best.values[at] <= 0.0 && self.relaxed_value(best, at) <= 0.0;
        }
        program.grids.iter_mut().for_each(|grid| grid.watched = moving.clone());
        program.expect(expected);
        let Some(reduction) = Reduction::new(&program, &Kept::default()) else { return Ok((None, LimitPool::new())) };

        let integers =
            || self.optimiser.integers.iter().filter_map(|&column| Some((column, reduction.column(column)?)));
        let began = std::time::Instant::now();
        let start = integers().map(|(column, place)| (place, best.values[column].round())).collect();
        let (program, start) = self.settle_responses(&reduction, start)?;
        let options = MipOptions {
            absolute_gap: self.effort.tolerance * window.periods.len() as f64 / periods as f64 / 4.0,
            max_nodes: Some(NODES * self.breadth()),
            start,
            lean: true,
            restricted: true,
            seed: window.seed,
            ..MipOptions::default()
        };
        let outcome = solve_mip(&program, &options, &self.search_stop(), &mut |_| {})?;
        let Some(found) = outcome.best else { return Ok((None, outcome.added)) };
        let changed = integers().map(|(column, place)| (column, found.values[place].round()));
        let columns: Vec<_> = changed.filter(|&(column, value)| value != best.values[column].round()).collect();
        tracing::trace!(periods = ?window.periods, free = window.free.len(), rows = reduction.program.rows.len(), changed = columns.len(), added = outcome.added.len(), gap = (found.objective - outcome.bound).round(), seconds = began.elapsed().as_secs_f32(), "searched a window");
        Ok(((!columns.is_empty()).then_some(Change { columns, pool: found.pool }), outcome.added))
    }

    /// A commitment that owes nothing to the incumbent: the relaxation's, with what is fractional or next to it free.
    pub(super) fn search_afresh(&self, expected: &LimitPool) -> Result<(Option<Change>, LimitPool), SolverError> {
        let (mut program, values) = (self.whole.clone(), &self.relaxed.values);
        let is_whole = |&column: &usize| (values[column] - values[column].round()).abs() <= 1e-6;
        for unit in self.optimiser.formulation.areas.iter().flat_map(|area| &area.units) {
            let is_plain =
                |t: usize| unit.online[t.saturating_sub(1)..unit.online.len().min(t + 2)].iter().all(is_whole);
            let plain = (0..unit.online.len()).filter(|&t| is_plain(t)).map(|t| unit.online[t]);
            for column in plain.chain(unit.responding.iter().copied().filter(is_whole)) {
                program.columns[column].span = Span::at(values[column].round());
            }
        }
        program.columns.iter_mut().zip(values).for_each(|(column, &value)| column.lazy &= value <= 0.0);
        program.expect(expected);
        let Some(reduction) = Reduction::new(&program, &Kept::default()) else { return Ok((None, LimitPool::new())) };
        let options = MipOptions {
            absolute_gap: self.effort.tolerance,
            max_nodes: Some(NODES),
            restricted: true,
            seed: self.effort.seed,
            ..MipOptions::default()
        };
        let outcome = solve_mip(&reduction.program, &options, &self.search_stop(), &mut |_| {})?;
        tracing::trace!(objective = outcome.best.as_ref().map(|best| best.objective.round()), "searched afresh");
        let change = outcome.best.map(|found| {
            let values = reduction.restore(&found.values);
            Change {
                columns: self.optimiser.integers.iter().map(|&column| (column, values[column].round())).collect(),
                pool: found.pool,
            }
        });
        Ok((change, outcome.added))
    }

    /// Branch and bound is slow to choose who responds, since the relaxation of the reserve shares is weak. So a dive
    /// chooses that, if it beats the `start`. Returns the program with the responses fixed, and a start that fits it.
    fn settle_responses(
        &self,
        reduction: &Reduction,
        mut start: Vec<(usize, f64)>,
    ) -> Result<(Program, Vec<(usize, f64)>), SolverError> {
        let (mut program, formulation) = (reduction.program.clone(), &self.optimiser.formulation);
        let responses = formulation.areas.iter().flat_map(|area| &area.units).flat_map(|unit| &unit.responding);
        let mut responses: Vec<usize> = responses
            .chain(formulation.terms.iter().flatten())
            .filter_map(|&column| reduction.column(column))
            .collect();
        responses.retain(|&place| program.columns[place].integer);
        if responses.is_empty() {
            return Ok((program, start));
        }
        let (mut lp, mut fixed) = (Lp::resumable(), program.clone());
        start.iter().for_each(|&(place, value)| fixed.columns[place].span = Span::at(value));
        let present = if let LpOutcome::Optimal(solution) = lp.solve(&fixed, self.stop)? {
            solution.objective
        } else {
            f64::INFINITY
        };
        if let Some(dived) = self
            .optimiser
            .dive(&mut lp, &program, reduction, Pace::CAREFUL, self.stop)?
            .filter(|dived| dived.objective < present)
        {
            start.iter_mut().for_each(|(place, value)| *value = dived.values[*place].round());
            program.expect(&dived.pool());
        }
        responses.sort_unstable();
        for &(place, value) in start.iter().filter(|(place, _)| responses.binary_search(place).is_ok()) {
            program.columns[place].span = Span::at(value);
        }
        Ok((program, start))
    }
}

/// New values for integer columns, and the limits that bind then.
pub(super) struct Change {
    pub columns: Vec<(usize, f64)>,
    pub pool: LimitPool,
}
