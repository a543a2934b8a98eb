//! Reasons not to trust an answer, from evidence that needs no ground truth.

use super::track::Track;
use super::{Options, Warning};
use crate::Matrix;

/// Past this share of error, in the estimate or in predicting y, a recovery has failed.
const POOR: f64 = 0.15;

/// What is wrong with the fit of the model. Another algorithm might mend these.
pub(super) fn about_fit(track: &Track, options: &Options, settled: bool) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if !settled {
        let message = "the estimate was still moving at the last iteration; raise `max_iterations`, \
                       or try the algorithm `auto` or `ep`";
        warnings.push(Warning { code: "not_converged", message: message.into() });
    }
    if track.fit.rows == 0.0 {
        let message = "every entry of H is zero, so y says nothing about x; check H".into();
        warnings.push(Warning { code: "too_few_measurements", message });
    }
    if track.power == 0.0 {
        return warnings;
    }
    let (mut active, mut variance, mut square) = (0.0, 0.0, 0.0);
    for (_, belief) in track.measured() {
        active += belief.support;
        variance += belief.variance;
        square += belief.variance + belief.mean.norm_sqr();
    }
    let fit = track.fit;
    let uncertain = if square > 0.0 { variance / square } else { 1.0 };
    let unexplained = fit.prediction_error() / track.power;
    // With hardly a degree of freedom left to the residual, any y would have been fitted.
    let interpolates = track.noise * fit.trace < 0.1 * fit.rows
        && unexplained > 1e-7
        && (track.prior.slab.len == 1 || options.sigma2.is_some());
    let noise_explains = options.sigma2.is_some() && 2.0 * track.noise > POOR * track.power;
    let poor = uncertain > POOR || (unexplained > POOR && !noise_explains);

    if let Some(given) = options.sigma2 {
        let ratio = fit.noise_ratio();
        let slack = 2.0 * (6.0 / (track.noise * fit.trace).max(1.0).sqrt()).exp();
        // The paper's rule overstates its own variances, so a small residual says nothing there.
        let too_large = ratio * slack < 1.0
            && track.noise > 10.0 * track.noise_floor
            && !options.algorithm.is_papers();
        let seen = if settled && (ratio > slack || too_large) {
            let implied = ratio * track.noise * track.y_unit * track.y_unit;
            Some(format!("the residual points to a noise variance near {implied:.2e}"))
        } else {
            (interpolates && !poor).then(|| "the estimate fits y too closely to predict it".into())
        };
        if let Some(seen) = seen {
            let message =
                format!("{seen}, and `sigma2` is {given:e}; leave `sigma2` out to have it learned");
            warnings.push(Warning { code: "noise_mismatch", message });
        }
    }
    // The largest entries of a dense x, or enough wrong ones, can pass for a sparse fit.
    let expected = track.prior.share * track.beliefs.len() as f64;
    let crowded = match unexplained > 0.005 {
        true => active > (0.2 * fit.rows).max(1.5 * expected + 1.0),
        false => active > (0.5 * fit.rows).max(2.0 * expected + 4.0),
    };
    if crowded && !poor {
        let message = format!(
            "the estimate has {active:.0} non-zeros for {} measurements, where `lambda` allows about \
             {expected:.0}; leave `lambda` out to have it learned, or take more measurements",
            fit.rows
        );
        warnings.push(Warning { code: "lambda_mismatch", message });
    }
    if poor || (interpolates && options.sigma2.is_none()) {
        let message = format!(
            "{} measurements do not pin down x: it seems to have {active:.0} non-zeros or more, and \
             the error is about {:.0}% of the signal's energy; take more measurements, lower the \
             noise, or name a `basis` in which x is sparser",
            fit.rows,
            100.0 * uncertain.max(unexplained).min(1.0),
        );
        warnings.push(Warning { code: "too_few_measurements", message });
    }
    warnings
}

/// For an answer that took the columns to be unrelated, when they are not.
pub(super) fn correlated_columns() -> Warning {
    let message = "H is ill-conditioned or its columns are correlated, so this algorithm can settle on \
                   a wrong answer; use `auto` or `ep`, with enough memory to factorise H";
    Warning { code: "correlated_columns", message: message.into() }
}

/// For an H that never touches much of x, as when a signal is sampled and no basis is named.
pub(super) fn about_empty_columns(matrix: &Matrix) -> Option<Warning> {
    let empty = matrix.profile().column_energy.iter().filter(|&&energy| energy == 0.0).count();
    (empty as f64 > POOR * matrix.cols() as f64 && empty > 1 && empty < matrix.cols()).then(|| {
        let message = format!(
            "{empty} columns of H are all zero, so those entries of x are not measured and get \
             the prior; if H picks samples of a signal, name a `basis` in which it is sparse"
        );
        Warning { code: "too_few_measurements", message }
    })
}

/// Columns that are the same, where that matters to this answer.
pub(super) fn about_columns(matrix: &Matrix, track: &Track) -> Option<Warning> {
    let in_play = |k: usize| track.beliefs[k].support > 0.2;
    let mut twins = matrix.twins().iter().filter(|&&(a, b)| in_play(a) || in_play(b));
    let (a, b) = twins.next()?;
    let others = match twins.count() {
        0 => String::new(),
        count => format!(", as are {count} more pairs"),
    };
    let message = format!(
        "columns {a} and {b} of H (from 0) are multiples of each other, or nearly{others}, so \
         only their combined effect is known; merge them, add a measurement that tells them \
         apart, or scale down any row that dwarfs the rest"
    );
    Some(Warning { code: "indistinguishable_columns", message })
}
