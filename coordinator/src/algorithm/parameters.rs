//! The figures that tune the method, each with its reason. None of them can make a result wrong.
//!
//! A term's *scale* is what one unit of it typically costs. Prices and slopes are given as multiples of that, so that they hold
//! at any level of prices.

use tieline_common::exchange::{CommitmentId, Effort, Task};

/// Shares of the time that is left, so that a slow step leaves time for those after it.
pub(super) mod time {
    pub const RELAXATION: f64 = 0.4;
    /// Of the relaxation's time, for the day in hours.
    pub const IN_HOURS: f64 = 0.4;
    /// Of the relaxation's time, for ADMM's rounds.
    pub const ROUNDS: f64 = 0.85;
    pub const DIVE: f64 = 0.3;
    pub const COMMITMENT: f64 = 0.8;
    /// Of one round of MILPs, whose commitments have yet to be dispatched.
    pub const MILP: f64 = 0.7;
    /// The share of the whole time limit for which local search and proof wait for each other.
    pub const PATIENCE: f64 = 0.03;
    /// Exact prices take about this many times as long as a dispatch, and get up to this share of the search's time for that.
    pub const PRICING: (f64, f64) = (5.0, 0.8);
    /// The last simulation and the results' files take about this many times as long as one simulation.
    pub const FINISHING: f64 = 3.0;
    /// The most seconds that prices get once the user has interrupted.
    pub const AFTER_INTERRUPTION: f64 = 10.0;
    /// Of the prices' time, for the exact ones.
    pub const EXACT_PRICES: f64 = 0.85;
    /// Where rounds are slow, exact prices can take hundreds of them and still fail. They then get this many times the search's time.
    pub const SLOW_PRICES: f64 = 1.0;
    /// No schedule that trades is kept waiting for a relaxation that still needs more than these seconds.
    pub const SLOW: f64 = 90.0;
}

/// What one unit of a term inside a synchronous area is worth, in MW of flow.
pub(super) mod scale {
    pub const ANGLE: f64 = 1.0;
    pub const OUTAGE_FLOW: f64 = 0.1;
    /// Reserve costs about this share of energy, and so do the inertia and the droop that come with a MW.
    pub const SERVICE: f64 = 0.1;
}

pub(super) mod search {
    /// After this many passes without any schedule, the areas are taken to be irreconcilable.
    pub const PASSES_WITHOUT_SCHEDULE: u32 = 40;
    /// Once no move is left, what is unproven must shrink by this share within this many passes.
    pub const PROGRESS: (f64, usize) = (0.05, 60);
    /// Whole units usually add up to this share to the relaxation's bound.
    pub const NEARLY_PROVEN: f64 = 0.01;
    /// How often a schedule that fails its simulation is tightened. One or two are usual.
    pub const TIGHTENINGS: usize = 8;
}

pub(super) mod master {
    /// Values this close are the same, within the solver's own tolerance.
    pub const SAME: f64 = 1e-6;
    /// The slope of the ℓ1 penalty that holds an area near the start in the first round.
    pub const HOLDING: f64 = 100.0;
    /// How far a price may move in one round at first. Few bids say little about far prices.
    pub const FIRST_BOX: f64 = 3.0;
    /// Once a price has ended on its box, the boxes are this many times as wide.
    pub const BOX_GROWTH: f64 = 10.0;
    /// Holders who differ at this many times the dearest bid, or this many times the term's scale, cannot agree at any price.
    pub const PRICE_CEILING: (f64, f64) = (1e3, 1e5);
    /// After this many rounds without a better cost or bound, only rounding is left.
    pub const IDLE_ROUNDS: usize = 8;
    /// A dispatch that burns power is solved only within this share, which shows the flows' directions.
    pub const BURNING: f64 = 5e-4;
    /// Within this many times its accuracy, a dispatch ends after a round that has left this share of what was uncertain.
    pub const TAILING: (f64, f64) = (60.0, 0.5);
}

pub(super) mod admm {
    use tieline_common::Span;

    /// The first step of a penalty, as a share of the term's range. Each further one ends three times as far out.
    pub const FIRST_STEP: f64 = 5e-4;
    /// Inside a synchronous area, and on the links that land there, the penalties of flows and of services are this many times
    /// as steep. A price has many borders to cross there, and each member has a small part of a term's range to give.
    pub const AMONG_MEMBERS: (f64, f64) = (6.0, 12.0);
    /// What a residual is taken to cost, as a share of the most that it could.
    pub const RESIDUAL_WEIGHT: f64 = 0.03;
    /// Holders have not agreed on support while they differ by this share of its range.
    pub const DISPUTE: f64 = 0.05;
    /// A move below this share of a term's range is none.
    pub const RESOLUTION: f64 = 1e-6;
    /// How far a term's penalty may adapt, as a multiple of its usual one.
    pub const ADAPTATION: Span = Span::new(0.03, 1e4);
    /// The penalty adapts when one residual is this many times the other.
    pub const IMBALANCE: f64 = 5.0;
    /// It converges slowly, so it is never asked for a smaller share of the total than this.
    pub const BEST_ACCURACY: f64 = 2e-5;
}

pub(super) mod turns {
    /// The slopes of the ℓ1 penalties that hold an area near the consensus on the terms that it may choose. Under a square it
    /// would round a part-committed unit down, and count on its neighbour for the rest.
    pub const FLOW_SLOPE: f64 = 2.0;
    pub const OTHER_SLOPE: f64 = 100.0;
    /// The price of missing a closed term, and its growth with each miss. It starts below that of lost load.
    pub const MISS: (f64, f64) = (30.0, 4.0);
    /// An area commits again after every so many turns, since a miss that keeps coming back needs other units.
    pub const RECOMMIT: u32 = 3;
    /// By then a miss costs more than anything that an area could do about it.
    pub const MOST_TURNS: u32 = 10;
}

pub(super) mod projection {
    /// Moving a flow loses only the difference of two prices, which is about this share of its scale.
    pub const CONTINUOUS: f64 = 0.1;
    /// The weights are rough, so the nearest values are sought only to this share, and with these nodes.
    pub const TOLERANCE: f64 = 1e-4;
    pub const NODES: u32 = 100;
}

/// The share of the total within which an LP is solved, and the most rounds for that.
pub(super) mod accuracy {
    /// The relaxation gives the first bound. It is refined later, if that would prove the gap.
    pub const ROOT: (f64, usize) = (1e-4, 60);
    pub const ROOT_BY_ADMM: (f64, usize) = (3e-4, 60);
    /// The day in hours, and a root that goes on from there or from a pause.
    pub const IN_HOURS: (f64, usize) = (1e-3, 40);
    pub const ROOT_FROM_NEAR: (f64, usize) = (5e-4, 21);
    pub const REFINED: (f64, usize) = (1e-9, 12);
    /// ADMM's is refined at once if its bound is further than this from its estimate.
    pub const ADMM_HAS_FAILED: f64 = 0.01;
    /// Other relaxations only guide.
    pub const GUIDE: (f64, usize) = (2e-4, 25);
    /// Between two steps of the dive.
    pub const DIVE: (f64, usize) = (3e-4, 3);
    /// At its end, where rounds are slow.
    pub const SLOW_GUIDE: (f64, usize) = (4e-4, 8);
    pub const DISPATCH: (f64, usize) = (1e-6, 40);
    /// Where rounds are slow, the first dispatch leaves its last digits to the prices.
    pub const SLOW_DISPATCH: (f64, usize) = (5e-4, 40);
    /// A fallback need not be cheap.
    pub const LOOPS: (f64, usize) = (0.02, 40);
    pub const PRICES: (f64, usize) = (1e-11, 75);
    /// Among large fleets the last digits take many slow rounds, so those stop once they tail off at true duals.
    pub const LARGE_PRICES: (f64, usize) = (0.9 * TRUE_DUALS / super::master::TAILING.0, 75);
    /// Prices are true duals if their bound is within this share of the dispatch's cost.
    pub const TRUE_DUALS: f64 = 1e-8;
}

pub(super) mod refinement {
    /// A relaxation is solved more closely while its estimate would prove this share of what is missing.
    pub const PROMISE: f64 = 0.6;
    /// How often at most, since the estimate may be what is wrong.
    pub const MOST: usize = 6;
}

pub(super) mod dive {
    #[derive(Clone, Copy)]
    pub struct Dive {
        /// The share of the doubtful binaries that one step fixes.
        pub share: f64,
        /// The factor on how much support the relaxation asks for.
        pub support_factor: f64,
    }

    /// A binary this near to a whole value is fixed there without further ado.
    pub const NEARLY_WHOLE: f64 = 0.1;
    /// The dives in the order in which they are tried. The first is left out unless rounds are slow. A small part of a strong
    /// link is all that a relaxation needs, yet doing without it may be dear, so the second rounds such parts up.
    pub const DIVES: [Dive; 3] = [
        Dive { share: 1.0, support_factor: 1.0 },
        Dive { share: 0.34, support_factor: 30.0 },
        Dive { share: 0.34, support_factor: 1.0 },
    ];
    /// A dive that raises the relaxation's cost by less than this share needs no second.
    pub const GOOD: f64 = 0.003;
    /// A binary this near to a whole value may be so by ADMM's error alone, and is not worth a split.
    pub const WHOLE: f64 = 0.005;
}

pub(super) mod commit {
    /// The ℓ1 slope that holds a tie in a loop to the market file's flow in a first commitment. It gives way before load is shed.
    pub const LOOP_SLOPE: f64 = 10.0;
    /// How often one area commits again in a repair that gains little. Its neighbours' curves are approximate, so once may not do.
    pub const REPAIRS: u32 = 2;
    /// The node limit of a search for a commitment. The root finds nearly all that is found.
    pub const NODES: u32 = 50;
    /// A large fleet's schedule within this share of its relaxation is quicker to improve than to replace.
    pub const GOOD_START: f64 = 0.03;
}

pub(super) mod curves {
    /// The changes of price that are tried.
    pub const OFFSETS: [f64; 4] = [0.04, 0.15, 0.6, 20.0];
    /// What the last of them is taken to cost on average.
    pub const LAST_SLOPE: f64 = 2.0;
    /// The slope beyond the neighbours' reach. It is finite, so that two areas can approach each other in turn.
    pub const BEYOND: f64 = 1e4;
    /// A light penalty spreads a move over parallel links.
    pub const SPREADING: f64 = 0.02;
    /// The ℓ1 slope that holds a neighbour's other borders.
    pub const HOLDING: f64 = 200.0;
}

pub(super) mod local_search {
    /// How many moves of pairs may fail in a row, after all others, before the search gives up.
    pub const LATE_MOVES: usize = 40;
    /// A gain of this share of a notable one is reason to go on with those.
    pub const SLIGHT: f64 = 0.01;
    /// The shifts of price that draw a leader away from its commitment.
    pub const SHIFTS: [f64; 7] = [-3.0, -0.7, -0.15, 0.0, 0.15, 0.7, 3.0];
    /// How many of them one move tries.
    pub const TRIES: usize = 4;
    /// The share of those that last all day, and of those that are short. A long one mixes good hours with bad.
    pub const STRETCHES: (f64, f64) = (0.2, 0.35);
    /// Units may change for this long around a block or a stretch that changes, to start or stop for it.
    pub const MARGIN_HOURS: f64 = 3.0;
}

pub(super) mod bundle {
    /// Commitments kept per area. A blend's LP grows with them.
    pub const POOL: usize = 8;
    /// At first a mismatch moves its price by this many usual penalties.
    pub const FIRST_STEP: f64 = 2.0;
    /// The rounds that solve the model for one step.
    pub const ROUNDS: usize = 15;
}

pub(super) mod relaxed_tree {
    /// It is grown only while it could prove this share of what is missing.
    pub const WORTHWHILE: f64 = 0.2;
    /// This many splits must prove this share of what is still within its reach. Blocks that hardly depend on each other
    /// double the leaves for every step of the bound.
    pub const PROGRESS: (f64, usize) = (0.15, 4);
    /// With more fractional binaries than this, the root's MILPs come first. They see each border's binaries as whole.
    pub const FEW_FRACTIONAL: usize = 4;
    /// With more leaves left to prove than this, the MILPs start from the root instead.
    pub const MOST_OPEN: usize = 8;
}

pub(super) mod tree {
    /// Prices are left alone once a step promises less than this share of what is missing.
    pub const FLAT: f64 = 0.05;
    /// Prices are good enough for a proof once they leave this share of the gap to the MILPs.
    pub const AMPLE: f64 = 0.3;
    /// The share of what prices leave over, or of what they lack, that the MILPs need not prove.
    pub const TOLERANCE: (f64, f64) = (0.6, 0.02);
    /// One proof may leave this share of what is unproven to the next, since the last of it takes longest.
    pub const LEFT_OVER: f64 = 0.1;
    /// The node limit of a first proof, and the factor for each further one.
    pub const NODES: (u32, u32) = (300, 8);
    /// The first limit instead, while the gap is so wide that the last digits do not matter.
    pub const FEW_NODES: u32 = 5;
    /// A node whose prices have had this many steps is split.
    pub const MOST_STEPS: u32 = 12;
    /// A node in which some area has found no commitment after this many proofs is left as it is.
    pub const MOST_PROOFS: u32 = 4;
    /// A continuous term is not split finer than this share of its range.
    pub const NARROWEST: f64 = 1e-4;
}

/// How closely the search works, from the gap that was asked for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tolerances {
    /// The share of the total within which the bundle's model is solved.
    pub accuracy: f64,
    /// The absolute gap at which one area's search for a commitment stops.
    pub milp: f64,
    /// A gain above this is reason to try the quick moves again.
    pub notable: f64,
    /// The accuracy of a dispatch on the way to a schedule.
    pub dispatch: (f64, usize),
}

impl Tolerances {
    /// `total` is about the market's cost. A wide gap does not make the search careless, since schedules matter too.
    pub fn new(areas: usize, gap: f64, total: f64, is_slow: bool) -> Self {
        let (total, share) = (if total.is_finite() { total.abs() } else { 0.0 }, gap.min(2e-3));
        Self {
            accuracy: (share * 0.02).max(1e-9),
            milp: 0.2 * share * total / areas as f64,
            notable: (0.4 * share * total).max(1e-6),
            dispatch: if is_slow { accuracy::SLOW_DISPATCH } else { accuracy::DISPATCH },
        }
    }

    /// For a large fleet's first commitment where the rounds are slow. Sweeping its windows can wait for local search.
    pub fn hasty(self) -> Self {
        Self { milp: self.milp.max(self.notable), ..self }
    }

    pub fn effort(self, start: Option<CommitmentId>, seed: u32) -> Effort {
        Effort { start, tolerance: self.milp, max_nodes: Some(commit::NODES), seed, window: None }
    }

    pub fn commit(self, start: Option<CommitmentId>, reach: u32, seed: u32) -> Task {
        Task::Commit { effort: self.effort(start, seed), reach }
    }
}
