//! The wavelet prior: each coefficient is Laplace, with a scale that is learned from its band and
//! from its neighbours. That is Ahmad and Schniter's learned scale, made local.

use super::frame::{Band, Frame};

/// The part of a scale that follows the neighbours. Without it, edges are blurred by about 0.5 dB.
const LOCAL: f64 = 0.7;

/// The proximal step: soft thresholds under noise of this `variance`.
pub(super) fn shrink(frame: Frame, image: Band, variance: f64) -> Band {
    frame.filter(image, true, &|level, bands| {
        let moduli = |band: &Band| Vec::from_iter(band.iter().map(|c| c.norm_sqr().sqrt()));
        let moduli: Vec<_> = bands.iter().map(moduli).collect();
        let means: Vec<_> = moduli.iter().map(|band| mean(band).max(f64::MIN_POSITIVE)).collect();
        // An edge shows in every orientation.
        let mut relative = vec![0.0; moduli[0].len()];
        for (band, mean) in moduli.iter().zip(&means) {
            let weight = (mean * means.len() as f64).recip();
            relative.iter_mut().zip(band).for_each(|(sum, modulus)| *sum += modulus * weight);
        }
        let relative = frame.local_mean(relative, level);
        for ((band, moduli), mean) in bands.iter_mut().zip(&moduli).zip(&means) {
            let threshold = variance / (frame.redundancy(level) * mean);
            for ((coefficient, modulus), near) in band.iter_mut().zip(moduli).zip(&relative) {
                let kept = 1.0 - threshold / (modulus * (1.0 - LOCAL + LOCAL * near));
                *coefficient *= if kept > 0.0 { kept } else { 0.0 };
            }
        }
    })
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
