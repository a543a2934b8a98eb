//! Vectors and matrices as requests and files hold them.

use crate::draw::Problem;
use bgmp::nalgebra::{DMatrix, DVector};
use serde_json::{Value, json};

pub fn rows(h: &DMatrix<f64>) -> Value {
    h.row_iter().map(|row| row.iter().copied().collect::<Value>()).collect()
}

pub fn vector(json: &Value) -> DVector<f64> {
    serde_json::from_value::<Vec<f64>>(json.clone()).unwrap().into()
}

pub fn request(problem: &Problem) -> Value {
    json!({"h": rows(&problem.h), "y": problem.y.as_slice()})
}

/// `body` with more fields.
pub fn with(body: &Value, fields: Value) -> Value {
    let mut body = body.clone();
    body.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    body
}

/// A `.npy` in Fortran order, of `<f8` or `<f4`.
pub fn npy(h: &DMatrix<f64>, descr: &str) -> Vec<u8> {
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': True, 'shape': {:?}, }}", h.shape());
    let mut file = [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes()].concat();
    match descr {
        "<f4" => file.extend(h.iter().flat_map(|&value| (value as f32).to_le_bytes())),
        _ => file.extend(h.iter().flat_map(|value| value.to_le_bytes())),
    }
    file
}

pub fn column(y: &DVector<f64>) -> String {
    y.iter().map(|value| format!("{value:e}\n")).collect()
}
