//! The Gaussian slab on the real line, seen through complex measurements. A circular message has
//! half of its variance on that line, so its precision and its real shift count twice.

use super::belief::{Field, Message, Moments};
use super::gaussian::Gaussian;
use super::slab::{Domain, Integrable, Slab, SlabCapabilities};

pub(super) struct RealLine;

impl Slab for RealLine {
    fn posterior(&self, mean_square: f64, message: Message) -> Moments {
        let on_line =
            Message { precision: 2.0 * message.precision, shift: (2.0 * message.shift.re).into() };
        Gaussian(Field::Real).posterior(mean_square, on_line)
    }

    fn kurtosis(&self) -> f64 {
        Gaussian(Field::Real).kurtosis()
    }

    fn capabilities(&self) -> SlabCapabilities {
        SlabCapabilities {
            exact_evidence: Some(Integrable::Gaussian),
            domain: Domain::Real,
            is_discrete: false,
        }
    }
}
