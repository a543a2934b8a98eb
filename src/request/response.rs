//! y as the model takes it: two classes as 0 and 1, and values under `y_transform`.

use super::settings::{Settings, YTransform};
use super::table::listed;
use crate::NoiseModel;
use crate::failure::{Code, Failure, Result, quoted};
use crate::format::{Array, Variable, is_missing_level, level_name};
use crate::memory::Lease;
use num_complex::Complex64;

/// NaN stands for a gap, here as before.
pub(super) fn prepared(
    field: &str,
    y: &Variable,
    settings: &Settings,
    lease: &Lease,
    notes: &mut Vec<String>,
) -> Result<Variable> {
    let Ok(array) = &y.array else { return Ok(y.clone()) };
    let mapped = |map: &dyn Fn(f64) -> f64| {
        let value = |m, k| Complex64::from(map(array.get(m, k).re));
        let mut values = Array::from_fn((array.rows, array.cols), false, lease, value)?;
        values.axes.clone_from(&array.axes);
        Ok(Variable { array: Ok(values.with_places_of(array, |m, k| (m, k))), ..y.clone() })
    };
    let levels = y.header.iter().flat_map(|header| &header.levels).find(|own| !own.is_empty());
    match (levels, settings.y_transform) {
        (Some(levels), None) if settings.has_classes() && array.is_vector() => {
            let classes = classes(field, levels, notes)?;
            mapped(&|place| if place.is_nan() { place } else { classes[place as usize] })
        }
        (Some(levels), _) => {
            let advice = "it must hold numbers, or two classes under `noise: logistic`";
            Err(Failure::field(
                field,
                format!("is a column of text ({}); {advice}", listed(levels)),
            ))
        }
        (None, Some(YTransform::Log)) => {
            refuse_raw_scale(settings)?;
            refuse_unless(
                field,
                array,
                |value| value > 0.0,
                "with `y_transform: log` each must be real, and above 0",
            )?;
            mapped(&f64::ln)
        }
        (None, None) => Ok(y.clone()),
    }
}

/// Limits, counts and classes are on the scale of y as it was read.
fn refuse_raw_scale(settings: &Settings) -> Result<()> {
    use NoiseModel::{Logistic, Poisson, Sign};
    if settings.clip.is_some_and(|limits| limits != [None; 2]) {
        let problem =
            "does not work with `y_transform`; give the logarithms of y and of the limits";
        return Err(Failure::field("clip", problem));
    }
    if matches!(settings.noise, Some(Logistic | Poisson | Sign)) {
        let problem = "must be `gaussian`, `robust` or `correlated` with `y_transform`";
        return Err(Failure::field("noise", problem));
    }
    Ok(())
}

/// The value of each level: 0 and 1 in their order, and NaN for one that is a gap.
fn classes(field: &str, levels: &[String], notes: &mut Vec<String>) -> Result<Vec<f64>> {
    let places = Vec::from_iter((0..levels.len()).filter(|&k| !is_missing_level(&levels[k])));
    let names = Vec::from_iter(places.iter().map(|&k| level_name(levels, k)));
    let [first, second] = &names[..] else {
        let problem = format!("has the classes {}; `noise: logistic` takes two", listed(&names));
        return Err(Failure::field(field, problem));
    };
    notes.push(format!("`{field}`: read {} as 0 and {} as 1", quoted(first), quoted(second)));
    let value = |k| places.iter().position(|&own| own == k).map_or(f64::NAN, |class| class as f64);
    Ok((0..levels.len()).map(value).collect())
}

/// Names the first value, other than a gap, for which the `rule` does not hold.
fn refuse_unless(
    field: &str,
    array: &Array,
    holds: impl Fn(f64) -> bool,
    rule: &str,
) -> Result<()> {
    let is_wrong = |value: Complex64| !value.is_nan() && (value.im != 0.0 || !holds(value.re));
    let Some(i) = (0..array.size()).find(|&i| is_wrong(array.flat(i))) else { return Ok(()) };
    let (place, value) = (array.place(i / array.cols, i % array.cols), array.flat(i));
    let value = if array.complex { value.to_string() } else { value.re.to_string() };
    Err(Code::InvalidField.because(format!("`{field}`: {place} is {value}; {rule}")))
}
