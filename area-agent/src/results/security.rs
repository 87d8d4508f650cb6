//! The area's own simulation of a schedule: its units one by one, its neighbours by their aggregates.

use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::response::Exposure;
use tieline_common::dynamics::simulator::{DURATION_S, System};
use tieline_common::output::figure;
use tieline_common::surroundings::Surroundings;

use super::{Loss, Schedule};
use crate::data::Trip;

/// What a tightening adds beyond the simulated excess, so that few rounds of it are needed.
const OVERSHOOT: f64 = 1.002;
/// The share by which an event is made smaller, to see how much of it is too much; and the most that is taken to be.
const PROBE: f64 = 0.02;
const MOST_EXCESS: f64 = 0.1;
/// A small excess is asked for twice over, which saves rounds. That adds at most this share of the incident.
const MOST_SPARE: f64 = 0.005;
/// As much as `verify` lets pass.
const ROUNDING_HZ: f64 = 1e-4;
const TRACE_STEP_S: f64 = 0.25;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Event {
    /// Of an area.
    Incident(usize),
    /// The loss of a pole of a link.
    Pole(usize),
    Trip(Trip),
}

/// An event, with the system that it leaves and the loss in MW by area.
struct Contingency {
    event: Event,
    system: System,
    losses_mw: Vec<(usize, f64)>,
}

impl Schedule {
    /// By delivered period, the largest deviation after any event that the area must withstand.
    pub fn nadirs_hz(&self, surroundings: &Surroundings) -> Vec<f64> {
        self.nadirs(surroundings).into_iter().map(|nadir| nadir.0).collect()
    }

    /// The same, each with the name of its event.
    pub(super) fn nadirs(&self, surroundings: &Surroundings) -> Vec<(f64, String)> {
        let of_period = |t: usize| self.worst(surroundings, t).map(|(hz, worst)| (hz, self.name_of(worst.event)));
        let simulate = || (0..self.delivered().len()).filter_map(of_period).collect();
        let mut kept = self.simulated.lock();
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
            for Contingency { event, system, losses_mw } in self.contingencies(surroundings, frequency, period, true) {
                let Event::Pole(link) = event else { continue };
                let extremes = system.extremes(&losses_mw)[market.monitor(area.index)];
                let deviation_hz = extremes.fall_hz.max(extremes.rise_hz).min(frequency.nominal_hz);
                is_over |= deviation_hz > frequency.nadir_limit_hz + ROUNDING_HZ;
                if deviation_hz > worst.deviation_hz {
                    worst = Exposure { link: market.links[link].name.clone(), period, deviation_hz, ..worst };
                }
            }
            worst.periods_over += usize::from(is_over);
        }
        Some(worst)
    }

    /// As the result files spell it.
    fn name_of(&self, event: Event) -> String {
        let market = &self.day().market;
        match event {
            Event::Incident(area) => format!("incident:{}", market.frequency_name(area)),
            Event::Pole(link) => format!("pole:{}", market.links[link].name),
            Event::Trip(trip) => self.area().trip_name(trip),
        }
    }

    /// The place of the area's frequency in a simulation.
    fn monitor(&self) -> usize {
        self.day().market.monitor(self.area().index)
    }

    /// The events in the area and in those that it supports.
    fn contingencies(
        &self,
        surroundings: &Surroundings,
        frequency: &Frequency,
        t: usize,
        with_poles: bool,
    ) -> Vec<Contingency> {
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
            Some(Contingency { event: Event::Incident(area), system: system.clone(), losses_mw: vec![(area, size_mw)] })
        };
        let pole = |(at, link): (usize, &tieline_common::market::Link)| {
            let flow_mw = surroundings.links[at].get(t).map(|state| state.flow_mw).filter(|&mw| mw != 0.0)?;
            let mut left = system.clone();
            let losses_mw = left.lose_pole(at, link, flow_mw);
            Some(Contingency { event: Event::Pole(at), system: left, losses_mw })
        };
        let links = market.links.iter().enumerate().filter(|(_, link)| {
            with_poles && link.tie.is_none() && (struck.contains(&link.from) || struck.contains(&link.to))
        });
        let trip = |loss: &Loss| {
            let mut left = system.clone();
            left.areas[own] = Some(self.whole_mass(surroundings, frequency, t, Some(loss)));
            loss.links.iter().for_each(|&link| left.silence_link(link));
            Contingency { event: Event::Trip(loss.trip), system: left, losses_mw: vec![(own, loss.mw)] }
        };
        let trips = self.trips(frequency, t).into_iter().map(trip);
        if market.is_full() && own != self.area().index {
            // The monitor simulates the other events, in which all members are alike.
            return incident(&own).into_iter().chain(trips).collect();
        }
        struck.iter().filter_map(incident).chain(links.filter_map(pole)).chain(trips).collect()
    }

    /// How far an event takes the area's frequency, if its losses are a `share` of what they are.
    fn deviation_hz(&self, Contingency { system, losses_mw, .. }: &Contingency, share: f64) -> f64 {
        let losses: Vec<_> = losses_mw.iter().map(|&(area, mw)| (area, share * mw)).collect();
        let extremes = system.extremes(&losses)[self.monitor()];
        extremes.fall_hz.max(if self.day().market.secure_pole_loss { extremes.rise_hz } else { 0.0 })
    }

    /// The largest deviation in a period, and its event; `None` for an area without limits.
    fn worst(&self, surroundings: &Surroundings, t: usize) -> Option<(f64, Contingency)> {
        let deviation = |contingency: Contingency| (self.deviation_hz(&contingency, 1.0), contingency);
        self.contingencies(surroundings, self.area().frequency.as_ref()?, t, self.day().market.secure_pole_loss)
            .into_iter()
            .map(deviation)
            .max_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The day's worst period, and rows of its event, the time since, the deviation and the area's response.
    pub(super) fn worst_trace(&self, surroundings: &Surroundings) -> Option<(usize, Vec<Vec<String>>)> {
        let (t, _) = self.nadirs_hz(surroundings).into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (_, Contingency { event, system, losses_mw }) = self.worst(surroundings, t)?;
        let own = self.monitor();
        let (mut rows, mut due) = (Vec::new(), 0.0);
        system.run(&losses_mw, DURATION_S / 2.0, |now| {
            if now.seconds >= due - 1e-9 {
                due += TRACE_STEP_S;
                let support_mw =
                    self.day().market.links_at(own).map(|(at, link)| link.sign(own) * now.converter_mw(at)).sum();
                let figures = [now.seconds, -now.dip_hz(own), now.governors_mw(own), support_mw].map(figure);
                rows.push([self.name_of(event)].into_iter().chain(figures).collect());
            }
        });
        Some((t, rows))
    }

    /// By how many MW the worst event of a period is too large. `None` if it is the monitor's to mend.
    fn excess_mw(&self, surroundings: &Surroundings, frequency: &Frequency, t: usize) -> Option<f64> {
        let (deviation_hz, contingency) = self.worst(surroundings, t)?;
        if self.monitor() != self.area().index && matches!(contingency.event, Event::Incident(_)) {
            return None;
        }
        let per_share = (deviation_hz - self.deviation_hz(&contingency, 1.0 - PROBE)) / PROBE;
        let share = ((deviation_hz - frequency.nadir_limit_hz) / per_share.max(deviation_hz)).min(MOST_EXCESS);
        let own = contingency.losses_mw.iter().find(|loss| loss.0 == self.monitor());
        Some((share + (OVERSHOOT - 1.0) / 2.0) * own.map_or(0.0, |loss| loss.1.abs()).max(frequency.incident_mw / 2.0))
    }

    /// Asks later commitments for more stiffness in each period whose nadir is over the limit.
    pub fn tighten(&self, nadirs_hz: &[f64], surroundings: &Surroundings) {
        let Some(frequency) = &self.area().frequency else { return };
        let (limit_hz, market) = (frequency.nadir_limit_hz, &self.day().market);
        for (t, (&nadir_hz, &column)) in
            nadirs_hz.iter().zip(self.model().margins()).enumerate().filter(|(_, (hz, _))| **hz > limit_hz)
        {
            // Among several events the one at fault may have slack in its row, which doubling soon uses up.
            if market.is_full() {
                let margin = self.periods[t].margin.unwrap_or(0.0);
                if let Some(excess_mw) = self.excess_mw(surroundings, frequency, t) {
                    tracing::debug!(area = self.area().name, t, nadir_hz, excess_mw, margin, "raised a margin");
                    let spare_mw = excess_mw.min(MOST_SPARE * frequency.incident_mw);
                    self.optimiser.raise_margin(column, 2.0 * margin + (excess_mw + spare_mw) / limit_hz);
                }
                continue;
            }
            let Some((Frequency { incident_mw, .. }, sums)) = self.whole(surroundings, t) else { continue };
            let Some((credited, margin)) = self.credited(t, &sums) else { continue };
            let net = credited - surroundings.taken_back(market, self.area().index, t);
            let wanted = net * (nadir_hz / limit_hz).min(1.2) * OVERSHOOT;
            let raised = if self.model().events_vary(self.day()) {
                2.0 * margin + wanted - net
            } else {
                wanted - incident_mw / limit_hz
            };
            self.optimiser.raise_margin(column, raised);
        }
    }
}
