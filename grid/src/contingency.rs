//! The flows after each of a list of outages, without a dense matrix.
//!
//! After the loss of the branches S, branch l carries f_l + P_lS (I − P_SS)⁻¹ f_S, where P_lk is the
//! flow on l when one MW is sent across k. For one lost branch, that factor is the LODF.
//!
//! Each branch keeps only its largest factors and a limit on the rest. That shows most branches to
//! be safe at once, and the others get one solve for all their factors. The result is exact.

use crate::{Factorisation, PowerFlow};

/// How many factors a branch keeps, at least.
const KEPT: usize = 24;
/// If the rest of the network takes less than this share of a transfer, it has no power flow by itself.
const NO_OTHER_WAY: f64 = 1e-9;

#[derive(Debug)]
pub struct ContingencyAnalysis {
    power_flow: PowerFlow,
    /// In the order of their positions in the list.
    outages: Vec<Outage>,
    exposures: Vec<Exposure>,
}

#[derive(Debug)]
struct Outage {
    contingency: usize,
    lost: Vec<usize>,
    /// (I − P_SS)⁻¹ by columns.
    inverse: Vec<Vec<f64>>,
}

/// The outages that move a watched branch most, each with the sum of its factors' sizes.
#[derive(Debug)]
struct Exposure {
    branch: usize,
    largest: Vec<(usize, f64)>,
    /// No other outage has more.
    rest: f64,
}

/// The worst outage for one branch in one state of the network.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Overflow {
    pub state: usize,
    pub branch: usize,
    pub contingency: usize,
    pub flow_mw: f64,
}

impl Outage {
    /// `transfers` has the angles of a transfer across each lost branch.
    fn new(power_flow: &PowerFlow, contingency: usize, lost: Vec<usize>, transfers: &[Vec<f64>]) -> Option<Self> {
        let size = lost.len();
        let entry = |at: usize| {
            let (row, column) = (at / size, at % size);
            (row, column, f64::from(row == column) - power_flow.carried(lost[row], &transfers[column]))
        };
        let factors = Factorisation::new(size, &(0..size * size).map(entry).collect::<Vec<_>>()).ok()?;
        let column = |at: usize| {
            let mut unit: Vec<f64> = (0..size).map(|row| f64::from(row == at)).collect();
            factors.solve(&mut unit);
            unit
        };
        let inverse: Vec<Vec<f64>> = (0..size).map(column).collect();
        let is_regular = inverse.iter().flatten().all(|value| value.abs() * NO_OTHER_WAY < 1.0);
        is_regular.then_some(Self { contingency, lost, inverse })
    }

    /// Each lost branch with the share of its flow that a branch takes over. `transferred` gives P_lk
    /// for that branch by the position of k among the lost ones.
    fn shares(&self, transferred: impl Fn(usize) -> f64) -> impl Iterator<Item = (usize, f64)> {
        let share = move |column: &Vec<f64>| column.iter().enumerate().map(|(at, value)| transferred(at) * value).sum();
        self.lost.iter().copied().zip(self.inverse.iter().map(share))
    }
}

impl Exposure {
    fn note(&mut self, outage: usize, size: f64) {
        if size > self.rest {
            self.largest.push((outage, size));
        }
        if self.largest.len() == 2 * KEPT {
            self.rest = self.largest.select_nth_unstable_by(KEPT, |a, b| b.1.total_cmp(&a.1)).1.1;
            self.largest.truncate(KEPT);
        }
    }
}

impl ContingencyAnalysis {
    /// Each contingency is a list of branches that are lost together. Those that would split the
    /// network are left out, since no dispatch could make it hold.
    pub fn new(power_flow: PowerFlow, contingencies: &[Vec<usize>], watched: impl Iterator<Item = usize>) -> Self {
        let in_service = |&branch: &usize| power_flow.branches()[branch].susceptance != 0.0;
        let mut exposures: Vec<Exposure> =
            watched.filter(in_service).map(|branch| Exposure { branch, largest: Vec::new(), rest: 0.0 }).collect();
        let mut outages = Vec::new();
        let contingencies = if exposures.is_empty() { &[] } else { contingencies };
        for (contingency, listed) in contingencies.iter().enumerate() {
            let lost: Vec<usize> = listed.iter().copied().filter(in_service).collect();
            if lost.is_empty() || power_flow.graph().splits(&lost) {
                continue;
            }
            let transfers: Vec<Vec<f64>> = lost.iter().map(|&branch| power_flow.transfer(branch)).collect();
            let Some(outage) = Outage::new(&power_flow, contingency, lost, &transfers) else { continue };
            for exposure in exposures.iter_mut().filter(|exposure| !outage.lost.contains(&exposure.branch)) {
                let shares = outage.shares(|at| power_flow.carried(exposure.branch, &transfers[at]));
                let size = shares.map(|(_, share)| share.abs()).sum();
                exposure.note(outages.len(), size);
            }
            outages.push(outage);
        }
        Self { power_flow, outages, exposures }
    }

    pub fn power_flow(&self) -> &PowerFlow {
        &self.power_flow
    }

    /// The weighted branches whose intact flows sum to the flow on `branch` after a contingency.
    /// `None` if that contingency is left out or takes the branch with it.
    pub fn after(&self, branch: usize, contingency: usize) -> Option<Vec<(usize, f64)>> {
        let outage = &self.outages[self.outages.binary_search_by_key(&contingency, |one| one.contingency).ok()?];
        let factors = self.power_flow.shift_factors(&[(branch, 1.0)]);
        let shares = outage.shares(|at| self.across(&factors, outage.lost[at]));
        (!outage.lost.contains(&branch)).then(|| shares.chain([(branch, 1.0)]).collect())
    }

    fn across(&self, shift_factors: &[f64], branch: usize) -> f64 {
        let [from, to] = self.power_flow.branches()[branch].ends;
        shift_factors[from] - shift_factors[to]
    }

    /// For each state and watched branch that some outage takes beyond `limit_mw(state, branch)`, the
    /// worst such outage. `flows` are the intact ones, by state and branch.
    pub fn overflows(&self, flows: &[Vec<f64>], limit_mw: impl Fn(usize, usize) -> f64) -> Vec<Overflow> {
        let peak = |outage: &Outage| {
            flows.iter().flat_map(|flows| outage.lost.iter().map(|&lost| flows[lost].abs())).fold(0.0, f64::max)
        };
        let peaks: Vec<f64> = self.outages.iter().map(peak).collect();
        let highest = peaks.iter().copied().fold(0.0, f64::max);
        let mut overflows = Vec::new();
        for &Exposure { branch, ref largest, rest } in &self.exposures {
            let reach = largest.iter().map(|&(outage, size)| size * peaks[outage]).fold(rest * highest, f64::max);
            let room = |state: usize| limit_mw(state, branch) - flows[state][branch].abs();
            let exposed: Vec<usize> = (0..flows.len()).filter(|&state| room(state) < reach).collect();
            let Some(least_room) = exposed.iter().map(|&state| room(state)).reduce(f64::min) else { continue };

            let factors = self.power_flow.shift_factors(&[(branch, 1.0)]);
            let mut worst: Vec<(f64, Option<Overflow>)> =
                exposed.iter().map(|&state| (limit_mw(state, branch), None)).collect();
            let mut shares = Vec::new();
            for (outage, peak) in self.outages.iter().zip(&peaks).filter(|(outage, _)| !outage.lost.contains(&branch)) {
                shares.clear();
                shares.extend(outage.shares(|at| self.across(&factors, outage.lost[at])));
                if shares.iter().map(|(_, share)| share.abs()).sum::<f64>() * peak <= least_room {
                    continue;
                }
                for (&state, worst) in exposed.iter().zip(&mut worst) {
                    let taken_over: f64 = shares.iter().map(|&(lost, share)| share * flows[state][lost]).sum();
                    let flow_mw = flows[state][branch] + taken_over;
                    if flow_mw.abs() > worst.0 {
                        *worst =
                            (flow_mw.abs(), Some(Overflow { state, branch, contingency: outage.contingency, flow_mw }));
                    }
                }
            }
            overflows.extend(worst.into_iter().filter_map(|worst| worst.1));
        }
        overflows
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::ContingencyAnalysis;
    use crate::{Branch, PowerFlow};

    const BUSES: usize = 60;

    /// A tree with loops added, with a few series capacitors and phase shifters.
    fn network(random: &mut ChaCha8Rng) -> Vec<Branch> {
        let branch = |at: usize| {
            let to = if at < BUSES - 1 { at + 1 } else { random.random_range(1..BUSES) };
            let reactance = if random.random_bool(0.05) { -0.01 } else { random.random_range(0.05..0.5) };
            let shift_mw = if random.random_bool(0.1) { 40.0 } else { 0.0 };
            Branch { ends: [random.random_range(0..to), to], susceptance: 1.0 / reactance, shift_mw }
        };
        (0..2 * BUSES).map(branch).collect()
    }

    #[test]
    fn the_worst_outages_are_those_of_a_power_flow_without_the_lost_branches() {
        for seed in 0..5 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let branches = network(&mut random);
            let mut injections: Vec<f64> = (0..BUSES).map(|_| random.random_range(-50.0..50.0)).collect();
            injections[0] -= injections.iter().sum::<f64>();
            let count = branches.len();
            let contingencies: Vec<Vec<usize>> =
                (0..count).map(|at| vec![at]).chain((0..20).map(|at| vec![at, count - 1 - at])).collect();
            let analysis =
                ContingencyAnalysis::new(PowerFlow::new(BUSES, branches.clone()).unwrap(), &contingencies, 0..count);
            let flows = [analysis.power_flow().flows(&injections)];

            let mut expected = vec![0.0_f64; count];
            for lost in &contingencies {
                let mut rest = branches.clone();
                lost.iter().for_each(|&at| (rest[at].susceptance, rest[at].shift_mw) = (0.0, 0.0));
                let without = PowerFlow::new(BUSES, rest).unwrap();
                if without.graph().islands().iter().all(|&island| island == 0) {
                    expected
                        .iter_mut()
                        .zip(without.flows(&injections))
                        .for_each(|(most, mw)| *most = most.max(mw.abs()));
                }
            }
            let limit_mw = expected.iter().sum::<f64>() / count as f64;
            let found = analysis.overflows(&flows, |_, _| limit_mw);
            let overloaded: Vec<usize> = (0..count).filter(|&at| expected[at] > limit_mw).collect();
            assert!((5..count - 5).contains(&overloaded.len()));
            assert_eq!(found.iter().map(|one| one.branch).collect::<Vec<_>>(), overloaded);
            for one in found {
                let weights = analysis.after(one.branch, one.contingency).unwrap();
                let summed: f64 = weights.iter().map(|&(at, weight)| weight * flows[0][at]).sum();
                assert!((one.flow_mw.abs() - expected[one.branch]).abs() < 1e-6 && (summed - one.flow_mw).abs() < 1e-6);
            }
        }
    }
}
