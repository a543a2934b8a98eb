//! Samples the frequencies of tones whose columns change in energy within a cell, as beside an output
//! of a DFT that is not measured. A weak tone half a cell away then gives nearly the same y as a strong
//! one right beside it, and Laplace's approximation sees only the first.

use super::fit::{Fit, Sinusoid, left_of, overlaps};
use super::pursuit::{Pursuit, eliminate};
use super::wave::{Frequency, dirichlet};
use crate::Error;
use crate::cancel::Cancel;
use crate::matrix::Shape;
use crate::solver::evidence::BRIEF;
use crate::solver::method::dense::{add_product, energies, times};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The draws that are kept, and those before them that are not.
pub(super) const DRAWS: usize = 32;
const DISCARDED: usize = 4;
/// A move draws among this many points on a line through the tone. A sweep takes each of these
/// spacings in turn, in cells.
const POINTS: usize = 12;
const SPACINGS: [f64; 3] = [0.2, 0.05, 0.0125];

/// How far the draws lie from the tones that stand for them.
#[derive(Default)]
pub(super) struct Scatter {
    /// In the signal of one vector.
    pub variance: f64,
    /// The places of the tones, each with the deviations of its frequencies in cells.
    pub deviations: Vec<(usize, Frequency)>,
}

struct Draw {
    tone: Sinusoid,
    /// Their means given all frequencies, and the variances of those together.
    amplitudes: Vec<Complex64>,
    variance: f64,
}

impl Draw {
    fn of(fit: &Fit, j: usize, vectors: f64) -> Self {
        Self {
            tone: fit.tones[j],
            amplitudes: fit.amplitudes.row(j).iter().copied().collect(),
            variance: vectors * fit.noise * fit.inverse[(j, j)].re,
        }
    }

    /// The mean squared distance of its signal from those of the `draws`, in all vectors.
    fn distance(&self, draws: &[Self], shape: Shape) -> f64 {
        let from = |other: &Self| {
            let apart = |axis: usize| other.tone.frequency[axis] - self.tone.frequency[axis];
            let overlap: f64 = (0..3).map(|i| dirichlet(shape.sides[i], apart(i))[0]).product();
            let of_pair = |(a, b): (&Complex64, &Complex64)| {
                shape.len() as f64 * (a.norm_sqr() + b.norm_sqr())
                    - 2.0 * overlap * (a.conj() * b).re
            };
            let of_means: f64 = self.amplitudes.iter().zip(&other.amplitudes).map(of_pair).sum();
            of_means.max(0.0) + shape.len() as f64 * other.variance
        };
        draws.iter().map(from).sum::<f64>() / draws.len() as f64
    }
}

/// Moves each such tone to the one of its draws that is nearest to all the others.
pub(super) fn centre(pursuit: &mut Pursuit<'_>, cancel: Cancel<'_>) -> Result<Scatter, Error> {
    let Pursuit { fit, sensing, snapshots, .. } = &*pursuit;
    let (shape, vectors) = (sensing.shape, snapshots.count);
    let mut sampled = pursuit.uneven();
    if sampled.is_empty() {
        return Ok(Scatter::default());
    }
    // Where there are too many, some evenly spread ones stand for all.
    let all = sampled.len();
    let stride = (all as f64 * work_of_one(pursuit) / BRIEF).ceil().max(1.0) as usize;
    sampled = sampled.into_iter().step_by(stride).collect();

    let (start, mut random) = (fit.clone(), ChaCha8Rng::seed_from_u64(0));
    let mut draws = Vec::from_iter(sampled.iter().map(|_| Vec::new()));
    for sweep in 0..DISCARDED + DRAWS {
        for spacing in SPACINGS {
            for &j in &sampled {
                cancel.check()?;
                for axis in shape.long_axes() {
                    step(pursuit, j, (axis, spacing), &mut random);
                }
            }
        }
        for (own, &j) in draws.iter_mut().zip(&sampled).filter(|_| sweep >= DISCARDED) {
            own.push(Draw::of(&pursuit.fit, j, vectors));
        }
    }

    let mut tones = start.tones.clone();
    for (own, &j) in draws.iter().zip(&sampled) {
        let likeliest = Draw::of(&start, j, vectors);
        let scored = own.iter().chain([&likeliest]).map(|one| (one.distance(own, shape), one.tone));
        tones[j] = scored.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(tones[j], |best| best.1);
    }
    pursuit.refit(tones);
    let mut scatter = Scatter::default();
    for (own, &j) in draws.iter().zip(&sampled) {
        let chosen = Draw::of(&pursuit.fit, j, vectors);
        scatter.variance += chosen.distance(own, shape) / vectors * all as f64 / draws.len() as f64;
        let deviation = |axis: usize| {
            let error = |draw: &Draw| draw.tone.frequency[axis] - chosen.tone.frequency[axis];
            (own.iter().map(|draw| error(draw).powi(2)).sum::<f64>() / DRAWS as f64).sqrt()
        };
        scatter.deviations.push((j, [0, 1, 2].map(deviation)));
    }
    Ok(scatter)
}

/// The multiply-adds of all moves of one tone.
fn work_of_one(Pursuit { fit, sensing, snapshots, .. }: &Pursuit<'_>) -> f64 {
    let (rows, count) = (sensing.rows.len() as f64, fit.tones.len() as f64);
    let columns = (POINTS + 3 * snapshots.y.ncols()) as f64;
    let each =
        POINTS as f64 * sensing.column_work() + 4.0 * count * (rows * columns + count * count);
    each * ((DISCARDED + DRAWS) * SPACINGS.len() * sensing.axes.len()) as f64
}

/// Draws the frequency of tone `j` along one axis, with all amplitudes and its own power integrated
/// out. The tone has a random place among the points, which keeps the posterior as it is.
fn step(
    pursuit: &mut Pursuit<'_>,
    j: usize,
    (axis, spacing): (usize, f64),
    random: &mut ChaCha8Rng,
) {
    let prior = pursuit.prior();
    let Pursuit { fit, sensing, snapshots, .. } = pursuit;
    let (own, place) = (fit.tones[j], random.random_range(0..POINTS) as f64);
    let spacing = spacing * random.random_range(0.5..1.5);
    let point = |i: usize| {
        let mut frequency = own.frequency;
        frequency[axis] += spacing * (i as f64 - place);
        frequency
    };
    let frequencies = Vec::from_iter((0..POINTS).map(point));
    let atoms = sensing.atoms(&frequencies);

    let (mut inverse, mut amplitudes) = (fit.inverse.clone(), fit.amplitudes.clone());
    let pivot = inverse[(j, j)].re.max(f64::MIN_POSITIVE.sqrt());
    eliminate(&mut inverse, &mut amplitudes, j, pivot);
    let mut residual = snapshots.y.clone();
    add_product(residual.as_mut(), fit.atoms.as_ref(), amplitudes.as_ref(), -1.0);
    let across = overlaps(&fit.atoms, &atoms);
    let explained = times(across.adjoint(), times(inverse.as_ref(), across.as_ref()).as_ref());
    let squares = energies(overlaps(&residual, &atoms).as_ref());
    let own_energies = energies(atoms.as_ref());

    let mut best = (f64::NEG_INFINITY, place as usize, own.power);
    for (i, &energy) in own_energies.iter().enumerate() {
        let mode = fit.mode_of_new(left_of(energy - explained[(i, i)].re, energy), squares[i]);
        let (log_density, power) =
            prior.posterior(frequencies[i], mode, energy, Some((j, own.power)));
        // The largest after Gumbel's noise is a draw.
        let score = log_density - (-random.random::<f64>().ln()).ln();
        if score > best.0 {
            best = (score, i, power);
        }
    }
    let (_, i, power) = best;
    fit.set_tone(
        &snapshots.y,
        j,
        Sinusoid { frequency: frequencies[i], power },
        atoms.subcols(i, 1),
    );
}
