"""The solvers that bgmp is compared with. Each is told whatever truth helps it."""

import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import celer
import numpy as np
import scipy.sparse
import skglm
import spgl1
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import Lasso, OrthogonalMatchingPursuit, orthogonal_mp_gram

Vector = NDArray[Any]


@dataclass
class Problem:
    h: Any
    x: Vector
    y: Vector
    share: float
    sigma2: float
    seed: int | None = None

    @property
    def sparse(self) -> bool:
        return bool(scipy.sparse.issparse(self.h))

    @cached_property
    def single(self) -> Any:
        """H in float32, by columns."""
        return self.h.astype(np.float32) if self.sparse else np.asfortranarray(self.h, np.float32)

    @cached_property
    def energy(self) -> float:
        """The mean square of a column's length."""
        return float((self.h * self.h).sum() / self.h.shape[1])

    def error_db(self, estimate: Vector) -> float:
        return float(10 * np.log10(np.sum((estimate - self.x) ** 2) / np.sum(self.x**2)))


def timed(solve: Callable[[], Vector], runs: int = 9) -> tuple[float, Vector]:
    """The median of the `runs`, or of as many as fit in ten seconds."""
    times: list[float] = []
    time.sleep(0.5)  # OpenBLAS's threads spin for a while after their last call.
    while len(times) < runs and sum(times) < 10:
        started = time.perf_counter()
        estimate = solve()
        times.append(time.perf_counter() - started)
    return statistics.median(times), estimate


def amp(problem: Problem, iterations: int = 50) -> Vector:
    """Bayes-optimal AMP with one variance, in float32: two BLAS calls an iteration."""
    h, y, share, energy = (
        problem.single,
        problem.y.astype(np.float32),
        problem.share,
        problem.energy,
    )
    rows, cols = h.shape
    x, residual = np.zeros(cols, np.float32), y
    for _ in range(iterations):
        noise = float(residual @ residual) / rows / energy
        seen = x + (h.T @ residual) / np.float32(energy)
        gain = 1 / (1 + share * noise)
        llr = float(np.log(share / (1 - share) * (1 - gain) ** 0.5)) + seen**2 * (gain / noise / 2)
        support = 1 / (1 + np.exp(-llr))
        x = support * gain * seen
        variance = support * (gain * noise + (1 - support) * (gain * seen) ** 2)
        residual = y - h @ x + residual * np.float32(variance.mean() * cols / rows / noise)
    return x


def penalty(problem: Problem, factor: float) -> float:
    """A multiple of the noise that one column sees, in scikit-learn's scaling."""
    return float(factor * np.sqrt(problem.sigma2 * problem.energy) / problem.h.shape[0])


def lasso(problem: Problem, factor: float) -> Vector:
    model = Lasso(penalty(problem, factor), fit_intercept=False, copy_X=False)
    return np.asarray(model.fit(problem.single, problem.y.astype(np.float32)).coef_)


def celer_lasso(problem: Problem, factor: float) -> Vector:
    model = celer.Lasso(penalty(problem, factor), fit_intercept=False, max_iter=20, max_epochs=300)
    return np.asarray(model.fit(problem.single, problem.y.astype(np.float32)).coef_)


def skglm_lasso(problem: Problem, factor: float) -> Vector:
    # Its tolerance is absolute, so it is given as a share of the penalty.
    alpha = penalty(problem, factor)
    model = skglm.Lasso(alpha, fit_intercept=False, tol=0.1 * alpha, max_iter=20, max_epochs=300)
    return np.asarray(model.fit(problem.single, problem.y.astype(np.float32)).coef_)


def omp_batch(h: Vector, ys: Vector, sigma2: float) -> Vector:
    """Each row of `ys` is fitted until its residual is down to the noise."""
    norms = np.linalg.norm(h, axis=0)
    unit, energies = h / norms, np.sum(ys**2, axis=1)
    gram, correlations = unit.T @ unit, unit.T @ ys.T
    found = orthogonal_mp_gram(gram, correlations, tol=sigma2 * len(h), norms_squared=energies)
    return np.asarray(found.T / norms)


def omp(problem: Problem) -> Vector:
    count = int(np.count_nonzero(problem.x))
    model = OrthogonalMatchingPursuit(n_nonzero_coefs=count, fit_intercept=False)
    return np.asarray(model.fit(problem.single, problem.y.astype(np.float32)).coef_)


def basis_pursuit(problem: Problem) -> Vector:
    bound = np.sqrt(problem.sigma2 * problem.h.shape[0])
    return np.asarray(spgl1.spg_bpdn(problem.h, problem.y, bound, iter_lim=2000)[0])


def sampled(unitary: LinearOperator, rows: Vector) -> LinearOperator:
    def adjoint(y: Vector) -> Vector:
        whole = np.zeros(unitary.shape[0], unitary.dtype)
        whole[rows] = y
        return np.asarray(unitary.rmatvec(whole))

    shape = (len(rows), unitary.shape[1])
    return LinearOperator(shape, lambda x: unitary.matvec(x)[rows], adjoint, dtype=unitary.dtype)


def fista_path(unitary: LinearOperator, rows: Vector, y: Vector) -> Iterator[Vector]:
    """All outputs as the Lasso predicts them, under each of a falling run of penalties."""
    h, x = sampled(unitary, rows), np.zeros(unitary.shape[1], unitary.dtype)
    for threshold in np.abs(h.rmatvec(y)).max() * np.logspace(-0.5, -5, 19):
        ahead = x
        for step in range(150):
            moved = ahead + h.rmatvec(y - h.matvec(ahead))
            x, before = moved * (1 - threshold / np.maximum(np.abs(moved), threshold)), x
            ahead = x + step / (step + 3) * (x - before)
        yield unitary.matvec(x)


def spgl1_path(unitary: LinearOperator, rows: Vector, y: Vector) -> Iterator[Vector]:
    """The same from basis pursuit, under each of several bounds on the residual."""
    for bound in np.linalg.norm(y) * np.logspace(-0.5, -3.5, 7):
        complex_valued = np.iscomplexobj(y)
        x = spgl1.spg_bpdn(
            sampled(unitary, rows), y, bound, iter_lim=300, iscomplex=complex_valued
        )[0]
        yield unitary.matvec(x)
