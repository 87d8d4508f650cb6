//! The contingencies of a grid that move power and leave its lines as they are: the loss of a DC line, and the
//! [delivery](super::delivery) of reserve.
//!
//! They are numbered in that order, after the outages of lines. What they depend on follows the nodes among the injections.

use std::sync::OnceLock;

use good_lp::Expression;
use tieline_common::dynamics::Deviation;
use tieline_common::market::Market;
use tieline_grid::PowerFlow;

use super::delivery::{Delivery, LineFactors};
use super::events::Events;
use super::network::NetworkColumns;
use super::{Draft, Fleet};
use crate::data::Area;

#[derive(Debug)]
pub(super) struct PowerShifts {
    /// Each with its position in the area, and its ends.
    dc_lines: Vec<(usize, [usize; 2])>,
    delivery: Option<Delivery>,
    /// By topology and line.
    factors: Vec<Vec<OnceLock<Factors>>>,
}

#[derive(Debug)]
struct Factors {
    /// By DC line, the share of its flow that the line takes over.
    taken_over: Vec<f64>,
    delivery: Option<LineFactors>,
}

/// One line in one topology.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub topology: usize,
    pub power_flow: &'a PowerFlow,
    pub line: usize,
}

impl PowerShifts {
    /// `None` where there are none.
    pub fn new(market: &Market, area: &Area, topologies: usize) -> Option<Self> {
        let ends = |at: usize| (at, [area.dc_lines[at].from, area.dc_lines[at].to]);
        let dc_lines: Vec<_> = area.dc_contingencies(market.security).into_iter().map(ends).collect();
        let delivery = Delivery::new(market, area);
        let by_line = |_| area.lines.iter().map(|_| OnceLock::new()).collect();
        (!dc_lines.is_empty() || delivery.is_some()).then(|| Self {
            dc_lines,
            delivery,
            factors: (0..topologies).map(by_line).collect(),
        })
    }

    pub fn count(&self) -> usize {
        self.dc_lines.len() + self.delivery.as_ref().map_or(0, Delivery::limits)
    }

    pub fn name(&self, market: &Market, area: &Area, shift: usize) -> Option<String> {
        match shift.checked_sub(self.dc_lines.len()) {
            None => Some(area.dc_lines[self.dc_lines[shift].0].name.clone()),
            Some(limit) => Some(self.delivery.as_ref()?.cause(limit)?.name(market, area)),
        }
    }

    /// What follows the nodes in one period.
    pub fn figures(
        &self,
        draft: &Draft,
        fleet: &Fleet,
        events: &Events,
        network: &NetworkColumns,
        t: usize,
    ) -> Vec<Expression> {
        let flow = |&(at, _): &(usize, _)| {
            let [forward, back] = network.dc_flows[t][at].map(|column| draft.builder.variable(column));
            forward - back
        };
        let of_delivery = self.delivery.iter().flat_map(|delivery| delivery.figures(draft, fleet, events, t));
        self.dc_lines.iter().map(flow).chain(of_delivery).collect()
    }

    fn factors(&self, Place { topology, power_flow, line }: Place) -> &Factors {
        self.factors[topology][line].get_or_init(|| {
            let (by_node, islands) = (power_flow.shift_factors(&[(line, 1.0)]), power_flow.graph().islands());
            let taken_over = |&(_, [from, to]): &(usize, [usize; 2])| {
                if islands[from] == islands[to] { by_node[from] - by_node[to] } else { 0.0 }
            };
            Factors {
                taken_over: self.dc_lines.iter().map(taken_over).collect(),
                delivery: self.delivery.as_ref().map(|delivery| delivery.factors(&by_node)),
            }
        })
    }

    /// By figure, what it adds to the line's forward flow. `None` if there is no such limit.
    pub fn weights(&self, place: Place, shift: usize, forward: bool) -> Option<Vec<f64>> {
        let (factors, mut weights) = (self.factors(place), vec![0.0; self.dc_lines.len()]);
        match shift.checked_sub(self.dc_lines.len()) {
            None => weights[shift] = factors.taken_over[shift],
            Some(limit) => {
                weights.extend(self.delivery.as_ref()?.weights(factors.delivery.as_ref()?, limit, forward)?)
            }
        }
        Some(weights)
    }

    /// Each shift that takes a line beyond what is allowed, as the line, the shift and the flow. Of the limits of delivery,
    /// only the worst are among them. `lines` come with their flows and with what they are allowed.
    pub fn overflows<'a>(
        &self,
        figures: &[f64],
        lines: impl Iterator<Item = (Place<'a>, f64, f64)>,
    ) -> Vec<(usize, usize, f64)> {
        let (dc_flows_mw, of_delivery) = figures.split_at(self.dc_lines.len());
        let demands: Vec<_> =
            self.delivery.iter().flat_map(|one| Deviation::BOTH.map(|way| one.demands(of_delivery, way))).collect();
        let mut found = Vec::new();
        for (place, flow_mw, allowed_mw) in lines {
            let factors = self.factors(place);
            for (shift, (share, dc_mw)) in factors.taken_over.iter().zip(dc_flows_mw).enumerate() {
                let after_mw = flow_mw + share * dc_mw;
                found.extend((after_mw.abs() > allowed_mw).then_some((place.line, shift, after_mw)));
            }
            let Some(line) = &factors.delivery else { continue };
            for (demands, sign) in demands.iter().flat_map(|demands| [(demands, 1.0), (demands, -1.0)]) {
                if let Some((limit, added_mw)) = demands.worst(line, sign > 0.0, allowed_mw - sign * flow_mw) {
                    found.push((place.line, self.dc_lines.len() + limit, flow_mw + sign * added_mw));
                }
            }
        }
        found
    }
}
