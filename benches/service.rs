//! The service's overheads, on loopback against the real binary.
//! `cargo bench --bench service -- NAME` runs the parts whose names contain NAME.

#[path = "support/batches.rs"]
mod batches;
#[path = "../tests/support/draw.rs"]
#[allow(dead_code)]
mod draw;
#[path = "../tests/support/server.rs"]
#[allow(dead_code)]
mod server;
mod support;
#[path = "../tests/support/wire.rs"]
#[allow(dead_code)]
mod wire;

use draw::{Problem, Random, blind, median};
use serde_json::{Value, json};
use server::{Call, Server, Site, eventually};
use std::sync::Arc;
use std::time::{Duration, Instant};
use support::{report, seconds};

fn main() {
    support::run(&[
        ("overhead", overhead),
        ("probe", probe),
        ("upload", upload),
        ("json", parsing),
        ("queue", queue),
        ("history", history),
        ("workers", workers),
        ("parts", batches::parts),
        ("priority", batches::priority),
        ("lean", batches::lean),
        ("million", batches::million),
    ]);
}

fn start() -> Server {
    Server::start("--max-queue 200000")
}

fn small(server: &Server) -> (Problem, Value) {
    let problem = Problem::gaussian(1, (128, 256), 0.1, 40.0);
    let body =
        json!({"matrix_id": server.store(wire::npy(&problem.h, "<f8")), "y": problem.y.as_slice()});
    (problem, body)
}

/// The median milliseconds of a request, to the last byte of its answer.
fn latency(count: usize, request: reqwest::blocking::RequestBuilder) -> f64 {
    let send = || {
        request.try_clone().unwrap().send().unwrap().error_for_status().unwrap().bytes().unwrap()
    };
    median((0..count).map(|_| 1e3 * seconds(send)))
}

fn in_parallel(clients: usize, count: usize, request: impl Fn() + Sync) {
    std::thread::scope(|scope| {
        (0..clients)
            .for_each(|_| drop(scope.spawn(|| (0..count / clients).for_each(|_| request()))))
    });
}

fn overhead() {
    let server = start();
    let (problem, body) = small(&server);
    let (h, options) = (problem.matrix(), blind(bgmp::Algorithm::Auto));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let library = pool.install(|| {
        median((0..2000).map(|_| 1e3 * seconds(|| bgmp::recover(&h, &problem.y, &options))))
    });
    report(
        "POST /recover / the library call",
        latency(2000, server.post("/recover", &body)),
        library,
        "ms",
    );

    let resident = |count| {
        in_parallel(4, count, || _ = latency(1, server.post("/recover", &body)));
        server.memory("VmRSS") / 1e6
    };
    let before = resident(10_000);
    report("memory after 100,000 more requests / before", resident(100_000), before, "MB");
}

fn dense(k: usize, m: usize, iterations: u32) -> Value {
    let y = Random::new(1).signal::<f64>(m, 1.0);
    json!({"seed": 1, "k": k, "y": y.as_slice(), "lambda": 0.4, "sigma2": 0.1, "algorithm": "bgmp", "tolerance": 0, "max_iterations": iterations})
}

fn probe() {
    let server = start();
    let slowest = || {
        let once = |_| {
            std::thread::sleep(Duration::from_millis(3));
            latency(1, server.get("/healthz"))
        };
        let mut all: Vec<_> = (0..2000).map(once).collect();
        all.sort_by(f64::total_cmp);
        all[1980]
    };
    let idle = slowest();
    let mut solves = [(); 3].map(|()| server.post("/recover", &dense(8192, 5734, 10_000)).events());
    solves.iter_mut().for_each(|solve| drop(solve.next()));
    report("/healthz 99th percentile, three large solves / idle", slowest(), idle, "ms");
}

fn upload() {
    let (server, file) = (start(), wire::npy(&Random::new(1).gaussian(5734, 8192), "<f4"));
    let size = file.len() as f64;
    let id = server.store(file);
    report("peak memory of an upload / its .npy", server.memory("VmHWM") / 1e6, size / 1e6, "MB");
    let body =
        json!({"matrix_id": id, "y": vec![1; 5734], "algorithm": "bgmp-amp", "max_iterations": 1});
    let [first, second] = [(); 2].map(|()| latency(1, server.post("/recover", &body)));
    report("one iteration on it: second request / first", second, first, "ms");
    println!("loads of the matrix: {}", server.metric("bgmp_matrix_loads_total"));
}

fn parsing() {
    let (server, h) = (start(), wire::rows(&Random::new(1).gaussian(2000, 2450)));
    let text = json!({"h": h, "y": vec![1; 2000], "algorithm": "bgmp-amp", "max_iterations": 1})
        .to_string();
    let megabytes = text.len() as f64 / 1e6;
    let tree = seconds(|| serde_json::from_str::<Value>(&text));
    let refusal = |body: String, status, code| {
        let request = || server.request("POST", "/recover").body(body.clone());
        median((0..9).map(|_| request()).map(|request| seconds(|| request.refused(status, code))))
    };
    // A stray first byte ends a request before H is parsed, and a short y right after.
    let parsing = refusal(text.replacen(r#""y":[1,"#, r#""y":["#, 1), 422, "invalid_field")
        - refusal(format!("x{text}"), 400, "invalid_json");
    report("parsing alone / serde_json's tree", megabytes / parsing, megabytes / tree, "MB/s");
    let own = latency(5, server.request("POST", "/recover").body(text)) / 1e3;
    report(
        &format!("a whole request of {megabytes:.0} MB / serde_json's tree of it"),
        megabytes / own,
        megabytes / tree,
        "MB/s",
    );
}

fn drain(server: &Server) {
    let started = Instant::now();
    eventually("the queue is empty", || {
        // Asking often would take the cores from the workers that are being timed.
        std::thread::sleep(Duration::from_millis(20).max(started.elapsed() / 100));
        server.metric("bgmp_queue_depth") == 0.0 && server.metric("bgmp_jobs_running") == 0.0
    });
}

/// Jobs a second that these nodes finish, from a backlog.
fn backlog_rate(
    site: &Arc<Site>,
    body: &Value,
    count: usize,
    nodes: &dyn Fn() -> Vec<Server>,
) -> f64 {
    let front = site.start("--workers 0");
    in_parallel(8, count, || drop(front.submit(body)));
    drop(front);
    let nodes = nodes();
    count as f64 / seconds(|| drain(&nodes[0]))
}

fn queue() {
    let server = start();
    let body = small(&server).1;
    let rate = |request: &(dyn Fn() + Sync)| {
        1000.0
            / seconds(|| {
                in_parallel(8, 1000, request);
                drain(&server);
            })
    };
    let direct = rate(&|| _ = latency(1, server.post("/recover", &body)));
    report(
        "jobs submitted and finished / direct requests",
        rate(&|| drop(server.submit(&body))),
        direct,
        "a second",
    );
}

fn history() {
    let trivial = json!({"h": [[1]], "y": [1], "max_iterations": 1});
    let sites = [1, 100].map(|thousands| {
        let server = start();
        for run in 0..thousands {
            let labelled =
                wire::with(&trivial, json!({"labels": {"run": run.to_string(), "site": "a"}}));
            in_parallel(20, 1000, || drop(server.submit(&labelled)));
            drain(&server);
        }
        server.site.clone()
    });
    let measure = |site: &Arc<Site>| {
        let server = site.start("");
        let listing =
            latency(200, server.get("/jobs")) + latency(200, server.get("/jobs?status=queued"));
        drop(server);
        [listing, backlog_rate(site, &trivial, 400, &|| vec![site.start("--workers 8")])]
    };
    let rounds = [(); 5].map(|()| sites.each_ref().map(measure));
    for (i, (what, unit)) in
        [("listing", "ms"), ("jobs claimed and finished", "a second")].into_iter().enumerate()
    {
        let [few, many] = [0, 1].map(|size| median(rounds.map(|round| round[size][i])));
        report(&format!("{what}, 100,000 finished jobs / 1,000"), many, few, unit);
    }
    let server = sites[1].start("");
    for filter in [
        "label=run:0",
        "label=site:a",
        "label=site:a&label=run:0",
        "since=2000-01-01",
        "since=0s",
        "matrix_id=ab",
    ] {
        let rounds = [(); 5].map(|()| {
            [filter, ""].map(|query| latency(100, server.get(&format!("/jobs?{query}"))))
        });
        let [filtered, plain] = [0, 1].map(|way| median(rounds.map(|round| round[way])));
        report(&format!("listing by {filter} / with no filter"), filtered, plain, "ms");
    }
}

/// A node with one worker, on one core.
fn on_core(site: &Arc<Site>, core: usize, flags: &str) -> Server {
    // A child takes the cores of the thread that starts it.
    let start = || {
        #[cfg(target_os = "linux")]
        {
            let mut cores = rustix::thread::CpuSet::new();
            cores.set(core);
            rustix::thread::sched_setaffinity(None, &cores).unwrap();
        }
        site.start(&format!("--workers 1 {flags}"))
    };
    std::thread::scope(|scope| scope.spawn(start).join().unwrap())
}

fn workers() {
    if std::env::var_os("BGMP_TEST_POSTGRES").is_none() {
        return println!(
            "two workers / one: needs BGMP_TEST_POSTGRES; run it under .ci/with-services"
        );
    }
    let site = Site::new();
    let rate = |count| {
        backlog_rate(&site, &dense(2000, 1400, 150), 32, &|| {
            (0..count).map(|core| on_core(&site, core, "")).collect()
        })
    };
    report("two one-core workers / one", rate(2), rate(1), "jobs a second");

    let trivial = json!({"h": [[1]], "y": [1], "max_iterations": 1});
    let rate =
        |site: Arc<Site>| backlog_rate(&site, &trivial, 3000, &|| vec![site.start("--workers 16")]);
    report(
        "jobs claimed and finished, PostgreSQL / SQLite",
        rate(Site::new()),
        rate(Site::local()),
        "a second",
    );
}
