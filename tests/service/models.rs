//! The model's fields, from every kind of request to every kind of result.

use crate::command::run;
use crate::draw::Random;
use crate::form;
use crate::server::{Call, Server};
use crate::wire::{rows, vector, with};
use bgmp::nalgebra::{DMatrix, DVector};
use serde_json::{Value, json};

/// y = 7 + 2·dose − 3·age, beside a column that does not matter.
fn study() -> (DMatrix<f64>, DVector<f64>) {
    let mut random = Random::new(0);
    let h = DMatrix::from_fn(60, 3, |_, _| 4.0 + random.normal());
    let y = random.noisy(&h * DVector::from_vec(vec![2.0, 0.0, -3.0]), 1e-4).add_scalar(7.0);
    (h, y)
}

fn assert_fits(found: &Value) {
    assert!(
        (vector(&found["x_hat"]) - DVector::from_vec(vec![2.0, 0.0, -3.0])).amax() < 0.02,
        "{found}"
    );
    assert!((found["intercept"].as_f64().unwrap() - 7.0).abs() < 0.1);
}

#[test]
fn a_job_keeps_its_weights_its_gaps_and_its_model() {
    let server = Server::start("");
    let (h, y) = study();
    let mut body = json!({"h": rows(&h), "y": y.as_slice(), "intercept": true, "noise": "robust", "weights": vec![4.0; 60], "clip": [null, 100]});
    body["y"][3] = json!(-9999);
    body["y"][5] = json!(null);
    body["y"][8] = json!(55);
    body["weights"][8] = json!(0);
    assert!(
        server
            .post("/recover", &body)
            .refused(422, "invalid_field")
            .contains("set `missing` to `skip`")
    );
    body["missing"] = json!("skip");
    let direct = server.post("/recover", &body).expect(200);
    assert_fits(&direct);
    assert_eq!(direct["outliers"], json!([3]));
    assert_eq!(
        direct["model"],
        json!({"intercept": true, "scale_columns": false, "prior": "signed", "noise": "robust", "clip": [null, 100.0]})
    );
    assert_eq!(
        direct["warnings"],
        json!([{"code": "input_note", "message": "skipped row [5], which has no reading"}])
    );
    let id = server.post("/jobs", &body).expect(202)["id"].take();
    let events: Vec<_> =
        server.get(&format!("/jobs/{}/events", id.as_str().unwrap())).events().collect();
    assert_eq!(events.last().unwrap().data["x_mean"], direct["x_mean"]);
}

#[test]
fn a_column_of_readings_may_mark_its_gaps_in_any_usual_way() {
    let server = Server::start("");
    let (h, y) = study();
    for gap in ["", "\"\"", "NA", "nan", "null", "#N/A"] {
        let lines: Vec<_> =
            (0..60).map(|m| if m % 20 == 9 { gap.into() } else { y[m].to_string() }).collect();
        let [h, y] = [rows(&h).to_string(), lines.join("\n")];
        let parts = [
            ("y", y.as_bytes()),
            ("h", h.as_bytes()),
            ("intercept", b"true"),
            ("clip", b"-90,null"),
            ("missing", b"skip"),
        ];
        let found = server.request("POST", "/recover").multipart(form(&parts)).expect(200);
        assert_fits(&found);
        assert_eq!(
            found["warnings"][0]["message"],
            "skipped row [9] and 2 more, which have no reading"
        );
        assert_eq!(
            server
                .request("POST", "/recover")
                .multipart(form(&parts[..3]))
                .send()
                .unwrap()
                .status(),
            422
        );
    }
}

#[test]
fn a_regression_comes_from_one_table_with_its_names_as_text() {
    let (h, y) = study();
    let names = ["=dose()", "<b>sex</b>", "age"];
    let line = |m: usize| {
        format!(
            "{},{},{},{}\n",
            h[(m, 0)],
            h[(m, 1)],
            h[(m, 2)],
            if m == 4 { String::new() } else { y[m].to_string() }
        )
    };
    let table = format!("{},target\n{}", names.join(","), (0..60).map(line).collect::<String>());
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("study.csv"), &table).unwrap();
    let command = "recover --data study.csv --intercept --missing skip --y-variable";
    let found: Value =
        serde_json::from_str(&run(folder.path(), &format!("{command} target")).1).unwrap();
    assert_fits(&found);
    assert_eq!((&found["names"], found["warnings"].as_array().unwrap().len()), (&json!(names), 1));
    let (code, _, complaint) = run(folder.path(), &format!("{command} outcome"));
    assert!(
        code == 2 && complaint.contains("`y_variable`") && complaint.contains("target"),
        "{complaint}"
    );

    run(folder.path(), &format!("{command} target --out x.csv"));
    let written = std::fs::read_to_string(folder.path().join("x.csv")).unwrap();
    let last: Vec<_> = written.lines().map(|line| line.rsplit(',').next().unwrap()).collect();
    assert_eq!(last, ["name", "'=dose()", "<b>sex</b>", "age"]);
    assert!(written.starts_with("x_hat,b_hat,mse,llr,x_mean,intercept,"));

    let server = Server::start("");
    let table = table.replace("age", "<i>age</i>");
    let parts = [
        ("data", table.as_bytes()),
        ("y_variable", b"target"),
        ("intercept", b"true"),
        ("missing", b"skip"),
    ];
    let id = server.request("POST", "/jobs").multipart(form(&parts)).expect(202)["id"].take();
    let job = format!("/jobs/{}", id.as_str().unwrap());
    assert_eq!(
        server.get(&format!("{job}/events")).events().last().unwrap().data["names"][0],
        names[0]
    );
    let svg = server.get(&format!("{job}/plot.svg")).send().unwrap().text().unwrap();
    assert!(svg.contains("fit: passed") && svg.contains("stability: "));
    assert!(svg.contains("&lt;i&gt;age") && !svg.contains("<i>"));
}

#[test]
fn the_command_takes_an_alphabet_and_limits_as_they_are_typed() {
    let folder = tempfile::tempdir().unwrap();
    let h = Random::new(1).gaussian::<f64>(30, 40);
    let x = DVector::from_fn(40, |k, _| [1.0, 0.0, 0.0, -1.0, 0.0][k % 5]);
    let y = (&h * &x).map(|reading| reading.max(-0.8));
    std::fs::write(
        folder.path().join("run.json"),
        json!({"h": rows(&h), "y": y.as_slice()}).to_string(),
    )
    .unwrap();
    let (_, printed, complaint) =
        run(folder.path(), "recover --data run.json --alphabet -1,1 --clip -0.8,null");
    let found: Value = serde_json::from_str(&printed).expect(&complaint);
    assert!((vector(&found["x_hat"]) - x).amax() < 1e-6);
}

#[test]
fn a_bad_model_is_refused_by_field_and_position() {
    let server = Server::start("");
    let body = json!({"h": [[1, 2], [3, 4], [5, 7]], "y": [1, -2, 3]});
    let cases = [
        (json!({"weights": [1, 1, -2]}), "`weights` has -2.0 at [2]"),
        (json!({"weights": [1, 1]}), "`weights` has 2 values"),
        (json!({"weights": [0, 0, 0]}), "`weights` has no value above 0"),
        (json!({"noise": "poisson"}), "`y` has the count -2 at [1]"),
        (json!({"clip": [2, 1]}), "`clip` has the low limit 2 at [0]"),
        (json!({"alphabet": []}), "`alphabet`"),
        (json!({"alphabet": [1, 0]}), "`alphabet` has 0 at [1]"),
        (
            json!({"alphabet": {"re": [1, 1], "im": [0, 1]}, "prior": "nonnegative"}),
            "`alphabet` has 1+1i at [1]",
        ),
        (
            json!({"alphabet": [1], "scale_columns": true}),
            "`scale_columns` cannot be set with `alphabet`",
        ),
        (json!({"noise": "sign", "clip": [0, 1]}), "`clip` has no meaning"),
        (
            json!({"intercept": true, "algorithm": "bgmp"}),
            "`intercept` does not work with the algorithm `bgmp`",
        ),
        (
            json!({"noise": "robust", "algorithm": "gibbs"}),
            "`noise` does not work with the algorithm `gibbs`",
        ),
    ];
    for (fields, expected) in cases {
        let detail = server.post("/recover", &with(&body, fields)).refused(422, "invalid_field");
        assert!(detail.contains(expected), "{detail}");
    }
}

#[test]
fn a_job_keeps_groups_that_were_named_by_texts() {
    let (server, mut random) = (Server::start(""), Random::new(1));
    let h = random.gaussian::<f64>(14, 24);
    let x = DVector::from_fn(24, |k, _| random.clear_value() * f64::from(k % 4 == 1));
    let y = random.noisy(&h * &x, 1e-6);
    let labels = ["north", "east", "south", "west"].repeat(6);
    let mut body = json!({"h": rows(&h), "y": y.as_slice(), "groups": labels});
    let stored = server.get(&format!("{}/result?wait=100", server.submit(&body))).expect(200);
    assert!((vector(&stored["x_hat"]) - x).amax() < 0.02, "{stored}");
    body["groups"][5] = json!(7);
    assert!(server.post("/recover", &body).refused(422, "invalid_field").contains("`groups`"));
}
