//! Picks the kernel for a column's phase, rule and prior.

use super::column::{Column, Phase, Rule};
use super::{general, marginal, paper};
use crate::simd::{Floats, Real, Twice, can_pair, planes, planes_mut};
use crate::solver::prior::COMPONENTS;
use pulp::{Simd, WithSimd};

impl<T: Real, const C: bool> WithSimd for Column<'_, T, C> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self.phase {
            Phase::Start => self.start(),
            Phase::Rebuild => self.rebuild(),
            _ if const { can_pair::<S>() } => self.update::<S, Twice<T>>(simd),
            _ => self.update::<S, T>(simd),
        }
    }
}

impl<T: Real, const C: bool> Column<'_, T, C> {
    #[inline(always)]
    fn update<S: Simd, F: Floats>(self, simd: S) {
        match self.rule {
            Rule::Paper => paper::update::<S, T, F, C, true>(simd, self),
            Rule::PaperApprox => paper::update::<S, T, F, C, false>(simd, self),
            _ if !self.prior.family.is_gaussian() => general::update(self),
            _ if self.prior.odds.len == 1 => marginal::update::<S, T, F, C, 1>(simd, self),
            _ => marginal::update::<S, T, F, C, COMPONENTS>(simd, self),
        }
    }

    #[inline(always)]
    fn start(self) {
        let len = self.h.len() / (1 + usize::from(C));
        let [re, im] = planes(self.h, len, C);
        let [_, out, _] = planes_mut(self.out, len, C);
        let prior = self.prior.at_start();
        let variance = T::of(prior.variance);
        let added = |i: usize| (re[i] * re[i] + if C { im[i] * im[i] } else { T::ZERO }) * variance;
        (0..len).for_each(|i| out[i] += added(i));
        if self.rule == Rule::Marginal {
            (0..len).for_each(|i| self.messages[len + i] = added(i));
        } else {
            self.messages[len..2 * len].fill(T::of(self.prior.odds.variances[0]));
            self.messages[2 * len..3 * len].fill(T::of(prior.probability));
        }
    }

    #[inline(always)]
    fn rebuild(self) {
        let len = self.h.len() / (1 + usize::from(C));
        for (plane, (out, sent)) in
            self.out.chunks_mut(len).zip(self.messages.chunks(len)).enumerate()
        {
            let sign = T::of(if plane == 1 { 1.0 } else { -1.0 });
            out.iter_mut().zip(sent).for_each(|(out, &sent)| *out += sign * sent);
        }
    }
}
