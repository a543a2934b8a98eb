//! What a caller says of an operator, and the checks on it.

use crate::error::Error;
use crate::matrix::shape::Shape;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

/// A transform that stands in place of a matrix.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum OperatorKind {
    /// `numpy.fft.fftn(x, norm="ortho")`.
    Fourier,
    /// The ±1 Walsh-Hadamard transform along each side, unscaled.
    Hadamard,
    /// Convolution with a kernel.
    Convolution,
    /// The signal itself.
    Identity,
}

/// The order of a Hadamard transform's outputs along each side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum HadamardOrder {
    /// The rows of `scipy.linalg.hadamard`.
    #[default]
    Natural,
    /// By the count of sign changes.
    Sequency,
}

/// Which outputs a convolution has.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "embed", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ConvolutionMode {
    /// The middle of `full`, as large as the signal, as in `scipy.signal.convolve`.
    #[default]
    Same,
    /// Every output that the signal reaches.
    Full,
    /// The start of `full`, as large as the signal.
    Causal,
    /// The signal wraps round, and the kernel's first value is at lag 0.
    Circular,
}

/// An operator, for [`Matrix::from_operator`](crate::Matrix::from_operator). Arrays are flattened
/// in C order.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OperatorSpec {
    /// The transform.
    pub kind: OperatorKind,
    /// The signal's sides, one to three.
    pub shape: Vec<usize>,
    /// The outputs that were measured, in y's order; all if `None`. Each coil measures the same.
    pub rows: Option<Vec<usize>>,
    /// For `Fourier`: `ifftshift` before it and `fftshift` after.
    pub centered: bool,
    /// For `Fourier`: each coil's sensitivities in turn. Then y holds each coil's rows in turn.
    pub coils: Option<Vec<Complex64>>,
    /// For `Hadamard`.
    pub order: HadamardOrder,
    /// For `Hadamard`, which then acts on `x[permutation]`.
    pub permutation: Option<Vec<usize>>,
    /// For `Convolution`.
    pub kernel: Vec<Complex64>,
    /// The kernel's sides. If empty, it has one, which lies along the signal's last.
    pub kernel_shape: Vec<usize>,
    /// For `Convolution`.
    pub mode: ConvolutionMode,
}

/// The shapes of a checked [`OperatorSpec`].
#[derive(Clone, Copy)]
pub(crate) struct Shapes {
    pub signal: Shape,
    /// A single value, unless it convolves.
    pub kernel: Shape,
    /// Of one coil.
    pub output: Shape,
    pub coils: usize,
}

impl OperatorSpec {
    /// With every output measured, and the defaults.
    pub fn new(kind: OperatorKind, shape: &[usize]) -> Self {
        Self {
            kind,
            shape: shape.into(),
            rows: None,
            centered: false,
            coils: None,
            order: HadamardOrder::default(),
            permutation: None,
            kernel: Vec::new(),
            kernel_shape: Vec::new(),
            mode: ConvolutionMode::default(),
        }
    }

    pub(crate) fn check(&self) -> Result<Shapes, Error> {
        self.check_fields_belong()?;
        let signal = Shape::new("shape", &self.shape)?;
        if self.kind == OperatorKind::Hadamard && !signal.len().is_power_of_two() {
            let problem = format!("is {signal}; for `hadamard` each side must be a power of two");
            return Err(Error::invalid("shape", problem));
        }
        let kernel = self.check_kernel(signal)?;
        let grows = self.mode == ConvolutionMode::Full;
        let output = signal
            .with_sides(|axis| signal.sides[axis] + usize::from(grows) * (kernel.sides[axis] - 1));
        let output = Shape::new("kernel", output.given())?;
        let coils = self.check_coils(signal)?;
        self.rows.as_deref().map_or(Ok(()), |rows| check_indices("rows", rows, output))?;
        self.permutation.as_deref().map_or(Ok(()), |order| check_permutation(order, signal))?;
        Ok(Shapes { signal, kernel, output, coils })
    }

    fn check_fields_belong(&self) -> Result<(), Error> {
        let fields = [
            ("centered", self.centered, OperatorKind::Fourier),
            ("coils", self.coils.is_some(), OperatorKind::Fourier),
            ("order", self.order != HadamardOrder::default(), OperatorKind::Hadamard),
            ("permutation", self.permutation.is_some(), OperatorKind::Hadamard),
            ("kernel", !self.kernel.is_empty(), OperatorKind::Convolution),
            ("mode", self.mode != ConvolutionMode::default(), OperatorKind::Convolution),
        ];
        let stray = fields.into_iter().find(|&(_, given, owner)| given && owner != self.kind);
        let Some((field, _, owner)) = stray else { return Ok(()) };
        let owner = format!("{owner:?}").to_lowercase();
        Err(Error::invalid(field, format!("is only for the operator `{owner}`")))
    }

    fn check_kernel(&self, signal: Shape) -> Result<Shape, Error> {
        if self.kind != OperatorKind::Convolution {
            return Shape::new("kernel", &[1]);
        }
        if self.kernel.is_empty() {
            return Err(Error::invalid("kernel", "must be given with the operator `convolution`"));
        }
        check_values("kernel", &self.kernel)?;
        let flat = [self.kernel.len()];
        let sides = if self.kernel_shape.is_empty() { &flat[..] } else { &self.kernel_shape };
        let kernel = Shape::new("kernel", sides)?;
        let extra = 0..3 - signal.given().len();
        let problem = if kernel.len() != self.kernel.len() {
            format!("has {} values, and the shape {kernel}", self.kernel.len())
        } else if kernel.long_axes().any(|axis| extra.contains(&axis)) {
            format!("is {kernel}, which has more sides than the signal's {signal}")
        } else if self.mode == ConvolutionMode::Circular
            && (0..3).any(|axis| kernel.sides[axis] > signal.sides[axis])
        {
            format!("is {kernel}, which with `mode: circular` must fit in the signal's {signal}")
        } else {
            return Ok(kernel);
        };
        Err(Error::invalid("kernel", problem))
    }

    fn check_coils(&self, signal: Shape) -> Result<usize, Error> {
        let Some(coils) = &self.coils else { return Ok(1) };
        if coils.is_empty() || !coils.len().is_multiple_of(signal.len()) {
            let problem = format!("has {} values; each coil needs {signal}", coils.len());
            return Err(Error::invalid("coils", problem));
        }
        check_values("coils", coils).map(|()| coils.len() / signal.len())
    }
}

fn check_values(field: &'static str, values: &[Complex64]) -> Result<(), Error> {
    if let Some(i) = values.iter().position(|value| !value.is_finite()) {
        return Err(Error::invalid(field, format!("has a value at [{i}] that is not finite")));
    }
    if values.iter().all(|&value| value == Complex64::ZERO) {
        return Err(Error::invalid(field, "is all zero, so nothing is measured"));
    }
    Ok(())
}

fn check_indices(field: &'static str, indices: &[usize], within: Shape) -> Result<(), Error> {
    if indices.is_empty() {
        return Err(Error::invalid(field, "is empty, so nothing is measured"));
    }
    let len = within.len();
    let Some(i) = indices.iter().position(|&index| index >= len) else { return Ok(()) };
    let problem = format!(
        "has {} at [{i}], but the shape {within} has flat indices from 0 to {}",
        indices[i],
        len - 1
    );
    Err(Error::invalid(field, problem))
}

fn check_permutation(order: &[usize], signal: Shape) -> Result<(), Error> {
    if order.len() != signal.len() {
        let problem = format!("has {} values, but the signal is {signal}", order.len());
        return Err(Error::invalid("permutation", problem));
    }
    check_indices("permutation", order, signal)?;
    let mut seen = vec![false; order.len()];
    match order.iter().position(|&k| std::mem::replace(&mut seen[k], true)) {
        Some(i) => Err(Error::invalid("permutation", format!("has {} again at [{i}]", order[i]))),
        None => Ok(()),
    }
}
