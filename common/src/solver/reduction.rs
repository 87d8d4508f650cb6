//! Taking fixed columns out of a program.
//!
//! HiGHS presolves only a cold start. A dispatch is solved hundreds of times from a warm basis, and
//! is a tenth of the size once its commitment has been taken out.

use super::{Column, Program, Span};

const TOLERANCE: f64 = 1e-6;

/// A smaller program with the same solutions as the one that it came from.
#[derive(Debug, Clone)]
pub struct Reduction {
    pub program: Program,
    /// For each original column, its place in `program` or its value.
    columns: Vec<Result<usize, f64>>,
    rows: Vec<Option<usize>>,
}

impl Reduction {
    /// Returns `None` if the fixed columns already break a row. The columns in `keep_columns` and
    /// the rows in `keep_rows` stay, so that they can be edited and their duals read.
    pub fn new(original: &Program, keep_columns: &[usize], keep_rows: &[usize]) -> Option<Self> {
        let mut spans: Vec<Span> = original.columns.iter().map(|column| column.span).collect();
        let mut live = vec![true; original.rows.len()];
        let mut pinned = vec![false; original.rows.len()];
        keep_rows.iter().for_each(|&row| pinned[row] = true);
        let mut changed = true;
        while changed {
            changed = false;
            for row in (0..live.len()).filter(|&row| !pinned[row]) {
                if live[row] && absorb(original, row, &mut spans)? {
                    live[row] = false;
                    changed = true;
                }
            }
        }

        let mut kept = vec![false; spans.len()];
        keep_columns.iter().for_each(|&column| kept[column] = true);
        let mut program = Program { offset: original.offset, ..Program::default() };
        let mut columns = Vec::with_capacity(spans.len());
        for ((column, span), kept) in original.columns.iter().zip(spans).zip(kept) {
            if span.is_point() && !kept {
                program.offset += column.cost * span.lower;
                columns.push(Err(span.lower));
            } else {
                columns.push(Ok(program.add_column(Column { span, ..*column })));
            }
        }
        let mut rows = vec![None; live.len()];
        for row in (0..live.len()).filter(|&row| live[row]) {
            let fixed: f64 = original.row(row).filter_map(|(column, value)| Some(columns[column].err()? * value)).sum();
            let span = Span::new(original.rows[row].lower - fixed, original.rows[row].upper - fixed);
            let terms = original.row(row).filter_map(|(column, value)| Some((columns[column].ok()?, value)));
            rows[row] = Some(program.add_row_as(original.is_lazy(row), span, terms));
        }
        Some(Self { program, columns, rows })
    }

    pub fn column(&self, original: usize) -> Option<usize> {
        self.columns[original].ok()
    }

    pub fn row(&self, original: usize) -> Option<usize> {
        self.rows[original]
    }

    /// A solution of the reduced program as one of the original.
    pub fn restore(&self, values: &[f64]) -> Vec<f64> {
        self.columns.iter().map(|column| column.map_or_else(|fixed| fixed, |at| values[at])).collect()
    }
}

/// Whether the row says nothing beyond `spans`, which it may narrow; `None` if it cannot hold.
fn absorb(program: &Program, row: usize, spans: &mut [Span]) -> Option<bool> {
    let (mut fixed, mut least, mut most, mut free, mut last) = (0.0, 0.0, 0.0, 0, (0, 0.0));
    for (column, value) in program.row(row) {
        let span = spans[column];
        if span.is_point() {
            fixed += value * span.lower;
        } else {
            least += (value * span.lower).min(value * span.upper);
            most += (value * span.lower).max(value * span.upper);
            (free, last) = (free + 1, (column, value));
        }
    }
    let room = Span::new(program.rows[row].lower - fixed, program.rows[row].upper - fixed);
    if least > room.upper + TOLERANCE || most < room.lower - TOLERANCE {
        return None;
    }
    if free == 1 {
        let (column, value) = last;
        let (a, b) = (room.lower / value, room.upper / value);
        let (old, wanted) = (spans[column], Span::new(a.min(b), a.max(b)));
        let narrowed = Span::new(old.nearest(wanted.lower), old.nearest(wanted.upper));
        spans[column] = if narrowed.upper - narrowed.lower < 1e-10 { Span::at(narrowed.lower) } else { narrowed };
    } else if free > 1 && (least >= room.upper - 1e-9 || most <= room.lower + 1e-9) {
        // Only one corner of the columns' limits satisfies the row.
        let low = least >= room.upper - 1e-9;
        for (column, value) in program.row(row) {
            spans[column] = Span::at(if (value > 0.0) == low { spans[column].lower } else { spans[column].upper });
        }
        return Some(true);
    }
    Some(free <= 1 || (least >= room.lower && most <= room.upper))
}
