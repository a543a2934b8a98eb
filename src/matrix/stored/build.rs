//! Building a stored matrix from dense or sparse values.

use super::columns::{Pattern, TILE, visit_tile};
use super::{Columns, Storage, Stored};
use crate::cancel::checkpoint;
use crate::error::Error;
use crate::matrix::layout::{Layout, Precision};
use crate::simd::Real;
use crate::value::{magnitude, power_of_two};
use num_complex::Complex64;
use rayon::prelude::*;

impl Stored {
    pub fn from_fn(
        layout: Layout,
        entry: impl Fn(usize, usize) -> Complex64 + Sync,
    ) -> Result<Self, Error> {
        check_size(&layout)?;
        let scan = |tile: usize| {
            // The bits of a magnitude are in its order, with NaN above infinity.
            let mut largest = 0;
            let mut nonzeros = 0;
            visit_tile(layout.rows, tile * TILE..layout.cols.min((tile + 1) * TILE), |m, k| {
                let value = entry(m, k);
                let size = value.re.abs().to_bits().max(value.im.abs().to_bits());
                largest = size.max(largest);
                nonzeros += usize::from(size != 0);
            });
            (largest, nonzeros)
        };
        let tiles = (0..layout.cols.div_ceil(TILE)).into_par_iter().map(scan);
        let (largest, nonzeros) = tiles.reduce(|| (0, 0), |a, b| (a.0.max(b.0), a.1 + b.1));
        let largest = f64::from_bits(largest);
        let layout = layout.with_nonzeros(nonzeros);

        let mut places = (0..layout.rows).flat_map(|m| (0..layout.cols).map(move |k| (m, k)));
        if !largest.is_finite() {
            places.try_for_each(|(m, k)| check_finite(m, k, entry(m, k)).map(drop))?;
        }
        if layout.is_sparse() {
            return Self::from_entries(layout, places.map(|(m, k)| (m, k, entry(m, k))));
        }
        Ok(Self::dense(layout, power_of_two(largest), entry))
    }

    pub fn dense(
        layout: Layout,
        scale: f64,
        entry: impl Fn(usize, usize) -> Complex64 + Sync,
    ) -> Self {
        let inverse = scale.recip();
        let scaled = |m, k| entry(m, k) * inverse;
        let storage = match layout.precision {
            Precision::F32 => Storage::F32(Columns::dense(&layout, scaled)),
            Precision::F64 => Storage::F64(Columns::dense(&layout, scaled)),
        };
        Self::new(layout, storage, scale)
    }

    pub fn from_entries(
        layout: Layout,
        entries: impl Iterator<Item = (usize, usize, Complex64)> + Clone,
    ) -> Result<Self, Error> {
        check_size(&layout)?;
        let (pattern, values) = compress(&layout, entries)?;
        let layout = layout.with_nonzeros(values.len());
        let scale = power_of_two(values.iter().copied().map(magnitude).fold(0.0, f64::max));
        if !layout.is_sparse() {
            return Ok(Self::dense(layout, scale, |m, k| {
                let start = pattern.starts[k];
                let found = pattern.rows[start..pattern.starts[k + 1]].binary_search(&(m as u32));
                found.map_or(Complex64::ZERO, |i| values[start + i])
            }));
        }
        let scaled = values.into_iter().map(|value| value / scale);
        let storage = match layout.precision {
            Precision::F32 => Storage::F32(Columns::sparse(&layout, pattern, scaled)),
            Precision::F64 => Storage::F64(Columns::sparse(&layout, pattern, scaled)),
        };
        Ok(Self::new(layout, storage, scale))
    }

    /// The same values with an imaginary plane, which a complex `y` needs.
    pub fn to_complex(&self) -> Self {
        fn widen<T: Real>(real: &Columns<T>, layout: &Layout) -> Columns<T> {
            let mut complex = Columns::zeroed(layout, real.pattern.clone());
            for span in (0..real.cols).map(|k| real.span(k)) {
                complex.values[2 * span.start..][..span.len()].copy_from_slice(real.slice(span));
            }
            complex
        }
        let layout = Layout { complex: true, ..self.layout };
        let storage = match &self.storage {
            Storage::F32(columns) => Storage::F32(widen(columns, &layout)),
            Storage::F64(columns) => Storage::F64(widen(columns, &layout)),
        };
        Self::new(layout, storage, self.scale)
    }
}

/// Sorts entries into columns, adding up repeated places and dropping zeros.
fn compress(
    layout: &Layout,
    entries: impl Iterator<Item = (usize, usize, Complex64)> + Clone,
) -> Result<(Pattern, Vec<Complex64>), Error> {
    let Layout { rows, cols, .. } = *layout;
    let entries = entries.inspect(|_| checkpoint()).filter(|entry| entry.2 != Complex64::ZERO);
    let mut starts = vec![0; cols + 1];
    for (m, k, _) in entries.clone() {
        if m >= rows || k >= cols {
            let problem = format!("has an entry at [{m}][{k}], outside its {rows}×{cols}");
            return Err(Error::invalid("h", problem));
        }
        starts[k + 1] += 1;
    }
    (0..cols).for_each(|k| starts[k + 1] += starts[k]);
    let mut places = vec![0; starts[cols]];
    let mut values = vec![Complex64::ZERO; starts[cols]];
    let mut ends = starts.clone();
    for (m, k, value) in entries {
        places[ends[k]] = m as u32;
        values[ends[k]] = value;
        ends[k] += 1;
    }
    let mut kept = 0;
    let mut column = Vec::new();
    for k in 0..cols {
        checkpoint();
        column.clear();
        column.extend((starts[k]..ends[k]).map(|i| (places[i], values[i])));
        column.sort_by_key(|entry| entry.0);
        starts[k] = kept;
        for same in column.chunk_by(|a, b| a.0 == b.0) {
            let sum = same.iter().map(|entry| entry.1).sum();
            let row = same[0].0;
            places[kept] = row;
            values[kept] = check_finite(row as usize, k, sum)?;
            kept += 1;
        }
    }
    starts[cols] = kept;
    places.truncate(kept);
    values.truncate(kept);
    Ok((Pattern { starts, rows: places }, values))
}

pub(super) fn check_size(&Layout { rows, cols, .. }: &Layout) -> Result<(), Error> {
    if rows == 0 || cols == 0 {
        return Err(Error::invalid("h", format!("is empty ({rows}×{cols})")));
    }
    if rows.max(cols) > u32::MAX as usize {
        return Err(Error::invalid("h", format!("is {rows}×{cols}; a side must be below 2³²")));
    }
    Ok(())
}

#[inline]
fn check_finite(m: usize, k: usize, value: Complex64) -> Result<Complex64, Error> {
    if value.is_finite() {
        return Ok(value);
    }
    Err(Error::invalid("h", format!("has a value at [{m}][{k}] that is not finite")))
}
