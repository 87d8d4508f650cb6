//! A stored settlement: that it balances, and that it is the one which the schedule's prices give.

use std::collections::{BTreeMap, BTreeSet};

use tieline_input::{Columns, Findings, Range, Row, Table, as_number};
use tieline_results::DaySummary;

use super::{Audit, Place, Unit};
use crate::{Settlement, settle};

const COLUMNS: [&str; 7] = ["day", "schedule", "area", "role", "name", "item", "amount"];

/// A row as it stays when a spreadsheet has saved it.
fn payment(day: &str, names: [&str; 4], amount: f64) -> (String, [String; 4], i64) {
    (day.into(), names.map(|name| as_number(name).unwrap_or_else(|| name.into())), (100.0 * amount).round() as i64)
}

pub(super) fn check(audit: &mut Audit) {
    let (results, findings) = (audit.results, Findings::default());
    let path = results.settlement_folder().join(Settlement::FILE);
    let Some(table) = Table::exists(&path).then(|| Table::read(&path, Columns::exactly(&COLUMNS), &findings)).flatten()
    else {
        return;
    };
    // A folder that was cleared into again may still hold the settlement of an earlier schedule.
    let ours = &results.summary.days;
    let day_of = |row: &Row| {
        let is_named = |day: &&DaySummary| {
            day.schedule.as_deref() == Some(row.text("schedule")) && row.possible_days("day").contains(&day.day)
        };
        ours.iter().find(is_named).map(|day| day.day.to_string())
    };
    let (mut balances, mut stored) = (BTreeMap::<String, f64>::new(), BTreeSet::new());
    for (day, row) in table.rows().filter_map(|row| Some((day_of(&row)?, row))) {
        let amount = row.number("amount", Range::Money);
        stored.insert(payment(&day, ["area", "role", "name", "item"].map(|column| row.text(column)), amount));
        *balances.entry(day).or_default() += amount;
    }
    for (day, balance) in balances.iter().filter(|_| results.case.only.is_none()) {
        audit.limit(
            "payments do not balance",
            Place { area: None, period: None, object: day },
            balance.abs(),
            Unit("in cost", 0.005),
        );
    }
    let Ok(settlement) = settle(results) else { return };
    for [day, _, area, role, name, item, amount] in settlement.rows().filter(|row| balances.contains_key(&row[0])) {
        if stored.contains(&payment(&day, [&area, &role, &name, &item], amount.parse().unwrap_or(f64::NAN))) {
            continue;
        }
        let object = format!("{day} {area} {role} {name} {item}");
        audit.forbid(
            "payment differs from what the prices give",
            Place { area: None, period: None, object: &object },
            true,
        );
    }
}
