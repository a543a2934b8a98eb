//! A kernel h along one axis as two short ones, with a ∗ h = b. Then a ∗ y = b ∗ x + a ∗ noise,
//! whose covariance is banded however long h is. A decay needs one step of feedback.

use crate::value::energy;
use faer::linalg::solvers::SolveLstsq;
use faer::{Col, Mat};
use num_complex::Complex64;

/// The shares of the kernel's energy that may be left out. The solver makes up for the rest by
/// iterating, which is quick for the first, and for the second at the noise of real decays.
const EXACT: f64 = 1e-10;
const ROUGH: f64 = 3e-3;
/// The time of an iteration grows with the square of the taps: these are quick, and bearable.
const FEW_TAPS: usize = 64;
const MANY_TAPS: usize = 256;
/// Feedback of this order covers a rise, and two decays or a ringing.
const HIGHEST_ORDER: usize = 3;
/// The taps before feedback takes over.
const HEAD: usize = 6;

pub(crate) struct Recurrence {
    /// a, which starts with 1.
    pub feedback: Vec<Complex64>,
    /// b, from the lag `delay` on.
    pub taps: Vec<Complex64>,
    pub delay: usize,
}

impl Recurrence {
    /// The cheapest that is close enough over `reach` lags, if there is one. A kernel that
    /// `wraps` has that period.
    pub fn of(kernel: &[Complex64], reach: usize, wraps: bool) -> Option<Self> {
        let mut kernel = kernel[..kernel.len().min(reach)].to_vec();
        let total = energy(&kernel);
        let mut turn = 0;
        if wraps && 2 * kernel.len() > reach {
            kernel.resize(reach, Complex64::ZERO);
            turn = after_longest_gap(&kernel, EXACT * total / reach as f64);
            kernel.rotate_left(turn);
        }
        let negligible = |taps: &mut dyn Iterator<Item = &Complex64>| {
            let sums = taps.scan(0.0, |sum, tap| {
                *sum += tap.norm_sqr();
                Some(*sum)
            });
            sums.take_while(|&sum| sum < EXACT * total).count()
        };
        let first = negligible(&mut kernel.iter());
        let taps = &kernel[first..kernel.len() - negligible(&mut kernel.iter().rev())];
        let delay = turn + first;
        let plain = |most: usize| {
            let fits = (1..=most).contains(&taps.len());
            fits.then(|| Self { feedback: vec![Complex64::ONE], taps: taps.into(), delay })
        };
        // Past twice its length, a decay that was cut off has shown all that it leaves out.
        let lags = (2 * taps.len()).min(reach - first);
        let fed_back = |tolerance: f64| {
            let fits = (1..=HIGHEST_ORDER).filter_map(|order| Self::fitted(taps, order, delay));
            let scored = fits.map(|fit| (fit.error(taps, lags), fit));
            let close = scored.filter(|(error, _)| *error <= tolerance * total);
            // A higher order must earn its place, or it only fits rounding.
            close.reduce(
                |best, next| if next.0 + EXACT * total < 0.5 * best.0 { next } else { best },
            )
        };
        plain(2 * HEAD)
            .or_else(|| Some(fed_back(EXACT)?.1))
            .or_else(|| plain(FEW_TAPS))
            .or_else(|| Some(fed_back(ROUGH)?.1))
            .or_else(|| plain(MANY_TAPS))
    }

    /// The diagonals of the covariance on and below the main one.
    pub fn width(&self) -> usize {
        self.taps.len().max(self.feedback.len())
    }

    /// By Prony's method: the feedback that best predicts each tap after the head.
    fn fitted(kernel: &[Complex64], order: usize, delay: usize) -> Option<Self> {
        let rows = kernel.len().checked_sub(HEAD).filter(|&rows| rows > order)?;
        let earlier = Mat::from_fn(rows, order, |row, lag| kernel[HEAD + row - lag - 1]);
        let solved = earlier.qr().solve_lstsq(Col::from_fn(rows, |row| -kernel[HEAD + row]));
        let feedback: Vec<_> = [Complex64::ONE].iter().chain(solved.iter()).copied().collect();
        let tap =
            |t: usize| feedback.iter().zip(kernel[..=t].iter().rev()).map(|(a, h)| a * h).sum();
        Some(Self { taps: (0..HEAD).map(tap).collect(), feedback, delay })
    }

    /// The squared distance of its response from the `kernel`, over this many lags.
    fn error(&self, kernel: &[Complex64], lags: usize) -> f64 {
        let at = |taps: &[Complex64], lag: usize| taps.get(lag).copied().unwrap_or_default();
        let mut response: Vec<Complex64> = Vec::with_capacity(lags);
        for lag in 0..lags {
            let earlier = self.feedback[1..].iter().zip(response.iter().rev());
            response.push(at(&self.taps, lag) - earlier.map(|(a, h)| a * h).sum::<Complex64>());
        }
        (0..lags).map(|lag| (response[lag] - at(kernel, lag)).norm_sqr()).sum()
    }
}

/// The tap that follows the longest circular run of those whose square is at most `faint`.
fn after_longest_gap(kernel: &[Complex64], faint: f64) -> usize {
    let strong: Vec<_> = (0..kernel.len()).filter(|&i| kernel[i].norm_sqr() > faint).collect();
    let pairs = strong.iter().zip(strong.iter().cycle().skip(1));
    let gap =
        |&(before, after): &(&usize, &usize)| (after + kernel.len() - before - 1) % kernel.len();
    pairs.max_by_key(gap).map_or(0, |(_, &after)| after)
}
