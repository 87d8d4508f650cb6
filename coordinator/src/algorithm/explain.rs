//! Why a search has ended without a schedule.

use futures::future::try_join_all;
use tieline_common::Span;
use tieline_common::exchange::{Offer, Shortfall};

use super::commit::islands;
use super::table::Table;
use crate::{ClearError, Status};

/// Names the limits that areas cannot meet whatever their neighbours do, or else those that they
/// cannot meet alone. `status` is why the search stopped.
pub(super) async fn explain(table: &Table<'_>, status: Status) -> Result<ClearError, ClearError> {
    let alone = if status == Status::Stalled {
        "the areas found nothing that all can accept, and with the links idle"
    } else {
        "the areas found nothing that all can accept within the time limit, and with the links idle"
    };
    let cases = [(table.spans(), "whatever the links carry,"), (islands(table), alone)];
    for (spans, condition) in cases.into_iter().take(if table.terms().is_empty() { 1 } else { 2 }) {
        let shortfalls = shortfalls(table, &spans).await?;
        if !shortfalls.is_empty() {
            return Ok(ClearError::short(table.day, condition, shortfalls));
        }
    }
    Ok(if status == Status::Stalled {
        ClearError::unexplained(table.day, table.progress.has_tightened())
    } else {
        ClearError::stopped_early(table.day, false)
    })
}

async fn shortfalls(table: &Table<'_>, spans: &[Span]) -> Result<Vec<(usize, Shortfall)>, ClearError> {
    let of_area = async |area: usize| {
        let offers: Vec<Offer> = table.held[area].iter().map(|&term| Offer::within(spans[term])).collect();
        let shortfalls = table.parties[area].explain(&offers).await?;
        Ok::<_, ClearError>(shortfalls.into_iter().map(move |shortfall| (area, shortfall)))
    };
    Ok(try_join_all(table.areas().into_iter().map(of_area)).await?.into_iter().flatten().collect())
}
