//! Output limits, ramps and running costs, in MW above each unit's minimum.
//!
//! Output plus reserves stays within what is available. In its first period, and in its last before
//! a stop, a unit has limits of its own; the paper makes no such allowance. The rows are those of
//! Gentile, Morales-España and Ramos, with the ramp from a start followed over several periods as by
//! Pan and Guan. Spinning reserve counts as output in those limits and in a ramp up. A loss of
//! availability lets the output fall by that much more.

use good_lp::{Expression, IntoAffineExpression, Variable};
use tieline_common::exchange::Limit;
use tieline_common::market::calendar::Horizon;

use super::Draft;
use super::commitment::Status;
use super::reserves::Held;
use crate::data::{Area, Generator, RESPONSE_MINUTES, UnitInPeriod, UnitState};

/// One unit's decisions by period, in MW.
pub(super) struct Output {
    pub above_minimum: Vec<Variable>,
    /// Empty where there is none, or where it is all of the unit's headroom.
    pub spinning: Vec<Variable>,
    /// That headroom, for a unit whose spinning reserve nothing else limits. Leaving its variables out makes the LP far quicker.
    pub headroom: Vec<Expression>,
}

impl Output {
    pub fn total(&self, unit: &Generator, status: &Status, t: usize) -> Expression {
        unit.min_mw * status.online[t] + self.above_minimum[t]
    }

    pub fn spinning_reserve(&self, t: usize) -> Expression {
        self.spinning.get(t).into_iter().sum::<Expression>() + self.headroom.get(t).cloned().unwrap_or_default()
    }

    fn with_spinning(&self, t: usize) -> Expression {
        self.spinning.get(t).into_iter().sum::<Expression>() + self.above_minimum[t]
    }
}

/// One unit's limits, in MW above its minimum.
struct Reach {
    whole: f64,
    /// What is available, by period.
    range: Vec<f64>,
    /// The same but for a limit on its dispatch.
    derated: Vec<f64>,
    /// Into each period.
    up: Vec<f64>,
    down: Vec<f64>,
    /// In each period, if it is the first of a run or the last.
    at_start: Vec<f64>,
    at_stop: Vec<f64>,
    /// By period: around it, starts and stops fewer periods apart than this exclude each other.
    apart: Vec<usize>,
}

impl Reach {
    fn of(draft: &Draft, unit: &Generator, status: &Status) -> Self {
        let (horizon, whole) = (&draft.day.horizon, unit.max_mw - unit.min_mw);
        let above = |mw: fn(&Area, &Generator, &Horizon, usize) -> f64| {
            draft.periods().map(|t| (mw(draft.area, unit, horizon, t) - unit.min_mw).max(0.0)).collect()
        };
        let ramp = |mw_per_h: f64| draft.periods().map(|t| mw_per_h * horizon.hours_of(t)).collect();
        // Within a coarse period it goes on ramping, by half as much in the mean.
        let switching = |limit_mw: f64, mw_per_h: f64| {
            let further_mw =
                |t| if horizon.is_coarse(t) { mw_per_h * (horizon.hours_of(t) - horizon.hours()) / 2.0 } else { 0.0 };
            draft.periods().map(|t| (limit_mw + further_mw(t) - unit.min_mw).clamp(0.0, whole)).collect()
        };
        let may_fail = unit.can_fail() || status.out.contains(&true);
        let apart = |t: usize| {
            let longest_h = horizon.hours_of(horizon.after(t, unit.min_up_h).min(horizon.periods() - 1));
            if may_fail { 1 } else { ((unit.min_up_h / longest_h - 1e-9).ceil() as usize).max(1) }
        };
        let [start_mw, stop_mw] = unit.switching_limits_mw(horizon.hours());
        Self {
            whole,
            range: above(Area::available_mw),
            derated: above(Area::derated_mw),
            up: ramp(unit.ramp_up_mw_per_h),
            down: ramp(unit.ramp_down_mw_per_h),
            at_start: switching(start_mw, unit.ramp_up_mw_per_h),
            at_stop: switching(stop_mw, unit.ramp_down_mw_per_h),
            apart: draft.periods().map(apart).collect(),
        }
    }
}

/// `reserves` is by unit and block.
pub(super) fn add(draft: &mut Draft, statuses: &[Status], reserves: &[Vec<Held>]) -> Vec<Output> {
    let add = |i: usize| draft.of_unit(i, |draft| add_unit(draft, i, &statuses[i], &reserves[i]));
    (0..statuses.len()).map(add).collect()
}

fn add_unit(draft: &mut Draft, i: usize, status: &Status, reserves: &[Held]) -> Output {
    let (unit, horizon) = (&draft.area.generators[i], &draft.day.horizon);
    let reach = Reach::of(draft, unit, status);
    let spins = draft.area.spinning.iter().any(|reserve| reserve.admits(i)) && reach.whole > 0.0;
    let is_quick = reach.up[0].min(reach.at_start[0]).min(reach.at_stop[0]) >= reach.whole - 1e-9;
    let mut within_range = |wanted: bool| {
        reach.range.iter().filter(|_| wanted).map(|&range| draft.builder.continuous(0.0, range)).collect()
    };
    let mut output =
        Output { above_minimum: within_range(true), spinning: within_range(spins && !is_quick), headroom: Vec::new() };
    for t in draft.periods() {
        let now = draft.area.unit_in(unit, horizon, t);
        charge(draft, unit, now, status.online[t], output.above_minimum[t], horizon.hours_of(t));
        follow_terms(draft, unit, now, status, &output, t);
        let held = reserves.get(draft.block_of(t));
        let kept_free = held.map(|held| held.up.clone() + held.unloaded.iter().sum::<Expression>());
        cap(draft, status, &reach, &output, kept_free.as_ref(), t);
        if spins && is_quick {
            output
                .headroom
                .push(reach.range[t] * status.online[t] - output.above_minimum[t] - kept_free.unwrap_or_default());
        }
        if let Some(down) = held.and_then(|held| held.down.as_ref()) {
            let floor = (now.least_mw > unit.min_mw).then(|| (now.least_mw - unit.min_mw) * status.online[t]);
            draft.builder.require((floor.unwrap_or_default() + down).leq(output.above_minimum[t]));
        }
    }
    keep_switching_floors(draft, i, status, &output);
    ramp(
        draft,
        status,
        &reach,
        &output,
        draft.start.units[i].map(|state| UnitState { output_mw: state.output_mw.map(|mw| mw - unit.min_mw), ..state }),
    );
    for (budget_mwh, day) in
        unit.daily_energy_mwh.iter().flat_map(|&mwh| horizon.blocks(24).into_iter().map(move |day| (mwh, day)))
    {
        // A look-ahead gets its share of the next day's budget.
        let share = if day.start < horizon.delivered() { 1.0 } else { horizon.hours_in(day.clone()) / 24.0 };
        let used: Expression = day.clone().map(|t| horizon.hours_of(t) * output.total(unit, status, t)).sum();
        draft.limit(Limit::Energy, day.end - 1, used.clone().leq(share * budget_mwh));
        // What is left of the budget must last for its largest reserve.
        for held in reserves.iter().take(draft.block_of(day.end - 1) + 1).skip(draft.block_of(day.start)) {
            if draft.day.market.is_full() {
                let needed = used.clone() + RESPONSE_MINUTES / 60.0 * held.up.clone();
                draft.limit(Limit::Energy, day.end - 1, needed.leq(share * budget_mwh));
            }
        }
    }
    output
}

/// A period's own minimum, a limit below the minimum, and a set point.
fn follow_terms(draft: &mut Draft, unit: &Generator, now: UnitInPeriod, status: &Status, output: &Output, t: usize) {
    if now.least_mw > unit.min_mw {
        draft.builder.require(((now.least_mw - unit.min_mw) * status.online[t]).leq(output.above_minimum[t]));
    }
    if now.limit_mw < unit.min_mw - 1e-6 {
        draft.builder.require(Expression::from(status.online[t]).leq(0.0));
    }
    if let Some(set_mw) = now.set_mw {
        draft.builder.require(output.total(unit, status, t).eq(set_mw));
    }
}

/// The least output in the period of a start, and in the one before a stop.
fn keep_switching_floors(draft: &mut Draft, i: usize, status: &Status, output: &Output) {
    let unit = &draft.area.generators[i];
    let [at_start, at_stop] = unit.switching_floors_mw.map(|mw| mw - unit.min_mw);
    let last_mw = draft.start.units[i].and_then(|state| state.output_mw);
    for t in draft.periods() {
        if at_start > 0.0 {
            draft.builder.require((at_start * status.starts[t].clone()).leq(output.above_minimum[t]));
        }
        let before = t.checked_sub(1).map(|before| Expression::from(output.above_minimum[before]));
        let before = before.or(last_mw.map(|mw| (mw - unit.min_mw + 1e-5).max(0.0).into()));
        if let Some(before) = before.filter(|_| at_stop > 0.0 && !status.out[t]) {
            draft.builder.require((at_stop * status.stops[t].clone()).leq(before));
        }
    }
}

/// Each step of a convex cost has its own part of the output, as by Garver. Scaling the steps by u keeps the
/// relaxation tight, and once u is fixed all but one of these rows are mere limits on a column.
fn charge(
    draft: &mut Draft,
    unit: &Generator,
    now: UnitInPeriod,
    online: Variable,
    above_minimum: Variable,
    hours: f64,
) {
    let steps = unit.steps_above_minimum();
    let (first_mw, first_cost) = steps[0];
    let at_minimum = unit.running_cost(unit.min_mw) + now.extra_cost(unit.min_mw);
    draft.builder.charge(hours * (at_minimum * online + (first_cost + now.surcharge) * above_minimum));
    let mut dearer = Expression::default();
    for (at, &(width_mw, cost)) in steps.iter().enumerate().skip(1) {
        let part = draft.builder.continuous(0.0, width_mw);
        draft.builder.charge(hours * (cost - first_cost) * part);
        if at + 1 < steps.len() {
            draft.builder.require((width_mw * online).geq(part));
        }
        dearer += part;
    }
    if steps.len() > 1 {
        draft.builder.require((above_minimum - first_mw * online).leq(dearer));
    }
}

/// What a recent start or a coming stop takes off the range, with the period in which it happens.
type Cut = (usize, Expression);

fn cap(draft: &mut Draft, status: &Status, reach: &Reach, output: &Output, reserve: Option<&Expression>, t: usize) {
    let (range, apart) = (reach.range[t], reach.apart[t]);
    let cut = |at: usize, switch: &Expression, left: f64| (left < range).then(|| (at, (range - left) * switch.clone()));
    let started = |ago: usize| {
        let ramped: f64 = reach.up[t - ago + 1..=t].iter().sum();
        cut(t - ago, &status.starts[t - ago], reach.at_start[t - ago] + ramped)
    };
    let stopping = |ahead: usize| {
        let stop = status.stops.get(t + 1 + ahead).filter(|_| !status.out[t + 1 + ahead])?;
        let ramped: f64 = reach.down[t + 1..=t + ahead].iter().sum();
        cut(t + 1 + ahead, stop, reach.at_stop[t + ahead] + ramped)
    };
    // A start and a stop that exclude each other share a row.
    let starts: Vec<Cut> = (0..(apart - 1).max(1).min(t + 1)).map_while(started).collect();
    let stops: Vec<Cut> = (0..(apart - starts.len()).max(1)).map_while(stopping).collect();
    let mut rows =
        if starts.len() + stops.len() <= apart { vec![[starts, stops].concat()] } else { vec![starts, stops] };
    rows.iter_mut().for_each(|cuts| cuts.retain(|(_, cut)| cut.linear_coefficients().next().is_some()));

    // A unit that starts or stops inside a block does not respond in it, so reserve joins those cuts.
    let block = draft.blocks[draft.block_of(t)].clone();
    let inside = |at: usize| block.start < at && at < block.end;
    // A ramp down to a later stop does not limit spinning reserve.
    let binds_spinning = |at: usize| at <= t + 1 || output.spinning.is_empty();
    let room = range * status.online[t];
    for cuts in rows {
        let mut written = None;
        let mut require = |held: Expression, binds: &dyn Fn(usize) -> bool| {
            let chosen = || cuts.iter().filter(|(at, _)| binds(*at)).map(|(_, cut)| cut);
            // A row with no more cuts than the last says nothing new.
            if written.replace(chosen().count()) != Some(chosen().count()) {
                draft.builder.require((chosen().sum::<Expression>() + held).leq(room.clone()));
            }
        };
        if let Some(reserve) = reserve {
            require(output.with_spinning(t) + reserve, &|at| inside(at) && binds_spinning(at));
        }
        require(output.with_spinning(t), &binds_spinning);
        require(output.above_minimum[t].into(), &|_| true);
    }
}

fn ramp(draft: &mut Draft, status: &Status, reach: &Reach, output: &Output, before: Option<UnitState>) {
    let last_output = before.and_then(|state| if state.online { state.output_mw } else { Some(0.0) });
    // Six decimals of rounding in a stored state must not forbid a stop that the last day prepared.
    if last_output.is_some_and(|mw| mw > reach.at_stop[0] + 1e-5) && !status.out[0] {
        draft.builder.require(status.stops[0].clone().leq(0.0));
    }
    for t in draft.periods() {
        let (earlier, stop_allowance, derated): (Expression, f64, f64) = match (t, last_output) {
            (0, None) => continue,
            (0, Some(mw)) => (mw.into(), mw, mw - reach.derated[0]),
            _ => (
                output.above_minimum[t - 1].into(),
                if status.out[t] { reach.whole } else { reach.at_stop[t - 1] },
                reach.derated[t - 1] - reach.derated[t],
            ),
        };
        let stayed_on = status.online[t] - status.starts[t].clone();
        if reach.up[t] < reach.range[t] {
            let allowed = reach.up[t] * stayed_on.clone() + reach.at_start[t] * status.starts[t].clone();
            draft.builder.require((output.with_spinning(t) - earlier.clone()).leq(allowed));
        }
        if reach.down[t] < reach.whole {
            let allowed = (reach.down[t] + derated.max(0.0)) * stayed_on + stop_allowance * status.stops[t].clone();
            draft.builder.require((earlier - output.above_minimum[t]).leq(allowed));
        }
    }
}
