//! Work stops when it is told to, whatever it is doing, and a stream shows that it lives.

use crate::server::{Call, Server, binary, eventually};
use crate::wire::with;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use std::os::unix::process::ExitStatusExt;

/// An iteration of it takes many minutes.
fn with_a_large_alphabet() -> Value {
    let alphabet = Vec::from_iter(1..=4096);
    json!({"operator": "hadamard", "shape": [1 << 22], "rows": [0, 1, 2, 3], "y": [1, 2, 3, 4], "alphabet": alphabet})
}

/// Working out its entries takes many seconds, and its one iteration far less.
fn with_many_entries() -> Value {
    let rows = Vec::from_iter(0..4096);
    json!({"operator": "hadamard", "shape": [1 << 14], "rows": rows, "y": vec![1; 4096], "algorithm": "bgmp-amp", "max_iterations": 1})
}

#[test]
fn the_time_limit_holds_while_h_is_built_and_within_an_iteration() {
    let server = Server::start("--time-limit 100ms --max-memory 8GB");
    let seeded = json!({"seed": 1, "k": 50_000, "y": vec![1; 4096], "max_iterations": 1});
    for body in [with_many_entries(), seeded] {
        assert!(server.post("/recover", &body).refused(422, "time_limit").contains("preparing H"));
        assert_eq!(server.ended(&server.submit(&body))["error"]["code"], "time_limit");
    }
    let server = Server::start("--time-limit 3s --max-memory 8GB");
    server.post("/recover", &with_a_large_alphabet()).refused(422, "time_limit");
}

#[test]
fn a_silent_solve_shows_progress_and_stops_when_its_reader_leaves() {
    let server = Server::start("--max-memory 16GB");
    let job = server.submit(&with_a_large_alphabet());
    for stream in
        [server.post("/recover", &with_a_large_alphabet()), server.get(&format!("{job}/events"))]
    {
        let event = stream.events().next().unwrap();
        assert_eq!((&*event.name, event.id), ("progress", None));
        assert!(event.data["elapsed_ms"].as_u64() > Some(1000));
    }
    server.request("POST", &format!("{job}/cancel")).expect(200);
    eventually("both have stopped", || server.metric("bgmp_memory_reserved_bytes") == 0.0);
}

#[test]
fn a_slow_answer_is_preceded_by_line_feeds_only_on_request() {
    let server = Server::start("--time-limit 2500ms");
    let ask = |body: &Value| server.post("/recover", body).header("prefer", "wait=1, keep-alive");
    ask(&with(&crate::endless(), json!({"k": 0}))).refused(422, "invalid_field");
    let answer = ask(&crate::endless()).send().unwrap();
    assert_eq!(answer.headers()["preference-applied"], "keep-alive");
    let text = answer.text().unwrap();
    assert!(text.starts_with('\n'));
    assert_eq!(serde_json::from_str::<Value>(&text).unwrap()["code"], "time_limit");
}

#[test]
fn a_signal_ends_the_command_and_leaves_no_file() {
    for signal in [Signal::TERM, Signal::INT] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("y"), "1 2 3 4").unwrap();
        let flags = "recover --seed 1 --k 1000000 --y y --algorithm bgmp --lambda 0.1 --sigma2 1 \
            --max-iterations 1 --out x.csv";
        let mut child = binary().args(flags.split(' ')).current_dir(&folder).spawn().unwrap();
        let files = || std::fs::read_dir(&folder).unwrap().flatten();
        let is_written =
            |file: std::fs::DirEntry| file.metadata().is_ok_and(|file| file.len() > 100);
        eventually("it writes", || files().any(is_written));
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()));
        assert_eq!(files().count(), 1);
    }
}
