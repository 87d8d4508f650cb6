//! The sudden imbalances that the area must withstand: its incident and, if the market asks for it,
//! the loss of a pole of each of its links.
//!
//! A pole takes its share of the scheduled flow with it, and its share of the link's support. Against
//! over-frequency no link's support is counted, since links hold no headroom in that direction.

use std::ops::Range;

use good_lp::{Expression, Variable};
use tieline_common::border::Service;

use super::{Draft, Fleet, border};

pub(super) struct Event {
    pub period: usize,
    /// Negative where the flow runs the other way, and then no limit binds.
    pub size_mw: Expression,
    /// The droop of links that does not help against it, in MW/Hz.
    pub unsupported: Expression,
    pub is_rise: bool,
}

/// The incident by period, if it follows the dispatch.
pub(super) struct Events(Vec<Variable>);

impl Events {
    pub fn new(draft: &mut Draft) -> Self {
        let range = draft.area.rules.least_incident_mw.zip(draft.area.frequency);
        Self(
            draft
                .periods()
                .filter_map(|_| range.map(|(least, most)| draft.builder.continuous(least, most.incident_mw)))
                .collect(),
        )
    }

    /// Makes the incident at least each unit's output, also in the other members of a synchronous area.
    pub fn follow(&self, draft: &mut Draft, fleet: &Fleet) {
        let (area, least_mw) = (draft.area, draft.area.rules.least_incident_mw.unwrap_or(f64::INFINITY));
        for (i, unit) in area.generators.iter().enumerate().filter(|(_, unit)| unit.max_mw > least_mw) {
            for (t, &incident) in self.0.iter().enumerate() {
                // While the unit is off the row still asks for the least incident, which is tighter.
                let off = least_mw.min(unit.min_mw) * (1.0 - fleet.statuses[i].online[t]);
                draft.builder.require((fleet.output(area, i, t) + off).leq(incident));
            }
        }
        for (t, &incident) in self.0.iter().enumerate() {
            draft.stay_within(Service::Incident, t, incident.into());
            for member in draft.other_members() {
                draft.builder.require(draft.part_of(member, Service::Incident, t).leq(incident));
            }
        }
    }

    /// One event stands for all `periods` where the incident is fixed.
    pub fn incidents(&self, draft: &Draft, periods: Range<usize>) -> Vec<Event> {
        let event = |period, size_mw| Event { period, size_mw, unsupported: 0.0.into(), is_rise: false };
        if self.0.is_empty() {
            draft.area.frequency.iter().map(|fixed| event(periods.start, fixed.incident_mw.into())).collect()
        } else {
            periods.map(|t| event(t, self.0[t].into())).collect()
        }
    }

    pub fn poles(&self, draft: &Draft, periods: Range<usize>) -> Vec<Event> {
        let (day, area, mut events) = (draft.day, draft.area.index, Vec::new());
        let nominal_hz = draft.area.frequency.map_or(f64::INFINITY, |frequency| frequency.nominal_hz);
        for period in periods.filter(|_| day.market.secure_pole_loss) {
            let supporters = draft.supporters(period);
            for (link, spec) in
                day.market.poles_at(area).filter(|&(link, _)| day.fixed_flow_mw(link, period) != Some(0.0))
            {
                let share = 1.0 / f64::from(spec.poles);
                let flow = share * border::towards(day, draft.terms, link, area, period).0;
                let over_it = supporters
                    .iter()
                    .filter(|by| spec.across_from(area) == Some(by.area) && day.border.is_able(link, area, period));
                let lost = over_it.map(|by| share * spec.gain(nominal_hz) * by.on).sum();
                events.push(Event {
                    period,
                    size_mw: (1.0 - spec.loss) * flow.clone(),
                    unsupported: lost,
                    is_rise: false,
                });
                let all = supporters.iter().map(|by| by.gain * by.on).sum();
                events.push(Event { period, size_mw: -flow, unsupported: all, is_rise: true });
            }
        }
        events
    }

    pub fn all(&self, draft: &Draft, periods: Range<usize>) -> Vec<Event> {
        self.incidents(draft, periods.clone()).into_iter().chain(self.poles(draft, periods)).collect()
    }
}
