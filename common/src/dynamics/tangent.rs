//! What each kind of response is worth at the nadir.
//!
//! The loss L that an area withstands within its nadir limit doubles if all its inertia and response do. So a tangent of L
//! is a plane through the origin, which gives everything a worth in MW. That worth is a weighted mean:
//!
//! ```text
//! worth = ∫ w(t) · P(t) dt       from the loss to the nadir
//! ```
//!
//! P is the power that something gives while the frequency takes the course of the mix at which the tangent is laid. The
//! weight w is how much an impulse at t lifts the nadir, scaled to sum to one. One tangent can so value any governor or
//! product, whether the mix has it or not.

use std::ops::ControlFlow;

use super::bank::Bank;
use super::integration::QUICKEST_S;
use super::machine::Machine;
use super::product::{Activation, FastReserve, Step};
use super::simulator::{DURATION_S, Mass, System};

/// The weight is constant on each of so many stretches of time.
const STRETCHES: u32 = 12;
/// The step of power by which the weights are found, as a share of the loss.
const NUDGE: f64 = 0.003;
/// A frequency that has come back to this share of its dip has passed its nadir.
const RECOVERED: f64 = 0.8;

#[derive(Debug, Clone)]
pub struct Tangent {
    step_s: f64,
    /// At each instant up to the nadir.
    dips_hz: Vec<f64>,
    /// For each step between two instants.
    weights: Vec<f64>,
}

impl Mass {
    /// The step of time, and the dip at each instant after a loss, for as long as `goes_on` says.
    fn course(&self, loss_mw: f64, mut goes_on: impl FnMut(&[f64]) -> bool) -> (f64, Vec<f64>) {
        let system = System { areas: vec![Some(self.clone())], converters: Vec::new() };
        let (mut last_s, mut dips_hz) = (0.0, Vec::new());
        system.integrate(&[(0, loss_mw)], DURATION_S, |now| {
            last_s = now.seconds;
            dips_hz.push(now.dip_hz(0));
            if goes_on(&dips_hz) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        (last_s / (dips_hz.len() - 1).max(1) as f64, dips_hz)
    }

    /// That course up to its nadir, or until it passes `most_hz`.
    fn course_to_nadir(&self, loss_mw: f64, most_hz: f64) -> (f64, Vec<f64>) {
        let may_fall_again = self.fast_reserves.iter().any(|one| one.activation.duration_s().is_some());
        let (mut nadir, mut nadir_hz) = (0, 0.0);
        let (step_s, mut dips_hz) = self.course(loss_mw, |dips_hz| {
            let dip_hz = dips_hz[dips_hz.len() - 1];
            if dip_hz > nadir_hz {
                (nadir, nadir_hz) = (dips_hz.len() - 1, dip_hz);
            }
            nadir_hz <= most_hz && (may_fall_again || dip_hz >= RECOVERED * nadir_hz)
        });
        dips_hz.truncate(nadir + 1);
        (step_s, dips_hz)
    }

    /// The deepest fall of the mass by itself, or some fall beyond `most_hz`.
    pub fn nadir_hz(&self, loss_mw: f64, most_hz: f64) -> f64 {
        self.course_to_nadir(loss_mw, most_hz).1.last().copied().unwrap_or(0.0)
    }
}

impl Tangent {
    /// At a mix that only just withstands `loss_mw`. `None` if more power would not lift its nadir.
    pub fn at(mass: &Mass, loss_mw: f64) -> Option<Self> {
        let (step_s, dips_hz) = mass.course_to_nadir(loss_mw, f64::INFINITY);
        let nadir = dips_hz.len() - 1;
        // What a step of power from an instant on lifts the nadir by.
        let lift_hz = |instant: usize| {
            let (mut helped, nudge_mw) = (mass.clone(), NUDGE * loss_mw);
            let mut left_mw = loss_mw;
            if instant == 0 {
                left_mw -= nudge_mw;
            } else {
                let step = Step { trigger_hz: 0.0, delay_s: instant as f64 * step_s, duration_s: None };
                helped.fast_reserves.push(FastReserve::upward(Activation::Step(step), nudge_mw));
            }
            dips_hz[nadir] - helped.course(left_mw, |so_far| so_far.len() <= nadir).1[nadir]
        };
        // The stretches shorten towards the nadir, where the weight is largest.
        let edge = |stretch: u32| {
            let left = 1.0 - f64::from(stretch) / f64::from(STRETCHES);
            ((1.0 - left * (1.0 + 2.0 * left) / 3.0) * nadir as f64).round() as usize
        };
        let mut edges: Vec<usize> = (0..=STRETCHES).map(edge).collect();
        edges.dedup();
        let lifts_hz: Vec<f64> = edges.iter().map(|&instant| lift_hz(instant)).collect();
        let mut weights = Vec::new();
        for (edges, lifts) in edges.windows(2).zip(lifts_hz.windows(2)) {
            let steps = edges[1] - edges[0];
            weights.extend(vec![(lifts[0] - lifts[1]) / lifts_hz[0] / steps as f64; steps]);
        }
        let tangent = Self { step_s, dips_hz, weights };
        let scale = loss_mw / tangent.of_mass(mass);
        (lifts_hz[0] > 0.0 && scale.is_finite() && scale > 0.0).then(|| tangent.times(scale))
    }

    pub fn times(mut self, factor: f64) -> Self {
        self.weights.iter_mut().for_each(|weight| *weight *= factor);
        self
    }

    /// `powers_mw` is by instant.
    fn weigh(&self, powers_mw: &[f64]) -> f64 {
        powers_mw.windows(2).zip(&self.weights).map(|(pair, weight)| weight * f64::midpoint(pair[0], pair[1])).sum()
    }

    /// Of one MW·s/Hz.
    pub fn of_inertia(&self) -> f64 {
        self.dips_hz
            .windows(2)
            .zip(&self.weights)
            .map(|(pair, weight)| weight * (pair[1] - pair[0]) / self.step_s)
            .sum()
    }

    /// Of one MW/Hz.
    pub fn of_damping(&self) -> f64 {
        self.weigh(&self.dips_hz)
    }

    pub fn of_machine(&self, machine: &Machine) -> f64 {
        self.weigh(&Bank::follow(machine, &self.dips_hz, self.step_s, QUICKEST_S))
    }

    /// Of one MW.
    pub fn of_product(&self, activation: Activation) -> f64 {
        match activation {
            Activation::Step(step) => {
                let triggered_s = self.dips_hz.windows(2).zip(0..).find_map(|(pair, instant)| {
                    let share = ((step.trigger_hz - pair[0]) / (pair[1] - pair[0])).max(0.0);
                    (pair[1] >= step.trigger_hz).then(|| (f64::from(instant) + share) * self.step_s)
                });
                let share = |instant: u32| step.share(triggered_s, f64::from(instant) * self.step_s, self.step_s);
                self.weights.iter().zip(0..).map(|(weight, instant)| weight * share(instant)).sum()
            }
            Activation::Ramp(ramp) => {
                // The trapezoidal rule for its lag.
                let followed = (self.step_s / (ramp.lag_s + self.step_s / 2.0)).min(1.0);
                let mut shares = vec![0.0];
                for pair in self.dips_hz.windows(2) {
                    let before = shares[shares.len() - 1];
                    let wanted = f64::midpoint(ramp.share(pair[0]), ramp.share(pair[1]));
                    shares.push(before + followed * (wanted - before));
                }
                self.weigh(&shares)
            }
        }
    }

    /// The loss that the plane credits a mix with.
    pub fn of_mass(&self, mass: &Mass) -> f64 {
        let machines: f64 = mass.machines.iter().map(|machine| self.of_machine(machine)).sum();
        let products: f64 = mass.fast_reserves.iter().map(|one| one.volume_mw * self.of_product(one.activation)).sum();
        mass.inertia * self.of_inertia() + mass.damping_mw_per_hz * self.of_damping() + machines + products
    }
}

#[cfg(test)]
mod tests {
    use super::{Machine, Mass, Tangent};
    use crate::dynamics::frequency::stiffness;
    use crate::dynamics::machine::GovernorModel;

    #[test]
    fn with_the_paper_s_governor_it_is_the_tangent_of_the_closed_form() {
        let withstood_mw =
            |inertia: f64, damping: f64, gain: f64| 0.7 * stiffness(inertia, damping + 0.25 * gain, 0.75 * gain, 8.0);
        let drive = GovernorModel { fraction: 0.25, turbine_s: 8.0, ..GovernorModel::default() };
        let machine = Machine { drive, ..Machine::inverter(1600.0, [1e5; 2]) };
        let mass = Mass {
            inertia: 1200.0,
            damping_mw_per_hz: 150.0,
            turbine_time_constant_s: 8.0,
            governors: Vec::new(),
            machines: vec![machine],
            fast_reserves: Vec::new(),
        };
        let loss_mw = withstood_mw(1200.0, 150.0, 1600.0);
        let tangent = Tangent::at(&mass, loss_mw).unwrap();
        let slopes = [
            (tangent.of_inertia(), withstood_mw(1201.0, 150.0, 1600.0)),
            (tangent.of_damping(), withstood_mw(1200.0, 151.0, 1600.0)),
            (tangent.of_machine(&machine) / 1600.0, withstood_mw(1200.0, 150.0, 1601.0)),
        ];
        for (worth, with_one_more_mw) in slopes {
            assert!((worth / (with_one_more_mw - loss_mw) - 1.0).abs() < 0.03, "{worth} {with_one_more_mw} {loss_mw}");
        }
    }
}
