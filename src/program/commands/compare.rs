//! `tieline compare`.

use tieline_common::market::Scheme;
use tieline_common::output::signed;
use tieline_results::ClearError;
use tieline_study::{Comparison, Figure, Metric};

use crate::program::Console;
use crate::program::arguments::Compare;
use crate::program::tables::{money, percent, table};

pub async fn compare(arguments: Compare, console: &Console) -> Result<(), ClearError> {
    let case = arguments.what_if.case(&arguments.case)?;
    let run = super::clear::watched(&arguments.search, &case.market, None, arguments.out, console);
    let comparison = tieline_study::compare(&case, &run).await?;
    console.finish();
    for summary in &comparison.summaries {
        summary.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", summary.scheme));
    }
    if arguments.json {
        console.print_json(&comparison);
        return Ok(());
    }
    let several_days = run.settings.days > 1;
    let daily_reserve =
        |figure: &Figure| several_days && figure.metric == Metric::ReserveMw && figure.subject.is_none();
    let mut shown: Vec<&Figure> =
        comparison.figures.iter().filter(|figure| figure.day.is_none() || daily_reserve(figure)).collect();
    shown.sort_by_key(|figure| figure.metric);
    let mut rows: Vec<Vec<String>> = shown
        .iter()
        .enumerate()
        .map(|(at, figure)| row(figure, at == 0 || shown[at - 1].metric != figure.metric))
        .collect();
    rows.splice(1..1, proof_rows(&comparison));

    let schemes = Scheme::ALL.map(|scheme| scheme.to_string());
    let header: Vec<&str> =
        ["", ""].into_iter().chain(schemes.iter().flat_map(|scheme| [scheme.as_str(), ""])).collect();
    let (first, file) = (&comparison.summaries[0], run.out.join("compare.csv"));
    console.print(format!(
        "{}, in {}, with each change against no-spc\n\n{}\n\nwrote {}",
        first.case,
        first.currency,
        table(&header, 2, rows),
        file.display()
    ));
    Ok(())
}

fn row(figure: &Figure, names_metric: bool) -> Vec<String> {
    let base = figure.values[Scheme::BASELINE];
    let cells = figure.values.iter().enumerate().flat_map(|(scheme, &value)| {
        let relative = || {
            if base.abs() < 0.5 { money(value - base) } else { signed(100.0 * (value - base) / base.abs(), 2) + "%" }
        };
        let (value, change) = match figure.metric {
            Metric::ClosedFormNadirHz | Metric::SimulatedNadirHz => (format!("{value:.3}"), signed(value - base, 3)),
            Metric::MeanPriceDifference => (format!("{value:.2}"), signed(value - base, 2)),
            Metric::CongestedHours
            | Metric::PeriodsOverRocof
            | Metric::PeriodsOverNadir
            | Metric::PeriodsOverSteadyState => (format!("{value}"), format!("{:+}", value - base)),
            _ => (money(value), relative()),
        };
        [value, if scheme == Scheme::BASELINE { String::new() } else { change }]
    });
    let metric = if names_metric { figure.metric.to_string().replace('_', " ") } else { String::new() };
    let subject = figure.day.map(|day| day.to_string()).or(figure.subject.clone()).unwrap_or("all".into());
    [metric, subject].into_iter().chain(cells).collect()
}

/// The remaining gaps, and whether each change of total cost is larger than they could explain.
fn proof_rows(comparison: &Comparison) -> [Vec<String>; 2] {
    let base = &comparison.summaries[Scheme::BASELINE];
    let gaps = (0..Scheme::ALL.len())
        .flat_map(|scheme| [String::new(), comparison.gap(scheme, None).map_or("unknown".into(), percent)]);
    let verdicts = comparison.summaries.iter().flat_map(|summary| {
        let [least, most] = summary.proven_change(base);
        let apart = least.is_some_and(|least| least > 0.0) || most.is_some_and(|most| most < 0.0);
        [
            String::new(),
            if summary.scheme == base.scheme {
                ""
            } else if apart {
                "yes"
            } else if least.or(most).is_none() {
                "unproven"
            } else {
                "no"
            }
            .into(),
        ]
    });
    [
        ["  remaining gap".into(), String::new()].into_iter().chain(gaps).collect(),
        ["  change beyond the gap".into(), String::new()].into_iter().chain(verdicts).collect(),
    ]
}
