//! Each limit as a linear condition: the worth in MW of all inertia and response covers the loss.
//!
//! That is exact for RoCoF and for the steady state. For the nadir, a few [planes](super::planes) stand in.

use tieline_common::border::Day;
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::{GovernorModel, Machine};
use tieline_common::dynamics::product::FastReserve;
use tieline_common::dynamics::tangent::Tangent;
use tieline_common::exchange::Limit;

use super::planes;
use crate::model::resources::ResponseResources;

/// A kind of governor.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Governor {
    pub drive: GovernorModel,
    /// A hydro unit's size over its gain.
    size_hz: f64,
    /// The most that a hydro unit runs at, as a share of its size. Its water is the quicker the less of it flows.
    pub loading: f64,
}

#[derive(Debug)]
pub(crate) struct Criterion {
    pub limit: Limit,
    pub deviation: Deviation,
    frequency: Frequency,
    /// For the nadir.
    plane: Option<Tangent>,
}

impl Governor {
    pub fn new(drive: GovernorModel, size_hz: f64) -> Self {
        Self { drive, size_hz, loading: 1.0 }
    }

    pub fn lagging(lag_s: f64) -> Self {
        Self::new(GovernorModel::lagging(lag_s), 0.0)
    }

    pub fn at_loading(self, loading: f64) -> Self {
        Self { loading, ..self }
    }

    /// With room for a deviation of `room_hz`, and as much output as that and its loading allow.
    pub fn machine(self, gain: f64, room_hz: f64) -> Machine {
        let (room_mw, size_mw) = (gain * room_hz, gain * self.size_hz);
        let output_mw = (size_mw - room_mw).clamp(0.0, self.loading * size_mw);
        Machine { drive: self.drive, gain, room_up_mw: room_mw, room_down_mw: room_mw, output_mw, size_mw }
    }
}

impl Criterion {
    /// In the order that the members' terms have.
    pub(super) fn all(
        day: &Day,
        area: usize,
        resources: &ResponseResources,
        frequency: Frequency,
        deviation: Deviation,
    ) -> Vec<Self> {
        let criterion = |limit, plane| Self { limit, deviation, frequency, plane };
        let mut all = vec![criterion(Limit::Rocof, None), criterion(Limit::SteadyState, None)];
        let planes = planes::lay(&day.market, area, resources, frequency, deviation);
        all.extend(planes.into_iter().map(|plane| criterion(Limit::Nadir, Some(plane))));
        all
    }

    /// The limit's value. Rows are divided by it, so that they are in MW·s/Hz or MW/Hz.
    pub fn bound(&self) -> f64 {
        match self.limit {
            Limit::Rocof => self.frequency.rocof_limit_hz_per_s,
            Limit::SteadyState => self.frequency.steady_state_limit_hz,
            _ => self.frequency.nadir_limit_hz,
        }
    }

    /// The worth of one MW·s/Hz.
    pub fn of_inertia(&self) -> f64 {
        match &self.plane {
            Some(plane) => plane.of_inertia(),
            None if self.limit == Limit::Rocof => self.bound(),
            None => 0.0,
        }
    }

    /// Of one MW/Hz, as are the next two.
    pub fn of_damping(&self) -> f64 {
        match &self.plane {
            Some(plane) => plane.of_damping(),
            None if self.limit == Limit::SteadyState => self.bound(),
            None => 0.0,
        }
    }

    pub(super) fn of_governor(&self, governor: Governor, room_hz: f64) -> f64 {
        self.of_machine(&governor.machine(1.0, room_hz))
    }

    /// Of its whole gain, with the room that it has against this criterion's deviation.
    pub fn of_machine(&self, machine: &Machine) -> f64 {
        let room_mw = [machine.room_up_mw, machine.room_down_mw][self.deviation as usize];
        let machine = Machine { room_up_mw: room_mw, room_down_mw: room_mw, ..*machine };
        match &self.plane {
            Some(plane) => plane.of_machine(&machine),
            None if self.limit == Limit::SteadyState => machine.steady_mw(self.bound()),
            None => 0.0,
        }
    }

    /// Links count against the nadir of a fall alone. They withdraw before the steady state, and hold no headroom against a rise.
    pub fn counts_links(&self) -> bool {
        self.limit == Limit::Nadir && self.deviation == Deviation::Fall
    }

    /// At each of some rising levels of room. The worth bends down between two levels, so each is raised until the straight
    /// line between them cuts off no room in between.
    pub(super) fn of_levels(&self, governor: Governor, rooms_hz: &[f64]) -> Vec<f64> {
        let exact: Vec<f64> = rooms_hz.iter().map(|&room_hz| self.of_governor(governor, room_hz)).collect();
        let bulge = |level: usize| {
            let (below_hz, below) = level.checked_sub(1).map_or((0.0, 0.0), |lower| (rooms_hz[lower], exact[lower]));
            self.of_governor(governor, f64::midpoint(below_hz, rooms_hz[level])) - f64::midpoint(below, exact[level])
        };
        let bulges: Vec<f64> = (0..rooms_hz.len()).map(bulge).collect();
        let raise = |level: usize| bulges[level..].iter().take(2).copied().fold(0.0, f64::max);
        (0..exact.len()).map(|level| exact[level] + if self.plane.is_some() { raise(level) } else { 0.0 }).collect()
    }

    /// Of its whole volume.
    pub fn of_product(&self, product: &FastReserve) -> f64 {
        match &self.plane {
            _ if !product.direction.opposes(self.deviation) => 0.0,
            Some(plane) => product.volume_mw * plane.of_product(product.activation),
            None if self.limit == Limit::SteadyState => product.steady_mw(self.deviation.sign() * self.bound()).abs(),
            None => 0.0,
        }
    }
}
