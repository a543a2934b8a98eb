//! EP through an operator with no entries. Its structure decides how the Gaussian step is taken:
//!
//! - Orthogonal rows and one variance make C diagonal, so two transforms are exact.
//! - A convolution along one axis keeps a variance for each entry, through banded factors.
//! - Otherwise conjugate gradients give the mean, and one draw from the posterior the variances.
//!
//! Under a smooth kernel, the means of neighbouring sites can run away together. Sites of mean zero
//! cannot, as in sparse Bayesian learning (Tipping, 2001), but they make the answer too sure of its places.

use super::banded::{Band, Banded};
use super::groups::Groups;
use super::rows::{Inverse, Rows};
use super::site::Site;
use crate::cancel::Cancel;
use crate::matrix::probe::signs;
use crate::matrix::{Projection, Structure};
use crate::solver::likelihood::Fit;
use crate::solver::method::step::{Learn, Status, Step};
use crate::solver::prepare::Columns;
use crate::solver::prior::{Message, Slab};
use crate::solver::search::factor_for_freedom;
use crate::solver::state::State;
use crate::{Error, Matrix};
use num_complex::Complex64;
use rayon::prelude::*;

/// Below this share of the widest site, rounding would decide whether C is positive definite.
const LEAST_NOISE: f64 = 1e-12;
/// Factors that are only close cannot tell whether a covariate takes more of a precision than this.
const MOST_TAKEN: f64 = 0.9999;
/// Entries that are worth handing to another thread.
const THREAD_WORK: usize = 1 << 12;

pub(crate) struct ImplicitEp<'a> {
    matrix: &'a Matrix,
    columns: &'a Columns,
    /// For columns of unit length.
    sites: Vec<Site>,
    /// One over the length of each of H's own columns, or zero if it is not measured.
    to_unit: Vec<f64>,
    groups: Groups,
    band: Option<Box<dyn Band>>,
    has_zero_means: bool,
    /// α = C⁻¹·(y − H·a), and the like for the draw.
    solved: Vec<Complex64>,
    drawn: Vec<Complex64>,
}

/// What the Gaussian step gives beside α.
struct Variances {
    /// Of each entry if each has its own variance, and otherwise of each group.
    leverages: Vec<f64>,
    /// Of each row's prediction from the others, without its noise.
    cavities: Vec<f64>,
    /// The share of each row that the covariates fit, where the cavities do not allow for that.
    of_covariates: Projection,
}

impl<'a> ImplicitEp<'a> {
    pub fn new(
        matrix: &'a Matrix,
        columns: &'a Columns,
        state: &State,
        has_zero_means: bool,
    ) -> Self {
        let seen = &state.problem.matrix(matrix).profile.energies.columns;
        let own = &matrix.profile.energies.columns;
        let to_unit =
            |k: usize| if seen[k].min(own[k]) > 0.0 { own[k].sqrt().recip() } else { 0.0 };
        let to_unit: Vec<_> = (0..own.len()).map(to_unit).collect();
        let mut ep = Self {
            matrix,
            columns,
            sites: vec![Site::default(); own.len()],
            groups: Groups::new(matrix, |k| to_unit[k] > 0.0),
            to_unit,
            band: band(matrix),
            has_zero_means,
            solved: Vec::new(),
            drawn: Vec::new(),
        };
        let variances = ep.variances_to_match(state);
        for k in 0..own.len() {
            ep.sites[k].variance = ep.slot(k).map_or(0.0, |slot| variances[slot]);
        }
        ep
    }

    /// Where a measured entry's variance and leverage are kept.
    #[inline]
    fn slot(&self, k: usize) -> Option<usize> {
        self.groups.of(k).map(|group| if self.band.is_some() { k } else { group })
    }

    /// The length of the column that the solver's entry `k` multiplies.
    #[inline]
    fn norm(&self, state: &State, k: usize) -> f64 {
        state.problem.design.columns.scale(k) / self.to_unit[k]
    }

    fn variances_to_match(&self, state: &State) -> Vec<f64> {
        let own = |k: usize| state.beliefs[k].variance * self.norm(state, k).powi(2);
        match self.band {
            Some(_) => (0..self.sites.len()).map(own).collect(),
            None => self.groups.means(own),
        }
    }

    fn rows(&self, state: &State) -> Rows<'a> {
        let widest = self.sites.iter().map(|site| site.variance).fold(0.0, f64::max);
        let noise = |m: usize| {
            let own = (state.noise.variance / state.noise.weight(m)).max(LEAST_NOISE * widest);
            if self.columns.sees(self.matrix, m) { own } else { f64::INFINITY }
        };
        let variances =
            self.sites.iter().zip(&self.to_unit).map(|(site, unit)| site.variance * unit * unit);
        Rows {
            h: &*self.matrix.operator,
            variances: variances.collect(),
            noises: (0..self.matrix.rows()).map(noise).collect(),
            covariates: &self.columns.covariates,
        }
    }

    fn orthogonal(&mut self, rows: &Rows<'_>, residual: &[Complex64]) -> Variances {
        let variance = rows.variances.iter().copied().fold(0.0, f64::max);
        let row_variances: Vec<_> =
            self.matrix.profile.energies.rows.iter().map(|energy| energy * variance).collect();
        let whole = diagonal(rows, &row_variances);
        let inverse = Inverse::new(rows, &whole);
        self.solved = inverse.times(residual);
        let of_covariates = inverse.projection;
        let of_row = |(m, own): (usize, &f64)| {
            (1.0 - of_covariates.leverage(m)) * own / (own + rows.noises[m])
        };
        let fitted: f64 = row_variances.iter().enumerate().map(of_row).sum();
        drop(whole);
        let leverages = vec![fitted / self.groups.measured()];
        Variances { leverages, cavities: row_variances, of_covariates }
    }

    /// A draw of x and of the noise is solved for as y is. What the solve recovers of that x, and
    /// what it misses, have the variances that the leverage divides d into.
    fn probed(
        &mut self,
        rows: &Rows<'_>,
        residual: &[Complex64],
        cancel: Cancel<'_>,
    ) -> Result<Variances, Error> {
        let layout = &self.matrix.layout;
        let is_uneven = layout.is_composed() && layout.structure() == Some(Structure::General);
        let row_variances =
            if is_uneven { rows.probed_row_variances() } else { rows.row_variances() };
        let [x, noise] =
            [(layout.cols, 1), (layout.rows, 2)].map(|(len, stream)| signs(len, stream));
        let mut drawn = rows.h.apply(&|k| (x[k] * rows.variances[k].sqrt()).into());
        drawn
            .iter_mut()
            .zip(noise)
            .zip(&rows.noises)
            .for_each(|((y, sign), own)| *y += sign * own.sqrt());
        let whole = diagonal(rows, &row_variances);
        let inverse = Inverse::new(rows, &whole);
        inverse.solve(residual, &mut self.solved, cancel)?;
        inverse.solve(&rows.masked(drawn), &mut self.drawn, cancel)?;

        let back = rows.h.adjoint(&self.drawn);
        let found = |k: usize| back[k] * rows.variances[k].sqrt();
        let recovered = self.groups.means(|k| found(k).norm_sqr());
        let missed = self.groups.means(|k| (found(k) - x[k]).norm_sqr());
        let counted = (0..layout.rows).filter(|&m| rows.counts(m));
        let freedom = counted.clone().map(|m| self.drawn[m].norm_sqr() * rows.noises[m]).sum();
        let factor =
            factor_for_freedom(counted.map(|m| [rows.noises[m], row_variances[m]]), freedom);
        Ok(Variances {
            leverages: recovered
                .iter()
                .zip(missed)
                .map(|(found, missed)| found / (found + missed))
                .collect(),
            cavities: row_variances.iter().map(|own| own * factor).collect(),
            of_covariates: Projection::default(),
        })
    }

    fn gaussian_step(
        &mut self,
        state: &State,
        cancel: Cancel<'_>,
    ) -> Result<(Rows<'a>, Variances), Error> {
        let rows = self.rows(state);
        let (sites, to_unit) = (&self.sites, &self.to_unit);
        let mut residual = rows.h.apply(&|k| sites[k].mean * to_unit[k]);
        residual
            .iter_mut()
            .zip(state.noise.readings())
            .for_each(|(fitted, y)| *fitted = y - *fitted);
        let residual = rows.masked(residual);
        let variances = match &mut self.band {
            Some(band) => banded(&mut **band, &rows, &residual, &mut self.solved, cancel)?,
            None if self.matrix.layout.structure() == Some(Structure::Orthogonal) => {
                self.orthogonal(&rows, &residual)
            }
            None => self.probed(&rows, &residual, cancel)?,
        };
        Ok((rows, variances))
    }

    fn update_beliefs(&self, leverages: &[f64], state: &mut State) {
        let back = self.matrix.operator.adjoint(&self.solved);
        let mut beliefs = std::mem::take(&mut state.beliefs);
        beliefs.par_iter_mut().enumerate().with_min_len(THREAD_WORK).for_each(|(k, belief)| {
            let leverage =
                self.slot(k).map(|slot| leverages[slot]).filter(|&leverage| leverage > 0.0);
            let message = leverage.map_or(Message::default(), |leverage| {
                self.sites[k].message(back[k] * self.to_unit[k], leverage, self.norm(state, k))
            });
            *belief = state.prior.at(k).posterior(message);
            if self.has_zero_means && belief.is_measured() {
                // Only the Gaussian step's means fit y together.
                let mean =
                    back[k] * (self.to_unit[k] * self.sites[k].variance / self.norm(state, k));
                belief.mean = state.prior.at(k).family.capabilities().domain.nearest(mean);
            }
        });
        state.beliefs = beliefs;
    }

    fn match_moments(&mut self, state: &State) {
        let variances = self.variances_to_match(state);
        let mut sites = std::mem::take(&mut self.sites);
        sites.par_iter_mut().enumerate().with_min_len(THREAD_WORK).for_each(|(k, site)| {
            let belief = &state.beliefs[k];
            if let Some(slot) = self.slot(k).filter(|_| belief.is_measured()) {
                let norm = self.norm(state, k);
                if self.has_zero_means {
                    let variance = belief.ridge_variance(state.prior.at(k).odds.variances[0]);
                    site.variance += state.step * (variance * norm * norm - site.variance);
                } else {
                    *site = site.toward(belief, variances[slot], norm, state.step);
                }
            }
        });
        self.sites = sites;
    }
}

impl Step for ImplicitEp<'_> {
    fn step(&mut self, states: &mut [State], cancel: Cancel<'_>) -> Result<Status, Error> {
        let state = &mut states[0];
        let (rows, Variances { leverages, cavities, of_covariates }) =
            self.gaussian_step(state, cancel)?;
        state.fit = Fit::default();
        for m in (0..cavities.len()).filter(|&m| rows.counts(m)) {
            let error = self.solved[m] * (cavities[m] + rows.noises[m]);
            let leverage = of_covariates.leverage(m);
            state.noise.observe_projected(m, error, cavities[m], leverage, &mut state.fit);
        }
        drop(rows);
        self.update_beliefs(&leverages, state);
        self.match_moments(state);
        let learning = if self.has_zero_means { Learn::OneSlab } else { Learn::All };
        Ok(Status { learning, ..Status::ITERATING })
    }
}

fn band(matrix: &Matrix) -> Option<Box<dyn Band>> {
    let Structure::Banded { width, .. } = matrix.layout.structure()? else { return None };
    let sampling = matrix.sampling.as_deref()?;
    let recurrence = sampling.recurrence.as_ref()?;
    Some(if sampling.layout.complex {
        Box::new(Banded::<Complex64>::new(sampling, recurrence, width))
    } else {
        Box::new(Banded::<f64>::new(sampling, recurrence, width))
    })
}

/// The factors may be of a kernel that is only close, so the mean is solved for with H itself.
fn banded(
    band: &mut dyn Band,
    rows: &Rows<'_>,
    residual: &[Complex64],
    solved: &mut Vec<Complex64>,
    cancel: Cancel<'_>,
) -> Result<Variances, Error> {
    band.factorise(&rows.variances, &rows.noises, cancel)?;
    solved.clear();
    let whole = |values: &[Complex64]| band.solve(values);
    let inverse = Inverse::new(rows, &whole);
    inverse.solve(residual, solved, cancel)?;
    let mut of_columns = Vec::from_iter((0..rows.variances.len()).map(|k| band.of_column(k)));
    let mut of_rows = Vec::from_iter((0..rows.noises.len()).map(|m| band.of_row(m)));
    let lower = |own: &mut f64, part: &Complex64| *own -= part.norm_sqr().min(MOST_TAKEN * *own);
    for direction in inverse.projection.weighted_basis() {
        of_columns.iter_mut().zip(rows.h.adjoint(direction)).for_each(|(own, z)| lower(own, &z));
        of_rows.iter_mut().zip(direction).for_each(|(own, z)| lower(own, z));
    }
    let cavity = |(own, noise): (&f64, &f64)| (own.max(f64::MIN_POSITIVE).recip() - noise).max(0.0);
    Ok(Variances {
        leverages: rows
            .variances
            .iter()
            .zip(of_columns)
            .map(|(variance, own)| variance * own)
            .collect(),
        cavities: of_rows.iter().zip(&rows.noises).map(cavity).collect(),
        of_covariates: Projection::default(),
    })
}

/// The inverse of C's diagonal.
fn diagonal<'a>(
    rows: &'a Rows<'_>,
    row_variances: &'a [f64],
) -> impl Fn(&[Complex64]) -> Vec<Complex64> {
    |values| {
        let variances = row_variances.iter().zip(&rows.noises).map(|(own, noise)| own + noise);
        values.iter().zip(variances).map(|(value, variance)| value / variance).collect()
    }
}
