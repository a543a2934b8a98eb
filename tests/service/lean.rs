//! `fields` and `vectors` choose from a result, wherever one is returned.

use crate::server::{Call, Server, binary};
use crate::wire::{npy, request, with};
use crate::{batch_of, endless, form, lasting, member, ordinary, timeless};
use bgmp::nalgebra::DMatrix;
use serde_json::{Value, json};
use std::io::{Read, Write};

const NPZ: &str = "application/x-npz";

/// These fields of a whole result, by their definitions.
fn chosen(whole: &Value, fields: &str) -> Value {
    if let Some(results) = whole["results"].as_array() {
        return json!({"results": Value::from_iter(results.iter().map(|one| chosen(one, fields)))});
    }
    let Some(b_hat) = whole["b_hat"].as_array() else { return whole.clone() };
    let support: Vec<_> = (0..b_hat.len()).filter(|&k| b_hat[k] == 1).collect();
    let at = |x: &Value| Value::from_iter(support.iter().map(|&k| x[k].clone()));
    let x = &whole["x_hat"];
    let values = if x.is_array() { at(x) } else { json!({"re": at(&x["re"]), "im": at(&x["im"])}) };
    let all = with(whole, json!({"support": support, "values": values}));
    fields.split(',').filter_map(|name| Some((name, all.get(name)?.clone()))).collect()
}

/// Its vector 66 fails, and 67 has no non-zero.
fn mixed_batch() -> Value {
    let mut body = batch_of(140, (24, 40));
    (body["ys"][66], body["ys"][67]) = (json!(vec![1e200; 24]), json!(vec![0; 24]));
    body
}

#[test]
fn every_route_gives_the_same_fields_of_the_whole_result() {
    let (server, one) = (Server::start(""), request(&ordinary(1)));
    let complex = with(&one, json!({"y": {"re": one["y"], "im": one["y"]}, "intercept": true}));
    for (route, body) in
        [("/recover", one), ("/recover", complex), ("/recover/batch", mixed_batch())]
    {
        let (whole, kept_all) = (server.post(route, &body).expect(200), server.submit(&body));
        for fields in
            ["support,values", "values", "signal", "x_hat,llr,intercept,parameters,checks"]
        {
            let (expected, lean) = (
                chosen(&whole, fields),
                with(&body, json!({"fields": Vec::from_iter(fields.split(','))})),
            );
            let job = server.submit(&lean);
            let last =
                |request: reqwest::blocking::RequestBuilder| request.events().last().unwrap().data;
            let found = [
                server.post(route, &lean).expect(200),
                server.post(&format!("{route}?fields={fields}"), &body).expect(200),
                last(server.post(route, &lean)),
                server.get(&format!("{job}/result?wait=100")).expect(200),
                last(server.get(&format!("{job}/events"))),
                server.get(&format!("{kept_all}/result?wait=100&fields={fields}")).expect(200),
                last(server.get(&format!("{kept_all}/events?fields={fields}"))),
            ];
            for (way, found) in found.iter().enumerate() {
                assert!(*found == expected, "{route} {fields} {way}: {found:.300}");
            }
        }
    }
}

#[test]
fn every_field_of_a_result_can_be_asked_for() {
    let server = Server::start("");
    let schemas = server.get("/openapi.json").expect(200)["components"]["schemas"].take();
    let names: Vec<_> = schemas["Recovery"]["properties"].as_object().unwrap().keys().collect();
    let body = with(
        &request(&ordinary(2)),
        json!({"basis": "dct", "noise": "robust", "x_true": vec![0; 96]}),
    );
    let whole = timeless(server.post("/recover", &body).expect(200));
    let found =
        timeless(server.post("/recover", &with(&body, json!({"fields": names}))).expect(200));
    assert!(found == with(&whole, chosen(&whole, "support,values")));
}

#[test]
fn vectors_are_those_of_the_whole_batch() {
    let (server, body) = (Server::start(""), mixed_batch());
    let whole = timeless(server.post("/recover/batch", &body).expect(200));
    let job = server.submit(&body);
    for (vectors, places) in [("0", 0..1), ("63-68", 63..69), ("128-", 128..140), ("0-139", 0..140)]
    {
        let expected = json!({"results": whole["results"].as_array().unwrap()[places.clone()]});
        let of_job = format!("{job}/result?wait=100&vectors={vectors}");
        assert!(timeless(server.get(&of_job).expect(200)) == expected, "{vectors}");
        let direct = server.post("/recover/batch", &with(&body, json!({"vectors": vectors})));
        for stream in [direct, server.get(&format!("{job}/events?vectors={vectors}"))] {
            let mut events: Vec<_> = stream.events().collect();
            assert!(timeless(events.pop().unwrap().data) == expected, "{vectors}");
            let mut told =
                events.iter().filter_map(|event| event.data["vector"].as_u64()).peekable();
            assert!(
                told.peek().is_some() && told.all(|vector| places.contains(&(vector as usize)))
            );
        }
    }
}

fn numbers<T>(npz: &[u8], name: &str, read: fn([u8; 8]) -> T) -> Vec<T> {
    let bytes = member(npz, name);
    let start = bytes.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    bytes[start..].as_chunks().0.iter().copied().map(read).collect()
}

#[test]
fn an_npz_holds_the_non_zeros_end_to_end() {
    let (server, body) = (Server::start(""), mixed_batch());
    let whole = server.post("/recover/batch", &body).expect(200);
    let lean = [65, 67, 68].map(|i| chosen(&whole["results"][i], "support,values"));
    let joined = |name: &str| {
        Value::from_iter(lean.iter().flat_map(|one| one[name].as_array().unwrap().clone()))
    };
    let counts = lean.each_ref().map(|one| one["support"].as_array().unwrap().len() as i64);
    let none = server.post("/recover/batch?fields=support,values&vectors=66", &body);
    let none = none.header("accept", NPZ).send().unwrap().bytes().unwrap();
    assert_eq!(
        ["support", "offsets"].map(|name| numbers(&none, name, i64::from_le_bytes)),
        [vec![], vec![0]]
    );
    let query = "fields=support,values&vectors=65-68";
    let jobs = [body.clone(), with(&body, json!({"fields": "support,values,mse"}))]
        .map(|body| server.submit(&body));
    let of_jobs = jobs.map(|job| server.get(&format!("{job}/result?wait=100&{query}")));
    for request in
        of_jobs.into_iter().chain([server.post(&format!("/recover/batch?{query}"), &body)])
    {
        let npz = request.header("accept", NPZ).send().unwrap().bytes().unwrap();
        let archive = zip::ZipArchive::new(std::io::Cursor::new(&npz)).unwrap();
        assert_eq!(archive.len(), 5);
        assert_eq!(numbers(&npz, "vector", i64::from_le_bytes), [65, 67, 68]);
        assert_eq!(
            numbers(&npz, "offsets", i64::from_le_bytes),
            [0, counts[0], counts[0], counts[0] + counts[2]]
        );
        assert_eq!(json!(numbers(&npz, "support", i64::from_le_bytes)), joined("support"));
        assert_eq!(json!(numbers(&npz, "values", f64::from_le_bytes)), joined("values"));
    }
}

#[test]
fn what_was_not_asked_for_is_not_kept_and_warnings_are_still_told() {
    let server = Server::start("");
    let body = with(&batch_of(70, (24, 40)), json!({"max_iterations": 2}));
    let whole = server.post("/recover/batch", &body).expect(200);
    let mut counts = std::collections::BTreeMap::new();
    for warning in whole["results"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|one| one["warnings"].as_array().unwrap())
    {
        *counts.entry(warning["code"].as_str().unwrap()).or_insert(0) += 1;
    }
    let lean = with(&body, json!({"fields": ["b_hat", "x_hat"]}));
    let job = server.submit(&lean);
    assert_eq!(server.ended(&job)["warnings"], json!(counts));
    let told = format!("not_converged={}", counts["not_converged"]);
    assert_eq!(
        server.metric(r#"bgmp_warnings_total{code="not_converged"}"#),
        2.0 * f64::from(counts["not_converged"])
    );
    for request in [server.post("/recover/batch", &lean), server.get(&format!("{job}/result"))] {
        assert!(
            request.send().unwrap().headers()["bgmp-warnings"].to_str().unwrap().contains(&told)
        );
    }
    let mut events = server.get(&format!("{job}/events")).events();
    assert!(events.all(|event| event.name == "progress" || event.name == "result"));
    assert!(
        server.get(&format!("{job}/result?fields=values&fields=support")).expect(200)
            == chosen(&whole, "support,values")
    );
    for path in ["result?fields=support,history", "events?fields=mse", "plot.svg", "image.png"] {
        assert!(
            server.get(&format!("{job}/{path}")).refused(422, "invalid_field").contains("`fields`"),
            "{path}"
        );
    }
}

#[test]
fn a_lean_batch_runs_where_its_whole_results_would_not_fit() {
    let server = Server::start("--max-memory 24MB");
    let body = with(
        &batch_of(4000, (16, 24)),
        json!({"algorithm": "bgmp-amp", "max_iterations": 30, "tolerance": 0}),
    );
    server.post("/recover/batch", &body).refused(413, "too_large");
    let found = server.post("/recover/batch?fields=support,values", &body).expect(200);
    assert_eq!(found["results"].as_array().unwrap().len(), 4000);
    server.post("/recover/batch?fields=history", &body).refused(413, "too_large");
}

#[test]
fn a_wrong_choice_is_refused_by_name() {
    let (server, one, batch) =
        (Server::start("--time-limit 1m"), lasting(1, 1), batch_of(3, (8, 4)));
    let cases = [
        ("/recover", &one, json!({"fields": ["suport"]}), "one or more of support, values"),
        ("/recover", &one, json!({"fields": []}), "`fields`"),
        ("/recover?fields=", &one, json!({}), "`fields`"),
        ("/recover?fields=mse", &one, json!({"fields": ["llr"]}), "given twice"),
        ("/recover", &one, json!({"vectors": 0}), "needs a batch"),
        ("/recover/batch", &batch, json!({"vectors": "1-3"}), "the last is 2"),
        ("/recover/batch", &batch, json!({"vectors": "2-1"}), "such as 0-99"),
        ("/jobs", &batch, json!({"vectors": "0-1"}), "/result"),
        ("/recover", &one, json!({"time_limit": 0}), "above 0"),
        ("/recover", &one, json!({"time_limit": "2m"}), "--time-limit"),
        ("/jobs", &one, json!({"time_limit": 61}), "--time-limit"),
    ];
    for (route, body, more, named) in cases {
        let detail = server.post(route, &with(body, more)).refused(422, "invalid_field");
        assert!(detail.contains(named), "{detail}");
    }
    let job = server.submit(&batch);
    for query in [
        "vectors=3",
        "vectors=3-",
        "vectors=-1",
        "vectors=0,2",
        "vectors=",
        "fields=",
        "fields=error",
    ] {
        server.get(&format!("{job}/result?wait=100&{query}")).refused(422, "invalid_field");
    }
    let hurried = with(&endless(), json!({"time_limit": "50ms"}));
    assert!(server.post("/recover", &hurried).refused(422, "time_limit").contains("50ms"));
}

#[test]
fn answers_are_compressed_if_that_is_accepted_and_streams_never() {
    let (server, body) =
        (Server::start(""), with(&mixed_batch(), json!({"fields": "support,values"})));
    let jobs = [&body, &mixed_batch()].map(|body| server.submit(body));
    let result =
        |job: usize, query: &str| server.get(&format!("{}/result?wait=100&{query}", jobs[job]));
    // Held whole, written on the way, read from the storage, and converted from there.
    let requests = [
        server.post("/recover/batch", &body),
        server.post(
            "/recover/batch?fields=x_hat,llr,mse",
            &with(&batch_of(3000, (8, 40)), json!({"algorithm": "bgmp-amp"})),
        ),
        result(0, ""),
        result(1, ""),
        result(1, "fields=support,values"),
        result(1, "").header("accept", NPZ),
    ];
    for (way, request) in requests.into_iter().enumerate() {
        let plain = request.try_clone().unwrap().send().unwrap();
        assert!(!plain.headers().contains_key("content-encoding"));
        let packed = request.header("accept-encoding", "br, gzip").send().unwrap();
        assert_eq!(packed.headers()["content-encoding"], "gzip");
        let (plain, packed) = (plain.bytes().unwrap(), packed.bytes().unwrap());
        assert!(gunzip(&packed) == plain && 2 * packed.len() < plain.len(), "{way}");
    }
    let job = &jobs[0];
    for request in [server.post("/recover/batch", &body), server.get(&format!("{job}/events"))] {
        let stream = request.header("accept-encoding", "gzip").events();
        assert!(!stream.0.get_ref().headers().contains_key("content-encoding"));
    }
    // The line feeds that keep a proxy waiting must leave the compressor at once.
    let waiting = server.post("/recover", &with(&endless(), json!({"time_limit": 3.5})));
    let answer = waiting.header("prefer", "keep-alive").header("accept-encoding", "gzip").send();
    let (mut answer, mut text) = (flate2::read::GzDecoder::new(answer.unwrap()), vec![0]);
    answer.read_exact(&mut text).unwrap();
    assert_eq!(server.metric(r#"bgmp_solves_total{outcome="time_limit"}"#), 0.0);
    answer.read_to_end(&mut text).unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&text).unwrap()["code"], "time_limit");
    assert_eq!(answer.into_inner().read(&mut [0]).unwrap(), 0);
}

fn gunzip(packed: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(packed).read_to_end(&mut bytes).unwrap();
    bytes
}

fn npz(members: &[(&str, DMatrix<f64>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, array) in members {
        archive
            .start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(&npy(array, "<f8")).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_bare_npz_is_a_request() {
    let (server, problem) = (Server::start(""), ordinary(3));
    let column = |values: &[f64]| DMatrix::from_column_slice(values.len(), 1, values);
    let arrays = [("H", problem.h.clone()), ("y", column(problem.y.as_slice()))];
    let send = |path: &str, file: Vec<u8>| server.request("POST", path).body(file);
    let expected = timeless(server.post("/recover", &request(&problem)).expect(200));
    assert!(timeless(send("/recover", npz(&arrays)).expect(200)) == expected);
    let job = send("/jobs?labels=Run:A&priority=-2&fields=support", npz(&arrays)).expect(202);
    assert_eq!((&job["labels"], &job["priority"]), (&json!({"Run": "A"}), &json!(-2)));
    let by_id = format!("/recover?matrix_id={}&fields=x_hat", server.store(npy(&problem.h, "<f8")));
    assert_eq!(send(&by_id, npz(&arrays[1..])).expect(200), chosen(&expected, "x_hat"));

    let more = [
        ("sigma2", column(&[0.25])),
        ("intercept", column(&[1.0])),
        ("x_true", column(problem.x.as_slice())),
    ];
    let file = npz(&[&arrays[..], &more].concat());
    let fields =
        json!({"sigma2": 0.25, "intercept": true, "x_true": problem.x.as_slice(), "lambda": 0.1});
    let expected = timeless(server.post("/recover", &with(&request(&problem), fields)).expect(200));
    assert!(timeless(send("/recover?lambda=0.1", file.clone()).expect(200)) == expected);
    assert!(
        send("/recover?sigma2=1", file.clone()).refused(422, "invalid_field").contains("twice")
    );
    let typed = [
        ("lambda_", column(&[0.3])),
        ("sigma", column(&[0.1])),
        ("clip", column(&[f64::NEG_INFINITY, 9.0])),
    ];
    let found = send("/recover", npz(&[&arrays[..], &typed].concat())).expect(200);
    assert_eq!(
        (&found["parameters"]["lambda"], &found["model"]["clip"]),
        (&json!(0.3), &json!([null, 9.0]))
    );
    assert!(found["warnings"].to_string().contains("not taken as `sigma2`"));
    send("/recover?lamda=0.1", file.clone()).refused(422, "unknown_field");
    send("/recover", file[..file.len() / 2].into()).refused(422, "invalid_file");
    let parts: [(&str, &[u8]); 3] =
        [("data", &npz(&arrays)), ("fields", b"support"), ("fields", b"values")];
    assert_eq!(
        server
            .request("POST", "/recover")
            .multipart(form(&parts))
            .expect(200)
            .as_object()
            .unwrap()
            .len(),
        2
    );
}

#[test]
fn the_command_writes_only_what_is_asked_for() {
    let (server, mut body) = (Server::start(""), batch_of(70, (24, 40)));
    body["ys"][65] = (0..24).map(|m| json!(m)).collect();
    let path = |name| server.site.path().join(name);
    std::fs::write(path("data.json"), body.to_string()).unwrap();
    let run = |flags: &str| {
        let flags = format!("recover --data data.json --ys-layout rows --vectors 64-65 {flags}");
        binary().args(flags.split_whitespace()).current_dir(server.site.path()).output().unwrap()
    };
    let expected =
        server.post("/recover/batch?fields=support,values&vectors=64-65", &body).expect(200);
    let done = run("--fields support,values --strict");
    assert_eq!(serde_json::from_slice::<Value>(&done.stdout).unwrap(), expected);
    assert!(
        done.status.code() == Some(1)
            && String::from_utf8(done.stderr).unwrap().contains("warning: vector 65")
    );

    assert!(run("--fields support,values --out x.csv").status.success());
    let (table, first) = (std::fs::read_to_string(path("x.csv")).unwrap(), &expected["results"][0]);
    assert!(table.starts_with(&format!(
        "vector,support,values\n64,{},{}\n",
        first["support"][0], first["values"][0]
    )));
    for (flags, named) in [
        ("--fields support,mse --out y.csv", "`fields`"),
        ("--time-limit 0.000001", "`time_limit`"),
    ] {
        let refused = run(flags);
        assert!(
            !refused.status.success() && String::from_utf8(refused.stderr).unwrap().contains(named)
        );
    }
}
