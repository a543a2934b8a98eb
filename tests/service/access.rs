//! The API key, other origins, and what the log shows.

use crate::lasting;
use crate::server::{Call, Server, eventually};
use serde_json::Value;

#[test]
fn a_key_guards_every_operation_but_the_probes_and_is_never_logged() {
    let server = Server::start("--api-key open-sesame --log trace");
    let document = server.get("/openapi.json").expect(200);
    for (path, operations) in document["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let call = || server.request(&method.to_uppercase(), &path.replace("{id}", "0"));
            if ["/healthz", "/readyz"].contains(&path.as_str()) {
                call().expect(200);
                continue;
            }
            call().refused(401, "unauthorized");
            call().bearer_auth("open-sesam").refused(401, "unauthorized");
            assert_ne!(call().bearer_auth("open-sesame").send().unwrap().status(), 401);
        }
    }
    assert!(server.log().contains("answered") && !server.log().contains("open-sesam"));
}

#[test]
fn a_page_on_another_origin_can_neither_submit_nor_read() {
    let server = Server::start("--cors-origin https://lab.example");
    let from = |origin: &str| server.post("/jobs", &lasting(1, 1)).header("origin", origin);
    for origin in ["https://other.example", "null", "http://127.0.0.1:1"] {
        from(origin).refused(403, "forbidden_origin");
    }
    server.get("/jobs").header("host", "rebound.example").refused(403, "forbidden_origin");
    assert_eq!(server.get("/jobs").expect(200)["jobs"][0], Value::Null);

    from(&format!("http://{}", server.address)).expect(202);
    let allowed = from("https://lab.example").send().unwrap();
    assert_eq!(allowed.headers()["access-control-allow-origin"], "https://lab.example");
}

#[test]
fn the_json_log_carries_the_request_id_as_text() {
    let (server, id) = (Server::start("--log-format json"), r#"a"b\n"#);
    assert_eq!(
        server.get("/jobs").header("x-request-id", id).send().unwrap().headers()["x-request-id"],
        id
    );
    assert_eq!(server.get("/jobs").send().unwrap().headers()["x-request-id"].len(), 36);
    eventually("both are logged", || server.log().matches("answered").count() == 2);
    let lines: Vec<Value> =
        server.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["span"]["id"] == id), "{lines:?}");
}
