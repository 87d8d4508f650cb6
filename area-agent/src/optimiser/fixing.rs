//! Variable fixing: which binaries are plain enough to be fixed before any LP is solved.

use tieline_common::Span;
use tieline_common::border::Kind;
use tieline_common::exchange::Offer;
use tieline_solver::Program;

use super::Optimiser;
use super::priority::PriorityList;
use super::self_schedule::{Rates, SelfScheduler};
use crate::model::{AreaModel, UnitColumns};

/// By column of the formulation, the value at which it is fixed.
#[derive(Debug, Clone)]
pub(super) struct Fixing(pub Vec<Option<f64>>);

/// How sure a status must be in order to be fixed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Threshold {
    /// A status stays open if this change of the price, as a share, could reverse it.
    price: f64,
    /// The units that may respond can meet the frequency limits this many times over.
    response: f64,
}

impl Threshold {
    /// The priority list as it is.
    pub const NONE: Self = Self { price: 0.0, response: 2.0 };
    pub const NARROW: Self = Self { price: 0.03, response: 2.5 };
    pub const WIDE: Self = Self { price: 0.3, response: f64::INFINITY };
}

impl Fixing {
    pub fn apply(&self, program: &mut Program) {
        for (column, value) in
            program.columns.iter_mut().zip(&self.0).filter_map(|(column, value)| Some((column, (*value)?)))
        {
            column.span = Span::at(value);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    /// Opens the statuses that are open in `other`.
    pub fn open_as(&mut self, other: &Self, statuses: impl Iterator<Item = usize>) {
        statuses.filter(|&column| other.0[column].is_none()).for_each(|column| self.0[column] = None);
    }

    /// Opens whatever is open in `other`, or fixed otherwise there.
    pub fn widen(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).filter(|(own, other)| *own != *other).for_each(|(own, _)| *own = None);
    }
}

impl Optimiser {
    pub(super) fn fix_plain_statuses(&self, offers: &[Offer], threshold: Threshold) -> Fixing {
        let mut fixing = Fixing(vec![None; self.formulation.program.columns.len()]);
        for (model, units) in self.formulation.areas.iter().zip(&self.fleets) {
            let list = PriorityList::new(&self.formulation, model, units, &self.imports_mw(model, offers));
            let statuses = list.statuses();
            for (i, online) in statuses.iter().enumerate().filter(|&(i, _)| !is_energy_limited(model, i)) {
                let Some(online) = online else { continue };
                let open = open_statuses(&list, &units[i], i, model.area.generators[i].max_mw, online, threshold.price);
                for (t, &column) in model.units[i].online.iter().enumerate() {
                    fixing.0[column] = (!open[t]).then_some(f64::from(online[t]));
                }
            }
            for block in self.formulation.day.horizon.blocks(self.formulation.day.market.reserve_block_hours) {
                let runs =
                    |&i: &usize| statuses[i].as_ref().is_none_or(|online| !online[block.clone()].contains(&false));
                let responders = list.responders(
                    &(0..units.len()).filter(runs).collect::<Vec<_>>(),
                    block.clone(),
                    threshold.response,
                );
                for (i, unit) in model.units.iter().enumerate().filter(|(_, unit)| !unit.responding.is_empty()) {
                    let is_open = responders.contains(&i)
                        || (threshold.response.is_infinite()
                            && block.clone().any(|t| fixing.0[unit.online[t]].is_none()));
                    fixing.0[unit.responding[block.start]] = (!is_open).then_some(0.0);
                }
            }
        }
        fixing
    }

    /// By period, what a unit is paid at these earnings by column.
    pub(super) fn rates(&self, unit: &UnitColumns, earnings: &[f64]) -> Vec<Rates> {
        let of_period = |t: usize| Rates {
            online: earnings[unit.online[t]] / self.formulation.day.horizon.step_of(t).len() as f64,
            output: earnings[unit.output[t]],
            headroom: unit.spinning.get(t).map_or(0.0, |&column| earnings[column].max(0.0)),
        };
        (0..unit.online.len()).map(of_period).collect()
    }

    /// By period, what the links bring if each is where its offer would have it.
    fn imports_mw(&self, model: &AreaModel, offers: &[Offer]) -> Vec<f64> {
        let (day, mut imports_mw) = (&self.formulation.day, vec![0.0; self.formulation.day.horizon.periods()]);
        let held = day.border.terms.iter().zip(&self.formulation.terms).filter(|(_, column)| column.is_some());
        for ((term, _), offer) in held.zip(offers).filter(|((term, _), _)| term.holders.contains(&model.area.index)) {
            let mw = offer.span.nearest(offer.penalty.as_ref().map_or(0.0, |penalty| penalty.centre));
            imports_mw[term.periods.start] += match term.kind {
                Kind::Flow { link } if model.area.terminals.contains_key(&link) => {
                    day.market.links[link].arrival_mw(model.area.index, mw)
                }
                Kind::Landing { member, .. } if member == model.area.index => mw,
                _ => 0.0,
            };
        }
        imports_mw
    }
}

/// Such a unit's best hours depend on all the others, which its self-schedule does not see.
fn is_energy_limited(model: &AreaModel, i: usize) -> bool {
    model.area.generators[i].daily_energy_mwh.is_some() || model.area.generators[i].reservoir.is_some()
}

/// By period, whether a change of the price by the share `change`, all day or in that period, reverses a unit's status.
fn open_statuses(
    list: &PriorityList,
    unit: &SelfScheduler,
    i: usize,
    size_mw: f64,
    online: &[bool],
    change: f64,
) -> Vec<bool> {
    let mut open = vec![false; online.len()];
    for factor in [1.0 - change, 1.0, 1.0 + change].into_iter().filter(|_| change > 0.0) {
        let preferences = unit.preferences(&list.rates(i, factor));
        for ((open, &online), preference) in open.iter_mut().zip(online).zip(preferences) {
            *open |= (if online { preference } else { -preference }) < change * list.typical_price() * size_mw;
        }
    }
    open
}
