//! Each contestant's cost and bound over time, as per cent from the best cost.

use std::error::Error;

use plotters::prelude::*;

use super::{Benchmark, Contestant, Entry, Point};

/// Okabe and Ito's palette, which stays distinct under colour blindness.
const COLOURS: [RGBColor; 3] = [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115)];
/// The plot's reach above and below the best cost, in per cent.
const REACH: f64 = 1.0;

/// The paper's formulation is left out, since its costs are those of another problem.
pub(super) fn convergence(benchmark: &Benchmark) -> Result<String, Box<dyn Error>> {
    let entries = || benchmark.entries.iter().filter(|entry| entry.contestant != Contestant::CentralPaper);
    let best = benchmark.best_cost.unwrap_or(0.0);
    let end = 1.1 * entries().map(|entry| entry.wall_seconds).fold(0.1, f64::max);
    let start = entries()
        .flat_map(|entry| &entry.course)
        .filter(|point| point.bound.is_some())
        .map(|point| point.seconds)
        .fold(end / 10.0, f64::min)
        / 1.5;
    let steps = |entry: &Entry, of: fn(&Point) -> Option<f64>| {
        let percent = |value: f64| (100.0 * (value - best) / best.abs().max(1.0)).clamp(-REACH, REACH);
        let mut points: Vec<(f64, f64)> =
            entry.course.iter().filter_map(|point| Some((point.seconds.max(start), percent(of(point)?)))).collect();
        points.extend(points.last().map(|last| (entry.wall_seconds, last.1)));
        points.windows(2).flat_map(|pair| [pair[0], (pair[1].0, pair[0].1)]).collect::<Vec<_>>()
    };

    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (860, 480)).into_drawing_area();
        page.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&page)
            .caption(format!("{}: cost (thick) and lower bound (thin)", benchmark.case), ("sans-serif", 22))
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d((start..end).log_scale(), -REACH..REACH)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style(("sans-serif", 16))
            .x_desc("seconds")
            .y_desc("% from the best cost")
            .draw()?;
        for (entry, colour) in entries().zip(COLOURS) {
            chart.draw_series(LineSeries::new(steps(entry, |point| point.bound), colour.stroke_width(1)))?;
            chart
                .draw_series(LineSeries::new(steps(entry, |point| point.cost), colour.stroke_width(3)))?
                .label(entry.contestant.to_string())
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(3)));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::LowerRight)
            .label_font(("sans-serif", 16))
            .background_style(WHITE)
            .draw()?;
        page.present()?;
    }
    Ok(svg)
}
