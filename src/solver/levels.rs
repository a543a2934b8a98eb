//! The levels that several parts of the solver judge by, so that each question has one answer.

/// A recovery has failed when x̂ is expected to be off by this share of x's energy. That leaves an
/// error of a quarter, which no one would call a recovery, a small chance.
pub(super) const POOR: f64 = 0.15;
/// A posterior with more than this share of error may have modes that no check nearby can see.
pub(super) const WIDE: f64 = 0.01;

/// Fewer rows than this show nothing of their distribution, and a column can explain half of them
/// by chance.
pub(super) const FEWEST_ROWS: usize = 16;
/// On fewer rows than this, chance often makes a right estimate look unstable.
pub(super) const FEW_ROWS: f64 = 128.0;
/// From this many rows, message passing's beliefs are as good as their state evolution says.
pub(super) const MANY_ROWS: f64 = 256.0;

/// The standard errors from which a statistic is worth a trial, where a false alarm costs only time:
/// about one plain problem in three hundred.
pub(super) const SUGGESTIVE: f64 = 3.0;
/// Those from which it is believed, with no second test.
pub(super) const SIGNIFICANT: f64 = 4.0;
/// The nats by which a freer model must be ahead: odds of 150 to 1, which Kass and Raftery call very
/// strong. Chance gives it one or two.
pub(super) const DECISIVE: f64 = 5.0;
/// The probability from which something counts as sure.
pub(super) const SURE: f64 = 0.95;
/// Prior log-odds past this change no estimate, and would only slow a change of mind.
pub(super) const CERTAIN: f64 = 30.0;

/// A slab is at least this many times a message's variance, or it would pass for the spike. At a
/// sixteenth, a sparse x lost up to 9 dB.
pub(super) const LEAST_SNR: f64 = 4.0;
/// The logs of the ratios of a dense x's power to the noise's: from −26 dB to where f64 ends.
pub(super) const LOG_SNRS: [f64; 2] = [-6.0, 28.0];
/// One less a leverage is rounding below this.
pub(super) const LEAST_FREEDOM: f64 = 1e-13;
/// Covariates that leave less of a row than this fit it alone, and no other row predicts it.
pub(super) const LEAST_UNFITTED: f64 = 1e-5;

/// A variance within this factor of the one in use bears that out.
pub(super) const AGREEING: f64 = 3.0;
/// The multiply-adds of one search under `auto`: about ten seconds.
pub(super) const MOST_WORK: f64 = 5e10;

/// EP updates all sites at once, and overshoots with whole steps.
pub(super) const EP_STEP: f64 = 0.7;
/// A variance moves by at most this factor a step, since early residuals say little of it.
pub(super) const LARGEST_CHANGE: f64 = 4.0;
/// The iterations that tell a trend in the error of prediction from a passing rise.
pub(super) const PATIENCE: usize = 4;

/// The probability of a freer model that is this many `nats` ahead.
pub(super) fn probability_of_freer_model(nats: f64) -> f64 {
    (1.0 + (DECISIVE - nats).exp()).recip()
}

/// The gain in evidence that marks a new mode. Within one, it scatters by about the root of the
/// support's `size`.
pub(super) fn new_mode(size: f64) -> f64 {
    3.0 + size.sqrt()
}
