//! The master LP: every area's bids, joined on the border terms.
//!
//! The two copies of a term may differ, at prices on the edge of a box around the present one. That keeps the master
//! feasible while bids are lacking, and keeps its duals from swinging (du Merle, Villeneuve, Desrosiers and Hansen).

use std::collections::BTreeMap;

use tieline_common::bids::{BidBook, BorderRules, Sparse};
use tieline_common::{Span, Stop};
use tieline_results::ClearError;
use tieline_solver::{Column, Lp, LpOutcome, LpSolution, PlacedBook, Program};

use super::problem::{Agreed, Problem};
use super::state::{Consensus, SAME};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::Round;

/// How far a price may move in one round at first, as a multiple of the term's scale. Few bids say little about far prices.
const FIRST_BOX: f64 = 3.0;
/// Once a price has ended on its box, the boxes are this many times as wide.
const BOX_GROWTH: f64 = 10.0;
/// Holders who differ at this many times the dearest bid, or this many times the term's scale, cannot agree at any price.
const PRICE_CEILING: (f64, f64) = (1e3, 1e5);

pub(super) struct Master<'a> {
    coupling: &'a Coupling<'a>,
    problem: &'a Problem,
    /// By area, the last book and its rules.
    books: BTreeMap<usize, (BidBook, BorderRules)>,
    /// By area and coordinate, the last dual of the row that sums its bids.
    marginals: BTreeMap<usize, Vec<f64>>,
    /// By term, how far its price may move.
    boxes: Vec<f64>,
    dearest_bid: f64,
}

/// The master's optimum.
pub(super) struct Step {
    /// With the charges for mismatches.
    pub objective: f64,
    /// By area, the volumes of its bids.
    pub accepted: BTreeMap<usize, Sparse>,
    /// Each term on which the holders still differ, and by how much.
    pub mismatches: Sparse,
    /// Whether they do so on one at a price beyond all reason.
    pub is_at_ceiling: bool,
    pub largest_price_change: f64,
}

/// At very high prices a master can be too ill-conditioned to solve. That ends this agreement, and not the search.
fn optimum(lp: &mut Lp, program: &Program, stop: &Stop) -> Option<LpSolution> {
    match lp.solve(program, stop).inspect_err(|error| tracing::debug!("a master is given up: {error}")) {
        Ok(LpOutcome::Optimal(solution)) => Some(solution),
        Ok(LpOutcome::Infeasible | LpOutcome::Stopped) | Err(_) => None,
    }
}

/// Subtracts a multiple of each of these equations from the objective. The optimum stays, and the dual simplex method
/// starts from those multiples instead of from zero.
fn shift_costs(program: &mut Program, duals: &[(usize, f64)]) {
    let earnings = program.earnings(duals.iter().copied(), &[]);
    program.columns.iter_mut().zip(earnings).for_each(|(column, earned)| column.cost -= earned);
    program.offset += duals.iter().map(|&(row, dual)| dual * program.rows[row].lower).sum::<f64>();
}

impl<'a> Master<'a> {
    pub fn new(coupling: &'a Coupling<'a>, problem: &'a Problem, consensus: &Consensus) -> Self {
        let first_box = |term: usize| FIRST_BOX * consensus.scale(coupling, term).max(consensus.prices[term].abs());
        let boxes = (0..problem.spans.len()).map(first_box).collect();
        Self { coupling, problem, books: BTreeMap::new(), marginals: BTreeMap::new(), boxes, dearest_bid: 0.0 }
    }

    /// Takes in the books of a complete round.
    pub fn read(&mut self, round: &Round) -> Result<(), ClearError> {
        for (area, answer) in round.answers() {
            let earlier = self.books.remove(&area).map(|(_, rules)| rules);
            let mut book = answer.book.clone().unwrap_or_default();
            let fits = |rules: &BorderRules| {
                rules.spans.len() == book.base.len() && book.base.len() >= self.coupling.held[area].len()
            };
            let Some(rules) = book.rules.clone().or(earlier).filter(fits) else {
                let cause = "its answer breaks the protocol: it has no book, or one that does not fit its rules".into();
                return Err(ClearError::Agent { area: self.coupling.day.market.areas[area].clone(), cause });
            };
            book.rules = None;
            self.dearest_bid = book.bids.iter().fold(self.dearest_bid, |most, bid| most.max(bid.cost.abs()));
            self.books.insert(area, (book, rules));
        }
        Ok(())
    }

    /// The books' bases, if those agree.
    pub fn agreed(&self) -> Option<Agreed> {
        let coupling = self.coupling;
        let mut values: Vec<f64> = self.problem.spans.iter().map(|span| span.lower).collect();
        for term in self.problem.open_terms() {
            let [first, second] =
                coupling.terms()[term].holders.map(|area| self.books[&area].0.base[coupling.slot(term, area)]);
            let span = self.problem.spans[term];
            let exact = [span.lower, span.upper, span.nearest(0.0)].into_iter().find(|end| (end - first).abs() < 1e-9);
            values[term] = Some(exact.unwrap_or(first)).filter(|_| (first - second).abs() <= SAME)?;
        }
        let mut agreed = Agreed { values, costs: Vec::new(), shedding: Vec::new(), burning: Vec::new() };
        for (&area, (book, rules)) in &self.books {
            agreed.costs.push((area, book.cost));
            agreed.shedding.extend(Some(area).filter(|_| book.shed_mwh > Agreed::SHED_MWH));
            let burns =
                |&&(flow, back): &&(usize, usize)| book.base[back].min(book.base[flow] + book.base[back]) > SAME;
            agreed.burning.extend(rules.backward.iter().filter(burns).filter_map(|one| coupling.held[area].get(one.0)));
        }
        Some(agreed)
    }

    /// No agreement needs a higher price than this.
    fn ceiling(&self, consensus: &Consensus, term: usize) -> f64 {
        (PRICE_CEILING.0 * self.dearest_bid).max(PRICE_CEILING.1 * consensus.scale(self.coupling, term))
    }

    /// For the equations, by row. Before the first solve, the prices stand in.
    fn last_duals(&self, consensus: &Consensus, placed: &BTreeMap<usize, PlacedBook>, first_row: usize) -> Sparse {
        let mut duals: Sparse =
            (first_row..).zip(self.problem.open_terms().map(|term| consensus.prices[term])).collect();
        for (&area, placed) in placed {
            let price = |&term: &usize| consensus.priced(self.coupling, term, area, self.problem.spans[term]).price;
            let last = self.marginals.get(&area).filter(|last| last.len() == placed.coordinates.len()).cloned();
            duals.extend(
                (placed.first_sum..).zip(last.unwrap_or_else(|| self.coupling.held[area].iter().map(price).collect())),
            );
        }
        duals
    }

    /// Moves the centres to the optimum and the prices to its duals. `None` if time is up or the solver fails.
    pub fn solve(&mut self, consensus: &mut Consensus, stop: &Stop) -> Option<Step> {
        let (coupling, mut program) = (self.coupling, Program::default());
        let placed: BTreeMap<usize, PlacedBook> =
            self.books.iter().map(|(&area, (book, rules))| (area, program.add_book(book, rules))).collect();
        let copies = |term: usize| {
            coupling.terms()[term].holders.map(|area| placed[&area].coordinates[coupling.slot(term, area)])
        };
        let (first_row, first_slack) = (program.rows.len(), program.columns.len());
        for term in self.problem.open_terms() {
            let ([paid, paying], price, most) = (copies(term), consensus.prices[term], self.boxes[term]);
            let [short, over] = [most + price, most - price]
                .map(|cost| program.add_column(Column::continuous(Span::new(0.0, f64::INFINITY), cost)));
            program.add_row(Span::at(0.0), [(paid, 1.0), (paying, -1.0), (short, 1.0), (over, -1.0)]);
        }
        // Presolve would take longer than the simplex method does from the last duals.
        let (start, mut lp) = (self.last_duals(consensus, &placed, first_row), Lp::resumable());
        shift_costs(&mut program, &start);
        let mut solution = optimum(&mut lp, &program, stop)?;
        // A price that is on its box although the holders agree is arbitrary. Without the box, it is some bid's.
        let slacks = || first_slack..program.columns.len();
        if slacks().all(|slack| solution.values[slack] == 0.0)
            && slacks().any(|slack| solution.reduced_costs[slack] < 1e-9)
        {
            program.columns[first_slack..].iter_mut().for_each(|slack| slack.span = Span::at(0.0));
            solution = optimum(&mut lp, &program, stop).unwrap_or(solution);
        }
        start.iter().for_each(|&(row, dual)| solution.duals[row] += dual);
        for (&area, placed) in &placed {
            self.marginals.insert(area, solution.duals[placed.first_sum..][..placed.coordinates.len()].to_vec());
        }

        let volumes = |placed: &PlacedBook| {
            placed.bids.iter().map(|&column| solution.values[column]).enumerate().filter(|bid| bid.1 != 0.0).collect()
        };
        let mut step = Step {
            objective: solution.objective,
            accepted: placed.iter().map(|(&area, placed)| (area, volumes(placed))).collect(),
            mismatches: Vec::new(),
            is_at_ceiling: false,
            largest_price_change: 0.0,
        };
        for (term, &price) in self.problem.open_terms().zip(&solution.duals[first_row..]) {
            let [paid, paying] = copies(term).map(|column| solution.values[column]);
            if coupling.terms()[term].is_flow() {
                step.largest_price_change = step.largest_price_change.max((price - consensus.prices[term]).abs());
            }
            consensus.centres[term] = self.problem.spans[term].nearest(f64::midpoint(paid, paying));
            consensus.prices[term] = price;
            if (paid - paying).abs() > SAME / 2.0 {
                step.is_at_ceiling |= price.abs() >= self.ceiling(consensus, term);
                step.mismatches.push((term, (paid - paying).abs()));
            }
        }
        // A mismatch moves on to whichever term is cheapest, so all boxes grow.
        for term in self.problem.open_terms().filter(|_| !step.mismatches.is_empty()) {
            self.boxes[term] = self.ceiling(consensus, term).min(BOX_GROWTH * self.boxes[term]);
        }
        Some(step)
    }
}
