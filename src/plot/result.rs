//! The picture of one result. Its size does not grow with K.

use super::{Area, COLOURS, Drawn, axes, plain, render, span};
use crate::failure::Result;
use crate::matrix::shape::long;
use crate::request::Numbers;
use plotters::prelude::*;
use serde::Deserialize;
use std::collections::BTreeMap;

const MOST_STEMS: usize = 400;
/// The largest non-zeros that are labelled with their names, and the letters that each may have.
const MOST_LABELS: usize = 20;
const LONGEST_LABEL: usize = 24;
const MOST_PIXELS: usize = 48;
const CHECKS_HEIGHT: u32 = 30;

#[derive(Deserialize)]
struct Shown {
    x_hat: Numbers,
    mse: Vec<f64>,
    signal: Option<Numbers>,
    shape: Option<Vec<usize>>,
    names: Option<Vec<String>>,
    algorithm: String,
    history: Vec<Step>,
    warnings: Vec<Named>,
    /// Absent from what the first release stored.
    #[serde(default)]
    credible_sets: Vec<Set>,
    /// Absent from what the first two releases stored.
    #[serde(default)]
    checks: Vec<Checked>,
}

#[derive(Deserialize)]
struct Checked {
    name: String,
    status: String,
}

#[derive(Deserialize)]
struct Set {
    entries: Vec<usize>,
}

#[derive(Deserialize)]
struct Step {
    mse: f64,
    llr_delta: f64,
}

#[derive(Deserialize)]
struct Named {
    code: String,
}

/// Draws a result's JSON or, of a batch, that of one vector.
pub fn result(json: &[u8], vector: usize) -> Result<String> {
    let shown: Shown = crate::export::one_vector(json, vector)?;
    render((860, 620 + CHECKS_HEIGHT), |area| {
        let (area, footer) = area.split_vertically(620);
        checks(&footer, &shown.checks)?;
        let (top, bottom) = area.split_vertically(370);
        let numbers = shown.signal.as_ref().unwrap_or(&shown.x_hat);
        let value = |k: usize| numbers.shown(k);
        let name = [["x̂", "|x̂|"], ["signal", "|signal|"]][usize::from(shown.signal.is_some())]
            [usize::from(numbers.parts().1.is_some())];
        let codes: Vec<_> = shown.warnings.iter().map(|warning| warning.code.as_str()).collect();
        let warned = if codes.is_empty() {
            String::new()
        } else {
            format!(" (warnings: {})", codes.join(", "))
        };
        let banded = if shown.credible_sets.is_empty() { "" } else { ", with credible sets" };
        let title = format!("{name} by {}{banded}{warned}", shown.algorithm);
        match long(shown.shape.as_deref().unwrap_or_default())[..] {
            [rows, cols] => image(&top, &title, (rows, cols), &value)?,
            [slices, rows, cols] => {
                let middle = |k: usize| value(slices / 2 * rows * cols + k);
                image(&top, &format!("{title}, middle slice"), (rows, cols), &middle)?
            }
            _ => stems(&top, [&title, "entry", name], &shown, &value)?,
        }
        let (left, right) = bottom.split_horizontally(430);
        convergence(&left, "MSE", shown.history.iter().map(|step| step.mse).collect())?;
        convergence(&right, "LLR change", shown.history.iter().map(|step| step.llr_delta).collect())
    })
}

fn checks(area: &Area<'_>, checks: &[Checked]) -> Drawn {
    checks.iter().zip(0..).try_for_each(|(Checked { name, status }, place)| {
        let colour = match status.as_str() {
            "failed" => RGBColor(190, 30, 30),
            "passed" => BLACK,
            _ => RGBColor(110, 110, 110),
        };
        let style = ("sans-serif", 16).into_font().color(&colour);
        area.draw(&Text::new(format!("{name}: {status}"), (82 + 195 * place, 4), style))
    })
}

/// Neighbouring entries share a stem, which spans their least and greatest value.
fn stems(area: &Area<'_>, names: [&str; 3], shown: &Shown, value: &dyn Fn(usize) -> f64) -> Drawn {
    let (count, is_signal) = (shown.mse.len(), shown.signal.is_some());
    let width = count.div_ceil(MOST_STEMS);
    let extent = |first: usize, bars: f64| {
        let ends =
            (first..count.min(first + width)).map(|k| (value(k), bars * shown.mse[k].sqrt()));
        let (low, high) = ends.fold((f64::MAX, f64::MIN), |(low, high), (v, bar)| {
            (low.min(v - bar), high.max(v + bar))
        });
        (first as f64, low, high)
    };
    let bins =
        |bars: f64| (0..count).step_by(width).map(|first| extent(first, bars)).collect::<Vec<_>>();
    let (values, errors) = (bins(0.0), bins(if is_signal { 0.0 } else { 2.0 }));
    let y = span(errors.iter().flat_map(|&(_, low, high)| [low, high, 0.0]));
    let mut chart = axes(area, names, span([0.0, count as f64].into_iter()), y.clone(), plain)?;
    if is_signal {
        let points = values.iter().flat_map(|&(k, low, high)| [(k, low), (k, high)]);
        return chart.draw_series(LineSeries::new(points, COLOURS[0])).map(drop);
    }
    let stem = |(k, low, high): (f64, f64, f64), style: ShapeStyle| {
        PathElement::new([(k, low), (k, high)], style)
    };
    // The members of a set have bands of one colour.
    let sets = shown.credible_sets.iter().zip(COLOURS[1..4].iter().cycle());
    let bands: BTreeMap<_, _> = sets
        .flat_map(|(set, colour)| set.entries.iter().map(move |k| (k - k % width, colour)))
        .collect();
    let band = |(k, colour): (usize, &RGBColor)| {
        stem((k as f64, y.start, y.end), colour.mix(0.25).stroke_width(7))
    };
    chart.draw_series(bands.into_iter().map(band))?;
    chart.draw_series(errors.iter().map(|&bin| stem(bin, COLOURS[4].mix(0.7).stroke_width(3))))?;
    let mut named: Vec<_> = shown
        .names
        .iter()
        .flatten()
        .take(count)
        .enumerate()
        .filter(|&(k, _)| value(k) != 0.0)
        .collect();
    named.sort_by(|a, b| value(b.0).abs().total_cmp(&value(a.0).abs()));
    chart.draw_series(named.into_iter().take(MOST_LABELS).map(|(k, name)| {
        // XML has no way to write a control character.
        let is_shown = |c: &char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
        let label: String = name.chars().filter(is_shown).take(LONGEST_LABEL).collect();
        EmptyElement::at((k as f64, value(k))) + Text::new(label, (5, -6), ("sans-serif", 14))
    }))?;
    let active = values.iter().filter(|&&(_, low, high)| low != 0.0 || high != 0.0);
    chart
        .draw_series(active.map(|&(k, low, high)| {
            stem((k, low.min(0.0), high.max(0.0)), COLOURS[0].stroke_width(2))
        }))
        .map(drop)
}

/// Averages blocks of pixels.
fn image(
    area: &Area<'_>,
    title: &str,
    (rows, cols): (usize, usize),
    value: &dyn Fn(usize) -> f64,
) -> Drawn {
    let area = area.margin(14, 6, 0, 0).titled(title, ("sans-serif", 20))?;
    let block = rows.max(cols).div_ceil(MOST_PIXELS);
    let (height, width) = (rows.div_ceil(block), cols.div_ceil(block));
    let mean = |i: usize| {
        let (top, left) = (i / width * block, i % width * block);
        let (down, across) = (top..rows.min(top + block), left..cols.min(left + block));
        let count = (down.len() * across.len()) as f64;
        down.flat_map(|m| across.clone().map(move |k| value(m * cols + k) / count)).sum::<f64>()
    };
    let means: Vec<_> = (0..height * width).map(mean).collect();
    let (range, side) = (span(means.iter().copied()), (316 / height).min(800 / width));
    means.iter().enumerate().try_for_each(|(i, mean)| {
        let grey = (255.0 * (mean - range.start) / (range.end - range.start)) as u8;
        let (x, y) =
            ((430 - side * width / 2 + i % width * side) as i32, (i / width * side) as i32);
        area.draw(&Rectangle::new(
            [(x, y), (x + side as i32, y + side as i32)],
            RGBColor(grey, grey, grey).filled(),
        ))
    })
}

fn convergence(area: &Area<'_>, name: &str, values: Vec<f64>) -> Drawn {
    let points = values.iter().zip(1u32..).step_by(values.len().div_ceil(MOST_STEMS).max(1));
    let points: Vec<_> = points
        .map(|(value, i)| (f64::from(i), 10.0 * value.log10()))
        .filter(|p| p.1.is_finite())
        .collect();
    let (x, y) =
        (span([1.0, values.len().max(2) as f64].into_iter()), span(points.iter().map(|p| p.1)));
    axes(area, [name, "iteration", "dB"], x, y, plain)?
        .draw_series(LineSeries::new(points, COLOURS[1].stroke_width(2)))
        .map(drop)
}
