//! What one party could gain by leaving its schedule, as a small LP in the changes that it might make.
//!
//! The schedule itself is always allowed, so rounding in a file never makes this infeasible.

use tieline_common::{Span, Stop};
use tieline_solver::{Column, Lp, LpOutcome, Program};

/// A price may be this far off per MWh, and this share of itself.
const PRICE_ERROR: (f64, f64) = (0.005, 1e-6);
/// A limit nearer than this is met.
const ROUNDING: f64 = 2e-3;

/// A change to one figure of the schedule.
#[derive(Debug, Clone, Copy)]
pub(super) struct Change {
    /// The columns of its rise and its fall.
    columns: [usize; 2],
    scheduled: f64,
}

pub(super) struct Response {
    program: Program,
    hours: f64,
    /// By column, its period.
    periods: Vec<usize>,
}

/// How far `scheduled` can fall and rise within `span`.
fn room(span: Span, scheduled: f64) -> Span {
    let clear = |room: f64| if room > ROUNDING { room } else { 0.0 };
    Span::new(-clear(scheduled - span.lower), clear(span.upper - scheduled))
}

impl Response {
    /// `hours` is the length of a period.
    pub fn new(hours: f64) -> Self {
        Self { program: Program::default(), hours, periods: Vec::new() }
    }

    /// A figure within `span`, of which each MW earns `price` and costs `cost` for an hour.
    pub fn choose(&mut self, period: usize, scheduled: f64, span: Span, price: f64, cost: f64) -> Change {
        let (room, error) = (room(span, scheduled), PRICE_ERROR.0 + PRICE_ERROR.1 * price.abs());
        let friction = if price == 0.0 && cost == 0.0 { 0.0 } else { error };
        let columns = [(room.upper, cost - price), (-room.lower, price - cost)].map(|(most, loss)| {
            self.periods.push(period);
            self.program.add_column(Column::continuous(Span::new(0.0, most), self.hours * (loss + friction)))
        });
        Change { columns, scheduled }
    }

    /// Keeps a weighted sum of figures within `span`.
    pub fn limit(&mut self, terms: &[(Change, f64)], span: Span) {
        let scheduled = terms.iter().map(|(change, factor)| factor * change.scheduled).sum();
        self.limit_change(terms, room(span, scheduled));
    }

    /// Keeps the change of that sum within `span`.
    pub fn limit_change(&mut self, terms: &[(Change, f64)], span: Span) {
        let entries =
            terms.iter().flat_map(|&(Change { columns: [rise, fall], .. }, factor)| [(rise, factor), (fall, -factor)]);
        self.program.add_row(span, entries);
    }

    /// The gain, and the period of the change that brings the most of it. A failure of the solver gives NaN.
    pub fn best(&self) -> (f64, Option<usize>) {
        let columns = &self.program.columns;
        if columns.iter().all(|column| column.cost >= 0.0 || column.span.is_point()) {
            return (0.0, None);
        }
        let Ok(LpOutcome::Optimal(best)) = Lp::default().solve(&self.program, &Stop::default()) else {
            return (f64::NAN, None);
        };
        let cost = |column: usize| columns[column].cost * best.values[column];
        (
            -best.objective,
            (0..columns.len()).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).map(|column| self.periods[column]),
        )
    }
}
