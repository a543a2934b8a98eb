//! SVG pictures: of one result, and of the paper's experiments.

mod digest;
mod figure;
mod result;

pub use figure::{Figure, Grid, Series, phase_diagram};
pub use result::result;

use crate::failure::{Code, Result};
use plotters::coord::{Shift, types::RangedCoordf64};
use plotters::prelude::*;
use std::ops::Range;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// Okabe and Ito's colours, which stay apart under colour blindness.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(90, 90, 90),
];

fn render(size: (u32, u32), draw: impl FnOnce(&Area<'_>) -> Drawn) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    let drawn = area.fill(&WHITE).and_then(|()| draw(&area)).and_then(|()| area.present());
    drop(area);
    drawn.map(|()| svg).map_err(|error| Code::Internal.because(format!("drawing failed: {error}")))
}

/// The span of some values, with a margin, and never empty.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
    let (low, high) = values.filter(|value| value.is_finite()).fold((f64::MAX, f64::MIN), widen);
    if low > high {
        return 0.0..1.0;
    }
    let margin = (0.04 * (high - low)).max(1e-6 * high.abs());
    let margin = if margin > 0.0 { margin } else { 1.0 };
    low - margin..high + margin
}

/// Draws the axes. `names` are the title, and what x and y are.
fn axes<'a, 'b>(
    area: &'a Area<'b>,
    names: [&str; 3],
    x: Range<f64>,
    y: Range<f64>,
    tick: fn(&f64) -> String,
) -> Drawn<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .caption(names[0], ("sans-serif", 20))
        .margin(14)
        .x_label_area_size(42)
        .y_label_area_size(68)
        .build_cartesian_2d(x, y)?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(names[1]).y_desc(names[2]).x_label_formatter(&plain).y_label_formatter(&tick);
    mesh.max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style(("sans-serif", 15))
        .draw()?;
    Ok(chart)
}

fn plain(value: &f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(*value);
    match rounded.abs() {
        0.0 => "0".into(),
        1e-3..1e7 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}
