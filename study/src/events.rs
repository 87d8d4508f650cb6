//! The events that a schedule must withstand, and the system that they strike.

use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::Machine;
use tieline_common::dynamics::product::FastReserve;
use tieline_common::dynamics::simulator::{Converter, Governor, Mass, System, severest};

use crate::Results;
use crate::results::Part;

/// So many of a synchronous area's largest outputs trip in each period, beside those that no other unit outdoes.
const LARGEST_TRIPS: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Event {
    /// An area loses its `incident_mw`.
    Incident(usize),
    /// A link loses one of its poles, which are all alike.
    Pole(usize),
    /// An area loses one of its units, with its output, rotor and governor.
    Trip(usize, usize),
}

impl Event {
    pub fn name(self, Results { market, case, .. }: &Results) -> String {
        match self {
            Self::Incident(area) => format!("incident:{}", market.frequency_name(area)),
            Self::Pole(link) => format!("pole:{}", market.links[link].name),
            Self::Trip(area, unit) => format!("trip:{}/{}", market.areas[area], case.areas[area].generators[unit].name),
        }
    }
}

impl Results {
    pub(crate) fn frequency(&self, area: usize) -> Option<Frequency> {
        let told = self.neighbours.range((area, 0)..(area + 1, 0)).next().map(|(_, response)| response.frequency);
        self.case.areas[area].frequency.or(told).or_else(|| self.market.membership(area)?.0.frequency)
    }

    /// With the period's own incident; `None` also for an area that was decoupled by then.
    pub(crate) fn frequency_in(&self, area: usize, period: usize) -> Option<Frequency> {
        let limits = self.frequency(area)?;
        let incident_mw = |part: Part| match part {
            Part::Stated(response) => response.periods[0].incident_mw,
            Part::Known(one) => {
                let largest =
                    |least: f64| self.areas[one].units[period].iter().map(|row| row.output_mw).fold(least, f64::max);
                self.case.areas[one].rules.least_incident_mw.map_or(limits.incident_mw, largest)
            }
        };
        Some(Frequency {
            incident_mw: self.parts(area, period).into_iter().map(incident_mw).reduce(f64::max)?,
            ..limits
        })
    }

    /// Those that stand for a frequency, with its limits.
    pub(crate) fn limited(&self) -> impl Iterator<Item = (usize, Frequency)> {
        let monitors = (0..self.areas.len()).filter(|&area| self.market.monitor(area) == area);
        monitors.filter_map(|area| Some((area, self.frequency(area)?)))
    }

    /// Where one area is checked alone, those in it and in its neighbours.
    pub(crate) fn events(&self) -> Vec<Event> {
        let own = self.case.only.map(|area| self.market.monitor(area));
        let is_near =
            |area: usize| own.is_none_or(|own| own == area || self.market.links_between(own, area).next().is_some());
        let incidents = self.limited().map(|(area, _)| area).filter(|&area| is_near(area));
        let links = self.market.links.iter().enumerate().filter(|(_, link)| link.tie.is_none());
        let poles = links.filter(|(_, link)| is_near(link.from) || is_near(link.to));
        let tripping =
            (0..self.areas.len()).filter(|&area| self.is_judged_full() && self.case.areas[area].frequency.is_some());
        let trips = tripping
            .flat_map(|area| (0..self.case.areas[area].generators.len()).map(move |unit| Event::Trip(area, unit)));
        incidents.map(Event::Incident).chain(poles.map(|(at, _)| Event::Pole(at))).chain(trips).collect()
    }

    /// Those of [`Self::events`] that may be the period's worst.
    pub(crate) fn events_in(&self, period: usize) -> Vec<Event> {
        let monitors = self.limited().filter(|_| self.is_judged_full());
        let trips: Vec<_> = monitors.flat_map(|(monitor, _)| self.trips_beside(monitor, period)).collect();
        let mut events = self.events();
        events.retain(|&event| !matches!(event, Event::Trip(area, unit) if !trips.contains(&(area, unit))));
        events
    }

    /// The units whose trip may be the area's worst.
    pub(crate) fn trips(&self, area: usize, period: usize) -> Vec<usize> {
        self.worst_trips(&[area], period).into_iter().map(|(_, unit)| unit).collect()
    }

    /// The same among all that share a monitor's frequency, each with its area.
    fn trips_beside(&self, monitor: usize, period: usize) -> Vec<(usize, usize)> {
        let members: Vec<usize> = (0..self.areas.len()).filter(|&area| self.market.monitor(area) == monitor).collect();
        self.worst_trips(&members, period)
    }

    fn worst_trips(&self, areas: &[usize], period: usize) -> Vec<(usize, usize)> {
        let mut online = Vec::new();
        for &area in areas {
            let (data, rows) = (&self.case.areas[area], self.areas[area].units.get(period));
            let Some((frequency, rows)) = data.frequency.zip(rows) else { continue };
            for (i, row) in rows.iter().enumerate().filter(|(_, row)| row.online) {
                let (inertia, machine) =
                    (data.generators[i].inertia(frequency.nominal_hz), self.machine(area, i, period));
                let stakes = Machine::stakes(row.output_mw, inertia, machine, frequency.nadir_limit_hz);
                online.push((row.output_mw, (area, i), stakes));
            }
        }
        online.sort_by(|a, b| b.0.total_cmp(&a.0));
        let severe = severest(&online.iter().map(|one| one.2).enumerate().collect::<Vec<_>>());
        let worst = (0..online.len()).filter(|at| *at < LARGEST_TRIPS || severe.contains(at));
        let mut trips: Vec<_> = worst.map(|at| online[at].1).collect();
        trips.sort_unstable();
        trips
    }

    /// `None` for a unit that does not respond.
    fn machine(&self, area: usize, i: usize, period: usize) -> Option<Machine> {
        let (data, row) = (&self.case.areas[area], self.areas[area].units[period][i]);
        let (unit, frequency) = (&data.generators[i], data.frequency.filter(|_| row.online && row.responding)?);
        let (horizon, t) = self.when(period);
        Some(unit.machine(&frequency, row.output_mw, data.range_mw(unit, horizon, t)))
    }

    /// Of all that shares the area's frequency, with the governors of the level that it is judged at, and without a `tripped` unit
    /// of its own.
    pub(crate) fn mass(&self, area: usize, period: usize, tripped: Option<usize>) -> Option<Mass> {
        let of_part = |part: Part| match part {
            Part::Known(one) => self.own_mass(one, period, tripped.filter(|_| one == area)),
            Part::Stated(response) => Some(response.mass(0, &self.market)),
        };
        self.parts(area, period).into_iter().filter_map(of_part).reduce(|mut whole, part| {
            whole.inertia += part.inertia;
            whole.governors.extend(part.governors);
            whole.machines.extend(part.machines);
            whole.fast_reserves.extend(part.fast_reserves);
            whole
        })
    }

    fn own_mass(&self, area: usize, period: usize, tripped: Option<usize>) -> Option<Mass> {
        let (data, own, symmetric) = (&self.case.areas[area], &self.areas[area], self.market.secure_pole_loss);
        let frequency = data.frequency?;
        let tripped = tripped.filter(|&i| own.units[period][i].online);
        let lost = tripped.map_or(0.0, |i| data.generators[i].inertia(frequency.nominal_hz));
        let units =
            (0..data.generators.len()).filter(|&i| Some(i) != tripped).filter_map(|i| self.machine(area, i, period));
        let inverters = data.inverters().zip(&own.inverters[period]).filter(|(_, row)| row.responding);
        let inverters =
            inverters.map(|(one, row)| Machine::inverter(one.gain(frequency.nominal_hz), row.reserve_mw, symmetric));
        let (inertia, machines) =
            (self.aggregates_of(&Part::Known(area), period).inertia - lost, units.chain(inverters));
        if self.is_judged_full() {
            let offers = data.fast_offers.iter().enumerate();
            let fast = offers.map(|(at, offer)| FastReserve {
                activation: offer.activation,
                volume_mw: self.fast_mw(area, at, period),
            });
            return Some(Mass::real(&frequency, inertia, machines, fast.filter(|one| one.volume_mw > 0.0).collect()));
        }
        Some(Mass::new(&frequency, inertia, machines.map(Governor::ideal).collect()))
    }

    /// Every responding unit and converter with the room that the schedule leaves it, and the loss by area. A synchronous area
    /// stands at its monitor's place.
    pub(crate) fn strike(&self, event: Event, period: usize) -> (System, Vec<(usize, f64)>) {
        let mass = |area: usize| match event {
            _ if self.market.monitor(area) != area => None,
            Event::Trip(struck, unit) if self.market.monitor(struck) == area => self.mass(struck, period, Some(unit)),
            _ => self.mass(area, period, None),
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
            Event::Trip(area, unit) => self.areas[area]
                .units
                .get(period)
                .map(|rows| (self.market.monitor(area), rows[unit].output_mw))
                .into_iter()
                .collect(),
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
                let extremes = system.extremes(&losses);
                (0..extremes.len()).map(|area| extremes[self.market.monitor(area)]).collect()
            };
            (0..self.periods.len()).into_par_iter().map(of_period).collect()
        };
        events.iter().map(of_event).collect()
    }

    /// What bilateral supporters take back of the area's stiffness, in MW/Hz.
    pub(crate) fn taken_back(&self, area: usize, period: usize) -> f64 {
        let area = self.market.monitor(area);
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
