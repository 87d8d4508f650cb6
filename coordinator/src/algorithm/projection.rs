//! The nearest values of the terms that keep the border's own rules: polarity, headroom, ramps and losses.
//!
//! Values that are rounded one by one, or on which ADMM has only nearly agreed, break some of those. No area can then
//! accept them, whatever its units do.

use tieline_common::bids::BorderRules;
use tieline_common::border::Day;
use tieline_common::{Span, Stop};
use tieline_solver::{Column, MipOptions, Program, solve_mip};

use super::scale::weight;

/// Moving a flow loses only the difference of two prices, which is about this share of its scale.
const CONTINUOUS: f64 = 0.1;
/// The weights are rough, so the nearest values are sought only to this share, and with these nodes.
const TOLERANCE: f64 = 1e-4;
const NODES: u32 = 100;

/// All areas' rules as one program. Its first columns are the terms.
pub(crate) struct Projection<'a> {
    day: &'a Day,
    program: Program,
    /// By term, whether any rule ties it to another.
    is_ruled: Vec<bool>,
    /// Each flow with losses, with a column for the part that goes back.
    backward: Vec<(usize, usize)>,
}

impl<'a> Projection<'a> {
    /// Each area's rules come with the terms that it holds.
    pub fn new<'r>(day: &'a Day, areas: impl IntoIterator<Item = (&'r [usize], &'r BorderRules)>) -> Self {
        let terms = &day.border.terms;
        let (mut program, mut is_ruled, mut backward) = (Program::default(), vec![false; terms.len()], Vec::new());
        program.columns.extend(terms.iter().map(|term| Column::continuous(term.span, 0.0)));
        for (held, rules) in areas {
            let mut columns = held.to_vec();
            for (&term, &span) in held.iter().zip(&rules.spans) {
                program.columns[term].span = program.columns[term].span.narrowed_to(span);
            }
            for &span in &rules.spans[held.len()..] {
                columns.push(program.add_column(Column::continuous(span, 0.0)));
            }
            for (span, row) in &rules.rows {
                program.add_row(*span, row.iter().map(|&(at, value)| (columns[at], value)));
                row.iter().filter_map(|&(at, _)| held.get(at)).for_each(|&term| is_ruled[term] = true);
            }
            backward.extend(rules.backward.iter().filter_map(|&(flow, part)| Some((*held.get(flow)?, columns[part]))));
        }
        Self { day, program, is_ruled, backward }
    }

    /// The values within `spans` that are nearest to `targets`, with whole binaries. A flow with losses burns no power if its
    /// span allows one direction only. If no such values are found in time, each term is rounded by itself.
    pub(crate) fn nearest(&self, spans: &[Span], targets: &[f64], stop: &Stop) -> Vec<f64> {
        let terms = &self.day.border.terms;
        let options = MipOptions { relative_gap: TOLERANCE, max_nodes: Some(NODES), lean: true, ..Default::default() };
        let solved = solve_mip(&self.distance_from(spans, targets), &options, stop, &mut |_| {});
        let found = solved.ok().and_then(|outcome| outcome.best);
        let value = |term: usize| {
            let is_chosen = self.is_ruled[term] || terms[term].is_binary();
            let value = found.as_ref().filter(|_| is_chosen).map_or(targets[term], |found| found.values[term]);
            spans[term].nearest(if terms[term].is_binary() { value.round() } else { value })
        };
        (0..terms.len()).map(value).collect()
    }

    fn distance_from(&self, spans: &[Span], targets: &[f64]) -> Program {
        let mut program = self.program.clone();
        for (at, term) in self.day.border.terms.iter().enumerate() {
            let (column, weight) = (&mut program.columns[at], weight(self.day, term));
            column.span = spans[at].narrowed_to(column.span);
            if term.is_binary() {
                (column.integer, column.cost) = (!column.span.is_point(), weight * (1.0 - 2.0 * targets[at]));
            } else if self.is_ruled[at] && !column.span.is_point() {
                let away = Column::continuous(Span::new(0.0, f64::INFINITY), CONTINUOUS * weight);
                let [above, below] = [away; 2].map(|away| program.add_column(away));
                program.add_row(Span::at(targets[at]), [(at, 1.0), (above, -1.0), (below, 1.0)]);
            }
        }
        for &(flow, part) in &self.backward {
            if spans[flow].lower >= 0.0 {
                program.columns[part].span = Span::at(0.0);
            } else if spans[flow].upper <= 0.0 {
                program.add_row(Span::at(0.0), [(flow, 1.0), (part, 1.0)]);
            }
        }
        program
    }
}
