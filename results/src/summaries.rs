//! Summaries made from summaries: the copies that parties get, runs that follow each other, and what two runs prove.

use jiff::civil::Date;

use crate::summary::gap;
use crate::{AreaSummary, DayOutcome, FrequencySummary, SecuritySummary, SecurityVerdict, Status, Summary};

/// From the best to the worst.
const VERDICTS: [SecurityVerdict; 5] = [
    SecurityVerdict::NotAssessed,
    SecurityVerdict::Secure,
    SecurityVerdict::WithinLimits,
    SecurityVerdict::Exposed,
    SecurityVerdict::NotSecure,
];

impl FrequencySummary {
    /// `share` is the later one's of the days.
    fn followed_by(self, later: Self, share: f64) -> Self {
        let mean = |earlier: f64, later: f64| earlier + share * (later - earlier);
        let worst = |earlier: Option<f64>, later: Option<f64>| Some(earlier?.max(later?));
        let plane_loss = self.plane_loss.zip(later.plane_loss).map(|(earlier, mut later)| {
            (later.mean, later.scheduled) = (mean(earlier.mean, later.mean), mean(earlier.scheduled, later.scheduled));
            later.worst = earlier.worst.max(later.worst);
            later
        });
        Self {
            reserve_mw: mean(self.reserve_mw, later.reserve_mw),
            support_mw_per_hz: mean(self.support_mw_per_hz, later.support_mw_per_hz),
            rocof_hz_per_s: worst(self.rocof_hz_per_s, later.rocof_hz_per_s),
            simulated_nadir_hz: worst(self.simulated_nadir_hz, later.simulated_nadir_hz),
            steady_state_hz: worst(self.steady_state_hz, later.steady_state_hz),
            plane_loss,
            ..later
        }
    }
}

impl AreaSummary {
    fn followed_by(self, later: Self, share: f64) -> Self {
        Self {
            total_cost: self.total_cost + later.total_cost,
            costs: [self.costs, later.costs].into_iter().sum(),
            shed_mwh: self.shed_mwh + later.shed_mwh,
            curtailed_mwh: self.curtailed_mwh + later.curtailed_mwh,
            frequency: self.frequency.zip(later.frequency).map(|(earlier, later)| earlier.followed_by(later, share)),
        }
    }
}

impl SecuritySummary {
    fn followed_by(self, later: Self) -> Self {
        let exposures = [&self.exposures[..], &later.exposures].concat();
        let worse =
            std::cmp::max_by_key(self, later, |one| VERDICTS.iter().position(|verdict| *verdict == one.verdict));
        Self { exposures, ..worse }
    }
}

impl Summary {
    fn with_areas(mut self, is_kept: impl Fn(&str) -> bool) -> Self {
        for areas in self.days.iter_mut().map(|day| &mut day.areas).chain([&mut self.areas]) {
            areas.retain(|name, _| is_kept(name));
        }
        self
    }

    /// Without the other areas' figures, and without the warnings, which may quote those.
    pub fn for_area(&self, area: &str) -> Self {
        Self { warnings: Vec::new(), ..self.clone() }.with_areas(|name| name == area)
    }

    /// Without any area's figures. `days` are those that it sums up.
    pub fn for_all(&self, days: &[DayOutcome]) -> Self {
        Self { warnings: days.iter().flat_map(DayOutcome::public_warnings).collect(), ..self.clone() }
            .with_areas(|_| false)
    }

    /// Whether `later` was cleared under the same rules, so that the two can stand as one run.
    pub fn has_rules_of(&self, later: &Self) -> bool {
        let rules = |one: &Self| {
            let (own, areas) = (&one.settings, Vec::from_iter(one.areas.keys().cloned()));
            let of_security = (own.security, own.secure_pole_loss, own.converter_headroom, own.reserve_block_hours);
            (one.currency.clone(), areas, one.scheme, own.scheme, of_security, own.period_minutes, own.set.clone())
        };
        rules(self) == rules(later) && self.decoupled.is_empty()
    }

    /// One run of this one's days up to the first of `later`, which has the same rules, and then of those.
    pub fn followed_by(self, later: Self) -> Self {
        let first_new = later.days[0].day;
        let mut days: Vec<_> = self.days.into_iter().filter(|day| day.day < first_new).collect();
        days.iter_mut().for_each(|day| _ = day.look_ahead_hours.get_or_insert(self.settings.look_ahead_hours.into()));
        days.extend(later.days);
        let mut areas = days[0].areas.clone();
        for (day, count) in days.iter().zip(1..).skip(1) {
            let pairs = areas.into_iter().zip(day.areas.values().cloned());
            areas =
                pairs.map(|((name, so_far), next)| (name, so_far.followed_by(next, 1.0 / f64::from(count)))).collect();
        }
        let mut settings = later.settings;
        (settings.first_day, settings.continued) = (self.settings.first_day, self.settings.continued);
        // `converged` must hold for every day.
        settings.gap = settings.gap.max(self.settings.gap);
        settings.look_ahead_hours = settings.look_ahead_hours.max(self.settings.look_ahead_hours);
        settings.days += (first_new - days[0].day).get_days().unsigned_abs();
        // A warning about a day starts with it.
        let is_of_earlier_day = |warning: &String| {
            warning.get(..10).and_then(|day| day.parse::<Date>().ok()).is_some_and(|day| day < first_new)
        };
        let (total_cost, lower_bound) =
            (days.iter().map(|day| day.total_cost).sum(), days.iter().map(|day| day.lower_bound).sum());
        Self {
            status: days.iter().map(|day| day.status).fold(later.status, Status::max),
            total_cost,
            lower_bound,
            gap: gap(total_cost, lower_bound),
            wall_seconds: days.iter().map(|day| day.wall_seconds).sum(),
            costs: days.iter().map(|day| day.costs).sum(),
            security: self.security.zip(later.security).map(|(earlier, later)| earlier.followed_by(later)),
            warnings: self.warnings.into_iter().filter(is_of_earlier_day).chain(later.warnings).collect(),
            areas,
            days,
            settings,
            ..later
        }
    }

    /// Whether its lower bound is one on its total cost, whatever the schedule. Over several clearings each day's bound holds
    /// only from the state that this run has left, and with a look-ahead only together with that.
    pub fn bounds_its_cost(&self) -> bool {
        matches!(&self.days[..], [day] if day.look_ahead_cost == 0.0 && day.look_ahead_hours.is_none_or(|hours| hours == 0.0))
    }

    /// The least and the most that the optimum can have changed by since `first`, as far as each is proven.
    pub fn proven_change(&self, first: &Self) -> [Option<f64>; 2] {
        let bound = |run: &Self| run.lower_bound.filter(|_| first.bounds_its_cost() && self.bounds_its_cost());
        [bound(self).map(|bound| bound - first.total_cost), bound(first).map(|bound| self.total_cost - bound)]
    }
}
