//! The limits on each column that follow from the rows, one row at a time.

use tieline_common::Span;

use crate::Program;

/// Later passes add little, and some sequences of limits never end.
const PASSES: usize = 8;
/// A limit that moves by less than this stays.
const SLIGHT: f64 = 1e-6;

impl Program {
    /// By column, limits that every solution keeps. Grids do not count.
    pub fn implied_spans(&self) -> Vec<Span> {
        let mut spans: Vec<Span> = self.columns.iter().map(|column| column.span).collect();
        for _ in 0..PASSES {
            let before = spans.clone();
            (0..self.rows.len()).for_each(|row| self.propagate(row, &mut spans));
            if spans == before {
                break;
            }
        }
        spans
    }

    fn propagate(&self, row: usize, spans: &mut [Span]) {
        let terms: Vec<(usize, f64)> = self.row(row).collect();
        // What the terms from each one on can sum to.
        let mut later = vec![Span::at(0.0); terms.len() + 1];
        for (at, &(column, value)) in terms.iter().enumerate().rev() {
            later[at] = [later[at + 1], spans[column].times(value)].into_iter().sum();
        }
        let mut earlier = Span::at(0.0);
        for (at, &(column, value)) in terms.iter().enumerate() {
            let left: Span = [self.rows[row], earlier.times(-1.0), later[at + 1].times(-1.0)].into_iter().sum();
            let (mut implied, span) = (left.times(1.0 / value), &mut spans[column]);
            if self.columns[column].integer {
                implied = Span::new((implied.lower - 1e-4).ceil(), (implied.upper + 1e-4).floor());
            }
            if implied.lower > span.lower + SLIGHT {
                span.lower = implied.lower.min(span.upper);
            }
            if implied.upper < span.upper - SLIGHT {
                span.upper = implied.upper.max(span.lower);
            }
            earlier = [earlier, span.times(value)].into_iter().sum();
        }
    }
}

#[cfg(test)]
mod tests {
    use tieline_common::Span;

    use crate::{Column, Program};

    #[test]
    fn limits_pass_along_rows_and_round_binaries() {
        // A unit of 100 to 200 MW must cover 60 MW and an export of at least −20.
        let mut program = Program::default();
        let on = program.add_column(Column::binary(0.0));
        let [output, export] = [Span::new(0.0, f64::INFINITY), Span::new(-20.0, 500.0)]
            .map(|span| program.add_column(Column::continuous(span, 0.0)));
        program.add_row(Span::new(0.0, f64::INFINITY), [(output, 1.0), (on, -100.0)]);
        program.add_row(Span::new(f64::NEG_INFINITY, 0.0), [(output, 1.0), (on, -200.0)]);
        program.add_row(Span::at(60.0), [(output, 1.0), (export, -1.0)]);
        assert_eq!(program.implied_spans(), [Span::at(1.0), Span::new(100.0, 200.0), Span::new(40.0, 140.0)]);
    }
}
