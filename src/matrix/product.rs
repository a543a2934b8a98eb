//! Whole passes over the stored matrix, summed in f64 and in an order that no thread count or
//! instruction set changes.

use super::{Columns, Matrix, Storage};
use crate::simd::{PAD, Real, Simd};
use num_complex::Complex64;
use rayon::prelude::*;

impl Matrix {
    /// The stored matrix times `x`.
    pub(crate) fn product(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        let [re, im] = self.row_sums(&|k, [re, im]| {
            let x = x(k);
            for (part, factor) in self.parts(k).zip([x, x * Complex64::I]) {
                for (factor, sums) in [(factor.re, &mut *re), (factor.im, &mut *im)] {
                    if factor != 0.0 {
                        part.add_to(sums, |h| h * factor);
                    }
                }
            }
        });
        (0..self.rows()).map(|m| Complex64::new(re[m], im[m])).collect()
    }

    /// The inner product of `vector` with each column that is `wanted`, and zero for the others.
    pub(crate) fn correlations(
        &self,
        vector: &[Complex64],
        wanted: &(dyn Fn(usize) -> bool + Sync),
    ) -> Vec<Complex64> {
        let (mut re, mut im): (Vec<_>, Vec<_>) = vector.iter().map(|v| (v.re, v.im)).unzip();
        let is_real = im.iter().all(|&value| value == 0.0);
        [&mut re, &mut im]
            .into_iter()
            .for_each(|plane| plane.resize(self.rows().next_multiple_of(PAD), 0.0));
        let dot = |part: Part<'_>| {
            let with = |plane| part.sum(plane, |h, v| h * v);
            Complex64::new(with(&re), if is_real { 0.0 } else { with(&im) })
        };
        self.each_column(&|k| match wanted(k) {
            true => self
                .parts(k)
                .zip([Complex64::ONE, -Complex64::I])
                .map(|(part, unit)| unit * dot(part))
                .sum(),
            false => Complex64::ZERO,
        })
    }

    /// The sum of squares of each row, and of each column.
    pub(super) fn energies(&self) -> (Vec<f64>, Vec<f64>) {
        let [mut rows, _] = self
            .row_sums(&|k, [sums, _]| self.parts(k).for_each(|part| part.add_to(sums, |h| h * h)));
        let columns = self.each_column(&|k| {
            self.parts(k).map(|part| part.sum(&rows, |h, _| h * h)).sum::<f64>().into()
        });
        rows.truncate(self.rows());
        (rows, columns.into_iter().map(|energy| energy.re).collect())
    }

    fn each_column(&self, value: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        (0..self.cols()).into_par_iter().with_min_len(64).map(value).collect()
    }

    /// Lets every column add to two sums a row.
    fn row_sums(&self, add: &(dyn Fn(usize, &mut Sums) + Sync)) -> Sums {
        let edges = self.layout.edges() as usize;
        let shares = (edges / (16 * self.rows()).max(1 << 16)).clamp(1, 16);
        let width = self.cols().div_ceil(shares);
        let share = |share: usize| {
            let mut sums = [(); 2].map(|()| vec![0.0; self.rows().next_multiple_of(PAD)]);
            (share * width..self.cols().min((share + 1) * width)).for_each(|k| add(k, &mut sums));
            sums
        };
        let mut partial: Vec<Sums> = (0..shares).into_par_iter().map(share).collect();
        let mut total = partial.pop().unwrap_or_default();
        for sums in partial {
            total
                .iter_mut()
                .flatten()
                .zip(sums.iter().flatten())
                .for_each(|(total, sum)| *total += sum);
        }
        total
    }

    /// A column's real part and, if there is one, its imaginary part.
    fn parts(&self, k: usize) -> impl Iterator<Item = Part<'_>> {
        fn run<T: Real>(h: &Columns<T>, k: usize, part: usize) -> Run<'_, T> {
            let span = h.span(k);
            let values = &h.slice(span.clone())[part * span.len()..][..span.len()];
            Run { values, rows: h.pattern.as_ref().map(|pattern| &pattern.rows[span]) }
        }
        (0..self.layout.parts() as usize).map(move |part| match &self.storage {
            Storage::F32(h) => Part::F32(run(h, k, part)),
            Storage::F64(h) => Part::F64(run(h, k, part)),
        })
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
        sums.iter().sum()
    }
}
