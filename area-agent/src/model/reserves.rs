//! Each responding unit's droop share of the incident.
//!
//! A unit holds r = k·v·φ, where φ = ΔP / R is the deviation in Hz at which droop alone covers the
//! incident. With w = v·φ, linearised exactly, R·φ = ΔP is the linear row Σ k·w = ΔP. This replaces
//! the paper's McCormick grid, which under-reserves. Domestic reserve also covers the largest HVDC
//! pole; where that asks for more, φ rises. Everything here holds for a whole reserve block.

use good_lp::{Expression, IntoAffineExpression, Variable};
use tieline_common::exchange::Limit;
use tieline_common::frequency::Frequency;
use tieline_common::market::Headroom;
use tieline_common::solver::Span;

use super::commitment::Status;
use super::{Draft, Shares, border, paper};

/// A unit or a neighbour that may respond.
#[derive(Clone, Copy)]
struct Responder {
    on: Variable,
    /// In MW/Hz.
    gain: f64,
    /// The largest φ whose share it has room for.
    most_hz: f64,
}

/// Returns each unit's reserve in MW by block; nothing for a unit that cannot respond.
pub(super) fn add(draft: &mut Draft, statuses: &[Status]) -> Vec<Vec<Expression>> {
    let mut reserves = vec![Vec::new(); statuses.len()];
    let Some(frequency) = draft.area.frequency else { return reserves };
    let able: Vec<usize> = (0..statuses.len()).filter(|&i| !statuses[i].responding.is_empty()).collect();
    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        let responder = |&i: &usize| {
            let (unit, on) = (&draft.area.generators[i], statuses[i].responding[block]);
            let gain = unit.gain(frequency.nominal_hz);
            Responder { on, gain, most_hz: (unit.max_mw - unit.min_mw) / gain }
        };
        let units: Vec<Responder> = able.iter().map(responder).collect();
        let hours = periods.len() as f64 * draft.day.horizon.hours();
        for (&i, reserve) in able.iter().zip(add_block(draft, &frequency, &units, block)) {
            draft.builder.charge(draft.area.generators[i].reserve_cost * hours * reserve.clone());
            reserves[i].push(reserve);
        }
    }
    reserves
}

fn add_block(draft: &mut Draft, frequency: &Frequency, units: &[Responder], block: usize) -> Vec<Expression> {
    let periods = draft.blocks[block].clone();
    let supporters = draft.supporters(periods.start);
    let links = supporters.iter().map(|by| Responder { on: by.on, gain: by.gain, most_hz: f64::INFINITY });
    let all: Vec<Responder> = units.iter().copied().chain(links).collect();
    let (incident_mw, pole_mw) = (frequency.incident_mw, draft.day.market.largest_pole_mw(draft.area.index));

    // Some unit responds, if only to cover the pole, and the steady-state limit asks for more.
    let for_steady_state = incident_mw / frequency.steady_state_limit_hz - frequency.damping_mw_per_hz;
    let smallest = units.iter().map(|unit| unit.gain).reduce(f64::min).unwrap_or(1.0);
    let least_droop = if draft.day.market.limits_frequency() { for_steady_state.max(smallest) } else { smallest };
    let roomiest = units.iter().map(|unit| unit.most_hz).fold(0.0, f64::max);
    let level = |pole_mw: f64| Level { incident_mw, pole_mw, least_droop, roomiest, total_gain: total_gain(&all) };

    let shares = if draft.shares == Shares::Paper && incident_mw > 0.0 {
        let responders: Vec<_> = all.iter().map(|responder| (responder.on, responder.gain)).collect();
        paper::add_shares(draft, &responders, incident_mw, Span::new(least_droop, total_gain(&all).max(least_droop)))
    } else {
        let shares = add_shares(draft, &all, units.len(), level(pole_mw));
        draft.limit(Limit::IncidentReserve, periods.start, shares.iter().sum::<Expression>().geq(incident_mw));
        shares
    };
    let held = shares
        .iter()
        .flat_map(|share| share.linear_coefficients())
        .map(|(product, gain)| (draft.builder.column(product), gain));
    draft.reserves.push(held.collect());
    let domestic: Expression = shares[..units.len()].iter().sum();
    if pole_mw > 0.0 {
        draft.limit(Limit::PoleReserve, periods.start, domestic.geq(pole_mw));
    }

    if draft.day.market.converter_headroom == Headroom::Share && !supporters.is_empty() {
        // A link holds its share of the incident alone, even where the pole has raised φ.
        let pole_may_bind = pole_mw * (least_droop + total_gain(&all[units.len()..])) > incident_mw * least_droop;
        let of_incident = if pole_may_bind {
            let shares = add_shares(draft, &all, units.len(), level(0.0));
            draft.limit(Limit::IncidentReserve, periods.start, shares.iter().sum::<Expression>().geq(incident_mw));
            shares
        } else {
            shares.clone()
        };
        for (supporter, share) in supporters.iter().zip(&of_incident[units.len()..]) {
            hold_share(draft, frequency, supporter.area, share.clone() / supporter.gain, block);
        }
    }
    shares[..units.len()].to_vec()
}

fn total_gain(responders: &[Responder]) -> f64 {
    responders.iter().map(|responder| responder.gain).sum()
}

/// What limits φ.
#[derive(Clone, Copy)]
struct Level {
    incident_mw: f64,
    pole_mw: f64,
    least_droop: f64,
    roomiest: f64,
    total_gain: f64,
}

impl Level {
    /// The range of φ while links give at least this much support.
    fn range(self, support: f64) -> Span {
        let most =
            (self.incident_mw / (self.least_droop + support)).max(self.pole_mw / self.least_droop).min(self.roomiest);
        Span::new((self.incident_mw / self.total_gain).min(most), most)
    }
}

/// The sets of supporters for which φ gets a limit of its own: all sets of a few, else the largest and smallest.
fn supporter_sets(links: &[Responder]) -> Vec<Vec<Responder>> {
    let set = |chosen: &dyn Fn(usize) -> bool| (0..links.len()).filter(|&at| chosen(at)).map(|at| links[at]).collect();
    if links.len() <= 3 {
        return (1..1 << links.len()).map(|mask: usize| set(&|at| mask >> at & 1 == 1)).collect();
    }
    (0..links.len()).flat_map(|one| [set(&|at| at == one), set(&|at| at != one)]).chain([links.to_vec()]).collect()
}

/// Each responder's k·v·φ in MW, for one φ. The first `units` responders are units, and the rest links.
///
/// The relaxation loads the cheapest responders to the upper limit of φ, so that limit decides how
/// tight it is. It falls with each supporter.
fn add_shares(draft: &mut Draft, responders: &[Responder], units: usize, limits: Level) -> Vec<Expression> {
    let range = limits.range(0.0);
    let level = draft.builder.continuous(range.lower, range.upper);
    let supported = |set: Vec<Responder>| {
        let most = limits.range(total_gain(&set)).upper;
        (most < range.upper)
            .then(|| (most, (range.upper - most) * set.iter().map(|link| 1.0 - link.on).sum::<Expression>()))
    };
    let mut ceilings: Vec<(f64, Expression)> =
        supporter_sets(&responders[units..]).into_iter().filter_map(supported).collect();
    ceilings.push((range.upper, 0.0.into()));
    let add_share = |(at, &Responder { on, gain, most_hz }): (usize, &Responder)| {
        let product = draft.builder.continuous(0.0, range.upper);
        let own_most = limits.range(if at < units { 0.0 } else { gain }).upper.min(most_hz);
        draft.builder.require((range.lower * on).leq(product));
        draft.builder.require((level - range.lower * (1.0 - on)).geq(product));
        draft.builder.require((own_most * on).geq(product));
        for (most, unless) in &ceilings {
            draft.builder.require((level - *most * (1.0 - on) - unless.clone()).leq(product));
            if *most < own_most {
                draft.builder.require((*most * on + unless.clone()).geq(product));
            }
        }
        gain * product
    };
    responders.iter().enumerate().map(add_share).collect()
}

/// The paper's headroom rule: each link from `supporter` keeps k × `level_hz` free towards this area.
fn hold_share(draft: &mut Draft, frequency: &Frequency, supporter: usize, level_hz: Expression, block: usize) {
    let (day, area) = (draft.day, draft.area.index);
    for (link, spec) in day.market.links_at(area).filter(|(_, link)| link.across_from(area) == Some(supporter)) {
        for t in draft.blocks[block].clone() {
            let (flow, allowed) = border::towards(day, draft.terms, link, area, t);
            let room = spec.emergency_mw() * allowed.unwrap_or(1.0.into());
            draft.builder.require((flow + spec.gain(frequency.nominal_hz) * level_hz.clone()).leq(room));
        }
    }
}
