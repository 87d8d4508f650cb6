//! The events that a schedule must withstand, and the system that they strike.

use tieline_area_agent::data::Trip;
use tieline_area_agent::results::{Dispatch, Loss, OperatingPoint, Running};
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::simulator::{Converter, Mass, System};

use crate::Results;
use crate::results::{Part, UnitRow};

/// So many of a synchronous area's largest losses each way are tried in each period, beside those that no other outdoes.
const LARGEST_TRIPS: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// An area loses its `incident_mw`.
    Incident(usize),
    /// A link loses one of its poles, which are all alike.
    Pole(usize),
    /// A fault inside an area.
    Trip(usize, Trip),
}

impl Event {
    pub fn name(self, Results { market, case, .. }: &Results) -> String {
        match self {
            Self::Incident(area) => format!("incident:{}", market.frequency_name(area)),
            Self::Pole(link) => format!("pole:{}", market.links[link].name),
            Self::Trip(area, trip) => case.areas[area].trip_name(trip),
        }
    }
}

impl Results {
    pub fn frequency(&self, area: usize) -> Option<Frequency> {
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

    /// By period.
    pub(crate) fn operating_points(&self, area: usize) -> Vec<OperatingPoint> {
        let (data, own) = (&self.case.areas[area], &self.areas[area]);
        let running = |row: &UnitRow| {
            let reserve_mw = row.responding.then_some([row.reserve_mw, row.down_reserve_mw]);
            row.online.then_some(Running { output_mw: row.output_mw, reserve_mw })
        };
        let of_period = |period: usize| {
            let inverters = own.inverters[period].iter();
            let arrival =
                |&link: &usize| self.market.links[link].arrival_mw(area, self.links[period][link].state.flow_mw);
            let dispatch = Dispatch {
                units: own.units[period].iter().map(running).collect(),
                stores_mw: own.stores[period].iter().map(|row| row.discharge_mw - row.charge_mw).collect(),
                inverter_reserves_mw: inverters
                    .map(|row| row.responding.then_some([row.reserve_mw, row.down_reserve_mw]))
                    .collect(),
                shed_mw: &own.shed_mw[period],
                curtailed_mw: &own.curtailed_mw[period],
                dc_flows_mw: own.dc_flows_mw.get(period).map_or(&[], Vec::as_slice),
                converted_mw: own.converted_mw.get(period).map_or(&[], Vec::as_slice),
                arrivals_mw: data.terminals.keys().map(arrival).collect(),
                fast_mw: (0..data.fast_offers.len()).map(|offer| self.fast_mw(area, offer, period)).collect(),
            };
            let (horizon, t) = self.when(period);
            OperatingPoint::new(data, horizon, t, &dispatch)
        };
        self.periods_of(area).map_while(of_period).collect()
    }

    /// The incidents and the losses of poles. Where one area is checked alone, those in it and in its neighbours.
    fn common_events(&self) -> Vec<Event> {
        let own = self.case.only.map(|area| self.market.monitor(area));
        let is_near =
            |area: usize| own.is_none_or(|own| own == area || self.market.links_between(own, area).next().is_some());
        let incidents = self.limited().map(|(area, _)| area).filter(|&area| is_near(area));
        let links = self.market.links.iter().enumerate().filter(|(_, link)| link.tie.is_none());
        let poles = links.filter(|(_, link)| is_near(link.from) || is_near(link.to));
        incidents.map(Event::Incident).chain(poles.map(|(at, _)| Event::Pole(at))).collect()
    }

    /// Those, and under full security every fault inside an area.
    pub(crate) fn events(&self) -> Vec<Event> {
        let mut events = self.common_events();
        for (area, data) in self.case.areas.iter().enumerate().filter(|(_, data)| data.frequency.is_some()) {
            let plants = data.plants().into_iter().filter(|plant| plant.trip_mw > 0.0).map(|plant| plant.trip);
            let occurring = self.points[area].iter().flat_map(|point| &point.losses).map(|loss| loss.trip);
            let trips: std::collections::BTreeSet<Trip> = plants.chain(occurring).collect();
            events.extend(trips.into_iter().filter(|_| self.is_judged_full()).map(|trip| Event::Trip(area, trip)));
        }
        events
    }

    /// Those of [`Self::events`] that may be the period's worst.
    pub(crate) fn events_in(&self, period: usize) -> Vec<Event> {
        let mut events = self.common_events();
        for (monitor, _) in self.limited().filter(|_| self.is_judged_full()) {
            let members: Vec<usize> =
                (0..self.areas.len()).filter(|&area| self.market.monitor(area) == monitor).collect();
            events.extend(
                self.worst_trips(&members, period).into_iter().map(|(area, loss)| Event::Trip(area, loss.trip)),
            );
        }
        events
    }

    /// The faults that may be the worst among some areas of one frequency, each with its area.
    pub(crate) fn worst_trips(&self, areas: &[usize], period: usize) -> Vec<(usize, &Loss)> {
        let mut all = Vec::new();
        for (area, point) in areas.iter().filter_map(|&area| Some((area, self.points[area].get(period)?))) {
            all.extend(point.losses.iter().map(|loss| ((area, loss), Deviation::after(loss.mw), point.severity(loss))));
        }
        all.sort_by(|a, b| b.0.1.mw.abs().total_cmp(&a.0.1.mw.abs()));
        let largest = |way| all.iter().filter(move |one| one.1 == way).take(LARGEST_TRIPS).map(|one| one.0);
        let mut trips: Vec<_> = Deviation::BOTH.into_iter().flat_map(largest).collect();
        trips.extend(OperatingPoint::severest(all));
        trips.sort_unstable_by_key(|&(area, loss)| (area, loss.trip));
        trips.dedup_by_key(|&mut (area, loss)| (area, loss.trip));
        trips
    }

    /// Of all that shares the area's frequency, with the governors of the level that it is judged at, `after` a loss of its own.
    pub(crate) fn mass(&self, area: usize, period: usize, after: Option<&Loss>) -> Option<Mass> {
        let of_part = |part: Part| match part {
            Part::Known(one) => self.points[one][period].mass(self.judged_at(), after.filter(|_| one == area)),
            Part::Stated(response) => response.mass(0, &self.market),
        };
        self.parts(area, period).into_iter().map(of_part).reduce(|mut whole, part| {
            whole.inertia += part.inertia;
            whole.governors.extend(part.governors);
            whole.machines.extend(part.machines);
            whole.fast_reserves.extend(part.fast_reserves);
            whole
        })
    }

    /// Every responding unit and converter with the room that the schedule leaves it, and the loss by area. A synchronous area
    /// stands at its monitor's place.
    pub(crate) fn strike(&self, event: Event, period: usize) -> (System, Vec<(usize, f64)>) {
        let tripped = match event {
            Event::Trip(area, trip) => self.points[area].get(period).and_then(|point| Some((area, point.loss(trip)?))),
            Event::Incident(_) | Event::Pole(_) => None,
        };
        let mass = |area: usize| match tripped {
            _ if self.market.monitor(area) != area => None,
            Some((struck, loss)) if self.market.monitor(struck) == area => self.mass(struck, period, Some(loss)),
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
        tripped.iter().flat_map(|(_, loss)| &loss.links).for_each(|&link| system.silence_link(link));
        let losses = match event {
            Event::Incident(area) => {
                vec![(area, self.frequency_in(area, period).map_or(0.0, |frequency| frequency.incident_mw))]
            }
            Event::Trip(..) => tripped.map(|(area, loss)| (self.market.monitor(area), loss.mw)).into_iter().collect(),
            Event::Pole(at) => system.lose_pole(at, &self.market.links[at], self.links[period][at].state.flow_mw),
        };
        (system, losses)
    }

    /// By event, period and area, how far the frequency falls and rises.
    pub fn simulate_all(&self, events: &[Event]) -> Vec<Vec<Vec<tieline_common::dynamics::simulator::Extremes>>> {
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
    pub fn closed_form(&self, area: usize, period: usize) -> Option<[f64; 3]> {
        let (frequency, sums) = (self.frequency_in(area, period)?, self.aggregates(area, period));
        Some([
            frequency.rocof_hz_per_s(&sums),
            frequency.nadir_hz(&sums, self.taken_back(area, period)),
            frequency.steady_state_hz(&sums),
        ])
    }
}
