//! The power balance, and AC flows worked out afresh from the injections, under every outage.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::joined_grid::JoinedGrid;
use super::power_flow::Topology;
use super::{Audit, MW, PERIODS, Place, Unit, power_shifts};
use crate::Results;

/// A flow sums the rounding of many figures.
const FLOW_MW: Unit = Unit(MW.0, 5.0 * MW.1);

/// A flow beyond a rating.
struct Excess {
    period: usize,
    line: usize,
    /// What is lost; `None` in the intact grid.
    outage: Option<String>,
    mw: f64,
}

pub(super) fn check(audit: &mut Audit, at: usize) {
    let results = audit.results;
    let (area, own) = (&results.case.areas[at], &results.areas[at]);
    let mut alike = BTreeMap::<Vec<(usize, &[usize])>, Vec<usize>>::new();
    for period in results.periods_of(at) {
        let (horizon, t) = results.when(period);
        let members = JoinedGrid::members(results, at, period);
        let is_whole = JoinedGrid::is_whole(results, &members);
        let members = members.into_iter().take(if is_whole { usize::MAX } else { 1 });
        alike
            .entry(members.map(|one| (one, results.case.areas[one].lines_out(horizon, t))).collect())
            .or_default()
            .push(period);
        check_prices(audit, at, period);
    }
    for (lines_out, periods) in alike {
        let members: Vec<usize> = lines_out.iter().map(|one| one.0).collect();
        let (mut grid, base_mva) = (JoinedGrid::new(results, &members), area.network().base_mva);
        let is_whole = JoinedGrid::is_whole(results, &members);
        if !is_whole {
            let rule = "the power flow across its ties is not checked, for want of other members' results";
            audit.verdict.warnings.extend(audit.finding(rule, Place::new(at, periods[0], ""), 1.0, PERIODS));
            grid.contingencies.clear();
        }
        let all_out =
            lines_out.iter().zip(&grid.members).flat_map(|((_, out), member)| out.iter().map(|line| member.2 + line));
        let topology = Topology::new(grid.places.len(), &grid.lines, base_mva, &all_out.collect::<Vec<_>>());
        let alone = (members.len() > 1).then(|| Topology::new(area.nodes(), &area.lines, base_mva, lines_out[0].1));
        let mut flows = Vec::new();
        for &period in &periods {
            let own_mw = injections(audit, at, period);
            check_balances(audit, at, period, alone.as_ref().unwrap_or(&topology), &own_mw);
            // The others' rules are checked in their turn.
            let aside = &mut Audit { results, verdict: Default::default() };
            let all_mw =
                own_mw.into_iter().chain(members[1..].iter().flat_map(|&other| injections(aside, other, period)));
            let mut joined_mw = vec![0.0; grid.places.len()];
            all_mw.zip(&grid.places).for_each(|(mw, &place)| joined_mw[place] += mw);
            flows.push(topology.flows(joined_mw));
            for ((line, flow_mw), reported_mw) in
                area.lines.iter().zip(&flows[flows.len() - 1]).zip(&own.flows_mw[period])
            {
                let place = Place::new(at, period, &line.name);
                audit.limit("reported flow differs from the power flow", place, (flow_mw - reported_mw).abs(), FLOW_MW);
            }
        }
        let mut all = excesses(results, at, &topology, &grid.contingencies, &periods, &flows);
        let mut shifted = power_shifts::after_dc_lines(results, at, (&topology, &grid.places), &periods, &flows);
        shifted.extend(power_shifts::while_delivering(results, at, &topology, &periods, &flows));
        let excess = |(state, line, outage, mw)| Excess { period: periods[state], line, outage: Some(outage), mw };
        all.extend(shifted.into_iter().map(excess));
        check_ratings(audit, at, &periods, all, is_whole);
    }
}

/// The same for the area as a whole, without its flows.
pub(super) fn check_supply(audit: &mut Audit, at: usize) {
    for period in audit.results.periods_of(at) {
        let injections = injections(audit, at, period);
        let tolerance = Unit(MW.0, FLOW_MW.1 * injections.len() as f64);
        audit.limit(
            "supply differs from demand",
            Place::new(at, period, ""),
            injections.iter().sum::<f64>().abs(),
            tolerance,
        );
    }
}

fn check_prices(audit: &mut Audit, at: usize, period: usize) {
    let (area, own) = (&audit.results.case.areas[at], &audit.results.areas[at]);
    let lost_load_cost = area.loads.iter().map(|load| load.cost).reduce(f64::max).unwrap_or(f64::INFINITY);
    for (bus, price) in area.buses.iter().zip(&own.prices[period]) {
        let place = Place::new(at, period, bus);
        audit.limit("price above the value of lost load", place, price - lost_load_cost, Unit("per MWh", 1e-3));
    }
}

fn check_balances(audit: &mut Audit, at: usize, period: usize, topology: &Topology, injections: &[f64]) {
    let mut islands = BTreeMap::<usize, f64>::new();
    topology.references.iter().zip(injections).for_each(|(&first, mw)| *islands.entry(first).or_default() += mw);
    for (&first, mw) in &islands {
        let area = &audit.results.case.areas[at];
        let bus = (0..area.buses.len()).find(|&bus| islands.len() > 1 && area.node(bus) == first);
        let object = bus.map_or("", |bus| area.buses[bus].as_str());
        audit.limit("supply differs from demand", Place::new(at, period, object), mw.abs(), FLOW_MW);
    }
}

/// In the intact grid and after each outage. `flows` has the intact ones of each of the `periods`.
fn excesses(
    results: &Results,
    at: usize,
    topology: &Topology,
    contingencies: &[Vec<usize>],
    periods: &[usize],
    flows: &[Vec<f64>],
) -> Vec<Excess> {
    let area = &results.case.areas[at];
    let limited: Vec<usize> =
        (0..area.lines.len()).filter(|&line| area.lines[line].ratings.iter().any(|one| one.mw.is_finite())).collect();
    let of_period = |&period: &usize| {
        let (horizon, t) = results.when(period);
        limited.iter().map(|&line| area.ratings_mw(&area.lines[line], horizon, t)).collect()
    };
    let ratings_mw: Vec<Vec<[f64; 2]>> = periods.iter().map(of_period).collect();
    let beyond = |state: usize, contingency: Option<usize>, flow_mw: &dyn Fn(usize) -> f64| -> Vec<Excess> {
        let excess = |(&line, ratings_mw): (&usize, &[f64; 2])| {
            let mw = flow_mw(line).abs() - ratings_mw[usize::from(contingency.is_some())];
            let outage = || contingency.map(|lost| area.contingencies[lost].name.clone());
            (mw > 0.0 || mw.is_nan()).then(|| Excess { period: periods[state], line, outage: outage(), mw })
        };
        limited.iter().zip(&ratings_mw[state]).filter_map(excess).collect()
    };
    let after_outages =
        contingencies.par_iter().enumerate().filter(|_| !limited.is_empty()).flat_map_iter(|(contingency, lost)| {
            let Some(outage) = topology.outage(lost) else { return Vec::new() };
            let all = flows
                .iter()
                .enumerate()
                .flat_map(|(state, flows)| beyond(state, Some(contingency), &outage.after(flows)));
            // A line that may be overloaded pays once for its worst outage, and thousands may be nearly as bad.
            let is_news = |excess: &Excess| {
                let paid_mw = results.areas[at].overloads_mw.get(&(excess.period, excess.line));
                area.lines[excess.line].overload_cost.is_none()
                    || paid_mw.is_none_or(|paid_mw| excess.mw > paid_mw - FLOW_MW.1)
            };
            all.filter(|excess| !outage.lost.contains(&excess.line) && is_news(excess)).collect()
        });
    let intact = flows.iter().enumerate().flat_map(|(state, flows)| beyond(state, None, &|line| flows[line]));
    intact.chain(after_outages.collect::<Vec<_>>()).collect()
}

/// A line with an overload cost may pass its ratings, but by exactly what the results say.
fn check_ratings(audit: &mut Audit, at: usize, periods: &[usize], excesses: Vec<Excess>, is_whole: bool) {
    let (area, stated) = (&audit.results.case.areas[at], &audit.results.areas[at].overloads_mw);
    let of_periods = stated.keys().filter(|(period, _)| periods.contains(period));
    let mut overloads_mw: BTreeMap<(usize, usize), f64> = of_periods.map(|&place| (place, 0.0)).collect();
    for Excess { period, line, outage, mw } in excesses {
        let name = &area.lines[line].name;
        match outage {
            _ if area.lines[line].overload_cost.is_some() && !mw.is_nan() => {
                overloads_mw.entry((period, line)).and_modify(|worst| *worst = worst.max(mw)).or_insert(mw);
            }
            None => audit.limit("line above its capacity", Place::new(at, period, name), mw, FLOW_MW),
            Some(lost) => {
                let object = format!("{name} without {lost}");
                audit.limit("line above its emergency rating", Place::new(at, period, &object), mw, FLOW_MW);
            }
        }
    }
    for ((period, line), mw) in overloads_mw {
        let unstated_mw = mw - stated.get(&(period, line)).unwrap_or(&0.0);
        // An overload may be for another member's outage, which is out of sight here, or for the worst that a lost one's may bring.
        // And the clearing may take a trip to be larger than it is.
        let is_exact =
            is_whole && !audit.results.has_lost_member(at, period) && !area.must_deliver_reserve(&audit.results.market);
        let difference_mw = if is_exact { unstated_mw.abs() } else { unstated_mw };
        let place = Place::new(at, period, &area.lines[line].name);
        audit.limit("stated overload differs from the power flow", place, difference_mw, FLOW_MW);
    }
}

/// The net supply at each node. What is shed, curtailed or sent over DC lines and converters is checked on the way.
fn injections(audit: &mut Audit, at: usize, period: usize) -> Vec<f64> {
    let results = audit.results;
    let (area, own, (horizon, t)) = (&results.case.areas[at], &results.areas[at], results.when(period));
    let mut supply = vec![0.0; area.nodes()];
    for (unit, row) in area.generators.iter().zip(&own.units[period]) {
        supply[area.node(unit.bus)] += row.output_mw;
    }
    for (&link, &bus) in &area.terminals {
        let flow_mw = results.links[period][link].state.flow_mw;
        supply[area.node(bus)] += results.market.links[link].arrival_mw(at, flow_mw);
    }
    for (store, row) in area.stores.iter().zip(&own.stores[period]) {
        supply[area.node(store.bus)] += row.discharge_mw - row.charge_mw;
    }
    for (line, &flow_mw) in area.dc_lines.iter().zip(own.dc_flows_mw.get(period).into_iter().flatten()) {
        let excess_mw = (flow_mw - area.dc_span(line, horizon, t).nearest(flow_mw)).abs();
        audit.limit("DC line above its capacity", Place::new(at, period, &line.name), excess_mw, MW);
        let (sender, receiver) = if flow_mw >= 0.0 { (line.from, line.to) } else { (line.to, line.from) };
        supply[area.node(sender)] -= flow_mw.abs();
        supply[area.node(receiver)] += (1.0 - line.loss) * flow_mw.abs();
    }
    for (converter, &flow_mw) in area.converters.iter().zip(own.converted_mw.get(period).into_iter().flatten()) {
        let now = area.converter_in(converter, horizon, t);
        let excess_mw = (flow_mw - now.span.nearest(flow_mw)).abs();
        audit.limit("converter outside its limits", Place::new(at, period, &converter.name), excess_mw, MW);
        now.gains_at(flow_mw).into_iter().for_each(|(bus, gain)| supply[area.node(bus)] += gain * flow_mw);
    }
    let names = area.stores.iter().map(|one| &one.name).chain(area.renewables.iter().map(|one| &one.name));
    for ((name, bus), row) in names.zip(area.inverter_buses()).zip(&own.inverters[period]) {
        let is_broken = row.responding && area.is_cut_off(bus, horizon, t);
        audit.forbid("responds although it is cut off", Place::new(at, period, name), is_broken);
    }
    let kinds = [
        (&area.loads, &own.shed_mw, -1.0, "shed load outside zero and the demand"),
        (&area.renewables, &own.curtailed_mw, 1.0, "curtailment outside zero and the availability"),
    ];
    for (all, given_up, sign, rule) in kinds {
        for (one, &given_up_mw) in all.iter().zip(&given_up[period]) {
            let power_mw = results.power_mw(area, one, period);
            audit.limit(rule, Place::new(at, period, &one.name), (given_up_mw - power_mw).max(-given_up_mw), MW);
            supply[area.node(one.bus)] += sign * (power_mw - given_up_mw);
        }
    }
    supply
}
