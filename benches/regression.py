"""Measures the Python package on regression's own work. `benches/compare` runs it."""

import os
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import default_rng
from radio import error_db, timed
from scipy.signal import convolve, lfilter
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bgmp
from bgmp.sklearn import BGMPClassifier

DATA = Path(os.environ.get("BGMP_TEST_DATA", "")) / "data"


def sets() -> None:
    """Eight effects planted in real columns, under noise of half their deviation."""
    for name, key in [("wheat", "h"), ("riboflavin", "h"), ("colon", "h"), ("usgs", "library")]:
        z = StandardScaler().fit_transform(np.load(DATA / f"{name}.npz")[key].astype(float))
        held, moves = [], []
        for seed in range(40):
            random = default_rng(seed)
            causes = random.choice(z.shape[1], 8, replace=False)
            mean = z[:, causes] @ random.standard_normal(8)
            y = mean + 0.5 * mean.std() * random.standard_normal(len(z))
            found = bgmp.recover(z, y, intercept=True)
            held += [np.isin(own.entries, causes).any() for own in found.credible_sets]
            order = random.permutation(z.shape[1])
            again = bgmp.recover(z[:, order], y, intercept=True)
            moves.append(np.abs(expit(again.llr) - expit(found.llr[order])).max())
        moved = f"{np.median(moves):.2f}, and {max(moves):.2f} at most"
        print(f"{name}: {sum(held)} of {len(held)} sets hold; reordering moves by {moved}")


def classes() -> None:
    tables = {name: np.load(DATA / f"{name}.npz") for name in ["colon", "leukemia"]}
    problems = {name: (table["h"], table["y"]) for name, table in tables.items()}
    tuned = partial(LogisticRegressionCV, solver="liblinear", scoring="neg_log_loss")
    models = {
        "bgmp": BGMPClassifier(),
        "L1": make_pipeline(StandardScaler(), tuned(l1_ratios=[1])),
        "L2": make_pipeline(StandardScaler(), tuned(l1_ratios=[0])),
    }
    for name, (x, y) in (problems | {"cancer": load_breast_cancer(return_X_y=True)}).items():
        for label, model in models.items():
            losses, total = [], 0.0
            for seed in range(5):
                folds = StratifiedKFold(5, shuffle=True, random_state=seed)
                predict = partial(cross_val_predict, model, x, y, cv=folds, method="predict_proba")
                probabilities, seconds = timed(predict)
                losses.append(log_loss(y, probabilities))
                total += seconds
            print(f"{name}, {label}: log-loss {np.mean(losses):.3f}, {total / 25:.3f} s a fit")


def serial() -> None:
    """Five of 50 smooth predictors, under AR(0.7) noise."""
    x = np.r_[1, -1, 0.7, 0.5, -0.5, np.zeros(45)]
    for noise in [None, "gaussian"]:
        errors, false = [], []
        for seed in range(40):
            white = default_rng(seed).standard_normal((832, 51))
            h = lfilter([0.19**0.5], [1, -0.9], white[:, 1:], axis=0)[100:]
            y = h @ x + 0.7 * lfilter([0.51**0.5], [1, -0.7], white[:, 0])[100:]
            found = bgmp.recover(h, y, intercept=True, noise=noise)
            errors.append(error_db(found.x_mean, x))
            false.append((expit(found.llr[5:]) > 0.95).sum())
        print(
            f"serial, noise={noise}: {np.mean(errors):.1f} dB, {np.mean(false):.2f} sure and false"
        )


def peaks() -> None:
    """One in 80 samples, on a smooth baseline."""
    kernel = np.exp(-(np.arange(-16, 17) ** 2) / 32)
    for length in [2000, 8000, 32000, 128000]:
        random, place, x = default_rng(0), np.linspace(-1, 1, length), np.zeros(length)
        count = length // 80
        x[20 + random.choice(length - 40, count, replace=False)] = random.uniform(0.3, 2, count)
        curve = convolve(x, kernel, "same")
        baseline = 2 * np.exp(-1 - place) + np.exp(-((place - 0.2) ** 2) / 0.08)
        y = curve + baseline + 0.03 * random.standard_normal(length)
        fields: Any = {"operator": "convolution", "kernel": kernel, "prior": "nonnegative"}
        polynomials = np.polynomial.legendre.legvander(place, 15)
        found, seconds = timed(partial(bgmp.recover, None, y, covariates=polynomials, **fields))
        error = error_db(convolve(found.x_mean, kernel, "same"), curve)
        print(f"peaks, {length} samples: {error:.1f} dB in {seconds:.1f} s")


def ames() -> None:
    """Every house is predicted, with the median in a gap."""
    table = pd.read_csv(DATA / "ames.csv.gz", keep_default_na=False, na_values=[""])
    y, numbers = np.log(table.SalePrice), table.select_dtypes("number").drop(columns="SalePrice")
    texts = table.select_dtypes(exclude="number").fillna("").map(str.strip)
    levels = pd.get_dummies(texts, prefix_sep="=", dtype=float)
    filled = numbers.fillna(numbers.median())
    x, scaled = filled.join(levels), ((filled - filled.mean()) / filled.std()).join(levels)
    fields: Any = {
        "categories": "encode",
        "missing": "skip",
        "y_transform": "log",
        "intercept": True,
    }
    own, ridge, total = np.zeros(len(y)), np.zeros(len(y)), 0.0
    for train, test in KFold(5, shuffle=True, random_state=0).split(x):
        solve = partial(bgmp.recover, data=table.iloc[train], y_variable="SalePrice", **fields)
        found, seconds = timed(solve)
        own[test] = x.iloc[test][found.names] @ found.x_mean + found.intercept
        whole = train[numbers.iloc[train].notna().all(axis=1)]
        peer = RidgeCV(np.logspace(-1, 4, 20)).fit(scaled.iloc[whole], y[whole])
        ridge[test], total = peer.predict(scaled.iloc[test]), total + seconds
    print(f"ames: R² {r2_score(y, own):.3f} in {total / 5:.1f} s; a ridge {r2_score(y, ridge):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for work in [sets, classes, serial, peaks, ames]:
        if not sys.argv[1:] or work.__name__ in sys.argv[1:]:
            work()
