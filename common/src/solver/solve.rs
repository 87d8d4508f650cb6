//! Solving LPs from a warm basis, and when any solve must stop.

use std::ffi::CString;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::Program;
use super::highs::{Highs, Status};

#[derive(Debug, Clone, thiserror::Error)]
#[error("the solver failed to {0}")]
pub struct SolverError(pub &'static str);

/// When work must end: at a deadline, or once anyone who holds a copy cancels it.
#[derive(Debug, Clone, Default)]
pub struct Stop {
    deadline: Option<Instant>,
    cancelled: Arc<AtomicBool>,
    parent: Option<Arc<Stop>>,
}

impl Stop {
    /// The same stop, but no later than `seconds` from now.
    pub fn within(&self, seconds: f64) -> Self {
        let wait = std::time::Duration::try_from_secs_f64(seconds.min(self.seconds_left()).max(0.0)).ok();
        Self { deadline: wait.and_then(|wait| Instant::now().checked_add(wait)), ..self.clone() }
    }

    /// A stop that follows this one, but can also be cancelled by itself.
    pub fn child(&self) -> Self {
        Self { deadline: self.deadline, cancelled: Arc::default(), parent: Some(Arc::new(self.clone())) }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed) || self.parent.as_ref().is_some_and(|parent| parent.is_cancelled())
    }

    pub fn seconds_left(&self) -> f64 {
        self.deadline.map_or(f64::INFINITY, |deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    pub fn is_due(&self) -> bool {
        self.is_cancelled() || self.seconds_left() <= 0.0
    }
}

#[derive(Debug, Clone)]
pub struct LpSolution {
    pub objective: f64,
    pub values: Vec<f64>,
    pub reduced_costs: Vec<f64>,
    pub duals: Vec<f64>,
}

#[derive(Debug, Clone)]
pub enum LpOutcome {
    Optimal(LpSolution),
    Infeasible,
    Stopped,
}

/// An LP solver that keeps its basis for as long as it is given programs with the same matrix.
/// It ignores integrality.
#[derive(Default)]
pub struct Lp(Option<(Highs, Program)>);

impl Lp {
    pub fn solve(&mut self, program: &Program, stop: &Stop) -> Result<LpOutcome, SolverError> {
        if program.columns.iter().any(|column| column.span.lower > column.span.upper) {
            return Ok(LpOutcome::Infeasible);
        }
        if stop.is_due() {
            return Ok(LpOutcome::Stopped);
        }
        let mut highs = match self.0.take() {
            Some((mut highs, old))
                if Arc::ptr_eq(&old.entries, &program.entries) && old.columns.len() == program.columns.len() =>
            {
                let columns = || program.columns.iter().zip(&old.columns).enumerate();
                highs.set_costs(
                    columns().filter(|(_, (new, old))| new.cost != old.cost).map(|(at, (new, _))| (at, new.cost)),
                )?;
                highs.set_spans(
                    false,
                    columns().filter(|(_, (new, old))| new.span != old.span).map(|(at, (new, _))| (at, new.span)),
                )?;
                let rows = highs.rows.iter().enumerate().filter(|&(_, &row)| program.rows[row] != old.rows[row]);
                let changed: Vec<_> = rows.map(|(at, &row)| (at, program.rows[row])).collect();
                highs.set_spans(true, changed.into_iter())?;
                highs
            }
            _ => {
                let mut highs = Highs::load(program, false)?;
                // Devex pricing: exact edge weights cost more than the few iterations of a re-solve save.
                highs.set("simplex_dual_edge_weight_strategy", 1)?;
                highs
            }
        };
        let run = |highs: &mut Highs| highs.run(stop.seconds_left(), &mut |_| stop.is_cancelled());
        let outcome = loop {
            let mut status = run(&mut highs)?;
            if status == Status::Unknown {
                highs.forget_basis();
                status = run(&mut highs)?;
            }
            let [values, reduced_costs, shown] = match status {
                Status::Optimal => highs.solution(),
                Status::Infeasible => break LpOutcome::Infeasible,
                Status::Stopped => break LpOutcome::Stopped,
                Status::Unknown => return Err(SolverError("solve a linear program")),
            };
            let broken = program.broken(&highs.hidden, &values, 0.0);
            if broken.is_empty() {
                let mut duals = vec![0.0; program.rows.len()];
                highs.rows.iter().zip(shown).for_each(|(&row, dual)| duals[row] = dual);
                break LpOutcome::Optimal(LpSolution {
                    objective: program.cost_of(&values),
                    values,
                    reduced_costs,
                    duals,
                });
            }
            highs.show(program, &broken)?;
        };
        self.0 = Some((highs, program.clone()));
        Ok(outcome)
    }
}

/// Writes a program for other solvers. The path must end in `.mps`.
pub fn write_mps(program: &Program, path: &Path) -> Result<(), SolverError> {
    let path = CString::new(path.as_os_str().as_encoded_bytes()).map_err(|_| SolverError("write to that path"))?;
    let mut highs = Highs::load(program, true)?;
    highs.show(program, &highs.hidden.clone())?;
    highs.write(&path)
}
