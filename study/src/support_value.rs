//! What each border's support is worth: the cost of clearing again without it.

use std::path::Path;

use serde::Serialize;
use tieline_common::market::{Market, Overrides, Scheme};
use tieline_common::output::{Csv, Files, WriteError, figure, require_replaceable};
use tieline_results::{ClearError, Summary};
use tieline_verify::{Case, Results};

use crate::Run;

const FILE: &str = "support_value.csv";

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct SupportValue {
    pub areas: [String; 2],
    /// The cost without this support less the cost with it; `None` if there is no schedule without it.
    pub value: Option<f64>,
    /// The range that the two runs' bounds leave for the true value, if they prove one.
    pub least: Option<f64>,
    pub most: Option<f64>,
}

/// Clears the days of `results` again for each border that may share reserve, with the settings that they
/// were cleared with. `run.out` is their folder, and gains `support_value.csv`.
pub async fn value_support(results: &Results, run: &Run) -> Result<Vec<SupportValue>, ClearError> {
    let (market, with) = (&results.market, &results.summary);
    if !with.decoupled.is_empty() {
        return Err(ClearError::Usage("support cannot be valued from a run in which an area was decoupled".into()));
    }
    require_replaceable(&run.out, [tieline_common::result_files::SUPPORT_VALUE])?;
    let pairs = (0..market.areas.len()).flat_map(|a| {
        market
            .neighbours(a)
            .into_iter()
            .filter(move |&b| a < b && market.monitor(a) != market.monitor(b))
            .map(move |b| (a, b))
    });
    let shares = |&(a, b): &(usize, usize)| {
        matches!(market.scheme_between(a, b), Scheme::Unilateral | Scheme::Bilateral)
            && market
                .links_between(a, b)
                .any(|link| link.response_mw > 0.0 || (market.is_full() && link.emergency.is_some()))
    };
    let (pairs, mut values): (Vec<_>, _) = (pairs.collect(), Vec::new());
    let mut table = Csv::new(&["area", "other_area", "value", "least", "most"]);
    for &(a, b) in pairs.iter().filter(|pair| shares(pair)) {
        let schemes = pairs
            .iter()
            .map(|&pair| (pair, if pair == (a, b) { Scheme::NoSpc } else { market.scheme_between(pair.0, pair.1) }));
        let without = match clear_under(results, schemes.collect(), run).await {
            Err(ClearError::NoSchedule { .. }) if !run.stop.is_cancelled() => None,
            cleared => Some(cleared?),
        };
        let [least, most] = without.as_ref().map_or([None; 2], |without| without.proven_change(with));
        let value = SupportValue {
            areas: [a, b].map(|area| market.areas[area].clone()),
            value: without.as_ref().map(|without| without.total_cost - with.total_cost),
            least,
            most,
        };
        table.row(
            &[
                &value.areas[..],
                &[value.value, value.least, value.most].map(|amount| amount.map(figure).unwrap_or_default()),
            ]
            .concat(),
        );
        values.push(value);
    }
    Files(vec![(FILE.into(), table.into_bytes())]).write(&run.out)?;
    Ok(values)
}

/// The pairs' schemes become changes to the market file, which is what agents read.
async fn clear_under(
    results: &Results,
    schemes: Vec<((usize, usize), Scheme)>,
    run: &Run,
) -> Result<Summary, ClearError> {
    let (market, stated) = (&results.market, &results.summary.settings);
    let failed = |path: &Path, source| WriteError { path: path.to_owned(), source };
    let scratch = tempfile::Builder::new()
        .prefix("tieline-")
        .tempdir()
        .map_err(|source| failed(&std::env::temp_dir(), source))?;
    let pair = |((a, b), scheme): ((usize, usize), Scheme)| {
        let (areas, scheme) = (vec![market.areas[a].clone(), market.areas[b].clone()], scheme.to_string());
        toml::Value::Table(
            [("areas".to_owned(), areas.into()), ("scheme".to_owned(), scheme.into())].into_iter().collect(),
        )
    };
    let (pairs, mut changes) = (toml::Value::Array(schemes.into_iter().map(pair).collect()), market.changes.clone());
    for change in [format!("scheme={}", market.scheme), format!("pair={pairs}")] {
        changes.push(change.parse().map_err(ClearError::Usage)?);
    }

    let mut again = Run { out: scratch.path().join("out"), earlier_results: Some(run.out.clone()), ..run.clone() };
    let settings = &mut again.settings;
    (settings.first_day, settings.days) =
        (Some(stated.first_day), results.days.len() as u32 * market.days_per_clearing);
    settings.overrides = Overrides {
        scheme: None,
        security: Some(stated.security),
        converter_headroom: Some(stated.converter_headroom),
        reserve_block_hours: Some(stated.reserve_block_hours),
    };
    (settings.method, settings.gap, settings.time_limit) = (results.summary.method, stated.gap, stated.time_limit);
    (settings.work_limit, settings.continued, settings.fits_look_ahead) =
        (stated.work_limit, stated.continued, stated.fitted_look_ahead);
    settings.look_ahead_hours = if stated.fitted_look_ahead { 0 } else { stated.look_ahead_hours };
    let market = Market::read_changed(&results.case.file, &changes)?;
    let summary = again.clear(&Case { market, ..results.case.clone() }).await?;
    if run.stop.is_cancelled() {
        return Err(ClearError::NoSchedule { day: stated.first_day, cause: "the valuation was interrupted".into() });
    }
    Ok(summary)
}
