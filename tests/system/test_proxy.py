"""The service behind the real nginx, with the configuration that the manual gives."""

import base64
import hashlib
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from problems import drawn, endless
from support import ROOT, Client, eventually, free_port, lasting
from test_page import page  # noqa: F401

import bgmp

pytestmark = pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")
SHIPPED = (ROOT / "docker/nginx.conf").read_text()
# nginx as it comes, but with the patience of 3 s in place of 60.
IMPATIENT = "location /bgmp/ { proxy_pass http://127.0.0.1:8080/; proxy_read_timeout 3s; }"


@pytest.fixture
def nginx():
    running = []

    def start(service, location, users=""):
        port, pid = free_port(), folder / "pid"
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        places = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        location = location.replace("http://127.0.0.1:8080", service.url)
        (folder / "users").write_text(users)
        login = f"auth_basic lab; auth_basic_user_file {folder}/users;" if users else ""
        (folder / "conf").write_text(
            f"daemon off; master_process off; pid {pid}; events {{}} http {{ access_log off; {places}"
            f" server {{ listen 127.0.0.1:{port}; {login}\n{location} }} }}"
        )
        running.append(subprocess.Popen(["/usr/sbin/nginx", "-e", "stderr", "-c", folder / "conf"]))
        client = Client(f"http://127.0.0.1:{port}")
        eventually(lambda: client.get("/bgmp/healthz").status_code)
        return client

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield start
        for one in running:
            one.kill()
            one.wait()


def test_links_and_large_bodies_pass_under_a_prefix(serve, nginx):
    proxy = nginx(serve(), SHIPPED)
    jobs = [proxy.post("/bgmp/jobs", json=lasting(1)).headers["location"] for _ in range(2)]
    assert proxy.get(f"{jobs[0]}/result?wait=100").ok
    assert [name for _, name, _ in proxy.events(jobs[1])] == ["iteration", "result"]
    following = proxy.get("/bgmp/jobs?limit=1").json()["next"]
    assert jobs[0].endswith(proxy.get(following).json()["jobs"][0]["id"])
    assert proxy.get(proxy.post("/bgmp/matrices", data="1 2\n3 4").headers["location"]).ok
    assert proxy.get("/bgmp/openapi.json").json()["servers"] == [{"url": "/bgmp"}]

    h, x, y = drawn(400, 800)
    assert np.array_equal(bgmp.Client(f"{proxy.url}/bgmp").recover(h, y).b_hat, x != 0)


def test_the_page_and_the_reference_work_under_a_prefix(serve, nginx, page):  # noqa: F811
    page.get(nginx(serve(), SHIPPED).url + "/bgmp")
    page.one("#example-spikes").click()
    page.shows("#status", "are non-zero")
    page.get(page.one("a[href*=docs]").get_attribute("href").rstrip("/"))
    page.shows("body", "Recover one vector")


def test_a_solve_may_outlast_the_proxys_patience(serve, nginx):
    service = serve("--time-limit", "7s")
    client = bgmp.Client(nginx(service, IMPATIENT).url + "/bgmp", patience=0)
    job = client.submit(**endless())
    for solve in [lambda: client.recover(**endless()), job.result]:
        with pytest.raises(bgmp.Error) as caught:
            solve()
        assert caught.value.code == "time_limit"
    assert 'bgmp_solves_total{outcome="time_limit"} 2\n' in service.get("/metrics").text


def test_a_result_that_is_waited_for_past_the_proxys_patience_arrives(serve, nginx):
    service = serve("--workers", "1", "--time-limit", "5s")
    client = bgmp.Client(nginx(service, IMPATIENT).url + "/bgmp", patience=0)
    h, x, y = drawn()
    client.submit(**endless())
    assert np.array_equal(client.submit(h, y).result().b_hat, x != 0)


def test_a_urls_login_is_sent_to_the_proxy(serve, nginx):
    digest = base64.b64encode(hashlib.sha1(b"p@ss:1").digest()).decode()
    url = nginx(serve(), SHIPPED, f"me:{{SHA}}{digest}").url + "/bgmp"
    h, x, y = drawn()
    client = bgmp.Client(url.replace("://", "://me:p%40ss:1@"))
    assert np.array_equal(client.recover(h, y).b_hat, x != 0)
    with pytest.raises(bgmp.Error, match="401"):
        bgmp.Client(url).recover(h, y)
