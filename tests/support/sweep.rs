//! Small problems of every difficulty, and how well the warnings sort their answers.

use super::draw::{Problem, Random};
use super::faults::Fault;
use bgmp::Recovery;
use bgmp::nalgebra::{DMatrix, DVector};

/// 8 to 120 rows, half to four times as many columns, and 0.05 to 0.7 non-zeros a row. H is
/// Gaussian, 0/1, or has neighbours correlated 0.8. The SNR is 10 to 50 dB.
fn problem(random: &mut Random) -> Problem {
    let rows = random.pick(&[8, 12, 20, 30, 50, 80, 120]);
    let cols = rows * random.pick(&[1, 2, 4, 8]) / 2;
    let count = (rows as f64 * (0.05 + 0.65 * random.uniform())).round() as usize;
    let mut h = DMatrix::from_fn(rows, cols, |_, _| random.normal());
    match random.pick(&["gaussian", "masks", "correlated"]) {
        "masks" => h.apply(|value| *value = f64::from(*value > 0.0)),
        "correlated" => {
            (1..cols).for_each(|k| h.set_column(k, &(h.column(k - 1) * 0.8 + h.column(k) * 0.6)))
        }
        _ => {}
    }
    let x = random.sparse(cols, count.clamp(1, cols), Random::normal);
    let snr_db = random.pick(&[10.0, 20.0, 30.0, 50.0]);
    Problem::of(h, x, snr_db, random)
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
        let plain = problem(random);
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
