//! The search for one day's agreement. `docs/method.md` describes it.

mod bundle;
mod choose;
mod commit;
mod consensus;
mod curves;
mod explain;
mod first;
mod improve;
mod lead;
mod pricing;
mod prove;
mod secure;
mod settle;
mod table;

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::future::try_join;
use tieline_common::Stop;
use tieline_common::exchange::CommitmentId;
use tokio::sync::watch;

use self::choose::Relaxed;
pub use self::choose::{EAGERNESS, GOOD_DIVE, dive_step, fix_binary};
use self::commit::Care;
pub use self::commit::{first_commit, is_good_start};
use self::explain::explain;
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

type Note<'a> = &'a (dyn Fn(Checkpoint) -> Result<(), ClearError> + Sync);

struct Search<'a> {
    seat: Seat<'a>,
    settings: &'a Settings,
    /// Is given each advance.
    note: Note<'a>,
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
    note: Note<'_>,
) -> Result<Found, ClearError> {
    let seat = Seat { table, lane: 0, stop: stop.clone() };
    let mut first = first::schedule(&seat.hurried(0.9)).await?;
    let is_priced = AtomicBool::new(false);
    let pricing = async {
        // A market without terms has one LP to solve, and nothing else to do with the time.
        let root = choose::price(&seat.hurried(if table.terms().is_empty() { 1.0 } else { 0.4 })).await;
        is_priced.store(true, Ordering::Relaxed);
        root
    };
    let (mut root, ()) =
        try_join(pricing, first::keep_improving(&seat, settings, &mut first, || is_priced.load(Ordering::Relaxed)))
            .await?;
    if root.is_infeasible() {
        return Err(explain(table, Status::Stalled).await?);
    }
    table.progress.proved(Phase::Price, root.bound);
    let (care, prices) = (Care::new(table, settings.gap, root.estimate), root.consensus.clone());
    let mut search = Search { seat: seat.clone(), settings, note, care, best: None, prices, suggested: HashSet::new() };
    // The agents know a commitment only while their data is what the bound was proven on.
    if let Some(Checkpoint { agreement, bound, .. }) = resumed.filter(|resumed| resumed.layout == layout(table))
        && search.adopt(Some(agreement)).await?
    {
        tracing::info!(cost = search.cost().round(), "took up the best schedule so far");
        root.bound = root.bound.max(bound.unwrap_or(root.bound));
    }
    let chosen = choose::dive(&seat.hurried(0.3), &root).await?;
    search.start(first, &root, chosen.as_ref()).await?;
    // If the areas had the time to try by themselves and could not, more time is not what they lack.
    let cannot_do_alone = search.best.is_none() && !stop.is_due();

    root.bound = root.bound.max(root.lagrangian_bound(&seat).await?);
    table.progress.proved(Phase::Price, root.bound);

    let mut improver = Improver::new(care, chosen.as_ref().unwrap_or(&root).consensus.clone());
    let mut prover = Prover::new(table, &root, care);
    let (mut passes, mut unproven, mut noted) = (0, Vec::new(), None);
    let status = loop {
        let reached = Some((search.cost(), prover.bound()));
        if std::mem::replace(&mut noted, reached) != reached {
            search.note_best(prover.bound())?;
        }
        let enough = search.enough();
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
        search.pass(&mut improver, &mut prover).await?;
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
        (None, Status::Stalled) => Err(explain(table, status).await?),
        (None, Status::TimeLimit) if cannot_do_alone => Err(explain(table, status).await?),
        (None, _) => Err(ClearError::stopped_early(table.day, stop.is_cancelled())),
    }
}

/// Whether one lane goes on while the other is busy. That is worth it where solves are long, but the outcome then
/// depends on which is faster, and a work limit asks for a run that repeats.
fn may_overlap(table: &Table, settings: &Settings) -> bool {
    settings.work_limit.is_none() && table.has_large_fleet()
}

/// Whether the part of the gap that is still to be proven, given by pass, has all but stopped shrinking.
fn creeps(unproven: &[f64]) -> bool {
    unproven.len() > PATIENCE && unproven[unproven.len() - 1] > 0.95 * unproven[unproven.len() - 1 - PATIENCE]
}

impl Search<'_> {
    /// Finds the agreement that the improvement starts from, unless there is one. `chosen` is the relaxation with
    /// the border's binaries fixed.
    async fn start(
        &mut self,
        mut first: Option<Secured>,
        root: &Relaxed,
        chosen: Option<&Relaxed>,
    ) -> Result<(), ClearError> {
        let (seat, table, care) = (self.seat.clone(), self.seat.table, self.care);
        if let Some(first) = &mut first {
            first.agreement.consensus = root.consensus.clone();
            first.agreement.consensus.centres.fill(0.0);
        }
        let will_do = first.as_ref().is_some_and(|first| {
            table.terms().is_empty() && table.has_large_fleet() && is_good_start(first.agreement.cost(), root.estimate)
        });
        if let Some(chosen) = chosen.filter(|_| self.best.is_none() && !will_do) {
            self.adopt(commit::attempt(&seat.hurried(0.8), chosen, &table.areas(), None, care, f64::INFINITY).await?)
                .await?;
        }
        if self.best.is_none() && !will_do {
            self.adopt(commit::fall_back(&seat, &root.consensus, |_| care.commit(None, 0, 0)).await?).await?;
        }
        self.best = first.filter(|first| first.agreement.cost() < self.cost()).or(self.best.take());
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.agreement.cost())
    }

    /// The bound that would prove the gap.
    fn enough(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.checked.sufficient_bound(self.settings.gap))
    }

    fn note_best(&self, bound: f64) -> Result<(), ClearError> {
        let (layout, bound) = (layout(self.seat.table), Some(bound).filter(|bound| bound.is_finite()));
        self.best
            .as_ref()
            .map_or(Ok(()), |best| (self.note)(Checkpoint { layout, agreement: best.agreement.clone(), bound }))
    }

    /// Makes an agreement the best one if it is still the cheapest once it is secure.
    async fn adopt(&mut self, agreement: Option<Agreement>) -> Result<bool, ClearError> {
        let Some(agreement) = agreement else { return Ok(false) };
        let secured =
            secure(&self.seat, agreement, self.care).await?.filter(|secured| secured.agreement.cost() < self.cost());
        Ok(secured.map(|secured| self.best = Some(secured)).is_some())
    }

    /// One sweep of improvement.
    async fn improve(&mut self, improver: &mut Improver) -> Result<(), ClearError> {
        let (Some(best), fruitless) = (&self.best, improver.fruitless()) else { return Ok(()) };
        let improved = improver.sweep(&self.seat, &best.agreement).await?;
        if improved.is_some() && !self.adopt(improved).await? {
            improver.disappoint(fruitless);
        }
        Ok(())
    }

    /// Sweeps for as long as a step of the proof takes. `proven` gets the bound once that has ended.
    async fn improve_meanwhile(
        &mut self,
        improver: &mut Improver,
        bound: f64,
        mut proven: watch::Receiver<Option<f64>>,
    ) -> Result<(), ClearError> {
        while proven.borrow().is_none()
            && bound < self.enough()
            && self.best.is_some()
            && !improver.is_exhausted()
            && !self.seat.stop.is_due()
        {
            let enough = self.enough();
            tokio::select! {
                improved = self.improve(improver) => improved?,
                Ok(_) = async { proven.wait_for(|bound| bound.is_some_and(|bound| bound >= enough)).await.map(drop) } => {}
            }
            self.note_best(bound)?;
        }
        Ok(())
    }

    /// One sweep of improvement beside one step of the proof. Neither sees the other's progress until both have
    /// ended, so the outcome does not depend on which is faster, unless they [may overlap](may_overlap).
    async fn pass(&mut self, improver: &mut Improver, prover: &mut Prover) -> Result<(), ClearError> {
        let (best, bound, enough) =
            (self.best.as_ref().map(|best| best.agreement.clone()), prover.bound(), self.enough());
        let sharpening = prover.may_sharpen(enough);
        let proving = best.is_none() || sharpening || !improver.has_quick_moves();
        let improving = sharpening || !(proving && prover.is_fresh());
        let (beside, (ended, proven)) =
            (Seat { lane: 1, stop: self.seat.stop.child(), ..self.seat.clone() }, watch::channel(None));
        let improve = async {
            if proving && may_overlap(self.seat.table, self.settings) {
                self.improve_meanwhile(improver, bound, proven).await?;
                if bound >= self.enough() {
                    beside.stop.cancel();
                }
            } else if improving {
                self.improve(improver).await?;
            }
            Ok(())
        };
        let prove = async {
            let finds = if proving { prover.advance(&beside, best.as_ref(), enough).await? } else { Vec::new() };
            ended.send_replace(Some(prover.bound()));
            Ok::<_, ClearError>(finds)
        };
        let ((), finds) = try_join(improve, prove).await?;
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
