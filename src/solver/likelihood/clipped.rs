//! A reading at a rail says only that z with its noise was there or beyond. The real and the
//! imaginary part of a complex reading are clipped apart, as two converters clip them.

use super::seam::{Likelihood, Posterior, Row};
use super::sign::beyond;

pub(super) struct Clipped {
    /// Of the readings between the rails.
    pub inner: Box<dyn Likelihood>,
    /// Infinite where there is none.
    pub rails: [f64; 2],
    /// The size of a count, if the readings count. Their noise at a rail is then that of the rail.
    pub count: Option<f64>,
}

/// A reading that went through f32, or a rail that was typed, may miss the other by rounding.
fn slack(rail: f64) -> f64 {
    if rail.is_finite() { 1e-6 * rail.abs() } else { 0.0 }
}

impl Likelihood for Clipped {
    fn posterior(&self, row: Row) -> Posterior {
        self.or_between(row, |part| self.inner.posterior(part))
    }

    fn matched(&self, row: Row) -> Posterior {
        self.or_between(row, |part| self.inner.matched(part))
    }
}

impl Clipped {
    fn or_between(&self, row: Row, between: impl Fn(Row) -> Posterior) -> Posterior {
        row.by_parts(|part| {
            let (rail, side) = match part.reading.re {
                reading if reading <= self.rails[0] + slack(self.rails[0]) => (self.rails[0], -1.0),
                reading if reading >= self.rails[1] - slack(self.rails[1]) => (self.rails[1], 1.0),
                _ => return between(part),
            };
            let Some(count) = self.count else { return beyond(rail, side, part) };
            let edge = rail - side * count / 2.0;
            beyond(edge, side, Row { noise_variance: count * edge.abs() / part.weight, ..part })
        })
    }
}
