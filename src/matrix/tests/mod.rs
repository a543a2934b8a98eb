//! What every operator must pass, and the factorisations against nalgebra's dense algebra.

mod defined;

use super::*;
use crate::value::{energy, inner};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn random(rows: usize, cols: usize, seed: u64) -> DMatrix<Complex64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut part = || random.random_range(-1.0..1.0);
    DMatrix::from_fn(rows, cols, |_, _| Complex64::new(part(), part()))
}

/// Each kind of operator, beside the matrix that it stands for.
fn kinds() -> Vec<(Matrix, DMatrix<Complex64>)> {
    let dense = random(23, 37, 0);
    let sparse = dense.map(|h| if h.re > 0.88 { h } else { Complex64::ZERO });
    let real = dense.map(|h| f64::from(h.re as f32));
    let stored = |h: &DMatrix<Complex64>| Matrix::from_dense(h, Precision::F64).unwrap();
    let weights: Vec<_> = (0..23).map(|m| f64::from(m % 3)).collect();
    let scales: Vec<_> = (0..37).map(|k| 0.5 + f64::from(k % 4)).collect();
    let scaled = DMatrix::from_fn(23, 37, |m, k| dense[(m, k)] * weights[m].sqrt() * scales[k]);
    let covariates = random(23, 3, 1);
    let columns = Vec::from_iter(covariates.column_iter().map(|own| own.iter().copied().collect()));
    let reflection =
        Reflection::of(&Projection::weighted(&columns, |m| weights[m]), |m| weights[m]);
    let reduced = |k| reflection.reduce(scaled.column(k).iter().copied().collect()).into();
    let reflected = DMatrix::from_columns(&Vec::<DVector<_>>::from_iter((0..37).map(reduced)));
    // The reflections keep all inner products of what least squares leaves.
    let q = DMatrix::from_fn(23, 3, |m, j| covariates[(m, j)] * weights[m].sqrt()).qr().q();
    let left = &scaled - &q * q.ad_mul(&scaled);
    assert!(
        (reflected.ad_mul(&reflected) - left.ad_mul(&left)).norm() < 1e-10 * left.norm_squared()
    );
    assert!(stored(&sparse).layout.is_sparse());
    vec![
        (Matrix::from_dense(&real, Precision::F32).unwrap(), real.map(Complex64::from)),
        (stored(&dense).view(Some(&weights), Some(&scales), None), scaled),
        (stored(&dense).view(Some(&weights), Some(&scales), Some(Arc::new(reflection))), reflected),
        (stored(&sparse), sparse),
        (stored(&dense), dense),
    ]
    .into_iter()
    .chain(specs().iter().map(implicit))
    .collect()
}

/// Odd sides, even kernels, one to three axes, and rows that are out of order or repeated.
fn specs() -> Vec<OperatorSpec> {
    use ConvolutionMode::{Causal, Circular, Full, Same};
    let values = |len: usize| random(len, 1, 5).as_slice().to_vec();
    let mut specs = Vec::new();
    for shape in [&[13][..], &[5, 6], &[3, 2, 5]] {
        let of = |kind| OperatorSpec::new(kind, shape);
        let len: usize = shape.iter().product();
        for (centered, coils) in [(false, None), (true, None), (true, Some(values(2 * len)))] {
            specs.push(OperatorSpec { centered, coils, ..of(OperatorKind::Fourier) });
        }
        let kernel_shape = [2, 1, 4][3 - shape.len()..].to_vec();
        for mode in [Same, Full, Causal, Circular] {
            let (kernel, kernel_shape) =
                (values(kernel_shape.iter().product()), kernel_shape.clone());
            specs.push(OperatorSpec {
                kernel,
                kernel_shape,
                mode,
                ..of(OperatorKind::Convolution)
            });
        }
        specs.push(of(OperatorKind::Identity));
    }
    for shape in [&[16][..], &[2, 8], &[2, 2, 4]] {
        let plain = OperatorSpec::new(OperatorKind::Hadamard, shape);
        let permutation = Some((0..16).map(|k| (5 * k + 3) % 16).collect());
        specs.push(OperatorSpec { order: HadamardOrder::Sequency, permutation, ..plain.clone() });
        specs.push(plain);
    }
    let sampled = |spec: OperatorSpec| OperatorSpec { rows: Some(vec![7, 0, 12, 3, 7]), ..spec };
    specs.clone().into_iter().map(sampled).chain(specs).collect()
}

/// The operator with no entries, however small, beside its matrix from the definitions.
fn implicit(spec: &OperatorSpec) -> (Matrix, DMatrix<Complex64>) {
    let sampling = Sampling::of(spec).unwrap();
    (Matrix::new(Arc::new(Sampled::new(spec, &sampling)), sampling.scale), defined::matrix(spec))
}

#[test]
fn a_basis_composes_as_if_it_were_multiplied_in() {
    let dense = random(11, 30, 6);
    let matrix = Matrix::from_dense(&dense, Precision::F64).unwrap();
    for (basis, sides) in [Basis::Dct, Basis::Haar, Basis::Fourier]
        .into_iter()
        .flat_map(|basis| [&[30][..], &[5, 6], &[3, 2, 5]].map(|sides| (basis, sides)))
    {
        let transform = Transform::new(basis, Shape::new("shape", sides).unwrap()).unwrap();
        let h = Composed { inner: matrix.operator.clone(), transform, layout: matrix.layout };
        let product = DMatrix::from_fn(11, 30, |m, k| h.column(k)[m] * matrix.scale);
        // Only an orthonormal basis leaves the rows' products as they were.
        assert!((&product * product.adjoint() - &dense * dense.adjoint()).norm() < 1e-11);
        let (x, y) = (random(30, 1, 1), random(11, 1, 2));
        let (image, back) = (h.apply(&|k| x[k]), h.adjoint(y.as_slice()));
        assert!((inner(y.as_slice(), &image) - inner(&back, x.as_slice())).norm() < 1e-11);
    }
}

#[test]
fn every_operator_is_its_matrix_and_passes_the_adjoint_test() {
    for (matrix, dense) in kinds() {
        let h = &matrix.operator;
        let dense = dense.unscale(matrix.scale);
        let x = random(dense.ncols(), 1, 1);
        let y = random(dense.nrows(), 1, 2);
        let image = h.apply(&|k| x[k]);
        assert!((DVector::from_vec(image.clone()) - &dense * &x).norm() < 1e-11);
        let back = h.adjoint(y.as_slice());
        assert!((inner(y.as_slice(), &image) - inner(&back, x.as_slice())).norm() < 1e-11);

        let energies = &matrix.profile.energies;
        for (k, column) in dense.column_iter().enumerate() {
            assert!((DVector::from_vec(h.column(k)) - column).norm() < 1e-11);
            assert!((energies.columns[k] - column.norm_squared()).abs() < 1e-11);
            assert!((h.overlap(k, 3) - column.dotc(&dense.column(3))).norm() < 1e-11);
        }
        for (row, energy) in dense.row_iter().zip(&energies.rows) {
            assert!((energy - row.norm_squared()).abs() < 1e-11);
        }
    }
}

#[test]
fn the_factors_solve_as_a_dense_inverse_does() {
    for (rows, cols) in [(1, 4), (2, 2), (19, 30), (300, 140)] {
        let mut dense = random(rows, cols, 3);
        // Dependent columns, and below dependent rows, must do no harm.
        dense.set_column(1, &dense.column(0).into_owned());
        dense.set_row(rows / 2, &dense.row(0).into_owned());
        dense.column_iter_mut().for_each(|mut column| _ = column.normalize_mut());
        let matrix = Matrix::from_dense(&dense, Precision::F64).unwrap();
        let reduced = matrix.reduced::<Complex64>(Cancel::NEVER).unwrap();
        let y = random(rows, 1, 4);
        let rotated = reduced.rotate(y.as_slice());
        let mut solved: Vec<_> = rotated.y.iter().copied().collect();
        let mut pivots = vec![0.0; solved.len()];
        let spectrum = reduced.row_gram(Cancel::NEVER).unwrap();
        spectrum.rotate(&mut solved);
        let (log_determinant, whitened) = spectrum.whitened(2.0 / 0.3, &solved);
        let traces = spectrum.solve(0.3, 2.0, &mut solved, &mut pivots);
        spectrum.rotate_back(&mut solved);

        let covariance =
            DMatrix::identity(rows, rows).scale(0.3) + (&dense * dense.adjoint()).scale(2.0);
        let pivots = covariance.unscale(0.3).cholesky().unwrap().l().diagonal();
        assert!((log_determinant - pivots.map(|own| own.norm_sqr().ln()).sum()).abs() < 1e-9);
        let inverse = covariance.try_inverse().unwrap();
        let quadratic = (whitened + rotated.unexplained.squared_norm_l2()) / 0.3;
        assert!((quadratic - y.dotc(&(&inverse * &y)).re).abs() < 1e-9);
        let outside = rotated.unexplained.nrows() as f64;
        assert!((traces.inverse + outside / 0.3 - inverse.trace().re).abs() < 1e-9);
        assert!((traces.leverage - rows as f64 + 0.3 * inverse.trace().re).abs() < 1e-9);
        let length = energy(&solved) + rotated.unexplained.squared_norm_l2() / 0.09;
        assert!((length - (&inverse * &y).norm_squared()).abs() < 1e-9);
        for (k, expected) in dense.ad_mul(&(&inverse * &y)).iter().enumerate() {
            assert!((inner(reduced.h.col_as_slice(k), &solved) - expected).norm() < 1e-9);
        }
    }
}

#[test]
fn products_with_many_vectors_are_right_and_have_the_same_bits_together_and_alone() {
    // Past one tile of rows, and with columns and vectors left over from the last tile.
    let long = Matrix::seeded(1, (1100, 37), Precision::F32).unwrap();
    for matrix in kinds().into_iter().map(|(matrix, _)| matrix).chain([long]) {
        let h = &matrix.operator;
        let vectors = Vec::from_iter([3, 0, 1, 2, matrix.cols() - 1].map(|k| h.column(k)));
        for (vector, product) in vectors.iter().zip(h.adjoint_each(vectors.clone())) {
            assert_eq!(product, h.adjoint_each(vec![vector.clone()])[0]);
            for (k, value) in product.iter().enumerate() {
                assert!((value - inner(&h.column(k), vector)).norm() < 1e-9);
            }
        }
    }
}
