//! Admission: overload is refused at once, and passes.

use crate::draw::Random;
use crate::server::{Call, Server, eventually};
use crate::wire::{npy, with};
use crate::{endless, lasting};
use serde_json::json;
use std::io::{Read, Write};

#[test]
fn past_the_concurrency_limit_every_kind_of_work_is_refused() {
    let server = Server::start("--max-concurrent 1");
    let running = server.post("/recover", &endless()).events();
    for route in ["/recover", "/jobs", "/matrices", "/simulate"] {
        assert!(
            server
                .post(route, &lasting(1, 1))
                .refused(503, "overloaded")
                .contains("--max-concurrent")
        );
    }
    server.get("/healthz").expect(200);
    server.get("/jobs").expect(200);
    drop(running);
    eventually("there is room again", || {
        server.post("/recover", &lasting(1, 1)).send().unwrap().status() == 200
    });
}

#[test]
fn without_spare_memory_a_request_is_refused_and_a_job_waits() {
    let server = Server::start("--max-memory 110MB");
    let large = with(&lasting(1, 2), json!({"k": 8000}));
    let running = server.post("/recover", &endless()).events();
    assert!(server.post("/recover", &large).refused(503, "overloaded").contains("--max-memory"));
    let job = server.submit(&large);
    assert_eq!(server.get(&format!("{job}?wait=1")).expect(200)["status"], "queued");
    drop(running);
    assert_eq!(server.ended(&job)["status"], "succeeded");
}

#[test]
fn a_worker_leaves_a_job_that_it_could_never_hold() {
    let server = Server::start("--max-memory 20MB --max-job-memory 1GB");
    let (large, site) =
        (server.submit(&with(&lasting(1, 2), json!({"k": 8000}))), server.site.clone());
    assert_eq!(server.ended(&server.submit(&lasting(2, 2)))["status"], "succeeded");
    assert_eq!(server.get(&large).expect(200)["attempts"], 0);
    drop(server);
    assert!(site.start("--max-memory 20MB").log().contains("a larger --max-memory"));
    assert_eq!(site.start("").ended(&large)["status"], "succeeded");
}

#[test]
fn an_f32_answer_stands_where_f64_could_never_fit() {
    let (server, mut random) = (Server::start("--max-memory 23MB"), Random::new(1));
    // 12 MB as stored, and 6 MB or 12 MB more to solve with.
    let h = random.gaussian::<f64>(1000, 1500);
    let y = &h * random.signal::<f64>(1500, 0.1);
    let body = json!({"matrix_id": server.store(npy(&h, "<f8")), "y": y.as_slice()});
    assert_eq!(server.post("/recover", &body).expect(200)["precision"], "f32");
    assert_eq!(server.ended(&server.submit(&body))["status"], "succeeded");
}

#[test]
fn a_stalled_upload_times_out() {
    let server = Server::start("--upload-timeout 200ms");
    let (mut socket, mut answer) =
        (std::net::TcpStream::connect(&server.address).unwrap(), String::new());
    socket
        .write_all(b"POST /recover HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999\r\n\r\n{")
        .unwrap();
    socket.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 408") && answer.contains("--upload-timeout"), "{answer}");
    assert_eq!(server.metric("bgmp_memory_reserved_bytes"), 0.0);
}

#[test]
fn the_metrics_count_what_was_done() {
    let server = Server::start("");
    server.post("/recover", &lasting(1, 3)).expect(200);
    server.ended(&server.submit(&lasting(1, 4)));
    let expected = [
        ("bgmp_iterations_total", 7.0),
        ("bgmp_solve_seconds_count", 2.0),
        ("bgmp_queue_wait_seconds_count", 1.0),
        (r#"bgmp_jobs_total{status="succeeded"}"#, 1.0),
        (r#"bgmp_http_requests_total{route="/jobs/{id}",status="200"}"#, 1.0),
    ];
    expected
        .into_iter()
        .for_each(|(name, value)| eventually(name, || server.metric(name) == value));
}
