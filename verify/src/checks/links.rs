//! HVDC links: capacity, polarity, the scheme's rules on support, and headroom.

use tieline_common::market::LinkState;
use tieline_common::market::{Headroom, Link, Scheme};

use super::{Audit, MW, Place, Unit};
use crate::Results;

pub(super) fn check(audit: &mut Audit) {
    let results = audit.results;
    for (at, link) in results.known_links() {
        for period in 0..results.periods.len() {
            let place = Place { area: None, period: Some(period), object: &link.name };
            let now = results.links[period][at].state;
            let before =
                |hours: u32| results.continues_block(period, hours).then(|| results.links[period - 1][at].state);
            let span = results.span(at, period);
            audit.limit("link above its capacity", place, (now.flow_mw - span.nearest(now.flow_mw)).abs(), MW);
            audit.forbid(
                "support while the link is out",
                place,
                span.is_point() && (now.supports_from || now.supports_to),
            );
            audit.forbid(
                "direction does not fit the technology",
                place,
                (now.direction == 0) != link.direction_hold_hours.is_none(),
            );
            audit.limit("flow against the polarity", place, -now.flow_mw * f64::from(now.direction), MW);
            let held = link.direction_hold_hours.and_then(before);
            audit.forbid(
                "polarity changes within its hold",
                place,
                held.is_some_and(|before| before.direction != now.direction),
            );
            let block = before(results.market.reserve_block_hours);
            audit.forbid(
                "support changes within a reserve block",
                place,
                block.is_some_and(|before| supports(link, before, link.from) != supports(link, now, link.from)),
            );
            one_ended(audit, place, at, period);
            copies(audit, at, period);
            scheme(audit, place, link, now, period);
            headroom(audit, at, period);
        }
    }
}

/// The flow before a period. Before the first, it is what an end that takes part remembers.
fn flow_before_mw(results: &Results, link: usize, period: usize) -> Option<f64> {
    let spec = &results.market.links[link];
    let remembered = |end: usize| results.areas[end].initial.flows_mw.get(&spec.name).copied();
    period
        .checked_sub(1)
        .map(|before| results.links[before][link].state.flow_mw)
        .or(remembered(spec.lands_in[1]))
        .or(remembered(spec.lands_in[0]))
}

fn is_coupled(results: &Results, link: usize, period: usize) -> bool {
    results.market.links[link].lands_in.iter().all(|&end| results.takes_part(end, period))
}

/// A link to a decoupled area gives no support, and carries only what its ramp limits keep it from shedding. A tie carries what
/// was agreed, which only its ends' own files say for one in a loop, near a ramped link, or between members that have made
/// their fallbacks together.
fn one_ended(audit: &mut Audit, place: Place, at: usize, period: usize) {
    let results = audit.results;
    let (link, now) = (&results.market.links[at], results.links[period][at].state);
    if let Some(tie) = &link.tie {
        let is_stated =
            |&end: &usize| results.neighbours.contains_key(&(end, period)) || results.periods_of(end).contains(&period);
        let is_of_day = tie.angle.is_some()
            || results.market.ramp_down_h(link) > 0.0
            || (results.market.is_full() && link.lands_in.iter().all(is_stated));
        let agreed_mw = match is_of_day || is_coupled(results, at, period) {
            true => now.flow_mw,
            false => results.span(at, period).nearest(tie.agreed_mw),
        };
        return audit.limit(
            "tie to a lost member differs from the agreed exchange",
            place,
            (now.flow_mw - agreed_mw).abs(),
            MW,
        );
    }
    let is_seen = link.lands_in.iter().any(|&end| results.periods_of(end).contains(&period));
    let is_limited =
        link.ramp_mw_per_h.is_some() || results.market.ramp_groups.iter().any(|group| group.links.contains(&link.name));
    let before_mw = flow_before_mw(results, at, period).unwrap_or(if is_seen { 0.0 } else { now.flow_mw });
    let left_mw = if is_limited { before_mw } else { 0.0 };
    let is_used = !(left_mw.min(0.0)..=left_mw.max(0.0)).contains(&now.flow_mw) || now.supports_from || now.supports_to;
    audit.forbid(
        "link to a decoupled area is not idle or ramping down",
        place,
        is_used && !is_coupled(results, at, period),
    );
}

/// What the ends keep of the link must be what is public.
fn copies(audit: &mut Audit, at: usize, period: usize) {
    let results = audit.results;
    let (link, public) = (&results.market.links[at], results.links[period][at]);
    for (end, stated) in link.lands_in.into_iter().zip(public.prices) {
        let place = Place::new(end, period, &link.name);
        if let Some(own) = results.areas[end].links.get(&(at, period)).map(|row| row.state) {
            let differs = (own.flow_mw - public.state.flow_mw).abs() > MW.1
                || LinkState { flow_mw: public.state.flow_mw, ..own } != public.state;
            audit.forbid("its copy of the link's schedule differs from the public one", place, differs);
        }
        if let Some((stated, own)) = stated.zip(results.terminal_price(at, end, period)) {
            audit.limit(
                "the link's stated price differs from its bus's",
                place,
                (stated - own).abs(),
                Unit("per MWh", 1e-5),
            );
        }
    }
}

pub(super) fn check_ramps(audit: &mut Audit) {
    let (results, market) = (audit.results, &audit.results.market);
    for (at, link) in results.known_links() {
        link.ramp_mw_per_h.into_iter().for_each(|most| ramp(audit, &link.name, link.to, &[at], most));
    }
    for group in market.ramp_groups.iter().filter(|group| results.case.knows(group.area)) {
        let links: Vec<usize> =
            (0..market.links.len()).filter(|&at| group.links.contains(&market.links[at].name)).collect();
        ramp(audit, &group.name, group.area, &links, group.ramp_mw_per_h);
    }
}

/// A fall of capacity excuses as much of a change as it forces. A decoupling excuses all of it where the summary says that
/// the link has stopped at once, as all did in the first release.
fn ramp(audit: &mut Audit, name: &str, area: usize, links: &[usize], most_mw_per_h: f64) {
    let results = audit.results;
    for period in 0..results.periods.len() {
        let day = &results.summary.days[results.periods[period].0];
        let coupled = |&&at: &&usize| {
            is_coupled(results, at, period)
                || (day.revision.is_some() && !day.stopped_links.contains(&results.market.links[at].name))
        };
        let change = |&at: &usize| {
            let (link, before_mw) = (&results.market.links[at], flow_before_mw(results, at, period)?);
            let forced_mw = (before_mw - results.span(at, period).nearest(before_mw)).abs();
            Some((link.sign(area) * (results.links[period][at].state.flow_mw - before_mw), forced_mw))
        };
        let Some(changes) = links.iter().filter(coupled).map(change).collect::<Option<Vec<_>>>() else { continue };
        let (change_mw, forced_mw) = changes.into_iter().fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        let place = Place { area: None, period: Some(period), object: name };
        audit.limit(
            "link ramps too fast",
            place,
            f64::abs(change_mw) - most_mw_per_h * results.hours() - forced_mw,
            MW,
        );
    }
}

/// Whether the link supports `area`, and whether the other end.
fn supports(link: &Link, state: LinkState, area: usize) -> (bool, bool) {
    if link.from == area { (state.supports_from, state.supports_to) } else { (state.supports_to, state.supports_from) }
}

fn scheme(audit: &mut Audit, place: Place, link: &Link, now: LinkState, period: usize) {
    let results = audit.results;
    let able = link.response_mw > 0.0 && results.frequency(link.from).is_some() && results.frequency(link.to).is_some();
    let allowed = match (results.market.scheme_between(link.from, link.to), now.supports_from, now.supports_to) {
        (_, false, false) => true,
        (Scheme::Unilateral, from, to) => able && from != to,
        (Scheme::Bilateral, from, to) => able && from == to,
        (Scheme::NoLimits | Scheme::NoSpc, ..) => false,
    };
    audit.forbid("support that the scheme does not allow", place, !allowed);
    let parallel = results.market.links.iter().zip(&results.links[period]);
    // A link that may be out or capped, or lands in a lost member, may also stand aside.
    let always = |link: &Link| {
        let is_coupled = link.lands_in.iter().all(|&end| results.takes_part(end, period));
        link.response_mw > 0.0 && link.limits.is_empty() && link.max_reserve_share.is_none() && is_coupled
    };
    let mut parallel = parallel.filter(|(other, _)| other.across_from(link.from) == Some(link.to) && always(other));
    let differs = parallel.any(|(other, row)| supports(other, row.state, link.from) != supports(link, now, link.from));
    audit.forbid(
        "support differs between the links of one pair",
        place,
        able && differs && (always(link) || now.supports_from || now.supports_to),
    );
}

fn headroom(audit: &mut Audit, at: usize, period: usize) {
    let results = audit.results;
    let (link, row) = (&results.market.links[at], results.links[period][at]);
    for (end, sign, reported_mw) in [(link.from, -1, row.headroom_mw[0]), (link.to, 1, row.headroom_mw[1])] {
        let place = Place::new(end, period, &link.name);
        let needed_mw =
            results.frequency_in(end, period).filter(|_| supports(link, row.state, end).0).map(|frequency| {
                let sums = results.aggregates(end, period);
                link.gain(frequency.nominal_hz)
                    * match results.market.converter_headroom {
                        Headroom::Peak => frequency.nadir_limit_hz,
                        Headroom::Share => frequency.incident_mw / (sums.droop + sums.support),
                    }
            });
        if let Some(needed_mw) = needed_mw {
            // An LCC link cannot pass through zero.
            let capacity_mw = if sign > 0 { results.span(at, period).upper } else { -results.span(at, period).lower };
            let most_mw = if row.state.direction == -sign { 0.0 } else { capacity_mw * (1.0 + link.overload) };
            audit.limit("more held for support than the cap allows", place, needed_mw - link.most_reserve_mw(), MW);
            audit.limit(
                "too little headroom for support",
                place,
                f64::from(sign) * row.state.flow_mw + needed_mw - most_mw,
                MW,
            );
        }
        audit.limit(
            "reported headroom differs from the rule's",
            place,
            (reported_mw - needed_mw.unwrap_or(0.0)).abs(),
            MW,
        );
    }
}
