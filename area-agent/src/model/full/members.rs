//! Full security in a synchronous area of several members.
//!
//! Each brings its droop by pool and its fast reserves by product, which the monitor values as it does its own. For each limit,
//! a member states its worst trip as a plain loss that is as bad.

use std::ops::Range;

use good_lp::{Expression, Variable};
use tieline_common::border::Service;
use tieline_common::market::Pool;

use super::means::room_hz;
use super::worth::Devices;
use super::{Strike, Writer};
use crate::model::Draft;
use crate::model::frequency::FrequencyModel;

impl Writer<'_> {
    /// Each of the other members' pools, with the droop that it brings and the part of that with the most room.
    fn others_pools(&self, draft: &Draft, block: usize) -> Vec<(Pool, [Expression; 2])> {
        let (t, mut all) = (draft.blocks[block].start, Vec::new());
        for member in draft.other_members() {
            let parts =
                |at| [Service::Droop(at), Service::RoomyDroop(at)].map(|service| draft.part_of(member, service, t));
            all.extend(member.pools.iter().enumerate().map(|(at, &pool)| (pool, parts(at))));
        }
        all
    }

    pub(super) fn worth_of_others(&self, draft: &Draft, plane: &[f64], block: usize) -> Expression {
        let worth = |(pool, [droop, roomy]): (Pool, [Expression; 2])| match self.means.places_of(&pool) {
            Some([least, most]) => {
                plane[least].min(plane[most]) * droop + (plane[most] - plane[least]).max(0.0) * roomy
            }
            None => plane[Devices::DAMPING] * droop,
        };
        self.others_pools(draft, block).into_iter().map(worth).sum()
    }

    pub(super) fn steady_of_others(&self, draft: &Draft, block: usize) -> Expression {
        let pools = self.others_pools(draft, block).into_iter();
        pools.map(|(pool, [droop, _])| room_hz(&self.frequency, &pool.drive)[0] * droop).sum()
    }

    /// The area's own trips, and at a monitor the others'. A member that is not the monitor has none left to withstand.
    pub(super) fn share_trips(&self, draft: &mut Draft, step: Range<usize>, margin: Variable) -> Vec<Strike> {
        let (limits, t) = (self.frequency, step.start);
        let margin: Expression = if draft.is_monitored() { limits.nadir_limit_hz * margin } else { 0.0.into() };
        for (period, i) in step.flat_map(|period| (0..self.means.units.len()).map(move |i| (period, i))) {
            let Some(Strike { size, inertia, steady, nadir, .. }) =
                draft.shared().and_then(|_| self.trip(draft, i, period))
            else {
                continue;
            };
            let lost =
                [limits.rocof_limit_hz_per_s * inertia, steady, nadir + margin.clone() - self.taken_back(draft, t)];
            for (limit, lost) in lost.into_iter().enumerate() {
                draft.stay_within(Service::Trip(limit), period, size.clone() + lost);
            }
        }
        let of_member = |member| {
            let [rocof, steady, nadir] = [0, 1, 2].map(|limit| draft.part_of(member, Service::Trip(limit), t));
            let (inertia, nadir) = (rocof / limits.rocof_limit_hz_per_s, nadir + self.taken_back(draft, t));
            Strike { period: t, size: 0.0.into(), inertia, steady, nadir }
        };
        draft.other_members().into_iter().map(of_member).collect()
    }

    /// `free_droop` is spread over the pools by their size.
    pub(super) fn bring_droop(&self, draft: &mut Draft, block: usize, free_droop: Variable) {
        let (Some((_, member)), area, t) = (draft.shared(), draft.area, draft.blocks[block].start) else { return };
        for (at, pool) in member.pools.iter().enumerate() {
            let (mut droop, mut roomy) = (pool.gain / member.sum(|pool| pool.gain) * free_droop, Expression::default());
            for (i, unit) in area.generators.iter().enumerate() {
                let own = unit.pool(&self.frequency);
                if let Some(&on) = self.fleet.statuses[i].responding.get(block).filter(|_| own.is_like(pool)) {
                    droop += own.gain * on;
                    roomy += self.fleet.reserves.holding.roomy[i][block];
                }
            }
            if pool.is_of_inverters() {
                droop += self.instant_gain(draft, block) - self.frequency.damping_mw_per_hz;
            } else {
                draft.bring(Service::RoomyDroop(at), t, roomy);
            }
            draft.bring(Service::Droop(at), t, droop);
        }
    }

    pub(super) fn bring_fast_reserves(&self, draft: &mut Draft, t: usize) {
        let (Some((_, member)), area) = (draft.shared(), draft.area) else { return };
        for (at, product) in member.fast_reserves.iter().enumerate() {
            let offers = area.fast_offers.iter().zip(&self.fleet.reserves.holding.fast);
            let alike = offers.filter(|(offer, _)| offer.activation == product.activation);
            draft.bring(Service::FastReserve(at), t, alike.map(|(_, volumes)| volumes[t]).sum());
        }
    }

    /// All the rows of a member that is not the monitor.
    pub(super) fn add_member(&self, draft: &mut Draft) -> FrequencyModel {
        let (first_row, mut model) = (draft.builder.rows(), FrequencyModel::default());
        for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
            let free_droop = draft.builder.continuous(0.0, 0.0);
            self.bring_droop(draft, block, free_droop);
            for step in draft.day.horizon.steps(periods) {
                let (t, [free_inertia, margin]) = (step.start, [(); 2].map(|()| draft.builder.continuous(0.0, 0.0)));
                draft.bring(Service::Inertia, t, self.fleet.inertia(draft.area, &self.frequency, t) + free_inertia);
                self.bring_fast_reserves(draft, t);
                self.share_trips(draft, step.clone(), margin);
                let worst = draft.shared().map(|(_, member)| draft.part_of(member, Service::Trip(2), t));
                let stiffness = draft.named(worst.unwrap_or_default() / self.frequency.nadir_limit_hz);
                model.note_step(draft, step, [margin, free_inertia, free_droop, stiffness]);
            }
        }
        FrequencyModel { rows: first_row..draft.builder.rows(), ..model }
    }
}
