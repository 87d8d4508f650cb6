//! The area's own simulation of a schedule: its units one by one, its neighbours by their aggregates.

use tieline_common::response::Surroundings;
use tieline_common::simulator::{Governor, Mass};

use super::schedule::{Period, Schedule};
use crate::optimiser::lock;

/// What a tightening adds beyond the simulated excess, so that few rounds of it are needed.
const OVERSHOOT: f64 = 1.002;

impl Schedule {
    /// By delivered period, the deepest dip after the area's own incident or a neighbour's.
    pub fn nadirs_hz(&self, surroundings: &Surroundings) -> Vec<f64> {
        let mut kept = lock(&self.simulated);
        let known = kept.take().filter(|(earlier, _)| earlier == surroundings);
        kept.insert(known.unwrap_or_else(|| (surroundings.clone(), self.simulate(surroundings)))).1.clone()
    }

    fn simulate(&self, surroundings: &Surroundings) -> Vec<f64> {
        let (market, area) = (&self.day().market, self.area());
        let Some(frequency) = &area.frequency else { return Vec::new() };
        let nadir = |(t, period): (usize, &Period)| {
            let governors =
                area.generators.iter().zip(&period.units).filter(|(_, now)| now.responding).map(|(unit, now)| {
                    Governor {
                        gain: unit.gain(frequency.nominal_hz),
                        turbine_fraction: unit.turbine_fraction,
                        room_up_mw: unit.max_mw - now.output_mw,
                        room_down_mw: now.output_mw - unit.min_mw,
                    }
                });
            let mut system = surroundings.system(market, t);
            system.areas[area.index] = Some(Mass::new(frequency, period.aggregates.inertia, governors.collect()));
            let supported = system.converters.iter().filter_map(|converter| converter.supported_by(area.index));
            let mut events: Vec<(usize, f64)> = supported
                .filter_map(|other| Some((other, surroundings.areas[other].as_ref()?.frequency.incident_mw)))
                .collect();
            events.sort_by_key(|&(other, _)| other);
            events.dedup();
            events.push((area.index, frequency.incident_mw));
            events.into_iter().map(|event| system.extremes(&[event])[area.index].fall_hz).fold(0.0, f64::max)
        };
        self.delivered().iter().enumerate().map(nadir).collect()
    }

    /// Asks later commitments for more stiffness in each period whose nadir is over the limit.
    pub fn tighten(&self, nadirs_hz: &[f64], surroundings: &Surroundings) {
        let Some(frequency) = &self.area().frequency else { return };
        let (limit_hz, market) = (frequency.nadir_limit_hz, &self.day().market);
        for (t, ((period, &nadir_hz), &margin)) in
            self.periods.iter().zip(nadirs_hz).zip(&self.model().margins).enumerate()
        {
            if let Some(credited) = period.credited.filter(|_| nadir_hz > limit_hz) {
                let net = credited - surroundings.taken_back(market, self.area().index, t);
                let wanted = net * (nadir_hz / limit_hz).min(1.2) * OVERSHOOT;
                self.optimiser.raise_margin(margin, wanted - frequency.incident_mw / limit_hz);
            }
        }
    }
}
