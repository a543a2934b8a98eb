//! Nothing that was accepted is lost, however the process ends.

use crate::draw::Random;
use crate::server::{Call, Server, Site, eventually};
use crate::wire::{request, with};
use crate::{endless, lasting, timeless};
use rustix::process::Signal;
use serde_json::{Value, json};
use std::time::Duration;

#[test]
fn after_fifty_kills_every_accepted_job_has_ended_once_with_the_right_bits() {
    let (site, mut random, flags) = (Site::new(), Random::new(1), "--lease 1s --max-attempts 1000");
    // Payloads in the database and in blobs, and solves that a kill can land in.
    let bodies = [
        request(&crate::ordinary(1)),
        request(&crate::Problem::gaussian(2, (100, 200), 0.1, 40.0)),
        lasting(3, 40),
    ];
    let (mut accepted, mut sent) = (Vec::new(), 0);
    for _ in 0..50 {
        let (server, lifetime) =
            (site.start(flags), Duration::from_secs_f64(0.15 * random.uniform()));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(lifetime);
                server.signal(Signal::KILL);
            });
            // A request that got no answer is sent again under its key, as a client would.
            for _ in 0..4 {
                let answer =
                    server.post("/jobs", &bodies[sent % 3]).header("idempotency-key", sent).send();
                let Ok(job) = answer.and_then(|answer| answer.json::<Value>()) else { break };
                accepted.push(format!("/jobs/{}", job["id"].as_str().unwrap()));
                sent += 1;
            }
        });
    }

    let server = site.start(flags);
    let expected =
        bodies.each_ref().map(|body| timeless(server.post("/recover", body).expect(200)));
    let mut restarted = 0;
    for (i, job) in accepted.iter().enumerate() {
        let mut events: Vec<_> = server.get(&format!("{job}/events")).events().collect();
        let result = events.pop().unwrap().data;
        assert!(events.iter().zip(1..).all(|(event, id)| event.id == Some(id)));
        let last_run = events.rsplit(|event| event.name == "restart").next().unwrap();
        let iterations = last_run
            .iter()
            .filter(|event| event.name == "iteration")
            .map(|event| event.data.clone());
        assert!(
            result["history"] == iterations.collect::<Value>()
                && timeless(result) == expected[i % 3],
            "{job}"
        );
        restarted += usize::from(server.ended(job)["attempts"] != 1);
    }
    let listed = server.get("/jobs?limit=1000").expect(200)["jobs"].as_array().unwrap().len();
    assert!(
        (sent..=sent + 1).contains(&listed) && restarted > 0,
        "{sent} accepted, {listed} listed, {restarted} restarted"
    );
}

#[test]
fn a_job_that_keeps_losing_its_process_fails_and_its_readers_see_each_restart() {
    let (site, flags) = (Site::new(), "--lease 1s --max-attempts 3");
    let job = site.start("--workers 0").submit(&endless());
    let events = format!("{job}/events");
    for attempt in 1..=3 {
        let server = site.start(flags);
        let mut stream = server.get(&events).events();
        stream.find(|event| attempt == 1 || event.data["attempt"] == attempt).unwrap();
    }
    let server = site.start(flags);
    assert_eq!(server.ended(&job)["error"]["code"], "too_many_attempts");
    assert_eq!(server.get(&events).events().filter(|event| event.name == "restart").count(), 2);
}

#[test]
fn sigterm_stops_intake_and_lets_work_finish() {
    let server = Server::start("--grace 5m --workers 1");
    let [running, waiting] = [endless(), lasting(1, 5)].map(|body| server.submit(&body));
    server.get(&format!("{running}/events")).events().next().unwrap();
    let direct = server.post("/recover", &lasting(2, 300)).events();
    server.signal(Signal::TERM);
    eventually("it is not ready", || server.get("/readyz").send().unwrap().status() == 503);
    server.post("/jobs", &lasting(1, 5)).refused(503, "shutting_down");
    assert_eq!(direct.last().unwrap().name, "result");
    assert_eq!(server.get(&waiting).expect(200)["status"], "queued");
    // With the last of its work gone, it does not wait out the grace period.
    let _ = server.request("POST", &format!("{running}/cancel")).send();
    assert!(server.exit().success());
}

#[test]
fn after_the_grace_period_jobs_are_requeued_and_streams_closed() {
    let server = Server::start("--grace 100ms --max-attempts 1");
    let (site, job) = (server.site.clone(), server.submit(&endless()));
    let (mut followed, direct) = (
        server.get(&format!("{job}/events")).events(),
        server.post("/recover", &endless()).events(),
    );
    followed.next().unwrap();
    server.signal(Signal::TERM);
    assert!(followed.all(|event| event.name == "iteration"));
    assert_eq!(direct.last().unwrap().data["code"], "shutting_down");
    assert!(server.exit().success());
    assert_eq!(
        site.start("--workers 0 --max-attempts 1").get(&job).expect(200)["status"],
        "queued"
    );
}

fn refusal_to_start(site: &Site) -> String {
    let output = site.command("").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_directory_that_is_in_use_is_left_alone() {
    let server = Site::local().start("");
    let job = server.submit(&with(&endless(), json!({"seed": 5})));
    server.get(&format!("{job}/events")).events().next().unwrap();
    assert!(refusal_to_start(&server.site).contains("in use by another bgmp process"));
    assert_eq!(server.get(&job).expect(200)["attempts"], 1);
}

#[test]
fn a_directory_from_a_newer_release_is_left_alone() {
    let site = Site::local();
    let job = site.start("--workers 0").submit(&lasting(1, 1));
    let run = |statement: &'static str| {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let pool = sqlx::SqlitePool::connect(site.data().join("queue.db").to_str().unwrap())
                .await
                .unwrap();
            sqlx::query(statement).execute(&pool).await.unwrap();
            pool.close().await;
        })
    };
    run("INSERT INTO _sqlx_migrations VALUES (9999, 'future', CURRENT_TIMESTAMP, TRUE, x'00', 0)");
    assert!(refusal_to_start(&site).contains("newer release"));
    run("DELETE FROM _sqlx_migrations WHERE version = 9999");
    assert_eq!(site.start("").ended(&job)["status"], "succeeded");
}
