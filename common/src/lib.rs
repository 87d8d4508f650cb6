//! What every party to a clearing knows: the market, its calendar and border terms, the physics
//! of frequency, how files are read and written, and the solver.

pub mod border;
pub mod calendar;
pub mod digest;
pub mod exchange;
pub mod frequency;
pub mod input;
mod link;
mod link_file;
pub mod market;
mod market_file;
pub mod output;
pub mod response;
pub mod simulator;
pub mod solver;
