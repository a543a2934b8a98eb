//! The spike-and-slab prior, and the posterior of one entry under it.

use super::bands::Bands;
use num_complex::Complex64;

/// Gaussians in a slab that is a mixture.
pub(crate) const COMPONENTS: usize = 3;

/// What the measurements say of one entry: a Gaussian of precision `weight` and mean `pull / weight`.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Evidence {
    pub weight: f64,
    pub pull: Complex64,
}

/// The posterior of one entry, and the evidence behind it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Belief {
    pub mean: Complex64,
    pub variance: f64,
    pub llr: f64,
    /// The probability of being non-zero.
    pub support: f64,
    pub evidence: Evidence,
}

impl Belief {
    /// The hard decision x̂.
    pub fn estimate(&self) -> Complex64 {
        if self.llr >= 0.0 { self.mean } else { Complex64::ZERO }
    }
}

/// The prior of one entry: zero, or drawn from one of `len` zero-mean Gaussians.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Slab {
    pub len: usize,
    /// The log-odds of each Gaussian against the spike.
    pub log_odds: [f64; COMPONENTS],
    pub variances: [f64; COMPONENTS],
    /// The log of the spike's probability.
    pub log_absent: f64,
    /// The factor of a Gaussian's log-density: ½ if real, 1 if circular complex.
    pub half: f64,
}

impl Slab {
    /// From the share of non-zeros and each Gaussian's `[weight, variance]`.
    pub fn new(share: f64, components: &[[f64; 2]], half: f64) -> Self {
        let (log_odds, variances) = Default::default();
        let mut slab =
            Self { len: components.len(), log_odds, variances, log_absent: (-share).ln_1p(), half };
        for (j, &[weight, variance]) in components.iter().enumerate() {
            slab.log_odds[j] = (weight * share / (1.0 - share)).ln();
            slab.variances[j] = variance;
        }
        slab
    }

    /// Each Gaussian's posterior log-odds against the spike, and its posterior variance.
    #[inline(always)]
    pub fn component(&self, j: usize, evidence: Evidence) -> (f64, f64) {
        let widening = 1.0 + self.variances[j] * evidence.weight;
        let variance = self.variances[j] / widening;
        let gain = evidence.pull.norm_sqr() * variance - widening.ln();
        (self.log_odds[j] + self.half * gain, variance)
    }

    /// The LLR of being non-zero, and each Gaussian's `[weight, variance]` given that.
    #[inline(always)]
    pub fn split(&self, evidence: Evidence) -> (f64, [[f64; 2]; COMPONENTS]) {
        let mut parts = [[0.0; 2]; COMPONENTS];
        if self.len == 1 {
            let (llr, variance) = self.component(0, evidence);
            parts[0] = [1.0, variance];
            return (llr, parts);
        }
        let scores: [_; COMPONENTS] = std::array::from_fn(|j| self.component(j, evidence));
        let top = scores.iter().map(|score| score.0).fold(f64::MIN, f64::max);
        parts = scores.map(|(score, variance)| [(score - top).exp(), variance]);
        let total: f64 = parts.iter().map(|part| part[0]).sum();
        (top + total.ln(), parts.map(|[weight, variance]| [weight / total, variance]))
    }

    /// The marginal rule: L = l₀ − ½·log(s·W) + Z²/(2W), with W = 1/s + w, for each Gaussian.
    #[inline(always)]
    pub fn posterior(&self, evidence: Evidence) -> Belief {
        let (llr, parts) = self.split(evidence);
        let parts = &parts[..self.len];
        let gain: f64 = parts.iter().map(|[weight, variance]| weight * variance).sum();
        let spread: f64 = parts.iter().map(|[weight, v]| weight * (v - gain) * (v - gain)).sum();
        belief(llr, evidence.pull * gain, gain + spread * evidence.pull.norm_sqr(), evidence)
    }
}

/// The posterior of an entry that, if it is non-zero, has this mean and variance.
#[inline(always)]
pub(crate) fn belief(llr: f64, mean: Complex64, variance: f64, evidence: Evidence) -> Belief {
    // Capped so that no variance reaches zero or the slow denormal range.
    let small = (-llr.abs().min(100.0)).exp();
    let likely = (1.0 + small).recip();
    let (support, absent) =
        if llr >= 0.0 { (likely, small * likely) } else { (small * likely, likely) };
    let variance = support * (variance + absent * mean.norm_sqr());
    Belief { mean: mean * support, variance, llr, support, evidence }
}

/// The prior of the whole vector.
#[derive(Debug, Clone)]
pub(crate) struct Prior {
    /// The share of non-zeros, λ.
    pub share: f64,
    components: [[f64; 2]; COMPONENTS],
    pub slab: Slab,
    /// An entry that is estimated apart from the rest, and its variance.
    pub outlier: Option<(usize, f64)>,
    /// Under a joint support, what the other vectors add to each entry's log-odds; else empty.
    pub pooled: Vec<f64>,
    /// With a basis, what takes the place of a `slab` that is a mixture.
    pub bands: Option<Bands>,
}

impl Prior {
    pub fn new(share: f64, variance: f64, complex: bool) -> Self {
        let components = [[1.0, variance]; COMPONENTS];
        let slab = Slab::new(share, &components[..1], if complex { 1.0 } else { 0.5 });
        Self { share, components, slab, outlier: None, pooled: Vec::new(), bands: None }
    }

    pub fn set(&mut self, share: f64, components: &[[f64; 2]]) {
        self.share = share;
        self.components[..components.len()].copy_from_slice(components);
        self.slab = Slab::new(share, components, self.slab.half);
    }

    /// Each Gaussian's `[weight, variance]`.
    pub fn components(&self) -> &[[f64; 2]] {
        &self.components[..self.slab.len]
    }

    /// The variance of a non-zero.
    pub fn slab_variance(&self) -> f64 {
        self.components().iter().map(|[weight, variance]| weight * variance).sum()
    }

    pub fn is_outlier(&self, k: usize) -> bool {
        self.outlier.is_some_and(|(index, _)| index == k)
    }

    #[inline(always)]
    pub fn at(&self, k: usize) -> Slab {
        if let Some((_, variance)) = self.outlier.filter(|_| self.is_outlier(k)) {
            return Slab::new(1.0 - 1e-9, &[[1.0, variance]], self.slab.half);
        }
        match self.pooled.get(k) {
            Some(extra) => Slab { log_odds: self.slab.log_odds.map(|l| l + extra), ..self.slab },
            None => self.bands.as_ref().and_then(|bands| bands.slab(k)).unwrap_or(self.slab),
        }
    }
}
