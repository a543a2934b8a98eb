//! H·Hᴴ = Q·T·Qᴴ, with T tridiagonal. That is all of an eigendecomposition that a solve with
//! σ²·I + v·H·Hᴴ needs, and unlike faer's it can be cancelled after any column.

use crate::cancel::Cancel;
use crate::error::Error;
use crate::scalar::{Scalar, add_scaled, dot};
use crate::simd::{Simd, leave_wide_registers};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

/// Columns of H·Hᴴ that are formed between two chances to cancel.
pub(super) const STRIP: usize = 128;
/// Below this share of C's trace, rounding would decide whether C is positive definite.
pub(crate) const LEAST_NOISE: f64 = 1e-14;

pub(crate) struct Tridiagonal<F> {
    /// Below the diagonal of column j, the u of the reflection I − u·uᴴ.
    reflections: Mat<F>,
    diagonal: Vec<f64>,
    subdiagonal: Vec<F>,
}

/// The traces of C⁻¹ and of I − σ²·C⁻¹, each summed without cancellation.
pub(crate) struct Traces {
    pub inverse: f64,
    pub leverage: f64,
}

/// The lower half of H·Hᴴ.
pub(super) fn row_gram<F: Scalar>(h: MatRef<'_, F>, cancel: Cancel<'_>) -> Result<Mat<F>, Error> {
    let size = h.nrows();
    let mut lower = Mat::zeros(size, size);
    for first in (0..size).step_by(STRIP) {
        cancel.check()?;
        let strip = first..size.min(first + STRIP);
        let across = h.get(strip.clone(), ..).adjoint();
        let into = lower.get_mut(first.., strip);
        matmul(into, Accum::Replace, h.get(first.., ..), across, F::real(1.0), Par::Seq);
    }
    leave_wide_registers();
    Ok(lower)
}

impl<F: Scalar> Tridiagonal<F> {
    pub fn of(lower: Mat<F>, cancel: Cancel<'_>) -> Result<Self, Error> {
        Simd::default().vectorise(
            #[inline(always)]
            || Self::reduce(lower, cancel),
        )
    }

    /// A reflection changes the rest of the matrix by u·wᴴ + w·uᴴ. That change is made in the same
    /// pass as the product with the next reflection, so that the matrix is read once a column.
    #[inline(always)]
    fn reduce(mut a: Mat<F>, cancel: Cancel<'_>) -> Result<Self, Error> {
        let size = a.nrows();
        let zeros = || vec![F::real(0.0); size];
        let [mut u, mut w, mut next_u, mut next_w] = [zeros(), zeros(), zeros(), zeros()];
        let mut diagonal = Vec::with_capacity(size);
        let mut subdiagonal = Vec::with_capacity(size);
        for j in 0..size {
            cancel.check()?;
            let column = &mut a.col_as_slice_mut(j)[j..];
            subtract_outer(column, &u[j..], &w[j..]);
            diagonal.push(column[0].widen().re);
            if j + 1 == size {
                break;
            }
            subdiagonal.push(into_reflection(&mut column[1..]));
            next_u[j + 1..].copy_from_slice(&column[1..]);
            next_w.fill(F::real(0.0));
            for k in j + 1..size {
                let column = &mut a.col_as_slice_mut(k)[k..];
                subtract_outer(column, &u[k..], &w[k..]);
                add_scaled(&mut next_w[k + 1..], &column[1..], next_u[k]);
                next_w[k] += dot(column, &next_u[k..]);
            }
            let along = dot(&next_u[j + 1..], &next_w[j + 1..]);
            add_scaled(&mut next_w[j + 1..], &next_u[j + 1..], along.scaled(-0.5));
            std::mem::swap(&mut u, &mut next_u);
            std::mem::swap(&mut w, &mut next_w);
        }
        Ok(Self { reflections: a, diagonal, subdiagonal })
    }

    pub fn trace(&self) -> f64 {
        self.diagonal.iter().sum()
    }

    /// The `noise`, or the least that rounding leaves beside this `variance`.
    pub fn resolvable(&self, noise: f64, variance: f64) -> f64 {
        noise.max(LEAST_NOISE * variance * self.trace())
    }

    /// `y` ← Qᴴ·`y`.
    pub fn rotate(&self, y: &mut [F]) {
        self.reflect(0..y.len().saturating_sub(1), y);
    }

    pub fn rotate_back(&self, y: &mut [F]) {
        self.reflect((0..y.len().saturating_sub(1)).rev(), y);
    }

    /// With B = I + `ratio`·T: log det B, and yᴴ·B⁻¹·y for a rotated `y`.
    pub fn whitened(&self, ratio: f64, y: &[F]) -> (f64, f64) {
        let [mut log_determinant, mut energy] = [0.0; 2];
        let (mut pivot, mut left) = (1.0, F::real(0.0));
        for (i, &value) in y.iter().enumerate() {
            let below = if i > 0 { self.subdiagonal[i - 1].scaled(ratio) } else { F::real(0.0) };
            left = value - (below * left).scaled(f64::recip(pivot));
            pivot = 1.0 + (ratio * self.diagonal[i] - below.square() / pivot).max(0.0);
            log_determinant += pivot.ln();
            energy += left.square() / pivot;
        }
        (log_determinant, energy)
    }

    /// The trace of I − B⁻¹.
    pub fn leverage(&self, ratio: f64) -> f64 {
        let size = self.diagonal.len();
        self.solve(1.0, ratio, &mut vec![F::real(0.0); size], &mut vec![0.0; size]).leverage
    }

    /// `y` ← C⁻¹·`y` with C = `noise`·I + `variance`·T. `pivots` is scratch space of y's length.
    pub fn solve(&self, noise: f64, variance: f64, y: &mut [F], pivots: &mut [f64]) -> Traces {
        let size = y.len();
        let below = |i: usize| self.subdiagonal[i].scaled(variance);
        // Each pivot is kept less the noise, which a small leverage would otherwise be lost in.
        for i in 0..size {
            pivots[i] = variance * self.diagonal[i];
            if i > 0 {
                let multiplier = below(i - 1).scaled((noise + pivots[i - 1]).recip());
                pivots[i] -= below(i - 1).square() / (noise + pivots[i - 1]);
                y[i] += (multiplier * y[i - 1]).scaled(-1.0);
            }
        }
        let mut traces = Traces { inverse: 0.0, leverage: 0.0 };
        // What eliminating from the bottom takes off the diagonal.
        let mut from_below = 0.0;
        for i in (0..size).rev() {
            if i + 1 < size {
                let pivot = noise + variance * self.diagonal[i + 1] - from_below;
                from_below = below(i).square() / pivot;
                y[i] += (below(i).conjugated() * y[i + 1]).scaled(-1.0);
            }
            y[i] = y[i].scaled((noise + pivots[i]).recip());
            let signal = (pivots[i] - from_below).max(0.0);
            traces.inverse += (noise + signal).recip();
            traces.leverage += signal / (noise + signal);
        }
        traces
    }

    fn reflect(&self, order: impl Iterator<Item = usize>, y: &mut [F]) {
        Simd::default().vectorise(
            #[inline(always)]
            || {
                for j in order {
                    let u = &self.reflections.col_as_slice(j)[j + 1..];
                    let along = dot(u, &y[j + 1..]);
                    add_scaled(&mut y[j + 1..], u, along.scaled(-1.0));
                }
            },
        );
    }
}

/// Takes the first column of u·wᴴ + w·uᴴ from `column`.
#[inline(always)]
fn subtract_outer<F: Scalar>(column: &mut [F], u: &[F], w: &[F]) {
    let of_u = w[0].conjugated().scaled(-1.0);
    let of_w = u[0].conjugated().scaled(-1.0);
    for ((entry, &u), &w) in column.iter_mut().zip(u).zip(w) {
        *entry += u * of_u + w * of_w;
    }
}

/// Turns `x` into the u for which (I − u·uᴴ)·x has only a first entry, and returns that entry.
#[inline(always)]
fn into_reflection<F: Scalar>(x: &mut [F]) -> F {
    let length = dot(x, x).widen().re.sqrt();
    // Anything smaller is rounding left by dependent rows, and its square could underflow.
    if length < 1e-100 {
        x.fill(F::real(0.0));
        return F::real(0.0);
    }
    let head = x[0].square().sqrt();
    let phase = if head > 0.0 { x[0].scaled(head.recip()) } else { F::real(1.0) };
    x[0] += phase.scaled(length);
    let norm = (length * (length + head)).sqrt().recip();
    x.iter_mut().for_each(|value| *value = value.scaled(norm));
    phase.scaled(-length)
}
