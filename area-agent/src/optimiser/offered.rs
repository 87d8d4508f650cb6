//! A program with room for any offers, so that new offers change no coefficient and a basis survives.
//!
//! Each term x gets one row, x − Σ steps above + Σ steps below = centre.

use tieline_common::Span;
use tieline_common::exchange::{Answer, MAX_STEPS, Offer, Proposal};
use tieline_solver::{Column, LpOutcome, Program};

#[derive(Debug)]
pub(super) struct Offered {
    program: Program,
    /// The column of each term.
    pub terms: Vec<usize>,
    first_step: usize,
    first_row: usize,
}

impl Offered {
    pub fn new(mut program: Program, terms: Vec<usize>) -> Self {
        let (first_step, first_row) = (program.columns.len(), program.rows.len());
        for &term in &terms {
            let mut row = vec![(term, 1.0)];
            for sign in [[-1.0; MAX_STEPS], [1.0; MAX_STEPS]].concat() {
                row.push((program.add_column(Column::continuous(Span::at(0.0), 0.0)), sign));
            }
            program.add_row(Span::FREE, row);
        }
        Self { program, terms, first_step, first_row }
    }

    pub fn under(&self, offers: &[Offer]) -> Program {
        let mut program = self.program.clone();
        for (at, (&term, offer)) in self.terms.iter().zip(offers).enumerate() {
            let column = &mut program.columns[term];
            column.span = column.span.meet(offer.span);
            column.cost += offer.price;
            let Some(penalty) = &offer.penalty else { continue };
            program.rows[self.first_row + at] = Span::at(penalty.centre);
            for (side, steps) in [&penalty.above, &penalty.below].into_iter().enumerate() {
                let columns = &mut program.columns[self.first_step + (2 * at + side) * MAX_STEPS..][..MAX_STEPS];
                for (column, step) in columns.iter_mut().zip(steps) {
                    *column = Column::continuous(Span::new(0.0, step.width), step.slope);
                }
            }
        }
        program
    }

    /// A solution's border values and own cost.
    pub fn proposal(&self, offers: &[Offer], values: &[f64], shed_mwh: f64) -> Proposal {
        let value = |(&term, offer): (&usize, &Offer)| {
            let column = self.program.columns[term];
            offer.span.nearest(column.span.nearest(values[term]))
        };
        Proposal {
            values: self.terms.iter().zip(offers).map(value).collect(),
            marginals: Vec::new(),
            cost: self.program.cost_of(values),
            shed_mwh,
            commitment: None,
        }
    }

    pub fn answer(&self, offers: &[Offer], outcome: &LpOutcome, shed_mwh: impl Fn(&[f64]) -> f64) -> Answer {
        let LpOutcome::Optimal(solution) = outcome else { return super::unsolved(outcome) };
        // Under a penalty a limit of the term counts as part of the area's own cost, which keeps
        // the marginal near the price.
        let marginal = |(at, offer): (usize, &Offer)| match offer.penalty {
            Some(_) => solution.duals[self.first_row + at] - offer.price,
            None => solution.reduced_costs[self.terms[at]] - offer.price,
        };
        let proposal = Proposal {
            marginals: offers.iter().enumerate().map(marginal).collect(),
            ..self.proposal(offers, &solution.values, shed_mwh(&solution.values))
        };
        Answer { proposal: Some(proposal), ..Answer::bare(solution.objective) }
    }
}
