//! Operators too large to hold their entries, against the same H as a matrix and against a genie.

use crate::draw::{C64, Number, Problem, Random, blind, codes, db, exactly, median};
use crate::families::cosine;
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{
    Algorithm, Basis, ConvolutionMode, Matrix, Measurement, NoiseModel, OperatorKind, OperatorSpec,
    Options, Precision, Prior, Recovery, recover,
};
use std::f64::consts::TAU;

fn sampled(kind: OperatorKind, len: usize, rows: &[usize]) -> Matrix {
    let mut spec = OperatorSpec::new(kind, &[len]);
    spec.rows = Some(rows.into());
    Matrix::from_operator(&spec).unwrap()
}

fn fourier(rows: &[usize], len: usize) -> DMatrix<C64> {
    let angle = |m: usize, k: usize| -TAU * (rows[m] * k % len) as f64 / len as f64;
    DMatrix::from_fn(rows.len(), len, |m, k| C64::cis(angle(m, k)) / (len as f64).sqrt())
}

/// Half of the outputs of 1024, without the first, which an intercept could not be told from.
fn hadamard(random: &mut Random) -> (Matrix, Problem) {
    let rows: Vec<_> = random.choose(512, 1023).into_iter().map(|row| row + 1).collect();
    let h = DMatrix::from_fn(512, 1024, |m, k| (-1f64).powi((rows[m] & k).count_ones() as i32));
    let mut x = random.sparse(1024, 50, Random::clear_value);
    x[0] = 0.0;
    (sampled(OperatorKind::Hadamard, 1024, &rows), Problem::of(h, x, 40.0, random))
}

fn convolution(shape: &[usize], kernel: &[f64], sides: &[usize], mode: ConvolutionMode) -> Matrix {
    let mut spec = OperatorSpec::new(OperatorKind::Convolution, shape);
    spec.kernel = kernel.iter().map(C64::from).collect();
    (spec.kernel_shape, spec.mode) = (sides.into(), mode);
    Matrix::from_operator(&spec).unwrap()
}

fn loss_to_the_matrix<V: Number>(operator: &Matrix, problem: &Problem<V>) -> f64 {
    let found = recover(operator, &problem.y, &Options::default()).unwrap();
    assert_eq!(codes(&found), [""; 0]);
    problem.error_db(&found.x_mean) - problem.error_db(&problem.solve(&Options::default()).x_mean)
}

fn assert_near_the_genie(problem: &Problem, found: &Recovery, margin: f64) {
    let (own, genie) = (problem.error_db(&found.x_mean), problem.error_db(&problem.genie()));
    assert!(own < genie + margin, "{own} against {genie}");
    assert!((db(found.expected_error) - own).abs() < 3.0, "{own}, {}", found.expected_error);
    assert_eq!(codes(found), [""; 0]);
}

#[test]
fn sampled_transforms_are_within_half_a_decibel_of_their_matrices() {
    for seed in 0..3 {
        let random = &mut Random::new(seed);
        let (operator, problem) = hadamard(random);
        assert!(loss_to_the_matrix(&operator, &problem) < 0.5);
        for len in [255, 1201] {
            let rows = random.choose(len / 3, len);
            let problem = Problem::through(fourier(&rows, len), 0.05, 40.0, random);
            assert!(
                loss_to_the_matrix(&sampled(OperatorKind::Fourier, len, &rows), &problem) < 0.5
            );
        }
    }
}

#[test]
fn auto_finds_the_faults_of_an_instrument_through_an_operator() {
    let (operator, problem) = hadamard(&mut Random::new(3));
    let solve = |y: &DVector<f64>, options: &Options| recover(&operator, y, options).unwrap();
    let size = problem.y.norm() / 512f64.sqrt();

    let mut wild = problem.y.clone();
    [7, 200, 201].into_iter().for_each(|m| wild[m] += 30.0 * size);
    let found = solve(&wild, &Options::default());
    assert_eq!(found.outliers, Some(vec![7, 200, 201]));
    assert_near_the_genie(&problem, &found, 1.0);

    let clipped = problem.y.map(|y| y.clamp(-1.5 * size, 1.5 * size));
    assert_near_the_genie(&problem, &solve(&clipped, &Options::default()), 2.0);

    let mut options = Options::default();
    options.noise = Some(NoiseModel::Sign);
    let signs = solve(&problem.y.map(f64::signum), &options);
    assert!(signs.x_mean.normalize().dot(&problem.x.normalize()) > 0.9);
}

#[test]
fn a_batch_through_an_operator_is_its_vectors_alone() {
    let (operator, problem) = hadamard(&mut Random::new(4));
    let batch = [1.0, -3.0].map(|factor| Measurement::from(&problem.y * factor));
    let together = bgmp::recover_batch(&operator, &batch, &Options::default(), &mut ()).unwrap();
    for (one, found) in batch.iter().zip(together) {
        assert_eq!(
            found.unwrap().x_mean,
            recover(&operator, &one.y, &Options::default()).unwrap().x_mean
        );
    }
}

#[test]
fn every_named_algorithm_gets_the_entries_if_they_fit() {
    let (operator, problem) = hadamard(&mut Random::new(5));
    for &algorithm in Algorithm::ALL {
        let options = exactly(12, blind(algorithm));
        let [own, stored] = [&operator, &problem.matrix()]
            .map(|h| problem.error_db(&recover(h, &problem.y, &options).unwrap().x_mean));
        assert!(own < stored + 0.5, "{algorithm}: {own} against {stored}");
    }
    let mut options = blind(Algorithm::BgmpLayered);
    options.memory_limit = Some(1 << 20);
    let refusal = recover(&operator, &problem.y, &options).unwrap_err();
    assert!(refusal.to_string().contains("`bgmp-layered`"), "{refusal}");
}

/// A kernel as long as the trace has exact factors, with which an intercept is hardest on rounding.
#[test]
fn spikes_under_a_decay_and_a_baseline_are_found_at_any_length_of_kernel() {
    let (len, random) = (1200, &mut Random::new(6));
    for taps in [150, len] {
        let kernel: Vec<_> = (0..taps).map(|lag| 0.95f64.powi(lag as i32)).collect();
        let tap = |m: usize, k: usize| m.checked_sub(k).and_then(|lag| kernel.get(lag).copied());
        let h = DMatrix::from_fn(len, len, |m, k| tap(m, k).unwrap_or(0.0));
        let x = random.sparse(len, 25, |random| 1.0 + random.uniform());
        let problem = Problem::of(h, x, 25.0, random);
        let mut options = Options::default();
        (options.intercept, options.prior) = (true, Some(Prior::Nonnegative));
        let operator = convolution(&[len], &kernel, &[], ConvolutionMode::Causal);
        let found = recover(&operator, &problem.y.add_scalar(4.0), &options).unwrap();
        assert_near_the_genie(&problem, &found, 2.0);
        assert_eq!((found.algorithm, problem.mistakes(&found)), (Algorithm::Ep, 0));
        assert!((found.intercept.unwrap() - 4.0).abs() < 0.02);
    }
}

#[test]
fn blurred_points_in_a_plane_are_told_apart() {
    let (side, random) = (40, &mut Random::new(7));
    let blur = |down: f64, across: f64| {
        f64::from(down.abs().max(across.abs()) < 3.5)
            * (-(down * down + across * across) / 3.0).exp()
    };
    let kernel: Vec<_> =
        (0..49).map(|i| blur(f64::from(i / 7 - 3), f64::from(i % 7 - 3))).collect();
    let apart = |a: usize, b: usize| a as f64 - b as f64;
    let entry = |m: usize, k: usize| blur(apart(m / side, k / side), apart(m % side, k % side));
    let x = random.sparse(side * side, 20, |random| 1.0 + random.uniform());
    let problem = Problem::of(DMatrix::from_fn(side * side, side * side, entry), x, 40.0, random);
    let operator = convolution(&[side, side], &kernel, &[7, 7], ConvolutionMode::Same);
    let found = recover(&operator, &problem.y, &Options::default()).unwrap();
    assert_eq!(problem.mistakes(&found), 0);
    assert!(problem.error_db(&found.x_mean) < problem.error_db(&problem.genie()) + 1.0);
}

#[test]
fn a_basis_is_not_multiplied_into_a_sparse_matrix_or_into_samples() {
    let (len, count) = (4096, 1200);
    let errors = (0..3).flat_map(|seed| {
        let random = &mut Random::new(seed);
        let tones = random.choose(60, len);
        let signal =
            DVector::from_fn(len, |k, _| tones.iter().map(|&j| cosine(j, k, len)).sum::<f64>());
        let triplets: Vec<_> = (0..8 * len)
            .map(|i| ((random.uniform() * count as f64) as usize, i / 8, random.normal()))
            .collect();
        let sparse = Matrix::from_triplets((count, len), &triplets, Precision::F64).unwrap();
        [sparse, sampled(OperatorKind::Identity, len, &random.choose(count, len))].map(|h| {
            let clean = h.multiply(&signal).unwrap();
            let sigma2 = 1e-4 * clean.norm_squared() / count as f64;
            let composed = h.in_basis_of(Basis::Dct, &[len]).unwrap();
            let found =
                recover(&composed, &random.noisy(clean, sigma2), &Options::default()).unwrap();
            assert!(composed.bytes() < count * len / 2);
            db((found.signal.unwrap() - &signal).norm_squared() / signal.norm_squared())
        })
    });
    // Least squares on the 60 true tones would leave 60/1200 of the noise, which is −53 dB.
    assert!(median(errors) < -51.0);
}

#[test]
fn tones_are_found_from_uneven_samples() {
    let (len, random) = (5000, &mut Random::new(8));
    let spectrum = random.sparse(len, 100, C64::normal);
    let rows = random.choose(len / 4, len);
    let clean = fourier(&rows, len).map(|entry| entry.conj()) * &spectrum;
    let h =
        sampled(OperatorKind::Identity, len, &rows).in_basis_of(Basis::Fourier, &[len]).unwrap();
    let found = recover(&h, &random.noisy(clean, 2e-6), &Options::default()).unwrap();
    assert!(db((found.x_mean - &spectrum).norm_squared() / spectrum.norm_squared()) < -48.0);
}

#[test]
fn what_no_sparse_x_explains_gets_a_warning() {
    let random = &mut Random::new(9);
    let operator = sampled(OperatorKind::Fourier, 4096, &random.choose(1024, 4096));
    for lambda in [0.3, 1.0] {
        let y = operator.multiply(&random.signal::<C64>(4096, lambda)).unwrap();
        let found = recover(&operator, &y, &Options::default()).unwrap();
        assert!(codes(&found).contains(&"too_few_measurements"), "{lambda}");
    }
}
