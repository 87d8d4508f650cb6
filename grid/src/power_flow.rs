//! The flows of one topology as a function of the injections.

use crate::{Factorisation, Graph, Singular};

/// It carries `susceptance × (θ_from − θ_to) + shift_mw`.
#[derive(Debug, Clone, Copy)]
pub struct Branch {
    pub ends: [usize; 2],
    /// Zero for a branch that is out of service.
    pub susceptance: f64,
    /// What a phase shifter drives between ends of equal angle.
    pub shift_mw: f64,
}

/// In each island, one bus is the reference and takes in what the others leave over.
#[derive(Debug)]
pub struct PowerFlow {
    branches: Vec<Branch>,
    graph: Graph,
    references: Vec<usize>,
    factors: Factorisation,
}

impl PowerFlow {
    /// Fails, naming a bus, if negative reactances cancel the positive ones.
    pub fn new(buses: usize, branches: Vec<Branch>) -> Result<Self, Singular> {
        let in_service = || branches.iter().enumerate().filter(|(_, branch)| branch.susceptance != 0.0);
        let graph = Graph::new(buses, in_service().map(|(at, branch)| (at, branch.ends)));
        let mut has_reference = vec![false; buses];
        let is_reference: Vec<bool> =
            graph.islands().iter().map(|&island| !std::mem::replace(&mut has_reference[island], true)).collect();
        let references: Vec<usize> = (0..buses).filter(|&bus| is_reference[bus]).collect();

        let mut entries: Vec<_> = references.iter().map(|&bus| (bus, bus, 1.0)).collect();
        for (_, &Branch { ends: [from, to], susceptance, .. }) in in_service() {
            let stamp = [(from, from, 1.0), (to, to, 1.0), (from, to, -1.0), (to, from, -1.0)];
            let free = stamp.into_iter().filter(|&(row, column, _)| !is_reference[row] && !is_reference[column]);
            entries.extend(free.map(|(row, column, sign)| (row, column, sign * susceptance)));
        }
        Ok(Self { factors: Factorisation::new(buses, &entries)?, branches, graph, references })
    }

    pub fn branches(&self) -> &[Branch] {
        &self.branches
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// By branch, under these injections by bus.
    pub fn flows(&self, injections: &[f64]) -> Vec<f64> {
        let shifted = self.branches.iter().map(|branch| (branch.ends, -branch.shift_mw));
        let angles = self.angles(injections.to_vec(), shifted);
        (0..self.branches.len()).map(|at| self.carried(at, &angles) + self.branches[at].shift_mw).collect()
    }

    /// By bus, what one more MW there adds to the weighted sum of these branches' flows.
    pub fn shift_factors(&self, weights: &[(usize, f64)]) -> Vec<f64> {
        // The matrix is symmetric, so a row of its inverse is a column.
        let driven =
            weights.iter().map(|&(at, weight)| (self.branches[at].ends, weight * self.branches[at].susceptance));
        self.angles(vec![0.0; self.graph.islands().len()], driven)
    }

    /// The angle at `bus` less that at `other`: when nothing is injected, and by bus what one more MW there adds to it. Each
    /// counts from the reference of its own island.
    pub fn angle_between(&self, bus: usize, other: usize) -> (f64, Vec<f64>) {
        let (nothing, shifted) =
            (vec![0.0; self.graph.islands().len()], self.branches.iter().map(|one| (one.ends, -one.shift_mw)));
        let idle = self.angles(nothing.clone(), shifted);
        (idle[bus] - idle[other], self.angles(nothing, [([bus, other], 1.0)]))
    }

    /// The angles when one MW is sent from one end of a branch to its other, with no phase shift.
    pub(crate) fn transfer(&self, across: usize) -> Vec<f64> {
        self.angles(vec![0.0; self.graph.islands().len()], [(self.branches[across].ends, 1.0)])
    }

    /// A branch's flow at these angles, without its phase shift.
    pub(crate) fn carried(&self, branch: usize, angles: &[f64]) -> f64 {
        let Branch { ends: [from, to], susceptance, .. } = self.branches[branch];
        susceptance * (angles[from] - angles[to])
    }

    fn angles(&self, mut injections: Vec<f64>, transfers: impl IntoIterator<Item = ([usize; 2], f64)>) -> Vec<f64> {
        for ([from, to], mw) in transfers {
            injections[from] += mw;
            injections[to] -= mw;
        }
        self.references.iter().for_each(|&bus| injections[bus] = 0.0);
        self.factors.solve(&mut injections);
        injections
    }
}

#[cfg(test)]
mod tests {
    use super::{Branch, PowerFlow};

    fn triangle(susceptances: [f64; 3], shift_mw: f64) -> PowerFlow {
        let branch = |at: usize, ends, shift_mw| Branch { ends, susceptance: susceptances[at], shift_mw };
        PowerFlow::new(3, vec![branch(0, [0, 2], shift_mw), branch(1, [0, 1], 0.0), branch(2, [1, 2], 0.0)]).unwrap()
    }

    #[track_caller]
    fn assert_close(found: &[f64], expected: [f64; 3]) {
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?}");
    }

    #[test]
    fn power_divides_by_reactance() {
        assert_close(&triangle([1.0; 3], 0.0).flows(&[90.0, 0.0, -90.0]), [60.0, 30.0, 30.0]);
        // A series capacitor halves the reactance of the long way to that of the short one.
        assert_close(&triangle([1.0, 0.5, -1.0], 0.0).flows(&[90.0, 0.0, -90.0]), [45.0, 45.0, 45.0]);
    }

    #[test]
    fn a_phase_shift_drives_a_loop_flow() {
        assert_close(&triangle([1.0; 3], 30.0).flows(&[0.0; 3]), [10.0, -10.0, -10.0]);
    }

    #[test]
    fn shift_factors_are_relative_to_the_reference() {
        assert_close(&triangle([1.0; 3], 30.0).shift_factors(&[(0, 3.0)]), [0.0, -1.0, -2.0]);
    }

    #[test]
    fn a_bus_that_is_cut_off_is_its_own_reference() {
        assert_close(&triangle([1.0, 0.0, 0.0], 0.0).flows(&[5.0, 7.0, -5.0]), [5.0, 0.0, 0.0]);
    }
}
