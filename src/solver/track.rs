//! One `y` and the state of its recovery, in units where H and y are of order one.

use super::prior::{Belief, Evidence, Prior};
use crate::matrix::{Precision, power_of_two, project};
use crate::value::{energy, magnitude};
use crate::{Error, Matrix, Options};
use num_complex::Complex64;

/// How well the model predicts each measurement from the others. With e a measurement's error of
/// prediction and q the variance that the model expects of it:
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Fit {
    /// Σ |e|²/q².
    pub misfit: f64,
    /// Σ 1/q.
    pub trace: f64,
    pub rows: f64,
}

impl Fit {
    #[inline]
    pub fn add(&mut self, squared_error: f64, variance: f64) {
        let gain = variance.recip();
        self.misfit += squared_error * gain * gain;
        self.trace += gain;
        self.rows += 1.0;
    }

    /// The noise that the residual shows, over the noise that the model assumes.
    pub fn noise_ratio(&self) -> f64 {
        if self.rows > 0.0 { self.misfit / self.trace } else { 1.0 }
    }

    /// The generalised cross-validation estimate of the squared error on a new measurement.
    pub fn prediction_error(&self) -> f64 {
        if self.rows > 0.0 { self.noise_ratio() * self.rows / self.trace } else { 0.0 }
    }
}

#[derive(Clone)]
pub(crate) struct Track {
    pub y: Vec<Complex64>,
    /// The mean square of `y`, without what all measurements share.
    pub power: f64,
    pub y_unit: f64,
    pub x_unit: f64,
    pub prior: Prior,
    /// The first estimate of the prior's outlier, which has been taken out of `y`.
    pub offset: Complex64,
    pub noise: f64,
    pub noise_floor: f64,
    pub beliefs: Vec<Belief>,
    pub fit: Fit,
    /// The share of each new message that replaces the old one.
    pub step: f64,
    /// Cleared once the driver has stopped this vector; algorithms then skip it.
    pub live: bool,
}

/// Learning starts from a noise this far below the power of y.
const ASSUMED_SNR: f64 = 100.0;

impl Track {
    /// The units of y and of x: powers of two, so that working in them loses nothing.
    pub fn units(matrix: &Matrix, y: &[Complex64], options: &Options) -> Result<(f64, f64), Error> {
        let row_energy = &matrix.profile().row_energy;
        let gain = row_energy.iter().sum::<f64>() / matrix.rows() as f64;
        let expected = options.fixed_slab().map_or(0.0, |slab| (slab * gain).sqrt() * matrix.scale);
        let measured = y.iter().zip(row_energy).filter(|(_, energy)| **energy > 0.0);
        let sizes = measured.map(|(&y, _)| magnitude(y));
        let noise = options.sigma2.unwrap_or(0.0).sqrt();
        let y_unit = power_of_two(sizes.fold(expected.max(noise), f64::max));
        let x_unit = y_unit / matrix.scale;
        if [x_unit, y_unit].iter().all(|unit| (1e-140..1e140).contains(unit)) {
            return Ok((y_unit, x_unit));
        }
        let problem = "with these parameters is so far from 1, or from H, that a variance would \
                       overflow; rescale it";
        Err(Error::invalid("y", problem))
    }

    pub fn new(matrix: &Matrix, y: &[Complex64], options: &Options) -> Result<Self, Error> {
        let (y_unit, x_unit) = Self::units(matrix, y, options)?;
        let profile = matrix.profile();
        let (row_energy, column_energy) = profile.spread();
        // An empty row measures nothing, so what it reads must not sway what is learned.
        let keep =
            |(&y, &energy): (&Complex64, &f64)| if energy > 0.0 { y } else { Complex64::ZERO };
        let mut y: Vec<_> = y.iter().zip(row_energy).map(keep).collect();
        let rows = row_energy.iter().filter(|&&energy| energy > 0.0).count().max(1) as f64;
        let mut gain = column_energy.iter().sum::<f64>() / rows;

        let fixed_slab = options.fixed_slab();
        y.iter_mut().for_each(|value| *value /= y_unit);

        let outlier =
            profile.dominant.filter(|_| fixed_slab.is_none() && rows >= 16.0).and_then(|k| {
                let value = matrix.dot(k, &y) / column_energy[k];
                (value.norm_sqr() * column_energy[k] > 0.5 * energy(&y)).then_some((k, value))
            });
        if let Some((k, value)) = outlier {
            matrix.visit(k, |m, h| y[m] -= h * value);
            gain -= column_energy[k] / rows;
        }
        let mut varying = y.clone();
        if let Some(centred) = &profile.centred {
            project(&mut varying, &centred.direction);
        }
        let power = energy(&varying) / rows;

        let (relative, absolute) =
            if matrix.layout.precision == Precision::F32 { (1e-11, 1e-16) } else { (1e-16, 1e-60) };
        let reference = if power > 0.0 { power.max(absolute / relative) } else { 1.0 };
        let noise_floor = relative * reference;
        let noise = options.sigma2.map_or(reference / ASSUMED_SNR, |given| given / y_unit / y_unit);
        let share =
            options.lambda.unwrap_or_else(|| recoverable_share(rows / matrix.cols() as f64));
        let guess = reference / (share * if gain > 0.0 { gain } else { 1.0 });
        let slab = fixed_slab.map_or(guess, |given| given / x_unit / x_unit);
        let mut prior = Prior::new(share, slab, matrix.layout.complex);
        prior.outlier = outlier.map(|(k, _)| (k, 10.0 * reference / column_energy[k]));

        let mut beliefs = vec![prior.slab.posterior(Evidence::default()); matrix.cols()];
        if let Some((k, _)) = outlier {
            beliefs[k] = prior.at(k).posterior(Evidence::default());
        }
        Ok(Self {
            y,
            power,
            y_unit,
            x_unit,
            prior,
            offset: outlier.map_or(Complex64::ZERO, |(_, value)| value),
            noise: noise.max(noise_floor),
            noise_floor,
            beliefs,
            fit: Fit::default(),
            step: 1.0,
            live: true,
        })
    }

    /// `value` for entry `k`, in the caller's units.
    #[inline]
    pub fn restore(&self, k: usize, value: Complex64) -> Complex64 {
        (if self.prior.is_outlier(k) { value + self.offset } else { value }) * self.x_unit
    }

    /// The beliefs that the shared prior is about and that some measurement touches.
    pub fn measured(&self) -> impl Iterator<Item = (usize, &Belief)> + Clone {
        let counts = |&(k, belief): &(usize, &Belief)| {
            belief.evidence.weight > 0.0 && !self.prior.is_outlier(k)
        };
        self.beliefs.iter().enumerate().filter(counts)
    }
}

/// Roughly the largest share of non-zeros that ℓ1 recovery handles at this ratio of M to K.
fn recoverable_share(sampling: f64) -> f64 {
    let sampling = sampling.min(1.0);
    sampling * (0.15 + 0.35 * sampling)
}
