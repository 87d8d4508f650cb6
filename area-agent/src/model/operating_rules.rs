//! Operators' simple rules: floors on kinetic energy and on the number of large units, and a cap on the share of supply that
//! is not synchronous. A unit is synchronous if it has inertia.

use good_lp::Expression;
use tieline_common::border::Service;
use tieline_common::exchange::Limit;

use super::{Draft, Fleet, border};

/// `inverter_supply` is by period: what renewables and stores give. What stores take is demand.
pub(super) fn add(draft: &mut Draft, fleet: &Fleet, inverter_supply: &[Expression]) {
    let (area, day, rules) = (draft.area, draft.day, draft.area.rules);
    let units = || area.generators.iter().zip(&fleet.statuses);
    for t in
        day.horizon.steps(draft.periods()).into_iter().map(|step| step.start).filter(|_| day.market.limits_frequency())
    {
        if let Some(least_mws) = rules.least_kinetic_mws.filter(|_| !draft.is_monitored()) {
            let kinetic: Expression =
                units().map(|(unit, status)| unit.inertia_s * unit.rating_mva * status.online[t]).sum();
            let of_others =
                area.frequency.map_or(0.0, |one| one.nominal_hz / 2.0) * draft.of_others(Service::Inertia, t);
            draft.limit(Limit::KineticEnergy, t, (kinetic + of_others).geq(least_mws));
        }
        if let Some((count, size_mw)) = rules.large_units {
            let large = units().filter(|(unit, _)| unit.inertia_s > 0.0 && unit.max_mw >= size_mw);
            draft.limit(
                Limit::LargeUnits,
                t,
                large.map(|(_, status)| status.online[t]).sum::<Expression>().geq(f64::from(count)),
            );
        }
    }
    let Some(cap) = rules.most_non_synchronous.filter(|_| day.market.limits_frequency()) else { return };
    for (t, inverters) in inverter_supply.iter().enumerate() {
        let output = |is_synchronous: bool| -> Expression {
            (0..area.generators.len())
                .filter(|&i| (area.generators[i].inertia_s > 0.0) == is_synchronous)
                .map(|i| fleet.output(area, i, t))
                .sum()
        };
        let spare = cap * output(true) - (1.0 - cap) * (output(false) + inverters.clone());
        let imports: Expression =
            area.terminals.keys().map(|&link| border::arrival(day, draft.terms, link, area.index, t)).sum();
        // Net imports count, and net exports do not.
        for spare in [spare.clone() - (1.0 - cap) * imports, spare] {
            draft.limit(Limit::NonSynchronous, t, (spare / cap.max(0.01)).geq(0.0));
        }
    }
}
