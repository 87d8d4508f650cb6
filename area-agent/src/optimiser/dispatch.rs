//! The LP that remains once a commitment is fixed.

use tieline_common::exchange::{Answer, CommitmentId, Offer, Penalty, Plan, Step};
use tieline_common::{Span, Stop};
use tieline_solver::{Basis, Kept, LineLimit, Lp, LpOutcome, LpSolution, Reduction};

use super::offered::Offered;
use super::{Optimiser, OptimiserError, WarmStarts};

/// A search returns to its best commitment between trials of others.
const KEPT: usize = 3;
/// How far the solver's tolerances may leave a delivered value from the agreed one.
const DELIVERY_TOLERANCE: f64 = 1e-4;
/// A charge per unit above any marginal cost.
const INSISTENCE: f64 = 1e7;

pub(super) struct Dispatcher {
    commitment: CommitmentId,
    reduction: Reduction,
    offered: Offered,
    lp: Lp,
}

/// A dispatch in full.
pub(crate) struct Dispatched {
    reduction: Reduction,
    solution: LpSolution,
    /// In the formulation's terms; only for a large fleet.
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
    /// An offer that allows a flow in one direction only makes its losses exact.
    fn solve(&mut self, turns: &[(usize, usize)], offers: &[Offer], stop: &Stop) -> Result<LpOutcome, OptimiserError> {
        let mut program = self.offered.under(offers);
        for (span, column) in
            turns.iter().filter_map(|&(at, column)| Some((offers[at].span, self.reduction.column(column)?)))
        {
            if span.lower >= 0.0 || span.upper <= 0.0 {
                let column = &mut program.columns[column];
                column.span = Span::at(column.span.nearest(f64::from(span.lower >= 0.0)));
            }
        }
        Ok(self.lp.solve(&program, stop)?)
    }
}

impl Optimiser {
    /// The terms and the balances are kept in any case. `None` if the commitment breaks a row by itself.
    pub(super) fn reduce(&self, id: CommitmentId, kept: &Kept) -> Result<Option<Reduction>, OptimiserError> {
        let mut program = self.formulation.program.clone();
        for (column, value) in self.recall(id)? {
            program.columns[column].span = Span::at(value);
        }
        program.expect(&self.pool_of(id));
        let (columns, rows) =
            ([&self.offered.terms[..], &kept.columns].concat(), self.balances().chain(kept.rows.iter().copied()));
        Ok(Reduction::new(&program, &Kept { columns, rows: rows.collect(), ties: Vec::new() }))
    }

    fn new_dispatcher(&self, commitment: CommitmentId, kept: &Kept) -> Result<Option<Dispatcher>, OptimiserError> {
        Ok(self.reduce(commitment, kept)?.map(|reduction| {
            let terms = self.offered.terms.iter().filter_map(|&column| reduction.column(column)).collect();
            Dispatcher {
                commitment,
                offered: Offered::new(reduction.program.clone(), terms),
                reduction,
                lp: Lp::default(),
            }
        }))
    }

    fn dispatcher<'l>(
        &self,
        lane: &'l mut WarmStarts,
        id: CommitmentId,
    ) -> Result<Option<&'l mut Dispatcher>, OptimiserError> {
        let dispatcher = match lane.dispatchers.iter().position(|kept| kept.commitment == id) {
            Some(at) => Some(lane.dispatchers.remove(at)),
            None => self.new_dispatcher(id, &Kept::default())?.map(|new| {
                let basis = lane.dispatch_basis.clone().filter(|_| self.sieve.is_some());
                Dispatcher { lp: Lp::starting_at(basis.map(|basis| new.reduction.reduce_basis(basis))), ..new }
            }),
        };
        let Some(dispatcher) = dispatcher else { return Ok(None) };
        if lane.dispatchers.len() == KEPT {
            lane.dispatchers.remove(0);
        }
        lane.dispatchers.push(dispatcher);
        Ok(lane.dispatchers.last_mut())
    }

    pub(super) fn dispatch(
        &self,
        lane: &mut WarmStarts,
        id: CommitmentId,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Answer, OptimiserError> {
        let Some(dispatcher) = self.dispatcher(lane, id)? else {
            return Ok(Answer::bare(f64::INFINITY));
        };
        let outcome = dispatcher.solve(&self.turns, offers, stop)?;
        let Dispatcher { reduction, offered, .. } = dispatcher;
        let mut answer = offered.answer(offers, &outcome, |values| self.shed_mwh(&reduction.restore(values)));
        answer.proposal.iter_mut().for_each(|proposal| proposal.commitment = Some(id));
        Ok(answer)
    }

    /// Solved from cold or from `start`, so that the outcome depends on the arguments alone.
    pub(crate) fn dispatch_afresh(
        &self,
        id: CommitmentId,
        offers: &[Offer],
        kept: &Kept,
        start: Option<Basis>,
    ) -> Result<Dispatched, OptimiserError> {
        let mut dispatcher = self.new_dispatcher(id, kept)?.ok_or(OptimiserError::Undeliverable)?;
        dispatcher.lp = Lp::starting_at(start.map(|basis| dispatcher.reduction.reduce_basis(basis)));
        match dispatcher.solve(&self.turns, offers, &Stop::default())? {
            LpOutcome::Optimal(solution) => {
                let basis =
                    self.sieve.as_ref().and_then(|_| Some(dispatcher.reduction.restore_basis(dispatcher.lp.basis()?)));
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
