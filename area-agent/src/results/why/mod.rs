//! Why a schedule is as it is: the frequency limits that bind, the units that run at a loss, and the links' support.
//!
//! With whole units, a limit binds long before it is reached, and the duals of a fixed commitment do not show it. So each
//! unit is withdrawn in thought, and the closed form says which limit that would pass.

mod losses;
mod standing;
mod support;

use tieline_common::dynamics::response::Surroundings;
use tieline_common::output::figure;

use self::standing::{FrequencyLimit, Standing};
use super::Schedule;

/// A limit is reached within this share of it.
const REACHED: f64 = 0.99;
/// Per hour; less is rounding.
const LEAST_LOSS: f64 = 0.01;

/// One delivered period, as the explanations need it.
struct Hour<'a> {
    schedule: &'a Schedule,
    t: usize,
    /// `None` without frequency limits.
    standing: Option<Standing>,
    /// By unit, what it costs in an hour beyond what its energy earns; zero for one that is off.
    losses: Vec<f64>,
    /// By node.
    prices: &'a [f64],
}

/// A frequency limit that binds, with its price per MW of incident and hour, and the unit that sets it.
type Binding = (FrequencyLimit, f64, Option<usize>);

impl<'a> Hour<'a> {
    fn new(schedule: &'a Schedule, t: usize, surroundings: &Surroundings, nadir_hz: f64, prices: &'a [f64]) -> Self {
        let standing = Standing::of(schedule, t, surroundings, nadir_hz);
        let mut hour = Self { schedule, t, standing, losses: Vec::new(), prices };
        let loss = |(i, now): (usize, &super::period::UnitPeriod)| {
            let reserve = schedule.area().generators[i].reserve_cost * now.reserve_mw;
            if now.online { reserve - hour.margin(i, now.output_mw) } else { 0.0 }
        };
        hour.losses = schedule.periods[t].units.iter().enumerate().map(loss).collect();
        hour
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

    /// A limit's price is the most that any unit loses for its sake, per MW of the incident that it lets the area withstand.
    fn binding(&self) -> Vec<Binding> {
        let Some(standing) = &self.standing else { return Vec::new() };
        let mut all = FrequencyLimit::ALL.map(|limit| (limit, 0.0, None));
        let units = self.schedule.area().generators.iter().zip(&self.schedule.periods[self.t].units);
        for (i, (unit, now)) in units.enumerate().filter(|(_, (_, now))| now.online) {
            let stop = (!unit.must_run).then(|| (self.losses[i], standing.without_unit(unit, now.responding)));
            let silence = now.responding.then(|| (self.cost_of_responding(i), standing.without_response(unit)));
            for (saving, left) in stop.into_iter().chain(silence).filter(|(saving, _)| *saving > LEAST_LOSS) {
                let Some(limit) = standing.passed_most(&left) else { continue };
                let price = saving / standing.withstood_mw(limit, &left);
                if price > all[limit as usize].1 {
                    all[limit as usize] = (limit, price, Some(i));
                }
            }
        }
        all.into_iter().filter(|&(limit, _, unit)| unit.is_some() || standing.share(limit) >= REACHED).collect()
    }
}

impl Schedule {
    /// `limits.csv`, `losses.csv` and `support.csv`. `prices` are by period and node.
    pub(super) fn why_tables(&self, surroundings: &Surroundings, prices: &[Vec<f64>]) -> [Vec<u8>; 3] {
        let nadirs_hz = self.nadirs_hz(surroundings);
        let hour = |t: usize| Hour::new(self, t, surroundings, nadirs_hz.get(t).copied().unwrap_or(0.0), &prices[t]);
        let hours: Vec<Hour> = (0..self.delivered().len()).map(hour).collect();
        let binding: Vec<Vec<Binding>> = hours.iter().map(Hour::binding).collect();
        let limits = self.table(&["limit", "value", "bound", "price", "generator"], |t, _| {
            let row = |&(limit, price, unit): &Binding| {
                let [value, bound] = hours[t].standing.as_ref()?.stated(limit);
                let unit = unit.map_or(String::new(), |i| self.area().generators[i].name.clone());
                Some(vec![limit.name().into(), figure(value), figure(bound), figure(price), unit])
            };
            binding[t].iter().filter_map(row).collect()
        });
        [limits, losses::table(self, &hours), support::table(self, &hours, &binding, surroundings)]
    }
}
