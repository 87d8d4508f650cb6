//! A stored settlement: that it balances, and that it is the one which the schedule's prices give.

use std::collections::{BTreeMap, BTreeSet};

use tieline_common::input::{Columns, Findings, Range, Table};

use super::{Audit, Place, Unit};
use crate::{Settlement, settle};

const COLUMNS: [&str; 7] = ["day", "schedule", "area", "role", "name", "item", "amount"];

pub(super) fn check(audit: &mut Audit) {
    let (results, findings) = (audit.results, Findings::default());
    let (path, place) =
        (results.settlement_folder().join(Settlement::FILE), |object| Place { area: None, period: None, object });
    let Some(table) = path.exists().then(|| Table::read(&path, Columns::exactly(&COLUMNS), &findings)).flatten() else {
        return;
    };
    // A folder that was cleared into again may still hold the settlement of an earlier schedule.
    let ours: BTreeSet<&str> = results.summary.days.iter().filter_map(|day| day.schedule.as_deref()).collect();
    let rows: Vec<_> = table.rows().filter(|row| ours.contains(row.text("schedule"))).collect();
    let mut balances = BTreeMap::<&str, f64>::new();
    rows.iter().for_each(|row| *balances.entry(row.text("day")).or_default() += row.number("amount", Range::Money));
    for (&day, balance) in balances.iter().filter(|_| results.case.only.is_none()) {
        audit.limit("payments do not balance", place(day), balance.abs(), Unit("in cost", 0.005));
    }
    let stored: BTreeSet<[String; 7]> =
        rows.iter().map(|row| COLUMNS.map(|column| row.text(column).to_owned())).collect();
    let Ok(settlement) = settle(results) else { return };
    let due: BTreeSet<_> = settlement.rows().filter(|row| balances.contains_key(row[0].as_str())).collect();
    for [day, _, area, role, name, item, _] in due.difference(&stored) {
        let object = format!("{day} {area} {role} {name} {item}");
        audit.forbid(
            "payment differs from what the prices give",
            Place { area: None, period: None, object: &object },
            true,
        );
    }
}
