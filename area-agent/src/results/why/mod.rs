//! Why a schedule is as it is: the frequency limits that bind, the units that run at a loss, and the links' support.

mod limits;
mod losses;
mod margins;
mod support;

use tieline_common::surroundings::Surroundings;

use self::limits::{Binding, Rule};
use self::margins::{FrequencyLimit, FrequencyMargins};
use super::period::UnitPeriod;
use super::{Pricing, Schedule};

/// Per hour; less is rounding.
const LEAST_LOSS: f64 = 0.01;

/// One delivered period, as the explanations need it.
struct Hour<'a> {
    schedule: &'a Schedule,
    t: usize,
    /// `None` without frequency limits.
    margins: Option<FrequencyMargins>,
    /// By unit, what it costs in an hour beyond what its energy earns; zero for one that is off.
    losses: Vec<f64>,
    /// By node.
    prices: &'a [f64],
    /// What online units and curtailed renewables could add: each cost per MWh, ascending, with its MW and any unit.
    spare_supply: Vec<(f64, f64, Option<usize>)>,
    /// Whether the dispatch puts a price on the nadir or on the steady state.
    reserve_is_scarce: bool,
    /// The price that it puts on the cap on supply that is not synchronous.
    share_price: f64,
}

impl<'a> Hour<'a> {
    fn new(
        schedule: &'a Schedule,
        t: usize,
        margins: Option<FrequencyMargins>,
        prices: &'a [f64],
        priced: &[Binding],
    ) -> Self {
        let price = |rule: Rule| priced.iter().find(|one| one.rule == rule).map_or(0.0, |one| one.price);
        let of_reserve = [FrequencyLimit::Nadir, FrequencyLimit::SteadyState].map(Rule::Frequency);
        let mut hour = Self {
            schedule,
            t,
            margins,
            losses: Vec::new(),
            prices,
            spare_supply: Vec::new(),
            reserve_is_scarce: of_reserve.into_iter().any(|rule| price(rule) > 0.0),
            share_price: price(Rule::NonSynchronousShare),
        };
        let loss = |(i, now): (usize, &UnitPeriod)| {
            let reserve = schedule.area().generators[i].reserve_cost * now.reserve_mw;
            if now.online { reserve - hour.margin(i, now.output_mw) } else { 0.0 }
        };
        hour.losses = schedule.periods[t].units.iter().enumerate().map(loss).collect();
        hour.spare_supply = hour.find_spare_supply();
        hour
    }

    fn find_spare_supply(&self) -> Vec<(f64, f64, Option<usize>)> {
        let (area, period) = (self.schedule.area(), &self.schedule.periods[self.t]);
        let of_unit = |(i, now): (usize, &UnitPeriod)| {
            let most_mw = area.available_mw(&area.generators[i], &self.schedule.day().horizon, self.t);
            let room_mw = Some(most_mw - now.output_mw - now.reserve_mw).filter(|&mw| now.online && mw > 1e-3)?;
            Some(((self.cost(i, now.output_mw + room_mw) - self.cost(i, now.output_mw)) / room_mw, room_mw, Some(i)))
        };
        let curtailed = area.renewables.iter().zip(&period.curtailed_mw).map(|(one, &mw)| (-one.cost, mw, None));
        let mut spare: Vec<_> = period.units.iter().enumerate().filter_map(of_unit).chain(curtailed).collect();
        spare.sort_by(|a, b| a.0.total_cmp(&b.0));
        spare
    }

    /// Whether the area's other online units could not give a unit's energy, or not for less.
    fn is_needed_for_demand(&self, i: usize) -> bool {
        let output_mw = self.schedule.periods[self.t].units[i].output_mw;
        let (mut left_mw, mut replacement) = (output_mw, 0.0);
        for &(cost, room_mw, _) in self.spare_supply.iter().filter(|one| one.2 != Some(i)) {
            replacement += cost * room_mw.min(left_mw);
            left_mw -= room_mw.min(left_mw);
        }
        left_mw > 1e-3 || replacement >= self.cost(i, output_mw)
    }

    /// What an online unit costs in an hour.
    fn cost(&self, i: usize, output_mw: f64) -> f64 {
        let (area, horizon) = (self.schedule.area(), &self.schedule.day().horizon);
        let unit = &area.generators[i];
        unit.running_cost(output_mw) + area.unit_in(unit, horizon, self.t).extra_cost(output_mw)
    }

    /// What its energy earns beyond that.
    fn margin(&self, i: usize, output_mw: f64) -> f64 {
        let area = self.schedule.area();
        self.prices[area.node(area.generators[i].bus)] * output_mw - self.cost(i, output_mw)
    }

    /// What a unit gives up in an hour by responding: the reserve's own cost, and the energy that it holds back.
    fn cost_of_responding(&self, i: usize) -> f64 {
        let (area, now) = (self.schedule.area(), self.schedule.periods[self.t].units[i]);
        let most_mw = area.available_mw(&area.generators[i], &self.schedule.day().horizon, self.t);
        let is_held_back = now.output_mw + now.reserve_mw + now.spinning_mw > most_mw - 1e-3;
        let forgone = self.margin(i, now.output_mw + now.reserve_mw) - self.margin(i, now.output_mw);
        area.generators[i].reserve_cost * now.reserve_mw + if is_held_back { forgone.max(0.0) } else { 0.0 }
    }
}

impl Schedule {
    /// `limits.csv`, `losses.csv` and `support.csv`. `prices` are by period and node.
    pub(super) fn why_tables(
        &self,
        surroundings: &Surroundings,
        pricing: &Pricing,
        prices: &[Vec<f64>],
    ) -> [Vec<u8>; 3] {
        let (nadirs, mut binding) = (self.nadirs(surroundings), limits::priced(self, pricing));
        let hour = |t: usize| {
            let margins = nadirs.get(t).and_then(|nadir| FrequencyMargins::of(self, t, surroundings, nadir.clone()));
            Hour::new(self, t, margins, &prices[t], &binding[t])
        };
        let hours: Vec<Hour> = (0..self.delivered().len()).map(hour).collect();
        hours.iter().zip(&mut binding).for_each(|(hour, binding)| hour.blame(binding));
        [
            limits::table(self, &hours, &binding),
            losses::table(self, &hours),
            support::table(self, &hours, &binding, surroundings),
        ]
    }
}
