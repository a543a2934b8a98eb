//! What holds under every combination of fields, on small seeded problems.

use crate::draw::{Problem, Random, blind, codes};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{
    Algorithm, Basis, CheckStatus, Error, Matrix, Measurement, Missing, NoiseModel, Options,
    Precision, Prior, Recovery,
};
use rayon::prelude::*;

const NOISES: [Option<NoiseModel>; 5] = [
    None,
    Some(NoiseModel::Gaussian),
    Some(NoiseModel::Robust),
    Some(NoiseModel::Poisson),
    Some(NoiseModel::Sign),
];

/// A request, and the signal that y was drawn from under its very model.
#[derive(Clone, Debug)]
struct Request {
    h: DMatrix<f64>,
    basis: Option<Basis>,
    signal: DVector<f64>,
    y: DVector<f64>,
    options: Options,
}

impl Request {
    fn draw(seed: u64) -> Self {
        let random = &mut Random::new(seed);
        let (rows, cols) = (random.pick(&[20, 40, 70]), random.pick(&[16, 32, 64]));
        let sometimes = |random: &mut Random| random.uniform() < 0.25;
        let mut options =
            blind(if sometimes(random) { random.pick(Algorithm::ALL) } else { Algorithm::Auto });
        options.noise = random.pick(&NOISES);
        let counts = options.noise == Some(NoiseModel::Poisson);
        let basis = (sometimes(random) && !counts)
            .then(|| random.pick(&[Basis::Dct, Basis::Haar, Basis::Wavelet]));
        options.intercept = sometimes(random);
        options.scale_columns = random.pick(&[None, None, Some(false), Some(true)]);
        options.prior =
            (counts || (sometimes(random) && basis.is_none())).then_some(Prior::Nonnegative);
        options.alphabet =
            (random.uniform() < 0.1 && basis.is_none()).then(|| vec![1.0.into(), 2.0.into()]);
        options.joint_support = random.uniform() < 0.1;
        options.lambda = sometimes(random).then_some(0.1);

        let h = DMatrix::from_fn(rows, cols, |_, _| {
            if counts { 50.0 * random.uniform() } else { random.normal() }
        });
        let signal = match basis {
            Some(_) => DVector::from_fn(cols, |k, _| if k < cols / 2 { 2.0 } else { 0.5 }),
            None => random.sparse(cols, cols / 10, |random| random.pick(&[1.0, 2.0])),
        };
        let clean = &h * &signal;
        let deviation = clean.norm() / (rows as f64).sqrt() * random.pick(&[0.01, 0.1, 0.3]);
        let level = if options.intercept { 0.5 * clean.variance().sqrt() } else { 0.0 };
        let weights = DVector::from_fn(rows, |_, _| random.pick(&[0.5, 1.0, 2.0]));
        options.weights = (sometimes(random) && !counts).then(|| weights.as_slice().into());
        let mut y = DVector::from_fn(rows, |m, _| {
            let own = if counts { (clean[m] + level).sqrt() } else { deviation };
            clean[m]
                + level
                + own * random.normal() / options.weights.as_ref().map_or(1.0, |all| all[m].sqrt())
        });
        match options.noise {
            Some(NoiseModel::Poisson) => y.apply(|count| *count = count.round().max(0.0)),
            Some(NoiseModel::Sign) => y.apply(|reading| *reading = reading.signum()),
            Some(NoiseModel::Robust) => y[3] += 30.0 * y.variance().sqrt(),
            _ => {}
        }
        options.sigma2 = (sometimes(random) && !counts).then_some(deviation * deviation);
        if random.uniform() < 0.15 && options.noise != Some(NoiseModel::Sign) {
            let limit = (y.mean() + y.variance().sqrt()).round();
            y.apply(|reading| *reading = reading.min(limit));
            options.clip = Some([None, Some(limit)]);
        }
        if random.uniform() < 0.15 {
            (y[5], options.missing) = (f64::NAN, Missing::Skip);
        }
        let is_plain = basis.is_none() && options.lambda.is_none();
        if is_plain && sometimes(random) {
            let odds = |value: &f64| if *value == 0.0 { 0.05 } else { 0.5 };
            options.support_prior = Some(signal.iter().map(odds).collect());
        }
        if is_plain && sometimes(random) {
            // Neighbours among the zeros, and among the non-zeros, in pairs.
            let label = |k: usize| 2 * (k / 2) + usize::from(signal[k] == 0.0);
            options.groups = Some((0..cols).map(label).collect());
        }
        Self { h, basis, signal, y, options }
    }

    /// `None` for a combination that is refused by the name of a field, or a named algorithm that
    /// diverges.
    fn solve(&self) -> Option<Recovery> {
        let plain = Matrix::from_dense(&self.h, Precision::F64).unwrap();
        let in_basis = self.basis.map(|basis| plain.in_basis(basis, (1, self.h.ncols())).unwrap());
        let batch = [Measurement::from(self.y.clone())];
        match bgmp::recover_batch(
            in_basis.as_ref().unwrap_or(&plain),
            &batch,
            &self.options,
            &mut (),
        ) {
            Err(Error::Invalid { field, .. }) if field != "y" => None,
            Ok(mut all) => match all.remove(0) {
                Err(Error::Diverged { .. }) if self.options.algorithm != Algorithm::Auto => None,
                found => Some(found.unwrap_or_else(|error| panic!("{error}: {:?}", self.options))),
            },
            Err(error) => panic!("{error}: {:?}", self.options),
        }
    }

    fn has_signs(&self) -> bool {
        self.options.noise == Some(NoiseModel::Sign)
    }
}

fn estimate(found: &Recovery) -> &DVector<f64> {
    found.signal.as_ref().unwrap_or(&found.x_mean)
}

fn is_finite(found: &Recovery) -> bool {
    let parameters = &found.parameters;
    let scalars = [
        found.expected_error,
        found.prediction_error,
        parameters.lambda,
        parameters.sigma2,
        parameters.slab_variance,
    ];
    let vectors = [&found.x_hat, &found.x_mean, &found.mse, &found.llr, estimate(found)];
    let values = found.checks.iter().flat_map(|check| &check.value);
    vectors
        .into_iter()
        .flatten()
        .chain(&scalars)
        .chain(&found.intercept)
        .chain(values)
        .all(|own| own.is_finite())
}

/// Runs `holds` on each request that has an answer, and makes sure that most have.
fn for_each_answer(
    seeds: std::ops::Range<u64>,
    holds: impl Fn(&Request, &Recovery) -> Result<(), String> + Sync,
) {
    let one = |seed| {
        let request = Request::draw(seed);
        let found = request.solve()?;
        Some(holds(&request, &found).err().map(|why| {
            format!(
                "seed {seed}: {why}, {:?}\n",
                (request.basis, request.options.algorithm, request.options.noise)
            )
        }))
    };
    let outcomes: Vec<_> = seeds.clone().into_par_iter().filter_map(one).collect();
    assert!(4 * outcomes.len() > 3 * seeds.count(), "only {} have an answer", outcomes.len());
    let failures: String = outcomes.into_iter().flatten().collect();
    assert!(failures.is_empty(), "{failures}");
}

fn ensure(holds: bool, why: impl Fn() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(why()) }
}

#[test]
fn every_number_is_finite_and_no_answer_is_far_worse_than_zero_in_silence() {
    for_each_answer(0..600, |request, found| {
        ensure(is_finite(found), || "not finite".into())?;
        let names: Vec<_> = found.checks.iter().map(|check| check.name).collect();
        ensure(names == ["fit", "whiteness", "stability", "evidence"], || format!("{names:?}"))?;
        let is_warned = codes(found).iter().any(|&code| code != "input_note");
        for check in &found.checks {
            let is_told = match check.status {
                CheckStatus::Passed => check.value.is_some(),
                CheckStatus::Failed => is_warned,
                _ => check.reason.is_some(),
            };
            ensure(is_told, || format!("{check:?}"))?;
        }
        let (own, truth) = (estimate(found), &request.signal);
        let length = if request.has_signs() { truth.norm() / own.norm().max(1e-300) } else { 1.0 };
        let error = (own * length - truth).norm_squared() / truth.norm_squared();
        ensure(error < 2.0 || is_warned, || format!("an error of {error}"))
    });
}

/// Whether two answers differ by a small part of the error that the first admits.
fn agree(found: &Recovery, other: Option<Recovery>, factor: f64) -> Result<(), String> {
    let other = other.ok_or("no second answer")?;
    let distance = (estimate(&other) / factor - estimate(found)).norm_squared();
    let allowed = found.mse.sum() + 1e-12 * estimate(found).norm_squared();
    ensure(distance <= 0.5 * allowed, || {
        format!("{distance} against {allowed}, {:?} and {:?}", found.switches, other.switches)
    })
}

#[test]
fn the_answer_does_not_depend_on_the_units_of_h_or_y() {
    for_each_answer(1000..1250, |request, found| {
        let mut scaled = request.clone();
        let options = &mut scaled.options;
        // Counts have no units, and the paper's slab is 1/λ in any.
        let of_y = if options.noise == Some(NoiseModel::Poisson) { 1.0 } else { 0.003 };
        let is_papers = matches!(options.algorithm, Algorithm::Bgmp | Algorithm::BgmpApprox);
        let of_h = if is_papers { of_y } else { 700.0 };
        // With neither σ² nor the values given, signs put H·x at a size of 1.
        let is_unscaled =
            request.has_signs() && options.sigma2.is_none() && options.alphabet.is_none();
        let of_x = if is_unscaled { 1.0 } else { of_y } / of_h;
        scaled.h *= of_h;
        scaled.y *= of_y;
        options.sigma2 = options.sigma2.map(|given| given * of_y * of_y);
        options.clip = options.clip.map(|limits| limits.map(|limit| limit.map(|own| own * of_y)));
        options.alphabet.iter_mut().flatten().for_each(|value| *value *= of_x);
        agree(found, scaled.solve(), of_x)
    });
}

#[test]
fn under_an_intercept_the_answer_does_not_depend_on_the_columns_means() {
    for_each_answer(2000..2600, |request, found| {
        // Named, this one learns the intercept as a parameter, and warns of columns with large means.
        if !request.options.intercept || request.options.algorithm == Algorithm::BgmpLayered {
            return Ok(());
        }
        let mut shifted = request.clone();
        let random = &mut Random::new(0);
        shifted
            .h
            .column_iter_mut()
            .for_each(|mut column| column.add_scalar_mut(20.0 + 5.0 * random.normal()));
        agree(found, shifted.solve(), 1.0)
    });
}

#[test]
fn the_smallest_and_most_extreme_problems_get_finite_numbers_or_name_a_field() {
    let answers = |seed: u64| {
        let random = &mut Random::new(seed);
        let shape = (random.pick(&[1, 2, 3, 9, 20]), random.pick(&[1, 2, 7, 30]));
        let mut problem =
            Problem::<f64>::gaussian(seed, shape, 0.4, random.pick(&[0.0, 40.0, 300.0]));
        let mut options = blind(random.pick(&[
            Algorithm::Auto,
            Algorithm::BgmpAmp,
            Algorithm::BgmpLayered,
            Algorithm::Ep,
        ]));
        options.intercept = random.pick(&[false, true]);
        options.scale_columns = random.pick(&[None, Some(true)]);
        options.noise = random.pick(&NOISES);
        options.clip =
            random.pick(&[None, None, Some([None, Some(0.0)]), Some([Some(-1.0), Some(2.0)])]);
        options.alphabet =
            random.pick(&[None, None, None, Some(1.0)]).map(|value| vec![value.into()]);
        options.weights = random
            .pick(&[false, true])
            .then(|| (0..shape.0).map(|_| random.pick(&[0.0, 1e-9, 1.0, 1e9])).collect());
        problem.y *= random.pick(&[0.0, 1.0, 1.0, 1e30]);
        if options.noise == Some(NoiseModel::Poisson) {
            problem.y = problem.y.abs();
        }
        match bgmp::recover(&problem.matrix(), &problem.y, &options) {
            Ok(found) => assert!(is_finite(&found), "{seed}: {options:?} {found:?}"),
            Err(Error::Invalid { .. } | Error::Diverged { .. }) => return false,
            Err(error) => panic!("{seed}: {error}"),
        }
        true
    };
    // One in five has `clip` with signs, `scale_columns` with an alphabet, or no weight above 0.
    let count = (0..500).into_par_iter().filter(|&seed| answers(seed)).count();
    assert!(count >= 350, "only {count} have an answer");
}
