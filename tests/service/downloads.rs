//! Results leave within the memory budget, in every format, however their readers behave.

use crate::draw::Random;
use crate::server::{Call, Server, Site, binary, eventually};
use crate::wire::{npy, with};
use crate::{form, lasting, member};
use serde_json::{Value, json};
use std::io::{Read, Write};
use std::net::TcpStream;

const NPZ: &str = "application/x-npz";

/// So many vectors through 20×40, whose result is nearly all history.
fn long_histories(vectors: usize) -> Value {
    let mut random = Random::new(1);
    let ys: Vec<_> =
        (0..vectors).map(|_| json!(random.signal::<f64>(20, 1.0).as_slice())).collect();
    json!({"seed": 1, "k": 40, "ys": ys, "algorithm": "bgmp", "lambda": 0.2, "sigma2": 1, "tolerance": 0, "shape": [5, 8]})
}

/// A result of 13 MB.
fn wide() -> Value {
    json!({"seed": 1, "k": 200_000, "y": [1, 2, 3, 4], "algorithm": "bgmp", "max_iterations": 1, "lambda": 0.1, "sigma2": 1})
}

fn fetch(request: reqwest::blocking::RequestBuilder, accept: &str) -> Vec<u8> {
    let answer = request.header("accept", accept).send().unwrap();
    assert_eq!(answer.status(), 200, "{:?}", answer.text());
    answer.bytes().unwrap().into()
}

/// Asks, and reads no more than the status.
fn stall(server: &Server, line: &str, accept: &str, body: &str) -> TcpStream {
    let (mut socket, mut status) = (TcpStream::connect(&server.address).unwrap(), [0; 12]);
    let headers = format!("Host: localhost\r\nAccept: {accept}\r\nContent-Length: {}", body.len());
    write!(socket, "{line} HTTP/1.1\r\n{headers}\r\n\r\n{body}").unwrap();
    socket.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");
    socket
}

#[test]
fn every_export_stays_within_the_budget() {
    let (server, body) = (Server::start("--max-memory 60MB"), long_histories(500));
    server.post("/recover", &lasting(1, 1)).expect(200);
    let before = server.memory("VmHWM");
    let direct = fetch(server.post("/recover/batch", &body), NPZ);
    let job = server.submit(&body);
    let stored = fetch(server.get(&format!("{job}/result?wait=200")), NPZ);
    assert!(member(&direct, "x_hat") == member(&stored, "x_hat"));
    assert!(member(&stored, "report").len() > 15_000_000);
    assert!(fetch(server.get(&format!("{job}/plot.svg?vector=499")), "*/*").starts_with(b"<svg"));
    assert!(
        fetch(server.get(&format!("{job}/image.png?vector=499")), "*/*").starts_with(b"\x89PNG")
    );
    let growth = server.memory("VmHWM") - before;
    assert!(growth < 60e6, "{growth}");
}

#[test]
fn a_result_can_be_fetched_from_a_node_with_less_memory_than_its_size() {
    let (server, body) = (Server::start(""), with(&wide(), json!({"shape": [400, 500]})));
    let (job, site) = (server.submit(&body), server.site.clone());
    let direct = server.post("/recover", &body).expect(200);
    server.ended(&job);
    drop(server);

    let server = site.start("--max-memory 12MB");
    let json = fetch(server.get(&format!("{job}/result")), "*/*");
    assert!(json.len() > 12_000_000);
    assert!(serde_json::from_slice::<Value>(&json).unwrap()["llr"] == direct["llr"]);
    let last = server.get(&format!("{job}/events")).events().last().unwrap();
    assert!(last.data["llr"] == direct["llr"]);
    let llr = member(&fetch(server.get(&format!("{job}/result")), NPZ), "llr");
    assert_eq!(llr.last_chunk().copied().map(f64::from_le_bytes), direct["llr"][199_999].as_f64());
    for picture in ["plot.svg", "image.png"] {
        fetch(server.get(&format!("{job}/{picture}")), "*/*");
    }
}

#[test]
fn the_command_writes_a_file_within_its_budget() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("ys"), npy(&Random::new(1).gaussian(500, 20), "<f8"))
        .unwrap();
    let flags = "recover --seed 1 --k 40 --ys ys --ys-layout rows --algorithm bgmp --lambda 0.2 \
        --sigma2 1 --tolerance 0 --max-memory 60MB --out x.npz";
    let mut command = binary();
    command.args(flags.split_whitespace()).current_dir(&folder).stderr(std::process::Stdio::null());
    let (mut child, mut peak) = (command.spawn().unwrap(), 0.0);
    eventually("it ends", || {
        peak = crate::server::memory_of(&child, "VmHWM").unwrap_or(peak);
        child.try_wait().unwrap().is_some()
    });
    assert!(
        member(&std::fs::read(folder.path().join("x.npz")).unwrap(), "report").len() > 15_000_000
    );
    assert!((1e6..80e6).contains(&peak), "{peak}");
}

#[test]
fn stalled_readers_of_a_result_leave_room_for_work() {
    let server = Server::start("--max-memory 300MB");
    let job = server.submit(&wide());
    server.ended(&job);
    let routes = [("result", "*/*"), ("result", NPZ), ("events", "*/*")].into_iter().cycle();
    let stall = |(route, accept)| stall(&server, &format!("GET {job}/{route}"), accept, "");
    let _readers: Vec<_> = routes.take(45).map(stall).collect();
    server.post("/recover", &lasting(1, 1)).expect(200);
}

#[test]
fn stalled_readers_of_events_stay_within_the_budget() {
    let server = Server::start("--max-memory 40MB");
    let job = server.submit(&long_histories(400));
    server.ended(&job);
    let before = server.memory("VmHWM");
    let line = format!("GET {job}/events");
    let _readers: Vec<_> = (0..200).map(|_| stall(&server, &line, "*/*", "")).collect();
    eventually("they fill their half", || server.metric("bgmp_memory_reserved_bytes") >= 18e6);
    for _ in 0..50 {
        server.post("/recover", &lasting(1, 1)).expect(200);
        assert!(server.metric("bgmp_memory_reserved_bytes") < 30e6);
    }
    let last =
        server.get(&format!("{job}/events")).header("last-event-id", "80000").events().last();
    assert_eq!(last.unwrap().name, "result");
    let growth = server.memory("VmHWM") - before;
    assert!(growth < 70e6, "{growth}");
}

#[test]
fn a_stalled_reader_keeps_its_answer_until_other_work_needs_the_memory() {
    let server = Site::local().start("--max-memory 60MB --max-concurrent 1");
    let h = Random::new(1).gaussian::<f64>(2000, 2500);
    let line = format!("GET /matrices/{}/data", server.store(npy(&h, "<f8")));
    let mut reader = stall(&server, &line, "*/*", "");
    server.post("/recover", &lasting(1, 1)).expect(200);
    assert!(server.metric("bgmp_memory_reserved_bytes") > 40e6);

    let large = with(&lasting(1, 1), json!({"k": 3000}));
    eventually("it gives way", || server.post("/recover", &large).send().unwrap().status() == 200);
    let mut rest = Vec::new();
    let _ = reader.read_to_end(&mut rest);
    assert!(!rest.ends_with(b"\r\n0\r\n\r\n"), "a part passed for the whole");
}

#[test]
fn an_idle_server_solves_or_refuses_for_good() {
    let (rows, cols) = (7500, 15_000);
    let entries = (0..12 * cols)
        .map(|i| format!("{} {} 0.123456789012345\n", 1 + i * 7919 % 7499, 1 + i / 12));
    let h = format!("%%MatrixMarket matrix coordinate real general\n{rows} {cols} {}\n", 12 * cols)
        + &entries.collect::<String>();
    let y = "1\n".repeat(rows);
    let statuses = (14..50).step_by(3).map(|megabytes| {
        let server = Site::local().start(&format!("--max-memory {megabytes}MB"));
        let parts = [("h", h.as_bytes()), ("y", y.as_bytes()), ("max_iterations", b"1")];
        let status = |route| server.request("POST", route).multipart(form(&parts)).send().unwrap();
        if let Some(job) = status("/jobs").headers().get("location") {
            assert_eq!(server.ended(job.to_str().unwrap())["status"], "succeeded", "{megabytes}");
        }
        status("/recover").status().as_u16()
    });
    let mut statuses: Vec<_> = statuses.collect();
    statuses.dedup();
    assert_eq!(statuses, [413, 200]);
}

#[test]
fn a_history_is_paid_for_as_it_grows() {
    let server = Server::start("--max-memory 40MB");
    let body = with(&long_histories(3000), json!({"tolerance": 1e-2}));
    assert_eq!(
        server.post("/recover/batch", &body).expect(200)["results"].as_array().unwrap().len(),
        3000
    );
    // No iteration meets this, which the request does not show.
    let endless = with(&body, json!({"tolerance": 1e-300, "max_iterations": 100_000}));
    assert!(server.post("/recover/batch", &endless).refused(413, "too_large").contains("history"));
}
