//! `fista`: accelerated proximal steps under the wavelet prior, with thresholds that set themselves.
//!
//! The thresholds start high and follow the error on some held-out rows down. Once that has
//! levelled off, those rows join the rest. The last iteration gives the pixels their variances.

mod error;
mod frame;
mod held;
mod shrink;
mod sites;
mod weighing;

use super::step::{Phase, Status, Step};
use crate::cancel::Cancel;
use crate::matrix::probe::signs;
use crate::matrix::{Layout, Shape};
use crate::solver::levels::PATIENCE;
use crate::solver::likelihood::Fit;
use crate::solver::options::Options;
use crate::solver::prior::{Belief, Domain, Field, Mixture};
use crate::solver::state::State;
use crate::value::energy;
use crate::{Error, Matrix};
use frame::{Band, Frame};
use held::Held;
use num_complex::Complex64;
use sites::Sites;
use weighing::Weighing;

/// The variance falls by at most this factor an iteration, or the image would freeze unfinished.
const FALL: f64 = 0.8;
/// The share of the held-out error that counts as noise when few rows are measured. The rest is
/// detail that they could not predict. It rises to all of it as the rows reach the pixels.
const NOISE_SHARE: f64 = 0.3;
/// The fitted rows' mean square holds a little of the image too.
const OF_RESIDUAL: f64 = 0.7;
/// Thresholds predict a held-out pixel worse than a linear filter of their leverage would, which
/// leaves this share of the error that the leverage gives, and at least this share of the residual.
const OF_LEVERAGE: f64 = 0.75;
const LEAST_ERROR: f64 = 0.25;
/// The held-out error has levelled off when it falls by less than this share in `PATIENCE` steps.
const LEVEL: f64 = 0.05;
/// A pixel's squared move below this share of the held-out error leaves under 0.1 dB to gain.
const SMALL_MOVE: f64 = 3e-3;
/// With no noise that error falls for ever, so it counts as this share of the image's power at least.
const FINEST: f64 = 1e-5;
/// The held-out rows join the rest by this share of the iterations at the latest.
const LONGEST_HOLD: f64 = 0.7;

/// An upper bound on its memory: the frame's bands, their moduli and precisions, and the vectors.
pub(crate) fn bytes(layout: &Layout) -> f64 {
    800.0 * layout.cols as f64 + 160.0 * layout.rows as f64 + layout.product_bytes()
}

pub(super) struct Fista<'a> {
    matrix: &'a Matrix,
    frame: Frame,
    domain: Domain,
    tolerance: Option<f64>,
    limit: usize,
    /// The pixels' variances, where an earlier answer's serve. They take a quarter of the time.
    known_variances: Option<Vec<f64>>,
    /// The rows' own weights over the largest, which is `weight_unit`.
    weights: Vec<f64>,
    weight_unit: f64,
    weighing: Weighing,
    norm_squared_bound: f64,
    /// The mean of Hᴴ·W·H's diagonal over `norm_squared_bound`: 1 where every pixel is measured.
    coverage: f64,
    held: Held,
    /// Of the held-out rows, after each iteration that had them.
    errors: Vec<f64>,
    /// Of the noise that the thresholds are set for, in a row of the largest weight.
    variance: f64,
    sites: Option<Sites>,
    image: Band,
    /// The image after the last gradient step.
    stepped: Band,
    momentum: f64,
    iteration: usize,
    /// The iterations since the held-out rows joined.
    whole: usize,
}

impl<'a> Fista<'a> {
    /// It ends within `limit` iterations.
    pub fn new(
        matrix: &'a Matrix,
        shape: Shape,
        state: &State,
        options: &Options,
        limit: usize,
        earlier: Option<&State>,
    ) -> Self {
        let design = &state.problem.design;
        let energies = &matrix.profile.energies.rows;
        let own = |m: usize| if energies[m] > 0.0 { design.weight(m) } else { 0.0 };
        let weight_unit = (0..matrix.rows()).map(own).fold(f64::MIN_POSITIVE, f64::max);
        let weights: Vec<_> = (0..matrix.rows()).map(|m| own(m) / weight_unit).collect();
        let (weighing, norm_squared_bound) = Weighing::new(matrix, &state.problem, &weights);
        let centred = &design.columns.profile(matrix).centred_energies().rows;
        let seen: f64 = centred.iter().zip(&weights).map(|(energy, weight)| energy * weight).sum();
        // A saturated reading's miss grows with the σ² that it would be used to learn.
        let unsaturated: Vec<_> = (0..weights.len())
            .map(|m| weights[m] * f64::from(!state.noise.is_saturated(m)))
            .collect();
        let zeros = vec![Complex64::ZERO; matrix.cols()];
        let mut fista = Self {
            matrix,
            frame: Frame::new(shape),
            domain: options.slab().domain,
            tolerance: options.tolerance,
            limit,
            known_variances: earlier
                .map(|own| own.beliefs.iter().map(|pixel| pixel.variance).collect()),
            held: Held::choose(matrix, &state.problem.readings, &unsaturated),
            weights,
            weight_unit,
            weighing,
            norm_squared_bound,
            coverage: (seen / norm_squared_bound / matrix.cols() as f64).min(1.0),
            errors: Vec::new(),
            variance: 0.0,
            sites: None,
            image: zeros.clone(),
            stepped: zeros,
            momentum: 1.0,
            iteration: 0,
            whole: 0,
        };
        if let Some(observed) = &state.problem.observed {
            let mut varying = observed.to_vec();
            fista.weighing.discount(&mut varying);
            let back = fista.stepped_by(fista.weighing.weigh(varying), 1.0);
            let coarse = fista.frame.filter(back, true, &|_, bands| {
                bands.iter_mut().for_each(|band| band.fill(Complex64::ZERO))
            });
            let mut coarse = matrix.operator.apply(&|k| coarse[k]);
            fista.weighing.discount(&mut coarse);
            fista.sites = Some(Sites::new(matrix, observed, &coarse, options));
        }
        fista
    }

    /// The readings less the image's prediction, and with the rows' weights brought up to date.
    fn residual(&mut self, state: &mut State) -> Vec<Complex64> {
        let mut residual = self.matrix.operator.apply(&|k| self.image[k]);
        let matched = self.sites.as_mut().map(|sites| sites.matched(&residual, state));
        let readings = matched.as_ref().map_or(state.noise.readings(), |matched| &matched.0);
        residual.iter_mut().zip(readings).for_each(|(fitted, y)| *fitted = y - *fitted);
        let mut weights = self.weights.clone();
        // A site that outweighed its row would make the step too long.
        for (weight, site) in weights.iter_mut().zip(matched.iter().flat_map(|matched| &matched.1))
        {
            *weight = weight.min(site / self.weight_unit);
        }
        let held: Vec<_> =
            self.held.rows().iter().map(|&m| std::mem::take(&mut weights[m])).collect();
        self.weighing.set(&weights);
        self.weighing.discount(&mut residual);
        self.held.observe(&residual, &held);
        residual
    }

    fn counted_rows(&self) -> f64 {
        self.weights.iter().filter(|&&weight| weight > 0.0).count().max(1) as f64
    }

    /// Of a residual that has been discounted, in a row of the largest weight.
    fn mean_square(&self, residual: &[Complex64]) -> f64 {
        crate::value::inner(residual, &self.weighing.weigh(residual.into())).re
            / self.counted_rows()
    }

    fn learn_variance(&mut self, residual: &[Complex64], state: &mut State) {
        let field = state.prior.family.field;
        let fitted = self.mean_square(residual);
        let floor = state.problem.noise_floor / self.weight_unit;
        let error = self.held.typical_error(field).unwrap_or(fitted).max(floor);
        self.errors.push(error);

        let given = state.problem.noise.filter(|_| state.problem.observed.is_none());
        let of_held = (NOISE_SHARE + (1.0 - NOISE_SHARE) * self.coverage) * error;
        let of_fitted = if self.iteration > 1 { OF_RESIDUAL * fitted } else { 0.0 };
        let wanted = of_held.max(of_fitted).max(given.unwrap_or(0.0) / self.weight_unit);
        let is_first = self.iteration == 1;
        self.variance =
            if is_first { wanted } else { wanted.clamp(FALL * self.variance, self.variance) };
        if state.problem.noise.is_none() {
            state.noise.variance = self.weight_unit * error;
        }
        state.fit = self.fit(error);
    }

    /// Of rows that are predicted with this `error`.
    fn fit(&self, error: f64) -> Fit {
        let rows = self.counted_rows();
        let precision = (self.weight_unit * error).recip();
        Fit { misfit: rows * precision, trace: rows * precision, rows }
    }

    /// The image after a gradient step of this `length`, given W times the residual.
    fn stepped_by(&self, weighed: Vec<Complex64>, length: f64) -> Band {
        let mut stepped = self.matrix.operator.adjoint(&weighed);
        let length = length / self.norm_squared_bound;
        stepped.iter_mut().zip(&self.image).for_each(|(pull, own)| *pull = own + *pull * length);
        stepped
    }

    fn constrain(&self, image: &mut [Complex64]) {
        match self.domain {
            Domain::Nonnegative => {
                image.iter_mut().for_each(|pixel| *pixel = pixel.re.max(0.0).into())
            }
            Domain::Real => image.iter_mut().for_each(|pixel| pixel.im = 0.0),
            Domain::Any => {}
        }
    }

    /// One accelerated proximal step. Returns the mean square of a pixel's move.
    fn advance(&mut self, residual: Vec<Complex64>) -> f64 {
        let stepped = self.stepped_by(self.weighing.weigh(residual), 1.0);
        let next_momentum = 0.5 * (1.0 + (1.0 + 4.0 * self.momentum * self.momentum).sqrt());
        let carried = (self.momentum - 1.0) / next_momentum;
        // The gradient step is affine, so the momentum may be added after it.
        let ahead = stepped.iter().zip(&self.stepped).map(|(new, old)| new + (new - old) * carried);
        let mut image =
            shrink::shrink(self.frame, ahead.collect(), self.variance / self.norm_squared_bound);
        self.constrain(&mut image);
        let moved: f64 =
            image.iter().zip(&self.image).map(|(new, old)| (new - old).norm_sqr()).sum();
        (self.image, self.stepped, self.momentum) = (image, stepped, next_momentum);
        moved / self.image.len() as f64
    }

    /// The latest held-out error, as a pixel's variance.
    fn pixel_error(&self) -> f64 {
        self.errors.last().map_or(0.0, |error| error / self.norm_squared_bound)
    }

    fn has_levelled_off(&self, variance_before: f64, moved: f64) -> bool {
        let [.., latest] = self.errors[..] else { return false };
        let earlier = self.errors.len().checked_sub(PATIENCE + 1).map(|i| self.errors[i]);
        earlier.is_some_and(|earlier| latest > (1.0 - LEVEL) * earlier)
            && self.variance > (1.0 - LEVEL) * variance_before
            && moved <= SMALL_MOVE * self.pixel_error()
    }

    fn has_converged(&self, moved: f64) -> bool {
        let mean_square = || energy(&self.image) / self.image.len() as f64;
        match self.tolerance {
            Some(tolerance) => tolerance > 0.0 && moved <= tolerance * tolerance * mean_square(),
            None => moved <= SMALL_MOVE * self.pixel_error().max(FINEST * mean_square()),
        }
    }

    /// Each pixel's error. The draw leaves the held-out rows out again, so that it predicts their
    /// error too. Where they were predicted worse than that, so are the pixels taken to be.
    ///
    /// The draw takes noise in the coefficients for detail, and so overstates the error of pixels
    /// that are all measured. There the held-out and the `fitted` mean squares give it directly:
    /// their ratio is the square of one less the leverage, and the error is the leverage times σ².
    fn variances(
        &mut self,
        state: &State,
        fitted: f64,
        cancel: Cancel<'_>,
    ) -> Result<Vec<f64>, Error> {
        self.weighing.leave_out(&self.held.all);
        let scaled = |mut values: Band, factor: f64| {
            values.iter_mut().for_each(|value| *value *= factor);
            values
        };
        let white = signs(self.matrix.rows(), 4).into_iter().map(Complex64::from).collect();
        let draw = self.matrix.operator.adjoint(&self.weighing.colour(white));
        let rows = error::Rows {
            precision: &|x| {
                scaled(self.weighing.normal(self.matrix, x), self.norm_squared_bound.recip())
            },
            draw: scaled(draw, self.norm_squared_bound.sqrt().recip()),
        };
        let is_real = self.domain != Domain::Any || state.prior.family.field == Field::Real;
        let allow = |values: &mut [Complex64]| {
            values.iter_mut().filter(|_| is_real).for_each(|value| value.im = 0.0);
        };
        let noisy = std::mem::take(&mut self.stepped);
        let error = error::error(
            self.frame,
            noisy,
            self.variance / self.norm_squared_bound,
            rows,
            &allow,
            cancel,
        )?;
        let mut measured = self.matrix.operator.apply(&|k| error[k]);
        self.weighing.discount(&mut measured);
        let excess = self.held.excess_over(&measured, self.variance);
        let held = self.errors.last().copied().unwrap_or(fitted);
        let seen = (OF_LEVERAGE * ((held * fitted).sqrt() - fitted)).max(LEAST_ERROR * fitted);
        let share = (seen / (excess * self.mean_square(&measured))).min(1.0);
        let trust = self.coverage.powi(4);
        Ok(error::variances(self.frame, &error, excess * (1.0 - trust + trust * share)))
    }

    /// Thresholds take fine texture with the noise. Where few rows are measured, most of what they
    /// took from those rows is texture, so a last gradient step gives that share back.
    fn conclude(&mut self, state: &mut State, cancel: Cancel<'_>) -> Result<(), Error> {
        let residual = self.residual(state);
        let fitted = self.mean_square(&residual);
        let mut image = self.stepped_by(self.weighing.weigh(residual), 1.0 - self.coverage);
        self.constrain(&mut image);

        let variances = match self.known_variances.take() {
            Some(known) => known,
            None => self.variances(state, fitted, cancel)?,
        };
        state.beliefs =
            image.iter().zip(variances).map(|(&mean, own)| Belief::sure(mean, own)).collect();
        state.prior.set_mixture(Mixture::single(1.0, energy(&image) / image.len() as f64));
        // The thresholds follow the median error, but edges make the mean far larger.
        let error = self.held.mean_error().max(self.errors.last().copied().unwrap_or(0.0));
        state.fit = self.fit(error);
        if state.problem.noise.is_none() {
            state.noise.variance = self.weight_unit * self.variance;
        }
        Ok(())
    }
}

impl Step for Fista<'_> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        self.iteration += 1;
        let residual = self.residual(state);
        let variance_before = self.variance;
        if self.whole == 0 {
            self.learn_variance(&residual, state);
        }
        let moved = self.advance(residual);
        let is_late = self.iteration as f64 >= (LONGEST_HOLD * self.limit as f64).floor();
        if self.whole > 0 || is_late || self.has_levelled_off(variance_before, moved) {
            self.held.are_out = false;
            self.whole += 1;
        }
        let has_converged = self.whole > PATIENCE && self.has_converged(moved);
        if !has_converged && self.iteration < self.limit {
            let variance = self.pixel_error();
            let beliefs = state.beliefs.iter_mut().zip(&self.image);
            beliefs.for_each(|(belief, &mean)| *belief = Belief::sure(mean, variance));
            return Ok(Status::unaided(Phase::Searching));
        }
        self.conclude(state, cancel)?;
        Ok(Status::unaided(if has_converged { Phase::Ended } else { Phase::Searching }))
    }
}
