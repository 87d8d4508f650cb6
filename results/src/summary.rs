//! What a run comes to: `summary.json`.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tieline_common::exchange::{Costs, PlaneLoss};
use tieline_common::market::{Headroom, Scheme, Security};
use tieline_common::surroundings::Surroundings;
use tieline_input::{Fault, decode, parse_json};

use crate::{DayOutcome, Method, SecuritySummary, Settings, Status, StepStatistics, Traffic};

const FORMAT: u32 = 1;

/// `summary.json`. `docs/results.md` describes each key.
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct Summary {
    pub format: u32,
    pub version: String,
    pub case: String,
    pub currency: String,
    pub scheme: Scheme,
    pub method: Method,
    /// With separate agents, the run's id.
    #[serde(default)]
    pub run: Option<String>,
    pub status: Status,
    /// The areas that took no part in the last day, with the reason.
    #[serde(default)]
    pub decoupled: BTreeMap<String, String>,
    pub total_cost: f64,
    pub lower_bound: Option<f64>,
    pub gap: Option<f64>,
    pub wall_seconds: f64,
    pub costs: Costs,
    /// Empty in a coordinator's public copy.
    pub areas: BTreeMap<String, AreaSummary>,
    pub days: Vec<DaySummary>,
    pub warnings: Vec<String>,
    /// `None` in results of the first release.
    #[serde(default)]
    pub security: Option<SecuritySummary>,
    pub settings: SettingsSummary,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct SettingsSummary {
    pub first_day: Date,
    pub days: u32,
    /// The scheme that replaced the market's and every pair's, if one did.
    pub scheme: Option<Scheme>,
    pub converter_headroom: Headroom,
    pub reserve_block_hours: u32,
    pub period_minutes: u32,
    #[serde(default)]
    pub secure_pole_loss: bool,
    #[serde(default = "first_release_security")]
    pub security: Security,
    pub gap: f64,
    pub time_limit: f64,
    pub work_limit: Option<u32>,
    /// The longest look-ahead of any day.
    pub look_ahead_hours: u32,
    /// Whether that was fitted to the areas, and not asked for.
    #[serde(default)]
    pub fitted_look_ahead: bool,
    pub continued: bool,
    /// The changes to the case, each as `KEY=VALUE`.
    #[serde(default)]
    pub set: Vec<String>,
    /// The market's; `None` in results of the first release.
    #[serde(default)]
    pub timezone: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct DaySummary {
    pub day: Date,
    /// The schedule's id.
    #[serde(default)]
    pub schedule: Option<String>,
    /// With separate agents, its number among the day's schedules; 0 for a fallback.
    #[serde(default)]
    pub revision: Option<u32>,
    /// The id of the one that was in force before.
    #[serde(default)]
    pub replaces: Option<String>,
    /// In results of version 0.1, the links to decoupled areas that fall to zero faster than their ramps allow.
    #[serde(default)]
    pub stopped_links: Vec<String>,
    pub status: Status,
    /// If the schedule is only the fallback, in which nothing is traded beyond what was agreed before: why.
    #[serde(default)]
    pub fallback: Option<String>,
    #[serde(default)]
    pub decoupled: BTreeMap<String, String>,
    #[serde(default)]
    pub undelivered: BTreeMap<String, String>,
    /// Whether the prices are proven to be the duals of the schedule.
    #[serde(default)]
    pub exact_prices: bool,
    pub total_cost: f64,
    pub lower_bound: Option<f64>,
    pub gap: Option<f64>,
    /// `None` in results of version 0.1.
    #[serde(default)]
    pub look_ahead_hours: Option<f64>,
    /// With what the stores that have a `final_value` have lost in worth.
    pub look_ahead_cost: f64,
    pub wall_seconds: f64,
    pub costs: Costs,
    pub areas: BTreeMap<String, AreaSummary>,
    pub traffic: Traffic,
    /// Only in the run that has cleared the day, and not in its files.
    #[serde(skip)]
    pub steps: Vec<StepStatistics>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct AreaSummary {
    pub total_cost: f64,
    pub costs: Costs,
    pub shed_mwh: f64,
    pub curtailed_mwh: f64,
    pub frequency: Option<FrequencySummary>,
}

/// Means, and the worst period against each limit. A deviation that nothing stops is `None`.
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct FrequencySummary {
    pub reserve_mw: f64,
    pub support_mw_per_hz: f64,
    pub rocof_hz_per_s: Option<f64>,
    pub rocof_limit_hz_per_s: f64,
    pub simulated_nadir_hz: Option<f64>,
    pub nadir_limit_hz: f64,
    pub steady_state_hz: Option<f64>,
    pub steady_state_limit_hz: f64,
    pub plane_loss: Option<PlaneLoss>,
}

fn first_release_security() -> Security {
    Security::Paper
}

pub(crate) fn gap(cost: f64, bound: Option<f64>) -> Option<f64> {
    bound.map(|bound| (cost - bound) / cost.abs().max(1.0))
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0.0_f64, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    sum / count.max(1.0)
}

fn worst(values: impl Iterator<Item = f64>) -> Option<f64> {
    Some(values.fold(0.0, f64::max)).filter(|value| value.is_finite())
}

/// `days` come with the area's position in each.
fn frequency_summary(days: &[(&DayOutcome, usize)]) -> Option<FrequencySummary> {
    let responses = || days.iter().filter_map(|&(day, area)| day.schedule.assessments[area].response.as_ref());
    let of_day = |&(day, area): &(&DayOutcome, usize)| {
        let (market, assessments) = (&day.day.market, &day.schedule.assessments);
        let all =
            Surroundings { areas: assessments.iter().map(|one| one.response.clone()).collect(), links: Vec::new() };
        let period = |t: usize| {
            let (whole, own) = (all.whole(market, area, t)?, &all.areas[area].as_ref()?.periods[t]);
            Some((whole.rocof_and_steady_state(0), own.reserve_mw, whole.periods[0].aggregates.support))
        };
        (0..day.day.horizon.delivered()).filter_map(period).collect::<Vec<_>>()
    };
    let periods: Vec<([f64; 2], f64, f64)> = days.iter().flat_map(of_day).collect();
    let periods = || periods.iter();
    let losses = || days.iter().filter_map(|&(day, area)| day.schedule.assessments[area].plane_loss);
    let limits = responses().next_back()?.frequency;
    Some(FrequencySummary {
        reserve_mw: mean(periods().map(|(_, reserve_mw, _)| *reserve_mw)),
        support_mw_per_hz: mean(periods().map(|(.., support)| *support)),
        rocof_hz_per_s: worst(periods().map(|([rocof, _], ..)| *rocof)),
        rocof_limit_hz_per_s: limits.rocof_limit_hz_per_s,
        simulated_nadir_hz: worst(days.iter().flat_map(|&(day, area)| &day.schedule.nadirs_hz[area]).copied()),
        nadir_limit_hz: limits.nadir_limit_hz,
        steady_state_hz: worst(periods().map(|([_, steady_state], ..)| *steady_state)),
        steady_state_limit_hz: limits.steady_state_limit_hz,
        plane_loss: losses().next().map(|_| PlaneLoss {
            mean: mean(losses().map(|loss| loss.mean)),
            worst: losses().map(|loss| loss.worst).fold(0.0, f64::max),
            scheduled: mean(losses().map(|loss| loss.scheduled)),
        }),
    })
}

fn area_summaries(days: &[DayOutcome]) -> BTreeMap<String, AreaSummary> {
    let summary = |name: &String| {
        let days: Vec<_> = days.iter().filter_map(|day| Some((day, day.day.market.area(name)?))).collect();
        let assessments = || days.iter().map(|&(day, area)| &day.schedule.assessments[area]);
        let costs: Costs = assessments().map(|day| day.costs).sum();
        let (shed_mwh, curtailed_mwh) =
            (assessments().map(|day| day.shed_mwh).sum(), assessments().map(|day| day.curtailed_mwh).sum());
        (
            name.clone(),
            AreaSummary {
                total_cost: costs.total(),
                costs,
                shed_mwh,
                curtailed_mwh,
                frequency: frequency_summary(&days),
            },
        )
    };
    days[0].day.market.areas.iter().map(summary).collect()
}

impl DayOutcome {
    fn summary(&self) -> DaySummary {
        let (total_cost, look_ahead_cost) = (self.schedule.cost(), self.schedule.look_ahead_cost());
        let horizon = &self.day.horizon;
        let lower_bound = Some((self.bound - look_ahead_cost).min(total_cost)).filter(|bound| bound.is_finite());
        DaySummary {
            day: self.day.horizon.day(),
            schedule: Some(self.id.clone()),
            revision: self.origin.as_ref().and_then(|origin| origin.revision),
            replaces: self.origin.as_ref().and_then(|origin| origin.replaces.clone()),
            stopped_links: self.midnight.stopped_links.clone(),
            status: self.status,
            decoupled: self.decoupled.clone(),
            undelivered: self.undelivered.clone(),
            exact_prices: self.has_exact_prices,
            total_cost,
            lower_bound,
            gap: gap(total_cost, lower_bound),
            look_ahead_hours: Some(horizon.hours_in(horizon.delivered()..horizon.periods())),
            look_ahead_cost,
            wall_seconds: self.wall_seconds,
            costs: self.schedule.assessments.iter().map(|area| area.costs).sum(),
            areas: area_summaries(std::slice::from_ref(self)),
            traffic: self.traffic,
            fallback: self.fallback.clone(),
            steps: self.steps.clone(),
        }
    }

    /// What every party must know before relying on the day's schedule.
    pub(crate) fn public_warnings(&self) -> Vec<String> {
        let day = self.day.horizon.day();
        let decoupled = self.decoupled.iter().map(|(area, cause)| {
            let at = self.whole_market.area(area);
            let mut links = at.into_iter().flat_map(|area| self.whole_market.links_at(area));
            let falls =
                links.any(|(_, link)| link.tie.is_none() && self.midnight.ramp_down.flow_mw(&link.name, 0) != 0.0);
            let what = if falls { "ramp down" } else { "are idle" };
            let stays = match at.and_then(|area| self.whole_market.membership(area)) {
                Some(_) => ", and it is counted on for its agreed exchange and contribution",
                None => "",
            };
            format!("{day}: area {area:?} is decoupled, so its links {what} and give no support{stays}: {cause}")
        });
        let undelivered = self.undelivered.iter().map(|(area, cause)| {
            format!("{day}: the schedule is final, but area {area:?} has not confirmed it ({cause}); run this command again to deliver it")
        });
        let fallback = self.fallback.iter().map(|cause| format!("{day}: the schedule is only a fallback: {cause}"));
        let mut warnings: Vec<String> = fallback.chain(decoupled).chain(undelivered).collect();
        warnings.extend(self.midnight.warnings.iter().map(|warning| format!("{day}: {warning}")));
        if !self.has_exact_prices {
            warnings.push(format!("{day}: the prices are approximate, since time or rounds ran out, or an agent makes no bids; the two ends of a link with room may differ"));
        }
        warnings
    }

    /// The same, with what concerns the inside of an area.
    pub fn warnings(&self) -> Vec<String> {
        let (market, horizon, mut warnings) = (&self.day.market, &self.day.horizon, self.public_warnings());
        let day = horizon.day();
        for (area, name) in market.areas.iter().enumerate() {
            let (exposed, shed_mwh) = (self.schedule.exposed(area), self.schedule.assessments[area].shed_mwh);
            if market.limits_frequency() && !exposed.is_empty() {
                let deepest = self.schedule.nadirs_hz[area].iter().copied().fold(0.0, f64::max);
                let clock = |t: usize| horizon.start(t).strftime("%H:%M").to_string();
                let run = |run: &[usize]| {
                    if let [first, .., last] = *run {
                        format!("{} to {}", clock(first), clock(last))
                    } else {
                        clock(run[0])
                    }
                };
                let periods = exposed.chunk_by(|a, b| a + 1 == *b).map(run).collect::<Vec<_>>().join(", ");
                warnings.push(format!(
                    "{}: share headroom leaves area {name:?} exposed in the periods starting {periods}: its simulated nadir is over the limit and reaches {deepest:.3} Hz",
                    horizon.day()
                ));
            }
            let (costs, currency) = (self.schedule.assessments[area].costs, &market.currency);
            if costs.overload > 0.005 {
                warnings.push(format!("{day}: area {name:?} runs connections above their ratings at a cost of {:.2} {currency}; its congestion.csv lists them", costs.overload));
            }
            if costs.reserve_shortfall > 0.005 {
                warnings.push(format!("{day}: area {name:?} lacks spinning reserve at a cost of {:.2} {currency}; its reserves.csv says when", costs.reserve_shortfall));
            }
            if shed_mwh > 1e-3 {
                warnings.push(format!("{}: area {name:?} sheds {shed_mwh:.3} MWh of load", horizon.day()));
            }
        }
        warnings
    }
}

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

impl Summary {
    pub fn read(path: &Path) -> Result<Self, Fault> {
        let bytes = std::fs::read(path).map_err(|error| Fault::in_file(path, format!("cannot be read: {error}")))?;
        let text = decode(&bytes);
        let Versioned { format } = parse_json(path, &text)?;
        if format != FORMAT {
            return Err(Fault::in_file(
                path,
                format!("format {format} is not known; this version reads format {FORMAT}"),
            ));
        }
        let summary: Self = parse_json(path, &text)?;
        if summary.days.is_empty() || !summary.days.windows(2).all(|pair| pair[0].day < pair[1].day) {
            return Err(Fault::in_file(path, "days must list one or more consecutive days"));
        } else if !summary
            .days
            .windows(2)
            .all(|pair| pair[0].decoupled.keys().all(|area| pair[1].decoupled.contains_key(area)))
        {
            return Err(Fault::in_file(path, "an area that is decoupled on one day must be so on all later ones"));
        } else if !(1..=24).contains(&summary.settings.reserve_block_hours) {
            return Err(Fault::in_file(path, "reserve_block_hours must be from 1 to 24"));
        }
        Ok(summary)
    }

    pub fn to_json(&self) -> Vec<u8> {
        let mut json = serde_json::to_vec_pretty(self).expect("a summary has only text for keys");
        json.push(b'\n');
        json
    }

    /// `outcomes` holds at least one day.
    pub fn new(settings: &Settings, outcomes: &[DayOutcome]) -> Self {
        let market = &outcomes[0].day.market;
        let days: Vec<DaySummary> = outcomes.iter().map(DayOutcome::summary).collect();
        let (total_cost, lower_bound) =
            (days.iter().map(|day| day.total_cost).sum(), days.iter().map(|day| day.lower_bound).sum());
        let areas = area_summaries(outcomes);
        let longest_h = days.iter().filter_map(|day| day.look_ahead_hours).fold(0.0, f64::max).ceil() as u32;
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            case: market.name.clone(),
            currency: market.currency.clone(),
            scheme: market.scheme,
            method: settings.method,
            run: outcomes.last().and_then(|last| last.origin.as_ref()).map(|origin| origin.run.clone()),
            decoupled: days[days.len() - 1].decoupled.clone(),
            status: days.iter().map(|day| day.status).fold(Status::Converged, Status::max),
            total_cost,
            lower_bound,
            gap: gap(total_cost, lower_bound),
            wall_seconds: days.iter().map(|day| day.wall_seconds).sum(),
            costs: days.iter().map(|day| day.costs).sum(),
            security: Some(SecuritySummary::new(outcomes, &areas)),
            areas,
            warnings: outcomes.iter().flat_map(DayOutcome::warnings).collect(),
            settings: SettingsSummary {
                first_day: days[0].day,
                days: settings.days,
                scheme: settings.overrides.scheme,
                converter_headroom: market.converter_headroom,
                reserve_block_hours: market.reserve_block_hours,
                period_minutes: market.period_minutes,
                secure_pole_loss: market.secure_pole_loss,
                security: market.security,
                gap: settings.gap,
                time_limit: settings.time_limit,
                work_limit: settings.work_limit,
                look_ahead_hours: longest_h.max(settings.look_ahead_hours),
                fitted_look_ahead: settings.has_fitted_look_ahead(),
                continued: settings.continued || outcomes[0].is_continued,
                set: market.changes.iter().map(ToString::to_string).collect(),
                timezone: market.timezone.iana_name().map(Into::into),
            },
            days,
        }
    }
}
