//! What the method needs of the areas. Agents provide it over gRPC, and the central method in its own process.

use futures::future::BoxFuture;
use tieline_common::Stop;
use tieline_common::bids::BorderRules;
use tieline_common::exchange::{Answer, Offer, Plan, Question, Shortfall};
use tieline_results::{Checked, ClearError};

pub type Reply<'a, T> = BoxFuture<'a, Result<T, ClearError>>;

/// One area's unit commitment, or that of all areas joined. `agent.proto` documents the calls.
pub trait Subproblem: Sync {
    fn abilities(&self) -> Abilities;
    /// What every solution keeps to among its terms alone.
    fn rules(&self) -> &BorderRules;
    fn solve<'a>(&'a self, question: &'a Question, stop: &'a Stop) -> Reply<'a, Answer>;
    /// The limits that cannot be met under these offers, each with its area.
    fn explain<'a>(&'a self, offers: &'a [Offer]) -> Reply<'a, Vec<(usize, Shortfall)>>;
    /// Whether a call is waiting for it to come back.
    fn is_away(&self) -> bool {
        false
    }
}

/// What a subproblem says of itself.
#[derive(Debug, Clone, Copy, Default)]
pub struct Abilities {
    pub bids: bool,
    /// Whether it has no binary of its own to choose.
    pub is_convex: bool,
}

pub trait Simulator: Sync {
    /// Assesses the plans of some subproblems, and simulates each against the others when the terms take `values`. The
    /// outcome lists their areas in the same order.
    fn simulate<'a>(&'a self, plans: &'a [(usize, Plan)], values: &'a [f64], exposure: Exposure) -> Reply<'a, Checked>;
}

/// What an area does about a nadir that is over its limit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Exposure {
    Tighten,
    Report,
}
