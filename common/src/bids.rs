//! What an area could do near one of its solutions, in terms of its border alone. `agent.proto` documents each field.
//!
//! A *coordinate* is one of the area's terms, or one of the auxiliaries that follow them.

use crate::Span;

/// A coordinate or a bid by its position, with a figure.
pub type Sparse = Vec<(usize, f64)>;

/// The request for a [`BidBook`].
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Bidding {
    /// Counts from zero within one consensus.
    pub round: u32,
    /// The volumes that are accepted of the last round's bids.
    pub accepted: Sparse,
}

/// A solution, and changes to it of which any volumes within the groups and the rules can be delivered.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct BidBook {
    /// By coordinate.
    pub base: Vec<f64>,
    pub cost: f64,
    pub shed_mwh: f64,
    pub bids: Vec<Bid>,
    /// Bids that compete for the same room, each with the share of it that one unit takes.
    pub groups: Vec<Sparse>,
    /// `None` if they are those of the last round.
    pub rules: Option<BorderRules>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Bid {
    /// By coordinate, for one unit.
    pub changes: Sparse,
    /// For one unit.
    pub cost: f64,
    pub volume: Span,
}

/// The constraints among the coordinates alone, such as a link's losses, ramps and headroom.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct BorderRules {
    /// By coordinate.
    pub spans: Vec<Span>,
    pub rows: Vec<(Span, Sparse)>,
    /// Each flow with losses, with the auxiliary that is its backward part.
    pub backward: Vec<(usize, usize)>,
}
