//! The search for tones. A round adds the residual's peaks that have the odds, moves all frequencies
//! together, learns the variances, and drops the tones that have lost their odds.

use super::fit::{Fit, LEAST_RIDGE, Sinusoid, left_of, overlaps};
use super::periodogram::Periodogram;
use super::prior::{Odds, TonePrior};
use super::sensing::Sensing;
use super::wave::offset;
use crate::Error;
use crate::cancel::Cancel;
use crate::solver::levels::AGREEING;
use crate::solver::method::dense::{add_product, energies, energy, times};
use crate::solver::method::snapshots::Snapshots;
use faer::Mat;
use num_complex::Complex64;

/// A round scores this many peaks, or half as many as there are tones.
const PEAKS: usize = 8;
/// It adds none with less than this share of the first one's energy, which may be a sidelobe of what
/// a frequency's error leaves.
const WEAKEST: f64 = 0.25;
/// Newton steps end after this many, or when one would gain fewer nats than this.
const MOST_STEPS: usize = 3;
const LEAST_GAIN: f64 = 0.05;
/// A tone is dropped this many nats below the odds at which it is added, so that it does not take turns.
const HYSTERESIS: f64 = 0.5;
/// Tones within this many cells along every side are neighbours.
const NEIGHBOURS: f64 = 1.5;
/// The tones' frequencies and amplitudes may be this share of the real numbers in y.
const FULLEST: f64 = 0.7;

pub(super) struct Pursuit<'a> {
    pub sensing: Sensing<'a>,
    pub periodogram: Periodogram,
    pub snapshots: Snapshots<Complex64>,
    pub fit: Fit,
    /// Of each tone.
    pub odds: Vec<Odds>,
    /// The most tones, and whether the last round had no room for one.
    pub capacity: usize,
    pub is_full: bool,
    pub work: f64,
}

impl<'a> Pursuit<'a> {
    /// Its matrices have up to so many `columns`: an atom and its slopes for each tone.
    pub fn new(sensing: Sensing<'a>, mut snapshots: Snapshots<Complex64>, columns: usize) -> Self {
        // Under less noise the least ridge would count, and two halves of a tone pay less for it.
        let of_ridge = 10.0 * LEAST_RIDGE * snapshots.power() * sensing.rows.len() as f64;
        snapshots.least_noise = snapshots.least_noise.max(of_ridge);
        let sides = sensing.axes.len();
        let determined =
            FULLEST * sensing.rows.len() as f64 / (1.0 + 0.5 * sides as f64 / snapshots.count);
        let noise =
            snapshots.power().max(snapshots.noise.unwrap_or(0.0)).max(snapshots.least_noise);
        Self {
            fit: Fit::new(&sensing, &snapshots.y, Vec::new(), noise),
            periodogram: Periodogram::new(&sensing),
            capacity: (columns / (1 + sides)).min(determined as usize).min(sensing.shape.len()),
            sensing,
            snapshots,
            odds: Vec::new(),
            is_full: false,
            work: 0.0,
        }
    }

    pub fn prior(&self) -> TonePrior {
        let Snapshots { count, y, .. } = &self.snapshots;
        TonePrior::new(&self.sensing, &self.fit, *count, energy(y.as_ref()))
    }

    /// Returns whether it changed the set of tones, or left their frequencies still moving. One that
    /// `is_forced` adds peaks whatever their odds, and drops none.
    pub fn round(&mut self, is_forced: bool, cancel: Cancel<'_>) -> Result<bool, Error> {
        let added = self.add(is_forced);
        let is_moving = self.move_frequencies(MOST_STEPS, cancel)?;
        let before = self.fit.noise;
        self.learn();
        let dropped = !is_forced && self.drop_unlikely();
        Ok(added || dropped || is_moving || self.fit.noise < 0.8 * before)
    }

    /// Returns whether they were still moving after so many `steps`.
    fn move_frequencies(&mut self, steps: usize, cancel: Cancel<'_>) -> Result<bool, Error> {
        for _ in 0..steps {
            cancel.check()?;
            self.count_work(1 + self.sensing.axes.len());
            match self.fit.stepped(
                &self.sensing,
                &self.snapshots.y,
                self.snapshots.count,
                LEAST_GAIN,
            ) {
                Some(moved) => self.fit = moved,
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Whether another tone lies within so many `cells` of tone `j`, along every side.
    pub fn has_neighbour(&self, j: usize, cells: f64) -> bool {
        let tones = &self.fit.tones;
        let apart = |l: usize| offset(self.sensing.shape, tones[j].frequency, tones[l].frequency);
        (0..tones.len()).any(|l| l != j && apart(l).iter().all(|own| own.abs() < cells))
    }

    /// The tones that have a neighbour, which could move to stand for both. The least likely are first.
    pub fn crowded(&self) -> Vec<usize> {
        let all = 0..self.fit.tones.len();
        let mut crowded = Vec::from_iter(all.filter(|&j| self.has_neighbour(j, NEIGHBOURS)));
        crowded.sort_by(|&a, &b| self.odds[a].llr.total_cmp(&self.odds[b].llr));
        crowded
    }

    /// The tones whose columns change much in energy within a cell.
    pub fn uneven(&self) -> Vec<usize> {
        let Self { fit, sensing, periodogram, .. } = self;
        let is_uneven =
            |&j: &usize| periodogram.is_uneven_near(sensing.shape, fit.tones[j].frequency);
        (0..fit.tones.len()).filter(is_uneven).collect()
    }

    /// Drops tone `j`, and lets the others take its place.
    pub fn merge(&mut self, j: usize, cancel: Cancel<'_>) -> Result<(), Error> {
        let mut tones = self.fit.tones.clone();
        tones.remove(j);
        self.settle(tones, cancel)
    }

    /// Starts from these `tones`, and drops those that are unlikely once all have moved.
    pub fn restart(&mut self, tones: Vec<Sinusoid>, cancel: Cancel<'_>) -> Result<(), Error> {
        self.settle(tones, cancel)?;
        if self.drop_unlikely() {
            self.settle(self.fit.tones.clone(), cancel)?;
        }
        Ok(())
    }

    fn settle(&mut self, tones: Vec<Sinusoid>, cancel: Cancel<'_>) -> Result<(), Error> {
        self.refit(tones);
        for _ in 0..2 {
            self.move_frequencies(2 * MOST_STEPS, cancel)?;
            self.learn();
        }
        Ok(())
    }

    fn count_work(&mut self, columns_per_tone: usize) {
        let columns = (self.fit.tones.len() * columns_per_tone) as f64;
        let products = 4.0 * (self.sensing.rows.len() as f64 + columns) * columns;
        self.work += columns * (self.sensing.column_work() + products);
    }

    /// Takes the peaks one after another, each given those before it.
    fn add(&mut self, is_forced: bool) -> bool {
        let Self { sensing, fit, periodogram, .. } = &*self;
        let peaks = periodogram.peaks(sensing, &fit.residual, PEAKS.max(fit.tones.len() / 2));
        let frequencies = Vec::from_iter(peaks.iter().map(|peak| peak.frequency));
        let atoms = sensing.atoms(&frequencies);
        let own_energies = energies(atoms.as_ref());
        let across = overlaps(&fit.atoms, &atoms);
        let mut gram = overlaps(&atoms, &atoms);
        let explained = times(fit.inverse.as_ref(), across.as_ref());
        add_product(gram.as_mut(), across.adjoint(), explained.as_ref(), -1.0);
        let mut pulls = overlaps(&atoms, &fit.residual);

        let prior = self.prior();
        let (mut tones, mut open) = (fit.tones.clone(), Vec::from_iter(0..peaks.len()));
        let (mut strongest, mut is_full) = (0.0_f64, false);
        loop {
            let squares = energies(pulls.transpose());
            let left = |i: usize| left_of(gram[(i, i)].re, own_energies[i]);
            let scored = |&i: &usize| {
                let mode = fit.mode_of_new(left(i), squares[i]);
                (i, prior.odds(frequencies[i], mode, own_energies[i], None))
            };
            open.retain(|&i| squares[i] / left(i) >= WEAKEST * strongest);
            let best = open.iter().map(scored).max_by(|a, b| a.1.llr.total_cmp(&b.1.llr));
            let Some((i, odds)) = best.filter(|own| is_forced || own.1.llr > prior.threshold())
            else {
                break;
            };
            if tones.len() >= self.capacity {
                is_full = !is_forced;
                break;
            }
            strongest = strongest.max(squares[i] / left(i));
            open.retain(|&other| other != i);
            tones.push(Sinusoid { frequency: frequencies[i], power: odds.power });
            let pivot = left(i) + fit.noise / odds.power;
            eliminate(&mut gram, &mut pulls, i, pivot);
        }
        self.is_full = is_full;
        self.work += self.periodogram.work(&self.sensing) * self.snapshots.y.ncols() as f64;
        let has_added = tones.len() > self.fit.tones.len();
        if has_added {
            self.fit = Fit::new(&self.sensing, &self.snapshots.y, tones, self.fit.noise);
        }
        has_added
    }

    /// The real parameters of all tones, in complex numbers for each vector.
    pub fn degrees_of_freedom(&self) -> f64 {
        let frequencies = (self.fit.tones.len() * self.sensing.axes.len()) as f64;
        self.fit.degrees_of_freedom() + 0.5 * frequencies / self.snapshots.count
    }

    /// The noise from the residual, and then each power. A given σ² holds unless the residual has far
    /// more, which tones that are yet to be found may be.
    fn learn(&mut self) {
        let Snapshots { y, count, noise: given, least_noise, .. } = &self.snapshots;
        let freedom = count * (y.nrows() as f64 - self.degrees_of_freedom()).max(0.5);
        let seen = (energy(self.fit.residual.as_ref()) / freedom).max(*least_noise);
        let given = given.map(|given| given.max(*least_noise));
        let noise = given.filter(|&given| seen <= AGREEING * given).unwrap_or(seen);
        let powers = Vec::from_iter(self.fit.tones.iter().map(|tone| tone.power));
        self.fit.set_variances(y, &powers, noise);
        self.score();
        let powers = Vec::from_iter(self.odds.iter().map(|odds| odds.power));
        self.fit.set_variances(&self.snapshots.y, &powers, noise);
        self.score();
    }

    fn odds_of(
        &self,
        j: usize,
        prior: &TonePrior,
        inverse: &Mat<Complex64>,
        amplitudes: &Mat<Complex64>,
    ) -> Odds {
        let Sinusoid { frequency, power } = self.fit.tones[j];
        let mode = self.fit.mode(j, inverse, amplitudes.as_ref());
        prior.odds(frequency, mode, self.fit.column_energy(j), Some((j, power)))
    }

    fn score(&mut self) {
        let (prior, Fit { inverse, amplitudes, tones, .. }) = (self.prior(), &self.fit);
        self.odds =
            (0..tones.len()).map(|j| self.odds_of(j, &prior, inverse, amplitudes)).collect();
    }

    /// The least likely first, since of two that stand for one tone, each is unlikely given the other.
    fn drop_unlikely(&mut self) -> bool {
        let prior = self.prior();
        let least = prior.threshold() - HYSTERESIS;
        let mut doubtful =
            Vec::from_iter((0..self.odds.len()).filter(|&j| self.odds[j].llr < least));
        if doubtful.is_empty() {
            return false;
        }
        doubtful.sort_by(|&a, &b| self.odds[a].llr.total_cmp(&self.odds[b].llr));
        let (mut inverse, mut amplitudes) = (self.fit.inverse.clone(), self.fit.amplitudes.clone());
        let mut tones = Vec::from_iter(self.fit.tones.iter().copied().map(Some));
        for j in doubtful {
            if self.odds_of(j, &prior, &inverse, &amplitudes).llr < least {
                let pivot = inverse[(j, j)].re.max(f64::MIN_POSITIVE.sqrt());
                eliminate(&mut inverse, &mut amplitudes, j, pivot);
                tones[j] = None;
            }
        }
        self.refit(tones.into_iter().flatten().collect());
        true
    }

    /// With these `tones` where they are.
    pub fn refit(&mut self, tones: Vec<Sinusoid>) {
        self.fit = Fit::new(&self.sensing, &self.snapshots.y, tones, self.fit.noise);
        self.count_work(1);
        self.score();
    }

    /// Of the tones that it has, with their amplitudes, powers and frequencies integrated out.
    pub fn log_evidence(&self) -> f64 {
        let (fit, Snapshots { y, count, .. }) = (&self.fit, &self.snapshots);
        let size = fit.tones.len() as f64;
        // Each tone's odds count all the others, where their joint prior counts those before it.
        let of_order = libm::lgamma(size + 1.0) - size * size.max(1.0).ln();
        // Given the other, each of two tones that coincide would seem free within its cell.
        let log_volume = fit.curvature(&self.sensing).log_volume();
        let occam = log_volume + self.odds.iter().map(|odds| odds.occam).sum::<f64>();
        occam + of_order + fit.log_likelihood(*count) - count * y.nrows() as f64 * fit.noise.ln()
    }
}

/// One step of Gaussian elimination on a Hermitian `matrix` and its right `sides`, at place `i`.
pub(super) fn eliminate(
    matrix: &mut Mat<Complex64>,
    sides: &mut Mat<Complex64>,
    i: usize,
    pivot: f64,
) {
    let column = matrix.subcols(i, 1).to_owned();
    let row = sides.subrows(i, 1).to_owned();
    add_product(sides.as_mut(), column.as_ref(), row.as_ref(), -pivot.recip());
    add_product(matrix.as_mut(), column.as_ref(), column.adjoint(), -pivot.recip());
}
