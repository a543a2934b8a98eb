//! How well the model predicts each measurement from the others.

/// With e a measurement's error of prediction, and q the variance that the model expects of it:
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Fit {
    /// Σ |e|²/q².
    pub misfit: f64,
    /// Σ 1/q.
    pub trace: f64,
    pub rows: f64,
}

impl Fit {
    /// Of a linear smoother that has `fitted` so many parameters to rows of variance `noise`.
    pub fn of_smoother(residual_energy: f64, rows: f64, fitted: f64, noise: f64) -> Self {
        // Rounding must not use up the last freedom.
        let freedom = (rows - fitted).max(1e-9);
        Self { misfit: residual_energy / (noise * noise), trace: freedom / noise, rows }
    }

    /// Of a model whose `noise` is borne out, and that has this error on a new measurement.
    pub fn of_error(prediction_error: f64, rows: f64, noise: f64) -> Self {
        Self {
            misfit: rows / prediction_error.max(noise),
            trace: rows / prediction_error.max(noise),
            rows,
        }
    }

    /// Of a step that rounding has wrecked. The driver takes it for divergence.
    pub fn broken() -> Self {
        Self { misfit: f64::NAN, trace: f64::NAN, rows: 1.0 }
    }

    #[inline]
    pub fn add(&mut self, squared_error: f64, variance: f64) {
        let precision = variance.recip();
        self.misfit += squared_error * precision * precision;
        self.trace += precision;
        self.rows += 1.0;
    }

    /// The noise that the residual shows, over the noise that the model assumes.
    pub fn noise_ratio(&self) -> f64 {
        if self.rows > 0.0 { self.misfit / self.trace } else { 1.0 }
    }

    /// The generalised cross-validation estimate of the squared error on a new measurement.
    pub fn prediction_error(&self) -> f64 {
        if self.rows > 0.0 { self.noise_ratio() * self.rows / self.trace } else { 0.0 }
    }
}
