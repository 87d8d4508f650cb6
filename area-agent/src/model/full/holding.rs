//! What is held under full security: room behind each valve or inverter, up and down, and the fast reserves that are bought.
//!
//! The first MW of room is worth most, since it is used soonest. So a governor shares its gain among a few levels of room.
//! It then responds with all its gain and with their mean room, which is no worse.
//!
//! A hydro unit has each level twice: at its full flow, and at its least, where its water is quickest. The second keeps its
//! output down. Any flow in between is a blend of the two.

use good_lp::{Expression, Variable};
use tieline_common::border::Service;
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::exchange::Limit;

use super::criteria::Governor;
use crate::model::Draft;
use crate::model::commitment::Status;
use crate::model::reserves::{self, Held, Reserves};

/// As shares of what a governor asks for at the nadir limit. The steady-state limit takes the place of the nearest.
const LEVELS: [f64; 4] = [0.12, 0.33, 0.62, 1.0];

/// One unit's or inverter's decisions.
pub(super) struct Responder {
    /// As it is at full output and, for hydro, at its least.
    pub governors: Vec<Governor>,
    /// In MW/Hz.
    pub gain: f64,
    /// The deviations for which its levels have room, ascending.
    pub rooms_hz: Vec<f64>,
    /// By block, deviation, and level of each governor in turn, the share of its gain that has that room. It is empty against
    /// a rise if there is none.
    pub shares: Vec<[Vec<Variable>; 2]>,
}

#[derive(Default)]
pub(in crate::model) struct Holding {
    /// `None` for one that cannot respond.
    pub(super) units: Vec<Option<Responder>>,
    pub(super) inverters: Vec<Option<Responder>>,
    /// By offer and period, in MW.
    pub fast: Vec<Vec<Variable>>,
}

/// Whether some event can make the frequency rise by more than damping holds.
pub(super) fn may_rise(draft: &Draft, frequency: &Frequency) -> bool {
    let area = draft.area;
    draft.shared().is_some()
        || draft.day.market.poles_at(area.index).next().is_some()
        || area.most_losses_mw()[Deviation::Rise as usize] > area.harmless_mw(frequency, Deviation::Rise)
}

impl Responder {
    fn new(frequency: &Frequency, governor: Governor, gain: f64, most_mw: f64) -> Self {
        let [steady_hz, nadir_hz] =
            [frequency.steady_state_limit_hz, frequency.nadir_limit_hz].map(|hz| governor.drive.beyond_deadband_hz(hz));
        let mut rooms_hz = LEVELS.map(|share| share * nadir_hz).to_vec();
        let distance = |level: usize| (rooms_hz[level] - steady_hz).abs();
        let nearest = (0..LEVELS.len() - 1).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        rooms_hz[nearest] = steady_hz;
        rooms_hz.iter_mut().for_each(|room_hz| *room_hz = room_hz.min(most_mw / gain));
        rooms_hz.retain(|&room_hz| room_hz > 0.0);
        rooms_hz.sort_by(f64::total_cmp);
        rooms_hz.dedup();
        Self { governors: vec![governor], gain, rooms_hz, shares: Vec::new() }
    }

    /// Adds a block in which the share `used` of its gain may respond. More than its levels need serves only a floor on reserve.
    fn add_block(&mut self, draft: &mut Draft, used: Expression, most_mw: f64, both_ways: bool) -> Held {
        let rooms_hz = self.rooms_hz.repeat(self.governors.len());
        let mut add_side = |is_held: bool| {
            let shares: Vec<Variable> =
                rooms_hz.iter().filter(|_| is_held).map(|_| draft.builder.continuous(0.0, 1.0)).collect();
            let held = is_held.then(|| draft.builder.continuous(0.0, most_mw));
            if let Some(held) = held {
                let room_hz: Expression = shares.iter().zip(&rooms_hz).map(|(&share, &hz)| hz * share).sum();
                draft.builder.require((self.gain * room_hz).leq(held));
                draft.builder.require(shares.iter().sum::<Expression>().leq(used.clone()));
                if draft.area.rules.domestic_floor_mw > 0.0 {
                    draft.builder.require((most_mw * used.clone()).geq(held));
                }
            }
            (shares, held.map(Expression::from))
        };
        let ((up_shares, up), (down_shares, down)) = (add_side(true), add_side(both_ways));
        self.shares.push([up_shares, down_shares]);
        Held { up: up.unwrap_or_default(), down, unloaded: None }
    }

    /// How far below its reserve a hydro unit stays in the last block, for the shares that count on its least flow.
    fn unloading(&self, draft: &mut Draft, held: &Held, range_mw: f64) -> Variable {
        let (unloaded, levels) = (draft.builder.continuous(0.0, range_mw), self.rooms_hz.len());
        for (shares, deviation) in self.shares.last().into_iter().flatten().zip(Deviation::BOTH) {
            let Some((at_full, at_least)) = shares.split_at_checked(levels) else { continue };
            let room_mw = |shares: &[Variable]| -> Expression {
                shares.iter().zip(&self.rooms_hz).map(|(&share, &hz)| self.gain * hz * share).sum()
            };
            let to_least_mw = range_mw * at_least.iter().sum::<Expression>();
            let below_most_mw = match deviation {
                Deviation::Fall => to_least_mw + room_mw(at_full),
                Deviation::Rise => to_least_mw - room_mw(at_least),
            };
            draft.builder.require(below_most_mw.leq(held.up.clone() + unloaded));
        }
        unloaded
    }
}

pub(in crate::model) fn hold(draft: &mut Draft, frequency: &Frequency, statuses: &[Status]) -> Reserves {
    let (area, horizon, hz) = (draft.area, &draft.day.horizon, frequency.nominal_hz);
    let (mut reserves, both_ways) = (Reserves::none(area), may_rise(draft, frequency));
    let hours: Vec<f64> = draft.blocks.iter().map(|block| horizon.hours_in(block.clone())).collect();
    for (i, (unit, status)) in area.generators.iter().zip(statuses).enumerate() {
        let responder = (!status.responding.is_empty()).then(|| {
            let governor = Governor::new(unit.drive(frequency), unit.pool(frequency).kind().1);
            let mut responder = Responder::new(frequency, governor, unit.gain(hz), unit.most_reserve_mw());
            let is_hydro = unit.water_time_s > 0.0;
            responder.governors.extend(is_hydro.then(|| governor.at_loading(unit.min_mw / unit.max_mw)));
            for (&used, hours) in status.responding.iter().zip(&hours) {
                let held = draft.of_unit(i, |draft| {
                    let held = responder.add_block(draft, used.into(), unit.most_reserve_mw(), both_ways);
                    let unloaded = is_hydro.then(|| responder.unloading(draft, &held, unit.max_mw - unit.min_mw));
                    Held { unloaded, ..held }
                });
                draft.builder.charge(unit.reserve_cost * hours * held.up.clone());
                reserves.units[i].push(held);
            }
            responder
        });
        reserves.holding.units.push(responder);
    }
    for (at, (inverter, bus)) in area.inverters().zip(area.inverter_buses()).enumerate() {
        let responder = (inverter.response_mw > 0.0).then(|| {
            let most_mw = inverter.response_mw;
            let mut responder = Responder::new(frequency, Governor::lagging(0.0), inverter.gain(hz), most_mw);
            for (block, hours) in hours.iter().enumerate() {
                let used = f64::from(!reserves::is_cut_off(draft, bus, block));
                let held = responder.add_block(draft, used.into(), used * most_mw, both_ways);
                draft.builder.charge(inverter.reserve_cost * hours * held.up.clone());
                reserves.inverters[at].push(held);
            }
            responder
        });
        reserves.holding.inverters.push(responder);
    }
    for offer in &area.fast_offers {
        let mut volumes = Vec::new();
        for step in horizon.steps(draft.periods()) {
            let volume = draft.builder.continuous(0.0, area.offered_mw(offer, horizon, step.start));
            draft.builder.charge(offer.price * horizon.hours_in(step.clone()) * volume);
            volumes.extend(step.map(|_| volume));
        }
        reserves.holding.fast.push(volumes);
    }
    if area.rules.domestic_floor_mw > 0.0 {
        keep_floor(draft, frequency, &reserves);
    }
    reserves
}

/// The operator's floor on upward reserve. Fast reserves that last count towards it.
fn keep_floor(draft: &mut Draft, frequency: &Frequency, reserves: &Reserves) {
    let area = draft.area;
    for t in draft.day.horizon.steps(draft.periods()).into_iter().map(|step| step.start) {
        let block = draft.block_of(t);
        let held = reserves.units.iter().chain(&reserves.inverters).filter_map(|blocks| Some(&blocks.get(block)?.up));
        let offers = area.fast_offers.iter().zip(&reserves.holding.fast);
        let lasting =
            offers.map(|(offer, volumes)| offer.product(1.0).steady_mw(frequency.steady_state_limit_hz) * volumes[t]);
        let own = held.sum::<Expression>() + lasting.sum::<Expression>();
        draft.bring(Service::Reserve, t, own.clone());
        if !draft.is_monitored() {
            let all = own + draft.of_others(Service::Reserve, t);
            draft.limit(Limit::PoleReserve, t, all.geq(area.rules.domestic_floor_mw));
        }
    }
}
