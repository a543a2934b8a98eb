//! The amplitudes of tones at given frequencies, and Gauss-Newton steps on all the frequencies at once
//! with the amplitudes integrated out (after Golub and Pereyra's variable projection).

use super::sensing::Sensing;
use super::wave::Frequency;
use crate::simd::leave_wide_registers;
use crate::solver::method::dense::{add_product, energies, energy, times};
use crate::solver::prior::Mode;
use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, MatRef, Side};
use num_complex::Complex64;
use std::f64::consts::TAU;
use std::mem::{replace, take};

/// A ridge is at least this share of its column's energy, so that equal columns still factorise.
pub(super) const LEAST_RIDGE: f64 = 1e-14;
/// The precision of a frequency before the data, in cells: a linear model holds within half of one.
pub(super) const LOCAL_PRECISION: f64 = 4.0;
/// The shares of a step that are tried in turn.
const STEPS: [f64; 3] = [1.0, 0.3, 0.1];
/// Products of fewer multiply-adds than this are quicker on one thread.
const THREAD_WORK: usize = 1 << 19;

#[derive(Clone, Copy)]
pub(super) struct Sinusoid {
    pub frequency: Frequency,
    /// The prior variance of its amplitude.
    pub power: f64,
}

#[derive(Clone)]
pub(super) struct Fit {
    pub tones: Vec<Sinusoid>,
    pub noise: f64,
    pub atoms: Mat<Complex64>,
    gram: Mat<Complex64>,
    ridges: Vec<f64>,
    /// Of the Gram matrix with the ridges, and the log of that matrix's determinant over theirs.
    pub inverse: Mat<Complex64>,
    pub log_determinant: f64,
    /// A row for each tone, and a column for each of y's.
    pub amplitudes: Mat<Complex64>,
    pub residual: Mat<Complex64>,
    /// The residual's energy with the ridges' penalty.
    pub cost: f64,
}

/// The cost as a function of the frequencies, to second order.
pub(super) struct Curvature {
    /// How each amplitude makes up for each slope.
    pub compensation: Mat<Complex64>,
    /// The amplitudes' inner products over y's columns.
    pub products: Mat<Complex64>,
    /// Half of the Hessian, and of the gradient's opposite.
    hessian: Mat<f64>,
    descent: Mat<f64>,
    noise: f64,
}

/// aᴴ·b, in two halves of the rows where that is long. The halves do not depend on the threads.
pub(super) fn overlaps(a: &Mat<Complex64>, b: &Mat<Complex64>) -> Mat<Complex64> {
    if a.nrows() * a.ncols() * b.ncols() < THREAD_WORK {
        return times(a.adjoint(), b.as_ref());
    }
    let [(a, lower_a), (b, lower_b)] = [a, b].map(|own| own.split_at_row(own.nrows() / 2));
    let (upper, lower) =
        rayon::join(|| times(a.adjoint(), b), || times(lower_a.adjoint(), lower_b));
    upper + lower
}

/// What the other tones leave of a column's `energy`, from a `difference` that may be rounding.
pub(super) fn left_of(difference: f64, energy: f64) -> f64 {
    difference.max(1e-12 * energy).max(1e-100)
}

impl Fit {
    pub fn new(
        sensing: &Sensing<'_>,
        y: &Mat<Complex64>,
        tones: Vec<Sinusoid>,
        noise: f64,
    ) -> Self {
        let atoms = sensing.atoms(&Vec::from_iter(tones.iter().map(|tone| tone.frequency)));
        Self::of_atoms(overlaps(&atoms, &atoms), atoms, y, tones, noise)
    }

    /// Fits again at the same frequencies, with other `powers` and `noise`.
    pub fn set_variances(&mut self, y: &Mat<Complex64>, powers: &[f64], noise: f64) {
        self.tones.iter_mut().zip(powers).for_each(|(tone, &power)| tone.power = power);
        self.solve(y, noise);
    }

    /// Fits again with another `tone` in place `j`, which has this `atom`.
    pub fn set_tone(
        &mut self,
        y: &Mat<Complex64>,
        j: usize,
        tone: Sinusoid,
        atom: MatRef<'_, Complex64>,
    ) {
        self.tones[j] = tone;
        self.atoms.subcols_mut(j, 1).copy_from(atom);
        let across = times(self.atoms.adjoint(), atom);
        self.gram.subcols_mut(j, 1).copy_from(&across);
        self.gram.subrows_mut(j, 1).copy_from(across.adjoint());
        self.solve(y, self.noise);
    }

    fn solve(&mut self, y: &Mat<Complex64>, noise: f64) {
        let [gram, atoms] = [&mut self.gram, &mut self.atoms].map(|own| replace(own, Mat::new()));
        *self = Self::of_atoms(gram, atoms, y, take(&mut self.tones), noise);
    }

    fn of_atoms(
        gram: Mat<Complex64>,
        atoms: Mat<Complex64>,
        y: &Mat<Complex64>,
        tones: Vec<Sinusoid>,
        noise: f64,
    ) -> Self {
        let count = tones.len();
        let ridge = |j: usize| (noise / tones[j].power).max(LEAST_RIDGE * gram[(j, j)].re);
        let ridges = Vec::from_iter((0..count).map(ridge));
        let mut matrix = gram.clone();
        (0..count).for_each(|j| matrix[(j, j)] += ridges[j]);
        let correlations = overlaps(&atoms, y);
        let (inverse, amplitudes, log_determinant) = match matrix.llt(Side::Lower) {
            Ok(factor) => {
                let logs = (0..count).map(|j| (factor.L()[(j, j)].norm_sqr() / ridges[j]).ln());
                (factor.inverse(), factor.solve(&correlations), logs.sum())
            }
            // Such a fit loses every comparison.
            Err(_) => (Mat::zeros(count, count), Mat::zeros(count, y.ncols()), f64::INFINITY),
        };
        let mut residual = y.clone();
        add_product(residual.as_mut(), atoms.as_ref(), amplitudes.as_ref(), -1.0);
        let squares = energies(amplitudes.transpose());
        let penalty: f64 = squares.iter().zip(&ridges).map(|(square, ridge)| square * ridge).sum();
        let cost = energy(residual.as_ref()) + penalty;
        Self {
            tones,
            noise,
            atoms,
            gram,
            ridges,
            inverse,
            log_determinant,
            amplitudes,
            residual,
            cost,
        }
    }

    pub fn frequencies(&self) -> Vec<Frequency> {
        self.tones.iter().map(|tone| tone.frequency).collect()
    }

    pub fn column_energy(&self, j: usize) -> f64 {
        self.gram[(j, j)].re
    }

    /// The effective count of amplitudes in each vector.
    pub fn degrees_of_freedom(&self) -> f64 {
        (0..self.tones.len()).map(|j| 1.0 - self.ridges[j] * self.inverse[(j, j)].re).sum()
    }

    /// What y says of tone `j` given the others, under this `inverse` and these `amplitudes`.
    pub fn mode(
        &self,
        j: usize,
        inverse: &Mat<Complex64>,
        amplitudes: MatRef<'_, Complex64>,
    ) -> Mode {
        let pivot = inverse[(j, j)].re.max(f64::MIN_POSITIVE.sqrt()).recip();
        Mode {
            precision: (pivot - self.ridges[j]).max(0.0) / self.noise,
            energy: energy(amplitudes.subrows(j, 1).transpose()) * (pivot / self.noise).powi(2),
        }
    }

    /// What y says of a new column, which has this energy `left` and this `square` with the residual.
    pub fn mode_of_new(&self, left: f64, square: f64) -> Mode {
        Mode { precision: left / self.noise, energy: square / self.noise.powi(2) }
    }

    pub fn curvature(&self, sensing: &Sensing<'_>) -> Curvature {
        let slopes = sensing.slopes(&self.frequencies(), &self.atoms);
        let across = overlaps(&self.atoms, &slopes);
        let compensation = times(self.inverse.as_ref(), across.as_ref());
        let mut unexplained = overlaps(&slopes, &slopes);
        add_product(unexplained.as_mut(), across.adjoint(), compensation.as_ref(), -1.0);
        let products = times(self.amplitudes.conjugate(), self.amplitudes.transpose());
        let pulls = overlaps(&slopes, &self.residual);
        let (count, tone) = (slopes.ncols(), |i: usize| i / sensing.axes.len());
        let descent = |i: usize, _| {
            let terms =
                (0..pulls.ncols()).map(|t| self.amplitudes[(tone(i), t)].conj() * pulls[(i, t)]);
            terms.sum::<Complex64>().re
        };
        Curvature {
            hessian: Mat::from_fn(count, count, |i, l| {
                (unexplained[(i, l)] * products[(tone(i), tone(l))]).re
            }),
            descent: Mat::from_fn(count, 1, descent),
            compensation,
            products,
            noise: self.noise,
        }
    }

    /// The log-likelihood of so many `vectors` with their amplitudes integrated out, less σ²'s own term.
    pub fn log_likelihood(&self, vectors: f64) -> f64 {
        -self.cost / self.noise - vectors * self.log_determinant
    }

    /// After one step up that likelihood, or `None` if it would gain fewer than the `least` nats.
    pub fn stepped(
        &self,
        sensing: &Sensing<'_>,
        y: &Mat<Complex64>,
        vectors: f64,
        least: f64,
    ) -> Option<Self> {
        let mut curvature = self.curvature(sensing);
        // The determinant's slope. Without it, tones that are close would push each other apart.
        for i in 0..curvature.descent.nrows() {
            let slope = curvature.compensation[(i / sensing.axes.len(), i)].re;
            curvature.descent[(i, 0)] -= vectors * self.noise * slope;
        }
        let step =
            times(curvature.covariance(|_| LOCAL_PRECISION)?.as_ref(), curvature.descent.as_ref());
        // The covariance is σ²/2 times the Hessian's inverse.
        let step = |i: usize| 2.0 * step[(i, 0)] / self.noise;
        let gain: f64 =
            (0..curvature.descent.nrows()).map(|i| step(i) * curvature.descent[(i, 0)]).sum();
        if gain / self.noise < least {
            return None;
        }
        let moved = |share: f64| {
            let mut tones = self.tones.clone();
            for i in 0..curvature.descent.nrows() {
                let (j, axis) = (i / sensing.axes.len(), sensing.axes[i % sensing.axes.len()]);
                tones[j].frequency[axis] += share * step(i).clamp(-0.5, 0.5);
            }
            Self::new(sensing, y, tones, self.noise)
        };
        STEPS
            .into_iter()
            .map(moved)
            .find(|moved| moved.log_likelihood(vectors) > self.log_likelihood(vectors))
    }
}

impl Curvature {
    /// Cholesky's, of the frequencies' posterior precision where each has a prior of this `precision`.
    fn factor(&self, precision: impl Fn(usize) -> f64) -> Option<Llt<f64>> {
        let count = self.hessian.nrows();
        let mut matrix = Mat::from_fn(count, count, |i, l| 2.0 * self.hessian[(i, l)] / self.noise);
        // Where y is fitted to rounding, so is the Hessian of tones that lie close together.
        (0..count).for_each(|i| matrix[(i, i)] += 1e-9 * matrix[(i, i)].abs() + precision(i));
        let factor = matrix.llt(Side::Lower).ok();
        leave_wide_registers();
        factor
    }

    /// Of the frequencies, in cells, under that prior.
    pub fn covariance(&self, precision: impl Fn(usize) -> f64) -> Option<Mat<f64>> {
        let inverse = self.factor(precision)?.inverse();
        leave_wide_registers();
        Some(inverse)
    }

    /// Laplace's volume of all frequencies together. A fit that has none loses every comparison.
    pub fn log_volume(&self) -> f64 {
        self.factor(|_| LOCAL_PRECISION).map_or(f64::NEG_INFINITY, |factor| {
            (0..self.hessian.nrows()).map(|i| (TAU.sqrt() / factor.L()[(i, i)]).ln()).sum()
        })
    }
}
