//! The real binary on a loopback port, and a client for it.
//!
//! Storage is SQLite and local files. With `BGMP_TEST_POSTGRES` (a server's URL without a database)
//! and `BGMP_TEST_S3` (`s3://bucket`, beside the `AWS_*` variables), the same tests use those.

use reqwest::blocking::{Client, RequestBuilder, Response};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// The binary, with none of the caller's settings.
pub fn binary() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bgmp"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("BGMP_")) {
        command.env_remove(name);
    }
    command
}

/// Storage that outlives the servers that are started on it.
pub struct Site {
    directory: tempfile::TempDir,
    urls: Vec<(&'static str, String)>,
}

impl Site {
    pub fn local() -> Arc<Self> {
        Arc::new(Self { directory: tempfile::tempdir().unwrap(), urls: Vec::new() })
    }

    pub fn new() -> Arc<Self> {
        let Ok(postgres) = std::env::var("BGMP_TEST_POSTGRES") else { return Self::local() };
        let directory = tempfile::tempdir().unwrap();
        let name = directory.path().file_name().unwrap().to_str().unwrap().replace('.', "");
        let create = format!("CREATE DATABASE \"{name}\"");
        let made =
            Command::new("psql").args([&format!("{postgres}/postgres"), "-qc", &create]).status();
        assert!(made.unwrap().success());
        for needed in ["AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"] {
            assert!(
                std::env::var(needed).is_ok(),
                "without {needed} the S3 client would look elsewhere"
            );
        }
        let bucket = std::env::var("BGMP_TEST_S3").unwrap();
        let urls = vec![
            ("BGMP_DATABASE_URL", format!("{postgres}/{name}")),
            ("BGMP_BLOB_URL", format!("{bucket}/{name}")),
        ];
        Arc::new(Self { directory, urls })
    }

    /// Whether several servers can run on it at once.
    pub fn is_shared(&self) -> bool {
        !self.urls.is_empty()
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    pub fn data(&self) -> PathBuf {
        self.path().join("data")
    }

    pub fn command(&self, flags: &str) -> Command {
        let mut command = binary();
        command.args(["serve", "--listen", "127.0.0.1:0"]).args(flags.split_whitespace());
        command.env("BGMP_DATA_DIR", self.data()).env("BGMP_FAILPOINTS", self.path());
        command.envs(self.urls.iter().cloned());
        command
    }

    pub fn start(self: &Arc<Self>, flags: &str) -> Server {
        let mut child = self.command(flags).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
        let (log, client) = (Arc::new(Mutex::new(String::new())), Client::builder().no_proxy());
        let client = client.timeout(Duration::from_secs(300)).build().unwrap();
        let mut server =
            Server { child, address: String::new(), site: self.clone(), log: log.clone(), client };
        // A benchmark's log would otherwise grow by a line a request.
        let keep = move |line: &str| {
            let mut log = log.lock().unwrap();
            if log.len() < 1 << 20 {
                log.extend([line, "\n"]);
            }
        };
        let address = lines.by_ref().inspect(|line| keep(line)).find_map(|line| {
            Some(line.split_once("listening on http://")?.1.split([' ', '"']).next()?.to_owned())
        });
        server.address = address.unwrap_or_else(|| panic!("it did not start: {}", server.log()));
        std::thread::spawn(move || lines.for_each(|line| keep(&line)));
        server
    }
}

/// Dropping it is `kill -9`.
pub struct Server {
    child: Child,
    pub address: String,
    pub site: Arc<Site>,
    log: Arc<Mutex<String>>,
    client: Client,
}

impl Server {
    pub fn start(flags: &str) -> Self {
        Site::new().start(flags)
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        self.client.request(method.parse().unwrap(), format!("http://{}{path}", self.address))
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.request("GET", path)
    }

    pub fn post(&self, path: &str, body: &Value) -> RequestBuilder {
        self.request("POST", path).body(body.to_string())
    }

    /// Queues a job, and returns its path.
    pub fn submit(&self, body: &Value) -> String {
        format!("/jobs/{}", self.post("/jobs", body).expect(202)["id"].as_str().unwrap())
    }

    /// Stores a matrix, and returns its id.
    pub fn store(&self, file: impl Into<reqwest::blocking::Body>) -> String {
        self.request("POST", "/matrices").body(file).expect(201)["id"].as_str().unwrap().into()
    }

    pub fn ended(&self, job: &str) -> Value {
        self.get(&format!("{job}?wait=200")).expect(200)
    }

    /// How many of a job's vectors are finished.
    pub fn done(&self, job: &str) -> u64 {
        self.get(job).expect(200)["progress"]["done"].as_u64().unwrap()
    }

    pub fn metric(&self, name: &str) -> f64 {
        let text = self.get("/metrics").send().unwrap().text().unwrap();
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.map_or(0.0, |value| value.parse().unwrap())
    }

    pub fn memory(&self, name: &str) -> f64 {
        memory_of(&self.child, name).unwrap()
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn exit(mut self) -> ExitStatus {
        eventually("the process exits", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            let log = self.log();
            log.lines()
                .skip(log.lines().count().saturating_sub(15))
                .for_each(|line| eprintln!("{line}"));
        }
    }
}

/// A size in bytes from Linux's account of a living process, such as `VmRSS` or its peak `VmHWM`.
pub fn memory_of(process: &Child, name: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).ok()?;
    let line = status.lines().find(|line| line.starts_with(name))?;
    Some(1024.0 * line.split_whitespace().nth(1)?.parse::<f64>().ok()?)
}

pub trait Call {
    /// The JSON of an answer that must have this status; null if there is no body.
    fn expect(self, status: u16) -> Value;
    /// The `detail` of a problem that must have this status and code.
    fn refused(self, status: u16, code: &str) -> String;
    fn events(self) -> Events;
}

impl Call for RequestBuilder {
    #[track_caller]
    fn expect(self, status: u16) -> Value {
        let response = self.send().unwrap();
        let (found, body) = (response.status().as_u16(), response.text().unwrap());
        assert_eq!(found, status, "{body:.600}");
        if body.is_empty() { Value::Null } else { serde_json::from_str(&body).unwrap() }
    }

    #[track_caller]
    fn refused(self, status: u16, code: &str) -> String {
        let response = self.send().unwrap();
        let (found, headers, body) =
            (response.status().as_u16(), response.headers().clone(), response.text().unwrap());
        let problem: Value = serde_json::from_str(&body).unwrap();
        assert_eq!((found, problem["code"].as_str()), (status, Some(code)), "{body:.600}");
        assert_eq!(headers["content-type"], "application/problem+json");
        assert_eq!(headers.contains_key("retry-after"), [429, 503, 507].contains(&status));
        problem["detail"].as_str().unwrap().into()
    }

    #[track_caller]
    fn events(self) -> Events {
        let response = self.header("accept", "text/event-stream").send().unwrap();
        assert_eq!(response.status(), 200);
        Events(BufReader::new(response))
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Event {
    pub name: String,
    pub id: Option<u64>,
    pub data: Value,
}

pub struct Events(pub BufReader<Response>);

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let mut event = Event::default();
        for line in (&mut self.0).lines().map_while(Result::ok) {
            match line.split_once(": ") {
                Some(("event", name)) => event.name = name.into(),
                Some(("id", id)) => event.id = Some(id.parse().unwrap()),
                Some(("data", data)) => event.data = serde_json::from_str(data).unwrap(),
                None if !event.name.is_empty() => return Some(event),
                _ => {}
            }
        }
        None
    }
}

/// Waits for something that must happen. The limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
