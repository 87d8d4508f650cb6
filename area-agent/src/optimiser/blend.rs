//! The convex hull of several commitments' dispatches, as one LP.
//!
//! This is Balas's formulation: each commitment gets a copy of its dispatch, scaled by a weight,
//! and the weights sum to one. It is the area's part of the model from which multipliers are updated.

use tieline_common::exchange::{Answer, CommitmentId, Offer, Part};
use tieline_common::{Span, Stop};
use tieline_solver::{Column, Kept, Lp, LpOutcome, Program};

use super::offered::Offered;
use super::{Optimiser, OptimiserError, WarmStarts};

const LEAST_WEIGHT: f64 = 1e-6;

pub(super) struct Blender {
    commitments: Vec<CommitmentId>,
    spans: Vec<Span>,
    copies: Vec<Copy>,
    offered: Offered,
    lp: Lp,
}

/// The columns of one commitment's weight and scaled border values.
struct Copy {
    commitment: CommitmentId,
    weight: usize,
    terms: Vec<usize>,
}

impl Optimiser {
    pub(super) fn blend(
        &self,
        starts: &mut WarmStarts,
        ids: &[CommitmentId],
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Answer, OptimiserError> {
        let spans: Vec<Span> = offers.iter().map(|offer| offer.span).collect();
        let blender = match starts.blender.take().filter(|kept| kept.commitments == ids && kept.spans == spans) {
            Some(kept) => kept,
            None => self.blender(ids, offers)?,
        };
        let Blender { copies, offered, lp, .. } = starts.blender.insert(blender);
        if copies.is_empty() {
            return Ok(Answer::bare(f64::INFINITY));
        }
        let outcome = lp.solve(&offered.under(offers), stop)?;
        let mut answer = offered.answer(offers, &outcome, |_| 0.0);
        if let LpOutcome::Optimal(solution) = &outcome {
            let part = |copy: &Copy| {
                let weight = solution.values[copy.weight];
                let value = |(&term, offer): (&usize, &Offer)| offer.span.nearest(solution.values[term] / weight);
                let values = || copy.terms.iter().zip(offers).map(value).collect();
                (weight > LEAST_WEIGHT).then(|| Part { commitment: copy.commitment, weight, values: values() })
            };
            answer.parts = copies.iter().filter_map(part).collect();
        }
        Ok(answer)
    }

    fn blender(&self, ids: &[CommitmentId], offers: &[Offer]) -> Result<Blender, OptimiserError> {
        let spans: Vec<Span> = offers.iter().map(|offer| offer.span).collect();
        let mut program = Program::default();
        let mut copies = Vec::new();
        for &commitment in ids {
            let Some(reduction) = self.reduce(commitment, &Kept::default())? else { continue };
            let terms: Vec<usize> = self.offered.terms.iter().filter_map(|&column| reduction.column(column)).collect();
            let mut dispatch = reduction.program.clone();
            self.fix_turns(&mut dispatch, |column| reduction.column(column), offers);
            for (&term, &span) in terms.iter().zip(&spans) {
                dispatch.columns[term].span = dispatch.columns[term].span.meet(span);
            }
            if dispatch.columns.iter().all(|column| column.span.lower <= column.span.upper) {
                program.expect(&dispatch.pool);
                let (weight, first) = add_scaled(&mut program, &dispatch);
                copies.push(Copy { commitment, weight, terms: terms.iter().map(|term| first + term).collect() });
            }
        }
        program.add_row(Span::at(1.0), copies.iter().map(|copy| (copy.weight, 1.0)));
        let total = |term: usize| {
            let total = program.add_column(Column::continuous(Span::FREE, 0.0));
            program.add_row(Span::at(0.0), copies.iter().map(|copy| (copy.terms[term], 1.0)).chain([(total, -1.0)]));
            total
        };
        let terms = (0..spans.len()).map(total).collect();
        Ok(Blender {
            commitments: ids.to_vec(),
            spans,
            copies,
            offered: Offered::new(program, terms),
            lp: Lp::default(),
        })
    }
}

/// Adds `part` with all its limits scaled by a new weight. Returns the weight's column and the first of the part's.
fn add_scaled(program: &mut Program, part: &Program) -> (usize, usize) {
    let weight = program.add_column(Column::continuous(Span::new(0.0, 1.0), part.offset));
    let first = program.columns.len();
    let within = |program: &mut Program, terms: &[(usize, f64)], span: Span, zero_is_held: bool| {
        let sides = [(span.lower, Span::new(0.0, f64::INFINITY)), (span.upper, Span::new(f64::NEG_INFINITY, 0.0))];
        let sides = if span.is_point() { &[(span.lower, Span::at(0.0))] } else { &sides[..] };
        for &(limit, side) in sides.iter().filter(|(limit, _)| limit.is_finite() && !(zero_is_held && *limit == 0.0)) {
            program.add_row(side, terms.iter().copied().chain([(weight, -limit)]));
        }
    };
    for column in &part.columns {
        let reach = Span::new(column.span.lower.min(0.0), column.span.upper.max(0.0));
        let scaled = program.add_column(Column { span: reach, integer: false, ..*column });
        // A row for each lazy column would outnumber all others, and matters only where a whole load is shed.
        if !column.lazy {
            within(program, &[(scaled, 1.0)], column.span, true);
        }
    }
    for (row, &span) in part.rows.iter().enumerate() {
        within(program, &part.row(row).map(|(column, value)| (first + column, value)).collect::<Vec<_>>(), span, false);
    }
    program.grids.extend(part.grids.iter().map(|grid| grid.scaled(first, weight)));
    (weight, first)
}
