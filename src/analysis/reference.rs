//! The linear estimators on one draw, by conjugate gradients, which need no memory beside H.

use crate::value::energy;
use crate::{Error, Matrix, Observer, Options};
use nalgebra::DVector;
use num_complex::Complex64;

/// The posterior mean of one who is told the `support`.
///
/// # Errors
/// [`Error::Invalid`] if H is complex, a length does not fit it, or a variance is out of range.
pub fn genie_estimate(
    h: &Matrix,
    y: &DVector<f64>,
    support: &DVector<bool>,
    sigma2: f64,
    slab_variance: f64,
) -> Result<DVector<f64>, Error> {
    Options { sigma2: Some(sigma2), slab_variance: Some(slab_variance), ..Options::default() }
        .check()?;
    if h.layout.complex || y.len() != h.rows() || support.len() != h.cols() || !y.norm().is_finite()
    {
        return Err(Error::invalid(
            "y",
            "must be M finite values, with a real H and a support of K",
        ));
    }
    ridge(h, y, support.as_slice(), sigma2 / slab_variance, &())
}

/// The linear MMSE estimate of an x whose entries have the given `variance`.
///
/// # Errors
/// As [`genie_estimate`].
pub fn linear_estimate(
    h: &Matrix,
    y: &DVector<f64>,
    sigma2: f64,
    variance: f64,
) -> Result<DVector<f64>, Error> {
    genie_estimate(h, y, &DVector::repeat(h.cols(), true), sigma2, variance)
}

/// Minimises ‖y − Hx‖² + penalty·‖x‖² over the x that are zero off `support`.
pub(super) fn ridge(
    h: &Matrix,
    y: &DVector<f64>,
    support: &[bool],
    penalty: f64,
    observer: &dyn Observer,
) -> Result<DVector<f64>, Error> {
    let penalty = penalty / (h.scale * h.scale);
    let mut x = vec![Complex64::ZERO; h.cols()];
    let mut residual: Vec<Complex64> = y.iter().map(|y| (y / h.scale).into()).collect();
    let (mut direction, mut last, mut first) = (x.clone(), f64::INFINITY, None);
    for _ in 0..2000 {
        if observer.cancelled() {
            return Err(Error::Cancelled);
        }
        let mut gradient = h.operator.adjoint_at(&residual, &|k| support[k]);
        gradient.iter_mut().zip(&x).for_each(|(slope, x)| *slope -= x * penalty);
        let size = energy(&gradient);
        // Far below the error that the noise leaves, and no further than rounding allows.
        let first = *first.get_or_insert(size);
        if size <= 1e-26 * first
            || size <= 1e-8 * penalty * penalty.min(1.0) * energy(&x).min(first)
        {
            break;
        }
        direction.iter_mut().zip(gradient).for_each(|(d, g)| *d = g + *d * (size / last));
        let image = h.operator.apply(&|k| direction[k]);
        let step = size / (energy(&image) + penalty * energy(&direction));
        x.iter_mut().zip(&direction).for_each(|(x, d)| *x += d * step);
        residual.iter_mut().zip(image).for_each(|(r, image)| *r -= image * step);
        last = size;
    }
    Ok(DVector::from_fn(h.cols(), |k, _| x[k].re))
}
