//! Each responding unit's droop share of the incident, as the paper has it. Full security has [its own](super::full) reserve.
//!
//! A unit holds r = k·v·φ, where φ = ΔP / R is the deviation in Hz at which droop alone covers the
//! incident. With w = v·φ, linearised exactly, R·φ = ΔP is the linear row Σ k·w = ΔP. This replaces
//! the paper's McCormick grid, which under-reserves. Domestic reserve also covers the largest HVDC
//! pole and the area's own floors; where those ask for more, φ rises. An inverter acts at once, so it
//! holds at least k × the nadir limit. Everything here holds for a whole reserve block.

use good_lp::{Expression, IntoAffineExpression, Variable};
use tieline_common::Span;
use tieline_common::border::Service;
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::exchange::Limit;
use tieline_common::market::Headroom;

use super::commitment::Status;
use super::events::Events;
use super::full::{self, Holding};
use super::{Draft, Shares, border, paper};
use crate::data::Area;

/// A unit or a neighbour that may respond.
#[derive(Clone, Copy)]
struct Responder {
    on: Variable,
    /// In MW/Hz.
    gain: f64,
    /// The largest φ whose share it has room for.
    most_hz: f64,
}

/// What one unit or inverter holds through a block, in MW.
#[derive(Clone)]
pub(super) struct Held {
    pub up: Expression,
    /// `None` where no event makes the frequency rise.
    pub down: Option<Expression>,
    /// What a hydro unit keeps free beyond `up`, so that its water is quicker.
    pub unloaded: Option<Variable>,
}

/// By unit or inverter, and block; nothing for one that cannot respond.
pub(super) struct Reserves {
    pub units: Vec<Vec<Held>>,
    pub inverters: Vec<Vec<Held>>,
    /// Empty under full security, where that is no decision of its own.
    pub responding_inverters: Vec<Vec<Variable>>,
    /// Under full security.
    pub holding: Holding,
}

impl Held {
    pub fn against(&self, deviation: Deviation) -> Expression {
        match deviation {
            Deviation::Fall => self.up.clone(),
            Deviation::Rise => self.down.clone().unwrap_or_default(),
        }
    }
}

impl Reserves {
    pub fn none(area: &Area) -> Self {
        let inverters = area.inverters().count();
        Self {
            units: vec![Vec::new(); area.generators.len()],
            inverters: vec![Vec::new(); inverters],
            responding_inverters: vec![Vec::new(); inverters],
            holding: Holding::default(),
        }
    }
}

/// Whether a planned outage keeps an inverter at `bus` from responding in a block.
pub(super) fn is_cut_off(draft: &Draft, bus: usize, block: usize) -> bool {
    draft.blocks[block].clone().any(|t| draft.area.is_cut_off(bus, &draft.day.horizon, t))
}

pub(super) fn add(draft: &mut Draft, statuses: &[Status], events: &Events) -> Reserves {
    let area = draft.area;
    let mut reserves = Reserves::none(area);
    let Some(frequency) = area.frequency else { return reserves };
    if draft.day.market.is_full() {
        return full::hold(draft, &frequency, statuses);
    }
    let able: Vec<usize> = (0..statuses.len()).filter(|&i| !statuses[i].responding.is_empty()).collect();
    let inverters: Vec<_> = area.inverters().enumerate().filter(|(_, inverter)| inverter.response_mw > 0.0).collect();
    let buses: Vec<usize> = area.inverter_buses().collect();
    let is_symmetric = draft.day.market.secure_pole_loss;
    let directions = if is_symmetric { 2.0 } else { 1.0 };
    let both_ways = |up: Expression| Held { down: is_symmetric.then(|| up.clone()), up, unloaded: None };
    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        let responder = |&i: &usize| {
            let (unit, on) = (&area.generators[i], statuses[i].responding[block]);
            let gain = unit.gain(frequency.nominal_hz);
            Responder {
                on,
                gain,
                most_hz: ((unit.max_mw - unit.min_mw) / directions).min(unit.most_response_mw) / gain,
            }
        };
        let mut domestic: Vec<Responder> = able.iter().map(responder).collect();
        for &(at, inverter) in &inverters {
            let on = draft.builder.binary();
            if is_cut_off(draft, buses[at], block) {
                draft.builder.limit(on, Span::at(0.0));
            }
            domestic.push(Responder { on, gain: inverter.gain(frequency.nominal_hz), most_hz: frequency.nominal_hz });
        }
        let hours = draft.day.horizon.hours_in(periods.clone());
        let shares = add_block(draft, &frequency, events, &domestic, block);
        for (&i, share) in able.iter().zip(&shares) {
            draft.builder.charge(area.generators[i].reserve_cost * hours * share.clone());
            draft.owned[i].extend(share.linear_coefficients().map(|(product, _)| draft.builder.column(product)));
            reserves.units[i].push(both_ways(share.clone()));
        }
        for (&(at, inverter), (share, &Responder { on, gain, .. })) in
            inverters.iter().zip(shares.iter().zip(&domestic).skip(able.len()))
        {
            let held = draft.builder.continuous(0.0, inverter.response_mw);
            draft.builder.require(share.clone().leq(held));
            draft.builder.require((gain * frequency.nadir_limit_hz * on).leq(held));
            draft.builder.charge(inverter.reserve_cost * hours * held);
            reserves.inverters[at].push(both_ways(held.into()));
            reserves.responding_inverters[at].push(on);
        }
    }
    reserves
}

/// Returns the share of each of the domestic `units`.
fn add_block(
    draft: &mut Draft,
    frequency: &Frequency,
    events: &Events,
    units: &[Responder],
    block: usize,
) -> Vec<Expression> {
    let (periods, market) = (draft.blocks[block].clone(), &draft.day.market);
    let supporters = draft.supporters(periods.start);
    let links = supporters.iter().map(|by| Responder { on: by.on, gain: by.gain, most_hz: f64::INFINITY });
    let all: Vec<Responder> = units.iter().copied().chain(links).collect();
    let (incident_mw, limits) = (frequency.incident_mw, Level::of(draft, frequency, units, &all));
    if draft.is_monitored() {
        return add_shares(draft, units, units.len(), limits, block);
    }
    let (of_others, is_shared) = (draft.of_others(Service::Reserve, periods.start), draft.shared().is_some());

    let cover = |draft: &mut Draft, limits: Level| {
        let shares = add_shares(draft, &all, units.len(), limits, block);
        let incidents = events.incidents(draft, periods.clone()).into_iter().map(|event| (event.period, event.size_mw));
        at_least(draft, Limit::IncidentReserve, shares.iter().sum::<Expression>() + &of_others, incidents.collect());
        shares
    };
    let shares = if draft.shares == Shares::Paper && incident_mw > 0.0 && !is_shared {
        let responders: Vec<_> = all.iter().map(|responder| (responder.on, responder.gain)).collect();
        paper::add_shares(
            draft,
            &responders,
            incident_mw,
            Span::new(limits.least_droop, total_gain(&all).max(limits.least_droop)),
        )
    } else {
        cover(draft, limits)
    };
    let held = shares
        .iter()
        .chain([&of_others])
        .flat_map(|share| share.linear_coefficients())
        .map(|(product, gain)| (draft.builder.column(product), gain));
    draft.reserves.push(held.collect());

    cover_domestic_needs(
        draft,
        frequency,
        events,
        shares[..units.len()].iter().sum::<Expression>() + &of_others,
        limits.floor_mw,
        block,
    );

    if market.converter_headroom == Headroom::Share && !supporters.is_empty() {
        // A link holds its share of the incident alone, even where a domestic need has raised φ. Members have one φ only.
        let most_droop = limits.least_droop + total_gain(&all[units.len()..]);
        let may_rise = limits.floor_mw.max(limits.varying_mw) * most_droop > limits.incident.lower * limits.least_droop;
        let of_incident = if may_rise && !is_shared {
            cover(draft, Level { floor_mw: 0.0, varying_mw: 0.0, ..limits })
        } else {
            shares.clone()
        };
        for (supporter, share) in supporters.iter().zip(&of_incident[units.len()..]) {
            hold_share(draft, frequency, supporter.area, share.clone() / supporter.gain, block);
        }
    }
    shares[..units.len()].to_vec()
}

/// What the area holds itself covers its poles and its floors.
fn cover_domestic_needs(
    draft: &mut Draft,
    frequency: &Frequency,
    events: &Events,
    held: Expression,
    floor_mw: f64,
    block: usize,
) {
    let periods = draft.blocks[block].clone();
    let mut needs: Vec<(usize, Expression)> =
        events.poles(draft, periods.clone()).into_iter().map(|event| (event.period, event.size_mw)).collect();
    needs.extend((floor_mw > 0.0).then(|| (periods.start, floor_mw.into())));
    if draft.area.rules.domestic_steady_state {
        let damped_mw = frequency.damping_mw_per_hz * frequency.steady_state_limit_hz;
        needs.extend(
            events.incidents(draft, periods.clone()).into_iter().map(|event| (event.period, event.size_mw - damped_mw)),
        );
    }
    at_least(draft, Limit::PoleReserve, held, needs);
}

/// Requires `held` to cover each need, which comes with its period.
fn at_least(draft: &mut Draft, limit: Limit, held: Expression, needs: Vec<(usize, Expression)>) {
    let held = if needs.len() > 1 { draft.named(held).into() } else { held };
    for (period, need) in needs {
        draft.limit(limit, period, held.clone().geq(need));
    }
}

fn total_gain(responders: &[Responder]) -> f64 {
    responders.iter().map(|responder| responder.gain).sum()
}

/// What limits φ.
#[derive(Clone, Copy)]
struct Level {
    /// In MW.
    incident: Span,
    /// What domestic reserve always covers, and the most that it may have to cover beyond that.
    floor_mw: f64,
    varying_mw: f64,
    least_droop: f64,
    /// The φ that covers any event which the steady-state limit allows.
    steady_hz: f64,
    most_headroom: f64,
    total_gain: f64,
    /// That of the members' fallback.
    agreed_hz: Option<f64>,
}

impl Level {
    fn of(draft: &Draft, frequency: &Frequency, units: &[Responder], all: &[Responder]) -> Self {
        let (market, rules) = (&draft.day.market, draft.area.rules);
        let incident = Span::new(rules.least_incident_mw.unwrap_or(frequency.incident_mw), frequency.incident_mw);
        let (damping, steady_hz) = (frequency.damping_mw_per_hz, frequency.steady_state_limit_hz);
        // Some unit responds, if only to cover the pole, and the steady-state limit asks for more.
        let whole = draft.shared().map(|(whole, _)| whole);
        let smallest = units.iter().map(|unit| unit.gain).reduce(f64::min).filter(|_| whole.is_none()).unwrap_or(1.0);
        let least_droop =
            if market.limits_frequency() { (incident.lower / steady_hz - damping).max(smallest) } else { smallest };
        let pole_mw = market.largest_pole_mw(draft.area.index);
        let (fixed_mw, varying_mw) = if market.secure_pole_loss { (0.0, pole_mw) } else { (pole_mw, 0.0) };
        let alone_mw = if rules.domestic_steady_state { incident.upper - damping * steady_hz } else { 0.0 };
        Self {
            incident,
            floor_mw: fixed_mw.max(rules.domestic_floor_mw),
            varying_mw: varying_mw.max(alone_mw),
            least_droop,
            steady_hz: if market.limits_frequency() {
                steady_hz * (1.0 + damping / least_droop)
            } else {
                f64::INFINITY
            },
            most_headroom: whole
                .map_or(units.iter().map(|unit| unit.most_hz).fold(0.0, f64::max), |one| one.most_headroom_hz()),
            total_gain: whole.map_or(total_gain(all), |whole| {
                let links = market.poles_at(draft.area.index).map(|(_, link)| link.gain(frequency.nominal_hz));
                whole.members.iter().map(|member| member.sum(|pool| pool.gain)).chain(links).sum()
            }),
            agreed_hz: whole.map(|whole| whole.agreed_level_hz()),
        }
    }

    /// The range of φ while links give at least this much support.
    fn range(self, support: f64) -> Span {
        let for_events = (self.incident.upper / (self.least_droop + support)).max(self.varying_mw / self.least_droop);
        let most = for_events.min(self.steady_hz).max(self.floor_mw / self.least_droop).min(self.most_headroom);
        // A lower limit that could bind would take the dual that prices droop.
        let least = (0.9999 * self.incident.lower / self.total_gain).min(most);
        self.agreed_hz.map_or(Span::new(least, most), |hz| Span::new(least.min(hz), most.max(hz)))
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
fn add_shares(
    draft: &mut Draft,
    responders: &[Responder],
    units: usize,
    limits: Level,
    block: usize,
) -> Vec<Expression> {
    let range = limits.range(0.0);
    let level = draft.builder.continuous(range.lower, range.upper);
    let supported = |set: Vec<Responder>| {
        let most = limits.range(total_gain(&set)).upper;
        (most < range.upper)
            .then(|| (most, (range.upper - most) * set.iter().map(|link| 1.0 - link.on).sum::<Expression>()))
    };
    let mut ceilings: Vec<(f64, Expression)> =
        supporter_sets(&responders[units..]).into_iter().filter_map(supported).collect();
    // Each unit that does not respond says this too. Said once, it lets sifting drop all those rows.
    for (most, unless) in &ceilings {
        draft.builder.require((level - unless.clone()).leq(*most));
    }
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
    let (shares, t): (Vec<Expression>, _) =
        (responders.iter().enumerate().map(add_share).collect(), draft.blocks[block].start);
    if draft.shared().is_some() {
        draft.levels.push(draft.builder.column(level));
        draft.share_level(t, level);
        draft.bring(Service::Reserve, t, shares[..units].iter().sum());
    }
    shares
}

/// The paper's headroom rule: each link from `supporter` keeps k × `level_hz` free towards this area.
fn hold_share(draft: &mut Draft, frequency: &Frequency, supporter: usize, level_hz: Expression, block: usize) {
    let (day, area) = (draft.day, draft.area.index);
    let periods = draft.blocks[block].clone();
    for (link, spec) in day.border.able_links(&day.market, area, supporter, periods.start) {
        let held = spec.gain(frequency.nominal_hz) * level_hz.clone();
        if spec.max_reserve_share.is_some() {
            draft.builder.require(held.clone().leq(spec.most_reserve_mw()));
        }
        for t in periods.clone() {
            let (flow, allowed) = border::towards(day, draft.terms, link, area, t);
            let room = border::capacity_mw(day, spec, area, t) * (1.0 + spec.overload) * allowed.unwrap_or(1.0.into());
            draft.builder.require((flow + &held).leq(room));
        }
    }
}
