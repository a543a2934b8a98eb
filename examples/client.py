"""Stores H, streams a recovery and reads the result. It needs numpy and requests.

Usage: python examples/client.py [http://localhost:8080]
"""

import io
import json
import os
import sys

import numpy as np
import requests


def main(url: str = "http://localhost:8080") -> None:
    random = np.random.default_rng(0)
    h = random.standard_normal((200, 400))
    x = random.standard_normal(400) * (random.random(400) < 0.1)
    y = h @ x + 0.01 * random.standard_normal(200)

    session = requests.Session()
    if key := os.environ.get("BGMP_API_KEY"):
        session.headers["Authorization"] = f"Bearer {key}"
    file = io.BytesIO()
    np.save(file, h)
    stored = session.post(f"{url}/matrices", data=file.getvalue())
    stored.raise_for_status()

    body = {"matrix_id": stored.json()["id"], "y": y.tolist()}
    stream = session.post(
        f"{url}/recover", json=body, headers={"Accept": "text/event-stream"}, stream=True
    )
    stream.raise_for_status()
    event = ""
    for line in stream.iter_lines():
        field, _, value = line.decode().partition(": ")
        if field == "event":
            event = value
        elif field == "data" and event == "iteration":
            print("iteration {iteration}: MSE {mse:.2e}".format(**json.loads(value)))
        elif field == "data" and event == "error":
            sys.exit(json.loads(value)["detail"])
        elif field == "data" and event == "result":
            result = json.loads(value)
            error = np.linalg.norm(result["x_hat"] - x) / np.linalg.norm(x)
            print(f"warnings: {result['warnings']}\nrelative error: {error:.1e}")
            return
    sys.exit("the stream broke off")


if __name__ == "__main__":
    main(*sys.argv[1:])
