//! What is known of an operator beyond its products, which stays with it under a basis.

use super::convolution::{grid, in_full};
use super::recurrence::Recurrence;
use super::spec::{ConvolutionMode, HadamardOrder, OperatorKind, OperatorSpec, Shapes};
use crate::error::Error;
use crate::matrix::fft::Fft;
use crate::matrix::layout::{Implicit, Layout, Precision, Structure};
use crate::matrix::shape::Shape;
use crate::value::{magnitude, power_of_two};
use num_complex::Complex64;

pub(crate) struct Sampling {
    pub kind: OperatorKind,
    pub centered: bool,
    pub order: HadamardOrder,
    pub mode: ConvolutionMode,
    pub shapes: Shapes,
    /// Each coil's outputs that were measured, unless all were.
    rows: Option<Vec<usize>>,
    /// The most often that one of them was.
    pub repeats: usize,
    /// What the coils or the kernel are divided by, to be of order one.
    pub scale: f64,
    /// Whether the kernel is laid out for `circular`, with its peak split among its corners.
    pub kernel_wraps: bool,
    /// Of the identity, or of a convolution along a signal's only long axis.
    pub recurrence: Option<Recurrence>,
    /// Of the operator without its entries.
    pub layout: Layout,
}

impl Sampling {
    /// It takes time and memory by the arrays of `spec`, and none by its shape.
    pub fn of(spec: &OperatorSpec) -> Result<Self, Error> {
        let shapes = spec.check()?;
        let values = spec.coils.iter().flatten().chain(&spec.kernel);
        let complex =
            spec.kind == OperatorKind::Fourier || spec.kernel.iter().any(|tap| tap.im != 0.0);
        let measured = spec.rows.as_ref().map_or(shapes.output.len(), Vec::len);
        let mut sampling = Self {
            kind: spec.kind,
            centered: spec.centered,
            order: spec.order,
            mode: spec.mode,
            shapes,
            rows: spec.rows.clone(),
            repeats: spec.rows.as_deref().map_or(1, most_repeats),
            scale: power_of_two(values.copied().map(magnitude).fold(0.0, f64::max)),
            kernel_wraps: wraps_round(&spec.kernel, shapes.kernel),
            recurrence: None,
            layout: Layout::dense(
                shapes.coils * measured,
                shapes.signal.len(),
                complex,
                Precision::F64,
            ),
        };
        sampling.recurrence = sampling.recurrence(&spec.kernel);
        sampling.layout.implicit = Some(sampling.implicit(spec.coils.is_some()));
        Ok(sampling)
    }

    /// The output that row `m` measures, within its coil.
    pub fn output(&self, m: usize) -> usize {
        self.rows.as_ref().map_or(m % self.shapes.output.len(), |rows| rows[m % rows.len()])
    }

    /// Whether its outputs are frequencies, of which a picture's lowest hold most of its energy.
    pub fn is_spectrum(&self) -> bool {
        matches!(self.kind, OperatorKind::Fourier | OperatorKind::Hadamard)
    }

    /// The output at the frequency 0.
    pub fn origin(&self) -> usize {
        let shape = self.shapes.output;
        shape.index(shape.sides.map(|side| usize::from(self.centered) * (side / 2)))
    }

    pub fn wraps(&self) -> bool {
        self.mode == ConvolutionMode::Circular
    }

    /// With a recurrence: where row `m` lies in the full result.
    pub fn instant(&self, m: usize) -> usize {
        self.shapes.signal.index(in_full(self.shapes, self.mode, self.output(m)))
    }

    /// One more than the last instant that a row could have.
    pub fn instants(&self) -> usize {
        let Shapes { signal, output, .. } = self.shapes;
        signal.index(in_full(self.shapes, self.mode, output.len() - 1)) + 1
    }

    pub(super) fn scaled(&self, values: &[Complex64]) -> Vec<Complex64> {
        values.iter().map(|value| value / self.scale).collect()
    }

    fn recurrence(&self, kernel: &[Complex64]) -> Option<Recurrence> {
        let Shapes { signal, kernel: taps, .. } = self.shapes;
        let is_line =
            (0..3).filter(|&axis| signal.sides[axis].max(taps.sides[axis]) > 1).count() <= 1;
        let kernel = match self.kind {
            _ if self.repeats > 1 => return None,
            OperatorKind::Identity => vec![Complex64::ONE],
            OperatorKind::Convolution if is_line => self.scaled(kernel),
            _ => return None,
        };
        Recurrence::of(&kernel, self.instants(), self.wraps())
    }

    fn implicit(&self, has_coils: bool) -> Implicit {
        let structure = match &self.recurrence {
            Some(recurrence) => Structure::Banded {
                // A ring is folded into a line, where neighbours lie two apart.
                width: recurrence.width() * if self.wraps() { 2 } else { 1 },
                len: self.instants(),
            },
            None if self.is_spectrum() && !has_coils && self.repeats == 1 => Structure::Orthogonal,
            None => Structure::General,
        };
        let grid = grid(self.shapes, self.mode);
        let grid = if self.kind == OperatorKind::Convolution { grid } else { self.shapes.signal };
        let outputs = self.shapes.coils as f64 * grid.len() as f64;
        let [plans, scratch] = Fft::bytes(grid);
        // What the map holds for each output, and the copies of the outputs that a product makes.
        let (values, copies) = match self.kind {
            OperatorKind::Fourier if has_coils => (16.0, 2.0),
            OperatorKind::Convolution => (32.0, 2.0),
            OperatorKind::Hadamard => (8.0, 2.0),
            _ => (0.0, 1.0),
        };
        Implicit {
            structure,
            composed: false,
            work: (2.0 * outputs * (1.0 + (grid.len() as f64).log2())) as u64,
            held: (plans + values * outputs + 32.0 * self.layout.rows as f64) as u64,
            scratch: (self.shapes.coils as f64 * scratch + 16.0 * copies * outputs) as u64,
        }
    }
}

/// Whether, along each long axis, both end quarters have far more of the energy than the middle half.
fn wraps_round(kernel: &[Complex64], shape: Shape) -> bool {
    const DOMINANT: f64 = 10.0;
    let along = |axis: usize| {
        let mut quarters = [0.0; 4];
        for (i, tap) in kernel.iter().enumerate() {
            quarters[4 * shape.point(i)[axis] / shape.sides[axis]] += tap.norm_sqr();
        }
        shape.sides[axis] >= 8
            && quarters[0].min(quarters[3]) > DOMINANT * (quarters[1] + quarters[2])
    };
    kernel.len() > 1 && shape.long_axes().all(along)
}

fn most_repeats(rows: &[usize]) -> usize {
    let mut sorted = rows.to_vec();
    sorted.sort_unstable();
    sorted.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(1)
}
