//! N-1 security of AC lines.
//!
//! After the loss of line k, line l carries its own flow plus the share LODF(l, k) of k's, within its
//! emergency rating. The rows are lazy, since few of them ever bind. The loss of a radial line cuts
//! buses off whatever the flows are, so it is left out.

use good_lp::Expression;
use tieline_common::exchange::Limit;

use super::{Draft, LimitRow};
use crate::data::Area;

/// A limit on one line's flow after the loss of another.
pub(super) struct Outage {
    lost: usize,
    watched: usize,
    share: f64,
}

/// The pairs of lines in which the loss of one can overload the other.
pub(super) fn find(area: &Area) -> Vec<Outage> {
    if !area.rules.n_minus_1 || area.lines.is_empty() {
        return Vec::new();
    }
    let transfers = super::power_flow::transfers(area);
    // The flow on a line when one MW is sent between the ends of another.
    let transfer =
        |on: usize, across: usize| transfers[(on, area.lines[across].from)] - transfers[(on, area.lines[across].to)];
    let (radial, lines) = (area.radial_lines(), || 0..area.lines.len());
    let pairs =
        lines().filter(|lost| !radial.contains_key(lost)).flat_map(|lost| lines().map(move |watched| (lost, watched)));
    let outage = |(lost, watched): (usize, usize)| {
        let (share, line) = (transfer(watched, lost) / (1.0 - transfer(lost, lost)), &area.lines[watched]);
        let share = if share.abs() < 1e-9 { 0.0 } else { share };
        let added_mw = if share == 0.0 { 0.0 } else { share.abs() * area.lines[lost].capacity_mw };
        (lost != watched && line.capacity_mw + added_mw > line.emergency_mw).then_some(Outage { lost, watched, share })
    };
    pairs.filter_map(outage).collect()
}

/// `flows` is by line.
pub(super) fn add(draft: &mut Draft, outages: &[Outage], flows: &[Expression], period: usize) {
    for &Outage { lost, watched, share } in outages {
        let after = share * flows[lost].clone() + &flows[watched];
        let row = draft.builder.require_lazily(after, draft.area.lines[watched].emergency_mw);
        draft.limits.extend([1.0, -1.0].map(|sign| LimitRow { row, limit: Limit::LineOutage, period, sign }));
    }
}
