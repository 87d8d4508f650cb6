//! How fast the flow into the area may change, on one link and over a group of them.
//!
//! The first period counts from the last flow before it, if that is known. Where the capacity falls
//! faster than the ramp can follow, the ramp gives way by no more than it must.

use good_lp::Expression;
use tieline_common::Span;
use tieline_common::exchange::Limit;

use super::{Draft, LimitRow, border};

pub(super) fn add(draft: &mut Draft) {
    let (day, area) = (draft.day, draft.area.index);
    let is_coupled = |link: usize| day.fixed_flow_mw(link, 0).is_none();
    for (link, spec) in day.market.links_at(area).filter(|&(link, _)| is_coupled(link)) {
        spec.ramp_mw_per_h.into_iter().for_each(|ramp| limit(draft, &[link], ramp));
    }
    // Where a decoupled link stops at once, the others need not make up for it.
    let counts = |link: usize| is_coupled(link) || day.border.ramp_down.has_started(&day.market.links[link].name);
    for group in day.market.ramp_groups.iter().filter(|group| group.area == area) {
        let members = day.market.links_at(area).filter(|(_, spec)| group.links.contains(&spec.name));
        let links: Vec<usize> = members.map(|(link, _)| link).filter(|&link| counts(link)).collect();
        if links.iter().any(|&link| is_coupled(link)) {
            limit(draft, &links, group.ramp_mw_per_h);
        }
    }
}

fn limit(draft: &mut Draft, links: &[usize], ramp_mw_per_h: f64) {
    let (day, area, terms) = (draft.day, draft.area.index, draft.terms);
    let specs = || links.iter().map(|&link| &day.market.links[link]);
    let known: Option<f64> = specs().map(|spec| Some(spec.sign(area) * draft.start.flows_mw.get(&spec.name)?)).sum();
    let (mut before, mut reach) = (known.map(Expression::from), known.map_or(Span::FREE, Span::at));
    for t in draft.periods() {
        let flow: Expression = links.iter().map(|&link| border::towards(day, terms, link, area, t).0).sum();
        let inflow = |&link: &usize| {
            let spec = &day.market.links[link];
            day.fixed_flow_mw(link, t).map_or(spec.span(day.horizon.interval(t)), Span::at).times(spec.sign(area))
        };
        let (least, most) =
            links.iter().map(inflow).fold((0.0, 0.0), |sum, one| (sum.0 + one.lower, sum.1 + one.upper));
        let step_mw = (ramp_mw_per_h * day.horizon.hours_of(t)).max(reach.lower - most).max(least - reach.upper);
        reach = Span::new(reach.lower - step_mw, reach.upper + step_mw).meet(Span::new(least, most));
        if let Some(before) = before.replace(flow.clone()) {
            let row = draft.builder.require_within(flow - before, step_mw);
            draft.limits.extend([1.0, -1.0].map(|sign| LimitRow { row, limit: Limit::LinkRamp, period: t, sign }));
        }
    }
}
