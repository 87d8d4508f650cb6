//! How fast the flow into the area may change, on one link and over a group of them.
//!
//! The first period counts from the last flow before it, if that is known. Where the capacity falls
//! faster than the ramp can follow, the ramp gives way by no more than it must.

use good_lp::Expression;
use tieline_common::Span;
use tieline_common::border::Kind;
use tieline_common::exchange::Limit;

use super::{Draft, LimitRow, border};

pub(super) fn add(draft: &mut Draft) {
    let (day, area) = (draft.day, draft.area.index);
    let coupled = || day.market.links_at(area).filter(|&(link, _)| day.border.find(Kind::Flow { link }, 0).is_some());
    for (link, ramp) in coupled().filter_map(|(link, spec)| Some((link, spec.ramp_mw_per_h?))) {
        limit(draft, &[link], ramp);
    }
    for group in day.market.ramp_groups.iter().filter(|group| group.area == area) {
        let links: Vec<usize> =
            coupled().filter(|(_, spec)| group.links.contains(&spec.name)).map(|(link, _)| link).collect();
        limit(draft, &links, group.ramp_mw_per_h);
    }
}

fn limit(draft: &mut Draft, links: &[usize], ramp_mw_per_h: f64) {
    let (day, area, terms) = (draft.day, draft.area.index, draft.terms);
    let (specs, ramp_mw) = (|| links.iter().map(|&link| &day.market.links[link]), ramp_mw_per_h * day.horizon.hours());
    let known: Option<f64> = specs().map(|spec| Some(spec.sign(area) * draft.start.flows_mw.get(&spec.name)?)).sum();
    let (mut before, mut reach) = (known.map(Expression::from), known.map_or(Span::FREE, Span::at));
    for t in draft.periods() {
        let flow: Expression = links.iter().map(|&link| border::towards(day, terms, link, area, t).0).sum();
        let inward: f64 = specs().map(|spec| border::capacity_mw(day, spec, area, t)).sum();
        let outward: f64 = specs().map(|spec| border::capacity_mw(day, spec, spec.from + spec.to - area, t)).sum();
        let step_mw = ramp_mw.max(reach.lower - inward).max(-outward - reach.upper);
        reach = Span::new(reach.lower - step_mw, reach.upper + step_mw).meet(Span::new(-outward, inward));
        if let Some(before) = before.replace(flow.clone()) {
            let row = draft.builder.require_within(flow - before, step_mw);
            draft.limits.extend([1.0, -1.0].map(|sign| LimitRow { row, limit: Limit::LinkRamp, period: t, sign }));
        }
    }
}
