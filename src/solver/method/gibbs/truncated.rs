//! The standard normal on an interval: its mass and draws from it, however far out it lies.

use crate::solver::tail::PositivePart;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};

/// The log of the mass above `a`.
fn log_tail(a: f64) -> f64 {
    if a == f64::INFINITY {
        return f64::NEG_INFINITY;
    }
    PositivePart::log_probability(-a)
}

pub(super) fn log_mass(low: f64, high: f64) -> f64 {
    if low >= high {
        return f64::NEG_INFINITY;
    }
    if low + high < 0.0 {
        return log_mass(-high, -low);
    }
    log_tail(low) + (-(log_tail(high) - log_tail(low)).exp_m1()).ln()
}

/// By rejection from a uniform, a normal or an exponential, whichever keeps a fair share (Robert).
pub(super) fn draw(low: f64, high: f64, random: &mut ChaCha8Rng) -> f64 {
    if low.partial_cmp(&high).is_none_or(|order| order.is_ge()) {
        return low;
    }
    if low + high < 0.0 {
        return -draw(-high, -low, random);
    }
    let mode = low.max(0.0);
    let is_narrow = (high - low) * mode.max(1.0) < 1.0;
    loop {
        let (value, log_acceptance) = if is_narrow {
            let value = low + (high - low) * random.random::<f64>();
            (value, 0.5 * (mode - value) * (mode + value))
        } else if low < 0.5 {
            (random.sample(StandardNormal), 0.0)
        } else {
            let excess = random.sample::<f64, _>(Exp1) / low;
            (low + excess, -0.5 * excess * excess)
        };
        if (low..=high).contains(&value) && -random.sample::<f64, _>(Exp1) <= log_acceptance {
            return value;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::prior::quadrature;
    use rand::SeedableRng;
    use std::f64::consts::TAU;

    #[test]
    fn the_mass_and_the_draws_agree_with_quadrature() {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        for (low, high) in [(-1.0, 50.0), (-0.2, 0.3), (0.7, 2.5), (40.0, 41.0)] {
            let [from_low, from_high] = [low, high].map(|end| quadrature(&|x| -0.5 * x * x, end));
            let cut = (from_high[0] - from_low[0]).exp();
            let mass = from_low[0] + (-cut).ln_1p() - 0.5 * TAU.ln();
            assert!((log_mass(low, high) - mass).abs() < 1e-5, "{low}");
            assert_eq!(log_mass(-high, -low), log_mass(low, high));
            let mean = (from_low[1] - cut * from_high[1]) / (1.0 - cut);
            let draws: Vec<_> = (0..20_000).map(|_| draw(low, high, &mut random)).collect();
            assert!((-high..=-low).contains(&draw(-high, -low, &mut random)));
            assert!(draws.iter().all(|value| (low..=high).contains(value)));
            assert!((draws.iter().sum::<f64>() / 2e4 - mean).abs() < 0.02, "{low}");
        }
    }
}
