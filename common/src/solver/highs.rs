//! The calls into HiGHS. All of the project's `unsafe` is here.
//!
//! Every call passes the live instance that `Highs` owns, and slices whose lengths are the counts
//! passed with them or the sizes of the loaded program.

use std::ffi::{CStr, c_char, c_int, c_void};

use highs::{ColProblem, HighsOptionValue, Model};
use highs_sys as sys;

use super::{Program, SolverError, Span};

pub(super) struct Highs {
    model: Model,
    columns: usize,
    /// The program's row for each of the solver's.
    pub rows: Vec<usize>,
    /// The lazy rows that the solver has not been shown, in ascending order.
    pub hidden: Vec<usize>,
}

/// Some of a program's rows, as HiGHS takes them.
#[derive(Default)]
struct Rows {
    lower: Vec<f64>,
    upper: Vec<f64>,
    starts: Vec<c_int>,
    columns: Vec<c_int>,
    values: Vec<f64>,
}

impl Rows {
    fn of(program: &Program, rows: &[usize]) -> Self {
        let mut all = Self::default();
        for &row in rows {
            all.lower.push(program.rows[row].lower);
            all.upper.push(program.rows[row].upper);
            all.starts.push(all.columns.len() as c_int);
            for (column, value) in program.row(row) {
                all.columns.push(column as c_int);
                all.values.push(value);
            }
        }
        all
    }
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
}

/// Returns whether to stop.
type Listener<'a> = &'a mut (dyn FnMut(Event) -> bool + Send);

fn check(status: c_int, action: &'static str) -> Result<(), SolverError> {
    if status == sys::kHighsStatusError { Err(SolverError(action)) } else { Ok(()) }
}

unsafe extern "C" fn relay(
    kind: c_int,
    _: *const c_char,
    out: *const sys::HighsCallbackDataOut,
    reply: *mut sys::HighsCallbackDataIn,
    listener: *mut c_void,
) {
    // SAFETY: `run` registered a mutex that outlives the run, and HiGHS passes its own structures.
    let (listener, out) = unsafe { (&*listener.cast::<std::sync::Mutex<Listener>>(), &*out) };
    let Ok(mut listener) = listener.lock() else { return };
    if kind == sys::kHighsCallbackMipImprovingSolution {
        // SAFETY: this kind of call carries a solution of the stated size.
        let values = unsafe { std::slice::from_raw_parts(out.mip_solution, out.mip_solution_size as usize) };
        listener(Event::Improved { values });
    } else {
        let stop =
            listener(Event::Poll { bound: (kind == sys::kHighsCallbackMipInterrupt).then_some(out.mip_dual_bound) });
        // SAFETY: interrupt calls come with a structure for the reply.
        unsafe { (*reply).user_interrupt = c_int::from(stop) };
    }
}

impl Highs {
    /// Loads a program, with its integrality or as its relaxation.
    pub fn load(program: &Program, integral: bool) -> Result<Self, SolverError> {
        let of_columns = |field: fn(&super::Column) -> f64| program.columns.iter().map(field).collect::<Vec<_>>();
        let (costs, lower, upper) =
            (of_columns(|c| c.cost), of_columns(|c| c.span.lower), of_columns(|c| c.span.upper));
        let (hidden, rows): (Vec<usize>, Vec<usize>) = (0..program.rows.len()).partition(|&row| program.is_lazy(row));
        let entries = Rows::of(program, &rows);
        if [&costs, &lower, &upper, &entries.lower, &entries.upper, &entries.values]
            .iter()
            .any(|all| all.iter().any(|v| v.is_nan()))
        {
            return Err(SolverError("take a program that holds NaN"));
        }
        let integrality: Vec<c_int> =
            program.columns.iter().map(|column| c_int::from(integral && column.integer)).collect();
        let model = Model::try_new(ColProblem::default()).map_err(|_| SolverError("start"))?;
        let mut highs = Self { model, columns: costs.len(), rows, hidden };
        highs.set("threads", 1)?;
        // SAFETY: see the module's note.
        let status = unsafe {
            sys::Highs_passMip(
                highs.model.as_mut_ptr(),
                highs.columns as c_int,
                highs.rows.len() as c_int,
                entries.values.len() as c_int,
                sys::kHighsMatrixFormatRowwise,
                sys::kHighsObjSenseMinimize,
                program.offset,
                costs.as_ptr(),
                lower.as_ptr(),
                upper.as_ptr(),
                entries.lower.as_ptr(),
                entries.upper.as_ptr(),
                entries.starts.as_ptr(),
                entries.columns.as_ptr(),
                entries.values.as_ptr(),
                if integrality.contains(&1) { integrality.as_ptr() } else { std::ptr::null() },
            )
        };
        check(status, "load a program")?;
        Ok(highs)
    }

    /// Adds hidden rows of the loaded program, which are in ascending order.
    pub fn show(&mut self, program: &Program, rows: &[usize]) -> Result<(), SolverError> {
        if rows.is_empty() {
            return Ok(());
        }
        let added = Rows::of(program, rows);
        self.rows.extend(rows);
        self.hidden.retain(|row| rows.binary_search(row).is_err());
        // SAFETY: see the module's note.
        let status = unsafe {
            sys::Highs_addRows(
                self.model.as_mut_ptr(),
                rows.len() as c_int,
                added.lower.as_ptr(),
                added.upper.as_ptr(),
                added.values.len() as c_int,
                added.starts.as_ptr(),
                added.columns.as_ptr(),
                added.values.as_ptr(),
            )
        };
        check(status, "add rows")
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
        let listener = std::sync::Mutex::new(listener);
        let highs = self.model.as_mut_ptr();
        let kinds = [
            sys::kHighsCallbackSimplexInterrupt,
            sys::kHighsCallbackIpmInterrupt,
            sys::kHighsCallbackMipInterrupt,
            sys::kHighsCallbackMipImprovingSolution,
        ];
        // SAFETY: the callbacks are stopped again before `listener` goes out of scope.
        let status = unsafe {
            // The time limit counts from the instance's first run unless its clocks are zeroed.
            sys::Highs_zeroAllClocks(highs);
            sys::Highs_setCallback(highs, Some(relay), std::ptr::from_ref(&listener).cast_mut().cast());
            for kind in kinds {
                sys::Highs_startCallback(highs, kind);
            }
            sys::Highs_run(highs);
            for kind in kinds {
                sys::Highs_stopCallback(highs, kind);
            }
            sys::Highs_getModelStatus(highs)
        };
        Ok(match status {
            sys::kHighsModelStatusOptimal | sys::kHighsModelStatusModelEmpty => Status::Optimal,
            // Every column that has a cost is bounded, so no program here is unbounded.
            sys::kHighsModelStatusInfeasible | sys::kHighsModelStatusUnboundedOrInfeasible => Status::Infeasible,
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

    pub fn mip_bound(&self) -> f64 {
        let mut bound = f64::NEG_INFINITY;
        // SAFETY: see the module's note.
        unsafe { sys::Highs_getDoubleInfoValue(self.model.as_ptr(), c"mip_dual_bound".as_ptr(), &mut bound) };
        bound
    }

    /// The columns' values, their reduced costs and the rows' duals.
    pub fn solution(&self) -> [Vec<f64>; 3] {
        let [mut values, mut reduced_costs, mut duals] =
            [self.columns, self.columns, self.rows.len()].map(|size| vec![0.0; size]);
        // SAFETY: see the module's note; the rows' activities may be declined with a null pointer.
        unsafe {
            sys::Highs_getSolution(
                self.model.as_ptr(),
                values.as_mut_ptr(),
                reduced_costs.as_mut_ptr(),
                std::ptr::null_mut(),
                duals.as_mut_ptr(),
            );
        }
        [values, reduced_costs, duals]
    }

    pub fn write(&mut self, path: &CStr) -> Result<(), SolverError> {
        // SAFETY: see the module's note.
        check(unsafe { sys::Highs_writeModel(self.model.as_mut_ptr(), path.as_ptr()) }, "write an MPS file")
    }
}
