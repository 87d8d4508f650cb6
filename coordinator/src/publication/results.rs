//! The public result files.

use tieline_common::market::LinkState;
use tieline_common::market::{Headroom, Link};
use tieline_common::output::{Csv, Files, figure, flag};

use crate::{DayOutcome, Summary};

impl DayOutcome {
    /// What `link` keeps free towards the area at one of its ends while it supports that area.
    fn headroom_mw(&self, link: &Link, area: usize, period: usize) -> f64 {
        let Some(response) = &self.schedule.assessments[area].response else { return 0.0 };
        let (frequency, sums) = (response.frequency_in(period), response.periods[period].aggregates);
        let deviation_hz = match self.day.market.converter_headroom {
            Headroom::Peak => frequency.nadir_limit_hz,
            Headroom::Share => frequency.incident_mw / (sums.droop + sums.support),
        };
        link.gain(frequency.nominal_hz) * deviation_hz
    }
}

fn links(days: &[DayOutcome]) -> Vec<u8> {
    let mut table = Csv::new(&[
        "time",
        "link",
        "flow_mw",
        "direction",
        "supports_from",
        "supports_to",
        "headroom_from_mw",
        "headroom_to_mw",
        "loss_mw",
        "forward_limit_mw",
        "reverse_limit_mw",
        "overload",
        "from",
        "to",
    ]);
    for outcome in days {
        for t in 0..outcome.day.horizon.delivered() {
            for whole in &outcome.whole_market.links {
                let mut coupled = outcome.day.market.links.iter().zip(&outcome.schedule.surroundings.links);
                let idle = LinkState { direction: whole.direction_hold_hours.is_some().into(), ..LinkState::default() };
                let (link, state) = coupled
                    .find(|(link, _)| link.name == whole.name)
                    .map_or((whole, idle), |(link, states)| (link, states[t]));
                let held = |supports: bool, area: usize| {
                    figure(if supports { outcome.headroom_mw(link, area, t) } else { 0.0 })
                };
                let span = link.span(outcome.day.horizon.interval(t));
                table.row(&[
                    outcome.day.horizon.label(t),
                    link.name.clone(),
                    figure(state.flow_mw),
                    state.direction.to_string(),
                    flag(state.supports_from),
                    flag(state.supports_to),
                    held(state.supports_from, link.from),
                    held(state.supports_to, link.to),
                    figure(link.loss * state.flow_mw.abs()),
                    figure(span.upper),
                    figure(-span.lower),
                    figure(link.overload),
                    outcome.whole_market.areas[whole.from].clone(),
                    outcome.whole_market.areas[whole.to].clone(),
                ]);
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
    let mut json = serde_json::to_vec_pretty(summary).expect("a summary has only text for keys");
    json.push(b'\n');
    Files(vec![
        ("links.csv".into(), links(days)),
        ("iterations.csv".into(), iterations(days)),
        ("summary.json".into(), json),
    ])
}
