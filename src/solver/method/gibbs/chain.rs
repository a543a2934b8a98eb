//! A Markov chain over supports. A round draws each entry in or out, lets some members be swapped
//! for any other column, and then draws the variances.

use super::average::{Average, Round};
use super::orthant::{Line, feasible};
use super::truncated;
use crate::matrix::factor::Factored;
use crate::scalar::{add_scaled, dot};
use crate::simd::leave_wide_registers;
use crate::solver::evidence::{Hypothesis, Marginal, Member, Rival, Scales, Support, Tails};
use crate::solver::prior::{Belief, Gaussian, Moments, Slab, with_offset};
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatMut, Par};
use num_complex::Complex64;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Gamma, StandardNormal};

/// Where a chain is, so that it can go on from there.
#[derive(Clone)]
pub(super) struct Position<F> {
    pub hypothesis: Hypothesis,
    /// Under the non-negative prior, each member's value, once it has one.
    pub values: Vec<F>,
}

pub(super) struct Chain<'a, F> {
    pub support: Support<'a, F>,
    values: Vec<F>,
    /// A round's estimate of x: the values that its sweep ends on, with the chance of each flip taken
    /// out again. Large entries that cancel in y must move together, or the estimate would not fit y.
    expected: Vec<Complex64>,
    pub random: ChaCha8Rng,
    /// The support's work when it was last set.
    scored_at: f64,
    scores: Vec<f64>,
    rivals: Vec<Rival>,
}

/// A round offers a swap to this many members, or to a quarter of them. Each costs as much as a sweep.
const SWAPS: usize = 8;
/// The other members need not make up for a move that adds less than this share of σ² to y.
const UNSEEN: f64 = 1e-6;
/// The work of an entry's logarithm and exponential, and of a round's small allocations.
const ENTRY_WORK: f64 = 200.0;
const ROUND_WORK: f64 = 2e4;

impl<'a, F: Factored> Chain<'a, F> {
    pub fn new(support: Support<'a, F>) -> Self {
        let random = ChaCha8Rng::seed_from_u64(0);
        Self {
            support,
            values: Vec::new(),
            expected: Vec::new(),
            random,
            scored_at: 0.0,
            scores: Vec::new(),
            rivals: Vec::new(),
        }
    }

    /// In H's own columns.
    pub fn position(&self) -> Position<F> {
        let mut hypothesis = self.support.hypothesis.clone();
        let members = hypothesis.members.iter_mut();
        members.for_each(|own| own.column = self.support.model.in_whole(own.column));
        Position { hypothesis, values: self.values.clone() }
    }

    pub fn move_to(&mut self, position: Position<F>) {
        self.support.set(self.support.model.placed(position.hypothesis));
        self.scored_at = self.support.work;
        self.values = position.values;
        if self.support.model.is_nonnegative && self.values.is_empty() {
            while let Some(slot) =
                self.support.mean.iter().position(|value| value.widen().re <= 0.0)
            {
                self.support.remove(slot);
            }
            self.values = self.support.mean.clone();
        }
    }

    /// Returns whether it drew the variances, after which the support's evidence is up to date. That
    /// waits until the moves have taken as much work, unless it `is_last`.
    pub fn round(&mut self, average: &mut Average, is_last: bool) -> bool {
        let model = self.support.model.clone();
        let mut prior = self.support.prior_odds();
        self.expected.clear();
        self.expected.resize(model.energies.len(), Complex64::ZERO);
        for &k in &model.columns {
            let size = self.support.len();
            average.entry(k, &self.flip(k, prior));
            if self.support.len() != size {
                prior = self.support.prior_odds();
            }
        }
        let values = if model.is_nonnegative { &self.values } else { &self.support.mean };
        for (member, value) in self.support.hypothesis.members.iter().zip(values) {
            self.expected[member.column] += value.widen();
        }
        average.estimate(&self.expected);
        let mut members = self.support.hypothesis.members.clone();
        members.shuffle(&mut self.random);
        let swaps = members.len().min(SWAPS.max(members.len() / 4));
        let weight = members.len() as f64 / swaps as f64;
        members[..swaps].iter().for_each(|&member| self.swap(member, weight, average));
        self.support.work += ROUND_WORK + ENTRY_WORK * model.columns.len() as f64;
        let is_due = is_last || self.support.work - self.scored_at >= self.support.work_to_set();
        // Non-negative values are a part of the position, and so move in every round.
        if is_due || model.is_nonnegative {
            let values = self.draw_values();
            if is_due {
                self.draw_scales(&values);
                self.scored_at = self.support.work;
            }
        }

        let support = &self.support;
        let Hypothesis { members, scales } = &support.hypothesis;
        // With no member the slab is a draw from its prior, whose scale says more.
        let slab = if members.is_empty() {
            model.slab.unwrap_or(model.slab_prior(scales.noise).1)
        } else {
            scales.slab
        };
        let round = Round {
            log_noise: scales.noise.ln(),
            log_slab: slab.ln(),
            size: members.len() as f64,
            full: f64::from(members.len() == model.limit && model.limit < model.candidates),
            residual_energy: support.residual_energy,
            degrees_of_freedom: support.degrees_of_freedom(),
            log_evidence: support.log_evidence,
        };
        average.end_round(round, members.iter().map(|member| model.in_whole(member.column)));
        is_due
    }

    /// The posterior of an entry if it is drawn from a Gaussian slab.
    fn gaussian(&self, member: Member) -> Moments {
        let variance = self.support.hypothesis.scales.variance_of(member);
        Gaussian(self.support.model.field).posterior(variance, self.support.message(member.column))
    }

    /// Draws whether entry `k` is non-zero, and returns its posterior given the others.
    fn flip(&mut self, k: usize, prior: [f64; 2]) -> Belief {
        let slot = self.support.slot(k);
        let mut member = self.support.member(k);
        if slot.is_none() {
            member.widening = self.draw_widening(self.support.hypothesis.scales, None);
        }
        let gaussian = self.gaussian(member);
        let model = &self.support.model;
        let of_prior = prior[usize::from(slot.is_some())];
        let mut moments =
            Moments { log_odds: gaussian.log_odds + of_prior + model.boost(k), ..gaussian };
        let line = self.support.model.is_nonnegative.then(|| self.line(k, gaussian));
        if let Some(line) = &line {
            moments.log_odds = if line.reaches_zero() {
                moments.log_odds + line.log_share()
            } else {
                f64::INFINITY
            };
        }
        // An infinite value is the support's limit on its size, or the signs', which no prior lifts.
        if moments.log_odds.is_finite() {
            moments.log_odds = with_offset(moments.log_odds, model.offset(k));
        }
        let mut belief = Belief::new(moments, Default::default());
        let is_active = moments.log_odds > f64::NEG_INFINITY
            && self.random.random::<f64>() < belief.probability;
        if let Some(line) = line {
            // The cut-off posterior's moments are those of its draws.
            let value = if is_active { line.draw(&mut self.random) } else { 0.0 };
            self.set_value(k, value);
            belief.mean = value.into();
            belief.variance = 0.0;
        } else {
            self.take_out_chance(k, moments.mean, belief.probability - f64::from(is_active));
        }
        match slot {
            Some(slot) if !is_active => self.remove(slot),
            None if is_active => self.add(member, belief.mean.re),
            _ => {}
        }
        belief
    }

    /// Adds what entry `k`'s flip was expected to do beyond what it did, which averages to zero.
    /// `value` is the entry's mean if it is non-zero, and `surprise` its probability less its draw.
    fn take_out_chance(&mut self, k: usize, value: Complex64, surprise: f64) {
        let step = value * surprise;
        let Support { model, hypothesis, .. } = &self.support;
        let shows_in_y = step.norm_sqr() * model.energies[k] > UNSEEN * hypothesis.scales.noise;
        if self.support.slot(k).is_none() || !shows_in_y {
            self.expected[k] += step;
        }
        if shows_in_y {
            let members = self.support.hypothesis.members.iter();
            for (member, slope) in members.zip(self.support.direction(k)) {
                self.expected[member.column] += slope.widen() * step;
            }
        }
    }

    /// Draws the column that holds `member`'s place. It has its turn once in `weight` rounds.
    fn swap(&mut self, member: Member, weight: f64, average: &mut Average) {
        let Some(slot) = self.support.slot(member.column) else { return };
        self.support.rivals(slot, &mut self.scores, &mut self.rivals);
        let total = 1.0 + self.rivals.iter().map(|rival| rival.odds).sum::<f64>();
        let mut left = total * self.random.random::<f64>();
        let chosen = self.rivals.iter().find(|rival| {
            left -= rival.odds;
            left < 0.0
        });
        let chosen = chosen.map(|rival| Member { column: rival.column, ..member });
        if self.support.model.is_nonnegative {
            return chosen.into_iter().for_each(|rival| self.propose_swap(slot, rival));
        }
        self.rivals.iter().for_each(|rival| {
            average.swap(
                member.column,
                rival.column,
                weight * rival.odds / total,
                self.support.len(),
            )
        });
        if let Some(rival) = chosen {
            self.remove(slot);
            self.add(rival, 0.0);
        }
    }

    /// Under the non-negative prior the Gaussian's choice is a proposal, which Metropolis's rule
    /// accepts by the shares that the signs leave.
    fn propose_swap(&mut self, slot: usize, rival: Member) {
        let member = self.support.hypothesis.members[slot];
        if !self.line(member.column, self.gaussian(member)).reaches_zero() {
            return;
        }
        self.set_value(member.column, 0.0);
        self.remove(slot);
        let [stays, replaces] =
            [member, rival].map(|each| self.line(each.column, self.gaussian(each)));
        let is_accepted =
            self.random.random::<f64>().ln() < replaces.log_share() - stays.log_share();
        let (chosen, line) = if is_accepted { (rival, replaces) } else { (member, stays) };
        let value = line.draw(&mut self.random);
        self.set_value(chosen.column, value);
        self.add(chosen, value);
    }

    fn value(&self, k: usize) -> f64 {
        self.support.slot(k).map_or(0.0, |slot| self.values[slot].widen().re)
    }

    fn line(&self, k: usize, gaussian: Moments) -> Line {
        Line::new(
            gaussian,
            self.value(k),
            feasible(&self.values, self.support.direction(k), self.support.slot(k)),
        )
    }

    /// Moves the members along entry `k`'s line.
    fn set_value(&mut self, k: usize, value: f64) {
        let step = value - self.value(k);
        if step != 0.0 {
            self.values
                .iter_mut()
                .zip(self.support.direction(k))
                .for_each(|(value, slope)| *value += slope.scaled(step));
        }
    }

    fn add(&mut self, member: Member, value: f64) {
        self.support.add(member);
        if self.support.model.is_nonnegative {
            self.values.push(F::real(value));
        }
    }

    fn remove(&mut self, slot: usize) {
        self.support.remove(slot);
        if self.support.model.is_nonnegative {
            self.values.swap_remove(slot);
        }
    }

    /// Draws the variances, given the non-zeros.
    fn draw_scales(&mut self, values: &[F]) {
        let model = self.support.model.clone();
        let c = model.exponent();
        let squares: Vec<_> = values.iter().map(|value| value.square()).collect();
        let mut noise = self.support.hypothesis.scales.noise;
        let likeliest = model.likeliest_scales(&squares, noise);
        let mut members = self.support.hypothesis.members.clone();
        let mut energy = 0.0;
        for (member, &square) in members.iter_mut().zip(&squares) {
            member.widening = self.draw_widening(likeliest, Some(square));
            energy += square / member.widening;
        }
        let (shape, scale) = model.slab_prior(noise);
        let slab = self.inverse_gamma(shape + c * squares.len() as f64, scale + c * energy);
        let slab = slab.max(model.narrowest_slab(likeliest.tails, noise));
        // With no entry to go by, the draw is from a prior that has no mean.
        let slab = if members.is_empty() { slab.min(model.widest_slab(noise)) } else { slab };
        // The slab's prior depends on the noise, so the conjugate draw is only a proposal.
        let proposed =
            self.inverse_gamma(c * model.rows, c * self.support.residual_energy_at(values));
        let proposed = proposed.max(model.least_noise);
        let gain = model.log_slab_prior(proposed, slab) - model.log_slab_prior(noise, slab);
        if self.random.random::<f64>().ln() < gain {
            noise = proposed;
        }
        let scales = model.bounded(Scales { noise, slab, ..likeliest });
        self.support.set(Hypothesis { members, scales });
    }

    /// Given an entry's `square`, or from the prior for one that is zero.
    fn draw_widening(&mut self, scales: Scales, square: Option<f64>) -> f64 {
        let Tails::Heavy(a) = scales.tails else { return 1.0 };
        let c = self.support.model.exponent();
        match square {
            Some(square) => self.inverse_gamma(a + c, a + c * square / scales.slab),
            None => {
                let widest = self.support.model.widest_slab(scales.noise) / scales.slab;
                self.inverse_gamma(a, a).min(widest)
            }
        }
    }

    fn inverse_gamma(&mut self, shape: f64, scale: f64) -> f64 {
        let draw = Gamma::new(shape, 1.0).map_or(shape, |gamma| self.random.sample(gamma));
        scale / draw.max(f64::MIN_POSITIVE)
    }

    /// With A = L·Lᴴ the non-zeros are u + σ·L⁻ᴴ·z, and the entries of z are independent but for
    /// the signs.
    pub fn draw_values(&mut self) -> Vec<F> {
        let Marginal { factor, mut mean } = self.support.marginal();
        let size = mean.len();
        let deviation = self.support.hypothesis.scales.noise.sqrt();
        if !self.support.model.is_nonnegative {
            let mut part = || self.random.sample::<f64, _>(StandardNormal);
            let mut normal = |_| {
                F::narrow(if F::COMPLEX {
                    Complex64::new(part(), part()) / 2f64.sqrt()
                } else {
                    part().into()
                })
            };
            let mut draws: Vec<_> = (0..size).map(&mut normal).collect();
            solve_upper_triangular_in_place(
                factor.adjoint(),
                MatMut::from_column_major_slice_mut(&mut draws, size, 1),
                Par::Seq,
            );
            // Turning the draws with y makes the whole chain turn with it.
            let phase = mean.first().map_or(0.0, |first| first.widen().arg());
            add_scaled(&mut mean, &draws, F::narrow(Complex64::from_polar(deviation, phase)));
            return mean;
        }
        let mut directions = Mat::identity(size, size);
        solve_upper_triangular_in_place(factor.adjoint(), directions.as_mut(), Par::Seq);
        leave_wide_registers();
        let offsets: Vec<_> =
            self.values.iter().zip(mean).map(|(&value, mean)| value - mean).collect();
        for j in 0..size {
            let direction = directions.col_as_slice(j);
            let now = dot(&factor.col_as_slice(j)[j..], &offsets[j..]).widen().re;
            let (low, high) = feasible(&self.values, direction.iter().copied(), None);
            let next = deviation
                * truncated::draw(
                    (now + low) / deviation,
                    (now + high) / deviation,
                    &mut self.random,
                );
            add_scaled(&mut self.values, direction, F::real(next - now));
        }
        self.values.clone()
    }
}
