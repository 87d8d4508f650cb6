//! A market's areas and links as one simulated system.

use serde::{Deserialize, Serialize};

use crate::Span;
use crate::border::{Day, Responses};
use crate::dynamics::frequency::{Aggregates, Frequency};
use crate::dynamics::response::{PeriodResponse, Plant, Response};
use crate::dynamics::simulator::{Converter, Governor, Mass, System};
use crate::market::{Headroom, Link, LinkState, Market, Member};

/// How many links away an area's simulation still sees its neighbours.
const SIGHT: usize = 2;

/// Some areas' responses and the states of the links between them, by position in the market.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Surroundings {
    pub areas: Vec<Option<Response>>,
    /// Empty for a link that is out of sight.
    pub links: Vec<Vec<LinkState>>,
}

impl Market {
    /// By area, whether the simulations of `area` see it. A synchronous area is seen whole.
    pub fn in_sight_of(&self, area: usize) -> Vec<bool> {
        let mut near = vec![false; self.areas.len()];
        near[self.monitor(area)] = true;
        for _ in 0..SIGHT {
            let before = near.clone();
            for link in self.links.iter().filter(|link| link.tie.is_none() && (before[link.from] || before[link.to])) {
                (near[link.from], near[link.to]) = (true, true);
            }
        }
        (0..near.len()).map(|one| near[self.monitor(one)]).collect()
    }
}

impl Surroundings {
    /// All areas and links, when the border terms take `values`.
    pub fn new(day: &Day, areas: Vec<Option<Response>>, values: &[f64]) -> Self {
        let states =
            |link| (0..day.horizon.delivered()).map(|t| day.border.link_state(&day.market, link, t, values)).collect();
        Self { areas, links: (0..day.market.links.len()).map(states).collect() }
    }

    /// One period of all that shares the frequency of `area`. A member whose response is not known counts with what it has agreed to.
    pub fn whole(&self, market: &Market, area: usize, period: usize) -> Option<Response> {
        self.whole_with(market, area, period, self.areas[area].as_ref()?.periods[period].clone())
    }

    /// The same with another part for `area` itself.
    pub fn whole_with(&self, market: &Market, area: usize, period: usize, own: PeriodResponse) -> Option<Response> {
        let frequency = self.areas[area].as_ref()?.frequency;
        let Some(whole) = market.shared_frequency(area) else {
            return Some(Response { frequency, periods: vec![own] });
        };
        let part = |member: &Member| {
            let known = member.area.and_then(|one| match one == area {
                true => Some(own.clone()),
                false => Some(self.areas[one].as_ref()?.periods[period].clone()),
            });
            known.unwrap_or_else(|| whole.agreed_response(market, member, period))
        };
        Some(Response::joined(market, frequency, whole.members.iter().map(part)))
    }

    /// What the members who share the frequency of `area` bring in its fallback, if they have made that together. A fallback
    /// that sees no other member keeps to the figures that stand.
    pub fn undertaken_in_fallback(&self, market: &Market, area: usize) -> Responses {
        let members = market.shared_frequency(area).into_iter().flat_map(|whole| whole.areas());
        let response = |member: usize| Some((market.areas[member].clone(), self.areas.get(member)?.clone()?));
        let seen: Responses = members.filter_map(response).collect();
        if seen.len() > 1 { seen } else { Responses::new() }
    }

    /// The part that is in sight of `area`.
    pub fn around(&self, market: &Market, area: usize) -> Self {
        let near = market.in_sight_of(area);
        let links = market.links.iter().zip(&self.links);
        Self {
            areas: self.areas.iter().zip(&near).map(|(response, &near)| response.clone().filter(|_| near)).collect(),
            links: links
                .map(|(link, states)| if near[link.from] && near[link.to] { states.clone() } else { Vec::new() })
                .collect(),
        }
    }

    /// One period's system, with a converter for every link of the market. A synchronous area stands at its monitor's place.
    pub fn system(&self, Day { market, horizon, .. }: &Day, period: usize) -> System {
        let converter = |(link, states): (&Link, &Vec<LinkState>)| {
            let nominal_hz = [link.from, link.to].map(|area| self.nominal_hz(area));
            Converter::new(
                link,
                states.get(period).copied().unwrap_or_default(),
                link.span(horizon.interval(period)),
                nominal_hz,
            )
        };
        let mass = |area: usize| {
            let whole = (market.monitor(area) == area).then(|| self.whole(market, area, period))??;
            Some(whole.mass(0, market))
        };
        System {
            areas: (0..self.areas.len()).map(mass).collect(),
            converters: market.links.iter().zip(&self.links).map(converter).collect(),
        }
    }

    /// What a link keeps free towards its `from` end and its `to` end.
    pub fn headroom_mw(&self, market: &Market, link: usize, period: usize) -> [f64; 2] {
        let (spec, state) = (&market.links[link], self.links[link][period]);
        [(spec.from, state.supports_from), (spec.to, state.supports_to)].map(|(end, supports)| {
            let Some(response) = supports.then(|| self.whole(market, end, period)).flatten() else { return 0.0 };
            let (frequency, sums) = (response.frequency_in(0), response.periods[0].aggregates);
            let deviation_hz = match market.converter_headroom {
                Headroom::Peak => frequency.nadir_limit_hz,
                Headroom::Share => frequency.incident_mw / (sums.droop + sums.support),
            };
            spec.gain(frequency.nominal_hz) * deviation_hz
        })
    }

    /// Infinite for an area without a response, which makes every gain towards it zero.
    fn nominal_hz(&self, area: usize) -> f64 {
        self.areas[area].as_ref().map_or(f64::INFINITY, |response| response.frequency.nominal_hz)
    }

    fn stiffness(&self, market: &Market, area: usize, period: usize) -> Option<f64> {
        let response = self.whole(market, area, period)?;
        Some(response.frequency.stiffness(&response.periods[0].aggregates))
    }

    /// The stiffness that the area loses to its bilateral supporters' own dips, in MW/Hz.
    pub fn taken_back(&self, market: &Market, area: usize, period: usize) -> f64 {
        let area = market.monitor(area);
        let by = |neighbour: usize| {
            let links = market.links_at(area).filter(|(_, link)| link.across_from(area) == Some(neighbour));
            let mutual = |&(link, _): &(usize, _)| {
                self.links[link].get(period).is_some_and(|s| s.supports_from && s.supports_to)
            };
            let response_mw: f64 = links.filter(mutual).map(|(_, link)| link.response_mw).sum();
            let gains = response_mw / self.nominal_hz(area) * response_mw / self.nominal_hz(neighbour);
            (gains > 0.0)
                .then(|| self.stiffness(market, neighbour, period))
                .flatten()
                .map_or(0.0, |stiffness| gains / stiffness)
        };
        market.neighbours(area).into_iter().map(by).sum()
    }
}

impl Response {
    /// One period of a synchronous area, from the parts that its members bring.
    pub fn joined(market: &Market, frequency: Frequency, parts: impl Iterator<Item = PeriodResponse>) -> Self {
        let (mut sums, mut plant, mut reserve_mw, mut incident_mw) =
            (Aggregates::default(), Plant::default(), 0.0, 0.0);
        for part in parts {
            (sums, reserve_mw) = (sums + part.aggregates, reserve_mw + part.reserve_mw);
            incident_mw = part.incident_mw.max(incident_mw);
            let own = part.plant.unwrap_or_default();
            plant.machines.extend(own.machines);
            plant.fast_reserves.extend(own.fast_reserves);
            plant.trips_mw = [0, 1].map(|limit| plant.trips_mw[limit].max(own.trips_mw[limit]));
            plant.rise_mw = plant.rise_mw.max(own.rise_mw);
        }
        let now = Frequency { incident_mw, ..frequency };
        (plant.rocof_hz_per_s, plant.steady_state_hz) = (now.rocof_hz_per_s(&sums), now.steady_state_hz(&sums));
        let whole = Mass::real(&frequency, sums.inertia, plant.machines, plant.fast_reserves.clone());
        if market.is_full() {
            let [for_rocof, for_steady_state] = plant.trips_mw.map(|mw| mw.max(incident_mw));
            plant.rocof_hz_per_s = whole.rocof_hz_per_s(for_rocof);
            let settled_hz = |loss_mw: f64| whole.steady_state_hz(loss_mw, frequency.nominal_hz);
            plant.steady_state_hz = settled_hz(for_steady_state).max(settled_hz(-plant.rise_mw));
        }
        let plant = Some(Plant { machines: whole.machines, ..plant });
        Self { frequency, periods: vec![PeriodResponse { aggregates: sums, reserve_mw, incident_mw, plant }] }
    }

    /// Its plant, or else the area's units as one governor that stops at the reserve they hold.
    pub fn mass(&self, period: usize, market: &Market) -> Mass {
        let (PeriodResponse { aggregates, reserve_mw, .. }, symmetric) =
            (&self.periods[period], market.secure_pole_loss);
        let reserve_mw = *reserve_mw;
        if let Some(Plant { machines, fast_reserves, .. }) = self.periods[period].plant.clone() {
            let bare = Mass::new(&self.frequency, aggregates.inertia, Vec::new());
            return match market.is_full() {
                true => Mass { machines, fast_reserves, ..bare },
                false => Mass { governors: machines.into_iter().map(Governor::ideal).collect(), ..bare },
            };
        }
        let governor = (aggregates.droop > 0.0).then(|| Governor {
            gain: aggregates.droop,
            turbine_fraction: aggregates.fast_droop / aggregates.droop,
            room_up_mw: reserve_mw,
            room_down_mw: if symmetric { reserve_mw } else { 0.0 },
        });
        Mass::new(&self.frequency, aggregates.inertia, governor.into_iter().collect())
    }
}

impl Converter {
    /// `nominal_hz` holds the nominal frequency at the link's `from` and `to` ends, and `span` the period's capacity.
    pub fn new(link: &Link, state: LinkState, span: Span, nominal_hz: [f64; 2]) -> Self {
        // An LCC link cannot pass through zero.
        let limit = |blocked: i8, mw: f64| if state.direction == blocked { 0.0 } else { mw * (1.0 + link.overload) };
        let gain = |supports: bool, hz: f64| if supports { link.gain(hz) } else { 0.0 };
        Self {
            from: link.from,
            to: link.to,
            gain_from: gain(state.supports_from, nominal_hz[0]),
            gain_to: gain(state.supports_to, nominal_hz[1]),
            time_constant_s: link.time_constant_s,
            room_forward_mw: (limit(-1, span.upper) - state.flow_mw).max(0.0),
            room_backward_mw: (limit(1, -span.lower) + state.flow_mw).max(0.0),
            emergency: link
                .emergency
                .filter(|_| state.emergency_mw != [0.0; 2])
                .map(|power| (power.step, state.emergency_mw)),
        }
    }
}

impl System {
    /// Takes one pole out of the link at position `at`. Returns what each end loses by that, in MW.
    pub fn lose_pole(&mut self, at: usize, link: &Link, flow_mw: f64) -> Vec<(usize, f64)> {
        let share = 1.0 / f64::from(link.poles);
        self.converters[at] = self.converters[at].scaled(1.0 - share);
        [link.to, link.from].map(|end| (end, share * link.arrival_mw(end, flow_mw))).to_vec()
    }
}
