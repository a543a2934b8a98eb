//! How far the signal may be off: by its tones' amplitudes and frequencies, by tones too weak to be
//! found, and by tones that would give the same y at another frequency.

use super::draws::Scatter;
use super::fit::{Curvature, Fit, LOCAL_PRECISION, Sinusoid};
use super::pursuit::Pursuit;
use super::wave::{Frequency, dirichlet, offset};
use crate::matrix::Shape;
use crate::solver::method::dense::{add_product, energies, times};
use faer::Mat;
use num_complex::Complex64;

/// Tones up to this many times the energy that can just be found show how many lie below that, if
/// they are about as dense on a log scale.
const BARELY_FOUND: f64 = 4.0;
/// With none of those, this many are still expected.
const LEAST_MISSED: f64 = 0.05;
/// Tones are searched for aliases from the strongest down, within this much work and at least one.
const ALIAS_WORK: f64 = 3e7;
/// Once an alias is found, this many are searched whatever the work.
const MOST_SEARCHED: usize = 32;
/// A search looks at this many peaks, and moves those with this share of the tone's own energy.
const PEAKS: usize = 5;
const COMPARABLE: f64 = 0.4;
/// An alias is this many cells away or more. The next sidelobe of H is about one.
const DISTANT: f64 = 0.75;
/// A sure tone has an alias from these odds against it.
const DOUBTFUL: f64 = 0.05;

/// In the common units, and for one vector.
pub(super) struct Uncertainty {
    /// The parts of the signal's expected squared error.
    of_found: f64,
    of_missed: f64,
    pub of_aliases: f64,
    /// The expected count of tones that are too weak to be found.
    pub missed: f64,
    /// Of each tone's frequencies, in cells.
    pub deviations: Vec<Frequency>,
    /// The odds that each tone lies at a distant frequency.
    pub alias_odds: Vec<f64>,
    /// The strongest tone that may, with the likeliest such frequency.
    pub alias: Option<(usize, Frequency)>,
}

impl Uncertainty {
    /// As if each tone were alone, which takes no product.
    pub fn rough(pursuit: &Pursuit<'_>) -> Self {
        let Pursuit { fit, sensing, snapshots, .. } = pursuit;
        let count = fit.tones.len();
        let each = 1.0 + 0.5 * sensing.axes.len() as f64 / snapshots.count;
        let of_amplitudes: f64 = (0..count).map(|j| fit.noise * fit.inverse[(j, j)].re).sum();
        let (missed, of_missed) = missed(pursuit);
        Self {
            of_found: sensing.shape.len() as f64 * each * of_amplitudes,
            of_missed: sensing.shape.len() as f64 * of_missed,
            of_aliases: 0.0,
            missed,
            deviations: vec![[0.5; 3]; count],
            alias_odds: vec![0.0; count],
            alias: None,
        }
    }

    pub fn variance(&self) -> f64 {
        self.of_found + self.of_missed + self.of_aliases
    }

    /// By Laplace's approximation, or by the `scatter` of draws where that is wider. `order` has the
    /// tones' places, the strongest first.
    pub fn of(pursuit: &Pursuit<'_>, scatter: &Scatter, order: &[usize]) -> Self {
        let Pursuit { fit, sensing, snapshots, .. } = pursuit;
        let (shape, axes) = (sensing.shape, &sensing.axes);
        let mut this = Self::rough(pursuit);
        let curvature = fit.curvature(sensing);
        if let Some(covariance) = curvature.covariance(|_| LOCAL_PRECISION) {
            // A cluster has more tones than y resolves, and their count balances that bias against this.
            let with_bias = 1.0 + pursuit.prior().crowding();
            this.of_found = with_bias * of_tones(pursuit, &curvature, &covariance);
        }
        this.of_found = this.of_found.max(scatter.variance);
        // A frequency may lie anywhere, though the signal's error stops growing within a cell.
        let flat = |i: usize| 12.0 / (shape.sides[axes[i % axes.len()]] as f64).powi(2);
        if let Some(covariance) = curvature.covariance(flat) {
            for i in 0..covariance.nrows() {
                this.deviations[i / axes.len()][axes[i % axes.len()]] = covariance[(i, i)].sqrt();
            }
        }
        for &(j, drawn) in &scatter.deviations {
            this.deviations[j] = [0, 1, 2].map(|axis| drawn[axis].max(this.deviations[j][axis]));
        }
        let squares = energies(fit.amplitudes.transpose());
        let each = pursuit.periodogram.work(sensing) * snapshots.y.ncols() as f64;
        // Tones that there was no room for would pass for aliases.
        for (searched, &j) in order.iter().enumerate().filter(|_| !pursuit.is_full) {
            let goes_on = this.alias.is_some() && searched < MOST_SEARCHED;
            if searched as f64 * each > ALIAS_WORK && !goes_on {
                break;
            }
            let Some((odds, likeliest)) = aliases(pursuit, j) else { continue };
            this.alias_odds[j] = odds;
            this.of_aliases +=
                2.0 * shape.len() as f64 * squares[j] / snapshots.count * odds / (1.0 + odds);
            // A faint tone has rivals among the noise's peaks, which its probability already says.
            let is_sure = pursuit.odds[j].llr > -2.0 * DOUBTFUL.ln();
            if odds > DOUBTFUL && is_sure {
                this.alias.get_or_insert((j, likeliest));
            }
        }
        this
    }
}

/// The expected count of tones that were too weak to be found, and their squared amplitudes together.
fn missed(Pursuit { fit, sensing, periodogram, snapshots, .. }: &Pursuit<'_>) -> (f64, f64) {
    // About the energy that a tone needs in each vector, to stand out among the noise's peaks.
    let nats = (sensing.shape.len() as f64).ln() + 3.0;
    let least =
        fit.noise * (nats / snapshots.count + (2.0 * nats / snapshots.count).sqrt().min(1.0));
    let squares = energies(fit.amplitudes.transpose());
    let is_faint =
        |&j: &usize| squares[j] / snapshots.count * fit.column_energy(j) < BARELY_FOUND * least;
    let count =
        (0..squares.len()).filter(is_faint).count() as f64 / BARELY_FOUND.ln() + LEAST_MISSED;
    // Where H passes little, there may be tones as strong as those that were found elsewhere.
    let (sampled, mut hidden) = (&periodogram.sampled_energies, [0.0; 2]);
    for j in (0..squares.len()).filter(|j| !is_faint(j)) {
        let square = squares[j] / snapshots.count;
        let blind = sampled.iter().filter(|&&own| square * own < least).count();
        let share = blind as f64 / sampled.len().max(1) as f64;
        hidden = [hidden[0] + share, hidden[1] + share * square];
    }
    (count + hidden[0], count * least / sensing.mean_energy() + hidden[1])
}

/// The signal's expected squared error from the tones that it has, whose frequencies have this
/// `covariance`.
fn of_tones(pursuit: &Pursuit<'_>, curvature: &Curvature, covariance: &Mat<f64>) -> f64 {
    let Pursuit { fit, sensing, snapshots, .. } = pursuit;
    let Curvature { compensation, products, .. } = curvature;
    let (count, sides) = (fit.tones.len(), sensing.axes.len());
    let kernels = Vec::from_iter((0..count * count).map(|i| {
        kernel(sensing.shape, fit.tones[i / count].frequency, fit.tones[i % count].frequency)
    }));
    // The inner product of two tones' whole signals, each of which may be a slope along an axis.
    let inner = |(j, own): (usize, Option<usize>), (l, other): (usize, Option<usize>)| {
        let order = |axis| usize::from(own == Some(axis)) + usize::from(other == Some(axis));
        let product: f64 = (0..3).map(|axis| kernels[j * count + l][axis][order(axis)]).product();
        Complex64::from(if own.is_some() { -product } else { product })
    };
    let slope = |i: usize| (i / sides, Some(sensing.axes[i % sides]));
    let waves = Mat::from_fn(count, count, |j, l| inner((j, None), (l, None)));
    let across = Mat::from_fn(count, count * sides, |j, i| inner((j, None), slope(i)));
    // Of each slope less the change of amplitudes that hides it in y.
    let mut moves = Mat::from_fn(count * sides, count * sides, |i, l| inner(slope(i), slope(l)));
    let left = times(waves.as_ref(), compensation.as_ref()) - &across;
    add_product(moves.as_mut(), compensation.adjoint(), left.as_ref(), 1.0);
    add_product(moves.as_mut(), across.adjoint(), compensation.as_ref(), -1.0);

    let pairs = |size: usize| (0..size * size).map(move |i| (i / size, i % size));
    let of_amplitudes: f64 =
        pairs(count).map(|(j, l)| (fit.inverse[(j, l)] * waves[(l, j)]).re).sum();
    let of_pair = |(i, l): (usize, usize)| {
        covariance[(i, l)] * (moves[(i, l)] * products[(i / sides, l / sides)]).re
    };
    fit.noise * of_amplitudes + pairs(count * sides).map(of_pair).sum::<f64>() / snapshots.count
}

fn kernel(shape: Shape, from: Frequency, to: Frequency) -> [[f64; 3]; 3] {
    [0, 1, 2].map(|axis| dirichlet(shape.sides[axis], to[axis] - from[axis]))
}

/// The odds that tone `j` lies at a distant frequency, with the others as they are, and the likeliest.
fn aliases(
    Pursuit { fit, sensing, periodogram, snapshots, .. }: &Pursuit<'_>,
    j: usize,
) -> Option<(f64, Frequency)> {
    let mut y = fit.residual.clone();
    add_product(y.as_mut(), fit.atoms.subcols(j, 1), fit.amplitudes.subrows(j, 1), 1.0);
    let alone = |frequency| {
        let first = Fit::new(sensing, &y, vec![Sinusoid { frequency, ..fit.tones[j] }], fit.noise);
        let steps = std::iter::successors(Some(first), |own| {
            own.stepped(sensing, &y, snapshots.count, 1e-3)
        });
        steps
            .take(12)
            .last()
            .map(|own| (-own.log_likelihood(snapshots.count), own.tones[0].frequency))
    };
    let own = fit.tones[j].frequency;
    let is_near = |a, b| offset(sensing.shape, a, b).iter().all(|apart| apart.abs() < DISTANT);
    let least =
        COMPARABLE * energies(fit.amplitudes.subrows(j, 1).transpose())[0] * fit.column_energy(j);
    let mut peaks = periodogram.peaks(sensing, &y, PEAKS);
    peaks.retain(|peak| peak.energy > least && !is_near(peak.frequency, own));
    let mut rivals: Vec<(f64, Frequency)> = Vec::new();
    for rival in peaks.iter().filter_map(|peak| alone(peak.frequency)) {
        if !is_near(rival.1, own) && rivals.iter().all(|earlier| !is_near(earlier.1, rival.1)) {
            rivals.push(rival);
        }
    }
    let likeliest = rivals.iter().min_by(|a, b| a.0.total_cmp(&b.0))?.1;
    let (cost, _) = alone(own)?;
    // A rival that does better still is no more than an equal, since the others were fitted to this one.
    Some((rivals.iter().map(|rival| (cost - rival.0).min(0.0).exp()).sum(), likeliest))
}
