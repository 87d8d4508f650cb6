//! The sums of all that shares one frequency, from the rows of units, inverters and links.

use tieline_common::dynamics::frequency::Aggregates;
use tieline_common::dynamics::response::Response;

use super::Results;

/// One area's part in a frequency.
pub(crate) enum Part {
    /// Its results are at hand.
    Known(usize),
    /// As the area at hand was told of it, or as it has agreed to for when it is lost.
    Stated(Response),
}

impl Results {
    /// Those of `area` and of the other members of its synchronous area. There are none without limits, or if all are decoupled.
    pub(crate) fn parts(&self, area: usize, period: usize) -> Vec<Part> {
        let own = |area: usize| match self.neighbours.get(&(area, period)) {
            Some(response) => Some(Part::Stated(response.clone())),
            None => self.case.areas[area].frequency.and(self.areas[area].units.get(period)).map(|_| Part::Known(area)),
        };
        let shared = self.market.shared_frequency(area).and_then(|whole| Some((whole, whole.frequency?)));
        let Some((whole, frequency)) = shared else { return own(area).into_iter().collect() };
        let parts: Vec<Option<Part>> = whole.members.iter().map(|member| own(member.area?)).collect();
        let is_seen = parts.iter().any(Option::is_some);
        let agreed = |member| {
            Part::Stated(Response { frequency, periods: vec![whole.agreed_response(&self.market, member, period)] })
        };
        let all = parts.into_iter().zip(&whole.members).filter(|_| is_seen);
        all.map(|(part, member)| part.unwrap_or_else(|| agreed(member))).collect()
    }

    /// Whether the fallback of a lost member of its synchronous area stands in for what was agreed.
    pub(crate) fn has_lost_member(&self, area: usize, period: usize) -> bool {
        self.market.membership(area).is_some()
            && self
                .parts(area, period)
                .iter()
                .any(|part| matches!(*part, Part::Known(one) if !self.takes_part(one, period)))
    }

    /// Whether its frequency is as its agent saw it. A lost member's fallback may bring more than was agreed, which moves
    /// the frequency of its synchronous area and of those that this one supports.
    pub(crate) fn is_as_cleared(&self, area: usize, period: usize) -> bool {
        let neighbours = self.market.neighbours(self.market.monitor(area));
        !neighbours.into_iter().chain([area]).any(|one| self.has_lost_member(one, period))
    }

    /// The member that held the frequency limits of `area` in a period.
    pub(crate) fn acting_monitor(&self, area: usize, period: usize) -> usize {
        let present =
            self.market.membership(area).and_then(|(whole, _)| whole.areas().find(|&one| self.takes_part(one, period)));
        present.unwrap_or(area)
    }

    /// Without the links' support.
    pub(crate) fn aggregates_of(&self, part: &Part, period: usize) -> Aggregates {
        let (area, own) = match *part {
            Part::Stated(ref response) => return Aggregates { support: 0.0, ..response.periods[0].aggregates },
            Part::Known(area) => (&self.case.areas[area], &self.areas[area]),
        };
        let (mut sums, hz) =
            (Aggregates::default(), area.frequency.map_or(f64::INFINITY, |frequency| frequency.nominal_hz));
        for (unit, row) in area.generators.iter().zip(&own.units[period]).filter(|(_, row)| row.online) {
            let gain = if row.responding { unit.gain(hz) } else { 0.0 };
            sums.inertia += unit.inertia(hz);
            sums.droop += gain;
            sums.fast_droop += gain * unit.turbine_fraction;
        }
        for (inverter, _) in area.inverters().zip(&own.inverters[period]).filter(|(_, row)| row.responding) {
            sums.droop += inverter.gain(hz);
            sums.fast_droop += inverter.gain(hz);
        }
        sums
    }

    /// Zero for an area without limits.
    pub(crate) fn aggregates(&self, area: usize, period: usize) -> Aggregates {
        let (parts, monitor) = (self.parts(area, period), self.market.monitor(area));
        let Some(frequency) = self.frequency(area).filter(|_| !parts.is_empty()) else { return Aggregates::default() };
        let supporting = self.market.poles_at(area).filter(|&(at, link)| {
            let state = self.links[period][at].state;
            if link.from == monitor { state.supports_from } else { state.supports_to }
        });
        // Some links of an area that is not at hand may be out of sight.
        let stated =
            parts.iter().map(|part| if let Part::Stated(one) = part { one.periods[0].aggregates.support } else { 0.0 });
        let support = supporting.map(|(_, link)| link.gain(frequency.nominal_hz)).sum::<f64>().max(stated.sum());
        parts
            .iter()
            .fold(Aggregates { support, ..Aggregates::default() }, |sums, part| sums + self.aggregates_of(part, period))
    }

    /// What the other members of its synchronous area hold.
    pub(crate) fn others_reserve_mw(&self, area: usize, period: usize) -> f64 {
        let held_mw = |part: Part| match part {
            Part::Known(one) if one == area => 0.0,
            Part::Known(one) => {
                let (units, inverters) = (&self.areas[one].units[period], &self.areas[one].inverters[period]);
                units.iter().map(|row| row.reserve_mw).chain(inverters.iter().map(|row| row.reserve_mw)).sum()
            }
            Part::Stated(response) => response.periods[0].reserve_mw,
        };
        self.parts(area, period).into_iter().map(held_mw).sum()
    }
}
