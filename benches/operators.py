"""Times `bgmp recover` and its peers on operators. `benches/compare` runs it.

The real measurements are in `data/` of the folder that BGMP_TEST_DATA names.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import oasis.functions
import peers
import pywt
import scipy.fft
from peers import Vector, timed
from scipy.sparse.linalg import LinearOperator, aslinearoperator

DATA = Path(os.environ.get("BGMP_TEST_DATA", "")).resolve() / "data"
DRAWS = 5


@dataclass
class Run:
    """A whole command: reading its files, solving, and writing its result."""

    seconds: float
    megabytes: float
    solving: float
    arrays: dict[str, Vector]


def command(*words: str | Path) -> tuple[float, float]:
    """Its seconds and its peak megabytes."""
    started = time.perf_counter()
    timer: list[str | Path] = ["/usr/bin/time", "-f", "%M"]
    done = subprocess.run([*timer, *words], check=True, capture_output=True, text=True)
    return time.perf_counter() - started, int(done.stderr.split()[-1]) / 1e3


def recover(flags: str, repeats: int = 1, **arrays: Any) -> Run:
    np.savez("in.npz", **arrays)
    words: list[str | Path] = [
        BINARY,
        "recover",
        "--data",
        "in.npz",
        "--out",
        "out.npz",
        *flags.split(),
    ]
    seconds, megabytes = zip(*(command(*words) for _ in range(repeats)), strict=True)
    found = dict(np.load("out.npz"))
    solving = json.loads(found["report"].item())["history"][-1]["elapsed_ms"] / 1e3
    return Run(median(seconds), max(megabytes), solving, found)


def error_db(estimate: Vector, truth: Vector) -> float:
    return float(20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth)))


def write_cfl(name: str, coils: Vector) -> None:
    """BART's form, which has the coils on its fourth axis."""
    array = np.moveaxis(coils, 0, -1)[:, :, None].astype(np.complex64)
    Path(f"{name}.hdr").write_text("# Dimensions\n" + " ".join(map(str, array.shape)) + "\n")
    array.ravel("F").tofile(f"{name}.cfl")


def scan(name: str) -> None:
    data = dict(np.load(DATA / f"{name}.npz"))
    reference, mask = data["reference"], data["mask"]
    kspace = (data["kspace"] * mask).reshape(-1, *mask.shape)
    sens = data.get("sens", np.ones_like(kspace))
    own = recover(
        "--operator fourier --centered --basis wavelet", 9, y=kspace, mask=mask, sens=sens
    )
    write_cfl("kspace", kspace)
    write_cfl("sens", sens)

    def bart(penalty: float) -> tuple[float, float]:
        words = f"bart pics -d0 -S -i 30 -R W:3:0:{penalty} kspace sens image".split()
        seconds = median(command(*words)[0] for _ in range(3))
        image = np.fromfile("image.cfl", np.complex64).reshape(mask.shape, order="F")
        return error_db(image, reference), seconds

    error, seconds = min(map(bart, [0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05]))
    print(
        f"{name}: {error_db(own.arrays['signal'], reference):.2f} dB in {own.seconds:.2f} s; "
        f"BART at its best {error:.2f} dB in {seconds:.2f} s; ratio {own.seconds / seconds:.2f}"
    )


def spikes(size: int, memory: str) -> Run:
    random = np.random.default_rng(1)
    x = (random.random(size) < 0.05) * (random.standard_normal((size, 2)) @ [1, 1j])
    rows = np.sort(random.choice(size, size // 4, replace=False))
    clean = scipy.fft.fft(x, norm="ortho")[rows]
    noise = random.standard_normal((len(rows), 2)) @ [1, 1j]
    y = clean + noise * 0.01 * np.linalg.norm(clean) / np.linalg.norm(noise)
    own = recover(f"--operator fourier --shape {size} --max-memory {memory}", 3, y=y, rows=rows)
    fft, _ = timed(lambda: scipy.fft.fft(x))
    print(
        f"{size} unknowns: {error_db(own.arrays['x_hat'], x):.1f} dB in {own.seconds:.2f} s and "
        f"{own.megabytes:.0f} MB, as long as {own.seconds / fft:.0f} SciPy FFTs"
    )
    return own


def large() -> None:
    one, ten = spikes(2**20, "1GB"), spikes(10 * 2**20, "11GB")
    print(
        f"Ten times the size: {ten.seconds / one.seconds:.1f} times the time, "
        f"{ten.megabytes / one.megabytes:.1f} times the memory"
    )


def calcium(name: str) -> None:
    data = np.load(DATA / f"{name}.npz")
    trace, times = data["dff"].astype(float), data["times"]
    decay = np.exp(-np.median(np.diff(times)) / 0.6)
    kernel = decay ** np.arange(len(trace))
    flags = "--operator convolution --mode causal --prior nonnegative --intercept"
    own, fifth = (
        recover(flags, y=trace[:end], kernel=kernel[:end]) for end in [None, len(trace) // 5]
    )

    def correlation(events: Vector) -> float:
        """In bins of six frames, which are 100 ms."""
        binned = [one.reshape(-1, 6).sum(axis=1) for one in [events, data["spikes"]]]
        return float(np.corrcoef(binned)[0, 1])

    events = oasis.functions.deconvolve(trace, g=(decay,), penalty=1)[1]
    print(
        f"{name}: correlation {correlation(own.arrays['x_mean']):.3f} in {own.seconds:.2f} s, and "
        f"a fifth in {fifth.seconds:.2f} s; OASIS {correlation(events):.3f}"
    )


def held_out(
    name: str, draws: list[tuple[Vector, Vector, Vector]], synthesis: list[LinearOperator]
) -> None:
    """Each draw is all outputs, those that were given, and our prediction of all."""
    errors = []
    for whole, rows, own in draws:
        rest = np.setdiff1d(np.arange(len(whole)), rows)

        def error(predicted: Vector, whole: Vector = whole, rest: Vector = rest) -> float:
            return error_db(predicted[rest], whole[rest])

        paths = [peers.fista_path, peers.spgl1_path]
        best = [
            min(error(one) for s in synthesis for one in path(s, rows, whole[rows]))
            for path in paths
        ]
        errors.append([error(own), *best])
    own_db, fista, spgl1 = np.mean(errors, axis=0)
    ahead = sum(row[0] < min(row[1:]) for row in errors)
    print(
        f"{name}: predicts the rest to {own_db:.1f} dB; at their best FISTA {fista:.1f}, "
        f"spgl1 {spgl1:.1f}; ahead on {ahead} of {len(errors)}"
    )


def spectrum() -> None:
    fid = np.load(DATA / "nmr_aspirin.npz")["fid"].astype(complex)
    size, random = len(fid), np.random.default_rng(1)
    transform = LinearOperator(
        (size, size),
        partial(scipy.fft.ifft, norm="ortho"),
        partial(scipy.fft.fft, norm="ortho"),
        dtype=complex,
    )
    for name, chance in [("evenly", np.ones(size)), ("early", np.exp(-np.arange(size) / size * 2))]:
        draws = []
        for _ in range(DRAWS):
            rows = np.sort(random.choice(size, size // 4, replace=False, p=chance / chance.sum()))
            own = recover(
                f"--operator identity --basis tones --shape {size}", y=fid[rows], rows=rows
            )
            draws.append((fid, rows, own.arrays["signal"]))
        held_out(f"nmr_aspirin, sampled {name}", draws, [transform])


def letters() -> None:
    data, random = np.load(DATA / "single_pixel.npz"), np.random.default_rng(1)
    walsh = np.kron(data["walsh"], data["walsh"]) / 32
    units = np.eye(1024).reshape(-1, 32, 32)
    haar = [pywt.coeffs_to_array(pywt.wavedec2(unit, "haar"))[0] for unit in units]
    bases = [units, scipy.fft.dctn(units, axes=(1, 2), norm="ortho"), np.array(haar)]
    synthesis = [aslinearoperator(walsh @ basis.reshape(1024, -1)) for basis in bases]
    fineness = np.add.outer(np.arange(32), np.arange(32)).ravel()
    for name, chance in [("evenly", np.ones(1024)), ("coarse first", 1 / (1 + fineness) ** 2)]:
        draws = []
        for whole in list(data["measurements"].reshape(3, -1).astype(float)) * 2:
            others = random.choice(
                np.arange(1, 1024), 255, replace=False, p=chance[1:] / chance[1:].sum()
            )
            rows = np.sort([0, *others])
            flags = "--operator hadamard --order sequency --shape 32,32 --basis wavelet"
            own = recover(flags, y=whole[rows], rows=rows)
            draws.append((whole, rows, 32 * walsh @ own.arrays["signal"].ravel()))
        held_out(f"single_pixel, sampled {name}", draws, synthesis)


WORK: dict[str, Callable[[], None]] = {
    "mri_brain": partial(scan, "mri_brain"),
    "mri_phantom": partial(scan, "mri_phantom"),
    "large": large,
    "calcium_gcamp6f": partial(calcium, "calcium_gcamp6f"),
    "calcium_gcamp6s": partial(calcium, "calcium_gcamp6s"),
    "nmr_aspirin": spectrum,
    "single_pixel": letters,
}

if __name__ == "__main__":
    BINARY, wanted = Path(sys.argv[1]).resolve(), sys.argv[2:]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for title, work in WORK.items():
            if wanted and not any(word in title for word in wanted):
                continue
            if title == "large" or DATA.is_dir():
                work()
            else:
                print(f"{title}: skipped, since BGMP_TEST_DATA names no data")
