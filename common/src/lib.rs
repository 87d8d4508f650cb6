//! What every party to a clearing knows: the market, its calendar and border terms, the physics
//! of frequency, and how results are written.

#![forbid(unsafe_code)]

pub mod bids;
pub mod border;
pub mod clock;
mod components;
pub mod digest;
pub mod dynamics;
pub mod exchange;
pub mod market;
pub mod output;
pub mod result_files;
pub mod revision;
pub mod seal;
pub mod search;
mod span;
mod stop;
pub mod surroundings;

pub use components::first_connected;
pub use span::Span;
pub use stop::Stop;
