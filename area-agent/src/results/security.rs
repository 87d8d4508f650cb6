//! The area's own simulation of a schedule: its units one by one, its neighbours by their aggregates.

use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::response::{Exposure, Surroundings};
use tieline_common::dynamics::simulator::{DURATION_S, System};
use tieline_common::output::figure;

use super::Schedule;
use crate::optimiser::lock;

/// What a tightening adds beyond the simulated excess, so that few rounds of it are needed.
const OVERSHOOT: f64 = 1.002;
/// As much as `verify` lets pass.
const ROUNDING_HZ: f64 = 1e-4;
const TRACE_STEP_S: f64 = 0.25;

/// An event's name, the system that it leaves, and the loss in MW by area.
type Strike = (String, System, Vec<(usize, f64)>);

impl Schedule {
    /// By delivered period, the largest deviation after any event that the area must withstand.
    pub fn nadirs_hz(&self, surroundings: &Surroundings) -> Vec<f64> {
        let simulate = || (0..self.delivered().len()).filter_map(|t| Some(self.worst(surroundings, t)?.0)).collect();
        let mut kept = lock(&self.simulated);
        let known = kept.take().filter(|(earlier, _)| earlier == surroundings);
        kept.insert(known.unwrap_or_else(|| (surroundings.clone(), simulate()))).1.clone()
    }

    /// The worst that the loss of a pole does, where the clearing has not covered that.
    pub fn exposure(&self, surroundings: &Surroundings) -> Option<Exposure> {
        let (market, area) = (&self.day().market, self.area());
        let frequency = area.frequency.as_ref().filter(|_| !market.secure_pole_loss)?;
        let link = market.poles_at(area.index).next()?.1.name.clone();
        let mut worst = Exposure { link, period: 0, deviation_hz: 0.0, periods_over: 0 };
        for period in 0..self.delivered().len() {
            let mut is_over = false;
            for (event, system, losses) in self.strikes(surroundings, frequency, period, true) {
                let Some(link) = event.strip_prefix("pole:") else { continue };
                let extremes = system.extremes(&losses)[market.monitor(area.index)];
                let deviation_hz = extremes.fall_hz.max(extremes.rise_hz).min(frequency.nominal_hz);
                is_over |= deviation_hz > frequency.nadir_limit_hz + ROUNDING_HZ;
                if deviation_hz > worst.deviation_hz {
                    worst = Exposure { link: link.into(), period, deviation_hz, ..worst };
                }
            }
            worst.periods_over += usize::from(is_over);
        }
        Some(worst)
    }

    /// The place of the area's frequency in a simulation.
    fn monitor(&self) -> usize {
        self.day().market.monitor(self.area().index)
    }

    /// The events in the area and in those that it supports.
    fn strikes(&self, surroundings: &Surroundings, frequency: &Frequency, t: usize, with_poles: bool) -> Vec<Strike> {
        let (market, own) = (&self.day().market, self.monitor());
        let mut system = surroundings.system(self.day(), t);
        system.areas[own] = Some(self.whole_mass(surroundings, frequency, t, None));
        let mut struck: Vec<usize> =
            system.converters.iter().filter_map(|converter| converter.supported_by(own)).chain([own]).collect();
        struck.sort_unstable();
        struck.dedup();
        let incident = |&area: &usize| {
            let size_mw = if area == own {
                self.whole(surroundings, t)?.0.incident_mw
            } else {
                surroundings.whole(market, area, t)?.periods[0].incident_mw
            };
            Some((format!("incident:{}", market.frequency_name(area)), system.clone(), vec![(area, size_mw)]))
        };
        let pole = |(at, link): (usize, &tieline_common::market::Link)| {
            let flow_mw = surroundings.links[at].get(t).map(|state| state.flow_mw).filter(|&mw| mw != 0.0)?;
            let mut left = system.clone();
            let losses = left.lose_pole(at, link, flow_mw);
            Some((format!("pole:{}", link.name), left, losses))
        };
        let links = market.links.iter().enumerate().filter(|(_, link)| {
            with_poles && link.tie.is_none() && (struck.contains(&link.from) || struck.contains(&link.to))
        });
        let trip = |i: usize| {
            let mut left = system.clone();
            left.areas[own] = Some(self.whole_mass(surroundings, frequency, t, Some(i)));
            let name = format!("trip:{}/{}", self.area().name, self.area().generators[i].name);
            (name, left, vec![(own, self.periods[t].units[i].output_mw)])
        };
        let trips = self.trips(frequency, t).into_iter().map(trip);
        if market.is_full() && own != self.area().index {
            // The monitor simulates the other events, in which all members are alike.
            return incident(&own).into_iter().chain(trips).collect();
        }
        struck.iter().filter_map(incident).chain(links.filter_map(pole)).chain(trips).collect()
    }

    /// The largest deviation in a period, and its event; `None` for an area without limits.
    fn worst(&self, surroundings: &Surroundings, t: usize) -> Option<(f64, Strike)> {
        let deviation = |strike: Strike| {
            let extremes = strike.1.extremes(&strike.2)[self.monitor()];
            (extremes.fall_hz.max(if self.day().market.secure_pole_loss { extremes.rise_hz } else { 0.0 }), strike)
        };
        self.strikes(surroundings, self.area().frequency.as_ref()?, t, self.day().market.secure_pole_loss)
            .into_iter()
            .map(deviation)
            .max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The day's worst period, and rows of its event, the time since, the deviation and the area's response.
    pub(super) fn worst_trace(&self, surroundings: &Surroundings) -> Option<(usize, Vec<Vec<String>>)> {
        let (t, _) = self.nadirs_hz(surroundings).into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let ((_, (event, system, losses)), own) = (self.worst(surroundings, t)?, self.monitor());
        let (mut rows, mut due) = (Vec::new(), 0.0);
        system.run(&losses, DURATION_S / 2.0, |now| {
            if now.seconds >= due - 1e-9 {
                due += TRACE_STEP_S;
                let support_mw =
                    self.day().market.links_at(own).map(|(at, link)| link.sign(own) * now.converter_mw(at)).sum();
                let figures = [now.seconds, -now.dip_hz(own), now.governors_mw(own), support_mw].map(figure);
                rows.push([event.clone()].into_iter().chain(figures).collect());
            }
        });
        Some((t, rows))
    }

    /// Asks later commitments for more stiffness in each period whose nadir is over the limit.
    pub fn tighten(&self, nadirs_hz: &[f64], surroundings: &Surroundings) {
        let Some(frequency) = &self.area().frequency else { return };
        let (limit_hz, market) = (frequency.nadir_limit_hz, &self.day().market);
        for (t, (&nadir_hz, &column)) in
            nadirs_hz.iter().zip(self.model().margins()).enumerate().filter(|(_, (hz, _))| **hz > limit_hz)
        {
            let Some((Frequency { incident_mw, .. }, sums)) = self.whole(surroundings, t) else { continue };
            let Some((credited, margin)) = self.credited(t, &sums) else { continue };
            let net = credited - surroundings.taken_back(market, self.area().index, t);
            let wanted = net * (nadir_hz / limit_hz).min(1.2) * OVERSHOOT;
            // Among several events the one at fault may have slack in its row, which doubling soon uses up.
            let raised = if self.model().events_vary(self.day()) {
                2.0 * margin + wanted - net
            } else {
                wanted - incident_mw / limit_hz
            };
            self.optimiser.raise_margin(column, raised);
        }
    }
}
