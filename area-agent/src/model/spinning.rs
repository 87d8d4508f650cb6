//! Requirements for spinning reserve.
//!
//! One MW counts towards one requirement only. Units that may serve the same requirements form a group,
//! and it is the group's reserve that is divided, so the program does not grow with units times requirements.

use std::collections::BTreeMap;

use good_lp::Expression;
use tieline_common::exchange::Limit;

use super::Draft;
use super::output::Output;

#[derive(Debug)]
pub(crate) struct ProviderGroup {
    pub units: Vec<usize>,
    pub reserves: Vec<usize>,
    /// By period, the column of each reserve's part; empty where there is only one reserve.
    pub parts: Vec<Vec<usize>>,
}

pub(super) fn add(draft: &mut Draft, outputs: &[Output]) -> Vec<ProviderGroup> {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let mut alike = BTreeMap::<Vec<usize>, Vec<usize>>::new();
    for unit in 0..outputs.len() {
        let reserves = (0..area.spinning.len()).filter(|&reserve| area.spinning[reserve].admits(unit));
        alike.entry(reserves.collect()).or_default().push(unit);
    }
    alike.remove(&Vec::new());
    let mut groups: Vec<_> =
        alike.into_iter().map(|(reserves, units)| ProviderGroup { units, reserves, parts: Vec::new() }).collect();
    for t in draft.periods() {
        let mut held = vec![Expression::default(); area.spinning.len()];
        for group in &mut groups {
            let whole: Expression = group.units.iter().map(|&unit| outputs[unit].spinning_reserve(t)).sum();
            if let [only] = group.reserves[..] {
                held[only] += whole;
                continue;
            }
            let parts: Vec<_> = group.reserves.iter().map(|_| draft.builder.continuous(0.0, f64::INFINITY)).collect();
            draft.builder.require(whole.geq(parts.iter().sum::<Expression>()));
            group.reserves.iter().zip(&parts).for_each(|(&reserve, &part)| held[reserve] += part);
            group.parts.push(draft.builder.columns(&parts));
        }
        for (reserve, held) in area.spinning.iter().zip(held) {
            let required_mw = area.spinning_mw(reserve, horizon, t);
            if let Some(cost) = reserve.shortfall_cost {
                let shortfall = draft.builder.continuous(0.0, required_mw);
                draft.builder.charge(cost * horizon.hours_of(t) * shortfall);
                draft.builder.require((held + shortfall).geq(required_mw));
            } else {
                draft.limit(Limit::Spinning, t, held.geq(required_mw));
            }
        }
    }
    groups
}
