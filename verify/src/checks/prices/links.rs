//! What a link could earn by another flow.

use tieline_common::Span;
use tieline_common::market::Headroom;

use super::Clearing;
use super::response::{Change, Response};

pub(super) fn response(clearing: &Clearing, at: usize) -> Response {
    let (results, mut response) = (clearing.results, clearing.response());
    let link = &results.market.links[at];
    let ends = link.lands_in.map(|area| (area, results.case.areas[area].terminals[&at]));
    let prices = |period: usize| ends.map(|(area, bus)| clearing.price(area, bus, period));
    // At a negative price, the direction of a link with losses is part of the commitment.
    let may_turn = link.loss == 0.0 || clearing.periods.clone().flat_map(prices).all(|price| price > 0.0);
    let mut flows: Vec<[(Change, f64); 2]> = Vec::new();
    for period in clearing.periods.clone() {
        let (flow_mw, [from, to], kept) = (results.links[period][at].state.flow_mw, prices(period), 1.0 - link.loss);
        let mut span = allowed(clearing, at, period);
        if !may_turn {
            span = span.meet(Span::new(
                if flow_mw < 0.0 { span.lower } else { 0.0 },
                if flow_mw > 0.0 { span.upper } else { 0.0 },
            ));
        }
        let forward = response.choose(period, flow_mw.max(0.0), Span::new(0.0, span.upper), kept * to, from);
        let backward = response.choose(period, (-flow_mw).max(0.0), Span::new(0.0, -span.lower), kept * from, to);
        let flow = [(forward, 1.0), (backward, -1.0)];
        let [at_from, at_to] = ends.map(|(area, bus)| clearing.open_to(area, bus, period));
        response.limit(&flow, span);
        response.limit_change(&flow, at_to.meet(at_from.times(-1.0)));
        flows.push(flow);
    }
    limit_ramps(clearing, at, &flows, &mut response);
    response
}

/// Within capacity, polarity and the headroom for support and emergency power.
fn allowed(clearing: &Clearing, at: usize, period: usize) -> Span {
    let results = clearing.results;
    let (link, row, capacity) = (&results.market.links[at], results.links[period][at], results.span(at, period));
    let most_towards = |sign: i8, capacity_mw: f64, is_supported: bool, end: usize| {
        let capacity_mw = if row.state.direction == -sign { 0.0 } else { capacity_mw };
        let scheduled_mw = f64::from(sign) * row.state.flow_mw;
        let has_limits = link.tie.is_none() && [link.from, link.to].iter().any(|&end| results.frequency(end).is_some());
        let held_mw = f64::from(is_supported) * row.headroom_mw[end] + row.state.emergency_mw[end];
        let most_mw = capacity_mw.min(capacity_mw * (1.0 + link.overload) - held_mw);
        // The share that a link holds follows the dispatch, as does the size of a pole's loss.
        if is_supported && results.market.converter_headroom == Headroom::Share {
            scheduled_mw
        } else if results.market.secure_pole_loss && has_limits {
            most_mw.min(scheduled_mw.max(0.0))
        } else {
            most_mw
        }
    };
    Span::new(
        -most_towards(-1, -capacity.lower, row.state.supports_from, 0),
        most_towards(1, capacity.upper, row.state.supports_to, 1),
    )
}

/// The link's own ramp, and those of its groups with the other links as scheduled.
fn limit_ramps(clearing: &Clearing, at: usize, flows: &[[(Change, f64); 2]], response: &mut Response) {
    let (results, links) = (clearing.results, &clearing.results.market.links);
    let groups = results.market.ramp_groups.iter().filter(|group| group.links.contains(&links[at].name)).map(|group| {
        let others = (0..links.len()).filter(|&other| other != at && group.links.contains(&links[other].name));
        (group.area, others.collect::<Vec<_>>(), group.ramp_mw_per_h)
    });
    for (area, others, ramp_mw_per_h) in
        groups.chain(links[at].ramp_mw_per_h.map(|ramp| (links[at].to, Vec::new(), ramp)))
    {
        let inflow = |link: usize, period: Option<usize>| {
            let end = links[link].lands_in[usize::from(links[link].to == area)];
            let initial = || results.areas[end].initial.flows_mw.get(&links[link].name).copied();
            Some(
                links[link].sign(area)
                    * period.map_or_else(initial, |period| Some(results.links[period][link].state.flow_mw))?,
            )
        };
        for (t, period) in clearing.periods.clone().enumerate() {
            let before = period.checked_sub(1);
            let change = |&link: &usize| Some(inflow(link, Some(period))? - inflow(link, before)?);
            let Some((others_mw, earlier_mw)) = others.iter().map(change).sum::<Option<f64>>().zip(inflow(at, before))
            else {
                continue;
            };
            let times = |flow: [(Change, f64); 2], factor: f64| flow.map(|(change, sign)| (change, factor * sign));
            let mut terms = times(flows[t], links[at].sign(area)).to_vec();
            terms.extend(t.checked_sub(1).into_iter().flat_map(|t| times(flows[t], -links[at].sign(area))));
            let (centre, most_mw) =
                (if t == 0 { earlier_mw } else { 0.0 } - others_mw, ramp_mw_per_h * results.hours());
            response.limit(&terms, Span::new(centre - most_mw, centre + most_mw));
        }
    }
}
