//! Every route, field, enum value, flag and variable of a release is still there, with its type.
//! `tests/released` records each release, and is never rewritten.

use crate::server::{Call, Site, binary};
use serde_json::{Value, json};

#[path = "../released/1/library.rs"]
mod library_1;
#[path = "../released/2/library.rs"]
mod library_2;

struct Release {
    number: u32,
    openapi: &'static str,
    flags: &'static str,
}

macro_rules! release {
    ($number:literal) => {
        Release {
            number: $number,
            openapi: include_str!(concat!("../released/", $number, "/openapi.json")),
            flags: include_str!(concat!("../released/", $number, "/flags.txt")),
        }
    };
}

const RELEASES: [Release; 2] = [release!(1), release!(2)];

/// Keys that only explain.
const PROSE: [&str; 5] = ["description", "summary", "examples", "info", "tags"];

/// The first place where a client of `old` could be let down by `new`.
fn broken(old: &Value, new: &Value, place: &str) -> Option<String> {
    match (old, new) {
        // The first part of such a list is the type, and the second only describes it.
        (_, Value::Object(plain))
            if old["allOf"][0]["type"].is_string() && !plain.contains_key("allOf") =>
        {
            broken(&old["allOf"][0], new, place)
        }
        (Value::Object(old), Value::Object(new)) => old.iter().find_map(|(key, was)| {
            let (is, place) = (new.get(key).unwrap_or(&Value::Null), format!("{place}/{key}"));
            let is_field = place.ends_with(&format!("/properties/{key}"));
            match key.as_str() {
                _ if is_field => broken(was, is, &place),
                "type" => (was != is).then_some(place),
                "maximum" | "maxItems" => (is.as_f64() < was.as_f64()).then_some(place),
                "minimum" | "minItems" => (is.as_f64() > was.as_f64()).then_some(place),
                key if PROSE.contains(&key) => None,
                _ => broken(was, is, &place),
            }
        }),
        (Value::Array(old), Value::Array(new)) => {
            let kept = |was: &&Value| new.iter().any(|is| broken(was, is, place).is_none());
            old.iter().find(|was| !kept(was)).map(|lost| format!("{place}: {lost}"))
        }
        _ => (old != new).then(|| place.into()),
    }
}

/// What a client must send: the required fields of request bodies, and required parameters.
fn demands(document: &Value) -> Vec<String> {
    fn required(schema: &Value, document: &Value) -> Vec<String> {
        if let Some(target) = schema["$ref"].as_str() {
            return required(document.pointer(&target[1..]).unwrap(), document);
        }
        let list = |key| schema[key].as_array().into_iter().flatten();
        let inherited = list("allOf").flat_map(|part| required(part, document));
        list("required").map(Value::to_string).chain(inherited).collect()
    }
    let mut demands = Vec::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let bodies = operation["requestBody"]["content"].as_object().into_iter().flatten();
            let fields = bodies.flat_map(|(_, body)| required(&body["schema"], document));
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            let needed = parameters.filter(|parameter| parameter["required"] == true);
            let names = fields.chain(needed.map(|parameter| parameter["name"].to_string()));
            demands.extend(names.map(|name| format!("{method} {path} {name}")));
        }
    }
    demands
}

fn breaks(old: &Value, new: &Value) -> Option<String> {
    let known = demands(old);
    let is_old_route = |demand: &String| {
        let words: Vec<_> = demand.split(' ').collect();
        old["paths"][words[1]][words[0]].is_object()
    };
    let new_demand = demands(new).into_iter().filter(is_old_route).find(|d| !known.contains(d));
    broken(old, new, "").or(new_demand)
}

#[test]
fn the_released_routes_and_fields_are_served() {
    let served = Site::local().start("").get("/openapi.json").expect(200);
    for Release { number, openapi, .. } in RELEASES {
        let old = serde_json::from_str(openapi).unwrap();
        assert_eq!(breaks(&old, &served), None, "release {number}");
    }
}

#[test]
fn each_kind_of_break_is_noticed() {
    let changes = [
        ("/paths/~1recover~1batch", json!({})),
        ("/components/schemas/Algorithm/enum", json!(["auto", "ep"])),
        ("/components/schemas/Recovery/properties/llr/items/type", json!("string")),
        ("/components/schemas/Recovery/required", json!(["x_hat"])),
        ("/components/schemas/Settings/properties/max_iterations/maximum", json!(10)),
        ("/components/schemas/Settings/properties/lambda", Value::Null),
    ];
    for Release { number, openapi, .. } in RELEASES {
        let old: Value = serde_json::from_str(openapi).unwrap();
        for (place, value) in &changes {
            let mut new = old.clone();
            *new.pointer_mut(place).unwrap() = value.clone();
            assert!(breaks(&old, &new).is_some(), "release {number}: {place}");
        }
        let mut new = old.clone();
        new["components"]["schemas"]["Settings"]["required"] = json!(["lambda"]);
        assert!(breaks(&old, &new).is_some(), "release {number}");
    }
}

/// Each line is a command, a flag as its help shows it, and any variable, default and values.
#[test]
fn the_released_flags_and_variables_are_taken() {
    for line in RELEASES.iter().flat_map(|release| release.flags.lines()) {
        let [command, flag, rest @ ..] = &line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let help = binary().args([command, "--help"]).output().unwrap().stdout;
        let help = String::from_utf8(help).unwrap();
        let is_flag = |entry: &&str| entry.split("  ").next().map(str::trim) == Some(flag);
        let entry = help.split("\n      --").find(is_flag);
        let entry = entry.unwrap_or_else(|| panic!("`bgmp {command}` has no --{flag}"));
        let words: Vec<_> = entry.split([' ', '\n', ',', ':', '[', ']', '=']).collect();
        for word in rest {
            let found = entry.contains(&format!("[{word}]")) || words.contains(word);
            assert!(found, "--{flag} of `bgmp {command}` has lost {word}");
        }
    }
}

#[test]
fn the_released_spellings_with_underscores_are_taken() {
    let aliases = "x_true=x slab_variance=1 max_iterations=1 target_mse=1 joint_support=false \
                   h_variable=h y_variable=y ys_layout=rows scale_columns=false";
    let flags = aliases.split(' ').map(|alias| format!("--{alias}"));
    let output = binary().arg("recover").args(flags).arg("--help").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
