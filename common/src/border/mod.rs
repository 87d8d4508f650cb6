//! The terms on which two areas must agree.

mod binaries;
mod hourly;
mod loops;
mod members;
mod undertakings;

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use self::loops::{LoopValues, flow_label};
pub use self::members::{MOST_CRITERIA, Service};
pub use self::undertakings::{Responses, Undertakings};
use crate::Span;
use crate::market::LinkState;
use crate::market::calendar::Horizon;
use crate::market::{Headroom, Link, Market, RampDown, Scheme};

const BINARY: Span = Span::new(0.0, 1.0);

/// What an area with a `[frequency]` table tells its neighbours, since it sizes their headroom.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Disclosure {
    pub nominal_hz: f64,
    pub nadir_limit_hz: f64,
}

/// What a term stands for. Areas and links are positions in the [`Market`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// In MW.
    Flow {
        link: usize,
    },
    /// 1 if an LCC link may carry positive flow, 0 if negative.
    Polarity {
        link: usize,
    },
    /// 1 if the pair's links respond to the frequency of `supported` alone.
    Support {
        supported: usize,
        supporter: usize,
    },
    /// 1 if the pair's links respond to both frequencies. The areas are in the order of their names.
    MutualSupport {
        areas: [usize; 2],
    },
    /// The stiffness in MW/Hz that `supported` loses to its bilateral supporter's own dip.
    TakeBack {
        supported: usize,
        supporter: usize,
    },
    /// The emergency power in MW that a link holds for the end `supported`.
    Emergency {
        link: usize,
        supported: usize,
    },
    /// What a link brings to the member that it lands in, in MW. The monitor holds its flow.
    Landing {
        link: usize,
        member: usize,
    },
    /// The voltage angle at a tie, [as MW](Link::mw_per_deg).
    Angle {
        link: usize,
    },
    Service {
        member: usize,
        service: Service,
    },
    /// The most or the least that a line of the common grid carries, in MW. `watcher` withstands its loss.
    OutageFlow {
        line: usize,
        watcher: usize,
        is_upper: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Term {
    pub kind: Kind,
    pub periods: Range<usize>,
    /// The two areas that hold a copy. At a positive price the first is paid and the second pays.
    pub holders: [usize; 2],
    pub span: Span,
    /// Whether it lies in the coarse periods of a look-ahead, where statuses and support may be fractions.
    pub is_relaxed: bool,
}

/// A term by names, on which parties agree whatever the order in their market files.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct TermName {
    pub kind: String,
    pub subjects: Vec<String>,
    pub periods: Range<usize>,
}

impl std::fmt::Display for TermName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let subjects = self.subjects.join(" and ");
        write!(f, "{} of {} from period {}", self.kind.escape_debug(), subjects.escape_debug(), self.periods.start)
    }
}

impl Term {
    pub fn name(&self, market: &Market) -> TermName {
        let areas = || self.holders.map(|area| market.areas[area].clone()).to_vec();
        let (kind, subjects) = match self.kind {
            Kind::Flow { link } => ("flow", vec![market.links[link].name.clone()]),
            Kind::Polarity { link } => ("polarity", vec![market.links[link].name.clone()]),
            Kind::Support { .. } => ("support", areas()),
            Kind::MutualSupport { .. } => ("mutual-support", areas()),
            Kind::TakeBack { .. } => ("take-back", areas()),
            Kind::Emergency { link, supported } => {
                ("emergency-power", vec![market.links[link].name.clone(), market.areas[supported].clone()])
            }
            Kind::Landing { link, member } => {
                ("landing", vec![market.links[link].name.clone(), market.areas[member].clone()])
            }
            Kind::Angle { link } => ("angle", vec![market.links[link].name.clone()]),
            Kind::Service { member, service } => ("service", vec![market.areas[member].clone(), service.to_string()]),
            Kind::OutageFlow { line, watcher, is_upper } => {
                let line = market.membership(watcher).map(|(whole, _)| whole.grid.lines[line].name.clone());
                let side = if is_upper { "most" } else { "least" };
                ("outage-flow", line.into_iter().chain([market.areas[watcher].clone(), side.into()]).collect())
            }
        };
        TermName { kind: kind.into(), subjects, periods: self.periods.clone() }
    }

    pub fn is_binary(&self) -> bool {
        match self.kind {
            Kind::Support { .. } | Kind::MutualSupport { .. } => !self.is_relaxed,
            kind => matches!(kind, Kind::Polarity { .. }),
        }
    }

    pub fn is_flow(&self) -> bool {
        matches!(self.kind, Kind::Flow { .. } | Kind::Landing { .. })
    }

    /// Whether moving it changes the cost of a holder whose commitment is fixed. The other terms only have to fit.
    pub fn is_dispatched(&self) -> bool {
        match self.kind {
            _ if self.is_relaxed => !self.is_binary(),
            Kind::Flow { .. } | Kind::Landing { .. } | Kind::Angle { .. } | Kind::OutageFlow { .. } => true,
            Kind::Service { service, .. } => {
                !matches!(service, Service::Inertia | Service::FastDroop | Service::SlowDroop | Service::Fallback)
            }
            _ => false,
        }
    }
}

/// What all parties to one clearing have in common.
#[derive(Debug, Clone)]
pub struct Day {
    pub market: Market,
    pub horizon: Horizon,
    pub border: Border,
}

impl Day {
    /// By term, its value in the fallback: every link ramps down, none gives support, and members do as they have agreed.
    pub fn fallback_values(&self) -> Vec<f64> {
        let flow_mw = |link: usize, period: usize| self.border.ramp_down.flow_mw(&self.market.links[link].name, period);
        let value = |term: &Term| match term.kind {
            Kind::Flow { link } => flow_mw(link, term.periods.start),
            Kind::Polarity { link } => {
                f64::from(self.border.ramp_down.state(&self.market.links[link], 0).direction > 0)
            }
            Kind::Support { .. } | Kind::MutualSupport { .. } | Kind::TakeBack { .. } | Kind::Emergency { .. } => 0.0,
            Kind::Landing { link, member } => {
                self.market.links[link].arrival_mw(member, flow_mw(link, term.periods.start))
            }
            Kind::Angle { .. } | Kind::OutageFlow { .. } => self.agreed_on_loop(term.kind, term.periods.start),
            Kind::Service { member, service } => {
                let Some((whole, at)) = self.market.membership(member) else { return 0.0 };
                self.agreed_service(whole, &whole.members[at], service, term.periods.start)
            }
        };
        self.border.terms.iter().map(value).collect()
    }

    /// Those as limits, but for the terms of loops, which are left open.
    pub fn fallback_spans(&self) -> Vec<Span> {
        let span =
            |(term, value): (&Term, f64)| if term.kind.is_of_loop(&self.market) { term.span } else { Span::at(value) };
        self.border.terms.iter().zip(self.fallback_values()).map(span).collect()
    }

    /// What a link without terms carries.
    pub fn fixed_flow_mw(&self, link: usize, period: usize) -> Option<f64> {
        let is_fixed = self.border.find(Kind::Flow { link }, period).is_none()
            && self.border.landing(&self.market, link, period).is_none();
        is_fixed.then(|| self.border.ramp_down.flow_mw(&self.market.links[link].name, period))
    }
}

/// The terms of one horizon.
#[derive(Debug, Clone)]
pub struct Border {
    pub terms: Vec<Term>,
    /// What a link without terms carries, and every link in the fallback.
    pub ramp_down: RampDown,
    /// What the ties in loops to a lost member keep to, if that has been agreed for the day.
    pub loops: LoopValues,
    disclosures: Vec<Option<Disclosure>>,
    by_period: HashMap<(Kind, usize), usize>,
    /// Each link, end and period in which the link takes part in any support of that end.
    able: HashSet<(usize, usize, usize)>,
}

impl Border {
    /// `market` is [monitored](Market::monitored), and `disclosures` is by area. A pair of which one area has disclosed nothing shares no reserve,
    /// so an agent that knows only its neighbours' disclosures finds its own terms right.
    pub fn new(market: &Market, horizon: &Horizon, disclosures: Vec<Option<Disclosure>>) -> Self {
        Self::without(market, horizon, disclosures, &[])
    }

    /// The same with no terms on the borders of the `decoupled` areas, whose links then ramp down.
    pub fn without(
        market: &Market,
        horizon: &Horizon,
        mut disclosures: Vec<Option<Disclosure>>,
        decoupled: &[usize],
    ) -> Self {
        decoupled.iter().for_each(|&area| disclosures[area] = None);
        let mut border = Self {
            terms: Vec::new(),
            ramp_down: RampDown::default(),
            loops: LoopValues::new(),
            disclosures,
            by_period: HashMap::new(),
            able: HashSet::new(),
        };
        for (link, spec) in market.links.iter().enumerate() {
            let ends = [spec.from, spec.to];
            if spec.lands_in.iter().any(|end| decoupled.contains(end)) {
                continue;
            }
            for t in 0..horizon.periods() {
                border.add(Kind::Flow { link }, t..t + 1, ends, spec.span(horizon.interval(t)));
                border.add_beside_flow(link, spec, spec.span(horizon.interval(t)), t);
            }
            for hold in spec.direction_hold_hours.map(|hours| horizon.blocks(hours)).unwrap_or_default() {
                border.add(Kind::Polarity { link }, hold, ends, BINARY);
            }
        }
        let blocks = horizon.blocks(market.reserve_block_hours);
        for a in 0..market.areas.len() {
            for b in market.neighbours(a).into_iter().filter(|&b| market.areas[a] < market.areas[b]) {
                border.add_pair(market, horizon, [a, b], &blocks);
            }
        }
        market.synchronous_areas.iter().for_each(|whole| border.add_members(market, horizon, whole));
        border.terms.iter_mut().for_each(|term| term.is_relaxed = horizon.is_coarse(term.periods.start));
        border
    }

    /// Drops all terms.
    pub fn clear(&mut self) {
        self.terms.clear();
        self.by_period.clear();
    }

    /// The links between two areas that have terms.
    fn coupled<'a>(&self, market: &'a Market, [a, b]: [usize; 2]) -> Vec<(usize, &'a Link)> {
        let links = market.links_at(a).filter(|(_, link)| link.across_from(a) == Some(b));
        links.filter(|&(link, _)| self.find(Kind::Flow { link }, 0).is_some()).collect()
    }

    /// A member that the link lands in, with its term for that.
    fn landing(&self, market: &Market, link: usize, period: usize) -> Option<(usize, usize)> {
        let term = |member: usize| Some((member, self.find(Kind::Landing { link, member }, period)?));
        market.links[link].lands_in.into_iter().find_map(term)
    }

    fn add_pair(&mut self, market: &Market, horizon: &Horizon, areas: [usize; 2], blocks: &[Range<usize>]) {
        let ([a, b], scheme) = (areas, market.scheme_between(areas[0], areas[1]));
        let (Some(at_a), Some(at_b)) = (self.disclosures[a], self.disclosures[b]) else { return };
        if market.is_full() && matches!(scheme, Scheme::Unilateral | Scheme::Bilateral) {
            self.add_emergency_power(market, horizon, areas, blocks);
        }
        for (link, spec) in self.coupled(market, areas).into_iter().filter(|(_, link)| link.response_mw > 0.0) {
            let fits = |at: Disclosure| {
                market.converter_headroom == Headroom::Share
                    || spec.gain(at.nominal_hz) * at.nadir_limit_hz <= spec.most_reserve_mw() + 1e-9
            };
            let ends = [(a, at_a), (b, at_b)]
                .into_iter()
                .filter(|&(_, at)| if scheme == Scheme::Bilateral { fits(at_a) && fits(at_b) } else { fits(at) });
            let in_service =
                |block: &&Range<usize>| (block.start..block.end).all(|t| !spec.span(horizon.interval(t)).is_point());
            for (end, _) in ends {
                self.able.extend(blocks.iter().filter(in_service).flat_map(Range::clone).map(|t| (link, end, t)));
            }
        }
        let open = |this: &Self, supported, supporter| -> Vec<Range<usize>> {
            blocks.iter().filter(|block| this.gain(market, supported, supporter, block.start) > 0.0).cloned().collect()
        };
        for block in open(self, a, b).into_iter().filter(|_| scheme == Scheme::Bilateral) {
            self.add(Kind::MutualSupport { areas }, block, areas, BINARY);
        }
        let ratio = at_b.nadir_limit_hz / at_a.nadir_limit_hz;
        for (supported, supporter, limits) in [(a, b, ratio), (b, a, 1.0 / ratio)] {
            let holders = [supported, supporter];
            for block in open(self, supported, supporter) {
                match scheme {
                    Scheme::Unilateral => self.add(Kind::Support { supported, supporter }, block, holders, BINARY),
                    Scheme::Bilateral => {
                        // A supporter that keeps its own limit cannot take back more than this.
                        let most = self.gain(market, supporter, supported, block.start) * limits;
                        for step in horizon.steps(block) {
                            self.add(Kind::TakeBack { supported, supporter }, step, holders, Span::new(0.0, most));
                        }
                    }
                    Scheme::NoLimits | Scheme::NoSpc => {}
                }
            }
        }
    }

    fn add_emergency_power(&mut self, market: &Market, horizon: &Horizon, [a, b]: [usize; 2], blocks: &[Range<usize>]) {
        for (link, spec) in self.coupled(market, [a, b]) {
            let Some(power) = spec.emergency.filter(|power| power.max_mw > 0.0) else { continue };
            let in_service =
                |block: &&Range<usize>| (block.start..block.end).all(|t| !spec.span(horizon.interval(t)).is_point());
            for (block, holders) in
                blocks.iter().filter(in_service).flat_map(|block| [(block, [a, b]), (block, [b, a])])
            {
                self.add(
                    Kind::Emergency { link, supported: holders[0] },
                    block.clone(),
                    holders,
                    Span::new(0.0, power.max_mw),
                );
            }
        }
    }

    fn add(&mut self, kind: Kind, periods: Range<usize>, holders: [usize; 2], span: Span) {
        self.push(Term { kind, periods, holders, span, is_relaxed: false });
    }

    fn push(&mut self, term: Term) {
        self.by_period.extend(term.periods.clone().map(|period| ((term.kind, period), self.terms.len())));
        self.terms.push(term);
    }

    /// The terms that `area` holds, in the order of `listed`, or a term that only one of the two has.
    pub fn as_listed(&self, market: &Market, area: usize, listed: &[TermName]) -> Result<Self, TermName> {
        let mut held: HashMap<TermName, &Term> =
            self.held_by(area).into_iter().map(|at| (self.terms[at].name(market), &self.terms[at])).collect();
        let mut border = Self { terms: Vec::new(), by_period: HashMap::new(), ..self.clone() };
        for name in listed {
            let term = held.remove(name).ok_or_else(|| name.clone())?;
            border.push(term.clone());
        }
        held.into_keys().next().map_or(Ok(border), Err)
    }

    pub fn disclosure(&self, area: usize) -> Option<Disclosure> {
        self.disclosures[area]
    }

    /// Whether the link takes part when its end `supported` is supported. One that is out in any
    /// period of the block does not, nor one that would hold more than its cap.
    pub fn is_able(&self, link: usize, supported: usize, period: usize) -> bool {
        self.able.contains(&(link, supported, period))
    }

    /// The pair's links that take part, with their positions.
    pub fn able_links<'a>(
        &'a self,
        market: &'a Market,
        supported: usize,
        supporter: usize,
        period: usize,
    ) -> impl Iterator<Item = (usize, &'a Link)> {
        let links = market.links_at(supported);
        links.filter(move |&(at, link)| {
            link.across_from(supported) == Some(supporter) && self.is_able(at, supported, period)
        })
    }

    /// Their response to the frequency of `supported`, in MW/Hz.
    pub fn gain(&self, market: &Market, supported: usize, supporter: usize, period: usize) -> f64 {
        let links = self.able_links(market, supported, supporter, period);
        self.disclosures[supported].map_or(0.0, |at| links.map(|(_, link)| link.gain(at.nominal_hz)).sum())
    }

    /// The term of this kind that covers `period`.
    pub fn find(&self, kind: Kind, period: usize) -> Option<usize> {
        self.by_period.get(&(kind, period)).copied()
    }

    /// The term, of either scheme, that says whether `supporter` supports `supported`.
    pub fn support(&self, supported: usize, supporter: usize, period: usize) -> Option<usize> {
        let kinds = [
            Kind::Support { supported, supporter },
            Kind::MutualSupport { areas: [supported, supporter] },
            Kind::MutualSupport { areas: [supporter, supported] },
        ];
        kinds.into_iter().find_map(|kind| self.find(kind, period))
    }

    /// The terms of which `area` holds a copy.
    pub fn held_by(&self, area: usize) -> Vec<usize> {
        (0..self.terms.len()).filter(|&term| self.terms[term].holders.contains(&area)).collect()
    }

    /// How a link is run when the terms take `values`. A member that it only lands in knows no more than its flow.
    pub fn link_state(&self, market: &Market, link: usize, period: usize, values: &[f64]) -> LinkState {
        let (from, to) = (market.links[link].from, market.links[link].to);
        let on = |term: usize| values[term] > 0.5;
        let Some(flow) = self.find(Kind::Flow { link }, period) else {
            let (spec, landing) = (&market.links[link], self.landing(market, link, period));
            let state = self.ramp_down.state(spec, period);
            let flow_mw = landing.map_or(state.flow_mw, |(member, term)| spec.flow_for_mw(member, values[term]));
            return LinkState { flow_mw, ..state };
        };
        LinkState {
            flow_mw: values[flow],
            direction: self.find(Kind::Polarity { link }, period).map_or(0, |term| if on(term) { 1 } else { -1 }),
            supports_from: self.is_able(link, from, period) && self.support(from, to, period).is_some_and(on),
            emergency_mw: [from, to].map(|supported| {
                self.find(Kind::Emergency { link, supported }, period).map_or(0.0, |term| values[term].max(0.0))
            }),
            supports_to: self.is_able(link, to, period) && self.support(to, from, period).is_some_and(on),
        }
    }
}
