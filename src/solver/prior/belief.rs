//! What goes into a prior, and what comes out.

use num_complex::Complex64;

/// Whether values are real or circular complex.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    Real,
    Complex,
}

impl Field {
    pub fn of(complex: bool) -> Self {
        if complex { Self::Complex } else { Self::Real }
    }

    /// The c of a Gaussian's density, exp(−c·|x|²/v)/vᶜ: half the real dimensions.
    #[inline(always)]
    pub fn exponent(self) -> f64 {
        match self {
            Self::Real => 0.5,
            Self::Complex => 1.0,
        }
    }
}

/// What the measurements say of one entry: a Gaussian of mean `shift / precision`.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Message {
    pub precision: f64,
    pub shift: Complex64,
}

/// The posterior of an entry if it is not zero, and the log-odds of that.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Moments {
    pub log_odds: f64,
    pub mean: Complex64,
    pub variance: f64,
}

/// The posterior of one entry, and the message behind it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Belief {
    pub mean: Complex64,
    pub variance: f64,
    pub llr: f64,
    /// Of being non-zero.
    pub probability: f64,
    pub message: Message,
}

/// Log-odds are capped here, so that no variance reaches zero or the slow denormal range.
pub(crate) const LARGEST_LOG_ODDS: f64 = 100.0;

impl Belief {
    /// Mixes the slab's posterior with the spike at zero.
    #[inline(always)]
    pub fn new(slab: Moments, message: Message) -> Self {
        let llr = slab.log_odds;
        let odds = (-llr.abs().min(LARGEST_LOG_ODDS)).exp();
        let likely = (1.0 + odds).recip();
        let unlikely = odds * likely;
        let (probability, of_zero) =
            if llr >= 0.0 { (likely, unlikely) } else { (unlikely, likely) };
        let variance = probability * (slab.variance + of_zero * slab.mean.norm_sqr());
        Self { mean: slab.mean * probability, variance, llr, probability, message }
    }

    /// Of an entry that has no spike at zero.
    pub fn sure(mean: Complex64, variance: f64) -> Self {
        Self {
            mean,
            variance,
            llr: LARGEST_LOG_ODDS,
            probability: 1.0,
            message: Message::default(),
        }
    }

    /// With these log-odds in place of its own, and the same moments.
    pub fn with_llr(self, llr: f64) -> Self {
        let odds = Self::new(Moments { log_odds: llr, ..Moments::default() }, self.message);
        Self { llr, probability: odds.probability, ..self }
    }

    /// One less `probability`, without cancellation.
    #[inline(always)]
    pub fn probability_of_zero(&self) -> f64 {
        if self.is_active() {
            self.probability * (-self.llr.min(LARGEST_LOG_ODDS)).exp()
        } else {
            1.0 - self.probability
        }
    }

    /// The hard decision b̂.
    #[inline(always)]
    pub fn is_active(&self) -> bool {
        self.llr >= 0.0
    }

    /// The hard decision x̂.
    pub fn estimate(&self) -> Complex64 {
        if self.is_active() { self.mean } else { Complex64::ZERO }
    }

    /// The same belief about the entry times `factor`.
    pub fn times(self, factor: f64) -> Self {
        let Message { precision, shift } = self.message;
        let message = Message { precision: precision / factor / factor, shift: shift / factor };
        Self {
            mean: self.mean * factor,
            variance: self.variance * factor * factor,
            message,
            ..self
        }
    }

    /// The mean and the variance, with 0 for any part so small that a product in f32 would be a slow denormal.
    #[inline(always)]
    pub fn flushed(&self) -> (Complex64, f64) {
        let flush = |value: f64| if value.abs() < 1e-24 { 0.0 } else { value };
        (Complex64::new(flush(self.mean.re), flush(self.mean.im)), flush(self.variance))
    }

    /// The variance of the Gaussian of mean zero that shrinks the message as the spike and a Gaussian
    /// `slab` do. An entry that is ruled out keeps a trace, so that it still gets a message.
    pub fn ridge_variance(&self, slab: f64) -> f64 {
        const NARROWEST: f64 = 1e-12;
        let of_zero = self.probability_of_zero() * slab * self.message.precision;
        slab * (self.probability / (1.0 + of_zero)).max(NARROWEST)
    }

    /// E|x|².
    pub fn second_moment(&self) -> f64 {
        self.variance + self.mean.norm_sqr()
    }

    /// Whether any measurement touches the entry.
    pub fn is_measured(&self) -> bool {
        self.message.precision > 0.0
    }
}

/// Of an event of this probability, in nats.
pub(crate) fn entropy(probability: f64) -> f64 {
    let term = |chance: f64| if chance > 0.0 { -chance * chance.ln() } else { 0.0 };
    term(probability) + term(1.0 - probability)
}
