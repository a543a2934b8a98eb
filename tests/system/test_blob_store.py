"""S3 that refuses, fills up, fails or hangs: moto, behind a proxy that makes the faults."""

import http.client
import http.server
import io
import re
import shutil
import subprocess
import threading
import time

import boto3
import numpy as np
import pytest
from support import Client, eventually, free_port, lasting

# Its result is too large for the database, and its input is not.
LARGE_RESULT = lasting(1) | {"k": 6000}
H = np.random.default_rng(1).standard_normal((150, 150))
LARGE_INPUT = {"h": H.tolist(), "y": H[:, 0].tolist()}
KEYS = {"aws_access_key_id": "test", "aws_secret_access_key": "test", "region_name": "us-east-1"}


@pytest.fixture(scope="module")
def moto():
    port = free_port()
    command = [shutil.which("moto_server"), "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        eventually(lambda: Client(f"http://127.0.0.1:{port}").get("/").ok)
        yield port
        server.kill()


class Proxy(http.server.BaseHTTPRequestHandler):
    """`fault(method, path)` gives a status to answer with, or None to pass the request on."""

    def relay(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        named = self.path + body.decode() if "?delete" in self.path else self.path
        status, headers, content = self.server.fault(self.command, named), [], b"<Error/>"
        if status == 403 and "delete" in self.path.partition("?")[2]:
            # AWS refuses the keys of a DeleteObjects one by one, in an answer of 200.
            key = re.search(rb"<Key>.*</Key>", body)[0]
            refusal = b"<Error>%s<Code>AccessDenied</Code><Message>No</Message></Error>" % key
            status, content = 200, b"<DeleteResult>%s</DeleteResult>" % refusal
        if status is None:
            upstream = http.client.HTTPConnection("127.0.0.1", self.server.upstream)
            upstream.request(self.command, self.path, body, self.headers)
            answer = upstream.getresponse()
            status, headers, content = answer.status, answer.getheaders(), answer.read()
            # AWS answers so for a missing object, where the caller may not list the bucket.
            status = 403 if b"NoSuchKey" in content else status
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_DELETE = relay


@pytest.fixture
def s3(moto, serve, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as s3:
        s3.upstream, s3.fault, s3.bucket = moto, lambda *_: None, f"bucket-{s3.server_port}"
        s3.client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{moto}", **KEYS)
        s3.client.create_bucket(Bucket=s3.bucket)
        s3.keys = lambda: [
            entry["Key"] for entry in s3.client.list_objects(Bucket=s3.bucket).get("Contents", [])
        ]
        s3.env = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{s3.server_port}",
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
        }
        s3.serve = lambda *flags, prefix="": serve(
            "--blob-url", f"s3://{s3.bucket}/{prefix}", *flags, env=s3.env
        )
        threading.Thread(target=s3.serve_forever, daemon=True).start()
        yield s3
        s3.shutdown()


def ended(client, job):
    return client.get(f"{job}?wait=100").json()


def test_a_store_that_refuses_stops_the_start_with_its_cause(serve, s3):
    assert "NoSuchBucket" in serve.refusal("--blob-url", "s3://absent", env=s3.env)
    flags = ["--blob-url", f"s3://{s3.bucket}"]
    for method, cause in [("PUT", "cannot write"), ("GET", "cannot read")]:
        s3.fault = lambda used, _, method=method: 403 if used == method else None
        said = serve.refusal(*flags, env=s3.env)
        assert cause in said and "403" in said
    assert "blob store" in serve.refusal(*flags, env=s3.env | {"AWS_ALLOW_HTTP": "false"})
    assert s3.keys() == []


def test_a_node_that_starts_in_an_outage_is_ready_when_it_ends(s3):
    s3.fault = lambda *_: 503
    client = s3.serve()
    assert client.get("/readyz").status_code == 503
    s3.fault = lambda *_: None
    eventually(lambda: client.get("/readyz").ok)


@pytest.mark.parametrize("status", [403, 404, 503, 507])
def test_results_that_wait_hold_no_worker_and_are_saved_in_the_end(s3, status):
    client = s3.serve("--workers", "1", "--lease", "60s")
    s3.fault = lambda *_: status
    large = [client.submit(LARGE_RESULT) for _ in range(2)]
    assert ended(client, client.submit(lasting(1)))["status"] == "succeeded"
    s3.fault = lambda *_: None
    for job in large:
        assert (ended(client, job)["status"], ended(client, job)["attempts"]) == ("succeeded", 1)


@pytest.mark.parametrize(
    ("status", "code"), [(403, "storage_refused"), (404, "storage_refused"), (507, "storage_full")]
)
def test_a_lasting_refusal_is_named_and_ends_the_job(s3, status, code):
    client = s3.serve("--lease", "1s")
    s3.fault = lambda *_: status
    assert client.post("/jobs", json=LARGE_INPUT).json()["code"] == code
    assert ended(client, client.submit(LARGE_RESULT))["error"]["code"] == "result_not_stored"


@pytest.mark.parametrize("status", [403, 503, 507])
def test_a_batch_whose_parts_wait_for_the_store_pauses_and_lets_others_pass(s3, status):
    client = s3.serve("--workers", "1", "--lease", "60s")
    s3.fault = lambda *_: status
    job = client.submit(LARGE_RESULT | {"y": None, "ys": [[i, 1, 2] for i in range(12)]})
    for _ in range(8):
        assert ended(client, client.submit(lasting(1)))["status"] == "succeeded"
    solves = re.search(r'solves_total{outcome="succeeded"} (\d+)', client.get("/metrics").text)
    assert int(solves[1]) <= 8 + 3 and client.get(job).json()["progress"]["done"] == 0
    s3.fault = lambda *_: None
    assert (ended(client, job)["status"], ended(client, job)["attempts"]) == ("succeeded", 1)
    assert len(client.get(f"{job}/result").json()["results"]) == len(s3.keys()) == 12


def test_a_batch_outlasts_an_outage_and_ends_on_a_lasting_refusal(s3):
    client = s3.serve("--lease", "1s", "--max-attempts", "1")
    batch = LARGE_RESULT | {"y": None, "ys": [[i, 1, 2] for i in range(4)]}
    s3.fault = lambda *_: 503
    job = client.submit(batch)
    eventually(lambda: client.get(job).json()["attempts"] > 1)
    s3.fault = lambda *_: None
    assert ended(client, job)["status"] == "succeeded"
    s3.fault = lambda *_: 403
    assert ended(client, client.submit(batch))["error"]["code"] == "result_not_stored"


def test_a_long_outage_fails_no_job(s3):
    client = s3.serve("--lease", "1s", "--max-attempts", "1")
    s3.fault = lambda *_: 503
    job = client.submit(LARGE_RESULT)
    eventually(lambda: client.get(job).json()["attempts"] > 1)
    s3.fault = lambda *_: None
    assert ended(client, job)["status"] == "succeeded"


def test_a_missing_input_fails_at_once_and_a_refused_one_is_tried_again(s3):
    client = s3.serve("--workers", "0")
    lost = client.submit(LARGE_INPUT)
    s3.client.delete_object(Bucket=s3.bucket, Key=s3.keys()[0])
    client = s3.serve()
    assert ended(client, lost)["attempts"] == 1
    assert "missing" in ended(client, lost)["error"]["detail"]

    client = s3.serve("--lease", "1s", "--max-attempts", "3")
    s3.fault = lambda method, _: 403 if method == "GET" else None
    refused = ended(client, client.submit(LARGE_INPUT))
    assert (refused["error"]["code"], refused["attempts"]) == ("storage_refused", 3)

    s3.fault = lambda *_: None
    client = s3.serve("--max-attempts", "20")
    s3.fault = lambda method, _: 403 if method == "GET" else None
    saved = client.submit(LARGE_INPUT)
    eventually(lambda: (job := client.get(saved).json())["attempts"] and job["status"] == "queued")
    s3.fault = lambda *_: None
    assert ended(client, saved)["status"] == "succeeded"


def test_a_call_that_hangs_is_given_up(s3, tmp_path):
    client, over = s3.serve(), threading.Event()
    s3.fault = lambda *_: over.wait() and 503
    assert client.post("/matrices", data="1 2\n3 4").json()["code"] == "storage_unavailable"
    over.set()
    assert "no answer within 10s" in (tmp_path / "log").read_text()


def test_a_result_that_is_cancelled_on_its_way_is_deleted(s3):
    client, arrived, cancelled = s3.serve(), threading.Event(), threading.Event()
    s3.fault = lambda *_: arrived.set() or (cancelled.wait() and None)
    job = client.submit(LARGE_RESULT)
    assert arrived.wait(100) and client.post(f"{job}/cancel").ok
    # The worker hears of it while its upload is still held.
    time.sleep(0.5)
    deleted = threading.Event()
    s3.fault = lambda method, _: None if method == "PUT" else deleted.set()
    cancelled.set()
    assert deleted.wait(100)
    eventually(lambda: s3.keys() == [])


def test_an_object_that_may_not_be_deleted_holds_up_no_other(s3):
    client = s3.serve()
    matrices = [client.post("/matrices", data=f"{i} 2\n3 4").json()["id"] for i in range(3)]
    held = s3.keys()[0]
    s3.fault = lambda _, path: 403 if held in path else None
    assert all(client.delete(f"/matrices/{matrix}").ok for matrix in matrices)
    eventually(lambda: s3.keys() == [held])


def test_a_policy_on_the_prefix_alone_lets_its_objects_be_collected(s3):
    client = s3.serve(prefix="my data")
    s3.fault = lambda _, path: 403 if "%2520" in path or "%252520" in path else None
    for i in range(2):
        matrix = client.post("/matrices", data=f"{i} 2\n3 4").json()["id"]
        assert client.delete(f"/matrices/{matrix}").ok
    eventually(lambda: s3.keys() == [])


def test_a_prefix_is_stored_as_written_and_still_read_where_it_was_encoded_twice(s3):
    client = s3.serve(prefix="my data")
    matrix = "/matrices/" + client.post("/matrices", data="1 2\n3 4").json()["id"]
    [key] = s3.keys()
    assert key.startswith("my data/")
    content = s3.client.get_object(Bucket=s3.bucket, Key=key)["Body"].read()
    s3.client.put_object(Bucket=s3.bucket, Key=key.replace(" ", "%2520"), Body=content)
    s3.client.delete_object(Bucket=s3.bucket, Key=key)

    assert np.load(io.BytesIO(client.get(f"{matrix}/data").content)).tolist() == [[1, 2], [3, 4]]
    assert client.delete(matrix).ok
    eventually(lambda: s3.keys() == [])


@pytest.mark.parametrize("status", [403, 503, 507])
def test_jobs_whose_matrix_cannot_be_read_let_others_pass(s3, status):
    client = s3.serve("--workers", "1")
    matrix = client.post("/matrices", data="1 2\n3 4").json()["id"]
    s3.fault = lambda *_: status
    stuck = client.submit({"matrix_id": matrix, "y": [1, 2]})
    assert ended(client, client.submit(lasting(1)))["status"] == "succeeded"
    s3.fault = lambda *_: None
    assert ended(client, stuck)["status"] == "succeeded"
