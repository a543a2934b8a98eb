//! A batch is solved in parts, and stays one job to its client.

use crate::draw::Random;
use crate::server::{Call, Event, Server, Site, eventually};
use crate::wire::{rows, with};
use crate::{batch_of, lasting, lasting_batch, timeless};
use rustix::process::Signal;
use serde_json::{Value, json};
use std::time::Duration;

fn result(server: &Server, job: &str) -> Value {
    timeless(server.get(&format!("{job}/result?wait=200")).expect(200))
}

fn solves(server: &Server) -> f64 {
    server.metric(r#"bgmp_solves_total{outcome="succeeded"}"#)
}

/// Checks that the ids count on, that progress only rises, and that each vector's events since its
/// last restart are its history.
fn check_events(mut events: Vec<Event>) {
    events.retain(|event| event.id.is_some());
    assert!(events.iter().zip(1..).all(|(event, id)| event.id == Some(id)));
    let last = events.pop().unwrap();
    let results = last.data["results"].as_array().unwrap();
    let (mut histories, mut done) = (vec![Vec::new(); results.len()], 0);
    for Event { name, mut data, .. } in events {
        let number = |value: &Value| value.as_u64().unwrap() as usize;
        match name.as_str() {
            "iteration" => {
                let vector = number(&data.as_object_mut().unwrap().remove("vector").unwrap());
                assert!(vector >= done);
                histories[vector].push(data);
            }
            "restart" => {
                let lost = number(&data["vectors"][0])..=number(&data["vectors"][1]);
                assert!(*lost.start() >= done, "a finished vector was solved again");
                histories[lost].iter_mut().for_each(Vec::clear);
            }
            "progress" => {
                assert!(number(&data["done"]) > done && data["total"] == results.len());
                done = number(&data["done"]);
            }
            _ => assert_eq!(name, "switch"),
        }
    }
    assert_eq!(done, results.len());
    for (result, history) in results.iter().zip(histories) {
        assert!(result.get("error").is_some() || result["history"] == json!(history));
    }
}

#[test]
fn parts_give_the_bits_of_the_whole_batch() {
    let (server, mut plain) = (Server::start(""), batch_of(131, (24, 40)));
    plain["ys"][70] = json!(vec![1e200; 24]);
    let mut with_gaps =
        with(&batch_of(130, (24, 40)), json!({"missing": "skip", "intercept": true}));
    with_gaps["ys"][129][3] = Value::Null;
    let prior =
        |vector: usize| Vec::from_iter((0..40).map(|k| 0.02 * ((vector + k) % 9 + 1) as f64));
    with_gaps["support_prior"] = (0..130).map(|vector| json!(prior(vector))).collect();
    with_gaps["weights"] = (0..24).map(|m| json!(1 + m % 3)).collect();
    // Mostly zeros, which an array is otherwise stored without.
    with_gaps["x_true"] =
        (0..130).map(|i| Value::from_iter((0..40).map(|k| f64::from(k == i % 40)))).collect();
    let few = batch_of(5, (24, 40));
    let stored =
        json!({"matrix_id": server.store(few["h"].to_string()), "h": null, "algorithm": "ep"});
    let complex = json!({"re": few["ys"], "im": batch_of(5, (24, 41))["ys"]});
    let bodies = [
        plain,
        with_gaps,
        with(&few, stored),
        with(&few, json!({"ys": complex, "algorithm": "bgmp"})),
        json!({"operator": "convolution", "kernel": [1, 0.5, 0.2], "ys": few["ys"], "algorithm": "ep"}),
    ];
    for (case, body) in bodies.iter().enumerate() {
        let expected = timeless(server.post("/recover/batch", body).expect(200));
        let (before, job) = (solves(&server), server.submit(body));
        assert!(result(&server, &job) == expected, "{case}");
        assert!(solves(&server) - before >= 3.0, "{case}");
        check_events(server.get(&format!("{job}/events")).events().collect());
        assert_eq!(server.ended(&job)["attempts"], 1);
    }
}

/// H is large enough for f32. Some vectors have no noise, and are solved again in f64.
#[test]
fn parts_choose_the_precision_that_the_whole_batch_does() {
    let (server, mut random) = (Server::start(""), Random::new(1));
    let h = random.gaussian::<f64>(700, 1500);
    let mut measure = |i: usize| {
        let clean = &h * random.signal::<f64>(1500, 0.02) * if i == 65 { 1e4 } else { 1.0 };
        json!(random.noisy(clean, if i % 4 == 1 { 0.0 } else { 1e-4 }).as_slice())
    };
    let ys: Value = (0..70).map(&mut measure).collect();
    let body = json!({"matrix_id": server.store(rows(&h).to_string()), "ys": ys, "algorithm": "bgmp-amp",
        "fields": "values,precision,iterations"});
    // With that noise, the one loud vector puts them all in f64.
    for (more, precisions) in
        [(json!({}), &["f32", "f64"][..]), (json!({"sigma2": 1e-4}), &["f64"])]
    {
        let body = with(&body, more);
        let expected = server.post("/recover/batch", &body).expect(200);
        let used = expected["results"]
            .as_array()
            .unwrap()
            .iter()
            .map(|one| one["precision"].as_str().unwrap());
        assert_eq!(Vec::from_iter(std::collections::BTreeSet::from_iter(used)), precisions);
        assert!(
            server.get(&format!("{}/result?wait=200", server.submit(&body))).expect(200)
                == expected
        );
    }
}

#[test]
fn a_batch_with_one_support_stays_whole() {
    let (server, body) =
        (Server::start(""), with(&batch_of(70, (24, 40)), json!({"joint_support": true})));
    let job = server.submit(&body);
    let found = result(&server, &job);
    assert_eq!(solves(&server), 1.0);
    assert!(found == timeless(server.post("/recover/batch", &body).expect(200)));
    check_events(server.get(&format!("{job}/events")).events().collect());
}

#[test]
fn kills_at_random_moments_cost_only_the_parts_in_flight() {
    let (site, mut random) = (Site::new(), Random::new(2));
    let (flags, body) = ("--lease 1s --workers 2 --max-attempts 1000", lasting_batch(400, 12));
    let job = site.start("--workers 0").submit(&body);
    let (mut kills, mut done) = (0, 0);
    while done < 400 && kills < 25 {
        let server = site.start(flags);
        assert!(server.done(&job) >= done);
        std::thread::sleep(Duration::from_secs_f64(0.25 * random.uniform()));
        (kills, done) = (kills + 1, server.done(&job));
    }
    let server = site.start(flags);
    assert!(result(&server, &job) == timeless(server.post("/recover/batch", &body).expect(200)));
    let events: Vec<_> = server.get(&format!("{job}/events")).events().collect();
    let lost = events.iter().filter(|event| event.name == "restart").map(|event| {
        event.data["vectors"][1].as_u64().unwrap() + 1 - event.data["vectors"][0].as_u64().unwrap()
    });
    let lost: Vec<_> = lost.collect();
    // Each of the two workers solves one part, and may be storing another.
    assert!((1..=4 * kills).contains(&lost.len()), "{lost:?} in {kills} kills");
    assert!(lost.iter().all(|&vectors| vectors <= 400 / 16), "{lost:?}");
    check_events(events);
}

#[test]
fn nodes_share_a_batch_and_one_that_was_cut_off_adds_nothing_late() {
    let (site, body) = (Site::new(), lasting_batch(48, 40));
    if !site.is_shared() {
        return;
    }
    let nodes = [(); 2].map(|()| site.start("--lease 1s --workers 1"));
    let job = nodes[0].submit(&body);
    eventually("both have solved a part", || nodes.iter().all(|node| solves(node) > 0.0));
    nodes[1].signal(Signal::STOP);
    let found = result(&nodes[0], &job);
    nodes[1].signal(Signal::CONT);
    assert!(found == timeless(nodes[1].post("/recover/batch", &body).expect(200)));
    check_events(nodes[1].get(&format!("{job}/events")).events().collect());
}

#[test]
fn a_part_that_keeps_losing_its_process_fails_its_job() {
    let (site, flags) = (Site::new(), "--lease 1s --max-attempts 2 --workers 2");
    let job = site.start("--workers 0").submit(&lasting_batch(2, 100_000));
    for attempt in 1..=2 {
        let server = site.start(flags);
        eventually("it runs", || server.get(&job).expect(200)["attempts"] == attempt);
    }
    let ended = site.start(flags).ended(&job);
    assert_eq!(ended["error"]["code"], "too_many_attempts");
}

#[test]
fn finished_vectors_are_read_while_it_runs_and_outlive_a_stop_and_a_cancellation() {
    let server = Server::start("--workers 1 --grace 10ms");
    let (site, body) = (server.site.clone(), lasting_batch(400, 100));
    let job = server.submit(&body);
    let first = format!("{job}/result?vectors=1-2");
    let early = timeless(server.get(&format!("{first}&wait=200")).expect(200));
    assert!(early == timeless(server.post("/recover/batch?vectors=1-2", &body).expect(200)));
    for query in ["", "?vectors=2-", "?vectors=399"] {
        let detail = server.get(&format!("{job}/result{query}")).refused(409, "not_finished");
        assert!(detail.contains("?vectors=0-"), "{detail}");
    }
    assert!(server.get(&format!("{job}/plot.svg?vector=2")).send().unwrap().status().is_success());
    server.signal(Signal::TERM);
    assert!(server.exit().success());

    let server = site.start("--workers 0");
    assert_eq!(server.get(&job).expect(200)["status"], "queued");
    assert!(server.done(&job) >= 3);
    server.request("POST", &format!("{job}/cancel")).expect(200);
    server.get(&format!("{job}/result")).refused(409, "cancelled");
    server.get(&format!("{job}/result?vectors=399")).refused(409, "cancelled");
    assert!(timeless(server.get(&first).expect(200)) == early);
    let last = server.get(&format!("{job}/events?vectors=1")).events().last().unwrap();
    assert_eq!(last.data["code"], "cancelled");
}

#[test]
fn a_batch_whose_part_ends_within_the_grace_goes_back_to_the_queue() {
    let server = Server::start("--workers 1 --grace 100s");
    let (site, job) = (server.site.clone(), server.submit(&lasting_batch(400, 100)));
    // Nodes can share only PostgreSQL, and there the one that stops must do this by itself.
    let watcher = site.is_shared().then(|| site.start("--workers 0"));
    eventually("it has begun", || server.done(&job) > 0);
    server.signal(Signal::TERM);
    assert!(server.exit().success());
    let watcher = watcher.unwrap_or_else(|| site.start("--workers 0"));
    assert_eq!(watcher.get(&job).expect(200)["status"], "queued");
    assert_eq!(watcher.metric("bgmp_jobs_running"), 0.0);
}

#[test]
fn cancelling_or_deleting_stops_every_part() {
    let server = Server::start("--workers 2");
    for (round, (method, suffix, status)) in
        (1..).zip([("POST", "/cancel", 200), ("DELETE", "", 204)])
    {
        let job = server.submit(&lasting_batch(5, 100_000));
        for vector in 0..2 {
            server
                .get(&format!("{job}/events"))
                .events()
                .find(|event| event.data["vector"] == vector);
        }
        server.request(method, &format!("{job}{suffix}")).expect(status);
        eventually("both parts stop", || {
            server.metric(r#"bgmp_solves_total{outcome="cancelled"}"#) == f64::from(2 * round)
        });
    }
    assert_eq!(server.metric("bgmp_jobs_running"), 0.0);
}

#[test]
fn a_batch_leaves_no_blob_and_no_memory_behind() {
    let (site, body) = (Site::local(), batch_of(256, (48, 96)));
    let server = site.start("");
    let jobs = [(); 2].map(|()| server.submit(&body));
    let blobs = || site.data().join("blobs").read_dir().unwrap().count();
    assert!(result(&server, &jobs[0]) == result(&server, &jobs[1]));
    assert_eq!(server.metric("bgmp_matrix_loads_total"), 2.0);
    eventually("its H is dropped", || server.metric("bgmp_memory_reserved_bytes") == 0.0);
    eventually("only the four parts of each are left", || blobs() == 8);
    server.request("DELETE", &jobs[0]).expect(204);
    eventually("the first is deleted", || blobs() == 4);
    drop(server);

    let server = site.start("--job-ttl 1ms");
    eventually("the second expires", || blobs() == 0);
    server.get(&jobs[1]).refused(404, "not_found");
}

#[test]
fn a_batch_that_no_node_could_hold_is_solved_in_parts() {
    let (server, body) = (Server::start("--max-memory 24MB"), batch_of(4000, (16, 24)));
    let body = with(&body, json!({"algorithm": "bgmp-amp", "max_iterations": 30, "tolerance": 0}));
    server.post("/recover/batch", &body).refused(413, "too_large");
    let job = server.submit(&body);
    let found = server.get(&format!("{job}/result?wait=200&fields=iterations")).expect(200);
    assert_eq!(found["results"].as_array().unwrap().len(), 4000);
    assert_eq!(found["results"][3999], json!({"iterations": 30}));
}

#[test]
fn the_time_limit_holds_for_all_parts_together() {
    let server = Server::start("--time-limit 1s");
    for (more, named) in
        [(json!({}), "--time-limit"), (json!({"time_limit": 0.6}), "`time_limit` of 600ms")]
    {
        let job = server.submit(&with(&lasting_batch(1000, 30), more));
        let detail = server.get(&format!("{job}/result?wait=200")).refused(422, "time_limit");
        assert!(detail.contains(named), "{detail}");
    }
}

#[test]
fn a_small_job_passes_batches_and_a_higher_priority_passes_all() {
    let site = Site::new();
    let front = site.start("--workers 0");
    let with_priority =
        |priority| front.submit(&with(&lasting(1, 20), json!({"priority": priority})));
    let last = with_priority(-1);
    let batches = [(); 3].map(|()| front.submit(&lasting_batch(200, 20)));
    let [small, second, first] = [0, 1, 9].map(with_priority);
    drop(front);

    let server = site.start("--workers 1");
    server.ended(&small);
    assert!(batches.iter().all(|batch| (1..200).contains(&server.done(batch))));
    assert_eq!(server.get(&last).expect(200)["status"], "queued");
    let started = [&first, &second, &batches[0], &batches[2], &small]
        .map(|job| server.get(job).expect(200)["started_at"].as_str().unwrap().to_owned());
    assert!(started.is_sorted(), "{started:?}");
}

#[test]
fn batches_that_have_begun_count_against_the_queues_limit() {
    let (server, body) = (Server::start("--workers 1 --max-queue 2"), lasting_batch(1000, 50));
    for _ in 0..2 {
        let job = server.submit(&body);
        eventually("it has begun", || server.done(&job) > 0);
    }
    // One runs, or else both wait for a moment between two parts.
    let statuses = [(); 2].map(|()| server.post("/jobs", &body).send().unwrap().status().as_u16());
    assert!(statuses.contains(&429), "{statuses:?}");
}
