//! The LP that remains once a commitment is fixed.

use tieline_common::exchange::{Answer, CommitmentId, Offer, Penalty, Plan, Step};
use tieline_common::solver::{Lp, LpOutcome, Reduction, Span, Stop};

use super::offered::Offered;
use super::{Lane, Optimiser, OptimiserError};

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
    /// By column of the formulation.
    pub values: Vec<f64>,
    /// The duals of the balances, by area, period and node.
    pub balances: Vec<Vec<Vec<f64>>>,
}

impl Optimiser {
    /// `None` if the commitment breaks a row by itself.
    pub(super) fn reduce(&self, id: CommitmentId) -> Result<Option<Reduction>, OptimiserError> {
        let mut program = self.formulation.program.clone();
        for (column, value) in self.recall(id)? {
            program.columns[column].span = Span::at(value);
        }
        let balances = self.formulation.areas.iter().flat_map(|area| area.network.balances.iter().flatten());
        Ok(Reduction::new(&program, &self.offered.terms, &balances.copied().collect::<Vec<_>>()))
    }

    fn dispatcher<'l>(
        &self,
        lane: &'l mut Lane,
        id: CommitmentId,
    ) -> Result<Option<&'l mut Dispatcher>, OptimiserError> {
        let dispatcher = match lane.dispatchers.iter().position(|kept| kept.commitment == id) {
            Some(at) => lane.dispatchers.remove(at),
            None => {
                let Some(reduction) = self.reduce(id)? else { return Ok(None) };
                let terms = self.offered.terms.iter().filter_map(|&column| reduction.column(column)).collect();
                let offered = Offered::new(reduction.program.clone(), terms);
                Dispatcher { commitment: id, reduction, offered, lp: Lp::default() }
            }
        };
        if lane.dispatchers.len() == KEPT {
            lane.dispatchers.remove(0);
        }
        lane.dispatchers.push(dispatcher);
        Ok(lane.dispatchers.last_mut())
    }

    pub(super) fn dispatch(
        &self,
        lane: &mut Lane,
        id: CommitmentId,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Answer, OptimiserError> {
        let Some(Dispatcher { reduction, offered, lp, .. }) = self.dispatcher(lane, id)? else {
            return Ok(Answer::bare(f64::INFINITY));
        };
        let outcome = lp.solve(&offered.under(offers), stop)?;
        let mut answer = offered.answer(offers, &outcome, |values| self.shed_mwh(&reduction.restore(values)));
        answer.proposal.iter_mut().for_each(|proposal| proposal.commitment = Some(id));
        Ok(answer)
    }

    /// Solved from cold, so that the outcome depends on the arguments alone.
    pub(crate) fn dispatch_afresh(&self, id: CommitmentId, offers: &[Offer]) -> Result<Dispatched, OptimiserError> {
        let mut lane = Lane::default();
        let Dispatcher { reduction, offered, lp, .. } =
            self.dispatcher(&mut lane, id)?.ok_or(OptimiserError::Undeliverable)?;
        let LpOutcome::Optimal(solution) = lp.solve(&offered.under(offers), &Stop::default())? else {
            return Err(OptimiserError::Undeliverable);
        };
        let duals =
            |rows: &Vec<usize>| rows.iter().filter_map(|&row| Some(solution.duals[reduction.row(row)?])).collect();
        let balances = self.formulation.areas.iter().map(|area| area.network.balances.iter().map(duals).collect());
        Ok(Dispatched { values: reduction.restore(&solution.values), balances: balances.collect() })
    }

    /// The dispatch that delivers a plan's border values.
    pub(crate) fn deliver(&self, plan: &Plan) -> Result<Dispatched, OptimiserError> {
        let fixed: Vec<Offer> = plan.values.iter().map(|&value| Offer::within(Span::at(value))).collect();
        match self.dispatch_afresh(plan.commitment, &fixed) {
            // A value that lies on a limit of the area may be beyond it by a rounding error.
            Err(OptimiserError::Undeliverable) => {
                let steps = || vec![Step { width: DELIVERY_TOLERANCE, slope: INSISTENCE }];
                let nearly = |&centre: &f64| Offer {
                    penalty: Some(Penalty { centre, above: steps(), below: steps() }),
                    ..Offer::within(Span::FREE)
                };
                self.dispatch_afresh(plan.commitment, &plan.values.iter().map(nearly).collect::<Vec<_>>())
            }
            outcome => outcome,
        }
    }
}
