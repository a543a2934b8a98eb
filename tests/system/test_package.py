"""`bgmp.recover` in this process: its inputs and its results."""

import dataclasses
import importlib.metadata
import json
import pickle
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse
from problems import as_json, assert_same, drawn, requests_of_each_kind
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import ROOT, run

import bgmp

pytestmark = pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")


@pytest.mark.parametrize("kind", requests_of_each_kind())
def test_the_bits_are_those_of_the_service(serve, kind):
    fields = requests_of_each_kind()[kind]
    answer = serve().post("/recover", json=as_json(fields)).json()
    assert_same(bgmp.recover(**fields), answer)
    if "h" in fields:
        matrix = bgmp.Matrix(fields.pop("h"))
        for again in [matrix, matrix, pickle.loads(pickle.dumps(matrix))]:
            assert_same(bgmp.recover(again, **fields), answer)


def test_a_batch_has_its_vectors_in_rows_and_its_failures_in_place(serve):
    h, x, ys = drawn(24, 40, vectors=24)
    ys[5] = 1e200
    answers = serve().post("/recover/batch", json=as_json({"h": h, "ys": ys})).json()["results"]
    with pytest.warns(bgmp.RecoveryWarning, match="vector 5: no answer"):
        results = bgmp.recover_batch(h, ys)
    failed = results.pop(5)
    assert isinstance(failed, ValueError) and str(failed) == answers.pop(5)["error"]["detail"]
    for result, answer in zip(results, answers, strict=True):
        assert_same(result, answer)
    assert np.array_equal(results[0].b_hat, x[0] != 0)


def test_the_hints_and_the_result_have_every_field_of_the_api():
    schemas = json.loads((ROOT / "openapi/openapi.json").read_text())["components"]["schemas"]

    def names(schema):
        if "$ref" in schema:
            return names(schemas[schema["$ref"].split("/")[-1]])
        return set(schema.get("properties", [])).union(*map(names, schema.get("allOf", [])))

    hinted = {name.removesuffix("_") for name in bgmp._fields.Fields.__annotations__}
    assert hinted | {"y", "ys"} == names(schemas["RecoveryForm"])
    assert {field.name for field in dataclasses.fields(bgmp.Result)} == names(schemas["Recovery"])


def read_only(h):
    h.flags.writeable = False
    return h


def unaligned(h):
    return np.frombuffer(b"." + h.tobytes(), float, offset=1).reshape(h.shape)


DTYPES = ["?", "u1", "i2", ">i4", "u8", "f2", "f4", ">f8", "g", "O"]
SPARSE = ["csr_array", "csc_matrix", "coo_array", "lil_array", "dok_matrix", "bsr_array"]
FORMS = {
    **{dtype: lambda h, dtype=dtype: h.astype(dtype) for dtype in DTYPES},
    **{name: getattr(scipy.sparse, name) for name in SPARSE},
    "fortran": np.asfortranarray,
    "strided": lambda h: np.repeat(h, 2, axis=1)[:, ::2],
    "reversed": lambda h: h[::-1, ::-1].copy()[::-1, ::-1],
    "read only": read_only,
    "unaligned": unaligned,
    "np.matrix": lambda h: scipy.sparse.csr_matrix(h).todense(),
    "list": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "nullable frame": lambda h: pd.DataFrame(h).convert_dtypes(),
    "scipy operator": aslinearoperator,
    "pylops operator": pylops.MatrixMult,
}


@pytest.mark.parametrize("form", FORMS)
def test_h_may_be_held_in_any_way_and_is_not_changed(form):
    h, x, _ = drawn()
    h = (h > 0).astype(float)
    y = read_only(h @ x + 0.01 * np.sin(np.arange(60) ** 2))
    given = FORMS[form](h.copy())
    before = None if "operator" in form else pickle.dumps(given)
    result = bgmp.recover(given, y)
    assert np.array_equal(result.x_hat, bgmp.recover(h, y).x_hat)
    assert np.array_equal(result.b_hat, x != 0)
    assert before is None or pickle.dumps(given) == before


@pytest.mark.parametrize("dtype", ["c8", ">c16", "G", "O"])
def test_any_complex_dtype_keeps_its_imaginary_part(dtype):
    h, x, _ = drawn()
    h = np.round(4 * h) + 1j * np.round(4 * h[::-1])
    assert np.allclose(bgmp.recover(h.astype(dtype), h @ x).x_hat, x, atol=1e-4)


def test_an_operator_is_applied_to_vectors_and_must_be_linear():
    _, x, _ = drawn()
    rows = np.random.default_rng(1).choice(120, 50, replace=False)
    sampled = LinearOperator((50, 120), lambda x: np.fft.fft(x)[rows], dtype=complex)
    assert np.allclose(bgmp.recover(sampled, np.fft.fft(x)[rows]).x_hat, x, atol=1e-4)
    with pytest.raises(ValueError, match="not linear"):
        bgmp.recover(LinearOperator((120, 120), np.abs, dtype=float), x)


def test_a_pylops_product_may_keep_its_sides():
    x = np.zeros((9, 8))
    x[2, 3], x[6, 5] = 1, -2
    blur = pylops.signalprocessing.Convolve1D((9, 8), np.array([0.3, 1, 0.5]), offset=1)
    assert np.allclose(bgmp.recover(blur, blur @ x).x_hat, x.ravel(), atol=1e-4)


def test_an_operator_that_fits_only_as_a_sparse_matrix_is_solved():
    x = (np.arange(4000) % 97 == 0) * 2.0
    operator = LinearOperator((4000, 4000), lambda x: x + 0.3 * np.roll(x, 1), dtype=float)
    y = operator @ x + 0.01 * np.random.default_rng(1).standard_normal(4000)
    assert np.array_equal(bgmp.recover(operator, y, max_memory="100MB").b_hat, x != 0)


def test_gaps_in_y_are_refused_unless_they_are_to_be_skipped():
    h, _, y = drawn()
    gap = np.arange(60) == 7
    expected = bgmp.recover(h, np.where(gap, np.nan, y), missing="skip").x_hat
    listed = [None if is_gap else value for value, is_gap in zip(y, gap, strict=True)]
    for holed in [np.ma.array(y + 99 * gap, mask=gap), listed, pd.Series(listed, dtype="Float64")]:
        with pytest.raises(ValueError, match="`missing`"):
            bgmp.recover(h, holed)
        assert np.array_equal(bgmp.recover(h, holed, missing="skip").x_hat, expected)


def test_a_list_of_masked_vectors_keeps_its_masks():
    h, x, y = drawn()
    gap = np.arange(60) == 7
    holed = np.ma.array(y + 99 * gap, mask=gap)
    results = bgmp.recover_batch(h, [y, holed], missing="skip", noise="gaussian")
    assert np.array_equal(results[1].b_hat, x != 0)


def test_an_infinite_rail_is_no_rail():
    h, _, y = drawn()
    assert bgmp.recover(h, np.minimum(y, 3), clip=(-np.inf, 3)).model.clip == [None, 3]


def test_a_frames_names_and_a_files_variables_are_read(tmp_path):
    h, x, y = drawn()
    names = [f"gene <{k}>" for k in range(120)]
    result = bgmp.recover(pd.DataFrame(h, columns=names), pd.Series(y))
    assert result.names == names
    texts = {text.strip() for text in ElementTree.fromstring(result._repr_svg_()).itertext()}
    assert {names[k] for k in np.flatnonzero(x)} <= texts
    table = pd.DataFrame(h, columns=names).assign(target=y)
    assert np.array_equal(bgmp.recover(data=table, y_variable="target").x_hat, result.x_hat)
    np.savez(tmp_path / "both.npz", design=h, signal=y, other=y)
    assert np.array_equal(
        bgmp.recover(data=tmp_path / "both.npz", y_variable="signal").b_hat, x != 0
    )


@pytest.mark.parametrize(
    "change",
    [
        {"lambda_": 1.5},
        {"lamda": 0.1},
        {"sigma2": "small"},
        {"algorithm": "lasso"},
        {"y": np.ones(120)},
        {"y": None},
        {"h": None},
        {"seed": 1},
        {"weights": -np.ones(60)},
        {"shape": [7, 7], "basis": "dct"},
    ],
    ids=str,
)
def test_bad_input_has_the_services_message(serve, change):
    h, _, y = drawn()
    fields = {"h": h, "y": y} | change
    problem = serve().post("/recover", json=as_json(fields)).json()
    with pytest.raises(ValueError) as raised:
        bgmp.recover(**fields)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (str(copy), copy.code) == (problem["detail"], problem["code"])


@pytest.mark.parametrize(
    ("h", "cause"),
    [
        ([[1, 2], [3]], "different lengths"),
        ([["1", "2"], ["3", "4"]], "not numeric"),
        (pd.DataFrame({"a": [1, 2], "b": ["3", "4"]}), "'3', which is not a number"),
        (np.ones((2, 2), "m8[s]"), "not numeric"),
        ({"re": 1}, "not a number"),
        ([[1, 10**400], [3, 4]], "row 1, column 2"),
        ([[1, 2], [np.nan, 4]], "row 2, column 1"),
        (np.ma.array(np.eye(2), mask=np.eye(2)), "row 1, column 1"),
        (np.ones((2, 0)), "empty"),
        (np.ones((2, 2, 2)), "3 dimensions"),
    ],
)
def test_what_is_no_matrix_is_refused_by_its_cause(h, cause):
    for call in [lambda: bgmp.recover(h, [1, 2]), lambda: bgmp.Matrix(h)]:
        with pytest.raises(ValueError, match=f"`h`.*{cause}"):
            call()


def test_a_result_shows_what_was_checked():
    h, _, y = drawn()
    result = bgmp.recover(h, y)
    assert [check.name for check in result.checks] == ["fit", "whiteness", "stability", "evidence"]
    assert "passed=fit+whiteness+evidence, warnings" in repr(result)
    assert "fit: passed" in result._repr_svg_() and 0 < result.prediction_error < 0.01


def test_a_warning_points_at_the_caller_and_its_suggestion_can_be_passed_on():
    h, _, y = drawn()
    with pytest.warns(bgmp.RecoveryWarning, match="not_converged") as caught:
        result = bgmp.recover(h, y, max_iterations=2)
    assert caught[0].filename == __file__
    warning = next(one for one in result.warnings if one.code == "not_converged")
    assert "not_converged" in repr(result) and len(repr(result)) < 160
    assert bgmp.recover(h, y, **warning.suggestion).converged


@pytest.mark.parametrize("kind", ["complex", "wild", "operator"])
def test_a_result_is_drawn_and_pickled(kind):
    result = pickle.loads(pickle.dumps(bgmp.recover(**requests_of_each_kind()[kind])))
    assert ElementTree.fromstring(result._repr_svg_()).tag.endswith("svg")
    assert result.x_hat.flags.writeable and result.parameters.lambda_ == result.parameters["lambda"]


def test_a_matrix_never_answers_for_values_that_came_later():
    h, x, y = drawn()
    small = bgmp.Matrix(h)
    h[:] = 0
    assert np.array_equal(bgmp.recover(small, y + 0j).b_hat, x != 0)

    h, x, y = drawn(1500, 3000, noise=0.1)
    large = bgmp.Matrix(h)
    h[0, 0] += 1
    assert np.array_equal(bgmp.recover(large, y).b_hat, x != 0)
    for call in [lambda: bgmp.recover(large, y, precision="f64"), lambda: pickle.dumps(large)]:
        with pytest.raises(ValueError, match="was changed"):
            call()


def test_numpy_is_all_that_it_needs():
    required = [one for one in importlib.metadata.requires("bgmp") if "extra" not in one]
    assert [re.match(r"\w+", one)[0] for one in required] == ["numpy"]
    assert f'version = "{bgmp.__version__}"' in (ROOT / "Cargo.toml").read_text().split("\n\n")[0]


@pytest.mark.parametrize("page", ["docs/python.md", "README.md"])
def test_the_manuals_examples_run(serve, page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    program = "\n".join(blocks).replace("http://localhost:8080", serve().url)
    strict = "import warnings, bgmp; warnings.simplefilter('error', bgmp.RecoveryWarning)\n"
    printed = run(sys.executable, "-c", strict + program, cwd=ROOT)
    assert "warnings=[]>" in printed
