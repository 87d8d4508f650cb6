//! Linear and mixed-integer programs, and HiGHS to solve them.

mod builder;
#[allow(unsafe_code)]
mod highs;
mod mip;
mod program;
mod reduction;
mod solve;

pub use builder::Builder;
pub use mip::{MipOptions, MipOutcome, News, Solution, solve_mip};
pub use program::{Column, Program, Span};
pub use reduction::Reduction;
pub use solve::{Lp, LpOutcome, LpSolution, SolverError, Stop, write_mps};
