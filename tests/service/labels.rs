//! Jobs are found again, and deleted, by what they have in common.

use crate::server::{Call, Server, eventually};
use crate::wire::with;
use crate::{endless, form, lasting_batch};
use serde_json::{Value, json};
use std::time::Duration;

fn trivial(more: Value) -> Value {
    with(&json!({"h": [[1]], "y": [1]}), more)
}

/// The paths of the jobs on all pages.
fn listed(server: &Server, query: &str) -> Vec<String> {
    let (mut next, mut jobs) = (json!(format!("/jobs?limit=2&{query}")), Vec::new());
    while let Some(path) = next.as_str() {
        let mut page = server.get(path).expect(200);
        let ids = page["jobs"].as_array().unwrap().iter().map(|job| job["id"].as_str().unwrap());
        jobs.extend(ids.map(|id| format!("/jobs/{id}")));
        next = page["next"].take();
    }
    jobs
}

#[test]
fn filters_combine_and_hold_through_the_pages() {
    let server = Server::start("");
    let id = server.store("1");
    let jobs = Vec::from_iter((0..12).map(|i| {
        let labels = json!({"labels": {"run": (i % 2).to_string(), "site": (i % 3).to_string()}});
        let stored = if i % 4 == 0 { json!({"h": null, "matrix_id": id}) } else { json!({}) };
        std::thread::sleep(Duration::from_millis(2));
        server.submit(&with(&trivial(labels), stored))
    }));
    let records = Vec::from_iter(jobs.iter().map(|job| server.ended(job)));
    assert_eq!((&records[4]["matrix_id"], &records[5]["matrix_id"]), (&json!(id), &Value::Null));
    assert_eq!(records[5]["progress"], json!({"done": 1, "total": 1}));
    let since = records[7]["created_at"].as_str().unwrap();
    let cases: [(String, &[usize]); 10] = [
        ("label=run:1".into(), &[11, 9, 7, 5, 3, 1]),
        ("label=site:0&label=run:1".into(), &[9, 3]),
        ("label=run:1&status=queued".into(), &[]),
        ("label=run:".into(), &[]),
        (format!("matrix_id={id}&status=succeeded"), &[8, 4, 0]),
        ("matrix_id=%00".into(), &[]),
        (format!("since={since}"), &[11, 10, 9, 8, 7]),
        (format!("since={}&label=run:0&matrix_id={id}", since.replace('Z', "+00:00")), &[8]),
        ("since=2h&label=site:2".into(), &[11, 8, 5, 2]),
        ("since=9000-01-01".into(), &[]),
    ];
    for (query, places) in cases {
        assert_eq!(
            listed(&server, &query),
            Vec::from_iter(places.iter().map(|&i| &*jobs[i])),
            "{query}"
        );
    }
}

#[test]
fn deleting_takes_a_filter_and_stops_what_runs() {
    let server = Server::start("--workers 2");
    let doomed = json!({"labels": {"run": "7"}});
    for body in [endless(), lasting_batch(3, 100_000)] {
        server
            .get(&format!("{}/events", server.submit(&with(&body, doomed.clone()))))
            .events()
            .next();
    }
    (0..205).for_each(|_| drop(server.submit(&trivial(doomed.clone()))));
    let kept = server.submit(&trivial(json!({"labels": {"run": "77"}})));
    for query in
        ["", "?", "?label=", "?label=run", "?status=", "?since=", "?since=7", "?since=soon"]
    {
        server.request("DELETE", &format!("/jobs{query}")).refused(422, "invalid_field");
    }
    for query in ["lable=run:7", "label=run:7&limit=1"] {
        server.request("DELETE", &format!("/jobs?{query}")).refused(422, "unknown_field");
    }
    assert_eq!(server.request("DELETE", "/jobs?matrix_id=").expect(200), json!({"deleted": 0}));
    assert_eq!(server.request("DELETE", "/jobs?label=run:7").expect(200), json!({"deleted": 207}));
    assert_eq!(server.ended(&kept)["status"], "succeeded");
    assert_eq!(listed(&server, ""), [kept]);
    eventually("both solves stop", || {
        server.metric(r#"bgmp_solves_total{outcome="cancelled"}"#) >= 2.0
    });
}

#[test]
fn labels_stay_text_within_their_limits() {
    let server = Server::start("");
    let text = "'); DELETE FROM jobs; -- $1 ? {now} %_ &x=1 <b>É\n\"a:b\" ";
    let mut labels: Value =
        (0..15).map(|i| (format!("{i:63}"), json!("\u{1}".repeat(255)))).collect();
    labels["Na me"] = json!(text);
    let jobs = [(); 3].map(|()| server.submit(&trivial(json!({"labels": labels}))));
    assert_eq!(server.ended(&jobs[0])["labels"], labels);
    let query = url::form_urlencoded::Serializer::new(String::new())
        .append_pair("label", &format!("Na me:{text}"))
        .finish();
    assert_eq!(listed(&server, &query).len(), 3);
    assert!(listed(&server, "label=Na+me:%25").is_empty());

    for given in [&[r#"{"Run": "A:b", "c": ""}"#][..], &["Run:A:b", "c:"]] {
        let labels = given.iter().map(|text| ("labels", text.as_bytes()));
        let parts = Vec::from_iter(labels.chain([("h", &b"1"[..]), ("y", b"1")]));
        let job = server.request("POST", "/jobs").multipart(form(&parts)).expect(202);
        assert_eq!(job["labels"], json!({"Run": "A:b", "c": ""}));
    }
    let refused = [
        json!({"labels": with(&labels, json!({"one more": ""}))}),
        json!({"labels": {"a": "é".repeat(128)}}),
        json!({"labels": {"a".repeat(64): ""}}),
        json!({"labels": {"": ""}}),
        json!({"labels": {"a:b": ""}}),
        json!({"labels": {"a": "\0"}}),
        json!({"labels": {"a": 7}}),
        json!({"labels": ["a"]}),
        json!({"priority": 10}),
        json!({"priority": -10}),
        json!({"priority": 0.5}),
    ];
    for more in refused {
        let field = format!("`{}`", more.as_object().unwrap().keys().next().unwrap());
        assert!(
            server.post("/jobs", &trivial(more)).refused(422, "invalid_field").starts_with(&field)
        );
    }
    for more in [json!({"labels": {}}), json!({"priority": 1})] {
        assert!(
            server
                .post("/recover", &trivial(more))
                .refused(422, "invalid_field")
                .contains("for a job")
        );
    }
}

#[test]
fn the_submitters_request_id_is_in_the_log_of_the_node_that_solves() {
    let front = Server::start("--workers 0");
    for (id, body) in [("pipeline \"1\"", trivial(json!({}))), ("pipeline-2", lasting_batch(2, 1))]
    {
        front.post("/jobs", &body).header("x-request-id", id).expect(202);
    }
    let site = front.site.clone();
    drop(front);
    let worker = site.start("--log-format json");
    eventually("each solve is logged", || {
        let log = worker.log();
        let lines = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        let mut ids = Vec::from_iter(
            lines.filter_map(|line| Some(line["span"]["request_id"].as_str()?.to_owned())),
        );
        ids.sort();
        ids == ["pipeline \"1\"", "pipeline-2", "pipeline-2"]
    });
}
