//! The LASSO by coordinate descent, given the penalty that turns out best.

use crate::draw::Problem;
use bgmp::nalgebra::DVector;

pub fn best_error_db(problem: &Problem) -> f64 {
    let gram = problem.h.tr_mul(&problem.h);
    let mut slope = problem.h.tr_mul(&problem.y);
    let (mut x, top, mut best) = (DVector::<f64>::zeros(gram.ncols()), slope.amax(), 0.0f64);
    for penalty in (1..=36).map(|step| top * 0.7f64.powi(step)) {
        for _ in 0..300 {
            let mut moved = 0.0f64;
            for k in 0..x.len() {
                let pull = slope[k] + gram[(k, k)] * x[k];
                let change = pull.signum() * (pull.abs() - penalty).max(0.0) / gram[(k, k)] - x[k];
                if change.abs() > 0.0 {
                    x[k] += change;
                    slope.axpy(-change, &gram.column(k), 1.0);
                    moved = moved.max(change.abs() * gram[(k, k)]);
                }
            }
            if moved < 1e-3 * penalty {
                break;
            }
        }
        best = best.min(problem.error_db(&x));
    }
    best
}
