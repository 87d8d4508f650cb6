//! What each kind of device is worth at the nadir, from the simulator's own sensitivities.
//!
//! The loss that an area withstands within its nadir limit is homogeneous of degree one in the amounts of its devices,
//! whatever their deadbands, limits and thresholds. So each of its tangents is a plane through the origin, and the least
//! of a few such planes stands for it. They are laid at the commitments that they would otherwise credit too much.

use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::{Drive, Machine};
use tieline_common::dynamics::product::{Activation, FastReserve};
use tieline_common::dynamics::simulator::{Mass, System};

const MOST_PLANES: usize = 8;
/// No plane is added once no sample is credited more than this share too much.
const CLOSE: f64 = 0.004;
/// For the commitments between the samples.
const SAFETY: f64 = 0.004;
/// The change of each amount by which its worth is found, as a share of what would matter.
const NUDGE: f64 = 0.01;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Device {
    /// In MW·s/Hz.
    Inertia,
    /// In MW/Hz, as are the governors.
    Damping,
    /// With room for a dip of `room_hz`. A hydro unit's size is `size_hz` times its gain.
    Governor { drive: Drive, room_hz: f64, size_hz: f64 },
    /// In MW.
    Fast(Activation),
}

/// An amount of each device; or a plane, which is the loss in MW that one unit of each withstands.
pub(super) type Amounts = Vec<f64>;

/// The kinds of device in one area.
#[derive(Debug)]
pub(super) struct Devices {
    pub frequency: Frequency,
    pub all: Vec<Device>,
}

pub(super) fn dot(plane: &[f64], amounts: &[f64]) -> f64 {
    plane.iter().zip(amounts).map(|(worth, amount)| worth * amount).sum()
}

impl Devices {
    pub const INERTIA: usize = 0;
    pub const DAMPING: usize = 1;

    pub fn new(frequency: Frequency) -> Self {
        Self { frequency, all: vec![Device::Inertia, Device::Damping] }
    }

    /// Its position among the amounts.
    pub fn place(&mut self, device: Device) -> usize {
        self.all.iter().position(|known| *known == device).unwrap_or_else(|| {
            self.all.push(device);
            self.all.len() - 1
        })
    }

    /// A hydro unit is taken to be as near to its full flow as its room allows, where its water is slowest.
    pub fn dip_hz(&self, amounts: &[f64], loss_mw: f64) -> f64 {
        let mut mass = Mass::new(&self.frequency, amounts[Self::INERTIA], Vec::new());
        mass.damping_mw_per_hz = amounts[Self::DAMPING];
        for (device, &amount) in self.all.iter().zip(amounts).filter(|(_, amount)| **amount > 0.0) {
            match *device {
                Device::Governor { drive, room_hz, size_hz } => {
                    let (room_up_mw, size_mw) = (amount * room_hz, amount * size_hz);
                    let output_mw = (size_mw - room_up_mw).max(0.0);
                    mass.machines.push(Machine {
                        drive,
                        gain: amount,
                        room_up_mw,
                        room_down_mw: room_up_mw,
                        output_mw,
                        size_mw,
                    });
                }
                Device::Fast(activation) => mass.fast_reserves.push(FastReserve { activation, volume_mw: amount }),
                Device::Inertia | Device::Damping => {}
            }
        }
        System { areas: vec![Some(mass)], converters: Vec::new() }
            .first_nadir_hz(loss_mw, 1.5 * self.frequency.nadir_limit_hz)
    }

    /// The largest loss that keeps the limit, which is near `guess_mw`.
    pub fn withstood_mw(&self, amounts: &[f64], guess_mw: f64) -> f64 {
        let holds = |loss_mw: f64| self.dip_hz(amounts, loss_mw) <= self.frequency.nadir_limit_hz;
        let scaled = |factor: f64| (0..60).map(move |power| guess_mw * factor.powi(power));
        let most = scaled(1.3).find(|&mw| !holds(mw)).unwrap_or(guess_mw);
        let least = if most > guess_mw { most / 1.3 } else { scaled(1.0 / 1.3).find(|&mw| holds(mw)).unwrap_or(0.0) };
        let halve = |(least, most): (f64, f64), _| match f64::midpoint(least, most) {
            middle if holds(middle) => (middle, most),
            middle => (least, middle),
        };
        (0..10).fold((least, most), halve).0
    }

    fn tangent(&self, amounts: &[f64], loss_mw: f64) -> Amounts {
        let dip_hz = self.dip_hz(amounts, loss_mw);
        let per_mw = (self.dip_hz(amounts, (1.0 + NUDGE) * loss_mw) - dip_hz) / (NUDGE * loss_mw);
        let worth = |(at, device): (usize, &Device)| {
            let nudge = NUDGE
                * match device {
                    Device::Inertia => amounts[at].max(1e-6),
                    Device::Damping | Device::Governor { .. } => loss_mw / self.frequency.nadir_limit_hz,
                    Device::Fast(_) => loss_mw,
                };
            let mut more = amounts.to_vec();
            more[at] += nudge;
            (dip_hz - self.dip_hz(&more, loss_mw)) / nudge / per_mw
        };
        let plane: Amounts = self.all.iter().enumerate().map(worth).collect();
        let scale = loss_mw / dot(&plane, amounts);
        plane.into_iter().map(|worth| worth * scale).collect()
    }

    /// Planes whose least credits no sample with more than it withstands. Each sample comes with that loss.
    pub fn planes(&self, mut samples: Vec<(Amounts, f64)>) -> Vec<Amounts> {
        let mut planes: Vec<Amounts> = Vec::new();
        samples.retain(|(_, loss_mw)| *loss_mw > 0.0);
        let excess = |planes: &[Amounts], (amounts, loss_mw): &(Amounts, f64)| {
            planes.iter().map(|plane| dot(plane, amounts)).fold(f64::INFINITY, f64::min) / loss_mw
        };
        let mut untried: Vec<&(Amounts, f64)> = samples.iter().collect();
        while planes.len() < MOST_PLANES && !untried.is_empty() {
            untried.sort_by(|a, b| excess(&planes, a).total_cmp(&excess(&planes, b)));
            let Some(worst) = untried.pop().filter(|worst| excess(&planes, worst) > 1.0 + CLOSE) else { break };
            planes.extend(
                Some(self.tangent(&worst.0, worst.1)).filter(|plane| plane.iter().all(|worth| worth.is_finite())),
            );
        }
        if planes.is_empty() {
            // Whatever else there is, damping alone holds this much.
            let of_damping = |device: &Device| f64::from(*device == Device::Damping) * self.frequency.nadir_limit_hz;
            return vec![self.all.iter().map(of_damping).collect()];
        }
        let factor = (1.0 - SAFETY) / samples.iter().map(|sample| excess(&planes, sample)).fold(1.0, f64::max);
        planes.iter_mut().flatten().for_each(|worth| *worth *= factor);
        tracing::debug!(
            planes = planes.len(),
            devices = self.all.len(),
            given_up = 1.0 - samples.iter().map(|sample| excess(&planes, sample)).sum::<f64>() / samples.len() as f64,
            "fitted the planes"
        );
        planes
    }
}

#[cfg(test)]
mod tests {
    use tieline_common::dynamics::frequency::stiffness;

    use super::*;

    #[test]
    fn with_the_paper_s_governor_the_planes_follow_the_closed_form() {
        let mut devices = Devices::new(Frequency {
            nominal_hz: 50.0,
            rocof_limit_hz_per_s: 1.0,
            nadir_limit_hz: 0.7,
            steady_state_limit_hz: 0.5,
            incident_mw: 600.0,
            damping_mw_per_hz: 150.0,
            turbine_time_constant_s: 8.0,
        });
        let drive = Drive { fraction: 0.25, turbine_s: 8.0, ..Drive::default() };
        devices.place(Device::Governor { drive, room_hz: 0.7, size_hz: 0.0 });
        let sample = |amounts: Amounts| (amounts.clone(), devices.withstood_mw(&amounts, 600.0));
        let planes =
            devices.planes((0..20).map(|at| sample(vec![600.0 + 100.0 * f64::from(at), 150.0, 1600.0])).collect());
        for (inertia, gain) in [(650.0, 1600.0), (1230.0, 1500.0), (2100.0, 1700.0)] {
            let credited = planes.iter().map(|plane| dot(plane, &[inertia, 150.0, gain])).fold(f64::INFINITY, f64::min);
            let share = credited / (0.7 * stiffness(inertia, 150.0 + 0.25 * gain, 0.75 * gain, 8.0));
            assert!((0.985..=1.0).contains(&share), "{share}");
        }
    }
}
