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
use tieline_common::exchange::{Offer, Plan};
use tieline_common::surroundings::Surroundings;
use tieline_results::{Checked, ClearError, Settings, Status};

use self::parameters::time;
use self::primal::first::Fallbacks;
use self::primal::{dispatch, security};
pub(crate) use self::search::Checkpoint;
use self::search::{Note, Search};
use self::subproblems::{Coupling, Lane};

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
    /// Whether every term has its value of the fallback.
    pub is_fallback: bool,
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
    // A work limit asks for a run that repeats, in which the clock decides nothing.
    let patience_s = if settings.work_limit.is_some() { f64::INFINITY } else { time::SLOW };
    let mut search = Search::from_relaxation(&lane, settings, first, patience_s).await?;
    let is_resumed = search.resume(resumed).await?;
    search.trade_early(note).await?;

    // Whole values for the border's binaries, and commitments near the relaxation under those.
    let chosen = search.choose_binaries().await?;
    if !is_resumed {
        search.commit(chosen).await?;
    }
    search.keep_cheapest();
    let finishing_s = time::FINISHING * coupling.progress.mean_seconds(security::STEP);
    search.leave(time::PRICING.0 * coupling.progress.mean_seconds(dispatch::STEP) + finishing_s);

    // Local search lowers the cost, while Lagrangian branch and bound raises the bound.
    let reason = loop {
        search.note_advance(note)?;
        match search.reason_to_stop() {
            Some(reason) => break reason,
            None => search.improve_and_prove().await?,
        }
    };
    let is_slow = search.is_slow() && settings.work_limit.is_none();
    let (mut best, bound) = search.conclude(reason).await?;

    // The duals of the final dispatch are the prices. The status comes last, from what is published.
    let stop = deadlines.pricing.within(deadlines.pricing.seconds_left() - finishing_s).child();
    let pricing_lane = Lane { stop: stop.clone(), ..lane.clone() };
    let exact_s = if is_slow { time::SLOW.max(time::SLOW_PRICES * coupling.progress.seconds()) } else { f64::INFINITY };
    let priced = tokio::select! {
        priced = pricing::price(&pricing_lane, &mut best, exact_s) => priced?,
        never = cancel_after_interruption(&lane.stop, &stop) => match never {},
    };
    let status = best.checked.status(reason, bound, settings.gap);
    let part = |(area, offers)| (best.agreement.plan(coupling, area), best.surroundings_of(coupling, area), offers);
    let parts = priced.offers.into_iter().enumerate().map(part).collect();
    let is_fallback = best.agreement.consensus.centres == coupling.fallback_values();
    Ok(Cleared { parts, is_fallback, checked: best.checked, has_exact_prices: priced.are_exact, bound, status })
}

/// The interruption may have come during the search, or come during the pricing.
async fn cancel_after_interruption(search: &Stop, pricing: &Stop) -> std::convert::Infallible {
    search.cancelled().await;
    tokio::time::sleep(std::time::Duration::from_secs_f64(time::AFTER_INTERRUPTION)).await;
    pricing.cancel();
    std::future::pending().await
}
