//! `tieline clear`.

use std::path::PathBuf;

use tieline_common::market::{Market, Scheme};
use tieline_coordinator::ClearError;
use tieline_study::{Case, Run};

use crate::arguments::{Clear, Search};
use crate::live::Live;
use crate::tables;

/// A run that shows its progress, ends with its best schedule at a first signal, and at once at a second.
pub(super) fn watched(search: &Search, scheme: Option<Scheme>, out: PathBuf, live: &Live) -> Run {
    let mut run = Run::new(search.settings(scheme), out);
    (run.threads, run.observer) = (search.threads, live.observer());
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
    let mut run = watched(&arguments.search, arguments.scheme, arguments.out, live);
    run.settings.continued = arguments.continued || arguments.start_from.is_some();
    (run.earlier_results, run.mps) = (arguments.start_from, arguments.write_mps);
    let summary = if arguments.agents.is_empty() {
        run.clear(&Case::read(&arguments.case)?).await?
    } else {
        run.coordinate(&Market::read(&Case::market_file(&arguments.case))?, &arguments.agents).await?
    };
    live.finish();
    summary.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    tables::print(if arguments.json { format!("{:#}", serde_json::json!(summary)) } else { tables::summary(&summary) });
    Ok(())
}
