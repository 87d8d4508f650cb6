//! The power balance at each node, and DC power flow between nodes.
//!
//! A line carries (θ_from − θ_to) / reactance, within its capacity in both directions.

use good_lp::{Expression, Variable};
use tieline_common::exchange::Limit;
use tieline_common::solver::Builder;

use super::outages::{self, Outage};
use super::power_flow::PowerFlow;
use super::storage::StoreColumns;
use super::{Draft, Fleet, LimitRow, border};
use crate::data::Profiled;

/// By period, then by load, renewable, line or node.
#[derive(Debug, Default)]
pub(crate) struct NetworkColumns {
    pub shed: Vec<Vec<usize>>,
    pub curtailed: Vec<Vec<usize>>,
    /// The variables of the power flow.
    pub nodes: Vec<Vec<usize>>,
    /// Rows, whose duals are the cost of one more MW for the period.
    pub balances: Vec<Vec<usize>>,
    pub power_flow: PowerFlow,
}

pub(super) fn add(draft: &mut Draft, fleet: &Fleet, stores: &[Vec<(Expression, StoreColumns)>]) -> NetworkColumns {
    let (area, day) = (draft.area, draft.day);
    let mut columns = NetworkColumns { power_flow: PowerFlow::of(area), ..NetworkColumns::default() };
    let outages = outages::find(area);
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
        let shed = area.loads.iter().map(|load| add_profiled(draft, load, -1.0, None, &mut supply, t));
        columns.shed.push(shed.collect());
        let (block, renewables) =
            (draft.block_of(t), area.renewables.iter().zip(&fleet.reserves.inverters[area.stores.len()..]));
        let curtailed = renewables
            .map(|(one, blocks)| add_profiled(draft, one, 1.0, blocks.get(block).map(|held| &held.1), &mut supply, t));
        columns.curtailed.push(curtailed.collect());
        columns.nodes.push(add_lines(draft, &columns.power_flow, &outages, &mut supply, t));
        let balance = |supply: Expression| {
            let row = draft.builder.require(supply.eq(0.0));
            let ways = [(Limit::Deficit, 1.0), (Limit::Surplus, -1.0)];
            draft.limits.extend(ways.map(|(limit, sign)| LimitRow { row, limit, period: t, sign }));
            row
        };
        columns.balances.push(supply.into_iter().map(balance).collect());
    }
    columns
}

/// Adds a load or a renewable, and returns the column of the power that it gives up, out of which it holds any reserve.
fn add_profiled(
    draft: &mut Draft,
    one: &Profiled,
    sign: f64,
    held: Option<&Expression>,
    supply: &mut [Expression],
    t: usize,
) -> usize {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let power_mw = area.power_mw(one, horizon, t);
    let flexible_mw = power_mw - area.firm_mw(one, horizon, t);
    let given_up = draft.builder.continuous(0.0, flexible_mw);
    draft.builder.charge(one.cost * horizon.hours() * given_up);
    supply[area.node(one.bus)] += sign * (power_mw - given_up);
    if let Some(held) = held {
        draft.builder.require(held.clone().leq(given_up));
        if draft.day.market.secure_pole_loss {
            draft.builder.require((held.clone() + given_up).leq(flexible_mw));
        }
    }
    draft.builder.column(given_up)
}

fn add_lines(
    draft: &mut Draft,
    power_flow: &PowerFlow,
    outages: &[Outage],
    supply: &mut [Expression],
    t: usize,
) -> Vec<usize> {
    let limit = |node: usize| if node == 0 && !power_flow.by_injection { 0.0 } else { f64::INFINITY };
    let nodes: Vec<Variable> =
        (0..supply.len()).map(|node| draft.builder.continuous(-limit(node), limit(node))).collect();
    let flows: Vec<Expression> =
        power_flow.factors.iter().map(|all| all.iter().map(|&(node, factor)| factor * nodes[node]).sum()).collect();
    if power_flow.by_injection {
        supply.iter_mut().zip(&nodes).for_each(|(supply, &injection)| *supply -= injection);
        draft.builder.require(nodes.iter().sum::<Expression>().eq(0.0));
    }
    for (line, flow) in draft.area.lines.iter().zip(&flows) {
        if !power_flow.by_injection {
            supply[line.from] -= flow;
            supply[line.to] += flow;
        }
        if line.capacity_mw.is_finite() {
            let require = if power_flow.by_injection { Builder::require_lazily } else { Builder::require_within };
            let row = require(draft.builder, flow.clone(), line.capacity_mw);
            draft.limits.extend([1.0, -1.0].map(|sign| LimitRow { row, limit: Limit::Line, period: t, sign }));
        }
    }
    outages::add(draft, outages, &flows, t);
    draft.builder.columns(&nodes)
}
