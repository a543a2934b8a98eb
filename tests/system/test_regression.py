"""Tables, covariates and classes, from the manual's recipes to a stored job."""

import io
import os
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import convolve
from scipy.special import expit, logit
from support import BINARY, ROOT, run, written

import bgmp
from bgmp.sklearn import BGMPRegressor

DATA = Path(os.environ.get("BGMP_TEST_DATA", "")).resolve() / "data"
MANUAL = (ROOT / "docs/regression.md").read_text()
TABLE = {"categories": "encode", "missing": "skip", "intercept": True}
pytestmark = pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")


def error_db(estimate, truth):
    return 20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def notes(result):
    return " ".join(own.message for own in result.warnings if own.code == "input_note")


def study(rows=120):
    """y rises by 2 a dose, is 3 higher at the site `b`, and 1 higher for men."""
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "site": random.choice(["a", "b", "c, d"], rows),
            "id": [f"p{m}" for m in range(rows)],
            "dose": random.uniform(0, 3, rows),
            "sex": random.choice(["f", "m"], rows),
            "visits": random.choice(["1", "2", "3+"], rows),
            "other": random.standard_normal(rows),
        }
    )
    clean = 2 * table.dose + 3 * (table.site == "b") + (table.sex == "m")
    return table.assign(y=random.normal(clean, 0.01))


def test_the_manuals_command_names_the_effects(tmp_path):
    (command,) = re.findall(r"```sh\nbgmp(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    run(BINARY, *shlex.split(command.replace("\\\n", "")), cwd=tmp_path)
    effects = pd.read_csv(tmp_path / "effects.csv", index_col="name")
    found = {name.partition("=")[0] for name in effects.index[effects.b_hat == 1]}
    assert found == {"area", "age", "district", "garden"}
    size = effects.x_mean
    assert size["area"] == pytest.approx(0.006, rel=0.05)
    assert size["district=Centre"] - size["district=Harbour"] == pytest.approx(0.3, abs=0.03)


def test_the_manuals_recipes_give_right_answers(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "recipes.py").write_text("\n".join(blocks))
    own = runpy.run_path(tmp_path / "recipes.py")
    assert own["log_loss"] < 0.09
    assert own["mapped"].credible_sets and len(own["signals"]) == 2
    assert all(np.isin(own["causes"], signal).sum() == 1 for signal in own["signals"])
    assert np.allclose(own["mapped"].covariate_coefficients, [2, 1], atol=0.15)
    assert len(own["selected"]) >= 25 and np.mean(own["selected"] >= 40) < 0.2
    assert error_db(own["curve"], convolve(own["heights"], own["shape"], "same")) < -36
    assert error_db(own["drift"], own["baseline"]) < -40
    assert own["fitted"].model.noise == "correlated"
    assert list(np.flatnonzero(own["fitted"].b_hat)) == [0, 1, 2]


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx"])
def test_categories_are_encoded_and_names_are_skipped(form):
    table = study()
    write = {"csv": table.to_csv, "xlsx": table.to_excel}.get(form)
    result = bgmp.recover(data=written(write, index=False) if write else table, **TABLE)
    assert result.names == [
        *["site=a", "site=b", "site=c, d", "dose", "sex=f", "sex=m"],
        *["visits=1", "visits=2", "visits=3+", "other"],
    ]
    assert list(result.b_hat) == [True] * 6 + [False] * 4
    x = result.x_mean
    assert np.allclose([x[1] - x[0], x[2] - x[0], x[3], x[5] - x[4]], [3, 0, 2, 1], atol=0.01)
    assert '"id"' in notes(result)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"scale_columns": False},
        {"precision": "f32"},
        {"noise": "robust"},
        {"noise": "correlated"},
        *({"algorithm": name} for name in ["bgmp-amp", "bgmp-layered", "ep"]),
    ],
    ids=str,
)
def test_levels_are_measured_against_the_commonest_as_by_least_squares(fields):
    random = np.random.default_rng(2)
    site, year = random.choice(list("abc"), 2000, p=[0.2, 0.5, 0.3]), random.normal(1970, 9, 2000)
    y = random.normal(0.1 * year + 2 * (site == "a") - (site == "c"), 0.3)
    table = pd.DataFrame({"site": site, "year": np.r_[[np.nan] * 100, year[100:]], "y": y})
    result = bgmp.recover(data=table, **TABLE, **fields)
    assert {own.code for own in result.warnings} == {"input_note"} and result.b_hat.all()

    h = np.column_stack([site == "a", site == "c", year, np.ones(2000)])[100:]
    best, deviations = np.linalg.lstsq(h, y[100:])[0], 0.3 * np.diag(np.linalg.inv(h.T @ h)) ** 0.5
    assert result.x_mean[1] == result.mse[1] == 0
    assert (np.abs([*result.x_mean[[0, 2, 3]], result.intercept] - best) < 0.5 * deviations).all()
    assert np.allclose(result.mse[[0, 2, 3]] ** 0.5, deviations[:3], rtol=0.35)


@pytest.mark.parametrize("noise", ["gaussian", "logistic"])
def test_many_levels_are_centred_and_each_can_stand_out(noise):
    random = np.random.default_rng(5)
    level = np.r_[[0] * 10, np.arange(6000) % 6]
    dose = random.standard_normal(len(level))
    clean = 2 * (level == 0) + 0.5 * dose
    y = random.normal(clean) if noise == "gaussian" else (random.random(6010) < expit(clean)) * 1
    table = pd.DataFrame({"site": [f"s{own}" for own in level], "dose": dose, "y": y})
    result = bgmp.recover(data=table, noise=noise, **TABLE)
    assert result.b_hat.all() and not result.warnings
    assert np.allclose(result.x_mean, [5 / 3, *[-1 / 3] * 5, 0.5], atol=0.2)
    assert abs(result.x_mean[:6].sum()) < 0.01
    if noise == "gaussian":
        assert np.allclose(result.mse[:6], 5 / 6 / 1000, rtol=0.2)


def test_the_commonest_of_many_levels_is_found_to_differ():
    level = np.r_[0, np.arange(390) % 30]
    y = np.random.default_rng(6).normal(3 * (level == 0))
    table = pd.DataFrame({"site": [f"s{own:02}" for own in level], "dose": level % 7, "y": y})
    result = bgmp.recover(data=table.sample(frac=1, random_state=0), **TABLE)
    assert result.b_hat[0] and result.x_mean[0] - result.x_mean[1:30].mean() > 1.5


def test_a_category_of_many_levels_hides_no_effect_on_classes():
    random = np.random.default_rng(7)
    level, dose = random.integers(60, size=800), random.standard_normal(800)
    y = random.random(800) < expit(dose + random.standard_normal(60)[level])
    table = pd.DataFrame({"dose": dose, "site": [f"s{own}" for own in level], "y": y})
    assert (bgmp.recover(data=table, noise="logistic", **TABLE).llr > 5).all()


def test_a_year_is_not_lost_in_a_sparse_table():
    random = np.random.default_rng(8)
    level, year = random.integers(300, size=20_000), random.normal(1970, 9, 20_000)
    y = random.normal(0.1 * year + random.normal(0, 0.5, 300)[level], 0.5)
    table = pd.DataFrame({"year": year, "site": [f"s{own}" for own in level], "y": y})
    result = bgmp.recover(data=table, **TABLE)
    deviation = 0.5 / 9 / 20_000**0.5
    assert result.x_mean[0] == pytest.approx(0.1, abs=4 * deviation)
    assert result.mse[0] ** 0.5 == pytest.approx(deviation, rel=0.2)


@pytest.mark.parametrize("algorithm", ["auto", "bgmp-amp"])
@pytest.mark.parametrize("how", ["gaps", "weights"])
def test_the_reference_is_among_the_rows_that_count(how, algorithm):
    table = study()[["site", "dose", "y"]]
    table.loc[::2, "site"] = "e"
    is_out = table.site == "e"
    table["y"] = 2 * table.dose + 3 * (table.site == "b") + 0.01 * study().other
    fields = {"weights": 1.0 * ~is_out} if how == "weights" else {}
    data = table if fields else table.assign(y=table.y.mask(is_out))
    result = bgmp.recover(data=data, algorithm=algorithm, **TABLE, **fields)
    assert result.mse[:3].min() == 0 and result.mse[:3].max() < 1e-4
    assert result.mse[3] > 0.1


def test_gaps_in_the_first_rows_are_not_taken_for_a_header():
    table = study()[["dose", "site", "sex", "y"]]
    table.loc[:1, "y"] = np.nan
    result = bgmp.recover(data=table.to_csv(index=False).encode(), **TABLE)
    assert "skipped 2 rows" in notes(result) and result.x_mean[0] == pytest.approx(2, abs=0.01)


def test_one_column_of_categories_serves_as_covariates():
    table = study()
    site = pd.Categorical(table.site.map({"a": 1, "b": 2, "c, d": 3}))
    fields = {"covariates": pd.Series(site, name="site").mask(table.index == 5), **TABLE}
    result = bgmp.recover(table[["dose", "sex"]], table.y, **fields)
    found = dict(zip(result.covariate_names, result.covariate_coefficients, strict=True))
    assert found["site=2"] - found["site=3"] == pytest.approx(3, abs=0.01)
    assert result.parameters.sigma2 < 2e-4


def test_a_stored_matrix_has_no_categories(serve):
    client = serve()
    stored = client.post("/matrices", json={"h": [[1]]}).json()["id"]
    reply = client.post("/recover", json={"matrix_id": stored, "y": [1], "categories": "encode"})
    assert "`categories` needs the table" in reply.json()["detail"]


def test_a_level_may_lie_below_the_commonest_under_the_nonnegative_prior():
    table = study()[["site", "dose", "other"]].assign(site=["a", "a", "b"] * 40)
    table["y"] = 2 * table.dose + 3 * (table.site == "a") + 0.01 * table.pop("other")
    x = bgmp.recover(data=table, prior="nonnegative", **TABLE).x_mean
    assert x[0] - x[1] == pytest.approx(3, abs=0.02)


def test_a_row_with_a_gap_is_as_good_as_no_row():
    table = study().drop(columns=["id", "visits"]).assign(dose=lambda own: own.dose + 1000)
    table["y"] += np.random.default_rng(3).normal(0, 2, 120)
    gapped = table.assign(other=table.other.mask(table.index < 30))
    first, second = (bgmp.recover(data=own, **TABLE) for own in [gapped, table[30:]])
    assert np.allclose(first.x_mean, second.x_mean, atol=0.05)
    assert first.parameters.slab_variance == pytest.approx(second.parameters.slab_variance, rel=0.2)


def test_a_categorical_of_numbers_has_levels_whatever_the_columns_are_called():
    table = study()[["site", "dose", "sex", "y"]]
    table["site"] = pd.Categorical(table.site.map({"a": 1, "b": 2, "c, d": 3}))
    result = bgmp.recover(data=table, **TABLE)
    assert result.names[:3] == ["site=1", "site=2", "site=3"]
    assert np.allclose(result.x_mean[1:3] - result.x_mean[0], [3, 0], atol=0.01)
    assert table.site.cat.categories.tolist() == [1, 2, 3]

    numbered = table.set_axis(range(4), axis=1)
    result = bgmp.recover(data=numbered, y_variable=3, covariate_variables=[0], **TABLE)
    assert result.names == ["x1", "x2=f", "x2=m"] and result.covariate_names == ["x0=2", "x0=3"]
    assert np.allclose(result.covariate_coefficients, [3, 0], atol=0.01)


def test_doubtful_levels_get_a_note():
    table = study().assign(lab="north", lead=["<LOD", "1.5", "2.5"] * 40)
    table.loc[:4, "sex"] = None
    result = bgmp.recover(data=table, **TABLE)
    assert "lab=north" not in result.names and 'left out "lab"' in notes(result)
    assert 'a gap in "sex"' in notes(result) and 'numbers in "visits", "lead"' in notes(result)


def test_an_estimators_warning_names_its_own_features():
    x = pd.DataFrame(np.random.default_rng(4).standard_normal((60, 3)), columns=list("abc"))
    x = x.assign(d=2 * x.a)
    for features, free, name in [(x, {"a"}, 'feature "d"'), (x.to_numpy(), {0}, "feature 3")]:
        with pytest.warns(bgmp.RecoveryWarning, match=f"the covariates explain {name},"):
            BGMPRegressor(always_include=free).fit(features, x.a + x.b)
        with pytest.raises(ValueError, match=f"at {name};"):
            BGMPRegressor(always_include=free, support_prior=[0.5] * 3 + [2]).fit(features, x.a)


def test_covariates_are_named_in_a_table_or_given_apart_and_survive_a_job(serve):
    table = study().drop(columns=["id", "visits"])
    fields = {"data": table, "covariate_variables": ["sex", "dose"], **TABLE}
    local = bgmp.recover(**fields)
    assert local.covariate_names == ["sex=m", "dose"] and local.names[-1] == "other"
    assert np.allclose(local.covariate_coefficients, [1, 2], atol=0.01)
    client = serve()
    job = bgmp.Client(client.url).submit(**fields)
    assert np.array_equal(job.result().covariate_coefficients, local.covariate_coefficients)
    assert job.result().covariate_names == local.covariate_names
    file = client.get(f"/jobs/{job.id}/result", headers={"Accept": "application/x-npz"}).content
    assert np.array_equal(
        np.load(io.BytesIO(file))["covariate_coefficients"], local.covariate_coefficients
    )

    apart = bgmp.recover(
        table[["site", "other"]], table.y, covariates=table[["sex", "dose"]], **TABLE
    )
    assert np.array_equal(apart.x_mean, local.x_mean) and apart.covariate_names == ["sex=m", "dose"]
    parts = [("covariate_variables", "sex"), ("covariate_variables", "dose"), *TABLE.items()]
    form = client.post("/recover", files={"data": table.to_csv(index=False)}, data=parts).json()
    assert np.allclose(form["covariate_coefficients"], local.covariate_coefficients)


def test_a_csv_has_the_covariates_coefficients(tmp_path):
    study().to_csv(tmp_path / "study.csv", index=False)
    flags = "--data study.csv --intercept --categories encode --covariate-variables sex,dose"
    run(BINARY, "recover", *flags.split(), "--out", "effects.csv", cwd=tmp_path)
    columns = pd.read_csv(tmp_path / "effects.csv")[["covariate_sex=m", "covariate_dose"]]
    assert np.allclose(columns, [1, 2], atol=0.01)


def test_gaps_cost_their_rows_unless_that_would_be_most():
    table = study().drop(columns=["id", "visits"])
    table.loc[:29, "dose"] = np.nan
    table.loc[40:, "site"] = table.site[40:].replace("c, d", None)
    table["rare"] = np.where(np.arange(120) % 10 == 0, np.arange(120), np.nan)
    result = bgmp.recover(data=table.to_csv(index=False).encode(), **TABLE)
    assert "rare" not in result.names and "site=" in result.names
    assert 'left out "rare"' in notes(result)
    assert 'cost 30 of the 120 rows, above all those in "dose"' in notes(result)
    assert result.x_mean[result.names.index("dose")] == pytest.approx(2, abs=0.01)


def test_a_table_of_text_alone_gives_classes():
    random = np.random.default_rng(1)
    table = pd.DataFrame(
        {name: random.choice(list("abc"), 600) for name in ["cap", "gill", "ring"]}
    )
    table["y"] = np.where(random.random(600) < expit(4 * (table.gill == "b") - 2), "yes", "no")
    result = bgmp.recover(data=table, noise="logistic", **TABLE)
    assert list(result.b_hat) == [name.startswith("gill") for name in result.names]
    odds = logit((table.y == "yes").groupby(table.gill).mean())
    assert result.x_mean[4] - result.x_mean[3] == pytest.approx(odds["b"] - odds["a"], abs=0.2)
    assert 'read "no" as 0 and "yes" as 1' in notes(result)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"covariate_variables": ["age"]}, 'has "age", which is not among the table'),
        ({"covariate_variables": ["dose", "dose"]}, 'has "dose" twice'),
        ({"covariate_variables": "dose", "covariates": np.ones(120)}, "cannot both be given"),
        ({"covariates": np.ones((3, 120))}, "is 3×120, but H has 120 rows; it looks transposed"),
        (
            {"covariate_variables": "site,dose,sex,visits,other"},
            'as H .*took "site", .* as covariates',
        ),
        ({"y_variable": "site"}, "is a column of text"),
        ({"y_variable": "site", "noise": "logistic"}, "`noise: logistic` takes two"),
        ({"y_variable": "other", "y_transform": "log"}, 'under "other", row .* above 0'),
        ({"y_transform": "log", "clip": [None, 9]}, "`clip` does not work with `y_transform`"),
        ({"y_transform": "log", "noise": "poisson"}, "`noise` must be `gaussian`"),
    ],
)
def test_bad_input_is_named(fields, message):
    with pytest.raises(bgmp.InvalidInput, match=message):
        bgmp.recover(data=study(), **TABLE, **fields)


def test_a_mistyped_number_is_refused_and_not_taken_for_a_category():
    table = study().assign(visits=["1", "2"] * 59 + ["2", "2x"])
    with pytest.raises(bgmp.InvalidInput, match='under "visits", row 121'):
        bgmp.recover(data=table, **TABLE)


def test_the_ames_table_needs_no_preparation():
    fields = {"y_variable": "SalePrice", "y_transform": "log", "noise": "gaussian", **TABLE}
    result = bgmp.recover(data=DATA / "ames.csv.gz", **fields)
    found = {name.partition("=")[0] for name in np.array(result.names)[result.b_hat]}
    assert {"Neighborhood", "Overall Qual", "Year Built"} <= found and "Mo Sold" not in found
    assert "Bldg Type=1Fam" in result.names and result.prediction_error < 0.12


def test_reordering_the_genes_moves_no_probability_far():
    table = np.load(DATA / "riboflavin.npz")
    h, order = table["h"], np.random.default_rng(0).permutation(4088)
    results = [
        bgmp.recover(own, table["y"], intercept=True, scale_columns=True)
        for own in [h, h[:, order]]
    ]
    assert np.abs(expit(results[0].llr[order]) - expit(results[1].llr)).max() < 0.3


def test_reordering_moves_no_probability_far_under_groups():
    h = np.load(DATA / "riboflavin.npz")["h"]
    z, groups = (h - h.mean(axis=0)) / h.std(axis=0), np.minimum(np.arange(4088), 4086)
    for seed in range(4):
        random = np.random.default_rng(seed)
        mean = z[:, random.choice(4088, 8, replace=False)] @ random.standard_normal(8)
        y, order = random.normal(mean, 0.5 * mean.std()), random.permutation(4088)
        first = bgmp.recover(z, y, intercept=True, groups=groups)
        second = bgmp.recover(z[:, order], y, intercept=True, groups=groups[order])
        assert np.abs(expit(first.llr[order]) - expit(second.llr)).max() < 0.45
