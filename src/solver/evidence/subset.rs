//! A model on some of H's columns, with the others held at zero. A move among w columns costs w/K of
//! what it does among all.

use super::model::{Model, Subset};
use super::scales::{Hypothesis, Member};
use crate::matrix::factor::Factored;
use num_complex::Complex64;
use std::sync::{Arc, OnceLock};

impl<F: Factored> Subset<F> {
    fn slice(&self, whole: impl Fn(usize) -> F) -> Arc<[F]> {
        self.columns.iter().map(|&k| whole(k)).collect()
    }
}

impl<F: Factored> Model<'_, F> {
    /// On the `columns`, which are in order. `known` has some of their columns of HᴴH.
    pub fn on_subset<'b>(
        &self,
        columns: Vec<usize>,
        boosts: Vec<f64>,
        known: impl Iterator<Item = (usize, &'b [F])>,
    ) -> Self {
        let mut places = vec![None; self.energies.len()];
        columns.iter().zip(0..).for_each(|(&k, place)| places[k] = Some(place));
        let gram = columns.iter().map(|_| OnceLock::new()).collect();
        let subset = Subset { columns, places, boosts, gram };
        for (k, column) in known {
            if let Some(place) = subset.places[k] {
                subset.gram[place as usize].get_or_init(|| subset.slice(|j| column[j]));
            }
        }
        Self {
            correlation: subset.columns.iter().map(|&k| self.correlation[k]).collect(),
            energies: subset.columns.iter().map(|&k| self.energies[k]).collect(),
            columns: (0..subset.columns.len()).collect(),
            subset: Some(Arc::new(subset)),
            ..self.clone()
        }
    }

    /// The log of the factor on the prior odds of the model's column `k`.
    #[inline(always)]
    pub fn boost(&self, k: usize) -> f64 {
        self.subset.as_ref().map_or(0.0, |subset| subset.boosts[k])
    }

    /// The model's column for H's column `k`, if it has one.
    #[inline]
    fn place_of(&self, k: usize) -> Option<usize> {
        self.subset.as_ref().map_or(Some(k), |subset| subset.places[k].map(|place| place as usize))
    }

    /// A `hypothesis` on H's columns in the model's, which hold all of its members.
    pub fn placed(&self, mut hypothesis: Hypothesis) -> Hypothesis {
        let placed = |own: &Member| Some(Member { column: self.place_of(own.column)?, ..*own });
        hypothesis.members = hypothesis.members.iter().filter_map(placed).collect();
        hypothesis
    }

    /// These columns of HᴴH, at the model's columns.
    pub fn gram_columns(&self, columns: &[usize]) -> Vec<Arc<[F]>> {
        let Some(subset) = &self.subset else { return self.matrix.gram_columns(columns) };
        let h = &self.matrix.operator;
        let compute = |k: usize| {
            let whole = h.adjoint_at(&h.column(subset.columns[k]), &|j| subset.places[j].is_some());
            subset.slice(|j| F::narrow(whole[j]))
        };
        columns.iter().map(|&k| subset.gram[k].get_or_init(|| compute(k)).clone()).collect()
    }

    /// ‖y − H·x‖², with `x` giving the entry at each of the model's columns.
    pub fn residual_energy(&self, x: &(dyn Fn(usize) -> Complex64 + Sync)) -> f64 {
        self.matrix.residual_energy(&self.y, &|k| self.place_of(k).map_or(Complex64::ZERO, x))
    }
}
