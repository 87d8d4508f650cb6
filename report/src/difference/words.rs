//! A difference in plain sentences.

use serde_json::Value;

use super::measures::{Change, MEAN_FLOW, MEAN_PRICE, Topic};
use super::{Cost, Difference, signed};
use crate::listing::{counted, few};
use crate::number;

pub(super) fn setting(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(all) if !all.is_empty() => all.iter().map(setting).collect::<Vec<_>>().join(", "),
        Value::Array(_) | Value::Null => "–".into(),
        other => other.to_string(),
    }
}

/// `periods` are those of each whole run.
pub(super) fn findings(difference: &Difference, periods: [usize; 2]) -> Vec<String> {
    let common = difference.data[0].times.len();
    let mut findings = vec![cost(difference)];
    if periods != [common; 2] {
        findings.push(format!(
            "The runs have {} and {} periods. Costs and margins are those of the whole runs, and the rest is of the {common} periods that start together.",
            periods[0], periods[1]
        ));
    }
    let units: Vec<String> =
        difference.changes.iter().filter(|one| one.topic == Topic::Units).map(|one| one.object.clone()).collect();
    if !units.is_empty() {
        findings.push(format!("Commitment changes for {}: {}.", counted(units.len(), "unit"), few(&units, 3)));
    } else if difference.data.iter().all(|data| !data.areas.is_empty()) {
        findings.push("The same units are online in every period.".into());
    }
    let largest = |is_one: &dyn Fn(&Change) -> bool| {
        let one = difference.changes.iter().filter(|one| is_one(one)).max_by(|a, b| a.size().total_cmp(&b.size()))?;
        let [first, second] = [one.first, one.second].map(|value| value.map_or("none".into(), number));
        Some((one, format!("from {first} to {second}")))
    };
    findings.extend(
        largest(&|one| one.quantity == MEAN_FLOW)
            .map(|(one, how)| format!("The mean flow moves most on {}, {how} MW.", one.object)),
    );
    findings.extend(
        largest(&|one| one.quantity == MEAN_PRICE)
            .map(|(one, how)| format!("The mean price moves most in {}, {how}.", one.area)),
    );
    for (run, data) in difference.runs.iter().zip(&difference.data) {
        let areas = data.summary.iter().flat_map(|summary| &summary.areas);
        let exposed: Vec<String> = areas.filter(|area| area.1.breaks_a_limit()).map(|area| area.0.clone()).collect();
        if !exposed.is_empty() {
            findings.push(format!("In {}, a frequency limit is passed in {}.", run.results, few(&exposed, 3)));
        }
    }
    findings
}

fn cost(difference: &Difference) -> String {
    let (Cost { change, least, most, beyond_gaps }, [first, second]) = (&difference.cost, &difference.runs);
    let (size, currency) = (number(change.abs()), difference.data[0].currency());
    let share = 100.0 * change.abs() / first.total_cost.abs().max(1.0);
    if change.abs() < 0.005 {
        return format!("{} costs the same as {}.", second.results, first.results);
    }
    let proof = match (least.zip(*most), beyond_gaps) {
        (Some((least, most)), true) => format!(
            "The gaps cannot explain that: between the optima, the change is from {} to {}",
            signed(least),
            signed(most)
        ),
        (Some((least, most)), false) => format!(
            "The gaps could explain that: between the optima, the change is from {} to {}",
            signed(least),
            signed(most)
        ),
        (None, true) => "The gaps cannot explain that".into(),
        (None, false) if !difference.data.iter().flat_map(|data| &data.summary).all(|run| run.bounds_its_cost()) => {
            "That is between these schedules. Nothing is proven of the optima, since each day's bound holds only from its own run's \
             state and with its own look-ahead"
                .into()
        }
        (None, false) => "A run has no bound, so that may be the search's doing".into(),
    };
    let way = if *change < 0.0 { "less" } else { "more" };
    format!("{} costs {size} {currency} ({share:.3}%) {way} than {}. {proof}.", second.results, first.results)
}
