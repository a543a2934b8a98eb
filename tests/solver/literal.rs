//! The equations of docs/algorithm.md as they are written: slow, and for real or complex numbers.

use crate::draw::{Number, Problem};
use bgmp::nalgebra::{DMatrix, DVector};

/// The posterior mean, variance and LLR of each entry.
pub struct Posterior<V: Number> {
    pub mean: DVector<V>,
    pub mse: DVector<f64>,
    pub llr: DVector<f64>,
}

fn sigmoid(llr: f64) -> f64 {
    1.0 / (1.0 + (-llr).exp())
}

impl<V: Number> Posterior<V> {
    /// From each entry's LLR and, given that it is non-zero, its mean and variance.
    fn new(entries: Vec<(f64, V, f64)>) -> Self {
        let len = entries.len();
        let mse =
            |&(llr, u, v): &(f64, V, f64)| sigmoid(llr) * (v + sigmoid(-llr) * u.modulus_squared());
        Self {
            mean: DVector::from_iterator(
                len,
                entries.iter().map(|&(llr, u, _)| u.scale(sigmoid(llr))),
            ),
            mse: DVector::from_iterator(len, entries.iter().map(mse)),
            llr: DVector::from_iterator(len, entries.iter().map(|entry| entry.0)),
        }
    }
}

/// `bgmp` or, unless `exact`, `bgmp-approx`.
pub fn paper<V: Number>(problem: &Problem<V>, exact: bool, iterations: usize) -> Posterior<V> {
    let &Problem { ref h, ref y, lambda, sigma2, .. } = problem;
    let ((rows, cols), slab) = (h.shape(), 1.0 / lambda);
    let mut sent = vec![vec![(V::zero(), slab, lambda); cols]; rows];
    let mut entries = Vec::new();
    for _ in 0..iterations {
        let receive = |m: usize, k: usize| {
            let (mut e, mut q) = (y[m], sigma2);
            for (j, &(u, v, p)) in sent[m].iter().enumerate().filter(|(j, _)| *j != k) {
                e -= h[(m, j)] * u.scale(p);
                q += h[(m, j)].modulus_squared() * p * (v + (1.0 - p) * u.modulus_squared());
            }
            let (u, v, _) = sent[m][k];
            let (square, off) = (h[(m, k)].modulus_squared(), e - h[(m, k)] * u);
            let (w, z) = (square / q, (h[(m, k)].conjugate() * e).unscale(q));
            // The log of the density of e with this entry on, over that with it off.
            let on = q + square * v;
            let l = match exact {
                true => (q / on).ln() + e.modulus_squared() / q - off.modulus_squared() / on,
                false => {
                    2.0 * (z * u.conjugate()).real() + z.modulus_squared() * v
                        - w * (v + u.modulus_squared())
                }
            };
            (w, z, V::HALF * l)
        };
        let received: Vec<Vec<_>> =
            (0..cols).map(|k| (0..rows).map(|m| receive(m, k)).collect()).collect();
        let gather = |k: usize, without: Option<usize>| {
            let (mut w, mut z, mut l) = (1.0 / slab, V::zero(), (lambda / (1.0 - lambda)).ln());
            for (_, edge) in received[k].iter().enumerate().filter(|(m, _)| Some(*m) != without) {
                (w, z, l) = (w + edge.0, z + edge.1, l + edge.2);
            }
            (l, z.unscale(w), 1.0 / w)
        };
        for (m, row) in sent.iter_mut().enumerate() {
            for (k, edge) in row.iter_mut().enumerate() {
                let (l, u, v) = gather(k, Some(m));
                *edge = (u, v, sigmoid(l));
            }
        }
        entries = (0..cols).map(|k| gather(k, None)).collect();
    }
    Posterior::new(entries)
}

/// AMP with the marginal rule, all columns at once.
pub fn amp<V: Number>(problem: &Problem<V>, iterations: usize) -> Posterior<V> {
    let &Problem { ref h, ref y, lambda, sigma2, .. } = problem;
    let squares: DMatrix<f64> = h.map(|value| value.modulus_squared());
    let mut now =
        Posterior::new(vec![((lambda / (1.0 - lambda)).ln(), V::zero(), 1.0 / lambda); h.ncols()]);
    let mut r = DVector::<V>::zeros(h.nrows());
    for _ in 0..iterations {
        let variance = &squares * &now.mse;
        let omega = h * &now.mean - r.zip_map(&variance, V::scale);
        r = (y - omega).zip_map(&variance, |e, variance| e.unscale(variance + sigma2));
        let weight = squares.tr_mul(&variance.map(|variance| 1.0 / (variance + sigma2)));
        let pull = h.ad_mul(&r) + now.mean.zip_map(&weight, V::scale);
        let entry = |(&w, &z): (&f64, &V)| {
            let total = lambda + w;
            let llr = (lambda / (1.0 - lambda)).ln()
                + V::HALF * (z.modulus_squared() / total - (total / lambda).ln());
            (llr, z.unscale(total), 1.0 / total)
        };
        now = Posterior::new(weight.iter().zip(&pull).map(entry).collect());
    }
    now
}

/// The true posterior, by summing over every support. Only for a dozen unknowns.
pub fn exact<V: Number>(problem: &Problem<V>) -> DVector<V> {
    let &Problem { ref h, ref y, lambda, sigma2, .. } = problem;
    let case = |support: u32| {
        let prior =
            DVector::from_fn(h.ncols(), |k, _| V::from_real(f64::from(support >> k & 1) / lambda));
        let gain = DMatrix::from_diagonal(&prior) * h.adjoint();
        let covariance =
            (h * &gain + DMatrix::identity(h.nrows(), h.nrows()).scale(sigma2)).cholesky().unwrap();
        let solved = covariance.solve(y);
        let score = f64::from(support.count_ones()) * (lambda / (1.0 - lambda)).ln()
            - V::HALF * (covariance.ln_determinant() + y.dotc(&solved).real());
        (score, gain * solved)
    };
    let cases: Vec<_> = (0..1 << h.ncols()).map(case).collect();
    let top = cases.iter().map(|case| case.0).fold(f64::MIN, f64::max);
    let total: f64 = cases.iter().map(|case| (case.0 - top).exp()).sum();
    cases.iter().map(|(score, mean)| mean.scale((score - top).exp() / total)).sum()
}
