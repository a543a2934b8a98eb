//! Whether some values have heavier tails than expected.

/// Sums of the values' powers.
#[derive(Default)]
pub(crate) struct PowerSums {
    pub count: f64,
    pub second: f64,
    pub fourth: f64,
}

impl PowerSums {
    pub fn add(&mut self, square: f64) {
        self.count += 1.0;
        self.second += square;
        self.fourth += square * square;
    }

    /// Whether the kurtosis is this many standard errors, √(24/n), above what is `expected`.
    pub fn has_heavy_tails(&self, expected: f64, errors: f64) -> bool {
        let kurtosis = self.fourth * self.count / (self.second * self.second);
        kurtosis > expected + errors * (24.0 / self.count).sqrt()
    }
}
