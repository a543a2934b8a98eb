//! A reading at a saturation limit says only that z with its noise was there or beyond. The real
//! and the imaginary part of a complex reading are clipped apart, as two converters clip them.

use super::seam::{Likelihood, Normal, Posterior, Row};
use super::sign::beyond;
use num_complex::Complex64;

pub(super) struct Clipped {
    /// Of the readings between the limits.
    pub inner: Box<dyn Likelihood>,
    /// Infinite where there is none.
    pub limits: [f64; 2],
    /// The size of a count, if the readings count. Their noise at a saturation limit is then that
    /// of the limit.
    pub count: Option<f64>,
}

/// A reading that went through f32, or a limit that was typed, may miss the other by rounding.
fn slack(limit: f64) -> f64 {
    if limit.is_finite() { 1e-6 * limit.abs() } else { 0.0 }
}

impl Likelihood for Clipped {
    fn posterior(&self, row: Row) -> Posterior {
        self.or_between(row, |part| self.inner.posterior(part))
    }

    fn residual(&self, row: Row) -> Normal {
        let clipped = |value: f64| value.clamp(self.limits[0], self.limits[1]).into();
        row.residual_by_parts(|part| {
            let cavity = Normal { mean: clipped(part.cavity.mean.re), ..part.cavity };
            self.inner.residual(Row { reading: clipped(part.reading.re), cavity, ..part })
        })
    }

    fn is_saturated(&self, reading: Complex64) -> bool {
        self.limit_at(reading.re).is_some()
            || (reading.im != 0.0 && self.limit_at(reading.im).is_some())
    }

    fn matched(&self, row: Row) -> Posterior {
        self.or_between(row, |part| self.inner.matched(part))
    }
}

impl Clipped {
    /// The limit that a real reading has reached, and the side that z lies on.
    fn limit_at(&self, reading: f64) -> Option<(f64, f64)> {
        let [low, high] = self.limits;
        if reading <= low + slack(low) {
            Some((low, -1.0))
        } else {
            (reading >= high - slack(high)).then_some((high, 1.0))
        }
    }

    fn or_between(&self, row: Row, between: impl Fn(Row) -> Posterior) -> Posterior {
        row.by_parts(|part| {
            let Some((limit, side)) = self.limit_at(part.reading.re) else { return between(part) };
            let Some(count) = self.count else { return beyond(limit, side, part) };
            let edge = limit - side * count / 2.0;
            beyond(edge, side, Row { noise_variance: count * edge.abs() / part.weight, ..part })
        })
    }
}

/// The values from which `readings` saturate at these `limits`. A converter gives its outer level from
/// halfway to the next one, which on a few bits is far from the level itself.
pub(crate) fn thresholds(limits: [f64; 2], readings: &[Complex64], is_complex: bool) -> [f64; 2] {
    /// Fewer ties than this are no level of a converter.
    const LEAST_TIES: usize = 8;
    let parts = |y: &Complex64| [y.re, y.im].into_iter().take(1 + usize::from(is_complex));
    let values = || readings.iter().flat_map(parts);
    let is_level = |value: f64| values().filter(|&own| own == value).count() >= LEAST_TIES;
    // A row that is left out reads 0.
    let between = || values().filter(|&own| limits[0] < own && own < limits[1] && own != 0.0);
    let nearest = [between().reduce(f64::min), between().reduce(f64::max)];
    [0, 1].map(|side| {
        let next = nearest[side].filter(|&next| is_level(next) && is_level(limits[side]));
        next.map_or(limits[side], |next| 0.5 * (next + limits[side]))
    })
}
