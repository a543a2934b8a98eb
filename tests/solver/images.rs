//! The wavelet prior, on drawn scenes.

use crate::checks::warning;
use crate::draw::{C64, Random, codes, db, median};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{
    Basis, ConvolutionMode, Matrix, NoiseModel, OperatorKind, OperatorSpec, Options, Precision,
    Recovery, Suggested, recover,
};

/// A pixel's place, from −1 to 1 along each side.
fn place(k: usize, sides: &[usize]) -> Vec<f64> {
    let along = |axis: usize| k / sides[axis + 1..].iter().product::<usize>() % sides[axis];
    (0..sides.len()).map(|axis| 2.0 * along(axis) as f64 / sides[axis] as f64 - 1.0).collect()
}

/// Overlapping ellipsoids.
fn scene(sides: &[usize], random: &mut Random) -> DVector<f64> {
    let mut image = DVector::zeros(sides.iter().product());
    for _ in 0..8 {
        let axes: Vec<_> =
            sides.iter().map(|_| [random.uniform() - 0.5, 0.15 + 0.4 * random.uniform()]).collect();
        let shade = 0.2 + random.uniform();
        for (k, pixel) in image.iter_mut().enumerate() {
            let offsets = place(k, sides)
                .into_iter()
                .zip(&axes)
                .map(|(at, [centre, half])| (at - centre) / half);
            *pixel += shade * f64::from(offsets.map(|offset| offset * offset).sum::<f64>() < 1.0);
        }
    }
    image
}

struct Scan {
    h: Matrix,
    image: DVector<C64>,
    y: DVector<C64>,
}

impl Scan {
    /// About a third of centred k-space, most of it near the middle.
    fn new(sides: &[usize], coils: usize, snr_db: f64, random: &mut Random) -> Self {
        let image = scene(sides, random).map(C64::from);
        let radius = |k: usize| place(k, sides).iter().map(|at| at * at).sum::<f64>();
        let mut spec = OperatorSpec::new(OperatorKind::Fourier, sides);
        spec.centered = true;
        spec.rows = Some(
            (0..image.len()).filter(|&k| random.uniform() < 0.15 + 0.03 / radius(k)).collect(),
        );
        let sensitivity = |i: usize| {
            let turn = (i / image.len()) as f64 * std::f64::consts::TAU / coils as f64;
            let at = place(i % image.len(), sides);
            let toward = at[0] * turn.cos() + at[1] * turn.sin();
            C64::from_polar(toward.exp(), turn + toward)
        };
        spec.coils = (coils > 1).then(|| (0..coils * image.len()).map(sensitivity).collect());
        let plain = Matrix::from_operator(&spec).unwrap();
        let clean = plain.multiply(&image).unwrap();
        let sigma2 =
            clean.norm_squared() / (coils * image.len()) as f64 * 10f64.powf(-snr_db / 10.0);
        Self {
            h: plain.in_basis_of(Basis::Wavelet, sides).unwrap(),
            image,
            y: random.noisy(clean, sigma2),
        }
    }

    fn solve(&self, options: &Options) -> (f64, Recovery<C64>) {
        let found = recover(&self.h, &self.y, options).unwrap();
        let error = found.signal.as_ref().unwrap() - &self.image;
        (db(error.norm_squared() / self.image.norm_squared()), found)
    }
}

#[test]
fn a_scan_of_any_size_is_recovered_to_about_its_noise_and_knows_its_error() {
    let random = &mut Random::new(0);
    let mut misses = Vec::new();
    for sides in [&[96, 96][..], &[75, 101], &[20, 33, 28]] {
        for (coils, snr_db) in [(1, 20.0), (1, 30.0), (4, 20.0), (4, 30.0)] {
            let (error, found) = Scan::new(sides, coils, snr_db, random).solve(&Options::default());
            let miss = db(found.expected_error) - error;
            let seen = format!("{sides:?}, {coils}, {snr_db}: {error}, {miss}");
            assert!(error < 4.0 - snr_db && miss.abs() < 3.0, "{seen}");
            assert_eq!(codes(&found), [""; 0], "{seen}");
            assert_eq!(found.signal, Some(found.x_mean));
            misses.push(miss.abs());
        }
    }
    assert!(median(misses) < 2.0);
}

#[test]
fn a_glitch_in_k_space_is_warned_of_and_then_left_out() {
    let mut scan = Scan::new(&[64, 64], 1, 30.0, &mut Random::new(1));
    let (clean, _) = scan.solve(&Options::default());
    scan.y[40] += 10.0;
    let (striped, found) = scan.solve(&Options::default());
    assert!(striped > clean + 10.0 && codes(&found).contains(&"model_mismatch"));

    let mut options = Options::default();
    options.noise = Some(NoiseModel::Robust);
    let (mended, found) = scan.solve(&options);
    assert!(mended < clean + 1.0 && found.outliers.unwrap().contains(&40), "{mended}, {clean}");
}

#[test]
fn a_stored_matrix_of_signs_or_of_masks_does_better_than_under_the_haar_basis() {
    let random = &mut Random::new(2);
    let image = scene(&[30, 35], random);
    for low in [-1.0, 0.0] {
        let h = DMatrix::from_fn(400, image.len(), |_, _| random.pick(&[low, 1.0]));
        let y = random.noisy(&h * &image, 0.01);
        let h = Matrix::from_dense(&h, Precision::F64).unwrap();
        let [wavelet, haar] = [Basis::Wavelet, Basis::Haar].map(|basis| {
            let found = recover(&h.in_basis(basis, (30, 35)).unwrap(), &y, &Options::default());
            db((found.unwrap().signal.unwrap() - &image).norm_squared() / image.norm_squared())
        });
        assert!(wavelet < haar && wavelet < -20.0, "{low}: {wavelet} against {haar}");
    }
}

#[test]
fn noise_alone_and_a_mean_that_is_not_measured_are_warned_of() {
    let random = &mut Random::new(3);
    let mut spec = OperatorSpec::new(OperatorKind::Identity, &[48, 48]);
    spec.rows = Some(random.choose(1200, 48 * 48));
    let plain = Matrix::from_operator(&spec).unwrap();
    let h = plain.in_basis(Basis::Wavelet, (48, 48)).unwrap();
    let mut options = Options::default();
    let found = recover(&h, &random.signal::<f64>(1200, 1.0), &options).unwrap();
    assert_eq!(codes(&found), ["too_few_measurements"]);

    options.intercept = true;
    let found = recover(&h, &plain.multiply(&scene(&[48, 48], random)).unwrap(), &options).unwrap();
    assert!(codes(&found).contains(&"indistinguishable_columns"));
}

/// A 64×64 scene through `spec`, with noise of this variance.
fn through(spec: &OperatorSpec, basis: Basis, sigma2: f64) -> Scan {
    let random = &mut Random::new(4);
    let image = scene(&[64, 64], random).map(C64::from);
    let plain = Matrix::from_operator(spec).unwrap();
    let y = random.noisy(plain.multiply(&image).unwrap(), sigma2);
    Scan { h: plain.in_basis(basis, (64, 64)).unwrap(), image, y }
}

fn lines(is_measured: impl Fn(usize) -> bool) -> OperatorSpec {
    let mut spec = OperatorSpec::new(OperatorKind::Fourier, &[64, 64]);
    spec.centered = true;
    spec.rows = Some((0..4096).filter(|k| is_measured(k % 64)).collect());
    spec
}

#[test]
fn too_few_lines_are_warned_of_and_the_error_is_corrected() {
    let scan =
        through(&lines(|line| line % 8 == 3 || line.abs_diff(32) <= 1), Basis::Wavelet, 1e-4);
    let (error, found) = scan.solve(&Options::default());
    assert!(
        !found.warnings.is_empty() && error < db(found.expected_error) + 5.0,
        "{error} {:?}",
        found.checks
    );

    let (_, found) =
        through(&lines(|line| line % 2 == 0), Basis::Wavelet, 1e-4).solve(&Options::default());
    assert!(warning(&found, "indistinguishable_columns").message.contains("folded"));

    let (_, found) =
        through(&lines(|line| line != 32), Basis::Wavelet, 1e-4).solve(&Options::default());
    assert!(warning(&found, "too_few_measurements").message.contains("mean"));
}

#[test]
fn the_centre_of_k_space_is_not_discarded_as_outliers() {
    let scan =
        through(&lines(|line| line * 7 % 10 < 3 || line.abs_diff(32) <= 4), Basis::Haar, 1e-4);
    let (error, found) = scan.solve(&Options::default());
    assert!(found.model.noise == NoiseModel::Gaussian && error < -10.0, "{error}");
}

#[test]
fn a_picture_with_no_noise_or_with_much_gets_no_warning() {
    let (error, found) =
        Scan::new(&[64, 64], 4, 300.0, &mut Random::new(5)).solve(&Options::default());
    assert!(error < -35.0 && found.warnings.is_empty(), "{error} {:?}", found.warnings);
    let (error, found) =
        through(&OperatorSpec::new(OperatorKind::Identity, &[64, 64]), Basis::Wavelet, 0.1)
            .solve(&Options::default());
    // The claim is an upper bound here, since it takes every fitted coefficient to be noise.
    let overstated = db(found.expected_error) - error;
    assert!(found.warnings.is_empty() && (0.0..6.0).contains(&overstated), "{overstated}");
}

fn blur(kernel: impl Fn(usize) -> f64, side: usize, mode: ConvolutionMode) -> OperatorSpec {
    let mut spec = OperatorSpec::new(OperatorKind::Convolution, &[64, 64]);
    spec.kernel = (0..side * side).map(|i| (kernel(i / side) * kernel(i % side)).into()).collect();
    (spec.kernel_shape, spec.mode) = (vec![side, side], mode);
    spec
}

#[test]
fn a_scene_that_goes_on_beyond_its_frame_is_named_with_no_call_for_more_iterations() {
    let mut scan = through(&blur(|_| 0.2, 5, ConvolutionMode::Same), Basis::Wavelet, 2.5e-5);
    scan.y.add_scalar_mut(0.5.into());
    let (_, found) = scan.solve(&Options::default());
    assert!(warning(&found, "structured_residual").message.contains("beyond the frame"));
    assert!(found.warnings.iter().all(|own| !own.suggestion.contains_key("max_iterations")));
}

#[test]
fn a_kernel_with_its_origin_in_a_corner_and_patterns_of_0_and_1_get_their_suggestions() {
    let wrapped = |i: usize| (-(i.min(64 - i) as f64).powi(2) / 4.0).exp() / 3.5;
    let scan = through(&blur(wrapped, 64, ConvolutionMode::Circular), Basis::Wavelet, 1e-4);
    assert_eq!(codes(&scan.solve(&Options::default()).1), [""; 0]);
    let h = through(&blur(wrapped, 64, ConvolutionMode::Same), Basis::Wavelet, 0.0).h;
    let found = recover(&h, &scan.y, &Options::default()).unwrap();
    assert_eq!(warning(&found, "model_mismatch").suggestion["mode"], Suggested::Name("circular"));

    let mut spec = OperatorSpec::new(OperatorKind::Hadamard, &[64, 64]);
    let random = &mut Random::new(6);
    spec.permutation = Some(random.choose(4096, 4096));
    spec.rows = Some((0..4096).filter(|&k| k == 0 || random.uniform() < 0.3).collect());
    let mut scan = through(&spec, Basis::Wavelet, 0.01);
    assert_eq!(codes(&scan.solve(&Options::default()).1), [""; 0]);
    scan.y.add_scalar_mut(scan.image.sum());
    let (_, found) = scan.solve(&Options::default());
    assert_eq!(warning(&found, "model_mismatch").suggestion["intercept"], Suggested::Flag(true));
}
