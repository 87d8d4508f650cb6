//! `limits.csv`: the frequency limits and operators' rules whose removal would save something, and the events that they bind in.
//!
//! The duals of the dispatch show what a limit costs in output and reserve. They cannot show what it costs in whole units. So
//! each unit that runs at a loss is withdrawn in thought, and a limit is blamed if it alone stands in the way.

use tieline_common::exchange::Limit;
use tieline_common::output::figure;

use super::margins::FrequencyLimit;
use super::{Hour, LEAST_LOSS};
use crate::results::{Pricing, Schedule};

/// Per MW and hour; less is rounding.
const LEAST_PRICE: f64 = 1e-4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Rule {
    Frequency(FrequencyLimit),
    KineticEnergy,
    LargeUnits,
    NonSynchronousShare,
}

#[derive(Debug, Clone)]
pub(super) struct Binding {
    pub rule: Rule,
    /// For an hour, per MW of the event or of supply, per MW·s, or per unit.
    pub price: f64,
    /// The unit that sets the price, if the dispatch does not.
    unit: Option<usize>,
    event: String,
}

impl Rule {
    pub fn name(self) -> &'static str {
        match self {
            Self::Frequency(limit) => limit.name(),
            Self::KineticEnergy => "kinetic_energy",
            Self::LargeUnits => "large_units",
            Self::NonSynchronousShare => "non_synchronous_share",
        }
    }
}

/// Keeps the dearer of two entries for one rule.
fn note(all: &mut Vec<Binding>, one: Binding) {
    match all.iter_mut().find(|known| known.rule == one.rule) {
        Some(known) if one.price > known.price => *known = one,
        Some(_) => {}
        None => all.push(one),
    }
}

/// By period, those that the dispatch puts a price on. A limit's price is the sum over its events, of which the dearest is named.
pub(super) fn priced(schedule: &Schedule, pricing: &Pricing) -> Vec<Vec<Binding>> {
    let (model, day) = (schedule.model(), schedule.day());
    let mut all = vec![Vec::new(); day.horizon.periods()];
    let Some(dispatched) = &pricing.frequency else { return all };
    let hourly = |row: usize| -dispatched.dual(row) / day.horizon.hours();
    let mut sums = vec![[0.0; 3]; all.len()];
    for row in &model.event_rows {
        let price = hourly(row.row) / row.mw / row.periods.len() as f64;
        let Some(limit) = FrequencyLimit::of(row.limit).filter(|_| price > LEAST_PRICE) else { continue };
        for t in row.periods.clone() {
            let event = row.cause.name(&day.market, &model.area);
            note(&mut all[t], Binding { rule: Rule::Frequency(limit), price, unit: None, event });
            sums[t][limit as usize] += price;
        }
    }
    for (bindings, sums) in all.iter_mut().zip(sums) {
        for binding in bindings {
            if let Rule::Frequency(limit) = binding.rule {
                binding.price = sums[limit as usize];
            }
        }
    }
    for row in model.limits.iter().filter(|row| row.limit == Limit::NonSynchronous && hourly(row.row) > LEAST_PRICE) {
        let price = hourly(row.row) / model.area.rules.most_non_synchronous.unwrap_or(1.0).max(0.01);
        note(
            &mut all[row.period],
            Binding { rule: Rule::NonSynchronousShare, price, unit: None, event: String::new() },
        );
    }
    all
}

impl Hour<'_> {
    fn large_units(&self, size_mw: f64) -> impl Iterator<Item = usize> {
        let units = self.schedule.area().generators.iter().zip(&self.schedule.periods[self.t].units).enumerate();
        units
            .filter(move |(_, (unit, now))| now.online && unit.inertia_s > 0.0 && unit.max_mw >= size_mw)
            .map(|one| one.0)
    }

    /// The rules that would be broken if a unit were off. The operator's come first, since they are exact.
    pub fn obstacles(&self, i: usize) -> Vec<Rule> {
        let (area, Some(margins)) = (self.schedule.area(), &self.margins) else { return Vec::new() };
        let left = margins.without_unit(&area.generators[i]);
        let mut all = Vec::new();
        if area.rules.least_kinetic_mws.is_some_and(|least_mws| margins.kinetic_mws(&left) < least_mws - 1e-6) {
            all.push(Rule::KineticEnergy);
        }
        let lacks = |(count, mw): (u32, f64)| self.large_units(mw).filter(|&other| other != i).count() < count as usize;
        if area.rules.large_units.is_some_and(lacks) {
            all.push(Rule::LargeUnits);
        }
        all.extend(margins.passed(&left).into_iter().map(Rule::Frequency));
        all
    }

    /// Adds the limits that alone keep a unit running or responding at a loss. Such a price is that loss, over what the unit
    /// brings towards the limit.
    pub fn blame(&self, all: &mut Vec<Binding>) {
        let (area, Some(margins)) = (self.schedule.area(), &self.margins) else { return };
        let units = area.generators.iter().zip(&self.schedule.periods[self.t].units).enumerate();
        for (i, (unit, now)) in units.filter(|(_, (_, now))| now.online) {
            let mut savings = Vec::new();
            if !unit.must_run && self.losses[i] > LEAST_LOSS && !self.is_needed_for_demand(i) {
                savings.push((self.losses[i], self.obstacles(i), margins.without_unit(unit)));
            }
            // Under full security a unit's reserve is part of the dispatch.
            if now.responding && !self.schedule.day().market.is_full() && self.cost_of_responding(i) > LEAST_LOSS {
                let left = margins.without_response(unit);
                let passed = margins.passed(&left).into_iter().map(Rule::Frequency).collect();
                savings.push((self.cost_of_responding(i), passed, left));
            }
            for (saving, obstacles, left) in savings {
                let [rule] = obstacles[..] else { continue };
                let (brought, event) = match rule {
                    Rule::Frequency(limit) => (margins.withstood_mw(limit, &left), margins.event(limit)),
                    Rule::KineticEnergy => (unit.inertia_s * unit.rating_mva, ""),
                    Rule::LargeUnits | Rule::NonSynchronousShare => (1.0, ""),
                };
                note(all, Binding { rule, price: saving / brought, unit: Some(i), event: event.into() });
            }
        }
    }

    /// A rule's value, and its bound.
    fn stated(&self, rule: Rule) -> Option<[f64; 2]> {
        let (area, margins) = (self.schedule.area(), self.margins.as_ref()?);
        Some(match rule {
            Rule::Frequency(limit) => margins.stated(limit),
            Rule::KineticEnergy => [margins.kinetic_mws(margins.sums()), area.rules.least_kinetic_mws?],
            Rule::LargeUnits => {
                let (count, size_mw) = area.rules.large_units?;
                [self.large_units(size_mw).count() as f64, f64::from(count)]
            }
            Rule::NonSynchronousShare => {
                let share = self.schedule.periods[self.t].non_synchronous_share(self.schedule.day(), area, self.t);
                [share, area.rules.most_non_synchronous?]
            }
        })
    }
}

pub(super) fn table(schedule: &Schedule, hours: &[Hour], binding: &[Vec<Binding>]) -> Vec<u8> {
    schedule.table(&["limit", "value", "bound", "price", "generator", "event"], |t, _| {
        let row = |Binding { rule, price, unit, event }: &Binding| {
            let [value, bound] = hours[t].stated(*rule)?;
            let unit = unit.map_or(String::new(), |i| schedule.area().generators[i].name.clone());
            Some(vec![rule.name().into(), figure(value), figure(bound), figure(*price), unit, event.clone()])
        };
        binding[t].iter().filter_map(row).collect()
    })
}
