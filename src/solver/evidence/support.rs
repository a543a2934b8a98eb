//! A support that entries can join and leave by rank-one updates, each in O(n·K), and that says
//! in O(1) what the measurements make of any entry given all the others.
//!
//! With Γ = Hᴴ·H_S and P = Γ·A⁻¹, it keeps for each column outside the energy that S leaves
//! unexplained, e = ‖h‖² − P·Γᴴ, and its correlation with the residual, q = hᴴ·(y − H_S·u).

use super::factor::solve;
use super::model::Model;
use super::scales::{Hypothesis, Member, Scales};
use super::tails::Tails;
use crate::matrix::factor::{Factored, LEAST_NOISE};
use crate::scalar::add_scaled;
use crate::simd::{Simd, leave_wide_registers};
use crate::solver::prior::{Family, Message, Moments, Slab, with_offset};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, Par, Side};
use num_complex::Complex64;
use std::sync::Arc;

/// The posterior of the non-zeros under one hypothesis.
pub(crate) struct Marginal<F> {
    /// The lower Cholesky factor of A.
    pub factor: Mat<F>,
    /// u.
    pub mean: Vec<F>,
}

pub(crate) struct Support<'a, F> {
    pub model: Arc<Model<'a, F>>,
    pub hypothesis: Hypothesis,
    /// u, by member.
    pub mean: Vec<F>,
    /// ‖y − H_S·u‖² and the log of the evidence with its priors, as of the last [`Self::set`].
    pub residual_energy: f64,
    pub log_evidence: f64,
    /// Multiply-adds so far, by which effort is measured alike on every machine.
    pub work: f64,
    slots: Vec<Option<usize>>,
    gram: Vec<Arc<[F]>>,
    /// P, a column after another.
    projections: Vec<F>,
    /// The columns of A⁻¹.
    inverse: Vec<Vec<F>>,
    unexplained: Vec<f64>,
    correlation: Vec<F>,
}

impl<'a, F: Factored> Support<'a, F> {
    /// Call [`Self::set`] first.
    pub fn new(model: Model<'a, F>) -> Self {
        Self {
            hypothesis: Hypothesis {
                members: Vec::new(),
                scales: Scales { noise: 1.0, slab: 1.0, tails: Tails::Gaussian },
            },
            mean: Vec::new(),
            residual_energy: 0.0,
            log_evidence: 0.0,
            work: 0.0,
            slots: vec![None; model.energies.len()],
            gram: Vec::new(),
            projections: Vec::new(),
            inverse: Vec::new(),
            unexplained: model.energies.to_vec(),
            correlation: model.correlation.clone(),
            model: Arc::new(model),
        }
    }

    pub fn len(&self) -> usize {
        self.hypothesis.members.len()
    }

    /// Column `k`'s place among the members.
    #[inline(always)]
    pub fn slot(&self, k: usize) -> Option<usize> {
        self.slots[k]
    }

    #[inline(always)]
    fn ridge(&self, member: Member) -> f64 {
        let scales = &self.hypothesis.scales;
        (scales.noise / scales.variance_of(member))
            .max(LEAST_NOISE * self.model.energies[member.column])
    }

    /// Column `slot` of P.
    #[inline(always)]
    fn projection(&self, slot: usize) -> &[F] {
        &self.projections[slot * self.slots.len()..][..self.slots.len()]
    }

    /// Factorises A for the members as they are now.
    pub fn marginal(&self) -> Marginal<F> {
        let members = &self.hypothesis.members;
        let size = members.len();
        let mut a = Mat::from_fn(size, size, |i, j| self.gram[j][members[i].column]);
        // Only dependent columns need more than the first ridge, and enough of it always serves.
        let mut widening = 1.0;
        let factor = loop {
            members
                .iter()
                .enumerate()
                .for_each(|(j, &member)| a[(j, j)] += F::real(widening * self.ridge(member)));
            match a.llt(Side::Lower) {
                Ok(llt) => break llt.L().to_owned(),
                Err(_) if widening < f64::MAX / 10.0 => widening *= 10.0,
                Err(_) => break Mat::from_fn(size, size, |_, _| F::real(f64::NAN)),
            }
        };
        let mut mean: Vec<_> =
            members.iter().map(|member| self.model.correlation[member.column]).collect();
        solve(factor.as_ref(), MatMut::from_column_major_slice_mut(&mut mean, size, 1));
        leave_wide_registers();
        Marginal { factor, mean }
    }

    /// ‖y − H_S·`values`‖².
    pub fn residual_energy_at(&self, values: &[F]) -> f64 {
        let value = |k: usize| self.slots[k].map_or(Complex64::ZERO, |slot| values[slot].widen());
        self.model.residual_energy(&value)
    }

    fn gather(&mut self, hypothesis: Hypothesis) {
        let model = self.model.clone();
        let columns = || hypothesis.members.iter().map(|member| member.column);
        let joining: Vec<_> = columns().filter(|&k| self.slots[k].is_none()).collect();
        let mut fresh = model.gram_columns(&joining).into_iter();
        let kept = |k: usize| self.slots[k].map(|slot| self.gram[slot].clone());
        self.gram = columns().filter_map(|k| kept(k).or_else(|| fresh.next())).collect();
        self.hypothesis.members.iter().for_each(|member| self.slots[member.column] = None);
        self.hypothesis = hypothesis;
        let members = self.hypothesis.members.iter().enumerate();
        members.for_each(|(slot, member)| self.slots[member.column] = Some(slot));
    }

    /// Computes everything afresh for `hypothesis`, in O(n²·K).
    pub fn set(&mut self, hypothesis: Hypothesis) {
        self.gather(hypothesis);
        let Marginal { factor, mean } = self.marginal();
        self.mean = mean;
        self.residual_energy = self.residual_energy_at(&self.mean);
        self.project(&factor);
        self.log_evidence = self.evidence(&factor);
        self.work += self.work_to_set();
    }

    pub fn work_to_set(&self) -> f64 {
        let size = self.len() as f64;
        size * (size + 4.0) * (self.slots.len() as f64 + size) + size * self.model.rows
    }

    /// Each member with its column of HᴴH.
    pub fn gram_columns(&self) -> impl Iterator<Item = (usize, &[F])> {
        self.hypothesis.members.iter().zip(&self.gram).map(|(own, gram)| (own.column, &**gram))
    }

    fn evidence(&self, factor: &Mat<F>) -> f64 {
        let Hypothesis { members, scales } = &self.hypothesis;
        let model = self.model.clone();
        let mut cost = model.rows * scales.noise.ln() + self.residual_energy / scales.noise;
        // The slab's density takes the place of each member's Gaussian, at its mean square.
        let spread = |j: usize| scales.noise * self.inverse_diagonal(j);
        for (j, &member) in members.iter().enumerate() {
            cost += (factor[(j, j)].square() / scales.noise).ln()
                - spread(j) / scales.variance_of(member);
        }
        let squares = self.mean.iter().enumerate().map(|(j, mean)| mean.square() + spread(j));
        model.log_prior(members.iter().map(|own| own.column)) + model.log_density(*scales, squares)
            - model.exponent() * cost
    }

    /// P, A⁻¹, e and q. Triangular solves keep e exact where a product with A⁻¹ would not.
    fn project(&mut self, factor: &Mat<F>) {
        let size = self.len();
        let cols = self.slots.len();
        self.projections.clear();
        self.projections.reserve(size * cols);
        self.gram.iter().for_each(|column| self.projections.extend_from_slice(column));
        let transposed =
            MatMut::from_column_major_slice_mut(&mut self.projections, cols, size).transpose_mut();
        solve_lower_triangular_in_place(factor.conjugate(), transposed, Par::Seq);
        self.unexplained.copy_from_slice(&self.model.energies);
        self.correlation.copy_from_slice(&self.model.correlation);
        Simd::default().vectorise(
            #[inline(always)]
            || {
                for (j, whitened) in self.projections.chunks(cols).enumerate() {
                    self.unexplained
                        .iter_mut()
                        .zip(whitened)
                        .for_each(|(left, part)| *left -= part.square());
                    add_scaled(&mut self.correlation, &self.gram[j], self.mean[j].scaled(-1.0));
                }
            },
        );
        let transposed =
            MatMut::from_column_major_slice_mut(&mut self.projections, cols, size).transpose_mut();
        solve_upper_triangular_in_place(factor.transpose(), transposed, Par::Seq);
        let mut inverse = Mat::identity(size, size);
        solve(factor.as_ref(), inverse.as_mut());
        leave_wide_registers();
        self.inverse = (0..size).map(|j| inverse.col_as_slice(j).to_vec()).collect();
    }

    /// (A⁻¹)_jj, kept within what rounding cannot have put it outside of.
    #[inline(always)]
    fn inverse_diagonal(&self, slot: usize) -> f64 {
        let member = self.hypothesis.members[slot];
        let ridge = self.ridge(member);
        let least = (ridge + self.model.energies[member.column]).recip();
        self.inverse[slot][slot].widen().re.max(least).min(ridge.recip())
    }

    /// Entry `k`'s e and q, as they are or would be without it.
    #[inline(always)]
    pub fn residuals(&self, k: usize) -> (f64, F) {
        let Some(slot) = self.slots[k] else {
            return (self.unexplained[k].max(0.0), self.correlation[k]);
        };
        let pivot = self.inverse_diagonal(slot).recip();
        (
            (pivot - self.ridge(self.hypothesis.members[slot])).max(0.0),
            self.mean[slot].scaled(pivot),
        )
    }

    /// What the measurements say of entry `k`, given which others are non-zero.
    #[inline(always)]
    pub fn message(&self, k: usize) -> Message {
        let (unexplained, correlation) = self.residuals(k);
        let precision = self.hypothesis.scales.noise.recip();
        Message { precision: unexplained * precision, shift: correlation.widen() * precision }
    }

    /// Entry `k` as the member that it is, or would be.
    #[inline(always)]
    pub fn member(&self, k: usize) -> Member {
        self.slots[k]
            .map_or(Member { column: k, widening: 1.0 }, |slot| self.hypothesis.members[slot])
    }

    /// The prior log-odds of being non-zero, for an entry outside the support and for one inside.
    pub fn prior_odds(&self) -> [f64; 2] {
        [self.len(), self.len().saturating_sub(1)].map(|others| self.model.log_odds(others))
    }

    /// Entry `k`'s posterior given which others are non-zero, under those `prior` odds.
    pub fn conditional(&self, k: usize, family: &Family, prior: [f64; 2]) -> Moments {
        let variance = self.hypothesis.scales.variance_of(self.member(k));
        let moments = family.posterior(variance, self.model.in_callers_field(self.message(k)));
        let log_odds = moments.log_odds + prior[usize::from(self.slots[k].is_some())];
        Moments { log_odds: with_offset(log_odds, self.model.offset(k)), ..moments }
    }

    /// How each member moves as entry `k` grows by 1, if the fit is to stay the best it can be.
    pub fn direction(&self, k: usize) -> impl Iterator<Item = F> {
        (0..self.len()).map(move |i| match self.slots[k] {
            Some(slot) => self.inverse[slot][i].scaled(self.inverse_diagonal(slot).recip()),
            None => self.projection(i)[k].conjugated().scaled(-1.0),
        })
    }

    /// The effective count of parameters that the members fit.
    pub fn degrees_of_freedom(&self) -> f64 {
        let members = self.hypothesis.members.iter().enumerate();
        members.map(|(slot, &member)| 1.0 - self.ridge(member) * self.inverse_diagonal(slot)).sum()
    }

    /// Fills `found` with each column that could take the place of member `slot`, and its odds
    /// against that member. Columns at odds below e⁻²⁰ are left out. `scores` is scratch space.
    pub fn rivals(&mut self, slot: usize, scores: &mut Vec<f64>, found: &mut Vec<Rival>) {
        let member = self.hypothesis.members[slot];
        let c = self.model.exponent();
        let sharpness = c / self.hypothesis.scales.noise;
        let ridge = self.ridge(member);
        let pivot = self.inverse_diagonal(slot).recip();
        let freed = self.mean[slot].scaled(pivot);
        let own = sharpness * freed.square() / pivot;
        let projection = self.projection(slot);
        let pivot_of = |p: F, unexplained: f64| unexplained.max(0.0) + p.square() * pivot + ridge;
        scores.resize(self.slots.len(), 0.0);
        Simd::default().vectorise(
            #[inline(always)]
            || {
                let columns = projection.iter().zip(&self.unexplained).zip(&self.correlation);
                for (score, ((&p, &unexplained), &q)) in scores.iter_mut().zip(columns) {
                    *score = sharpness * (q + p * freed).square() / pivot_of(p, unexplained) - own;
                }
            },
        );
        if self.model.support_prior.is_some() {
            let own = self.model.offset(member.column);
            (0..scores.len()).for_each(|k| scores[k] += self.model.offset(k) - own);
        }
        // A column that the others nearly explain pays less than the member for its variance.
        let hopeless = NEGLIGIBLE - c * (pivot / ridge).ln();
        let boost = self.model.boost(member.column);
        found.clear();
        for (k, &score) in scores.iter().enumerate().filter(|(_, score)| **score > hopeless) {
            if self.slots[k].is_none() && self.model.energies[k] > 0.0 {
                let ratio = pivot / pivot_of(projection[k], self.unexplained[k]);
                let score = score + self.model.boost(k) - boost;
                let odds =
                    score.min(INEVITABLE).exp() * if F::COMPLEX { ratio } else { ratio.sqrt() };
                found.push(Rival { column: k, odds });
            }
        }
        self.work += 8.0 * scores.len() as f64 + 50.0 * found.len() as f64;
    }

    pub fn add(&mut self, member: Member) {
        let k = member.column;
        let cols = self.slots.len();
        let (unexplained, correlation) = self.residuals(k);
        let gain = (unexplained + self.ridge(member)).recip();
        let value = correlation.scaled(gain);
        let direction: Vec<_> = self.direction(k).collect();
        let column = self.model.gram_columns(&[k]).remove(0);
        self.projections.extend_from_slice(&column);
        let (earlier, new) = self.projections.split_at_mut(direction.len() * cols);
        Simd::default().vectorise(
            #[inline(always)]
            || {
                self.gram
                    .iter()
                    .zip(&direction)
                    .for_each(|(column, &step)| add_scaled(new, column, step));
                add_scaled(&mut self.correlation, new, value.scaled(-1.0));
                for (left, part) in self.unexplained.iter_mut().zip(new.iter_mut()) {
                    *left -= part.square() * gain;
                    *part = part.scaled(gain);
                }
                for (j, projection) in earlier.chunks_mut(cols).enumerate() {
                    add_scaled(projection, new, direction[j].conjugated());
                    let across = direction[j].conjugated().scaled(gain);
                    add_scaled(&mut self.inverse[j], &direction, across);
                    self.inverse[j].push(across);
                }
            },
        );
        self.inverse
            .push(direction.iter().map(|step| step.scaled(gain)).chain([F::real(gain)]).collect());
        add_scaled(&mut self.mean, &direction, value);
        self.mean.push(value);
        self.gram.push(column);
        self.slots[k] = Some(self.len());
        self.hypothesis.members.push(member);
        self.work += 4.0 * ((self.len() + 2) * cols) as f64;
    }

    /// The last member takes the place of the one that leaves.
    pub fn remove(&mut self, slot: usize) {
        let k = self.hypothesis.members[slot].column;
        let cols = self.slots.len();
        let last = self.len() - 1;
        let (unexplained, correlation) = self.residuals(k);
        let pivot = self.inverse_diagonal(slot).recip();
        let mut leaving = self.inverse.swap_remove(slot);
        leaving.swap_remove(slot);
        self.mean.swap_remove(slot);
        add_scaled(&mut self.mean, &leaving, correlation.scaled(-1.0));
        let (staying, gone) = self.projections.split_at_mut(last * cols);
        if slot < last {
            staying[slot * cols..][..cols].swap_with_slice(gone);
        }
        Simd::default().vectorise(
            #[inline(always)]
            || {
                add_scaled(&mut self.correlation, gone, correlation);
                self.unexplained
                    .iter_mut()
                    .zip(&*gone)
                    .for_each(|(left, part)| *left += part.square() * pivot);
                for (j, projection) in staying.chunks_mut(cols).enumerate() {
                    let across = self.inverse[j].swap_remove(slot).scaled(-pivot);
                    add_scaled(projection, gone, across);
                    add_scaled(&mut self.inverse[j], &leaving, across);
                }
            },
        );
        self.projections.truncate(last * cols);
        self.unexplained[k] = unexplained;
        self.correlation[k] = correlation;
        self.gram.swap_remove(slot);
        self.slots[self.hypothesis.members[last].column] = Some(slot);
        self.slots[k] = None;
        self.hypothesis.members.swap_remove(slot);
        self.work += 2.0 * ((last + 4) * cols) as f64;
    }
}

/// Log-odds below which a move is never made, and above which it always is.
const NEGLIGIBLE: f64 = -20.0;
const INEVITABLE: f64 = 600.0;

#[derive(Clone, Copy)]
pub(crate) struct Rival {
    pub column: usize,
    pub odds: f64,
}
