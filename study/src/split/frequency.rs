//! What each operator can bring to the frequency, and its share in a fallback.
//!
//! All agree to bring the same share of what they have, and that is the least with which the limits hold without any link's help.

use tieline_area_agent::data::{Plant, Trip};
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::{GovernorModel, TYPICAL_LAG_S};
use tieline_common::dynamics::product::{Direction, FastReserve};
use tieline_common::dynamics::response::Response;
use tieline_common::dynamics::simulator::System;
use tieline_common::market::{CommonGrid, Market, Member, Pool, SharedRules, SynchronousArea};
use tieline_input::Fault;
use toml::{Table, Value};

use super::{Division, table};

/// How far inside its limits the fallback stays, for what the nadir planes give up: under the paper's security, and under full.
const MARGINS: [f64; 2] = [1.05, 1.15];
const SHARES_TRIED: u32 = 200;
/// A fallback that needs more than this share of every fleet could hardly be run at low load.
const MODEST_SHARE: f64 = 0.5;

/// Upward, to a thousandth.
fn stated(figure: f64) -> f64 {
    (1e3 * figure - 1e-6).ceil() / 1e3 + 0.0
}

/// With nothing agreed yet.
fn member(division: &Division, operator: usize, frequency: &Frequency) -> Member {
    let (area, hz) = (division.area, frequency.nominal_hz);
    let is_own = |bus: usize| division.operators.of_bus[bus] == operator;
    let units = || area.generators.iter().filter(|unit| is_own(unit.bus));
    let inverters = area.inverters().zip(area.inverter_buses()).filter(|(_, bus)| is_own(*bus));
    let inverters = inverters.map(|(one, _)| Pool {
        drive: GovernorModel::lagging(0.0),
        gain: one.gain(hz),
        agreed_gain: 0.0,
        capacity_mw: 0.0,
    });
    let mut pools: Vec<Pool> = Vec::new();
    for one in units().map(|unit| unit.pool(frequency)).chain(inverters).filter(|one| one.gain > 0.0) {
        match pools.iter_mut().find(|pool| pool.is_like(&one)) {
            Some(pool) => {
                pool.drive.fraction += (one.drive.fraction - pool.drive.fraction) * one.gain / (pool.gain + one.gain);
                (pool.gain, pool.capacity_mw) = (pool.gain + one.gain, pool.capacity_mw + one.capacity_mw);
            }
            None => pools.push(one),
        }
    }
    Member {
        name: division.operators.names[operator].clone(),
        area: None,
        is_meshed: false,
        inertia: stated(units().map(|unit| unit.inertia(hz)).sum()),
        agreed_inertia: 0.0,
        pools: pools
            .into_iter()
            .map(|pool| Pool { gain: stated(pool.gain), capacity_mw: stated(pool.capacity_mw), ..pool })
            .collect(),
        fast_reserves: Vec::new(),
        undertaken: Vec::new(),
    }
}

fn with_share(whole: &SynchronousArea, share: f64) -> SynchronousArea {
    let mut whole = whole.clone();
    for member in &mut whole.members {
        member.agreed_inertia = stated(share * member.inertia).min(member.inertia);
        member.pools.iter_mut().for_each(|pool| pool.agreed_gain = stated(share * pool.gain).min(pool.gain));
    }
    whole
}

fn is_secure(market: &Market, whole: &SynchronousArea, frequency: Frequency) -> bool {
    let all = Response::joined(
        market,
        frequency,
        whole.members.iter().map(|member| whole.agreed_response(market, member, 0)),
    );
    let (mass, sums) = (all.mass(0, market), all.periods[0].aggregates);
    let loss_mw = if market.is_full() { whole.agreed_trip_mw() } else { frequency.incident_mw };
    let (rocof, steady_state) = (mass.rocof_hz_per_s(loss_mw), mass.steady_state_hz(loss_mw, frequency.nominal_hz));
    let for_reserve =
        Frequency { incident_mw: whole.most_reserve_mw().max(loss_mw), ..frequency }.steady_state_hz(&sums);
    let system = System { areas: vec![Some(mass)], converters: Vec::new() };
    whole.rules.least_kinetic_mws.is_none_or(|least| sums.inertia * frequency.nominal_hz / 2.0 >= least)
        && rocof <= frequency.rocof_limit_hz_per_s
        && (steady_state <= frequency.steady_state_limit_hz || !market.is_full())
        && for_reserve <= frequency.steady_state_limit_hz
        && (sums.droop > 0.0 || whole.most_reserve_mw() == 0.0)
        && MARGINS[usize::from(market.is_full())] * system.extremes(&[(0, loss_mw)])[0].fall_hz
            <= frequency.nadir_limit_hz
}

/// The least share of every fleet with which the limits hold.
fn least_share(market: &Market, whole: &SynchronousArea, frequency: Frequency) -> Option<f64> {
    let shares: Vec<f64> = (1..=SHARES_TRIED).map(|step| f64::from(step) / f64::from(SHARES_TRIED)).collect();
    shares.get(shares.partition_point(|&share| !is_secure(market, &with_share(whole, share), frequency))).copied()
}

/// The loss that a fallback withstands, where that is more than the incident. It lets every unit run at its minimum at least,
/// and higher as far as a modest share allows.
fn agree_on_trips(division: &Division, whole: &SynchronousArea, frequency: Frequency) -> Option<f64> {
    let (area, market) = (division.area, &division.case.market);
    let worst_mw = |loading: f64| {
        let of_plant = |plant: Plant| {
            let Trip::Unit(i) = plant.trip else { return loading * plant.most_loss_mw(Deviation::Fall) };
            let unit = &area.generators[i];
            let rotor_mw = unit.inertia(frequency.nominal_hz) * frequency.rocof_limit_hz_per_s;
            let governor_mw =
                unit.most_reserve_mw().min(unit.gain(frequency.nominal_hz) * frequency.steady_state_limit_hz);
            let output_mw = (unit.min_mw + loading * (unit.max_mw - unit.min_mw)).min(plant.trip_mw);
            output_mw + plant.lost_share() * (rotor_mw + governor_mw)
        };
        stated(area.plants().into_iter().map(of_plant).fold(0.0, f64::max))
    };
    let share = |trip_mw: f64| {
        let rules = SharedRules { agreed_trip_mw: Some(trip_mw), ..whole.rules };
        least_share(market, &SynchronousArea { rules, ..whole.clone() }, frequency)
    };
    let modest =
        [1.0, 0.75, 0.5, 0.25].map(worst_mw).into_iter().find(|&mw| share(mw).is_some_and(|one| one <= MODEST_SHARE));
    let agreed_mw = modest.or_else(|| share(worst_mw(0.0)).map(|_| worst_mw(0.0)));
    agreed_mw.filter(|&mw| market.is_full() && mw > frequency.incident_mw)
}

fn pool_entry(pool: &Pool, frequency: &Frequency) -> Table {
    let mut entry = table([("droop_mw_per_hz", pool.gain.into()), ("agreed_mw_per_hz", pool.agreed_gain.into())]);
    let figures = [
        ("capacity_mw", pool.capacity_mw, 0.0),
        ("turbine_fraction", pool.drive.fraction, 0.0),
        ("governor_lag_s", pool.drive.lag_s, TYPICAL_LAG_S),
        ("deadband_hz", pool.drive.deadband_hz, 0.0),
        ("turbine_time_constant_s", pool.drive.turbine_s, frequency.turbine_time_constant_s),
        ("water_time_s", pool.drive.water_s, 0.0),
    ];
    let given = figures.into_iter().filter(|(_, own, usual)| own != usual && !pool.is_of_inverters());
    entry.extend(given.map(|(key, own, _)| (key.to_owned(), own.into())));
    entry
}

fn member_entry(member: &Member, frequency: &Frequency) -> Table {
    let product = |one: &FastReserve| {
        let activation = Value::try_from(one.activation).expect("an activation is a table of figures");
        let mut entry = table([("max_mw", one.volume_mw.into()), ("activation", activation)]);
        entry.extend((one.direction != Direction::Up).then(|| ("direction".into(), one.direction.to_string().into())));
        entry
    };
    let mut entry = table([
        ("area", member.name.as_str().into()),
        ("inertia_mws_per_hz", member.inertia.into()),
        ("agreed_inertia_mws_per_hz", member.agreed_inertia.into()),
        ("pool", member.pools.iter().map(|pool| pool_entry(pool, frequency)).collect::<Vec<_>>().into()),
        ("fast_reserve", member.fast_reserves.iter().map(product).collect::<Vec<_>>().into()),
    ]);
    entry.retain(|_, value| value.as_array().is_none_or(|all| !all.is_empty()));
    entry
}

/// The keys of the synchronous area that are about its members, who are in this `order`. The first buys all fast reserves that
/// belong to no store.
pub(super) fn members(division: &Division, order: &[usize], notes: &mut Vec<String>) -> Result<Table, Fault> {
    let (area, market, names) = (division.area, &division.case.market, &division.operators.names);
    let Some(frequency) = area.frequency else {
        let entries: Vec<Table> =
            order.iter().map(|&operator| table([("area", names[operator].as_str().into())])).collect();
        return Ok(table([("member", entries.into())]));
    };
    if area.rules.large_units.is_some() || area.rules.most_non_synchronous.is_some() {
        return Err(division.refusal("members cannot share min_large_units or max_non_synchronous_share".into()));
    }
    let mut members: Vec<Member> = order.iter().map(|&operator| member(division, operator, &frequency)).collect();
    for offer in &area.fast_offers {
        let operator = offer.store.map(|store| division.operators.of_bus[area.stores[store].bus]);
        let products = &mut members[order.iter().position(|&one| Some(one) == operator).unwrap_or(0)].fast_reserves;
        let offered = offer.product(offer.max_mw * area.peak_factor(offer.profile));
        match products.iter_mut().find(|one| one.is_same_product(&offered)) {
            Some(product) => product.volume_mw += offered.volume_mw,
            None => products.push(offered),
        }
    }
    if area.fast_offers.iter().any(|offer| offer.store.is_none()) {
        notes.push(format!(
            "the fast reserves of area {:?} have no bus, so {:?} has them all",
            area.name, members[0].name
        ));
    }
    let on_ac = area.generators.iter().filter(|unit| !area.network().side_buses.contains(&unit.bus));
    // An incident that follows the dispatch is as large as the largest unit.
    let follows = !market.is_full() || area.rules.least_incident_mw.is_some();
    let other_trips_mw = if follows { [0.0; 2] } else { area.most_losses_mw() };
    let rules = SharedRules {
        largest_unit_mw: on_ac.map(|unit| unit.max_mw).chain(other_trips_mw).fold(0.0, f64::max),
        largest_pole_mw: market.largest_pole_mw(area.index),
        domestic_floor_mw: area.rules.domestic_floor_mw,
        least_kinetic_mws: area.rules.least_kinetic_mws,
        ..SharedRules::default()
    };
    let mut whole = SynchronousArea {
        name: area.name.clone(),
        frequency: Some(frequency),
        rules,
        members,
        grid: CommonGrid::default(),
    };
    whole.rules.agreed_trip_mw = agree_on_trips(division, &whole, frequency);
    let least = least_share(market, &whole, frequency);
    notes.push(match least {
        Some(share) => format!(
            "if a member of {:?} is lost, it brings {:.1}% of its inertia and droop; market.toml has the figures",
            area.name,
            100.0 * share
        ),
        None => format!("{:?} cannot keep its frequency limits without its links, so its members have agreed on nothing for a fallback", area.name),
    });
    let agreed = with_share(&whole, least.unwrap_or(0.0));
    let entries: Vec<Table> = agreed.members.iter().map(|member| member_entry(member, &frequency)).collect();
    let mut keys = table([("member", entries.into()), ("largest_unit_mw", rules.largest_unit_mw.into())]);
    keys.extend(whole.rules.agreed_trip_mw.map(|mw| ("agreed_trip_mw".into(), mw.into())));
    Ok(keys)
}
