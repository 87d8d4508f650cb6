//! The frequency-constrained unit commitment, written once for an agent and for the central solve.

mod border;
mod commitment;
mod frequency;
mod network;
mod output;
mod paper;
mod planes;
mod reserves;

use std::ops::Range;
use std::sync::Arc;

use good_lp::{Constraint, Expression, IntoAffineExpression, Variable};
use tieline_common::border::Day;
use tieline_common::exchange::Limit;
use tieline_common::solver::{Builder, Program};

pub(crate) use self::network::NetworkColumns;
pub(crate) use self::planes::{Planes, Triple};
use crate::data::{Area, State};

/// How reserve shares are linearised.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shares {
    Exact,
    /// The paper's relaxation, whose schedules must not be published.
    Paper,
}

/// The problem of one area, or of several with their border terms joined.
#[derive(Debug)]
pub struct Formulation {
    pub(crate) day: Day,
    pub(crate) program: Program,
    pub(crate) areas: Vec<AreaModel>,
    /// The column of each term that these areas hold, by the term's position in the border.
    pub(crate) terms: Vec<Option<usize>>,
}

/// Where one area's decisions are in the program.
#[derive(Debug)]
pub(crate) struct AreaModel {
    pub area: Arc<Area>,
    pub start: State,
    pub units: Vec<UnitColumns>,
    pub network: NetworkColumns,
    /// By period, stiffness asked for beyond the nadir limit's own; empty without frequency limits.
    pub margins: Vec<usize>,
    pub planes: Option<Planes>,
    pub limits: Vec<LimitRow>,
    /// By block, the terms of the reserve that units and links hold together.
    pub reserves: Vec<Vec<(usize, f64)>>,
}

/// By period.
#[derive(Debug)]
pub(crate) struct UnitColumns {
    pub online: Vec<usize>,
    /// The output above the minimum.
    pub output: Vec<usize>,
    /// The same column throughout a reserve block; empty for a unit that cannot respond.
    pub responding: Vec<usize>,
    /// Every column of the unit, in no order.
    pub all: Vec<usize>,
}

/// A row that stands for a limit, and so may be named when there is no schedule.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LimitRow {
    pub row: usize,
    pub limit: Limit,
    pub period: usize,
    /// The sign with which a shortfall enters the row.
    pub sign: f64,
}

/// One area's model while it is being written.
struct Draft<'a> {
    builder: &'a mut Builder,
    day: &'a Day,
    area: &'a Area,
    start: &'a State,
    terms: &'a border::Terms,
    shares: Shares,
    blocks: Vec<Range<usize>>,
    limits: Vec<LimitRow>,
    reserves: Vec<Vec<(usize, f64)>>,
}

impl Draft<'_> {
    /// Requires an inequality that stands for a limit.
    fn limit(&mut self, limit: Limit, period: usize, constraint: Constraint) {
        self.limits.push(LimitRow { row: self.builder.require(constraint), limit, period, sign: -1.0 });
    }

    fn periods(&self) -> Range<usize> {
        0..self.day.horizon.periods()
    }

    fn block_of(&self, period: usize) -> usize {
        self.blocks.partition_point(|block| block.end <= period)
    }

    /// The neighbours that may support this area in `period`.
    fn supporters(&self, period: usize) -> Vec<Supporter> {
        let (Day { market, border, .. }, area) = (self.day, self.area.index);
        let supporter = |neighbour: usize| {
            let on = self.terms.get(border.support(area, neighbour, period)?);
            let nominal_hz = self.area.frequency?.nominal_hz;
            let lag =
                market.links_between(area, neighbour).map(|link| link.gain(nominal_hz) * link.time_constant_s).sum();
            Some(Supporter { area: neighbour, on, gain: border.gain(market, area, neighbour), lag })
        };
        market.neighbours(area).into_iter().filter_map(supporter).collect()
    }
}

#[derive(Debug, Clone, Copy)]
struct Supporter {
    area: usize,
    on: Variable,
    /// In MW/Hz.
    gain: f64,
    /// Σ k·T over its links. To first order, a lag acts as this much less inertia.
    lag: f64,
}

impl Formulation {
    /// Each area's profiles must cover the horizon.
    pub fn new(day: Day, areas: Vec<(Arc<Area>, State)>) -> Self {
        Self::with_shares(day, areas, Shares::Exact)
    }

    pub fn with_shares(day: Day, areas: Vec<(Arc<Area>, State)>, shares: Shares) -> Self {
        let mut builder = Builder::default();
        let terms = border::add(&mut builder, &day, &areas.iter().map(|(area, _)| area.index).collect::<Vec<_>>());
        let areas =
            areas.into_iter().map(|(area, start)| add_area(&mut builder, &day, &terms, area, start, shares)).collect();
        Self { terms: terms.columns(&builder), program: builder.finish(), areas, day }
    }

    pub fn day(&self) -> &Day {
        &self.day
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// The largest share of an incident that a solution leaves without reserve.
    pub fn reserve_shortfall(&self, values: &[f64]) -> f64 {
        let of_area = |model: &AreaModel| {
            let incident_mw = model.area.frequency.map(|frequency| frequency.incident_mw).filter(|&mw| mw > 0.0)?;
            let held = model
                .reserves
                .iter()
                .map(|terms| terms.iter().map(|&(column, gain)| gain * values[column]).sum::<f64>());
            held.map(|held_mw| 1.0 - held_mw / incident_mw).reduce(f64::max)
        };
        self.areas.iter().filter_map(of_area).fold(0.0, f64::max)
    }
}

fn add_area(
    builder: &mut Builder,
    day: &Day,
    terms: &border::Terms,
    area: Arc<Area>,
    start: State,
    shares: Shares,
) -> AreaModel {
    let blocks = day.horizon.blocks(day.market.reserve_block_hours);
    let mut draft = Draft {
        builder,
        day,
        area: &area,
        start: &start,
        terms,
        shares,
        blocks,
        limits: Vec::new(),
        reserves: Vec::new(),
    };

    let statuses = commitment::add(&mut draft);
    let reserves = reserves::add(&mut draft, &statuses);
    let outputs = output::add(&mut draft, &statuses, &reserves);
    let network = network::add(&mut draft, &statuses, &outputs);
    let (margins, planes) = frequency::add(&mut draft, &statuses).unzip();

    let columns =
        |((status, output), reserves): ((&commitment::Status, &Vec<Variable>), &Vec<Expression>)| UnitColumns {
            all: {
                let shares: Vec<Variable> =
                    reserves.iter().flat_map(|reserve| reserve.linear_coefficients().map(|(share, _)| share)).collect();
                [&status.online, &status.starts, &status.stops, &status.responding, output, &shares]
                    .into_iter()
                    .flat_map(|all| draft.builder.columns(all))
                    .collect()
            },
            online: draft.builder.columns(&status.online),
            output: draft.builder.columns(output),
            responding: draft
                .periods()
                .filter_map(|t| Some(draft.builder.column(*status.responding.get(draft.block_of(t))?)))
                .collect(),
        };
    let units = statuses.iter().zip(&outputs).zip(&reserves).map(columns).collect();
    let Draft { limits, reserves, .. } = draft;
    AreaModel { area, start, units, network, margins: margins.unwrap_or_default(), planes, limits, reserves }
}
