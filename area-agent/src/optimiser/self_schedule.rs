//! One unit by itself against given prices: when it would run, and how sure that is.
//!
//! This is the dynamic program of Lagrangian unit commitment, over runs of being on and off. It keeps minimum
//! times, outages and what a start or stop allows. It leaves out ramps within a run, frequency response and
//! energy budgets, so it only guides, and no bound rests on it.

use crate::model::{AreaModel, Formulation};

/// What a unit is paid in one period.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Rates {
    /// For being on at its minimum.
    pub online: f64,
    /// Per MW above that.
    pub output: f64,
    /// Per MW that it could give but does not.
    pub headroom: f64,
}

/// One unit's rules and costs. Powers are in MW above its minimum, and times in periods.
#[derive(Debug)]
pub(super) struct SelfScheduler {
    /// By status and period, the first period from then on in which it cannot have that status.
    allowed_until: [Vec<usize>; 2],
    /// By status and period, whether a run of it may end as that period begins.
    may_end: [Vec<bool>; 2],
    out: Vec<bool>,
    /// By status and period, the first period in which a run that starts then may end.
    earliest_end: [Vec<usize>; 2],
    before: Option<bool>,
    /// By periods offline: after a stop, and since before the horizon.
    start_costs: [Vec<f64>; 2],
    stop_cost: f64,
    by_period: Vec<Terms>,
    mean_cost: f64,
    /// Widths, each with its cost per MW.
    steps: Vec<(f64, f64)>,
    ranges: Vec<f64>,
    /// At a start and before a stop: the limit, and how it grows with each period further away.
    switching: [(f64, f64); 2],
    last_output: Option<f64>,
}

#[derive(Debug)]
struct Terms {
    /// The period's length over that of the delivery day's, for which the costs are.
    weight: f64,
    cost_at_minimum: f64,
    /// Per MW, on top of each step's cost.
    surcharge: f64,
    least_mw: f64,
}

/// By period.
pub(super) struct SelfSchedule {
    pub online: Vec<bool>,
    /// The most that it could give, and what it would.
    pub reach_mw: Vec<f64>,
    pub output_mw: Vec<f64>,
}

/// The profit of every run at given rates.
struct Runs<'a> {
    unit: &'a SelfScheduler,
    /// Of being on in all periods before this one.
    cumulative: Vec<f64>,
    /// What a start in a period, or a stop in it, takes off that.
    losses: [Vec<f64>; 2],
}

impl SelfScheduler {
    pub fn new(formulation: &Formulation, model: &AreaModel, i: usize) -> Self {
        let (horizon, unit, before) = (&formulation.day.horizon, &model.area.generators[i], model.start.units[i]);
        let (periods, hours) = (horizon.periods(), horizon.hours());
        let out: Vec<bool> = (0..periods).map(|t| model.area.is_out(unit, horizon, t)).collect();
        let allowed_until = [0.0, 1.0].map(|status| {
            let mut until = vec![periods; periods + 1];
            for t in (0..periods).rev() {
                let allowed = formulation.program.columns[model.units[i].online[t]].span.contains(status, 0.0);
                until[t] = if allowed { until[t + 1] } else { t };
            }
            until
        });
        let [at_start, at_stop] = unit.switching_limits_mw(hours).map(|mw| mw - unit.min_mw);
        let [up, down] = [unit.ramp_up_mw_per_h, unit.ramp_down_mw_per_h].map(|ramp| ramp * hours);
        let last_output = before.filter(|state| state.online).and_then(|state| Some(state.output_mw? - unit.min_mw));
        let has_come_down = |t: usize| last_output.is_none_or(|mw| mw - t as f64 * down <= at_stop + 1e-5);
        let may_end = [false, true].map(|online| {
            let may =
                |t: usize| if online { out[t] || (at_stop > -1e-6 && has_come_down(t)) } else { at_start > -1e-6 };
            (0..periods).map(|t| horizon.step_of(t).start == t && may(t)).collect()
        });
        let earlier_h = before.map_or(f64::INFINITY, |state| if state.online { 0.0 } else { state.hours });
        let of_period = |t: usize| {
            let now = model.area.unit_in(unit, horizon, t);
            let terms = Terms {
                weight: horizon.hours_of(t) / hours,
                cost_at_minimum: hours * (unit.running_cost(unit.min_mw) + now.extra_cost(unit.min_mw)),
                surcharge: hours * now.surcharge,
                least_mw: now.set_mw.unwrap_or(now.least_mw) - unit.min_mw,
            };
            (terms, (now.set_mw.unwrap_or(model.area.available_mw(unit, horizon, t)) - unit.min_mw).max(0.0))
        };
        let (by_period, ranges) = (0..periods).map(of_period).unzip();
        Self {
            allowed_until,
            may_end,
            earliest_end: [if unit.must_run { 0.0 } else { unit.min_down_h }, unit.min_up_h]
                .map(|h| (0..periods).map(|t| horizon.after(t, h).max(t + 1)).collect()),
            before: before.map(|state| state.online),
            start_costs: [0.0, earlier_h]
                .map(|h| (0..=periods).map(|off| unit.startup_cost_after(h + off as f64 * hours)).collect()),
            stop_cost: unit.shutdown_cost,
            mean_cost: hours * model.area.full_load_cost(unit, horizon) / unit.max_mw.max(1e-9),
            by_period,
            steps: unit.steps_above_minimum().into_iter().map(|(mw, cost)| (mw, cost * hours)).collect(),
            ranges,
            switching: [(at_start.max(0.0), up), (at_stop.max(0.0), down)],
            last_output,
            out,
        }
    }

    /// Per MW, with the cost of being on spread over its full output.
    pub fn mean_cost(&self) -> f64 {
        self.mean_cost
    }

    /// Of the last MW.
    pub fn top_cost(&self) -> f64 {
        let surcharge = self.by_period.iter().map(|terms| terms.surcharge).fold(f64::NEG_INFINITY, f64::max);
        self.steps[self.steps.len() - 1].1 + surcharge
    }

    /// Whether it stays at `output_mw` in period `t` even if the price moves by the share `change`.
    pub fn stays_at(&self, output_mw: f64, t: usize, rates: Rates, change: f64) -> bool {
        let moved =
            [-change, change].map(|change| Rates { output: rates.output + change * rates.output.abs(), ..rates });
        moved.into_iter().all(|rates| (self.dispatch(t, rates, self.ranges[t]).0 - output_mw).abs() <= 1e-6)
    }

    /// The best output up to `reach_mw`, and the profit of a period at it.
    fn dispatch(&self, t: usize, rates: Rates, reach_mw: f64) -> (f64, f64) {
        let Terms { weight, cost_at_minimum, surcharge, least_mw } = self.by_period[t];
        let rates =
            Rates { online: rates.online / weight, output: rates.output / weight, headroom: rates.headroom / weight };
        let (mut output_mw, mut profit) = (0.0, rates.online + rates.headroom * reach_mw - cost_at_minimum);
        let worth = rates.output - rates.headroom - surcharge;
        for &(width_mw, cost) in &self.steps {
            let used_mw = width_mw.min(if cost < worth { reach_mw } else { least_mw.min(reach_mw) } - output_mw);
            if used_mw <= 0.0 {
                break;
            }
            output_mw += used_mw;
            profit += used_mw * (worth - cost);
        }
        (output_mw, weight * profit)
    }

    fn runs(&self, rates: &[Rates]) -> Runs<'_> {
        let periods = self.ranges.len();
        let profits: Vec<f64> = (0..periods).map(|t| self.dispatch(t, rates[t], self.ranges[t]).1).collect();
        let loss = |(limit_mw, ramp_mw): (f64, f64), near: &mut dyn Iterator<Item = usize>| -> f64 {
            let limited =
                near.take(self.earliest_end[1][0]).enumerate().map(|(away, t)| (t, limit_mw + away as f64 * ramp_mw));
            limited
                .take_while(|&(t, mw)| mw < self.ranges[t])
                .map(|(t, mw)| profits[t] - self.dispatch(t, rates[t], mw).1)
                .sum()
        };
        let sums = profits.iter().scan(0.0, |sum, profit| {
            *sum += profit;
            Some(*sum)
        });
        Runs {
            unit: self,
            cumulative: [0.0].into_iter().chain(sums).collect(),
            losses: [
                (0..periods).map(|t| loss(self.switching[0], &mut (t..periods))).collect(),
                (0..periods).map(|t| loss(self.switching[1], &mut (0..t).rev())).collect(),
            ],
        }
    }

    /// `None` if its own rules contradict each other.
    pub fn schedule(&self, rates: &[Rates]) -> Option<SelfSchedule> {
        let (runs, periods) = (self.runs(rates), self.ranges.len());
        let onward = if runs.is_content() { runs.staying() } else { runs.onward() };
        let first =
            runs.openings().map(|(online, end, profit)| (profit + onward[usize::from(!online)][end].0, online, end));
        let (_, mut online, mut end) = first.filter(|one| one.0.is_finite()).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let (mut schedule, mut start) =
            (SelfSchedule { online: Vec::new(), reach_mw: Vec::new(), output_mw: Vec::new() }, 0);
        let mut is_first = true;
        while start < periods {
            for (t, &rates) in (start..end).zip(&rates[start..]) {
                let [(at_start, up), (at_stop, down)] = self.switching;
                let rising = if is_first {
                    self.last_output.map(|mw| mw + (t + 1) as f64 * up)
                } else {
                    Some(at_start + (t - start) as f64 * up)
                };
                let falling = self.out.get(end).filter(|&&out| !out).map(|_| at_stop + (end - 1 - t) as f64 * down);
                let reach_mw =
                    if online { rising.into_iter().chain(falling).fold(self.ranges[t], f64::min) } else { 0.0 };
                schedule.online.push(online);
                schedule.reach_mw.push(reach_mw);
                schedule.output_mw.push(self.dispatch(t, rates, reach_mw).0);
            }
            (online, start, is_first) = (!online, end, false);
            end = onward[usize::from(online)][start].1;
        }
        Some(schedule)
    }

    /// By period, how much more it can earn if it is on then than if it is off. Infinite where it has no choice.
    pub fn preferences(&self, rates: &[Rates]) -> Vec<f64> {
        let (runs, periods) = (self.runs(rates), self.ranges.len());
        let onward = runs.onward();
        let (mut reached, mut through) = (
            [(); 2].map(|()| vec![f64::NEG_INFINITY; periods + 1]),
            [(); 2].map(|()| vec![f64::NEG_INFINITY; periods]),
        );
        for (online, end, profit) in runs.openings() {
            let (status, next) = (usize::from(online), usize::from(!online));
            reached[next][end] = reached[next][end].max(profit);
            through[status][..end].iter_mut().for_each(|best| *best = best.max(profit + onward[next][end].0));
        }
        for start in 0..periods {
            for online in [false, true] {
                let (status, next, mut best) = (usize::from(online), usize::from(!online), f64::NEG_INFINITY);
                for end in (start + 1..=self.allowed_until[status][start]).rev() {
                    let profit = reached[status][start] + runs.later(online, start, end);
                    reached[next][end] = reached[next][end].max(profit);
                    best = best.max(profit + onward[next][end].0);
                    through[status][end - 1] = through[status][end - 1].max(best);
                }
            }
        }
        through[1].iter().zip(&through[0]).map(|(on, off)| if on == off { 0.0 } else { on - off }).collect()
    }
}

impl Runs<'_> {
    /// A run's profit, with the cost of the switch that ends it. Minus infinity if it cannot end there.
    fn profit(&self, online: bool, start: usize, end: usize, start_cost: f64) -> f64 {
        let earned = if online { self.cumulative[end] - self.cumulative[start] } else { 0.0 };
        match self.unit.may_end[usize::from(online)].get(end) {
            None => earned,
            Some(false) => f64::NEG_INFINITY,
            Some(true) if online => earned - self.unit.stop_cost - self.losses[1][end],
            Some(true) => -start_cost - self.losses[0][end],
        }
    }

    /// The same for one that begins with a switch, and so owes its minimum time.
    fn later(&self, online: bool, start: usize, end: usize) -> f64 {
        let is_cut_short = self.unit.out.get(end).is_none_or(|&out| out && online);
        if end < self.unit.earliest_end[usize::from(online)][start] && !is_cut_short {
            return f64::NEG_INFINITY;
        }
        self.profit(online, start, end, self.unit.start_costs[0][end - start])
    }

    /// Each run that the horizon may begin with, as its status, its end and its profit. One that goes on
    /// from before may end at once.
    fn openings(&self) -> impl Iterator<Item = (bool, usize, f64)> {
        let statuses = [false, true].into_iter().filter(|&online| self.unit.before.is_none_or(|was| was == online));
        statuses.flat_map(move |online| {
            let ends = usize::from(self.unit.before.is_none())..=self.unit.allowed_until[usize::from(online)][0];
            ends.map(move |end| (online, end, self.profit(online, 0, end, self.unit.start_costs[1][end])))
        })
    }

    /// Whether it gains nothing by ever leaving a status that it may keep throughout. Most units of a large fleet are so.
    fn is_content(&self) -> bool {
        let is_content = |online: bool| {
            let gains = |pair: &[f64]| if online { pair[1] < pair[0] } else { pair[1] > pair[0] };
            self.unit.before.is_none_or(|was| was == online)
                && self.unit.allowed_until[usize::from(online)][0] == self.unit.ranges.len()
                && !self.cumulative.windows(2).any(gains)
        };
        is_content(false) || is_content(true)
    }

    /// What [`Self::onward`] is if there is no switch.
    fn staying(&self) -> [Vec<(f64, usize)>; 2] {
        let periods = self.unit.ranges.len();
        [(); 2].map(|()| (0..=periods).map(|t| (if t < periods { f64::NEG_INFINITY } else { 0.0 }, periods)).collect())
    }

    /// By status and period: the most that can be earned from a switch to that status on, and where that run ends.
    fn onward(&self) -> [Vec<(f64, usize)>; 2] {
        let periods = self.unit.ranges.len();
        let mut onward = [(); 2].map(|()| vec![(0.0, periods); periods + 1]);
        for start in (0..periods).rev() {
            for online in [false, true] {
                let (status, next, mut best) =
                    (usize::from(online), usize::from(!online), (f64::NEG_INFINITY, periods));
                for (end, after) in (start + 1..=self.unit.allowed_until[status][start]).zip(&onward[next][start + 1..])
                {
                    let profit = self.later(online, start, end) + after.0;
                    if profit > best.0 {
                        best = (profit, end);
                    }
                }
                onward[status][start] = best;
            }
        }
        onward
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::{Rates, SelfScheduler, Terms};

    const PERIODS: usize = 9;

    /// From 0 to 10 MW above its minimum at 5 per MW, and 30 for being on. A start costs 10 and 2 per period offline.
    fn unit(shortest_run: [usize; 2], before: Option<bool>) -> SelfScheduler {
        SelfScheduler {
            allowed_until: [(); 2].map(|()| vec![PERIODS; PERIODS + 1]),
            may_end: [(); 2].map(|()| vec![true; PERIODS]),
            out: vec![false; PERIODS],
            earliest_end: shortest_run.map(|periods| (0..PERIODS).map(|t| t + periods).collect()),
            before,
            start_costs: [(); 2].map(|()| (0..=PERIODS).map(|off| 10.0 + 2.0 * off as f64).collect()),
            stop_cost: 3.0,
            by_period: (0..PERIODS)
                .map(|_| Terms { weight: 1.0, cost_at_minimum: 30.0, surcharge: 0.0, least_mw: 0.0 })
                .collect(),
            mean_cost: 8.0,
            steps: vec![(10.0, 5.0)],
            ranges: vec![10.0; PERIODS],
            switching: [(10.0, 10.0); 2],
            last_output: None,
        }
    }

    /// `None` if a run is too short.
    fn profit(unit: &SelfScheduler, prices: &[f64], online: &[bool]) -> Option<f64> {
        let whole: Vec<bool> = unit.before.into_iter().chain(online.iter().copied()).collect();
        let runs: Vec<&[bool]> = whole.chunk_by(|a, b| a == b).collect();
        let mut profit: f64 =
            prices.iter().zip(online).filter(|one| *one.1).map(|(price, _)| 10.0 * (price - 5.0).max(0.0) - 30.0).sum();
        for (at, run) in runs.iter().enumerate().take(runs.len() - 1) {
            let length = run.len() - usize::from(at == 0 && unit.before.is_some());
            (at == 0 || length >= unit.earliest_end[usize::from(run[0])][0]).then_some(())?;
            profit -= if run[0] { 3.0 } else { 10.0 + 2.0 * length as f64 };
        }
        Some(profit)
    }

    #[test]
    fn schedules_and_preferences_are_those_of_enumeration() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for round in 0..60 {
            let unit = unit([(); 2].map(|()| random.random_range(1..4)), [None, Some(false), Some(true)][round % 3]);
            let prices: Vec<f64> = (0..PERIODS).map(|_| random.random_range(3.0..13.0)).collect();
            let rates: Vec<Rates> = prices.iter().map(|&output| Rates { output, ..Rates::default() }).collect();
            let all =
                (0..1 << PERIODS).map(|bits: usize| (0..PERIODS).map(|t| bits >> t & 1 == 1).collect::<Vec<bool>>());
            let all: Vec<(Vec<bool>, f64)> =
                all.filter_map(|online| profit(&unit, &prices, &online).map(|sum| (online, sum))).collect();
            let best = |t: usize, status: bool| {
                all.iter().filter(|one| one.0[t] == status).map(|one| one.1).fold(f64::MIN, f64::max)
            };

            let found = profit(&unit, &prices, &unit.schedule(&rates).unwrap().online).unwrap();
            assert!((found - best(0, true).max(best(0, false))).abs() < 1e-9);
            for (t, preference) in unit.preferences(&rates).into_iter().enumerate() {
                assert!((preference - (best(t, true) - best(t, false))).abs() < 1e-9);
            }
        }
    }
}
