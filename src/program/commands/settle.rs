//! `tieline settle`.

use std::collections::{BTreeMap, BTreeSet};

use tieline_results::{ClearError, Settings};
use tieline_study::{Run, SupportValue, value_support};
use tieline_verify::Results;

use crate::program::Console;
use crate::program::arguments::Settle;
use crate::program::tables::{money, table};

pub async fn settle(arguments: Settle, console: &Console) -> Result<(), ClearError> {
    let results = Results::read(&arguments.case, arguments.area.as_deref(), &arguments.results)?;
    let settlement = tieline_verify::settle(&results)?;
    settlement.write(&results.settlement_folder())?;
    let run = super::clear::watch(Run::new(Settings::default(), &arguments.results), console);
    let support = if arguments.support_value { Some(value_support(&results, &run).await?) } else { None };
    console.finish();
    if arguments.json {
        console.print_json(&serde_json::json!({ "payments": settlement.payments, "support_value": support }));
        return Ok(());
    }
    let mut sums = BTreeMap::<_, BTreeMap<&str, i64>>::new();
    let areas: BTreeSet<&str> = settlement.payments.iter().map(|payment| payment.area.as_str()).collect();
    for payment in &settlement.payments {
        *sums.entry((payment.role, payment.item)).or_default().entry(&payment.area).or_default() += payment.cents;
    }
    let rows = sums.iter().map(|((role, item), by_area)| {
        let amounts = areas.iter().map(|area| money(by_area.get(area).map_or(0.0, |&cents| cents as f64 / 100.0)));
        [role.to_string(), item.to_string().replace('_', " ")].into_iter().chain(amounts).collect()
    });
    let header: Vec<&str> = ["receives", &results.summary.currency].into_iter().chain(areas.iter().copied()).collect();
    console.print(table(&header, 2, rows));
    if let Some(borders) = support {
        let row = |border: SupportValue| {
            let value = border.value.map_or("no schedule without it".into(), money);
            [border.areas.join(" and "), value]
                .into_iter()
                .chain([border.least, border.most].map(|amount| amount.map_or("-".into(), money)))
                .collect()
        };
        console.print(format!(
            "\n{}",
            table(&["support between", "is worth", "at least", "at most"], 1, borders.into_iter().map(row))
        ));
    }
    console.print(format!("\nwrote payments.csv and statements.csv to {}", results.settlement_folder().display()));
    Ok(())
}
