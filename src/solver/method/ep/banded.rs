//! EP's exact step for a convolution along one axis, in time linear in its length.
//!
//! With the kernel as a ∗ h = b, the filtered rows have the covariance B·diag(d)·Bᴴ + A·Σ·Aᴴ, which
//! is banded. Takahashi's recursion gives its inverse Z within the band, and that is all that a
//! leverage d·bᴴ·Z·b needs.

use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::factor::LEAST_NOISE;
use crate::matrix::implicit::{Recurrence, Sampling};
use crate::scalar::{Scalar, add_scaled, dot};
use num_complex::Complex64;

/// An instant that was not measured gets this many times the largest variance as its noise. More
/// would cost the digits that its neighbours need.
const UNMEASURED: f64 = 1e6;
/// Columns between two looks at whether to stop.
const PIECE: usize = 1 << 12;

/// What EP asks of the factors, whichever kind of number they hold.
pub(super) trait Band: Send + Sync {
    /// `noises` has each row's variance, and infinity for one that is left out.
    fn factorise(
        &mut self,
        variances: &[f64],
        noises: &[f64],
        cancel: Cancel<'_>,
    ) -> Result<(), Error>;

    /// C⁻¹ times a value for each row.
    fn solve(&self, rows: &[Complex64]) -> Vec<Complex64>;

    /// hᴴ·C⁻¹·h for column `k`.
    fn of_column(&self, k: usize) -> f64;

    /// The diagonal of C⁻¹ at row `m`.
    fn of_row(&self, m: usize) -> f64;
}

pub(super) struct Banded<F> {
    feedback: Vec<F>,
    taps: Vec<F>,
    delay: usize,
    wraps: bool,
    /// Of each row.
    instants: Vec<usize>,
    len: usize,
    width: usize,
    /// Each column from its diagonal down: of L with D on the diagonal, and of Z.
    factor: Vec<F>,
    inverse: Vec<F>,
}

impl<F: Scalar> Banded<F> {
    pub fn new(sampling: &Sampling, recurrence: &Recurrence, width: usize) -> Self {
        let narrowed = |values: &[Complex64]| values.iter().copied().map(F::narrow).collect();
        let len = sampling.instants();
        Self {
            feedback: narrowed(&recurrence.feedback),
            taps: narrowed(&recurrence.taps),
            delay: recurrence.delay,
            wraps: sampling.wraps(),
            instants: (0..sampling.layout.rows).map(|m| sampling.instant(m)).collect(),
            len,
            width,
            factor: Vec::with_capacity(len * width),
            inverse: Vec::with_capacity(len * width),
        }
    }

    /// Where an instant lies in the band. A ring is folded, so that its two halves interleave.
    fn place(&self, instant: usize) -> Option<usize> {
        if !self.wraps {
            return (instant < self.len).then_some(instant);
        }
        let instant = instant % self.len;
        Some((2 * instant).min(2 * (self.len - instant) - 1))
    }

    /// Each of the `taps` from the instant `first` on, with its place.
    fn placed<'a>(
        &'a self,
        taps: &'a [F],
        first: usize,
    ) -> impl Iterator<Item = (usize, F)> + Clone {
        taps.iter().zip(first..).filter_map(|(&tap, instant)| Some((self.place(instant)?, tap)))
    }

    /// The same as a dense piece of a column, and the place where that starts.
    fn column(&self, taps: &[F], first: usize) -> (usize, Vec<F>) {
        let placed = self.placed(taps, first);
        let start = placed.clone().map(|(place, _)| place).min().unwrap_or(0);
        let end = placed.clone().map(|(place, _)| place + 1).max().unwrap_or(0);
        let mut column = vec![F::real(0.0); end - start];
        placed.for_each(|(place, tap)| column[place - start] += tap);
        (start, column)
    }

    fn add_outer(&mut self, (start, column): (usize, Vec<F>), variance: f64) {
        for (j, entry) in column.iter().enumerate() {
            let below = &mut self.factor[(start + j) * self.width..];
            add_scaled(below, &column[j..], entry.conjugated().scaled(variance));
        }
    }

    fn quadratic(&self, (start, column): (usize, Vec<F>)) -> f64 {
        let term = |j: usize| {
            let below = &self.inverse[(start + j) * self.width..][..column.len() - j];
            let across = dot(&column[j + 1..], &below[1..]) * column[j];
            column[j].square() * below[0].widen().re + 2.0 * across.widen().re
        };
        (0..column.len()).map(term).sum()
    }

    /// How much of column `i` lies within the matrix.
    fn height(&self, i: usize) -> usize {
        self.width.min(self.len - i)
    }

    /// One step of L·D·Lᴴ.
    fn eliminate(&mut self, i: usize, least: f64) {
        let height = self.height(i);
        let (column, later) = self.factor[i * self.width..].split_at_mut(self.width);
        let pivot = column[0].widen().re.max(least);
        for (j, below) in (1..height).zip(later.chunks_mut(self.width)) {
            add_scaled(below, &column[j..height], column[j].conjugated().scaled(-pivot.recip()));
        }
        column.iter_mut().for_each(|entry| *entry = entry.scaled(pivot.recip()));
        column[0] = F::real(pivot);
    }

    /// Column `i` of Z from the later ones: below the diagonal it is −Z·l.
    fn invert(&mut self, i: usize) {
        let height = self.height(i);
        let lower = &self.factor[i * self.width..][..height];
        let (column, later) = self.inverse[i * self.width..].split_at_mut(self.width);
        column.fill(F::real(0.0));
        for (j, known) in (1..height).zip(later.chunks(self.width)) {
            let known = &known[..height - j];
            add_scaled(&mut column[j..], known, lower[j].scaled(-1.0));
            column[j] -= dot(&known[1..], &lower[j + 1..]);
        }
        let explained = dot(&lower[1..], &column[1..height]).widen().re;
        column[0] = F::real(lower[0].widen().re.recip() - explained);
    }
}

impl<F: Scalar> Band for Banded<F> {
    fn factorise(
        &mut self,
        variances: &[f64],
        noises: &[f64],
        cancel: Cancel<'_>,
    ) -> Result<(), Error> {
        let least_noise = noises.iter().copied().fold(f64::INFINITY, f64::min);
        let most = UNMEASURED * variances.iter().copied().fold(least_noise, f64::max);
        let mut at_instants = vec![most; self.len];
        self.instants.iter().zip(noises).for_each(|(&t, noise)| at_instants[t] = noise.min(most));
        let poll = |i: usize| if i.is_multiple_of(PIECE) { cancel.check() } else { Ok(()) };

        // Each may hold gigabytes, whose first touch takes seconds.
        self.factor.clear();
        for i in 0..self.len {
            poll(i)?;
            self.factor.resize((i + 1) * self.width, F::real(0.0));
            if self.inverse.len() < self.factor.len() {
                self.inverse.resize(self.factor.len(), F::real(0.0));
            }
        }
        for (k, &variance) in variances.iter().enumerate() {
            poll(k)?;
            self.add_outer(self.column(&self.taps, k + self.delay), variance);
        }
        for (instant, noise) in at_instants.into_iter().enumerate() {
            poll(instant)?;
            self.add_outer(self.column(&self.feedback, instant), noise);
        }
        let diagonal = self.factor.iter().step_by(self.width);
        let floors: Vec<_> = diagonal.map(|entry| LEAST_NOISE * entry.widen().re).collect();
        for (i, least) in floors.into_iter().enumerate() {
            poll(i)?;
            self.eliminate(i, least);
        }
        (0..self.len).rev().try_for_each(|i| poll(i).map(|()| self.invert(i)))
    }

    fn solve(&self, rows: &[Complex64]) -> Vec<Complex64> {
        let mut line = vec![Complex64::ZERO; self.len];
        for (&instant, value) in self.instants.iter().zip(rows) {
            self.placed(&self.feedback, instant)
                .for_each(|(i, tap)| line[i] += tap.widen() * value);
        }
        let below = |i: usize| self.factor[i * self.width..][1..self.height(i)].iter();
        for i in 0..self.len {
            let known = line[i];
            line[i + 1..]
                .iter_mut()
                .zip(below(i))
                .for_each(|(value, l)| *value -= l.widen() * known);
        }
        for i in (0..self.len).rev() {
            let later =
                line[i + 1..].iter().zip(below(i)).map(|(value, l)| l.widen().conj() * value);
            line[i] = line[i] / self.factor[i * self.width].widen().re - later.sum::<Complex64>();
        }
        let filtered = |&instant: &usize| {
            self.placed(&self.feedback, instant).map(|(i, tap)| tap.widen().conj() * line[i]).sum()
        };
        self.instants.iter().map(filtered).collect()
    }

    fn of_column(&self, k: usize) -> f64 {
        self.quadratic(self.column(&self.taps, k + self.delay))
    }

    fn of_row(&self, m: usize) -> f64 {
        self.quadratic(self.column(&self.feedback, self.instants[m]))
    }
}
