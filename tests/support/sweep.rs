//! Small problems of every difficulty, and how well the warnings sort their answers.

use super::draw::{Problem, Random};
use super::faults::Fault;
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Matrix, Measurement, Options, Precision, Recovery};

/// 8 to 120 rows, half to four times as many columns, and 0.05 to 0.7 non-zeros a row. H is
/// Gaussian, 0/1, or has neighbours correlated 0.8. The SNR is 10 to 50 dB.
fn problem(random: &mut Random) -> Problem {
    let (h, count) = design(random);
    let x = random.sparse(h.ncols(), count, Random::normal);
    let snr_db = random.pick(&SNRS_DB);
    Problem::of(h, x, snr_db, random)
}

/// A class holds one bit at most, so these have 100 to 1600 rows, for 10 to 160 columns and 1 to 8
/// non-zeros. The SNR is −5 to 15 dB.
fn for_classes(random: &mut Random) -> Problem {
    let shape = (random.pick(&[100, 200, 400, 1600]), random.pick(&[10, 40, 160]));
    let h = family(shape, random);
    let count = random.pick(&[1, 2, 4, 8]);
    let x = random.sparse(h.ncols(), count, Random::normal);
    let snr_db = random.pick(&[-5.0, 0.0, 5.0, 15.0]);
    Problem::of(h, x, snr_db, random)
}

const SNRS_DB: [f64; 4] = [10.0, 20.0, 30.0, 50.0];

/// H, and the count of non-zeros.
fn design(random: &mut Random) -> (DMatrix<f64>, usize) {
    let rows = random.pick(&[8, 12, 20, 30, 50, 80, 120]);
    let cols = rows * random.pick(&[1, 2, 4, 8]) / 2;
    let count = (rows as f64 * (0.05 + 0.65 * random.uniform())).round() as usize;
    (family((rows, cols), random), count.clamp(1, cols))
}

fn family((rows, cols): (usize, usize), random: &mut Random) -> DMatrix<f64> {
    let mut h = DMatrix::from_fn(rows, cols, |_, _| random.normal());
    match random.pick(&["gaussian", "masks", "correlated"]) {
        "masks" => h.apply(|value| *value = f64::from(*value > 0.0)),
        "correlated" => {
            (1..cols).for_each(|k| h.set_column(k, &(h.column(k - 1) * 0.8 + h.column(k) * 0.6)))
        }
        _ => {}
    }
    h
}

/// What a request can say of the support.
#[derive(Debug, Clone, Copy)]
pub enum Structure {
    /// Of 2 to 32 vectors.
    Joint,
    /// Of 1 to 6 neighbours.
    Groups,
    /// Four in five of the non-zeros lie among entries that each have even odds.
    Prior,
}

impl Structure {
    pub const ALL: [Self; 3] = [Self::Joint, Self::Groups, Self::Prior];

    /// A support of about `count` among `cols` entries, drawn as the `options` then describe it.
    fn draw(
        self,
        count: usize,
        cols: usize,
        options: &mut Options,
        random: &mut Random,
    ) -> Vec<bool> {
        let mut support = vec![false; cols];
        match self {
            Self::Joint => {
                options.joint_support = true;
                random.choose(count, cols).into_iter().for_each(|k| support[k] = true);
            }
            Self::Groups => {
                let sizes = Vec::from_iter((0..cols).map(|_| random.pick(&[1, 2, 3, 6])));
                let labels = sizes.iter().enumerate().flat_map(|(label, &size)| vec![label; size]);
                let labels = Vec::from_iter(labels.take(cols));
                let groups = labels[cols - 1] + 1;
                let chosen = random.choose((count * groups / cols).max(1), groups);
                support = labels.iter().map(|label| chosen.contains(label)).collect();
                options.groups = Some(labels);
            }
            Self::Prior => {
                let likely = random.choose((8 * count / 5).min(cols), cols);
                let rest = (0.2 * count as f64 / cols as f64).min(0.5);
                let prior =
                    Vec::from_iter((0..cols).map(|k| if likely.contains(&k) { 0.5 } else { rest }));
                while !support.contains(&true) {
                    support = prior.iter().map(|&own| random.uniform() < own).collect();
                }
                options.support_prior = Some(prior);
            }
        }
        support
    }
}

/// How many of how many.
#[derive(Debug, Default, Clone, Copy)]
pub struct Share(pub usize, pub usize);

impl Share {
    fn count(&mut self, holds: bool) {
        self.0 += usize::from(holds);
        self.1 += 1;
    }

    pub fn percent(self) -> f64 {
        100.0 * self.0 as f64 / self.1 as f64
    }
}

#[derive(Debug, Default)]
pub struct Tally {
    /// Of answers with an error above 25% of ‖x‖², those with no warning.
    pub silent: Share,
    /// Of answers with an error below 2%, those with a warning.
    pub needless: Share,
    /// Of the entries above 0.95 in answers with no warning, those that are zero.
    pub falsely_sure: Share,
    /// Of plain problems, those for which another model was adopted or suggested.
    pub other_model: Share,
}

impl Tally {
    /// Solves one problem, told only the fields that describe its fault if it has one.
    pub fn of(seed: u64, fault: Option<Fault>) -> Self {
        let random = &mut Random::new(seed);
        let plain =
            if fault == Some(Fault::Classes) { for_classes(random) } else { problem(random) };
        let Some(fault) = fault else {
            return Self::of_plain(&plain, &plain.solve(&Default::default()));
        };
        let (problem, spoiled) = fault.apply(plain, random);
        let mut tally = Self::default();
        // A dozen 0/1 rows can leave no two readings apart, and so no rails.
        if let Ok(found) = bgmp::recover(&problem.matrix(), &problem.y, &spoiled.options) {
            tally.add(&problem.x, &found, spoiled.error(&found.x_hat));
        }
        tally
    }

    /// The same problem with no fault, told its σ².
    pub fn told_the_noise(seed: u64) -> Self {
        let problem = problem(&mut Random::new(seed));
        let mut options = bgmp::Options::default();
        options.sigma2 = Some(problem.sigma2);
        Self::of_plain(&problem, &problem.solve(&options))
    }

    /// Solves one problem whose support has this `structure`, told only that. It has half as many
    /// non-zeros again, so that as many answers are bad. A batch is one answer.
    pub fn with_structure(seed: u64, structure: Structure) -> Self {
        let random = &mut Random::new(seed);
        let ((h, count), mut options) = (design(random), Options::default());
        let support =
            structure.draw((3 * count / 2).min(h.ncols()), h.ncols(), &mut options, random);
        let vectors = if options.joint_support { random.pick(&[2, 4, 8, 32]) } else { 1 };
        let x =
            DMatrix::from_fn(h.ncols(), vectors, |k, _| random.normal() * f64::from(support[k]));
        let clean = &h * &x;
        let sigma2 =
            clean.norm_squared() / clean.len() as f64 * 10f64.powf(-random.pick(&SNRS_DB) / 10.0);
        let batch =
            clean.column_iter().map(|y| Measurement::from(random.noisy(y.into_owned(), sigma2)));
        let matrix = Matrix::from_dense(&h, Precision::F64).unwrap();
        let found =
            bgmp::recover_batch(&matrix, &Vec::from_iter(batch), &options, &mut ()).unwrap();
        let found = Vec::from_iter(found.into_iter().map(Result::unwrap));
        let errors =
            found.iter().zip(x.column_iter()).map(|(own, x)| (&own.x_hat - x).norm_squared());
        let mut tally = Self::default();
        tally.add(&x.column(0).into_owned(), &found[0], errors.sum::<f64>() / x.norm_squared());
        tally
    }

    fn of_plain(problem: &Problem, found: &Recovery) -> Self {
        let mut tally = Self::default();
        tally.add(
            &problem.x,
            found,
            (&found.x_hat - &problem.x).norm_squared() / problem.x.norm_squared(),
        );
        let model = found.model;
        let is_other = model.scale_columns
            || model.clip.is_some()
            || (model.noise, model.prior) != Default::default();
        tally.other_model.count(
            is_other || found.warnings.iter().any(|warning| warning.code == "model_mismatch"),
        );
        tally
    }

    pub fn and(self, other: Self) -> Self {
        let sum = |a: Share, b: Share| Share(a.0 + b.0, a.1 + b.1);
        Self {
            silent: sum(self.silent, other.silent),
            needless: sum(self.needless, other.needless),
            falsely_sure: sum(self.falsely_sure, other.falsely_sure),
            other_model: sum(self.other_model, other.other_model),
        }
    }

    fn add(&mut self, x: &DVector<f64>, found: &Recovery, error: f64) {
        let is_warned = !found.warnings.is_empty();
        if error > 0.25 {
            self.silent.count(!is_warned);
        } else if error < 0.02 {
            self.needless.count(is_warned);
        }
        let sure = x.iter().zip(&found.llr).filter(|(_, llr)| !is_warned && **llr > 19f64.ln());
        sure.for_each(|(&truth, _)| self.falsely_sure.count(truth == 0.0));
    }
}
