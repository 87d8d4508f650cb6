//! The relaxation, solved over the binaries that are in question.
//!
//! Most statuses of a large fleet are plain, and are [fixed](super::fixing), which takes most rows out of the LP.
//! The duals then price each unit by itself. Where one would gain by moving, those binaries are released. What
//! the units could still gain is taken off the bound, which therefore holds for the whole relaxation.

use std::collections::HashSet;
use std::sync::Arc;

use tieline_common::Stop;
use tieline_common::exchange::Offer;
use tieline_common::search::Mechanism;
use tieline_solver::{Basis, Column, Kept, LimitPool, Lp, LpOutcome, LpSolution, Program, Reduction, SolverError};

use super::fixing::{Fixing, Threshold};
use super::offered::Offered;
use super::{Margins, Optimiser, Optimum, Relaxed, WarmStarts, unsolved};
use crate::model::Formulation;

/// Binaries are released until the units could gain less than this share of the objective.
const NEGLIGIBLE: f64 = 1e-4;
/// The units are priced again once what they earn has moved by this share.
const DRIFT: f64 = 0.04;
/// One round releases at most this share of all binaries, so that the first duals, which may be wild, do not open everything.
const RELEASED_AT_ONCE: f64 = 0.06;

/// At first, line limits give way at this many times the units' median cost. A pocket that lacks a fixed unit would
/// otherwise take the duals up to the value of lost load, and the simplex method through every unit and back.
const FIRST_CEILING: f64 = 4.0;
/// A ceiling that releases no unit grows by this factor, this often, and then goes.
const CEILING_GROWTH: (f64, i32) = (4.0, 3);

/// One unit by itself.
#[derive(Debug)]
struct Block {
    columns: Vec<usize>,
    /// The rows that hold only these columns, in terms of their positions in `columns`.
    program: Program,
}

/// The units, and the rows that tie them to the rest.
#[derive(Debug)]
pub(super) struct Sieve {
    blocks: Vec<Block>,
    /// Also the rows with a margin, since a simulation may raise that once the LP is built.
    ties: Vec<usize>,
    first_ceiling: f64,
}

/// Where sifting has got to. Another thread can go on from there.
#[derive(Debug, Clone)]
pub(super) struct Sifted {
    fixing: Fixing,
    /// For a start without a basis.
    pool: LimitPool,
    /// In the formulation's terms.
    basis: Option<Basis>,
    /// By block.
    bases: Vec<Option<Basis>>,
    /// By column, the earnings at which the units were last priced.
    priced_at: Option<Vec<f64>>,
    /// How often the ceiling on line limits has been raised.
    raised: i32,
}

pub(super) struct Sifter {
    state: Sifted,
    pub reduction: Arc<Reduction>,
    pub offered: Offered,
    pub lp: Lp,
}

/// What one unit would do by itself.
struct Priced {
    /// Infinite if it is not known in time.
    gain: f64,
    /// The fixed columns that it would move.
    moved: Vec<usize>,
    basis: Option<Basis>,
}

impl Sieve {
    pub fn new(formulation: &Formulation) -> Self {
        let (program, units) = (&formulation.program, formulation.areas.iter().flat_map(|area| &area.units));
        let mut blocks: Vec<Block> =
            units.map(|unit| Block { columns: unit.all.clone(), program: Program::default() }).collect();
        let mut places = vec![None; program.columns.len()];
        for (at, block) in blocks.iter_mut().enumerate() {
            for &column in &block.columns {
                places[column] =
                    Some((at, block.program.add_column(Column { integer: false, ..program.columns[column] })));
            }
        }
        let margins: HashSet<usize> = formulation.areas.iter().flat_map(|area| area.margins()).copied().collect();
        let mut ties = Vec::new();
        for row in 0..program.rows.len() {
            let Some((owner, _)) = program.row(row).find_map(|(column, _)| places[column]) else {
                ties.extend(program.row(row).any(|(column, _)| margins.contains(&column)).then_some(row));
                continue;
            };
            let own = program
                .row(row)
                .map(|(column, value)| places[column].filter(|place| place.0 == owner).map(|place| (place.1, value)));
            match own.collect::<Option<Vec<_>>>() {
                Some(terms) => drop(blocks[owner].program.add_row(program.rows[row], terms)),
                None => ties.push(row),
            }
        }
        let units = formulation
            .areas
            .iter()
            .flat_map(|model| model.area.generators.iter().map(move |unit| (&model.area, unit)));
        let mean_costs = units.map(|(area, unit)| area.full_load_cost(unit, &formulation.day.horizon) / unit.max_mw);
        let mut costs: Vec<f64> = mean_costs.filter(|&cost| cost > 0.0 && cost.is_finite()).collect();
        costs.sort_by(f64::total_cmp);
        let median = costs.get(costs.len() / 2).copied().unwrap_or(f64::INFINITY);
        Self { blocks, ties, first_ceiling: FIRST_CEILING * median * formulation.day.horizon.hours() }
    }
}

impl Sifter {
    fn state(&self) -> Sifted {
        Sifted { basis: self.lp.basis().map(|basis| self.reduction.restore_basis(basis)), ..self.state.clone() }
    }
}

impl Optimiser {
    /// `None` if what is fixed breaks a row by itself.
    fn sifter(&self, mut state: Sifted) -> Option<Sifter> {
        let sieve = &self.sieve;
        let mut program = self.formulation.program.clone();
        state.fixing.apply(&mut program);
        program.expect(&state.pool);
        if state.raised <= CEILING_GROWTH.1 && !state.fixing.is_empty() {
            program
                .grids
                .iter_mut()
                .for_each(|grid| grid.ceiling = sieve.first_ceiling * CEILING_GROWTH.0.powi(state.raised));
        }
        let margins = self.formulation.areas.iter().flat_map(|area| area.margins());
        // A tie that became a limit on a column would lose its dual, or its margin.
        let kept = Kept {
            columns: self.offered.terms.iter().chain(margins).copied().collect(),
            rows: Vec::new(),
            ties: sieve.ties.clone(),
        };
        let reduction = Reduction::new(&program, &kept)?;
        let terms = self.offered.terms.iter().filter_map(|&column| reduction.column(column)).collect();
        let lp =
            state.basis.take().map_or_else(Lp::resumable, |basis| Lp::starting_at(Some(reduction.reduce_basis(basis))));
        Some(Sifter { state, offered: Offered::new(reduction.program.clone(), terms), reduction: reduction.into(), lp })
    }

    /// A sifter's program under these offers.
    pub(super) fn sifted_program(&self, sifter: &Sifter, offers: &[Offer], margins: Margins) -> Program {
        let mut program = sifter.offered.under(offers);
        self.fix_turns(&mut program, |column| sifter.reduction.column(column), offers);
        if margins == Margins::Kept {
            self.apply_margins(&mut program, |column| sifter.reduction.column(column));
        }
        program
    }

    /// Pricing the units takes longer than a re-solve. So it is done only where the duals have drifted, and where the answer
    /// may be used as a bound. Under penalties or margins it may have none.
    pub(super) fn relax(
        &self,
        starts: &mut WarmStarts,
        offers: &[Offer],
        margins: Margins,
        stop: &Stop,
    ) -> Result<Relaxed, SolverError> {
        let is_bound = margins == Margins::Ignored && offers.iter().all(|offer| offer.penalty.is_none());
        let mut iterations = 0;
        loop {
            let outcome = self.solve_with_fixing(starts, offers, margins, stop)?;
            let (Some(sifter), LpOutcome::Optimal(solution)) = (&mut starts.sifter, &outcome) else {
                return Ok(Relaxed::unsolved(unsolved(&outcome)));
            };
            iterations += sifter.lp.take_iterations();
            let values = sifter.reduction.restore(&solution.values);
            let mut answer = sifter.offered.answer(offers, &outcome, |_| self.shed_mwh(&values));
            answer.work = iterations as f64 * self.formulation.program.rows.len() as f64;
            let optimum = Some(Optimum { reduction: sifter.reduction.clone(), solution: solution.clone() });
            let earnings = self.earnings(sifter, solution);
            let mut relaxed = Relaxed { answer, values, earnings, pool: solution.pool(), optimum };
            if sifter.state.fixing.is_empty() {
                return Ok(relaxed);
            }
            let is_capped = solution.is_capped(&sifter.reduction.program);
            let is_fresh = sifter.state.priced_at.as_ref().is_some_and(|earlier| self.drift(earlier, &relaxed) < DRIFT);
            if is_fresh && !is_bound && !is_capped {
                relaxed.answer.bound = f64::NEG_INFINITY;
                return Ok(relaxed);
            }

            let mut priced = self.price_units(&sifter.state, &relaxed, stop)?;
            sifter.state.bases = priced.iter_mut().map(|unit| unit.basis.take()).collect();
            let gain: f64 = priced.iter().map(|unit| unit.gain).sum();
            let negligible = NEGLIGIBLE * solution.objective.abs();
            let released = self.to_release(priced, gain - negligible / 2.0);
            let is_priced = gain <= negligible || released.is_empty();
            if (is_priced && !is_capped) || stop.is_due() {
                sifter.state.priced_at = Some(relaxed.earnings.clone());
                if is_bound {
                    self.sifted.get_or_init(|| sifter.state());
                }
                relaxed.answer.bound -= gain;
                return Ok(relaxed);
            }
            let mut state = Sifted { priced_at: None, ..sifter.state() };
            state.raised += i32::from(is_priced);
            released.into_iter().for_each(|column| state.fixing.0[column] = None);
            starts.sifter = self.sifter(state);
        }
    }

    /// Where a worker starts: from the first bound, or else from the priority list.
    fn first_sifted(&self, offers: &[Offer]) -> Sifted {
        if let Some(sifted) = self.sifted.get() {
            return sifted.clone();
        }
        let (mut fixing, mut pool) = (self.fix_plain_statuses(offers, Threshold::NARROW), LimitPool::new());
        if let Some(listed) = self.listed.get() {
            fixing.open_as(&listed.fixing, self.integers.iter().copied());
            pool.extend(&listed.pool);
        }
        let mut columns = self.formulation.program.columns.iter().zip(&fixing.0);
        let fixes_a_choice = columns.any(|(column, fixed)| column.is_choice() && fixed.is_some());
        if !fixes_a_choice || !self.tuning.uses(Mechanism::Sifting) {
            fixing.0.fill(None);
        }
        let bases = vec![None; self.sieve.blocks.len()];
        Sifted { fixing, pool, basis: self.common_basis(), bases, priced_at: None, raised: 0 }
    }

    /// Solves with what is fixed. Where that has no solution it opens more, and at last everything. If even
    /// that has none, the fixing stays as it was.
    fn solve_with_fixing(
        &self,
        starts: &mut WarmStarts,
        offers: &[Offer],
        margins: Margins,
        stop: &Stop,
    ) -> Result<LpOutcome, SolverError> {
        let solve = |sifter: &mut Option<Sifter>| {
            let Some(sifter) = sifter else { return Ok(LpOutcome::Infeasible) };
            let program = self.sifted_program(sifter, offers, margins);
            sifter.lp.solve(&program, stop)
        };
        starts.sifter = starts.sifter.take().or_else(|| self.sifter(self.first_sifted(offers)));
        let outcome = solve(&mut starts.sifter)?;
        if !matches!(outcome, LpOutcome::Infeasible) {
            return Ok(outcome);
        }
        let mut state = starts.sifter.as_ref().map_or_else(|| self.first_sifted(offers), Sifter::state);
        state.priced_at = None;
        for threshold in [Some(Threshold::WIDE), None] {
            match threshold {
                _ if state.fixing.is_empty() => break,
                Some(threshold) => state.fixing.widen(&self.fix_plain_statuses(offers, threshold)),
                None => state.fixing.0.fill(None),
            }
            let mut wider = self.sifter(state.clone());
            let outcome = solve(&mut wider)?;
            if !matches!(outcome, LpOutcome::Infeasible) {
                starts.sifter = wider;
                return Ok(outcome);
            }
        }
        Ok(LpOutcome::Infeasible)
    }

    /// By column of the formulation, what the ties and the line limits pay for it.
    fn earnings(&self, sifter: &Sifter, solution: &LpSolution) -> Vec<f64> {
        let duals = self.sieve.ties.iter().filter_map(|&row| Some((row, solution.duals[sifter.reduction.row(row)?])));
        self.formulation.program.earnings(duals, &solution.limits)
    }

    /// How far the units' earnings have moved, as a share of them.
    fn drift(&self, earlier: &[f64], now: &Relaxed) -> f64 {
        let (mut moved, mut whole) = (0.0, 1e-9);
        for &column in self.sieve.blocks.iter().flat_map(|block| &block.columns) {
            let most = self.formulation.program.columns[column].span.upper;
            (moved, whole) =
                (moved + most * (now.earnings[column] - earlier[column]).abs(), whole + most * earlier[column].abs());
        }
        moved / whole
    }

    fn price_units(&self, state: &Sifted, relaxed: &Relaxed, stop: &Stop) -> Result<Vec<Priced>, SolverError> {
        let cost = |column: usize| self.formulation.program.columns[column].cost - relaxed.earnings[column];
        let price = |&(block, basis): &(&Block, &Option<Basis>)| {
            if block.columns.iter().all(|&column| state.fixing.0[column].is_none()) {
                return Ok(Priced { gain: 0.0, moved: Vec::new(), basis: None });
            }
            let (mut program, mut lp) =
                (block.program.clone(), basis.clone().map_or_else(Lp::resumable, |basis| Lp::starting_at(Some(basis))));
            program.columns.iter_mut().zip(&block.columns).for_each(|(own, &column)| own.cost = cost(column));
            let LpOutcome::Optimal(best) = lp.solve(&program, stop)? else {
                return Ok(Priced { gain: f64::INFINITY, moved: Vec::new(), basis: None });
            };
            let present: f64 = block.columns.iter().map(|&column| cost(column) * relaxed.values[column]).sum();
            let moves = |&(&column, &value): &(&usize, &f64)| {
                state.fixing.0[column].is_some_and(|fixed| (value - fixed).abs() > 1e-6)
            };
            let moved = block.columns.iter().zip(&best.values).filter(moves).map(|(&column, _)| column).collect();
            Ok(Priced { gain: (present - best.objective).max(0.0), moved, basis: lp.basis() })
        };
        self.cores.map(&self.sieve.blocks.iter().zip(&state.bases).collect::<Vec<_>>(), price).into_iter().collect()
    }

    pub(super) fn opened_at_once(&self) -> usize {
        (RELEASED_AT_ONCE * self.integers.len() as f64) as usize
    }

    /// The columns of the units that gain most for what they would move, until they account for `wanted`.
    fn to_release(&self, mut priced: Vec<Priced>, mut wanted: f64) -> Vec<usize> {
        priced.retain(|unit| !unit.moved.is_empty());
        priced.sort_by(|a, b| (b.gain / b.moved.len() as f64).total_cmp(&(a.gain / a.moved.len() as f64)));
        let mut released = Vec::new();
        for unit in priced {
            if wanted <= 0.0 || released.len() > self.opened_at_once() {
                break;
            }
            wanted -= unit.gain;
            released.extend(unit.moved);
        }
        released
    }
}
