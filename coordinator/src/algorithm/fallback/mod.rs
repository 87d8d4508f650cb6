//! The fallback: each area by itself while its links ramp down, from a commitment that needs no relaxation. Together
//! these are the first schedule, which is published if nothing better comes in time.

use futures::future::try_join_all;
use tieline_common::exchange::{Answer, Assessment, CommitmentId, Effort, Offer, Plan, Task};
use tieline_common::surroundings::Surroundings;
use tieline_common::{Span, Stop};
use tieline_results::{Checked, ClearError, Phase};

use super::commit::fall_back;
use super::dispatch::Agreement;
use super::security::{Incumbent, if_secure};
use super::{loops, members};
use crate::algorithm::consensus::Consensus;
use crate::algorithm::parameters::commit;
use crate::algorithm::parameters::search::TIGHTENINGS;
use crate::algorithm::subproblems::{Coupling, Exposure, Lane, Request};

/// Its name in the statistics.
pub(in crate::algorithm) const STEP: &str = "each area alone";

/// One area's secure schedule by itself.
pub(crate) struct Fallback {
    pub plan: Plan,
    pub cost: f64,
    /// With this area's assessment and nadirs alone.
    pub checked: Checked,
    /// How long it took to assess and simulate.
    pub seconds: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Lacking {
    /// It needs its neighbours, or has no schedule at all.
    Unable,
    OutOfTime,
}

/// By area.
pub(crate) type Fallbacks = Vec<Result<Fallback, Lacking>>;

/// Any commitment, or a better one than `start`, before the scale of the costs is known.
pub fn first_commit(start: Option<CommitmentId>, seed: u32) -> Task {
    Task::FirstCommit(Effort { start, max_nodes: Some(1), seed, ..Effort::default() })
}

/// Whether a large fleet's schedule is near enough to its relaxation that improving it is quicker than diving for another.
pub fn is_good_start(cost: f64, relaxed: f64) -> bool {
    cost - relaxed <= commit::GOOD_START * relaxed.abs()
}

/// With [`Exposure::Report`] no area's model changes, and one whose first commitment fails its simulation has no fallback.
pub(crate) async fn fallbacks(
    coupling: &Coupling<'_>,
    stop: Stop,
    exposure: Exposure,
) -> Result<Fallbacks, ClearError> {
    let (lane, _step) = (Lane { coupling, index: 0, stop }, coupling.progress.step(STEP));
    let (answers, in_loops) = loops::commit_and_agree(&lane, first_commit(None, 0)).await?;
    let of_area = |(area, answer): (usize, &Answer)| {
        let found = if coupling.shares_fallback(area) { in_loops.get(&area).copied() } else { committed(answer) };
        secure(&lane, area, found, answer.is_infeasible(), exposure)
    };
    let mut all = try_join_all(answers.iter().enumerate().map(of_area)).await?;
    members::make_up_for_lacking(&lane, &mut all).await?;
    Ok(all)
}

/// A commitment with its cost.
fn committed(answer: &Answer) -> Option<(CommitmentId, f64)> {
    answer.proposal.as_ref().and_then(|one| Some((one.commitment?, one.cost)))
}

pub(super) fn alone(coupling: &Coupling, area: usize, task: Task) -> Request {
    let values = coupling.fallback_values();
    coupling.request(area, task, |term| Offer::within(Span::at(values[term])))
}

/// One area's part in a fallback.
pub(super) struct Part {
    pub area: usize,
    pub commitment: CommitmentId,
    pub cost: f64,
}

/// The `parts` are one area's, or those of members of one synchronous area. Each is simulated against the others, when the terms
/// take `values`.
pub(super) async fn simulate(
    coupling: &Coupling<'_>,
    parts: &[Part],
    values: &[f64],
    exposure: Exposure,
) -> Result<Vec<Fallback>, ClearError> {
    let (day, began) = (coupling.day, coupling.progress.seconds());
    let plan_of = |part: &Part| Plan {
        commitment: part.commitment,
        values: coupling.held[part.area].iter().map(|&term| values[term]).collect(),
    };
    let assess = async |part: &Part| coupling.subproblems[part.area].assess(&plan_of(part)).await;
    let assessments = try_join_all(parts.iter().map(assess)).await?;
    let mut responses = vec![None; coupling.subproblems.len()];
    for (part, assessment) in parts.iter().zip(&assessments) {
        responses[part.area].clone_from(&assessment.response);
    }
    let surroundings = Surroundings::new(day, responses, values).around(&day.market, parts[0].area);
    let exposure = if Checked::is_guaranteed(day) { exposure } else { Exposure::Report };
    let of_part = async |(part, assessment): (&Part, Assessment)| {
        let plan = plan_of(part);
        let nadirs_hz = match assessment.response {
            Some(_) => coupling.subproblems[part.area].simulate(&plan, &surroundings, exposure).await?,
            None => Vec::new(),
        };
        let checked =
            Checked { assessments: vec![assessment], surroundings: surroundings.clone(), nadirs_hz: vec![nadirs_hz] };
        Ok(Fallback { plan, cost: part.cost, checked, seconds: coupling.progress.seconds() - began })
    };
    try_join_all(parts.iter().zip(assessments).map(of_part)).await
}

async fn secure(
    lane: &Lane<'_>,
    area: usize,
    mut found: Option<(CommitmentId, f64)>,
    mut is_infeasible: bool,
    exposure: Exposure,
) -> Result<Result<Fallback, Lacking>, ClearError> {
    let (coupling, day) = (lane.coupling, lane.coupling.day);
    let values = coupling.fallback_values();
    for _ in 0..TIGHTENINGS {
        let Some((commitment, cost)) = found else {
            return Ok(Err(if lane.stop.is_due() && !is_infeasible { Lacking::OutOfTime } else { Lacking::Unable }));
        };
        let fallback = simulate(coupling, &[Part { area, commitment, cost }], &values, exposure).await?.swap_remove(0);
        if fallback.checked.insecure(day).is_empty() {
            return Ok(Ok(fallback));
        } else if exposure == Exposure::Report {
            break;
        }
        coupling.progress.tightening([&day.market.areas[area]]);
        let effort = Effort { start: Some(commitment), max_nodes: Some(commit::NODES), ..Effort::default() };
        let again = lane.round([alone(coupling, area, Task::Commit { effort, reach: 1 })]).await?;
        (found, is_infeasible) = (again.answer(area).and_then(committed), again.is_infeasible());
    }
    Ok(Err(Lacking::Unable))
}

/// The schedule that they make together, if every area has one.
pub(in crate::algorithm) fn join(coupling: &Coupling, fallbacks: Fallbacks) -> Option<Incumbent> {
    let all: Vec<Fallback> = fallbacks.into_iter().collect::<Result<_, _>>().ok()?;
    let (mut consensus, values) = (Consensus::new(coupling), coupling.fallback_values());
    let assessments: Vec<_> = all.iter().map(|one| one.checked.assessments[0].clone()).collect();
    let responses = assessments.iter().map(|assessment| assessment.response.clone()).collect();
    let nadirs_hz = all.iter().map(|one| one.checked.nadirs_hz[0].clone()).collect();
    let checked = Checked { assessments, surroundings: Surroundings::new(coupling.day, responses, &values), nadirs_hz };
    coupling.progress.found(Phase::Fallback, checked.objective());
    consensus.centres = values;
    let (commitments, costs) = all.iter().map(|one| (one.plan.commitment, one.cost)).unzip();
    Some(Incumbent { agreement: Agreement { commitments, costs, shedding: Vec::new(), consensus }, checked })
}

/// Improves that schedule until `is_over`.
pub(in crate::algorithm) async fn keep_improving(
    lane: &Lane<'_>,
    best: &mut Incumbent,
    is_over: impl Fn() -> bool,
) -> Result<(), ClearError> {
    for seed in (0..).take_while(|_| !is_over()) {
        let task = |area: usize| first_commit(Some(best.agreement.commitments[area]), seed);
        let Some(found) = fall_back(lane, &best.agreement.consensus, task).await? else { break };
        if found.cost() < best.agreement.cost()
            && let Some(better) = if_secure(lane.coupling, (STEP, Phase::Fallback), found).await?
        {
            *best = better;
        }
    }
    Ok(())
}
