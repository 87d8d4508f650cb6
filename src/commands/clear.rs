//! `tieline clear` and `tieline island`.

use std::path::PathBuf;

use tieline_common::market::{Market, Scheme};
use tieline_coordinator::{ClearError, Summary, metrics};
use tieline_study::{Case, Run};

use crate::arguments::{Clear, Island, Search};
use crate::live::Live;
use crate::tables;

pub(super) fn watched(search: &Search, market: &Market, scheme: Option<Scheme>, out: PathBuf, live: &Live) -> Run {
    let mut run = Run::new(search.settings(market, scheme), out);
    run.threads = search.threads;
    watch(run, live)
}

/// The run shows its progress, ends with its best schedule at a first signal, and at once at a second.
pub(super) fn watch(mut run: Run, live: &Live) -> Run {
    run.observer = live.observer();
    let stop = run.stop.clone();
    tokio::spawn(async move {
        super::termination().await;
        tracing::warn!("stopping, and writing the best schedule so far");
        stop.cancel();
        super::termination().await;
        std::process::exit(crate::FAILED.into());
    });
    run
}

pub async fn clear(arguments: Clear, live: &Live) -> Result<(), ClearError> {
    let Clear { case, out, scheme, search, remote, start_from, write_mps, .. } = arguments;
    let cleared = async {
        let whole = remote.agents.is_empty().then(|| Case::read(&case)).transpose()?;
        whole
            .iter()
            .flat_map(|case| &case.areas)
            .flat_map(|area| super::check::brief_warnings(area))
            .for_each(|warning| tracing::warn!("{warning}"));
        let market =
            whole.as_ref().map_or_else(|| Market::read(&Case::market_file(&case)), |case| Ok(case.market.clone()))?;
        let mut run = watched(&search, &market, scheme, out, live);
        run.settings.continued = arguments.continued || start_from.is_some();
        (run.earlier_results, run.mps) = (start_from, write_mps);
        match whole {
            Some(case) => run.clear(&case).await,
            None => run.coordinate(&market, &remote.deployment(&run.settings, &run.out)?).await,
        }
    };
    let summary = cleared.await;
    let text = metrics(summary.as_ref().ok()).into_bytes();
    let noted = arguments.metrics_file.map_or(Ok(()), |path| super::write_file(&path, text));
    show(&summary?, arguments.json, live);
    noted
}

pub async fn island(arguments: Island, live: &Live) -> Result<(), ClearError> {
    let site = arguments.site;
    let mut run = watched(&arguments.search, &Market::read(&site.market)?, None, site.out, live);
    run.settings.continued = arguments.continued;
    show(&run.island(&site.area_dir, &site.market, arguments.force).await?, arguments.json, live);
    Ok(())
}

fn show(summary: &Summary, json: bool, live: &Live) {
    live.finish();
    summary.warnings.iter().for_each(|warning| tracing::warn!(run = summary.run, "{warning}"));
    tables::print(if json { format!("{:#}", serde_json::json!(summary)) } else { tables::summary(summary) });
}
