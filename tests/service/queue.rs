//! The `/jobs` routes, while nothing crashes.

use crate::server::{Call, Server, Site, eventually};
use crate::wire::{npy, request, with};
use crate::{endless, lasting, ordinary, timeless};
use serde_json::{Value, json};

#[test]
fn a_job_gives_what_recover_gives() {
    let (server, body) = (Server::start(""), request(&ordinary(1)));
    let accepted = server.post("/jobs", &body).send().unwrap();
    let job = accepted.headers()["location"].to_str().unwrap().to_owned();
    assert_eq!(
        (accepted.status().as_u16(), accepted.json::<Value>().unwrap()["status"].take()),
        (202, json!("queued"))
    );
    let ended = server.ended(&job);
    assert_eq!((&ended["status"], &ended["attempts"]), (&json!("succeeded"), &json!(1)));
    assert_eq!(
        timeless(server.get(&format!("{job}/result")).expect(200)),
        timeless(server.post("/recover", &body).expect(200))
    );
    server.request("POST", &format!("{job}/cancel")).refused(409, "already_finished");
    server.request("DELETE", &job).expect(204);
    server.get(&job).refused(404, "not_found");
}

#[test]
fn an_idempotency_key_holds_across_restarts_and_past_the_end() {
    let (site, body) = (Site::new(), request(&ordinary(2)));
    let keyed =
        |server: &Server, body| server.post("/jobs", body).header("idempotency-key", "it's; mine");
    let server = site.start("--workers 0");
    let ids: Vec<_> = std::thread::scope(|scope| {
        [(); 6]
            .map(|()| scope.spawn(|| keyed(&server, &body).expect(202)["id"].take()))
            .map(|id| id.join().unwrap())
            .into()
    });
    assert!(ids.iter().all(|id| *id == ids[0]));
    drop(server);

    let (server, other) = (site.start(""), with(&body, json!({"lambda": 0.2})));
    server.ended(&format!("/jobs/{}", ids[0].as_str().unwrap()));
    let again = keyed(&server, &body).expect(202);
    assert_eq!((&again["id"], &again["status"]), (&ids[0], &json!("succeeded")));
    keyed(&server, &other).refused(409, "idempotency_conflict");
    assert_eq!(server.get("/jobs").expect(200)["jobs"].as_array().unwrap().len(), 1);
}

#[test]
fn events_replay_to_any_reader_from_any_place() {
    let server = Server::start("");
    let path = format!("{}/events", server.submit(&lasting(1, 400)));
    let during = [(); 3].map(|()| server.get(&path).events());
    let mut interrupted: Vec<_> = server.get(&path).events().take(7).collect();
    interrupted.extend(server.get(&path).header("last-event-id", 7).events());

    let after: Vec<_> = server.get(&path).events().collect();
    assert!(
        after[..400]
            .iter()
            .zip(1..)
            .all(|(event, i)| event.id == Some(i) && event.data["iteration"] == i)
    );
    assert!(after.len() == 401 && after[400].name == "result" && interrupted == after);
    assert!(during.into_iter().all(|reader| reader.collect::<Vec<_>>() == after));
    assert!(
        server.get(&path).header("last-event-id", 400).events().collect::<Vec<_>>() == after[400..]
    );
    assert_eq!(after[400].id, Some(401));
    server.get(&path).header("last-event-id", 401).expect(204);

    assert!(server.get(&path).header("last-event-id", "").events().collect::<Vec<_>>() == after);
    for no_id in ["-1", "1.5", "1,2", "first", "18446744073709551616"] {
        server.get(&path).header("last-event-id", no_id).expect(400);
    }
}

#[test]
fn racing_submissions_never_pass_the_queues_limit() {
    let server = Server::start("--workers 0 --max-queue 5");
    let body = lasting(1, 1);
    for _ in 0..5 {
        let submit = || server.post("/jobs", &body).send().unwrap().status().as_u16();
        let statuses = std::thread::scope(|scope| {
            [(); 16].map(|()| scope.spawn(submit)).map(|thread| thread.join().unwrap())
        });
        let count = |wanted| statuses.iter().filter(|&&status| status == wanted).count();
        assert_eq!((count(202), count(429)), (5, 11));
        for job in server.get("/jobs").expect(200)["jobs"].as_array().unwrap() {
            server.request("DELETE", &format!("/jobs/{}", job["id"].as_str().unwrap())).expect(204);
        }
    }
}

#[test]
fn cancelling_or_deleting_stops_a_running_job() {
    let server = Server::start("--workers 1");
    for (stopped, (method, suffix, status, code)) in
        (1..).zip([("POST", "/cancel", 200, "cancelled"), ("DELETE", "", 204, "not_found")])
    {
        let job = server.submit(&endless());
        let mut stream = server.get(&format!("{job}/events")).events();
        stream.next().unwrap();
        server.get(&format!("{job}/result")).refused(409, "not_finished");
        server.request(method, &format!("{job}{suffix}")).expect(status);
        assert_eq!(stream.last().unwrap().data["code"], code);
        eventually("the solve stops", || {
            server.metric(r#"bgmp_solves_total{outcome="cancelled"}"#) == f64::from(stopped)
        });
    }
}

#[test]
fn a_job_that_runs_out_of_time_fails_alone() {
    let server = Server::start("--time-limit 2s");
    let [slow, quick] = [endless(), request(&ordinary(3))].map(|body| server.submit(&body));
    assert!(
        server
            .get(&format!("{slow}/result?wait=100"))
            .refused(422, "time_limit")
            .contains("--time-limit")
    );
    assert_eq!(
        (&server.ended(&slow)["status"], &server.ended(&quick)["status"]),
        (&json!("failed"), &json!("succeeded"))
    );
}

#[test]
#[cfg(debug_assertions)]
fn a_job_that_panics_fails_alone() {
    let (server, body) = (Server::start("--workers 1"), request(&ordinary(4)));
    std::fs::write(server.site.path().join("solve"), "").unwrap();
    let [first, second] = [(); 2].map(|()| server.submit(&body));
    assert_eq!(server.ended(&first)["error"]["code"], "internal");
    assert_eq!(server.ended(&second)["status"], "succeeded");
    assert_eq!(server.metric("bgmp_queue_depth"), 0.0);
}

#[test]
fn a_waiting_job_keeps_its_matrix() {
    let (server, problem) = (Server::start("--workers 0"), ordinary(5));
    let id = server.store(npy(&problem.h, "<f8"));
    let job = server.submit(&json!({"matrix_id": id, "y": problem.y.as_slice()}));
    server.request("DELETE", &format!("/matrices/{id}")).refused(409, "matrix_in_use");
    server.request("POST", &format!("{job}/cancel")).expect(200);
    server.request("DELETE", &format!("/matrices/{id}")).expect(204);
}

#[test]
fn a_full_queue_refuses_jobs_and_still_lists_cancels_and_deletes() {
    let (server, body) = (Server::start("--workers 0 --max-queue 3"), lasting(1, 1));
    let jobs = [(); 3].map(|()| server.submit(&body));
    assert!(server.post("/jobs", &body).refused(429, "queue_full").contains("--max-queue"));
    server.request("POST", &format!("{}/cancel", jobs[0])).expect(200);
    server.request("DELETE", &jobs[1]).expect(204);
    let [third, fourth] = [(); 2].map(|()| server.submit(&body));

    let first_page = server.get("/jobs?status=queued&limit=2").expect(200);
    let last_page = server.get(first_page["next"].as_str().unwrap()).expect(200);
    let listed =
        [&first_page, &last_page].into_iter().flat_map(|page| page["jobs"].as_array().unwrap());
    let listed: Vec<_> =
        listed.map(|job| format!("/jobs/{}", job["id"].as_str().unwrap())).collect();
    assert_eq!((listed, &last_page["next"]), (vec![fourth, third, jobs[2].clone()], &Value::Null));
}

#[test]
fn a_finished_job_expires_with_its_blobs() {
    let large = with(&lasting(1, 1), json!({"k": 6000}));
    for (site, has_files) in [(Site::new(), false), (Site::local(), true)] {
        let server = site.start("");
        let job = server.submit(&large);
        assert_eq!(
            server.get(&format!("{job}/result?wait=100")).expect(200)["mse"]
                .as_array()
                .unwrap()
                .len(),
            6000
        );
        let blobs = || site.data().join("blobs").read_dir().unwrap().count();
        assert!(!has_files || blobs() == 1);
        drop(server);

        let server = site.start("--job-ttl 1ms");
        eventually("the job expires", || server.get(&job).send().unwrap().status() == 404);
        eventually("its result is deleted", || !has_files || blobs() == 0);
    }
}

#[test]
fn the_picture_of_a_million_entries_is_small() {
    let server = Server::start("");
    let body = json!({"seed": 1, "k": 1_000_000, "y": [1, 2], "algorithm": "bgmp-amp", "max_iterations": 1});
    for body in [with(&body, json!({"shape": [1000, 1000]})), body] {
        let job = server.submit(&body);
        server.ended(&job);
        let svg = server.get(&format!("{job}/plot.svg")).send().unwrap().text().unwrap();
        assert!(svg.starts_with("<svg") && svg.len() < 250_000, "{} bytes: {svg:.300}", svg.len());
    }
}
