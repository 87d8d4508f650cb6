//! The events that a schedule must withstand, and the system that they strike.

use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::simulator::{Converter, Governor, Mass, System};
use tieline_common::market::Market;

use crate::Results;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Event {
    /// An area loses its `incident_mw`.
    Incident(usize),
    /// A link loses one of its poles, which are all alike.
    Pole(usize),
}

impl Event {
    pub fn name(self, market: &Market) -> String {
        match self {
            Self::Incident(area) => format!("incident:{}", market.areas[area]),
            Self::Pole(link) => format!("pole:{}", market.links[link].name),
        }
    }
}

impl Results {
    pub(crate) fn frequency(&self, area: usize) -> Option<Frequency> {
        let told = self.neighbours.range((area, 0)..(area + 1, 0)).next().map(|(_, response)| response.frequency);
        self.case.areas[area].frequency.or(told)
    }

    /// With the period's own incident; `None` also for an area that was decoupled by then.
    pub(crate) fn frequency_in(&self, area: usize, period: usize) -> Option<Frequency> {
        if let Some(response) = self.neighbours.get(&(area, period)) {
            return Some(response.frequency);
        }
        let (limits, rows) = (self.frequency(area)?, self.areas[area].units.get(period)?);
        let largest = |least: f64| rows.iter().map(|row| row.output_mw).fold(least, f64::max);
        Some(Frequency {
            incident_mw: self.case.areas[area].rules.least_incident_mw.map_or(limits.incident_mw, largest),
            ..limits
        })
    }

    /// Where one area is checked alone, those in it and in its neighbours.
    pub(crate) fn events(&self) -> Vec<Event> {
        let is_near =
            |area: usize| self.known_links().any(|(_, link)| link.across_from(area).is_some()) || self.case.knows(area);
        let incidents = (0..self.areas.len()).filter(|&area| is_near(area) && self.frequency(area).is_some());
        let poles = self.market.links.iter().enumerate().filter(|(_, link)| is_near(link.from) || is_near(link.to));
        incidents.map(Event::Incident).chain(poles.map(|(at, _)| Event::Pole(at))).collect()
    }

    /// Every responding unit and converter with the room that the schedule leaves it, and the loss by area.
    pub(crate) fn strike(&self, event: Event, period: usize) -> (System, Vec<(usize, f64)>) {
        let mass = |area: usize| {
            if let Some(response) = self.neighbours.get(&(area, period)) {
                return Some(response.mass(0, self.market.secure_pole_loss));
            }
            let frequency = self.frequency_in(area, period)?;
            let units = self.case.areas[area].generators.iter().zip(&self.areas[area].units[period]);
            let governors = units.filter(|(_, row)| row.online && row.responding).map(|(unit, row)| Governor {
                gain: unit.gain(frequency.nominal_hz),
                turbine_fraction: unit.turbine_fraction,
                room_up_mw: (self.available_mw(area, unit, period) - row.output_mw).max(0.0),
                room_down_mw: (row.output_mw - unit.min_mw).max(0.0),
            });
            let inverters = self.case.areas[area]
                .inverters()
                .zip(&self.areas[area].inverters[period])
                .filter(|(_, row)| row.responding);
            let inverters = inverters.map(|(one, row)| {
                Governor::inverter(one.gain(frequency.nominal_hz), row.reserve_mw, self.market.secure_pole_loss)
            });
            Some(Mass::new(&frequency, self.aggregates(area, period).inertia, governors.chain(inverters).collect()))
        };
        let nominal_hz = |area: usize| self.frequency(area).map_or(f64::INFINITY, |frequency| frequency.nominal_hz);
        let links = self.market.links.iter().zip(&self.links[period]).enumerate();
        let mut system = System {
            areas: (0..self.areas.len()).map(mass).collect(),
            converters: links
                .map(|(at, (link, row))| {
                    Converter::new(link, row.state, self.span(at, period), [link.from, link.to].map(nominal_hz))
                })
                .collect(),
        };
        let losses = match event {
            Event::Incident(area) => {
                vec![(area, self.frequency_in(area, period).map_or(0.0, |frequency| frequency.incident_mw))]
            }
            Event::Pole(at) => system.lose_pole(at, &self.market.links[at], self.links[period][at].state.flow_mw),
        };
        (system, losses)
    }

    /// By event, period and area, how far the frequency falls and rises.
    pub(crate) fn simulate_all(
        &self,
        events: &[Event],
    ) -> Vec<Vec<Vec<tieline_common::dynamics::simulator::Extremes>>> {
        use rayon::prelude::*;
        let of_event = |&event: &Event| {
            let of_period = |period| {
                let (system, losses) = self.strike(event, period);
                system.extremes(&losses)
            };
            (0..self.periods.len()).into_par_iter().map(of_period).collect()
        };
        events.iter().map(of_event).collect()
    }

    /// What bilateral supporters take back of the area's stiffness, in MW/Hz.
    pub(crate) fn taken_back(&self, area: usize, period: usize) -> f64 {
        let by = |neighbour: usize| {
            let links = self
                .market
                .links
                .iter()
                .zip(&self.links[period])
                .filter(|(link, _)| link.across_from(area) == Some(neighbour));
            let mutual: f64 = links
                .filter(|(_, row)| row.state.supports_from && row.state.supports_to)
                .map(|(link, _)| link.response_mw)
                .sum();
            let (here, there) = (self.frequency(area)?, self.frequency(neighbour).filter(|_| mutual > 0.0)?);
            Some(
                mutual / here.nominal_hz * mutual
                    / there.nominal_hz
                    / there.stiffness(&self.aggregates(neighbour, period)),
            )
        };
        self.market.neighbours(area).into_iter().filter_map(by).sum()
    }

    /// RoCoF, nadir and steady-state deviation after the area's incident, in closed form.
    pub(crate) fn closed_form(&self, area: usize, period: usize) -> Option<[f64; 3]> {
        let (frequency, sums) = (self.frequency_in(area, period)?, self.aggregates(area, period));
        Some([
            frequency.rocof_hz_per_s(&sums),
            frequency.nadir_hz(&sums, self.taken_back(area, period)),
            frequency.steady_state_hz(&sums),
        ])
    }
}
