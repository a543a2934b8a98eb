//! Large batches in the queue.

use crate::draw::Random;
use crate::server::{Call, Server, Site, eventually};
use crate::support::{report, seconds};
use crate::{on_core, wire};
use bgmp::nalgebra::DMatrix;
use reqwest::blocking::RequestBuilder;
use reqwest::blocking::multipart::{Form, Part};
use serde_json::json;
use std::time::Duration;

const LEAN: &str = "support,values";

/// H and the vectors, as `.npy` files.
struct Batch {
    files: [Vec<u8>; 2],
    algorithm: &'static str,
}

impl Batch {
    /// At 40 dB, with this share of non-zeros.
    fn new(vectors: usize, (rows, cols): (usize, usize), lambda: f64) -> Self {
        let mut random = Random::new(1);
        let (h, mut ys) = (random.gaussian::<f64>(rows, cols), DMatrix::zeros(rows, vectors));
        for mut y in ys.column_iter_mut() {
            let clean = &h * random.signal::<f64>(cols, lambda);
            y.copy_from(&random.noisy(clean, 1e-4));
        }
        Self { files: [h, ys].map(|array| wire::npy(&array, "<f8")), algorithm: "auto" }
    }

    fn usual(vectors: usize) -> Self {
        Self::new(vectors, (100, 300), 0.05)
    }

    /// Blank `fields` are all of them.
    fn post(&self, server: &Server, path: &str, fields: &'static str) -> RequestBuilder {
        let [h, ys] = self.files.clone().map(Part::bytes);
        let form = Form::new()
            .part("h", h)
            .part("ys", ys)
            .text("fields", fields)
            .text("algorithm", self.algorithm);
        server.request("POST", path).multipart(form).timeout(Duration::from_secs(3600))
    }

    fn submit(&self, server: &Server, fields: &'static str) -> String {
        format!("/jobs/{}", self.post(server, "/jobs", fields).expect(202)["id"].as_str().unwrap())
    }

    /// To the last byte of the answer.
    fn direct_seconds(&self, server: &Server, fields: &'static str) -> f64 {
        seconds(|| received(self.post(server, "/recover/batch", fields)))
    }

    /// From the submission to the job's end.
    fn job_seconds(&self, server: &Server, fields: &'static str) -> f64 {
        seconds(|| wait_for(server, &self.submit(server, fields)))
    }
}

/// The bytes of the answer.
fn received(request: RequestBuilder) -> f64 {
    let mut answer = request.send().unwrap().error_for_status().unwrap();
    std::io::copy(&mut answer, &mut std::io::sink()).unwrap() as f64
}

fn wait_for(server: &Server, job: &str) {
    while server.ended(job)["finished_at"].is_null() {}
    assert_eq!(server.ended(job)["status"], "succeeded");
}

pub fn parts() {
    let batch = Batch::usual(20_000);
    for (fields, what) in [("", "all fields"), (LEAN, "lean")] {
        let local = on_core(&Site::local(), 0, "");
        let direct = batch.direct_seconds(&local, fields);
        let iterations = local.metric("bgmp_iterations_total");
        report(
            &format!("{what}: one worker on SQLite / the direct request"),
            batch.job_seconds(&local, fields),
            direct,
            "s",
        );
        if std::env::var_os("BGMP_TEST_POSTGRES").is_none() {
            println!("two workers need BGMP_TEST_POSTGRES; run it under .ci/with-services");
            continue;
        }
        // A mock of S3 would take much of the two cores.
        let site = Site::new();
        let flags = format!("--lease 2s --blob-url file://{}", site.path().display());
        let first = on_core(&site, 0, &flags);
        let one = batch.job_seconds(&first, fields);
        report(&format!("{what}: one worker on PostgreSQL / the direct request"), one, direct, "s");
        let second = on_core(&site, 1, &flags);
        report(&format!("{what}: one worker / two"), one, batch.job_seconds(&first, fields), "s");

        let worked = |node: &Server| node.metric("bgmp_iterations_total");
        let (before, job) = (worked(&first) + worked(&second), batch.submit(&first, fields));
        eventually("half is done", || {
            std::thread::sleep(Duration::from_millis(130));
            first.done(&job) >= 10_000
        });
        let of_second = worked(&second);
        drop(second);
        wait_for(&first, &job);
        let twice = worked(&first) + of_second - before - iterations;
        report(
            &format!("{what}: one killed halfway, done twice / 100 of all"),
            twice,
            iterations / 100.0,
            "iterations",
        );
    }
}

pub fn priority() {
    let (server, batch) = (Server::start(""), Batch::usual(20_000));
    (0..4).for_each(|_| drop(batch.submit(&server, "")));
    for priority in [1, 0] {
        let small = json!({"seed": 1, "k": 30, "y": vec![1; 10], "priority": priority});
        let wait = |round: u64| {
            std::thread::sleep(Duration::from_millis(300 + 37 * round));
            seconds(|| wait_for(&server, &server.submit(&small)))
        };
        let longest = (0..10).map(wait).fold(0.0, f64::max);
        report(
            &format!("priority {priority} behind four batches, the longest of 10 / 2 s"),
            longest,
            2.0,
            "s",
        );
    }
    assert_eq!(server.metric("bgmp_jobs_running"), 4.0);
}

pub fn lean() {
    let (server, batch) = (Server::start(""), Batch::usual(2000));
    let result = format!("{}/result?wait=200", batch.submit(&server, ""));
    let lean = server.get(&format!("{result}&fields={LEAN}")).header("accept-encoding", "gzip");
    report(
        "2,000 vectors, all fields / lean and gzipped",
        received(server.get(&result)) / 1e6,
        received(lean) / 1e6,
        "MB",
    );
}

pub fn million() {
    // `auto` samples the posterior of so small a problem, which takes ten times as long.
    let batches = [1_000_000, 100_000]
        .map(|vectors| Batch { algorithm: "bgmp-amp", ..Batch::new(vectors, (32, 8), 0.25) });
    type Way = fn(&Batch, &Server, &'static str) -> f64;
    for (what, way) in [("a job", Batch::job_seconds as Way), ("a request", Batch::direct_seconds)]
    {
        let server = Server::start("--max-memory 1GB");
        let [many, few] = batches.each_ref().map(|batch| way(batch, &server, LEAN));
        report(&format!("{what} of a million vectors / of 100,000"), many, few, "s");
        report("its peak memory / --max-memory", server.memory("VmHWM") / 1e6, 1000.0, "MB");
    }
}
