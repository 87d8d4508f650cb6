//! Which units are on, and which of them respond to frequency.
//!
//! The three-binary model with the minimum up and down rows of Rajan and Takriti:
//!
//! ```text
//! y_t − z_t = u_t − u_{t−1}      Σ y over the last UT periods ≤ u_t      Σ z over the last DT ≤ 1 − u_t
//! ```
//!
//! The paper prints y − Σ z ≤ 1, which always holds. Starts y and stops z are whole wherever u is.

use good_lp::{Expression, Variable};
use tieline_common::solver::Span;

use super::Draft;
use crate::data::{Generator, UnitState};

/// One unit's status.
pub(super) struct Status {
    pub online: Vec<Variable>,
    pub starts: Vec<Variable>,
    pub stops: Vec<Variable>,
    /// By reserve block; empty for a unit that cannot respond.
    pub responding: Vec<Variable>,
    /// The minimum up time in periods, at least one.
    pub min_up: usize,
}

pub(super) fn add(draft: &mut Draft) -> Vec<Status> {
    let (area, start) = (draft.area, draft.start);
    area.generators.iter().zip(&start.0).map(|(unit, &before)| add_unit(draft, unit, before)).collect()
}

fn add_unit(draft: &mut Draft, unit: &Generator, before: Option<UnitState>) -> Status {
    let horizon = &draft.day.horizon;
    let responds = draft.area.frequency.is_some() && unit.response_mw > 0.0 && unit.max_mw > unit.min_mw;
    let status = Status {
        online: draft.periods().map(|_| draft.builder.binary()).collect(),
        starts: draft.periods().map(|_| draft.builder.continuous(0.0, 1.0)).collect(),
        stops: draft.periods().map(|_| draft.builder.continuous(0.0, 1.0)).collect(),
        responding: (0..draft.blocks.len()).filter(|_| responds).map(|_| draft.builder.binary()).collect(),
        min_up: horizon.periods_in(unit.min_up_h).max(1),
    };
    let Status { online, starts, stops, .. } = &status;
    let min_down = horizon.periods_in(unit.min_down_h).max(1);

    match before {
        Some(UnitState { online: was_on, hours, .. }) => {
            let owed = horizon.periods_in(if was_on { unit.min_up_h } else { unit.min_down_h } - hours);
            online.iter().take(owed).for_each(|&on| draft.builder.limit(on, Span::at(f64::from(was_on))));
            draft.builder.require((online[0] - starts[0] + stops[0]).eq(f64::from(was_on)));
        }
        None => [starts[0], stops[0]].into_iter().for_each(|switch| draft.builder.limit(switch, Span::at(0.0))),
    }
    for t in draft.periods() {
        draft.builder.charge(unit.startup_cost * starts[t] + unit.shutdown_cost * stops[t]);
        if t > 0 {
            draft.builder.require((online[t] - starts[t] + stops[t]).eq(online[t - 1]));
        }
        let recent_stops: Expression = stops[(t + 1).saturating_sub(min_down)..=t].iter().sum();
        draft.builder.require((recent_stops + online[t]).leq(1.0));
        keep_up(draft, &status, t);
    }
    status
}

/// A unit that responds is on for its whole block, so it has not started since the block's first
/// period: v + Σ y ≤ u holds for those starts, and is tighter than v ≤ u.
fn keep_up(draft: &mut Draft, status: &Status, t: usize) {
    let block = draft.block_of(t);
    let window = (t + 1).saturating_sub(status.min_up);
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
