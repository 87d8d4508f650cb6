//! The border terms, and the rules on them that follow from public data alone.
//!
//! Both holders of a term write these rows, so neither proposes what the other must refuse. Unlike
//! the paper, headroom is held in both directions.
//!
//! A flow with losses is what goes forward less what goes back, and a binary allows only one of the
//! two. Without it, a link would burn power wherever the price is negative.

use std::collections::BTreeMap;

use good_lp::{Expression, Variable};
use tieline_common::border::Kind;
use tieline_common::market::{Headroom, Link};
use tieline_solver::Builder;

use super::Day;

/// The variables of the terms that the modelled areas hold.
pub(super) struct Terms {
    values: Vec<Option<Variable>>,
    /// By the term of each flow with losses, the part that goes back.
    pub backward: BTreeMap<usize, Variable>,
    /// By the term of each such flow on a VSC link, whether it goes forward.
    pub turns: BTreeMap<usize, Variable>,
}

impl Terms {
    pub fn get(&self, term: usize) -> Variable {
        self.values[term].expect("an area asks only for terms that it holds")
    }

    pub fn find(&self, day: &Day, kind: Kind, period: usize) -> Option<Variable> {
        day.border.find(kind, period).and_then(|term| self.values[term])
    }

    pub fn columns(&self, builder: &Builder) -> Vec<Option<usize>> {
        self.values.iter().map(|variable| variable.map(|variable| builder.column(variable))).collect()
    }
}

pub(super) fn add(builder: &mut Builder, day: &Day, areas: &[usize]) -> Terms {
    let variables = day.border.terms.iter().map(|term| {
        let held = term.holders.iter().any(|holder| areas.contains(holder));
        held.then(|| {
            if term.is_binary() { builder.binary() } else { builder.continuous(term.span.lower, term.span.upper) }
        })
    });
    let mut terms = Terms { values: variables.collect(), backward: BTreeMap::new(), turns: BTreeMap::new() };
    for (at, term) in day.border.terms.iter().enumerate() {
        let (Some(variable), period) = (terms.values[at], term.periods.start) else { continue };
        match term.kind {
            Kind::Flow { link } => {
                limit_flow(builder, day, &terms, link, period);
                if day.market.links[link].loss > 0.0 {
                    let backward = builder.continuous(0.0, -term.span.lower);
                    let polarity = terms.find(day, Kind::Polarity { link }, period);
                    let forward = polarity.unwrap_or_else(|| *terms.turns.entry(at).or_insert(builder.binary()));
                    builder.require((variable + backward).geq(0.0));
                    builder.require((variable + backward).leq(term.span.upper * forward));
                    builder.require((term.span.lower * (forward - 1.0)).geq(backward));
                    terms.backward.insert(at, backward);
                }
            }
            Kind::Support { supported, supporter } if supported < supporter => {
                let reverse = terms.find(day, Kind::Support { supported: supporter, supporter: supported }, period);
                builder.require((variable + reverse.into_iter().sum::<Expression>()).leq(1.0));
            }
            Kind::TakeBack { supported, supporter } => {
                let mutual = day.border.support(supported, supporter, period).map(|term| terms.get(term));
                builder.require((variable - term.span.upper * mutual.into_iter().sum::<Expression>()).leq(0.0));
            }
            Kind::Emergency { link, supported } => {
                term.periods.clone().for_each(|t| hold_emergency_power(builder, day, &terms, link, supported, t));
                let price = day.market.links[link]
                    .emergency
                    .filter(|_| areas.contains(&supported))
                    .map_or(0.0, |power| power.price);
                builder.charge(price * day.horizon.hours_in(term.periods.clone()) * variable);
            }
            Kind::Landing { link, member } if areas.contains(&term.holders[0]) => {
                builder.require(arrival(day, &terms, link, day.market.monitor(member), period).eq(variable));
            }
            _ => {}
        }
    }
    terms
}

/// A link's flow towards one of its ends, and whether its polarity allows flow that way.
pub(super) fn towards(
    day: &Day,
    terms: &Terms,
    link: usize,
    end: usize,
    period: usize,
) -> (Expression, Option<Expression>) {
    let forward = end == day.market.links[link].to;
    let agreed: Expression = terms.find(day, Kind::Flow { link }, period).into_iter().sum();
    let flow = agreed + day.fixed_flow_mw(link, period).unwrap_or(0.0);
    let polarity = terms.find(day, Kind::Polarity { link }, period);
    if forward { (flow, polarity.map(Into::into)) } else { (-flow, polarity.map(|polarity| 1.0 - polarity)) }
}

/// What the end gains by a link's flow.
pub(super) fn arrival(day: &Day, terms: &Terms, link: usize, end: usize, period: usize) -> Expression {
    if day.market.links[link].across_from(end).is_none() {
        let fixed_mw = day.fixed_flow_mw(link, period).map(|flow_mw| day.market.links[link].arrival_mw(end, flow_mw));
        return terms
            .find(day, Kind::Landing { link, member: end }, period)
            .map_or(fixed_mw.unwrap_or(0.0).into(), Into::into);
    }
    let (spec, flow) = (&day.market.links[link], towards(day, terms, link, end, period).0);
    match day.border.find(Kind::Flow { link }, period).and_then(|term| terms.backward.get(&term)) {
        Some(&backward) if end == spec.to => flow.clone() - spec.loss * (flow + backward),
        Some(&backward) => flow - spec.loss * backward,
        None => day.fixed_flow_mw(link, period).map_or(flow, |flow_mw| spec.arrival_mw(end, flow_mw).into()),
    }
}

/// The period's capacity towards one end.
pub(super) fn capacity_mw(day: &Day, link: &Link, end: usize, period: usize) -> f64 {
    let span = link.span(day.horizon.interval(period));
    if end == link.to { span.upper } else { -span.lower }
}

/// Towards each end: flow ≤ capacity, and flow + k × the end's nadir limit ≤ capacity with
/// overload while that end is supported. Against an LCC link's polarity, both right sides are zero.
/// The rows are the convex hull of those cases.
fn limit_flow(builder: &mut Builder, day: &Day, terms: &Terms, link: usize, period: usize) {
    let spec = &day.market.links[link];
    for (end, other) in [(spec.to, spec.from), (spec.from, spec.to)] {
        let (flow, allowed) = towards(day, terms, link, end, period);
        let support = day.border.support(end, other, period).filter(|_| day.border.is_able(link, end, period));
        let (support, capacity_mw) = (support.map(|term| terms.get(term)), capacity_mw(day, spec, end, period));
        let (on, held) = match (support, peak_headroom_mw(day, spec, end)) {
            (Some(on), Some(held)) => (Expression::from(on), held),
            _ => (Expression::from(0.0), 0.0),
        };
        let beyond_overload = (held - capacity_mw * spec.overload).max(0.0);
        match allowed {
            None if beyond_overload == 0.0 => {}
            None => drop(builder.require((flow + beyond_overload * on).leq(capacity_mw))),
            Some(allowed) => {
                let room = capacity_mw * allowed.clone();
                builder.require((flow.clone() + beyond_overload * on.clone()).leq(room.clone()));
                if held > 0.0 {
                    builder.require((flow + held * on).leq(room + (held - beyond_overload) * allowed));
                }
            }
        }
    }
}

/// It comes on top of the flow and of what support needs, within the capacity with overload.
fn hold_emergency_power(builder: &mut Builder, day: &Day, terms: &Terms, link: usize, end: usize, period: usize) {
    let (spec, (flow, allowed)) = (&day.market.links[link], towards(day, terms, link, end, period));
    let support =
        day.border.support(end, spec.from + spec.to - end, period).filter(|_| day.border.is_able(link, end, period));
    let support = support.zip(peak_headroom_mw(day, spec, end)).map(|(term, held_mw)| held_mw * terms.get(term));
    let held: Expression = support
        .into_iter()
        .chain(terms.find(day, Kind::Emergency { link, supported: end }, period).map(Into::into))
        .sum();
    let room = capacity_mw(day, spec, end, period) * (1.0 + spec.overload) * allowed.unwrap_or(1.0.into());
    builder.require((flow + held.clone()).leq(room));
    if spec.max_reserve_share.is_some() {
        builder.require(held.leq(spec.most_reserve_mw()));
    }
}

fn peak_headroom_mw(day: &Day, link: &Link, supported: usize) -> Option<f64> {
    let at = day.border.disclosure(supported).filter(|_| day.market.converter_headroom == Headroom::Peak)?;
    Some(link.gain(at.nominal_hz) * at.nadir_limit_hz)
}
