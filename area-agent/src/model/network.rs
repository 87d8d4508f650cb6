//! The power balance at each node, and DC power flow between nodes.
//!
//! A line carries (θ_from − θ_to) / reactance, within its capacity in both directions.

use good_lp::{Expression, Variable};
use tieline_common::exchange::Limit;

use super::commitment::Status;
use super::{Draft, LimitRow, border};
use crate::data::Profiled;

/// By period, then by load, renewable, line or node.
#[derive(Debug, Default)]
pub(crate) struct NetworkColumns {
    pub shed: Vec<Vec<usize>>,
    pub curtailed: Vec<Vec<usize>>,
    pub angles: Vec<Vec<usize>>,
    /// Rows, whose duals are the cost of one more MW for the period.
    pub balances: Vec<Vec<usize>>,
    /// A line's flow is its angle difference times this, over its reactance.
    pub base: f64,
}

pub(super) fn add(draft: &mut Draft, statuses: &[Status], outputs: &[Vec<Variable>]) -> NetworkColumns {
    let (area, day) = (draft.area, draft.day);
    // Only the ratios of reactances matter, so the mean one is scaled to one.
    let base = area.lines.iter().map(|line| line.reactance_pu).sum::<f64>() / area.lines.len().max(1) as f64;
    let mut columns = NetworkColumns { base, ..NetworkColumns::default() };
    for t in draft.periods() {
        let mut supply = vec![Expression::default(); area.nodes()];
        for ((unit, status), output) in area.generators.iter().zip(statuses).zip(outputs) {
            supply[area.node(unit.bus)] += unit.min_mw * status.online[t] + output[t];
        }
        for (&link, &bus) in &area.terminals {
            supply[area.node(bus)] += border::towards(day, draft.terms, link, area.index, t).0;
        }
        columns.shed.push(add_profiled(draft, &area.loads, -1.0, &mut supply, t));
        columns.curtailed.push(add_profiled(draft, &area.renewables, 1.0, &mut supply, t));
        columns.angles.push(add_lines(draft, base, &mut supply, t));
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

/// Adds loads or renewables, and returns the columns of the power that each gives up.
fn add_profiled(draft: &mut Draft, all: &[Profiled], sign: f64, supply: &mut [Expression], t: usize) -> Vec<usize> {
    let add_one = |one: &Profiled| {
        let power_mw = draft.area.power_mw(one, &draft.day.horizon, t);
        let given_up = draft.builder.continuous(0.0, power_mw);
        draft.builder.charge(one.cost * draft.day.horizon.hours() * given_up);
        supply[draft.area.node(one.bus)] += sign * (power_mw - given_up);
        draft.builder.column(given_up)
    };
    all.iter().map(add_one).collect()
}

fn add_lines(draft: &mut Draft, base: f64, supply: &mut [Expression], t: usize) -> Vec<usize> {
    let limit = |node: usize| if node == 0 { 0.0 } else { f64::INFINITY };
    let angles: Vec<Variable> =
        (0..supply.len()).map(|node| draft.builder.continuous(-limit(node), limit(node))).collect();
    for line in &draft.area.lines {
        let flow = base / line.reactance_pu * (angles[line.from] - angles[line.to]);
        supply[line.from] -= flow.clone();
        supply[line.to] += flow.clone();
        let row = draft.builder.require_within(flow, line.capacity_mw);
        draft.limits.extend([1.0, -1.0].map(|sign| LimitRow { row, limit: Limit::Line, period: t, sign }));
    }
    draft.builder.columns(&angles)
}
