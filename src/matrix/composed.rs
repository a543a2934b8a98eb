//! H times a basis, as one after the other. Neither is copied.

use super::basis::{Direction, Transform};
use super::layout::{Layout, Structure};
use super::operator::{Energies, Operator};
use super::probe::signs;
use num_complex::Complex64;
use std::sync::Arc;

pub(super) struct Composed {
    pub inner: Arc<dyn Operator>,
    pub transform: Transform,
    pub layout: Layout,
}

impl Composed {
    /// Exact energies would take a product for each column. So each gets the mean of its band, from
    /// one product with random signs.
    fn band_energies(&self, of_rows: &[f64]) -> Vec<f64> {
        let bands = self.transform.bands();
        let signs = signs(bands.len(), 0);
        let mut counts = [0.0; 256];
        bands.iter().for_each(|&band| counts[usize::from(band)] += 1.0);
        let of_band = |band: usize| {
            let image =
                self.apply(&|k| (f64::from(usize::from(bands[k]) == band) * signs[k]).into());
            image.iter().zip(of_rows).map(|(value, weight)| weight * value.norm_sqr()).sum::<f64>()
        };
        let means: Vec<_> = (0..counts.len())
            .map(|band| if counts[band] > 0.0 { of_band(band) / counts[band] } else { 0.0 })
            .collect();
        bands.iter().map(|&band| means[usize::from(band)]).collect()
    }
}

impl Operator for Composed {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn apply(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> Vec<Complex64> {
        let coefficients: Vec<_> = (0..self.layout.cols).map(x).collect();
        let signal = self.transform.apply(&coefficients, Direction::Synthesis);
        self.inner.apply(&|k| signal[k])
    }

    fn adjoint_at(&self, y: &[Complex64], _: &(dyn Fn(usize) -> bool + Sync)) -> Vec<Complex64> {
        self.transform.apply(&self.inner.adjoint(y), Direction::Analysis)
    }

    /// The rows are taken to weigh all columns alike.
    fn energies(&self, of_rows: &[f64], of_columns: &[f64]) -> Energies {
        let len = self.layout.cols;
        let mut rows = self.inner.energies(of_rows, &vec![1.0; len]).rows;
        let mut columns = match self.layout.structure() {
            Some(Structure::Orthogonal) => vec![rows.iter().sum::<f64>() / len as f64; len],
            _ => self.band_energies(of_rows),
        };
        columns.iter_mut().zip(of_columns).for_each(|(energy, weight)| *energy *= weight);
        let factor = columns.iter().sum::<f64>() / rows.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        rows.iter_mut().for_each(|energy| *energy *= factor);
        Energies { rows, columns }
    }

    fn bytes(&self) -> usize {
        self.inner.bytes() + Transform::bytes(self.layout.cols) as usize
    }
}
