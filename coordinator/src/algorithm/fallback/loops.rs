//! The flows and angles at ties in loops, for the fallback.
//!
//! No member could hold those by itself at figures that were fixed beforehand. So each commits with its ties near the market
//! file's flows and at any angle, and one dispatch then finds the power flow that these commitments have in common.

use tieline_common::Span;
use tieline_common::exchange::{Answer, Effort, Offer, Task};
use tieline_results::{ClearError, Phase};

use crate::algorithm::consensus::{Goal, agree};
use crate::algorithm::primal::commit::repair;
use crate::algorithm::primal::dispatch::{Agreement, Trial};
use crate::algorithm::round::Worker;

/// The ℓ1 slope that holds a tie to the market file's flow, as a multiple of its scale. It gives way before load is shed.
const SLOPE: f64 = 10.0;

/// Has every area commit for its fallback. Returns their answers, and what the members with ties in loops have then agreed on.
/// That becomes the coupling's fallback.
pub(super) async fn commit_and_agree(worker: &Worker<'_>) -> Result<(Vec<Answer>, Option<Agreement>), ClearError> {
    let (coupling, mut consensus) = (worker.coupling, super::start(worker.coupling));
    let is_open = |term: usize| coupling.terms()[term].kind.is_of_loop(&coupling.day.market);
    let span =
        |term: usize| if is_open(term) { coupling.terms()[term].span } else { Span::at(consensus.centres[term]) };
    let spans: Vec<Span> = (0..coupling.terms().len()).map(span).collect();
    let offer = |term: usize, area: usize| match coupling.terms()[term].is_flow() {
        true => consensus.l1_penalised(coupling, term, area, spans[term], SLOPE),
        false => Offer::within(spans[term]),
    };
    let request = |area| coupling.request(area, Task::FirstCommit, |term| offer(term, area));
    let round = worker.round(coupling.areas().into_iter().map(request)).await?;
    coupling.progress.round(Phase::Fallback, None);
    let answers: Vec<Answer> = round.answers().map(|(_, answer)| answer.clone()).collect();

    let mut trial = Trial::near(coupling, &consensus, spans);
    trial.areas.retain(|&area| coupling.shares_fallback(area));
    for &area in &trial.areas {
        let Some(commitment) = round.commitment(area) else { return Ok((answers, None)) };
        trial.draft.commitments[area] = commitment;
    }
    if trial.areas.is_empty() {
        return Ok((answers, None));
    }
    let (areas, goal) = (trial.areas.clone(), Goal::new(coupling.tuning.fallback_accuracy));
    let agreement = match agree(worker, &mut consensus, &mut trial.problem(Phase::Fallback), goal).await?.agreed {
        Some(agreed) => Some(trial.draft.with(agreed, consensus)),
        None => repair(worker, trial, Effort { max_nodes: Some(1), ..Effort::default() }).await?,
    };
    if let Some(agreement) = &agreement {
        coupling.agree_on_fallback(agreement.consensus.centres.clone(), &areas);
    }
    Ok((answers, agreement))
}
