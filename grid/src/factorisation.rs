//! A sparse LU factorisation. It pivots, since negative reactances make a network's matrix indefinite.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::Perm;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::lu::simplicial::{self, SimplicialLu};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Conj, MatMut, Par};

/// A pivot below this share of the entries that were summed into its column is what rounding left of zero.
const VANISHING: f64 = 1e-13;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the matrix is singular")]
pub struct Singular {
    /// A column that depends on the others.
    pub column: usize,
}

#[derive(Debug)]
pub struct Factorisation {
    factors: SimplicialLu<usize, f64>,
    rows: Perm<usize>,
    columns: Perm<usize>,
}

impl Factorisation {
    /// Factorises a square matrix of `(row, column, value)` entries. Those in one place are summed.
    pub fn new(size: usize, entries: &[(usize, usize, f64)]) -> Result<Self, Singular> {
        let triplets: Vec<_> = entries.iter().map(|&(row, column, value)| Triplet::new(row, column, value)).collect();
        let matrix = SparseColMat::try_new_from_triplets(size, size, &triplets).expect("entries lie within the matrix");

        let (mut order, mut places) = (vec![0; size], vec![0; size]);
        let mut scratch = MemBuffer::new(amd::order_scratch::<usize>(size, matrix.compute_nnz()));
        amd::order(&mut order, &mut places, matrix.symbolic(), amd::Control::default(), MemStack::new(&mut scratch))
            .expect("the entries of each column are sorted");
        let columns = Perm::new_checked(order.clone().into(), places.into(), size);

        let (mut factors, mut pivots, mut places) = (SimplicialLu::new(), vec![0; size], vec![0; size]);
        let mut scratch = MemBuffer::new(simplicial::factorize_simplicial_numeric_lu_scratch::<usize, f64>(size, size));
        let stack = MemStack::new(&mut scratch);
        simplicial::factorize_simplicial_numeric_lu(
            &mut pivots,
            &mut places,
            &mut factors,
            matrix.as_ref(),
            columns.as_ref(),
            stack,
        )
        .map_err(|_| Singular { column: 0 })?;

        let mut scales = vec![0.0; size];
        entries.iter().for_each(|&(_, column, value)| scales[column] += value.abs());
        for (step, &column) in order.iter().enumerate() {
            let pivot = factors.u_factor_unsorted().val_of_col(step).last().copied().unwrap_or(0.0);
            if pivot.is_nan() || pivot.abs() <= VANISHING * scales[column] {
                return Err(Singular { column });
            }
        }
        Ok(Self { factors, rows: Perm::new_checked(pivots.into(), places.into(), size), columns })
    }

    /// Replaces the right-hand side by the solution.
    pub fn solve(&self, values: &mut [f64]) {
        let size = values.len();
        let mut scratch = MemBuffer::new(simplicial::solve_in_place_scratch::<usize, f64>(size, 1, Par::Seq));
        self.factors.solve_in_place_with_conj(
            self.rows.as_ref(),
            self.columns.as_ref(),
            Conj::No,
            MatMut::from_column_major_slice_mut(values, size, 1),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::Factorisation;

    #[test]
    fn a_zero_on_the_diagonal_is_pivoted_around() {
        let factors = Factorisation::new(2, &[(0, 0, 0.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, 1.0)]).unwrap();
        let mut values = [6.0, 5.0];
        factors.solve(&mut values);
        assert_eq!(values, [1.0, 3.0]);
    }

    #[test]
    fn entries_that_cancel_are_singular() {
        let entries = [(0, 0, 1.0), (1, 1, 0.1), (1, 1, 0.2), (1, 1, -0.3)];
        assert_eq!(Factorisation::new(2, &entries).unwrap_err().column, 1);
    }
}
