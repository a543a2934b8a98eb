//! Conventions that y seems to follow and the request does not. An image has most of its energy at
//! low frequencies, so y itself shows where those lie. The wrong answer would fit y just as well.

use crate::matrix::Shape;
use crate::matrix::implicit::{Sampling, sequency};
use crate::solver::concern::{Concern, Finding};
use crate::solver::levels::SIGNIFICANT;
use crate::solver::options::Options;
use crate::solver::result::Suggested;
use crate::{HadamardOrder, Matrix, OperatorKind};
use num_complex::Complex64;

/// Frequencies within this share of each side from an origin are its neighbourhood.
const NEAR: f64 = 0.125;
/// A neighbourhood is the peak when its mean power is this many times that of the rest.
const PEAKED: f64 = 8.0;
/// Power falls with sequency only where their logs correlate by more than this.
const FALLING: f64 = 0.1;
/// Fewer exact zeros than this share could be a coarse converter's.
const UNREAD: f64 = 0.1;
/// Readings share an offset when their mean has this many times the power of their scatter.
const OFFSET: f64 = 4.0;

/// `y` is NaN where it has no reading.
pub(super) fn check(matrix: &Matrix, y: &[Complex64], options: &Options) -> Option<Finding> {
    let sampling = matrix.sampling.as_deref()?;
    let largest = y.iter().copied().map(crate::value::magnitude).fold(0.0, f64::max);
    let read = y.iter().enumerate().filter(|(_, value)| !value.is_nan() && largest > 0.0);
    let powers = read.map(|(m, value)| (sampling.output(m), (value / largest).norm_sqr()));
    match sampling.kind {
        // A tone may lie at any frequency.
        OperatorKind::Fourier if matrix.layout.has_tones => about_zeros(y),
        OperatorKind::Fourier => about_centring(sampling, powers).or_else(|| about_zeros(y)),
        OperatorKind::Hadamard => {
            let is_picture = matrix.layout.is_image || matrix.transform.is_some();
            let offset = (is_picture && options.free_count() == 0)
                .then(|| about_offset(sampling, y))
                .flatten();
            offset.or_else(|| about_order(sampling, powers.collect()))
        }
        OperatorKind::Convolution => about_origin(sampling),
        OperatorKind::Identity => None,
    }
}

/// One pixel's column of a Hadamard transform is constant, so that pixel would take up any offset.
fn about_offset(sampling: &Sampling, y: &[Complex64]) -> Option<Finding> {
    let read = || (0..y.len()).filter(|&m| sampling.output(m) > 0 && !y[m].is_nan()).map(|m| y[m]);
    let count = read().count() as f64;
    let mean = read().sum::<Complex64>() / count;
    let scatter = read().map(|value| (value - mean).norm_sqr()).sum::<f64>() / count;
    (count >= PEAKED && mean.norm_sqr() > OFFSET * scatter).then(|| {
        let message = "all readings share an offset, as they do under patterns of 0 and 1 in place of ±1, and one pixel has taken it up; set `intercept` to true";
        Concern::ModelMismatch.because(message).suggest("intercept", Suggested::Flag(true))
    })
}

fn about_origin(sampling: &Sampling) -> Option<Finding> {
    (sampling.kernel_wraps && !sampling.wraps()).then(|| {
        let message = "the kernel's peak is split among its corners, as an FFT takes it, so the answer is likely shifted and repeated; set `mode` to `circular`, or move the peak to the kernel's middle";
        Concern::ModelMismatch.because(message).suggest("mode", Suggested::Name("circular"))
    })
}

/// Noise leaves no reading at exactly 0, but scanners and scripts put that where there was none.
fn about_zeros(y: &[Complex64]) -> Option<Finding> {
    let zeros = y.iter().filter(|&&value| value == Complex64::ZERO).count();
    (zeros as f64 > UNREAD * y.len() as f64 && zeros < y.len()).then(|| {
        let message = format!(
            "{zeros} of the {} values of y are exactly 0, and were taken as measured; if they were \
             not, give a `mask` that is 0 there",
            y.len()
        );
        Concern::ModelMismatch.because(message)
    })
}

fn about_centring(
    sampling: &Sampling,
    powers: impl Iterator<Item = (usize, f64)>,
) -> Option<Finding> {
    let shape = sampling.shapes.signal;
    let is_near_other = |output: usize| {
        shape.point(output).into_iter().zip(shape.sides).all(|(place, side)| {
            let distance = place.abs_diff(if sampling.centered { 0 } else { side / 2 });
            distance.min(side - distance) as f64 <= NEAR * side as f64
        })
    };
    let [mut sums, mut counts, mut peaks] = [[0.0; 2]; 3];
    for (output, power) in powers {
        let part = usize::from(is_near_other(output));
        sums[part] += power;
        counts[part] += 1.0;
        peaks[part] = power.max(peaks[part]);
    }
    // With no reading elsewhere, the mask alone says where the origin is.
    let is_peaked = sums[1] * counts[0] >= PEAKED * sums[0] * counts[1] && counts[1] >= PEAKED;
    (is_peaked && peaks[1] > peaks[0]).then(|| {
        let (place, wanted) = if sampling.centered { ("at its corners", false) } else { ("in its middle", true) };
        let message = format!(
            "y peaks {place}, where `centered: {}` has the highest frequencies, so the answer is likely \
             shifted and modulated; set `centered` to {wanted}",
            sampling.centered
        );
        Concern::ModelMismatch.because(message).suggest("centered", Suggested::Flag(wanted))
    })
}

fn about_order(sampling: &Sampling, powers: Vec<(usize, f64)>) -> Option<Finding> {
    let shape = sampling.shapes.signal;
    let [natural, by_sequency] =
        [sequency, |shape: Shape, output| shape.point(output)].map(|changes| {
            // The first output is the same in both orders.
            let pairs = powers.iter().filter(|&&(output, power)| output > 0 && power > 0.0);
            let pair = |&(output, power): &(usize, f64)| {
                let fineness: f64 =
                    changes(shape, output).into_iter().map(|count| (count as f64).ln_1p()).sum();
                [fineness, power.ln()]
            };
            -correlation(&pairs.map(pair).collect::<Vec<_>>())
        });
    let (own, other, name) = match sampling.order {
        HadamardOrder::Natural => (natural, by_sequency, "sequency"),
        HadamardOrder::Sequency => (by_sequency, natural, "natural"),
    };
    let chance = SIGNIFICANT / (powers.len() as f64).sqrt();
    (other > FALLING.max(chance) && other > own + 0.5 * chance).then(|| {
        let message = format!(
            "y falls off as an image's Hadamard transform does in {name} order, so the answer is likely \
             scrambled; set `order` to `{name}`"
        );
        Concern::ModelMismatch.because(message).suggest("order", Suggested::Name(name))
    })
}

/// Pearson's. NaN if either part is constant, which no comparison passes.
fn correlation(pairs: &[[f64; 2]]) -> f64 {
    let means = [0, 1].map(|i| pairs.iter().map(|pair| pair[i]).sum::<f64>() / pairs.len() as f64);
    let moment = |i: usize, j: usize| {
        pairs.iter().map(|pair| (pair[i] - means[i]) * (pair[j] - means[j])).sum::<f64>()
    };
    moment(0, 1) / (moment(0, 0) * moment(1, 1)).sqrt()
}
