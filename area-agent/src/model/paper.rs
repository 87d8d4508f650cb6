//! Reserve shares as the paper linearises them, for the benchmark alone.
//!
//! A variable S stands for 1 / R through a piecewise McCormick envelope with one binary per cell,
//! and each v·S is a big-M product. The envelope is a relaxation, so the shares can fall short of
//! the incident. R is in per unit of the incident per hertz, which makes S the level φ.

use good_lp::{Expression, Variable};
use tieline_common::Span;

use super::Draft;

/// The paper names no number of segments, only that few suffice.
const SEGMENTS: usize = 3;
const BIG_M: f64 = 10.0;

/// Each responder's share in MW, from its binary and its gain. `droop` is the range of their sum.
pub(super) fn add_shares(
    draft: &mut Draft,
    responders: &[(Variable, f64)],
    incident_mw: f64,
    droop: Span,
) -> Vec<Expression> {
    let edge = |at: usize| (droop.lower + (droop.upper - droop.lower) * at as f64 / SEGMENTS as f64) / incident_mw;
    let [mut weights, mut total, mut level] = [(); 3].map(|()| Expression::default());
    let mut corners = [(); 4].map(|()| Expression::default());
    for (x, y) in (0..SEGMENTS).flat_map(|x| (0..SEGMENTS).map(move |y| (x, y))) {
        let (r, s) = (Span::new(edge(x), edge(x + 1)), Span::new(1.0 / edge(y + 1), 1.0 / edge(y)));
        let weight = draft.builder.binary();
        let [r_part, s_part] = [r, s].map(|span| {
            let part = draft.builder.continuous(0.0, span.upper);
            draft.builder.require((span.lower * weight).leq(part));
            draft.builder.require((span.upper * weight).geq(part));
            part
        });
        for (corner, (r, s)) in
            corners.iter_mut().zip([(r.lower, s.lower), (r.upper, s.upper), (r.lower, s.upper), (r.upper, s.lower)])
        {
            *corner += s * r_part + r * s_part - r * s * weight;
        }
        (weights, total, level) = (weights + weight, total + r_part, level + s_part);
    }
    for (at, corner) in corners.into_iter().enumerate() {
        draft.builder.require(if at < 2 { corner.leq(1.0) } else { corner.geq(1.0) });
    }
    draft.builder.require(weights.eq(1.0));
    draft.builder.require(total.eq(responders.iter().map(|&(on, gain)| gain / incident_mw * on).sum::<Expression>()));

    let add_share = |&(on, gain): &(Variable, f64)| {
        let product = draft.builder.continuous(0.0, BIG_M);
        draft.builder.require((BIG_M * on).geq(product));
        draft.builder.require(level.clone().geq(product));
        draft.builder.require((level.clone() - BIG_M * (1.0 - on)).leq(product));
        gain * product
    };
    responders.iter().map(add_share).collect()
}
