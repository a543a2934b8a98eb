//! Bad input gets a problem that names its cause.

use crate::server::{Call, Server};
use crate::wire::with;
use crate::{form, gzip};
use serde_json::json;

#[test]
fn a_bad_field_is_named_on_every_route_that_solves() {
    let (server, good) = (Server::start(""), json!({"h": [[1, 2, 3], [4, 5, 6]], "y": [1, 2]}));
    let cases = [
        (json!({"h": [[1, 2, 3], [4, 5]]}), "ragged: row [1] has 2"),
        (json!({"h": []}), "`h`: it is empty"),
        (json!({"h": [[1, "2", 3], [4, 5, 6]]}), "[0][1]"),
        (json!({"h": [[1, 2, 3], [4, null, 6]]}), "[1][1]"),
        (json!({"h": null}), "exactly one of"),
        (json!({"seed": 1, "k": 3}), "exactly one of"),
        (json!({"h": null, "seed": 1}), "`k`"),
        (json!({"h": null, "seed": -1, "k": 3}), "`seed`"),
        (json!({"y": [1, 2, 3]}), "transposed"),
        (json!({"y": [1]}), "has 1 values, but H has 2 rows"),
        (json!({"y": null}), "`y` is missing"),
        (json!({"y": {"re": [1, 2], "im": [1]}}), "`im`"),
        (json!({"x_true": [1]}), "`x_true`"),
        (json!({"lambda": 1}), "`lambda` is 1"),
        (json!({"lambda": "0.1"}), "`lambda`"),
        (json!({"sigma2": -1}), "`sigma2` is -1"),
        (json!({"algorithm": "lasso"}), "bgmp-amp"),
        (json!({"max_iterations": 0}), "`max_iterations`"),
        (json!({"basis": "dct", "shape": [2, 2]}), "`shape`"),
        (json!({"joint_support": true}), "`ys`"),
    ];
    for route in ["/recover", "/jobs"] {
        for (fields, cause) in &cases {
            let detail =
                server.post(route, &with(&good, fields.clone())).refused(422, "invalid_field");
            assert!(detail.contains(cause), "{fields}: {detail}");
        }
        let misspelt = server.post(route, &with(&good, json!({"lamda": 0.1})));
        assert!(misspelt.refused(422, "unknown_field").contains("`lambda`"));
        for value in ["NaN", "1e999", "-Infinity"] {
            let body = format!(r#"{{"h": [[1, 2]], "y": [{value}]}}"#);
            assert!(
                server
                    .request("POST", route)
                    .body(body)
                    .refused(422, "invalid_field")
                    .contains(value)
            );
        }
        for body in
            ["", "[1]", "{\"h\": [[1]], \"y\": [1]", "{\"y\": [1], \"y\": [1]}", "\0\0\u{1}"]
        {
            server.request("POST", route).body(body).refused(400, "invalid_json");
        }
    }
    assert_eq!(server.get("/jobs").expect(200)["jobs"], json!([]));
}

#[test]
fn a_bad_file_is_named_with_its_place() {
    let server = Server::start("");
    let send = |parts: &[(&str, &[u8])]| server.request("POST", "/recover").multipart(form(parts));
    let detail = send(&[("h", b"1,2,3\n4,,6\n"), ("y", b"1\n2\n")]).refused(422, "invalid_file");
    assert_eq!(
        detail,
        "`h`: row 2, column 2 is empty; to leave out rows with a gap, set `missing` to `skip`"
    );
    let several = br#"{"P": [[1, 2, 3], [4, 5, 6]], "u": [1, 2], "v": [3, 4]}"#;
    let detail = send(&[("data", several)]).refused(422, "invalid_file");
    assert!(detail.contains(r#""v" (1×2)"#) && detail.contains("y_variable"), "{detail}");
    let chosen = send(&[("data", several), ("y_variable", b"v")]).expect(200);
    assert!(
        chosen["warnings"]
            .as_array()
            .unwrap()
            .iter()
            .any(|warning| warning["code"] == "input_note")
    );
}

#[test]
fn what_would_pass_a_limit_is_refused_with_its_flag() {
    let server = Server::start("--max-memory 32MiB --max-body 1MiB");
    let vast = json!({"seed": 1, "k": 1_000_000_000_000u64, "y": [1]});
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (999999999, 999999999), }";
    let claim = [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes()].concat();
    for route in ["/recover", "/jobs"] {
        assert!(server.post(route, &vast).refused(413, "too_large").contains("--max-memory"));
    }
    for route in ["/recover", "/jobs", "/matrices"] {
        let send =
            |body: Vec<u8>| server.request("POST", route).body(body).refused(413, "too_large");
        assert!(send(vec![b' '; 2 << 20]).contains("--max-body"));
        assert!(send(gzip(&vec![b' '; 64 << 20])).contains("--max-memory"));
    }
    assert!(
        server
            .request("POST", "/matrices")
            .body(claim)
            .refused(422, "invalid_file")
            .contains("cut short")
    );
    assert_eq!(server.metric("bgmp_memory_reserved_bytes"), 0.0);
}

#[test]
fn the_routers_own_errors_are_problems_too() {
    let server = Server::start("");
    for path in ["/nothing", "/jobs/0", "/jobs/%00/result", "/matrices/'", "/jobs/0/events"] {
        server.get(path).refused(404, "not_found");
    }
    server.get("/recover").refused(405, "method_not_allowed");
    server.get("/jobs?limit=0").refused(422, "invalid_field");
    server.get("/jobs?state=queued").refused(422, "unknown_field");
}
