//! An LP as the bids that it makes on its border, and those bids as part of another LP.
//!
//! This is column generation with many small columns. A whole solution as a column moves all periods at once, and
//! a master needs hundreds of those. A bid is one edge of the LP, or several alike, so the master can take each period
//! to its own optimum in one step.

mod circuits;
mod curves;
mod explicit;
mod moves;
mod rules;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashSet};

use tieline_common::Span;
use tieline_common::bids::{Bid, BidBook, BorderRules, Sparse};

use self::explicit::Explicit;
use self::moves::{Move, Point};
use crate::{Column, LpSolution, Program};

/// How far the tolerances of a master may leave an accepted point beyond a limit.
const TOLERANCE: f64 = 1e-5;
/// Bids keep to the line limits that have less than this share of their rating to spare.
const WATCHED: f64 = 0.03;
/// A book has at most this many bids for each open coordinate, and this many more.
const BIDS: (usize, usize) = (12, 1000);
/// Most agreements end within this many books, in which the base moves too far for old ways to be worth their bytes.
const FORGETFUL_BOOKS: usize = 6;

/// One LP through the rounds of one consensus.
pub struct Bidder {
    explicit: Explicit,
    /// The column of each coordinate.
    border: Vec<usize>,
    /// By row, whether it is among the border's columns alone.
    is_rule: Vec<bool>,
    rules: BorderRules,
    /// The point from which the bids lead.
    base: Vec<f64>,
    /// By bid of the last book.
    offered: Vec<Sparse>,
    /// Edges of earlier bases. At a degenerate point no single basis shows all the ways out.
    earlier: Vec<Sparse>,
    /// The ways to earlier optima, the newest first. Each has refuted some prices, to which the master could return without it.
    refuting: Vec<Sparse>,
    books: usize,
}

impl Bidder {
    /// `base` is a feasible point of `program`, and may have more values than that has columns.
    pub fn new(program: Program, border: Vec<usize>, base: &[f64]) -> Self {
        let explicit = Explicit::new(program);
        let (is_rule, rules) = (explicit.program.rows_among(&border), explicit.program.rules_among(&border));
        let (base, [offered, earlier, refuting]) = (explicit.complete(base), Default::default());
        Self { explicit, border, is_rule, rules, base, offered, earlier, refuting, books: 0 }
    }

    pub fn base(&self) -> &[f64] {
        &self.base
    }

    pub fn move_to(&mut self, base: &[f64]) {
        self.base = self.explicit.complete(base);
    }

    /// Moves the base by these volumes of the last book's bids. Returns whether it is still feasible, which it is not
    /// if it has run into a line limit that the bids knew nothing of.
    pub fn accept(&mut self, volumes: &[(usize, f64)]) -> bool {
        for (changes, volume) in volumes.iter().filter_map(|&(bid, volume)| Some((self.offered.get(bid)?, volume))) {
            changes.iter().for_each(|&(column, change)| self.base[column] += volume * change);
        }
        let mut broken = self.explicit.unseen(&self.base, 0.0);
        broken.retain(|&(_, excess_mw)| excess_mw > TOLERANCE);
        let program = &self.explicit.program;
        let activity = |row: usize| program.row(row).map(|(column, value)| value * self.base[column]).sum();
        let is_feasible = broken.is_empty()
            && program.columns.iter().zip(&self.base).all(|(column, &value)| column.span.contains(value, TOLERANCE))
            && program.rows.iter().enumerate().all(|(row, span)| span.contains(activity(row), TOLERANCE));
        self.explicit.show(broken.into_iter().map(|(limit, _)| limit));
        is_feasible
    }

    pub fn rules(&self) -> BorderRules {
        self.rules.clone()
    }

    /// The bids from the base. `optimum` is that of the same program under some prices on the border. If it is better
    /// than the base at those, some bid is in the money.
    pub fn book(&mut self, optimum: &LpSolution) -> BidBook {
        let near = self.explicit.unseen(&self.base, WATCHED).into_iter().map(|(limit, _)| limit);
        self.explicit.show(near.chain(optimum.limits.iter().map(|&(limit, _)| limit)));
        self.base = self.explicit.complete(&self.base);
        let program = &self.explicit.program;
        let mut point = Point::new(program, &self.border, &self.is_rule, &self.base, &self.explicit.duals(optimum));
        let ranges = self.border.iter().map(|&column| program.columns[column].span.width());
        let (longest, open) = (10.0 * ranges.clone().fold(1.0, f64::max), ranges.filter(|&range| range > 0.0).count());

        let (mut seen, mut moves) = (HashSet::new(), Vec::new());
        for direction in point.edges().iter().chain(&self.earlier) {
            let both = [1.0, -1.0].into_iter().filter_map(|sign| point.try_move(direction, sign));
            moves.extend(both.filter(|one| seen.insert(signature(one))));
        }
        // One that takes no room, as from one link to another, is a single bid for both directions.
        let (mut free, moves): (Vec<Move>, Vec<Move>) = moves.into_iter().partition(|one| one.usage.is_empty());
        free.retain(|one| one.changes[0].1 > 0.0);
        let (mut steps, most) = (curves::steps(&mut point, moves, longest), (BIDS.0 * open + BIDS.1) / 2);
        for some in [&mut steps.single, &mut steps.merged] {
            some.sort_by(|a, b| a.reduced_cost.total_cmp(&b.reduced_cost));
            some.truncate(most);
        }
        self.earlier = steps.single.iter().map(|one| one.changes.clone()).collect();
        let parts = point.parts_towards(&self.explicit.complete(&optimum.values));
        let mut parts: Vec<Move> = parts.iter().filter_map(|part| point.try_move(part, 1.0)).collect();
        parts.extend(self.refuting.iter().filter_map(|part| point.try_move(part, 1.0)).take(most));
        let mut distinct = HashSet::new();
        parts.retain(|one| !one.usage.is_empty() && distinct.insert(signature(one)));
        self.books += 1;
        if self.books > FORGETFUL_BOOKS {
            self.refuting = parts.iter().map(|one| one.changes.clone()).collect();
        }
        let offered: HashSet<_> = steps.single.iter().map(signature).collect();
        parts.retain(|one| !offered.contains(&signature(one)));

        let moves: Vec<Move> = [free, steps.single, steps.merged, parts].into_iter().flatten().collect();
        let bid = |one: &Move| {
            let on_border = |&(column, change): &(usize, f64)| Some((point.coordinates[column]?, change));
            Bid {
                changes: one.changes.iter().filter_map(on_border).collect(),
                cost: one.changes.iter().map(|&(column, change)| program.columns[column].cost * change).sum(),
                volume: Span::new(if one.usage.is_empty() { -longest } else { 0.0 }, one.length.min(longest)),
            }
        };
        let book = BidBook {
            base: self.border.iter().map(|&column| program.columns[column].span.nearest(self.base[column])).collect(),
            cost: program.cost_of(&self.base),
            bids: moves.iter().map(bid).collect(),
            groups: groups(&point, &moves, longest),
            ..BidBook::default()
        };
        self.offered = moves.into_iter().map(|one| one.changes).collect();
        book
    }
}

/// Equal for moves that differ by no more than rounding.
fn signature(one: &Move) -> Vec<(usize, i64)> {
    one.changes.iter().map(|&(column, change)| (column, (change * 1e7).round() as i64)).collect()
}

/// A group for each limit that the moves could pass together. No move is credited with the room that it makes.
fn groups(point: &Point, moves: &[Move], longest: f64) -> Vec<Sparse> {
    let mut shares = BTreeMap::<usize, Sparse>::new();
    for (bid, one) in moves.iter().enumerate() {
        one.usage.iter().for_each(|&(side, used)| shares.entry(side).or_default().push((bid, used / point.room(side))));
    }
    let most = |group: &Sparse| group.iter().map(|&(bid, share)| share * moves[bid].length.min(longest)).sum::<f64>();
    let mut groups: Vec<Sparse> = shares.into_values().filter(|group| most(group) > 1.0 + 1e-9).collect();
    // Many limits are met by the same bids, and the tightest then implies others.
    groups.sort_by(|a, b| a.iter().map(|one| one.0).cmp(b.iter().map(|one| one.0)).then(b[0].1.total_cmp(&a[0].1)));
    groups.dedup_by(|later, kept| {
        later.len() == kept.len() && later.iter().zip(kept).all(|(a, b)| a.0 == b.0 && a.1 <= b.1 * (1.0 + 1e-12))
    });
    groups
}

/// Where a book stands in a program.
pub struct PlacedBook {
    /// The column of each coordinate.
    pub coordinates: Vec<usize>,
    /// The column of each bid.
    pub bids: Vec<usize>,
    /// The row that sums the first coordinate's changes. Those of the others follow.
    pub first_sum: usize,
}

impl Program {
    /// Adds all that a book offers, and its cost.
    pub fn add_book(&mut self, book: &BidBook, rules: &BorderRules) -> PlacedBook {
        let mut add = |span: Span, cost: f64| self.add_column(Column::continuous(span, cost));
        let coordinates: Vec<usize> = rules.spans.iter().map(|&span| add(span, 0.0)).collect();
        let bids: Vec<usize> = book.bids.iter().map(|bid| add(bid.volume, bid.cost)).collect();
        self.offset += book.cost;
        let mut sums: Vec<Sparse> = coordinates.iter().map(|&column| vec![(column, 1.0)]).collect();
        for (bid, &column) in book.bids.iter().zip(&bids) {
            bid.changes.iter().for_each(|&(at, change)| sums[at].push((column, -change)));
        }
        let first_sum = self.rows.len();
        for ((sum, &base), span) in sums.into_iter().zip(&book.base).zip(&rules.spans) {
            self.add_row(Span::at(span.nearest(base)), sum);
        }
        for (span, terms) in &rules.rows {
            // Rounding may have left the base a little outside, and staying there must be allowed.
            let level: f64 = terms.iter().map(|&(at, value)| value * rules.spans[at].nearest(book.base[at])).sum();
            let span = Span::new(span.lower.min(level), span.upper.max(level));
            self.add_row(span, terms.iter().map(|&(at, value)| (coordinates[at], value)));
        }
        for group in &book.groups {
            let largest = group.iter().fold(f64::MIN_POSITIVE, |most, member| most.max(member.1));
            let terms = group.iter().map(|&(bid, share)| (bids[bid], share / largest));
            self.add_row(Span::new(f64::NEG_INFINITY, 1.0 / largest), terms);
        }
        PlacedBook { coordinates, bids, first_sum }
    }
}
