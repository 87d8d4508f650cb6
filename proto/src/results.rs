//! Messages about a plan: its totals, its frequency response, and why there is none.

use std::collections::BTreeMap;

use tieline_common::border::Responses;
use tieline_common::dynamics::frequency::{Aggregates, Frequency};
use tieline_common::dynamics::machine::Assumed;
use tieline_common::dynamics::response::{PeriodResponse, Response};
use tieline_common::exchange::{Assessment, Costs, Limit, PlaneLoss, Shortfall};
use tieline_common::market::{LinkState, Market};
use tieline_common::surroundings::Surroundings;

use crate::{Malformed, TOLERANCE, non_negative, required, v1};

/// On the wire the penalties lie within two of the first six kinds, so that those sum to the total for every reader.
impl From<Costs> for v1::Costs {
    fn from(costs: Costs) -> Self {
        let Costs { energy, startup, shutdown, reserve, lost_load, curtailment, overload, reserve_shortfall } = costs;
        let (energy, reserve) = (energy + overload, reserve + reserve_shortfall);
        Self { energy, startup, shutdown, reserve, lost_load, curtailment, overload, reserve_shortfall }
    }
}

impl TryFrom<v1::Costs> for Costs {
    type Error = Malformed;

    fn try_from(wire: v1::Costs) -> Result<Self, Malformed> {
        let v1::Costs { energy, startup, shutdown, reserve, lost_load, curtailment, overload, reserve_shortfall } =
            wire;
        let (energy, reserve) = (energy - overload, reserve - reserve_shortfall);
        let costs = Self { energy, startup, shutdown, reserve, lost_load, curtailment, overload, reserve_shortfall };
        costs.by_kind().into_iter().try_for_each(|(kind, amount)| Malformed::unless_finite(kind, &[amount]))?;
        Ok(costs)
    }
}

impl From<PlaneLoss> for v1::PlaneLoss {
    fn from(PlaneLoss { mean, worst, scheduled }: PlaneLoss) -> Self {
        Self { mean, worst, scheduled }
    }
}

impl TryFrom<v1::PlaneLoss> for PlaneLoss {
    type Error = Malformed;

    fn try_from(v1::PlaneLoss { mean, worst, scheduled }: v1::PlaneLoss) -> Result<Self, Malformed> {
        Malformed::unless_finite("plane_loss", &[mean, worst, scheduled])?;
        Ok(Self { mean, worst, scheduled })
    }
}

impl From<&Response> for v1::Response {
    fn from(Response { frequency, periods }: &Response) -> Self {
        let period = |&PeriodResponse {
                          aggregates: Aggregates { inertia, droop, fast_droop, support },
                          reserve_mw,
                          incident_mw,
                          ref plant,
                      }| {
            let incident_mw = Some(incident_mw).filter(|&mw| mw != frequency.incident_mw);
            v1::PeriodResponse {
                inertia,
                droop,
                fast_droop,
                support,
                reserve_mw,
                incident_mw,
                plant: plant.as_ref().map(Into::into),
            }
        };
        Self {
            nominal_hz: frequency.nominal_hz,
            rocof_limit_hz_per_s: frequency.rocof_limit_hz_per_s,
            nadir_limit_hz: frequency.nadir_limit_hz,
            steady_state_limit_hz: frequency.steady_state_limit_hz,
            incident_mw: frequency.incident_mw,
            damping_mw_per_hz: frequency.damping_mw_per_hz,
            turbine_time_constant_s: frequency.turbine_time_constant_s,
            periods: periods.iter().map(period).collect(),
        }
    }
}

impl TryFrom<v1::Response> for Response {
    type Error = Malformed;

    fn try_from(wire: v1::Response) -> Result<Self, Malformed> {
        let limits = [wire.rocof_limit_hz_per_s, wire.nadir_limit_hz, wire.steady_state_limit_hz];
        let positive = [wire.nominal_hz, wire.turbine_time_constant_s];
        non_negative("a response", limits.iter().chain(&positive).chain([&wire.incident_mw, &wire.damping_mw_per_hz]))?;
        Malformed::unless(!limits.contains(&0.0) && !positive.contains(&0.0), || "a response lacks a figure".into())?;
        let period = |v1::PeriodResponse { inertia, droop, fast_droop, support, reserve_mw, incident_mw, plant }| {
            let incident_mw = incident_mw.unwrap_or(wire.incident_mw);
            non_negative("a period's response", &[inertia, droop, fast_droop, support, reserve_mw, incident_mw])?;
            Ok(PeriodResponse {
                aggregates: Aggregates { inertia, droop, fast_droop, support },
                reserve_mw,
                incident_mw,
                plant: plant.map(TryInto::try_into).transpose()?,
            })
        };
        let frequency = Frequency {
            nominal_hz: wire.nominal_hz,
            rocof_limit_hz_per_s: wire.rocof_limit_hz_per_s,
            nadir_limit_hz: wire.nadir_limit_hz,
            steady_state_limit_hz: wire.steady_state_limit_hz,
            incident_mw: wire.incident_mw,
            damping_mw_per_hz: wire.damping_mw_per_hz,
            turbine_time_constant_s: wire.turbine_time_constant_s,
        };
        Ok(Self { frequency, periods: wire.periods.into_iter().map(period).collect::<Result<_, Malformed>>()? })
    }
}

pub(crate) fn write_responses(responses: &Responses) -> BTreeMap<String, v1::Response> {
    responses.iter().map(|(member, response)| (member.clone(), response.into())).collect()
}

pub(crate) fn read_responses(wire: BTreeMap<String, v1::Response>) -> Result<Responses, Malformed> {
    wire.into_iter().map(|(member, response)| Ok((member, response.try_into()?))).collect()
}

impl From<Assessment> for v1::AssessResponse {
    fn from(assessment: Assessment) -> Self {
        Self {
            costs: Some(assessment.costs.into()),
            look_ahead_cost: assessment.look_ahead_cost,
            shed_mwh: assessment.shed_mwh,
            curtailed_mwh: assessment.curtailed_mwh,
            response: assessment.response.as_ref().map(Into::into),
            plane_loss: assessment.plane_loss.map(Into::into),
            assumes_governor_lag: assessment.assumed.governor_lag,
            assumes_water_time: assessment.assumed.water_time,
        }
    }
}

impl TryFrom<v1::AssessResponse> for Assessment {
    type Error = Malformed;

    fn try_from(wire: v1::AssessResponse) -> Result<Self, Malformed> {
        Malformed::unless_finite("look_ahead_cost", &[wire.look_ahead_cost])?;
        non_negative("shed or curtailed energy", &[wire.shed_mwh, wire.curtailed_mwh])?;
        Ok(Self {
            costs: required("costs", wire.costs)?.try_into()?,
            look_ahead_cost: wire.look_ahead_cost,
            shed_mwh: wire.shed_mwh,
            curtailed_mwh: wire.curtailed_mwh,
            response: wire.response.map(TryInto::try_into).transpose()?,
            plane_loss: wire.plane_loss.map(TryInto::try_into).transpose()?,
            assumed: Assumed { governor_lag: wire.assumes_governor_lag, water_time: wire.assumes_water_time },
        })
    }
}

pub fn write_surroundings(market: &Market, surroundings: &Surroundings) -> v1::Surroundings {
    let state = |&LinkState { flow_mw, direction, supports_from, supports_to, emergency_mw }| v1::LinkState {
        emergency_from_mw: emergency_mw[0],
        emergency_to_mw: emergency_mw[1],
        flow_mw,
        direction: direction.into(),
        supports_from,
        supports_to,
    };
    let areas = market.areas.iter().zip(&surroundings.areas);
    let links = market.links.iter().zip(&surroundings.links).filter(|(_, states)| !states.is_empty());
    v1::Surroundings {
        areas: areas.filter_map(|(name, response)| Some((name.clone(), response.as_ref()?.into()))).collect(),
        links: links
            .map(|(link, states)| (link.name.clone(), v1::LinkStates { periods: states.iter().map(state).collect() }))
            .collect(),
    }
}

pub fn read_surroundings(
    market: &Market,
    periods: usize,
    wire: Option<v1::Surroundings>,
) -> Result<Surroundings, Malformed> {
    let mut wire = required("surroundings", wire)?;
    let response = |wire: v1::Response| {
        Malformed::unless_length("a response", wire.periods.len(), periods)?;
        Response::try_from(wire)
    };
    let state =
        |v1::LinkState { flow_mw, direction, supports_from, supports_to, emergency_from_mw, emergency_to_mw }| {
            let emergency_mw = [emergency_from_mw, emergency_to_mw];
            non_negative("emergency power", &emergency_mw)?;
            Malformed::unless_finite("flow_mw", &[flow_mw])?;
            Ok(LinkState { flow_mw, direction: direction.signum() as i8, supports_from, supports_to, emergency_mw })
        };
    let states = |wire: v1::LinkStates| {
        Malformed::unless_length("a link's states", wire.periods.len(), periods)?;
        wire.periods.into_iter().map(state).collect::<Result<Vec<_>, Malformed>>()
    };
    let areas = market.areas.iter().map(|name| wire.areas.remove(name).map(response).transpose());
    let links = market.links.iter().map(|link| wire.links.remove(&link.name).map_or(Ok(Vec::new()), states));
    let surroundings =
        Surroundings { areas: areas.collect::<Result<_, _>>()?, links: links.collect::<Result<_, _>>()? };
    for (link, states) in market.links.iter().zip(&surroundings.links) {
        Malformed::unless(states.iter().all(|state| state.flow_mw.abs() <= link.capacity_mw + TOLERANCE), || {
            format!("a flow of link {:?} is beyond its capacity", link.name)
        })?;
    }
    let stranger = wire.areas.keys().chain(wire.links.keys()).next();
    stranger.map_or(Ok(surroundings), |name| Err(Malformed(format!("{name:?} is no area or link of the market"))))
}

impl From<Shortfall> for v1::Shortfall {
    fn from(Shortfall { limit, period, amount, object }: Shortfall) -> Self {
        Self { limit: limit.name().into(), period: period as u32, amount, object }
    }
}

impl TryFrom<v1::Shortfall> for Shortfall {
    type Error = Malformed;

    fn try_from(v1::Shortfall { limit, period, amount, object }: v1::Shortfall) -> Result<Self, Malformed> {
        non_negative("a shortfall", &[amount])?;
        Ok(Self { limit: Limit::named(&limit), period: period as usize, amount, object })
    }
}
