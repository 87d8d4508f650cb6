//! The frequency limits under full security. For every event e, with what e takes away left out:
//!
//! ```text
//! M · RoCoF limit ≥ size     response at the steady-state limit ≥ size     W · nadir limit ≥ size + take-backs
//! ```
//!
//! The events are the incident, the loss of each pole, the trip of each unit, and the emergency power that the area gives.
//! W is held below the planes of [`worth`].

mod holding;
mod means;
mod members;
mod worth;

use std::ops::Range;

use good_lp::{Expression, Variable};
use tieline_common::border::{Kind, Service};
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::product::Activation;
use tieline_common::exchange::Limit;

pub(super) use self::holding::{Holding, hold};
use self::means::{Means, room_hz};
use self::worth::{Amounts, Devices, dot};
use super::events::Events;
use super::frequency::{self, FrequencyModel};
use super::{Draft, Fleet};

/// A sudden imbalance, with what it takes of the area's means to meet it. All are in MW but the inertia.
#[derive(Default)]
struct Strike {
    period: usize,
    size: Expression,
    inertia: Expression,
    steady: Expression,
    nadir: Expression,
}

/// What one area's rows are written from.
struct Writer<'a> {
    frequency: Frequency,
    fleet: &'a Fleet,
    means: Means,
    /// The most that any plane credits each device with.
    steepest: Amounts,
}

pub(super) fn add(draft: &mut Draft, frequency: Frequency, fleet: &Fleet, events: &Events) -> FrequencyModel {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let means = Means::new(draft.day, area, frequency);
    // A member that is not the monitor needs planes only to weigh its own trips.
    let incident_mw = area.rules.least_incident_mw.unwrap_or(frequency.incident_mw);
    let needs_no_planes = draft.is_monitored()
        && area.generators.iter().all(|unit| unit.trips_mildly(&frequency, unit.max_mw, incident_mw));
    let planes = if needs_no_planes { Vec::new() } else { means.devices.planes(means.samples(draft.day, area)) };
    let steepest =
        (0..means.devices.all.len()).map(|at| planes.iter().map(|plane| plane[at]).fold(0.0, f64::max)).collect();
    let (writer, first_row, mut model) =
        (Writer { frequency, fleet, means, steepest }, draft.builder.rows(), FrequencyModel::default());
    if draft.is_monitored() {
        return writer.add_member(draft);
    }
    let most_stiffness = dot(&writer.steepest, &writer.whole_fleet(draft)) / frequency.nadir_limit_hz;
    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        let free_droop = draft.builder.continuous(0.0, 0.0);
        writer.bring_droop(draft, block, free_droop);
        let held: Vec<Variable> =
            planes.iter().map(|plane| draft.named(writer.worth_of_block(draft, plane, block, free_droop))).collect();
        let steady = draft.named(writer.steady_of_block(draft, block) + frequency.steady_state_limit_hz * free_droop);
        for step in horizon.steps(periods) {
            let (t, [free_inertia, margin]) = (step.start, [(); 2].map(|()| draft.builder.continuous(0.0, 0.0)));
            let own_inertia = fleet.inertia(area, &frequency, t) + free_inertia;
            draft.bring(Service::Inertia, t, own_inertia.clone());
            writer.bring_fast_reserves(draft, t);
            let inertia = draft.named(own_inertia + draft.of_others(Service::Inertia, t));
            let (stiffness, first_plane) =
                (draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY), draft.builder.rows());
            for (plane, &held) in planes.iter().zip(&held) {
                let withstood = plane[Devices::INERTIA] * inertia + held + writer.worth_of_fast(draft, plane, t);
                draft.builder.require((withstood / frequency.nadir_limit_hz).geq(stiffness));
            }
            model.plane_rows.push((t, first_plane..draft.builder.rows()));
            let steady = steady + writer.steady_of_fast(draft, t);
            let of_others = writer.share_trips(draft, step.clone(), margin);
            for Strike { period, size, inertia: lost_inertia, steady: lost_steady, nadir } in
                writer.strikes(draft, events, step.clone()).into_iter().chain(of_others)
            {
                draft.limit(
                    Limit::Rocof,
                    period,
                    (inertia - lost_inertia).geq(size.clone() / frequency.rocof_limit_hz_per_s),
                );
                let spare = steady.clone() - lost_steady - size.clone();
                draft.limit(Limit::SteadyState, period, (spare / frequency.steady_state_limit_hz).geq(0.0));
                draft.builder.require((stiffness - margin).geq((size + nadir) / frequency.nadir_limit_hz));
            }
            frequency::give_support(draft, &frequency, most_stiffness, stiffness, t);
            model.note_step(draft, step, [margin, free_inertia, free_droop, stiffness]);
        }
    }
    FrequencyModel { rows: first_row..draft.builder.rows(), ..model }
}

impl Writer<'_> {
    /// Everything on, responding and bought.
    fn whole_fleet(&self, draft: &Draft) -> Amounts {
        let (stock, hz, mut amounts) = (&self.means.stock, self.frequency.nominal_hz, vec![0.0; self.steepest.len()]);
        amounts[Devices::DAMPING] = self.frequency.damping_mw_per_hz + stock.inverters.iter().sum::<f64>();
        for (unit, places) in stock.units.iter().zip(&self.means.stocked) {
            amounts[Devices::INERTIA] += unit.inertia;
            places.iter().for_each(|places| amounts[places[1]] += unit.governor.gain);
        }
        let links = &draft.day.market.links;
        self.means.support.iter().for_each(|(&link, &at)| amounts[at] += links[link].gain(hz));
        self.means
            .emergency
            .iter()
            .for_each(|(&link, &at)| amounts[at] += links[link].emergency.map_or(0.0, |power| power.max_mw));
        stock.fast_reserves.iter().for_each(|one| amounts[self.means.place_of(one.0)] += one.1);
        amounts
    }

    /// More room than a unit holds may well be there, so its least is worth no more than its most.
    fn worth_of_governor(&self, draft: &Draft, plane: &[f64], i: usize, block: usize) -> Expression {
        let Some(([least, most], &on)) = self.means.units[i].zip(self.fleet.statuses[i].responding.get(block)) else {
            return 0.0.into();
        };
        let (gain, least) = (draft.area.generators[i].gain(self.frequency.nominal_hz), plane[least].min(plane[most]));
        least * gain * on + (plane[most] - least) * self.fleet.reserves.holding.roomy[i][block]
    }

    fn worth_of_link(&self, draft: &Draft, plane: &[f64], link: usize, t: usize) -> Expression {
        let (day, supported, spec) = (draft.day, draft.area.index, &draft.day.market.links[link]);
        let term = day
            .border
            .support(supported, spec.from + spec.to - supported, t)
            .filter(|_| day.border.is_able(link, supported, t));
        let support = term.map(|term| {
            plane[self.means.support[&link]] * spec.gain(self.frequency.nominal_hz) * draft.terms.get(term)
        });
        let emergency = draft
            .terms
            .find(day, Kind::Emergency { link, supported }, t)
            .map(|held| plane[self.means.emergency[&link]] * held);
        support.into_iter().chain(emergency).sum()
    }

    fn worth_of_links(&self, draft: &Draft, plane: &[f64], t: usize) -> Expression {
        draft.day.market.links_at(draft.area.index).map(|(link, _)| self.worth_of_link(draft, plane, link, t)).sum()
    }

    /// Each with its volume, the other members' too.
    fn fast_reserves(&self, draft: &Draft, t: usize) -> Vec<(Activation, Expression)> {
        let own = draft.area.fast_offers.iter().zip(&self.fleet.reserves.holding.fast);
        let mut all: Vec<_> = own.map(|(offer, volumes)| (offer.activation, volumes[t].into())).collect();
        for member in draft.other_members() {
            let products = member.fast_reserves.iter().enumerate();
            all.extend(products.map(|(at, one)| (one.activation, draft.part_of(member, Service::FastReserve(at), t))));
        }
        all
    }

    fn worth_of_fast(&self, draft: &Draft, plane: &[f64], t: usize) -> Expression {
        let all = self.fast_reserves(draft, t).into_iter();
        all.map(|(activation, volume)| plane[self.means.place_of(activation)] * volume).sum()
    }

    /// Damping and the inverters that respond, in MW/Hz.
    fn instant_gain(&self, draft: &Draft, block: usize) -> Expression {
        let inverters = draft.area.inverters().zip(&self.fleet.reserves.inverters);
        let gains =
            inverters.filter_map(|(one, blocks)| Some(one.gain(self.frequency.nominal_hz) * blocks.get(block)?.0));
        gains.sum::<Expression>() + self.frequency.damping_mw_per_hz
    }

    /// The `free_droop` is that of the fleet's mean governor.
    fn worth_of_block(&self, draft: &Draft, plane: &[f64], block: usize, free_droop: Variable) -> Expression {
        let governed = draft
            .area
            .generators
            .iter()
            .zip(&self.means.units)
            .filter_map(|(unit, places)| Some((unit.response_mw, plane[(*places)?[1]])));
        let (gain, worth) = governed.fold((1e-9, 0.0), |sum, (gain, worth)| (sum.0 + gain, sum.1 + gain * worth));
        let governors: Expression =
            (0..self.means.units.len()).map(|i| self.worth_of_governor(draft, plane, i, block)).sum();
        governors
            + plane[Devices::DAMPING] * self.instant_gain(draft, block)
            + self.worth_of_links(draft, plane, draft.blocks[block].start)
            + self.worth_of_others(draft, plane, block)
            + worth / gain * free_droop
    }

    fn steady_of_governor(&self, draft: &Draft, i: usize, block: usize) -> Expression {
        let unit = &draft.area.generators[i];
        let steady_mw =
            unit.gain(self.frequency.nominal_hz) * room_hz(&self.frequency, &unit.drive(&self.frequency))[0];
        self.fleet.statuses[i].responding.get(block).map_or(0.0.into(), |&on| steady_mw * on)
    }

    fn steady_of_block(&self, draft: &Draft, block: usize) -> Expression {
        let governors: Expression = (0..self.means.units.len()).map(|i| self.steady_of_governor(draft, i, block)).sum();
        governors
            + self.frequency.steady_state_limit_hz * self.instant_gain(draft, block)
            + self.steady_of_others(draft, block)
    }

    fn steady_of_fast(&self, draft: &Draft, t: usize) -> Expression {
        let all = self.fast_reserves(draft, t).into_iter();
        all.map(|(activation, volume)| activation.steady_share(self.frequency.steady_state_limit_hz) * volume).sum()
    }

    /// What bilateral supporters take back at the nadir limit.
    fn taken_back(&self, draft: &Draft, t: usize) -> Expression {
        self.frequency.nadir_limit_hz * frequency::taken_back(draft, t)
    }

    fn strikes(&self, draft: &Draft, events: &Events, step: Range<usize>) -> Vec<Strike> {
        let incident = |event: super::events::Event| Strike {
            period: event.period,
            nadir: self.taken_back(draft, event.period),
            size: event.size_mw,
            ..Strike::default()
        };
        let mut strikes: Vec<Strike> = events.incidents(draft, step.clone()).into_iter().map(incident).collect();
        strikes.extend(self.emergency_given(draft, step.start));
        for t in step {
            strikes.extend(
                draft.day.market.poles_at(draft.area.index).flat_map(|(link, _)| self.pole_losses(draft, link, t)),
            );
            strikes.extend((0..self.means.units.len()).filter_map(|i| self.trip(draft, i, t)));
        }
        strikes
    }

    /// Against a rise, neither links nor fast reserves help.
    fn pole_losses(&self, draft: &Draft, link: usize, period: usize) -> Vec<Strike> {
        let spec = &draft.day.market.links[link];
        let share = 1.0 / f64::from(spec.poles);
        let flow = share * super::border::towards(draft.day, draft.terms, link, draft.area.index, period).0;
        let nadir = share * self.worth_of_link(draft, &self.steepest, link, period) + self.taken_back(draft, period);
        let fall = Strike { period, size: (1.0 - spec.loss) * flow.clone(), nadir, ..Strike::default() };
        let nadir =
            self.worth_of_links(draft, &self.steepest, period) + self.worth_of_fast(draft, &self.steepest, period);
        let rise =
            Strike { period, size: -flow, nadir, steady: self.steady_of_fast(draft, period), ..Strike::default() };
        [fall, rise].into_iter().filter(|_| draft.day.fixed_flow_mw(link, period) != Some(0.0)).collect()
    }

    /// `None` where the incident is worse whatever the unit does. While it is off, the rows are the incident's, which is tighter.
    fn trip(&self, draft: &Draft, i: usize, period: usize) -> Option<Strike> {
        let (area, frequency, block) = (draft.area, &self.frequency, draft.block_of(period));
        let (unit, online) = (&area.generators[i], self.fleet.statuses[i].online[period]);
        let (rotor, gain) = (unit.inertia(frequency.nominal_hz), unit.gain(frequency.nominal_hz));
        let at_nadir = self.steepest[Devices::INERTIA] * rotor
            + self.means.units[i].map_or(0.0, |places| self.steepest[places[1]] * gain);
        let most_mw = unit.max_mw
            + at_nadir.max(rotor * frequency.rocof_limit_hz_per_s).max(gain * frequency.steady_state_limit_hz);
        let incident_mw = area.rules.least_incident_mw.unwrap_or(frequency.incident_mw);
        (most_mw > incident_mw).then(|| Strike {
            period,
            size: self.fleet.output(area, i, period) + incident_mw * (1.0 - online),
            inertia: rotor * online,
            steady: self.steady_of_governor(draft, i, block),
            nadir: self.steepest[Devices::INERTIA] * rotor * online
                + self.worth_of_governor(draft, &self.steepest, i, block)
                + self.taken_back(draft, period),
        })
    }

    /// For each neighbour, the step that the area sends it, on top of the support that it gives at that one's nadir.
    fn emergency_given(&self, draft: &Draft, period: usize) -> Vec<Strike> {
        let (day, area) = (draft.day, draft.area.index);
        let to_neighbour = |supported: usize| {
            let held: Vec<Variable> = day
                .market
                .links_at(area)
                .filter_map(|(link, _)| draft.terms.find(day, Kind::Emergency { link, supported }, period))
                .collect();
            let peak_mw = day.border.gain(&day.market, supported, area, period)
                * day.border.disclosure(supported)?.nadir_limit_hz;
            let support =
                day.border.support(supported, area, period).map_or(0.0.into(), |term| peak_mw * draft.terms.get(term));
            (!held.is_empty()).then(|| Strike {
                period,
                size: held.into_iter().sum(),
                nadir: support,
                ..Strike::default()
            })
        };
        day.market.neighbours(area).into_iter().filter_map(to_neighbour).collect()
    }
}
