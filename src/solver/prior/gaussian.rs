//! The Gaussian slab, N(0, s). With W = 1/s + w, the posterior is N(Z/W, 1/W), and the log of the
//! evidence over that for zero is c·(|Z|²/W − log(s·W)).

use super::belief::{Field, Message, Moments};
use super::slab::{Domain, Integrable, Slab, SlabCapabilities};

#[derive(Clone, Copy)]
pub(crate) struct Gaussian(pub Field);

impl Slab for Gaussian {
    #[inline(always)]
    fn posterior(&self, mean_square: f64, message: Message) -> Moments {
        let narrowing = 1.0 + mean_square * message.precision;
        let variance = mean_square / narrowing;
        let log_odds = self.0.exponent() * (message.shift.norm_sqr() * variance - narrowing.ln());
        Moments { log_odds, mean: message.shift * variance, variance }
    }

    fn kurtosis(&self) -> f64 {
        1.0 + self.0.exponent().recip()
    }

    fn capabilities(&self) -> SlabCapabilities {
        SlabCapabilities {
            exact_evidence: Some(Integrable::Gaussian),
            domain: Domain::Any,
            is_discrete: false,
        }
    }
}
