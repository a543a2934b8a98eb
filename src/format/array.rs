//! An array as it was read, dense or sparse, real or complex. Clones share the numbers.

use super::bad;
use super::plane::{Packed, Plane};
use crate::failure::{Code, Result};
use crate::matrix::{Layout, stored::Stored};
use crate::memory::Lease;
use crate::{Matrix, Precision};
use num_complex::Complex64;
use rayon::prelude::*;
use std::sync::Arc;

/// Row, column and value.
pub type Entry = (u32, u32, Complex64);
/// An entry as a file gives it, before it is known to lie inside the array.
type Listed = Result<(usize, usize, Complex64)>;

#[derive(Clone)]
pub struct Array {
    pub rows: usize,
    pub cols: usize,
    pub complex: bool,
    /// The axes as its writer shows them, if more than two are long. A row then holds all after
    /// the first, in C order.
    pub axes: Option<Vec<usize>>,
    /// All of its axes, if it was written with more than two.
    written: Option<Vec<usize>>,
    /// Where its rows and columns are not the file's own.
    places: Option<Places>,
    values: Values,
}

/// Says where the value of a row and a column stands in the file.
type Places = Arc<dyn Fn(usize, usize) -> String + Send + Sync>;

#[derive(Clone)]
enum Values {
    /// `strides` are the steps to the next row and to the next column.
    Dense { re: Plane, im: Option<Plane>, strides: (usize, usize) },
    /// With `axes`, of which the first runs fastest.
    Fortran { re: Plane, im: Option<Plane> },
    /// Sorted by row and then column, with no place twice and no zero.
    Sparse(Arc<Vec<Entry>>),
}

/// What one pass over an array finds.
#[derive(Clone, Copy)]
pub struct Survey {
    pub nonzeros: usize,
    /// Whether f32 holds every value exactly.
    pub single: bool,
}

impl Array {
    /// A vector is one row.
    pub(super) fn dense(
        (rows, cols): (usize, usize),
        by_rows: bool,
        re: Plane,
        im: Option<Plane>,
    ) -> Result<Self> {
        check_shape(rows, cols)?;
        if [Some(&re), im.as_ref()].into_iter().flatten().any(|plane| plane.len != rows * cols) {
            return Err(bad(format!("it says {rows}×{cols}, but holds another count of values")));
        }
        let strides = if by_rows { (cols, 1) } else { (1, rows) };
        Ok(Self {
            rows,
            cols,
            complex: im.is_some(),
            axes: None,
            written: None,
            places: None,
            values: Values::Dense { re, im, strides },
        })
    }

    /// Of any `sizes`, in C order if `by_rows` and otherwise in Fortran's.
    pub(super) fn with_axes(
        sizes: &[usize],
        by_rows: bool,
        re: Plane,
        im: Option<Plane>,
    ) -> Result<Self> {
        let written = (3..=MOST_AXES).contains(&sizes.len()).then(|| sizes.to_vec());
        Ok(Self { written, ..Self::squeezed(sizes, by_rows, re, im)? })
    }

    fn squeezed(sizes: &[usize], by_rows: bool, re: Plane, im: Option<Plane>) -> Result<Self> {
        let long: Vec<_> = sizes.iter().copied().filter(|&size| size != 1).collect();
        let axes = match (sizes, &long[..]) {
            (&[rows, cols], _) | (_, &[rows, cols]) => {
                return Self::dense((rows, cols), by_rows, re, im);
            }
            (_, &[len]) => return Self::dense((1, len), by_rows, re, im),
            (_, []) => return Self::dense((1, 1), by_rows, re, im),
            _ if sizes.len() <= MOST_AXES => sizes.to_vec(),
            _ if long.len() <= MOST_AXES => long,
            _ => {
                return Err(bad(format!(
                    "it has {} dimensions, and at most {MOST_AXES} are read",
                    long.len()
                )));
            }
        };
        let cols = axes[1..].iter().fold(1, |cols: usize, &size| cols.saturating_mul(size));
        let flat = Self::dense((axes[0], cols), true, re.clone(), im.clone())?;
        let values = if by_rows { flat.values } else { Values::Fortran { re, im } };
        Ok(Self { axes: Some(axes), values, ..flat })
    }

    /// From `count` or fewer entries, counted from 0. Repeated places add up.
    pub fn sparse(
        (rows, cols): (usize, usize),
        complex: bool,
        (count, entries): (usize, impl Iterator<Item = Listed>),
        lease: &Lease,
    ) -> Result<Self> {
        check_shape(rows, cols)?;
        lease.take(count as f64 * size_of::<Entry>() as f64)?;
        let mut sorted: Vec<Entry> = Vec::with_capacity(count);
        for entry in entries.take(count) {
            crate::cancel::checkpoint();
            let (m, k, value) = entry?;
            if m >= rows || k >= cols {
                let (m, k) = (m.wrapping_add(1), k.wrapping_add(1));
                return Err(bad(format!("row {m}, column {k} lies outside its {rows}×{cols}")));
            }
            sorted.push((m as u32, k as u32, value));
        }
        // The values are part of the key, so that repeats add up in one order on any machine.
        sorted.par_sort_unstable_by_key(|&(m, k, v)| (m, k, v.re.to_bits(), v.im.to_bits()));
        sorted.dedup_by(|next, kept| {
            let same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if same { next.2 } else { Complex64::ZERO };
            same
        });
        sorted.retain(|entry| entry.2 != Complex64::ZERO);
        Ok(Self {
            rows,
            cols,
            complex,
            axes: None,
            written: None,
            places: None,
            values: Values::Sparse(Arc::new(sorted)),
        })
    }

    /// The real array `self` with the imaginary parts `im`.
    pub(super) fn with_imaginary(self, im: Self) -> Result<Self> {
        let shapes = [self.shape(), im.shape()];
        match (self.values, im.values) {
            (Values::Dense { re, .. }, Values::Dense { re: im, .. }) if shapes[0] == shapes[1] => {
                Ok(Self {
                    axes: self.axes,
                    written: self.written,
                    ..Self::dense((self.rows, self.cols), true, re, Some(im))?
                })
            }
            _ => Err(Code::InvalidField
                .because(format!("`re` has the shape {} and `im` {}", shapes[0], shapes[1]))),
        }
    }

    /// A dense copy, by rows.
    pub fn from_fn(
        (rows, cols): (usize, usize),
        complex: bool,
        lease: &Lease,
        entry: impl Fn(usize, usize) -> Complex64,
    ) -> Result<Self> {
        lease.take(rows as f64 * cols as f64 * if complex { 16.0 } else { 8.0 })?;
        let part = |pick: fn(Complex64) -> f64| -> Plane {
            (0..rows * cols).map(|i| pick(entry(i / cols, i % cols))).collect::<Vec<_>>().into()
        };
        Self::dense((rows, cols), true, part(|v| v.re), complex.then(|| part(|v| v.im)))
    }

    /// Itself, if a copy by [`Self::from_fn`] would hold the same memory.
    pub fn as_own_rows(&self) -> Option<Self> {
        let is_by_rows = matches!(self.values, Values::Dense { strides: (_, 1), .. });
        (is_by_rows && self.axes.is_none() && self.own_bytes().is_some()).then(|| Self {
            written: None,
            places: None,
            ..self.clone()
        })
    }

    pub fn with_places(
        self,
        place: impl Fn(usize, usize) -> String + Send + Sync + 'static,
    ) -> Self {
        Self { places: Some(Arc::new(place)), ..self }
    }

    /// For a part of `whole`, whose row and column `within` gives. It keeps none of those values alive.
    pub fn with_places_of(
        self,
        whole: &Self,
        within: impl Fn(usize, usize) -> (usize, usize) + Send + Sync + 'static,
    ) -> Self {
        let Some(place) = whole.places.clone() else { return self };
        self.with_places(move |m, k| {
            let (m, k) = within(m, k);
            place(m, k)
        })
    }

    pub fn has_places(&self) -> bool {
        self.places.is_some()
    }

    /// Where a value stands in its file, for a message.
    pub fn place(&self, m: usize, k: usize) -> String {
        match (&self.places, &self.axes) {
            (Some(place), _) => place(m, k),
            (None, Some(axes)) => {
                let step = |axis: usize| axes[axis + 1..].iter().product::<usize>();
                let index =
                    (0..axes.len()).map(|axis| (m * self.cols + k) / step(axis) % axes[axis]);
                format!("{:?} (counting from 0)", Vec::from_iter(index))
            }
            (None, None) => format!("row {}, column {} (counting from 1)", m + 1, k + 1),
        }
    }

    /// The count of its entries, if it is held as a list of them.
    pub fn listed(&self) -> Option<usize> {
        if let Values::Sparse(entries) = &self.values { Some(entries.len()) } else { None }
    }

    /// The memory that it holds, unless its values lie in a larger buffer.
    pub fn own_bytes(&self) -> Option<usize> {
        match &self.values {
            Values::Sparse(entries) => Some(entries.capacity() * size_of::<Entry>()),
            Values::Dense { re, im, .. } | Values::Fortran { re, im } => {
                im.iter().chain([re]).map(|plane| plane.is_own.then_some(8 * plane.len)).sum()
            }
        }
    }

    pub fn is_vector(&self) -> bool {
        self.axes.is_none() && (self.rows == 1 || self.cols == 1)
    }

    /// Its axes as they were written, short ones included. A plain list has two.
    pub fn sides(&self) -> Vec<usize> {
        self.written.clone().or(self.axes.clone()).unwrap_or(vec![self.rows, self.cols])
    }

    /// The count of its values.
    pub fn size(&self) -> usize {
        self.rows * self.cols
    }

    /// Value `i` in C order.
    #[inline]
    pub fn flat(&self, i: usize) -> Complex64 {
        self.get(i / self.cols, i % self.cols)
    }

    /// Such as `3×4`.
    pub fn shape(&self) -> String {
        let sides = [self.rows, self.cols];
        crate::matrix::shape::written(self.axes.as_deref().unwrap_or(&sides))
    }

    #[inline(always)]
    pub fn get(&self, m: usize, k: usize) -> Complex64 {
        match &self.values {
            Values::Dense { re, im, strides } => {
                let i = m * strides.0 + k * strides.1;
                Complex64::new(re.get(i), im.as_ref().map_or(0.0, |im| im.get(i)))
            }
            Values::Fortran { re, im } => {
                let i = m + self.rows * self.in_fortran_order(k);
                Complex64::new(re.get(i), im.as_ref().map_or(0.0, |im| im.get(i)))
            }
            Values::Sparse(entries) => entries
                .binary_search_by_key(&(m as u32, k as u32), |entry| (entry.0, entry.1))
                .map_or(Complex64::ZERO, |i| entries[i].2),
        }
    }

    /// Where column `k` comes when the axes after the first run the other way round.
    fn in_fortran_order(&self, mut k: usize) -> usize {
        let mut place = 0;
        for size in self.axes.iter().flat_map(|axes| axes[1..].iter().rev()) {
            place = place * size + k % size;
            k /= size;
        }
        place
    }

    /// The non-zeros, row by row.
    pub fn into_nonzeros(self) -> Box<dyn Iterator<Item = Entry> + Send> {
        if let Values::Sparse(entries) = self.values {
            return Box::new((0..entries.len()).map(move |i| entries[i]));
        }
        let (rows, cols) = (self.rows as u32, self.cols as u32);
        let places = (0..rows).flat_map(move |m| (0..cols).map(move |k| (m, k)));
        let entries = places.map(move |(m, k)| (m, k, self.get(m as usize, k as usize)));
        Box::new(entries.filter(|entry| entry.2 != Complex64::ZERO))
    }

    fn packed(&self) -> Option<Packed<'_>> {
        if let Values::Dense { re, im: None, .. } = &self.values { re.packed() } else { None }
    }

    /// Fails, naming the first place, if a value is not finite.
    pub fn survey(&self) -> Result<Survey> {
        let (len, cols) = (self.listed().unwrap_or_else(|| self.rows * self.cols), self.cols);
        let entry = |i: usize| match &self.values {
            Values::Sparse(all) => (all[i].0 as usize, all[i].1 as usize, all[i].2),
            _ => (i / cols, i % cols, self.get(i / cols, i % cols)),
        };
        let look = |first: usize| {
            crate::cancel::checkpoint();
            let run = first..len.min(first + RUN);
            match (self.packed(), &self.values) {
                (Some(Packed::Single(all)), _) => {
                    tally(all[run].iter().map(|&v| f64::from(f32::from_le_bytes(v)).into()))
                }
                (Some(Packed::Double(all)), _) => {
                    tally(all[run].iter().map(|&v| f64::from_le_bytes(v).into()))
                }
                (_, Values::Dense { re, im, .. } | Values::Fortran { re, im }) => {
                    tally(run.map(|i| {
                        Complex64::new(re.get(i), im.as_ref().map_or(0.0, |im| im.get(i)))
                    }))
                }
                (_, Values::Sparse(all)) => tally(all[run].iter().map(|entry| entry.2)),
            }
        };
        let runs: Vec<_> = (0..len).into_par_iter().step_by(RUN).map(look).collect();
        let [nonzeros, inexact, broken] = [0, 1, 2].map(|i| runs.iter().map(|run| run[i]).sum());
        let Some((m, k, value)) =
            (0..len).take_while(|_| broken > 0).map(entry).find(|entry| !entry.2.is_finite())
        else {
            return Ok(Survey { nonzeros, single: inexact == 0 });
        };
        let value = if value.re.is_finite() { value.im } else { value.re };
        let place = self.place(m, k);
        Err(Code::InvalidField.because(format!("{place} is {value}; every value must be finite")))
    }

    /// The matrix to solve with. `complex` gives a real one an imaginary part.
    pub fn to_matrix(&self, complex: bool, precision: Precision) -> Result<Matrix> {
        let layout = Layout::dense(self.rows, self.cols, complex, precision);
        let stored = match &self.values {
            &Values::Dense { strides: (down, across), .. } => match self.packed() {
                Some(Packed::Single(all)) => Stored::from_fn(layout, |m, k| {
                    f64::from(f32::from_le_bytes(all[m * down + k * across])).into()
                }),
                Some(Packed::Double(all)) => Stored::from_fn(layout, |m, k| {
                    f64::from_le_bytes(all[m * down + k * across]).into()
                }),
                None => Stored::from_fn(layout, |m, k| self.get(m, k)),
            },
            Values::Fortran { .. } => Stored::from_fn(layout, |m, k| self.get(m, k)),
            Values::Sparse(entries) => Stored::from_entries(
                layout,
                entries.iter().map(|&(m, k, v)| (m as usize, k as usize, v)),
            ),
        };
        Ok(Matrix::of_stored(stored?))
    }
}

/// Three for a volume, and one for its coils.
pub(super) const MOST_AXES: usize = 4;
/// Values that one thread surveys at a time.
const RUN: usize = 1 << 16;

/// How many values are not zero, not exact in f32, and not finite.
fn tally(values: impl Iterator<Item = Complex64>) -> [usize; 3] {
    let rounds = |part: f64| f64::from(part as f32) != part;
    values.fold([0; 3], |counts, value| {
        let found =
            [value != Complex64::ZERO, rounds(value.re) | rounds(value.im), !value.is_finite()];
        [0, 1, 2].map(|i| counts[i] + usize::from(found[i]))
    })
}

fn check_shape(rows: usize, cols: usize) -> Result<()> {
    match (rows.min(cols), rows.max(cols)) {
        (0, _) => Err(bad(format!("it is empty ({rows}×{cols})"))),
        (_, side) if side > u32::MAX as usize => {
            Err(Code::TooLarge.because(format!("it is {rows}×{cols}; a side must be below 2³²")))
        }
        _ => Ok(()),
    }
}

/// A matrix from compressed lines, which are its rows if `by_rows` and otherwise its columns.
pub(super) fn compressed(
    shape: (usize, usize),
    by_rows: bool,
    [starts, indices, re]: [&Plane; 3],
    im: Option<&Plane>,
    lease: &Lease,
) -> Result<Array> {
    let lines = if by_rows { shape.0 } else { shape.1 };
    let count = starts.index(lines)?;
    let held = [Some(indices), Some(re), im].into_iter().flatten().all(|plane| plane.len >= count);
    let ordered = (0..lines).all(|line| starts.get(line) <= starts.get(line + 1));
    if !held || !ordered || starts.len != lines + 1 || starts.get(0) != 0.0 {
        return Err(bad("its sparse index does not fit its values"));
    }
    let entry = |line: usize, i: usize| {
        let value = Complex64::new(re.get(i), im.map_or(0.0, |im| im.get(i)));
        let across = indices.index(i)?;
        Ok(if by_rows { (line, across, value) } else { (across, line, value) })
    };
    let entries = (0..lines).flat_map(|line| {
        (starts.get(line) as usize..starts.get(line + 1) as usize).map(move |i| entry(line, i))
    });
    Array::sparse(shape, im.is_some(), (count, entries), lease)
}
