//! The limits on RoCoF, steady-state deviation and nadir.
//!
//! ```text
//! M ≥ ΔP / RoCoF limit       D + Rg ≥ ΔP / steady-state limit       W ≥ ΔP / nadir limit + Σ take-back
//! ```
//!
//! Each holds for every one of [`super::events`]. W is held below the planes of [`super::planes`]. Under bilateral support, each supporter b
//! bounds its own take-back k² / W_b from above, so no other figure of b enters the supported
//! area's rows. That replaces the paper's seven-dimensional plane.

use std::ops::Range;

use good_lp::{Expression, Variable};
use tieline_common::border::{Kind, Service};
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::exchange::Limit;

use super::events::{Event, EventRow, Events, Resource};
use super::planes::{PaperResources, Planes};
use super::resources::ResponseResources;
use super::{Draft, Fleet};
use crate::data::Area;

/// The columns by period that are zero in every schedule.
#[derive(Debug, Default)]
pub(crate) struct FrequencyModel {
    /// The paper's planes, and those of full security.
    pub planes: Option<Planes>,
    pub nadir_criteria: Vec<super::Criterion>,
    /// Stiffness that a simulation may ask for beyond the limit's own.
    pub margins: Vec<usize>,
    /// Inertia and droop that cost nothing, whose reduced costs are their prices.
    pub free_inertia: Vec<usize>,
    pub free_droop: Vec<usize>,
    pub rows: Range<usize>,
    /// By step, its first period and the rows that keep its stiffness below the planes. Where the nadir limit
    /// cannot be met, these are what gives way, since the take-backs rest on that stiffness too.
    pub plane_rows: Vec<(usize, Range<usize>)>,
}

impl FrequencyModel {
    /// Notes a step's margin, free inertia and free droop for each of its periods.
    pub(super) fn note_step(&mut self, draft: &Draft, step: Range<usize>, variables: [Variable; 3]) {
        let lists = [&mut self.margins, &mut self.free_inertia, &mut self.free_droop];
        for (columns, variable) in lists.into_iter().zip(variables) {
            columns.extend(step.clone().map(|_| draft.builder.column(variable)));
        }
    }
}

pub(super) fn add(draft: &mut Draft, fleet: &Fleet, events: &Events) -> Option<FrequencyModel> {
    let (area, day) = (draft.area, draft.day);
    let frequency = area.frequency.filter(|_| day.market.limits_frequency())?;
    if day.market.is_full() {
        return Some(super::full::add(draft, frequency, fleet, events));
    } else if draft.is_monitored() {
        return Some(add_member(draft, &frequency, fleet));
    }
    let strongest = |neighbour: usize| {
        let all = draft.blocks.iter().flat_map(|block| draft.supporters(block.start)).filter(|by| by.area == neighbour);
        all.map(|by| (by.gain, by.lag)).reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))
    };
    let paper_resources = PaperResources::new(
        &ResponseResources::new(day, area, &frequency),
        frequency,
        area.rules.least_incident_mw,
        day.market.neighbours(area.index).into_iter().filter_map(strongest).collect(),
    );
    let first_row = draft.builder.rows();
    let (planes, mut model) = (Planes::fit(&paper_resources), FrequencyModel::default());
    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        let free_droop = draft.builder.continuous(0.0, 0.0);
        let responding = |part: fn(f64) -> f64| droop(area, &frequency, fleet, block, free_droop, part);
        bring_droop(draft, periods.start, responding);
        let [others_fast, others_slow] =
            [Service::FastDroop, Service::SlowDroop].map(|one| draft.of_others(one, periods.start));
        let droop = responding(|_| 1.0) + frequency.damping_mw_per_hz + &others_fast + &others_slow;
        withstand(
            draft,
            Limit::SteadyState,
            droop,
            frequency.steady_state_limit_hz,
            &events.all(draft, periods.clone()),
        );
        let supporters = draft.supporters(periods.start);
        let support: Expression = supporters.iter().map(|by| by.gain * by.on).sum();
        let lag: Expression = supporters.iter().map(|by| by.lag * by.on).sum();
        let fast = draft.named(responding(|fraction| fraction) + support + frequency.damping_mw_per_hz + others_fast);
        let slow = draft.named(responding(|fraction| 1.0 - fraction) + others_slow);
        for step in day.horizon.steps(periods) {
            let (t, events) = (step.start, events.all(draft, step.clone()));
            let [free_inertia, margin] = [(); 2].map(|()| draft.builder.continuous(0.0, 0.0));
            let own_inertia = fleet.inertia(area, &frequency, t) + free_inertia;
            draft.bring(Service::Inertia, t, own_inertia.clone());
            let inertia = own_inertia + draft.of_others(Service::Inertia, t);
            withstand(draft, Limit::Rocof, inertia.clone(), frequency.rocof_limit_hz_per_s, &events);
            let effective = draft.named(inertia - lag.clone());
            if paper_resources.lag_may_pass_floor() {
                draft.limit(Limit::Rocof, t, Expression::from(effective).geq(paper_resources.inertia_floor()));
            }
            let stiffness = draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
            let first_plane = draft.builder.rows();
            for plane in planes.iter() {
                draft
                    .builder
                    .require((plane.inertia * effective + plane.fast * fast + plane.slow * slow).geq(stiffness));
            }
            model.plane_rows.push((t, first_plane..draft.builder.rows()));
            limit_nadir(draft, &frequency, stiffness - margin, planes.steepest_fast(), events);
            give_support(draft, &frequency, paper_resources.most_stiffness(), stiffness, t);
            model.note_step(draft, step, [margin, free_inertia, free_droop]);
        }
    }
    Some(FrequencyModel { planes: Some(planes), rows: first_row..draft.builder.rows(), ..model })
}

/// The `part` of the responding droop that follows from each turbine fraction. The `free` droop has the fleet's mean one.
fn droop(
    area: &Area,
    frequency: &Frequency,
    fleet: &Fleet,
    block: usize,
    free: Variable,
    part: fn(f64) -> f64,
) -> Expression {
    let gains = |part: fn(f64) -> f64| {
        area.generators.iter().map(|unit| unit.response_mw * part(unit.turbine_fraction)).sum::<f64>()
    };
    let (usual_fraction, hz) = (gains(|fraction| fraction) / gains(|_| 1.0).max(1e-9), frequency.nominal_hz);
    let of_units = area.generators.iter().zip(&fleet.statuses).filter_map(|(unit, status)| {
        Some(unit.gain(hz) * part(unit.turbine_fraction) * *status.responding.get(block)?)
    });
    let inverters = area.inverters().zip(&fleet.reserves.responding_inverters);
    let of_inverters = inverters.filter_map(|(one, blocks)| Some(one.gain(hz) * part(1.0) * *blocks.get(block)?));
    of_units.chain(of_inverters).sum::<Expression>() + part(usual_fraction) * free
}

fn bring_droop(draft: &mut Draft, period: usize, responding: impl Fn(fn(f64) -> f64) -> Expression) {
    if draft.shared().is_some() {
        draft.bring(Service::FastDroop, period, responding(|fraction| fraction));
        draft.bring(Service::SlowDroop, period, responding(|fraction| 1.0 - fraction));
    }
}

/// All the rows of a member that is not the monitor. It has no margin and no stiffness of its own.
fn add_member(draft: &mut Draft, frequency: &Frequency, fleet: &Fleet) -> FrequencyModel {
    let (area, first_row, mut model) = (draft.area, draft.builder.rows(), FrequencyModel::default());
    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        let free_droop = draft.builder.continuous(0.0, 0.0);
        bring_droop(draft, periods.start, |part| droop(area, frequency, fleet, block, free_droop, part));
        for step in draft.day.horizon.steps(periods) {
            let [free_inertia, none] = [(); 2].map(|()| draft.builder.continuous(0.0, 0.0));
            draft.bring(Service::Inertia, step.start, fleet.inertia(area, frequency, step.start) + free_inertia);
            model.note_step(draft, step, [none, free_inertia, free_droop]);
        }
    }
    FrequencyModel { rows: first_row..draft.builder.rows(), ..model }
}

/// Requires each event's size over `resistance` to be at most `most`.
fn withstand(draft: &mut Draft, limit: Limit, resistance: Expression, most: f64, events: &[Event]) {
    let resistance = if events.len() > 1 { draft.named(resistance).into() } else { resistance };
    for event in events {
        let (row, periods) = (draft.builder.rows(), event.period..event.period + 1);
        draft.event_rows.push(EventRow { row, limit, cause: event.cause, periods, mw: most });
        draft.limit(limit, event.period, resistance.clone().geq(event.size_mw.clone() / most));
    }
}

/// The stiffness that bilateral supporters take back.
pub(super) fn taken_back(draft: &Draft, period: usize) -> Expression {
    let kind = |by: &super::Supporter| Kind::TakeBack { supported: draft.area.index, supporter: by.area };
    draft.supporters(period).iter().filter_map(|by| draft.terms.find(draft.day, kind(by), period)).sum()
}

/// Support that is lost takes at most `steepest` times its gain off the stiffness. Against a rise none counts, since links
/// hold no headroom in that direction.
fn limit_nadir(draft: &mut Draft, frequency: &Frequency, stiffness: Expression, steepest: f64, events: Vec<Event>) {
    for Event { cause, period, deviation, size_mw, lost, .. } in events {
        let of_link = |(resource, share): (Resource, f64)| match resource {
            Resource::Link(link) => share * draft.support_over(link, period),
            Resource::Unit(_) | Resource::Inverter(_) => 0.0.into(),
        };
        let missing = match deviation {
            Deviation::Fall => steepest * lost.into_iter().map(of_link).sum::<Expression>() + taken_back(draft, period),
            Deviation::Rise => steepest * draft.supporters(period).iter().map(|by| by.gain * by.on).sum::<Expression>(),
        };
        let mw = frequency.nadir_limit_hz;
        let row = draft.builder.require((stiffness.clone() - missing).geq(size_mw / mw));
        draft.event_rows.push(EventRow { row, limit: Limit::Nadir, cause, periods: period..period + 1, mw });
    }
}

/// As a supporter, the area keeps its own limit, k × their limit ≤ W × its limit, and declares at
/// least its take-back.
pub(super) fn give_support(
    draft: &mut Draft,
    frequency: &Frequency,
    most_stiffness: f64,
    stiffness: Variable,
    t: usize,
) {
    let (day, supporter) = (draft.day, draft.area.index);
    let own_need = draft.area.rules.least_incident_mw.unwrap_or(frequency.incident_mw) / frequency.nadir_limit_hz;
    let need_of = |supported: usize| {
        let theirs = day.border.support(supported, supporter, t).and(day.border.disclosure(supported))?;
        Some(day.border.gain(&day.market, supported, supporter, t) * theirs.nadir_limit_hz / frequency.nadir_limit_hz)
    };
    // Whenever the area supports anyone, it has at least this stiffness.
    let reference = day
        .market
        .neighbours(supporter)
        .into_iter()
        .filter_map(need_of)
        .reduce(f64::min)
        .unwrap_or(0.0)
        .max(own_need)
        .max(1.0);
    let mut compliance = None;
    for supported in day.market.neighbours(supporter) {
        let (Some(term), Some(need)) = (day.border.support(supported, supporter, t), need_of(supported)) else {
            continue;
        };
        let (on, gain) = (draft.terms.get(term), day.border.gain(&day.market, supported, supporter, t));
        let need = need.max(reference);
        if need > own_need {
            draft.builder.require((stiffness - (need - own_need) * on).geq(own_need));
        }
        if let Some(take_back) = draft.terms.find(day, Kind::TakeBack { supported, supporter }, t) {
            let (compliance, least, most) = *compliance.get_or_insert_with(|| {
                add_compliance(draft, stiffness / reference, most_stiffness / reference, own_need >= reference)
            });
            let scale = gain * day.border.gain(&day.market, supporter, supported, t) / reference;
            draft.builder.require((scale * (compliance - most * (1.0 - on))).leq(take_back));
            draft.builder.require((scale * least * on).leq(take_back));
        }
    }
}

/// A variable that is at least 1 / x wherever x ≥ 1, with its limits. Chords lie above that curve.
/// They are short near 1, where the area is at its own limit.
fn add_compliance(draft: &mut Draft, x: Expression, largest_x: f64, always_above_one: bool) -> (Variable, f64, f64) {
    let compliance = draft.builder.continuous(0.0, f64::INFINITY);
    let (mut left, mut ratio, mut at_zero) = (1.0_f64, 1.1_f64, 0.0_f64);
    loop {
        let right = left * ratio;
        let intercept = 1.0 / left + 1.0 / right;
        draft.builder.require((intercept - x.clone() / (left * right)).leq(compliance));
        at_zero = at_zero.max(intercept);
        (left, ratio) =
            (right, ratio.powf(1.25).min(if draft.area.rules.least_incident_mw.is_some() { 1.25 } else { 2.0 }));
        if left >= largest_x {
            break;
        }
    }
    draft.builder.limit(compliance, tieline_common::Span::new(1.0 / left, f64::INFINITY));
    (compliance, 1.0 / left, if always_above_one { 1.0 } else { at_zero })
}
