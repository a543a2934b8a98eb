"""Recovers a signal on a running service, and prints each iteration. It needs the Python package.

Usage: python examples/client.py [http://localhost:8080]
"""

import sys

import numpy as np

import bgmp


def main(url: str = "http://localhost:8080") -> None:
    random = np.random.default_rng(0)
    h = random.standard_normal((200, 400))
    x = random.standard_normal(400) * (random.random(400) < 0.1)
    y = h @ x + 0.01 * random.standard_normal(200)

    def show(step: bgmp.Record) -> None:
        print(f"iteration {step.iteration}: MSE {step.mse:.2e}")

    result = bgmp.Client(url).recover(h, y, callback=show)
    error = np.linalg.norm(result.x_hat - x) / np.linalg.norm(x)
    print(f"warnings: {result.warnings}\nrelative error: {error:.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
