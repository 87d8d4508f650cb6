//! What can be brought to bear on one frequency, as far as the nadir planes need to know it.

use tieline_common::border::Day;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::product::FastReserve;
use tieline_common::market::{Pool, SynchronousArea};

use crate::data::{Area, Generator, Profiled};

/// The members' pools and their inertia stand for about this many units.
const SLICES: f64 = 100.0;
/// Their loads are private, so their fleets are taken to run at any of these shares.
const LOADINGS: [f64; 2] = [0.25, 0.7];

#[derive(Debug, Clone, Copy)]
pub(super) struct Unit {
    /// In MW·s/Hz.
    pub inertia: f64,
    /// With no gain if it cannot respond.
    pub governor: Pool,
    /// The deviation at which its governor has used all the room that it can have.
    pub most_room_hz: f64,
}

pub(super) struct ResponseResources {
    pub units: Vec<Unit>,
    /// In MW/Hz.
    pub inverters: Vec<f64>,
    /// Each with the most that it offers.
    pub fast_reserves: Vec<FastReserve>,
    /// By period, the share of the fleet's capacity that the net load takes.
    pub loadings: Vec<f64>,
    /// By deviation, the largest loss that a fault inside it can be.
    pub largest_mw: [f64; 2],
}

impl ResponseResources {
    /// That of the area's whole synchronous area.
    pub fn new(day: &Day, area: &Area, frequency: &Frequency) -> Self {
        match day.market.shared_frequency(area.index) {
            Some(whole) => Self::of_members(whole, day.horizon.periods()),
            None => Self::of_area(day, area, frequency),
        }
    }

    fn of_area(Day { horizon, .. }: &Day, area: &Area, frequency: &Frequency) -> Self {
        let (hz, periods) = (frequency.nominal_hz, || 0..horizon.periods());
        let unit = |unit: &Generator| Unit {
            inertia: unit.inertia(hz),
            governor: unit.pool(frequency),
            most_room_hz: unit.most_reserve_mw() / unit.gain(hz).max(1e-9),
        };
        let capacity_mw: f64 = area.generators.iter().map(|unit| unit.max_mw).sum();
        let total = |all: &[Profiled], t| all.iter().map(|one| area.power_mw(one, horizon, t)).sum::<f64>();
        let loading = |t| (total(&area.loads, t) - total(&area.renewables, t)) / capacity_mw.max(1.0);
        let most_mw = |offer| periods().map(|t| area.offered_mw(offer, horizon, t)).fold(0.0, f64::max);
        Self {
            units: area.generators.iter().map(unit).collect(),
            inverters: area.inverters().map(|one| one.gain(hz)).filter(|&gain| gain > 0.0).collect(),
            fast_reserves: area.fast_offers.iter().map(|offer| offer.product(most_mw(offer))).collect(),
            loadings: periods().map(loading).collect(),
            largest_mw: area.most_losses_mw(),
        }
    }

    fn of_members(whole: &SynchronousArea, periods: usize) -> Self {
        let members = || whole.members.iter();
        let (inverters, pools): (Vec<&Pool>, Vec<&Pool>) =
            members().flat_map(|member| &member.pools).partition(|pool| pool.is_of_inverters());
        let total: f64 = pools.iter().map(|pool| pool.gain).sum();
        let slices = |pool: &&Pool| {
            let count = (SLICES * pool.gain / total).ceil();
            let governor = Pool { gain: pool.gain / count, capacity_mw: pool.capacity_mw / count, ..**pool };
            vec![Unit { inertia: 0.0, governor, most_room_hz: pool.capacity_mw / pool.gain }; count as usize]
        };
        let idle = Pool { drive: Default::default(), gain: 0.0, agreed_gain: 0.0, capacity_mw: 0.0 };
        let rotor = Unit {
            inertia: members().map(|member| member.inertia).sum::<f64>() / SLICES,
            governor: idle,
            most_room_hz: 0.0,
        };
        let offers = members().flat_map(|member| &member.fast_reserves);
        let loading = |t: usize| LOADINGS[0] + (LOADINGS[1] - LOADINGS[0]) * (t as f64 + 0.5) / periods as f64;
        Self {
            units: pools.iter().flat_map(slices).chain(vec![rotor; SLICES as usize]).collect(),
            inverters: inverters.iter().map(|pool| pool.gain).collect(),
            fast_reserves: offers.copied().collect(),
            loadings: (0..periods).map(loading).collect(),
            largest_mw: [whole.rules.largest_unit_mw, whole.rules.largest_unit_mw / 2.0],
        }
    }
}
