//! HVDC links, ties, and their limits.

use std::collections::BTreeSet;
use std::ops::Range;

use jiff::Timestamp;

use super::Tie;
use crate::Span;
use crate::dynamics::product::Step;

/// An HVDC link or a tie. Areas are positions in the market. Flow is what is sent, and is positive from `from` to `to`.
#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub name: String,
    pub from: usize,
    pub to: usize,
    /// The areas whose grids have its terminals. Those two are its ends, unless [monitors](super::Market::monitored) are.
    pub lands_in: [usize; 2],
    pub tie: Option<Tie>,
    /// How long an LCC link keeps one polarity; `None` for a VSC link.
    pub direction_hold_hours: Option<u32>,
    pub poles: u32,
    pub capacity_mw: f64,
    pub reverse_capacity_mw: f64,
    pub limits: Vec<LinkLimit>,
    /// The fraction above the capacity that frequency support alone may use.
    pub overload: f64,
    /// Gain over droop, times capacity: the response to a deviation of one per unit.
    pub response_mw: f64,
    pub time_constant_s: f64,
    /// The fraction of what is sent that does not arrive.
    pub loss: f64,
    pub ramp_mw_per_h: Option<f64>,
    /// The flow before the first period.
    pub initial_flow_mw: Option<f64>,
    /// The share of `capacity_mw` that may be held for support.
    pub max_reserve_share: Option<f64>,
    pub emergency: Option<EmergencyPower>,
}

/// A step of power that a link sends to an end whose frequency has fallen.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct EmergencyPower {
    pub max_mw: f64,
    /// Per MW and hour.
    pub price: f64,
    pub step: Step,
}

/// A lower capacity for some time.
#[derive(Debug, Clone, PartialEq)]
pub struct LinkLimit {
    pub during: Range<Timestamp>,
    pub forward_mw: f64,
    pub reverse_mw: f64,
}

/// A limit on how fast the net flow into one area changes, over some of its links.
#[derive(Debug, Clone, PartialEq)]
pub struct RampGroup {
    pub name: String,
    pub area: usize,
    pub links: BTreeSet<String>,
    pub ramp_mw_per_h: f64,
}

impl Link {
    /// The response to the frequency of an area with this nominal frequency, in MW/Hz.
    pub fn gain(&self, nominal_hz: f64) -> f64 {
        self.response_mw / nominal_hz
    }

    /// The flows that are allowed throughout `interval`.
    pub fn span(&self, interval: Range<Timestamp>) -> Span {
        let limits =
            self.limits.iter().filter(|limit| limit.during.start < interval.end && interval.start < limit.during.end);
        let spans = limits.map(|limit| Span::new(0.0 - limit.reverse_mw, limit.forward_mw));
        spans.fold(Span::new(0.0 - self.reverse_capacity_mw, self.capacity_mw), Span::meet)
    }

    /// The area at the other end, if the link lands in `area`.
    pub fn across_from(&self, area: usize) -> Option<usize> {
        if self.from == area { Some(self.to) } else { (self.to == area).then_some(self.from) }
    }

    /// The factor that turns a flow into one towards the end `area`.
    pub fn sign(&self, area: usize) -> f64 {
        if area == self.to || area == self.lands_in[1] { 1.0 } else { -1.0 }
    }

    /// What the end `area` gains by a flow; negative if it sends.
    pub fn arrival_mw(&self, area: usize, flow_mw: f64) -> f64 {
        let towards = self.sign(area) * flow_mw;
        towards - self.loss * towards.max(0.0)
    }

    /// The flow by which the end `area` gains this much.
    pub fn flow_for_mw(&self, area: usize, arrival_mw: f64) -> f64 {
        self.sign(area) * if arrival_mw > 0.0 { arrival_mw / (1.0 - self.loss) } else { arrival_mw }
    }

    /// The most that may be held for support.
    pub fn most_reserve_mw(&self) -> f64 {
        self.max_reserve_share.map_or(f64::INFINITY, |share| share * self.capacity_mw)
    }

    /// The figures that the market's facts state.
    pub(crate) fn figures(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let (tie, angle) = (self.tie.as_ref(), self.tie.as_ref().and_then(|tie| tie.angle.as_ref()));
        let figures = [
            ("capacity_mw", Some(self.capacity_mw)),
            ("overload", Some(self.overload)),
            ("response_mw", Some(self.response_mw)),
            ("time_constant_s", Some(self.time_constant_s)),
            ("reverse_capacity_mw", Some(self.reverse_capacity_mw).filter(|&mw| mw != self.capacity_mw)),
            ("loss", Some(self.loss).filter(|&loss| loss > 0.0)),
            ("ramp_mw_per_h", self.ramp_mw_per_h),
            ("initial_flow_mw", self.initial_flow_mw),
            ("max_reserve_share", self.max_reserve_share),
            ("emergency/max_mw", self.emergency.map(|power| power.max_mw)),
            ("emergency/price", self.emergency.map(|power| power.price)),
            ("emergency/trigger_hz", self.emergency.map(|power| power.step.trigger_hz)),
            ("emergency/delay_s", self.emergency.map(|power| power.step.delay_s)),
            ("tie/line", tie.map(|tie| f64::from(tie.is_line))),
            ("tie/agreed_mw", tie.map(|tie| tie.agreed_mw)),
            ("tie/max_angle_deg", angle.map(|angle| angle.most_deg)),
            ("tie/agreed_angle_deg", angle.map(|angle| angle.agreed_deg)),
        ];
        figures.into_iter().filter_map(|(key, value)| Some((key, value?)))
    }
}

/// How a link is run in one period.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct LinkState {
    pub flow_mw: f64,
    /// An LCC link's polarity, 1 or -1; 0 for a VSC link.
    pub direction: i8,
    pub supports_from: bool,
    pub supports_to: bool,
    /// The emergency power that is held for the `from` end, and for the `to` end.
    #[serde(default)]
    pub emergency_mw: [f64; 2],
}

impl LinkState {
    pub fn shares_reserve(&self) -> bool {
        self.supports_from || self.supports_to || self.emergency_mw != [0.0; 2]
    }
}
