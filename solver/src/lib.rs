//! Linear and mixed-integer programs, and HiGHS to solve them.

mod basis;
mod bidding;
mod builder;
mod dive;
mod grid;
#[allow(unsafe_code)]
mod highs;
mod mip;
mod mps;
mod program;
mod propagation;
mod reduction;
mod solve;
#[cfg(test)]
mod tests;
mod working_set;

pub use basis::Basis;
pub use bidding::{Bidder, PlacedBook};
pub use builder::{Builder, Section};
pub use dive::{Pace, dive};
pub use grid::{AttachedGrid, Grid, LimitPool, LineLimit, Loading, Sensitivity};
pub use mip::{Inbox, MipOptions, MipOutcome, News, Solution, solve_mip};
pub use mps::{Names, write_mps};
pub use program::{Column, Program};
pub use reduction::{Kept, Reduction};
pub use solve::{Lp, LpOutcome, LpSolution, SolverError};
use tieline_common::{Span, Stop};
