//! `POST /recover` and its stream.

use crate::draw::{Problem, Random, distance};
use crate::server::{Call, Server, eventually};
use crate::wire::{column, npy, request, rows, vector, with};
use crate::{endless, form, gzip, lasting, ordinary, timeless};
use bgmp::{Matrix, Precision};
use serde_json::{Value, json};

#[test]
fn it_answers_with_the_golden_values() {
    let case: Value = serde_json::from_str(include_str!("../golden/dense.json")).unwrap();
    let body =
        with(&case["request"], json!({"algorithm": "bgmp", "max_iterations": 5, "tolerance": 0}));
    let found = Server::start("").post("/recover", &body).expect(200);
    for name in ["x_hat", "b_hat", "mse", "llr"] {
        assert!(
            distance(&vector(&found[name]), &vector(&case["after_iterations"]["bgmp"]["5"][name]))
                < 1e-9
        );
    }
    assert_eq!(
        (&found["iterations"], &found["stop_reason"]),
        (&json!(5), &json!("max_iterations"))
    );
}

#[test]
fn every_way_of_sending_a_problem_gives_the_same_bits() {
    let (server, problem) = (Server::start(""), ordinary(1));
    let body = with(&request(&problem), json!({"lambda": 0.1}));
    let expected = timeless(server.post("/recover", &body).expect(200));
    assert!(problem.error_db(&vector(&expected["x_hat"])) < -30.0);

    let (h, y, post) =
        (npy(&problem.h, "<f8"), column(&problem.y), || server.request("POST", "/recover"));
    let tall: Vec<_> = problem.y.iter().map(|y| [y]).collect();
    let utf16: Vec<u8> =
        format!("\u{feff}{body:#}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let ways = [
        post().body(gzip(body.to_string().as_bytes())).header("content-encoding", "gzip"),
        post().body(utf16).header("content-type", "application/x-www-form-urlencoded"),
        server.post("/recover", &with(&body, json!({"y": tall}))),
        server.post(
            "/recover",
            &with(&body, json!({"h": null, "matrix_id": server.store(h.clone())})),
        ),
        post().multipart(form(&[("h", &gzip(&h)), ("y", y.as_bytes()), ("lambda", b".1")])),
        post().multipart(form(&[
            ("data", request(&problem).to_string().as_bytes()),
            ("lambda", b"0.1"),
        ])),
    ];
    ways.into_iter().for_each(|way| assert_eq!(timeless(way.expect(200)), expected));
}

#[test]
fn a_body_far_past_two_megabytes_is_read() {
    let problem = Problem::gaussian(2, (800, 1500), 0.1, 40.0);
    let found = Server::start("").post("/recover", &request(&problem)).expect(200);
    assert!(problem.error_db(&vector(&found["x_hat"])) < -38.0);
    assert_eq!(found["precision"], "f32");
}

#[test]
fn single_precision_is_left_where_it_would_cost_accuracy() {
    let x = Random::new(3).signal::<f64>(1500, 0.1);
    let y = Matrix::seeded(3, (800, 1500), Precision::F64).unwrap().multiply(&x).unwrap();
    let body = json!({"seed": 3, "k": 1500, "y": y.as_slice(), "x_true": x.as_slice()});
    let server = Server::start("");
    for sigma2 in [Value::Null, json!(0)] {
        let found = server.post("/recover", &with(&body, json!({"sigma2": sigma2}))).expect(200);
        assert_eq!((&found["precision"], &found["warnings"]), (&json!("f64"), &json!([])));
        assert!(found["true_mse"].as_f64().unwrap() < 1e-12, "{}", found["true_mse"]);
    }
}

#[test]
fn the_stream_is_the_history_and_then_the_result() {
    let (server, mut random) = (Server::start(""), Random::new(4));
    let mut h = random.gaussian::<f64>(64, 128);
    (1..128).for_each(|k| h.set_column(k, &(h.column(k - 1) * 0.9 + h.column(k) * 0.4)));
    let body = json!({"h": rows(&h), "y": (&h * random.signal::<f64>(128, 0.08)).as_slice()});
    let stream = server.post("/recover", &body).events();
    assert_eq!(stream.0.get_ref().headers()["x-accel-buffering"], "no");

    let mut events: Vec<_> = stream.collect();
    let result = events.pop().unwrap();
    let named = |name| {
        events
            .iter()
            .filter(|event| event.name == name)
            .map(|event| event.data.clone())
            .collect::<Value>()
    };
    assert_eq!(
        (named("iteration"), named("switch")),
        (result.data["history"].clone(), result.data["switches"].clone())
    );
    assert_eq!((result.name.as_str(), &named("switch")[0]["to"]), ("result", &json!("ep")));
    assert!(events.iter().zip(1..).all(|(event, id)| event.id == Some(id)));
    assert_eq!(timeless(result.data), timeless(server.post("/recover", &body).expect(200)));

    let diverging = with(&body, json!({"algorithm": "bgmp", "lambda": 0.08, "sigma2": 1e-4}));
    server.post("/recover", &diverging).refused(422, "diverged");
    let last = server.post("/recover", &diverging).events().last().unwrap();
    assert_eq!((last.name.as_str(), &last.data["code"]), ("error", &json!("diverged")));
}

#[test]
fn events_come_as_they_happen_and_hanging_up_cancels() {
    let server = Server::start("");
    let mut stream = server.post("/recover", &endless()).events();
    assert_eq!(stream.next().unwrap().data["iteration"], 1);
    // Nor does the solve that is running hold up a small one.
    server.post("/recover", &request(&ordinary(0))).expect(200);
    drop(stream);
    let cancelled = || server.metric(r#"bgmp_solves_total{outcome="cancelled"}"#);
    eventually("the streamed solve stops", || cancelled() == 1.0);

    let impatient = server.post("/recover", &endless()).timeout(std::time::Duration::from_secs(3));
    assert!(impatient.send().unwrap_err().is_timeout());
    eventually("the plain solve stops", || cancelled() == 2.0);
}

#[test]
fn a_reader_that_reads_nothing_does_not_hold_up_the_solver() {
    let server = Server::start("");
    let body = with(&lasting(1, 100_000), json!({"k": 8, "y": [1, 2, 3, 4]}));
    let stream = server.post("/recover", &body).events();
    eventually("the solve ends", || server.metric("bgmp_iterations_total") == 100_000.0);
    assert_eq!(stream.count(), 100_001);
}

#[test]
fn a_complex_truth_leaves_a_real_problem_real() {
    let (server, problem) = (Server::start(""), ordinary(1));
    let plain = server.post("/recover", &request(&problem)).expect(200);
    let truth = json!({"x_true": {"re": problem.x.as_slice(), "im": vec![0.5; 96]}});
    let found = server.post("/recover", &with(&request(&problem), truth)).expect(200);
    assert_eq!(found["x_hat"], plain["x_hat"]);
    let real_part = (vector(&plain["x_hat"]) - &problem.x).norm_squared() / 96.0;
    assert!((found["true_mse"].as_f64().unwrap() - real_part - 0.25).abs() < 1e-12);
}

#[test]
fn the_type_of_the_highest_quality_is_sent() {
    let server = Server::start("");
    for (accept, expected) in [
        ("application/json, text/event-stream;q=0.1", "application/json"),
        ("application/json;q=0.1, text/event-stream", "text/event-stream"),
    ] {
        let answer = server.post("/recover", &crate::lasting(1, 1)).header("accept", accept).send();
        assert_eq!(answer.unwrap().headers()["content-type"], expected);
    }
}
