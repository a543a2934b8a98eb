//! What instruments and studies do to a clean problem, each with the options that describe it.

use super::draw::{Problem, Random};
use bgmp::nalgebra::DVector;
use bgmp::{NoiseModel, Options, Prior};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    Outliers,
    Glitch,
    Sentinel,
    Uneven,
    Clipped,
    Signs,
    Counts,
    Offset,
    Units,
    Nonnegative,
    OnOff,
    Serial,
    Classes,
    Covariates,
}

/// Readings, the x behind them, and what each column of H is to be multiplied by.
pub struct Spoiled {
    pub y: DVector<f64>,
    pub x: DVector<f64>,
    pub units: DVector<f64>,
    pub options: Options,
    /// The rows that were made wild.
    pub wild: Vec<usize>,
}

impl Fault {
    /// One for each field of the model.
    pub const MODELS: [Self; 9] = [
        Self::Outliers,
        Self::Uneven,
        Self::Clipped,
        Self::Signs,
        Self::Counts,
        Self::Offset,
        Self::Units,
        Self::Nonnegative,
        Self::OnOff,
    ];

    /// Those of a regression.
    pub const OF_TABLES: [Self; 3] = [Self::Serial, Self::Classes, Self::Covariates];

    /// `measure` is H·x. For counts, H has no negative entry. `noise` is σ over the RMS of H·x.
    pub fn spoil(
        self,
        measure: impl Fn(&DVector<f64>) -> DVector<f64>,
        mut x: DVector<f64>,
        noise: f64,
        random: &mut Random,
    ) -> Spoiled {
        match self {
            Self::Nonnegative => x = x.abs(),
            Self::Counts => x = x.abs() / (noise * noise * measure(&x.abs()).mean().max(1e-9)),
            // The noise is the logistic distribution's, of deviation 1.8.
            Self::Classes => {
                x *= 1.8
                    / noise
                    / (measure(&x).norm_squared() / measure(&x).len() as f64).sqrt().max(1e-9)
            }
            Self::OnOff => x.apply(|value| *value = f64::from(*value != 0.0)),
            _ => {}
        }
        let clean = measure(&x);
        let rows = clean.len();
        let size = clean.norm() / (rows as f64).sqrt();
        let mut y = random.noisy(clean.clone(), (noise * size).powi(2));
        let mut units = DVector::repeat(x.len(), 1.0);
        let mut options = Options::default();
        let count = match self {
            Self::Outliers => rows / 21,
            Self::Sentinel => rows / 42,
            _ => usize::from(self == Self::Glitch),
        };
        let mut wild = random.choose(count, rows);
        wild.sort_unstable();
        match self {
            Self::Outliers | Self::Glitch | Self::Sentinel => {
                let reach = if self == Self::Glitch { 0.7 } else { 4.0 };
                for &m in &wild {
                    y[m] = if self == Self::Sentinel {
                        -9999.0
                    } else {
                        y[m] + reach * size * random.clear_value()
                    };
                }
                options.noise = Some(NoiseModel::Robust);
            }
            Self::Uneven => {
                let factors =
                    DVector::from_fn(rows, |_, _| 10f64.powf(2.0 * random.uniform() - 0.5));
                y = &clean + (y - &clean).component_mul(&factors);
                options.weights = Some(factors.iter().map(|factor| factor.powi(-2)).collect());
            }
            Self::Clipped => {
                let mut sorted = y.as_slice().to_vec();
                sorted.sort_by(f64::total_cmp);
                let [low, high] = [sorted[rows / 10], sorted[rows - 1 - rows / 10]];
                y.apply(|reading| *reading = reading.clamp(low, high));
                options.clip = Some([Some(low), Some(high)]);
            }
            Self::Signs => {
                y.apply(|reading| *reading = reading.signum());
                options.noise = Some(NoiseModel::Sign);
            }
            Self::Counts => {
                y = clean.map(|mean| poisson(mean, random));
                options.noise = Some(NoiseModel::Poisson);
                options.prior = Some(Prior::Nonnegative);
            }
            Self::Offset => {
                y.add_scalar_mut(3.0 * size);
                options.intercept = true;
            }
            Self::Units => {
                units.apply(|unit| *unit = 10f64.powf(6.0 * random.uniform() - 3.0));
                x.component_div_assign(&units);
                options.scale_columns = Some(true);
            }
            Self::Serial => {
                let (factor, mut noise) = (random.pick(&[-0.5, 0.5, 0.7, 0.9]), y - &clean);
                (1..rows).for_each(|m| {
                    noise[m] = factor * noise[m - 1] + f64::sqrt(1.0 - factor * factor) * noise[m]
                });
                y = &clean + noise;
                options.noise = Some(NoiseModel::Correlated);
            }
            Self::Classes => {
                y = clean.map(|z| f64::from(random.uniform() * (1.0 + (-z).exp()) < 1.0));
                options.noise = Some(NoiseModel::Logistic);
            }
            Self::Covariates => {
                let covariates = random.gaussian::<f64>(rows, rows / 8);
                y += &covariates * DVector::from_fn(rows / 8, |_, _| 30.0 * size * random.normal());
                options.covariates = Some((&covariates).into());
            }
            Self::Nonnegative => options.prior = Some(Prior::Nonnegative),
            Self::OnOff => options.alphabet = Some(vec![1.0.into()]),
        }
        Spoiled { y, x, units, options, wild }
    }

    /// The same for a problem whose H is at hand. Returns the spoiled one, and what spoiled it.
    pub fn apply(self, mut problem: Problem, random: &mut Random) -> (Problem, Spoiled) {
        let noise = (problem.sigma2 * problem.y.len() as f64).sqrt()
            / (&problem.h * &problem.x).norm().max(1e-300);
        if self == Self::Counts {
            problem.h = problem.h.abs();
        }
        let spoiled = self.spoil(|x| &problem.h * x, problem.x.clone(), noise, random);
        problem
            .h
            .column_iter_mut()
            .zip(&spoiled.units)
            .for_each(|(mut column, &unit)| column *= unit);
        (Problem { y: spoiled.y.clone(), x: spoiled.x.clone(), ..problem }, spoiled)
    }
}

impl Spoiled {
    /// ‖estimate − x‖²/‖x‖², in units where the columns are alike. Signs and classes give only a direction.
    pub fn error(&self, estimate: &DVector<f64>) -> f64 {
        let [mut estimate, x] = [estimate, &self.x].map(|values| values.component_mul(&self.units));
        if matches!(self.options.noise, Some(NoiseModel::Sign | NoiseModel::Logistic)) {
            estimate *= x.norm() / estimate.norm().max(1e-300);
        }
        (estimate - &x).norm_squared() / x.norm_squared()
    }
}

/// By the waiting times between counts, or where there are very many by their normal limit.
fn poisson(mean: f64, random: &mut Random) -> f64 {
    if mean > 1e3 {
        return (mean + mean.sqrt() * random.normal()).round();
    }
    let arrivals = (0..).scan(0.0, |time, _| {
        *time -= (1.0 - random.uniform()).ln();
        Some(*time)
    });
    arrivals.take_while(|&time| time < mean).count() as f64
}
