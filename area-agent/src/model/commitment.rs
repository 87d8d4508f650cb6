//! Which units are on, and which of them respond to frequency.
//!
//! The three-binary model with the minimum up and down rows of Rajan and Takriti:
//!
//! ```text
//! y_t − z_t = u_t − u_{t−1}      Σ y over the last UT periods ≤ u_t      Σ z over the last DT ≤ 1 − u_t
//! ```
//!
//! The paper prints y − Σ z ≤ 1, which always holds. Starts y and stops z are whole wherever u is.
//! An outage ends a minimum up time, and a must-run unit returns from one at once.
//!
//! In the coarse periods of a look-ahead, u may be a fraction. What the day decides binds them all the same, and they add
//! nothing to search or to prove.

use good_lp::{Expression, Variable};
use tieline_common::Span;

use super::Draft;
use crate::data::{Generator, UnitState};

/// What rounding in a file may leave between two figures that are meant to be equal.
const SAME_MW: f64 = 1e-6;

/// One unit's status, by period. The periods of a step of commitment share one variable for being online.
pub(super) struct Status {
    pub online: Vec<Variable>,
    /// Zero but for the first period of a step.
    pub starts: Vec<Expression>,
    pub stops: Vec<Expression>,
    /// By reserve block; empty for a unit that cannot respond. Under full security any share of its droop may be used.
    pub responding: Vec<Variable>,
    pub out: Vec<bool>,
}

pub(super) fn add(draft: &mut Draft) -> Vec<Status> {
    (0..draft.area.generators.len()).map(|i| draft.of_unit(i, |draft| add_unit(draft, i))).collect()
}

fn add_unit(draft: &mut Draft, i: usize) -> Status {
    let (horizon, unit, before) = (&draft.day.horizon, &draft.area.generators[i], draft.start.units[i]);
    let responds = draft.area.frequency.is_some() && unit.most_reserve_mw() > 0.0;
    let is_full = draft.day.market.is_full();
    let steps = horizon.steps(draft.periods());
    let mut status_in =
        |t: usize| if horizon.is_coarse(t) { draft.builder.continuous(0.0, 1.0) } else { draft.builder.binary() };
    let online = steps.iter().flat_map(|step| vec![status_in(step.start); step.len()]).collect();
    let out: Vec<bool> = draft.periods().map(|t| draft.area.is_out(unit, horizon, t)).collect();
    // A unit whose limit at a start or a stop is below its minimum can do neither, but an outage stops any unit.
    let [can_start, can_stop] = unit.switching_limits_mw(horizon.hours()).map(|mw| mw >= unit.min_mw - SAME_MW);
    let mut switches = |allowed: &dyn Fn(usize) -> bool| -> Vec<Expression> {
        let possible = |t: usize| horizon.step_of(t).start == t && (t > 0 || before.is_some()) && allowed(t);
        (0..horizon.periods())
            .map(|t| if possible(t) { draft.builder.continuous(0.0, 1.0).into() } else { 0.0.into() })
            .collect()
    };
    let status = Status {
        online,
        starts: switches(&|_| can_start),
        stops: switches(&|t| can_stop || out[t] || (t == 0 && before.is_some_and(|state| state.output_mw.is_none()))),
        responding: (0..draft.blocks.len())
            .filter(|_| responds)
            .map(|_| if is_full { draft.builder.continuous(0.0, 1.0) } else { draft.builder.binary() })
            .collect(),
        out,
    };
    hold(draft, unit, &status, before);
    let Status { online, starts, stops, .. } = &status;
    let min_down_h = if unit.must_run { 0.0 } else { unit.min_down_h };
    for t in steps.iter().map(|step| step.start) {
        draft.builder.charge(unit.shutdown_cost * stops[t].clone());
        charge_start(draft, unit, &status, before, t);
        let earlier: Option<Expression> =
            if t > 0 { Some(online[t - 1].into()) } else { before.map(|state| f64::from(state.online).into()) };
        if let Some(earlier) = earlier {
            draft.builder.require((online[t] - starts[t].clone() + stops[t].clone()).eq(earlier));
        }
        let recent_stops: Expression = stops[horizon.within(t, min_down_h)..=t].iter().sum();
        draft.builder.require((recent_stops + online[t]).leq(1.0));
        keep_up(draft, unit, &status, t);
    }
    status
}

/// Fixes the periods in which the unit has no choice.
fn hold(draft: &mut Draft, unit: &Generator, status: &Status, before: Option<UnitState>) {
    let first_outage = status.out.iter().position(|&out| out).unwrap_or(usize::MAX);
    let owed = |hours: f64| draft.day.horizon.after(0, hours);
    let (owed, was_on) = match before {
        Some(UnitState { online: true, hours, .. }) => (owed(unit.min_up_h - hours).min(first_outage), true),
        Some(UnitState { hours, .. }) => (owed(unit.min_down_h - hours), false),
        None => (0, false),
    };
    let stays_on = unit.gains_nothing_by_stopping(draft.day.horizon.hours())
        && first_outage == usize::MAX
        && before.is_none_or(|state| state.online);
    for (t, (&on, &out)) in status.online.iter().zip(&status.out).enumerate() {
        if out || unit.must_run || stays_on || t < owed {
            draft.builder.limit(on, Span::at(f64::from(!out && (unit.must_run || stays_on || was_on))));
        } else if let Some(online) = dictated(draft, unit, t) {
            draft.builder.limit(on, Span::at(f64::from(online)));
        }
    }
}

/// The status that a set point or a limit leaves a unit in the step of period `t`. Rows enforce those too, but this tells
/// the heuristics.
fn dictated(draft: &Draft, unit: &Generator, t: usize) -> Option<bool> {
    let horizon = &draft.day.horizon;
    horizon.step_of(t).map(|t| draft.area.unit_in(unit, horizon, t)).find_map(|now| {
        let is_too_low = now.set_mw.unwrap_or(now.limit_mw) < now.least_mw - SAME_MW;
        if is_too_low { Some(false) } else { now.set_mw.filter(|&mw| mw > SAME_MW).map(|_| true) }
    })
}

/// A start costs the coldest figure, less a rebate for a warmer one that needs a stop recent enough.
/// These are the start-up types of Morales-España, Latorre and Ramos.
fn charge_start(draft: &mut Draft, unit: &Generator, status: &Status, before: Option<UnitState>, t: usize) {
    let (coldest, horizon) = (unit.startup_cost_after(f64::INFINITY), &draft.day.horizon);
    draft.builder.charge(coldest * status.starts[t].clone());
    let initial =
        before.filter(|state| !state.online).map(|state| (state.hours + horizon.hours_in(0..t), Expression::from(1.0)));
    let recent = (0..t).rev().map(|stop| (horizon.hours_in(stop..t), status.stops[stop].clone()));
    let possible = |(offline_h, _): &(f64, Expression)| unit.must_run || *offline_h >= unit.min_down_h - 1e-6;
    let warm = recent.chain(initial).map(|(offline_h, stop)| (unit.startup_cost_after(offline_h), (offline_h, stop)));
    let warm: Vec<_> = warm.take_while(|(cost, _)| *cost < coldest).filter(|(_, stop)| possible(stop)).collect();
    let mut rebates = Expression::default();
    for alike in warm.chunk_by(|a, b| a.0 == b.0) {
        let rebate = draft.builder.continuous(0.0, 1.0);
        draft.builder.charge((alike[0].0 - coldest) * rebate);
        draft.builder.require(alike.iter().map(|(_, (_, stop))| stop).sum::<Expression>().geq(rebate));
        rebates += rebate;
    }
    if !warm.is_empty() {
        draft.builder.require(rebates.leq(status.starts[t].clone()));
    }
}

/// A unit that responds is on for its whole block, so it has not started since the block's first
/// period: v + Σ y ≤ u holds for those starts, and is tighter than v ≤ u.
fn keep_up(draft: &mut Draft, unit: &Generator, status: &Status, t: usize) {
    let block = draft.block_of(t);
    let since_outage = status.out[..=t].iter().rposition(|&out| out).map_or(0, |last| last + 1);
    // The period's own start stays, since it also keeps a unit that is off from starting and stopping at once.
    let window = draft.day.horizon.within(t, unit.min_up_h).max(since_outage.min(t));
    let inside = window.max(draft.blocks[block].start + 1);
    let starts_since = |first: usize| status.starts[first..t + 1].iter().sum::<Expression>();
    let responding = status.responding.get(block);
    if let Some(&responding) = responding {
        draft.builder.require((starts_since(inside) + responding).leq(status.online[t]));
    }
    if responding.is_none() || window < inside {
        draft.builder.require(starts_since(window).leq(status.online[t]));
    }
}
