//! Areas as their neighbours may see them: by their aggregates alone.

use serde::{Deserialize, Serialize};

use crate::dynamics::frequency::{Aggregates, Frequency};
use crate::dynamics::machine::Machine;
use crate::dynamics::product::FastReserve;

/// How an area responds to a loss in each delivered period.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Response {
    pub frequency: Frequency,
    pub periods: Vec<PeriodResponse>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PeriodResponse {
    pub aggregates: Aggregates,
    pub reserve_mw: f64,
    pub incident_mw: f64,
    /// Under full security, and for a member of a synchronous area.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub plant: Option<Plant>,
}

/// What responds in an area, by kind, and what the worst of its events does.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Plant {
    pub machines: Vec<Machine>,
    pub fast_reserves: Vec<FastReserve>,
    pub rocof_hz_per_s: f64,
    pub steady_state_hz: f64,
    /// In place of those two, a member has the plain losses that are as bad as its worst event for each.
    #[serde(default)]
    pub trips_mw: [f64; 2],
    /// And the loss of demand that is as bad as its worst for the steady state.
    #[serde(default)]
    pub rise_mw: f64,
    /// From a member under full security.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cover: Option<Cover>,
}

/// What the others count on a member for, should it be lost. It may yet move its units, so only the room that it holds is sure.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Cover {
    /// With that room.
    pub machines: Vec<Machine>,
    /// By deviation, the plain losses that are as bad as its worst trip: for the steady state, and by any nadir plane.
    pub steady_state_trips_mw: [f64; 2],
    pub nadir_trips_mw: [f64; 2],
}

impl Response {
    /// The limits, with the period's own incident.
    pub fn frequency_in(&self, period: usize) -> Frequency {
        Frequency { incident_mw: self.periods[period].incident_mw, ..self.frequency }
    }

    /// After the worst event that is covered.
    pub fn rocof_and_steady_state(&self, period: usize) -> [f64; 2] {
        let (frequency, now) = (self.frequency_in(period), &self.periods[period]);
        let of_incident = [frequency.rocof_hz_per_s(&now.aggregates), frequency.steady_state_hz(&now.aggregates)];
        now.plant.as_ref().map_or(of_incident, |plant| [plant.rocof_hz_per_s, plant.steady_state_hz])
    }
}

/// The worst that the loss of a pole does to an area whose schedule was not cleared against it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Exposure {
    pub link: String,
    pub period: usize,
    pub deviation_hz: f64,
    /// In how many periods some pole's loss passes the nadir limit.
    pub periods_over: usize,
}
