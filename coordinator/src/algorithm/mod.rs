//! The search for one day's agreement. `docs/method.md` describes it.

mod consensus;
mod dual;
mod explain;
mod parameters;
mod pricing;
pub(crate) mod primal;
mod relaxation;
mod search;
pub(crate) mod subproblems;
#[cfg(test)]
mod tests;

use tieline_common::Stop;
use tieline_common::dynamics::response::Surroundings;
use tieline_common::exchange::{Offer, Plan};

use self::primal::first::Fallbacks;
pub(crate) use self::search::Checkpoint;
use self::search::{Note, Search};
use self::subproblems::{Coupling, Lane};
use crate::{Checked, ClearError, Settings, Status};

/// When the search must end, and when the pricing after it.
pub(crate) struct Deadlines {
    pub search: Stop,
    pub pricing: Stop,
}

/// A schedule that may be published.
pub(crate) struct Cleared {
    /// By area: its plan, what its simulations see, and the offers under which it reads its prices.
    pub parts: Vec<(Plan, Surroundings, Vec<Offer>)>,
    pub checked: Checked,
    pub has_exact_prices: bool,
    /// Minus infinity if there is none.
    pub bound: f64,
    pub status: Status,
}

/// Starts from each area's [fallback](primal::first::fallbacks). `note` is given each advance, from which a later search can be `resumed`.
pub(crate) async fn clear(
    coupling: &Coupling<'_>,
    settings: &Settings,
    deadlines: Deadlines,
    fallbacks: Fallbacks,
    resumed: Option<Checkpoint>,
    note: Note<'_>,
) -> Result<Cleared, ClearError> {
    let lane = Lane { coupling, index: 0, stop: deadlines.search };

    // Each area alone, so that there is a schedule whatever happens next. Then the LP relaxation.
    let first = primal::first::join(coupling, fallbacks);
    let mut search = Search::from_relaxation(&lane, settings, first).await?;
    search.resume(resumed).await?;

    // Whole values for the border's binaries, and commitments near the relaxation under those.
    let chosen = search.choose_binaries().await?;
    search.commit(chosen).await?;

    // Local search lowers the cost, while Lagrangian branch and bound raises the bound.
    let reason = loop {
        search.note_advance(note)?;
        match search.reason_to_stop() {
            Some(reason) => break reason,
            None => search.improve_and_prove().await?,
        }
    };
    let (mut best, bound) = search.conclude(reason).await?;

    // The duals of the final dispatch are the prices. The status comes last, from what is published.
    let priced = pricing::price(&Lane { stop: deadlines.pricing, ..lane }, &mut best).await?;
    let status = best.checked.status(reason, bound, settings.gap);
    let part = |(area, offers)| (best.agreement.plan(coupling, area), best.surroundings_of(coupling, area), offers);
    let parts = priced.offers.into_iter().enumerate().map(part).collect();
    Ok(Cleared { parts, checked: best.checked, has_exact_prices: priced.are_exact, bound, status })
}
