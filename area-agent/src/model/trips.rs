//! The faults inside an area as [events](super::events): the trip of any plant, and what the loss of lines cuts off.
//!
//! A trip takes the plant's power, but at most its `trip_mw`. That lesser of two figures needs a binary.

use std::collections::HashMap;

use good_lp::{Expression, Variable};
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;

use super::events::{Cause, Event, Resource};
use super::network::Network;
use super::storage::StoreColumns;
use super::ties::TieRow;
use super::{Draft, Fleet};
use crate::data::{Area, Plant, Pocket, Trip};

struct Writer<'a> {
    frequency: Frequency,
    fleet: &'a Fleet,
    /// By store and period.
    stores: &'a [Vec<(Expression, StoreColumns)>],
    network: &'a mut Network,
    /// By plant, deviation and step, whether the trip takes all of `trip_mw`.
    is_capped: HashMap<(usize, Deviation, usize), Variable>,
}

/// By period.
pub(super) fn add(
    draft: &mut Draft,
    fleet: &Fleet,
    stores: &[Vec<(Expression, StoreColumns)>],
    network: &mut Network,
) -> Vec<Vec<Event>> {
    let (area, day) = (draft.area, draft.day);
    let Some(frequency) = area.frequency.filter(|_| day.market.is_full()) else { return Vec::new() };
    let mut writer = Writer { frequency, fleet, stores, network, is_capped: HashMap::new() };
    let (plants, mut all) = (area.plants(), Vec::new());
    for t in draft.periods() {
        let mut events = Vec::new();
        for (at, plant) in plants.iter().enumerate() {
            events.extend(Deviation::BOTH.into_iter().filter_map(|way| writer.trip(draft, at, plant, way, t)));
        }
        for pocket in area.pockets(&day.horizon, t) {
            events.extend(writer.cut_off(draft, pocket, t));
        }
        all.push(events);
    }
    all
}

fn resource(area: &Area, trip: Trip) -> Option<Resource> {
    match trip {
        Trip::Unit(i) => Some(Resource::Unit(i)),
        Trip::Store(at) => Some(Resource::Inverter(at)),
        Trip::Renewable(at) => Some(Resource::Inverter(area.stores.len() + at)),
        Trip::Load(_) | Trip::Converter(_) | Trip::DcLine(_) | Trip::Lines(_) => None,
    }
}

impl Writer<'_> {
    /// Whether it can be worse than what the area withstands in any case.
    fn matters(&self, area: &Area, event: &Event) -> bool {
        let rotor_mw = event.most_inertia(area, self.frequency.nominal_hz) * self.frequency.rocof_limit_hz_per_s;
        event.most_mw + rotor_mw > area.harmless_mw(&self.frequency, event.deviation)
    }

    fn trip(&mut self, draft: &mut Draft, at: usize, plant: &Plant, deviation: Deviation, t: usize) -> Option<Event> {
        if plant.most_loss_mw(deviation) <= 0.0 {
            return None;
        }
        let (area, share) = (draft.area, plant.lost_share());
        let (power_mw, most_mw) = self.power_mw(draft, plant, deviation, t);
        let lost: Vec<_> = resource(area, plant.trip).map(|one| (one, share)).into_iter().collect();
        let lost_reserve_mw = lost.first().map_or(0.0, |_| share * most_mw);
        let mut event = Event {
            most_mw: most_mw.min(plant.trip_mw + lost_reserve_mw),
            lost,
            ..Event::plain(Cause::Trip(plant.trip), t, deviation, power_mw)
        };
        // However mild it is for the frequency, the lines must carry what makes up for it.
        if !self.matters(area, &event) && !area.must_deliver_reserve(&draft.day.market) {
            return None;
        }
        event.size_mw = match plant.trip {
            _ if most_mw <= plant.trip_mw => event.size_mw,
            Trip::Load(_) => plant.trip_mw.into(),
            Trip::Unit(i) if area.generators[i].min_mw >= plant.trip_mw => {
                plant.trip_mw * self.fleet.statuses[i].online[t]
            }
            _ => {
                let step = draft.day.horizon.step_of(t).start;
                let is_capped = *self.is_capped.entry((at, deviation, step)).or_insert_with(|| draft.builder.binary());
                let size_mw = draft.builder.continuous(0.0, plant.trip_mw);
                draft.builder.require((event.size_mw - (most_mw - plant.trip_mw) * is_capped).leq(size_mw));
                draft.builder.require((plant.trip_mw * is_capped).leq(size_mw));
                size_mw.into()
            }
        };
        Some(event)
    }

    /// What a plant gives, or against a rise what it takes, and the most that this can be.
    fn power_mw(&self, draft: &Draft, plant: &Plant, deviation: Deviation, t: usize) -> (Expression, f64) {
        let (area, horizon, columns) = (draft.area, &draft.day.horizon, &self.network.columns);
        let variable = |column: usize| draft.builder.variable(column);
        let most_mw = plant.most_mw[deviation as usize];
        match plant.trip {
            Trip::Unit(i) => (self.fleet.output(area, i, t), most_mw),
            Trip::Store(at) => {
                let StoreColumns { charge, discharge, .. } = self.stores[at][t].1;
                (variable([discharge, charge][deviation as usize]).into(), most_mw)
            }
            Trip::Renewable(at) => {
                let available_mw = area.power_mw(&area.renewables[at], horizon, t);
                (available_mw - variable(columns.curtailed[t][at]), available_mw)
            }
            Trip::Load(at) => {
                let demand_mw = area.power_mw(&area.loads[at], horizon, t);
                (demand_mw - variable(columns.shed[t][at]), demand_mw)
            }
            Trip::Converter(at) => {
                let now = area.converter_in(&area.converters[at], horizon, t);
                let (flow, back) = columns.converted[t][at];
                let ports = super::network::converted(&now, variable(flow), back.map(variable));
                let given: Expression = ports.into_iter().filter(|port| area.is_ac(port.0)).map(|port| port.1).sum();
                let given_at = |mw: f64| {
                    let ports = now.gains_at(mw).into_iter().filter(|port| area.is_ac(port.0));
                    deviation.sign() * mw * ports.map(|port| port.1).sum::<f64>()
                };
                (deviation.sign() * given, given_at(now.span.lower).max(given_at(now.span.upper)))
            }
            Trip::DcLine(at) => {
                let (line, [forward, back]) = (&area.dc_lines[at], columns.dc_flows[t][at].map(variable));
                let [inward, outward] = if line.to == plant.bus { [forward, back] } else { [back, forward] };
                (deviation.sign() * ((1.0 - line.loss) * inward - outward), most_mw)
            }
            Trip::Lines(_) => unreachable!("lines are no plant"),
        }
    }

    /// The loss is the pocket's net supply. That has a row of its own, whose dual is part of the prices there.
    fn cut_off(&mut self, draft: &mut Draft, pocket: &Pocket, t: usize) -> Vec<Event> {
        let (area, links) = (draft.area, &draft.day.market.links);
        let landing = area.terminals.iter().filter(|(_, bus)| pocket.buses.binary_search(bus).is_ok());
        let landing: Vec<usize> = landing.map(|(&link, _)| link).collect();
        let most_of = |&link: &usize| {
            let span = links[link].span(draft.day.horizon.interval(t));
            span.upper.max(-span.lower) * (1.0 + links[link].overload)
        };
        let of_links_mw: f64 = landing.iter().map(most_of).sum();
        let plants = pocket.plants.iter().filter_map(|&trip| resource(area, trip));
        let lost: Vec<_> = plants.chain(landing.into_iter().map(Resource::Link)).map(|one| (one, 1.0)).collect();
        let event = |deviation: Deviation| Event {
            most_mw: pocket.most_mw[deviation as usize] + of_links_mw,
            lost: lost.clone(),
            ..Event::plain(Cause::Trip(Trip::Lines(pocket.contingency)), t, deviation, 0.0.into())
        };
        let mut events: Vec<Event> = Deviation::BOTH.into_iter().map(event).collect();
        events.retain(|event| event.most_mw > 0.0 && self.matters(area, event));
        if !events.is_empty() {
            let net_mw = draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
            let supply: Expression = pocket.buses.iter().map(|&bus| &self.network.injections[t][bus]).sum();
            let mut factors = vec![0.0; area.nodes()];
            pocket.buses.iter().for_each(|&bus| factors[bus] = 1.0);
            let row = draft.builder.require(supply.eq(net_mw));
            self.network.columns.tie_rows.push(TieRow { row, period: t, factors });
            events.iter_mut().for_each(|event| event.size_mw = event.deviation.sign() * net_mw);
        }
        events
    }
}
