//! The search for one day's schedule. `docs/method.md` describes it.

mod consensus;
pub(crate) mod coupling;
mod dual;
mod explain;
pub(crate) mod fallback;
mod hub;
pub(crate) mod joined;
mod ladder;
mod pricing;
mod primal;
mod projection;
mod relaxation;
mod round;
mod scale;
mod scheduler;
pub(crate) mod subproblem;
#[cfg(test)]
mod tests;

use std::time::Duration;

use tieline_common::Stop;
use tieline_common::exchange::{Offer, Plan};
use tieline_common::surroundings::Surroundings;
use tieline_results::{Checked, ClearError, Settings, Status};

use self::coupling::Coupling;
use self::dual::tree::Tree;
use self::fallback::Fallbacks;
pub(crate) use self::hub::Checkpoint;
use self::hub::{Hub, Note};
use self::primal::security::finishing_s;
use self::round::Worker;

/// The most time that prices get once the user has interrupted.
const AFTER_INTERRUPTION: Duration = Duration::from_secs(10);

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

/// Starts from each area's [fallback](fallback::fallbacks). `note` is given each advance, from which a later search can be `resumed`.
pub(crate) async fn clear(
    coupling: &Coupling<'_>,
    settings: &Settings,
    deadlines: Deadlines,
    fallbacks: Fallbacks,
    resumed: Option<Checkpoint>,
    note: Note<'_>,
) -> Result<Cleared, ClearError> {
    // Each area alone, so that there is a schedule whatever happens next. Then one that trades, near the relaxation.
    let hub = Hub::new(coupling, settings, &deadlines.search, fallback::join(coupling, fallbacks), note);
    let climbed = ladder::climb(&hub, resumed).await?;

    // Local search lowers the cost, while Lagrangian branch and bound raises the bound.
    let tree = Tree::new(coupling, climbed.root, climbed.ceiling);
    let reason = scheduler::improve_and_prove(&hub, climbed.guide, Some(tree)).await?;
    let (mut best, bound) = hub.conclude(reason).await?;

    // The duals of the final dispatch are the prices. The status comes last, from what is published.
    let stop = deadlines.pricing.within(deadlines.pricing.seconds_left() - finishing_s(coupling)).child();
    let worker = Worker { coupling, index: 0, stop };
    let priced = tokio::select! {
        priced = pricing::price(&worker, &mut best, settings) => priced?,
        never = cancel_after_interruption(&deadlines.search, &worker.stop) => match never {},
    };
    let part = |(area, offers)| {
        (best.agreement.plan(coupling, area), best.checked.surroundings.around(&coupling.day.market, area), offers)
    };
    Ok(Cleared {
        parts: priced.offers.into_iter().enumerate().map(part).collect(),
        is_fallback: best.agreement.consensus.centres == coupling.fallback_values(),
        status: best.checked.status(reason, bound, settings.gap),
        checked: best.checked,
        has_exact_prices: priced.are_exact,
        bound,
    })
}

/// The interruption may have come during the search, or come during the pricing.
async fn cancel_after_interruption(search: &Stop, pricing: &Stop) -> std::convert::Infallible {
    search.cancelled().await;
    tokio::time::sleep(AFTER_INTERRUPTION).await;
    pricing.cancel();
    std::future::pending().await
}
