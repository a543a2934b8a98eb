//! The little that a result's picture shows of it, gathered in one pass over its arrays.

use crate::export::{StoredVector, Values, Vector};
use crate::failure::{Failure, Result};
use crate::matrix::shape::long;
use crate::request::Number;
use serde::Deserialize;
use std::collections::BTreeMap;

pub(super) const MOST_STEMS: usize = 400;
/// The largest non-zeros that are labelled with their names.
const MOST_LABELS: usize = 20;
const MOST_PIXELS: usize = 48;

pub(super) struct Digest {
    pub title: String,
    /// Of what is drawn.
    pub name: &'static str,
    pub body: Body,
    pub history: Vec<Step>,
    /// Absent from what the first two releases stored.
    pub checks: Vec<Checked>,
}

pub(super) enum Body {
    Stems(Stems),
    /// The means of blocks of pixels, by rows of this width.
    Image(Vec<f64>, usize),
    /// The strongest first.
    Tones(Vec<Tone>),
}

#[derive(Deserialize)]
pub(super) struct Tone {
    pub frequency: Vec<f64>,
    pub frequency_sd: Vec<f64>,
    pub amplitude: Number,
    pub probability: f64,
}

/// Neighbouring entries share a stem, which spans their least and greatest value.
pub(super) struct Stems {
    pub count: usize,
    pub is_signal: bool,
    /// Each stem's first entry and its ends.
    pub values: Vec<(f64, f64, f64)>,
    /// The same with two standard deviations on either side.
    pub errors: Vec<(f64, f64, f64)>,
    /// The stems that hold a member of a credible set, with that set's place.
    pub sets: BTreeMap<usize, usize>,
    /// An entry, its value and its name.
    pub labels: Vec<(usize, f64, String)>,
}

#[derive(Deserialize)]
pub(super) struct Checked {
    pub name: String,
    pub status: String,
}

#[derive(Deserialize)]
pub(super) struct Step {
    pub mse: f64,
    pub llr_delta: f64,
}

#[derive(Deserialize)]
struct Set {
    entries: Vec<usize>,
}

impl Digest {
    pub fn of(result: &StoredVector) -> Result<Self> {
        let summary = result.summary()?;
        let warned = match summary.codes.unwrap_or_default().join(", ") {
            none if none.is_empty() => none,
            codes => format!(" (warnings: {codes})"),
        };
        let has_sets = result.items::<Set>("credible_sets").next().transpose()?.is_some();
        let banded = if has_sets { ", with credible sets" } else { "" };
        let algorithm = result.field::<String>("algorithm")?.map(|name| format!(" by {name}"));
        let titled = |name| format!("{name}{}{banded}{warned}", algorithm.as_deref().unwrap_or(""));
        let history = result.field("history")?.unwrap_or_default();
        let checks = result.field("checks")?.unwrap_or_default();
        let tones: Vec<Tone> = result.items("tones").take(MOST_STEMS).collect::<Result<_>>()?;
        if !tones.is_empty() {
            let (name, body) = ("|amplitude|", Body::Tones(tones));
            return Ok(Self { title: titled("tones"), name, body, history, checks });
        }
        let signal = result.values("signal")?;
        let is_signal = signal.is_some();
        let numbers = signal.map_or_else(|| array(result, "x_hat"), Ok)?;
        let name = [["x̂", "|x̂|"], ["signal", "|signal|"]][usize::from(is_signal)]
            [usize::from(numbers.is_complex)];
        let mut title = titled(name);
        let body = match long(&summary.shape.unwrap_or_default())[..] {
            [rows, cols] => image(numbers, 0, (rows, cols))?,
            [slices, rows, cols] => {
                title += ", middle slice";
                image(numbers, slices / 2 * rows * cols, (rows, cols))?
            }
            _ => Body::Stems(stems(result, numbers, is_signal)?),
        };
        Ok(Self { title, name, body, history, checks })
    }
}

fn array<'a>(result: &'a StoredVector, name: &str) -> Result<Values<'a>> {
    result
        .values(name)?
        .ok_or_else(|| Failure::field("fields", format!("lacks `{name}`, which a plot needs")))
}

fn stems(result: &StoredVector, numbers: Values<'_>, is_signal: bool) -> Result<Stems> {
    let count = array(result, "mse")?.each.try_fold(0, |count, one| one.map(|_| count + 1))?;
    let width = usize::div_ceil(count, MOST_STEMS).max(1);
    let empty = (0..count).step_by(width).map(|first| (first as f64, f64::MAX, f64::MIN));
    let mut values: Vec<_> = empty.collect();
    let mut errors = values.clone();
    let mut largest: Vec<(usize, f64)> = Vec::new();
    for (k, (value, mse)) in numbers.shown().zip(array(result, "mse")?.shown()).enumerate() {
        let (value, bar) = (value?, if is_signal { 0.0 } else { 2.0 * mse?.sqrt() });
        for (stem, bar) in [(&mut values[k / width], 0.0), (&mut errors[k / width], bar)] {
            *stem = (stem.0, stem.1.min(value - bar), stem.2.max(value + bar));
        }
        let rank = largest.partition_point(|other| other.1.abs() >= value.abs());
        if value != 0.0 && rank < MOST_LABELS {
            largest.truncate(MOST_LABELS - 1);
            largest.insert(rank, (k, value));
        }
    }
    let mut labels = Vec::new();
    for (k, name) in result.items("names").enumerate() {
        let name = name?;
        labels.extend(largest.iter().find(|large| large.0 == k).map(|large| (k, large.1, name)));
    }
    let mut sets = BTreeMap::new();
    for (place, set) in result.items::<Set>("credible_sets").enumerate() {
        sets.extend(set?.entries.into_iter().map(|k| (k - k % width, place)));
    }
    Ok(Stems { count, is_signal, values, errors, sets, labels })
}

/// Of the pixels from the `first` on.
fn image(numbers: Values<'_>, first: usize, (rows, cols): (usize, usize)) -> Result<Body> {
    let block = rows.max(cols).div_ceil(MOST_PIXELS);
    let width = cols.div_ceil(block);
    let mut means = vec![0.0; rows.div_ceil(block) * width];
    for (k, value) in numbers.shown().take(first + rows * cols).enumerate() {
        let (value, Some(k)) = (value?, k.checked_sub(first)) else { continue };
        let (down, across) = (k / cols / block, k % cols / block);
        let count = block.min(rows - down * block) * block.min(cols - across * block);
        means[down * width + across] += value / count as f64;
    }
    Ok(Body::Image(means, width))
}
