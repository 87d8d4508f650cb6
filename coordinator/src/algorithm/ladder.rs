//! The state of a search, and the steps that [`clear`](super::clear) takes.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::future::try_join;
use tieline_common::exchange::{CommitmentId, Task};
use tieline_common::{Span, Stop};
use tieline_results::{ClearError, Phase, Settings, Status};
use tokio::sync::watch;

use super::consensus::Consensus;
use super::dual::tree::{Target, Tree};
use super::explain::explain;
use super::parameters::search::{NEARLY_PROVEN, PASSES_WITHOUT_SCHEDULE, PROGRESS};
use super::parameters::{Tolerances, time};
use super::primal::dispatch::{Agreement, Trial};
use super::primal::local_search::{LocalSearch, follow};
use super::primal::security::{Incumbent, secure};
use super::primal::{commit, dive, first};
use super::relaxation::{self, Relaxed};
use super::subproblems::{Coupling, Lane, Suggestion};

/// What a search can be resumed from, within the same sessions.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Checkpoint {
    /// The terms that its values are in the order of.
    layout: u64,
    agreement: Agreement,
    bound: Option<f64>,
}

fn layout(coupling: &Coupling) -> u64 {
    let market = &coupling.day.market;
    let names = coupling.terms().iter().map(|term| term.name(market).to_string());
    tieline_common::digest::number(names.chain(market.areas.clone()).collect::<Vec<_>>().join("\n").as_bytes())
}

pub(super) type Note<'a> = &'a (dyn Fn(Checkpoint) -> Result<(), ClearError> + Sync);

pub(super) struct Search<'a> {
    settings: &'a Settings,
    root: Relaxed,
    /// Each area alone, until there is something better.
    first: Option<Incumbent>,
    primal: Primal<'a>,
    tree: Tree,
    /// After each pass, how much was still to be proven.
    unproven: Vec<f64>,
    /// The cost and the bound that were noted last.
    noted: Option<(f64, f64)>,
    /// Whether the areas had the time to find a schedule by themselves, and could not.
    cannot_do_alone: bool,
}

/// The best schedule, and the search for better ones.
struct Primal<'a> {
    lane: Lane<'a>,
    gap: f64,
    tolerances: Tolerances,
    best: Option<Incumbent>,
    local: LocalSearch,
    /// The sets of commitments that the proof has suggested.
    suggested: HashSet<Vec<CommitmentId>>,
}

/// How long one lane waits for the other before it goes on. From then on the outcome depends on which is faster, and a
/// work limit asks for a run that repeats.
fn patience(coupling: &Coupling, settings: &Settings) -> f64 {
    match settings.work_limit {
        Some(_) => f64::INFINITY,
        None if coupling.has_large_fleet() => 0.0,
        None => time::PATIENCE * settings.time_limit,
    }
}

/// Waits for the other lane to have `ended` its step. Returns whether `patience` has run out first.
async fn outlasts<T>(patience: &Stop, ended: &mut watch::Receiver<Option<T>>) -> bool {
    tokio::time::timeout(patience.time_left(), ended.wait_for(Option::is_some)).await.is_err()
}

impl<'a> Search<'a> {
    /// Solves the relaxation, or begins to if it would take more than `patience_s`. Without links that takes one core, and the other improves the `first` schedule.
    pub async fn from_relaxation(
        lane: &Lane<'a>,
        settings: &'a Settings,
        mut first: Option<Incumbent>,
        patience_s: f64,
    ) -> Result<Self, ClearError> {
        let (coupling, is_solved) = (lane.coupling, AtomicBool::new(false));
        let relax = async {
            let root = Relaxed::root(lane, patience_s).await;
            is_solved.store(true, Ordering::Relaxed);
            root
        };
        let improve = async {
            match first.as_mut().filter(|_| coupling.terms().is_empty() && patience(coupling, settings) == 0.0) {
                Some(first) => first::keep_improving(&lane.beside(), first, || is_solved.load(Ordering::Relaxed)).await,
                None => Ok(()),
            }
        };
        let (root, ()) = try_join(relax, improve).await?;
        if root.is_infeasible() && first.is_none() {
            return Err(explain(coupling, Status::Stalled).await?);
        }
        coupling.progress.proved_by(relaxation::STEP, Phase::Price, root.bound);
        if let Some(first) = &mut first {
            first.agreement.consensus = root.consensus.clone();
            first.agreement.consensus.centres = coupling.fallback_values();
        }
        let tolerances = Tolerances::new(coupling.subproblems.len(), settings.gap, root.estimate, root.is_slow);
        let local = LocalSearch::new(tolerances, root.consensus.clone());
        let primal =
            Primal { lane: lane.clone(), gap: settings.gap, tolerances, best: None, local, suggested: HashSet::new() };
        let tree = Tree::new(coupling, &root, tolerances);
        Ok(Self { settings, root, first, primal, tree, unproven: Vec::new(), noted: None, cannot_do_alone: false })
    }

    /// Takes up an earlier search, and returns whether it could. The agents know a commitment only while their data is what the
    /// bound was proven on.
    pub async fn resume(&mut self, checkpoint: Option<Checkpoint>) -> Result<bool, ClearError> {
        let coupling = self.primal.lane.coupling;
        let Some(checkpoint) = checkpoint.filter(|checkpoint| checkpoint.layout == layout(coupling)) else {
            return Ok(false);
        };
        let is_resumed = self.primal.adopt("resume", Some(checkpoint.agreement)).await?;
        if is_resumed {
            tracing::info!(cost = self.primal.cost().round(), "took up the best schedule so far");
            checkpoint.bound.into_iter().for_each(|bound| self.tree.raise_to(coupling, bound));
        }
        Ok(is_resumed)
    }

    /// Where the relaxation is slow, a schedule that trades comes first, from what its first rounds have shown.
    pub async fn trade_early(&mut self, note: Note<'_>) -> Result<(), ClearError> {
        let lane = self.primal.lane.clone();
        if !self.root.is_unfinished {
            return Ok(());
        }
        if self.primal.best.is_none() {
            let trial = self.trial_near(&self.root.consensus, lane.diver(true).round(&self.root));
            let effort = self.primal.tolerances.effort(None, 0);
            let rounded = commit::in_turns(&lane, trial, |area| self.first_task(area)).await?;
            let agreement = match rounded {
                Some(rounded) if !rounded.is_agreed => {
                    rounded.dispatched(&lane.within_share(time::DIVE), effort).await?
                }
                rounded => rounded.and_then(|rounded| rounded.agreement()),
            };
            self.primal.adopt(commit::IN_TURNS, agreement).await?;
            self.note_advance(note)?;
        }
        self.root.finish(&lane).await?;
        lane.coupling.progress.proved_by(relaxation::STEP, Phase::Price, self.root.bound);
        let bound = self.tree.bound();
        self.primal.tolerances =
            Tolerances::new(lane.coupling.subproblems.len(), self.settings.gap, self.root.estimate, self.root.is_slow);
        self.tree = Tree::new(lane.coupling, &self.root, self.primal.tolerances);
        self.tree.raise_to(lane.coupling, bound);
        Ok(())
    }

    /// The relaxation with the border's binaries fixed.
    pub async fn choose_binaries(&mut self) -> Result<Option<Relaxed>, ClearError> {
        let lane = &self.primal.lane;
        let (areas, _step) = (lane.coupling.areas(), lane.coupling.progress.step("round the border"));
        let chosen =
            dive::choose_binaries(&lane.within_share(time::DIVE), &areas, &self.root, lane.diver(self.root.is_slow))
                .await?;
        let guide = chosen.as_ref().unwrap_or(&self.root).consensus.clone();
        chosen.iter().for_each(|chosen| self.tree.expect(chosen.estimate));
        self.primal.local = LocalSearch::new(self.primal.tolerances, guide);
        Ok(chosen)
    }

    /// Has the areas commit near that relaxation, and dispatches them together.
    pub async fn commit(&mut self, chosen: Option<Relaxed>) -> Result<(), ClearError> {
        let (lane, tolerances) = (self.primal.lane.clone(), self.primal.tolerances);
        let is_one_large_fleet = lane.coupling.terms().is_empty() && lane.coupling.has_large_fleet();
        let is_good = |first: &Incumbent| first::is_good_start(first.agreement.cost(), self.root.estimate);
        if is_one_large_fleet && self.first.as_ref().is_some_and(is_good) {
            return Ok(());
        }
        if let Some(chosen) = chosen {
            let (lane, trial) = (lane.within_share(time::COMMITMENT), self.trial_near(&chosen.consensus, chosen.spans));
            if let Some(rounded) = commit::in_turns(&lane, trial, |area| self.first_task(area)).await? {
                let undispatched = rounded.agreement();
                let dispatched = rounded.dispatched(&lane, tolerances.effort(None, 0)).await?;
                let is_other = undispatched.as_ref().map(Agreement::cost) != dispatched.as_ref().map(Agreement::cost);
                if !self.primal.adopt(commit::IN_TURNS, dispatched).await? && is_other {
                    self.primal.adopt(commit::IN_TURNS, undispatched).await?;
                }
            }
        }
        if self.primal.best.is_none() {
            let alone = commit::fall_back(&lane, &self.root.consensus, |_| tolerances.commit(None, 0, 0)).await?;
            self.primal.adopt(first::STEP, alone).await?;
        }
        Ok(())
    }

    fn trial_near(&self, consensus: &Consensus, spans: Vec<Span>) -> Trial {
        Trial { accuracy: self.primal.tolerances.dispatch, ..Trial::near(self.primal.lane.coupling, consensus, spans) }
    }

    fn first_task(&self, area: usize) -> Task {
        let (tolerances, coupling) = (self.primal.tolerances, self.primal.lane.coupling);
        let is_hasty = self.root.is_slow && coupling.subproblems[area].abilities().large_fleet;
        if is_hasty { tolerances.hasty() } else { tolerances }.commit(None, 0, 0)
    }

    /// Whether its rounds take long.
    pub fn is_slow(&self) -> bool {
        self.root.is_slow
    }

    /// Leaves these seconds of the search's time to what comes after it.
    pub fn leave(&mut self, seconds: f64) {
        let stop = &mut self.primal.lane.stop;
        *stop = stop.within(stop.seconds_left() - seconds.min(time::PRICING.1 * stop.seconds_left()));
    }

    /// Local search starts from the fallback if nothing cheaper has been found.
    pub fn keep_cheapest(&mut self) {
        let primal = &mut self.primal;
        primal.best = self.first.take().filter(|first| first.agreement.cost() < primal.cost()).or(primal.best.take());
        self.cannot_do_alone = primal.best.is_none() && !primal.lane.stop.is_due();
    }

    pub fn note_advance(&mut self, note: Note) -> Result<(), ClearError> {
        let (reached, layout) = ((self.primal.cost(), self.tree.bound()), layout(self.primal.lane.coupling));
        match self.primal.best.as_ref().filter(|_| self.noted.replace(reached) != Some(reached)) {
            Some(best) => {
                let bound = Some(reached.1).filter(|bound| bound.is_finite());
                note(Checkpoint { layout, agreement: best.agreement.clone(), bound })
            }
            None => Ok(()),
        }
    }

    pub fn reason_to_stop(&self) -> Option<Status> {
        let (enough, has_schedule) = (self.primal.enough(), self.primal.best.is_some());
        let passes = self.unproven.len() as u32;
        let earlier = self.unproven.len().checked_sub(PROGRESS.1).map(|pass| self.unproven[pass]);
        let is_slow = earlier.is_some_and(|earlier| enough - self.tree.bound() > (1.0 - PROGRESS.0) * earlier);
        let can_do_no_more = if has_schedule {
            self.primal.local.is_exhausted() && (self.tree.is_exhausted(enough) || is_slow)
        } else {
            passes >= PASSES_WITHOUT_SCHEDULE || self.tree.is_exhausted(enough)
        };
        let is_worked_out = has_schedule && self.settings.work_limit.is_some_and(|limit| passes >= limit);
        (has_schedule && self.tree.bound() >= enough)
            .then_some(Status::Converged)
            .or(Status::of_stop(&self.primal.lane.stop))
            .or(is_worked_out.then_some(Status::WorkLimit))
            .or(can_do_no_more.then_some(Status::Stalled))
    }

    /// One pass: a sweep of local search beside a step of the proof. Neither sees the other's progress until both have
    /// ended, so the outcome does not depend on which is faster, unless one runs out of [`patience`].
    pub async fn improve_and_prove(&mut self) -> Result<(), ClearError> {
        let (primal, tree) = (&mut self.primal, &mut self.tree);
        let (best, bound) = (primal.best.as_ref().map(|best| best.agreement.clone()), tree.bound());
        let target = Target { best: best.as_ref(), enough: primal.enough() };
        // The quick moves come before any MILP of the proof. Its first round gets all cores if it may well end the search.
        let refines = tree.may_refine(target.enough);
        let splits = tree.may_prove_by_splitting(target.enough);
        // The quick moves of small fleets leave a core idle.
        let is_small = primal.lane.coupling.all(|agent| agent.small_fleet) && !primal.lane.coupling.terms().is_empty();
        let proves =
            best.is_none() || refines || splits || is_small || !primal.local.has_quick_moves() || tree.has_stand_ins();
        let is_near = target.enough - bound <= NEARLY_PROVEN * bound.abs() && !primal.lane.coupling.has_large_fleet();
        // Small fleets refine in a few rounds, which ends the search of a market without binaries.
        let proves_alone = if refines {
            primal.lane.coupling.all(|agent| agent.small_fleet)
        } else {
            splits || (!primal.local.has_quick_moves() && tree.is_fresh() && is_near)
        };
        let improves = best.is_some() && !primal.local.is_exhausted() && !proves_alone;
        let beside = Lane { index: usize::from(improves), ..primal.lane.beside() };
        let patience = Stop::default().within(patience(beside.coupling, self.settings));
        let ((has_proven, proven), (has_swept, mut swept)) = (watch::channel(None), watch::channel(None));
        let improve = async {
            if improves {
                primal.improve_beside(proven, bound, &patience).await?;
            }
            has_swept.send_replace(Some(()));
            if patience.is_due() && bound >= primal.enough() {
                beside.stop.cancel();
            }
            Ok(())
        };
        let prove = async {
            let mut suggestions = if proves { tree.advance(&beside, target).await? } else { Vec::new() };
            has_proven.send_replace(Some(tree.bound()));
            while proves
                && !tree.is_exhausted(target.enough)
                && !beside.stop.is_due()
                && outlasts(&patience, &mut swept).await
            {
                suggestions = tree.advance(&beside, target).await?;
                has_proven.send_replace(Some(tree.bound()));
            }
            Ok::<_, ClearError>(suggestions)
        };
        let ((), suggestions) = try_join(improve, prove).await?;
        if tree.bound() < primal.enough() {
            primal.follow(&self.root, &suggestions).await?;
        }
        self.unproven.push(primal.enough() - tree.bound());
        Ok(())
    }

    /// The best schedule and the bound, or why there is no schedule.
    pub async fn conclude(self, reason: Status) -> Result<(Incumbent, f64), ClearError> {
        let (lane, bound) = (&self.primal.lane, self.tree.bound());
        match (self.primal.best, reason) {
            (Some(best), _) if bound > best.checked.objective() + 1e-4 * best.checked.objective().abs().max(1e3) => {
                tracing::warn!("the agents' bounds sum to more than a schedule costs, so no bound is stated");
                Ok((best, f64::NEG_INFINITY))
            }
            (Some(best), _) => Ok((best, bound)),
            (None, Status::Stalled) => Err(explain(lane.coupling, reason).await?),
            (None, Status::TimeLimit) if self.cannot_do_alone => Err(explain(lane.coupling, reason).await?),
            (None, _) => Err(ClearError::stopped_early(lane.coupling.day, lane.stop.is_cancelled())),
        }
    }
}

impl Primal<'_> {
    fn cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.agreement.cost())
    }

    /// The bound that would prove the gap.
    fn enough(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.checked.sufficient_bound(self.gap))
    }

    /// Makes the agreement that a `step` has found the best one, if it is still the cheapest once it is secure.
    async fn adopt(&mut self, step: &'static str, agreement: Option<Agreement>) -> Result<bool, ClearError> {
        let Some(agreement) = agreement.filter(|agreement| agreement.cost() < self.cost()) else { return Ok(false) };
        let secured = secure(&self.lane, agreement, self.tolerances).await?;
        let Some(better) = secured.filter(|secured| secured.agreement.cost() < self.cost()) else { return Ok(false) };
        self.lane.coupling.progress.found_by(step, Phase::Simulate, better.checked.objective());
        self.best = Some(better);
        Ok(true)
    }

    /// One sweep.
    async fn improve(&mut self) -> Result<(), ClearError> {
        let Some(best) = &self.best else { return Ok(()) };
        let (step, improved) = self.local.sweep(&self.lane, &best.agreement).await?;
        if improved.is_some() && !self.adopt(step, improved).await? {
            self.local.discard_gain();
        }
        Ok(())
    }

    /// One sweep, and more while a step of the proof outlasts `patience`. `proven` gets the bound of each step.
    async fn improve_beside(
        &mut self,
        mut proven: watch::Receiver<Option<f64>>,
        bound: f64,
        patience: &Stop,
    ) -> Result<(), ClearError> {
        loop {
            let enough = self.enough();
            let is_needless = |bound: &Option<f64>| patience.is_due() && bound.is_some_and(|bound| bound >= enough);
            tokio::select! {
                improved = self.improve() => improved?,
                Ok(()) = async { proven.wait_for(is_needless).await.map(drop) } => {}
            }
            let has_work = bound < self.enough() && !self.local.is_exhausted() && !self.lane.stop.is_due();
            if !has_work || !outlasts(patience, &mut proven).await {
                return Ok(());
            }
        }
    }

    /// Tries the commitments that the proof has met, once each.
    async fn follow(&mut self, root: &Relaxed, suggestions: &[Suggestion]) -> Result<(), ClearError> {
        if self.suggested.insert(suggestions.iter().map(|one| one.commitment).collect()) {
            let step = self.lane.coupling.progress.step("follow the proof");
            let (before, best) = (self.cost(), self.best.as_ref().map(|best| &best.agreement));
            let agreement =
                follow(&self.lane, best, &root.consensus, suggestions, self.tolerances.effort(None, 0)).await?;
            if self.adopt(step.name, agreement).await? && self.cost() < before - self.tolerances.notable {
                self.local.restart();
            }
        }
        Ok(())
    }
}
