//! `joint_support` and `groups`.

use crate::draw::{C64, Number, Problem, Random, blind, codes, db, median};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Matrix, Measurement, Missing, Options, Precision, Recovery};
use std::f64::consts::PI;

fn joint() -> Options {
    let mut options = Options::default();
    options.joint_support = true;
    options
}

fn solve<V: Number>(h: &DMatrix<V>, ys: &DMatrix<V>, options: &Options) -> Vec<Recovery<V>> {
    let batch = Vec::from_iter(ys.column_iter().map(|y| Measurement::from(y.into_owned())));
    let matrix = Matrix::from_dense(h, Precision::F64).unwrap();
    let found = bgmp::recover_batch(&matrix, &batch, options, &mut ()).unwrap();
    found.into_iter().map(Result::unwrap).collect()
}

fn means<V: Number>(found: &[Recovery<V>]) -> DMatrix<V> {
    DMatrix::from_columns(&Vec::from_iter(found.iter().map(|own| own.x_mean.clone())))
}

/// A column for each vector, with these variances in its rows.
fn values<V: Number>(powers: &DVector<f64>, vectors: usize, random: &mut Random) -> DMatrix<V> {
    DMatrix::from_fn(powers.len(), vectors, |k, _| V::normal(random).scale(powers[k].sqrt()))
}

fn noisy<V: Number>(clean: DMatrix<V>, sigma2: f64, random: &mut Random) -> DMatrix<V> {
    clean.map(|value| value + V::normal(random).scale(sigma2.sqrt()))
}

#[test]
fn many_vectors_find_more_nonzeros_than_rows_as_well_as_one_who_knows_their_powers() {
    for seed in 0..3 {
        let random = &mut Random::new(seed);
        let h = random.gaussian::<C64>(30, 300);
        let powers = random.sparse(300, 34, |random| 10f64.powf(2.0 * random.uniform()));
        let x = values::<C64>(&powers, 96, random);
        let ys = noisy(&h * &x, 1e-3, random);
        let found = solve(&h, &ys, &joint());

        let gain = DMatrix::from_diagonal(&powers.map(C64::from)) * h.adjoint();
        let covariance = &h * &gain + DMatrix::identity(30, 30).scale(1e-3);
        let genie = (gain * covariance.cholesky().unwrap().solve(&ys) - &x).norm_squared();
        let error = (means(&found) - &x).norm_squared();
        let claimed: f64 = found.iter().map(|own| own.mse.sum()).sum();
        assert!(
            db(error / genie) < 0.5 && db(claimed / error).abs() < 1.0,
            "{error} {genie} {claimed}"
        );
        for own in &found {
            let wrong = own.b_hat.iter().zip(&powers).filter(|(on, power)| **on != (**power > 0.0));
            assert!(wrong.count() <= 1, "seed {seed}");
            assert_eq!((&own.llr, &own.checks), (&found[0].llr, &found[0].checks));
            assert_eq!(codes(own), [""; 0], "seed {seed}");
        }
    }
}

#[test]
fn close_sources_are_resolved_on_a_fine_grid_even_if_they_are_coherent() {
    let steering = |m: usize, degrees: f64| C64::cis(PI * m as f64 * degrees.to_radians().sin());
    let h = DMatrix::from_fn(16, 240, |m, k| steering(m, 0.5 * k as f64 - 60.0));
    for is_coherent in [false, true] {
        let is_resolved = |&seed: &u64| {
            let random = &mut Random::new(seed);
            let angles = [0.0, 4.0, 30.0].map(|own| own + 0.37 * seed as f64);
            let mut sources = values::<C64>(&DVector::repeat(3, 1.0), 30, random);
            if is_coherent {
                sources.set_row(1, &(sources.row(0) * C64::cis(seed as f64)));
            }
            let clean = DMatrix::from_fn(16, 3, |m, j| steering(m, angles[j])) * sources;
            let x = means(&solve(&h, &noisy(clean, 0.1, random), &joint()));
            let near = |angle: &f64| {
                let cells = (0..240).filter(|&k| (0.5 * k as f64 - 60.0 - angle).abs() <= 1.0);
                cells.map(|k| x.row(k).into_owned()).reduce(|a, b| a + b).unwrap().norm_squared()
                    / 30.0
            };
            angles.iter().all(|angle| near(angle) > 0.3)
        };
        assert!((0..10).filter(is_resolved).count() >= 9, "coherent: {is_coherent}");
    }
}

#[test]
fn vectors_may_differ_in_their_noise_their_gain_and_their_gaps() {
    let random = &mut Random::new(4);
    let h = random.gaussian::<f64>(50, 200);
    let powers = random.sparse(200, 12, |_| 1.0);
    let mut x = values::<f64>(&powers, 8, random);
    x.column_mut(1).scale_mut(1e6);
    x.column_mut(2).fill(0.0);
    let deviations = [1e-3, 1e3, 0.0, 3e-2, 1e-3, 1e-3, 1e-2, 1e-3];
    let mut ys = &h * &x + DMatrix::from_fn(50, 8, |_, t| deviations[t] * random.normal());
    let found = solve(&h, &ys, &joint());
    assert_eq!(found[2].x_mean, DVector::zeros(200));
    for t in [0, 1, 3, 6] {
        assert_eq!(found[t].b_hat, powers.map(|power| power > 0.0));
        let ratio = found[t].parameters.sigma2 / deviations[t].powi(2);
        assert!(db(ratio).abs() < 3.0, "vector {t}: {ratio}");
    }

    let mut options = joint();
    options.missing = Missing::Skip;
    (0..8).for_each(|t| ys[(3 * t, t)] = f64::NAN);
    let found = solve(&h, &ys, &options);
    assert!(
        db((&found[0].x_mean - x.column(0)).norm_squared() / x.column(0).norm_squared()) < -30.0
    );
}

#[test]
fn a_dense_x_or_noise_alone_gets_one_warning_for_the_batch() {
    let random = &mut Random::new(5);
    let h = random.gaussian::<f64>(30, 120);
    let dense = &h * values::<f64>(&DVector::repeat(120, 1.0), 6, random);
    for ys in [dense, noisy(DMatrix::zeros(30, 6), 1.0, random)] {
        let found = solve(&h, &ys, &joint());
        assert!(codes(&found[0]).contains(&"too_few_measurements"), "{:?}", found[0].warnings);
        assert!(found.iter().all(|own| own.warnings == found[0].warnings));
    }
}

#[test]
fn the_sampler_gives_the_posterior_that_listing_every_support_does() {
    let random = &mut Random::new(6);
    let (mut h, labels) = (random.gaussian::<f64>(8, 10), [4, 4, 0, 1, 1, 1, 2, 3, 5, 5]);
    h.set_column(7, &(h.column(6) + h.column(7) * 0.2));
    let powers = DVector::from_fn(10, |k, _| f64::from([1, 2].contains(&labels[k])));
    let ys = noisy(&h * values::<f64>(&powers, 2, random), 0.05, random);
    let (mut total, mut expected, mut mean) = (0.0, DVector::zeros(10), DMatrix::zeros(10, 2));
    for support in 0..1u32 << 6 {
        let on = DVector::from_fn(10, |k, _| f64::from(support >> labels[k] & 1));
        let gain = DMatrix::from_diagonal(&on) * h.transpose();
        let covariance = (&h * &gain + DMatrix::identity(8, 8) * 0.05).cholesky().unwrap();
        let solved = covariance.solve(&ys);
        let odds = (0.3f64 / 0.7).powi(support.count_ones() as i32);
        let weight = odds * (-0.5 * ys.dot(&solved)).exp() / covariance.determinant();
        total += weight;
        expected += on * weight;
        mean += gain * solved * weight;
    }
    let mut options = crate::draw::exactly(60, joint());
    (options.lambda, options.sigma2, options.slab_variance) = (Some(0.3), Some(0.05), Some(1.0));
    options.groups = Some(labels.into());
    let found = solve(&h, &ys, &options);
    let probabilities = found[0].llr.map(|llr| 1.0 / (1.0 + (-llr).exp()));
    assert!(
        (&probabilities - &expected / total).amax() < 0.07,
        "{probabilities} {}",
        expected / total
    );
    assert!((means(&found) - mean / total).amax() < 0.1);
}

fn groups_find_what_entries_do_not<V: Number>(count: usize) {
    let random = &mut Random::new(7);
    // Of 2, 4 and 10 entries, which are not neighbours.
    let labels = Vec::from_iter((0..320).map(|k| 3 * (k % 20) + [0, 1, 2, 2, 2, 2, 2, 1][k / 40]));
    let chosen = Vec::from_iter((0..count).map(|i| 4 * i % 60));
    let x = DVector::from_fn(320, |k, _| {
        V::normal(random).scale(f64::from(chosen.contains(&labels[k])))
    });
    let problem = Problem::of(random.gaussian::<V>(90, 320), x, 35.0, random);
    assert!(problem.error_db(&problem.solve(&Options::default()).x_mean) > -12.0);
    let genie = problem.error_db(&problem.genie());
    for algorithm in [Algorithm::Auto, Algorithm::Gibbs, Algorithm::BgmpAmp, Algorithm::Ep] {
        let mut options = blind(algorithm);
        options.groups = Some(labels.clone());
        let found = problem.solve(&options);
        assert_eq!(problem.mistakes(&found), 0, "{algorithm}");
        assert!(problem.error_db(&found.x_mean) < genie + 1.5, "{algorithm}");
        assert_eq!(codes(&found), [""; 0], "{algorithm}");
    }
}

#[test]
fn groups_of_any_sizes_find_an_x_that_single_entries_do_not() {
    groups_find_what_entries_do_not::<f64>(10);
    groups_find_what_entries_do_not::<C64>(12);
}

#[test]
fn a_group_may_have_more_columns_than_h_has_rows() {
    let random = &mut Random::new(8);
    let mut h = random.gaussian::<f64>(30, 100);
    // The large group spans five directions.
    h.columns_mut(0, 60)
        .copy_from(&(random.gaussian::<f64>(30, 5) * random.gaussian::<f64>(5, 60)));
    let x = DVector::from_fn(100, |k, _| random.normal() * f64::from(k < 60 || k == 70));
    let problem = Problem::of(h, x, 40.0, random);
    let mut options = Options::default();
    options.groups = Some((0..100).map(|k| k.max(59)).collect());
    let found = problem.solve(&options);
    assert_eq!(problem.mistakes(&found), 0);
    assert!(codes(&found).contains(&"too_few_measurements"));
}

#[test]
fn exact_copies_count_as_one_and_too_large_a_given_noise_is_named() {
    for seed in 0..3 {
        let random = &mut Random::new(seed);
        let h = random.gaussian::<f64>(50, 150);
        let powers = random.sparse(150, 8, |_| 1.0);
        let x = values::<f64>(&powers, 20, random);
        let ys = noisy(&h * &x, 1e-3, random);

        let copies = solve(&h, &DMatrix::from_fn(50, 20, |m, _| ys[(m, 0)]), &joint());
        let invented =
            copies[0].b_hat.iter().zip(&powers).filter(|(on, power)| **on && **power == 0.0);
        assert!(invented.count() <= 1 && db(copies[0].parameters.sigma2 / 1e-3).abs() < 3.0);

        let mut options = joint();
        options.sigma2 = Some(0.1);
        let found = solve(&h, &ys, &options);
        assert_eq!(codes(&found[0]), ["noise_mismatch"], "seed {seed}");
        assert!((means(&found) - &x).norm() < 0.1 * x.norm(), "seed {seed}");
    }
}

#[test]
fn nonzeros_that_weak_columns_may_hide_count_in_the_error() {
    let claimed_over_real = |seed| {
        let random = &mut Random::new(seed);
        let mut h = random.gaussian::<f64>(50, 150);
        h.columns_mut(0, 60).scale_mut(1e-3);
        let x = values::<f64>(&random.sparse(150, 15, |_| 1.0), 10, random);
        let found = solve(&h, &noisy(&h * &x, 1e-3, random), &joint());
        found.iter().map(|own| own.mse.sum()).sum::<f64>() / (means(&found) - x).norm_squared()
    };
    let ratio = median((0..20).map(claimed_over_real));
    assert!(db(ratio).abs() < 3.0, "{ratio}");
}
