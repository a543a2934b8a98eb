//! Values from an independent NumPy implementation.

use crate::draw::{blind, distance, exactly};
use bgmp::nalgebra::{DMatrix, DVector};
use bgmp::{Algorithm, Matrix, Precision, Simd};
use serde_json::Value;

fn vector(json: &Value) -> DVector<f64> {
    serde_json::from_value::<Vec<f64>>(json.clone()).unwrap().into()
}

fn matrix(json: &Value) -> DMatrix<f64> {
    DMatrix::from_columns(&json.as_array().unwrap().iter().map(vector).collect::<Vec<_>>())
        .transpose()
}

#[test]
fn the_papers_algorithms_match_on_every_simd_level() {
    for text in [include_str!("../golden/dense.json"), include_str!("../golden/zeros.json")] {
        let case: Value = serde_json::from_str(text).unwrap();
        let (request, y) = (&case["request"], vector(&case["request"]["y"]));
        for (precision, tolerance) in [(Precision::F64, 1e-9), (Precision::F32, 1e-4)] {
            let h = Matrix::from_dense(&matrix(&request["h"]), precision).unwrap();
            for algorithm in [Algorithm::Bgmp, Algorithm::BgmpApprox] {
                for (simd, count) in
                    Simd::available().into_iter().flat_map(|simd| [1, 2, 5].map(|n| (simd, n)))
                {
                    let mut options = exactly(count, blind(algorithm));
                    (options.lambda, options.sigma2) =
                        (request["lambda"].as_f64(), request["sigma2"].as_f64());
                    options.simd = simd;
                    let found = bgmp::recover(&h, &y, &options).unwrap();
                    let expected = &case["after_iterations"][algorithm.name()][count.to_string()];
                    let b_hat = found.b_hat.map(f64::from);
                    for (name, found) in [
                        ("x_hat", found.x_hat),
                        ("b_hat", b_hat),
                        ("mse", found.mse),
                        ("llr", found.llr),
                    ] {
                        let distance = distance(&found, &vector(&expected[name]));
                        assert!(
                            distance < tolerance,
                            "{name}: {distance:e} with {precision:?} and {options:?}"
                        );
                    }
                }
            }
        }
    }
}

#[test]
fn a_seeded_matrix_in_single_precision_is_the_rounded_one() {
    let [single, double] = [Precision::F32, Precision::F64]
        .map(|precision| Matrix::seeded(7, (301, 2001), precision).unwrap());
    for k in [0, 15, 16, 1000, 2000] {
        let unit = DVector::from_fn(2001, |j, _| f64::from(j == k));
        assert_eq!(
            single.multiply(&unit),
            double.multiply(&unit).map(|column| column.map(|h| f64::from(h as f32)))
        );
    }
}

#[test]
fn a_seeded_matrix_equals_numpys() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("../golden/seeded.json")).unwrap();
    assert_eq!(cases.len(), 3);
    for case in cases {
        let (seed, expected) = (case["seed"].as_u64().unwrap() as u32, matrix(&case["h"]));
        let h = Matrix::seeded(seed, expected.shape(), Precision::F64).unwrap();
        for (k, column) in expected.column_iter().enumerate() {
            let unit = DVector::from_fn(h.cols(), |j, _| f64::from(j == k));
            assert!(distance(&h.multiply(&unit).unwrap(), &column.into()) < 1e-15, "seed {seed}");
        }
    }
}
