//! The values and prices of the terms, and the offers that are made from them.

use tieline_common::Span;
use tieline_common::border::{Day, Kind, Term};
use tieline_common::exchange::{MAX_STEPS, Offer, Penalty, Step, Task};

use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::Request;
use crate::algorithm::scale::{range, weight};

/// The first step of a penalty, as a share of the term's range. Each further one ends three times as far out.
const FIRST_STEP: f64 = 5e-4;
/// Inside a synchronous area, and on the links that land there, penalties are this many times as steep. A price has many
/// borders to cross there, and each member has a small part of a term's range to give.
const MEMBERS_FLOW: f64 = 6.0;
const MEMBERS_SERVICE: f64 = 12.0;
/// Values this close are the same, within the solver's own tolerance.
pub(super) const SAME: f64 = 1e-6;
/// The slope of an ℓ1 penalty that holds an area where it is, as a multiple of the term's scale.
pub(in crate::algorithm) const HOLDING: f64 = 100.0;

/// By term. Journals hold it.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(in crate::algorithm) struct Consensus {
    pub centres: Vec<f64>,
    pub prices: Vec<f64>,
    /// The prices at which the last relaxation ended.
    pub relaxed_prices: Vec<f64>,
    /// ADMM's ρ, as a multiple of the usual one.
    pub(super) weights: Vec<f64>,
    /// A typical price per MWh, which sets the scale of every penalty.
    pub price_level: f64,
    /// The flows that burnt power in the last dispatch, each with the direction that it was then kept to.
    #[serde(skip)]
    pub burning: Vec<(usize, Span)>,
}

/// The steps that stand for ρ/2·d² on one side, out to beyond `range`.
fn square(rho: f64, range: f64) -> Vec<Step> {
    let end = |step: usize| if step == 0 { 0.0 } else { range * FIRST_STEP * 3f64.powi(step as i32 - 1) };
    (0..MAX_STEPS)
        .map(|step| Step { width: end(step + 1) - end(step), slope: rho * (end(step) + end(step + 1)) / 2.0 })
        .collect()
}

impl Consensus {
    /// Links idle, and prices unknown.
    pub fn new(coupling: &Coupling) -> Self {
        let terms = coupling.terms().len();
        Self {
            centres: vec![0.0; terms],
            prices: vec![0.0; terms],
            relaxed_prices: vec![0.0; terms],
            weights: vec![1.0; terms],
            price_level: 30.0,
            burning: Vec::new(),
        }
    }

    /// The state of the [day in hours](Day::in_hours), for the terms of `day` itself.
    pub fn spread_over(&self, hourly: &Day, day: &Day) -> Option<Self> {
        let of_hour = |term: &Term| hourly.border.find(term.kind, day.horizon.hour_of(term.periods.start));
        let places: Vec<usize> = day.border.terms.iter().map(of_hour).collect::<Option<_>>()?;
        let price = |(term, &at): (&Term, &usize)| {
            let whole_hours = hourly.horizon.hours_in(hourly.border.terms[at].periods.clone());
            self.prices[at] * day.horizon.hours_in(term.periods.clone()) / whole_hours
        };
        let prices: Vec<f64> = day.border.terms.iter().zip(&places).map(price).collect();
        let spread = |values: &[f64]| places.iter().map(|&at| values[at]).collect();
        Some(Self {
            centres: spread(&self.centres),
            weights: spread(&self.weights),
            relaxed_prices: prices.clone(),
            prices,
            ..self.clone()
        })
    }

    /// A term's scale: what one unit of it typically costs.
    pub fn scale(&self, coupling: &Coupling, term: usize) -> f64 {
        self.price_level * weight(coupling.day, &coupling.terms()[term])
    }

    /// The ρ at which crossing the whole range moves the price by a third of the term's scale.
    pub fn usual_rho(&self, coupling: &Coupling, term: usize) -> f64 {
        let (market, spec) = (&coupling.day.market, &coupling.terms()[term]);
        let steepness = match spec.kind {
            Kind::Service { .. } => MEMBERS_SERVICE,
            _ if spec.is_flow() && spec.holders.iter().any(|&area| market.membership(area).is_some()) => MEMBERS_FLOW,
            _ => 1.0,
        };
        steepness * self.scale(coupling, term) / (3.0 * range(spec))
    }

    /// The same centres, with the terms that are dispatched at the relaxation's prices, and the others free of charge.
    pub fn at_relaxed_prices(&self, coupling: &Coupling) -> Self {
        let price = |(term, &price): (&Term, &f64)| if term.is_dispatched() { price } else { 0.0 };
        Self {
            prices: coupling.terms().iter().zip(&self.relaxed_prices).map(price).collect(),
            burning: Vec::new(),
            ..self.clone()
        }
    }

    pub fn reset_weights(&mut self) {
        self.weights.fill(1.0);
    }

    /// The term at its price, without a penalty. One that is fixed has no price, since its other holder may be absent.
    pub fn priced(&self, coupling: &Coupling, term: usize, area: usize, span: Span) -> Offer {
        let price = if span.is_point() { 0.0 } else { coupling.sign(term, area) * self.prices[term] };
        Offer { span, price, penalty: None }
    }

    /// The term at its price, with `weight` times the usual penalty.
    pub fn penalised(&self, coupling: &Coupling, term: usize, area: usize, span: Span, weight: f64) -> Offer {
        let steps = || square(weight * self.usual_rho(coupling, term), range(&coupling.terms()[term]));
        let penalty = (!span.is_point()).then(|| Penalty {
            centre: span.nearest(self.centres[term]),
            above: steps(),
            below: steps(),
        });
        Offer { penalty, ..self.priced(coupling, term, area, span) }
    }

    /// The term at its price, with an ℓ1 penalty around the centre, whose slope is `slope` times the term's scale.
    pub fn l1_penalised(&self, coupling: &Coupling, term: usize, area: usize, span: Span, slope: f64) -> Offer {
        let steps = || vec![Step { width: range(&coupling.terms()[term]), slope: slope * self.scale(coupling, term) }];
        let penalty = (!span.is_point()).then(|| Penalty {
            centre: span.nearest(self.centres[term]),
            above: steps(),
            below: steps(),
        });
        Offer { penalty, ..self.priced(coupling, term, area, span) }
    }

    /// A task with every term at its price and without a penalty. The bounds of all areas then sum to one on the market.
    pub fn lagrangian(&self, coupling: &Coupling, spans: &[Span], area: usize, task: Task) -> Request {
        coupling.request(area, task, |term| self.priced(coupling, term, area, spans[term]))
    }

    pub fn confine(&mut self, spans: &[Span]) {
        self.centres.iter_mut().zip(spans).for_each(|(centre, span)| *centre = span.nearest(*centre));
    }

    /// Sets the price level to the median of the flows' prices that are not zero.
    pub fn take_scale_from_prices(&mut self, coupling: &Coupling) {
        let of_flows =
            coupling.terms().iter().zip(&self.prices).filter(|(term, price)| term.is_flow() && price.abs() > 1e-6);
        let mut levels: Vec<f64> =
            of_flows.map(|(term, price)| price.abs() / coupling.day.horizon.hours_of(term.periods.start)).collect();
        levels.sort_by(f64::total_cmp);
        self.price_level = levels.get(levels.len() / 2).copied().unwrap_or(self.price_level);
    }

    /// By area, the scaled size of these amounts of its terms.
    pub(super) fn scaled_by_area(&self, coupling: &Coupling, amounts: &[(usize, f64)]) -> Vec<f64> {
        let mut scale = vec![0.0; coupling.subproblems.len()];
        for &(term, amount) in amounts {
            coupling.terms()[term].holders.iter().for_each(|&area| scale[area] += amount * self.scale(coupling, term));
        }
        scale
    }
}
