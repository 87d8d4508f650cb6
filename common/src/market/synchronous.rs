//! Areas that share one frequency and one AC grid, and all that they know of each other before a day is cleared.
//!
//! The first member that takes part is the *monitor*. It holds the frequency limits, and stands for the whole synchronous
//! area at the end of each HVDC link.

use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;

use super::{Link, Market, RampGroup};
use crate::dynamics::frequency::{Aggregates, Frequency};
use crate::dynamics::machine::{GovernorModel, Machine};
use crate::dynamics::product::FastReserve;
use crate::dynamics::response::{PeriodResponse, Plant};

#[derive(Debug, Clone)]
pub struct SynchronousArea {
    pub name: String,
    /// Its incident is the largest that there can be.
    pub frequency: Option<Frequency>,
    pub rules: SharedRules,
    pub members: Vec<Member>,
    /// Empty without N-1 across the borders.
    pub grid: CommonGrid,
}

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct SharedRules {
    pub largest_unit_mw: f64,
    pub largest_pole_mw: f64,
    /// The loss that each member's trips stay within in a fallback, if that is more than the incident.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agreed_trip_mw: Option<f64>,
    /// If there is one, the incident is the largest unit's output but at least this.
    pub least_incident_mw: Option<f64>,
    pub domestic_floor_mw: f64,
    pub domestic_steady_state: bool,
    pub least_kinetic_mws: Option<f64>,
}

/// The most that one area is counted on for, and what it has agreed to bring if it is lost.
#[derive(Debug, Clone, Serialize)]
pub struct Member {
    pub name: String,
    /// Its position in the market, if it takes part.
    #[serde(skip)]
    pub area: Option<usize>,
    /// Whether some of its ties lie in a loop, so that outages elsewhere move its flows.
    pub is_meshed: bool,
    /// In MW·s/Hz.
    pub inertia: f64,
    pub agreed_inertia: f64,
    pub pools: Vec<Pool>,
    pub fast_reserves: Vec<FastReserve>,
    /// By delivered period, what it has [undertaken](crate::border::Undertakings) for one day in place of its agreed figures.
    #[serde(skip)]
    pub undertaken: Vec<PeriodResponse>,
}

/// A member's units with one kind of governor, or its inverters.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Pool {
    pub drive: GovernorModel,
    /// In MW/Hz.
    pub gain: f64,
    pub agreed_gain: f64,
    /// Of the units; zero for inverters.
    pub capacity_mw: f64,
}

/// The lines of all members without their ratings, and the outages under which every member's lines must hold.
#[derive(Debug, Clone, Default)]
pub struct CommonGrid {
    pub lines: Vec<CommonLine>,
    /// Each with its name and the lines that it takes.
    pub contingencies: Vec<(String, Vec<usize>)>,
}

#[derive(Debug, Clone, Serialize)]
pub struct CommonLine {
    pub name: String,
    pub member: usize,
    pub ends: [String; 2],
    /// On 100 MVA.
    pub reactance_pu: f64,
    pub outages: Vec<Range<Timestamp>>,
    /// The most that it ever carries, and the most in a fallback.
    pub most_mw: f64,
    pub agreed_mw: f64,
}

/// What a [`Link`] has that joins two members.
#[derive(Debug, Clone, PartialEq)]
pub struct Tie {
    /// Its flow when its ends have agreed on nothing.
    pub agreed_mw: f64,
    /// Whether its two terminals are one node of the AC grid. Otherwise its flow is free within its capacity.
    pub is_line: bool,
    /// For a line in a loop.
    pub angle: Option<TieAngle>,
}

/// The voltage angle at a tie, counted from that at the first tie of its loops.
#[derive(Debug, Clone, PartialEq)]
pub struct TieAngle {
    pub reference: String,
    pub most_deg: f64,
    pub agreed_deg: f64,
}

impl Pool {
    pub fn is_of_inverters(&self) -> bool {
        self.capacity_mw == 0.0
    }

    /// Its governor, and for hydro its size over its gain in Hz. Both have two significant digits, so that a fleet has few kinds.
    pub fn kind(&self) -> (GovernorModel, f64) {
        let (own, rounded) = (self.drive, |value: f64| format!("{value:.1e}").parse().unwrap_or(value));
        let [lag_s, fraction, turbine_s, water_s] = [own.lag_s, own.fraction, own.turbine_s, own.water_s].map(rounded);
        let size_hz = rounded(self.capacity_mw / self.gain) * f64::from(water_s > 0.0);
        (GovernorModel { lag_s, fraction, turbine_s, water_s, ..own }, size_hz)
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.is_of_inverters() == other.is_of_inverters() && self.kind() == other.kind()
    }
}

impl CommonLine {
    pub fn is_out(&self, interval: &Range<Timestamp>) -> bool {
        self.outages.iter().any(|during| during.start < interval.end && interval.start < during.end)
    }
}

impl Member {
    pub fn sum(&self, of: impl Fn(&Pool) -> f64) -> f64 {
        self.pools.iter().map(of).sum::<f64>() + 0.0
    }
}

impl SynchronousArea {
    /// The positions of those who take part, the monitor first.
    pub fn areas(&self) -> impl Iterator<Item = usize> {
        self.members.iter().filter_map(|member| member.area)
    }

    /// The most reserve that any rule asks for.
    pub fn most_reserve_mw(&self) -> f64 {
        let incident_mw = self.frequency.map_or(0.0, |frequency| frequency.incident_mw);
        incident_mw.max(self.rules.largest_pole_mw).max(self.rules.domestic_floor_mw)
    }

    /// The plain loss that no member's trip is worse than in a fallback.
    pub fn agreed_trip_mw(&self) -> f64 {
        let incident_mw = self.frequency.map_or(0.0, |frequency| frequency.incident_mw);
        incident_mw.max(self.rules.agreed_trip_mw.unwrap_or(0.0))
    }

    /// The largest deviation whose droop share any unit has room for.
    pub fn most_headroom_hz(&self) -> f64 {
        let nominal_hz = self.frequency.map_or(0.0, |frequency| frequency.nominal_hz);
        let room = |pool: &Pool| if pool.is_of_inverters() { nominal_hz } else { pool.capacity_mw / pool.gain };
        self.members.iter().flat_map(|member| &member.pools).map(room).fold(0.0, f64::max)
    }

    /// The deviation at which the agreed droop of all members covers that reserve.
    pub fn agreed_level_hz(&self) -> f64 {
        let gain: f64 = self.members.iter().map(|member| member.sum(|pool| pool.agreed_gain)).sum();
        if gain > 0.0 { (self.most_reserve_mw() / gain).min(self.most_headroom_hz()) } else { 0.0 }
    }

    /// What stands for a member whose schedule is not known.
    pub fn agreed_response(&self, market: &Market, member: &Member, period: usize) -> PeriodResponse {
        if let Some(undertaken) = member.undertaken_in(period) {
            return undertaken.clone();
        }
        let (level_hz, frequency) = (self.agreed_level_hz(), self.frequency);
        let machine = |pool: &Pool| {
            let room_hz = match frequency.filter(|_| market.is_full()) {
                Some(frequency) => pool.drive.beyond_deadband_hz(frequency.steady_state_limit_hz),
                None => level_hz,
            };
            let (gain, size_mw) = (pool.agreed_gain, pool.capacity_mw * pool.agreed_gain / pool.gain);
            let (room_up_mw, room_down_mw) = (gain * room_hz, gain * room_hz * f64::from(market.secure_pole_loss));
            let output_mw = (size_mw - room_up_mw).max(0.0);
            Machine { drive: pool.drive, gain, room_up_mw, room_down_mw, output_mw, size_mw }
        };
        let (droop, fast_droop) =
            (member.sum(|pool| pool.agreed_gain), member.sum(|pool| pool.agreed_gain * pool.drive.fraction));
        let machines = member.pools.iter().filter(|pool| pool.agreed_gain > 0.0).map(machine).collect();
        PeriodResponse {
            aggregates: Aggregates { inertia: member.agreed_inertia, droop, fast_droop, support: 0.0 },
            reserve_mw: droop * level_hz,
            incident_mw: frequency.map_or(0.0, |frequency| frequency.incident_mw),
            plant: Some(Plant { machines, ..Plant::default() }),
        }
    }

    /// Each as a key and a value that no order in the file changes, but that of the members and of their pools.
    pub(super) fn facts(&self) -> Vec<(String, String)> {
        let (key, grid) = (|field: &str| format!("synchronous_area/{}/{field}", self.name), &self.grid);
        let names: Vec<&str> = self.members.iter().map(|member| member.name.as_str()).collect();
        let mut facts = vec![
            (key("members"), names.join(",")),
            (key("frequency"), serde_json::json!((self.frequency, self.rules)).to_string()),
        ];
        let member = |one: &Member| (key(&format!("member/{}", one.name)), serde_json::json!(one).to_string());
        facts.extend(self.members.iter().map(member));
        let lost = |(name, lines): &(String, Vec<usize>)| {
            let lines: std::collections::BTreeSet<_> = lines.iter().map(|&line| &grid.lines[line].name).collect();
            serde_json::json!((name, lines)).to_string()
        };
        let lines = grid.lines.iter().map(|line| serde_json::json!(line).to_string());
        let mut all: Vec<String> = lines.chain(grid.contingencies.iter().map(lost)).collect();
        all.sort_unstable();
        facts.push((key("grid"), crate::digest::sha256(all.join("\n").as_bytes())));
        facts
    }
}

impl Market {
    /// The synchronous area that `area` is a member of, and its place there.
    pub fn membership(&self, area: usize) -> Option<(&SynchronousArea, usize)> {
        let place = |whole: &SynchronousArea| whole.members.iter().position(|member| member.name == self.areas[area]);
        self.synchronous_areas.iter().find_map(|whole| Some((whole, place(whole)?)))
    }

    /// The same if it has frequency limits.
    pub fn shared_frequency(&self, area: usize) -> Option<&SynchronousArea> {
        self.membership(area).map(|(whole, _)| whole).filter(|whole| whole.frequency.is_some())
    }

    /// The area that holds the frequency limits of `area`, which is itself unless it is a member.
    pub fn monitor(&self, area: usize) -> usize {
        self.membership(area).and_then(|(whole, _)| whole.areas().next()).unwrap_or(area)
    }

    /// The name under which the frequency of `area` goes.
    pub fn frequency_name(&self, area: usize) -> &str {
        self.membership(area).map_or(&self.areas[area], |(whole, _)| &whole.name)
    }

    /// The market as it is cleared without the `decoupled` areas: each HVDC link joins the monitors of its ends.
    pub fn monitored(&self, decoupled: &[usize]) -> Self {
        let mut market = self.clone();
        for member in market.synchronous_areas.iter_mut().flat_map(|whole| &mut whole.members) {
            member.area = self.area(&member.name).filter(|area| !decoupled.contains(area));
        }
        let link = |link: &Link| {
            let [from, to] = link.lands_in.map(|end| if link.tie.is_some() { end } else { market.monitor(end) });
            Link { from, to, ..link.clone() }
        };
        let group = |group: &RampGroup| RampGroup { area: market.monitor(group.area), ..group.clone() };
        let (links, ramp_groups) =
            (self.links.iter().map(link).collect(), self.ramp_groups.iter().map(group).collect());
        Self { links, ramp_groups, ..market }
    }
}

/// For each tie between the two areas of `ends`, the first of all that share a loop with it; `None` if it is in no loop.
pub fn first_in_loops(ends: &[[usize; 2]]) -> Vec<Option<usize>> {
    // Two ties share a loop unless the loss of some area parts them.
    let parts_without = |lost: usize| {
        let pairs = (0..ends.len()).flat_map(|a| (0..a).map(move |b| [a, b]));
        let meet = |&[a, b]: &[usize; 2]| ends[a].iter().any(|end| *end != lost && ends[b].contains(end));
        crate::first_connected(ends.len(), pairs.filter(meet))
    };
    let areas: std::collections::BTreeSet<usize> = ends.iter().flatten().copied().collect();
    let all: Vec<Vec<usize>> = areas.into_iter().map(parts_without).collect();
    let first = |tie: usize| {
        let mut alike = (0..ends.len()).filter(|&other| all.iter().all(|parts| parts[other] == parts[tie]));
        alike.next().filter(|_| alike.next().is_some())
    };
    (0..ends.len()).map(first).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn ties_share_a_reference_only_within_loops() {
        // Two in parallel, a spur, and a triangle that hangs on the spur's end.
        let firsts = super::first_in_loops(&[[0, 1], [1, 0], [1, 2], [2, 3], [3, 4], [4, 2]]);
        assert_eq!(firsts, [Some(0), Some(0), None, Some(3), Some(3), Some(3)]);
    }
}
