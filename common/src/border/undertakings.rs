//! What the members of a synchronous area count on from each other on one day, should one be lost.
//!
//! The market file's figures hold until the members have made their fallbacks together. From then on each is counted on for
//! what it brings in those.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Day, LoopValues, Service};
use crate::dynamics::Deviation;
use crate::dynamics::frequency::Aggregates;
use crate::dynamics::response::{Cover, PeriodResponse, Plant, Response};
use crate::market::{Market, Member, SynchronousArea};

/// By the name of a member.
pub type Responses = BTreeMap<String, Response>;

/// What a member stores of that.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Undertakings {
    #[serde(flatten)]
    pub ties: LoopValues,
    /// Only under full security.
    #[serde(default, skip_serializing_if = "Responses::is_empty")]
    pub responses: Responses,
}

impl Undertakings {
    pub fn is_empty(&self) -> bool {
        self.ties.is_empty() && self.responses.is_empty()
    }

    /// Takes over all that `later` has.
    pub fn update(&mut self, later: Self) {
        self.ties.extend(later.ties);
        self.responses.extend(later.responses);
    }
}

impl Market {
    /// The same market, with these responses in place of the members' agreed figures.
    pub fn counting_on(mut self, responses: &Responses) -> Self {
        let is_full = self.is_full();
        for member in self.synchronous_areas.iter_mut().flat_map(|whole| &mut whole.members) {
            if let Some(response) = responses.get(&member.name).filter(|_| is_full) {
                member.undertaken = response.periods.iter().map(PeriodResponse::as_held).collect();
            }
        }
        self
    }
}

impl PeriodResponse {
    /// A member's part with only what it holds. The links' support is not the member's to bring.
    fn as_held(&self) -> Self {
        let mut held = Self { aggregates: Aggregates { support: 0.0, ..self.aggregates }, ..self.clone() };
        if let Some(Plant { machines, cover: Some(cover), .. }) = &mut held.plant {
            machines.clone_from(&cover.machines);
        }
        held
    }
}

impl Member {
    /// What it has undertaken for a period of this day. The last period of the day stands for those of the look-ahead.
    pub fn undertaken_in(&self, period: usize) -> Option<&PeriodResponse> {
        self.undertaken.get(period).or(self.undertaken.last())
    }
}

impl Service {
    /// Its value in a member's response. `None` where the market file's figure stands.
    fn in_response(self, whole: &SynchronousArea, member: &Member, response: &PeriodResponse) -> Option<f64> {
        let plant = response.plant.as_ref()?;
        let Cover { steady_state_trips_mw, nadir_trips_mw, .. } = plant.cover.as_ref()?;
        let [fall, rise] = Deviation::BOTH.map(|deviation| deviation as usize);
        match self {
            Self::Inertia => Some(response.aggregates.inertia),
            Self::Reserve => Some(response.reserve_mw),
            Self::FastReserve(product) => {
                let alike =
                    plant.fast_reserves.iter().filter(|one| one.is_same_product(&member.fast_reserves[product]));
                Some(alike.map(|one| one.volume_mw).sum())
            }
            Self::Incident => Some(response.incident_mw),
            Self::Trip(_) if !whole.has_trip_terms() => None,
            Self::Trip(0) => Some(plant.trips_mw[0]),
            Self::Trip(1) => Some(steady_state_trips_mw[fall]),
            Self::Trip(_) => Some(nadir_trips_mw[fall]),
            Self::DemandTrip => Some(steady_state_trips_mw[rise].max(nadir_trips_mw[rise])),
            // A response is counted from what has been undertaken, so its term stays at zero.
            Self::Response(..) | Self::FastDroop | Self::SlowDroop | Self::Level | Self::Fallback => None,
        }
    }
}

impl Day {
    /// The value of a member's service in a fallback: the worst that it has undertaken for any period of the term.
    pub fn agreed_service(&self, whole: &SynchronousArea, member: &Member, service: Service, period: usize) -> f64 {
        let in_file = service.agreed(whole, member);
        if member.undertaken.is_empty() {
            return in_file;
        }
        let stretches = service.stretches(&self.market, &self.horizon);
        let periods = stretches.into_iter().find(|periods| periods.contains(&period)).unwrap_or_default();
        let values = periods.filter_map(|t| service.in_response(whole, member, member.undertaken_in(t)?));
        let is_loss = matches!(service, Service::Incident | Service::Trip(_) | Service::DemandTrip);
        let worst = values.reduce(if is_loss { f64::max } else { f64::min });
        worst.map_or(in_file, |worst| service.span(whole, member).nearest(worst))
    }
}
