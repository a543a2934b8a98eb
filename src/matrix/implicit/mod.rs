//! Operators with no matrix: a fast transform of x, of which some outputs are measured.

mod convolution;
mod fourier;
mod hadamard;
mod map;
mod recurrence;
mod sampled;
mod sampling;
mod spec;
mod surroundings;

pub(crate) use hadamard::sequency;
pub(crate) use recurrence::Recurrence;
pub(super) use sampled::Sampled;
pub(crate) use sampling::Sampling;
pub use spec::{ConvolutionMode, HadamardOrder, OperatorKind, OperatorSpec};
