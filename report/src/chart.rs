//! Charts as inline SVG. A value that is not finite is left out.

use std::fmt::Write;

use maud::{Markup, html};

use super::number;

const LEFT: f64 = 58.0;
const TOP: f64 = 8.0;
const PLOT_HEIGHT: f64 = 170.0;
const HALF_CHARACTER: f64 = 4.0;
/// With more periods than this, a chart takes the page's whole width.
const MANY_PERIODS: usize = 200;

#[derive(Clone, Copy)]
pub(super) enum Axis<'a> {
    /// Periods by their start, as results spell it. A value holds for its whole period.
    Time(&'a [String]),
    /// Ascending positions and their unit.
    Numbers(&'a [f64], &'a str),
    /// The same, with each value holding until the next.
    Steps(&'a [f64], &'a str),
}

pub(super) struct Mark {
    name: String,
    /// Its shape's class, then its colour's.
    class: String,
    values: Vec<f64>,
    /// Where an area starts.
    base: Option<Vec<f64>>,
}

pub(super) fn colour(at: usize) -> String {
    format!("c{}", at % 11)
}

impl Mark {
    pub fn line(name: impl Into<String>, colour: &str, values: Vec<f64>) -> Self {
        Self { name: name.into(), class: format!("line {colour}"), values, base: None }
    }

    pub fn limit(name: impl Into<String>, colour: &str, values: Vec<f64>) -> Self {
        Self { class: format!("limit {colour}"), ..Self::line(name, colour, values) }
    }

    pub fn band(name: impl Into<String>, colour: &str, base: Vec<f64>, values: Vec<f64>) -> Self {
        Self { name: name.into(), class: format!("band {colour}"), values, base: Some(base) }
    }

    /// Areas on top of each other, upward for what is positive and downward for what is negative.
    /// One that is zero throughout is left out.
    pub fn stack(layers: impl IntoIterator<Item = (String, String, Vec<f64>)>) -> Vec<Self> {
        let (mut tops, mut marks) = ([Vec::new(), Vec::new()], Vec::new());
        for (name, colour, values) in layers {
            for (top, sign) in
                tops.iter_mut().zip([1.0, -1.0]).filter(|(_, sign)| values.iter().any(|value| sign * value > 1e-3))
            {
                top.resize(values.len(), 0.0);
                let base = top.clone();
                top.iter_mut().zip(&values).for_each(|(top, value)| *top += sign * (sign * value).max(0.0));
                marks.push(Self {
                    name: name.clone(),
                    class: format!("fill {colour}"),
                    values: top.clone(),
                    base: Some(base),
                });
            }
        }
        marks
    }

    fn reading(&self, at: usize) -> Option<String> {
        let value = *self.values.get(at).filter(|value| value.is_finite())?;
        Some(match self.base.as_ref().map(|base| base[at]) {
            Some(base) if (value - base).abs() < 1e-3 => return None,
            Some(base) if self.class.starts_with("band") => {
                format!("\n{}: {} to {}", self.name, number(base), number(value))
            }
            base => format!("\n{}: {}", self.name, number(value - base.unwrap_or(0.0))),
        })
    }
}

/// Round values that span `least` to `most`.
fn ticks(least: f64, most: f64) -> Vec<f64> {
    let (least, most) = if most - least > 1e-6 { (least, most) } else { (least.min(0.0), most.max(0.0) + 1.0) };
    let rough = (most - least) / 5.0;
    let decade = 10f64.powf(rough.log10().floor());
    let step =
        [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade).find(|&step| step >= rough).unwrap_or(10.0 * decade);
    let first = (least / step + 1e-6).floor();
    (0..=((most / step - 1e-6).ceil() - first).clamp(1.0, 12.0) as usize).map(|at| (first + at as f64) * step).collect()
}

pub(super) fn clock(time: &str) -> String {
    time.get(..16).unwrap_or(time).replace('T', " ")
}

/// An axis laid out over a chart's width.
pub(super) struct Layout<'a> {
    axis: Axis<'a>,
    pub width: f64,
    pub left: f64,
}

impl<'a> Layout<'a> {
    pub fn new(axis: Axis<'a>) -> Self {
        Self {
            axis,
            width: if matches!(axis, Axis::Time(times) if times.len() > MANY_PERIODS) { 1160.0 } else { 560.0 },
            left: LEFT,
        }
    }

    fn count(&self) -> usize {
        match self.axis {
            Axis::Time(times) => times.len(),
            Axis::Numbers(all, _) | Axis::Steps(all, _) => all.len(),
        }
    }

    fn scale(&self, share: f64) -> f64 {
        (10.0 * (self.left + share * (self.width - self.left - 16.0))).round() / 10.0
    }

    /// Where a position starts, or the last one ends.
    pub fn x(&self, at: usize) -> f64 {
        self.scale(match self.axis {
            Axis::Time(times) => at as f64 / times.len() as f64,
            Axis::Numbers(all, _) | Axis::Steps(all, _) => {
                all.get(at).zip(all.last()).map_or(1.0, |(x, last)| x / last.max(1e-9))
            }
        })
    }

    pub fn labels(&self, bottom: f64) -> Markup {
        let labels: Vec<(f64, String)> = match self.axis {
            Axis::Time(times) => {
                let starts =
                    |suffix: &'static str| (0..times.len()).filter(move |&t| clock(&times[t]).ends_with(suffix));
                let by_day = starts("00:00").count() > 2;
                let marks: Vec<usize> = starts(if by_day { "00:00" } else { ":00" }).collect();
                let every = marks.len().div_ceil((self.width / 70.0) as usize).max(1);
                let text = |t: usize| times[t].get(if by_day { 5..10 } else { 11..16 }).unwrap_or_default().to_owned();
                marks.into_iter().step_by(every).map(|t| (self.x(t), text(t))).collect()
            }
            Axis::Numbers(all, unit) | Axis::Steps(all, unit) => {
                let last = all.last().map_or(1.0, |last| last.max(1e-3));
                ticks(0.0, last)
                    .into_iter()
                    .filter(|&x| x <= last)
                    .map(|x| (self.scale(x / last), format!("{} {unit}", number(x))))
                    .collect()
            }
        };
        // A label at the right edge moves in until all of it shows.
        let middle = |x: f64, text: &str| x.min(self.width - HALF_CHARACTER * text.chars().count() as f64);
        html! { @for (x, text) in labels { path.rule d={"M" (x) " " (bottom) "v4"} {} text x=(middle(x, &text)) y=(bottom + 17.0) text-anchor="middle" { (text) } } }
    }

    fn path(&self, values: &[f64], y: &dyn Fn(f64) -> f64) -> Vec<(f64, f64)> {
        let mut points: Vec<(f64, f64)> = Vec::new();
        for (at, &value) in values.iter().enumerate().take(self.count()) {
            let ends = if matches!(self.axis, Axis::Numbers(..)) { at..=at } else { at..=at + 1 };
            for point in ends.map(|end| (self.x(end), y(value))) {
                if matches!(points[..], [.., before, last] if before.1 == point.1 && last.1 == point.1) {
                    points.pop();
                }
                points.push(point);
            }
        }
        points
    }

    fn shape(&self, mark: &Mark, y: &dyn Fn(f64) -> f64) -> String {
        let back = mark.base.iter().flat_map(|base| self.path(base, y).into_iter().rev());
        let (mut shape, mut pen_is_down) = (String::new(), false);
        for (x, y) in self.path(&mark.values, y).into_iter().chain(back) {
            if y.is_finite() {
                write!(shape, "{}{x} {y}", if pen_is_down { 'L' } else { 'M' }).unwrap_or(());
            }
            pen_is_down = y.is_finite() || (pen_is_down && mark.base.is_some());
        }
        shape
    }

    /// `entries` are names with their classes.
    pub fn figure(&self, title: &str, unit: &str, entries: &[(&str, &str)], height: f64, drawing: Markup) -> Markup {
        let is_first = |&(at, entry): &(usize, &(&str, &str))| entries[..at].iter().all(|earlier| earlier.0 != entry.0);
        html! {
            figure.wide[self.width > 600.0] {
                figcaption { (title) " " small { (unit) } }
                .legend { @for (_, (name, class)) in entries.iter().enumerate().filter(is_first) { span { i class=(class) {} (name) } } }
                svg viewBox={"0 0 " (self.width) " " (height)} role="img" aria-label=(title) { (drawing) }
            }
        }
    }
}

pub(super) fn chart(title: &str, unit: &str, axis: Axis, marks: &[Mark]) -> Markup {
    let (layout, bottom) = (Layout::new(axis), TOP + PLOT_HEIGHT);
    let values = || {
        marks
            .iter()
            .flat_map(|mark| mark.values.iter().chain(mark.base.iter().flatten()))
            .copied()
            .filter(|value| value.is_finite())
    };
    if values().next().is_none() {
        return html! {};
    }
    let ticks = ticks(values().fold(0.0, f64::min), values().fold(0.0, f64::max));
    let y = |value: f64| {
        (10.0 * (bottom - PLOT_HEIGHT * (value - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0]))).round() / 10.0
    };
    let position = |at: usize| match axis {
        Axis::Time(times) => clock(&times[at]),
        Axis::Numbers(all, unit) | Axis::Steps(all, unit) => format!("{} {unit}", number(all[at])),
    };
    let drawing = html! {
        @for &tick in &ticks {
            path.rule d={"M" (LEFT) " " (y(tick)) "H" (layout.scale(1.0))} {}
            text x=(LEFT - 6.0) y=(y(tick) + 4.0) text-anchor="end" { (number(tick)) }
        }
        (layout.labels(bottom))
        @for mark in marks { path class=(mark.class) d=(layout.shape(mark, &y)) {} }
        g.hover { @for at in 0..layout.count() {
            rect x=(layout.x(at)) y=(TOP) width=(format!("{:.1}", (layout.x(at + 1) - layout.x(at)).max(0.5))) height=(PLOT_HEIGHT) {
                title { (position(at)) @for mark in marks { (mark.reading(at).unwrap_or_default()) } }
            }
        } }
    };
    let entries: Vec<_> = marks.iter().map(|mark| (mark.name.as_str(), mark.class.as_str())).collect();
    layout.figure(title, unit, &entries, bottom + 22.0, drawing)
}

/// One bar for each name, colour and value.
pub(super) fn bars(title: &str, unit: &str, bars: &[(String, String, f64)]) -> Markup {
    let layout = Layout { axis: Axis::Time(&[]), width: 560.0, left: 220.0 };
    let values = || bars.iter().map(|bar| bar.2).filter(|value| value.is_finite());
    let (least, most) = (values().fold(0.0, f64::min), values().fold(1e-9, f64::max));
    let x = |value: f64| layout.scale(if value.is_finite() { value - least } else { -least } / (most - least) * 0.78);
    let drawing = html! {
        @for (at, (name, colour, value)) in bars.iter().enumerate() {
            @let (y, from, to) = (4 + 21 * at, x(*value).min(x(0.0)), x(*value).max(x(0.0)));
            text x=(layout.left - 8.0) y=(y + 12) text-anchor="end" { (name) }
            rect class={"fill " (colour)} x=(from) y=(y) width=(to - from + 0.5) height="15" { title { (name) ": " (number(*value)) } }
            text x=(to + 6.0) y=(y + 12) { (number(*value)) }
        }
    };
    layout.figure(title, unit, &[], 8.0 + 21.0 * bars.len() as f64, drawing)
}

/// Points by series, each with its name and colour. Both axes start at zero.
pub(super) fn scatter(title: &str, units: [&str; 2], series: &[(String, String, Vec<[f64; 2]>)]) -> Markup {
    let most = |axis: usize| series.iter().flat_map(|one| &one.2).map(|point| point[axis]).fold(0.0, f64::max);
    let (across, up) = (ticks(0.0, most(0)), ticks(0.0, most(1)));
    let (layout, bottom) = (Layout::new(Axis::Numbers(&across, units[0])), TOP + PLOT_HEIGHT);
    let y = |value: f64| (bottom - PLOT_HEIGHT * value / up[up.len() - 1]).round();
    let drawing = html! {
        @for &tick in &up {
            path.rule d={"M" (LEFT) " " (y(tick)) "H" (layout.scale(1.0))} {}
            text x=(LEFT - 6.0) y=(y(tick) + 4.0) text-anchor="end" { (number(tick)) }
        }
        (layout.labels(bottom))
        @for (name, colour, points) in series { @for point in points {
            circle class={"fill " (colour)} opacity=".7" r="4" cx=(layout.scale(point[0] / across[across.len() - 1])) cy=(y(point[1])) {
                title { (name) ": " (number(point[0])) " " (units[0]) ", " (number(point[1])) " " (units[1]) }
            }
        } }
    };
    let entries: Vec<_> = series.iter().map(|one| (one.0.as_str(), one.1.as_str())).collect();
    layout.figure(title, units[1], &entries, bottom + 22.0, drawing)
}
