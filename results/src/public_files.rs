//! The public result files.

use tieline_common::market::link_table::{self, LinkPeriod, LinkTable};
use tieline_common::output::{Csv, Files, figure};

use crate::{DayOutcome, Summary};

fn links(days: &[DayOutcome]) -> Vec<u8> {
    let mut table = LinkTable::default();
    for DayOutcome { day, whole_market, schedule, midnight, prices, .. } in days {
        for t in 0..day.horizon.delivered() {
            for (at, link) in whole_market.links.iter().enumerate() {
                let (state, headroom_mw) = match day.market.links.iter().position(|coupled| coupled.name == link.name) {
                    Some(at) => {
                        (schedule.surroundings.links[at][t], schedule.surroundings.headroom_mw(&day.market, at, t))
                    }
                    None => (midnight.ramp_down.state(link, t), [0.0; 2]),
                };
                let price = |end: usize| prices.get(&whole_market.areas[end])?.get(&link.name)?.get(t).copied();
                table.add(
                    whole_market,
                    &day.horizon,
                    t,
                    at,
                    LinkPeriod { state, headroom_mw, prices: link.lands_in.map(price) },
                );
            }
        }
    }
    table.into_bytes()
}

fn iterations(days: &[DayOutcome]) -> Vec<u8> {
    let mut table =
        Csv::new(&["day", "round", "seconds", "phase", "primal_residual", "dual_residual", "best_cost", "lower_bound"]);
    for row in days.iter().flat_map(|day| &day.iterations) {
        let figures = [row.mismatch_mw, row.price_mismatch, row.best_cost, row.lower_bound]
            .map(|value| value.map(figure).unwrap_or_default());
        table.row(
            &[[row.day.to_string(), row.round.to_string(), figure(row.seconds), row.phase.name().into()], figures]
                .concat(),
        );
    }
    table.into_bytes()
}

/// The summary comes last, so that it seals the others.
pub fn result_files(summary: &Summary, days: &[DayOutcome]) -> Files {
    Files(vec![
        (link_table::FILE.into(), links(days)),
        ("iterations.csv".into(), iterations(days)),
        ("summary.json".into(), summary.to_json()),
    ])
}
