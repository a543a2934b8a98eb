//! Files from stored JSON, read in pieces of any size, against the zip crate and serde.

use super::{Npz, Stored, Text};
use crate::format::{self, Want};
use crate::memory::Budget;
use bytes::Bytes;
use serde_json::{Value, json};
use std::io::Read;

fn npz(json: &str, piece: u64) -> crate::failure::Result<Vec<u8>> {
    let (bytes, len) = (Bytes::from(json.to_owned()), json.len() as u64);
    let text = Text::new(len, move |at| {
        let start = at - at % piece;
        Ok((start, bytes.slice(start as usize..len.min(start + piece) as usize)))
    });
    let stored = Stored::open(text, &Budget::new(1 << 20).lease())?;
    let (npz, mut file) = (Npz::plan(&stored, true)?, Vec::new());
    npz.write(&stored, &mut file)?;
    assert_eq!(npz.len(), file.len() as u64);
    Ok(file)
}

fn report(first: f64) -> Value {
    json!({"iterations": 2, "converged": true, "names": ["a\"]}", "\\"], "parameters": {"sigma2": first},
        "history": vec![json!({"mse": 0.5}); 2000], "warnings": [{"code": "unstable", "message": "[{"}]})
}

fn vector(first: f64) -> Value {
    let mut vector = report(first);
    vector["x_hat"] = json!({"re": [first, -1e-300], "im": [0.1, 3]});
    vector["b_hat"] = json!([1, 0]);
    vector
}

#[test]
fn a_batch_gives_the_same_file_in_pieces_of_any_size() {
    let failed = json!({"error": crate::failure::Code::Diverged.because("no")});
    let mut last = (vector(7.0), report(7.0));
    (last.0["intercept"], last.1["intercept"]) =
        (json!({"re": 1, "im": 2}), json!({"re": 1, "im": 2}));
    let json = json!({"results": [vector(0.25), failed, last.0]}).to_string();
    let file = npz(&json, 1 << 20).unwrap();
    for piece in [1, 2, 7, 4096] {
        assert!(npz(&json, piece).unwrap() == file, "{piece}");
    }

    let variables = format::read(file.clone().into(), Want::Matrix, &Budget::new(1 << 20).lease());
    let values = |name: &str| {
        let found = variables.as_ref().unwrap().iter().find(|variable| variable.name == name);
        let array = found.unwrap().array.as_ref().unwrap();
        Vec::from_iter((0..array.size()).map(|i| (array.flat(i).re, array.flat(i).im)))
    };
    assert_eq!(values("x_hat"), [(0.25, 0.1), (-1e-300, 3.0), (7.0, 0.1), (-1e-300, 3.0)]);
    assert_eq!(values("vector"), [(0.0, 0.0), (2.0, 0.0)]);
    assert_eq!(values("sigma2"), [(0.25, 0.0), (7.0, 0.0)]);
    assert_eq!(values("intercept"), [(0.0, 0.0), (1.0, 2.0)]);

    // Read as a stream, with no directory.
    let (mut stream, mut text) = (&file[..], Vec::new());
    while let Some(mut member) = zip::read::read_zipfile_from_stream(&mut stream).unwrap() {
        text.clear();
        member.read_to_end(&mut text).unwrap();
    }
    let start = text.iter().position(|&byte| byte == b'\n').unwrap();
    let found: Value = serde_json::from_slice(&text[start..]).unwrap();
    assert!(found == json!({"results": [report(0.25), failed, last.1]}));
}

#[test]
fn a_text_that_is_cut_short_gives_no_file() {
    let mut short = vector(1.0);
    short["history"] = json!([]);
    let json = json!({"results": [short]}).to_string();
    for len in 0..json.len() - 1 {
        assert!(npz(&json[..len], 16).unwrap_err().detail.contains("damaged"), "{len}");
    }
}
