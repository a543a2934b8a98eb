//! The shape of the slab: Gaussian, or Student's t, which holds entries of very different sizes.
//!
//! Under a t of shape a, each non-zero is N(0, w·s) with a widening w of its own, from the
//! inverse-gamma law of shape and scale a. Given those, the non-zeros still integrate out.

use crate::solver::levels::SURE;
use crate::solver::search::boundary;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Tails {
    Gaussian,
    /// The shape a, which for real values is half the degrees of freedom.
    Heavy(f64),
}

impl Tails {
    /// From the lightest. The last is a power law that spans many decades.
    pub(super) const ALL: [Self; 5] =
        [Self::Gaussian, Self::Heavy(2.0), Self::Heavy(1.0), Self::Heavy(0.5), Self::Heavy(0.25)];

    /// One over the mean of 1/w, for an entry whose square is this multiple of s. `c` is the field's
    /// exponent.
    pub(super) fn widening(self, c: f64, relative_square: f64) -> f64 {
        match self {
            Self::Gaussian => 1.0,
            Self::Heavy(a) => (a + c * relative_square) / (a + c),
        }
    }

    /// The likeliest s, under an inverse-gamma prior.
    pub(super) fn likeliest_slab(self, c: f64, squares: &[f64], (shape, scale): (f64, f64)) -> f64 {
        let slab_of = |energy: f64| (c * energy + scale) / (c * squares.len() as f64 + shape);
        if self == Self::Gaussian {
            return slab_of(squares.iter().sum());
        }
        // The entries may span many decades, which steps of expectation-maximisation cross slowly.
        let is_too_narrow = |log_slab: f64| {
            let slab = log_slab.exp();
            slab < slab_of(squares.iter().map(|own| own / self.widening(c, own / slab)).sum())
        };
        let ends = [0.0, squares.iter().sum::<f64>() / self.widening(c, 0.0)];
        boundary(ends.map(|energy| slab_of(energy).max(f64::MIN_POSITIVE).ln()), is_too_narrow)
            .exp()
    }

    /// Of non-zeros with these squares, with prior odds that heavy tails must surely overcome.
    pub(super) fn log_density(self, c: f64, slab: f64, squares: impl Iterator<Item = f64>) -> f64 {
        let Self::Heavy(a) = self else {
            return -c * squares.map(|square| slab.ln() + square / slab).sum::<f64>();
        };
        let at_zero = libm::lgamma(a + c) - libm::lgamma(a) - c * (a * slab).ln();
        let of_entry = |square: f64| at_zero - (a + c) * (c * square / (a * slab)).ln_1p();
        squares.map(of_entry).sum::<f64>() + (1.0 - SURE).ln()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The integral of f(w) against w^−a·exp(−a/w) over log w: the widening's law, not normalised.
    fn over_widenings(a: f64, f: impl Fn(f64) -> f64) -> f64 {
        let widenings = (-300..4000).map(|i| (0.05 * f64::from(i)).exp());
        widenings.map(|w| f(w) * w.powf(-a) * (-a / w).exp()).sum()
    }

    #[test]
    fn heavy_tails_are_a_gaussian_averaged_over_its_widenings() {
        let slab = 0.7;
        for (a, c) in [2.0, 0.25].into_iter().flat_map(|a| [(a, 0.5), (a, 1.0)]) {
            for square in [0.0, 0.3, 40.0, 1e6] {
                let gaussian = |w: f64| (w * slab).powf(-c) * (-c * square / (w * slab)).exp();
                let mass = over_widenings(a, gaussian);
                let density = mass / over_widenings(a, |_| 1.0);
                let found = Tails::Heavy(a).log_density(c, slab, [square].into_iter());
                assert!((found - (0.05 * density).ln()).abs() < 1e-6, "{a} {c} {square}");
                let inverse = over_widenings(a, |w| gaussian(w) / w) / mass;
                assert!((Tails::Heavy(a).widening(c, square / slab) * inverse - 1.0).abs() < 1e-6);
            }
        }
    }
}
