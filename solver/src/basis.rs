//! A simplex basis in a program's own terms, so that it can start the solve of a similar program.

use std::collections::{BTreeMap, BTreeSet};

use super::LineLimit;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum BasisStatus {
    Lower,
    Basic,
    Upper,
    /// Of a lazy column that the solver has not been shown.
    LeftOut,
}

/// It need not fit exactly: HiGHS completes a basis that has too many members or too few.
#[derive(Debug, Clone, Default)]
pub struct Basis {
    pub(super) columns: Vec<BasisStatus>,
    pub(super) rows: Vec<BasisStatus>,
    /// Each with its grid's position in the program.
    pub(super) limits: BTreeMap<(usize, LineLimit), BasisStatus>,
    pub(super) overloaded: BTreeSet<LinePeriod>,
}

/// All limits of one line in one period share one overload.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LinePeriod {
    pub grid: usize,
    pub period: usize,
    pub line: usize,
}

impl LinePeriod {
    pub fn of(grid: usize, limit: LineLimit) -> Self {
        Self { grid, period: limit.period, line: limit.line }
    }
}
