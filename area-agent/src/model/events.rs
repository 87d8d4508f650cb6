//! The contingencies of frequency: every sudden imbalance that the area must withstand, with the response that it takes away.
//!
//! The market's rules choose the list. It always has the incident. `secure_pole_loss` adds the loss of a pole of each link, and
//! full security adds the [trips](super::trips) and what the area's support of its neighbours does to it.

use std::ops::Range;

use good_lp::{Expression, Variable};
use tieline_common::border::{Kind, Service};
use tieline_common::dynamics::Deviation;
use tieline_common::exchange::Limit;
use tieline_common::market::Market;

use super::{Draft, Fleet, border};
use crate::data::{Area, Trip};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cause {
    Incident,
    /// Of a link.
    Pole(usize),
    Trip(Trip),
    /// An event in a neighbour that the area supports.
    Support(usize),
    /// The worst trip in another member of its synchronous area.
    OtherMember,
}

/// Something that holds the frequency, by its position in the area or in the market.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Resource {
    /// Its rotor and its governor.
    Unit(usize),
    /// Its droop, and a store's own fast reserves.
    Inverter(usize),
    /// Its support and its emergency power.
    Link(usize),
}

#[derive(Clone)]
pub(super) struct Event {
    pub cause: Cause,
    pub period: usize,
    pub deviation: Deviation,
    /// Negative where the power runs the other way, and then no limit binds.
    pub size_mw: Expression,
    /// What comes on top at the nadir alone.
    pub passing_mw: Expression,
    /// The most that those two and the reserve that is lost can be together.
    pub most_mw: f64,
    /// Each with the share that is lost.
    pub lost: Vec<(Resource, f64)>,
}

/// A row that keeps a limit after an event. Its dual says what that event costs.
#[derive(Debug, Clone)]
pub(crate) struct EventRow {
    pub row: usize,
    pub limit: Limit,
    pub cause: Cause,
    pub periods: Range<usize>,
    /// How many MW of the event one unit of the row is.
    pub mw: f64,
}

pub(super) struct Events {
    /// By period, if it follows the dispatch.
    incident: Vec<Variable>,
    /// By period; empty without full security.
    pub trips: Vec<Vec<Event>>,
}

impl Cause {
    pub fn name(self, market: &Market, area: &Area) -> String {
        match self {
            Self::Incident => format!("incident:{}", market.frequency_name(area.index)),
            Self::Pole(link) => format!("pole:{}", market.links[link].name),
            Self::Trip(trip) => area.trip_name(trip),
            Self::Support(neighbour) => format!("support:{}", market.frequency_name(neighbour)),
            Self::OtherMember => format!("trip:{}", market.frequency_name(area.index)),
        }
    }
}

impl Event {
    /// One that takes no response away.
    pub fn plain(cause: Cause, period: usize, deviation: Deviation, size_mw: Expression) -> Self {
        Self { cause, period, deviation, size_mw, passing_mw: 0.0.into(), most_mw: f64::INFINITY, lost: Vec::new() }
    }

    /// The most inertia that it takes away, in MW·s/Hz.
    pub fn most_inertia(&self, area: &Area, nominal_hz: f64) -> f64 {
        let of_unit = |&(resource, share): &(Resource, f64)| match resource {
            Resource::Unit(i) => share * area.generators[i].inertia(nominal_hz),
            Resource::Inverter(_) | Resource::Link(_) => 0.0,
        };
        self.lost.iter().map(of_unit).sum()
    }
}

impl Events {
    pub fn new(draft: &mut Draft) -> Self {
        let range = draft.area.rules.least_incident_mw.zip(draft.area.frequency);
        let incident = draft
            .periods()
            .filter_map(|_| range.map(|(least, most)| draft.builder.continuous(least, most.incident_mw)))
            .collect();
        Self { incident, trips: Vec::new() }
    }

    /// Makes the incident at least each unit's output, also in the other members of a synchronous area.
    pub fn follow(&self, draft: &mut Draft, fleet: &Fleet) {
        let (area, least_mw) = (draft.area, draft.area.rules.least_incident_mw.unwrap_or(f64::INFINITY));
        for (i, unit) in area.generators.iter().enumerate().filter(|(_, unit)| unit.max_mw > least_mw) {
            for (t, &incident) in self.incident.iter().enumerate() {
                // While the unit is off the row still asks for the least incident, which is tighter.
                let off = least_mw.min(unit.min_mw) * (1.0 - fleet.statuses[i].online[t]);
                draft.builder.require((fleet.output(area, i, t) + off).leq(incident));
            }
        }
        for (t, &incident) in self.incident.iter().enumerate() {
            draft.stay_within(Service::Incident, t, incident.into());
            for member in draft.other_members() {
                draft.builder.require(draft.part_of(member, Service::Incident, t).leq(incident));
            }
        }
    }

    /// One event stands for all `periods` where the incident is fixed.
    pub fn incidents(&self, draft: &Draft, periods: Range<usize>) -> Vec<Event> {
        let event = |period, size_mw| Event::plain(Cause::Incident, period, Deviation::Fall, size_mw);
        if self.incident.is_empty() {
            draft.area.frequency.iter().map(|fixed| event(periods.start, fixed.incident_mw.into())).collect()
        } else {
            periods.map(|t| event(t, self.incident[t].into())).collect()
        }
    }

    /// A pole takes its share of the link's flow with it, and its share of the link's support.
    pub fn poles(&self, draft: &Draft, periods: Range<usize>) -> Vec<Event> {
        let (day, area, mut events) = (draft.day, draft.area.index, Vec::new());
        for period in periods.filter(|_| day.market.secure_pole_loss) {
            for (link, spec) in
                day.market.poles_at(area).filter(|&(link, _)| day.fixed_flow_mw(link, period) != Some(0.0))
            {
                let share = 1.0 / f64::from(spec.poles);
                let inflow = share * border::towards(day, draft.terms, link, area, period).0;
                let most_mw = |end: usize| share * (1.0 + spec.overload) * border::capacity_mw(day, spec, end, period);
                let fall = Event::plain(Cause::Pole(link), period, Deviation::Fall, (1.0 - spec.loss) * inflow.clone());
                events.push(Event { most_mw: most_mw(area), lost: vec![(Resource::Link(link), share)], ..fall });
                let rise = Event::plain(Cause::Pole(link), period, Deviation::Rise, -inflow);
                events.push(Event { most_mw: most_mw(spec.from + spec.to - area), ..rise });
            }
        }
        events
    }

    /// Those that the whole synchronous area has, and the area's own trips.
    pub fn all(&self, draft: &Draft, periods: Range<usize>) -> Vec<Event> {
        let mut all = Vec::new();
        if !draft.is_monitored() {
            all.extend(self.incidents(draft, periods.clone()));
            all.extend(self.poles(draft, periods.clone()));
            for neighbour in draft.day.market.neighbours(draft.area.index) {
                all.extend(support_given(draft, neighbour, periods.start));
            }
        }
        all.extend(self.trips.iter().take(periods.end).skip(periods.start).flatten().cloned());
        all
    }
}

/// The emergency power that the area sends a neighbour comes on top of its support. And that support also follows a rise of
/// the neighbour's frequency, so the area must take it up.
fn support_given(draft: &Draft, supported: usize, period: usize) -> Vec<Event> {
    let (day, area, cause) = (draft.day, draft.area.index, Cause::Support(supported));
    let Some((own, theirs)) = draft.area.frequency.zip(day.border.disclosure(supported)) else { return Vec::new() };
    let most_mw = day.border.gain(&day.market, supported, area, period) * theirs.nadir_limit_hz;
    let support = day.border.support(supported, area, period).map(|term| most_mw * draft.terms.get(term));
    let emergency: Vec<Variable> = day
        .market
        .links_at(area)
        .filter_map(|(link, _)| draft.terms.find(day, Kind::Emergency { link, supported }, period))
        .collect();
    let mut events = Vec::new();
    if !emergency.is_empty() {
        let sent = Event::plain(cause, period, Deviation::Fall, emergency.into_iter().sum());
        events.push(Event { passing_mw: support.clone().unwrap_or_default(), ..sent });
    }
    if let Some(peak_mw) = support.filter(|_| day.market.is_full()) {
        let lasting = (own.steady_state_limit_hz / own.nadir_limit_hz).min(1.0);
        let taken = Event::plain(cause, period, Deviation::Rise, lasting * peak_mw.clone());
        events.push(Event { passing_mw: (1.0 - lasting) * peak_mw, most_mw, ..taken });
    }
    events
}
