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
use tieline_common::border::{Kind, Term};
use tieline_common::exchange::{MAX_STEPS, Offer, Penalty, Step, Task};

use super::table::{Ask, Round, Seat, Table};
use crate::{ClearError, Phase};

/// The first step of a penalty, as a share of the term's range. Each further one ends three times as far out.
const FIRST_STEP: f64 = 5e-4;
/// What a residual is taken to cost, as a share of the most that it could.
const RESIDUAL_WEIGHT: f64 = 0.03;
/// A move below this share of a term's range is none.
const RESOLUTION: f64 = 1e-6;
/// How far a term's penalty may adapt, as a multiple of its usual one.
const ADAPTATION: Span = Span::new(0.03, 1e4);
/// The penalty adapts when one kind of move is this many times the other.
const IMBALANCE: f64 = 5.0;

/// The state of the iteration, by term.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Consensus {
    pub centres: Vec<f64>,
    pub prices: Vec<f64>,
    /// The prices at which the last relaxation ended.
    pub relaxed_prices: Vec<f64>,
    /// ρ, as a multiple of the usual one.
    weights: Vec<f64>,
    /// A typical price per MWh, which sets the scale of every penalty.
    pub price_level: f64,
}

/// What an iteration is about: who takes part, with which task, and within which limits.
/// A term with a holder who does not take part must be fixed.
#[derive(Debug, Clone)]
pub(super) struct Problem {
    pub phase: Phase,
    pub tasks: Vec<(usize, Task)>,
    pub spans: Vec<Span>,
}

/// When an iteration ends.
#[derive(Debug, Clone, Copy)]
pub(super) struct Goal {
    /// The uncertainty of the total, as a share of it.
    pub accuracy: f64,
    pub rounds: usize,
    /// There is no interest in a total above this.
    pub cutoff: f64,
}

/// How an iteration ended.
pub(super) struct Reached<'a> {
    /// On the total of those who took part; infinite if one of them has no solution.
    pub bound: f64,
    pub estimate: f64,
    /// The last complete round.
    pub round: Option<Round<'a>>,
}

/// A pull of the prices towards fixed ones, which makes the iteration a proximal bundle step.
pub(super) struct Anchor<'a> {
    pub prices: &'a [f64],
    /// A mismatch moves its price by this many usual penalties.
    pub step: f64,
}

pub(super) fn range(term: &Term) -> f64 {
    (term.span.upper - term.span.lower).max(1e-6)
}

/// The steps that stand for ρ/2·d² on one side, out to beyond `range`.
pub(super) fn square(rho: f64, range: f64) -> Vec<Step> {
    let end = |step: usize| if step == 0 { 0.0 } else { range * FIRST_STEP * 3f64.powi(step as i32 - 1) };
    (0..MAX_STEPS)
        .map(|step| Step { width: end(step + 1) - end(step), slope: rho * (end(step) + end(step + 1)) / 2.0 })
        .collect()
}

impl Consensus {
    /// Links idle, and prices unknown.
    pub fn new(table: &Table) -> Self {
        let terms = table.terms().len();
        Self {
            centres: vec![0.0; terms],
            prices: vec![0.0; terms],
            relaxed_prices: vec![0.0; terms],
            weights: vec![1.0; terms],
            price_level: 30.0,
        }
    }

    /// What one unit of a term is typically worth.
    pub fn worth(&self, table: &Table, term: usize) -> f64 {
        let (market, term) = (&table.day.market, &table.terms()[term]);
        let megawatts = match term.kind {
            Kind::Flow { .. } => 1.0,
            Kind::TakeBack { .. } => 0.1,
            Kind::Polarity { link } => 0.1 * market.links[link].capacity_mw,
            Kind::Support { .. } | Kind::MutualSupport { .. } => {
                0.1 * market.links_between(term.holders[0], term.holders[1]).map(|link| link.capacity_mw).sum::<f64>()
            }
        };
        self.price_level * table.day.horizon.hours() * term.periods.len() as f64 * megawatts.max(1e-3)
    }

    /// The ρ at which crossing the whole range moves the price by a third of the term's worth.
    pub fn usual_rho(&self, table: &Table, term: usize) -> f64 {
        self.worth(table, term) / (3.0 * range(&table.terms()[term]))
    }

    /// The same centres, with flows at the relaxation's prices and the other terms free of charge.
    pub fn at_relaxed_prices(&self, table: &Table) -> Self {
        let price = |(term, &price): (&Term, &f64)| if term.is_flow() { price } else { 0.0 };
        Self { prices: table.terms().iter().zip(&self.relaxed_prices).map(price).collect(), ..self.clone() }
    }

    pub fn reset_weights(&mut self) {
        self.weights.fill(1.0);
    }

    /// The term at its price, without a penalty.
    pub fn priced(&self, table: &Table, term: usize, area: usize, span: Span) -> Offer {
        Offer { span, price: table.sign(term, area) * self.prices[term], penalty: None }
    }

    /// The term at its price, with `weight` times the usual penalty.
    pub fn penalised(&self, table: &Table, term: usize, area: usize, span: Span, weight: f64) -> Offer {
        let steps = || square(weight * self.usual_rho(table, term), range(&table.terms()[term]));
        let penalty = (!span.is_point()).then(|| Penalty {
            centre: span.nearest(self.centres[term]),
            above: steps(),
            below: steps(),
        });
        Offer { penalty, ..self.priced(table, term, area, span) }
    }

    /// The term at its price, with a charge of `kink` times its worth per unit away from the centre.
    pub fn kinked(&self, table: &Table, term: usize, area: usize, span: Span, kink: f64) -> Offer {
        let steps = || vec![Step { width: range(&table.terms()[term]), slope: kink * self.worth(table, term) }];
        let penalty = (!span.is_point()).then(|| Penalty {
            centre: span.nearest(self.centres[term]),
            above: steps(),
            below: steps(),
        });
        Offer { penalty, ..self.priced(table, term, area, span) }
    }

    /// One round under stiff penalties shows each area's marginal cost with its links nearly idle.
    pub async fn feel_prices(&mut self, seat: &Seat<'_>) -> Result<(), ClearError> {
        let table = seat.table;
        let offer = |term: usize, area| {
            let spec = &table.terms()[term];
            self.penalised(table, term, area, spec.span, if spec.is_flow() { 100.0 } else { 1.0 })
        };
        let round = seat
            .round(table.areas().into_iter().map(|area| table.ask(area, Task::Relax, |term| offer(term, area))))
            .await?;
        let mut levels = Vec::new();
        for term in (0..table.terms().len()).filter(|&term| table.terms()[term].is_flow()) {
            if let Some([first, second]) = round.marginals(term) {
                self.prices[term] = (first - second) / 2.0;
                levels.push(first.abs().min(second.abs()) / table.day.horizon.hours());
            }
        }
        levels.retain(|&level| level > 1e-3);
        levels.sort_by(f64::total_cmp);
        self.price_level = levels.get(levels.len() / 2).copied().unwrap_or(self.price_level);
        Ok(())
    }

    pub async fn iterate<'a>(
        &mut self,
        seat: &Seat<'a>,
        problem: &Problem,
        goal: Goal,
        anchor: Option<&Anchor<'_>>,
    ) -> Result<Reached<'a>, ClearError> {
        let table = seat.table;
        let mut reached = Reached { bound: f64::NEG_INFINITY, estimate: f64::NEG_INFINITY, round: None };
        for (centre, span) in self.centres.iter_mut().zip(&problem.spans) {
            *centre = span.nearest(*centre);
        }
        for done in 0..goal.rounds {
            let ask = |(area, task): &(usize, Task)| {
                table.ask(*area, task.clone(), |term| {
                    self.penalised(table, term, *area, problem.spans[term], self.weights[term])
                })
            };
            let asks: Vec<Ask> = problem.tasks.iter().map(ask).collect();
            let round = seat.round(asks.iter().cloned()).await?;
            if round.is_infeasible() {
                return Ok(Reached { bound: f64::INFINITY, estimate: f64::INFINITY, round: None });
            } else if !round.is_complete() {
                break;
            }
            let pairs: Vec<Pair> =
                (0..table.terms().len()).filter_map(|term| Pair::of(&round, term, problem.spans[term])).collect();
            let bound = round.bound() - asks.iter().map(|ask| round.charges(ask)).sum::<f64>()
                + pairs.iter().map(Pair::least_change).sum::<f64>();
            let estimate =
                round.cost() + pairs.iter().map(|pair| self.prices[pair.term] * pair.mismatch()).sum::<f64>();
            let residual = |pair: &Pair| {
                self.worth(table, pair.term) * pair.mismatch().abs()
                    + (pair.span.upper - pair.span.lower) * pair.net_marginal().abs()
            };
            let disagreement = RESIDUAL_WEIGHT * pairs.iter().map(residual).sum::<f64>();
            let flows = || pairs.iter().filter(|pair| table.terms()[pair.term].is_flow());
            let largest = |of: fn(&Pair) -> f64| flows().map(|pair| of(pair).abs()).fold(0.0, f64::max);
            table.progress.round(
                problem.phase,
                Some((largest(Pair::mismatch), largest(Pair::net_marginal) / table.day.horizon.hours())),
            );
            tracing::trace!(
                phase = problem.phase.name(),
                done,
                bound = bound.round(),
                estimate = estimate.round(),
                disagreement = disagreement.round(),
                t = table.progress.seconds() as f32
            );

            let moved = self.update(table, &pairs, done, anchor);
            reached = Reached { bound: reached.bound.max(bound), estimate, round: Some(round) };
            let hopeless = reached.bound >= goal.cutoff || (done >= 2 && estimate - disagreement >= goal.cutoff);
            if !moved || hopeless || disagreement <= goal.accuracy * estimate.abs().max(1.0) {
                break;
            }
        }
        Ok(reached)
    }

    /// Returns whether anything has moved by more than the penalties can resolve.
    fn update(&mut self, table: &Table, pairs: &[Pair], done: usize, anchor: Option<&Anchor>) -> bool {
        let mut moved = false;
        // Adaptation fades, since the iteration converges only once the penalties have come to rest.
        let factor = 1.0 + 1.0 / (1.0 + done as f64 / 20.0);
        for pair in pairs {
            let (term, usual) = (pair.term, self.usual_rho(table, pair.term));
            let (rho, centre, price) = (usual * self.weights[term], self.centres[term], self.prices[term]);
            let (primal, dual) = (rho * pair.mismatch(), pair.net_marginal());
            let separation = (centre - pair.values[0]) * (pair.marginals[0] - price)
                + (centre - pair.values[1]) * (pair.marginals[1] + price);
            let length = (primal * primal + dual * dual) / rho;
            let alpha = if length > 0.0 { (separation / length).clamp(0.0, 1.0) } else { 0.0 };
            self.centres[term] = pair.span.nearest(centre - alpha * dual / rho);
            self.prices[term] = price + alpha * primal;
            if let Some(Anchor { prices, step }) = anchor {
                let pull = 0.5 * self.weights[term] / step;
                self.prices[term] = (self.prices[term] + pull * prices[term]) / (1.0 + pull);
            }

            // Holders that move apart need the price to travel, and those that move together the centre.
            let (by_price, by_centre) = ((self.prices[term] - price).abs(), alpha * dual.abs());
            if by_price > IMBALANCE * by_centre {
                self.weights[term] = ADAPTATION.nearest(self.weights[term] * factor);
            } else if by_centre > IMBALANCE * by_price {
                self.weights[term] = ADAPTATION.nearest(self.weights[term] / factor);
            }
            moved |= by_centre / rho + by_price / usual > RESOLUTION * range(&table.terms()[term]);
        }
        moved
    }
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
