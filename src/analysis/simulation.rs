//! Seeded problems from an ensemble, and the errors that are measured on them.

use super::{Ensemble, reference};
use crate::matrix::Layout;
use crate::{Error, Matrix, Measurement, Observer, Options, Precision, Recovery};
use nalgebra::DVector;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Means over some draws. A run that diverges counts as the estimate 0.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Simulation {
    /// The mean squared error of x̂.
    pub mse: f64,
    /// The share of b̂ that is wrong.
    pub ser: f64,
    /// The mean squared error of the genie on the same draws.
    pub genie_mse: f64,
    /// Iterations a run.
    pub iterations: f64,
    /// How many runs diverged.
    pub diverged: usize,
}

impl Ensemble {
    /// Solves `trials` problems, told their true parameters. Trial t has the seeded H of `seed + t`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `trials` is 0 or an option is out of range, or [`Error::Cancelled`].
    pub fn simulate(
        &self,
        seed: u32,
        trials: u32,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Simulation, Error> {
        if trials == 0 {
            return Err(Error::invalid("trials", "is 0; it must be 1 or more"));
        }
        let (mut total, share) = (Simulation::default(), f64::from(trials).recip());
        for trial in 0..trials {
            let draw = Draw::new(self, seed.wrapping_add(trial))?;
            let recovery = draw.recover(self.sigma2, options, observer)?;
            let (mse, ser) = draw.errors(recovery.as_ref());
            total.mse += share * mse;
            total.ser += share * ser;
            total.genie_mse += share * draw.genie_mse(self.sigma2, observer)?;
            total.iterations += share * recovery.as_ref().map_or(0.0, |r| r.history.len() as f64);
            total.diverged += usize::from(recovery.is_none());
        }
        Ok(total)
    }

    /// Through a large Gaussian H the sturdier methods have the same fixed points and only cost
    /// more, so `auto` is left no memory to fall back on them.
    pub(crate) fn limited(&self, options: &Options) -> Options {
        let large = self.layout().edges() >= 1e5;
        Options {
            memory_limit: if large { Some(0) } else { options.memory_limit },
            ..options.clone()
        }
    }

    pub(crate) fn layout(&self) -> Layout {
        let single = self.sigma2 >= 1e-8 && self.k as f64 * self.m as f64 >= 1e5;
        Layout::dense(self.m, self.k, false, if single { Precision::F32 } else { Precision::F64 })
    }
}

/// One H, x and noise. The noise can be scaled, so that a sweep over SNR shares the rest.
pub(crate) struct Draw {
    h: Matrix,
    x: DVector<f64>,
    clean: DVector<f64>,
    noise: DVector<f64>,
    ensemble: Ensemble,
}

impl Draw {
    pub fn new(ensemble: &Ensemble, seed: u32) -> Result<Self, Error> {
        let h = Matrix::seeded(seed, (ensemble.m, ensemble.k), ensemble.layout().precision)?;
        let lambda = ensemble.lambda;
        let mut random = ChaCha8Rng::seed_from_u64(seed.into());
        // Box–Muller through libm, so that a seed means the same on every machine and release.
        let mut normal_with = |chance: f64| {
            let [active, radius, angle]: [f64; 3] = [(); 3].map(|()| random.random());
            let value =
                (-2.0 * libm::log(1.0 - radius)).sqrt() * libm::cos(std::f64::consts::TAU * angle);
            if active < chance { value / chance.sqrt() } else { 0.0 }
        };
        let x = DVector::from_fn(ensemble.k, |_, _| normal_with(lambda));
        let noise = DVector::from_fn(ensemble.m, |_, _| normal_with(1.0));
        let clean = DVector::from_iterator(
            ensemble.m,
            h.operator.apply(&|k| x[k].into()).iter().map(|y| y.re),
        );
        Ok(Self { h, x, clean, noise, ensemble: *ensemble })
    }

    fn y(&self, sigma2: f64) -> DVector<f64> {
        &self.clean + &self.noise * sigma2.sqrt()
    }

    /// `None` if it diverges.
    pub fn recover(
        &self,
        sigma2: f64,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Option<Recovery>, Error> {
        let measurement = Measurement { x_true: Some(self.x.clone()), ..self.y(sigma2).into() };
        let (lambda, slab_variance) =
            (Some(self.ensemble.lambda), Some(self.ensemble.lambda.recip()));
        let options = Options {
            lambda,
            sigma2: Some(sigma2),
            slab_variance,
            ..self.ensemble.limited(options)
        };
        match crate::recover_batch(&self.h, &[measurement], &options, observer)?.remove(0) {
            Err(Error::Diverged { .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    /// The MSE and the SER of a recovery, or of the estimate 0.
    pub fn errors(&self, recovery: Option<&Recovery>) -> (f64, f64) {
        let count = self.x.len() as f64;
        let active = self.x.iter().filter(|&&x| x != 0.0).count() as f64;
        recovery
            .and_then(|r| r.true_mse.zip(r.ser))
            .unwrap_or((self.x.norm_squared() / count, active / count))
    }

    pub fn genie_mse(&self, sigma2: f64, observer: &dyn Observer) -> Result<f64, Error> {
        let support: Vec<_> = self.x.iter().map(|&x| x != 0.0).collect();
        let estimate = reference::ridge(
            &self.h,
            &self.y(sigma2),
            &support,
            sigma2 * self.ensemble.lambda,
            observer,
        )?;
        Ok((estimate - &self.x).norm_squared() / self.x.len() as f64)
    }
}
