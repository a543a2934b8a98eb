//! A slab of a few equally likely values. The evidence for the value a, over that for zero, is
//! exp(c·(2·Re(ā·Z) − w·|a|²)).

use super::belief::{Field, Message, Moments};
use super::slab::{Domain, Slab, SlabCapabilities};
use crate::cancel::checkpoint;
use num_complex::Complex64;

pub(super) struct Alphabet {
    field: Field,
    /// With a mean square of 1.
    values: Vec<Complex64>,
}

/// The mean of |a|².
pub(crate) fn mean_square(values: &[Complex64]) -> f64 {
    crate::value::energy(values) / values.len() as f64
}

impl Alphabet {
    pub fn new(values: &[Complex64], field: Field) -> Self {
        let size = mean_square(values).sqrt();
        Self { field, values: values.iter().map(|value| value / size).collect() }
    }
}

impl Slab for Alphabet {
    fn posterior(&self, mean_square: f64, Message { precision, shift }: Message) -> Moments {
        // With thousands of values, one pass over x takes many seconds.
        checkpoint();
        let size = mean_square.sqrt();
        let values = || self.values.iter().map(|value| value * size);
        let score = |a: Complex64| {
            self.field.exponent() * (2.0 * (a.conj() * shift).re - precision * a.norm_sqr())
        };
        let likeliest = values().max_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or_default();
        let top = score(likeliest);
        // Moments about the likeliest value do not cancel when it is all but certain.
        let mut total = 0.0;
        let mut offset = Complex64::ZERO;
        let mut square = 0.0;
        for value in values() {
            let mass = (score(value) - top).exp();
            total += mass;
            offset += (value - likeliest) * mass;
            square += (value - likeliest).norm_sqr() * mass;
        }
        Moments {
            log_odds: top + (total / self.values.len() as f64).ln(),
            mean: likeliest + offset / total,
            variance: (square / total - (offset / total).norm_sqr()).max(0.0),
        }
    }

    fn kurtosis(&self) -> f64 {
        self.values.iter().map(|value| value.norm_sqr().powi(2)).sum::<f64>()
            / self.values.len() as f64
    }

    fn capabilities(&self) -> SlabCapabilities {
        SlabCapabilities { exact_evidence: None, domain: Domain::Any, is_discrete: true }
    }
}
