"""Times the Python package beside scikit-learn and the Rust library. `benches/compare` runs it."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import peers
from compare import PAPER, correlated, seeded, through
from peers import Vector
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bgmp
from bgmp.sklearn import BGMPRegressor

DATA = Path(os.environ.get("BGMP_TEST_DATA", "")) / "data"


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def small() -> None:
    rows = []
    for seed in range(20):
        problem = through(seeded(seed, (128, 256)), 0.1)
        calls: list[Callable[[], object]] = [
            partial(bgmp.recover, problem.h, problem.y),
            partial(peers.omp, problem),
        ]
        # In turns, so that a change in the machine's load reaches both.
        runs = [[median(seconds(call) for _ in range(10)) for call in calls] for _ in range(5)]
        times = np.median(runs, axis=0)
        estimates = [bgmp.recover(problem.h, problem.y).x_hat, peers.omp(problem)]
        rows.append([*times, *map(problem.error_db, estimates)])
    report("128x256", rows)


def report(name: str, rows: list[list[float]]) -> None:
    own, omp, own_db, omp_db = np.median(rows, axis=0)
    print(
        f"{name}: {1e3 * own:.2f} ms and {own_db:.1f} dB; "
        f"OMP {1e3 * omp:.2f} ms and {omp_db:.1f} dB; ratio {own / omp:.2f}"
    )


def tall() -> None:
    h = correlated((20_000, 200), 0.7)
    matrix, rows = bgmp.Matrix(h), []
    for draw in range(30):
        problem = through(h, 0.1, draw=draw)
        estimate = peers.omp(problem)
        omp = seconds(partial(peers.omp, problem))
        time.sleep(0.3)  # OpenBLAS's threads spin for a while after their last call.
        started = time.perf_counter()
        found = bgmp.recover(matrix, problem.y)
        own = time.perf_counter() - started
        rows.append([own, omp, problem.error_db(found.x_hat), problem.error_db(estimate)])
    report("20000x200", rows)


def scene() -> None:
    """Many vectors through one small H, as the pixels of a scene are."""
    h = seeded(1, (100, 300))
    problems = [through(h, 0.1, draw=draw) for draw in range(10_000)]
    ys = np.array([problem.y for problem in problems])

    def own() -> Vector:
        results = bgmp.recover_batch(h, ys)
        return np.array([result.x_hat for result in results if isinstance(result, bgmp.Result)])

    omp = partial(peers.omp_batch, h, ys, problems[0].sigma2)
    solvers: dict[str, Callable[[], Vector]] = {"bgmp": own, "orthogonal_mp_gram": omp}
    for name, solve in solvers.items():
        took, found = peers.timed(solve)
        errors = np.array([one.error_db(x) for one, x in zip(problems, found, strict=True)])
        print(
            f"10,000 vectors by {name}: {took:.1f} s, a median of {np.median(errors):.1f} dB, "
            f"and {np.mean(errors > -20):.1%} above -20 dB"
        )


def peak_growth(call: Callable[[], object]) -> int:
    def status(name: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(name)[1].split()[0])

    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from here.
    before = status("VmRSS:")
    call()
    return status("VmHWM:") - before


def prepared() -> None:
    problem = through(seeded(1, PAPER), 0.4)
    for h in [problem.h, problem.single]:
        share = peak_growth(partial(bgmp.Matrix, h)) / h.nbytes
        print(f"Preparing the paper's H from {h.dtype}: {share:.2f} times the array")
    matrix, line = bgmp.Matrix(problem.h), " ".join(map(str, problem.y))
    command = ["cargo", "bench", "--quiet", "--locked", "--bench", "library"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as rust:
        assert rust.stdout
        pairs = []
        for _ in range(40):
            print(line, file=rust.stdin, flush=True)
            library = float(rust.stdout.readline())
            pairs.append([seconds(partial(bgmp.recover, matrix, problem.y)), library])
    own, library = np.median(pairs, axis=0)
    print(f"A call on it: {1e3 * own:.0f} ms, the library {1e3 * library:.0f}; {own / library:.2f}")


def regression(name: str, h: Vector, y: Vector) -> None:
    def judged(model: Any) -> str:
        folds = [KFold(5, shuffle=True, random_state=seed) for seed in range(5)]
        runs = [cross_validate(model, h, y, cv=one) for one in folds]
        score, fit = (np.mean([run[key] for run in runs]) for key in ["test_score", "fit_time"])
        return f"R² {score:.3f} in {1e3 * fit:.0f} ms a fit"

    lasso = make_pipeline(StandardScaler(), LassoCV())
    print(f"{name}: {judged(BGMPRegressor())}; LassoCV {judged(lasso)}")


def estimator() -> None:
    if not DATA.is_dir():
        print("estimator: skipped, since BGMP_TEST_DATA names no data")
        return
    genes = np.load(DATA / "riboflavin.npz")
    regression("riboflavin", genes["h"].astype(float), genes["y"].astype(float))
    table = np.loadtxt(DATA / "diabetes.csv", delimiter=",", skiprows=1)
    regression("diabetes", table[:, :-1], table[:, -1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for work in [small, tall, scene, prepared, estimator]:
        if not sys.argv[1:] or work.__name__ in sys.argv[1:]:
            work()
