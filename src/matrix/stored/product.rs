//! Whole passes over the stored matrix, summed in f64 and in an order that no thread count changes.

use super::rounded::Rounded;
use super::{Columns, Storage, Stored, panel};
use crate::matrix::layout::Layout;
use crate::matrix::operator::{Energies, Operator};
use crate::simd::{Buffer, PAD, Real, Simd};
use num_complex::Complex64;
use rayon::prelude::*;

impl Operator for Stored {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        let entries = (0..self.layout.cols).map(|k| (k, x(k)));
        let nonzeros: Vec<_> = entries.filter(|(_, x)| *x != Complex64::ZERO).collect();
        let [re, im] = self.row_sums(nonzeros.len(), &|i, [re, im]| {
            let (k, x) = nonzeros[i];
            for (part, factor) in self.parts(k).zip([x, x * Complex64::I]) {
                for (factor, sums) in [(factor.re, &mut *re), (factor.im, &mut *im)] {
                    if factor != 0.0 {
                        part.add_to(sums, |h| h * factor);
                    }
                }
            }
        });
        (0..self.layout.rows).map(|m| Complex64::new(re[m], im[m])).collect()
    }

    fn adjoint_at(
        &self,
        y: &[Complex64],
        wanted: &(dyn Fn(usize) -> bool + Sync),
    ) -> Vec<Complex64> {
        let re = self.padded(y.iter().map(|value| value.re));
        let im = self.padded(y.iter().map(|value| value.im));
        let is_real = im.iter().all(|&value| value == 0.0);
        let mut out = vec![Complex64::ZERO; self.layout.cols];
        let chunk = self.columns_per_thread();
        let im = (!is_real).then_some(&im[..]);
        out.par_chunks_mut(chunk).enumerate().for_each(|(i, out)| {
            crate::cancel::checkpoint();
            Simd::default().vectorise(
                #[inline(always)]
                || match &self.storage {
                    Storage::F32(h) => correlate(h, i * chunk, &re, im, wanted, out),
                    Storage::F64(h) => correlate(h, i * chunk, &re, im, wanted, out),
                },
            );
        });
        out
    }

    fn energies(&self, of_rows: &[f64], of_columns: &[f64]) -> Energies {
        let [rows, _] = self.row_sums(self.layout.cols, &|k, [sums, _]| {
            let weight = of_columns[k];
            self.parts(k).for_each(|part| part.add_to(sums, |h| h * h * weight))
        });
        let padded = self.padded(of_rows.iter().copied());
        let columns = self.each_column(&|k| {
            self.parts(k).map(|part| part.sum(&padded, |h, w| h * h * w)).sum::<f64>().into()
        });
        Energies {
            rows: rows.iter().zip(of_rows).map(|(energy, weight)| energy * weight).collect(),
            columns: columns
                .iter()
                .zip(of_columns)
                .map(|(energy, weight)| energy.re * weight)
                .collect(),
        }
    }

    fn column(&self, k: usize) -> Vec<Complex64> {
        let mut column = vec![Complex64::ZERO; self.layout.rows];
        self.visit(k, |m, h| column[m] = h);
        column
    }

    /// A dense real H is read once for all of them.
    fn adjoint_each(&self, vectors: Vec<Vec<Complex64>>) -> Vec<Vec<Complex64>> {
        let is_real = |vector: &Vec<Complex64>| vector.iter().all(|value| value.im == 0.0);
        if self.layout.complex || self.layout.is_sparse() || !vectors.iter().all(is_real) {
            return vectors.iter().map(|vector| self.adjoint(vector)).collect();
        }
        let count = vectors.len();
        let stride = self.layout.rows.next_multiple_of(PAD);
        let mut packed = Buffer::zeroed(count * stride);
        for (into, vector) in packed.chunks_mut(stride).zip(vectors) {
            into.iter_mut().zip(vector).for_each(|(into, value)| *into = value.re);
        }
        let sums = match &self.storage {
            Storage::F32(h) => panel::correlate(h, &packed, self.columns_per_thread()),
            Storage::F64(h) => panel::correlate(h, &packed, self.columns_per_thread()),
        };
        let product = |j: usize| sums[j..].iter().step_by(count).map(Complex64::from).collect();
        (0..count).map(product).collect()
    }

    /// Takes time by the entries that are stored, where whole columns would take it by the rows.
    fn overlap(&self, a: usize, b: usize) -> Complex64 {
        let mut first = Vec::new();
        self.visit(a, |m, h| first.push((m, h)));
        let mut first = first.into_iter().peekable();
        let mut sum = Complex64::ZERO;
        self.visit(b, |row, h| {
            while let Some((m, other)) = first.next_if(|&(m, _)| m <= row) {
                if m == row {
                    sum += other.conj() * h;
                }
            }
        });
        sum
    }

    fn bytes(&self) -> usize {
        self.layout.bytes() as usize + self.rounded.get().map_or(0, Rounded::bytes)
    }
}

/// Columns are summed in at most this many groups, each on one thread with sums of its own.
const MOST_GROUPS: usize = 16;
/// Entries of H that are worth handing to another thread.
const THREAD_WORK: usize = 1 << 16;

impl Stored {
    /// One value for each row, and zeros up to a column's padded length.
    fn padded(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut padded: Vec<_> = values.collect();
        padded.resize(self.layout.rows.next_multiple_of(PAD), 0.0);
        padded
    }

    fn columns_per_thread(&self) -> usize {
        (THREAD_WORK * self.layout.cols / (self.layout.edges() as usize).max(1)).max(1)
    }

    fn each_column(&self, value: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        crate::cancel::checkpoint();
        (0..self.layout.cols)
            .into_par_iter()
            .with_min_len(self.columns_per_thread())
            .map(value)
            .collect()
    }

    /// Lets each of `count` columns add to two sums a row.
    fn row_sums(&self, count: usize, add: &(dyn Fn(usize, &mut Sums) + Sync)) -> Sums {
        crate::cancel::checkpoint();
        let Layout { rows, cols, .. } = self.layout;
        let edges = (self.layout.edges() * count as f64 / cols as f64) as usize;
        // A group must also outweigh the merging of its sums.
        let groups = (edges / (16 * rows).max(THREAD_WORK)).clamp(1, MOST_GROUPS);
        let width = count.div_ceil(groups);
        let sum_group = |group: usize| {
            let mut sums = [(); 2].map(|()| vec![0.0; rows.next_multiple_of(PAD)]);
            (group * width..count.min((group + 1) * width)).for_each(|k| add(k, &mut sums));
            sums
        };
        let mut partial: Vec<Sums> = (0..groups).into_par_iter().map(sum_group).collect();
        let mut total = partial.pop().unwrap_or_default();
        for sums in partial {
            for (total, sums) in total.iter_mut().zip(sums) {
                total.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
            }
        }
        total
    }

    /// A column's real part and, if there is one, its imaginary part.
    fn parts(&self, k: usize) -> impl Iterator<Item = Part<'_>> {
        (0..self.layout.parts() as usize).map(move |part| match &self.storage {
            Storage::F32(h) => Part::F32(run(h, k, part)),
            Storage::F64(h) => Part::F64(run(h, k, part)),
        })
    }
}

#[inline(always)]
fn run<T: Real>(h: &Columns<T>, k: usize, part: usize) -> Run<'_, T> {
    let span = h.span(k);
    let values = &h.slice(span.clone())[part * span.len()..][..span.len()];
    Run { values, rows: h.pattern.as_ref().map(|pattern| &pattern.rows[span]) }
}

/// The inner products with `re` + i·`im` of the columns from `first` on that are `wanted`.
#[inline(always)]
fn correlate<T: Real>(
    h: &Columns<T>,
    first: usize,
    re: &[f64],
    im: Option<&[f64]>,
    wanted: &dyn Fn(usize) -> bool,
    out: &mut [Complex64],
) {
    for (k, out) in (first..).zip(out) {
        if !wanted(k) {
            continue;
        }
        for (part, unit) in (0..h.parts()).zip([Complex64::ONE, -Complex64::I]) {
            let run = run(h, k, part);
            let imaginary = if let Some(im) = im { run.sum(im, |h, v| h * v) } else { 0.0 };
            *out += unit * Complex64::new(run.sum(re, |h, v| h * v), imaginary);
        }
    }
}

type Sums = [Vec<f64>; 2];

#[derive(Clone, Copy)]
enum Part<'a> {
    F32(Run<'a, f32>),
    F64(Run<'a, f64>),
}

impl Part<'_> {
    fn add_to(self, sums: &mut [f64], term: impl Fn(f64) -> f64) {
        Simd::default().vectorise(
            #[inline(always)]
            || match self {
                Self::F32(run) => run.add_to(sums, term),
                Self::F64(run) => run.add_to(sums, term),
            },
        )
    }

    fn sum(self, vector: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
        Simd::default().vectorise(
            #[inline(always)]
            || match self {
                Self::F32(run) => run.sum(vector, term),
                Self::F64(run) => run.sum(vector, term),
            },
        )
    }
}

/// Values in the given rows, or in every row and its padding.
#[derive(Clone, Copy)]
struct Run<'a, T> {
    values: &'a [T],
    rows: Option<&'a [u32]>,
}

impl<T: Real> Run<'_, T> {
    #[inline(always)]
    fn add_to(self, sums: &mut [f64], term: impl Fn(f64) -> f64) {
        if let Some(rows) = self.rows {
            return rows
                .iter()
                .zip(self.values)
                .for_each(|(&m, &h)| sums[m as usize] += term(h.into()));
        }
        for (sum, &h) in sums.iter_mut().zip(self.values) {
            *sum += term(h.into());
        }
    }

    #[inline(always)]
    fn sum(self, vector: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
        if let Some(rows) = self.rows {
            return rows
                .iter()
                .zip(self.values)
                .map(|(&m, &h)| term(h.into(), vector[m as usize]))
                .sum();
        }
        let mut sums = [0.0; PAD];
        for (h, vector) in self.values.as_chunks::<PAD>().0.iter().zip(vector.as_chunks::<PAD>().0)
        {
            for i in 0..PAD {
                sums[i] += term(h[i].into(), vector[i]);
            }
        }
        // Or else the compiler gives the loop the two lanes that the last steps below have.
        let mut sums = std::hint::black_box(sums);
        // By halves, which vectorises where a running sum would not.
        for width in [8, 4, 2, 1] {
            (0..width).for_each(|i| sums[i] += sums[i + width]);
        }
        sums[0]
    }
}
