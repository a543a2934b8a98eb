//! `numpy.random.RandomState(seed).standard_normal((M, K)) / sqrt(K)`, value for value.

use super::twister::Twister;
use super::{Columns, Storage, Stored, build::check_size};
use crate::cancel::checkpoint;
use crate::error::Error;
use crate::matrix::layout::{Layout, Precision};
use crate::simd::{Lanes, Real, Simd};
use rayon::prelude::*;

impl Stored {
    pub fn from_seed(seed: u32, layout: Layout) -> Result<Self, Error> {
        check_size(&layout)?;
        let storage = match layout.precision {
            Precision::F32 => Storage::F32(generate(seed, &layout)),
            Precision::F64 => Storage::F64(generate(seed, &layout)),
        };
        Ok(Self::new(layout, storage, 1.0))
    }
}

/// The stream is serial, so one thread draws the next band of rows while the others take the
/// logarithms of this one and turn it into columns.
fn generate<T: Real>(seed: u32, layout: &Layout) -> Columns<T> {
    let Layout { rows, cols, .. } = *layout;
    let mut matrix = Columns::<T>::zeroed(layout, None);
    let width = matrix.stride * matrix.parts();
    // An even count of rows, so that no pair of draws is split between two bands.
    let band_rows = ((1 << 18) / cols).next_multiple_of(TILE).max(TILE).min(rows + rows % 2);
    let mut twister = Twister::new(seed);
    let mut band = vec![[0.0; 2]; band_rows * cols / 2];
    let mut next = band.clone();
    twister.fill_disc(&mut band);
    let root = (cols as f64).sqrt();
    let exact = layout.precision == Precision::F64;
    for first in (0..rows).step_by(band_rows) {
        checkpoint();
        let store = || {
            let runs = band.par_chunks_mut(RUN).with_min_len(8);
            runs.for_each(|points| Simd::default().run(Polar { points, root, exact }));
            let normals = band.as_flattened();
            matrix.values.par_chunks_mut(TILE * width).enumerate().for_each(|(tile, columns)| {
                for (m, row) in (first..rows).zip(normals.chunks(cols)) {
                    let places = columns[m..].iter_mut().step_by(width);
                    places
                        .zip(&row[tile * TILE..])
                        .for_each(|(place, &value)| *place = T::of(value));
                }
            });
        };
        rayon::join(|| (first + band_rows < rows).then(|| twister.fill_disc(&mut next)), store);
        std::mem::swap(&mut band, &mut next);
    }
    matrix
}

/// Rows of a band come in multiples of this, and columns are stored this many at a time.
const TILE: usize = 16;
/// Points that are turned into normals at once, few enough to keep on the stack.
const RUN: usize = 256;

/// Turns up to [`RUN`] points of the unit disc into pairs of normals, over `root`.
struct Polar<'a> {
    points: &'a mut [[f64; 2]],
    root: f64,
    /// NumPy's last bit takes the system's logarithm and a division. Rounding to f32 hides both.
    exact: bool,
}

impl pulp::WithSimd for Polar<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        let Self { points, root, exact } = self;
        let mut factors = [0.5; RUN];
        for (square, [a, b]) in factors.iter_mut().zip(&*points) {
            *square = a * a + b * b;
        }
        if exact {
            for (point, square) in points.iter_mut().zip(factors) {
                let factor = (-2.0 * square.ln() / square).sqrt();
                *point = [factor * point[1] / root, factor * point[0] / root];
            }
            return;
        }
        for register in S::as_mut_simd_f64s(&mut factors).0 {
            let square = Lanes::<S, f64>(simd, *register);
            *register = (square.ln() * square.constant(-2.0 / (root * root)) / square).sqrt().1;
        }
        for (point, factor) in points.iter_mut().zip(factors) {
            *point = [factor * point[1], factor * point[0]];
        }
    }
}
