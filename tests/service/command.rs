//! `bgmp recover`, `bgmp reproduce` and `bgmp health`.

use crate::server::{Call, Server, binary};
use crate::wire::{column, npy, request, vector};
use crate::{ordinary, timeless};
use serde_json::Value;
use std::fs;
use std::path::Path;

/// The exit code, standard output and standard error.
pub fn run(directory: &Path, arguments: &str) -> (i32, String, String) {
    let output = binary().current_dir(directory).args(arguments.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

fn with_files() -> tempfile::TempDir {
    let (directory, problem) = (tempfile::tempdir().unwrap(), ordinary(1));
    fs::write(directory.path().join("H.npy"), npy(&problem.h, "<f8")).unwrap();
    fs::write(directory.path().join("y.csv"), column(&problem.y)).unwrap();
    directory
}

#[test]
fn recover_gives_what_the_service_gives_in_each_form() {
    let expected = timeless(Server::start("").post("/recover", &request(&ordinary(1))).expect(200));
    let directory = with_files();
    let recover = |rest: &str| run(directory.path(), &format!("recover --h H.npy --y y.csv{rest}"));
    let read = |name: &str| {
        assert_eq!(recover(&format!(" --out {name}")), (0, String::new(), String::new()));
        fs::read(directory.path().join(name)).unwrap()
    };
    assert_eq!(timeless(serde_json::from_str(&recover("").1).unwrap()), expected);
    assert_eq!(timeless(serde_json::from_slice(&read("x.json")).unwrap()), expected);

    let (table, x_hat) = (String::from_utf8(read("x.csv")).unwrap(), vector(&expected["x_hat"]));
    let first: Vec<f64> = table
        .lines()
        .skip(1)
        .map(|line| line.split(',').next().unwrap().parse().unwrap())
        .collect();
    assert_eq!(
        (table.lines().next(), &first[..]),
        (Some("x_hat,b_hat,mse,llr,x_mean"), x_hat.as_slice())
    );
    let raw: Vec<u8> = x_hat.iter().flat_map(|x| x.to_le_bytes()).collect();
    assert!(read("x.npz").windows(raw.len()).any(|window| window == raw));
}

#[test]
fn the_exit_code_tells_bad_input_from_a_failed_recovery() {
    let directory = with_files();
    let ones = ordinary(1).h.map(|h| f64::from(h > 0.0));
    fs::write(directory.path().join("ones.npy"), npy(&ones, "<f4")).unwrap();
    fs::write(directory.path().join("x.json"), "kept").unwrap();
    let cases = [
        ("--h missing.npy --y y.csv", 2, "missing.npy"),
        ("--h H.npy --y y.csv --lambda -1", 2, "`lambda`"),
        ("--h H.npy --y y.csv --max-memory 10kB", 2, "--max-memory"),
        ("--h ones.npy --y y.csv --algorithm bgmp --lambda 0.1 --sigma2 1e-4", 1, "diverged"),
    ];
    for (flags, code, cause) in cases {
        let (found, _, message) = run(directory.path(), &format!("recover --out x.json {flags}"));
        assert!(found == code && message.contains(cause), "{flags}: {found} {message}");
    }
    assert_eq!(fs::read(directory.path().join("x.json")).unwrap(), b"kept");
    assert_eq!(directory.path().read_dir().unwrap().count(), 4);

    let cut_short = |rest| {
        run(directory.path(), &format!("recover --h H.npy --y y.csv --max-iterations 1{rest}"))
    };
    assert!(
        cut_short("").0 == 0
            && cut_short("").2.contains("not_converged")
            && cut_short(" --strict").0 == 1
    );
}

#[test]
fn recover_takes_a_batch() {
    let (directory, problem) = (with_files(), ordinary(1));
    fs::write(
        directory.path().join("ys.npy"),
        npy(&(&problem.y * bgmp::nalgebra::dmatrix![1.0, -1.0]), "<f8"),
    )
    .unwrap();
    let found: Value =
        serde_json::from_str(&run(directory.path(), "recover --h H.npy --ys ys.npy").1).unwrap();
    assert!(problem.error_db(&-vector(&found["results"][1]["x_hat"])) < -30.0);
}

#[test]
fn reproduce_writes_five_figures_and_resumes() {
    let directory = tempfile::tempdir().unwrap();
    let reproduce = || {
        let flags =
            "reproduce --out . --k 200 --draws 2 --transition-k 100 --grid 3 --transition-draws 2";
        assert_eq!(run(directory.path(), flags).0, 0);
        let names = [
            "mse-vs-snr",
            "mse-vs-iteration",
            "ser-vs-snr",
            "ser-vs-iteration",
            "phase-transition",
        ];
        names.map(|name| {
            ["csv", "svg"].map(|kind| {
                fs::read_to_string(directory.path().join(format!("{name}.{kind}"))).unwrap()
            })
        })
    };
    let (whole, log) = (reproduce(), directory.path().join("progress.jsonl"));
    assert!(
        whole[4][0].contains("\n0.5000,0.5000,1,1,")
            && whole[4][0].contains("\n0.5000,0.9500,0,0,"),
        "{}",
        whole[4][0]
    );

    let lines = fs::read_to_string(&log).unwrap();
    fs::write(&log, &lines[..lines.len() - 200]).unwrap();
    assert!(reproduce() == whole);
    // Only the line that was cut in two is there twice.
    assert!(fs::read_to_string(&log).unwrap().lines().count() <= lines.lines().count() + 1);
}

#[test]
fn health_says_whether_the_service_answers() {
    let server = Server::start("");
    let (flags, site) = (format!("health --listen {}", server.address), server.site.clone());
    assert_eq!(run(site.path(), &flags).0, 0);
    server.signal(rustix::process::Signal::STOP);
    assert_eq!(run(site.path(), &flags).0, 1);
}
