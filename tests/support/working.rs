//! Problems of working size: twelve families of H by six kinds of x.

use super::draw::{Problem, Random};
use bgmp::nalgebra::{DMatrix, DVector};
use std::f64::consts::PI;

pub const MATRICES: [&str; 12] = [
    "gaussian",
    "zero-one",
    "few-ones",
    "neighbours",
    "correlated-rows",
    "factors",
    "blocks",
    "decay",
    "heavy",
    "samples",
    "blur",
    "genotypes",
];
pub const SIGNALS: [&str; 6] =
    ["gaussian", "signs", "positive", "wide-range", "compressible", "runs"];

/// A problem and its description. Consecutive seeds take the families of H in turn.
pub fn problem(seed: u64) -> (String, Problem) {
    let random = &mut Random::new(seed);
    let family = MATRICES[seed as usize % MATRICES.len()];
    let kind = random.pick(&SIGNALS);
    let rows = random.pick(&[150, 300, 600]);
    let cols = rows * random.pick(&[1, 4, 4, 8, 16]) / 2;
    let count = ((rows.min(cols) as f64 * random.pick(&[0.03, 0.1, 0.2, 0.3])) as usize).max(8);
    let snr_db = random.pick(&[10.0, 20.0, 30.0, 40.0]);
    let h = matrix(family, rows, cols, random);
    let x = signal(kind, cols, count, random);
    let sigma2 = (&h * &x).variance() * 10f64.powf(-snr_db / 10.0);
    let name = format!("{family} {kind} {}x{cols} n={count} {snr_db}dB", h.nrows());
    (name, Problem::with_noise(h, x, sigma2, random))
}

fn normals(rows: usize, cols: usize, random: &mut Random) -> DMatrix<f64> {
    DMatrix::from_fn(rows, cols, |_, _| random.normal())
}

/// Gives neighbouring columns this correlation.
pub fn correlated(mut h: DMatrix<f64>, correlation: f64) -> DMatrix<f64> {
    let fresh = (1.0 - correlation * correlation).sqrt();
    for k in 1..h.ncols() {
        h.set_column(k, &(h.column(k - 1) * correlation + h.column(k) * fresh));
    }
    h
}

fn orthonormal_rows(rows: usize, cols: usize, random: &mut Random) -> DMatrix<f64> {
    let drawn = normals(rows, cols, random);
    let factor = (&drawn * drawn.transpose()).cholesky().unwrap().unpack();
    factor.solve_lower_triangular(&DMatrix::identity(rows, rows)).unwrap() * drawn
}

pub fn matrix(family: &str, rows: usize, cols: usize, random: &mut Random) -> DMatrix<f64> {
    let rank = rows.min(cols);
    match family {
        "gaussian" => normals(rows, cols, random),
        "zero-one" => DMatrix::from_fn(rows, cols, |_, _| f64::from(random.uniform() < 0.5)),
        "few-ones" => {
            let mut h = DMatrix::zeros(rows, cols);
            (0..8 * cols).for_each(|i| h[((random.uniform() * rows as f64) as usize, i / 8)] = 1.0);
            h
        }
        "neighbours" => correlated(normals(rows, cols, random), 0.9),
        "correlated-rows" => correlated(normals(cols, rows, random), 0.9).transpose(),
        "factors" => {
            normals(rows, cols, random) + normals(rows, 10, random) * normals(10, cols, random)
        }
        "blocks" => {
            let shared = normals(rows, cols / 20 + 1, random);
            DMatrix::from_fn(rows, cols, |m, k| 0.4 * random.normal() + shared[(m, k / 20)])
        }
        "decay" => {
            let values = DVector::from_fn(rank, |i, _| 0.01f64.powf(i as f64 / (rank - 1) as f64));
            let left = orthonormal_rows(rank, rows, random).transpose();
            left * DMatrix::from_diagonal(&values) * orthonormal_rows(rank, cols, random)
        }
        "heavy" => DMatrix::from_fn(rows, cols, |_, _| student(2.5, random)),
        "samples" => {
            let mut samples = random.choose(rank, cols);
            samples.sort_unstable();
            DMatrix::from_fn(rank, cols, |m, k| {
                let angle = PI * (samples[m] as f64 + 0.5) * k as f64 / cols as f64;
                angle.cos() * (if k == 0 { 1.0 } else { 2.0 } / cols as f64).sqrt()
            })
        }
        "blur" => DMatrix::from_fn(rows, cols, |m, k| {
            let centre = (m * (cols - 1)) as f64 / (rows - 1) as f64;
            let width = (cols as f64 / rows as f64).max(1.0);
            (-0.5 * ((centre - k as f64) / width).powi(2)).exp()
        }),
        "genotypes" => {
            let strands = [(); 2].map(|()| correlated(normals(rows, cols, random), 0.95));
            // Allele frequencies from 0.05 to 0.5.
            let limits = DVector::from_fn(cols, |_, _| -1.645 * random.uniform());
            let alleles = |m, k| strands.iter().filter(|own| own[(m, k)] < limits[k]).count();
            let mut h = DMatrix::from_fn(rows, cols, |m, k| alleles(m, k) as f64);
            h.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
            h
        }
        _ => panic!("no family is called {family}"),
    }
}

/// Student's t, by Bailey's polar method.
fn student(freedom: f64, random: &mut Random) -> f64 {
    let radius = (freedom * ((1.0 - random.uniform()).powf(-2.0 / freedom) - 1.0)).sqrt();
    radius * (2.0 * PI * random.uniform()).cos()
}

fn signal(kind: &str, len: usize, count: usize, random: &mut Random) -> DVector<f64> {
    let sign = |random: &mut Random| random.pick(&[-1.0, 1.0]);
    let mut x = DVector::zeros(len);
    match kind {
        "gaussian" => x = random.sparse(len, count, Random::normal),
        "signs" => x = random.sparse(len, count, sign),
        "positive" => x = random.sparse(len, count, |random| (0.5 * random.normal()).exp()),
        "wide-range" => {
            x = random.sparse(len, count, |random| sign(random) * 100f64.powf(random.uniform()))
        }
        "compressible" => {
            for (place, k) in random.choose(len, len).into_iter().enumerate() {
                x[k] = sign(random) * (1.0 + 8.0 * place as f64 / count as f64).powf(-1.5);
            }
        }
        "runs" => {
            for start in random.choose(count / 8, len - 8) {
                (start..start + 8).for_each(|k| x[k] = random.normal());
            }
        }
        _ => panic!("no signal is called {kind}"),
    }
    x
}
