"""Times the service and its peers on the same problems. `benches/compare` runs it."""

import io
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import peers
import requests
import scipy.sparse
from peers import Problem, Vector, timed

PAPER = (5734, 8192)


def seeded(seed: int, shape: tuple[int, int]) -> Vector:
    return np.asarray(np.random.RandomState(seed).standard_normal(shape) / np.sqrt(shape[1]))


def through(h: Any, share: float, seed: int | None = None, draw: int = 1) -> Problem:
    """A Bernoulli-Gaussian x of unit power, measured at 40 dB."""
    random, (rows, cols) = np.random.default_rng(draw), h.shape
    x = random.standard_normal(cols) * (random.random(cols) < share) / np.sqrt(share)
    sigma2 = 1e-4 * float((h * h).sum()) / rows
    return Problem(
        h, x, h @ x + np.sqrt(sigma2) * random.standard_normal(rows), share, sigma2, seed
    )


def correlated(shape: tuple[int, int], correlation: float) -> Vector:
    h = seeded(2, shape)
    for k in range(1, shape[1]):
        h[:, k] = correlation * h[:, k - 1] + np.sqrt(1 - correlation**2) * h[:, k]
    return h


def scattered() -> Any:
    random, cols = np.random.default_rng(2), 200_000
    rows = random.integers(cols // 2, size=10 * cols, dtype=np.int32)
    places = (rows, np.arange(10 * cols, dtype=np.int32) // 10)
    return scipy.sparse.csc_array((random.standard_normal(10 * cols), places), (cols // 2, cols))


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "paper 5734x8192": lambda: through(seeded(1, PAPER), 0.4, seed=1),
    "small 128x256": lambda: through(seeded(1, (128, 256)), 0.1),
    "0/1 1000x2000": lambda: through((seeded(3, (1000, 2000)) > 0).astype(float), 0.1),
    "correlated 500x1000": lambda: through(correlated((500, 1000), 0.9), 0.1),
    "correlated 2000x4000": lambda: through(correlated((2000, 4000), 0.9), 0.1),
    "tall 20000x200": lambda: through(correlated((20_000, 200), 0.7), 0.1),
    "sparse 100000x200000": lambda: through(scattered(), 0.1),
}


class Service:
    def __init__(self, url: str) -> None:
        self.url, self.session = url, requests.Session()
        self.session.trust_env = False

    def recover(self, body: dict[str, Any]) -> Vector:
        answer = self.session.post(f"{self.url}/recover", json=body)
        answer.raise_for_status()
        return np.array(answer.json()["x_hat"])

    def source(self, problem: Problem) -> dict[str, Any]:
        if problem.seed is not None:
            return {"seed": problem.seed, "k": len(problem.x)}
        file = io.BytesIO()
        (scipy.sparse.save_npz if problem.sparse else np.save)(file, problem.h)
        return {
            "matrix_id": self.session.post(f"{self.url}/matrices", file.getvalue()).json()["id"]
        }


def compare(name: str, problem: Problem, service: Service) -> None:
    def row(solver: str, seconds: float, estimate: Vector) -> None:
        error = problem.error_db(estimate)
        shown = f"{error:.1f}" if error < 10 else "diverges"
        print(
            f"| {name} | {solver} | {1e3 * seconds:.1f} | {seconds / own:.2f} | {shown} |",
            flush=True,
        )

    source = service.source(problem)
    first, estimate = timed(partial(service.recover, source | {"y": problem.y.tolist()}), runs=1)
    # H keeps what a solve has worked out, so each timed run has an x of its own.
    others = (through(problem.h, problem.share, draw=draw) for draw in range(2, 11))
    bodies = [source | {"y": other.y.tolist()} for other in others]
    own, _ = timed(lambda: service.recover(bodies.pop()))
    row("**bgmp**", own, estimate)
    row("its first solve", first, estimate)
    peers.amp(problem, 1)
    row("NumPy AMP", *timed(partial(peers.amp, problem)))
    # The penalty is chosen with hindsight, and only the chosen run is timed.
    runs = {factor: timed(partial(peers.lasso, problem, factor)) for factor in (0.5, 1.5, 5.0)}
    best = min(runs, key=lambda factor: problem.error_db(runs[factor][1]))
    row("Lasso", *runs[best])
    row("celer", *timed(partial(peers.celer_lasso, problem, best)))
    peers.skglm_lasso(problem, 1e3 * best)  # Numba compiles it at the first call.
    row("skglm", *timed(partial(peers.skglm_lasso, problem, best)))
    row("spgl1", *timed(partial(peers.basis_pursuit, problem)))
    if not problem.sparse:
        row("OMP", *timed(partial(peers.omp, problem)))


def generation(service: Service) -> None:
    seeds = iter(range(100, 200))
    body = {"k": PAPER[1], "y": [1] * PAPER[0], "max_iterations": 1}
    own, _ = timed(lambda: service.recover(body | {"seed": next(seeds)}))
    other, _ = timed(lambda: seeded(next(seeds), PAPER))
    print(
        f"\nA new seeded H: NumPy {other:.2f} s / a whole request {own:.2f} s = {other / own:.2f}"
    )


def main(binary: str, *wanted: str) -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as data:
        flags = ["--listen", "127.0.0.1:0", "--data-dir", data, "--cache-size", "500MB"]
        with subprocess.Popen([binary, *flags], stderr=subprocess.PIPE, text=True) as server:
            try:
                found = (re.search(r"http://\S+", line) for line in server.stderr or [])
                service = Service(next(match[0] for match in found if match))
                print("| Problem | Solver | ms | Over bgmp | Error (dB) |\n|---|---|--:|--:|--:|")
                for name, draw in PROBLEMS.items():
                    if not wanted or any(word in name for word in wanted):
                        compare(name, draw(), service)
                if not wanted or "seed" in wanted:
                    generation(service)
            finally:
                server.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
