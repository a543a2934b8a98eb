//! Other people's measurements and files, from the folder that `BGMP_TEST_DATA` names.

use crate::draw::{Random, db};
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
