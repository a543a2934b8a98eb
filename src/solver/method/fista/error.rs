//! Each pixel's error, from one draw of a Gaussian posterior in which every coefficient has the
//! variance that its own size suggests.

use super::frame::{Band, Frame};
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::probe::signs;
use crate::scalar::add_scaled;
use crate::solver::method::conjugate::{Conjugate, Product};
use crate::value::energy;
use num_complex::Complex64;
use std::sync::OnceLock;

const MOST_STEPS: usize = 80;
/// The draw is done once its energy grows more slowly than this power of the steps.
const SLOW_GROWTH: f64 = 0.25;
/// No coefficient is known more than this many times better than the noise would let it be measured.
const BEST_KNOWN: f64 = 3.0;
/// One draw says little of a pixel, so its square is averaged over a window of this level.
const WINDOW: u32 = 3;

/// The rows' part of the posterior, in units where the noise has the variance 1.
pub(super) struct Rows<'a> {
    pub precision: Product<'a>,
    /// A draw with that precision as its covariance.
    pub draw: Band,
}

/// A draw of the error. `image` holds noise of this `variance`, and `allow` takes from a vector
/// what x cannot have.
pub(super) fn error(
    frame: Frame,
    image: Band,
    variance: f64,
    rows: Rows<'_>,
    allow: &dyn Fn(&mut [Complex64]),
    cancel: Cancel<'_>,
) -> Result<Band, Error> {
    let precisions: Vec<OnceLock<Vec<Vec<f64>>>> =
        (0..=frame.levels).map(|_| OnceLock::new()).collect();
    let mut draw = frame.filter(image, false, &|level, bands| {
        let scale = variance / frame.redundancy(level).powi(2);
        let of_band =
            |band: &Band| band.iter().map(|c| (scale / c.norm_sqr()).min(BEST_KNOWN)).collect();
        let precisions =
            precisions[level as usize].get_or_init(|| bands.iter().map(of_band).collect());
        for (i, (band, precisions)) in bands.iter_mut().zip(precisions).enumerate() {
            let signs = signs(band.len(), 100 * u64::from(level) + i as u64);
            *band = signs
                .iter()
                .zip(precisions)
                .map(|(sign, own)| (sign * own.sqrt()).into())
                .collect();
        }
    });
    add_scaled(&mut draw, &rows.draw, Complex64::ONE);
    allow(&mut draw);

    let system = &|x: &[Complex64]| {
        let mut product = frame.filter(x.into(), false, &|level, bands| {
            for (band, precisions) in
                bands.iter_mut().zip(precisions[level as usize].get().into_iter().flatten())
            {
                band.iter_mut().zip(precisions).for_each(|(coefficient, own)| *coefficient *= own);
            }
        });
        add_scaled(&mut product, &(rows.precision)(x), Complex64::ONE);
        allow(&mut product);
        product
    };
    let mut error = Vec::new();
    let (mut steps, mut before) = (0.0, 0.0);
    let is_done = |error: &[Complex64], _| {
        steps += 1.0;
        let latest = energy(error);
        latest < std::mem::replace(&mut before, latest) * (1.0 + SLOW_GROWTH / steps)
    };
    Conjugate { system, preconditioner: &<[_]>::to_vec, cancel }
        .solve(&draw, &mut error, MOST_STEPS, is_done)?;
    Ok(error.into_iter().map(|value| value * variance.sqrt()).collect())
}

/// Each pixel's variance from one draw of the `error`, times a `factor`.
pub(super) fn variances(frame: Frame, error: &[Complex64], factor: f64) -> Vec<f64> {
    frame.local_mean(error.iter().map(|value| factor * value.norm_sqr()).collect(), WINDOW)
}
