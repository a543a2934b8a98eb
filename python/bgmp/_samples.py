"""Training data in one form, whatever its order and whether it has weights or repeated rows."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# Whole weights are written out as rows only while those hold fewer numbers than this.
_MOST_WRITTEN_OUT = 1e8


@dataclass
class Samples:
    x: Any
    y: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    """`None` if they are all alike."""
    rows: NDArray[np.intp]
    """Where each was in the caller's data."""

    @classmethod
    def of(cls, x: Any, y: NDArray[np.float64], weights: NDArray[np.float64]) -> Self:
        """`x` is an array or a CSR matrix.

        A row's copies become its weight. As rows of their own they would claim independent noise
        that is equal by chance, and an exact fit to a bootstrap sample would seem certain.
        """
        kept = np.flatnonzero(weights)
        designs, readings, rows, group = _merged(x, y, kept)
        merged = np.bincount(group, weights[kept]).astype(float)

        # With coarse readings and true replicates, rows do agree by chance, and each one counts.
        are_coarse = readings.max() + 1 < len(rows) or not (y[kept] % 1).any()
        if are_coarse and designs.max() + 1 < len(rows):
            are_counts = not (merged % 1).any() and merged.sum() * x.shape[1] < _MOST_WRITTEN_OUT
            copies = merged.astype(int) if are_counts else np.bincount(group)
            rows, merged = np.repeat(rows, copies), np.repeat(merged / copies, copies)
            # Side by side, copies would pass for serially correlated noise.
            order = np.random.default_rng(0).permutation(len(rows))
            rows, merged = rows[order], merged[order]
        return cls(x[rows], y[rows], _relative(merged), rows)

    @classmethod
    def in_order(cls, x: Any, y: NDArray[np.float64], weights: NDArray[np.float64]) -> Self:
        """For a series, in which even a row of weight 0 holds a place."""
        return cls(x.copy(), y, _relative(weights), np.arange(len(y)))

    @classmethod
    def counted(cls, x: Any, y: NDArray[np.float64], weights: NDArray[np.float64]) -> Self:
        """For classes, where a weight counts rows, and so keeps its size."""
        kept = np.flatnonzero(weights)
        _, _, rows, group = _merged(x, y, kept)
        return cls(x[rows], y[rows], np.bincount(group, weights[kept]).astype(float), rows)

    def dense(self, features: NDArray[np.intp]) -> NDArray[np.float64]:
        return dense_columns(self.x, features)

    def centre(self) -> NDArray[np.float64]:
        """Takes a dense x's means out of it, so that no offset costs digits, and returns them."""
        if not isinstance(self.x, np.ndarray):
            return np.zeros(self.x.shape[1])
        # About a row first, which leaves a constant feature at exactly 0.
        origin = self.x[0].copy()
        self.x -= origin
        means = np.average(self.x, axis=0, weights=self.weights)
        self.x -= means
        return np.asarray(origin + means)


def dense_columns(x: Any, features: NDArray[np.intp]) -> NDArray[np.float64]:
    columns = x[:, features]
    return np.asarray(columns if isinstance(columns, np.ndarray) else columns.toarray())


def _relative(weights: NDArray[np.float64]) -> NDArray[np.float64] | None:
    return weights / np.median(weights[weights > 0]) if np.ptp(weights) else None


def _merged(x: Any, y: NDArray[np.float64], kept: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """Labels for the `kept` rows' features and for their y, the distinct rows, and which each one is."""
    features = np.array([hashlib.sha256(row).digest()[:16] for row in _rows(x)], "S16")
    designs = np.unique(features[kept], return_inverse=True)[1]
    readings = np.unique(y[kept], return_inverse=True)[1]
    # The digests give an order that has no trend for the solver to mistake for a drift.
    pairs = designs * len(kept) + readings
    _, first, group = np.unique(pairs, return_index=True, return_inverse=True)
    return [designs, readings, kept[first], group]


def _rows(x: Any) -> Iterator[bytes]:
    """Bytes that are equal for equal rows, whether `x` is dense or sparse."""
    if isinstance(x, np.ndarray):
        for row in x:
            places = np.flatnonzero(row)
            yield places.tobytes() + row[places].tobytes()
        return
    x = x.copy()
    x.sum_duplicates()
    x.eliminate_zeros()
    places = x.indices.astype(np.intp)
    for start, end in zip(x.indptr[:-1], x.indptr[1:], strict=True):
        yield places[start:end].tobytes() + x.data[start:end].tobytes()
