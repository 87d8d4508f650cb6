//! The terms inside a synchronous area.

use std::fmt;
use std::ops::Range;

use super::{Border, Kind};
use crate::Span;
use crate::dynamics::Deviation;
use crate::dynamics::response::PeriodResponse;
use crate::market::calendar::Horizon;
use crate::market::{Link, Market, Member, SynchronousArea};

/// Under full security, each way of deviation has at most so many criteria: RoCoF, steady state, and then the nadir planes.
pub const MOST_CRITERIA: usize = 7;
/// A trip, with all that the unit takes with it, counts as a loss of at most this many times the largest unit.
const LARGEST_TRIP: f64 = 4.0;
/// An incident of this many times the largest unit is worse than the trip of any usual one.
const USUAL_TRIP: f64 = 1.6;
/// A member's droop may be divided between fast and slow this much otherwise than that of its pools.
const OTHER_MIX: f64 = 1.1;

/// What a member brings to the frequency at least, or asks of it at most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Service {
    /// In MW·s/Hz.
    Inertia,
    /// The droop that acts at once, and the rest, in MW/Hz.
    FastDroop,
    SlowDroop,
    /// φ in Hz, which is the same for all members.
    Level,
    /// In MW.
    Reserve,
    /// Its largest output in MW, where the incident follows the dispatch.
    Incident,
    /// Under full security, what its governors and inverters are worth by one criterion, in MW beyond its agreed droop.
    Response(Deviation, usize),
    /// In MW.
    FastReserve(usize),
    /// Its worst loss of supply by one criterion, as a plain loss in MW.
    Trip(usize),
    /// The same for its worst loss of demand, by any criterion.
    DemandTrip,
    /// 1 if the monitor brings what it has agreed to. The others' terms say that for them.
    Fallback,
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Inertia => write!(f, "inertia"),
            Self::FastDroop => write!(f, "fast-droop"),
            Self::SlowDroop => write!(f, "slow-droop"),
            Self::Level => write!(f, "level"),
            Self::Reserve => write!(f, "reserve"),
            Self::Incident => write!(f, "incident"),
            Self::Response(Deviation::Fall, at) => write!(f, "up-{}", criterion_name(at)),
            Self::Response(Deviation::Rise, at) => write!(f, "down-{}", criterion_name(at)),
            Self::FastReserve(product) => write!(f, "fast-reserve-{product}"),
            Self::Trip(at) => write!(f, "trip-{}", criterion_name(at)),
            Self::DemandTrip => write!(f, "demand-trip"),
            Self::Fallback => write!(f, "fallback"),
        }
    }
}

fn criterion_name(at: usize) -> String {
    match at {
        0 => "rocof".into(),
        1 => "steady-state".into(),
        _ => format!("nadir-{}", at - 2),
    }
}

impl Service {
    fn all(market: &Market, whole: &SynchronousArea, member: &Member) -> Vec<Self> {
        let mut all = Vec::new();
        all.extend((!market.is_full() || whole.rules.domestic_floor_mw > 0.0).then_some(Self::Reserve));
        all.extend(whole.rules.least_incident_mw.map(|_| Self::Incident));
        all.extend(market.limits_frequency().then_some(Self::Inertia));
        if market.is_full() {
            for deviation in Deviation::BOTH {
                all.extend((1..MOST_CRITERIA).map(|at| Self::Response(deviation, at)));
            }
            all.extend((0..member.fast_reserves.len()).map(Self::FastReserve));
            all.push(Self::DemandTrip);
            if whole.has_trip_terms() {
                all.extend((0..MOST_CRITERIA).map(Self::Trip));
            }
        } else {
            all.push(Self::Level);
            all.extend([Self::FastDroop, Self::SlowDroop].into_iter().filter(|_| market.limits_frequency()));
        }
        all
    }

    pub(super) fn stretches(self, market: &Market, horizon: &Horizon) -> Vec<Range<usize>> {
        let (all, blocks) = (0..horizon.periods(), horizon.blocks(market.reserve_block_hours));
        match self {
            Self::Incident => all.map(|t| t..t + 1).collect(),
            Self::Inertia | Self::FastReserve(_) | Self::Trip(_) | Self::DemandTrip => {
                blocks.into_iter().flat_map(|block| horizon.steps(block)).collect()
            }
            Self::Fallback => vec![all],
            _ => blocks,
        }
    }

    pub fn span(self, whole: &SynchronousArea, member: &Member) -> Span {
        let incident_mw = whole.frequency.map_or(0.0, |frequency| frequency.incident_mw);
        let most_loss_mw = (LARGEST_TRIP * whole.rules.largest_unit_mw).max(2.0 * whole.agreed_trip_mw());
        let most = match self {
            Self::Inertia => member.inertia,
            Self::FastDroop => member.sum(|pool| pool.gain * (OTHER_MIX * pool.drive.fraction).min(1.0)),
            Self::SlowDroop => member.sum(|pool| pool.gain * (OTHER_MIX * (1.0 - pool.drive.fraction)).min(1.0)),
            Self::Level => whole.most_headroom_hz(),
            Self::Reserve => whole.most_reserve_mw() * f64::from(!member.pools.is_empty()),
            Self::Incident => return Span::new(whole.rules.least_incident_mw.unwrap_or(incident_mw), incident_mw),
            Self::Response(..) => {
                let most_loss_mw = most_loss_mw.max(2.0 * whole.rules.largest_pole_mw);
                return response_span(whole, member, most_loss_mw);
            }
            Self::FastReserve(product) => member.fast_reserves[product].volume_mw,
            // The area withstands its incident in any case.
            Self::Trip(_) => {
                let least_mw = whole.rules.least_incident_mw.unwrap_or(incident_mw);
                return Span::new(least_mw.min(most_loss_mw), most_loss_mw);
            }
            Self::DemandTrip => most_loss_mw,
            Self::Fallback => 1.0,
        };
        Span::new(0.0, most)
    }

    /// Its value in a fallback, by the market file.
    pub fn agreed(self, whole: &SynchronousArea, member: &Member) -> f64 {
        let agreed = match self {
            Self::Inertia => member.agreed_inertia,
            Self::FastDroop => member.sum(|pool| pool.agreed_gain * pool.drive.fraction),
            Self::SlowDroop => member.sum(|pool| pool.agreed_gain * (1.0 - pool.drive.fraction)),
            Self::Level => whole.agreed_level_hz(),
            Self::Reserve => member.sum(|pool| pool.agreed_gain) * whole.agreed_level_hz(),
            Self::Incident | Self::DemandTrip => whole.frequency.map_or(0.0, |frequency| frequency.incident_mw),
            Self::Trip(_) => whole.agreed_trip_mw(),
            Self::Response(..) | Self::FastReserve(_) => 0.0,
            Self::Fallback => 1.0,
        };
        self.span(whole, member).nearest(agreed)
    }
}

/// A member may bring nothing at all. A water column can even make its governors worth a little less than that.
fn response_span(whole: &SynchronousArea, member: &Member, most_loss_mw: f64) -> Span {
    let Some(frequency) = whole.frequency else { return Span::at(0.0) };
    let deepest_hz = frequency.nadir_limit_hz.max(frequency.steady_state_limit_hz);
    let most_mw = (member.sum(|pool| pool.gain) * deepest_hz).min(most_loss_mw);
    let agreed_mw = member.sum(|pool| pool.agreed_gain) * frequency.steady_state_limit_hz;
    let room_mw = |period: &PeriodResponse| -> f64 {
        let machines = period.plant.iter().flat_map(|plant| &plant.machines);
        machines.map(|machine| machine.room_up_mw.max(machine.room_down_mw)).sum()
    };
    let agreed_mw = member.undertaken.iter().map(room_mw).fold(agreed_mw, f64::max);
    Span::new(-1.25 * agreed_mw - 0.1 * most_mw, most_mw)
}

impl Link {
    /// An angle's term is in MW, so that it is of a size with the flows: the tie's capacity stands for its largest angle.
    pub fn mw_per_deg(&self) -> Option<f64> {
        Some(self.capacity_mw.max(1.0) / self.tie.as_ref()?.angle.as_ref()?.most_deg)
    }

    pub fn agreed_angle_mw(&self) -> f64 {
        let angle = self.tie.as_ref().and_then(|tie| tie.angle.as_ref());
        angle.zip(self.mw_per_deg()).map_or(0.0, |(angle, scale)| angle.agreed_deg * scale)
    }
}

impl SynchronousArea {
    /// Whether a member's trip can be worse than the incident. Without such terms, it keeps its trips within what is agreed.
    pub(super) fn has_trip_terms(&self) -> bool {
        let incident_mw = self.rules.least_incident_mw.or(self.frequency.map(|frequency| frequency.incident_mw));
        Some((USUAL_TRIP * self.rules.largest_unit_mw).max(self.agreed_trip_mw())) > incident_mw
    }

    /// The lines of others whose loss may move the flows of the member `watcher`, ascending.
    pub fn watched_by(&self, watcher: usize) -> Vec<usize> {
        let matters = |&line: &usize| {
            let owner = self.grid.lines[line].member;
            owner != watcher && self.members[owner].is_meshed && self.members[watcher].is_meshed
        };
        let lost = self.grid.contingencies.iter().flat_map(|(_, lines)| lines.iter().copied());
        lost.filter(matters).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }
}

impl Border {
    /// What goes with the flow of a link in one period: its way on to the member that it lands in, or a tie's angle.
    pub(super) fn add_beside_flow(&mut self, link: usize, spec: &Link, flows: Span, t: usize) {
        for holders in [[spec.from, spec.lands_in[0]], [spec.to, spec.lands_in[1]]] {
            if holders[0] != holders[1] {
                let [a, b] = [flows.lower, flows.upper].map(|mw| spec.arrival_mw(holders[0], mw));
                self.add(Kind::Landing { link, member: holders[1] }, t..t + 1, holders, Span::new(a.min(b), a.max(b)));
            }
        }
        if spec.tie.as_ref().and_then(|tie| tie.angle.as_ref()).is_some_and(|angle| angle.reference != spec.name) {
            let most = spec.capacity_mw.max(1.0);
            self.add(Kind::Angle { link }, t..t + 1, [spec.from, spec.to], Span::new(-most, most));
        }
    }

    pub(super) fn add_members(&mut self, market: &Market, horizon: &Horizon, whole: &SynchronousArea) {
        let present: Vec<(usize, &Member)> = whole.members.iter().filter_map(|one| Some((one.area?, one))).collect();
        if let [(monitor, own), (deputy, _), ..] = present[..]
            && whole.frequency.is_some()
        {
            let of_member = |&(area, member)| {
                Service::all(market, whole, member).into_iter().map(move |service| ([area, monitor], member, service))
            };
            let all = present[1..].iter().flat_map(of_member).chain([([monitor, deputy], own, Service::Fallback)]);
            for (holders, member, service) in all.filter(|(_, member, service)| !service.span(whole, member).is_point())
            {
                for periods in service.stretches(market, horizon) {
                    self.add(
                        Kind::Service { member: holders[0], service },
                        periods,
                        holders,
                        service.span(whole, member),
                    );
                }
            }
        }
        for (at, watcher) in whole.members.iter().enumerate().filter_map(|(at, one)| Some((at, one.area?))) {
            for line in whole.watched_by(at) {
                let spec = &whole.grid.lines[line];
                let Some(owner) = whole.members[spec.member].area else { continue };
                for (t, is_upper) in (0..horizon.periods()).flat_map(|t| [(t, false), (t, true)]) {
                    let span = Span::new(-spec.most_mw, spec.most_mw);
                    self.add(Kind::OutageFlow { line, watcher, is_upper }, t..t + 1, [owner, watcher], span);
                }
            }
        }
    }
}
