//! What H's columns leave undetermined, whatever y is.

use crate::Matrix;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::POOR;
use crate::solver::options::Options;
use crate::solver::prepare::Design;
use crate::solver::result::{Suggested, Warning};
use crate::solver::state::State;
use num_complex::Complex64;

/// For an H that never touches much of x, as when a signal is sampled and no basis is named.
pub(super) fn empty(matrix: &Matrix) -> Option<Finding> {
    let empty = matrix.profile.energies.columns.iter().filter(|&&energy| energy == 0.0).count();
    (empty as f64 > POOR * matrix.cols() as f64 && empty > 1 && empty < matrix.cols()).then(|| {
        let seen = format!("{empty} columns of H are all zero, so those entries of x are not measured and get the prior");
        if matrix.transform.is_some() {
            return Concern::TooFewMeasurements.because(format!("{seen}; take more measurements, or name another `basis`"));
        }
        let message = format!("{seen}; if H picks samples of a signal, name a `basis` in which it is sparse");
        Concern::TooFewMeasurements.because(message).suggest("basis", Suggested::Name("dct"))
    })
}

/// Columns that are the same, where that matters to this answer.
pub(super) fn duplicates(matrix: &Matrix, state: &State, options: &Options) -> Option<Finding> {
    // Five equal columns that share one non-zero still reach this.
    let matters = |k: usize| state.beliefs[k].probability > 0.2;
    // With no entries each pair costs products, so only the strongest entry is looked at.
    let strongest =
        || state.measured().max_by(|a, b| a.1.second_moment().total_cmp(&b.1.second_moment()));
    // Under an intercept, large means do not make columns equal.
    let design = &state.problem.design;
    let centred = if design.columns.has_covariates() { design.even_matrix(matrix) } else { matrix };
    let found: Vec<_> = match matrix.layout.implicit {
        Some(_) => strongest().and_then(|(k, _)| matrix.duplicate_of(k)).into_iter().collect(),
        None => centred.duplicate_columns().into(),
    };
    // The levels of a category are only ever known against each other.
    let is_one_group = |a: usize, b: usize| options.groups.iter().any(|own| own[a] == own[b]);
    let mut pairs =
        found.iter().filter(|&&(a, b)| (matters(a) || matters(b)) && !is_one_group(a, b));
    let pair = pairs.next().map(|&(a, b)| options.two_columns(a, b))?;
    let others = match pairs.count() {
        0 => String::new(),
        count => format!(", as are {count} more pairs"),
    };
    Some(Concern::IndistinguishableColumns.because(format!(
        "{pair} are multiples of each other, or nearly{others}, so \
         only their combined effect is known; merge them, add a measurement that tells them \
         apart, or scale down any row that is far larger than the rest"
    )))
}

/// For an image whose mean adds nothing to any reading, or the same to each, as an intercept does.
pub(super) fn image_mean(matrix: &Matrix, state: &State, options: &Options) -> Option<Finding> {
    let design = &state.problem.design;
    let mut of_mean = matrix.operator.apply(&|_| Complex64::ONE);
    let weighted_energy =
        |z: &[Complex64]| (0..z.len()).map(|m| design.weight(m) * z[m].norm_sqr()).sum::<f64>();
    let seen = weighted_energy(&of_mean);
    if seen < 1e-8 * design.matrix(matrix).profile.energies.columns.iter().sum::<f64>() {
        let message = "no reading measures the image's mean, so the answer has none; measure the centre of its spectrum too";
        return Some(Concern::TooFewMeasurements.because(message));
    }
    design.projection.take_out(&mut of_mean);
    (weighted_energy(&of_mean) < 1e-8 * seen).then(|| {
        if options.covariates.is_some() {
            let message = "the covariates explain all that the image's mean adds to y, so that mean cannot be told from them; take their part out of y, or leave out the one that is constant";
            return Concern::IndistinguishableColumns.because(message);
        }
        let message = "every row sees the image's mean alike, so that mean cannot be told from the intercept; take the offset out of y, and leave `intercept` out";
        Concern::IndistinguishableColumns.because(message).suggest("intercept", Suggested::LeftOut)
    })
}

/// For columns of H that `covariates` explain, or all but the rounding of six digits. A constant one
/// beside an intercept is usual, and goes unremarked.
pub(super) fn explained(matrix: &Matrix, design: &Design, options: &Options) -> Option<Finding> {
    const LEFT: f64 = 1e-9;
    options.covariates.as_ref().filter(|_| matrix.layout.has_exact_columns())?;
    let plain = Options {
        covariates: None,
        scale_columns: Some(false),
        are_groups_categories: false,
        ..options.clone()
    };
    let without = Design::new(matrix, &plain);
    let [left, all] = [design, &without].map(|own| &own.matrix(matrix).profile.energies.columns);
    let is_explained = |&k: &usize| left[k] < LEFT * all[k] * design.columns.scale(k).powi(2);
    let mut columns = (0..matrix.cols()).filter(is_explained);
    let first = options.column(columns.next()?);
    let others = match columns.count() {
        0 => String::new(),
        count => format!(", as they do {count} more"),
    };
    Some(Concern::IndistinguishableColumns.because(format!(
        "the covariates explain {first}{others}, so y says nothing of that entry of x, and its effect is in \
         `covariate_coefficients`; keep it in H or among the covariates, not in both"
    )))
}

pub(super) fn repeated_covariates(design: &Design, options: &Options) -> Option<Warning> {
    let (&first, more) = design.projection.repeats.split_first()?;
    let first = options.covariate(first.checked_sub(options.intercept.into())?);
    let before = if options.intercept { "the intercept and those" } else { "those" };
    let others =
        if more.is_empty() { String::new() } else { format!(", as are {} more", more.len()) };
    Some(Warning::input_note(format!(
        "{first} is zero or a combination of {before} before it{others}, so its coefficient is 0"
    )))
}

/// For pixels that lie far apart and have equal columns, as under a mask of every other line. Near
/// ones are told apart by the image's smoothness.
pub(super) fn aliased_pixels(matrix: &Matrix) -> Option<Finding> {
    /// As a share of a side.
    const FAR: f64 = 0.1;
    let shape = matrix.image?;
    let (a, b) = matrix.duplicate_of(shape.index(shape.sides.map(|side| side / 2)))?;
    let [first, second] = [a, b].map(|k| shape.point(k));
    let is_far = |axis: usize| {
        first[axis].abs_diff(second[axis]) as f64 > (FAR * shape.sides[axis] as f64).max(2.0)
    };
    shape.long_axes().any(is_far).then(|| {
        Concern::IndistinguishableColumns.because(format!(
            "pixels {a} and {b} (from 0) have equal columns, so the image is folded onto itself; measure a \
             central band too, make the mask irregular, or give `coils`"
        ))
    })
}
