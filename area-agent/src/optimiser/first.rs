//! Commitments that need no MILP: from the priority list, and from the relaxation, each by a dive.

use tieline_common::Stop;
use tieline_common::exchange::{Answer, Offer};
use tieline_common::search::Mechanism;
use tieline_solver::{Basis, Kept, LimitPool, Lp, LpOutcome, LpSolution, Pace, Program, Reduction, SolverError, dive};

use super::commit::Change;
use super::fixing::{Fixing, Threshold};
use super::self_schedule::Rates;
use super::{Margins, Optimiser, Relaxed, WarmStarts};

/// How often the priority list is corrected for what its copper plate has overlooked.
const CORRECTIONS: usize = 6;
/// A correction that saves less than this share is the last.
const SLIGHT: f64 = 0.02;
/// A price this many times a unit's own cost away from it is one of scarcity or of an overload.
const SCARCITY: f64 = 4.0;

#[derive(Debug)]
pub(super) struct Listed {
    /// As it was corrected.
    pub fixing: Fixing,
    pub pool: LimitPool,
    /// That of its dispatch, in the formulation's terms.
    basis: Option<Basis>,
}

/// The LP that is left once those statuses are fixed.
struct Trial {
    fixing: Fixing,
    reduction: Reduction,
    lp: Lp,
    solution: LpSolution,
}

impl Optimiser {
    /// The priority list's commitment. It proves nothing.
    pub(super) fn first_commitment(
        &self,
        starts: &mut WarmStarts,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Answer, SolverError> {
        let listed = self.listed_solution(starts, offers, stop)?;
        Ok(listed.map_or(Answer::bare(f64::NEG_INFINITY), |(values, pool)| self.found(offers, &values, pool)))
    }

    /// The priority list's statuses, corrected, with whatever else is whole found by a dive. If those allow no
    /// dispatch, the dive may change ever more of them. Returns the values by column, and the line limits that bind.
    pub(super) fn listed_solution(
        &self,
        starts: &mut WarmStarts,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Option<(Vec<f64>, LimitPool)>, SolverError> {
        let whole = self.whole(offers);
        for threshold in
            [Threshold::NONE, Threshold::NARROW, Threshold::WIDE].into_iter().take_while(|_| !stop.is_due())
        {
            let Some(trial) = self.trial(&whole, self.fix_plain_statuses(offers, threshold), None, stop)? else {
                continue;
            };
            let Trial { fixing, reduction, mut lp, .. } = self.corrected(&whole, trial, stop)?;
            if let Some(solution) = self.dive(&mut lp, &reduction.program, &reduction, Pace::QUICK, stop)? {
                starts.dispatch_basis = lp.basis().map(|basis| reduction.restore_basis(basis));
                self.listed.get_or_init(|| Listed {
                    fixing,
                    pool: solution.pool(),
                    basis: starts.dispatch_basis.clone(),
                });
                return Ok(Some((reduction.restore(&solution.values), solution.pool())));
            }
        }
        Ok(None)
    }

    /// Where an optimal power flow's every LP starts.
    pub(super) fn common_basis(&self) -> Option<Basis> {
        self.listed.get().filter(|_| self.is_power_flow)?.basis.clone()
    }

    /// With nothing whole to choose, the relaxation is the problem.
    pub(super) fn only_commitment(
        &self,
        starts: &mut WarmStarts,
        offers: &[Offer],
        margins: Margins,
        stop: &Stop,
    ) -> Result<Answer, SolverError> {
        let Relaxed { answer, values, pool, .. } = self.relax(starts, offers, margins, stop)?;
        Ok(match answer.proposal {
            Some(_) => Answer { bound: answer.bound, ..self.found(offers, &values, pool) },
            None => answer,
        })
    }

    fn trial(
        &self,
        whole: &Program,
        fixing: Fixing,
        basis: Option<Basis>,
        stop: &Stop,
    ) -> Result<Option<Trial>, SolverError> {
        let mut program = whole.clone();
        fixing.apply(&mut program);
        let Some(reduction) = Reduction::new(&program, &Kept { rows: self.balances().collect(), ..Kept::default() })
        else {
            return Ok(None);
        };
        let mut lp = match basis {
            // Presolving its copper plate takes several times as long as solving it.
            None if self.is_power_flow => Lp::resumable(),
            basis => Lp::starting_at(basis.map(|basis| reduction.reduce_basis(basis))),
        };
        let LpOutcome::Optimal(solution) = lp.solve(&reduction.program, stop)? else { return Ok(None) };
        Ok(Some(Trial { fixing, reduction, lp, solution }))
    }

    /// A grid or a ramp may make a list shed load or overload lines. The statuses of the units that see such a price
    /// are then left to the LP.
    fn corrected(&self, whole: &Program, mut best: Trial, stop: &Stop) -> Result<Trial, SolverError> {
        for _ in (0..CORRECTIONS).filter(|_| self.tuning.uses(Mechanism::CorrectList)) {
            let duals = self.balances().filter_map(|row| Some((row, best.solution.duals[best.reduction.row(row)?])));
            let Some(fixing) = self.opened_by(&best.fixing, &whole.earnings(duals, &best.solution.limits)) else {
                break;
            };
            let basis = best.lp.basis().map(|basis| best.reduction.restore_basis(basis));
            let Some(trial) = self.trial(whole, fixing, basis, stop)? else { break };
            let is_last = best.solution.objective - trial.solution.objective < SLIGHT * trial.solution.objective.abs();
            best = trial;
            if is_last {
                break;
            }
        }
        Ok(best)
    }

    /// Opens the statuses that would change for the sake of the periods of scarcity alone. `None` if there are none.
    fn opened_by(&self, fixing: &Fixing, earnings: &[f64]) -> Option<Fixing> {
        let mut wishes: Vec<(f64, Vec<usize>)> = Vec::new();
        for (columns, unit) in
            self.formulation.areas.iter().zip(&self.fleets).flat_map(|(model, units)| model.units.iter().zip(units))
        {
            let (paid, own) = (self.rates(columns, earnings), unit.mean_cost().abs().max(1e-3));
            let scarcity = |t: usize| Some((paid[t].output - own) / own).filter(|excess| excess.abs() > SCARCITY);
            let is_on = |t: usize| fixing.0[columns.online[t]].is_none_or(|on| on > 0.5);
            let urge = |t: usize| {
                scarcity(t).filter(|&excess| (excess > 0.0) != is_on(t) && fixing.0[columns.online[t]].is_some())
            };
            let urgency: f64 = (0..paid.len()).filter_map(urge).map(f64::abs).fold(0.0, f64::max);
            // The nearest schedule that gives in to those periods.
            let wish = |t: usize| Rates {
                online: 1e9 * urge(t).map_or(f64::from(is_on(t)) - 0.5, |excess| 1e3 * excess.signum()),
                ..Rates::default()
            };
            let Some(schedule) =
                (urgency > 0.0).then(|| unit.schedule(&(0..paid.len()).map(wish).collect::<Vec<_>>())).flatten()
            else {
                continue;
            };
            let moved: Vec<usize> =
                (0..paid.len()).filter(|&t| schedule.online[t] != is_on(t)).map(|t| columns.online[t]).collect();
            wishes.extend((!moved.is_empty()).then_some((urgency, moved)));
        }
        wishes.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut opened, mut room) = (fixing.clone(), self.opened_at_once());
        for (_, moved) in wishes.iter() {
            moved.iter().for_each(|&column| opened.0[column] = None);
            let Some(left) = room.checked_sub(moved.len()) else { break };
            room = left;
        }
        (!wishes.is_empty()).then_some(opened)
    }

    /// From the worker's relaxation, whose own basis stays as it is.
    pub(super) fn dive_from_relaxation(
        &self,
        starts: &mut WarmStarts,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Option<Change>, SolverError> {
        let Some(sifter) = &starts.sifter else { return Ok(None) };
        let mut program = self.sifted_program(sifter, offers, Margins::Kept);
        program.grids.iter_mut().for_each(|grid| grid.ceiling = f64::INFINITY);
        // The offers stay as they are, so the room for other penalties goes. That is most of a monitor's columns.
        let Some(bare) = Reduction::new(&program, &Kept::default()) else { return Ok(None) };
        let mut lp = Lp::starting_at(sifter.lp.basis().map(|basis| bare.reduce_basis(basis)));
        let sizes = self.sizes(&bare.program, |column| bare.column(sifter.reduction.column(column)?));
        let Some(solution) = dive(&mut lp, &bare.program, &sizes, Pace::CAREFUL, stop)? else { return Ok(None) };
        starts.dispatch_basis = lp.basis().map(|basis| sifter.reduction.restore_basis(bare.restore_basis(basis)));
        Ok(Some(self.change_to(&sifter.reduction.restore(&bare.restore(&solution.values)), solution.pool())))
    }

    /// A dive in a `program` that has the reduction's columns.
    pub(super) fn dive(
        &self,
        lp: &mut Lp,
        program: &Program,
        reduction: &Reduction,
        pace: Pace,
        stop: &Stop,
    ) -> Result<Option<LpSolution>, SolverError> {
        dive(lp, program, &self.sizes(program, |column| reduction.column(column)), pace, stop)
    }

    /// By column, the size of its unit. What belongs to no unit, such as a link's polarity, counts as the largest.
    pub(super) fn sizes(&self, program: &Program, place: impl Fn(usize) -> Option<usize>) -> Vec<f64> {
        let mut sizes = vec![f64::MAX; program.columns.len()];
        for (columns, unit) in
            self.formulation.areas.iter().flat_map(|model| model.units.iter().zip(&model.area.generators))
        {
            columns
                .online
                .iter()
                .chain(&columns.responding)
                .filter_map(|&column| place(column))
                .for_each(|at| sizes[at] = unit.max_mw);
        }
        sizes
    }
}
