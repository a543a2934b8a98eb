"""Times the Python package beside the usual methods of radio and sensors. `benches/compare` runs it."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import radio_peers as peers
from numpy.random import Generator, default_rng
from radio_peers import Numbers, Reals
from scipy.special import expit

import bgmp

T = TypeVar("T")
DRAWS = 10


def normal(random: Generator, *shape: int) -> Numbers:
    """Circular, of unit variance."""
    return np.asarray(random.standard_normal((*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j])


def error_db(estimate: Any, truth: Any) -> float:
    return float(20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth)))


def timed(call: Callable[[], T]) -> tuple[T, float]:
    time.sleep(0.15)  # OpenBLAS's threads spin for a while after their last call.
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def jointly(h: Numbers, ys: Numbers) -> tuple[Numbers, Any]:
    """The means, with a column for each vector, and the support."""
    results: list[Any] = bgmp.recover_batch(h, ys.T, joint_support=True)
    return np.transpose([result.x_mean for result in results]), results[0].b_hat


def report(title: str, measure: str, rows: list[list[float]], more: str = "") -> None:
    """Each row has our figure and seconds, and then the peer's."""
    own, _, peer, _ = np.mean(rows, axis=0)
    seconds, ratio = np.median([[row[1], row[1] / row[3]] for row in rows], axis=0)
    print(
        f"{title}: {measure} {own:.2f} in {seconds:.3f} s; the peer {peer:.2f}; "
        f"time ratio {ratio:.2f}{more}"
    )


def access() -> None:
    """2000 devices on 100 pilots, spread over a disc and so received at 4 to 52 dB."""
    for active, antennas in [(100, 64), (120, 128)]:
        rows, wrong = [], []
        for random in map(default_rng, range(DRAWS)):
            pilots, is_active = normal(random, 100, 2000), random.permutation(2000) < active
            powers = is_active * 2.45 * random.uniform(0.0025, 1, 2000) ** -1.835
            x = np.sqrt(powers)[:, None] * normal(random, 2000, antennas)
            ys = pilots @ x + normal(random, 100, antennas)
            (means, support), seconds = timed(partial(jointly, pilots, ys))
            fitted, others = timed(partial(peers.covariance_fit, pilots, ys, 1.0))
            peer = peers.wiener(pilots, ys, fitted, 1.0)
            rows.append([error_db(means, x), seconds, error_db(peer, x), others])
            wrong.append(np.sum(support != is_active))
        title = f"access, {active} devices and {antennas} antennas"
        report(title, "dB", rows, f"; at most {max(wrong)} wrong")


def directions() -> None:
    """Three sources at 10 dB, 16 sensors, 30 snapshots, and a grid of half a degree."""
    grid = np.arange(-90, 90, 0.5)

    def steering(degrees: Reals) -> Numbers:
        return np.asarray(np.exp(1j * np.pi * np.outer(range(16), np.sin(np.radians(degrees)))))

    def finds(powers: Reals, angles: Reals) -> float:
        is_peak = (powers > np.roll(powers, 1)) & (powers >= np.roll(powers, -1))
        found = np.sort(grid[np.argsort(powers * is_peak)[-3:]])
        return float(np.abs(found - angles).max() <= 1)

    h = steering(grid)
    for gap, kind in [(15, "independent"), (4, "independent"), (4, "coherent")]:
        rows = []
        for random in map(default_rng, range(3 * DRAWS)):
            angles, sources = (
                random.uniform(-10, 10) + np.array([0, gap, 30]),
                normal(random, 3, 30),
            )
            if kind == "coherent":
                sources[1] = sources[0] * np.exp(1j * random.uniform(0, 2 * np.pi))
            ys = steering(angles) @ sources + 0.1**0.5 * normal(random, 16, 30)
            (means, _), seconds = timed(partial(jointly, h, ys))
            powers, others = timed(partial(peers.sparse_bayes, h, ys))
            own = finds(np.linalg.norm(means, axis=1), angles)
            rows.append([own, seconds, finds(powers, angles), others])
        report(f"directions, {kind} sources {gap}° apart", "share within 1°", rows)


def stream() -> None:
    """60 of 1000 entries at 25 dB, of which 3% change a frame. A frame has 130 rows, the first 300."""
    leave, enter, noise = 0.03, 0.03 * 60 / 940, 60 / 10**2.5

    def own(h: Reals, y: Reals, prior: Reals | None) -> tuple[Reals, Reals]:
        result = bgmp.recover(h, y, support_prior=prior)
        return result.x_mean, expit(result.llr)

    def peer(h: Reals, y: Reals, prior: Reals | None) -> tuple[Reals, Reals]:
        return peers.amp_with_odds(h, y, noise, np.full(1000, 0.06) if prior is None else prior)

    def track(solve: Callable[..., tuple[Reals, Reals]], h: Reals, ys: list[Reals]) -> Reals:
        means, prior = [], None
        for y in ys:
            mean, chance = solve(h[: len(y)], y, prior)
            prior = enter + (1 - leave - enter) * chance
            means.append(mean)
        return np.array(means[1:])

    rows = []
    for random in map(default_rng, range(DRAWS)):
        h, values = random.standard_normal((300, 1000)), random.standard_normal(1000)
        support, xs, ys = random.random(1000) < 0.06, [], []
        for count in [300] + [130] * 12:
            xs.append(values * support)
            ys.append(random.normal(h[:count] @ xs[-1], noise**0.5))
            support ^= random.random(1000) < np.where(support, leave, enter)
            values = random.normal(0.95 * values, (1 - 0.95**2) ** 0.5)
        runs = [timed(partial(track, solve, h, ys)) for solve in [own, peer]]
        rows.append([part for means, time in runs for part in [error_db(means, xs[1:]), time]])
    report("stream", "dB", rows)


def factors() -> None:
    """200 rows of 60 factors with 8 levels each, of which 5 matter."""
    rows, labels = [], np.arange(480) // 8
    for random in map(default_rng, range(2 * DRAWS)):
        levels = (random.integers(8, size=(2200, 60, 1)) == np.arange(8)).reshape(2200, -1) * 1.0
        mean = levels[:, :40] @ random.standard_normal(40)
        h, y = levels[:200], random.normal(mean[:200], 1.5)
        result, seconds = timed(partial(bgmp.recover, h, y, groups=labels, intercept=True))
        peer, others = timed(partial(peers.group_sampler, h, y, labels))
        misses = [
            (levels[200:] - h.mean(axis=0)) @ x + y.mean() - mean[200:]
            for x in [result.x_mean, peer]
        ]
        own_r2, peer_r2 = 1 - np.mean(np.square(misses), axis=1) / mean.var()
        rows.append([own_r2, seconds, peer_r2, others])
    report("factors", "R²", rows)


def paths(random: Generator, shape: tuple[int, ...], rays: int) -> Numbers:
    """Four clusters, whose rays scatter by 2° at each array and by a third of a tap in delay."""
    angles = np.radians(random.uniform(-60, 60, (4, 1, 2)) + random.normal(0, 2, (4, rays, 2)))
    delays = random.uniform(0, 12, (4, 1, 1)) + random.exponential(1 / 3, (4, rays, 1))
    frequencies = np.dstack([np.sin(angles) / 2, -delays / 32]).reshape(-1, 3)[:, : len(shape)]
    gains = normal(random, 4, rays) * 10 ** (-random.uniform(0, 0.5, (4, 1)))
    points = np.indices(shape).reshape(len(shape), -1)
    return np.asarray(peers.waves(shape, frequencies, points) @ gains.ravel()).reshape(shape)


def lines(random: Generator) -> Numbers:
    """Eight, at least 2.5 cells apart."""
    frequencies = np.sort(random.uniform(0, 236, 8)) + 2.5 * np.arange(8)
    amplitudes = random.uniform(0.5, 1.5, 8) * np.exp(1j * random.uniform(0, 2 * np.pi, 8))
    return np.asarray(np.exp(2j * np.pi * np.outer(range(256), frequencies / 256)) @ amplitudes)


def off_grid(title: str, draw: Callable[[Generator], Numbers], count: int, snr_db: float) -> None:
    """A plane is seen through `count` pairs of random beams, and any other signal at so many samples."""
    rows = []
    for random in map(default_rng, range(DRAWS)):
        truth, h = draw(random), None
        if truth.ndim == 2:
            first, second = (1j ** random.integers(4, size=(count, side)) for side in truth.shape)
            h = np.einsum("ma,mb->mab", first, second).reshape(count, -1)
        samples = np.sort(random.permutation(truth.size)[: count if h is None else None])
        clean = truth.ravel()[samples] if h is None else h @ truth.ravel()
        noise = float(np.mean(np.abs(clean) ** 2)) / 10 ** (snr_db / 10)
        y = clean + noise**0.5 * normal(random, count)
        source: dict[str, Any] = {"operator": "identity", "rows": samples} if h is None else {}
        solve = partial(bgmp.recover, h, y, basis="tones", shape=truth.shape, **source)
        result, seconds = timed(solve)
        points = np.array(np.unravel_index(samples, truth.shape))
        peer, others = timed(partial(peers.newton_pursuit, truth.shape, points, y, noise, h))
        rows.append([error_db(result.signal, truth), seconds, error_db(peer, truth), others])
    report(title, "dB", rows)


def tones() -> None:
    off_grid("tones", lines, 100, 30)


def beams() -> None:
    for rays, snr_db in [(1, 20), (10, 20), (10, 10)]:
        draw = partial(paths, shape=(64, 16), rays=rays)
        off_grid(f"beams, {4 * rays} rays at {snr_db} dB", draw, 256, snr_db)


def wideband() -> None:
    off_grid("wideband", partial(paths, shape=(64, 16, 32), rays=10), 4096, 10)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for work in [access, directions, stream, factors, tones, beams, wideband]:
        if not sys.argv[1:] or work.__name__ in sys.argv[1:]:
            work()
