//! Rows under noise that is not Gaussian, which get a new reading and weight at each step.

use crate::Matrix;
use crate::solver::likelihood::{Fit, MOST_OUTLIERS};
use crate::solver::options::Options;
use crate::solver::state::State;
use num_complex::Complex64;

/// A row's doubt about the coarse band falls by this factor an iteration.
const DOUBT_FALL: f64 = 0.6;
/// The share of its neighbours' squares by which a row may be missed for good, as at an edge.
const LASTING_DOUBT: f64 = 0.2;

pub(super) struct Sites {
    /// Each row's share of the coarse band, which no other row need predict.
    doubts: Vec<f64>,
    /// Where rows may be outliers: what is doubted of each however far the image has come.
    lasting: Vec<f64>,
    /// A site pulls by less the more its prediction is in doubt, so a large reading that may be
    /// an outlier would never be fitted. Such rows count in full, or not at all.
    drops_outliers: bool,
}

impl Sites {
    /// `coarse` is what the rows measure of a first estimate's coarse band.
    pub fn new(
        matrix: &Matrix,
        observed: &[Complex64],
        coarse: &[Complex64],
        options: &Options,
    ) -> Self {
        let drops_outliers =
            options.likelihood().has_outliers && options.saturation_limits().is_none();
        let squares = |values: &[Complex64]| Vec::from_iter(values.iter().map(Complex64::norm_sqr));
        let mut doubts = squares(coarse);
        let mut lasting = vec![0.0; doubts.len()];
        if let Some(sampling) = matrix.sampling.as_ref().filter(|_| drops_outliers) {
            let squares = squares(observed);
            for (m, around) in sampling.surroundings(&squares, 0.0).into_iter().enumerate() {
                let around = if around.is_finite() { around } else { squares[m] };
                doubts[m] += around;
                lasting[m] = LASTING_DOUBT * around;
            }
        }
        Self { doubts, lasting, drops_outliers }
    }

    /// Each row's reading and weight. The prediction is taken to be as uncertain as the noise, and
    /// more while the coarse band is.
    pub fn matched(
        &mut self,
        predicted: &[Complex64],
        state: &mut State,
    ) -> (Vec<Complex64>, Vec<f64>) {
        let State { problem, noise, fit, .. } = state;
        let observed = problem.observed.iter().flat_map(|observed| observed.iter());
        let observed: Vec<_> =
            observed.zip(problem.baseline()).map(|(y, level)| y - level).collect();
        let readings = if self.drops_outliers { &observed } else { noise.readings() };
        let mut predicted = predicted.to_vec();
        problem.design.columns.projection(|m| noise.weight(m)).complete(&mut predicted, readings);

        for (m, doubt) in self.doubts.iter_mut().enumerate() {
            let error = noise.readings()[m] - predicted[m];
            let variance = noise.variance + self.lasting[m] + *doubt;
            noise.observe(m, error, variance, &mut Fit::default());
            *doubt *= DOUBT_FALL;
        }
        noise.match_sites(fit, 1.0);
        let rows = 0..predicted.len();
        if !self.drops_outliers {
            return (noise.readings().into(), rows.map(|m| noise.weight(m)).collect());
        }
        let mut weights: Vec<_> = rows.map(|m| problem.design.weight(m)).collect();
        // Where most rows are missed, the fault is the prediction's, and only they can mend it.
        let miss = |m: usize| (observed[m] - predicted[m]).norm_sqr();
        let mut outliers = noise.outliers();
        outliers.sort_by(|&a, &b| miss(b).total_cmp(&miss(a)));
        outliers.truncate((MOST_OUTLIERS * problem.rows) as usize);
        outliers.into_iter().for_each(|m| weights[m] = 0.0);
        (observed, weights)
    }
}
