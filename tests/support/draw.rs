//! Seeded problems, and references computed without the code under test.

use bgmp::nalgebra::{Complex, ComplexField, DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::f64::consts::TAU;

pub type C64 = Complex<f64>;

/// `f64` or `C64`.
pub trait Number: bgmp::Value + ComplexField<RealField = f64> {
    /// The factor of a Gaussian's log-density.
    const HALF: f64;

    /// A standard normal, circular if complex.
    fn normal(random: &mut Random) -> Self;
}

impl Number for f64 {
    const HALF: f64 = 0.5;

    fn normal(random: &mut Random) -> Self {
        random.normal()
    }
}

impl Number for C64 {
    const HALF: f64 = 1.0;

    fn normal(random: &mut Random) -> Self {
        C64::new(random.normal(), random.normal()) / 2f64.sqrt()
    }
}

pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub fn normal(&mut self) -> f64 {
        (-2.0 * (1.0 - self.uniform()).ln()).sqrt() * (TAU * self.uniform()).cos()
    }

    /// `count` different numbers below `range`, in random order.
    pub fn choose(&mut self, count: usize, range: usize) -> Vec<usize> {
        let mut all: Vec<_> = (0..range).collect();
        (0..count).for_each(|i| all.swap(i, self.0.random_range(i..range)));
        all[..count].to_vec()
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    /// Of either sign, and a size from 1 to 2.
    pub fn clear_value(&mut self) -> f64 {
        self.pick(&[-1.0, 1.0]) * (1.0 + self.uniform())
    }

    /// Exactly `count` non-zeros.
    pub fn sparse<V: Number>(
        &mut self,
        len: usize,
        count: usize,
        value: impl Fn(&mut Self) -> V,
    ) -> DVector<V> {
        let mut x = DVector::zeros(len);
        self.choose(count, len).into_iter().for_each(|k| x[k] = value(self));
        x
    }

    pub fn gaussian<V: Number>(&mut self, rows: usize, cols: usize) -> DMatrix<V> {
        DMatrix::from_fn(rows, cols, |_, _| V::normal(self).unscale((cols as f64).sqrt()))
    }

    /// Bernoulli-Gaussian, with a slab variance of 1/λ.
    pub fn signal<V: Number>(&mut self, len: usize, lambda: f64) -> DVector<V> {
        let entry =
            |_, _| V::normal(self).scale(f64::from(self.uniform() < lambda) / lambda.sqrt());
        DVector::from_fn(len, entry)
    }

    pub fn noisy<V: Number>(&mut self, clean: DVector<V>, sigma2: f64) -> DVector<V> {
        clean.map(|value| value + V::normal(self).scale(sigma2.sqrt()))
    }
}

pub struct Problem<V: Number = f64> {
    pub h: DMatrix<V>,
    pub x: DVector<V>,
    pub y: DVector<V>,
    pub lambda: f64,
    pub sigma2: f64,
}

impl<V: Number> Problem<V> {
    /// The SNR is of the power that H gives a signal of unit variance.
    pub fn through(h: DMatrix<V>, lambda: f64, snr_db: f64, random: &mut Random) -> Self {
        let sigma2 = h.norm_squared() / h.nrows() as f64 * 10f64.powf(-snr_db / 10.0);
        let x = random.signal(h.ncols(), lambda);
        let y = random.noisy(&h * &x, sigma2);
        Self { h, x, y, lambda, sigma2 }
    }

    /// The SNR is of this very H·x.
    pub fn of(h: DMatrix<V>, x: DVector<V>, snr_db: f64, random: &mut Random) -> Self {
        let sigma2 = (&h * &x).norm_squared() / h.nrows() as f64 * 10f64.powf(-snr_db / 10.0);
        Self::with_noise(h, x, sigma2, random)
    }

    pub fn with_noise(h: DMatrix<V>, x: DVector<V>, sigma2: f64, random: &mut Random) -> Self {
        let lambda = x.iter().filter(|value| !value.is_zero()).count() as f64 / x.len() as f64;
        Self { y: random.noisy(&h * &x, sigma2), h, x, lambda, sigma2 }
    }

    /// How many entries are on the wrong side of the support.
    pub fn mistakes(&self, found: &bgmp::Recovery<V>) -> usize {
        self.x.iter().zip(&found.b_hat).filter(|(x, active)| x.is_zero() == **active).count()
    }

    pub fn gaussian(seed: u64, (rows, cols): (usize, usize), lambda: f64, snr_db: f64) -> Self {
        let mut random = Random::new(seed);
        Self::through(random.gaussian(rows, cols), lambda, snr_db, &mut random)
    }

    pub fn matrix(&self) -> bgmp::Matrix {
        bgmp::Matrix::from_dense(&self.h, bgmp::Precision::F64).unwrap()
    }

    pub fn solve(&self, options: &bgmp::Options) -> bgmp::Recovery<V> {
        bgmp::recover(&self.matrix(), &self.y, options).unwrap()
    }

    /// Options that give the true parameters.
    pub fn told(&self, algorithm: bgmp::Algorithm) -> bgmp::Options {
        let mut options = blind(algorithm);
        options.lambda = Some(self.lambda);
        options.sigma2 = Some(self.sigma2);
        options.slab_variance = Some(1.0 / self.lambda);
        options
    }

    pub fn error_db(&self, estimate: &DVector<V>) -> f64 {
        db((estimate - &self.x).norm_squared() / self.x.norm_squared())
    }

    /// The posterior mean of one who is told the support.
    pub fn genie(&self) -> DVector<V> {
        let support: Vec<_> = (0..self.x.len()).filter(|&k| !self.x[k].is_zero()).collect();
        let columns = self.h.select_columns(&support);
        let ridge =
            DMatrix::identity(support.len(), support.len()).scale(self.sigma2 * self.lambda);
        let values =
            (columns.ad_mul(&columns) + ridge).cholesky().unwrap().solve(&columns.ad_mul(&self.y));
        let mut estimate = DVector::zeros(self.x.len());
        support.iter().zip(&values).for_each(|(&k, &value)| estimate[k] = value);
        estimate
    }
}

/// Options that give nothing but the algorithm.
pub fn blind(algorithm: bgmp::Algorithm) -> bgmp::Options {
    let mut options = bgmp::Options::default();
    options.algorithm = algorithm;
    options
}

/// Options that run exactly `count` iterations.
pub fn exactly(count: usize, mut options: bgmp::Options) -> bgmp::Options {
    (options.max_iterations, options.tolerance) = (Some(count), Some(0.0));
    options
}

/// The largest |a − b| / (1 + |b|).
pub fn distance<V: Number>(found: &DVector<V>, expected: &DVector<V>) -> f64 {
    assert!(found.iter().chain(expected).all(|value| value.is_finite()));
    found.zip_map(expected, |a, b| (a - b).modulus() / (1.0 + b.modulus())).max()
}

pub fn codes<V: Number>(recovery: &bgmp::Recovery<V>) -> Vec<&'static str> {
    recovery.warnings.iter().map(|warning| warning.code).collect()
}

pub fn db(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[values.len() / 2] + values[(values.len() - 1) / 2]) / 2.0
}
