//! An area's devices, and the mixes of them that a schedule near the nadir limit may have.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::border::{Day, Kind};
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::Drive;
use tieline_common::dynamics::product::Activation;
use tieline_common::market::Pool;

use super::worth::{Amounts, Device, Devices};
use crate::data::Area;
use crate::model::stock::Stock;

const SAMPLES: usize = 80;

/// The dips for which a responding unit holds room at least, and at most with any gain at the nadir.
pub(super) fn room_hz(frequency: &Frequency, drive: &Drive) -> [f64; 2] {
    let steady_hz = frequency.steady_state_limit_hz;
    [drive.felt_hz(steady_hz), drive.felt_hz(steady_hz.max(frequency.nadir_limit_hz))]
}

/// With its least room, and with its most; `None` for inverters, and for what cannot respond.
fn governors(frequency: &Frequency, pool: &Pool) -> Option<[Device; 2]> {
    let (drive, size_hz) = (pool.gain > 0.0 && !pool.is_of_inverters()).then(|| pool.kind())?;
    Some(room_hz(frequency, &drive).map(|room_hz| Device::Governor { drive, room_hz, size_hz }))
}

/// Each with its place among the devices.
pub(super) struct Means {
    pub devices: Devices,
    pub stock: Stock,
    /// By unit of the stock, and by unit of the area: with its least room, and with its most.
    pub stocked: Vec<Option<[usize; 2]>>,
    pub units: Vec<Option<[usize; 2]>>,
    /// By link that may support the area.
    pub support: BTreeMap<usize, usize>,
    pub emergency: BTreeMap<usize, usize>,
}

impl Means {
    pub fn new(day: &Day, area: &Area, frequency: Frequency) -> Self {
        let (mut devices, stock) = (Devices::new(frequency), Stock::new(day, area, &frequency));
        let mut place = |pool: Pool| Some(governors(&frequency, &pool)?.map(|device| devices.place(device)));
        let stocked = stock.units.iter().map(|unit| place(unit.governor)).collect();
        let units = area.generators.iter().map(|unit| place(unit.pool(&frequency))).collect();
        let (mut support, mut emergency) = (BTreeMap::new(), BTreeMap::new());
        for (link, spec) in day.market.links_at(area.index) {
            if (0..day.horizon.periods()).any(|t| {
                day.border.is_able(link, area.index, t)
                    && day.border.support(area.index, spec.from + spec.to - area.index, t).is_some()
            }) {
                let drive = Drive::lagging(spec.time_constant_s);
                support.insert(
                    link,
                    devices.place(Device::Governor { drive, room_hz: frequency.nominal_hz, size_hz: 0.0 }),
                );
            }
            let is_held =
                day.border.terms.iter().any(|term| term.kind == Kind::Emergency { link, supported: area.index });
            emergency.extend(
                spec.emergency
                    .filter(|_| is_held)
                    .map(|power| (link, devices.place(Device::Fast(Activation::Step(power.step))))),
            );
        }
        for activation in
            stock.fast_reserves.iter().map(|one| one.0).chain(area.fast_offers.iter().map(|one| one.activation))
        {
            devices.place(Device::Fast(activation));
        }
        Self { devices, stock, stocked, units, support, emergency }
    }

    fn place(&self, device: Device) -> usize {
        self.devices.all.iter().position(|known| *known == device).expect("all that the stock has is placed")
    }

    pub fn places_of(&self, pool: &Pool) -> Option<[usize; 2]> {
        Some(governors(&self.devices.frequency, pool)?.map(|device| self.place(device)))
    }

    pub fn place_of(&self, activation: Activation) -> usize {
        self.place(Device::Fast(activation))
    }

    /// Everything but the units' governors, at random.
    fn background(&self, day: &Day, area: &Area, random: &mut ChaCha8Rng) -> Amounts {
        let (frequency, stock, mut amounts) = (&self.devices.frequency, &self.stock, vec![0.0; self.devices.all.len()]);
        let t = random.random_range(0..day.horizon.periods());
        let whole: f64 = stock.units.iter().map(|unit| unit.inertia).sum();
        let least = frequency.incident_mw / frequency.rocof_limit_hz_per_s;
        amounts[Devices::INERTIA] = (whole * stock.loadings[t].max(0.0) * random.random_range(0.6..1.8))
            .min(whole)
            .max(least * random.random_range(0.9..1.3));
        let some = |random: &mut ChaCha8Rng| {
            if random.random_bool(0.4) { 0.0 } else { random.random_range(0.0..1.5_f64).min(1.0) }
        };
        amounts[Devices::DAMPING] = frequency.damping_mw_per_hz + some(random) * stock.inverters.iter().sum::<f64>();
        let supports: Vec<bool> = day.market.areas.iter().map(|_| random.random_bool(0.6)).collect();
        for (link, &at) in self.support.iter().map(|(&link, at)| (&day.market.links[link], at)) {
            amounts[at] += f64::from(supports[link.from + link.to - area.index]) * link.gain(frequency.nominal_hz);
        }
        let emergency =
            self.emergency.iter().filter_map(|(&link, &at)| Some((at, day.market.links[link].emergency?.max_mw)));
        for (at, most_mw) in emergency.chain(stock.fast_reserves.iter().map(|one| (self.place_of(one.0), one.2[t]))) {
            amounts[at] += some(random) * most_mw.min(frequency.incident_mw);
        }
        amounts
    }

    /// Random mixes with just enough governors, each with the loss that it withstands. Some prefer one kind of governor,
    /// as a cheapest schedule does.
    pub fn samples(&self, day: &Day, area: &Area) -> Vec<(Amounts, f64)> {
        let (frequency, mut random) = (&self.devices.frequency, ChaCha8Rng::seed_from_u64(0));
        let largest_mw = self.stock.largest_mw.max(frequency.incident_mw).max(1.0);
        let sample = |_| {
            let (background, roomy) =
                (self.background(day, area, &mut random), random.random_range(-0.5..1.5_f64).clamp(0.0, 1.0));
            let preferences: Vec<f64> = self.devices.all.iter().map(|_| random.random_range(0.0..2.0)).collect();
            let governed = self
                .stock
                .units
                .iter()
                .zip(&self.stocked)
                .filter_map(|(unit, places)| Some((unit.governor.gain, (*places)?)));
            let mut order: Vec<_> = governed
                .map(|(gain, places)| (preferences[places[0]] + random.random::<f64>(), gain, places))
                .collect();
            order.sort_by(|a, b| a.0.total_cmp(&b.0));
            let with_first = |count: usize| {
                let mut amounts = background.clone();
                for &(_, gain, [least, most]) in &order[..count] {
                    amounts[least] += (1.0 - roomy) * gain;
                    amounts[most] += roomy * gain;
                }
                amounts
            };
            let loss_mw = random.random_range(frequency.incident_mw.max(largest_mw / 2.0)..1.25 * largest_mw);
            let counts: Vec<usize> = (0..order.len()).collect();
            let amounts =
                with_first(counts.partition_point(|&count| {
                    self.devices.dip_hz(&with_first(count), loss_mw) > frequency.nadir_limit_hz
                }));
            let withstood_mw = self.devices.withstood_mw(&amounts, loss_mw);
            (amounts, withstood_mw)
        };
        (0..SAMPLES).map(sample).collect()
    }
}
