//! Other people's measurements and files, from the folder that `BGMP_TEST_DATA` names.

use crate::draw::{Problem, Random, db};
use crate::server::{Call, Server};
use crate::wire::{rows, vector, with};
use crate::{command, families::cosine, form, lasso};
use bgmp::nalgebra::{DMatrix, DVector};
use serde_json::{Value, json};
use std::path::PathBuf;

fn path(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("BGMP_TEST_DATA").expect("BGMP_TEST_DATA names the test data"))
        .join(name)
}

fn read(name: &str) -> Vec<u8> {
    std::fs::read(path(name)).unwrap()
}

fn matrix(json: &Value) -> DMatrix<f64> {
    DMatrix::from_columns(&json.as_array().unwrap().iter().map(vector).collect::<Vec<_>>())
        .transpose()
}

/// One variable of a file, as JSON rows.
fn variable(server: &Server, file: &str, name: &str) -> Value {
    let stored = server
        .request("POST", &format!("/matrices?variable={name}"))
        .body(read(file))
        .send()
        .unwrap();
    let stored: Value = stored.json().unwrap();
    let id = stored["id"].as_str().unwrap_or_else(|| panic!("{file}, {name}: {stored}"));
    server.get(&format!("/matrices/{id}/data")).header("accept", "application/json").expect(200)
}

fn error_db(found: &DVector<f64>, expected: &DVector<f64>) -> f64 {
    let error = db((found - expected).norm_squared() / expected.norm_squared());
    println!("{error:.2} dB");
    error
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn the_camera_request_predicts_the_rows_that_were_held_out() {
    let (server, held): (_, Value) =
        (Server::start(""), serde_json::from_slice(&read("data/mug-held-out.json")).unwrap());
    let packed = read("data/mug-request.json.gz");
    let body: Value = serde_json::from_reader(flate2::read::GzDecoder::new(&packed[..])).unwrap();
    for body in [with(&body, json!({"algorithm": "bgmp"})), body] {
        let found = server.post("/recover", &body).expect(200);
        assert!(
            error_db(&(matrix(&held["h"]) * vector(&found["x_hat"])), &vector(&held["y"])) < -10.0
        );
    }
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn told_only_its_basis_the_camera_beats_the_lasso_at_its_best() {
    let (server, file) = (Server::start(""), "data/Mug32_singlepixcam.mat");
    let (h, y) = (matrix(&variable(&server, file, "A")), matrix(&variable(&server, file, "y")));
    let y = DVector::from_column_slice(y.as_slice());
    let (held, kept): (Vec<_>, Vec<_>) = (0..y.len()).partition(|m| m % 10 == 0);
    let body = json!({"h": rows(&h.select_rows(&kept)), "y": y.select_rows(&kept).as_slice(), "basis": "dct", "shape": [32, 32]});
    let scene = vector(&server.post("/recover", &body).expect(200)["signal"]);
    let own = error_db(&(h.select_rows(&held) * &scene), &y.select_rows(&held));
    let cosine = |k: usize, j: usize| cosine(j / 32, k / 32, 32) * cosine(j % 32, k % 32, 32);
    let in_basis = &h * DMatrix::from_fn(1024, 1024, cosine);
    let path = lasso::path(&in_basis.select_rows(&kept), &y.select_rows(&kept));
    let errors = path.iter().map(|x| (&in_basis * x - &y).select_rows(&held).norm_squared());
    let peer = db(errors.fold(f64::INFINITY, f64::min) / y.select_rows(&held).norm_squared());
    println!("the Lasso: {peer:.2} dB");
    assert!(own < peer && own < -12.5);

    let untouched = form(&[("data", &read(file)), ("basis", b"dct"), ("shape", b"32,32")]);
    let found = server.request("POST", "/recover").multipart(untouched).expect(200);
    assert!(error_db(&vector(&found["signal"]), &scene) < -15.0);
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn the_ecg_is_recovered_from_four_hundred_signs() {
    let server = Server::start("");
    let ecg = vector(&variable(&server, "data/ecg.npz", "data")[0]);
    let errors = (0..9).map(|seed| {
        let h = Random::new(seed).gaussian::<f64>(400, 1024).map(f64::signum);
        let body = json!({"h": rows(&h), "y": (&h * &ecg).as_slice(), "basis": "dct"});
        error_db(&vector(&server.post("/recover", &body).expect(200)["signal"]), &ecg)
    });
    assert!(crate::draw::median(errors) < -16.5);
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn the_pooled_test_ranks_the_two_carriers_first() {
    let (code, printed, _) =
        command::run(&path("data"), "recover --h poolingMatrix.mat --y pools-positive.csv");
    let llr = vector(&serde_json::from_str::<Value>(&printed).unwrap()["llr"]);
    let others = (0..llr.len()).filter(|k| ![71, 141].contains(k));
    assert!(code == 0 && others.into_iter().all(|k| llr[k] < llr[71].min(llr[141])));
}

/// R² of predictions for every fifth row from the others.
fn five_fold(server: &Server, h: &DMatrix<f64>, y: &DVector<f64>, standardise: bool) -> f64 {
    let mut error = 0.0;
    for fold in 0..5 {
        let (held, kept): (Vec<_>, Vec<_>) = (0..y.len()).partition(|m| m % 5 == fold);
        let mut h = h.clone();
        let mut y = y.clone();
        if standardise {
            y.add_scalar_mut(-y.select_rows(&kept).mean());
            for mut column in h.column_iter_mut() {
                let seen = column.select_rows(&kept);
                column.apply(|value| *value = (*value - seen.mean()) / seen.variance().sqrt());
            }
        }
        let body = json!({"h": rows(&h.select_rows(&kept)), "y": y.select_rows(&kept).as_slice(), "intercept": !standardise});
        let found = server.post("/recover", &body).expect(200);
        let predicted =
            (&h * vector(&found["x_mean"])).add_scalar(found["intercept"].as_f64().unwrap_or(0.0));
        error += (predicted - y).select_rows(&held).norm_squared();
    }
    1.0 - error / (y.variance() * y.len() as f64)
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn the_regressions_predict_held_out_rows_standardised_or_raw() {
    let server = Server::start("");
    let genes = matrix(&variable(&server, "data/riboflavin.npz", "h"));
    let production = vector(&variable(&server, "data/riboflavin.npz", "y")[0]);
    let text = String::from_utf8(read("data/diabetes.csv")).unwrap();
    let cells =
        text.lines().skip(1).flat_map(|line| line.split(',')).map(|cell| cell.parse().unwrap());
    let table = DMatrix::from_row_iterator(442, 11, cells);
    let studies = [
        ("riboflavin", genes, production, [0.60, 0.58]),
        ("diabetes", table.columns(0, 10).into(), table.column(10).into(), [0.49, 0.49]),
    ];
    for (name, h, y, least) in studies {
        let found = [true, false].map(|standardise| five_fold(&server, &h, &y, standardise));
        println!("{name}: R² {found:.3?}, standardised and raw");
        assert!(found[0] >= least[0] && found[1] >= least[1]);
    }
}

/// Lawson and Hanson's non-negative least squares.
fn nnls(h: &DMatrix<f64>, y: &DVector<f64>) -> DVector<f64> {
    let mut x = DVector::<f64>::zeros(h.ncols());
    loop {
        let (joining, slope) = h.tr_mul(&(y - h * &x)).argmax();
        if slope < 1e-9 {
            return x;
        }
        let mut free: Vec<_> = (0..x.len()).filter(|&k| x[k] > 0.0 || k == joining).collect();
        loop {
            let best = h.select_columns(&free).svd(true, true).solve(y, 0.0).unwrap();
            let walls = free.iter().zip(&best).filter(|(_, best)| **best <= 0.0);
            let step = walls.map(|(&k, best)| x[k] / (x[k] - best)).fold(1.0, f64::min);
            free.iter().zip(&best).for_each(|(&k, best)| x[k] += step * (best - x[k]));
            if step == 1.0 {
                break;
            }
            x.apply(|value| *value *= f64::from(*value > 1e-14));
            free.retain(|&k| x[k] > 0.0);
        }
    }
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn mixtures_of_spectra_beat_least_squares_and_are_never_silently_wrong() {
    let server = Server::start("");
    let library = matrix(&variable(&server, "data/usgs.npz", "library"));
    let id = server.post("/matrices", &rows(&library)).expect(200)["id"].take();
    let is_ahead = |&seed: &u64| {
        let random = &mut Random::new(seed);
        let x = random.sparse(498, 3, |random| 0.1 + random.uniform());
        let problem = Problem::of(library.clone(), x, 40.0, random);
        let found = server
            .post(
                "/recover",
                &json!({"matrix_id": id, "y": problem.y.as_slice(), "prior": "nonnegative"}),
            )
            .expect(200);
        let error = problem.error_db(&vector(&found["x_hat"]));
        assert!(
            error < -6.0 || found["warnings"] != json!([]) || found["credible_sets"] != json!([]),
            "seed {seed}"
        );
        error < problem.error_db(&nnls(&library, &problem.y))
    };
    let ahead = (0..40).filter(is_ahead).count();
    println!("ahead of non-negative least squares on {ahead} of 40");
    assert!(ahead >= 36);
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn every_sample_file_reads_as_numpy_and_scipy_read_it() {
    /// The count of rows, if there are several of several values, and all values.
    fn flat(json: &Value) -> Vec<(usize, Vec<f64>)> {
        match json {
            Value::Object(parts) => [flat(&parts["re"]), flat(&parts["im"])].concat(),
            rows if rows[0].is_array() => {
                let rows = matrix(rows);
                vec![(
                    if rows.ncols() == 1 { 1 } else { rows.nrows() },
                    rows.transpose().as_slice().into(),
                )]
            }
            values => vec![(1, vector(values).as_slice().into())],
        }
    }
    let (server, all): (_, Value) =
        (Server::start(""), serde_json::from_slice(&read("formats/expected.json")).unwrap());
    assert!(!all.as_object().unwrap().is_empty());
    for (file, variables) in all.as_object().unwrap() {
        let (file, variables) = (format!("formats/{file}"), variables.as_object().unwrap());
        if variables.is_empty() {
            println!(
                "{file}: {}",
                server.request("POST", "/matrices").body(read(&file)).refused(422, "invalid_file")
            );
        }
        for (name, expected) in variables {
            assert_eq!(flat(&variable(&server, &file, name)), flat(expected), "{file}, {name}");
        }
    }
}

#[test]
#[ignore = "needs BGMP_TEST_DATA"]
fn matlabs_own_hdf5_files_read_as_h5py_reads_them() {
    let server = Server::start("");
    let listing: Value = serde_json::from_slice(&read("formats/mat73/listing.json")).unwrap();
    let mut count = 0;
    for (file, variables) in listing.as_object().unwrap() {
        let file = format!("formats/mat73/{file}");
        let refusal = |name: &str| {
            server
                .request("POST", &format!("/matrices?variable={name}"))
                .body(read(&file))
                .expect(422)
        };
        variables["other"].as_object().unwrap().keys().for_each(|name| drop(refusal(name)));
        for (name, expected) in variables["numeric"].as_object().unwrap() {
            if expected["sum"] == "nan" || expected["empty"] == true {
                let detail = refusal(name)["detail"].take().to_string();
                assert!(detail.contains("NaN") || detail.contains("it is empty"), "{detail}");
                continue;
            }
            let found = variable(&server, &file, name);
            let parts =
                if found.is_object() { vec![&found["re"], &found["im"]] } else { vec![&found] };
            for (part, sum) in parts.into_iter().map(matrix).zip(["sum", "sum_imag"]) {
                assert_eq!(json!(part.shape()), expected["shape"], "{file}, {name}");
                let sum = expected[sum].as_f64().unwrap();
                assert!((part.sum() - sum).abs() <= 1e-12 * sum.abs(), "{file}, {name}");
            }
            count += 1;
        }
    }
    assert!(count > 30);

    let angles = matrix(&variable(&server, "formats/mat/testhdf5_7.4_GLNX86.mat", "testdouble"));
    assert_eq!(angles, DMatrix::from_fn(1, 9, |_, k| k as f64 * std::f64::consts::FRAC_PI_4));
    let field =
        variable(&server, "formats/mat/teststruct_7.4_GLNX86.mat", "teststruct.doublefield");
    let expected = DVector::from_vec(vec![2f64.sqrt(), std::f64::consts::E, std::f64::consts::PI]);
    assert!((vector(&field[0]) - expected).norm() < 1e-15);
}
