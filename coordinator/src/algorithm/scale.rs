//! How large a term is. Its *scale* is what one unit of it typically costs. Prices and slopes are given as multiples of that,
//! so that they hold at any level of prices.

use tieline_common::border::{Day, Kind, Service, Term};

/// Reserve costs about this share of energy, and so do the inertia and the droop that come with a MW.
const SERVICE: f64 = 0.1;

pub(super) fn range(term: &Term) -> f64 {
    (term.span.upper - term.span.lower).max(1e-6)
}

/// The MWh of flow that one unit of a term is typically worth.
pub(super) fn weight(Day { market, horizon, .. }: &Day, term: &Term) -> f64 {
    let megawatts = match term.kind {
        Kind::Flow { .. } | Kind::Landing { .. } | Kind::Angle { .. } => 1.0,
        Kind::Service { member, service: Service::Level | Service::Fallback } => {
            let gain = market.membership(member).map(|(whole, at)| whole.members[at].sum(|pool| pool.agreed_gain));
            SERVICE * gain.unwrap_or(0.0).max(1.0)
        }
        Kind::Service { .. } | Kind::OutageFlow { .. } | Kind::TakeBack { .. } | Kind::Emergency { .. } => SERVICE,
        Kind::Polarity { link } => SERVICE * market.links[link].capacity_mw,
        Kind::Support { .. } | Kind::MutualSupport { .. } => {
            SERVICE * market.links_between(term.holders[0], term.holders[1]).map(|link| link.capacity_mw).sum::<f64>()
        }
    };
    horizon.hours_in(term.periods.clone()) * megawatts.max(1e-3)
}
