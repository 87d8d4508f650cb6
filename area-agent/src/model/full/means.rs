//! An area's devices, and the mixes of them that a schedule near the nadir limit may have.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::border::{Day, Kind};
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::Drive;
use tieline_common::dynamics::product::Activation;

use super::worth::{Amounts, Device, Devices};
use crate::data::{Area, Generator};

const SAMPLES: usize = 80;

/// The dips for which a responding unit holds room at least, and at most with any gain at the nadir.
pub(super) fn room_hz(frequency: &Frequency, unit: &Generator) -> [f64; 2] {
    let (steady_hz, drive) = (frequency.steady_state_limit_hz, unit.drive(frequency));
    [drive.felt_hz(steady_hz), drive.felt_hz(steady_hz.max(frequency.nadir_limit_hz))]
}

/// Two significant digits, so that a fleet has few kinds of governor.
fn rounded(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

/// Each with its place among the devices.
pub(super) struct Means {
    pub devices: Devices,
    /// By unit: with its least room, and with its most.
    pub units: Vec<Option<[usize; 2]>>,
    /// By link that may support the area.
    pub support: BTreeMap<usize, usize>,
    pub emergency: BTreeMap<usize, usize>,
    /// By offer.
    pub fast: Vec<usize>,
}

impl Means {
    pub fn new(day: &Day, area: &Area, frequency: Frequency) -> Self {
        let mut devices = Devices::new(frequency);
        let unit = |unit: &Generator| {
            let (own, gain) =
                (unit.drive(&frequency), Some(unit.gain(frequency.nominal_hz)).filter(|&gain| gain > 0.0)?);
            let [lag_s, fraction, turbine_s, water_s] =
                [own.lag_s, own.fraction, own.turbine_s, own.water_s].map(rounded);
            let (drive, size_hz) = (
                Drive { lag_s, fraction, turbine_s, water_s, ..own },
                rounded(unit.max_mw / gain) * f64::from(water_s > 0.0),
            );
            Some(room_hz(&frequency, unit).map(|room_hz| devices.place(Device::Governor { drive, room_hz, size_hz })))
        };
        let (units, mut support, mut emergency) =
            (area.generators.iter().map(unit).collect(), BTreeMap::new(), BTreeMap::new());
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
        let fast = area.fast_offers.iter().map(|offer| devices.place(Device::Fast(offer.activation))).collect();
        Self { devices, units, support, emergency, fast }
    }

    /// Everything but the units' governors, at random.
    fn background(&self, day: &Day, area: &Area, random: &mut ChaCha8Rng) -> Amounts {
        let (frequency, horizon, mut amounts) =
            (&self.devices.frequency, &day.horizon, vec![0.0; self.devices.all.len()]);
        let t = random.random_range(0..horizon.periods());
        let total = |all: &[crate::data::Profiled]| all.iter().map(|one| area.power_mw(one, horizon, t)).sum::<f64>();
        let fleet = |of: &dyn Fn(&Generator) -> f64| area.generators.iter().map(of).sum::<f64>();
        let loading = (total(&area.loads) - total(&area.renewables)) / fleet(&|unit| unit.max_mw).max(1.0);
        let (whole, least) =
            (fleet(&|unit| unit.inertia(frequency.nominal_hz)), frequency.incident_mw / frequency.rocof_limit_hz_per_s);
        amounts[Devices::INERTIA] = (whole * loading.max(0.0) * random.random_range(0.6..1.8))
            .min(whole)
            .max(least * random.random_range(0.9..1.3));
        let inverters: f64 = area.inverters().map(|inverter| inverter.gain(frequency.nominal_hz)).sum();
        let some = |random: &mut ChaCha8Rng| {
            if random.random_bool(0.4) { 0.0 } else { random.random_range(0.0..1.5_f64).min(1.0) }
        };
        amounts[Devices::DAMPING] = frequency.damping_mw_per_hz + some(random) * inverters;
        let supports: Vec<bool> = day.market.areas.iter().map(|_| random.random_bool(0.6)).collect();
        for (link, &at) in self.support.iter().map(|(&link, at)| (&day.market.links[link], at)) {
            amounts[at] += f64::from(supports[link.from + link.to - area.index]) * link.gain(frequency.nominal_hz);
        }
        let emergency =
            self.emergency.iter().filter_map(|(&link, &at)| Some((at, day.market.links[link].emergency?.max_mw)));
        for (at, most_mw) in emergency
            .chain(self.fast.iter().zip(&area.fast_offers).map(|(&at, offer)| (at, area.offered_mw(offer, horizon, t))))
        {
            amounts[at] += some(random) * most_mw.min(frequency.incident_mw);
        }
        amounts
    }

    /// Random mixes with just enough governors, each with the loss that it withstands. Some prefer one kind of governor,
    /// as a cheapest schedule does.
    pub fn samples(&self, day: &Day, area: &Area) -> Vec<(Amounts, f64)> {
        let (frequency, mut random) = (&self.devices.frequency, ChaCha8Rng::seed_from_u64(0));
        let largest_mw = area.generators.iter().map(|unit| unit.max_mw).fold(frequency.incident_mw, f64::max).max(1.0);
        let sample = |_| {
            let (background, roomy) =
                (self.background(day, area, &mut random), random.random_range(-0.5..1.5_f64).clamp(0.0, 1.0));
            let preferences: Vec<f64> = self.devices.all.iter().map(|_| random.random_range(0.0..2.0)).collect();
            let governed = area
                .generators
                .iter()
                .zip(&self.units)
                .filter_map(|(unit, places)| Some((unit.gain(frequency.nominal_hz), (*places)?)));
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
