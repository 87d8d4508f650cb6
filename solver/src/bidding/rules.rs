//! The rows of a program that hold among its border's columns alone.

use std::collections::{BTreeMap, HashSet};

use tieline_common::Span;
use tieline_common::bids::{BorderRules, Sparse};

use crate::Program;

impl Program {
    /// By row, whether every column in it that can move is one of `border`.
    pub(super) fn rows_among(&self, border: &[usize]) -> Vec<bool> {
        let on_border: HashSet<usize> = border.iter().copied().collect();
        let is_among = |row: usize| {
            self.row(row).all(|(column, _)| self.columns[column].span.is_point() || on_border.contains(&column))
        };
        (0..self.rows.len()).map(is_among).collect()
    }

    /// Those rows, by position in `border`, without the ones that the columns' own limits imply.
    pub fn rules_among(&self, border: &[usize]) -> BorderRules {
        let mut spans: Vec<Span> = border.iter().map(|&column| self.columns[column].span).collect();
        let coordinates: BTreeMap<usize, usize> = border.iter().enumerate().map(|(at, &one)| (one, at)).collect();
        let mut rows = Vec::new();
        for (row, _) in self.rows_among(border).into_iter().enumerate().filter(|(_, is_rule)| *is_rule) {
            let (fixed, open): (Sparse, Sparse) =
                self.row(row).partition(|&(column, _)| self.columns[column].span.is_point());
            let fixed: f64 = fixed.iter().map(|&(column, value)| value * self.columns[column].span.lower).sum();
            let span = Span::new(self.rows[row].lower - fixed, self.rows[row].upper - fixed);
            let terms: Sparse = open.into_iter().map(|(column, value)| (coordinates[&column], value)).collect();
            match terms[..] {
                [] => {}
                [(at, value)] => spans[at] = spans[at].narrowed_to(span.times(1.0 / value)),
                _ => rows.push((span, terms)),
            }
        }
        rows.retain(|(span, terms)| {
            let reach: Span = terms.iter().map(|&(at, value)| spans[at].times(value)).sum();
            span.meet(reach) != reach
        });
        BorderRules { spans, rows, backward: Vec::new() }
    }
}
