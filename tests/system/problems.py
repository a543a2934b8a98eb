"""Problems for the Python package's tests, and the service's answer to them."""

import numpy as np


def drawn(rows=60, cols=120, seed=0, noise=0.01, vectors=None):
    random = np.random.default_rng(seed)
    h = random.standard_normal((rows, cols))
    x = np.zeros((vectors or 1, cols))
    for one in x:
        one[random.choice(cols, rows // 8, replace=False)] = random.uniform(1, 2, rows // 8)
    x *= random.choice([-1, 1], x.shape)
    y = x @ h.T + noise * random.standard_normal((len(x), rows))
    return (h, x, y) if vectors else (h, x[0], y[0])


def endless():
    """Fields under which a solve runs for many minutes."""
    y = np.random.default_rng(1).standard_normal(1000)
    model = {"lambda_": 0.2, "sigma2": 0.5, "algorithm": "bgmp", "tolerance": 0}
    return {"seed": 1, "k": 2000, "y": y, "max_iterations": 100_000, **model}


def as_json(fields):
    def plain(value):
        if not isinstance(value, np.ndarray):
            return value
        if np.iscomplexobj(value):
            return {"re": value.real.tolist(), "im": value.imag.tolist()}
        return value.tolist()

    return {name.removesuffix("_"): plain(value) for name, value in fields.items()}


def assert_same(result, answer):
    """A `Result` has every field of the service's JSON, to the bit."""
    untimed = [
        [step | {"elapsed_ms": 0} for step in one] for one in [result.history, answer["history"]]
    ]
    assert untimed[0] == untimed[1]
    for name, expected in answer.items():
        found = getattr(result, name)
        if isinstance(expected, dict) and "re" in expected:
            expected = (np.array(expected["re"]) + 1j * np.array(expected["im"])).tolist()
        if isinstance(found, np.ndarray | tuple):
            found = np.ravel(found).tolist()
        assert name == "history" or found == expected, name


def requests_of_each_kind():
    h, x, y = drawn()
    random = np.random.default_rng(1)
    turned = h * np.exp(1j * random.uniform(0, 6, h.shape))
    image = np.zeros((12, 10))
    image[3:8, 2:6] = 1
    mask = random.random(image.shape) < 0.7
    mask[0, 0] = True
    wild = y + 30 * (np.arange(60) % 20 == 0)
    return {
        "plain": {"h": h, "y": y},
        "told": {"h": h, "y": y, "lambda_": 0.1, "sigma2": 1e-4, "x_true": x, "algorithm": "ep"},
        "complex": {"h": turned, "y": turned @ x + 2j + 0.01 * y, "intercept": True},
        "wild": {"h": h, "y": wild, "noise": "robust", "weights": 1.0 + np.arange(60) % 2},
        "clipped": {"h": h, "y": np.minimum(y, 3), "clip": [None, 3], "precision": "f32"},
        "seeded": {"seed": 3, "k": 100, "y": y, "max_iterations": 3},
        "basis": {"h": h, "y": y, "basis": "dct", "shape": [12, 10]},
        "operator": {
            "operator": "fourier",
            "y": np.fft.fft2(image, norm="ortho"),
            "mask": mask.astype(int),
            "basis": "wavelet",
        },
    }
