//! Why a search has ended without a schedule.

use futures::future::try_join_all;
use tieline_common::Span;
use tieline_common::exchange::{Offer, Shortfall};
use tieline_results::{ClearError, Status};

use super::coupling::Coupling;

/// Names the limits that areas cannot meet whatever their neighbours do, or else those that they
/// cannot meet alone. `status` is why the search stopped.
pub(super) async fn explain(coupling: &Coupling<'_>, status: Status) -> Result<ClearError, ClearError> {
    let alone = if coupling.progress.has_tightened() {
        "no agreement that was tried kept every nadir within its limit in simulation, and with the links idle"
    } else if status == Status::Stalled {
        "the areas found nothing that all can accept, and with the links idle"
    } else {
        "the areas found nothing that all can accept within the time limit, and with the links idle"
    };
    let cases = [(coupling.spans(), "whatever the links carry,"), (coupling.day.fallback_spans(), alone)];
    for (spans, condition) in cases.into_iter().take(if coupling.terms().is_empty() { 1 } else { 2 }) {
        let shortfalls = shortfalls(coupling, &spans).await?;
        if !shortfalls.is_empty() {
            coupling.progress.blame(shortfalls.iter().map(|&(area, _)| coupling.day.market.areas[area].clone()));
            return Ok(ClearError::short(coupling.day, condition, shortfalls));
        }
    }
    Ok(if status == Status::Stalled {
        ClearError::unexplained(coupling.day, coupling.progress.has_tightened())
    } else {
        ClearError::stopped_early(coupling.day, false)
    })
}

async fn shortfalls(coupling: &Coupling<'_>, spans: &[Span]) -> Result<Vec<(usize, Shortfall)>, ClearError> {
    let of_area = async |area: usize| {
        let offers: Vec<Offer> = coupling.held[area].iter().map(|&term| Offer::within(spans[term])).collect();
        coupling.subproblems[area].explain(&offers).await
    };
    Ok(try_join_all(coupling.areas().into_iter().map(of_area)).await?.into_iter().flatten().collect())
}
