//! Stored matrices.

use crate::draw::Random;
use crate::server::{Call, Server, Site, eventually};
use crate::wire::{npy, rows};
use crate::{gzip, ordinary};
use serde_json::{Value, json};
use std::io::Write;

#[test]
fn a_matrix_is_named_by_its_values_and_survives_a_kill_exactly() {
    let (server, h) = (Server::start(""), Random::new(1).gaussian::<f64>(700, 1000));
    let (id, site) = (server.store(npy(&h, "<f8")), server.site.clone());
    drop(server);

    let (server, path) = (site.start(""), format!("/matrices/{id}"));
    let again =
        server.request("POST", "/matrices").body(gzip(rows(&h).to_string().as_bytes())).expect(200);
    assert_eq!(
        (&again["id"], &again["rows"], &again["cols"]),
        (&json!(id), &json!(700), &json!(1000))
    );
    assert!(
        server.get(&format!("{path}/data")).header("accept", "application/json").expect(200)
            == rows(&h)
    );
    let by_rows: Vec<u8> = h.transpose().iter().flat_map(|value| value.to_le_bytes()).collect();
    assert!(
        server.get(&format!("{path}/data")).send().unwrap().bytes().unwrap().ends_with(&by_rows)
    );

    server.request("DELETE", &path).expect(204);
    server.get(&path).refused(404, "not_found");
    server.post("/recover", &json!({"matrix_id": id, "y": [1]})).refused(404, "not_found");
}

#[test]
fn a_deleted_matrix_is_refused_though_it_was_cached() {
    let first = Server::start("");
    let second = std::env::var_os("BGMP_TEST_POSTGRES").map(|_| first.site.start(""));
    let id = first.store("1 2\n3 4");
    let body = json!({"matrix_id": id, "y": [1, 3]});
    for server in second.iter().chain([&first]) {
        server.post("/recover", &body).expect(200);
    }
    first.request("DELETE", &format!("/matrices/{id}")).expect(204);
    for server in second.iter().chain([&first]) {
        server.post("/recover", &body).refused(404, "not_found");
        server.post("/jobs", &body).refused(404, "not_found");
    }
}

#[test]
fn a_sparse_matrix_is_kept_as_its_entries() {
    let server = Server::start("--max-memory 64MiB");
    let file = "%%MatrixMarket matrix coordinate real general\n1000000 2000000 2\n1 5 0.1\n999999 7 -3.0\n";
    let path = format!("/matrices/{}/data", server.store(file));
    assert_eq!(
        server.get(&path).header("accept", "text/x-matrix-market").send().unwrap().text().unwrap(),
        file
    );
    server.get(&path).refused(413, "too_large");
}

#[test]
fn the_list_is_paged_and_a_variable_can_be_chosen() {
    let (server, file) =
        (Server::start(""), r#"{"P": [[1, 2], [3, 4]], "Q": [[5, 6, 7], [8, 9, 0]]}"#);
    assert!(
        server
            .request("POST", "/matrices")
            .body(file)
            .refused(422, "invalid_file")
            .contains("`variable`")
    );
    assert_eq!(server.request("POST", "/matrices?variable=Q").body(file).expect(201)["cols"], 3);
    (0..4).for_each(|i| drop(server.store(format!("1 2\n3 {i}"))));
    let (mut next, mut sizes) = (json!("/matrices?limit=2"), Vec::new());
    while let Value::String(path) = next {
        let mut page = server.get(&path).expect(200);
        sizes.push(page["matrices"].as_array().unwrap().len());
        next = page["next"].take();
    }
    assert_eq!(sizes, [2, 2, 1]);
}

#[test]
fn a_broken_upload_and_a_deleted_matrix_leave_nothing_behind() {
    let (server, file) = (Site::local().start(""), npy(&Random::new(2).gaussian(300, 400), "<f8"));
    let mut socket = std::net::TcpStream::connect(&server.address).unwrap();
    write!(
        socket,
        "POST /matrices HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n",
        file.len()
    )
    .unwrap();
    socket.write_all(&file[..file.len() / 2]).unwrap();
    eventually("the upload is under way", || server.metric("bgmp_memory_reserved_bytes") > 0.0);
    drop(socket);
    eventually("its memory is returned", || server.metric("bgmp_memory_reserved_bytes") == 0.0);

    let blobs = || server.site.data().join("blobs").read_dir().unwrap().count();
    assert_eq!(blobs(), 0);
    let id = server.store(file);
    assert_eq!(blobs(), 1);
    server.request("DELETE", &format!("/matrices/{id}")).expect(204);
    eventually("its blob is gone", || blobs() == 0);
}

#[test]
fn a_blob_that_was_never_finished_is_collected() {
    let server = Site::local().start("");
    let (id, folder) = (server.store("1 2\n3 4"), server.site.data().join("blobs"));
    // This is the file's name until it is complete.
    let blob = folder.read_dir().unwrap().next().unwrap().unwrap().path();
    std::fs::rename(&blob, format!("{}#1", blob.display())).unwrap();
    server.request("DELETE", &format!("/matrices/{id}")).expect(204);
    eventually("it is gone", || folder.read_dir().unwrap().count() == 0);
}

#[test]
fn concurrent_requests_load_a_matrix_once_and_the_cache_keeps_its_size() {
    let (server, problem) = (Server::start("--cache-size 1MB"), ordinary(3));
    let body =
        json!({"matrix_id": server.store(npy(&problem.h, "<f8")), "y": problem.y.as_slice()});
    std::thread::scope(|scope| {
        (0..8).for_each(|_| drop(scope.spawn(|| server.post("/recover", &body).expect(200))))
    });
    assert_eq!(server.metric("bgmp_matrix_loads_total"), 1.0);

    for seed in (0..10).chain([9]) {
        server.post("/recover", &json!({"seed": seed, "k": 800, "y": vec![0; 48]})).expect(200);
        assert!((3e5..=1e6).contains(&server.metric("bgmp_cache_bytes")));
    }
    assert_eq!(server.metric("bgmp_matrix_loads_total"), 11.0);
}
