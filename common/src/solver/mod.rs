//! Linear and mixed-integer programs, and HiGHS to solve them.

mod builder;
#[allow(unsafe_code)]
mod highs;
mod program;
mod reduction;
mod solve;

pub use builder::Builder;
pub use program::{Column, Program, Span};
pub use reduction::Reduction;
pub use solve::{
    Lp, LpOutcome, LpSolution, MipOptions, MipOutcome, News, Solution, SolverError, Stop, solve_mip, write_mps,
};
