//! The frequency limits under full security. For every [event](super::events) and every [criterion](criteria):
//!
//! ```text
//! worth of all inertia and response − worth of what the event takes away ≥ size of the event
//! ```
//!
//! A row is left out where the event cannot be worse than one that the area withstands in any case.

mod criteria;
mod holding;
mod members;
mod planes;
mod sensitivities;

use std::collections::BTreeMap;
use std::ops::Range;

use good_lp::{Expression, Variable};
use tieline_common::border::Service;
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::exchange::Limit;

pub(crate) use self::criteria::Criterion;
pub(super) use self::holding::{Holding, hold};
use self::members::Stated;
use self::sensitivities::Sensitivities;
use super::events::{Cause, Event, EventRow, Events};
use super::frequency::{self, FrequencyModel};
use super::resources::ResponseResources;
use super::{Draft, Fleet};
use crate::data::Trip;

/// One criterion's part in the rows.
struct Balance<'a> {
    sensitivities: Sensitivities<'a>,
    stated: Stated,
    /// Its position among those of its deviation.
    at: usize,
    /// The worth of what is the same throughout the present block, and of all that the present step has, over the limit.
    of_block: Expression,
    of_step: Expression,
}

struct Writer<'a> {
    frequency: Frequency,
    fleet: &'a Fleet,
    balances: Vec<Balance<'a>>,
    /// No mix has a greater stiffness.
    most_stiffness: f64,
    model: FrequencyModel,
}

pub(super) fn add(draft: &mut Draft, frequency: Frequency, fleet: &Fleet, events: &Events) -> FrequencyModel {
    let (first_row, mut writer) = (draft.builder.rows(), Writer::new(draft, frequency, fleet));
    for (block, periods) in draft.blocks.clone().into_iter().enumerate() {
        let free_droop = draft.builder.continuous(0.0, 0.0);
        writer.sum_block(draft, block, free_droop);
        for step in draft.day.horizon.steps(periods) {
            let [free_inertia, margin] = [(); 2].map(|()| draft.builder.continuous(0.0, 0.0));
            let inertia = fleet.inertia(draft.area, &frequency, step.start) + free_inertia;
            draft.bring(Service::Inertia, step.start, inertia.clone());
            members::bring_fast_reserves(draft, fleet, step.start);
            let events = worst_in_step(draft, events.all(draft, step.clone()));
            writer.state_trips(draft, &events, step.start, margin);
            if !draft.is_monitored() {
                let stiffness = writer.sum_step(draft, step.start, inertia, margin);
                writer.withstand(draft, &events, step.clone(), margin);
                frequency::give_support(draft, &frequency, writer.most_stiffness, stiffness, step.start);
            }
            writer.model.note_step(draft, step, [margin, free_inertia, free_droop]);
        }
    }
    let criteria = writer.balances.into_iter().map(|balance| balance.sensitivities.criterion);
    let nadir_criteria = criteria.filter(|criterion| criterion.limit == Limit::Nadir).collect();
    FrequencyModel { rows: first_row..draft.builder.rows(), nadir_criteria, ..writer.model }
}

/// The response is the same throughout a step of commitment, so each cause has one event of its largest size.
fn worst_in_step(draft: &mut Draft, events: Vec<Event>) -> Vec<Event> {
    let mut by_cause = BTreeMap::<(Cause, Deviation), Vec<Event>>::new();
    events.into_iter().for_each(|event| by_cause.entry((event.cause, event.deviation)).or_default().push(event));
    let mut worst = Vec::new();
    for mut alike in by_cause.into_values() {
        if alike.len() > 1 {
            let largest = draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
            for event in &alike {
                draft.builder.require(event.size_mw.clone().leq(largest));
            }
            alike[0].most_mw = alike.iter().map(|event| event.most_mw).fold(0.0, f64::max);
            alike[0].size_mw = largest.into();
        }
        worst.push(alike.swap_remove(0));
    }
    worst
}

impl Balance<'_> {
    fn criterion(&self) -> &Criterion {
        &self.sensitivities.criterion
    }

    /// What the area withstands by this criterion in any case.
    fn harmless_mw(&self, draft: &Draft) -> f64 {
        let Criterion { limit, deviation, .. } = *self.criterion();
        // RoCoF is the same both ways.
        let deviation = if limit == Limit::Rocof { Deviation::Fall } else { deviation };
        draft.area.harmless_mw(&self.sensitivities.frequency, deviation)
    }

    /// The event as a plain loss that is as bad. `None` where it needs no row.
    fn plain_loss_mw(&self, draft: &Draft, event: &Event) -> Option<Expression> {
        let rotor_mw =
            self.sensitivities.inertia * event.most_inertia(draft.area, self.sensitivities.frequency.nominal_hz);
        if event.deviation != self.criterion().deviation || event.most_mw + rotor_mw <= self.harmless_mw(draft) {
            return None;
        }
        let lost =
            event.lost.iter().map(|&(one, share)| share * self.sensitivities.of_resource(draft, one, event.period));
        let mut loss_mw = lost.sum::<Expression>() + &event.size_mw;
        if self.criterion().limit == Limit::Nadir {
            loss_mw += self.sensitivities.damping / self.criterion().bound() * event.passing_mw.clone();
        }
        Some(loss_mw)
    }

    /// While a unit is off, its row may as well be that of a harmless loss, which is tighter in the relaxation.
    fn while_off_mw(&self, draft: &Draft, fleet: &Fleet, event: &Event) -> Expression {
        match event.cause {
            Cause::Trip(Trip::Unit(i)) => self.harmless_mw(draft) * (1.0 - fleet.statuses[i].online[event.period]),
            _ => 0.0.into(),
        }
    }

    /// Adds the row of one event.
    fn cover(&self, draft: &mut Draft, cause: Cause, loss_mw: Expression, periods: Range<usize>, margin: Expression) {
        let (limit, mw, t) = (self.criterion().limit, self.criterion().bound(), periods.start);
        let mut spare = self.of_step.clone() - loss_mw / mw;
        draft.event_rows.push(EventRow { row: draft.builder.rows(), limit, cause, periods, mw });
        if limit != Limit::Nadir {
            return draft.limit(limit, t, spare.geq(0.0));
        }
        if self.criterion().counts_links() {
            spare -= self.sensitivities.damping / mw * frequency::taken_back(draft, t);
        }
        draft.builder.require(spare.geq(margin));
    }
}

impl<'a> Writer<'a> {
    fn new(draft: &Draft, frequency: Frequency, fleet: &'a Fleet) -> Self {
        let (day, area, mut balances) = (draft.day, draft.area, Vec::new());
        let resources = ResponseResources::new(day, area, &frequency);
        let deviations = if holding::may_rise(draft, &frequency) { &Deviation::BOTH[..] } else { &[Deviation::Fall] };
        for &deviation in deviations {
            for (at, criterion) in
                Criterion::all(day, area.index, &resources, frequency, deviation).into_iter().enumerate()
            {
                let sensitivities = Sensitivities::new(draft, frequency, fleet, criterion);
                let stated = Stated::new(draft, &sensitivities);
                balances.push(Balance { sensitivities, stated, at, of_block: 0.0.into(), of_step: 0.0.into() });
            }
        }
        let links = day.market.poles_at(area.index).map(|(_, link)| link.gain(frequency.nominal_hz));
        let gains = resources
            .units
            .iter()
            .map(|unit| unit.governor.gain)
            .chain(resources.inverters.iter().copied())
            .chain(links);
        let products_mw: f64 = resources.fast_reserves.iter().map(|product| product.volume_mw).sum();
        let most_stiffness = frequency.damping_mw_per_hz + gains.sum::<f64>() + products_mw / frequency.nadir_limit_hz;
        Self { frequency, fleet, balances, most_stiffness, model: FrequencyModel::default() }
    }

    /// `free_droop` costs nothing, and its reduced cost is the price of droop.
    fn sum_block(&mut self, draft: &mut Draft, block: usize, free_droop: Variable) {
        let t = draft.blocks[block].start;
        for balance in self.balances.iter_mut().filter(|balance| balance.criterion().limit != Limit::Rocof) {
            let (sensitivities, deviation) = (&balance.sensitivities, balance.criterion().deviation);
            let (mut own, service) = (sensitivities.of_droop(block), Service::Response(deviation, balance.at));
            if deviation == Deviation::Fall {
                own += sensitivities.mean_governor * free_droop;
            }
            balance.stated.bring_droop(draft, service, t, own.clone());
            if !draft.is_monitored() {
                let beside =
                    sensitivities.of_links(draft, t) + sensitivities.damping * self.frequency.damping_mw_per_hz;
                let others = balance.stated.of_others_droop(draft, service, t);
                balance.of_block = draft.named(own + others + beside).into();
            }
        }
    }

    /// Returns the stiffness: the loss that the area withstands for each hertz of its nadir limit.
    fn sum_step(&mut self, draft: &mut Draft, t: usize, own_inertia: Expression, margin: Variable) -> Variable {
        let inertia = draft.named(own_inertia + draft.of_others(Service::Inertia, t));
        for balance in &mut self.balances {
            let products = balance.sensitivities.of_offers(t, |_| true) + balance.stated.of_others_products(draft, t);
            let all = balance.sensitivities.inertia * inertia + &balance.of_block + products;
            balance.of_step = all / balance.criterion().bound();
        }
        // These rows give way together where the nadir limit cannot be met.
        let first_plane = draft.builder.rows();
        for balance in self.balances.iter_mut().filter(|balance| balance.criterion().limit == Limit::Nadir) {
            let credited = draft.builder.continuous(f64::NEG_INFINITY, f64::INFINITY);
            draft.builder.require(std::mem::replace(&mut balance.of_step, credited.into()).geq(credited));
        }
        self.model.plane_rows.push((t, first_plane..draft.builder.rows()));
        let stiffness = draft.builder.continuous(0.0, self.most_stiffness);
        for balance in self.balances.iter().filter(|balance| balance.criterion().counts_links()) {
            draft.builder.require((balance.of_step.clone() - margin).geq(stiffness));
        }
        stiffness
    }

    fn withstand(&self, draft: &mut Draft, events: &[Event], step: Range<usize>, margin: Variable) {
        let mut of_others = BTreeMap::new();
        for balance in &self.balances {
            for event in events {
                if let Some(loss_mw) = balance.plain_loss_mw(draft, event) {
                    let loss_mw = loss_mw + balance.while_off_mw(draft, self.fleet, event);
                    balance.cover(draft, event.cause, loss_mw, step.clone(), margin.into());
                }
            }
            let service = members::trip_service(balance.criterion().deviation, balance.at);
            let harmless_mw = balance.harmless_mw(draft);
            let worst = of_others
                .entry(service.to_string())
                .or_insert_with(|| members::worst_of_others(draft, service, step.start, harmless_mw));
            if let Some(loss_mw) = worst.clone() {
                // That member has added its own margin.
                balance.cover(draft, Cause::OtherMember, loss_mw, step.clone(), 0.0.into());
            }
        }
    }

    /// A member keeps its trips within what it has said of them. One that is not the monitor adds its margin there.
    fn state_trips(&self, draft: &mut Draft, events: &[Event], t: usize, margin: Variable) {
        let trips = events.iter().filter(|event| matches!(event.cause, Cause::Trip(_)));
        for (event, balance) in trips.flat_map(|event| self.balances.iter().map(move |balance| (event, balance))) {
            let Some(mut loss_mw) = draft.shared().and_then(|_| balance.plain_loss_mw(draft, event)) else { continue };
            if draft.is_monitored() && balance.criterion().limit == Limit::Nadir {
                loss_mw += self.frequency.nadir_limit_hz * margin;
            } else {
                loss_mw += balance.while_off_mw(draft, self.fleet, event);
            }
            draft.stay_within(members::trip_service(event.deviation, balance.at), t, loss_mw);
        }
    }
}
