//! Batches and complex values on the wire.

use crate::draw::{C64, Problem, Random};
use crate::server::{Call, Server};
use crate::wire::{npy, rows, vector, with};
use crate::{form, ordinary, timeless};
use bgmp::nalgebra::DMatrix;
use serde_json::json;

#[test]
fn a_batch_answers_in_order_and_one_failure_loses_no_other() {
    let (server, problem) = (Server::start(""), ordinary(1));
    let ys = [1.0, 1e200, -2.0].map(|scale| (&problem.y * scale).as_slice().to_vec());
    let body = json!({"h": rows(&problem.h), "ys": ys});
    let job = server.submit(&body);
    for stream in [
        server.post("/recover/batch", &body).events(),
        server.get(&format!("{job}/events")).events(),
    ] {
        let events: Vec<_> = stream.collect();
        let results = &events.last().unwrap().data["results"];
        assert_eq!(results[1]["error"]["code"], "invalid_field");
        for (i, scale) in [(0, 1.0), (2, -2.0)] {
            assert!(problem.error_db(&(vector(&results[i]["x_hat"]) / scale)) < -30.0);
            let own = events
                .iter()
                .filter(|event| event.name == "iteration" && event.data["vector"] == i);
            assert_eq!(results[i]["iterations"], own.count());
        }
    }
    assert!(
        server.post("/recover", &body).refused(422, "invalid_field").contains("/recover/batch")
    );
}

#[test]
fn in_a_file_the_axis_of_length_m_holds_the_measurements() {
    let (server, h) = (Server::start(""), ordinary(2).h);
    let send = |ys: &DMatrix<f64>, layout: &str| {
        let parts =
            [("h", &npy(&h, "<f8")[..]), ("ys", &npy(ys, "<f8")), ("ys_layout", layout.as_bytes())];
        server.request("POST", "/recover/batch").multipart(form(&parts))
    };
    let xs = DMatrix::from_fn(96, 48, |k, i| f64::from(k == 2 * i));
    let (square, three) = (&h * &xs, &h * xs.columns(0, 3));
    assert!(send(&square, "").refused(422, "invalid_field").contains("ys_layout"));
    for (ys, layout) in
        [(three.transpose(), ""), (three, ""), (square.transpose(), "rows"), (square, "columns")]
    {
        let results = send(&ys, layout).expect(200)["results"].take();
        assert_eq!(results.as_array().unwrap().len(), ys.len() / 48);
        assert!((vector(&results[2]["x_hat"]) - xs.column(2)).norm() < 1e-4);
    }
}

#[test]
fn complex_values_pass_through_requests_storage_jobs_and_plots() {
    let (server, problem) = (
        Server::start(""),
        Problem::<C64>::through(Random::new(3).gaussian(48, 96), 0.1, 40.0, &mut Random::new(4)),
    );
    let h = json!({"re": rows(&problem.h.map(|h| h.re)), "im": rows(&problem.h.map(|h| h.im))});
    let y =
        json!({"re": problem.y.map(|y| y.re).as_slice(), "im": problem.y.map(|y| y.im).as_slice()});
    let body = json!({"h": h, "y": y});
    let found = server.post("/recover", &body).expect(200);
    assert!(
        problem.error_db(
            &vector(&found["x_hat"]["re"]).zip_map(&vector(&found["x_hat"]["im"]), C64::new)
        ) < -30.0
    );

    let id = server.store(h.to_string());
    assert_eq!(
        server
            .get(&format!("/matrices/{id}/data"))
            .header("accept", "application/json")
            .expect(200),
        h
    );
    let job = server.submit(&with(&body, json!({"h": null, "matrix_id": id})));
    assert_eq!(
        timeless(server.get(&format!("{job}/result?wait=100")).expect(200)),
        timeless(found)
    );
    assert!(server.get(&format!("{job}/plot.svg")).send().unwrap().text().unwrap().contains("|x̂|"));
}
