//! The lower bound: Lagrangian relaxation, a bundle method for its prices, and branching on the terms.

pub(super) mod branching;
mod bundle;
mod node;
pub(super) mod tree;
