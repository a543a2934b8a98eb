"""Programs that others write against the API."""

import os
import sys

from support import ROOT, run

LOCAL = os.environ | {"no_proxy": "*"}


def test_the_python_example_recovers_its_signal(serve):
    url = serve("--api-key", "key").url
    printed = run(
        sys.executable, ROOT / "examples/client.py", url, env=LOCAL | {"BGMP_API_KEY": "key"}
    )
    assert printed.startswith("iteration 1:") and float(printed.split()[-1]) < 1e-2


def test_the_service_keeps_to_its_openapi_document(serve, tmp_path):
    url = serve("--max-memory", "200MB", "--time-limit", "1s").url
    # A schema cannot say that y has a value for each row of H, so many valid bodies are refused.
    flags = "--seed 1 --max-examples 60 --checks all --exclude-checks positive_data_acceptance"
    # A size past the schema's maximum is refused with 413, which is not on the default list.
    refusals = 'checks.negative_data_rejection.expected-statuses = ["4xx"]'
    (tmp_path / "schemathesis.toml").write_text(refusals)
    run(
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        f"{url}/openapi.json",
        *flags.split(),
        env=LOCAL | {"SCHEMATHESIS_HOOKS": str(ROOT / "tests/system/fuzzer_hooks.py")},
        cwd=tmp_path,
    )
