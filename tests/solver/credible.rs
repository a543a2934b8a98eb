//! The samplers' probabilities and credible sets, among correlated columns.

use crate::draw::{Random, blind};
use crate::regression::{classes, sigmoid, smooth_columns, solve, with_noise};
use bgmp::nalgebra::DMatrix;
use bgmp::{Algorithm, NoiseModel};

#[test]
fn credible_sets_hold_a_cause_and_claim_no_more_than_their_members() {
    for noise in [NoiseModel::Gaussian, NoiseModel::Logistic] {
        let (mut held, mut all) = (0, 0);
        for seed in 0..48 {
            let random = &mut Random::new(seed);
            let h = smooth_columns(100, 400, 0.98, random).transpose();
            let x = random.sparse(100, 3, |random| 0.6 * random.clear_value());
            let clean = &h * &x;
            let y = if noise == NoiseModel::Logistic {
                classes(&clean, random)
            } else {
                random.noisy(clean, 4.0)
            };
            let found = solve(&h, &y, &with_noise(noise)).unwrap();
            for set in &found.credible_sets {
                let sum: f64 = set.entries.iter().map(|&k| sigmoid(found.llr[k])).sum();
                assert!(set.probability >= 0.95 && set.probability <= sum + 1e-9);
                held += usize::from(set.entries.iter().any(|&k| x[k] != 0.0));
                all += 1;
            }
        }
        assert!(all >= 12 && 10 * held >= 9 * all, "{noise:?}: {held} of {all}");
    }
}

#[test]
fn chains_find_two_modes_that_no_swap_joins() {
    // Columns 0 and 1 add up to what 2 and 3 do, and no other pair comes near.
    let random = &mut Random::new(13);
    let mut h = DMatrix::from_fn(60, 40, |_, _| random.normal());
    let sum = h.column(0) + h.column(1);
    let across = h.column(2) * (h.column(0) - h.column(1)).norm() / h.column(2).norm();
    h.set_column(2, &((&sum + &across) / 2.0));
    h.set_column(3, &((&sum - &across) / 2.0));
    let found = solve(&h, &random.noisy(sum, 0.01), &blind(Algorithm::Gibbs)).unwrap();
    let is_open = (0..4).all(|k| (0.1..0.9).contains(&sigmoid(found.llr[k])));
    assert!(is_open, "{:?}", found.llr.rows(0, 4));
}

#[test]
fn a_dense_posterior_does_not_make_every_few_columns_a_set() {
    let (mut held, mut all, mut dense) = (0, 0, 0);
    for seed in 0..24 {
        let random = &mut Random::new(seed);
        let h = smooth_columns(60, 100, 0.97, random).transpose();
        let x = random.sparse(60, 3, Random::clear_value);
        let mut options = with_noise(NoiseModel::Gaussian);
        options.lambda = (seed % 4 == 0).then_some(0.8);
        let found = solve(&h, &random.noisy(&h * &x, 0.64), &options).unwrap();
        dense += usize::from(found.parameters.lambda > 0.5);
        let holds = |set: &&bgmp::CredibleSet| set.entries.iter().any(|&k| x[k] != 0.0);
        held += found.credible_sets.iter().filter(holds).count();
        all += found.credible_sets.len();
    }
    assert!(dense >= 6 && all >= 12 && 10 * held >= 9 * all, "{held} of {all}, {dense} dense");
}

#[test]
fn a_set_lists_whole_groups() {
    let mut count = 0;
    for seed in 0..8 {
        let random = &mut Random::new(seed);
        let h = smooth_columns(100, 400, 0.99, random).transpose();
        let mut options = with_noise(NoiseModel::Gaussian);
        options.groups = Some((0..100).map(|k| k / 2).collect());
        let found = solve(&h, &random.noisy(h.column(40).into_owned(), 4.0), &options).unwrap();
        for set in &found.credible_sets {
            assert!(set.entries.iter().all(|k| set.entries.contains(&(k ^ 1))), "{set:?}");
            count += 1;
        }
    }
    assert!(count >= 4, "{count}");
}
