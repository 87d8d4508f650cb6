//! ADMM on the border terms, for any task that is an LP.
//!
//! Each holder of a term minimises its cost ∓ λ·x + ρ/2·(x − z)². HiGHS takes the square only as
//! steps, so the update uses the marginal costs m that the holders report, not ρ·(x − z):
//!
//! ```text
//! z ← z − α (m₀ + m₁) / ρ        λ ← λ + α ρ (x₁ − x₀)
//! ```
//!
//! That is Eckstein and Svaiter's projective splitting. With an exact square, α is ½ and it is ADMM.

use tieline_common::Span;
use tieline_common::border::Kind;
use tieline_common::exchange::Task;
use tieline_results::ClearError;

use super::problem::{Goal, Outcome, Problem};
use super::state::Consensus;
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::{Request, Round, Worker};
use crate::algorithm::scale::range;

/// What a residual is taken to cost, as a share of the most that it could.
const RESIDUAL_WEIGHT: f64 = 0.03;
/// Holders have not agreed on support while they differ by this share of its range.
const DISPUTE: f64 = 0.05;
/// A move below this share of a term's range is none.
const RESOLUTION: f64 = 1e-6;
/// How far a term's penalty may adapt, as a multiple of its usual one.
const ADAPTATION: Span = Span::new(0.03, 1e4);
/// The penalty adapts when one residual is this many times the other.
const IMBALANCE: f64 = 5.0;

/// A pull of the prices towards fixed ones, which makes the iteration a proximal bundle step.
pub(in crate::algorithm) struct Anchor<'a> {
    pub prices: &'a [f64],
    /// A mismatch moves its price by this many usual penalties.
    pub step: f64,
}

/// One round under stiff penalties shows each area's marginal cost with its links nearly idle. That of an area which
/// cannot balance so is only the penalty's slope, and does not count.
pub(in crate::algorithm) async fn first_prices(
    worker: &Worker<'_>,
    consensus: &mut Consensus,
    task: Task,
) -> Result<(), ClearError> {
    let coupling = worker.coupling;
    let offer = |term: usize, area| {
        let spec = &coupling.terms()[term];
        consensus.penalised(coupling, term, area, spec.span, if spec.is_flow() { 100.0 } else { 1.0 })
    };
    let request = |area| coupling.request(area, task.clone(), |term| offer(term, area));
    let round = worker.round(coupling.areas().into_iter().map(request)).await?;
    for term in (0..coupling.terms().len()).filter(|&term| coupling.terms()[term].is_flow()) {
        let (Some([first, second]), Some(values)) = (round.marginals(term), round.values(term)) else { continue };
        consensus.prices[term] = match values.map(|value| value.abs() < 0.05 * range(&coupling.terms()[term])) {
            [true, false] => first,
            [false, true] => -second,
            _ if first.abs() < second.abs() => first,
            _ => -second,
        };
    }
    consensus.take_scale_from_prices(coupling);
    Ok(())
}

/// Returns the last complete round too.
pub(in crate::algorithm) async fn iterate<'a>(
    worker: &Worker<'a>,
    consensus: &mut Consensus,
    problem: &Problem,
    goal: Goal,
    anchor: Option<&Anchor<'_>>,
) -> Result<(Outcome, Option<Round<'a>>), ClearError> {
    let coupling = worker.coupling;
    let (mut reached, mut last) = (Outcome::UNKNOWN, None);
    consensus.confine(&problem.spans);
    for done in 0..goal.rounds {
        let request = |(area, task): &(usize, Task)| {
            coupling.request(*area, task.clone(), |term| {
                consensus.penalised(coupling, term, *area, problem.spans[term], consensus.weights[term])
            })
        };
        let requests: Vec<Request> = problem.tasks.iter().map(request).collect();
        let round = worker.round(requests.iter().cloned()).await?;
        if round.is_infeasible() {
            return Ok((Outcome::INFEASIBLE, None));
        } else if !round.is_complete() {
            break;
        }
        let pairs: Vec<Pair> =
            (0..coupling.terms().len()).filter_map(|term| Pair::of(&round, term, problem.spans[term])).collect();
        let bound = round.bound() - requests.iter().map(|request| round.charges(request)).sum::<f64>()
            + pairs.iter().map(Pair::least_change).sum::<f64>();
        let estimate =
            round.cost() + pairs.iter().map(|pair| consensus.prices[pair.term] * pair.mismatch()).sum::<f64>();
        let residual = |pair: &Pair| {
            consensus.scale(coupling, pair.term) * pair.mismatch().abs()
                + (pair.span.upper - pair.span.lower) * pair.net_marginal().abs()
        };
        let disagreement = RESIDUAL_WEIGHT * pairs.iter().map(residual).sum::<f64>();
        // Support can be worth a hundred times its usual figure, which shows only once its price has got there.
        let is_in_dispute = |pair: &Pair| {
            let term = &coupling.terms()[pair.term];
            let is_support =
                matches!(term.kind, Kind::Support { .. } | Kind::MutualSupport { .. } | Kind::TakeBack { .. });
            is_support && pair.mismatch().abs() > DISPUTE * range(term)
        };
        let flows = || pairs.iter().filter(|pair| coupling.terms()[pair.term].is_flow());
        let largest = |of: fn(&Pair) -> f64| flows().map(|pair| of(pair).abs()).fold(0.0, f64::max);
        coupling.progress.round(
            problem.phase,
            Some((largest(Pair::mismatch), largest(Pair::net_marginal) / coupling.day.horizon.hours())),
        );
        tracing::trace!(phase = problem.phase.name(), done, bound, estimate, disagreement);

        let moved = update(consensus, coupling, &pairs, done, anchor);
        (reached.bound, reached.estimate, last) = (reached.bound.max(bound), estimate, Some(round));
        let is_cut_off = reached.bound >= goal.cutoff || (done >= 2 && estimate - disagreement >= goal.cutoff);
        let is_close = disagreement <= goal.accuracy * estimate.abs().max(1.0) && !pairs.iter().any(is_in_dispute);
        if !moved || is_cut_off || is_close {
            break;
        }
    }
    // A supporter may need far more stiffness for a slightly smaller take-back, so its own figure counts.
    for (term, spec) in
        coupling.terms().iter().enumerate().filter(|(_, term)| matches!(term.kind, Kind::TakeBack { .. }))
    {
        let supporter = last
            .as_ref()
            .filter(|_| problem.tasks.contains(&(spec.holders[1], Task::Relax)))
            .and_then(|round| round.value(term, spec.holders[1]));
        consensus.centres[term] = consensus.centres[term].max(supporter.unwrap_or(0.0));
    }
    Ok((reached, last))
}

/// Returns whether anything has moved by more than the penalties can resolve.
fn update(
    consensus: &mut Consensus,
    coupling: &Coupling,
    pairs: &[Pair],
    done: usize,
    anchor: Option<&Anchor>,
) -> bool {
    let mut moved = false;
    // Adaptation fades, since the iteration converges only once the penalties have come to rest.
    let factor = 1.0 + 1.0 / (1.0 + done as f64 / 20.0);
    for pair in pairs {
        let (term, usual) = (pair.term, consensus.usual_rho(coupling, pair.term));
        let (rho, centre, price) = (usual * consensus.weights[term], consensus.centres[term], consensus.prices[term]);
        let (primal, dual) = (rho * pair.mismatch(), pair.net_marginal());
        let separation = (centre - pair.values[0]) * (pair.marginals[0] - price)
            + (centre - pair.values[1]) * (pair.marginals[1] + price);
        let length = (primal * primal + dual * dual) / rho;
        let alpha = if length > 0.0 { (separation / length).clamp(0.0, 1.0) } else { 0.0 };
        consensus.centres[term] = pair.span.nearest(centre - alpha * dual / rho);
        consensus.prices[term] = price + alpha * primal;
        if let Some(Anchor { prices, step }) = anchor {
            let pull = 0.5 * consensus.weights[term] / step;
            consensus.prices[term] = (consensus.prices[term] + pull * prices[term]) / (1.0 + pull);
        }

        // Holders that move apart need the price to travel, and those that move together the centre.
        let (by_price, by_centre) = ((consensus.prices[term] - price).abs(), alpha * dual.abs());
        if by_price > IMBALANCE * by_centre {
            consensus.weights[term] = ADAPTATION.nearest(consensus.weights[term] * factor);
        } else if by_centre > IMBALANCE * by_price {
            consensus.weights[term] = ADAPTATION.nearest(consensus.weights[term] / factor);
        }
        moved |= by_centre / rho + by_price / usual > RESOLUTION * range(&coupling.terms()[term]);
    }
    moved
}

/// Both holders' answers on one open term.
struct Pair {
    term: usize,
    span: Span,
    values: [f64; 2],
    marginals: [f64; 2],
}

impl Pair {
    fn of(round: &Round, term: usize, span: Span) -> Option<Self> {
        Some(Self { term, span, values: round.values(term)?, marginals: round.marginals(term)? })
            .filter(|_| !span.is_point())
    }

    fn mismatch(&self) -> f64 {
        self.values[1] - self.values[0]
    }

    fn net_marginal(&self) -> f64 {
        self.marginals[0] + self.marginals[1]
    }

    /// Costs are convex, so agreeing on any value changes their sum by at least this.
    fn least_change(&self) -> f64 {
        let at =
            |value: f64| self.marginals[0] * (value - self.values[0]) + self.marginals[1] * (value - self.values[1]);
        at(self.span.lower).min(at(self.span.upper))
    }
}
