//! The shape of the slab: Gaussian, or Student's t, which holds entries of very different sizes.
//!
//! Under a t of shape a, each non-zero is N(0, w·s) with a widening w of its own, from the
//! inverse-gamma law of shape and scale a. Given those, the non-zeros still integrate out.

use crate::solver::levels::SURE;
use crate::value::quantile;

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

    /// The likeliest s, by expectation-maximisation, under an inverse-gamma prior.
    pub(super) fn likeliest_slab(self, c: f64, squares: &[f64], (shape, scale): (f64, f64)) -> f64 {
        let slab_of = |energy: f64| (c * energy + scale) / (c * squares.len() as f64 + shape);
        if self == Self::Gaussian {
            return slab_of(squares.iter().sum());
        }
        let improved = |&slab: &f64| {
            Some(slab_of(squares.iter().map(|own| own / self.widening(c, own / slab)).sum()))
        };
        // The median is so near that each of these steps halves a small error.
        let start = slab_of(squares.len() as f64 * quantile(squares.into(), 0.5).unwrap_or(0.0));
        std::iter::successors(Some(start), improved).nth(6).unwrap_or(start)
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
