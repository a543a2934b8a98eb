//! What H's columns leave undetermined, whatever y is.

use crate::Matrix;
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::POOR;
use crate::solver::options::Options;
use crate::solver::result::Suggested;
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
    let centred = if design.columns.has_intercept { design.even_matrix(matrix) } else { matrix };
    let found: Vec<_> = match matrix.layout.implicit {
        Some(_) => strongest().and_then(|(k, _)| matrix.duplicate_of(k)).into_iter().collect(),
        None => centred.duplicate_columns().into(),
    };
    let mut pairs = found.iter().filter(|&&(a, b)| matters(a) || matters(b));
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
pub(super) fn image_mean(matrix: &Matrix, state: &State) -> Option<Finding> {
    let design = &state.problem.design;
    let of_mean = matrix.operator.apply(&|_| Complex64::ONE);
    if !design.columns.has_intercept {
        let seen: f64 =
            of_mean.iter().enumerate().map(|(m, z)| design.weight(m) * z.norm_sqr()).sum();
        let of_any: f64 = design.matrix(matrix).profile.energies.columns.iter().sum();
        let message = "no reading measures the image's mean, so the answer has none; measure the centre of its spectrum too";
        return (seen < 1e-8 * of_any).then(|| Concern::TooFewMeasurements.because(message));
    }
    let level = design.mean(&of_mean);
    let scatter: Vec<Complex64> = of_mean.iter().map(|z| (z - level).norm_sqr().into()).collect();
    (design.mean(&scatter).re < 1e-8 * level.norm_sqr()).then(|| {
        let message = "every row sees the image's mean alike, so that mean cannot be told from the intercept; take the offset out of y, and leave `intercept` out";
        Concern::IndistinguishableColumns.because(message).suggest("intercept", Suggested::LeftOut)
    })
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
