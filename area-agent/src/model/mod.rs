//! The frequency-constrained unit commitment, written once for an agent and for the central solve.

mod border;
mod commitment;
mod common_grid;
mod delivery;
mod events;
mod frequency;
mod full;
mod grid;
mod link_ramps;
mod names;
mod network;
mod operating_rules;
mod output;
mod paper;
mod planes;
mod power_shifts;
mod reserves;
mod resources;
mod services;
mod spinning;
mod storage;
mod ties;
mod trips;
mod written_out;

use std::ops::Range;
use std::sync::Arc;

use good_lp::{Constraint, Expression, IntoAffineExpression, Variable};
use tieline_common::bids::Sparse;
use tieline_common::border::Day;
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::exchange::Limit;
use tieline_common::market::Flows;
use tieline_solver::{Builder, LimitPool, LineLimit, Program, Section};

pub(crate) use self::events::{Cause, EventRow};
pub(crate) use self::frequency::FrequencyModel;
pub(crate) use self::full::Criterion;
pub(crate) use self::network::NetworkColumns;
pub(crate) use self::planes::Triple;
pub(crate) use self::storage::StoreColumns;
pub use self::written_out::TooLarge;
use crate::data::{Area, Bottleneck, State};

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
    /// For each flow with losses on a VSC link, its term and the column that says whether it goes forward.
    pub(crate) turns: Vec<(usize, usize)>,
    /// For each flow with losses, its term and the column of the part that goes back.
    pub(crate) backward: Vec<(usize, usize)>,
    /// What the program's columns and rows are for.
    sections: Vec<Section>,
}

/// Where one area's decisions are in the program.
#[derive(Debug)]
pub(crate) struct AreaModel {
    pub area: Arc<Area>,
    pub start: State,
    /// All but those of the border.
    pub columns: Range<usize>,
    pub units: Vec<UnitColumns>,
    pub network: NetworkColumns,
    pub spinning: Vec<spinning::ProviderGroup>,
    /// By store and period.
    pub stores: Vec<Vec<StoreColumns>>,
    /// By inverter and period, whether it responds; empty for one that cannot, and under full security.
    pub inverters: Vec<Vec<usize>>,
    /// By inverter, block and deviation, the terms of the reserve that it holds.
    pub inverter_reserves: Vec<Vec<[Sparse; 2]>>,
    /// By offer and period, the volume of each fast reserve.
    pub fast: Vec<Vec<usize>>,
    /// `None` without frequency limits.
    pub frequency: Option<FrequencyModel>,
    pub limits: Vec<LimitRow>,
    pub event_rows: Vec<EventRow>,
    /// By block, the terms of the reserve that units and links hold together.
    pub reserves: Vec<Vec<(usize, f64)>>,
    /// By block, φ; only for a member of a synchronous area under the paper's security.
    pub levels: Vec<usize>,
}

/// By period.
#[derive(Debug)]
pub(crate) struct UnitColumns {
    pub online: Vec<usize>,
    /// The output above the minimum.
    pub output: Vec<usize>,
    /// Empty where there is none.
    pub spinning: Vec<usize>,
    /// Whether all its headroom is spinning reserve.
    pub spins_freely: bool,
    /// The same column throughout a reserve block; empty for a unit that cannot respond, and under full security.
    pub responding: Vec<usize>,
    /// By block and deviation, the terms of the reserve that it holds; empty for a unit that cannot respond.
    pub reserve: Vec<[Sparse; 2]>,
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
    event_rows: Vec<EventRow>,
    reserves: Vec<Vec<(usize, f64)>>,
    levels: Vec<usize>,
    /// By unit, its columns.
    owned: Vec<Vec<usize>>,
    /// The part of the model that is being written.
    part: &'static str,
}

/// The decisions of an area's units, by unit.
struct Fleet {
    statuses: Vec<commitment::Status>,
    outputs: Vec<output::Output>,
    reserves: reserves::Reserves,
}

impl Fleet {
    fn output(&self, area: &Area, unit: usize, period: usize) -> Expression {
        self.outputs[unit].total(&area.generators[unit], &self.statuses[unit], period)
    }

    fn inertia(&self, area: &Area, frequency: &Frequency, period: usize) -> Expression {
        let units = area.generators.iter().zip(&self.statuses);
        units.map(|(unit, status)| unit.inertia(frequency.nominal_hz) * status.online[period]).sum()
    }
}

impl AreaModel {
    /// Whether the dispatch, and not the commitment alone, decides how severe the area's events are, or what
    /// other members bring against them.
    pub fn events_vary(&self, day: &Day) -> bool {
        self.area.rules.least_incident_mw.is_some()
            || day.market.is_full()
            || day.market.shared_frequency(self.area.index).is_some()
            || (day.market.secure_pole_loss && !self.area.terminals.is_empty())
    }

    /// The limits that bound on the day before, at the same times of day.
    fn earlier_limits(&self, day: &Day) -> LimitPool {
        let of_period = |period: usize| {
            let alike = self.start.bottlenecks.iter().filter(move |one| one.time == day.horizon.start(period).time());
            alike.map(move |&Bottleneck { line, contingency, forward, .. }| LineLimit {
                area: self.area.index,
                period,
                line,
                contingency,
                forward,
            })
        };
        (0..day.horizon.periods()).flat_map(of_period).collect()
    }

    pub fn margins(&self) -> &[usize] {
        self.frequency.as_ref().map_or(&[], |frequency| &frequency.margins)
    }
}

impl Draft<'_> {
    /// Begins a part of the model, after which an MPS file names its columns and rows.
    fn begin(&mut self, part: &'static str) -> &mut Self {
        self.part = part;
        self.builder.begin_section(format!("{}/{part}", self.area.name));
        self
    }

    /// Notes the columns that `write` adds as the unit's.
    fn of_unit<T>(&mut self, unit: usize, write: impl FnOnce(&mut Self) -> T) -> T {
        let first = self.builder.size();
        self.builder.begin_section(format!("{}/{}/{}", self.area.name, self.area.generators[unit].name, self.part));
        let written = write(self);
        self.owned[unit].extend(first..self.builder.size());
        self.begin(self.part);
        written
    }

    /// A variable for a long sum that many rows use.
    fn named(&mut self, sum: Expression) -> Variable {
        let variable = self.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
        self.builder.require(sum.eq(variable));
        variable
    }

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

    /// The droop in MW/Hz with which one link supports this area.
    fn support_over(&self, link: usize, period: usize) -> Expression {
        let (Day { market, border, .. }, area) = (self.day, self.area.index);
        let supporter = market.links[link].across_from(area).filter(|_| border.is_able(link, area, period));
        let term = supporter.and_then(|supporter| border.support(area, supporter, period));
        match term.zip(self.area.frequency) {
            Some((term, frequency)) => market.links[link].gain(frequency.nominal_hz) * self.terms.get(term),
            None => 0.0.into(),
        }
    }

    /// The neighbours that may support this area in `period`.
    fn supporters(&self, period: usize) -> Vec<Supporter> {
        let (Day { market, border, .. }, area) = (self.day, self.area.index);
        let supporter = |neighbour: usize| {
            let on = self.terms.get(border.support(area, neighbour, period)?);
            let nominal_hz = self.area.frequency?.nominal_hz;
            let links = border.able_links(market, area, neighbour, period);
            let lag = links.map(|(_, link)| link.gain(nominal_hz) * link.time_constant_s).sum();
            Some(Supporter { area: neighbour, on, gain: border.gain(market, area, neighbour, period), lag })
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

    pub fn with_shares(day: Day, mut areas: Vec<(Arc<Area>, State)>, shares: Shares) -> Self {
        // A monitor holds the ramps of links that land in other members.
        let known: Flows = areas.iter().flat_map(|(_, start)| start.flows_mw.clone()).collect();
        for (area, start) in &mut areas {
            let held = day.market.links_at(area.index).filter(|(_, link)| !link.lands_in.contains(&area.index));
            start.flows_mw.extend(held.filter_map(|(_, link)| Some((link.name.clone(), *known.get(&link.name)?))));
        }
        let mut builder = Builder::default();
        builder.begin_section("border".into());
        let terms = border::add(&mut builder, &day, &areas.iter().map(|(area, _)| area.index).collect::<Vec<_>>());
        let areas: Vec<AreaModel> =
            areas.into_iter().map(|(area, start)| add_area(&mut builder, &day, &terms, area, start, shares)).collect();
        let [turns, backward] = [&terms.turns, &terms.backward]
            .map(|all| all.iter().map(|(&term, &one)| (term, builder.column(one))).collect());
        let terms = terms.columns(&builder);
        let sections = builder.sections().to_vec();
        let mut program = builder.finish();
        areas.iter().for_each(|model| program.expect(&model.earlier_limits(&day)));
        Self { terms, turns, backward, sections, program, areas, day }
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
    let (blocks, first_column) = (day.horizon.blocks(day.market.reserve_block_hours), builder.size());
    let mut draft = Draft {
        builder,
        day,
        area: &area,
        start: &start,
        terms,
        shares,
        blocks,
        limits: Vec::new(),
        event_rows: Vec::new(),
        reserves: Vec::new(),
        levels: Vec::new(),
        owned: vec![Vec::new(); area.generators.len()],
        part: "",
    };

    let mut events = events::Events::new(draft.begin("events"));
    let statuses = commitment::add(draft.begin("commitment"));
    let reserves = reserves::add(draft.begin("reserve"), &statuses, &events);
    let outputs = output::add(draft.begin("output"), &statuses, &reserves.units);
    let spinning = spinning::add(draft.begin("spinning_reserve"), &outputs);
    let fleet = Fleet { statuses, outputs, reserves };
    events.follow(draft.begin("incident"), &fleet);
    let stores = storage::add(draft.begin("storage"), &fleet);
    let mut network = network::add(draft.begin("network"), &fleet, &stores);
    events.trips = trips::add(draft.begin("trips"), &fleet, &stores, &mut network);
    let network = network.attach(draft.begin("grid"), &fleet, &events);
    link_ramps::add(draft.begin("link_ramps"));
    let frequency = frequency::add(draft.begin("frequency"), &fleet, &events);

    let by_period = |blocks: &[Variable]| {
        draft.periods().filter_map(|t| Some(draft.builder.column(*blocks.get(draft.block_of(t))?))).collect()
    };
    let terms_of = |held: &reserves::Held| {
        let terms =
            |sum: Expression| sum.linear_coefficients().map(|(one, by)| (draft.builder.column(one), by)).collect();
        Deviation::BOTH.map(|deviation| terms(held.against(deviation)))
    };
    let columns = |(i, (status, output)): (usize, (&commitment::Status, &output::Output))| UnitColumns {
        all: draft.owned[i].clone(),
        reserve: fleet.reserves.units[i].iter().map(terms_of).collect(),
        online: draft.builder.columns(&status.online),
        output: draft.builder.columns(&output.above_minimum),
        spinning: draft.builder.columns(&output.spinning),
        spins_freely: !output.headroom.is_empty(),
        responding: if day.market.is_full() { Vec::new() } else { by_period(&status.responding) },
    };
    let units = fleet.statuses.iter().zip(&fleet.outputs).enumerate().map(columns).collect();
    let inverters = fleet.reserves.responding_inverters.iter().map(|blocks| by_period(blocks)).collect();
    let stores = stores.into_iter().map(|periods| periods.into_iter().map(|period| period.1).collect()).collect();
    let inverter_reserves =
        fleet.reserves.inverters.iter().map(|blocks| blocks.iter().map(terms_of).collect()).collect();
    let fast = fleet.reserves.holding.fast.iter().map(|volumes| draft.builder.columns(volumes)).collect();
    let columns = first_column..draft.builder.size();
    let Draft { limits, event_rows, reserves, levels, .. } = draft;
    AreaModel {
        columns,
        area,
        start,
        units,
        network,
        spinning,
        stores,
        inverters,
        inverter_reserves,
        fast,
        frequency,
        limits,
        event_rows,
        reserves,
        levels,
    }
}
