//! `numpy.random.RandomState(seed).standard_normal((M, K)) / sqrt(K)`, value for value.

use super::{Columns, Layout, Matrix, Precision, Storage, build::check_size};
use crate::Error;
use crate::simd::{Lanes, Real, Simd};
use rayon::prelude::*;

impl Matrix {
    /// The matrix that NumPy builds as `RandomState(seed).standard_normal((rows, cols)) / sqrt(cols)`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a side is 0, or 2³² or more.
    pub fn seeded(
        seed: u32,
        (rows, cols): (usize, usize),
        precision: Precision,
    ) -> Result<Self, Error> {
        Self::from_seed(seed, Layout::dense(rows, cols, false, precision))
    }

    pub(crate) fn from_seed(seed: u32, layout: Layout) -> Result<Self, Error> {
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
    let (root, exact) = ((cols as f64).sqrt(), layout.precision == Precision::F64);
    for first in (0..rows).step_by(band_rows) {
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

const WORDS: usize = 624;

/// MT19937, a whole state at a time. Drawing word by word, as the crates do, does not vectorise.
struct Twister {
    state: [u32; WORDS],
    /// The points of the current state that fell inside the unit disc and are not handed out yet.
    points: [[f64; 2]; WORDS / 4],
    unused: std::ops::Range<usize>,
}

impl Twister {
    fn new(seed: u32) -> Self {
        let mut state = [seed; WORDS];
        for i in 1..WORDS {
            let mixed = state[i - 1] ^ (state[i - 1] >> 30);
            state[i] = mixed.wrapping_mul(1_812_433_253).wrapping_add(i as u32);
        }
        Self { state, points: [[0.0; 2]; WORDS / 4], unused: 0..0 }
    }

    /// The accepted points of Marsaglia's polar method.
    fn fill_disc(&mut self, mut out: &mut [[f64; 2]]) {
        let simd = Simd::default();
        while !out.is_empty() {
            if self.unused.is_empty() {
                simd.vectorise(
                    #[inline(always)]
                    || self.advance(),
                );
            }
            let (now, later) = out.split_at_mut(self.unused.len().min(out.len()));
            now.copy_from_slice(&self.points[self.unused.start..][..now.len()]);
            self.unused.start += now.len();
            out = later;
        }
    }

    #[inline(always)]
    fn advance(&mut self) {
        const LAG: usize = 397;
        let twist = |high: u32, low: u32, lagged: u32| {
            let joined = (high & 0x8000_0000) | (low & 0x7fff_ffff);
            lagged ^ (joined >> 1) ^ ((low & 1).wrapping_neg() & 0x9908_b0df)
        };
        let state = &mut self.state;
        for i in 0..WORDS - LAG {
            state[i] = twist(state[i], state[i + 1], state[i + LAG]);
        }
        for i in WORDS - LAG..WORDS - 1 {
            state[i] = twist(state[i], state[i + 1], state[i + LAG - WORDS]);
        }
        state[WORDS - 1] = twist(state[WORDS - 1], state[0], state[LAG - 1]);

        let mut words = *state;
        for word in &mut words {
            *word ^= *word >> 11;
            *word ^= (*word << 7) & 0x9d2c_5680;
            *word ^= (*word << 15) & 0xefc6_0000;
            *word ^= *word >> 18;
        }
        let mut uniform = [0.0; WORDS / 2];
        for (value, [high, low]) in uniform.iter_mut().zip(words.as_chunks().0) {
            let bits = f64::from((high >> 5) as i32) * 67_108_864.0 + f64::from((low >> 6) as i32);
            *value = bits / 4_503_599_627_370_496.0 - 1.0;
        }
        let mut accepted = 0;
        for &[a, b] in uniform.as_chunks().0 {
            // Writing before the test avoids a branch that would be mispredicted one time in five.
            self.points[accepted] = [a, b];
            let square = a * a + b * b;
            accepted += usize::from((square < 1.0) & (square != 0.0));
        }
        self.unused = 0..accepted;
    }
}
