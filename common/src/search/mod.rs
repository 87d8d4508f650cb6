//! What steers the search, in the coordinator and in the agents. None of it can make a result wrong.

mod mechanism;
mod tuning;

pub use mechanism::Mechanism;
pub use tuning::{Accuracy, Tuning};
