//! Whether the grid can carry the reserve that makes up for a trip or for the loss of a pole.
//!
//! Each line must keep its emergency rating if the reserve that loads it least is called first. With the shift factor P_i at
//! the loss L, and P_j at the reserve r_j, that is one row for each factor θ among the P_j:
//!
//! ```text
//! flow + (θ − P_i) · L − Σ r_j · max(θ − P_j, 0) ≤ rating
//! ```
//!
//! L includes the reserve that the trip takes with it. The losses and the reserves follow a grid's nodes among its injections.

use std::collections::BTreeMap;

use good_lp::Expression;
use tieline_common::dynamics::Deviation;
use tieline_common::market::Market;

use super::events::{Cause, Events, Resource};
use super::{Draft, Fleet};
use crate::data::Area;

#[derive(Debug)]
pub(super) struct Delivery {
    /// Each with its point.
    losses: Vec<(Cause, Deviation, usize)>,
    /// The buses of the points, ascending. One further point stands for damping and for what has no bus.
    buses: Vec<usize>,
    /// That point is spread over the loads' buses, by these shares.
    spread: Vec<(usize, f64)>,
}

/// One line's shift factors.
#[derive(Debug)]
pub(super) struct LineFactors {
    by_point: Vec<f64>,
    /// The points, by rising factor.
    order: Vec<usize>,
}

/// The figures of one period against one way of deviation.
pub(super) struct Demands<'a> {
    deviation: Deviation,
    /// By point, its largest loss and that one's position.
    largest: Vec<(f64, usize)>,
    most_mw: f64,
    reserves_mw: &'a [f64],
}

impl Delivery {
    pub fn new(market: &Market, area: &Area) -> Option<Self> {
        if !area.must_deliver_reserve(market) {
            return None;
        }
        let (plants, mut losses) = (area.plants(), Vec::new());
        for deviation in Deviation::BOTH {
            let tripping = plants.iter().filter(|plant| plant.most_loss_mw(deviation) > 0.0);
            losses.extend(tripping.map(|plant| (Cause::Trip(plant.trip), deviation, plant.bus)));
            let terminals = area.terminals.iter().filter(|(_, bus)| area.is_ac(**bus));
            losses.extend(terminals.map(|(&link, &bus)| (Cause::Pole(link), deviation, bus)));
        }
        let inverters = area.inverters().zip(area.inverter_buses()).filter(|(one, _)| one.response_mw > 0.0);
        let plants = area.generators.iter().map(|unit| unit.bus).chain(area.stores.iter().map(|store| store.bus));
        let mut buses: Vec<usize> =
            losses.iter().map(|loss| loss.2).chain(plants).chain(inverters.map(|(_, bus)| bus)).collect();
        buses.retain(|&bus| area.is_ac(bus));
        buses.sort_unstable();
        buses.dedup();
        losses.iter_mut().for_each(|loss| loss.2 = buses.partition_point(|&bus| bus < loss.2));
        Some(Self { losses, buses, spread: area.load_shares() })
    }

    fn points(&self) -> usize {
        self.buses.len() + 1
    }

    /// Where the reserves against one way of deviation begin among its figures.
    fn first_reserve(&self, deviation: Deviation) -> usize {
        self.losses.len() + deviation as usize * self.points()
    }

    /// The event of one of its limits. Those are numbered by loss, and then by the point whose factor is θ.
    pub fn cause(&self, limit: usize) -> Option<Cause> {
        self.losses.get(limit / self.points()).map(|loss| loss.0)
    }

    /// How many limits a line has in each direction.
    pub fn limits(&self) -> usize {
        self.losses.len() * self.points()
    }

    /// The losses, and then the reserves by deviation and point.
    pub fn figures(&self, draft: &Draft, fleet: &Fleet, events: &Events, t: usize) -> Vec<Expression> {
        let (area, block) = (draft.area, draft.block_of(t));
        let Some(frequency) = area.frequency else { return Vec::new() };
        let products = |store: Option<usize>, deviation: Deviation| -> Expression {
            let offers = area.fast_offers.iter().zip(&fleet.reserves.holding.fast);
            let dip_hz = deviation.sign() * frequency.steady_state_limit_hz;
            let own = offers.filter(|(offer, _)| offer.store == store);
            own.map(|(offer, volumes)| offer.product(1.0).steady_mw(dip_hz).abs() * volumes[t]).sum()
        };
        let reserve = |resource: Resource, deviation: Deviation| {
            let held = |blocks: &[super::reserves::Held]| blocks.get(block).map(|held| held.against(deviation));
            match resource {
                Resource::Unit(i) => held(&fleet.reserves.units[i]).unwrap_or_default(),
                Resource::Inverter(at) => {
                    held(&fleet.reserves.inverters[at]).unwrap_or_default() + products(Some(at), deviation)
                }
                Resource::Link(_) => 0.0.into(),
            }
        };
        let all = events.poles(draft, t..t + 1).into_iter().chain(events.trips[t].iter().cloned());
        let mut by_cause: BTreeMap<_, _> = all.map(|event| ((event.cause, event.deviation), event)).collect();
        let mut figures = Vec::new();
        for &(cause, deviation, _) in &self.losses {
            figures.push(by_cause.remove(&(cause, deviation)).map_or(0.0.into(), |event| {
                let lost: Expression = event.lost.iter().map(|&(one, share)| share * reserve(one, deviation)).sum();
                event.size_mw + lost
            }));
        }
        for deviation in Deviation::BOTH {
            let mut by_point = vec![Expression::default(); self.buses.len()];
            let units = area.generators.iter().enumerate().map(|(i, unit)| (Resource::Unit(i), unit.bus));
            let inverters = area.inverter_buses().enumerate().map(|(at, bus)| (Resource::Inverter(at), bus));
            for (resource, bus) in units.chain(inverters) {
                if let Ok(point) = self.buses.binary_search(&bus) {
                    by_point[point] += reserve(resource, deviation);
                }
            }
            figures.extend(by_point);
            figures.push(products(None, deviation) + frequency.damping_mw_per_hz * frequency.steady_state_limit_hz);
        }
        figures
    }

    /// From a line's shift factors by node.
    pub fn factors(&self, by_node: &[f64]) -> LineFactors {
        let mut by_point: Vec<f64> = self.buses.iter().map(|&bus| by_node[bus]).collect();
        by_point.push(self.spread.iter().map(|&(bus, share)| share * by_node[bus]).sum());
        let mut order: Vec<usize> = (0..by_point.len()).collect();
        order.sort_by(|&a, &b| by_point[a].total_cmp(&by_point[b]));
        LineFactors { by_point, order }
    }

    /// By figure, what it adds to the line's forward flow in one of its limits.
    pub fn weights(&self, line: &LineFactors, limit: usize, forward: bool) -> Option<Vec<f64>> {
        let (loss, marginal) = (limit / self.points(), limit % self.points());
        let &(_, deviation, point) = self.losses.get(loss)?;
        let direction = if forward { 1.0 } else { -1.0 };
        let below = |point: usize| direction * deviation.sign() * (line.by_point[marginal] - line.by_point[point]);
        if below(point) <= 0.0 {
            return None;
        }
        let mut weights = vec![0.0; self.losses.len() + 2 * self.points()];
        weights[loss] = direction * below(point);
        for other in 0..self.points() {
            weights[self.first_reserve(deviation) + other] = -direction * below(other).max(0.0);
        }
        Some(weights)
    }

    pub fn demands<'a>(&self, figures: &'a [f64], deviation: Deviation) -> Demands<'a> {
        let mut largest = vec![(0.0, 0); self.points()];
        for (at, &(_, way, point)) in self.losses.iter().enumerate() {
            if way == deviation && figures[at] > largest[point].0 {
                largest[point] = (figures[at], at);
            }
        }
        let most_mw = largest.iter().map(|loss| loss.0).fold(0.0, f64::max);
        Demands { deviation, largest, most_mw, reserves_mw: &figures[self.first_reserve(deviation)..][..self.points()] }
    }
}

impl Demands<'_> {
    /// The limit that adds most to a line's flow in one direction, with what it adds, if that is more than `room_mw`.
    pub fn worst(&self, line: &LineFactors, forward: bool, room_mw: f64) -> Option<(usize, f64)> {
        let sign = self.deviation.sign() * if forward { 1.0 } else { -1.0 };
        let points = line.order.len();
        let point = |rank: usize| line.order[if sign > 0.0 { rank } else { points - 1 - rank }];
        let factor = |point: usize| sign * line.by_point[point];
        if (factor(point(points - 1)) - factor(point(0))) * self.most_mw <= room_mw {
            return None;
        }
        // Each point with reserve in the order of calling, with what those before it give and add to the flow.
        let (mut called, mut given_mw, mut added_mw) = (Vec::new(), 0.0, 0.0);
        for one in (0..points).map(point).filter(|&one| self.reserves_mw[one] > 0.0) {
            called.push((one, given_mw, added_mw));
            given_mw += self.reserves_mw[one];
            added_mw += self.reserves_mw[one] * factor(one);
            if given_mw >= self.most_mw {
                break;
            }
        }
        let highest = factor(called.last()?.0);
        let mut worst = None;
        let mut most_mw = room_mw.max(1e-9);
        for struck in (0..points).map(point) {
            let (loss_mw, loss) = self.largest[struck];
            if (highest - factor(struck)) * self.most_mw <= most_mw {
                break;
            } else if loss_mw > 0.0 {
                let (marginal, given_mw, added_mw) = called[called.partition_point(|one| one.1 < loss_mw) - 1];
                let mw = added_mw + (loss_mw - given_mw) * factor(marginal) - loss_mw * factor(struck);
                if mw > most_mw {
                    (worst, most_mw) = (Some((loss * points + marginal, mw)), mw);
                }
            }
        }
        worst
    }
}
