//! Phase 6: a lower bound, by Lagrangian relaxation within a tree of limits on the terms.
//!
//! At prices without a penalty, the areas' MILP bounds sum to a bound on every agreement within a
//! node's limits. The two holders' prices cancel exactly, all parts come from one round, and a part
//! that is missing is minus infinity. The nodes cover every choice, so the least of them is the bound.

use tieline_common::Span;
use tieline_common::exchange::{Answer, CommitmentId, Effort, Task};

use super::bundle::{Bundle, Valued, lagrangian};
use super::choose::{Relaxed, fix_binary, relaxation_goal};
use super::commit::Care;
use super::consensus::{Consensus, Goal, range};
use super::pricing::price;
use super::settle::Agreement;
use super::table::{Round, Seat, Table};
use crate::{ClearError, Phase};

/// Prices are left alone once a step promises less than this share of what is missing.
const FLAT: f64 = 0.05;
/// Prices are good enough for a proof once they leave this share of the gap to the MILPs.
const AMPLE: f64 = 0.3;
/// The node limit of a first proof. Each further one has eight times as many.
const FIRST_NODES: u32 = 300;
/// A node whose prices have had this many steps is branched on.
const MOST_STEPS: u32 = 12;
/// Steps of the prices cannot close less than this share of the cost.
const LAST_MILE: f64 = 3e-4;
/// The relaxation's prices are sharpened at most this often, each time by this many rounds.
const SHARPENINGS: usize = 6;
const SHARPENING_ROUNDS: usize = 12;
/// A continuous term is not split finer than this share of its range.
const NARROWEST: f64 = 1e-4;

#[derive(Debug, Clone)]
struct Node {
    spans: Vec<Span>,
    bound: f64,
    /// The relaxation's state, and whether it is this node's or still its parent's.
    relaxed: Consensus,
    is_relaxed: bool,
    is_root: bool,
    bundle: Bundle,
    steps: u32,
    /// What the last step promised. While that grows, the steps are still too short to tell.
    promised: f64,
    proofs: u32,
}

pub(super) struct Prover {
    care: Care,
    open: Vec<Node>,
    /// The least bound of the nodes on which nothing more can be done.
    closed: f64,
    seed: u32,
    has_snapped: bool,
    /// The root's relaxation, and how often its prices have been sharpened.
    root: (Relaxed, usize),
}

impl Prover {
    pub fn new(table: &Table, root: &Relaxed, care: Care) -> Self {
        let node = Node {
            spans: root.spans.clone(),
            bound: root.bound,
            relaxed: root.consensus.clone(),
            is_relaxed: true,
            is_root: true,
            bundle: Bundle::new(root.consensus.clone(), table.parties.len()),
            steps: 0,
            promised: 0.0,
            proofs: 0,
        };
        Self { care, open: vec![node], closed: f64::INFINITY, seed: 0, has_snapped: false, root: (root.clone(), 0) }
    }

    pub fn bound(&self) -> f64 {
        self.open.iter().map(|node| node.bound).fold(self.closed, f64::min)
    }

    /// Whether the next step is the first, which keeps every area busy.
    pub fn is_fresh(&self) -> bool {
        self.open.iter().any(|node| node.is_root && node.proofs == 0)
    }

    /// Whether better prices alone might prove the gap, or the most of it, with no MILP.
    pub fn may_sharpen(&self, enough: f64) -> bool {
        let (root, done) = &self.root;
        let (promised, missing) = (root.estimate - self.bound(), enough - self.bound());
        *done < SHARPENINGS && !root.spans.is_empty() && missing > 0.0 && promised > 0.6 * missing
    }

    /// Goes on with the relaxation's iteration, whose bound holds for every node.
    async fn sharpen(&mut self, seat: &Seat<'_>) -> Result<(), ClearError> {
        let ((root, done), goal) =
            (&self.root, Goal { accuracy: 0.0, rounds: SHARPENING_ROUNDS, cutoff: f64::INFINITY });
        let sharper =
            Relaxed::solve(seat, Phase::Prove, &seat.table.areas(), root.spans.clone(), root.consensus.clone(), goal)
                .await?;
        let bound = sharper.bound.max(sharper.lagrangian_bound(seat).await?);
        tracing::debug!(bound = bound.round(), estimate = sharper.estimate.round(), "sharpened");
        self.root = (sharper, done + 1);
        self.open.iter_mut().for_each(|node| node.bound = node.bound.max(bound));
        seat.table.progress.proved(Phase::Prove, self.bound());
        Ok(())
    }

    /// Whether no work is left that could raise the bound towards `enough`.
    pub fn is_exhausted(&self, enough: f64) -> bool {
        self.open.iter().all(|node| node.bound >= enough)
    }

    /// Works on the node with the least bound. Returns commitments that may make a good agreement.
    pub async fn advance(
        &mut self,
        seat: &Seat<'_>,
        best: Option<&Agreement>,
        enough: f64,
    ) -> Result<Vec<Find>, ClearError> {
        if self.may_sharpen(enough) {
            return self.sharpen(seat).await.map(|()| Vec::new());
        }
        let least = (0..self.open.len()).min_by(|&a, &b| self.open[a].bound.total_cmp(&self.open[b].bound));
        let Some(at) = least.filter(|&at| self.open[at].bound < enough) else { return Ok(Vec::new()) };
        let mut node = self.open.remove(at);
        let worked = self.work(seat, &mut node, best, enough).await?;
        match worked.next {
            Next::Keep => self.open.push(node),
            Next::Close => self.closed = self.closed.min(node.bound),
            Next::Split(term, value) => self.open.extend(split(seat.table, &node, term, value)),
        }
        seat.table.progress.proved(Phase::Prove, self.bound());
        Ok(worked.finds)
    }

    async fn work(
        &mut self,
        seat: &Seat<'_>,
        node: &mut Node,
        best: Option<&Agreement>,
        enough: f64,
    ) -> Result<Worked, ClearError> {
        let (table, keep) = (seat.table, Worked { next: Next::Keep, finds: Vec::new() });
        if !node.is_relaxed {
            let relaxed = Relaxed::solve(
                seat,
                Phase::Prove,
                &table.areas(),
                node.spans.clone(),
                node.relaxed.clone(),
                relaxation_goal(enough),
            )
            .await?;
            (node.bound, node.relaxed, node.is_relaxed) = (node.bound.max(relaxed.bound), relaxed.consensus, true);
            if node.bound >= enough {
                return Ok(keep);
            }
        }
        for (area, &commitment) in best.iter().flat_map(|best| best.commitments.iter().enumerate()) {
            node.bundle.add(area, commitment);
        }
        if node.is_root && node.proofs == 0 {
            // The relaxation's prices are close to the best, so the first bound need not wait for better ones.
            let known = node.bundle.value(seat, &node.bundle.consensus, &node.spans).await?;
            return Ok(Worked { finds: self.prove(seat, node, &known, best, enough).await?, ..keep });
        }
        self.seed += 1;
        if node.steps == 0
            && !node.is_root
            && !node.bundle.enrich(seat, &node.bundle.consensus.clone(), &node.spans, self.care, self.seed).await?
        {
            // Only a proof can say that an area has no commitment here.
            let nothing = node.bundle.value(seat, &node.bundle.consensus, &node.spans).await?;
            self.prove(seat, node, &nothing, best, enough).await?;
            let hopeless = node.proofs > 3 && !seat.stop.is_due();
            return Ok(Worked { next: if hopeless { Next::Close } else { Next::Keep }, ..keep });
        }

        // What is left of the gap once the prices are perfect is for the MILPs to close.
        let allowed = best.map_or(0.0, |best| best.cost() - enough).max(self.care.tolerance).max(1e-6);
        self.seed += 1;
        node.steps += 1;
        let mut stepped = node.bundle.step(seat, &node.spans, self.care, self.seed).await?;
        let (reachable, mut finds) =
            (stepped.valued.total(), stepped.blend.as_ref().map(weightiest).unwrap_or_default());
        let unproven = reachable - node.bound;
        let missing = if enough.is_finite() { enough - reachable } else { 0.0 };
        let flat = (stepped.promised <= FLAT * allowed.max(missing)
            && node.steps > 1
            && stepped.promised <= 1.5 * node.promised)
            || node.steps >= MOST_STEPS;
        node.promised = stepped.promised;
        tracing::debug!(
            reachable = reachable.round(),
            bound = node.bound.round(),
            enough = enough.round(),
            flat,
            open = self.open.len(),
            "node"
        );
        let branch = stepped
            .blend
            .take()
            .filter(|_| flat)
            .and_then(|blend| branching_term(table, node, &blend, &stepped.centres));
        let prices_are_at_fault = missing > 0.0 && (missing < LAST_MILE * enough.abs() || branch.is_none());
        if let Some(best) = best.filter(|_| flat && prices_are_at_fault && node.is_root)
            && !std::mem::replace(&mut self.has_snapped, true)
            && let Some(valued) = Self::snap(seat, node, best, reachable).await?
        {
            return Ok(Worked { finds: self.prove(seat, node, &valued, Some(best), enough).await?, ..keep });
        }
        let ample = missing < -AMPLE * allowed;
        let worth_proving = unproven > missing.max(1e-3 * allowed) && (flat || node.proofs == 0 || ample);
        let next = if worth_proving {
            finds = self.prove(seat, node, &stepped.valued, best, enough).await?;
            Next::Keep
        } else if flat && !seat.stop.is_due() {
            match branch {
                Some((term, value)) => Next::Split(term, value),
                None if node.steps < MOST_STEPS => Next::Keep,
                None => Next::Close,
            }
        } else {
            Next::Keep
        };
        Ok(Worked { next, finds })
    }

    /// Takes the flows' prices from the agreement's own dispatch if those are better. They lie exactly
    /// on the areas' marginal costs, which the steps only approach.
    async fn snap(
        seat: &Seat<'_>,
        node: &mut Node,
        best: &Agreement,
        reachable: f64,
    ) -> Result<Option<Valued>, ClearError> {
        let (mut trial, snapped) = (node.bundle.consensus.clone(), price(seat, best).await?.prices);
        for term in (0..snapped.len()).filter(|&term| seat.table.terms()[term].is_flow()) {
            trial.prices[term] = snapped[term];
        }
        let valued =
            Some(node.bundle.value(seat, &trial, &node.spans).await?).filter(|valued| valued.total() > reachable);
        if valued.is_some() {
            node.bundle.consensus = trial;
        }
        Ok(valued)
    }

    /// Solves every area's MILP at the node's prices, each time with more patience.
    async fn prove(
        &self,
        seat: &Seat<'_>,
        node: &mut Node,
        known: &Valued,
        best: Option<&Agreement>,
        enough: f64,
    ) -> Result<Vec<Find>, ClearError> {
        let (table, spare) = (seat.table, known.total() - enough);
        let slack = if spare.is_finite() { spare.abs() * if spare > 0.0 { 0.8 } else { 0.25 } } else { 0.0 };
        // A larger area's MILP is harder to close, so it gets more of the slack.
        let size = |area: usize| best.map_or(1.0, |best| best.costs[area].abs().max(1.0));
        let sizes: f64 = table.areas().into_iter().map(size).sum();
        let max_nodes = 8u32.checked_pow(node.proofs).and_then(|factor| factor.checked_mul(FIRST_NODES));
        let ask = |area: usize| {
            let tolerance = slack * size(area) / sizes;
            let effort = Effort { start: known.commitments[area], tolerance, max_nodes, seed: node.proofs };
            lagrangian(seat, &node.bundle.consensus, &node.spans, area, Task::Prove { effort, enough: None })
        };
        let round = seat.round(table.areas().into_iter().map(ask)).await?;
        tracing::debug!(
            bound = round.bound().round(),
            reachable = known.total().round(),
            t = table.progress.seconds() as f32,
            "proved"
        );
        node.bound = node.bound.max(round.bound());
        node.proofs += 1;
        node.bundle.add_found(&round);
        let find = |area: usize| {
            Some(Find { area, commitment: round.commitment(area)?, values: round.proposal(area)?.values.clone() })
        };
        Ok(table.areas().into_iter().filter_map(find).collect())
    }
}

/// A commitment that is good at the proof's prices, with its area's border values.
pub(super) struct Find {
    pub area: usize,
    pub commitment: CommitmentId,
    pub values: Vec<f64>,
}

struct Worked {
    next: Next,
    finds: Vec<Find>,
}

enum Next {
    Keep,
    Close,
    Split(usize, f64),
}

/// The weightiest commitment of each area's blend.
fn weightiest(blend: &Round) -> Vec<Find> {
    let part = |(area, answer): (usize, &Answer)| {
        let part = answer.parts.iter().max_by(|a, b| a.weight.total_cmp(&b.weight))?;
        Some(Find { area, commitment: part.commitment, values: part.values.clone() })
    };
    blend.answers().filter_map(part).collect()
}

/// The term on which the blends' parts differ most, and a value between them. Binaries come first.
fn branching_term(table: &Table, node: &Node, blend: &Round, centres: &[f64]) -> Option<(usize, f64)> {
    let scored = |term: usize| {
        let (spec, span) = (&table.terms()[term], node.spans[term]);
        let parts = spec.holders.into_iter().flat_map(|area| {
            blend.answer(area).into_iter().flat_map(move |answer| {
                answer.parts.iter().map(move |part| (part.weight, part.values[table.slot(term, area)]))
            })
        });
        let spread: f64 = parts.map(|(weight, value)| weight * (value - centres[term]).abs()).sum();
        let margin = 0.05 * (span.upper - span.lower);
        let value = centres[term].min(span.upper - margin).max(span.lower + margin);
        let splittable = span.upper - span.lower > NARROWEST * range(spec) && spread > NARROWEST * range(spec);
        splittable.then(|| (spec.is_binary() && spread > 0.05, spread * node.relaxed.worth(table, term), term, value))
    };
    let best = (0..table.terms().len()).filter_map(scored).max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.map(|(.., term, value)| (term, value))
}

fn split(table: &Table, node: &Node, term: usize, value: f64) -> Vec<Node> {
    let child = |upper_half: bool| {
        let (mut spans, span) = (node.spans.clone(), node.spans[term]);
        if table.terms()[term].is_binary() {
            fix_binary(table.day, &mut spans, term, upper_half);
            spans.iter_mut().zip(&node.spans).for_each(|(span, &parent)| *span = span.meet(parent));
        } else {
            spans[term] = if upper_half { Span::new(value, span.upper) } else { Span::new(span.lower, value) };
        }
        let possible = spans.iter().all(|span| span.lower <= span.upper);
        possible.then(|| Node {
            spans,
            is_relaxed: false,
            is_root: false,
            steps: 0,
            proofs: 0,
            bundle: node.bundle.restarted(),
            ..node.clone()
        })
    };
    [false, true].into_iter().filter_map(child).collect()
}
