//! Whether message passing's view of H holds: that its columns are unrelated, or at least that no
//! few of them are much more alike than the rest.

use super::probe::signs;
use super::{Matrix, duplicates};
use crate::scalar::dot;
use crate::value::{energy, quantile};
use num_complex::Complex64;

/// Columns whose overlaps with all others are read, in one pass over H.
const SAMPLED: usize = 5;
/// The median of a χ² with one degree of freedom.
pub(crate) const MEDIAN_SQUARE: f64 = 0.455;

impl Matrix {
    /// Whether AMP or the edges could settle on a wrong answer that looks right.
    pub(crate) fn is_correlated(&self) -> bool {
        // The estimate for an i.i.d. matrix of 20 rows or more stays below this.
        self.correlation_ratio() > 1.5
    }

    /// Whether an unchecked answer of theirs is wrong about half the time.
    pub(crate) fn is_very_correlated(&self) -> bool {
        self.correlation_ratio() > 2.25
    }

    /// Whether a column has a few others that are far more like it than the rest are. H's spectrum
    /// does not show which, so VAMP cannot allow for them.
    pub(crate) fn has_close_columns(&self) -> bool {
        self.nearest_correlation() > 0.1
    }

    /// Whether its spectrum is flatter than an i.i.d. matrix's, as that of orthogonal rows is. AMP then
    /// takes the noise to be far smaller than it is.
    pub(crate) fn is_flat(&self) -> bool {
        *self.spectral_spread.get_or(|| self.probed_spread()) < 0.25
    }

    /// The variance of the squared singular values, over that of an i.i.d. matrix. On H's shorter
    /// side a flat spectrum gives a probe back unturned, so one is enough.
    fn probed_spread(&self) -> f64 {
        let (h, rows, cols) = (&self.operator, self.rows(), self.cols());
        let probe: Vec<_> = signs(rows.min(cols), 0).into_iter().map(Complex64::from).collect();
        let image = if rows <= cols {
            let back = h.adjoint(&probe);
            h.apply(&|k| back[k])
        } else {
            h.adjoint(&h.apply(&|k| probe[k]))
        };
        let spread = energy(&probe) * energy(&image) / dot(&probe, &image).norm_sqr() - 1.0;
        spread * rows.max(cols) as f64 / rows.min(cols) as f64
    }

    /// 1 for an i.i.d. matrix. The spectrum's moment thins out as H gets wider, so it also counts
    /// the nearest column: a correlation of 0.5 gives 1.5.
    fn correlation_ratio(&self) -> f64 {
        self.gram_moment_ratio().max(1.0 + 2.0 * self.nearest_correlation())
    }

    fn gram_moment_ratio(&self) -> f64 {
        *self.gram_moment_ratio.get_or(|| self.profile.gram_moment_ratio(&*self.operator))
    }

    /// A typical column's largest squared correlation with another, beyond what chance gives.
    fn nearest_correlation(&self) -> f64 {
        *self.nearest_correlation.get_or(|| match self.layout.implicit {
            None => self.sampled_nearest_correlation(),
            // Under a basis, each band's variance allows for what its columns share.
            Some(_) if self.layout.is_composed() => 0.0,
            Some(_) => self.most_correlated(self.cols() / 2).map_or(0.0, |(_, square)| square),
        })
    }

    fn sampled_nearest_correlation(&self) -> f64 {
        let energies = &self.profile.centred_energies().columns;
        let measured: Vec<_> = (0..energies.len()).filter(|&k| energies[k] > 0.0).collect();
        if measured.len() <= SAMPLED {
            return 0.0;
        }
        let sample: [_; SAMPLED] =
            std::array::from_fn(|i| measured[(2 * i + 1) * measured.len() / (2 * SAMPLED)]);
        let centred = |k: usize| {
            let mut column = self.operator.column(k);
            self.profile.centre(&mut column);
            column
        };
        let overlaps = self.operator.adjoint_each(sample.map(centred).into());
        let excess = sample.iter().zip(overlaps).map(|(&k, overlaps)| {
            let others = measured.iter().filter(|&&j| j != k);
            let squares: Vec<_> =
                others.map(|&j| overlaps[j].norm_sqr() / energies[j] / energies[k]).collect();
            let largest = squares.iter().copied().fold(0.0, f64::max);
            // On few rows, and in a sparse H, the median is often 0.
            let usual = (quantile(squares, 0.5).unwrap_or(0.0) / MEDIAN_SQUARE)
                .max((self.rows() as f64).recip());
            (largest - 2.0 * (measured.len() as f64).ln() * usual).max(0.0)
        });
        quantile(excess.collect(), 0.5).unwrap_or(0.0)
    }

    /// The column that is most like column `k`, and their squared correlation.
    pub(super) fn most_correlated(&self, k: usize) -> Option<(usize, f64)> {
        duplicates::most_correlated(&*self.operator, &self.profile.energies.columns, k)
    }
}
