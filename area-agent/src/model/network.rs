//! The power balance of each island, and the injections that the grid is given.

use std::sync::Arc;

use good_lp::{Expression, Variable};
use tieline_common::exchange::Limit;

use super::events::Events;
use super::grid::AreaGrid;
use super::reserves::Held;
use super::storage::StoreColumns;
use super::ties::{self, TieRow};
use super::{Draft, Fleet, LimitRow, border};
use crate::data::{Area, Converter, ConverterInPeriod, DcLine, Profiled};

/// In a grid, shedding is lazy but at this many of the largest loads.
const LOADS_NOT_LAZY: usize = 10;

/// By period, then by load, renewable, DC line, converter or island.
#[derive(Debug, Default)]
pub(crate) struct NetworkColumns {
    pub shed: Vec<Vec<usize>>,
    pub curtailed: Vec<Vec<usize>>,
    /// What is sent forward, and what is sent back.
    pub dc_flows: Vec<Vec<[usize; 2]>>,
    pub converted: Vec<Vec<(usize, Option<usize>)>>,
    /// Rows, whose duals are the cost of one more MW for the period, congestion aside.
    pub balances: Vec<Vec<usize>>,
    /// In no order.
    pub tie_rows: Vec<TieRow>,
    /// With its position in the program; `None` for a copper plate.
    pub grid: Option<(usize, Arc<AreaGrid>)>,
}

impl NetworkColumns {
    pub fn island(&self, period: usize, node: usize) -> usize {
        self.grid.as_ref().map_or(node, |(_, grid)| grid.islands(period)[node])
    }
}

/// The network before its grid is put beside the program.
pub(super) struct Network {
    pub columns: NetworkColumns,
    /// By period and node.
    pub injections: Vec<Vec<Expression>>,
    grid: Option<Arc<AreaGrid>>,
}

impl Network {
    pub fn attach(self, draft: &mut Draft, fleet: &Fleet, events: &Events) -> NetworkColumns {
        let Self { columns, mut injections, grid } = self;
        let Some(grid) = grid else { return columns };
        for (t, injections) in injections.iter_mut().enumerate() {
            injections.extend(grid.shifts.iter().flat_map(|shifts| shifts.figures(draft, fleet, events, &columns, t)));
        }
        let at = draft.builder.attach(draft.area.index, grid.clone(), &injections);
        NetworkColumns { grid: Some((at, grid)), ..columns }
    }
}

pub(super) fn add(draft: &mut Draft, fleet: &Fleet, stores: &[Vec<(Expression, StoreColumns)>]) -> Network {
    let (area, day, mut columns) = (draft.area, draft.day, NetworkColumns::default());
    let grid = (!area.lines.is_empty()).then(|| Arc::new(AreaGrid::new(area, day)));
    let (rarely_shed, mut injections) = (rarely_shed(area), Vec::new());
    let (mut inverter_supply, nodes) = (Vec::new(), Vec::from_iter(0..area.nodes()));
    for t in draft.periods() {
        let mut supply = vec![Expression::default(); area.nodes()];
        for (i, unit) in area.generators.iter().enumerate() {
            supply[area.node(unit.bus)] += fleet.output(area, i, t);
        }
        for (store, periods) in area.stores.iter().zip(stores) {
            supply[area.node(store.bus)] += &periods[t].0;
        }
        for (&link, &bus) in &area.terminals {
            supply[area.node(bus)] += border::arrival(day, draft.terms, link, area.index, t);
        }
        let loads = area.loads.iter().zip(&rarely_shed);
        columns.shed.push(loads.map(|(load, &rarely)| add_load(draft, load, rarely, &mut supply, t)).collect());
        let (block, renewables) =
            (draft.block_of(t), area.renewables.iter().zip(&fleet.reserves.inverters[area.stores.len()..]));
        let curtailed = renewables.map(|(one, blocks)| add_renewable(draft, one, blocks.get(block), &mut supply, t));
        let curtailed: Vec<Variable> = curtailed.collect();
        let renewable = area
            .renewables
            .iter()
            .zip(&curtailed)
            .map(|(one, &curtailed)| area.power_mw(one, &day.horizon, t) - curtailed);
        let discharges = stores.iter().map(|periods| draft.builder.variable(periods[t].1.discharge).into());
        inverter_supply.push(renewable.chain(discharges).sum());
        columns.curtailed.push(draft.builder.columns(&curtailed));
        columns.dc_flows.push(area.dc_lines.iter().map(|line| add_dc_line(draft, line, &mut supply, t)).collect());
        columns.converted.push(area.converters.iter().map(|one| add_converter(draft, one, &mut supply, t)).collect());
        columns.balances.push(balance(draft, &supply, grid.as_ref().map_or(&nodes, |grid| grid.islands(t)), t));
        columns.tie_rows.extend(ties::add(draft, grid.as_deref(), &supply, t));
        let foreign = grid.iter().flat_map(|grid| &grid.common).flat_map(|common| &common.foreign);
        supply.extend(foreign.flat_map(|&line| ties::outage_flow(draft, line, area.index, t)));
        injections.push(supply);
    }
    super::operating_rules::add(draft, fleet, &inverter_supply);
    Network { columns, injections, grid }
}

/// By load: whether it has the highest value of lost load, and is not among the largest that do.
fn rarely_shed(area: &Area) -> Vec<bool> {
    let highest = area.loads.iter().map(|load| load.cost).fold(0.0, f64::max);
    let mut dearest: Vec<usize> = (0..area.loads.len()).filter(|&at| area.loads[at].cost == highest).collect();
    dearest.sort_by(|&a, &b| area.loads[b].size_mw.total_cmp(&area.loads[a].size_mw));
    let mut rarely = vec![false; area.loads.len()];
    dearest.into_iter().skip(LOADS_NOT_LAZY).for_each(|at| rarely[at] = !area.lines.is_empty());
    rarely
}

fn balance(draft: &mut Draft, supply: &[Expression], islands: &[usize], t: usize) -> Vec<usize> {
    let mut sums = vec![Expression::default(); islands.iter().max().map_or(1, |last| last + 1)];
    supply.iter().zip(islands).for_each(|(supply, &island)| sums[island] += supply);
    let require = |sum: Expression| {
        let row = draft.builder.require(sum.eq(0.0));
        let ways = [(Limit::Deficit, 1.0), (Limit::Surplus, -1.0)];
        draft.limits.extend(ways.map(|(limit, sign)| LimitRow { row, limit, period: t, sign }));
        row
    };
    sums.into_iter().map(require).collect()
}

/// Returns the column of what is shed.
fn add_load(draft: &mut Draft, load: &Profiled, rarely_shed: bool, supply: &mut [Expression], t: usize) -> usize {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let demand_mw = area.power_mw(load, horizon, t);
    let shed = if rarely_shed && !area.is_cut_off(load.bus, horizon, t) {
        draft.builder.lazy(demand_mw)
    } else {
        draft.builder.continuous(0.0, demand_mw)
    };
    draft.builder.charge(load.cost * horizon.hours_of(t) * shed);
    supply[area.node(load.bus)] += shed - demand_mw;
    draft.builder.column(shed)
}

/// Returns what is curtailed, out of which any reserve is `held`.
fn add_renewable(
    draft: &mut Draft,
    one: &Profiled,
    held: Option<&Held>,
    supply: &mut [Expression],
    t: usize,
) -> Variable {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let power_mw = area.power_mw(one, horizon, t);
    let flexible_mw = power_mw - area.firm_mw(one, horizon, t);
    let curtailed = draft.builder.continuous(0.0, flexible_mw);
    draft.builder.charge(one.cost * horizon.hours_of(t) * curtailed);
    supply[area.node(one.bus)] += power_mw - curtailed;
    if let Some(held) = held {
        draft.builder.require(held.up.clone().leq(curtailed));
        if let Some(down) = &held.down {
            draft.builder.require((down.clone() + curtailed).leq(flexible_mw));
        }
    }
    curtailed
}

/// With losses, a binary allows one direction only. Without it the line would burn power wherever the price is negative.
fn add_dc_line(draft: &mut Draft, line: &DcLine, supply: &mut [Expression], t: usize) -> [usize; 2] {
    let (area, span) = (draft.area, draft.area.dc_span(line, &draft.day.horizon, t));
    let [forward, back]: [Variable; 2] = [span.upper, -span.lower].map(|most| draft.builder.continuous(0.0, most));
    if line.loss > 0.0 && span.lower < 0.0 && span.upper > 0.0 {
        let goes_forward = draft.builder.binary();
        draft.builder.require((span.upper * goes_forward).geq(forward));
        draft.builder.require((span.lower * (goes_forward - 1.0)).geq(back));
    }
    supply[area.node(line.from)] += (1.0 - line.loss) * back - forward;
    supply[area.node(line.to)] += (1.0 - line.loss) * forward - back;
    [forward, back].map(|one| draft.builder.column(one))
}

/// Returns the columns of its flow, and of what goes back where that has a ratio of its own.
fn add_converter(
    draft: &mut Draft,
    converter: &Converter,
    supply: &mut [Expression],
    t: usize,
) -> (usize, Option<usize>) {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let now = area.converter_in(converter, horizon, t);
    let flow = draft.builder.continuous(now.span.lower, now.span.upper);
    draft.builder.charge(now.cost * horizon.hours_of(t) * flow);
    let back = now.has_kink().then(|| {
        let (back, goes_forward) = (draft.builder.continuous(0.0, -now.span.lower), draft.builder.binary());
        draft.builder.require((flow + back).geq(0.0));
        draft.builder.require((flow + back).leq(now.span.upper * goes_forward));
        draft.builder.require((now.span.lower * (goes_forward - 1.0)).geq(back));
        back
    });
    for (bus, injection) in converted(&now, flow, back) {
        supply[area.node(bus)] += injection;
    }
    (draft.builder.column(flow), back.map(|back| draft.builder.column(back)))
}

/// What a converter gives to each of its buses.
pub(super) fn converted(now: &ConverterInPeriod, flow: Variable, back: Option<Variable>) -> Vec<(usize, Expression)> {
    let injection = |[forward, backward]: [f64; 2]| match back {
        Some(back) => forward * (flow + back) - backward * back,
        None => flow * if now.span.upper > 0.0 { forward } else { backward },
    };
    now.gains.iter().map(|&(bus, gains)| (bus, injection(gains))).collect()
}
