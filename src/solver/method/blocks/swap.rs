//! The odds that another block takes a member's place, with its power. Among correlated columns no
//! chain would get there by one removal and one addition.

use super::candidate::Candidate;
use super::model::{Blocks, Data};
use crate::scalar::Scalar;
use crate::solver::method::dense::{add_product, energies, scaled, times};
use crate::solver::prior::Mode;
use faer::Mat;
use std::ops::Range;

/// Rivals with lower log-odds than this are left out, and none has more than its opposite.
const NEGLIGIBLE: f64 = -30.0;
/// Blocks of several columns are ranked as if those were orthogonal, and only this many are scored.
const MOST_SCORED: usize = 3;

/// What is known of the working set until a power changes.
pub(super) struct Rivals<F> {
    /// Each block with its columns in the set, and the offset of its prior log-odds.
    places: Vec<(usize, Range<usize>, f64)>,
    precisions: Vec<f64>,
    /// The columns' inner products with the whitened data.
    pulls: Mat<F>,
}

impl<F: Scalar> Rivals<F> {
    /// `h` has the `working` set's columns, and it and `y` are whitened.
    pub fn new(blocks: &Blocks<F>, working: &[usize], h: &Mat<F>, y: &Mat<F>) -> Self {
        let mut end = 0;
        let place = |&block: &usize| {
            let (start, own) = (end, &blocks.all[block]);
            end += own.columns.len();
            (block, start..end, own.offset)
        };
        Self {
            places: working.iter().map(place).collect(),
            precisions: energies(h.as_ref()),
            pulls: times(y.adjoint(), h.as_ref()),
        }
    }

    fn place_of(&self, block: usize) -> &(usize, Range<usize>, f64) {
        self.places.iter().find(|own| own.0 == block).unwrap_or(&self.places[0])
    }

    /// Those of a `block` that is in the set.
    pub fn columns_of(&self, block: usize) -> Range<usize> {
        self.place_of(block).1.clone()
    }

    /// The `member` itself, and each rival with its odds against it.
    pub fn of(
        &self,
        member: usize,
        powers: &[f64],
        data: &Data<F>,
        h: &Mat<F>,
        y: &Mat<F>,
    ) -> (Candidate<F>, Vec<(usize, f64)>) {
        let power = powers[member];
        let score = |modes: &[Mode]| data.observed(modes).log_bayes_factor(power);
        let (_, columns, offset) = self.place_of(member);
        let own = Candidate::new(h.subcols(columns.start, columns.len()), y.as_ref(), power);
        let to_beat = score(&own.modes) + offset;
        let root = |i: usize| own.gain_of_removal(i).sqrt();
        let overlaps = times(scaled(own.directions.as_ref(), root).adjoint(), h.as_ref());
        let mut pulls = self.pulls.clone();
        add_product(
            pulls.as_mut(),
            scaled(own.pulls.as_ref(), root).as_ref(),
            overlaps.as_ref(),
            1.0,
        );
        let (freed, pulls) = (energies(overlaps.as_ref()), energies(pulls.as_ref()));
        let of_column = |k: usize| {
            score(&[Mode { precision: self.precisions[k] + freed[k], energy: pulls[k] }])
        };

        let (mut rivals, mut wide) = (Vec::new(), Vec::new());
        for (block, columns, offset) in self.places.iter().filter(|own| powers[own.0] == 0.0) {
            let log_odds = columns.clone().map(of_column).sum::<f64>() + offset - to_beat;
            match columns.len() {
                1 => rivals.push((*block, log_odds)),
                _ => wide.push((*block, columns, offset, log_odds)),
            }
        }
        wide.sort_by(|a, b| b.3.total_cmp(&a.3));
        for (block, columns, offset, _) in wide.into_iter().take(MOST_SCORED) {
            let mut moved = [h.subcols(columns.start, columns.len()).to_owned(), y.clone()];
            moved.iter_mut().for_each(|moved| own.whiten_for(0.0, moved.as_mut()));
            let rival = Candidate::new(moved[0].as_ref(), moved[1].as_ref(), 0.0);
            rivals.push((block, score(&rival.modes) + offset - to_beat));
        }
        rivals.retain(|rival| rival.1 > NEGLIGIBLE);
        rivals.iter_mut().for_each(|rival| rival.1 = rival.1.min(-NEGLIGIBLE).exp());
        (own, rivals)
    }
}
