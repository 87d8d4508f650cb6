//! Full security in a synchronous area of several members.
//!
//! All use the same criteria. A member values its own governors by each, and tells the monitor only their sum, beyond the
//! worth of the droop that it has agreed to bring. It states its worst trips in the same way, and its fast reserves by product.

use std::ops::Range;

use good_lp::Expression;
use tieline_common::border::{Kind, Service};
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::response::Plant;
use tieline_common::market::{Member, Pool};

use super::criteria::Governor;
use super::sensitivities::Sensitivities;
use crate::model::{Draft, Fleet};

/// What the members' agreed figures are worth by one criterion.
#[derive(Default)]
pub(super) struct Stated {
    /// By reserve block.
    own_agreed_mw: Vec<f64>,
    others_agreed_mw: Vec<f64>,
    /// By other member and product, of one MW.
    products: Vec<Vec<f64>>,
}

/// By block, of a member's droop: that which it has undertaken for the day, or else that of the market file.
fn agreed_droop_mw(sensitivities: &Sensitivities, member: &Member, blocks: &[Range<usize>]) -> Vec<f64> {
    let Sensitivities { criterion, frequency, .. } = sensitivities;
    let of_pool = |pool: &Pool| {
        let governor = Governor::new(pool.drive, pool.kind().1);
        pool.agreed_gain
            * criterion.of_governor(governor, pool.drive.beyond_deadband_hz(frequency.steady_state_limit_hz))
    };
    let in_file_mw = member.sum(of_pool);
    let of_plant = |plant: &Plant| plant.machines.iter().map(|machine| criterion.of_machine(machine)).sum();
    let in_block = |block: &Range<usize>| {
        let mut plants: Vec<&Plant> = block.clone().filter_map(|t| member.undertaken_in(t)?.plant.as_ref()).collect();
        plants.dedup_by(|a, b| a.machines == b.machines);
        plants.into_iter().map(of_plant).reduce(f64::min).unwrap_or(in_file_mw)
    };
    blocks.iter().map(in_block).collect()
}

impl Stated {
    pub fn new(draft: &Draft, sensitivities: &Sensitivities) -> Self {
        let Some((_, own)) = draft.shared() else { return Self::default() };
        let of_products = |member: &&Member| {
            let one_mw = |&product| tieline_common::dynamics::product::FastReserve { volume_mw: 1.0, ..product };
            member.fast_reserves.iter().map(|product| sensitivities.criterion.of_product(&one_mw(product))).collect()
        };
        let by_block = |member: &Member| agreed_droop_mw(sensitivities, member, &draft.blocks);
        let others = draft.other_members();
        let of_others: Vec<Vec<f64>> = others.iter().map(|member| by_block(member)).collect();
        Self {
            own_agreed_mw: by_block(own),
            others_agreed_mw: (0..draft.blocks.len())
                .map(|block| of_others.iter().map(|one| one[block]).sum())
                .collect(),
            products: others.iter().map(of_products).collect(),
        }
    }

    /// Requires the worth of the area's `own` droop to be what it has undertaken.
    pub fn bring_droop(&self, draft: &mut Draft, service: Service, t: usize, own: Expression) {
        if let Some(&agreed_mw) = self.own_agreed_mw.get(draft.block_of(t)) {
            draft.bring(service, t, own - agreed_mw);
        }
    }

    pub fn of_others_droop(&self, draft: &Draft, service: Service, t: usize) -> Expression {
        draft.of_others(service, t) + self.others_agreed_mw.get(draft.block_of(t)).copied().unwrap_or(0.0)
    }

    pub fn of_others_products(&self, draft: &Draft, t: usize) -> Expression {
        let mut sum = Expression::default();
        for (member, worths) in draft.other_members().into_iter().zip(&self.products) {
            for (at, &worth) in worths.iter().enumerate() {
                sum += worth * draft.part_of(member, Service::FastReserve(at), t);
            }
        }
        sum
    }
}

pub(super) fn bring_fast_reserves(draft: &mut Draft, fleet: &Fleet, t: usize) {
    let (Some((_, member)), area) = (draft.shared(), draft.area) else { return };
    for (at, product) in member.fast_reserves.iter().enumerate() {
        let offers = area.fast_offers.iter().zip(&fleet.reserves.holding.fast);
        let alike = offers.filter(|(offer, _)| offer.product(0.0).is_same_product(product));
        draft.bring(Service::FastReserve(at), t, alike.map(|(_, volumes)| volumes[t]).sum());
    }
}

/// The term in which a member states its worst trip by the criterion at a position.
pub(super) fn trip_service(deviation: Deviation, criterion: usize) -> Service {
    if deviation == Deviation::Fall { Service::Trip(criterion) } else { Service::DemandTrip }
}

/// The worst that the other members state. `None` if that is no more than `harmless_mw`.
pub(super) fn worst_of_others(draft: &mut Draft, service: Service, t: usize, harmless_mw: f64) -> Option<Expression> {
    let ((whole, _), others) = (draft.shared()?, draft.other_members());
    let term = |member: &Member| draft.terms.find(draft.day, Kind::Service { member: member.area?, service }, t);
    let terms: Vec<_> = others.iter().filter_map(|member| term(member)).collect();
    let silent = others.iter().filter(|member| term(member).is_none());
    let agreed_mw = silent.map(|member| draft.day.agreed_service(whole, member, service, t)).fold(0.0, f64::max);
    if terms.is_empty() && agreed_mw <= harmless_mw {
        return None;
    }
    let worst = draft.builder.continuous(agreed_mw, f64::INFINITY);
    for term in terms {
        draft.builder.require(Expression::from(term).leq(worst));
    }
    Some(worst.into())
}
