//! The search for one day's agreement. `docs/method.md` describes it.

mod bundle;
mod choose;
mod commit;
mod consensus;
mod curves;
mod improve;
mod lead;
mod pricing;
mod prove;
mod secure;
mod settle;
mod table;

use std::collections::HashSet;

use futures::future::{try_join, try_join_all};
use tieline_common::exchange::{CommitmentId, Offer};
use tieline_common::solver::{Span, Stop};

pub use self::choose::{EAGERNESS, GOOD_DIVE, dive_step, fix_binary};
use self::commit::Care;
use self::improve::Improver;
use self::prove::{Find, Prover};
pub(crate) use self::secure::prepare;
use self::secure::{Secured, secure};
use self::settle::{Agreement, Trial};
use self::table::Seat;
pub(crate) use self::table::Table;
use crate::{ClearError, Phase, Settings, Status};

/// Passes without any schedule after which the areas are taken to be irreconcilable.
const PASSES_WITHOUT_SCHEDULE: u32 = 40;

/// Passes over which the gap must shrink for the search to go on.
const PATIENCE: usize = 60;

pub(crate) struct Found {
    pub best: Secured,
    pub bound: f64,
    pub status: Status,
}

/// What a search can be resumed from, within the same sessions.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Checkpoint {
    /// The terms that its values are in the order of.
    layout: u64,
    agreement: Agreement,
    bound: Option<f64>,
}

fn layout(table: &Table) -> u64 {
    let names = table.terms().iter().map(|term| term.name(&table.day.market).to_string());
    tieline_common::digest::number(
        names.chain(table.day.market.areas.clone()).collect::<Vec<_>>().join("\n").as_bytes(),
    )
}

struct Search<'a> {
    seat: Seat<'a>,
    care: Care,
    best: Option<Secured>,
    /// The relaxation's, for use while there is no agreement.
    prices: consensus::Consensus,
    /// The sets of commitments that the proof has suggested.
    suggested: HashSet<Vec<CommitmentId>>,
}

/// `note` is given each advance.
pub(crate) async fn run(
    table: &Table<'_>,
    settings: &Settings,
    stop: &Stop,
    resumed: Option<Checkpoint>,
    note: &(dyn Fn(Checkpoint) -> Result<(), ClearError> + Sync),
) -> Result<Found, ClearError> {
    let seat = Seat { table, lane: 0, stop: stop.clone() };
    let mut root = choose::price(&seat.hurried(0.4)).await?;
    if root.is_infeasible() {
        return Err(explain(table).await?);
    }
    table.progress.proved(Phase::Price, root.bound);
    let care = Care::new(table, settings.gap, root.estimate);
    let mut search =
        Search { seat: seat.clone(), care, best: None, prices: root.consensus.clone(), suggested: HashSet::new() };

    let layout = layout(table);
    // The agents know a commitment only while their data is what the bound was proven on.
    if let Some(Checkpoint { agreement, bound, .. }) = resumed.filter(|resumed| resumed.layout == layout)
        && search.adopt(Some(agreement)).await?
    {
        tracing::info!(cost = search.cost().round(), "took up the best schedule so far");
        root.bound = root.bound.max(bound.unwrap_or(root.bound));
    }
    let chosen = choose::dive(&seat.hurried(0.3), &root).await?;
    if let Some(chosen) = chosen.as_ref().filter(|_| search.best.is_none()) {
        let agreement = commit::attempt(&seat.hurried(0.8), chosen, &table.areas(), None, care, f64::INFINITY).await?;
        search.adopt(agreement).await?;
    }
    if search.best.is_none() {
        search.adopt(commit::fall_back(&seat, &root.consensus, care).await?).await?;
    }

    root.bound = root.bound.max(root.lagrangian_bound(&seat).await?);
    table.progress.proved(Phase::Price, root.bound);

    let mut improver = Improver::new(care, chosen.as_ref().unwrap_or(&root).consensus.clone());
    let mut prover = Prover::new(table, &root, care);
    let (mut passes, mut unproven, mut noted) = (0, Vec::new(), None);
    let status = loop {
        let reached = Some((search.cost(), prover.bound()));
        if let Some(best) = search.best.as_ref().filter(|_| std::mem::replace(&mut noted, reached) != reached) {
            let bound = Some(prover.bound()).filter(|bound| bound.is_finite());
            note(Checkpoint { layout, agreement: best.agreement.clone(), bound })?;
        }
        let enough = search.best.as_ref().map_or(f64::INFINITY, |best| best.checked.sufficient_bound(settings.gap));
        unproven.push(enough - prover.bound());
        let stalled = match &search.best {
            Some(_) => improver.is_exhausted() && (prover.is_exhausted(enough) || creeps(&unproven)),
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
        (Some(best), _)
            if prover.bound() > best.checked.objective() + 1e-4 * best.checked.objective().abs().max(1e3) =>
        {
            tracing::warn!("the agents' bounds sum to more than a schedule costs, so no bound is stated");
            Ok(Found { best, bound: f64::NEG_INFINITY, status: Status::Stalled })
        }
        (Some(best), _) => Ok(Found { best, bound: prover.bound(), status }),
        (None, Status::Stalled) => Err(explain(table).await?),
        (None, _) => Err(ClearError::stopped_early(table.day, stop.is_cancelled())),
    }
}

/// Whether the part of the gap that is still to be proven, given by pass, has all but stopped shrinking.
fn creeps(unproven: &[f64]) -> bool {
    unproven.len() > PATIENCE && unproven[unproven.len() - 1] > 0.95 * unproven[unproven.len() - 1 - PATIENCE]
}

impl Search<'_> {
    fn cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.agreement.cost())
    }

    /// Makes an agreement the best one if it is still the cheapest once it is secure.
    async fn adopt(&mut self, agreement: Option<Agreement>) -> Result<bool, ClearError> {
        let Some(agreement) = agreement else { return Ok(false) };
        let secured =
            secure(&self.seat, agreement, self.care).await?.filter(|secured| secured.agreement.cost() < self.cost());
        Ok(secured.map(|secured| self.best = Some(secured)).is_some())
    }

    /// One sweep of improvement beside one step of the proof. Neither sees the other's progress
    /// until both have ended, so the outcome does not depend on which is faster.
    async fn pass(&mut self, improver: &mut Improver, prover: &mut Prover, enough: f64) -> Result<(), ClearError> {
        let (best, fruitless) = (self.best.as_ref().map(|best| &best.agreement), improver.fruitless());
        let proving = best.is_none() || !improver.has_quick_moves();
        let improving = !(proving && prover.is_fresh());
        let improve = async {
            match best.filter(|_| improving) {
                Some(best) => improver.sweep(&self.seat, best).await,
                None => Ok(None),
            }
        };
        let beside = Seat { lane: 1, ..self.seat.clone() };
        let prove = async { if proving { prover.advance(&beside, best, enough).await } else { Ok(Vec::new()) } };
        let (improved, finds) = try_join(improve, prove).await?;
        if improved.is_some() && !self.adopt(improved).await? {
            improver.disappoint(fruitless);
        }
        if self.suggested.insert(finds.iter().map(|find| find.commitment).collect()) {
            let (before, agreement) = (self.cost(), self.follow(&finds).await?);
            if self.adopt(agreement.filter(|agreement| agreement.cost() < before)).await?
                && self.cost() < before - self.care.notable
            {
                improver.restart();
            }
        }
        Ok(())
    }

    /// An agreement that uses the proof's finds: all of them if they agree on other binaries than
    /// the best agreement's, and else those that keep its binaries.
    async fn follow(&self, finds: &[Find]) -> Result<Option<Agreement>, ClearError> {
        let (table, best) = (self.seat.table, self.best.as_ref().map(|best| &best.agreement));
        let keeps = |find: &Find, values: &[f64]| {
            table.held[find.area]
                .iter()
                .zip(&find.values)
                .all(|(&term, value)| !table.terms()[term].is_binary() || (value - values[term]).abs() < 0.5)
        };
        let mut consensus = best.map_or(&self.prices, |best| &best.consensus).clone();
        for find in finds {
            let binaries =
                table.held[find.area].iter().zip(&find.values).filter(|(term, _)| table.terms()[**term].is_binary());
            binaries.for_each(|(&term, value)| consensus.centres[term] = value.round());
        }
        let agree = finds.len() == table.parties.len() && finds.iter().all(|find| keeps(find, &consensus.centres));
        match best {
            Some(best) if !agree || finds.iter().all(|find| keeps(find, &best.consensus.centres)) => {
                let found: Vec<_> = finds
                    .iter()
                    .filter(|find| keeps(find, &best.consensus.centres))
                    .map(|find| (find.area, find.commitment))
                    .collect();
                improve::swap_in(&self.seat, best.clone(), &found, true, self.care).await.map(Some)
            }
            _ if agree => {
                let draft = Agreement {
                    commitments: finds.iter().map(|find| find.commitment).collect(),
                    costs: vec![0.0; finds.len()],
                    shedding: Vec::new(),
                    consensus,
                };
                commit::reconcile(&self.seat, Trial::of(table, &draft), self.care, self.cost()).await
            }
            _ => Ok(None),
        }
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
    Ok(ClearError::short(
        table.day,
        "no commitment that was tried kept every nadir within its limit in simulation",
        Vec::new(),
    ))
}

async fn shortfalls(
    table: &Table<'_>,
    spans: &[Span],
) -> Result<Vec<(usize, tieline_common::exchange::Shortfall)>, ClearError> {
    let of_area = async |area: usize| {
        let offers: Vec<Offer> = table.held[area].iter().map(|&term| Offer::within(spans[term])).collect();
        let shortfalls = table.parties[area].explain(&offers).await?;
        Ok::<_, ClearError>(shortfalls.into_iter().map(move |shortfall| (area, shortfall)))
    };
    Ok(try_join_all(table.areas().into_iter().map(of_area)).await?.into_iter().flatten().collect())
}
