//! The calls into HiGHS. All of the project's `unsafe` is here.
//!
//! Every call passes the live instance that `Highs` owns, and slices whose lengths are the counts
//! passed with them or the sizes of the loaded program.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, Ordering};

use highs::{ColProblem, HighsOptionValue, Model};
use highs_sys as sys;
use parking_lot::Mutex;

use super::basis::BasisStatus;
use super::program::Entries;
use super::{Column, SolverError, Span};

pub(super) struct Highs {
    model: Model,
    columns: usize,
    rows: usize,
    edge_weights: Option<EdgeWeights>,
    /// What the callback is given. During a run it points to that run's listener, and else it is null.
    listener: Arc<AtomicPtr<c_void>>,
}

/// How the dual simplex method chooses its row.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum EdgeWeights {
    Devex = 1,
    /// Those of the steepest edge.
    Exact = 2,
}

/// How rows and columns are scaled.
#[derive(Debug, Clone, Copy)]
pub(super) enum Scaling {
    /// HiGHS's default. It takes tiny shift factors to heart, and so scales costs up to 1e9.
    Equilibrated = 2,
    /// By each one's largest entry.
    Largest = 4,
}

/// Rows as HiGHS takes them.
#[derive(Default)]
pub(super) struct Rows {
    lower: Vec<f64>,
    upper: Vec<f64>,
    entries: Entries,
}

impl Rows {
    pub fn push(&mut self, span: Span, terms: impl IntoIterator<Item = (usize, f64)>) {
        self.lower.push(span.lower);
        self.upper.push(span.upper);
        self.entries.push(terms);
    }

    fn numbers(&self) -> impl Iterator<Item = &f64> {
        self.lower.iter().chain(&self.upper).chain(&self.entries.values)
    }
}

/// By the solver's columns and rows.
pub(super) struct Solved {
    pub values: Vec<f64>,
    pub reduced_costs: Vec<f64>,
    pub activities: Vec<f64>,
    pub duals: Vec<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Status {
    Optimal,
    Infeasible,
    /// A limit or an interrupt ended the run.
    Stopped,
    Unknown,
}

/// What a running solver has to tell.
pub(super) enum Event<'a> {
    /// A moment at which it can be stopped, with a MIP's bound.
    Poll {
        bound: Option<f64>,
    },
    Improved {
        values: &'a [f64],
    },
    /// A moment at which a MIP can be handed a solution, by filling in the values of its integer columns.
    Wanted {
        integers: &'a mut Vec<(usize, f64)>,
    },
}

/// Returns whether to stop.
type Listener<'a> = &'a mut (dyn FnMut(Event) -> bool + Send);

fn check(status: c_int, action: &'static str) -> Result<(), SolverError> {
    if status == sys::kHighsStatusError { Err(SolverError(action)) } else { Ok(()) }
}

fn refuse_nan<'a>(mut numbers: impl Iterator<Item = &'a f64>) -> Result<(), SolverError> {
    if numbers.any(|number| number.is_nan()) { Err(SolverError("take a program that holds NaN")) } else { Ok(()) }
}

unsafe extern "C" fn relay(
    kind: c_int,
    _: *const c_char,
    out: *const sys::HighsCallbackDataOut,
    reply: *mut sys::HighsCallbackDataIn,
    listener: *mut c_void,
) {
    // SAFETY: `load` registered a pointer that outlives the instance. It is null, or that of a mutex that outlives the run.
    let listener = unsafe { (*listener.cast::<AtomicPtr<Mutex<Listener>>>()).load(Ordering::Acquire).as_ref() };
    let Some(mut listener) = listener.map(Mutex::lock) else { return };
    // SAFETY: HiGHS passes its own structures.
    let out = unsafe { &*out };
    if kind == sys::kHighsCallbackMipImprovingSolution {
        // SAFETY: this kind of call carries a solution of the stated size.
        let values = unsafe { std::slice::from_raw_parts(out.mip_solution, out.mip_solution_size as usize) };
        listener(Event::Improved { values });
    } else if kind == sys::kHighsCallbackCallbackMipUserSolution {
        let mut integers = Vec::new();
        listener(Event::Wanted { integers: &mut integers });
        let (set, values): (Vec<c_int>, Vec<f64>) = integers.iter().map(|&(at, value)| (at as c_int, value)).unzip();
        if !set.is_empty() {
            // SAFETY: this kind of call comes with a structure for the reply. HiGHS checks the positions, and drops a
            // solution that it cannot complete.
            unsafe {
                sys::Highs_setCallbackSparseSolution(reply, set.len() as c_int, set.as_ptr(), values.as_ptr());
                sys::Highs_repairCallbackSolution(reply);
            }
        }
    } else {
        let stop =
            listener(Event::Poll { bound: (kind == sys::kHighsCallbackMipInterrupt).then_some(out.mip_dual_bound) });
        // SAFETY: interrupt calls come with a structure for the reply.
        unsafe { (*reply).user_interrupt = c_int::from(stop) };
    }
}

impl Highs {
    pub fn load(columns: &[Column], rows: &Rows, offset: f64) -> Result<Self, SolverError> {
        let of_columns = |field: fn(&Column) -> f64| columns.iter().map(field).collect::<Vec<_>>();
        let (costs, lower, upper) =
            (of_columns(|c| c.cost), of_columns(|c| c.span.lower), of_columns(|c| c.span.upper));
        refuse_nan(costs.iter().chain(&lower).chain(&upper).chain(rows.numbers()))?;
        let integrality: Vec<c_int> = columns.iter().map(|column| c_int::from(column.integer)).collect();
        let model = Model::try_new(ColProblem::default()).map_err(|_| SolverError("start"))?;
        let mut highs =
            Self { model, columns: costs.len(), rows: rows.lower.len(), edge_weights: None, listener: Arc::default() };
        // Each call of the callback copies a vector as long as the program was when it was set. Set on a loaded program,
        // that takes longer than a simplex iteration.
        // SAFETY: the pointer is to a field that is dropped after the instance.
        unsafe {
            sys::Highs_setCallback(
                highs.model.as_mut_ptr(),
                Some(relay),
                Arc::as_ptr(&highs.listener).cast_mut().cast(),
            )
        };
        highs.set("threads", 1)?;
        highs.scale_by(Scaling::Largest)?;
        // SAFETY: see the module's note.
        let status = unsafe {
            sys::Highs_passMip(
                highs.model.as_mut_ptr(),
                highs.columns as c_int,
                highs.rows as c_int,
                rows.entries.values.len() as c_int,
                sys::kHighsMatrixFormatRowwise,
                sys::kHighsObjSenseMinimize,
                offset,
                costs.as_ptr(),
                lower.as_ptr(),
                upper.as_ptr(),
                rows.lower.as_ptr(),
                rows.upper.as_ptr(),
                rows.entries.starts.as_ptr(),
                rows.entries.columns.as_ptr(),
                rows.entries.values.as_ptr(),
                if integrality.contains(&1) { integrality.as_ptr() } else { std::ptr::null() },
            )
        };
        check(status, "load a program")?;
        Ok(highs)
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Adds columns from zero up that are in no row yet.
    pub fn add_columns(&mut self, costs: &[f64]) -> Result<(), SolverError> {
        if costs.is_empty() {
            return Ok(());
        }
        let (lower, upper, starts) = (vec![0.0; costs.len()], vec![f64::INFINITY; costs.len()], vec![0; costs.len()]);
        self.columns += costs.len();
        // SAFETY: see the module's note; with no entries, their arrays are not read.
        let status = unsafe {
            sys::Highs_addCols(
                self.model.as_mut_ptr(),
                costs.len() as c_int,
                costs.as_ptr(),
                lower.as_ptr(),
                upper.as_ptr(),
                0,
                starts.as_ptr(),
                std::ptr::null(),
                std::ptr::null(),
            )
        };
        check(status, "add columns")
    }

    pub fn add_rows(&mut self, rows: &Rows) -> Result<(), SolverError> {
        if rows.lower.is_empty() {
            return Ok(());
        }
        refuse_nan(rows.numbers())?;
        self.rows += rows.lower.len();
        // SAFETY: see the module's note.
        let status = unsafe {
            sys::Highs_addRows(
                self.model.as_mut_ptr(),
                rows.lower.len() as c_int,
                rows.lower.as_ptr(),
                rows.upper.as_ptr(),
                rows.entries.values.len() as c_int,
                rows.entries.starts.as_ptr(),
                rows.entries.columns.as_ptr(),
                rows.entries.values.as_ptr(),
            )
        };
        check(status, "add rows")
    }

    /// Of the columns and of the rows. Before any solve, it is the basis of the rows' slacks.
    pub fn basis(&self) -> (Vec<BasisStatus>, Vec<BasisStatus>) {
        let (mut columns, mut rows) =
            (vec![sys::kHighsBasisStatusLower; self.columns], vec![sys::kHighsBasisStatusBasic; self.rows]);
        // SAFETY: see the module's note.
        unsafe { sys::Highs_getBasis(self.model.as_ptr(), columns.as_mut_ptr(), rows.as_mut_ptr()) };
        let status_of = |status: c_int| match status {
            sys::kHighsBasisStatusBasic => BasisStatus::Basic,
            sys::kHighsBasisStatusUpper => BasisStatus::Upper,
            _ => BasisStatus::Lower,
        };
        (columns.into_iter().map(status_of).collect(), rows.into_iter().map(status_of).collect())
    }

    /// If HiGHS refuses it, the next solve starts cold.
    pub fn set_basis(&mut self, columns: &[BasisStatus], rows: &[BasisStatus]) {
        assert_eq!((columns.len(), rows.len()), (self.columns, self.rows));
        let status = |status_of: &BasisStatus| match status_of {
            BasisStatus::Basic => sys::kHighsBasisStatusBasic,
            BasisStatus::Upper => sys::kHighsBasisStatusUpper,
            BasisStatus::Lower | BasisStatus::LeftOut => sys::kHighsBasisStatusLower,
        };
        let [columns, rows] = [columns, rows].map(|all| all.iter().map(status).collect::<Vec<c_int>>());
        // SAFETY: see the module's note.
        if unsafe { sys::Highs_setBasis(self.model.as_mut_ptr(), columns.as_ptr(), rows.as_ptr()) }
            == sys::kHighsStatusError
        {
            self.forget_basis();
        }
    }

    /// HiGHS reads this option only when its simplex solver starts afresh, so a change takes it back to the same basis.
    pub fn price_by(&mut self, weights: EdgeWeights) -> Result<(), SolverError> {
        self.set("simplex_dual_edge_weight_strategy", weights as i32)?;
        if self.edge_weights.replace(weights).is_some_and(|earlier| earlier != weights) {
            let (columns, rows) = self.basis();
            self.forget_basis();
            self.set_basis(&columns, &rows);
        }
        Ok(())
    }

    pub fn scale_by(&mut self, scaling: Scaling) -> Result<(), SolverError> {
        self.set("simplex_scale_strategy", scaling as i32)
    }

    /// By row, multipliers that prove an LP infeasible. They are signed like duals.
    pub fn dual_ray(&mut self) -> Option<Vec<f64>> {
        let (mut found, mut ray) = (0, vec![0.0; self.rows]);
        // SAFETY: see the module's note.
        let status = unsafe { sys::Highs_getDualRay(self.model.as_mut_ptr(), &mut found, ray.as_mut_ptr()) };
        (status != sys::kHighsStatusError && found != 0 && ray.iter().any(|&value| value != 0.0)).then_some(ray)
    }

    pub fn set(&mut self, option: &'static str, value: impl HighsOptionValue) -> Result<(), SolverError> {
        self.model.try_set_option(option, value).map_err(|_| SolverError(option))
    }

    /// `columns` is in ascending order.
    pub fn set_costs(&mut self, columns: impl Iterator<Item = (usize, f64)>) -> Result<(), SolverError> {
        let (set, costs): (Vec<c_int>, Vec<f64>) = columns.map(|(at, cost)| (at as c_int, cost)).unzip();
        if set.is_empty() {
            return Ok(());
        }
        // SAFETY: see the module's note.
        let status = unsafe {
            sys::Highs_changeColsCostBySet(self.model.as_mut_ptr(), set.len() as c_int, set.as_ptr(), costs.as_ptr())
        };
        check(status, "change costs")
    }

    /// Changes the limits of rows or of columns, which are in ascending order.
    pub fn set_spans(&mut self, of_rows: bool, spans: impl Iterator<Item = (usize, Span)>) -> Result<(), SolverError> {
        let (set, (lower, upper)): (Vec<c_int>, (Vec<f64>, Vec<f64>)) =
            spans.map(|(at, span)| (at as c_int, (span.lower, span.upper))).unzip();
        if set.is_empty() {
            return Ok(());
        }
        let change = if of_rows { sys::Highs_changeRowsBoundsBySet } else { sys::Highs_changeColsBoundsBySet };
        // SAFETY: see the module's note.
        let status = unsafe {
            change(self.model.as_mut_ptr(), set.len() as c_int, set.as_ptr(), lower.as_ptr(), upper.as_ptr())
        };
        check(status, "change limits")
    }

    /// Offers some columns' values, which HiGHS completes to a first solution if it can.
    pub fn set_start(&mut self, start: &[(usize, f64)]) -> Result<(), SolverError> {
        let (set, values): (Vec<c_int>, Vec<f64>) = start.iter().map(|&(at, value)| (at as c_int, value)).unzip();
        // SAFETY: see the module's note.
        let status = unsafe {
            sys::Highs_setSparseSolution(self.model.as_mut_ptr(), set.len() as c_int, set.as_ptr(), values.as_ptr())
        };
        check(status, "take a starting point")
    }

    pub fn forget_basis(&mut self) {
        // SAFETY: see the module's note.
        unsafe { sys::Highs_clearSolver(self.model.as_mut_ptr()) };
    }

    pub fn run(&mut self, seconds: f64, listener: Listener) -> Result<Status, SolverError> {
        self.set("time_limit", seconds.max(1e-3))?;
        let listener = Mutex::new(listener);
        self.listener.store(std::ptr::from_ref(&listener).cast_mut().cast(), Ordering::Release);
        let highs = self.model.as_mut_ptr();
        let kinds = [
            sys::kHighsCallbackSimplexInterrupt,
            sys::kHighsCallbackIpmInterrupt,
            sys::kHighsCallbackMipInterrupt,
            sys::kHighsCallbackMipImprovingSolution,
            sys::kHighsCallbackCallbackMipUserSolution,
        ];
        // SAFETY: the callbacks are stopped again before `listener` goes out of scope.
        let status = unsafe {
            // The time limit counts from the instance's first run unless its clocks are zeroed.
            sys::Highs_zeroAllClocks(highs);
            for kind in kinds {
                sys::Highs_startCallback(highs, kind);
            }
            sys::Highs_run(highs);
            for kind in kinds {
                sys::Highs_stopCallback(highs, kind);
            }
            sys::Highs_getModelStatus(highs)
        };
        self.listener.store(std::ptr::null_mut(), Ordering::Release);
        Ok(match status {
            sys::kHighsModelStatusOptimal | sys::kHighsModelStatusModelEmpty => Status::Optimal,
            // Every column is bounded on the side that its cost favours, so no program here is unbounded.
            sys::kHighsModelStatusInfeasible | sys::kHighsModelStatusUnboundedOrInfeasible => Status::Infeasible,
            // No solution is below the cutoff.
            sys::kHighsModelStatusObjectiveBound => Status::Infeasible,
            sys::kHighsModelStatusTimeLimit
            | sys::kHighsModelStatusIterationLimit
            | sys::kHighsModelStatusSolutionLimit
            | sys::kHighsModelStatusInterrupt => Status::Stopped,
            _ => Status::Unknown,
        })
    }

    /// Whether there is a feasible solution. Without one, HiGHS hands out zeros.
    pub fn has_solution(&self) -> bool {
        let mut status = 0;
        // SAFETY: see the module's note.
        unsafe { sys::Highs_getIntInfoValue(self.model.as_ptr(), c"primal_solution_status".as_ptr(), &mut status) };
        status == sys::kHighsSolutionStatusFeasible
    }

    /// How many nodes the last MILP took. With none, presolve has decided it.
    pub fn nodes(&self) -> i64 {
        let mut nodes = 0;
        // SAFETY: see the module's note.
        unsafe { sys::Highs_getInt64InfoValue(self.model.as_ptr(), c"mip_node_count".as_ptr(), &mut nodes) };
        nodes
    }

    /// Those of the last run.
    pub fn simplex_iterations(&self) -> usize {
        let mut count = 0;
        // SAFETY: see the module's note.
        unsafe { sys::Highs_getIntInfoValue(self.model.as_ptr(), c"simplex_iteration_count".as_ptr(), &mut count) };
        count.max(0) as usize
    }

    pub fn mip_bound(&self) -> f64 {
        let mut bound = f64::NEG_INFINITY;
        // SAFETY: see the module's note.
        unsafe { sys::Highs_getDoubleInfoValue(self.model.as_ptr(), c"mip_dual_bound".as_ptr(), &mut bound) };
        bound
    }

    pub fn solution(&self) -> Solved {
        let [mut values, mut reduced_costs, mut activities, mut duals] =
            [self.columns, self.columns, self.rows, self.rows].map(|size| vec![0.0; size]);
        // SAFETY: see the module's note.
        unsafe {
            sys::Highs_getSolution(
                self.model.as_ptr(),
                values.as_mut_ptr(),
                reduced_costs.as_mut_ptr(),
                activities.as_mut_ptr(),
                duals.as_mut_ptr(),
            );
        }
        Solved { values, reduced_costs, activities, duals }
    }

    /// `columns` and `rows` are their names.
    pub fn write(&mut self, columns: &[CString], rows: &[CString], path: &CStr) -> Result<(), SolverError> {
        let highs = self.model.as_mut_ptr();
        for (column, name) in (0..).zip(columns) {
            // SAFETY: see the module's note. HiGHS checks the position, and copies the name.
            check(unsafe { sys::Highs_passColName(highs, column, name.as_ptr()) }, "name a column")?;
        }
        for (row, name) in (0..).zip(rows) {
            // SAFETY: as above.
            check(unsafe { sys::Highs_passRowName(highs, row, name.as_ptr()) }, "name a row")?;
        }
        // SAFETY: see the module's note.
        check(unsafe { sys::Highs_writeModel(highs, path.as_ptr()) }, "write an MPS file")
    }
}
