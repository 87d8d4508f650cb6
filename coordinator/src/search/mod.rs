//! The search for one day's agreement. `docs/method.md` describes it.

mod bundle;
mod choose;
mod commit;
mod consensus;
mod curves;
mod improve;
mod prove;
mod secure;
mod settle;
mod table;

use std::collections::HashSet;

use futures::future::{try_join, try_join_all};
use tieline_common::exchange::{CommitmentId, Offer};
use tieline_common::solver::{Span, Stop};

pub use self::choose::{dive_step, fix_binary};
use self::commit::Care;
use self::improve::Improver;
use self::prove::Prover;
pub(crate) use self::secure::prepare;
use self::secure::{Secured, secure};
use self::settle::{Agreement, Trial};
use self::table::Seat;
pub(crate) use self::table::Table;
use crate::{ClearError, Phase, Settings, Status};

/// Passes without any schedule after which the areas are taken to be irreconcilable.
const PASSES_WITHOUT_SCHEDULE: u32 = 40;

pub(crate) struct Found {
    pub best: Secured,
    pub bound: f64,
    pub status: Status,
}

struct Search<'a> {
    seat: Seat<'a>,
    care: Care,
    best: Option<Secured>,
    /// The sets of commitments that the proof has suggested.
    suggested: HashSet<Vec<CommitmentId>>,
}

pub(crate) async fn run(table: &Table<'_>, settings: &Settings, stop: &Stop) -> Result<Found, ClearError> {
    let seat = Seat { table, lane: 0, stop: stop.clone() };
    let root = choose::price(&seat.hurried(0.4)).await?;
    if root.is_infeasible() {
        return Err(explain(table).await?);
    }
    table.progress.proved(Phase::Price, root.bound);
    let care = Care::new(table, settings.gap, root.estimate);
    let mut search = Search { seat: seat.clone(), care, best: None, suggested: HashSet::new() };

    let chosen = choose::dive(&seat.hurried(0.3), root.clone()).await?;
    if let Some(chosen) = &chosen {
        let agreement = commit::attempt(&seat.hurried(0.8), chosen, &table.areas(), None, care, f64::INFINITY).await?;
        search.adopt(agreement).await?;
    }
    if search.best.is_none() {
        search.adopt(commit::fall_back(&seat, &root.consensus, care).await?).await?;
    }

    let mut improver = Improver::new(care, chosen.as_ref().unwrap_or(&root).consensus.clone());
    let mut prover = Prover::new(table, &root, care);
    let mut passes = 0;
    let status = loop {
        let enough = search.best.as_ref().map_or(f64::INFINITY, |best| best.checked.sufficient_bound(settings.gap));
        let stalled = match &search.best {
            Some(_) => improver.is_exhausted() && prover.is_exhausted(enough),
            None => passes >= PASSES_WITHOUT_SCHEDULE || prover.is_exhausted(enough),
        };
        if search.best.is_some() && prover.bound() >= enough {
            break Status::Converged;
        } else if let Some(status) = Status::of_stop(stop) {
            break status;
        } else if search.best.is_some() && settings.work_limit.is_some_and(|limit| passes >= limit) {
            break Status::WorkLimit;
        } else if stalled {
            break Status::Stalled;
        }
        search.pass(&mut improver, &mut prover, enough).await?;
        passes += 1;
    };
    match (search.best, status) {
        (Some(best), _) => Ok(Found { best, bound: prover.bound(), status }),
        (None, Status::Stalled) => Err(explain(table).await?),
        (None, _) => Err(ClearError::stopped_early(table.day, stop.is_cancelled())),
    }
}

impl Search<'_> {
    fn cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.agreement.cost())
    }

    /// Makes an agreement the best one if it is still the cheapest once it is secure.
    async fn adopt(&mut self, agreement: Option<Agreement>) -> Result<bool, ClearError> {
        let Some(agreement) = agreement else { return Ok(false) };
        let secured = secure(&self.seat, agreement, self.care).await?.filter(|secured| secured.agreement.cost() < self.cost());
        Ok(secured.map(|secured| self.best = Some(secured)).is_some())
    }

    /// One sweep of improvement beside one step of the proof. Neither sees the other's progress
    /// until both have ended, so the outcome does not depend on which is faster.
    async fn pass(&mut self, improver: &mut Improver, prover: &mut Prover, enough: f64) -> Result<(), ClearError> {
        let (best, fruitless) = (self.best.as_ref().map(|best| &best.agreement), improver.fruitless());
        let proving = best.is_none() || !improver.has_quick_moves();
        let improve = async {
            match best {
                Some(best) => improver.sweep(&self.seat, best).await,
                None => Ok(None),
            }
        };
        let beside = Seat { lane: 1, ..self.seat.clone() };
        let prove = async { if proving { prover.advance(&beside, best, enough).await } else { Ok(None) } };
        let (improved, suggestion) = try_join(improve, prove).await?;
        if improved.is_some() && !self.adopt(improved).await? {
            improver.disappoint(fruitless);
        }
        if let Some(trial) = suggestion.filter(|trial| self.suggested.insert(trial.draft.commitments.clone())) {
            let (before, agreement) = (self.cost(), self.follow(trial).await?);
            if self.adopt(agreement).await? && self.cost() < before - self.care.tolerance {
                improver.restart();
            }
        }
        Ok(())
    }

    /// Repairing a suggestion is worth the time only while there is no schedule.
    async fn follow(&self, trial: Trial) -> Result<Option<Agreement>, ClearError> {
        if self.best.is_none() {
            return commit::reconcile(&self.seat, trial, self.care, f64::INFINITY).await;
        }
        Ok(match trial.settle(&self.seat, Phase::Improve, self.care.accuracy, self.cost()).await? {
            settle::Settled::Agreed(agreement) => Some(agreement),
            _ => None,
        })
    }
}

/// Names the limits that areas cannot meet whatever their neighbours do, or else those that they
/// cannot meet alone.
async fn explain(table: &Table<'_>) -> Result<ClearError, ClearError> {
    let cases = [
        (table.spans(), "whatever the links carry,"),
        (commit::islands(table), "the areas found nothing that all can accept, and with the links idle"),
    ];
    for (spans, condition) in cases {
        let shortfalls = shortfalls(table, &spans).await?;
        if !shortfalls.is_empty() {
            return Ok(ClearError::short(table.day, condition, shortfalls));
        }
    }
    Ok(ClearError::short(table.day, "no commitment that was tried kept every nadir within its limit in simulation", Vec::new()))
}

async fn shortfalls(table: &Table<'_>, spans: &[Span]) -> Result<Vec<(usize, tieline_common::exchange::Shortfall)>, ClearError> {
    let of_area = async |area: usize| {
        let offers: Vec<Offer> = table.held[area].iter().map(|&term| Offer::within(spans[term])).collect();
        let shortfalls = table.parties[area].explain(table.day, table.key, &offers).await?;
        Ok::<_, ClearError>(shortfalls.into_iter().map(move |shortfall| (area, shortfall)))
    };
    Ok(try_join_all(table.areas().into_iter().map(of_area)).await?.into_iter().flatten().collect())
}
