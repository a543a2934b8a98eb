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
mod limits;
mod matrices;
mod models;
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

/// A result without its times, which is all that may differ between two runs.
fn timeless(mut result: Value) -> Value {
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

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(bytes, flate2::Compression::fast());
    std::io::copy(&mut encoder, &mut packed).unwrap();
    packed
}
