//! The parts of the search that can be switched off, so that what each brings can be measured.

use strum::{Display, EnumString, IntoStaticStr, VariantNames};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Display, EnumString, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Mechanism {
    /// Where periods are shorter, the day is relaxed in hours first.
    RelaxInHours,
    /// Where an area is slow, the border's binaries are first rounded in one step.
    RoundAtOnce,
    /// A dive that rounds small amounts of support down, if rounding them up was dear.
    SecondDive,
    /// A move: every area commits again at the relaxation's prices.
    RecommitAtPrices,
    /// A move: every area commits again against its neighbours' supply curves.
    RecommitAgainstCurves,
    /// A move: one border's support or polarity changes for the whole day.
    SwitchDay,
    /// A move: the same for one reserve block or one hold.
    SwitchBlock,
    /// A switch may change the support on the borders beside it.
    SwitchBeside,
    /// A move: one area leads, and a neighbour follows.
    Pair,
    /// A move: the commitments that the proof has met are dispatched together.
    FollowProof,
    /// A node's relaxation is solved more closely.
    RefineRelaxation,
    /// A node is split on a fractional binary before any MILP is solved.
    SplitRelaxation,
    /// A slow area's relaxation stands in for its MILP in the proof.
    StandIn,
    /// The bundle method improves a node's prices, and the node is split once they are flat.
    Bundle,
    /// An agent fixes the plain statuses in its relaxation, and frees those that would gain.
    Sifting,
    /// An agent corrects its priority list for scarcity and overloads.
    CorrectList,
    /// An agent searches the binaries that are fractional in its relaxation (RENS).
    AroundRelaxation,
    /// An agent rounds its relaxation step by step.
    Dive,
    /// A neighbourhood: windows in which the statuses nearest to changing are free (RINS).
    Windows,
    /// A neighbourhood: longer windows with as many free statuses.
    LongWindows,
    /// A neighbourhood: longer ones still.
    LongestWindows,
    /// A neighbourhood: short windows in which all statuses are free.
    DenseWindows,
    /// In a window with many units, a dive chooses which of them respond.
    SettleResponses,
}

impl Mechanism {
    pub const NAMES: &[&str] = Self::VARIANTS;

    /// As on the command line and in the statistics.
    pub fn name(self) -> &'static str {
        self.into()
    }
}
