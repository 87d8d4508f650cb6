//! The part of a program that HiGHS has been shown.
//!
//! It grows by the line limits that a solution breaks. Each of those is a dense row, so the lazy
//! columns stay out until their prices ask for them.

use std::collections::{BTreeMap, BTreeSet};

use super::basis::{BasisStatus, LinePeriod};
use super::highs::{Highs, Rows};
use super::{Basis, Column, LimitPool, LineLimit, Loading, Program, SolverError, Span};

/// An excess below this is the solver's own rounding.
pub(super) const TOLERANCE_MW: f64 = 1e-6;
/// Relieving a period's worst lines relieves most of the others.
const ADDED_PER_PERIOD: usize = 15;
/// A limit with less than this share of its rating to spare is worth keeping.
const NEARLY_BINDING: f64 = 0.01;

pub(super) struct WorkingSet {
    pub highs: Highs,
    pub contents: Contents,
    pub start: Start,
}

/// What the next LP solve has to start from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Start {
    /// Nothing, so it is presolved.
    Cold,
    /// A basis.
    Warm,
    /// A basis with exact edge weights.
    Weighted,
}

/// The solver's rows are the program's and then the limits. Its columns are the program's that are
/// loaded and then the overloads.
#[derive(Default)]
pub(super) struct Contents {
    /// By column of the program.
    places: Vec<Option<usize>>,
    own_rows: usize,
    limits: Vec<Shown>,
    known: BTreeSet<(usize, LineLimit)>,
    /// The column and the cost of each.
    overloads: BTreeMap<LinePeriod, (usize, f64)>,
}

struct Shown {
    grid: usize,
    limit: LineLimit,
    /// The activity above which it nearly binds.
    near: f64,
}

/// A limit, with its grid's position in the program.
pub(super) type Placed = (usize, LineLimit);

impl WorkingSet {
    /// `is_loaded` is asked about lazy columns.
    pub fn load(program: &Program, integral: bool, is_loaded: impl Fn(usize) -> bool) -> Result<Self, SolverError> {
        let mut columns = Vec::with_capacity(program.columns.len());
        let place = |(at, column): (usize, &Column)| {
            (!column.may_be_left_out() || is_loaded(at)).then(|| {
                columns.push(Column { integer: integral && column.integer, ..*column });
                columns.len() - 1
            })
        };
        let places: Vec<Option<usize>> = program.columns.iter().enumerate().map(place).collect();
        let mut rows = Rows::default();
        for (row, &span) in program.rows.iter().enumerate() {
            rows.push(span, program.row(row).filter_map(|(column, value)| Some((places[column]?, value))));
        }
        let contents = Contents { places, own_rows: program.rows.len(), ..Contents::default() };
        Ok(Self { highs: Highs::load(&columns, &rows, program.offset)?, contents, start: Start::Cold })
    }

    /// The relaxation, with the columns and limits of `basis`, and ready to go on from there. An empty one is
    /// that of the slacks.
    pub fn load_at(program: &Program, basis: &Basis) -> Result<Self, SolverError> {
        if basis.columns.is_empty() {
            let mut set = Self::load(program, false, |_| false)?;
            set.show_pool(program, &program.pool)?;
            set.highs.set("presolve", "off")?;
            return Ok(Self { start: Start::Weighted, ..set });
        }
        let status_of = |column: usize| basis.columns.get(column).copied().unwrap_or(BasisStatus::LeftOut);
        let mut set = Self::load(program, false, |column| status_of(column) != BasisStatus::LeftOut)?;
        set.show(program, basis.limits.keys().copied().filter(|&(grid, _)| grid < program.grids.len()))?;
        let mut columns: Vec<BasisStatus> = set.contents.loaded().map(|(column, _)| status_of(column)).collect();
        columns.resize(set.highs.columns(), BasisStatus::Lower);
        for (_, &(column, _)) in set.contents.overloads.iter().filter(|(place, _)| basis.overloaded.contains(place)) {
            columns[column] = BasisStatus::Basic;
        }
        let own = (0..set.contents.own_rows).map(|row| basis.rows.get(row).copied().unwrap_or(BasisStatus::Basic));
        let rows: Vec<BasisStatus> =
            own.chain(set.contents.limits.iter().map(|one| basis.limits[&(one.grid, one.limit)])).collect();
        set.highs.set_basis(&columns, &rows);
        Ok(Self { start: Start::Warm, ..set })
    }

    pub fn show_pool(&mut self, program: &Program, pool: &LimitPool) -> Result<(), SolverError> {
        self.show(program, (0..program.grids.len()).flat_map(|grid| pool.iter().map(move |&limit| (grid, limit))))
    }

    pub fn show(&mut self, program: &Program, limits: impl IntoIterator<Item = Placed>) -> Result<(), SolverError> {
        let (mut rows, mut costs) = (Rows::default(), Vec::new());
        for (grid, limit) in limits {
            let attached = &program.grids[grid];
            let Some(sensitivity) = attached.sensitivity(limit).filter(|_| self.contents.known.insert((grid, limit)))
            else {
                continue;
            };
            let overload = sensitivity.idle.overload_cost.map(|cost| {
                let add = || {
                    costs.push(cost);
                    (self.highs.columns() + costs.len() - 1, cost)
                };
                (self.contents.overloads.entry(LinePeriod::of(grid, limit)).or_insert_with(add).0, -1.0)
            });
            let (terms, most) = attached.row(&sensitivity);
            let terms = terms.into_iter().filter_map(|(column, value)| Some((self.contents.places[column]?, value)));
            rows.push(Span::new(f64::NEG_INFINITY, most), terms.chain(overload));
            self.contents.limits.push(Shown {
                grid,
                limit,
                near: most - NEARLY_BINDING * sensitivity.idle.rating_mw - TOLERANCE_MW,
            });
        }
        if self.start == Start::Weighted {
            self.start = Start::Warm;
        }
        self.highs.add_columns(&costs)?;
        self.highs.add_rows(&rows)
    }

    /// Without the limits that are slack by far.
    pub fn basis(&self) -> Basis {
        let (columns, mut rows) = self.highs.basis();
        let near = self.contents.nearly_binding(&self.highs.solution().activities);
        let limits = self.contents.limits.iter().zip(rows.split_off(self.contents.own_rows)).zip(near);
        let is_basic = |(_, (column, _)): &(&LinePeriod, &(usize, f64))| columns[*column] == BasisStatus::Basic;
        Basis {
            columns: self
                .contents
                .places
                .iter()
                .map(|place| place.map_or(BasisStatus::LeftOut, |place| columns[place]))
                .collect(),
            rows,
            limits: limits
                .filter(|&((_, status_of), near)| near || status_of != BasisStatus::Basic)
                .map(|((one, status_of), _)| ((one.grid, one.limit), status_of))
                .collect(),
            overloaded: self.contents.overloads.iter().filter(is_basic).map(|(&place, _)| place).collect(),
        }
    }
}

impl Contents {
    /// Each column of the program that the solver has, with its place there.
    pub fn loaded(&self) -> impl Iterator<Item = (usize, usize)> {
        self.places.iter().enumerate().filter_map(|(column, place)| Some((column, (*place)?)))
    }

    pub fn left_out(&self) -> impl Iterator<Item = usize> {
        (0..self.places.len()).filter(|&column| self.places[column].is_none())
    }

    pub fn place(&self, column: usize) -> Option<usize> {
        self.places[column]
    }

    pub fn shown(&self) -> usize {
        self.limits.len()
    }

    pub fn knows(&self, grid: usize, limit: LineLimit) -> bool {
        self.known.contains(&(grid, limit))
    }

    /// The solver's figures by column of the program, with zero for those that are left out.
    pub fn by_column(&self, solved: &[f64]) -> Vec<f64> {
        self.places.iter().map(|place| place.map_or(0.0, |place| solved[place])).collect()
    }

    /// The solver's solution as the program's.
    pub fn values(&self, program: &Program, solved: &[f64]) -> Vec<f64> {
        let mut values = self.by_column(solved);
        program.grids.iter().for_each(|grid| values[grid.overload] = 0.0);
        for (place, &(column, cost)) in &self.overloads {
            values[program.grids[place.grid].overload] += cost * solved[column].max(0.0);
        }
        values
    }

    /// Those of the `loadings` of one grid that the solver was not told of and did not pay for, the worst
    /// few of each period. `weight` is the grid's in a blend.
    pub fn overlooked(&self, grid: usize, mut loadings: Vec<Loading>, weight: f64, solved: &[f64]) -> Vec<Placed> {
        loadings.retain(|loading| {
            let paid_mw = self.overloads.get(&LinePeriod::of(grid, loading.limit)).map_or(0.0, |paid| solved[paid.0]);
            !self.knows(grid, loading.limit) && weight * loading.excess_mw() > paid_mw + TOLERANCE_MW
        });
        loadings.sort_by(|a, b| a.limit.period.cmp(&b.limit.period).then(b.excess_mw().total_cmp(&a.excess_mw())));
        let periods = loadings.chunk_by(|a, b| a.limit.period == b.limit.period);
        periods.flat_map(|worst| worst.iter().take(ADDED_PER_PERIOD).map(|loading| (grid, loading.limit))).collect()
    }

    /// Figures by row of the solver as those of the program's rows and of the limits.
    pub fn by_row(&self, mut figures: Vec<f64>) -> (Vec<f64>, Vec<(Placed, f64)>) {
        let of_limits = figures.split_off(self.own_rows);
        (figures, self.limits.iter().map(|one| (one.grid, one.limit)).zip(of_limits).collect())
    }

    /// By limit that is shown, whether it binds or nearly so at these activities of the solver's rows.
    pub fn nearly_binding(&self, activities: &[f64]) -> Vec<bool> {
        self.limits.iter().zip(&activities[self.own_rows..]).map(|(one, &activity)| activity >= one.near).collect()
    }
}
