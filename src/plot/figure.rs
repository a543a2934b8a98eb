//! Line charts and the phase diagram.

use super::{COLOURS, Chart, Drawn, axes, plain, render, span};
use crate::failure::Result;
use plotters::prelude::*;

pub struct Series {
    pub name: String,
    pub colour: usize,
    pub dashed: bool,
    pub points: Vec<(f64, f64)>,
}

pub struct Figure {
    pub title: String,
    pub x: &'static str,
    pub y: &'static str,
    /// Shows y on a logarithmic axis, which leaves zeros out.
    pub logarithmic: bool,
    pub series: Vec<Series>,
}

impl Figure {
    pub fn to_svg(&self) -> Result<String> {
        let place = |&(x, y): &(f64, f64)| (x, if self.logarithmic { y.log10() } else { y });
        let points = || self.series.iter().flat_map(|series| &series.points).map(place);
        let tick =
            if self.logarithmic { |y: &f64| format!("{:.1e}", 10f64.powf(*y)) } else { plain };
        render((900, 480), |area| {
            let (left, right) = area.split_horizontally(670);
            let (x, y) = (span(points().map(|p| p.0)), span(points().map(|p| p.1)));
            let mut chart = axes(&left, [&self.title, self.x, self.y], x, y, tick)?;
            for (series, row) in self.series.iter().zip(0..) {
                line(
                    &mut chart,
                    series,
                    series.points.iter().map(place).filter(|p| p.1.is_finite()).collect(),
                )?;
                key(&right, series, (0, 60 + 24 * row))?;
            }
            Ok(())
        })
    }
}

fn line(chart: &mut Chart<'_, '_>, series: &Series, points: Vec<(f64, f64)>) -> Drawn {
    let style = COLOURS[series.colour].stroke_width(2);
    match series.dashed {
        true => chart.draw_series(DashedLineSeries::new(points, 7, 5, style)),
        false => chart.draw_series(LineSeries::new(points, style)),
    }
    .map(drop)
}

fn key(area: &super::Area<'_>, series: &Series, (x, y): (i32, i32)) -> Drawn {
    let strokes: &[_] = if series.dashed { &[(0, 8), (13, 21)] } else { &[(0, 21)] };
    for (from, to) in strokes {
        area.draw(&PathElement::new(
            [(x + from, y), (x + to, y)],
            COLOURS[series.colour].stroke_width(2),
        ))?;
    }
    area.draw(&Text::new(series.name.as_str(), (x + 27, y - 6), ("sans-serif", 15)))
}

/// The share of successes at each (M/K, λK/M), on a square grid of the given spacing.
pub struct Grid {
    pub title: String,
    pub spacing: f64,
    pub cells: Vec<(f64, f64, f64)>,
}

/// Grids side by side, darker where more draws were recovered, each under the same curves.
pub fn phase_diagram(grids: &[Grid], curves: &[Series]) -> Result<String> {
    render((450 * grids.len() as u32, 500), |area| {
        let (top, bottom) = area.split_vertically(440);
        for (grid, panel) in grids.iter().zip(top.split_evenly((1, grids.len()))) {
            let mut chart = axes(&panel, [&grid.title, "M/K", "λK/M"], 0.0..1.0, 0.0..1.0, plain)?;
            let half = grid.spacing / 2.0;
            chart.draw_series(grid.cells.iter().filter(|cell| cell.2 > 0.0).map(
                |&(x, y, share)| {
                    Rectangle::new(
                        [(x - half, y - half), (x + half, y + half)],
                        COLOURS[0].mix(0.6 * share).filled(),
                    )
                },
            ))?;
            curves.iter().try_for_each(|curve| line(&mut chart, curve, curve.points.clone()))?;
        }
        bottom.draw(&Text::new(
            "Shade: the share of draws with MSE below 1e-6",
            (80, 34),
            ("sans-serif", 15),
        ))?;
        curves.iter().zip(0..).try_for_each(|(curve, i)| key(&bottom, curve, (80 + 340 * i, 14)))
    })
}
