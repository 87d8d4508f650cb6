//! The page of a difference.

use maud::{Markup, html};

use super::measures::{common_areas, recommitted};
use super::{Difference, signed};
use crate::area::{by_technology, combined, layers};
use crate::chart::{Axis, Lane, Mark, chart, timeline};
use crate::data::AreaData;
use crate::{frame, number, percent, sentences, tile};

const COLOURS: [&str; 2] = ["c1", "c0"];

impl Difference {
    /// The two runs may have the same name.
    fn names(&self) -> [String; 2] {
        [0, 1].map(|side| format!("{}: {}", ["first", "second"][side], self.runs[side].results))
    }

    fn both(&self, of: impl Fn(usize) -> Vec<f64>) -> Vec<Mark> {
        self.names().into_iter().enumerate().map(|(side, name)| Mark::line(name, COLOURS[side], of(side))).collect()
    }

    fn area(&self, areas: [&AreaData; 2]) -> Markup {
        let axis = Axis::Time(&self.data[0].times);
        let mut moved = by_technology(areas[1]);
        for (name, before) in by_technology(areas[0]) {
            let after = moved.entry(name).or_insert_with(|| vec![0.0; before.len()]);
            *after = combined(after, &before, |after, before| after - before);
        }
        let lane = |(name, periods): (&str, Vec<[bool; 2]>)| {
            let state =
                |both: [bool; 2]| [None, Some(0), Some(1), Some(2)][usize::from(both[0]) + 2 * usize::from(both[1])];
            Lane {
                name: name.into(),
                periods: periods.into_iter().map(|both| Some((state(both)?, String::new()))).collect(),
            }
        };
        let lanes: Vec<Lane> = recommitted(areas).into_iter().map(lane).collect();
        let states = [("only in the first", COLOURS[0]), ("only in the second", COLOURS[1]), ("in both", "c8")];
        let margin = |title: &str, unit: &str, [column, limit]: [&str; 2]| {
            let of = |side: usize| {
                combined(&areas[side].frequency.only(limit), &areas[side].frequency.only(column), |a, b| a - b)
            };
            chart(title, unit, axis, &self.both(of))
        };
        html! {
            (chart("Change of output", "MW, the second less the first", axis, &Mark::stack(layers(moved))))
            (timeline("Units online", "only those that differ", &states, &lanes))
            (chart("Prices", &format!("{} per MWh, the mean of buses", self.data[0].currency()), axis, &self.both(|side| areas[side].mean_price())))
            (margin("Margin to the RoCoF limit", "Hz/s", ["rocof_hz_per_s", "rocof_limit_hz_per_s"]))
            (margin("Margin to the nadir limit", "Hz", ["simulated_nadir_hz", "nadir_limit_hz"]))
        }
    }

    fn flows(&self) -> Markup {
        let link = |side: usize, name: &str| self.data[side].links.objects.iter().find(|link| link.name == name);
        let added = self.data[1].links.objects.iter().filter(|one| link(0, &one.name).is_none());
        html! { @for one in self.data[0].links.objects.iter().chain(added) {
            @let flow = |side: usize| link(side, &one.name).map_or(Vec::new(), |link| self.data[side].links.of(link, "flow_mw"));
            (chart(&one.name, &format!("MW from {} to {}", one.labels[0], one.labels[1]), Axis::Time(&self.data[0].times), &self.both(flow)))
        } }
    }

    pub fn page(&self) -> String {
        let (currency, [first, second]) = (self.data[0].currency(), &self.runs);
        let (proof, tone) = if self.cost.beyond_gaps { ("beyond the gaps", "") } else { ("within the gaps", "warn") };
        let body = html! {
            (sentences(&self.findings))
            .tiles {
                @for (name, run) in self.names().iter().zip(&self.runs) {
                    (tile(name, &format!("{} {currency}", number(run.total_cost)), "", &format!("gap {} · {}", percent(run.gap), run.status)))
                }
                (tile("Change", &format!("{} {currency}", signed(self.cost.change)), tone, proof))
            }
            .grid.listings { @for listing in self.listings() { (listing.markup()) } }
            @if self.data.iter().any(|data| !data.links.objects.is_empty()) { h2 { "Links" } .grid { (self.flows()) } }
            @for areas in common_areas(&self.data) { h2 { "Area " (areas[0].name) } .grid { (self.area(areas)) } }
        };
        frame("What changed", &format!("From {} to {}", first.results, second.results), &self.data[0].times, body)
            .into_string()
    }
}
