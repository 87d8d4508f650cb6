//! What a coordinator and an agent say to each other. `agent.proto` documents each field.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::Span;
use crate::bids::{BidBook, Bidding};
use crate::border::{Disclosure, TermName};
use crate::dynamics::response::Response;
use crate::market::look_ahead::{Foresight, LookAhead};
use crate::market::{Flows, Overrides};
use crate::search::Mechanism;

/// The most steps that a [`Penalty`] has on one side.
pub const MAX_STEPS: usize = 8;
/// How many solves may be under way in one session.
pub const WORKERS: usize = 2;

#[derive(Debug, Clone)]
pub struct Description {
    pub area: String,
    pub market: BTreeMap<String, String>,
    pub disclosure: Option<Disclosure>,
    pub profiles: Range<Timestamp>,
    pub foresight: Foresight,
    pub standing: StoreState,
}

/// Where an agent's store stands.
#[derive(Debug, Clone, Default)]
pub struct StoreState {
    /// The days for which it awaits a decision.
    pub undecided_days: Vec<Date>,
    /// The day at whose start its state stands.
    pub next_day: Option<Date>,
}

/// One attempt at one day of one run.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct SessionKey {
    pub run: String,
    pub day: Date,
    pub attempt: u32,
}

impl SessionKey {
    /// The id of a run or a schedule becomes part of the name of a folder.
    pub fn check_id(id: &str) -> Result<String, String> {
        let plain = id.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_');
        let valid = plain && (1..=64).contains(&id.len());
        valid.then(|| id.to_owned()).ok_or_else(|| "an id has 1 to 64 letters, digits, - or _".to_owned())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Opening {
    pub look_ahead: LookAhead,
    pub overrides: Overrides,
    pub neighbours: BTreeMap<String, Disclosure>,
    pub terms: Vec<TermName>,
    /// Start from the state in which the previous day ended, not from the case's. An agent that holds that day does so anyway.
    pub continued: bool,
    /// The areas that take no part.
    pub decoupled: Vec<String>,
    /// Of the market as its file gives it.
    pub fingerprint: Option<String>,
    /// The flows from which the links start, in place of those that the agent remembers.
    pub midnight_mw: Flows,
    /// What members have undertaken for the day: those of the area's synchronous area, and the lost ones in its sight.
    pub responses: crate::border::Responses,
    pub switched_off: BTreeSet<Mechanism>,
}

/// The terms on which an agent may choose one border value.
#[derive(Debug, Clone, PartialEq)]
pub struct Offer {
    pub span: Span,
    /// What the agent pays per unit.
    pub price: f64,
    pub penalty: Option<Penalty>,
}

impl Offer {
    pub fn within(span: Span) -> Self {
        Self { span, price: 0.0, penalty: None }
    }

    /// What the agent pays for choosing `value`.
    pub fn charge(&self, value: f64) -> f64 {
        let penalty = self.penalty.as_ref().map_or(0.0, |Penalty { centre, above, below }| {
            let steps = if value > *centre { above } else { below };
            let walk = |(left, sum): (f64, f64), step: &Step| {
                ((left - step.width).max(0.0), sum + left.min(step.width) * step.slope)
            };
            steps.iter().fold(((value - centre).abs(), 0.0), walk).1
        });
        self.price * value + penalty
    }

    /// The most that the charge changes per unit.
    pub fn steepest(&self) -> f64 {
        let steps = self.penalty.iter().flat_map(|penalty| penalty.above.iter().chain(&penalty.below));
        self.price.abs() + steps.map(|step| step.slope).fold(0.0, f64::max)
    }
}

/// A convex, piecewise-linear charge for leaving `centre`. No value lies beyond the last step.
#[derive(Debug, Clone, PartialEq)]
pub struct Penalty {
    pub centre: f64,
    pub above: Vec<Step>,
    pub below: Vec<Step>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Step {
    pub width: f64,
    pub slope: f64,
}

/// An agent's name for one choice of all its binaries. It means nothing to anyone else.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CommitmentId(pub u64);

/// How hard a MILP is worked on.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Effort {
    pub start: Option<CommitmentId>,
    /// The absolute gap at which to stop.
    pub tolerance: f64,
    pub max_nodes: Option<u32>,
    pub seed: u32,
    /// The first period and the end of the only time in which the start needs to change.
    pub window: Option<(usize, usize)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Task {
    /// The LP relaxation.
    Relax,
    /// That of the [day in hours](crate::border::Day::in_hours), with offers for its terms.
    RelaxInHours,
    /// The LP that remains once the commitment is fixed.
    Dispatch(CommitmentId),
    /// The LP over all mixtures of these commitments' dispatches.
    Blend(Vec<CommitmentId>),
    /// Any commitment, soon and without the relaxation.
    FirstCommit,
    /// A good commitment: the start or a new one, improved in this many neighbourhoods.
    Commit { effort: Effort, sweeps: u32 },
    /// The whole MILP, for its bound.
    Prove(Effort),
}

#[derive(Debug, Clone)]
pub struct Question {
    /// Below [`WORKERS`]. Each has its own warm starts.
    pub worker: usize,
    pub task: Task,
    pub offers: Vec<Offer>,
    /// With a relaxation or a dispatch, the request for bids.
    pub bidding: Option<Bidding>,
}

#[derive(Debug, Clone)]
pub struct Answer {
    pub proposal: Option<Proposal>,
    /// No solution of the task has a lower objective. Infinite if the task has no solution, and
    /// minus infinity if nothing is known.
    pub bound: f64,
    /// The parts of a blend.
    pub parts: Vec<Part>,
    /// If bids were asked for, and the agent gives any.
    pub book: Option<BidBook>,
    /// How long the solver worked, without any wait for a core.
    pub seconds: f64,
    /// For a relaxation, the simplex iterations that it took, times the rows of the model. Unlike seconds, that repeats.
    pub work: f64,
}

impl Answer {
    pub fn bare(bound: f64) -> Self {
        Self { proposal: None, bound, parts: Vec::new(), book: None, seconds: 0.0, work: 0.0 }
    }

    pub fn is_infeasible(&self) -> bool {
        self.bound == f64::INFINITY
    }
}

#[derive(Debug, Clone)]
pub struct Proposal {
    pub values: Vec<f64>,
    /// The rise in the area's own cost per unit of each value. May be empty after a MILP.
    pub marginals: Vec<f64>,
    /// The area's own cost, without prices and penalties.
    pub cost: f64,
    pub shed_mwh: f64,
    pub commitment: Option<CommitmentId>,
}

#[derive(Debug, Clone)]
pub struct Part {
    pub commitment: CommitmentId,
    pub weight: f64,
    pub values: Vec<f64>,
}

/// One area's share of an agreement.
#[derive(Debug, Clone, PartialEq)]
pub struct Plan {
    pub commitment: CommitmentId,
    pub values: Vec<f64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Costs {
    pub energy: f64,
    pub startup: f64,
    pub shutdown: f64,
    pub reserve: f64,
    pub lost_load: f64,
    pub curtailment: f64,
    #[serde(default)]
    pub overload: f64,
    #[serde(default)]
    pub reserve_shortfall: f64,
}

impl Costs {
    pub fn by_kind(&self) -> [(&'static str, f64); 8] {
        let Self { energy, startup, shutdown, reserve, lost_load, curtailment, overload, reserve_shortfall } = *self;
        [
            ("energy", energy),
            ("startup", startup),
            ("shutdown", shutdown),
            ("reserve", reserve),
            ("lost_load", lost_load),
            ("curtailment", curtailment),
            ("overload", overload),
            ("reserve_shortfall", reserve_shortfall),
        ]
    }

    pub fn total(&self) -> f64 {
        self.by_kind().into_iter().map(|(_, amount)| amount).sum()
    }
}

impl std::iter::Sum for Costs {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            energy: a.energy + b.energy,
            startup: a.startup + b.startup,
            shutdown: a.shutdown + b.shutdown,
            reserve: a.reserve + b.reserve,
            lost_load: a.lost_load + b.lost_load,
            curtailment: a.curtailment + b.curtailment,
            overload: a.overload + b.overload,
            reserve_shortfall: a.reserve_shortfall + b.reserve_shortfall,
        })
    }
}

/// The share of true stiffness that the nadir planes give up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct PlaneLoss {
    /// Over random commitments of the fleet that just meet the limits.
    pub mean: f64,
    pub worst: f64,
    /// The mean over the scheduled periods.
    pub scheduled: f64,
}

/// An area's totals for the delivery day under one plan.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Assessment {
    pub costs: Costs,
    pub look_ahead_cost: f64,
    pub shed_mwh: f64,
    pub curtailed_mwh: f64,
    pub response: Option<Response>,
    pub plane_loss: Option<PlaneLoss>,
    #[serde(default)]
    pub assumed: crate::dynamics::machine::Assumed,
}

/// A limit that an area may be unable to meet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    Rocof,
    SteadyState,
    Nadir,
    IncidentReserve,
    PoleReserve,
    Deficit,
    Surplus,
    Line,
    LineOutage,
    Spinning,
    Energy,
    LinkRamp,
    MustRun,
    KineticEnergy,
    LargeUnits,
    NonSynchronous,
    Ties,
    /// A kind that only another implementation of the agent knows.
    Other,
}

impl Limit {
    /// Each limit's name on the wire, its name in a message, and what its shortfall measures.
    const WORDS: [(Self, &str, &str, &str); 18] = [
        (Self::Rocof, "rocof", "the RoCoF limit", "MW·s/Hz of inertia"),
        (Self::SteadyState, "steady-state", "the steady-state limit", "MW/Hz of droop"),
        (Self::Nadir, "nadir", "the nadir limit", "MW/Hz of stiffness"),
        (Self::IncidentReserve, "incident-reserve", "the reserve for its incident", "MW of reserve"),
        (
            Self::PoleReserve,
            "pole-reserve",
            "the reserve that it must hold itself, as for an HVDC pole",
            "MW of reserve",
        ),
        (Self::Deficit, "deficit", "the power balance", "MW of supply, with all load shed"),
        (Self::Surplus, "surplus", "the power balance", "MW of demand for what its units must produce"),
        (Self::Line, "line", "the limit of an AC line", "MW of capacity"),
        (Self::LineOutage, "line-outage", "the limit of an AC line after the loss of another", "MW of capacity"),
        (Self::Spinning, "spinning-reserve", "its spinning reserve", "MW of reserve"),
        (Self::Energy, "energy", "an energy budget or the level of a store", "MWh"),
        (Self::LinkRamp, "link-ramp", "the ramp limit of its links", "MW"),
        (Self::MustRun, "must-run", "the start of a unit that must run", "MW of start-up limit"),
        (Self::KineticEnergy, "kinetic-energy", "its floor on kinetic energy", "MW·s"),
        (Self::LargeUnits, "large-units", "its floor on the number of large units", "units"),
        (
            Self::NonSynchronous,
            "non-synchronous",
            "its cap on supply that is not synchronous",
            "MW of synchronous output",
        ),
        (Self::Ties, "ties", "the angles at its ties, or a flow that its neighbours count on", "MW"),
        (Self::Other, "other", "a limit of its own", "in that limit's unit"),
    ];

    pub fn name(self) -> &'static str {
        Self::WORDS[self as usize].1
    }

    pub fn named(name: &str) -> Self {
        Self::WORDS.iter().find(|words| words.1 == name).map_or(Self::Other, |words| words.0)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Shortfall {
    pub limit: Limit,
    pub period: usize,
    pub amount: f64,
    /// Which line or unit it is, in words, if the area discloses that.
    pub object: Option<String>,
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, _, limit, what) = Limit::WORDS[self.limit as usize];
        write!(f, "{limit}, with a shortfall of {:.3} {what}", self.amount)?;
        match &self.object {
            Some(object) => write!(f, " on {}", object.replace(char::is_control, " ")),
            None if matches!(self.limit, Limit::Line | Limit::LineOutage | Limit::MustRun) => {
                write!(f, "; its agent's log says which")
            }
            None => Ok(()),
        }
    }
}
