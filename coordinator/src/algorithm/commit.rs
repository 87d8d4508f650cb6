//! Phase 3: commitments from all areas at once, their repair, and the fallback.

use tieline_common::Span;
use tieline_common::exchange::{CommitmentId, Effort, Offer, Task};

use super::choose::Relaxed;
use super::consensus::Consensus;
use super::curves;
use super::settle::{Agreement, Settled, Trial};
use super::table::{Ask, Seat, Table};
use crate::{ClearError, Phase};

/// The kinks that hold areas to the relaxation's values while they commit at once. Under a mere
/// square, each would round a part-committed unit down and count on its neighbour for the rest.
const FLOW_KINK: f64 = 2.0;
const TAKE_BACK_KINK: f64 = 100.0;
/// The node limit of a search for a commitment.
const NODES: u32 = 50;

/// How closely the search works, from the gap that was asked for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Care {
    /// The share of the total within which flows are settled.
    pub accuracy: f64,
    /// The absolute gap at which one area's search for a commitment stops.
    pub tolerance: f64,
    /// A gain above this is reason to try the quick moves again.
    pub notable: f64,
}

impl Care {
    pub fn new(table: &Table, gap: f64, total: f64) -> Self {
        let total = if total.is_finite() { total.abs() } else { 0.0 };
        let share = gap.min(2e-3);
        Self {
            notable: (0.4 * share * total).max(1e-6),
            accuracy: (share * 0.02).max(1e-9),
            tolerance: 0.2 * share * total / table.parties.len() as f64,
        }
    }

    pub fn commit(self, start: Option<CommitmentId>, reach: u32, seed: u32) -> Task {
        let effort = Effort { start, tolerance: self.tolerance, max_nodes: Some(NODES), seed };
        Task::Commit { effort, reach }
    }
}

/// Any commitment, or a better one than `start`, before the scale of the costs is known.
pub fn first_commit(start: Option<CommitmentId>, seed: u32) -> Task {
    Task::FirstCommit(Effort { start, tolerance: 0.0, max_nodes: Some(1), seed })
}

/// Whether a large fleet's schedule is near enough to its relaxation that improving it is quicker than diving for another.
pub fn is_good_start(cost: f64, relaxed: f64) -> bool {
    cost - relaxed <= 0.03 * relaxed.abs()
}

/// Commits `areas` against the relaxation's prices and settles them. The others stay as in `base`.
pub(super) async fn attempt(
    seat: &Seat<'_>,
    relaxed: &Relaxed,
    areas: &[usize],
    base: Option<&Agreement>,
    care: Care,
    cutoff: f64,
) -> Result<Option<Agreement>, ClearError> {
    let (table, consensus) = (seat.table, &relaxed.consensus);
    let offer = |term: usize, area: usize| {
        let kink = if table.terms()[term].is_flow() { FLOW_KINK } else { TAKE_BACK_KINK };
        consensus.kinked(table, term, area, relaxed.spans[term], kink)
    };
    let task = care.commit(None, 0, 0);
    let round = seat
        .hurried(0.7)
        .round(areas.iter().map(|&area| table.ask(area, task.clone(), |term| offer(term, area))))
        .await?;
    table.progress.round(Phase::Commit, None);
    let commitment = |area: usize| {
        if areas.contains(&area) { round.commitment(area) } else { base.map(|base| base.commitments[area]) }
    };
    let Some(commitments) = table.areas().into_iter().map(commitment).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let costs = base.map_or(vec![0.0; commitments.len()], |base| base.costs.clone());
    let draft = Agreement { commitments, costs, shedding: Vec::new(), consensus: consensus.clone() };
    reconcile(seat, Trial { draft, areas: areas.to_vec(), spans: relaxed.spans.clone() }, care, cutoff).await
}

/// Settles a trial. While its commitments are incompatible or shed load, one area at a time commits again
/// against what its neighbours can deliver.
pub(super) async fn reconcile(
    seat: &Seat<'_>,
    mut trial: Trial,
    care: Care,
    cutoff: f64,
) -> Result<Option<Agreement>, ClearError> {
    let (table, mut best) = (seat.table, None::<Agreement>);
    let mut turns = vec![0; table.parties.len()];
    loop {
        // Incompatible commitments have no finite cost, and a cutoff would hide that they can be repaired.
        let ceiling = best.as_ref().map_or(f64::INFINITY, Agreement::cost);
        let (troubles, most_turns) = match trial.settle(seat, Phase::Settle, care.accuracy, ceiling).await? {
            Settled::Agreed(agreement) => {
                let trouble = |area: usize| f64::from(agreement.shedding.contains(&area));
                let troubles = table.areas().into_iter().map(trouble).collect();
                trial.draft = agreement.clone();
                best = Some(agreement);
                (troubles, 1)
            }
            Settled::Incompatible(mismatches) if best.is_none() => (mismatches, 2),
            Settled::Incompatible(_) | Settled::Dropped => break,
        };
        let candidates = trial.areas.iter().copied().filter(|&area| troubles[area] > 0.0 && turns[area] < most_turns);
        let Some(area) = candidates.min_by(|&a, &b| turns[a].cmp(&turns[b]).then(troubles[b].total_cmp(&troubles[a])))
        else {
            break;
        };
        recommit(seat, &mut trial, area, care, 1 + turns[area]).await?;
        turns[area] += 1;
    }
    Ok(best.filter(|best| best.cost() < cutoff))
}

/// Has one area commit again against its neighbours' curves. Returns whether it found a commitment.
pub(super) async fn recommit(
    seat: &Seat<'_>,
    trial: &mut Trial,
    area: usize,
    care: Care,
    reach: u32,
) -> Result<bool, ClearError> {
    let offers = curves::offers(seat, trial, area).await?;
    let task = care.commit(Some(trial.draft.commitments[area]), reach, 0);
    let round = seat.hurried(0.7).round([Ask { area, task, offers }]).await?;
    seat.table.progress.round(Phase::Repair, None);
    Ok(round.commitment(area).map(|id| trial.draft.commitments[area] = id).is_some())
}

/// Every link idle and without support.
pub(super) fn islands(table: &Table) -> Vec<Span> {
    vec![Span::at(0.0); table.terms().len()]
}

/// Each area alone. `None` if one of them cannot do without the others.
pub(super) async fn fall_back(
    seat: &Seat<'_>,
    consensus: &Consensus,
    task: impl Fn(usize) -> Task,
) -> Result<Option<Agreement>, ClearError> {
    let (table, spans) = (seat.table, islands(seat.table));
    let ask = |area| table.ask(area, task(area), |term| Offer::within(spans[term]));
    let round = seat.round(table.areas().into_iter().map(ask)).await?;
    table.progress.round(Phase::Fallback, None);
    let parts = table.areas().into_iter().map(|area| Some((round.commitment(area)?, round.proposal(area)?.cost)));
    let mut consensus = consensus.clone();
    consensus.centres.fill(0.0);
    Ok(parts.collect::<Option<(Vec<_>, Vec<_>)>>().map(|(commitments, costs)| Agreement {
        commitments,
        costs,
        shedding: Vec::new(),
        consensus,
    }))
}
