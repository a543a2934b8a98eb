//! The picture of one result. Its size does not grow with K.

use super::digest::{Body, Checked, Digest, MOST_STEMS, Stems, Tone};
use super::{Area, COLOURS, Drawn, axes, plain, render, span};
use crate::export::StoredVector;
use crate::failure::Result;
use plotters::prelude::*;

/// The letters that a label may have.
const LONGEST_LABEL: usize = 24;
const CHECKS_HEIGHT: u32 = 30;

pub fn result(result: &StoredVector) -> Result<String> {
    let shown = Digest::of(result)?;
    render((860, 620 + CHECKS_HEIGHT), |area| {
        let (area, footer) = area.split_vertically(620);
        checks(&footer, &shown.checks)?;
        let (top, bottom) = area.split_vertically(370);
        match &shown.body {
            Body::Image(means, width) => image(&top, &shown.title, means, *width)?,
            Body::Tones(own) => tones(&top, [&shown.title, shown.name], own)?,
            Body::Stems(own) => stems(&top, [&shown.title, "entry", shown.name], own)?,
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

fn stems(area: &Area<'_>, names: [&str; 3], stems: &Stems) -> Drawn {
    let &Stems { count, is_signal, ref values, ref errors, ref sets, ref labels } = stems;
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
    let band = |(&k, set): (&usize, &usize)| {
        stem((k as f64, y.start, y.end), COLOURS[1 + set % 3].mix(0.25).stroke_width(7))
    };
    chart.draw_series(sets.iter().map(band))?;
    chart.draw_series(errors.iter().map(|&bin| stem(bin, COLOURS[4].mix(0.7).stroke_width(3))))?;
    chart.draw_series(labels.iter().map(|(k, value, name)| {
        // XML has no way to write a control character.
        let is_shown = |c: &char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
        let label: String = name.chars().filter(is_shown).take(LONGEST_LABEL).collect();
        EmptyElement::at((*k as f64, *value)) + Text::new(label, (5, -6), ("sans-serif", 14))
    }))?;
    let active = values.iter().filter(|&&(_, low, high)| low != 0.0 || high != 0.0);
    chart
        .draw_series(active.map(|&(k, low, high)| {
            stem((k, low.min(0.0), high.max(0.0)), COLOURS[0].stroke_width(2))
        }))
        .map(drop)
}

/// Along one side, a stem for each tone. Along more, a disc in the plane of the first two. A tone is
/// as pale as it is unlikely.
fn tones(area: &Area<'_>, [title, name]: [&str; 2], tones: &[Tone]) -> Drawn {
    let size = |tone: &Tone| tone.amplitude.widen().norm();
    let colour = |tone: &Tone| COLOURS[0].mix(0.2 + 0.8 * tone.probability);
    let largest = tones.iter().map(size).fold(f64::MIN_POSITIVE, f64::max);
    // A side of one sample has no frequency, and so no deviation.
    let deviations = tones[0].frequency_sd.iter().enumerate();
    let sides = Vec::from_iter(deviations.filter(|(_, own)| **own > 0.0).map(|(side, _)| side));
    let along = |tone: &Tone, side: usize| tone.frequency.get(side).copied().unwrap_or(0.0);
    let unit = || span([0.0, 1.0].into_iter());
    if let [first, second, ..] = sides[..] {
        let names = [first, second].map(|side| format!("cycles a sample along side {side}"));
        let disc = |tone: &Tone| {
            let radius = 2.0 + 10.0 * (size(tone) / largest).sqrt();
            Circle::new((along(tone, first), along(tone, second)), radius, colour(tone).filled())
        };
        let mut chart = axes(area, [title, &names[0], &names[1]], unit(), unit(), plain)?;
        return chart.draw_series(tones.iter().map(disc)).map(drop);
    }
    let stem = |tone: &Tone| {
        let frequency = along(tone, sides.first().copied().unwrap_or(0));
        PathElement::new([(frequency, 0.0), (frequency, size(tone))], colour(tone).stroke_width(2))
    };
    axes(area, [title, "cycles a sample", name], unit(), span([0.0, largest].into_iter()), plain)?
        .draw_series(tones.iter().map(stem))
        .map(drop)
}

fn image(area: &Area<'_>, title: &str, means: &[f64], width: usize) -> Drawn {
    let area = area.margin(14, 6, 0, 0).titled(title, ("sans-serif", 20))?;
    let height = means.len() / width;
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
