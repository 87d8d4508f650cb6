//! Phases 1 and 2: prices from the relaxations, then a dive to whole values of the border's binaries.

use tieline_common::Span;
use tieline_common::border::{Day, Kind};
use tieline_common::exchange::Task;

use super::bundle::lagrangian;
use super::consensus::{Consensus, Goal, Problem, Reached};
use super::table::{Seat, Table};
use crate::{ClearError, Phase};

/// A relaxation only guides, so its total need not be known more closely than this share.
const ACCURACY: f64 = 3e-4;
/// The rounds between two steps of the dive.
const DIVE_ROUNDS: usize = 3;
/// A binary this near to a whole value is fixed there without further ado.
const NEARLY_WHOLE: f64 = 0.1;
/// The share of the doubtful binaries that one step of the dive fixes.
const DIVE_SHARE: f64 = 0.34;

/// By dive, the factor on how much support the relaxation asks for. A small part of a strong link is
/// all that a relaxation needs, yet doing without it may be dear, so a second dive rounds such parts up.
pub const EAGERNESS: [f64; 2] = [1.0, 30.0];
/// A dive that raises the relaxation's cost by less than this share needs no second.
pub const GOOD_DIVE: f64 = 0.01;

/// Limits on the terms, and the relaxation's solution within them.
#[derive(Debug, Clone)]
pub(super) struct Relaxed {
    pub spans: Vec<Span>,
    pub consensus: Consensus,
    pub bound: f64,
    pub estimate: f64,
}

impl Relaxed {
    /// Solves the relaxations of `areas` within `spans`, starting from `consensus`.
    pub async fn solve(
        seat: &Seat<'_>,
        phase: Phase,
        areas: &[usize],
        spans: Vec<Span>,
        mut consensus: Consensus,
        goal: Goal,
    ) -> Result<Self, ClearError> {
        let problem = Problem { phase, tasks: areas.iter().map(|&area| (area, Task::Relax)).collect(), spans };
        let Reached { bound, estimate, round } = consensus.iterate(seat, &problem, goal, None).await?;
        consensus.relaxed_prices.clone_from(&consensus.prices);
        // A supporter may need far more stiffness for a slightly smaller take-back, so its own figure counts.
        for (term, spec) in
            seat.table.terms().iter().enumerate().filter(|(_, term)| matches!(term.kind, Kind::TakeBack { .. }))
        {
            let declared = round.as_ref().and_then(|round| round.value(term, spec.holders[1]));
            consensus.centres[term] = consensus.centres[term].max(declared.unwrap_or(0.0));
        }
        Ok(Self { spans: problem.spans, consensus, bound, estimate })
    }

    /// The relaxations' bound at these prices without a penalty, which is usually above the iteration's own.
    pub async fn lagrangian_bound(&self, seat: &Seat<'_>) -> Result<f64, ClearError> {
        let ask = |area| lagrangian(seat, &self.consensus, &self.spans, area, Task::Relax);
        Ok(seat.round(seat.table.areas().into_iter().map(ask)).await?.bound())
    }

    pub fn is_infeasible(&self) -> bool {
        self.bound == f64::INFINITY
    }
}

pub(super) fn relaxation_goal(cutoff: f64) -> Goal {
    Goal { accuracy: ACCURACY, rounds: 25, cutoff }
}

pub(super) async fn price(seat: &Seat<'_>) -> Result<Relaxed, ClearError> {
    let table = seat.table;
    let mut consensus = Consensus::new(table);
    if !table.terms().is_empty() {
        consensus.feel_prices(seat).await?;
    }
    let goal = Goal { accuracy: ACCURACY, rounds: 60, cutoff: f64::INFINITY };
    Relaxed::solve(seat, Phase::Price, &table.areas(), table.spans(), consensus, goal).await
}

/// Fixes a binary, and whatever the market's rules then leave no choice in.
pub fn fix_binary(day: &Day, spans: &mut [Span], term: usize, on: bool) {
    let (border, spec) = (&day.border, &day.border.terms[term]);
    spans[term] = Span::at(f64::from(on));
    match spec.kind {
        Kind::Support { supported, supporter } if on => {
            let reverse = border.find(Kind::Support { supported: supporter, supporter: supported }, spec.periods.start);
            reverse.into_iter().for_each(|reverse| spans[reverse] = Span::at(0.0));
        }
        Kind::MutualSupport { areas: [a, b] } => {
            let kinds = [Kind::TakeBack { supported: a, supporter: b }, Kind::TakeBack { supported: b, supporter: a }];
            for other in
                spec.periods.clone().flat_map(|t| kinds.into_iter().filter_map(move |kind| border.find(kind, t)))
            {
                spans[other] = if on { border.terms[other].span } else { Span::at(0.0) };
            }
        }
        Kind::Polarity { link } => {
            for flow in spec.periods.clone().filter_map(|t| border.find(Kind::Flow { link }, t)) {
                let whole = border.terms[flow].span;
                spans[flow] = if on { Span::new(0.0, whole.upper) } else { Span::new(whole.lower, 0.0) };
            }
        }
        _ => {}
    }
}

/// Limits that fix every binary at its value in `values`.
pub(super) fn with_binaries_of(table: &Table, values: &[f64]) -> Vec<Span> {
    let mut spans = table.spans();
    for term in (0..spans.len()).filter(|&term| table.terms()[term].is_binary()) {
        if !spans[term].is_point() {
            fix_binary(table.day, &mut spans, term, values[term] > 0.5);
        }
    }
    spans
}

/// How much the relaxation wants a binary to be one. A polarity follows its link's net flow, and
/// support of which any part is wanted competes only with the opposite support.
fn leaning(day: &Day, centres: &[f64], term: usize, eagerness: f64) -> f64 {
    let (border, spec) = (&day.border, &day.border.terms[term]);
    match spec.kind {
        Kind::Polarity { link } => {
            let flows = || spec.periods.clone().filter_map(|t| Some(centres[border.find(Kind::Flow { link }, t)?]));
            let gross: f64 = flows().map(f64::abs).sum();
            if gross > 1e-6 { flows().map(|flow| flow.max(0.0)).sum::<f64>() / gross } else { centres[term] }
        }
        Kind::Support { supported, supporter } => {
            let reverse = border.find(Kind::Support { supported: supporter, supporter: supported }, spec.periods.start);
            centres[term] / (centres[term] + reverse.map_or(0.0, |reverse| centres[reverse])).max(0.5 / eagerness)
        }
        _ => (eagerness * centres[term]).min(1.0),
    }
}

/// The binaries to fix next with their values: the surest first, and every one that is nearly whole.
/// Empty once all are fixed.
pub fn dive_step(day: &Day, spans: &[Span], centres: &[f64], eagerness: f64) -> Vec<(usize, bool)> {
    let open = (0..spans.len()).filter(|&term| day.border.terms[term].is_binary() && !spans[term].is_point());
    let mut open: Vec<(usize, f64)> = open.map(|term| (term, leaning(day, centres, term, eagerness))).collect();
    let doubt = |leaning: f64| leaning.min(1.0 - leaning);
    open.sort_by(|a, b| doubt(a.1).total_cmp(&doubt(b.1)).then(b.1.total_cmp(&a.1)));
    let sure = open.iter().filter(|&&(_, leaning)| doubt(leaning) <= NEARLY_WHOLE).count();
    let doubtful = (DIVE_SHARE * (open.len() - sure) as f64).ceil() as usize;
    open.into_iter().take(sure + doubtful).map(|(term, leaning)| (term, leaning > 0.5)).collect()
}

/// Returns `None` if every dive ends where an area has no solution.
pub(super) async fn dive(seat: &Seat<'_>, root: &Relaxed) -> Result<Option<Relaxed>, ClearError> {
    let mut best = None::<Relaxed>;
    for eagerness in EAGERNESS {
        let found = dive_once(seat, root.clone(), eagerness)
            .await?
            .filter(|found| best.is_none() || found.estimate.is_finite());
        best = best.into_iter().chain(found).min_by(|a, b| a.estimate.total_cmp(&b.estimate));
        if best
            .as_ref()
            .is_some_and(|best| best.estimate - root.estimate <= GOOD_DIVE * root.estimate.abs() || seat.stop.is_due())
        {
            break;
        }
    }
    Ok(best)
}

async fn dive_once(seat: &Seat<'_>, mut relaxed: Relaxed, eagerness: f64) -> Result<Option<Relaxed>, ClearError> {
    let table = seat.table;
    loop {
        let step = dive_step(table.day, &relaxed.spans, &relaxed.consensus.centres, eagerness);
        if step.is_empty() {
            return Ok(Some(relaxed));
        }
        let moved = |&(term, on): &(usize, bool)| (relaxed.consensus.centres[term] - f64::from(on)).abs() > 0.01;
        let last = (0..relaxed.spans.len())
            .filter(|&term| table.terms()[term].is_binary() && !relaxed.spans[term].is_point())
            .count()
            == step.len();
        let rounds = if last {
            relaxation_goal(0.0).rounds
        } else if step.iter().any(moved) {
            DIVE_ROUNDS
        } else {
            1
        };
        // The last choice is the least sure one, and the one to take back.
        let mut next = None;
        for reversed in [None, step.len().checked_sub(1)] {
            let mut spans = relaxed.spans.clone();
            for (at, &(term, on)) in step.iter().enumerate() {
                if !spans[term].is_point() {
                    fix_binary(table.day, &mut spans, term, on != (reversed == Some(at)));
                }
            }
            let goal = Goal { rounds, ..relaxation_goal(f64::INFINITY) };
            let trial =
                Relaxed::solve(seat, Phase::Choose, &table.areas(), spans, relaxed.consensus.clone(), goal).await?;
            if !trial.is_infeasible() {
                next = Some(trial);
                break;
            }
        }
        let Some(next) = next else { return Ok(None) };
        relaxed = next;
    }
}
