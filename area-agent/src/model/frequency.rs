//! The limits on RoCoF, steady-state deviation and nadir.
//!
//! ```text
//! M ≥ ΔP / RoCoF limit       D + Rg ≥ ΔP / steady-state limit       W ≥ ΔP / nadir limit + Σ take-back
//! ```
//!
//! W is held below the planes of [`super::planes`]. Under bilateral support, each supporter b
//! bounds its own take-back k² / W_b from above, so no other figure of b enters the supported
//! area's rows. That replaces the paper's seven-dimensional plane.

use good_lp::{Expression, Variable};
use tieline_common::border::Kind;
use tieline_common::exchange::Limit;
use tieline_common::frequency::Frequency;

use super::Draft;
use super::commitment::Status;
use super::planes::{Fleet, Planes};

/// Returns the columns of the nadir margins by period, and the planes; nothing without limits.
pub(super) fn add(draft: &mut Draft, statuses: &[Status]) -> Option<(Vec<usize>, Planes)> {
    let (area, day) = (draft.area, draft.day);
    let frequency = area.frequency.filter(|_| day.market.limits_frequency())?;
    let fleet =
        Fleet::new(area, frequency, &day.horizon, draft.supporters(0).iter().map(|by| (by.gain, by.lag)).collect());
    let planes = Planes::fit(&fleet);
    let units = || area.generators.iter().zip(statuses);
    let mut margins = Vec::new();

    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        let responding = |fraction: fn(f64) -> f64| -> Expression {
            let gains = units().filter_map(|(unit, status)| {
                Some(
                    unit.gain(frequency.nominal_hz)
                        * fraction(unit.turbine_fraction)
                        * *status.responding.get(block)?,
                )
            });
            gains.sum()
        };
        draft.limit(Limit::SteadyState, periods.start, responding(|_| 1.0).geq(fleet.least_droop()));
        let supporters = draft.supporters(periods.start);
        let support: Expression = supporters.iter().map(|by| by.gain * by.on).sum();
        let lag: Expression = supporters.iter().map(|by| by.lag * by.on).sum();
        let fast = named(draft, responding(|fraction| fraction) + support + frequency.damping_mw_per_hz);
        let slow = named(draft, responding(|fraction| 1.0 - fraction));

        for t in periods {
            let inertia: Expression =
                units().map(|(unit, status)| unit.inertia(frequency.nominal_hz) * status.online[t]).sum();
            draft.limit(Limit::Rocof, t, inertia.clone().geq(fleet.least_inertia()));
            let effective = named(draft, inertia - lag.clone());
            if fleet.lag_may_pass_floor() {
                draft.limit(Limit::Rocof, t, Expression::from(effective).geq(fleet.inertia_floor()));
            }
            let stiffness = draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
            for plane in planes.iter() {
                draft
                    .builder
                    .require((plane.inertia * effective + plane.fast * fast + plane.slow * slow).geq(stiffness));
            }
            margins.push(limit_nadir(draft, &frequency, stiffness, t));
            give_support(draft, &frequency, &fleet, stiffness, t);
        }
    }
    Some((draft.builder.columns(&margins), planes))
}

/// A variable for a long sum that many rows use.
fn named(draft: &mut Draft, sum: Expression) -> Variable {
    let variable = draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
    draft.builder.require(sum.eq(variable));
    variable
}

/// Returns the margin, which is zero until a simulation asks for more.
fn limit_nadir(draft: &mut Draft, frequency: &Frequency, stiffness: Variable, t: usize) -> Variable {
    let supported = draft.area.index;
    let take_back =
        |by: &super::Supporter| draft.terms.find(draft.day, Kind::TakeBack { supported, supporter: by.area }, t);
    let taken_back: Expression = draft.supporters(t).iter().filter_map(take_back).sum();
    let margin = draft.builder.continuous(0.0, 0.0);
    draft.limit(
        Limit::Nadir,
        t,
        (stiffness - taken_back - margin).geq(frequency.incident_mw / frequency.nadir_limit_hz),
    );
    margin
}

/// As a supporter, the area keeps its own limit, k × their limit ≤ W × its limit, and declares at
/// least its take-back.
fn give_support(draft: &mut Draft, frequency: &Frequency, fleet: &Fleet, stiffness: Variable, t: usize) {
    let (day, supporter) = (draft.day, draft.area.index);
    let own_need = frequency.incident_mw / frequency.nadir_limit_hz;
    let reference = own_need.max(1.0);
    let mut compliance = None;
    for supported in day.market.neighbours(supporter) {
        let (Some(term), Some(theirs)) =
            (day.border.support(supported, supporter, t), day.border.disclosure(supported))
        else {
            continue;
        };
        let (on, gain) = (draft.terms.get(term), day.border.gain(&day.market, supported, supporter));
        let need = (gain * theirs.nadir_limit_hz / frequency.nadir_limit_hz).max(reference);
        if need > own_need {
            draft.limit(Limit::Nadir, t, (stiffness - (need - own_need) * on).geq(own_need));
        }
        if let Some(take_back) = draft.terms.find(day, Kind::TakeBack { supported, supporter }, t) {
            let (compliance, least, most) = *compliance.get_or_insert_with(|| {
                add_compliance(draft, stiffness / reference, fleet.most_stiffness() / reference)
            });
            let scale = gain * day.border.gain(&day.market, supporter, supported) / reference;
            draft.builder.require((scale * (compliance - most * (1.0 - on))).leq(take_back));
            draft.builder.require((scale * least * on).leq(take_back));
        }
    }
}

/// A variable that is at least 1 / x wherever x ≥ 1, with its limits. Chords lie above that curve.
/// They are short near 1, where the area is at its own limit.
fn add_compliance(draft: &mut Draft, x: Expression, largest_x: f64) -> (Variable, f64, f64) {
    let compliance = draft.builder.continuous(0.0, f64::INFINITY);
    let (mut left, mut ratio, mut at_zero) = (1.0_f64, 1.1_f64, 0.0_f64);
    loop {
        let right = left * ratio;
        let intercept = 1.0 / left + 1.0 / right;
        draft.builder.require((intercept - x.clone() / (left * right)).leq(compliance));
        at_zero = at_zero.max(intercept);
        (left, ratio) = (right, ratio.powf(1.25).min(2.0));
        if left >= largest_x {
            break;
        }
    }
    // Only an area without an incident of its own can fall below x = 1.
    let has_incident = draft.area.frequency.is_some_and(|f| f.incident_mw >= f.nadir_limit_hz);
    draft.builder.limit(compliance, tieline_common::solver::Span::new(1.0 / left, f64::INFINITY));
    (compliance, 1.0 / left, if has_incident { 1.0 } else { at_zero })
}
