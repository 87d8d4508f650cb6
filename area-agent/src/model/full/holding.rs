//! What is held under full security: room behind each responding valve, and the fast reserves that are bought.
//!
//! A responding unit holds at least the room that its governor asks for at the steady-state limit. It may hold more, up to
//! what it asks for at the nadir limit, and its valve then saturates later. Anything beyond that counts only towards the
//! rules on the size of the reserve.

use good_lp::{Expression, Variable};
use tieline_common::border::Service;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::exchange::Limit;

use super::means::room_hz;
use crate::model::Draft;
use crate::model::commitment::Status;
use crate::model::events::Events;
use crate::model::reserves::{self, Reserves};

/// The decisions beyond who responds.
#[derive(Default)]
pub(in crate::model) struct Holding {
    /// By unit and block, the part of its gain in MW/Hz that has the most room.
    pub roomy: Vec<Vec<Variable>>,
    /// By offer and period, in MW.
    pub fast: Vec<Vec<Variable>>,
}

pub(in crate::model) fn hold(
    draft: &mut Draft,
    frequency: &Frequency,
    statuses: &[Status],
    events: &Events,
) -> Reserves {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let mut reserves = Reserves::none(area);
    for (i, (unit, status)) in area.generators.iter().zip(statuses).enumerate() {
        let (gain, [least_hz, most_hz], mut roomy) =
            (unit.gain(frequency.nominal_hz), room_hz(frequency, &unit.drive(frequency)), Vec::new());
        for (&on, periods) in status.responding.iter().zip(draft.blocks.clone()) {
            let held = draft.of_unit(i, |draft| {
                // The same room is held downward.
                let most_mw = (unit.max_mw - unit.min_mw) / 2.0;
                let [part, beyond] = [gain, most_mw].map(|most| draft.builder.continuous(0.0, most));
                let held = gain * least_hz * on + (most_hz - least_hz) * part + beyond;
                draft.builder.require((gain * on).geq(part));
                draft.builder.require(held.clone().leq(most_mw * on));
                roomy.push(part);
                held
            });
            draft.builder.charge(unit.reserve_cost * periods.len() as f64 * horizon.hours() * held.clone());
            reserves.units[i].push(held);
        }
        reserves.holding.roomy.push(roomy);
    }
    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        for (at, (inverter, bus)) in
            area.inverters().zip(area.inverter_buses()).enumerate().filter(|(_, (one, _))| one.response_mw > 0.0)
        {
            let (on, held) = (
                reserves::add_responding_inverter(draft, bus, block),
                draft.builder.continuous(0.0, inverter.response_mw),
            );
            let least_hz = frequency.nadir_limit_hz.max(frequency.steady_state_limit_hz);
            draft.builder.require((inverter.gain(frequency.nominal_hz) * least_hz * on).leq(held));
            draft.builder.require((inverter.response_mw * on).geq(held));
            draft.builder.charge(inverter.reserve_cost * periods.len() as f64 * horizon.hours() * held);
            reserves.inverters[at].push((on, held.into()));
        }
        let of_inverters = reserves.inverters.iter().filter_map(|blocks| Some(&blocks.get(block)?.1));
        let domestic =
            reserves.units.iter().filter_map(|blocks| blocks.get(block)).chain(of_inverters).sum::<Expression>();
        draft.bring(Service::Reserve, periods.start, domestic.clone());
        if draft.is_monitored() {
            continue;
        }
        let domestic = Expression::from(draft.named(domestic + draft.of_others(Service::Reserve, periods.start)));
        let support: Expression = draft.supporters(periods.start).iter().map(|by| by.gain * by.on).sum();
        let incidents = events.incidents(draft, periods.clone()).into_iter().map(|event| (event.period, event.size_mw));
        reserves::at_least(
            draft,
            Limit::IncidentReserve,
            domestic.clone() + frequency.steady_state_limit_hz * support,
            incidents.collect(),
        );
        reserves::cover_domestic_needs(draft, frequency, events, domestic, area.rules.domestic_floor_mw, block);
    }
    for offer in &area.fast_offers {
        let mut volumes = Vec::new();
        for step in horizon.steps(draft.periods()) {
            let volume = draft.builder.continuous(0.0, area.offered_mw(offer, horizon, step.start));
            draft.builder.charge(offer.price * step.len() as f64 * horizon.hours() * volume);
            volumes.extend(step.map(|_| volume));
        }
        reserves.holding.fast.push(volumes);
    }
    reserves
}
