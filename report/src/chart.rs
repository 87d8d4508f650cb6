//! Charts, as the descriptions that `web/report.js` hands to ECharts. A value that is not finite is left out.

use maud::{Markup, PreEscaped, html};
use serde_json::{Value, json};

/// With more periods than this, a chart takes the page's whole width.
const MANY_PERIODS: usize = 200;
const HEIGHT: usize = 210;
/// The most rows of a timeline whose names fit beside them.
const MOST_NAMED: usize = 45;

#[derive(Clone, Copy)]
pub(super) enum Axis<'a> {
    /// The page's periods. A value holds for its whole period.
    Time(&'a [String]),
    /// Ascending positions and their unit.
    Numbers(&'a [f64], &'a str),
    /// The same, with each value holding until the next.
    Steps(&'a [f64], &'a str),
}

pub(super) struct Mark {
    name: String,
    shape: &'static str,
    colour: String,
    values: Vec<f64>,
    /// Where a band starts.
    base: Vec<f64>,
}

pub(super) fn colour(at: usize) -> String {
    format!("c{}", at % 11)
}

impl Mark {
    pub fn line(name: impl Into<String>, colour: &str, values: Vec<f64>) -> Self {
        Self { name: name.into(), shape: "line", colour: colour.into(), values, base: Vec::new() }
    }

    pub fn limit(name: impl Into<String>, colour: &str, values: Vec<f64>) -> Self {
        Self { shape: "limit", ..Self::line(name, colour, values) }
    }

    pub fn band(name: impl Into<String>, colour: &str, base: Vec<f64>, values: Vec<f64>) -> Self {
        Self { shape: "band", base, ..Self::line(name, colour, values) }
    }

    /// Areas on top of each other, upward for what is positive and downward for what is negative.
    /// One that is zero throughout is left out.
    pub fn stack(layers: impl IntoIterator<Item = (String, String, Vec<f64>)>) -> Vec<Self> {
        let sides = |(name, colour, values): (String, String, Vec<f64>)| {
            let side = |(shape, sign): (&'static str, f64)| {
                let part = values.iter().map(|value| sign * (sign * value).max(0.0)).collect();
                values
                    .iter()
                    .any(|value| sign * value > 1e-3)
                    .then(|| Self { shape, ..Self::line(&name, &colour, part) })
            };
            [("above", 1.0), ("below", -1.0)].map(side)
        };
        layers.into_iter().flat_map(sides).flatten().collect()
    }
}

/// No chart shows more digits, and the page is half the size without them.
fn rounded(values: &[f64]) -> Vec<f64> {
    let scale = |value: f64| if value.abs() >= 100.0 { 10.0 } else { 1e4 };
    values.iter().map(|&value| (value * scale(value)).round() / scale(value) + 0.0).collect()
}

pub(super) fn clock(time: &str) -> String {
    time.get(..16).unwrap_or(time).replace('T', " ")
}

/// JSON in a page, which no name can break out of.
pub(super) fn embedded(class: &str, value: &Value) -> Markup {
    html! { script class=(class) type="application/json" { (PreEscaped(value.to_string().replace('<', "\\u003c"))) } }
}

/// What stands around a chart.
pub(super) struct Figure<'a> {
    pub title: &'a str,
    pub unit: &'a str,
    /// Names, with their classes.
    pub legend: Vec<(&'a str, String)>,
    pub is_wide: bool,
    pub height: usize,
}

impl Figure<'_> {
    pub fn around(&self, description: &Value) -> Markup {
        let is_first =
            |&(at, entry): &(usize, &(&str, String))| self.legend[..at].iter().all(|earlier| earlier.0 != entry.0);
        html! {
            figure.wide[self.is_wide] {
                figcaption { (self.title) " " small { (self.unit) } }
                .legend { @for (_, (name, class)) in self.legend.iter().enumerate().filter(is_first) {
                    button type="button" aria-pressed="true" value=(name) { i class=(class) {} (name) }
                } }
                .chart role="img" aria-label=(self.title) style={"height:" (self.height) "px"} {}
                (embedded("description", description))
            }
        }
    }
}

pub(super) fn chart(title: &str, unit: &str, axis: Axis, marks: &[Mark]) -> Markup {
    if !marks.iter().flat_map(|mark| &mark.values).any(|value| value.is_finite()) {
        return html! {};
    }
    let described = |Mark { name, shape, colour, values, base }: &Mark| json!({ "name": name, "shape": shape, "colour": colour, "values": rounded(values), "base": rounded(base) });
    let all: Vec<Value> = marks.iter().map(described).collect();
    let description = match axis {
        Axis::Time(_) => json!({ "kind": "periods", "marks": all }),
        Axis::Numbers(at, unit) | Axis::Steps(at, unit) => {
            json!({ "kind": "course", "marks": all, "at": rounded(at), "unit": unit, "holds": matches!(axis, Axis::Steps(..)) })
        }
    };
    let legend = marks.iter().map(|mark| (mark.name.as_str(), format!("{} {}", mark.shape, mark.colour))).collect();
    let is_wide = matches!(axis, Axis::Time(times) if times.len() > MANY_PERIODS);
    Figure { title, unit, legend, is_wide, height: HEIGHT }.around(&description)
}

/// One row of a timeline: by period, its state by position and a word about it.
pub(super) struct Lane {
    pub name: String,
    pub periods: Vec<Option<(usize, String)>>,
}

/// `states` have names and colours.
pub(super) fn timeline(title: &str, unit: &str, states: &[(&str, &str)], lanes: &[Lane]) -> Markup {
    let Some(first) = lanes.first() else { return html! {} };
    let mut runs = vec![Vec::new(); states.len()];
    for (row, lane) in lanes.iter().enumerate() {
        let mut start = 0;
        for run in lane.periods.chunk_by(|a, b| a == b) {
            if let Some((state, note)) = &run[0] {
                runs[*state].push(json!([start, start + run.len(), row, note]));
            }
            start += run.len();
        }
    }
    let used = || states.iter().zip(&runs).filter(|(_, runs)| !runs.is_empty());
    let named = lanes.len() <= MOST_NAMED;
    let description = json!({
        "kind": "timeline",
        "rows": lanes.iter().map(|lane| &lane.name).collect::<Vec<_>>(),
        "named": named,
        "states": used().map(|((name, colour), runs)| json!({ "name": name, "colour": colour, "runs": runs })).collect::<Vec<_>>(),
    });
    let legend = used().map(|(&(name, colour), _)| (name, colour.to_owned())).collect();
    let height = if named { 34 + lanes.len() * if lanes.len() > 12 { 11 } else { 20 } } else { 340 };
    Figure { title, unit, legend, is_wide: first.periods.len() > MANY_PERIODS, height }.around(&description)
}

/// One bar for each name, colour and value.
pub(super) fn bars(title: &str, unit: &str, bars: &[(String, String, f64)]) -> Markup {
    let figure = Figure { title, unit, legend: Vec::new(), is_wide: false, height: 16 + 24 * bars.len() };
    figure.around(&json!({ "kind": "bars", "bars": bars }))
}

/// Points by series, each with its name and colour.
pub(super) fn scatter(title: &str, units: [&str; 2], series: &[(String, String, Vec<[f64; 2]>)]) -> Markup {
    let legend = series.iter().map(|one| (one.0.as_str(), one.1.clone())).collect();
    let figure = Figure { title, unit: units[1], legend, is_wide: false, height: HEIGHT };
    figure.around(&json!({ "kind": "points", "series": series, "units": units }))
}
