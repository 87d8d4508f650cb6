//! Output limits and ramps, in MW above each unit's minimum.
//!
//! Output plus reserve stays within `max_mw`. In its first period, and in its last before a stop,
//! a unit gives at most max(`min_mw`, one period's ramp); the paper makes no such allowance. The
//! rows are those of Gentile, Morales-España and Ramos, with the ramp from a start followed over
//! several periods as by Pan and Guan.

use good_lp::{Expression, Variable};
use tieline_common::solver::Span;

use super::Draft;
use super::commitment::Status;
use crate::data::{Generator, UnitState};

/// One unit's limits for one period, in MW above its minimum.
struct Reach {
    range: f64,
    up: f64,
    down: f64,
    at_start: f64,
    at_stop: f64,
}

impl Reach {
    fn of(unit: &Generator, hours: f64) -> Self {
        let range = unit.max_mw - unit.min_mw;
        let (up, down) = (unit.ramp_up_mw_per_h * hours, unit.ramp_down_mw_per_h * hours);
        let allowance = |ramp: f64| (ramp - unit.min_mw).clamp(0.0, range);
        Self { range, up, down, at_start: allowance(up), at_stop: allowance(down) }
    }
}

/// `reserves` is by unit and block. Returns the outputs by unit and period.
pub(super) fn add(draft: &mut Draft, statuses: &[Status], reserves: &[Vec<Expression>]) -> Vec<Vec<Variable>> {
    let (area, hours) = (draft.area, draft.day.horizon.hours());
    let add_unit = |(i, unit): (usize, &Generator)| {
        let (status, reach) = (&statuses[i], Reach::of(unit, hours));
        let output: Vec<Variable> = draft.periods().map(|_| draft.builder.continuous(0.0, reach.range)).collect();
        for t in draft.periods() {
            draft.builder.charge(unit.energy_cost * hours * (unit.min_mw * status.online[t] + output[t]));
            cap(draft, status, &reach, output[t], reserves[i].get(draft.block_of(t)), t);
        }
        ramp(
            draft,
            status,
            &reach,
            &output,
            draft.start.0[i].map(|state| UnitState { output_mw: state.output_mw - unit.min_mw, ..state }),
        );
        output
    };
    area.generators.iter().enumerate().map(add_unit).collect()
}

/// What a recent start or a coming stop takes off the range, with the period in which it happens.
type Cut = (usize, Expression);

fn cap(draft: &mut Draft, status: &Status, reach: &Reach, output: Variable, reserve: Option<&Expression>, t: usize) {
    let cut =
        |at: usize, switch: Variable, left: f64| (left < reach.range).then(|| (at, (reach.range - left) * switch));
    let started = |ago: usize| cut(t - ago, status.starts[t - ago], reach.at_start + ago as f64 * reach.up);
    let stopping =
        |ahead: usize| cut(t + 1 + ahead, *status.stops.get(t + 1 + ahead)?, reach.at_stop + ahead as f64 * reach.down);
    // A start and a stop fewer than `min_up` periods apart exclude each other, so they share a row.
    let starts: Vec<Cut> = (0..(status.min_up - 1).max(1).min(t + 1)).map_while(started).collect();
    let stops: Vec<Cut> = (0..(status.min_up - starts.len()).max(1)).map_while(stopping).collect();
    let rows =
        if starts.len() + stops.len() <= status.min_up { vec![[starts, stops].concat()] } else { vec![starts, stops] };

    // A unit that starts or stops inside a block does not respond in it, so reserve joins those cuts.
    let block = draft.blocks[draft.block_of(t)].clone();
    let inside = |(at, _): &Cut| block.start < *at && *at < block.end;
    let sum = |cuts: &[Cut]| cuts.iter().map(|(_, cut)| cut).sum::<Expression>();
    let room = reach.range * status.online[t];
    for cuts in rows {
        let shared: Vec<Cut> = cuts.iter().filter(|cut| inside(cut)).cloned().collect();
        if let Some(reserve) = reserve {
            draft.builder.require((sum(&shared) + output + reserve).leq(room.clone()));
        }
        if reserve.is_none() || shared.len() < cuts.len() {
            draft.builder.require((sum(&cuts) + output).leq(room.clone()));
        }
    }
}

fn ramp(draft: &mut Draft, status: &Status, reach: &Reach, output: &[Variable], before: Option<UnitState>) {
    let last_output = before.map(|state| if state.online { state.output_mw } else { 0.0 });
    // Six decimals of rounding in a stored state must not forbid a stop that the last day prepared.
    if last_output.is_some_and(|mw| mw > reach.at_stop + 1e-5) {
        draft.builder.limit(status.stops[0], Span::at(0.0));
    }
    for t in draft.periods() {
        let (rise, stop_allowance) = match (t, last_output) {
            (0, None) => continue,
            (0, Some(mw)) => (output[0] - mw, mw),
            _ => (output[t] - output[t - 1], reach.at_stop),
        };
        let stayed_on = status.online[t] - status.starts[t];
        if reach.up < reach.range {
            draft.builder.require(rise.clone().leq(reach.up * stayed_on.clone() + reach.at_start * status.starts[t]));
        }
        if reach.down < reach.range {
            draft.builder.require((-rise).leq(reach.down * stayed_on + stop_allowance * status.stops[t]));
        }
    }
}
