"""`bgmp.recover` among threads, signals, forks and limits."""

import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from problems import drawn, endless
from scipy.sparse.linalg import LinearOperator
from support import eventually, run

import bgmp

HERE = Path(__file__).parent


def command(program):
    start = "import bgmp, numpy as np\nfrom problems import drawn, endless\n"
    return [sys.executable, "-c", start + textwrap.dedent(program)]


def test_a_callback_gets_each_iteration_on_the_calling_thread():
    h, _, ys = drawn(vectors=3)
    seen = []
    result = bgmp.recover(
        h, ys[0], callback=lambda step: seen.append((threading.get_ident(), step))
    )
    assert seen == [(threading.get_ident(), step) for step in result.history]

    seen = []
    results = bgmp.recover_batch(h, ys, callback=seen.append)
    own = [step for step in seen if step.vector == 2]
    assert own == [step | {"vector": 2} for step in results[2].history]


def test_a_callback_that_raises_stops_the_solve():
    with pytest.raises(ZeroDivisionError):
        bgmp.recover(**endless(), callback=lambda step: 1 / (step.iteration - 3))


# Changes to `endless()`. The last would take many minutes over its first iteration.
LONG_WORK = [
    "",
    "seed=None, k=None, h=drawn(1000, 190)[0]",
    """seed=None, k=None, algorithm=None, operator="hadamard", y=np.cos(np.arange(2**22)),
        alphabet=np.exp(1j * np.arange(4096))""",
]


@pytest.mark.parametrize("changes", LONG_WORK, ids=["large", "small", "alphabet"])
def test_other_threads_run_during_a_solve_and_ctrl_c_stops_it(changes):
    program = f"""
        import threading, time

        def tell():
            while time.process_time() < started + 2:
                time.sleep(0.01)
            print("solving", flush=True)

        fields = endless()
        fields.update({changes})
        started = time.process_time()
        threading.Thread(target=tell).start()
        try:
            bgmp.recover(**fields)
        except KeyboardInterrupt:
            h, x, y = drawn()
            print(np.array_equal(bgmp.recover(h, y).b_hat, x != 0))
    """

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    options = {"stdout": subprocess.PIPE, "text": True, "preexec_fn": as_in_a_terminal}
    with subprocess.Popen(command(program), cwd=HERE, **options) as child:
        try:
            assert child.stdout.readline() == "solving\n"
            child.send_signal(signal.SIGINT)
            eventually(lambda: child.poll() is not None)
            assert child.stdout.read() == "True\n"
        finally:
            child.kill()


@pytest.mark.parametrize("changes", [*LONG_WORK[:2], "callback=id"])
def test_python_exits_cleanly_while_a_daemon_thread_solves(changes):
    program = f"""
        import ctypes, threading, time

        fields = endless()
        fields.update({changes})
        threading.Thread(target=bgmp.recover, kwargs=fields, daemon=True).start()
        time.sleep(0.5)
        # A library's exit handler, which runs when the interpreter is gone.
        libc = ctypes.CDLL(None)
        libc["__cxa_atexit"](libc.usleep, ctypes.c_void_p(500_000), None)
    """
    done = subprocess.run(command(program), cwd=HERE, capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")


def test_threads_share_a_matrix():
    h, _, ys = drawn(400, 800, vectors=6)
    matrix = bgmp.Matrix(h)
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(lambda y: bgmp.recover(matrix, y, algorithm="ep"), ys))
    for result, y in zip(results, ys, strict=True):
        assert np.array_equal(result.x_hat, bgmp.recover(h, y, algorithm="ep").x_hat)


def test_a_forked_child_solves_after_its_parent_has():
    program = """
        import joblib, multiprocessing

        problems = [drawn(), drawn(400, 800)]
        matrix = bgmp.Matrix(problems[1][0])

        def solve(i):
            return bgmp.recover([problems[0][0], matrix][i], problems[i][2]).x_hat.tolist()

        expected = [solve(0), solve(1)]
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map_async(solve, [0, 1] * 2).get(100) == expected * 2)
        calls = [joblib.delayed(bgmp.recover)(matrix, problems[1][2])] * 2
        print(joblib.Parallel(2)(calls)[1].x_hat.tolist() == expected[1])
    """
    assert run(*command(program), cwd=HERE).split() == ["True", "True"]


def test_a_problem_beyond_the_memory_is_a_memory_error(monkeypatch):
    h, _, y = drawn(400, 800)
    vast = (10**6, 10**6)
    calls = [
        lambda: bgmp.recover(y=np.ones(10**5), seed=1, k=10**8),
        lambda: bgmp.recover(np.broadcast_to(1.0, vast), np.ones(10**6)),
        lambda: bgmp.recover(LinearOperator(vast, np.fft.fft, dtype=complex), np.ones(10**6)),
        lambda: bgmp.recover(h, y, max_memory="1MB"),
        lambda: bgmp.Matrix(h, max_memory=10**6),
    ]
    for call in calls:
        with pytest.raises(MemoryError, match="max_memory"):
            call()
    monkeypatch.setenv("BGMP_MAX_MEMORY", "1MB")
    with pytest.raises(MemoryError):
        bgmp.recover(h, y)
    with pytest.raises(ValueError, match="max_memory"):
        bgmp.recover(h, y, max_memory="plenty")


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_no_size_aborts_under_a_ulimit(kind):
    program = f"""
        import resource, warnings
        warnings.simplefilter("ignore")
        mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.{kind}, (mapped + (400 << 20),) * 2)
        for k in np.geomspace(1e3, 1e6, 16).astype(int):
            try:
                bgmp.recover(y=np.ones(1000), seed=1, k=k, max_iterations=2)
                print("solved")
            except MemoryError:
                print("refused")
    """
    outcomes = run(*command(program), cwd=HERE).split()
    assert (outcomes[0], outcomes[-1]) == ("solved", "refused")
