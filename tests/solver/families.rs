//! The kinds of matrix that people measure with.

use crate::draw::Random;
use bgmp::nalgebra::{DMatrix, DVector};
use std::f64::consts::PI;

pub const NAMES: [&str; 24] = [
    "gaussian",
    "half ones",
    "ten ones a column",
    "dct rows",
    "condition 100",
    "correlated columns",
    "column norms",
    "row norms",
    "signs",
    "uniform",
    "offset",
    "tenth ones",
    "four ones a column",
    "sparse gaussian",
    "hadamard rows",
    "toeplitz",
    "correlated rows",
    "low rank added",
    "heavy tails",
    "blocks",
    "banded",
    "repeated rows",
    "uneven masks",
    "condition 1000",
];

/// Row `frequency` of the orthonormal DCT-II.
pub fn cosine(frequency: usize, place: usize, len: usize) -> f64 {
    let weight = if frequency == 0 { 1.0 } else { 2.0 };
    (weight / len as f64).sqrt() * (PI * frequency as f64 * (place as f64 + 0.5) / len as f64).cos()
}

pub fn matrix(name: &str, (rows, cols): (usize, usize), random: &mut Random) -> DMatrix<f64> {
    let gaussian = random.gaussian::<f64>(rows, cols).scale((cols as f64).sqrt());
    let uniform = DMatrix::from_fn(rows, cols, |_, _| random.uniform());
    let picked = random.choose(rows, cols);
    let each = |entry: &dyn Fn(usize, usize) -> f64| DMatrix::from_fn(rows, cols, entry);
    let tenth_to_ten = |u: f64| 10f64.powf(2.0 * u - 1.0);
    let chained = |mut h: DMatrix<f64>| {
        for k in 1..h.ncols() {
            h.set_column(k, &(h.column(k - 1) * 0.9 + h.column(k) * 0.19f64.sqrt()));
        }
        h
    };
    match name {
        "gaussian" => gaussian,
        "half ones" => uniform.map(|u| f64::from(u < 0.5)),
        "tenth ones" => uniform.map(|u| f64::from(u < 0.11)),
        "ten ones a column" | "four ones a column" => {
            let count = if name.starts_with("ten") { 10 } else { 4 };
            let places: Vec<_> = (0..cols).map(|_| random.choose(count, rows)).collect();
            each(&|m, k| f64::from(places[k].contains(&m)))
        }
        "dct rows" => each(&|m, k| cosine(picked[m], k, cols)),
        "condition 100" | "condition 1000" => {
            let condition: f64 = name[10..].parse().unwrap();
            let values =
                DVector::from_fn(rows, |i, _| condition.powf(-(i as f64) / (rows - 1) as f64));
            let left = random.gaussian::<f64>(rows, rows).qr().q();
            left * DMatrix::from_diagonal(&values) * gaussian.transpose().qr().q().transpose()
        }
        "correlated columns" => chained(gaussian),
        "correlated rows" => chained(gaussian.transpose()).transpose(),
        "column norms" => each(&|m, k| gaussian[(m, k)] * tenth_to_ten(uniform[(0, k)])),
        "row norms" => each(&|m, k| gaussian[(m, k)] * tenth_to_ten(uniform[(m, 0)])),
        "signs" => gaussian.map(f64::signum),
        "uniform" => uniform,
        "offset" => gaussian.add_scalar(3.0),
        "sparse gaussian" => each(&|m, k| gaussian[(m, k)] * f64::from(uniform[(m, k)] < 0.06)),
        "hadamard rows" => each(&|m, k| 1.0 - 2.0 * f64::from((picked[m] & k).count_ones() % 2)),
        "toeplitz" => each(&|m, k| gaussian[cols + m - k]),
        "low rank added" => {
            &gaussian + random.gaussian::<f64>(rows, 4) * random.gaussian::<f64>(4, cols) * 50.0
        }
        "heavy tails" => each(&|m, k| gaussian[(m, k)] / uniform[(m, k)].sqrt()),
        "blocks" => each(&|m, k| gaussian[(m, k)] * f64::from(2 * m / rows == 2 * k / cols)),
        "banded" => {
            each(&|m, k| gaussian[(m, k)] * f64::from((k + cols - m * cols / rows) % cols < 48))
        }
        "repeated rows" => each(&|m, k| gaussian[(m % (3 * rows / 4), k)]),
        "uneven masks" => each(&|m, k| f64::from(gaussian[(m, k)] > 0.0) * (0.2 + uniform[(0, k)])),
        _ => unreachable!("{name}"),
    }
}
