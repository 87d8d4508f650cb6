//! What an area's own decisions are worth by one [criterion](super::criteria), in MW.

use std::collections::HashMap;

use good_lp::Expression;
use tieline_common::border::Kind;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::product::{Activation, FastReserve};

use super::criteria::{Criterion, Governor};
use super::holding::Responder;
use crate::model::events::Resource;
use crate::model::{Draft, Fleet};

pub(super) struct Sensitivities<'a> {
    pub criterion: Criterion,
    pub frequency: Frequency,
    fleet: &'a Fleet,
    /// Of one MW·s/Hz, and of one MW/Hz.
    pub inertia: f64,
    pub damping: f64,
    /// By unit or inverter and level, of its whole gain.
    units: Vec<Vec<f64>>,
    inverters: Vec<Vec<f64>>,
    /// By offer, of one MW.
    offers: Vec<f64>,
    /// By link that can help, of one MW/Hz of support and of one MW of emergency power.
    links: HashMap<usize, [f64; 2]>,
    /// Of one MW/Hz of the fleet's mean governor, with room for the steady-state limit.
    pub mean_governor: f64,
}

impl<'a> Sensitivities<'a> {
    pub fn new(draft: &Draft, frequency: Frequency, fleet: &'a Fleet, criterion: Criterion) -> Self {
        let holding = &fleet.reserves.holding;
        // Most of a fleet's governors are of a few kinds.
        let mut known: Vec<(&Responder, Vec<f64>)> = Vec::new();
        let mut by_level = |responder: &'a Option<Responder>| -> Vec<f64> {
            let Some(own) = responder else { return Vec::new() };
            let is_alike = |other: &Responder| other.governors == own.governors && other.rooms_hz == own.rooms_hz;
            let at = known.iter().position(|(other, _)| is_alike(other)).unwrap_or_else(|| {
                let levels = own.governors.iter().flat_map(|&governor| criterion.of_levels(governor, &own.rooms_hz));
                known.push((own, levels.collect()));
                known.len() - 1
            });
            known[at].1.iter().map(|worth| own.gain * worth).collect()
        };
        let units: Vec<Vec<f64>> = holding.units.iter().map(&mut by_level).collect();
        let inverters = holding.inverters.iter().map(&mut by_level).collect();

        let (mut gain, mut at_steady_state) = (1e-9, 0.0);
        for (responder, worths) in holding.units.iter().zip(&units) {
            let Some(Responder { governors, rooms_hz, gain: own_gain, .. }) = responder else { continue };
            let steady_hz = governors[0].drive.beyond_deadband_hz(frequency.steady_state_limit_hz);
            let levels = rooms_hz.iter().zip(worths).take_while(|(room_hz, _)| **room_hz <= steady_hz);
            gain += own_gain;
            at_steady_state += levels.last().map_or(0.0, |(_, worth)| *worth);
        }

        let mut links = HashMap::new();
        for (at, link) in draft.day.market.links_at(draft.area.index).filter(|(_, link)| link.tie.is_none()) {
            if criterion.counts_links() {
                let support = criterion.of_governor(Governor::lagging(link.time_constant_s), frequency.nominal_hz);
                let step = link.emergency.map(|power| FastReserve::upward(Activation::Step(power.step), 1.0));
                links.insert(at, [support, step.map_or(0.0, |step| criterion.of_product(&step))]);
            }
        }
        Self {
            inertia: criterion.of_inertia(),
            damping: criterion.of_damping(),
            offers: draft.area.fast_offers.iter().map(|offer| criterion.of_product(&offer.product(1.0))).collect(),
            mean_governor: at_steady_state / gain,
            criterion,
            frequency,
            fleet,
            units,
            inverters,
            links,
        }
    }

    fn of_responder(&self, responder: &Option<Responder>, worths: &[f64], block: usize) -> Expression {
        let shares = responder.iter().flat_map(|one| &one.shares[block][self.criterion.deviation as usize]);
        shares.zip(worths).filter(|(_, worth)| **worth != 0.0).map(|(&share, &worth)| worth * share).sum()
    }

    /// Of all governors and inverters.
    pub fn of_droop(&self, block: usize) -> Expression {
        let holding = &self.fleet.reserves.holding;
        let all = holding.units.iter().zip(&self.units).chain(holding.inverters.iter().zip(&self.inverters));
        all.map(|(responder, worths)| self.of_responder(responder, worths, block)).sum()
    }

    /// Of the fast reserves whose offers are `chosen`.
    pub fn of_offers(&self, t: usize, chosen: impl Fn(usize) -> bool) -> Expression {
        let all = self.fleet.reserves.holding.fast.iter().zip(&self.offers).enumerate();
        all.filter(|&(at, _)| chosen(at)).map(|(_, (volumes, &worth))| worth * volumes[t]).sum()
    }

    fn of_link(&self, draft: &Draft, link: usize, t: usize) -> Expression {
        let Some(&[support, emergency]) = self.links.get(&link) else { return 0.0.into() };
        let held = draft.terms.find(draft.day, Kind::Emergency { link, supported: draft.area.index }, t);
        support * draft.support_over(link, t) + held.map_or(0.0.into(), |held| emergency * held)
    }

    pub fn of_links(&self, draft: &Draft, t: usize) -> Expression {
        draft.day.market.links_at(draft.area.index).map(|(link, _)| self.of_link(draft, link, t)).sum()
    }

    pub fn of_resource(&self, draft: &Draft, resource: Resource, t: usize) -> Expression {
        let (area, holding, block) = (draft.area, &self.fleet.reserves.holding, draft.block_of(t));
        match resource {
            Resource::Unit(i) => {
                let rotor = area.generators[i].inertia(self.frequency.nominal_hz) * self.fleet.statuses[i].online[t];
                self.inertia * rotor + self.of_responder(&holding.units[i], &self.units[i], block)
            }
            Resource::Inverter(at) => {
                let products = self.of_offers(t, |offer| area.fast_offers[offer].store == Some(at));
                products + self.of_responder(&holding.inverters[at], &self.inverters[at], block)
            }
            Resource::Link(link) => self.of_link(draft, link, t),
        }
    }
}
