//! The `bgmp` binary, over real sockets and files.

#[path = "../support/draw.rs"]
#[allow(dead_code)]
mod draw;
#[path = "../solver/families.rs"]
#[allow(dead_code)]
mod families;
#[path = "../support/lasso.rs"]
mod lasso;
#[path = "../support/server.rs"]
#[allow(dead_code)]
mod server;
#[path = "../support/wire.rs"]
mod wire;

mod access;
mod analysis;
mod batch;
mod command;
mod crashes;
mod documents;
mod downloads;
mod labels;
mod lean;
mod limits;
mod matrices;
mod models;
mod parts;
mod queue;
mod real_data;
mod recover;
mod refusals;
mod released;
mod stopping;
mod upgrades;

use draw::{Problem, Random};
use serde_json::{Value, json};

fn ordinary(seed: u64) -> Problem {
    Problem::gaussian(seed, (48, 96), 0.1, 40.0)
}

/// A request that runs exactly `iterations`, each of about a millisecond.
fn lasting(seed: u32, iterations: u32) -> Value {
    let y = Random::new(seed.into()).signal::<f64>(500, 1.0);
    json!({"seed": seed, "k": 700, "y": y.as_slice(), "lambda": 0.2, "sigma2": 0.5,
        "algorithm": "bgmp", "tolerance": 0, "max_iterations": iterations})
}

/// A request that runs for minutes unless something stops it.
fn endless() -> Value {
    wire::with(&lasting(0, 100_000), json!({"k": 2000}))
}

/// A batch of so many sparse vectors through an inline H.
fn batch_of(vectors: usize, (rows, cols): (usize, usize)) -> Value {
    let mut random = Random::new(vectors as u64);
    let h = random.gaussian::<f64>(rows, cols);
    let mut measure = || {
        let clean = &h * random.signal::<f64>(cols, 0.1);
        json!(random.noisy(clean, 1e-4).as_slice())
    };
    let ys: Value = (0..vectors).map(|_| measure()).collect();
    json!({"h": wire::rows(&h), "ys": ys})
}

/// A batch each of whose vectors runs exactly `iterations`, of about a millisecond.
fn lasting_batch(vectors: usize, iterations: u32) -> Value {
    let ys: Value = (0..vectors).map(|i| lasting(i as u32, 1)["y"].take()).collect();
    wire::with(&lasting(0, iterations), json!({"y": null, "ys": ys}))
}

/// A result without its times, which is all that may differ between two runs.
fn timeless(mut result: Value) -> Value {
    if let Some(Value::Array(results)) = result.get_mut("results") {
        let recovered = results.iter_mut().filter(|one| one.get("error").is_none());
        recovered.for_each(|one| *one = timeless(one.take()));
        return result;
    }
    for step in result["history"].as_array_mut().unwrap() {
        step["elapsed_ms"].take();
    }
    result
}

fn form(parts: &[(&str, &[u8])]) -> reqwest::blocking::multipart::Form {
    let part = |bytes: &[u8]| reqwest::blocking::multipart::Part::bytes(bytes.to_vec());
    parts
        .iter()
        .fold(Default::default(), |form, (name, bytes)| form.part(name.to_string(), part(bytes)))
}

/// Reading a member checks its checksum.
fn member(npz: &[u8], name: &str) -> Vec<u8> {
    let (mut archive, mut bytes) =
        (zip::ZipArchive::new(std::io::Cursor::new(npz)).unwrap(), Vec::new());
    std::io::copy(&mut archive.by_name(&format!("{name}.npy")).unwrap(), &mut bytes).unwrap();
    bytes
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(bytes, flate2::Compression::fast());
    std::io::copy(&mut encoder, &mut packed).unwrap();
    packed
}
