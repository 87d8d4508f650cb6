//! From a relaxation to a whole solution, by rounding some columns at a time and solving again.
//!
//! The largest units go first, so that smaller ones can make up for their rounding and the last error is small.
//! Among units that are alike, rounding one only makes the next fractional. So after one step that leaves the
//! whole columns of a size free, the next fixes them too.

use super::{Lp, LpOutcome, LpSolution, Program, SolverError, Span, Stop};

const WHOLE: f64 = 1e-6;

/// How much a dive rounds at once.
#[derive(Debug, Clone, Copy)]
pub struct Pace {
    /// Columns down to this share of the largest fractional one's size are rounded together.
    alike: f64,
    /// A step that raises the objective by more than this share is taken back.
    affordable: f64,
}

impl Pace {
    /// A few steps, for any solution that is not much dearer than the relaxation.
    pub const QUICK: Self = Self { alike: 0.0, affordable: 0.05 };
    pub const CAREFUL: Self = Self { alike: 0.6, affordable: 2e-3 };
}

/// Columns, each with a whole value.
type Rounding = Vec<(usize, f64)>;
type Step = Option<(LpSolution, Rounding)>;

struct Dive<'a> {
    lp: &'a mut Lp,
    program: Program,
    pace: Pace,
    stop: &'a Stop,
}

/// `sizes` says by column how much its rounding matters. `None` if the dive ends where there is no solution, or time is up.
pub fn dive(
    lp: &mut Lp,
    program: &Program,
    sizes: &[f64],
    pace: Pace,
    stop: &Stop,
) -> Result<Option<LpSolution>, SolverError> {
    let (integers, mut dive) =
        (program.integer_columns().collect::<Vec<_>>(), Dive { lp, program: program.clone(), pace, stop });
    let Some(mut present) = dive.solve_with(&[], f64::INFINITY)? else { return Ok(None) };
    for closing in [false, true].into_iter().cycle() {
        let doubt = |column: usize| (present.values[column] - present.values[column].round()).abs();
        let fractional = integers.iter().filter(|&&column| doubt(column) > WHOLE);
        let Some(largest) = fractional.map(|&column| sizes[column]).reduce(f64::max) else { break };
        let alike = integers.iter().copied().filter(|&column| sizes[column] >= pace.alike * largest);
        let (whole, mut open): (Vec<usize>, Vec<usize>) = alike.partition(|&column| doubt(column) <= WHOLE);
        open.sort_by(|&a, &b| doubt(a).total_cmp(&doubt(b)));
        let closed = if closing { dive.close(&open, &whole, &present)? } else { None };
        let step = if closed.is_some() { closed } else { dive.round(rounded(&open, &present, f64::round), &present)? };
        let Some((solution, rounding)) = step else { return Ok(None) };
        rounding.into_iter().for_each(|(column, value)| dive.program.columns[column].span = Span::at(value));
        present = solution;
    }
    Ok(Some(present))
}

fn rounded(columns: &[usize], present: &LpSolution, round: fn(f64) -> f64) -> Rounding {
    columns.iter().map(|&column| (column, round(present.values[column]))).collect()
}

impl Dive<'_> {
    fn affordable(&self, present: &LpSolution) -> f64 {
        present.objective + self.pace.affordable * present.objective.abs()
    }

    /// Fixes all columns of one size: the `open` ones to their nearest values, or all upward.
    fn close(&mut self, open: &[usize], whole: &[usize], present: &LpSolution) -> Result<Step, SolverError> {
        let ways = [f64::round, f64::ceil]
            .map(|round| [rounded(open, present, round), rounded(whole, present, f64::round)].concat());
        let mut ways = Vec::from(ways);
        ways.dedup();
        self.cheapest(ways, self.affordable(present))
    }

    /// A rounding that has no solution or costs too much is cut down to its surest columns, and a single one is tried both ways.
    fn round(&mut self, mut rounding: Rounding, present: &LpSolution) -> Result<Step, SolverError> {
        loop {
            match (self.cheapest(vec![rounding.clone()], self.affordable(present))?, &rounding[..]) {
                (Some(step), _) => return Ok(Some(step)),
                (None, &[(column, value)]) => {
                    let reversed =
                        vec![(column, if value > present.values[column] { value - 1.0 } else { value + 1.0 })];
                    return self.cheapest(vec![reversed, rounding], f64::INFINITY);
                }
                (None, _) => rounding.truncate(rounding.len().div_ceil(3)),
            }
        }
    }

    /// Of those that cost no more than `cutoff`. A rounding that sheds load would take many pivots to solve to its end.
    fn cheapest(&mut self, ways: Vec<Rounding>, mut cutoff: f64) -> Result<Step, SolverError> {
        let mut best = None;
        for rounding in ways {
            let is_better =
                |solution: &LpSolution| solution.objective < cutoff || (best.is_none() && solution.objective == cutoff);
            if let Some(solution) = self.solve_with(&rounding, cutoff)?.filter(is_better) {
                (cutoff, best) = (solution.objective, Some((solution, rounding)));
            }
        }
        Ok(best)
    }

    fn solve_with(&mut self, fixed: &[(usize, f64)], cutoff: f64) -> Result<Option<LpSolution>, SolverError> {
        let columns = &mut self.program.columns;
        // A reduction may have turned a row into a column's limits, and then nothing else keeps that row.
        if !fixed.iter().all(|&(column, value)| columns[column].span.contains(value, WHOLE)) {
            return Ok(None);
        }
        let before: Vec<Span> = fixed
            .iter()
            .map(|&(column, value)| std::mem::replace(&mut columns[column].span, Span::at(value)))
            .collect();
        let outcome = self.lp.solve_below(&self.program, cutoff, self.stop);
        fixed.iter().zip(before).for_each(|(&(column, _), span)| self.program.columns[column].span = span);
        Ok(if let LpOutcome::Optimal(solution) = outcome? { Some(solution) } else { None })
    }
}

#[cfg(test)]
mod tests {
    use super::{Lp, Pace, Program, Span, Stop, dive};
    use crate::Column;

    #[test]
    fn a_rounding_stays_within_limits_that_are_not_whole() {
        for (lower, upper, cost, expected) in
            [(0.1, 1.0, 1.0, Some(1.0)), (0.0, 0.9, -1.0, Some(0.0)), (0.1, 0.9, 1.0, None)]
        {
            let mut program = Program::default();
            let status =
                program.add_column(Column { integer: true, ..Column::continuous(Span::new(lower, upper), cost) });
            let output = program.add_column(Column::continuous(Span::new(0.0, 10.0), 0.1));
            program.add_row(Span::new(5.0, 20.0), [(status, 1.0), (output, 1.0)]);
            let found = dive(&mut Lp::default(), &program, &[1.0; 2], Pace::QUICK, &Stop::default()).unwrap();
            assert_eq!(found.map(|solution| solution.values[status]), expected, "within {lower} and {upper}");
        }
    }
}
