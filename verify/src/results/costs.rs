//! What a unit's stored schedule costs.

use tieline_common::exchange::Costs;

use super::Results;

pub(crate) fn unit_costs(results: &Results, at: usize, i: usize, period: usize) -> Costs {
    let (own, hours, mut costs) = (&results.areas[at], results.hours(), Costs::default());
    let (unit, row) = (&results.case.areas[at].generators[i], own.units[period][i]);
    // The cost of each MW is that of the last step below it.
    let mut steps = vec![(0.0, unit.energy_cost)];
    steps.extend(unit.cost_steps.iter().filter(|step| step.0 < row.output_mw));
    steps.push((row.output_mw, 0.0));
    let fuel: f64 = steps.windows(2).map(|pair| pair[0].1 * (pair[1].0 - pair[0].0)).sum();
    costs.energy += (fuel + unit.no_load_cost * f64::from(row.online)) * hours;
    costs.energy += results.unit_in(at, unit, period).extra_cost(row.output_mw) * f64::from(row.online) * hours;
    costs.reserve += unit.reserve_cost * row.reserve_mw * hours;
    match period
        .checked_sub(1)
        .map(|before| own.units[before][i].online)
        .or(own.initial.units[i].map(|state| state.online))
    {
        Some(false) if row.online => {
            let off = own.units[..period].iter().rev().take_while(|rows| !rows[i].online).count();
            let earlier =
                own.initial.units[i].map_or(f64::INFINITY, |state| if state.online { 0.0 } else { state.hours });
            costs.startup += unit.startup_cost_after(off as f64 * hours + if off == period { earlier } else { 0.0 });
        }
        Some(true) if !row.online => costs.shutdown += unit.shutdown_cost,
        _ => {}
    }
    costs
}
