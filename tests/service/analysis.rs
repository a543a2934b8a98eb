//! `/predict` and `/simulate`.

use crate::draw::db;
use crate::server::{Call, Server, eventually};
use crate::wire::with;
use serde_json::{Value, json};

fn in_db(answer: &Value, name: &str) -> f64 {
    db(answer[name].as_f64().unwrap())
}

#[test]
fn a_prediction_gives_the_error_or_the_measurements() {
    let server = Server::start("");
    let ask = |rest: &str| server.get(&format!("/predict?k=8192&lambda=0.4&snr_db=40{rest}"));
    let found = ask("&m=5734").expect(200);
    assert!(
        (in_db(&found, "mse") + 37.7).abs() < 0.1
            && found["assumes"].as_str().unwrap().contains("i.i.d. Gaussian")
    );
    assert_eq!(
        ask(&format!("&target_mse={:e}", found["mse"].as_f64().unwrap())).expect(200)["m"],
        5734
    );
    for rest in ["", "&m=0", "&m=1&target_mse=1", "&target_mse=0", "&m=x"] {
        ask(rest).refused(422, "invalid_field");
    }
}

#[test]
fn a_simulation_is_seeded_limited_and_cancelled_like_a_solve() {
    let server = Server::start("--max-memory 200MB");
    let body = json!({"k": 1000, "m": 700, "lambda": 0.4, "snr_db": 50, "seed": 1, "trials": 3});
    let found = server.post("/simulate", &body).expect(200);
    assert!((in_db(&found, "mse") + 48.3).abs() < 1.0 && in_db(&found, "lmmse") > -6.0, "{found}");
    assert_eq!(server.post("/simulate", &body).expect(200), found);

    server.post("/simulate", &with(&body, json!({"k": 1e12}))).refused(413, "too_large");
    server.post("/simulate", &with(&body, json!({"trials": 0}))).refused(422, "invalid_field");
    let long = server.post("/simulate", &with(&body, json!({"trials": 10_000})));
    assert!(long.timeout(std::time::Duration::from_secs(2)).send().unwrap_err().is_timeout());
    eventually("it stops", || server.metric(r#"bgmp_solves_total{outcome="cancelled"}"#) == 1.0);
}
