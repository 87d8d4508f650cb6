//! Questions to an agent's solver, and its answers.

use tieline_common::Span;
use tieline_common::border::Day;
use tieline_common::exchange::{
    Answer, CommitmentId, Effort, Offer, Part, Plan, Proposal, Question, SessionKey, Task, WORKERS,
};

use crate::offers::{pack, unpack};
use crate::v1::solve_request::Task as WireTask;
use crate::{Malformed, TOLERANCE, non_negative, required, v1};

const MAX_BLENDED: usize = 256;

pub fn write_question(key: &SessionKey, question: &Question, seconds: f64) -> v1::SolveRequest {
    let wire = |&Effort { start, tolerance, max_nodes, seed, window }: &Effort| {
        let window =
            window.map(|(first, end)| v1::Window { first_period: first as u32, periods: (end - first) as u32 });
        Some(v1::Effort { start: start.map(|id| id.0), tolerance, max_nodes, seed, window })
    };
    let task = match &question.task {
        Task::Relax => WireTask::Relax(v1::Relax { hourly: false }),
        Task::RelaxInHours => WireTask::Relax(v1::Relax { hourly: true }),
        Task::Dispatch(id) => WireTask::Dispatch(v1::Dispatch { commitment: id.0 }),
        Task::Blend(ids) => WireTask::Blend(v1::Blend { commitments: ids.iter().map(|id| id.0).collect() }),
        Task::FirstCommit => WireTask::Commit(v1::Commit { effort: None, reach: 0, first: true }),
        Task::Commit { effort, sweeps } => {
            WireTask::Commit(v1::Commit { effort: wire(effort), reach: *sweeps, first: false })
        }
        Task::Prove(effort) => WireTask::Prove(v1::Prove { effort: wire(effort) }),
    };
    v1::SolveRequest {
        session: Some(key.into()),
        lane: question.worker as u32,
        offers: Some(pack(&question.offers)),
        seconds: Some(seconds).filter(|seconds| seconds.is_finite()),
        task: Some(task),
        bidding: question.bidding.as_ref().map(Into::into),
    }
}

fn read_effort(wire: Option<v1::Effort>) -> Result<Effort, Malformed> {
    let v1::Effort { start, tolerance, max_nodes, seed, window } = wire.unwrap_or_default();
    non_negative("tolerance", &[tolerance])?;
    let window = window.map(|wire| (wire.first_period as usize, wire.first_period as usize + wire.periods as usize));
    Ok(Effort { start: start.map(CommitmentId), tolerance, max_nodes, seed, window })
}

fn commitments(ids: Vec<u64>) -> Vec<CommitmentId> {
    ids.into_iter().map(CommitmentId).collect()
}

impl TryFrom<v1::SolveRequest> for Question {
    type Error = Malformed;

    fn try_from(wire: v1::SolveRequest) -> Result<Self, Malformed> {
        Malformed::unless((wire.lane as usize) < WORKERS, || format!("lane is not below {WORKERS}"))?;
        non_negative("seconds", &wire.seconds)?;
        let task = match required("task", wire.task)? {
            WireTask::Relax(task) if task.hourly => Task::RelaxInHours,
            WireTask::Relax(_) => Task::Relax,
            WireTask::Dispatch(task) => Task::Dispatch(CommitmentId(task.commitment)),
            WireTask::Blend(task) => {
                let sized = (1..=MAX_BLENDED).contains(&task.commitments.len());
                Malformed::unless(sized, || format!("a blend has 1 to {MAX_BLENDED} commitments"))?;
                Task::Blend(commitments(task.commitments))
            }
            WireTask::Commit(task) if task.first => Task::FirstCommit,
            WireTask::Commit(task) => Task::Commit { effort: read_effort(task.effort)?, sweeps: task.reach },
            WireTask::Prove(task) => Task::Prove(read_effort(task.effort)?),
        };
        let bidding = wire.bidding.map(TryInto::try_into).transpose()?;
        Malformed::unless(bidding.is_none() || matches!(task, Task::Relax | Task::Dispatch(_)), || {
            "bidding goes with a relaxation or a dispatch only".into()
        })?;
        let offers = unpack(wire.offers.unwrap_or_default())?;
        Ok(Self { worker: wire.lane as usize, task, offers, bidding })
    }
}

impl From<Answer> for v1::SolveResponse {
    fn from(answer: Answer) -> Self {
        let proposal = |Proposal { values, marginals, cost, shed_mwh, commitment }| v1::Proposal {
            values,
            marginals,
            cost,
            shed_mwh,
            commitment: commitment.map(|id| id.0),
        };
        let part = |Part { commitment, weight, values }| v1::Part { commitment: commitment.0, weight, values };
        Self {
            infeasible: answer.is_infeasible(),
            proposal: answer.proposal.map(proposal),
            bound: Some(answer.bound).filter(|bound| bound.is_finite()),
            parts: answer.parts.into_iter().map(part).collect(),
            book: answer.book.map(Into::into),
            seconds: answer.seconds,
            work: answer.work,
        }
    }
}

impl TryFrom<v1::SolveResponse> for Answer {
    type Error = Malformed;

    fn try_from(wire: v1::SolveResponse) -> Result<Self, Malformed> {
        let proposal = |v1::Proposal { values, marginals, cost, shed_mwh, commitment }| {
            Malformed::unless_finite("a proposal", values.iter().chain(&marginals).chain([&cost, &shed_mwh]))?;
            Ok::<_, Malformed>(Proposal { values, marginals, cost, shed_mwh, commitment: commitment.map(CommitmentId) })
        };
        let part = |v1::Part { commitment, weight, values }| {
            Malformed::unless_finite("a part", values.iter().chain([&weight]))?;
            Ok(Part { commitment: CommitmentId(commitment), weight, values })
        };
        Malformed::unless_finite("bound", &wire.bound)?;
        non_negative("seconds", &[wire.seconds])?;
        non_negative("work", &[wire.work])?;
        Malformed::unless(!(wire.infeasible && wire.proposal.is_some()), || {
            "an infeasible task has a proposal".into()
        })?;
        Ok(Self {
            proposal: wire.proposal.map(proposal).transpose()?,
            bound: if wire.infeasible { f64::INFINITY } else { wire.bound.unwrap_or(f64::NEG_INFINITY) },
            parts: wire.parts.into_iter().map(part).collect::<Result<_, Malformed>>()?,
            book: wire.book.map(TryInto::try_into).transpose()?,
            seconds: wire.seconds,
            work: wire.work,
        })
    }
}

impl From<&Plan> for v1::Plan {
    fn from(plan: &Plan) -> Self {
        Self { commitment: plan.commitment.0, values: plan.values.clone() }
    }
}

pub fn read_plan(plan: Option<v1::Plan>) -> Result<Plan, Malformed> {
    let plan = required("plan", plan)?;
    Malformed::unless_finite("plan", &plan.values)?;
    Ok(Plan { commitment: CommitmentId(plan.commitment), values: plan.values })
}

/// Checks that there is one offer for each of the day's terms, and that it keeps to the term's limits.
pub fn check_offers(day: &Day, field: &str, offers: &[Offer]) -> Result<(), Malformed> {
    let centre = |offer: &Offer| offer.penalty.as_ref().map_or(offer.span.lower, |penalty| penalty.centre);
    check_values(day, field, offers.iter().map(|offer| offer.span.lower))?;
    check_values(day, field, offers.iter().map(|offer| offer.span.upper))?;
    check_values(day, field, offers.iter().map(centre))
}

/// The same for plain values.
pub fn check_values(day: &Day, field: &str, values: impl ExactSizeIterator<Item = f64>) -> Result<(), Malformed> {
    Malformed::unless_length(field, values.len(), day.border.terms.len())?;
    day.border.terms.iter().zip(values).try_for_each(|(term, value)| {
        Malformed::unless(term.span.contains(value, TOLERANCE), || {
            let (name, Span { lower, upper }) = (term.name(&day.market), term.span);
            format!("{field} holds {value} for the term {name}, whose limits are {lower} and {upper}")
        })
    })
}

/// Checks an answer against the question that it answers.
pub fn check_answer(question: &Question, answer: &Answer) -> Result<(), Malformed> {
    let offers = &question.offers;
    let within_offers = |values: &[f64]| {
        Malformed::unless_length("values", values.len(), offers.len())?;
        let outside = values.iter().zip(offers).position(|(&value, offer)| !offer.span.contains(value, 1e-6));
        outside.map_or(Ok(()), |at| {
            Err(Malformed(format!("value {at} is {}, outside the limits that were offered", values[at])))
        })
    };
    answer.parts.iter().try_for_each(|part| within_offers(&part.values))?;
    answer.book.iter().try_for_each(|book| within_offers(&book.base[..offers.len().min(book.base.len())]))?;
    let Some(proposal) = &answer.proposal else { return Ok(()) };
    within_offers(&proposal.values)?;
    if matches!(question.task, Task::FirstCommit | Task::Commit { .. } | Task::Prove(_)) {
        required("commitment", proposal.commitment)?;
    } else {
        Malformed::unless_length("marginals", proposal.marginals.len(), offers.len())?;
    }
    // The solver's tolerance on each value is magnified by that value's price and penalty.
    let charges = || offers.iter().zip(&proposal.values).map(|(offer, &value)| offer.charge(value));
    let steepness: f64 = offers.iter().map(Offer::steepest).sum();
    let slack = 1e-6 * (1.0 + proposal.cost.abs() + charges().map(f64::abs).sum::<f64>()) + 1e-5 * steepness;
    let objective = proposal.cost + charges().sum::<f64>();
    Malformed::unless(answer.bound <= objective + slack, || {
        format!("its bound {} is above its own solution's {objective}", answer.bound)
    })
}
