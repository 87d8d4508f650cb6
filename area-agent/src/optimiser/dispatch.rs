//! The LP that remains once a commitment is fixed.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use tieline_common::exchange::{Answer, CommitmentId, Offer, Penalty, Plan, Step};
use tieline_common::{Span, Stop};
use tieline_solver::{Basis, Kept, LineLimit, Lp, LpOutcome, LpSolution, Program, Reduction};

use super::offered::Offered;
use super::{Optimiser, OptimiserError, Optimum, WarmStarts};

/// A search returns to its best commitment between trials of others.
const KEPT: usize = 3;
/// How far the solver's tolerances may leave a delivered value from the agreed one.
const DELIVERY_TOLERANCE: f64 = 1e-4;
/// A charge per unit above any marginal cost.
const INSISTENCE: f64 = 1e7;
/// A link that carries more than this both ways burns power.
const BURNT_MW: f64 = 1e-7;

pub(super) struct Dispatcher {
    commitment: CommitmentId,
    /// By column, the commitment's directions of links with losses, if it has any.
    directions: HashMap<usize, f64>,
    /// The offers that the last solve has kept to that direction, each with whether it is forward.
    directed: Vec<(usize, bool)>,
    reduction: Arc<Reduction>,
    offered: Offered,
    lp: Lp,
}

/// A dispatch in full.
pub(crate) struct Dispatched {
    reduction: Arc<Reduction>,
    solution: LpSolution,
    /// In the formulation's terms.
    pub basis: Option<Basis>,
}

impl Dispatched {
    /// By column of the formulation.
    pub fn values(&self) -> Vec<f64> {
        self.reduction.restore(&self.solution.values)
    }

    /// Of a row that was kept.
    pub fn dual(&self, row: usize) -> f64 {
        self.reduction.row(row).map_or(0.0, |row| self.solution.duals[row])
    }

    /// The line limits that bind or nearly so, each with its grid's position and its dual.
    pub fn limits(&self) -> &[((usize, LineLimit), f64)] {
        &self.solution.limits
    }

    /// By period and node, what those of one grid add to the cost of one more MW.
    pub fn congestion(&self, grid: usize) -> Vec<Vec<f64>> {
        self.reduction.program.congestion(grid, self.limits())
    }

    /// Of a column that was kept.
    pub fn reduced_cost(&self, column: usize) -> f64 {
        self.reduction.column(column).map_or(0.0, |column| self.solution.reduced_costs[column])
    }
}

impl Dispatcher {
    fn program(&self, optimiser: &Optimiser, offers: &[Offer]) -> Program {
        let mut program = self.offered.under(offers);
        optimiser.fix_turns(&mut program, |column| self.reduction.column(column), offers);
        program
    }

    /// The commitment's direction of a link counts only where the link would otherwise burn power. Elsewhere the prices
    /// then hold for both directions.
    fn solve(&mut self, optimiser: &Optimiser, offers: &[Offer], stop: &Stop) -> Result<LpOutcome, OptimiserError> {
        let mut program = self.program(optimiser, offers);
        self.directed.clear();
        loop {
            let outcome = self.lp.solve(&program, stop)?;
            let LpOutcome::Optimal(solution) = &outcome else { return Ok(outcome) };
            let value = |column: usize| self.reduction.column(column).map_or(0.0, |column| solution.values[column]);
            let burns = |&&(at, back): &&(usize, usize)| {
                value(back).min(value(back) + value(optimiser.offered.terms[at])) > BURNT_MW
            };
            let burning: Vec<usize> = optimiser.backward.iter().filter(burns).map(|flow| flow.0).collect();
            let turns = optimiser.turns.iter().filter(|turn| burning.contains(&turn.0));
            let mut is_final = true;
            for &(at, turn) in turns {
                let Some((column, &forward)) = self.reduction.column(turn).zip(self.directions.get(&turn)) else {
                    continue;
                };
                let span = &mut program.columns[column].span;
                is_final &= span.is_point();
                *span = Span::at(span.nearest(forward));
                self.directed.push((at, span.lower > 0.5));
            }
            if is_final {
                return Ok(outcome);
            }
        }
    }
}

impl Optimiser {
    /// An offer that allows a flow in one direction only makes its losses exact. `place` finds a column of the formulation in `program`.
    pub(super) fn fix_turns(&self, program: &mut Program, place: impl Fn(usize) -> Option<usize>, offers: &[Offer]) {
        for (span, column) in self.turns.iter().filter_map(|&(at, column)| Some((offers[at].span, place(column)?))) {
            if span.lower >= 0.0 || span.upper <= 0.0 {
                let column = &mut program.columns[column];
                column.span = Span::at(column.span.nearest(f64::from(span.lower >= 0.0)));
            }
        }
    }

    /// The terms and the balances are kept in any case. `None` if the commitment breaks a row by itself.
    pub(super) fn reduce(&self, id: CommitmentId, kept: &Kept) -> Result<Option<Reduction>, OptimiserError> {
        let mut program = self.formulation.program.clone();
        let turns: HashSet<usize> = self.turns.iter().map(|turn| turn.1).collect();
        for (column, value) in self.recall(id)?.into_iter().filter(|fixed| !turns.contains(&fixed.0)) {
            program.columns[column].span = Span::at(value);
        }
        program.expect(&self.pool_of(id));
        let (columns, rows) =
            ([&self.offered.terms[..], &kept.columns].concat(), self.balances().chain(kept.rows.iter().copied()));
        Ok(Reduction::new(&program, &Kept { columns, rows: rows.collect(), ties: Vec::new() }))
    }

    fn new_dispatcher(&self, commitment: CommitmentId, kept: &Kept) -> Result<Option<Dispatcher>, OptimiserError> {
        let turns: HashSet<usize> = self.turns.iter().map(|turn| turn.1).collect();
        let directions = self.recall(commitment)?.into_iter().filter(|fixed| turns.contains(&fixed.0)).collect();
        Ok(self.reduce(commitment, kept)?.map(|reduction| {
            let terms = self.offered.terms.iter().filter_map(|&column| reduction.column(column)).collect();
            Dispatcher {
                commitment,
                directions,
                directed: Vec::new(),
                offered: Offered::new(reduction.program.clone(), terms),
                reduction: reduction.into(),
                lp: Lp::default(),
            }
        }))
    }

    fn dispatcher<'l>(
        &self,
        starts: &'l mut WarmStarts,
        id: CommitmentId,
    ) -> Result<Option<&'l mut Dispatcher>, OptimiserError> {
        let dispatcher = match starts.dispatchers.iter().position(|kept| kept.commitment == id) {
            Some(at) => Some(starts.dispatchers.remove(at)),
            None => self.new_dispatcher(id, &Kept::default())?.map(|new| {
                let basis = starts.dispatch_basis.clone().or_else(|| self.common_basis());
                Dispatcher { lp: Lp::starting_at(basis.map(|basis| new.reduction.reduce_basis(basis))), ..new }
            }),
        };
        let Some(dispatcher) = dispatcher else { return Ok(None) };
        if starts.dispatchers.len() == KEPT {
            starts.dispatchers.remove(0);
        }
        starts.dispatchers.push(dispatcher);
        Ok(starts.dispatchers.last_mut())
    }

    pub(super) fn dispatch(
        &self,
        starts: &mut WarmStarts,
        id: CommitmentId,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Answer, OptimiserError> {
        Ok(self.dispatch_in_full(starts, id, offers, stop)?.0)
    }

    pub(super) fn dispatch_in_full(
        &self,
        starts: &mut WarmStarts,
        id: CommitmentId,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<(Answer, Option<Optimum>), OptimiserError> {
        let Some(dispatcher) = self.dispatcher(starts, id)? else {
            return Ok((Answer::bare(f64::INFINITY), None));
        };
        let outcome = dispatcher.solve(self, offers, stop)?;
        let Dispatcher { reduction, offered, .. } = dispatcher;
        let mut answer = offered.answer(offers, &outcome, |values| self.shed_mwh(&reduction.restore(values)));
        answer.proposal.iter_mut().for_each(|proposal| proposal.commitment = Some(id));
        let LpOutcome::Optimal(solution) = outcome else { return Ok((answer, None)) };
        Ok((answer, Some(Optimum { reduction: reduction.clone(), solution })))
    }

    /// The offers of this worker's last dispatch, narrowed to the directions that it has had to impose. Under those, one LP has
    /// that dispatch for an optimum, and so its prices for duals.
    pub fn as_directed(starts: &WarmStarts, mut offers: Vec<Offer>) -> Vec<Offer> {
        for &(at, is_forward) in starts.dispatchers.last().iter().flat_map(|last| &last.directed) {
            let direction = if is_forward { Span::new(0.0, f64::INFINITY) } else { Span::new(f64::NEG_INFINITY, 0.0) };
            offers[at].span = offers[at].span.narrowed_to(direction);
        }
        offers
    }

    /// Only the offers set the links' directions. It is solved from cold, from `start` or from the common
    /// basis, so that the outcome does not depend on any worker's warm starts.
    pub(crate) fn dispatch_afresh(
        &self,
        id: CommitmentId,
        offers: &[Offer],
        kept: &Kept,
        start: Option<Basis>,
    ) -> Result<Dispatched, OptimiserError> {
        let mut dispatcher = self.new_dispatcher(id, kept)?.ok_or(OptimiserError::Undeliverable)?;
        dispatcher.lp = Lp::starting_at(
            start.or_else(|| self.common_basis()).map(|basis| dispatcher.reduction.reduce_basis(basis)),
        );
        let mut program = dispatcher.program(self, offers);
        if !dispatcher.directions.is_empty() {
            // Where a link idles in its one direction, the duals are not unique. Those are wanted that are nearest to the ones
            // at which it could go either way. So that LP comes first, and then only the directions' own columns are fixed.
            let mut either_way = offers.to_vec();
            for &(at, _) in self.turns.iter().filter(|&&(at, _)| !offers[at].span.is_point()) {
                either_way[at].span = Span::FREE;
            }
            program = dispatcher.program(self, &either_way);
            dispatcher.lp.solve(&program, &Stop::default())?;
            self.fix_turns(&mut program, |column| dispatcher.reduction.column(column), offers);
        }
        match dispatcher.lp.solve(&program, &Stop::default())? {
            LpOutcome::Optimal(solution) => {
                let basis = dispatcher.lp.basis().map(|basis| dispatcher.reduction.restore_basis(basis));
                Ok(Dispatched { reduction: dispatcher.reduction, solution, basis })
            }
            LpOutcome::Infeasible | LpOutcome::Stopped => Err(OptimiserError::Undeliverable),
        }
    }

    /// The dispatch that delivers a plan's border values.
    pub(crate) fn deliver(&self, plan: &Plan) -> Result<Dispatched, OptimiserError> {
        let fixed: Vec<Offer> = plan.values.iter().map(|&value| Offer::within(Span::at(value))).collect();
        match self.dispatch_afresh(plan.commitment, &fixed, &Kept::default(), None) {
            // A value that lies on a limit of the area may be beyond it by a rounding error.
            Err(OptimiserError::Undeliverable) => {
                let steps = || vec![Step { width: DELIVERY_TOLERANCE, slope: INSISTENCE }];
                let nearly = |&centre: &f64| Offer {
                    penalty: Some(Penalty { centre, above: steps(), below: steps() }),
                    ..Offer::within(if centre < 0.0 {
                        Span::new(f64::NEG_INFINITY, 0.0)
                    } else {
                        Span::new(0.0, f64::INFINITY)
                    })
                };
                self.dispatch_afresh(
                    plan.commitment,
                    &plan.values.iter().map(nearly).collect::<Vec<_>>(),
                    &Kept::default(),
                    None,
                )
            }
            outcome => outcome,
        }
    }
}
