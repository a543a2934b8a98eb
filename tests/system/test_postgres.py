"""PostgreSQL as it is deployed: with TLS, behind PgBouncer, and tuned. Running it needs root."""

import concurrent.futures
import hashlib
import shutil
import sqlite3
import subprocess

import pytest
from support import ROOT, eventually, free_port, lasting, run


def test_no_accepted_job_is_lost_where_commits_do_not_wait(serve, postgres):
    postgres.start("synchronous_commit=off", "wal_writer_delay=10s")
    client = serve(*postgres.flags(), "--workers", "0")
    for _ in range(20):
        client.submit(lasting(1))
    postgres.crash()
    postgres.start()
    assert postgres.sql("SELECT count(*) FROM jobs") == "20"


def test_a_stricter_level_of_commit_is_kept(serve, postgres):
    postgres.start("synchronous_commit=remote_apply")
    client = serve(*postgres.flags(), "--workers", "0")
    postgres.sql("ALTER TABLE jobs ADD level TEXT DEFAULT current_setting('synchronous_commit')")
    client.submit(lasting(1))
    assert postgres.sql("SELECT level FROM jobs") == "remote_apply"


def test_waits_for_a_row_that_another_node_keeps_locked_give_their_connections_back(
    serve, postgres
):
    postgres.start()
    client = serve(*postgres.flags(), "--workers", "0")
    job = client.submit(lasting(1))
    sleeping = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    with concurrent.futures.ThreadPoolExecutor(9) as pool:
        pool.submit(postgres.sql, "BEGIN; SELECT FROM jobs FOR UPDATE; SELECT pg_sleep(60)")
        try:
            eventually(lambda: postgres.sql(f"SELECT count(*) {sleeping}") == "1")
            # As many as the node has connections.
            answers = pool.map(client.post, [f"{job}/cancel"] * 8)
            assert {answer.json()["code"] for answer in answers} == {"storage_unavailable"}
            assert client.get(job).json().get("status") == "queued"
        finally:
            postgres.sql(f"SELECT pg_cancel_backend(pid) {sleeping}")
    assert client.post(f"{job}/cancel").json()["status"] == "cancelled"


def test_a_root_certificate_is_verified_against(serve, postgres):
    right, wrong = postgres.authority("right"), postgres.authority("wrong")
    postgres.start_with_tls("right", "elsewhere")
    for query in ["sslmode=require", f"sslmode=require&sslrootcert={right}"]:
        assert serve(*postgres.flags(query)).get("/readyz").ok
    cases = [
        (f"sslmode=require&sslrootcert={wrong}", {}, "not signed by"),
        ("sslmode=require", {"PGSSLROOTCERT": str(wrong)}, "not signed by"),
        (f"sslmode=verify-full&sslrootcert={right}", {}, "subjectAltName"),
        ("sslmode=require&channel_binding=require", {}, "channel_binding"),
    ]
    for query, env, cause in cases:
        assert cause in serve.refusal(*postgres.flags(query), env=env)


def test_a_certificate_of_version_1_gets_advice_that_works(serve, postgres):
    root = postgres.authority("root")
    postgres.start_with_tls("root", None)
    if "Version: 1" not in postgres.run("openssl", "x509", "-in", "db/server.crt", "-text"):
        pytest.skip("this OpenSSL no longer makes certificates of version 1")
    verified = f"sslmode=verify-full&sslrootcert={root}"
    for query in ["", verified]:
        said = serve.refusal(*postgres.flags(query))
        assert "version 1" in said and "-copy_extensions copy" in said
    postgres.crash()
    postgres.start_with_tls("root", "localhost")
    assert serve(*postgres.flags(verified)).get("/readyz").ok


def test_a_url_means_what_it_means_to_psql(serve, postgres):
    postgres.start()
    postgres.sql("CREATE ROLE node LOGIN SUPERUSER PASSWORD 'a+b:c?#'")
    (postgres.folder / "db/pg_hba.conf").write_text(
        "local all node scram-sha-256\nhost all node 127.0.0.1/32 scram-sha-256\n"
    )
    postgres.crash()
    postgres.start()
    passfile, port = postgres.folder / "passwords", postgres.port
    passfile.write_text(f"other:*:*:*:no\n*:{port}:postgres:node:a+b\\:c?#\n")
    passfile.chmod(0o600)
    urls = [
        f"postgres://node@/postgres?host={postgres.folder}&port={port}&password=a+b:c?#",
        f"postgres://node:a+b:c?#@127.0.0.1:{port}/postgres",
        f"postgresql://node@127.0.0.1:{port}/postgres?passfile={passfile}",
        f"postgres://:{port}/postgres?user=node&host={postgres.folder}&passfile={passfile}",
    ]
    blobs = ["--blob-url", f"file://{postgres.folder}/blobs"]
    for url in urls:
        assert run("psql", url, "-wAtc", "SELECT current_user") == "node"
        assert serve("--database-url", url, *blobs).get("/readyz").ok, url
    passfile.chmod(0o644)
    assert "0600" in serve.refusal("--database-url", urls[2], *blobs)


def test_lost_rights_are_named_and_hold_no_worker(serve, postgres):
    postgres.start()
    postgres.sql("CREATE ROLE node LOGIN; GRANT ALL ON SCHEMA public TO node")
    client = serve(*postgres.flags("user=node"), "--workers", "1", "--lease", "1s")
    postgres.sql("ALTER TABLE payloads ADD CHECK (size < 20000)")
    job = client.submit(lasting(1))
    assert client.get(f"{job}/result?wait=100").json()["code"] == "result_not_stored"
    postgres.sql("REVOKE INSERT ON jobs FROM node")
    assert client.post("/jobs", json=lasting(1)).json()["code"] == "storage_refused"


@pytest.fixture
def pooled(postgres):
    """Starts PgBouncer as it comes, apart from its mode, and gives the flags that lead to it."""
    poolers = []

    def start(mode, size):
        postgres.start()
        port = free_port()
        (postgres.folder / "users").write_text('"postgres" ""')
        (postgres.folder / "pooler.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = trust\nauth_file = users\npool_mode = {mode}\ndefault_pool_size = {size}\n"
        )
        command = ["/usr/sbin/pgbouncer", "-q", "-u", "postgres", "pooler.ini"]
        poolers.append(subprocess.Popen(command, cwd=postgres.folder))
        ready = ["pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port), "-U", "postgres"]
        eventually(lambda: subprocess.run(ready, check=False).returncode == 0)
        return postgres.flags(url=f"postgres://postgres@127.0.0.1:{port}/postgres")

    yield start
    for pooler in poolers:
        pooler.kill()
        pooler.wait()


@pytest.mark.parametrize(("mode", "size"), [("session", 20), ("transaction", 2)])
def test_the_queue_works_behind_pgbouncer(serve, postgres, pooled, tmp_path, mode, size):
    flags = pooled(mode, size)
    serve(*flags)
    client = serve(*flags)
    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        jobs = list(threads.map(lambda seed: client.submit(lasting(3, seed)), range(40)))
        streams = list(threads.map(lambda job: [event[1] for event in client.events(job)], jobs))
    assert streams == [["iteration"] * 3 + ["result"]] * 40
    assert "the storage failed" not in (tmp_path / "log").read_text()
    if mode == "session":
        listening = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'"
        eventually(lambda: postgres.sql(listening) != "0")
    eventually(
        lambda: postgres.sql("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == "0"
    )


def test_statement_pooling_is_refused_by_name(serve, pooled):
    assert "pool_mode" in serve.refusal(*pooled("statement", 2))


def literal(value):
    if isinstance(value, bytes):
        return f"'\\x{value.hex()}'"
    return "NULL" if value is None else "'" + str(value).replace("'", "''") + "'"


@pytest.mark.parametrize("version", ["1", "2", "2-batches"])
def test_what_a_release_stored_is_migrated_whole(serve, postgres, tmp_path, version):
    """Both databases had the same tables, so a stored directory's rows stand for PostgreSQL's."""
    stored = shutil.copytree(ROOT / "tests/stored" / version, tmp_path / "stored")
    schema = (ROOT / "migrations/postgres/0001_queue.sql").read_text()
    checksum = literal(hashlib.sha384(schema.encode()).digest())
    script = f"""{schema} CREATE TABLE _sqlx_migrations (version BIGINT PRIMARY KEY,
        description TEXT, installed_on TIMESTAMPTZ, success BOOLEAN, checksum BYTEA, execution_time BIGINT);
        INSERT INTO _sqlx_migrations VALUES (1, '', now(), true, {checksum}, 0);"""
    with sqlite3.connect(stored / "queue.db") as rows:
        for table in ["blobs", "matrices", "jobs", "payloads", "events"]:
            for row in rows.execute(f"SELECT * FROM {table}"):
                values = ", ".join(map(literal, row))
                script += f"INSERT INTO {table} OVERRIDING SYSTEM VALUE VALUES ({values});"
    rows.close()
    postgres.start()
    run("psql", postgres.url, "-qv", "ON_ERROR_STOP=1", input=script)
    if (stored / "blobs").exists():
        shutil.copytree(stored / "blobs", postgres.folder / "blobs")

    def outcomes(client):
        jobs = [f"/jobs/{job['id']}" for job in client.get("/jobs").json()["jobs"]]
        return {job: client.get(f"{job}/result?wait=100&fields=x_hat").json() for job in jobs}

    expected = outcomes(serve("--job-ttl", "36500d", data=stored))
    assert any("code" not in outcome for outcome in expected.values())
    assert outcomes(serve("--job-ttl", "36500d", *postgres.flags())) == expected
