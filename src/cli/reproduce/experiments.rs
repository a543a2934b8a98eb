//! What is measured, in units that can each be done once and kept.

use crate::analysis::{Draw, Ensemble};
use crate::failure::Result;
use crate::{Algorithm, Options};
use serde::{Deserialize, Serialize};

pub const ALGORITHMS: [Algorithm; 2] = [Algorithm::Bgmp, Algorithm::Auto];
pub const SNRS: [f64; 7] = [0.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0];
pub const ITERATIONS: usize = 50;
const SUCCESS: f64 = 1e-6;

pub struct Plan {
    pub k: u32,
    pub draws: u32,
    pub transition_k: u32,
    pub grid: u32,
    pub transition_draws: u32,
}

/// A unit holds all that its outcome depends on, so outcomes of other sizes are never mixed in.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Unit {
    /// One draw at every SNR.
    Sweep { k: u32, seed: u32 },
    /// One noiseless draw at a point of the grid.
    Point { k: u32, grid: u32, at: [u32; 2], draw: u32 },
}

#[derive(Serialize, Deserialize)]
pub enum Outcome {
    /// For each SNR.
    Sweep(Vec<AtSnr>),
    /// Whether each algorithm recovered x.
    Point([bool; 2]),
}

#[derive(Serialize, Deserialize)]
pub struct AtSnr {
    pub genie: f64,
    /// For each algorithm, the MSE and SER after each iteration.
    pub runs: Vec<Vec<[f64; 2]>>,
}

pub fn sweep_ensemble(k: u32, snr_db: f64) -> Result<Ensemble> {
    Ok(Ensemble::new(k as usize, (0.7 * f64::from(k)) as usize, 0.4, snr_db)?)
}

/// The ratio at a place on the grid, which runs from 0.05 to 0.95.
pub fn ratio(grid: u32, place: u32) -> f64 {
    0.05 + 0.9 * f64::from(place) / f64::from(grid - 1)
}

impl Plan {
    pub fn sweeps(&self) -> impl Iterator<Item = Unit> {
        (0..self.draws).map(|seed| Unit::Sweep { k: self.k, seed })
    }

    pub fn places(&self) -> impl Iterator<Item = [u32; 2]> {
        (0..self.grid * self.grid).map(|i| [i / self.grid, i % self.grid])
    }

    pub fn draws_at(&self, at: [u32; 2]) -> impl Iterator<Item = Unit> {
        (0..self.transition_draws).map(move |draw| Unit::Point {
            k: self.transition_k,
            grid: self.grid,
            at,
            draw,
        })
    }

    pub fn units(&self) -> Vec<Unit> {
        self.sweeps().chain(self.places().flat_map(|at| self.draws_at(at))).collect()
    }
}

impl Unit {
    /// Roughly the edges that it sweeps, in thousands.
    pub fn cost(&self) -> u64 {
        let edges = match *self {
            Self::Sweep { k, .. } => 0.7 * f64::from(k).powi(2) * (SNRS.len() * ITERATIONS) as f64,
            Self::Point { k, grid, at, .. } => 150.0 * ratio(grid, at[0]) * f64::from(k).powi(2),
        };
        1 + (edges / 1e3) as u64
    }

    pub fn measure(&self) -> Result<Outcome> {
        match *self {
            Self::Sweep { k, seed } => {
                let draw = Draw::new(&sweep_ensemble(k, 0.0)?, seed)?;
                SNRS.iter()
                    .map(|snr| at_snr(&draw, 10f64.powf(-snr / 10.0)))
                    .collect::<Result<_>>()
                    .map(Outcome::Sweep)
            }
            Self::Point { k, grid, at, draw } => {
                let [sampling, load] = at.map(|place| ratio(grid, place));
                let ensemble = Ensemble::new(
                    k as usize,
                    (sampling * f64::from(k)).round() as usize,
                    sampling * load,
                    80.0,
                )?;
                let draw = Draw::new(&ensemble, (draw * grid + at[0]) * grid + at[1])?;
                let recovers = |algorithm| -> Result<bool> {
                    let options = Options {
                        algorithm,
                        max_iterations: Some(100),
                        target_mse: Some(1e-9),
                        ..Options::default()
                    };
                    Ok(draw.errors(draw.recover(0.0, &options, &mut ())?.as_ref()).0 < SUCCESS)
                };
                Ok(Outcome::Point([recovers(ALGORITHMS[0])?, recovers(ALGORITHMS[1])?]))
            }
        }
    }
}

fn at_snr(draw: &Draw, sigma2: f64) -> Result<AtSnr> {
    let run = |algorithm| -> Result<Vec<[f64; 2]>> {
        let options = Options {
            algorithm,
            max_iterations: Some(ITERATIONS),
            tolerance: Some(0.0),
            ..Options::default()
        };
        let recovery = draw.recover(sigma2, &options, &mut ())?;
        let last = draw.errors(recovery.as_ref());
        let history = recovery.map(|recovery| recovery.history).unwrap_or_default();
        let errors =
            history.iter().filter_map(|step| step.true_mse.zip(step.ser)).take(ITERATIONS - 1);
        Ok(errors.chain(std::iter::repeat(last)).take(ITERATIONS).map(Into::into).collect())
    };
    Ok(AtSnr {
        genie: draw.genie_mse(sigma2, &())?,
        runs: ALGORITHMS.into_iter().map(run).collect::<Result<_>>()?,
    })
}
