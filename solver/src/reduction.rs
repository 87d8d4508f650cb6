//! Taking fixed columns out of a program.
//!
//! HiGHS presolves only a cold start. A dispatch is solved hundreds of times from a warm basis, and
//! is a tenth of the size once its commitment has been taken out.

use std::collections::HashSet;

use super::basis::BasisStatus;
use super::{Basis, Column, Program, Span};

const TOLERANCE: f64 = 1e-6;
/// Only rows with at most this many columns are compared with each other.
const SHORT_ROW: usize = 6;

/// What stays in a reduced program.
#[derive(Debug, Clone, Default)]
pub struct Kept {
    /// So that they can be edited and their reduced costs read. Wider limits hold only in the rows that are kept.
    pub columns: Vec<usize>,
    /// So that their duals can be read.
    pub rows: Vec<usize>,
    /// The same, but one that cannot bind or that repeats an earlier row goes, and its dual is zero.
    pub ties: Vec<usize>,
}

/// A smaller program with the same solutions as the one that it came from.
#[derive(Debug, Clone)]
pub struct Reduction {
    pub program: Program,
    /// For each original column, its place in `program` or its value.
    columns: Vec<Result<usize, f64>>,
    rows: Vec<Option<usize>>,
    /// By original column, where one that was taken out stands in a basis.
    statuses: Vec<BasisStatus>,
}

impl Reduction {
    /// Returns `None` if the fixed columns already break a row.
    pub fn new(original: &Program, keep: &Kept) -> Option<Self> {
        let mut spans: Vec<Span> = original.columns.iter().map(|column| column.span).collect();
        let mut live = vec![true; original.rows.len()];
        let mut pinned = vec![false; original.rows.len()];
        keep.rows.iter().chain(&keep.ties).for_each(|&row| pinned[row] = true);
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
        let of_grids = original.grids.iter().flat_map(|grid| grid.weight.into_iter().chain([grid.overload]));
        keep.columns.iter().copied().chain(of_grids).for_each(|column| kept[column] = true);
        let status_of = |(column, span): (&Column, &Span)| match span.lower {
            value if value > column.span.lower.min(0.0) => BasisStatus::Upper,
            _ if column.lazy => BasisStatus::LeftOut,
            _ => BasisStatus::Lower,
        };
        let statuses = original.columns.iter().zip(&spans).map(status_of).collect();
        let mut program = Program { offset: original.offset, pool: original.pool.clone(), ..Program::default() };
        let mut columns = Vec::with_capacity(spans.len());
        for ((column, span), &kept) in original.columns.iter().zip(spans).zip(&kept) {
            if span.is_point() && !kept {
                program.offset += column.cost * span.lower;
                columns.push(Err(span.lower));
            } else {
                columns.push(Ok(program.add_column(Column { span, ..*column })));
            }
        }
        let (mut rows, mut seen, mut optional) = (vec![None; live.len()], HashSet::new(), vec![false; live.len()]);
        keep.ties.iter().for_each(|&row| optional[row] = true);
        keep.rows.iter().for_each(|&row| optional[row] = false);
        for row in (0..live.len()).filter(|&row| live[row]) {
            let fixed: f64 = original.row(row).filter_map(|(column, value)| Some(columns[column].err()? * value)).sum();
            let span = Span::new(original.rows[row].lower - fixed, original.rows[row].upper - fixed);
            let terms = original.row(row).filter_map(|(column, value)| Some((columns[column].ok()?, value)));
            let is_short = !keep.ties.is_empty() && terms.clone().nth(SHORT_ROW).is_none();
            let repeats = is_short && !seen.insert(signature(span, terms.clone()));
            // A column that is kept may be given other limits.
            let is_settled = || original.row(row).all(|(column, _)| !kept[column]);
            if !optional[row] || !(repeats || (is_settled() && cannot_bind(&program, span, terms.clone()))) {
                rows[row] = Some(program.add_row(span, terms));
            }
        }
        program.grids = original.grids.iter().map(|grid| grid.moved(|column| columns[column])).collect();
        Some(Self { program, columns, rows, statuses })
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

    /// The other way round.
    pub fn reduce(&self, values: &[f64]) -> Vec<f64> {
        self.columns.iter().zip(values).filter(|(column, _)| column.is_ok()).map(|(_, &value)| value).collect()
    }

    /// A basis of the reduced program as one of the original. Columns and rows that were added to it stay at the end.
    pub fn restore_basis(&self, basis: Basis) -> Basis {
        if basis.columns.is_empty() {
            return basis;
        }
        let columns =
            self.columns.iter().zip(&self.statuses).map(|(place, &out)| place.map_or(out, |at| basis.columns[at]));
        let rows = self.rows.iter().map(|place| place.map_or(BasisStatus::Basic, |at| basis.rows[at]));
        Basis {
            columns: columns.chain(basis.columns[self.program.columns.len()..].iter().copied()).collect(),
            rows: rows.chain(basis.rows[self.program.rows.len()..].iter().copied()).collect(),
            ..basis
        }
    }

    /// The other way round.
    pub fn reduce_basis(&self, basis: Basis) -> Basis {
        let columns =
            basis.columns.iter().enumerate().filter(|(at, _)| self.columns.get(*at).is_none_or(Result::is_ok));
        let rows = basis.rows.iter().enumerate().filter(|(at, _)| self.rows.get(*at).is_none_or(Option::is_some));
        Basis { columns: columns.map(|kept| *kept.1).collect(), rows: rows.map(|kept| *kept.1).collect(), ..basis }
    }
}

/// Equal for rows that differ by no more than rounding.
fn signature(span: Span, terms: impl Iterator<Item = (usize, f64)>) -> Vec<(usize, i64)> {
    let limits = [span.lower, span.upper].map(|limit| (usize::MAX, limit));
    terms.chain(limits).map(|(column, value)| (column, (value * 1e9).round() as i64)).collect()
}

fn cannot_bind(program: &Program, span: Span, terms: impl Iterator<Item = (usize, f64)>) -> bool {
    let (mut least, mut most) = (0.0, 0.0);
    for (column, value) in terms {
        let ends = [program.columns[column].span.lower, program.columns[column].span.upper].map(|end| value * end);
        (least, most) = (least + ends[0].min(ends[1]), most + ends[0].max(ends[1]));
    }
    least >= span.lower - 1e-9 && most <= span.upper + 1e-9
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
        let narrowed = spans[column].narrowed_to(room.times(1.0 / value));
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
