//! What a release stored opens whole in this one. The directories in `tests/stored` are never rewritten.

use crate::server::{Call, Server, Site, eventually};
use serde_json::{Value, json};

fn opened(version: &str) -> Server {
    let site = Site::local();
    let stored = format!("tests/stored/{version}");
    let copied = std::process::Command::new("cp").args(["-R", &stored]).arg(site.data()).status();
    assert!(copied.unwrap().success());
    site.start("--job-ttl 36500d")
}

#[test]
fn the_first_stored_format_opens_whole() {
    let server = opened("1");
    let example: Value = serde_json::from_str(include_str!("../../examples/spikes.json")).unwrap();

    let mut sparse = vec![vec![0.0; 20]; 10];
    sparse[2][3] = 0.5;
    let dense: Vec<Vec<f64>> = serde_json::from_value(example["h"].clone()).unwrap();
    let complex = json!({"re": [[0.1, 2.0], [3.0, 4.0]], "im": [[0.0, 1.0], [0.0, -1e-300]]});
    for values in [json!(sparse), json!(dense), complex] {
        let id = server.post("/matrices", &values).expect(200)["id"].take();
        let data = server.get(&format!("/matrices/{}/data", id.as_str().unwrap()));
        assert_eq!(data.header("accept", "application/json").expect(200), values);
    }

    // One had finished, one waited with H inline, and one waited for a stored H.
    let jobs = server.get("/jobs").expect(200)["jobs"].take();
    for job in jobs.as_array().unwrap() {
        let events: Vec<_> =
            server.get(&format!("/jobs/{}/events", job["id"].as_str().unwrap())).events().collect();
        let b_hat = &events.last().unwrap().data["b_hat"];
        assert_eq!(Vec::from_iter((0..40).filter(|&k| b_hat[k] == 1)), [3, 11, 22, 34]);
        assert_eq!(events[0].data["iteration"], 1);
    }
    for (key, place) in [("waiting", 1), ("finished", 2)] {
        assert_eq!(
            server.post("/jobs", &example).header("idempotency-key", key).expect(202)["id"],
            jobs[place]["id"]
        );
    }
}

/// The ids are SHA-256 sums, by Python's hashlib, of the bytes that the format describes.
#[test]
fn ids_stay_where_they_were_on_both_sides_of_the_sparse_form() {
    let server = Site::local().start("");
    let ids = [
        (2, "f6ba6d6b3a66548affec391175b5fa81892401d6ed95cd79850bcc143076f209"),
        (3, "85ac7494939c98fbc9fec33d7f1409a58e8143ac3b2670a66e7d476d8fd9a1f0"),
    ];
    for (ones, id) in ids {
        let mut h = [[0.0; 5]; 4];
        h[0][..ones].fill(1.0);
        assert_eq!(server.store(json!(h).to_string()), id);
    }
}

/// Its job waits with the example, a constant of 5 added to y, no reading in row 0, and a wild
/// one in row 1, whose weight is 0.
#[test]
fn the_second_stored_format_opens_whole() {
    let server = opened("2");
    let id = server.get("/jobs").expect(200)["jobs"][0]["id"].take();
    let found = server.get(&format!("/jobs/{}/result?wait=100", id.as_str().unwrap())).expect(200);
    assert_eq!(Vec::from_iter((0..40).filter(|&k| found["b_hat"][k] == 1)), [3, 11, 22, 34]);
    assert!((found["intercept"].as_f64().unwrap() - 5.0).abs() < 0.05);
    assert!(found["warnings"][0]["message"].as_str().unwrap().contains("row [0]"));
}

/// Its job waits with a 6×7 image that is 2 at [9] and −1 at [32], convolved in full with a 2×3
/// kernel, and with one output masked.
#[test]
fn a_stored_job_with_an_operator_opens_whole() {
    let server = opened("2-operator");
    let id = server.get("/jobs").expect(200)["jobs"][0]["id"].take();
    let found = server.get(&format!("/jobs/{}/result?wait=100", id.as_str().unwrap())).expect(200);
    assert_eq!(found["shape"], json!([6, 7]));
    assert_eq!(Vec::from_iter((0..42).filter(|&k| found["b_hat"][k] == 1)), [9, 32]);
    assert!((found["x_hat"][9].as_f64().unwrap() - 2.0).abs() < 1e-3);
}

/// Each job's path and record once it has ended, oldest first.
fn ended_jobs(server: &Server) -> Vec<(String, Value)> {
    let listed = server.get("/jobs").expect(200)["jobs"].take();
    let paths = listed
        .as_array()
        .unwrap()
        .iter()
        .rev()
        .map(|job| format!("/jobs/{}", job["id"].as_str().unwrap()));
    paths.map(|path| (path.clone(), server.ended(&path))).collect()
}

/// The batches of these directories hold the example's y, times 1, 2, 3 and so on.
fn check_multiples(server: &Server, job: &str, count: usize) {
    let found = server.get(&format!("{job}/result?fields=support,values")).expect(200);
    let results = found["results"].as_array().unwrap();
    assert_eq!(results.len(), count);
    let example: Value = serde_json::from_str(include_str!("../../examples/spikes.json")).unwrap();
    for (factor, result) in (1..).zip(results) {
        assert_eq!(result["support"], json!([3, 11, 22, 34]));
        let ratio = result["values"][0].as_f64().unwrap() / example["x_true"][3].as_f64().unwrap();
        assert!((ratio / f64::from(factor) - 1.0).abs() < 0.05, "{factor}: {ratio}");
    }
}

/// Of its batches one had finished, with an `input_note` on each of three vectors. One was cancelled, and
/// one of 70 vectors waited for a stored H.
#[test]
fn batches_of_the_second_stored_format_open_whole() {
    let server = opened("2-batches");
    let [finished, cancelled, waiting] = &ended_jobs(&server)[..] else { panic!() };
    check_multiples(&server, &finished.0, 3);
    eventually("its warnings are counted", || {
        server.ended(&finished.0)["warnings"] == json!({"input_note": 3})
    });
    assert_eq!((&finished.1["labels"], &finished.1["progress"]["done"]), (&json!({}), &json!(3)));
    server.get(&format!("{}/result?vectors=0", cancelled.0)).refused(409, "cancelled");
    check_multiples(&server, &waiting.0, 70);
    let by_matrix = format!("/jobs?matrix_id={}", waiting.1["matrix_id"].as_str().unwrap());
    assert_eq!(server.get(&by_matrix).expect(200)["jobs"], json!([waiting.1]));
}

/// One batch had finished, with a part in a blob and one in the database. Another, with H inline, was
/// killed after some of its 20 vectors. A third waited.
#[test]
fn the_third_stored_format_opens_whole() {
    let server = opened("3");
    let jobs = ended_jobs(&server);
    for ((job, _), count) in jobs.iter().zip([70, 20, 70]) {
        check_multiples(&server, job, count);
    }
    assert_eq!((&jobs[1].1["attempts"], &jobs[2].1["priority"]), (&json!(2), &json!(-4)));
    assert_eq!(server.get("/jobs?label=run:7").expect(200)["jobs"], json!([jobs[2].1, jobs[0].1]));
}
