"""The page at `/`, in Chromium. Screenshots go to the folder that BGMP_SCREENSHOTS names."""

import json
import os

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from support import ROOT, eventually, lasting

import bgmp


class Page(webdriver.Chrome):
    def one(self, selector):
        return self.find_element("css selector", selector)

    def shows(self, selector, text):
        eventually(lambda: text in self.one(selector).text)

    def press(self, *keys):
        ActionChains(self).send_keys(*keys).perform()

    def tab_to(self, selector):
        target = eventually(lambda: self.find_elements("css selector", selector))[0]
        eventually(lambda: self.switch_to.active_element == target or self.press(Keys.TAB))

    def keep(self, name):
        if folder := os.environ.get("BGMP_SCREENSHOTS"):
            self.save_screenshot(f"{folder}/{name}.png")


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    options = webdriver.ChromeOptions()
    options.binary_location = "/usr/bin/chromium"
    flags = (
        "--headless --no-sandbox --no-proxy-server --disable-dev-shm-usage --window-size=1200,1000"
    )
    for flag in [*flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]:
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    with Page(options=options, service=webdriver.ChromeService("/usr/bin/chromedriver")) as page:
        yield page
        # Failed requests are logged too, but a script's error or a blocked load is a fault.
        assert [entry for entry in page.get_log("browser") if entry["source"] != "network"] == []


def test_each_example_takes_one_click(serve, page, tmp_path):
    url = serve().url
    page.get(url)
    page.one("#example-spikes").click()
    page.shows("#status", "Converged")
    page.shows("#jobs", "succeeded")
    assert all(page.one(f"#{name} svg").is_displayed() for name in ["estimate", "mse", "llr"])
    page.keep("spikes")
    page.one("#download").click()
    result = json.loads(eventually(lambda: list(tmp_path.glob("bgmp-*.json")))[0].read_text())
    assert f"{sum(result['b_hat'])} of {len(result['b_hat'])}" in page.one("#status").text

    page.one("#example-image").click()
    page.shows("#caption", "The image")
    page.keep("image")
    loaded = page.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
    assert loaded and all(name.startswith(url) for name in loaded)


def test_the_fourier_example_is_cleaner_than_the_zero_filled_image_beside_it(serve, page):
    page.get(serve().url)
    page.one("#example-fourier").click()
    page.shows("#caption", "The image, 128×128")
    page.keep("fourier")
    plain, ours = (page.one(f"#{name} canvas") for name in ["zero-filled", "estimate"])
    assert plain.rect["y"] == ours.rect["y"] and plain.rect["x"] < ours.rect["x"]
    assert page.one("#warnings").text == ""
    # The head leaves the corners black, so whatever shows there is aliasing.
    corner = "return [...arguments[0].getContext('2d').getImageData(0, 0, 16, 16).data]"
    aliased, left = (np.mean(page.execute_script(corner, one)[::4]) for one in [plain, ours])
    assert left < aliased / 4

    page.one("#example-spikes").click()
    page.shows("#caption", "x̂")
    assert not page.one("#plain").is_displayed()


def test_dropped_files_are_recovered_and_warnings_shown(serve, page):
    page.get(serve().url)
    files = {name: (ROOT / "examples" / name).read_text() for name in ["y.csv", "H.csv"]}
    files["y.csv"] = "reading\n" + files["y.csv"]
    drop = """const dataTransfer = new DataTransfer();
        for (const [name, text] of Object.entries(arguments[0])) dataTransfer.items.add(new File([text], name));
        document.getElementById("drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));"""
    page.execute_script(drop, files)
    page.one("#recover").click()
    page.shows("#status", "4 of 40 are non-zero")
    page.shows("#warnings", "skipped row 1")


def test_a_credible_set_is_listed_and_drawn(serve, page, tmp_path):
    random = np.random.default_rng(0)
    h = random.standard_normal((60, 30))
    h[:, 17] = h[:, 4] + 1e-3 * random.standard_normal(60)
    np.savez(tmp_path / "twins.npz", h=h, y=h[:, 4] + 0.3 * random.standard_normal(60))
    client = serve()
    page.get(client.url)
    page.one("#h").send_keys(str(tmp_path / "twins.npz"))
    page.one("#recover").click()
    page.shows("#findings", "One or more of 4, 17 is non-zero")
    assert page.one("#estimate .sets").get_attribute("d").count("M") == 2
    page.keep("sets")
    job = client.get("/jobs").json()["jobs"][0]["id"]
    assert client.get(f"/jobs/{job}/plot.svg").text.count('stroke-width="7"') == 2


def test_a_table_is_fitted_with_its_names_as_text_and_its_outliers_marked(serve, page, tmp_path):
    random = np.random.default_rng(1)
    h = random.standard_normal((80, 3))
    y = 5 + h @ [2, 0, -1] + random.uniform(-0.02, 0.02, 80)
    y[[11, 40]] = -9999
    table = tmp_path / "study.csv"
    np.savetxt(table, np.c_[h, y], delimiter=",", header="<b>dose</b>,sex,age,outcome", comments="")
    page.get(serve().url)
    page.one("#h").send_keys(str(table))
    page.one("#options summary").click()
    page.one("[name=y_variable]").send_keys("outcome")
    page.one("[name=intercept]").send_keys("yes")
    page.one("#recover").click()
    page.shows("#findings", "Outliers, by row from 0: 11, 40.")
    page.shows("#findings", "robust noise")
    page.shows("#checks", "fit passed (")
    page.shows("#checks", "stability skipped: ")
    page.shows("#estimate", "<b>dose</b>")
    assert page.one("#outliers .bars").get_attribute("d").count("M") == 2
    assert not page.find_elements("css selector", "main b")
    page.keep("table")


def test_file_names_and_errors_stay_text(serve, page, tmp_path):
    page.get(serve().url)
    file = tmp_path / "<img src=x onerror=alert(1)>.csv"
    file.write_text("1,2\n3,<b>4</b>\n5,6\n")
    page.one("#h").send_keys(str(file))
    page.one("#recover").click()
    page.shows("#error", "<b>4</b>")
    assert file.name in page.one("#error").text
    assert not page.find_elements("css selector", "main img, main b")


def test_with_a_key_a_keyboard_and_a_phone_a_job_is_watched_and_cancelled(serve, page):
    client = serve("--api-key", "open sesame")
    client.headers["Authorization"] = "Bearer open sesame"
    job = client.submit(lasting(100_000))
    phone = {"width": 360, "height": 1500, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    page.get(client.url)
    page.tab_to("#key")
    page.press("open sesame", Keys.ENTER)

    page.tab_to("#jobs button")
    page.press(Keys.ENTER)
    page.shows("#status", "Iteration")
    drawn = eventually(lambda: page.one("#mse").get_attribute("innerHTML"))
    eventually(lambda: page.one("#mse").get_attribute("innerHTML") != drawn)
    page.press(Keys.TAB, Keys.ENTER)
    page.shows("#error", "cancelled")
    assert client.get(job).json()["status"] == "cancelled"

    page.tab_to("#example-spikes")
    page.press(Keys.ENTER)
    page.shows("#status", "Converged")
    page.keep("phone")
    assert page.execute_script("return document.documentElement.scrollWidth") <= 360


def test_the_files_and_the_button_come_first(serve, page):
    page.get(serve().url)
    controls = page.find_elements("css selector", "#problem :is(input, select, button)")
    shown = [control.get_attribute("id") for control in controls if control.is_displayed()]
    assert shown == ["h", "y", "recover"]


def test_the_queue_is_filtered_and_paged_with_its_labels_as_text(serve, page):
    client = serve()
    short = lasting(2) | {"tolerance": None}
    oldest = client.submit(short | {"labels": {"who": "<b>a&b</b>"}, "priority": 3})
    jobs = [client.submit(short | {"labels": {"run": str(i % 2)}}) for i in range(44)]
    assert all(client.get(f"{job}?wait=100").ok for job in [oldest, *jobs])

    def lists(wanted):
        script = "return [...document.querySelectorAll('#jobs li')].map((row) => `/jobs/${row.id}`)"
        eventually(lambda: page.execute_script(script) == wanted)

    page.get(client.url)
    lists(jobs[:-21:-1])
    page.one("#filters [name=label]").send_keys("run:0", Keys.ENTER)
    lists(jobs[-2:2:-2])
    page.one("#older").click()
    lists([jobs[2], jobs[0]])
    assert not page.one("#older").is_enabled()
    page.one("#newer").click()
    lists(jobs[-2:2:-2])

    page.one("#filters [name=label]").send_keys(Keys.CONTROL, "a", Keys.NULL, "who", Keys.ENTER)
    page.shows("#queue-note", "NAME:VALUE")
    page.one("#filters [name=label]").send_keys(":<b>a&b</b>", Keys.ENTER)
    lists([oldest])
    for text in ["who:<b>a&b</b>", "priority 3", "not_converged ×1"]:
        page.shows("#jobs", text)
    assert not page.find_elements("css selector", "main b")
    page.one("#filters [name=status]").send_keys("failed")
    page.shows("#queue-note", "No job matches")


@pytest.mark.parametrize("fields", [None, ["support", "values"]])
def test_any_finished_vector_of_a_running_batch_is_shown(serve, page, fields):
    client = serve()
    ys = np.random.default_rng(0).standard_normal((2000, 500)).round(1).tolist()
    job = client.submit(lasting(100) | {"y": None, "ys": ys, "fields": fields})
    third = client.get(f"{job}/result?vectors=3&fields=support&wait=100").json()["results"][0]
    page.get(client.url)
    page.shows("#jobs", " of 2,000 vectors")
    page.one("#jobs button").click()
    page.shows("#status", "are non-zero")
    page.one("#vector").send_keys(Keys.CONTROL, "a", Keys.NULL, "1999")
    page.shows("#status", "Vector 1999 is not finished yet")
    page.one("#vector").send_keys(Keys.CONTROL, "a", Keys.NULL, "3")
    page.shows("#status", f"{len(third['support'])} of 700 are non-zero")
    assert page.one("#estimate .support").get_attribute("d")
    assert page.one("#mse").is_displayed() == (fields is None)
    seen = page.one("#batch progress").get_property("value")
    eventually(lambda: page.one("#batch progress").get_property("value") > seen)
    page.keep(f"batch-{bool(fields)}")
    page.one("#jobs button:last-child").click()
    page.shows("#error", "cancelled")
    assert page.one("#estimate svg").is_displayed()


def test_the_api_reference_works_offline(serve, page):
    page.get(serve().url + "/docs")
    page.shows("body", "/recover/batch")


@pytest.mark.parametrize("ending", ["result", "error"])
def test_an_event_source_hears_the_end_once_and_closes(serve, page, ending):
    client = serve()
    job = client.submit(lasting(3 if ending == "result" else 100_000))
    assert ending == "result" or client.post(f"{job}/cancel").ok
    page.get(client.url)
    listen = """window.heard = [];
        window.source = new EventSource(arguments[0]);
        // A dropped connection is an `error` too, but has no data.
        source.addEventListener(arguments[1], (event) => event.data && heard.push(event.type));"""
    page.execute_script(listen, f"{job}/events", ending)
    eventually(lambda: page.execute_script("return source.readyState === EventSource.CLOSED"))
    assert page.execute_script("return heard") == [ending]


def test_tones_are_drawn_by_frequency(serve, page):
    server = serve()
    y = np.cos(2 * np.pi * 0.125 * np.arange(50))
    job = bgmp.Client(server.url).submit(None, y, operator="identity", basis="tones")
    job.result()
    page.get(server.url)
    page.shows("#jobs", "succeeded")
    page.one("#jobs button").click()
    page.shows("#status", "2 tones")
    page.shows("#findings", "A tone of magnitude 0.5 at 0.125")
    page.shows("#caption", "cycles a sample")
