//! The OpenAPI document and the manual say what the binary does.

use crate::server::{Server, Site, binary};
use serde_json::Value;
use std::fs;
use std::process::Command;

#[test]
fn the_committed_openapi_document_is_current() {
    let server = Site::local().start("");
    let text = |path| server.get(path).send().unwrap().error_for_status().unwrap().text().unwrap();
    let served = text("/openapi.json");
    if std::env::var_os("BGMP_UPDATE_OPENAPI").is_some() {
        fs::write("openapi/openapi.json", &served).unwrap();
    }
    // As text, since generators of clients go by the order of its keys.
    let committed = fs::read_to_string("openapi/openapi.json").unwrap();
    assert!(served == committed, "it is stale; run this test with BGMP_UPDATE_OPENAPI=1");

    assert!(
        !text("/docs").contains("https://") && text("/docs/swagger-ui-bundle.js").len() > 100_000
    );
    assert!(text("/docs/swagger-initializer.js").contains(r#""validatorUrl": "none""#));
}

#[test]
fn the_operations_page_has_every_setting() {
    let help =
        String::from_utf8(binary().args(["serve", "--help"]).output().unwrap().stdout).unwrap();
    let page = fs::read_to_string("docs/operations.md").unwrap();
    let flags: Vec<_> =
        help.lines().filter_map(|line| line.trim().strip_prefix("--")?.split(' ').next()).collect();
    assert!(flags.len() > 15);
    for flag in flags {
        assert!(page.contains(&format!("`--{flag}`")), "{flag}");
        assert!(
            help.contains(&format!("BGMP_{}", flag.replace('-', "_").to_uppercase())),
            "{flag}"
        );
    }
}

/// Runs the page's shell blocks that call curl, and returns what they print.
fn follow(page: &str) -> String {
    let (server, text) = (Server::start(""), fs::read_to_string(page).unwrap());
    let blocks = text.split("```sh\n").skip(1).filter_map(|block| block.split("```").next());
    let lines = blocks.filter(|block| block.contains("curl")).flat_map(str::lines);
    let script: Vec<_> = lines.filter(|line| !line.starts_with("cargo")).collect();
    let script = script.join("\n").replace("localhost:8080", &server.address);
    std::os::unix::fs::symlink(
        fs::canonicalize("examples").unwrap(),
        server.site.path().join("examples"),
    )
    .unwrap();
    let mut shell = Command::new("bash");
    let output = shell
        .args(["-euo", "pipefail", "-c", &script])
        .current_dir(server.site.path())
        .env("no_proxy", "*")
        .output()
        .unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(
        output.status.success() && !printed.contains("urn:bgmp:not_found"),
        "{printed}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    printed
}

#[test]
#[ignore = "needs curl"]
fn the_readmes_commands_recover_the_example() {
    let printed = follow("README.md");
    let answers: Vec<Value> =
        serde_json::Deserializer::from_str(&printed).into_iter().map_while(Result::ok).collect();
    assert!(
        answers[0]["ser"] == 0.0 && answers[0]["true_mse"].as_f64().unwrap() < 1e-4,
        "{printed}"
    );
}

#[test]
#[ignore = "needs curl"]
fn the_queues_walk_through_runs() {
    let printed = follow("docs/queue.md");
    for expected in [
        r#""status":"succeeded""#,
        "event: iteration",
        "event: result",
        r#""x_hat""#,
        r#"{"results":[{"support":[3,11,22,34],"values":["#,
        r#"{"deleted":1}"#,
        r#""status":"cancelled""#,
    ] {
        assert!(printed.contains(expected), "{expected} is not in {printed}");
    }
}
