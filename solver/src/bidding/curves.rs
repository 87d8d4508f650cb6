//! Moves as supply curves: those that change the border alike stand in merit order, and far ones are merged.

use std::collections::BTreeMap;

use tieline_common::bids::Sparse;

use super::circuits::Accumulator;
use super::moves::{Move, Point};

/// Each step of a curve has about this many times the moves of the step before.
const GROWTH: usize = 3;
/// A move that gains less than this per unit is not in the money.
const SLIGHT: f64 = 1e-9;

/// The steps of all curves.
#[derive(Default)]
pub(super) struct Steps {
    /// Those of one move, which lie next to the point or next to the duals' prices.
    pub single: Vec<Move>,
    pub merged: Vec<Move>,
}

/// `longest` stands for a length that nothing limits.
pub(super) fn steps(point: &mut Point, moves: Vec<Move>, longest: f64) -> Steps {
    let mut curves = BTreeMap::<Vec<(usize, bool)>, Vec<Move>>::new();
    for one in moves {
        let on_border = |&(column, change): &(usize, f64)| Some((point.coordinates[column]?, change > 0.0));
        let pattern: Vec<_> = one.changes.iter().filter_map(on_border).collect();
        if !pattern.is_empty() || one.reduced_cost < -SLIGHT {
            curves.entry(pattern).or_default().push(one);
        }
    }
    let (mut steps, mut sum) = (Steps::default(), Accumulator::new(point.coordinates.len()));
    for mut curve in curves.into_values() {
        curve.sort_by(|a, b| a.reduced_cost.total_cmp(&b.reduced_cost));
        let sizes = sizes(curve.len(), curve.partition_point(|one| one.reduced_cost < -SLIGHT));
        let mut rest = curve.into_iter();
        for size in sizes {
            if size == 1 {
                steps.single.extend(rest.next());
            } else {
                rest.by_ref().take(size).for_each(|one| sum.add(&one.changes, one.length.min(longest)));
                let direction: Sparse = sum.take();
                steps.merged.extend(point.try_move(&direction, 1.0));
            }
        }
    }
    steps
}

/// How many of `count` moves each step has. The first `gaining` are in the money. Steps are finest at the start of
/// the curve and where it crosses the price.
fn sizes(count: usize, gaining: usize) -> Vec<usize> {
    let (mut sizes, mut done) = (Vec::new(), 0_usize);
    while done < count {
        let size = match done.checked_sub(gaining) {
            Some(beyond) => (GROWTH - 1) * beyond.saturating_sub(1),
            None => ((GROWTH - 1) * done.saturating_sub(1)).min((gaining - done - 1) * (GROWTH - 1) / GROWTH),
        };
        sizes.push(size.clamp(1, count - done));
        done += sizes[sizes.len() - 1];
    }
    sizes
}

#[cfg(test)]
mod tests {
    #[test]
    fn steps_are_single_at_the_start_and_at_the_price() {
        assert_eq!(super::sizes(30, 0), [1, 1, 2, 6, 18, 2]);
        assert_eq!(super::sizes(24, 20), [1, 1, 2, 6, 6, 2, 1, 1, 1, 1, 2]);
    }
}
