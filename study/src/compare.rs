//! The four schemes side by side, from their stored results.

use std::ops::Range;

use jiff::civil::Date;
use tieline_common::market::Scheme;
use tieline_common::output::{Csv, Files, figure, require_replaceable};
use tieline_results::{ClearError, Summary};
use tieline_verify::{Case, Event, Results};

use crate::Run;

/// Prices that differ by less are the same.
const SAME_PRICE: f64 = 0.01;
/// What rounding in a file may put a frequency over its limit.
const ROUNDING_HZ: f64 = 1e-4;

/// `docs/results.md` defines each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Metric {
    TotalCost,
    EnergyCost,
    ReserveCost,
    GeneratorRevenue,
    LoadPayments,
    CongestionRent,
    CongestedHours,
    MeanPriceDifference,
    ReserveMw,
    PeriodsOverRocof,
    PeriodsOverNadir,
    PeriodsOverSteadyState,
    ClosedFormNadirHz,
    SimulatedNadirHz,
}

tieline_common::spelled_as_in_files!(Metric);

/// One quantity under each scheme.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct Figure {
    pub metric: Metric,
    /// An area or a link; `None` for the whole market.
    pub subject: Option<String>,
    /// `None` for the whole run.
    pub day: Option<Date>,
    /// In the order of [`Scheme::ALL`].
    pub values: Vec<f64>,
}

#[derive(Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// In the order of [`Scheme::ALL`].
    pub summaries: Vec<Summary>,
    pub figures: Vec<Figure>,
}

/// Clears the case under each scheme into a folder of that name, and writes `compare.csv` beside them.
pub async fn compare(case: &Case, run: &Run) -> Result<Comparison, ClearError> {
    let mut comparison = Comparison { summaries: Vec::new(), figures: Vec::new() };
    require_replaceable(&run.out, [("compare.csv", "metric,subject,day,"), tieline_report::FILE])?;
    for scheme in Scheme::ALL {
        let mut run = run.clone();
        run.settings.overrides.scheme = Some(scheme);
        run.out.push(scheme.to_string());
        let summary = run.clear(case).await?;
        if run.stop.is_cancelled() {
            let cause = format!("the comparison was interrupted under {scheme}");
            return Err(ClearError::NoSchedule { day: summary.days[summary.days.len() - 1].day, cause });
        }
        let figures = measure(&Results::of(case, &run.out)?);
        if comparison.figures.is_empty() {
            comparison.figures = figures;
        } else {
            comparison.figures.iter_mut().zip(figures).for_each(|(all, one)| all.values.extend(one.values));
        }
        comparison.summaries.push(summary);
    }
    Files(vec![("compare.csv".into(), comparison.to_csv())]).write(&run.out)?;
    tieline_report::write(&run.out)?;
    Ok(comparison)
}

impl Comparison {
    /// The gap that remains under a scheme, over the run or one of its days.
    pub fn gap(&self, scheme: usize, day: Option<Date>) -> Option<f64> {
        let summary = &self.summaries[scheme];
        day.map_or(summary.gap, |day| summary.days.iter().find(|one| one.day == day)?.gap)
    }

    fn to_csv(&self) -> Vec<u8> {
        let mut table = Csv::new(&[
            "metric",
            "subject",
            "day",
            "scheme",
            "value",
            "change",
            "relative_change",
            "gap",
            "no_spc_gap",
        ]);
        for row in &self.figures {
            let base = row.values[Scheme::BASELINE];
            for (at, (scheme, &value)) in Scheme::ALL.iter().zip(&row.values).enumerate() {
                let names = [
                    row.metric.to_string(),
                    row.subject.clone().unwrap_or_default(),
                    row.day.map_or(String::new(), |day| day.to_string()),
                    scheme.to_string(),
                ];
                let gaps = [at, Scheme::BASELINE].map(|scheme| self.gap(scheme, row.day).unwrap_or(f64::NAN));
                table.row(
                    &names
                        .into_iter()
                        .chain([value, value - base, (value - base) / base.abs()].into_iter().chain(gaps).map(figure))
                        .collect::<Vec<_>>(),
                );
            }
        }
        table.into_bytes()
    }
}

/// Every figure of one scheme, over the run and for each day.
fn measure(results: &Results) -> Vec<Figure> {
    let incidents: Vec<Event> = (0..results.areas.len()).map(Event::Incident).collect();
    let simulated = results.simulate_all(&incidents);
    let mut figures = Vec::new();
    for day in [None].into_iter().chain((0..results.days.len()).map(Some)) {
        let of_day = |day: usize| results.periods.partition_point(|period| period.0 < day);
        let periods = day.map_or(0..results.periods.len(), |day| of_day(day)..of_day(day + 1));
        let mut parts = Vec::new();
        for (area, name) in results.market.areas.iter().enumerate() {
            let costs = day.map_or(&results.summary.areas, |day| &results.summary.days[day].areas)[name].costs;
            let nadirs_hz: Vec<f64> = periods.clone().map(|period| simulated[area][period][area].fall_hz).collect();
            let own = [
                (Metric::TotalCost, costs.total()),
                (Metric::EnergyCost, costs.energy),
                (Metric::ReserveCost, costs.reserve),
            ];
            let own = own.into_iter().chain(payments(results, area, periods.clone())).chain(security(
                results,
                area,
                periods.clone(),
                &nadirs_hz,
            ));
            parts.extend(own.map(|(metric, value)| (metric, Some(name.clone()), value)));
        }
        for (at, link) in results.market.links.iter().enumerate() {
            parts.extend(
                congestion(results, at, periods.clone())
                    .map(|(metric, value)| (metric, Some(link.name.clone()), value)),
            );
        }
        for metric in [
            Metric::TotalCost,
            Metric::EnergyCost,
            Metric::ReserveCost,
            Metric::GeneratorRevenue,
            Metric::LoadPayments,
            Metric::CongestionRent,
            Metric::ReserveMw,
        ] {
            parts.insert(0, (metric, None, parts.iter().filter(|part| part.0 == metric).map(|part| part.2).sum()));
        }
        parts.sort_by_key(|part| part.0);
        let day = day.map(|day| results.days[day].day());
        figures.extend(parts.into_iter().map(|(metric, subject, value)| Figure {
            metric,
            subject,
            day,
            values: vec![value],
        }));
    }
    figures
}

fn payments(results: &Results, at: usize, periods: Range<usize>) -> [(Metric, f64); 2] {
    let (area, own) = (&results.case.areas[at], &results.areas[at]);
    let (mut revenue, mut paid) = (0.0, 0.0);
    for period in periods {
        let worth = |bus: usize, mw: f64| own.prices[period][bus] * mw * results.hours();
        let served = |all: &[tieline_area_agent::data::Profiled], given_up: &[f64]| -> f64 {
            all.iter().zip(given_up).map(|(one, mw)| worth(one.bus, results.power_mw(area, one, period) - mw)).sum()
        };
        revenue += area
            .generators
            .iter()
            .zip(&own.units[period])
            .map(|(unit, row)| worth(unit.bus, row.output_mw))
            .sum::<f64>();
        revenue += served(&area.renewables, &own.curtailed_mw[period]);
        revenue += area
            .stores
            .iter()
            .zip(&own.stores[period])
            .map(|(store, row)| worth(store.bus, row.discharge_mw - row.charge_mw))
            .sum::<f64>();
        paid += served(&area.loads, &own.shed_mw[period]);
    }
    [(Metric::GeneratorRevenue, revenue), (Metric::LoadPayments, paid)]
}

fn security(results: &Results, area: usize, periods: Range<usize>, nadirs_hz: &[f64]) -> Vec<(Metric, f64)> {
    let Some(limits) = results.frequency(area) else { return Vec::new() };
    let closed: Vec<[f64; 3]> = periods.clone().filter_map(|period| results.closed_form(area, period)).collect();
    let over = |values: &mut dyn Iterator<Item = f64>, limit: f64| {
        values.filter(|&value| value > limit + ROUNDING_HZ).count() as f64
    };
    let (units, inverters) =
        (&results.areas[area].units[periods.clone()], &results.areas[area].inverters[periods.clone()]);
    let reserve_mw: f64 = units
        .iter()
        .flatten()
        .map(|row| row.reserve_mw)
        .chain(inverters.iter().flatten().map(|row| row.reserve_mw))
        .sum();
    vec![
        (Metric::ReserveMw, reserve_mw / periods.len() as f64),
        (Metric::PeriodsOverRocof, over(&mut closed.iter().map(|values| values[0]), limits.rocof_limit_hz_per_s)),
        (Metric::PeriodsOverNadir, over(&mut nadirs_hz.iter().copied(), limits.nadir_limit_hz)),
        (
            Metric::PeriodsOverSteadyState,
            over(&mut closed.iter().map(|values| values[2]), limits.steady_state_limit_hz),
        ),
        (Metric::ClosedFormNadirHz, closed.iter().map(|values| values[1]).fold(0.0, f64::max)),
        (Metric::SimulatedNadirHz, nadirs_hz.iter().copied().fold(0.0, f64::max)),
    ]
}

fn congestion(results: &Results, at: usize, periods: Range<usize>) -> [(Metric, f64); 3] {
    let link = &results.market.links[at];
    let price =
        |area: usize, period: usize| results.areas[area].prices[period][results.case.areas[area].terminals[&at]];
    let differences =
        || periods.clone().map(|period| (period, price(link.lands_in[1], period) - price(link.lands_in[0], period)));
    [
        (Metric::CongestionRent, periods.clone().map(|period| results.link_rent(at, period)).sum()),
        (
            Metric::CongestedHours,
            differences().filter(|(_, difference)| difference.abs() > SAME_PRICE).count() as f64 * results.hours(),
        ),
        (
            Metric::MeanPriceDifference,
            differences().map(|(_, difference)| difference.abs()).sum::<f64>() / periods.len() as f64,
        ),
    ]
}
