//! `basis: tones`.

use crate::draw::{C64, Number, Random, codes, db};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{
    Algorithm, Basis, Error, Matrix, Measurement, OperatorKind, OperatorSpec, Options, Precision,
    Recovery, Suggested,
};
use std::f64::consts::TAU;

type Tone = (Vec<f64>, C64);

fn signal(shape: &[usize], tones: &[Tone]) -> DVector<C64> {
    DVector::from_fn(shape.iter().product(), |k, _| {
        let index = |side: usize| k / shape[side + 1..].iter().product::<usize>() % shape[side];
        let phase =
            |own: &[f64]| (0..shape.len()).map(|side| own[side] * index(side) as f64).sum::<f64>();
        tones
            .iter()
            .map(|(frequency, amplitude)| amplitude * C64::cis(TAU * phase(frequency)))
            .sum()
    })
}

/// Each in a slice of its own along the first side.
fn draw(count: usize, sides: usize, random: &mut Random) -> Vec<Tone> {
    let tone = |j: usize| {
        let first = (j as f64 + 0.2 + 0.6 * random.uniform()) / count as f64;
        let frequency = [first, random.uniform(), random.uniform()][..sides].to_vec();
        (frequency, C64::from_polar(0.5 + random.uniform(), TAU * random.uniform()))
    };
    (0..count).map(tone).collect()
}

fn sampling(shape: &[usize], rows: Vec<usize>) -> Matrix {
    let mut spec = OperatorSpec::new(OperatorKind::Identity, shape);
    spec.rows = Some(rows);
    Matrix::from_operator(&spec).unwrap()
}

fn solve(h: &Matrix, shape: &[usize], y: &DVector<C64>) -> Recovery<C64> {
    bgmp::recover(&h.in_basis_of(Basis::Tones, shape).unwrap(), y, &Options::default()).unwrap()
}

fn error(found: &Recovery<C64>, truth: &DVector<C64>) -> f64 {
    (found.signal.as_ref().unwrap() - truth).norm_squared() / truth.norm_squared()
}

/// The errors of each true tone's frequencies, in standard deviations.
fn deviations(found: &Recovery<C64>, truth: &[Tone]) -> Vec<f64> {
    let of_tone = |(frequency, _): &Tone| {
        let errors = |own: &bgmp::Tone| {
            let each = frequency.iter().zip(&own.frequency).zip(&own.frequency_sd);
            Vec::from_iter(each.map(|((a, b), sd)| (a - b - (a - b).round()) / sd))
        };
        let size = |own: &Vec<f64>| own.iter().map(|error| error * error).sum::<f64>();
        found.tones.iter().flatten().map(errors).min_by(|a, b| size(a).total_cmp(&size(b))).unwrap()
    };
    truth.iter().flat_map(of_tone).collect()
}

#[test]
fn the_errors_of_the_signal_and_of_the_frequencies_are_those_that_are_claimed() {
    for shape in [&[256][..], &[24, 17], &[12, 8, 9]] {
        let (mut all, mut real, mut claimed, mut miscounted) = (Vec::new(), 0.0, 0.0, 0);
        for seed in 0..20 {
            let random = &mut Random::new(seed);
            let (tones, cols) = (draw(5, shape.len(), random), shape.iter().product());
            let (truth, h) = (signal(shape, &tones), sampling(shape, random.choose(100, cols)));
            let found = solve(&h, shape, &random.noisy(h.multiply(&truth).unwrap(), 0.01));
            assert_eq!(codes(&found), [""; 0], "{shape:?}, seed {seed}");
            miscounted += usize::from(found.tones.as_ref().unwrap().len() != 5);
            all.extend(deviations(&found, &tones));
            (real, claimed) = (real + error(&found, &truth), claimed + found.expected_error);
        }
        let deviation = (all.iter().map(|own| own * own).sum::<f64>() / all.len() as f64).sqrt();
        assert!(
            (0.8..1.25).contains(&deviation) && miscounted <= 1,
            "{shape:?}: {deviation} {miscounted}"
        );
        // Cramér and Rao's bound is the noise's share of y, times the share of its numbers that are fitted.
        let bound = 0.01 / 5.4 * 5.0 * (1.0 + 0.5 * shape.len() as f64) / 100.0;
        assert!(
            db(real / 20.0 / bound) < 1.5 && db(claimed / real).abs() < 1.2,
            "{shape:?}: {real} {claimed}"
        );
    }
}

#[test]
fn the_list_is_the_signal_and_the_entries_are_its_nearest_cells() {
    let random = &mut Random::new(1);
    let tones = [(vec![0.21, 0.98], C64::new(0.0, 2.0)), (vec![0.6, 0.3], C64::new(-1.0, 0.5))];
    let h = random.gaussian::<C64>(60, 160);
    let y = &h * signal(&[16, 10], &tones);
    let found = solve(&Matrix::from_dense(&h, Precision::F64).unwrap(), &[16, 10], &y);
    let listed = found.tones.iter().flatten().map(|own| (own.frequency.clone(), own.amplitude));
    let listed = Vec::from_iter(listed);
    assert_eq!((listed.len(), found.algorithm), (2, Algorithm::Nomp));
    for ((frequency, amplitude), truth) in listed.iter().zip(&tones) {
        assert!((0..2).all(|side| (frequency[side] - truth.0[side]).abs() < 1e-7));
        assert!((amplitude - truth.1).norm() < 1e-5);
    }
    assert!(error(&found, &signal(&[16, 10], &listed)) < 1e-20);
    assert_eq!(Vec::from_iter((0..160).filter(|&k| found.b_hat[k])), [30, 103]);
    let cell = signal(&[16, 10], &[(vec![3.0 / 16.0, 0.0], C64::from(160f64.powf(-0.5)))]);
    assert!((found.x_mean[30] - cell.dotc(found.signal.as_ref().unwrap())).norm() < 1e-9);
}

#[test]
fn snapshots_share_their_frequencies_and_find_a_tone_that_each_alone_would_miss() {
    let random = &mut Random::new(2);
    let tones = [(0.1, 1.0), (0.135, 1.0), (0.7, 0.1)];
    let mut snapshot = |_| {
        let own = tones.map(|(frequency, size)| (vec![frequency], C64::normal(random) * size));
        Measurement::from(random.noisy(signal(&[16], &own), 0.1))
    };
    let batch: Vec<_> = (0..200).map(&mut snapshot).collect();
    let matrix = sampling(&[16], (0..16).collect()).in_basis_of(Basis::Tones, &[16]).unwrap();
    let mut options = Options::default();
    options.joint_support = true;
    let found = bgmp::recover_batch(&matrix, &batch, &options, &mut ()).unwrap().remove(7).unwrap();
    let truth = tones.map(|(frequency, _)| (vec![frequency], C64::ONE));
    assert_eq!(found.tones.as_ref().unwrap().len(), 3);
    assert!(deviations(&found, &truth).iter().all(|own| own.abs() < 4.0), "{:?}", found.tones);
    assert!(db(found.parameters.sigma2 / 0.1).abs() < 0.5);
}

#[test]
fn many_tones_of_one_size_are_found_though_each_passes_for_noise_beside_the_rest() {
    let random = &mut Random::new(3);
    let tones = Vec::from_iter(
        draw(60, 1, random).into_iter().map(|(own, size)| (own, size / size.norm())),
    );
    let truth = signal(&[256], &tones);
    let found = solve(&sampling(&[256], (0..256).collect()), &[256], &random.noisy(truth, 0.01));
    assert_eq!(found.tones.unwrap().len(), 60);
}

#[test]
fn noise_aliases_and_too_few_samples_are_warned_of() {
    let random = &mut Random::new(4);
    let noise = random.noisy(DVector::zeros(80), 1.0);
    let found = solve(&sampling(&[200], random.choose(80, 200)), &[200], &noise);
    assert_eq!(codes(&found), ["too_few_measurements"]);

    let h = sampling(&[200], (0..200).step_by(3).collect());
    let y = h.multiply(&signal(&[200], &draw(2, 1, random))).unwrap();
    let found = solve(&h, &[200], &random.noisy(y, 1e-3));
    assert_eq!(codes(&found), ["indistinguishable_columns"]);
    assert!(found.tones.unwrap().iter().all(|own| own.probability < 0.5));

    for seed in 0..60 {
        let random = &mut Random::new(seed);
        let truth = signal(&[128], &draw(3 + seed as usize % 10, 1, random));
        let h = sampling(&[128], random.choose(24, 128));
        let found = solve(&h, &[128], &random.noisy(h.multiply(&truth).unwrap(), 0.01));
        assert!(error(&found, &truth) < 0.25 || !found.warnings.is_empty(), "seed {seed}");
    }
}

#[test]
fn the_fourier_basis_suggests_it_only_for_tones_off_its_grid() {
    let random = &mut Random::new(5);
    let h = sampling(&[256], random.choose(100, 256));
    let fourier = h.in_basis_of(Basis::Fourier, &[256]).unwrap();
    for offset in [0.0, 0.4] {
        let place = |(own, size): Tone| (vec![((256.0 * own[0]).round() + offset) / 256.0], size);
        let truth = signal(&[256], &Vec::from_iter(draw(8, 1, random).into_iter().map(place)));
        let y = random.noisy(h.multiply(&truth).unwrap(), 0.01);
        let found = bgmp::recover(&fourier, &y, &Options::default()).unwrap();
        let suggests =
            |own: &bgmp::Warning| own.suggestion.get("basis") == Some(&Suggested::Name("tones"));
        assert_eq!(found.warnings.iter().any(suggests), offset > 0.0, "{:?}", found.warnings);
    }
}

#[test]
fn tiny_and_empty_problems_have_finite_answers() {
    for (rows, cols, size) in
        [(1, 1, 1.0), (1, 9, 1.0), (3, 2, 1e60), (5, 1, 1.0), (12, 12, 0.0), (2, 40, 1e-60)]
    {
        for of_h in [0.0, 1.0] {
            let random = &mut Random::new(6);
            let h: DMatrix<f64> = random.gaussian(rows, cols) * of_h;
            let y = random.noisy(DVector::zeros(rows), size * size);
            let found = solve(&Matrix::from_dense(&h, Precision::F64).unwrap(), &[cols], &y);
            let scalars = [found.expected_error, found.prediction_error, found.parameters.sigma2];
            let mut numbers = found.mse.iter().chain(&found.llr).chain(&scalars);
            assert!(
                numbers.all(|own| own.is_finite()) && found.x_mean.norm().is_finite(),
                "{found:?}"
            );
        }
    }
}

#[test]
fn what_it_does_not_support_is_refused_by_name() {
    let matrix = sampling(&[8], (0..8).collect()).in_basis_of(Basis::Tones, &[8]).unwrap();
    type Change = fn(&mut Options);
    let changes: [(&str, Change); 5] = [
        ("lambda", |own| own.lambda = Some(0.1)),
        ("groups", |own| own.groups = Some(vec![0; 8])),
        ("intercept", |own| own.intercept = true),
        ("noise", |own| own.noise = Some(bgmp::NoiseModel::Robust)),
        ("algorithm", |own| own.algorithm = Algorithm::Ep),
    ];
    for (name, change) in changes {
        let mut options = Options::default();
        change(&mut options);
        let error = bgmp::recover(&matrix, &DVector::repeat(8, C64::ONE), &options).unwrap_err();
        assert!(matches!(error, Error::Invalid { field, .. } if field == name), "{error}");
    }
}

#[test]
fn no_tone_is_split_in_two() {
    let h = sampling(&[64], (0..64).collect());
    assert_eq!(solve(&h, &[64], &DVector::repeat(64, C64::ONE)).tones.unwrap().len(), 1);
    let is_pair = |&seed: &u64| {
        let random = &mut Random::new(seed);
        let tones =
            [0.2, 0.2 + 0.5 / 64.0].map(|own| (vec![own], C64::cis(TAU * random.uniform())));
        let found = solve(&h, &[64], &random.noisy(signal(&[64], &tones), 1e-4));
        found.tones.as_ref().unwrap().len() == 2
            && deviations(&found, &tones).iter().all(|own| own.abs() < 4.0)
    };
    assert!((0..20).filter(is_pair).count() >= 18);
}

#[test]
fn an_outlier_and_a_band_that_h_hides_are_warned_of() {
    let random = &mut Random::new(7);
    let truth = signal(&[64], &draw(4, 1, random));
    let mut y = random.noisy(truth.clone(), 1e-3);
    y[20] += 10.0;
    let found = solve(&sampling(&[64], (0..64).collect()), &[64], &y);
    assert!(found.warnings.iter().any(|own| own.message.contains("reading [20]")), "{found:?}");

    let blur = DMatrix::from_fn(44, 64, |m, k| (-(k as f64 - m as f64 - 10.0).powi(2) / 8.0).exp());
    let blur = Matrix::from_dense(&blur, Precision::F64).unwrap();
    let found = solve(&blur, &[64], &random.noisy(blur.multiply(&truth).unwrap(), 1e-3));
    assert!(error(&found, &truth) > 0.15 && codes(&found).contains(&"too_few_measurements"));
}

#[test]
fn tones_beside_unmeasured_outputs_of_a_dft_have_the_error_that_is_claimed() {
    let (mut real, mut claimed) = (0.0, 0.0);
    for seed in 0..24 {
        let random = &mut Random::new(seed);
        let mut spec = OperatorSpec::new(OperatorKind::Fourier, &[64]);
        spec.rows = Some(random.choose(28, 64));
        let (h, truth) =
            (Matrix::from_operator(&spec).unwrap(), signal(&[64], &draw(4, 1, random)));
        let found = solve(&h, &[64], &random.noisy(h.multiply(&truth).unwrap(), 3e-3));
        let own = error(&found, &truth);
        assert!(own < 10.0 * found.expected_error, "seed {seed}: {own} {}", found.expected_error);
        (real, claimed) = (real + own, claimed + found.expected_error);
    }
    assert!(db(claimed / real).abs() < 2.5, "{real} {claimed}");
}

#[test]
fn three_sides_are_found_through_a_dense_h() {
    let random = &mut Random::new(3);
    let (tones, h) = (draw(3, 3, random), random.gaussian::<C64>(60, 6 * 5 * 8));
    let y = random.noisy(&h * signal(&[6, 5, 8], &tones), 1e-3);
    let found = solve(&Matrix::from_dense(&h, Precision::F64).unwrap(), &[6, 5, 8], &y);
    assert_eq!((found.tones.as_ref().unwrap().len(), codes(&found)), (3, vec![]));
    assert!(deviations(&found, &tones).iter().all(|own| own.abs() < 4.0));
    assert!(db(error(&found, &signal(&[6, 5, 8], &tones))) < -30.0);
}

#[test]
fn a_tone_is_found_through_the_sidelobes_of_an_oversampled_codebook() {
    for seed in 0..40 {
        let random = &mut Random::new(seed);
        let beams = random.choose(32, 256);
        let h = DMatrix::from_fn(32, 64, |m, k| C64::cis(-TAU * (beams[m] * k) as f64 / 256.0));
        let truth = signal(&[64], &[(vec![random.uniform()], C64::ONE)]);
        let found = solve(&Matrix::from_dense(&h, Precision::F64).unwrap(), &[64], &(&h * &truth));
        assert!(error(&found, &truth) < 1e-4, "seed {seed}: {:?}", found.tones);
    }
}

#[test]
fn three_real_sinusoids_within_two_cells_are_not_taken_for_noise() {
    let h = sampling(&[32], (0..32).collect());
    let is_fitted = |&seed: &u64| {
        let random = &mut Random::new(seed);
        let tones =
            [8.2, 8.9, 9.7].map(|cell| (vec![cell / 32.0], C64::cis(TAU * random.uniform())));
        let truth = signal(&[32], &tones).map(|own| C64::from(own.re));
        error(&solve(&h, &[32], &random.noisy(truth.clone(), 1e-5)), &truth) < 1e-4
    };
    assert!((0..20).filter(is_fitted).count() >= 18);
}

#[test]
fn four_sources_within_two_cells_leave_no_false_tone_beside_them() {
    let h = sampling(&[32], (0..32).collect()).in_basis_of(Basis::Tones, &[32]).unwrap();
    let cells = [5.5, 5.9, 6.5, 6.9];
    let mut options = Options::default();
    options.joint_support = true;
    let has_false_tone = |&seed: &u64| {
        let random = &mut Random::new(seed);
        let snapshot = |_| {
            let values = random.gaussian::<C64>(4, 1);
            let tones = [0, 1, 2, 3].map(|j| (vec![cells[j] / 32.0], values[j]));
            Measurement::from(random.noisy(signal(&[32], &tones), 0.1))
        };
        let batch = Vec::from_iter((0..20).map(snapshot));
        let found = bgmp::recover_batch(&h, &batch, &options, &mut ()).unwrap().remove(0).unwrap();
        let is_outside = |own: &bgmp::Tone| !(5.1..7.3).contains(&(32.0 * own.frequency[0]));
        found.tones.iter().flatten().any(|own| own.probability > 0.9 && is_outside(own))
    };
    assert!((0..20).filter(has_false_tone).count() <= 1);
}
