"""What a radio engineer would use in place of bgmp. Each is told the noise, unless it says otherwise."""

from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.special import expit

Numbers = NDArray[np.complex128]
Reals = NDArray[np.float64]


def wiener(h: Numbers, ys: Numbers, powers: Reals, noise: float) -> Numbers:
    """The posterior mean under known powers, with a column for each vector."""
    gain = powers[:, None] * h.conj().T
    return np.asarray(gain @ np.linalg.solve(h @ gain + noise * np.eye(len(h)), ys))


def covariance_fit(h: Numbers, ys: Numbers, noise: float, passes: int = 10) -> Reals:
    """The likeliest powers by coordinate descent (Haghighatshoar, Jung and Caire, 2018).

    A pass skips the columns that are zero and would stay so.
    """
    sample, columns = ys @ ys.conj().T / ys.shape[1], h.T.copy()
    powers, random = np.zeros(len(columns)), np.random.default_rng(0)
    for _ in range(passes):
        inverse = np.linalg.inv((h * powers) @ h.conj().T + noise * np.eye(len(h)))
        filters = inverse @ h
        excess = np.einsum("mk,mk->k", filters.conj(), sample @ filters - h).real
        for k in random.permutation(np.flatnonzero((excess > 0) | (powers > 0))):
            own = inverse @ columns[k]
            expected, seen = (np.vdot(own, other).real for other in [columns[k], sample @ own])
            step = max(seen / expected**2 - 1 / expected, -powers[k])
            if step != 0:
                powers[k] += step
                inverse -= step / (1 + step * expected) * own[:, None] * own.conj()
    return powers


def sparse_bayes(h: Numbers, ys: Numbers, iterations: int = 60) -> Reals:
    """M-SBL (Wipf and Rao, 2007) with fixed-point updates. It learns the noise."""
    power = float(np.mean(np.abs(ys) ** 2))
    powers, noise = np.full(h.shape[1], power * len(h) / np.linalg.norm(h) ** 2), power / 100
    kept = np.arange(h.shape[1])
    for _ in range(iterations):
        columns = h[:, kept]
        inverse = np.linalg.inv(
            (columns * powers[kept]) @ columns.conj().T + noise * np.eye(len(h))
        )
        whitened = inverse @ ys
        expected = np.einsum("mk,mk->k", columns.conj(), inverse @ columns).real
        powers[kept] *= np.mean(np.abs(columns.conj().T @ whitened) ** 2, axis=1) / expected
        noise *= np.sqrt(np.mean(np.abs(whitened) ** 2) * len(h) / inverse.trace().real)
        kept = kept[powers[kept] * expected > 1e-5]
    return powers


def amp_with_odds(h: Reals, y: Reals, noise: float, prior: Reals) -> tuple[Reals, Reals]:
    """Damped AMP for standard normal H and non-zeros: the mean, and each entry's probability."""
    mean, scaled, unknown = np.zeros(h.shape[1]), np.zeros(len(y)), float(prior.sum())
    for _ in range(40):
        scaled = (y - h @ mean + unknown * scaled) / (unknown + noise)
        variance = (unknown + noise) / len(y)
        seen = mean + variance * (h.T @ scaled)
        value = seen / (1 + variance)
        evidence = seen * value / variance - np.log1p(1 / variance)
        chance = expit(np.log(prior / (1 - prior)) + evidence / 2)
        scatter = chance * (variance / (1 + variance) + (1 - chance) * value**2)
        mean += 0.7 * (chance * value - mean)
        unknown += 0.7 * (scatter.sum() - unknown)
    return mean, chance


def group_sampler(h: Reals, y: Reals, labels: NDArray[np.int64], sweeps: int = 300) -> Reals:
    """The mean of a Gibbs sampler over each group's values. It learns the noise, the slab and λ."""
    random, h, left = np.random.default_rng(0), h - h.mean(axis=0), y - y.mean()
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    spectra = [np.linalg.eigh(h[:, group].T @ h[:, group]) for group in groups]
    x, total, burn_in = np.zeros(h.shape[1]), np.zeros(h.shape[1]), sweeps // 4
    noise, slab, share = y.var(), y.var() / 10, 0.1
    for sweep in range(sweeps):
        for group, (strengths, axes) in zip(groups, spectra, strict=True):
            left += h[:, group] @ x[group]
            variances = 1 / (strengths / noise + 1 / slab)
            means = variances * (left @ h[:, group] @ axes) / noise
            evidence = np.sum(means**2 / variances + np.log(variances / slab)) / 2
            chance = expit(evidence + np.log(share / (1 - share)))
            draw = axes @ random.normal(means, np.sqrt(variances))
            x[group] = draw * (random.random() < chance)
            left -= h[:, group] @ x[group]
            total[group] += (sweep >= burn_in) * chance * (axes @ means)
        count = sum(x[group].any() for group in groups)
        share = random.beta(count + 1, len(groups) - count + 1)
        noise = left @ left / random.chisquare(len(y) - 1)
        slab = (x @ x + y.var() / 10) / random.chisquare(np.count_nonzero(x) + 1)
    return total / (sweeps - burn_in)


def waves(shape: tuple[int, ...], frequencies: Reals, points: NDArray[np.int64]) -> Numbers:
    """A column for each row of `frequencies`, at `points`, which has a row for each side."""
    columns = np.ones((points.shape[1], len(frequencies)), complex)
    for side, own, indices in zip(shape, frequencies.T, points, strict=True):
        columns *= np.exp(2j * np.pi * np.outer(np.arange(side), own))[indices]
    return columns


def newton_pursuit(
    shape: tuple[int, ...],
    points: NDArray[np.int64],
    y: Numbers,
    noise: float,
    h: Numbers | None = None,
) -> Numbers:
    """Newtonised OMP (Mamandipoor, Ramasamy and Madhow, 2016) with an FFT for its search: the signal.

    y is the signal at `points`, or `h` times that. All tones move together after every fourth.
    """
    grid, count = tuple(2 * side for side in shape), len(shape)
    measure: Callable[[Numbers], Numbers] = np.asarray if h is None else h.__matmul__
    energy = len(y) if h is None else np.linalg.norm(h) ** 2
    turns = 2j * np.pi * points.T[:, :, None]

    def fitted(frequencies: Reals, target: Numbers, steps: int) -> tuple[Reals, Numbers, Numbers]:
        for step in range(steps + 1):
            own = waves(shape, frequencies, points)
            atoms = measure(own)
            gram = atoms.conj().T @ atoms + 1e-7 * energy * np.eye(len(frequencies))
            amplitudes = np.linalg.solve(gram, atoms.conj().T @ target).astype(complex)
            residual = target - atoms @ amplitudes
            if step == steps:
                break
            slopes = measure((turns * (own * amplitudes)[:, None]).reshape(len(own), -1))
            slopes -= atoms @ np.linalg.solve(gram, atoms.conj().T @ slopes)
            normal = (slopes.conj().T @ slopes).real
            normal[np.diag_indices_from(normal)] *= 1.001
            move = np.linalg.solve(normal, (slopes.conj().T @ residual).real).reshape(count, -1).T
            frequencies = frequencies + np.clip(
                move, -0.25 / np.array(shape), 0.25 / np.array(shape)
            )
        return frequencies, amplitudes, residual

    frequencies, amplitudes, residual = np.zeros((0, count)), np.zeros(0, complex), y
    while len(frequencies) < len(y) // 4:
        padded = np.zeros(grid, complex)
        padded[tuple(points)] = residual if h is None else h.conj().T @ residual
        powers = np.abs(scipy.fft.fftn(padded)) ** 2 / energy
        if powers.max() < noise * (np.log(powers.size) + 2):
            break
        peak = np.array([np.unravel_index(powers.argmax(), grid)]) / grid
        frequencies = np.vstack([frequencies, fitted(peak, residual, 2)[0]])
        steps = 2 if len(frequencies) <= 8 or len(frequencies) % 4 == 0 else 0
        frequencies, amplitudes, residual = fitted(frequencies, y, steps)
    every = np.indices(shape).reshape(count, -1)
    return np.asarray(waves(shape, frequencies, every) @ amplitudes).reshape(shape)
