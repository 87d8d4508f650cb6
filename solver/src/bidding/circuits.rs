//! The elementary ways in which columns can change together and leave every row as it is.
//!
//! Columns enter a sparse Gaussian elimination in a given order. One that depends on earlier ones closes a circuit
//! with them. So the early columns are the basis, and take up the changes of the late ones.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tieline_common::bids::Sparse;

/// An entry below this is what rounding has left of zero.
const ZERO: f64 = 1e-11;
/// A pivot is at least this share of its column's largest entry.
const THRESHOLD: f64 = 0.1;
/// A column that needs more others than this is left out.
const LONGEST: usize = 600;

/// A sparse vector under construction.
pub(super) struct Accumulator {
    values: Vec<f64>,
    touched: Vec<usize>,
}

impl Accumulator {
    pub fn new(size: usize) -> Self {
        Self { values: vec![0.0; size], touched: Vec::new() }
    }

    pub fn add(&mut self, entries: &[(usize, f64)], factor: f64) {
        for &(at, value) in entries {
            if self.values[at] == 0.0 {
                self.touched.push(at);
            }
            self.values[at] += factor * value;
        }
    }

    /// Ascending by position. It leaves the accumulator empty.
    pub fn take(&mut self) -> Sparse {
        self.touched.sort_unstable();
        let entries = self.touched.drain(..).map(|at| (at, std::mem::take(&mut self.values[at])));
        entries.filter(|entry| entry.1.abs() > ZERO).collect()
    }
}

/// An independent column, as the elimination has left it.
struct Pivot {
    row: usize,
    value: f64,
    entries: Sparse,
    /// The columns whose sum it is.
    combination: Sparse,
}

/// `columns` gives each one's name, which is below `names`, and its entries by row. `weights` has the number of
/// entries in each row, since a short row makes the better pivot.
pub(super) fn circuits(columns: impl Iterator<Item = (usize, Sparse)>, names: usize, weights: &[usize]) -> Vec<Sparse> {
    let (mut pivots, mut pivot_of) = (Vec::<Pivot>::new(), vec![None; weights.len()]);
    let (mut rest, mut sum, mut found) = (Accumulator::new(weights.len()), Accumulator::new(names), Vec::new());
    for (name, entries) in columns {
        rest.add(&entries, 1.0);
        sum.add(&[(name, 1.0)], 1.0);
        let mut due: BinaryHeap<Reverse<usize>> =
            entries.iter().filter_map(|&(row, _)| pivot_of[row].map(Reverse)).collect();
        while let Some(Reverse(next)) = due.pop() {
            let pivot = &pivots[next];
            let factor = rest.values[pivot.row] / pivot.value;
            if factor.abs() > ZERO {
                rest.add(&pivot.entries, -factor);
                sum.add(&pivot.combination, -factor);
                due.extend(pivot.entries.iter().filter_map(|&(row, _)| pivot_of[row].map(Reverse)));
            }
            rest.values[pivot.row] = 0.0;
        }
        let (mut entries, combination) = (rest.take(), sum.take());
        let largest = entries.iter().fold(0.0, |most: f64, entry| most.max(entry.1.abs()));
        let stable = (0..entries.len()).filter(|&at| entries[at].1.abs() >= THRESHOLD * largest);
        match stable.min_by_key(|&at| weights[entries[at].0]) {
            _ if combination.len() > LONGEST => {}
            None => found.push(combination),
            Some(at) => {
                let (row, value) = entries.swap_remove(at);
                pivot_of[row] = Some(pivots.len());
                pivots.push(Pivot { row, value, entries, combination });
            }
        }
    }
    found
}

#[cfg(test)]
mod tests {
    #[test]
    fn late_columns_are_balanced_by_early_ones() {
        // Exports in two hours, a store that carries 0.9 from one to the other, and a unit in the second.
        let columns = [vec![(0, -1.0)], vec![(1, -1.0)], vec![(0, -1.0), (1, 0.9)], vec![(1, 2.0)]];
        let found = super::circuits(columns.into_iter().enumerate(), 4, &[2, 3]);
        assert_eq!(found, [vec![(0, -1.0), (1, 0.9), (2, 1.0)], vec![(1, 2.0), (3, 1.0)]]);
    }
}
