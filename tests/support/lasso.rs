//! The LASSO by coordinate descent.

use bgmp::nalgebra::{DMatrix, DVector};

/// The estimate at each of 36 falling penalties.
pub fn path(h: &DMatrix<f64>, y: &DVector<f64>) -> Vec<DVector<f64>> {
    let gram = h.tr_mul(h);
    let mut slope = h.tr_mul(y);
    let (mut x, top) = (DVector::<f64>::zeros(gram.ncols()), slope.amax());
    let mut path = Vec::new();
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
        path.push(x.clone());
    }
    path
}
