//! The flows after the loss of a DC line, and while reserve makes up for a trip or for the loss of a pole.

use std::collections::BTreeMap;

use rayon::prelude::*;
use tieline_common::dynamics::Deviation;
use tieline_common::market::Security;

use super::power_flow::Topology;
use crate::Results;

/// A flow beyond a line's emergency rating, in MW, with the state, the line and the name of what causes it.
pub(super) type Overflow = (usize, usize, String, f64);

/// A bus; `None` for what is spread over the loads.
type Point = Option<usize>;

/// One period against one way of deviation.
struct Call {
    state: usize,
    deviation: Deviation,
    /// Each with its name, its point, and its size with the reserve that it takes away.
    losses: Vec<(String, usize, f64)>,
    /// By point.
    reserves_mw: Vec<f64>,
}

fn rating_mw(results: &Results, at: usize, line: usize, period: usize) -> f64 {
    let (area, (horizon, t)) = (&results.case.areas[at], results.when(period));
    area.ratings_mw(&area.lines[line], horizon, t)[1]
}

/// `flows` has the intact ones of each of the `periods`. `places` has each bus's place in the `topology`.
pub(super) fn after_dc_lines(
    results: &Results,
    at: usize,
    (topology, places): (&Topology, &[usize]),
    periods: &[usize],
    flows: &[Vec<f64>],
) -> Vec<Overflow> {
    let (area, mut found) = (&results.case.areas[at], Vec::new());
    for lost in area.dc_contingencies(if results.is_held_to_full { Security::Full } else { results.market.security }) {
        let [from, to] = [area.dc_lines[lost].from, area.dc_lines[lost].to].map(|bus| places[bus]);
        if topology.references[from] != topology.references[to] {
            continue;
        }
        let taken_over = topology.carrying(&[(from, 1.0), (to, -1.0)]);
        for (state, &period) in periods.iter().enumerate() {
            for (line, share) in taken_over.iter().enumerate().take(area.lines.len()) {
                let flow_mw = flows[state][line] + share * results.areas[at].dc_flows_mw[period][lost];
                let excess_mw = flow_mw.abs() - rating_mw(results, at, line, period);
                found.extend((excess_mw > 0.0).then(|| (state, line, area.dc_lines[lost].name.clone(), excess_mw)));
            }
        }
    }
    found
}

/// For each line and period the worst event, even if the reserve that loads the line least is called first.
pub(super) fn while_delivering(
    results: &Results,
    at: usize,
    topology: &Topology,
    periods: &[usize],
    flows: &[Vec<f64>],
) -> Vec<Overflow> {
    let area = &results.case.areas[at];
    if !area.must_deliver_reserve(&results.market) {
        return Vec::new();
    }
    let (points, calls) = calls(results, at, periods);
    let factors: Vec<Vec<f64>> = points
        .par_iter()
        .map(|point| topology.carrying(&point.map_or_else(|| area.load_shares(), |bus| vec![(bus, 1.0)])))
        .collect();
    let of_line = |line: usize| {
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.sort_by(|&a, &b| factors[a][line].total_cmp(&factors[b][line]));
        let (reversed, mut found) = (order.iter().rev().copied().collect::<Vec<_>>(), Vec::new());
        for (call, direction) in calls.iter().flat_map(|call| [(call, 1.0), (call, -1.0)]) {
            let sign: f64 = direction * call.deviation.sign();
            let room_mw = rating_mw(results, at, line, periods[call.state]) - direction * flows[call.state][line];
            let worst = call.worst(if sign > 0.0 { &order } else { &reversed }, |point| sign * factors[point][line]);
            let excess = worst.map(|(name, added_mw)| (name, added_mw - room_mw)).filter(|one| one.1 > 0.0);
            found.extend(excess.map(|(name, excess_mw)| (call.state, line, name.to_owned(), excess_mw)));
        }
        found
    };
    let rated = (0..area.lines.len()).into_par_iter().filter(|&line| area.lines[line].ratings[1].mw.is_finite());
    rated.flat_map_iter(of_line).collect()
}

/// With the points that they name.
fn calls(results: &Results, at: usize, periods: &[usize]) -> (Vec<Point>, Vec<Call>) {
    let area = &results.case.areas[at];
    let buses =
        area.plants().into_iter().filter(|plant| plant.most_mw[0] > 0.0 || plant.trip_mw > 0.0).map(|plant| plant.bus);
    let buses = buses.chain(area.terminals.values().copied());
    let mut places: BTreeMap<Point, usize> = buses.map(Some).chain([None]).map(|point| (point, 0)).collect();
    places.values_mut().zip(0..).for_each(|(place, next)| *place = next);
    let damped_mw = area.frequency.map_or(0.0, |limits| limits.damping_mw_per_hz * limits.steady_state_limit_hz);
    let mut calls = Vec::new();
    for ((state, &period), deviation) in
        periods.iter().enumerate().flat_map(|one| Deviation::BOTH.map(|way| (one, way)))
    {
        let (point, mut reserves_mw) = (&results.points[at][period], vec![0.0; places.len()]);
        for (bus, mw) in point.reserves_mw(deviation).chain([(None, damped_mw)]).filter(|one| one.1 > 0.0) {
            places.get(&bus).into_iter().for_each(|&place| reserves_mw[place] += mw);
        }
        let trips = point.losses.iter().filter(|loss| loss.bus.is_some() && Deviation::after(loss.mw) == deviation);
        let mut losses: Vec<_> = trips
            .map(|loss| (area.trip_name(loss.trip), places[&loss.bus], loss.mw.abs() + point.lost_reserve_mw(loss)))
            .collect();
        for (&link, &bus) in area.terminals.iter().filter(|(_, bus)| area.is_ac(**bus)) {
            let spec = &results.market.links[link];
            let mw = deviation.sign() * spec.arrival_mw(at, results.links[period][link].state.flow_mw)
                / f64::from(spec.poles);
            losses.extend((mw > 0.0).then(|| (format!("pole:{}", spec.name), places[&Some(bus)], mw)));
        }
        calls.push(Call { state, deviation, losses, reserves_mw });
    }
    (places.into_keys().collect(), calls)
}

impl Call {
    /// The loss that adds most to a line's flow, if any adds to it. `order` has the points by rising `factor`.
    fn worst(&self, order: &[usize], factor: impl Fn(usize) -> f64) -> Option<(&str, f64)> {
        // What the points before each one give, and add to the flow.
        let (mut before, mut sums) = (Vec::new(), (0.0, 0.0));
        for &point in order.iter().filter(|&&point| self.reserves_mw[point] > 0.0) {
            before.push((point, sums));
            sums = (sums.0 + self.reserves_mw[point], sums.1 + self.reserves_mw[point] * factor(point));
        }
        let added = |(_, struck, loss_mw): &(String, usize, f64)| {
            let last = before.partition_point(|(_, sums)| sums.0 < *loss_mw).checked_sub(1)?;
            let (point, (given_mw, added_mw)) = before[last];
            Some(added_mw + (loss_mw - given_mw) * factor(point) - loss_mw * factor(*struck)).filter(|&mw| mw > 1e-9)
        };
        let all = self.losses.iter().filter_map(|loss| Some((loss.0.as_str(), added(loss)?)));
        all.max_by(|a, b| a.1.total_cmp(&b.1))
    }
}
