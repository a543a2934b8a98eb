"""Files as NumPy, SciPy, pandas and openpyxl write them, and ours as they read them."""

import bz2
import gzip
import lzma
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.fft
import scipy.io
import scipy.io.wavfile
import scipy.sparse
from support import BINARY, ROOT, read_back, run, written

REAL = np.random.default_rng(1).standard_normal((7, 5)) * (np.arange(35).reshape(7, 5) % 4 > 0)


def test_every_dtype_in_both_byte_orders_and_layouts(serve):
    client = serve()
    for code in "?bBhHiIqQefdgFDG":
        values = np.abs(40 * REAL) if code in "BHIQ" else 40 * REAL
        values = (values + 1j * values[::-1] if code in "FDG" else values).astype(code)
        for order in "<>":
            for layout in "CF":
                array = values.astype(values.dtype.newbyteorder(order), order=layout)
                assert np.array_equal(read_back(client, written(np.save, array)), values), (
                    array.dtype
                )


@pytest.mark.parametrize("h", [REAL, REAL + 1j * REAL[::-1]], ids=["real", "complex"])
def test_every_writer(serve, h):
    client, frame, sparse = serve(), pd.DataFrame(h), scipy.sparse.coo_array(h)
    files = [
        written(np.savez_compressed, Phi=h, other=np.arange(3)),
        *(written(scipy.sparse.save_npz, sparse.asformat(kind)) for kind in ["csr", "csc", "coo"]),
        *(written(scipy.io.savemat, {"A": m}, format=v) for m in [h, sparse] for v in "45"),
        written(scipy.io.savemat, {"note": "text", "h": h}, do_compression=True),
        *(written(scipy.io.mmwrite, m, precision=17) for m in [h, sparse]),
        *(written(np.savetxt, h, delimiter=between, header="run 1") for between in " ,;\t"),
        *(written(frame.to_csv, index=i, header=j) for i in [True, False] for j in [True, False]),
        written(frame.to_csv, sep="\t", encoding="utf-16"),
    ]
    if np.isrealobj(h):
        files += [written(frame.to_csv, sep=";", decimal=","), written(frame.to_excel)]
    for file in files + [gzip.compress(file) for file in files]:
        assert np.allclose(read_back(client, file), h, rtol=1e-15, atol=0), file[:200]


def test_a_series_is_read_whatever_pandas_adds(serve):
    client, y = serve(), pd.Series(REAL[:, 1] + 1)
    expected = client.post("/recover", json={"h": REAL.tolist(), "y": list(y)}).json()["x_hat"]
    for index in [True, False]:
        for header in [True, False]:
            for style in [{}, {"sep": ";", "decimal": ","}]:
                file = written(y.to_csv, index=index, header=header, **style)
                found = client.post("/recover", files={"h": written(np.save, REAL), "y": file})
                assert found.json().get("x_hat") == expected, (file, found.text)


def test_what_holds_no_finite_matrix_is_refused(serve):
    client, holed = serve(), np.where(np.arange(35).reshape(7, 5) == 7, np.nan, REAL)
    formulas = pd.DataFrame([["=B1*2", 1.5, 2.5], ["=B2*2", 3.5, 4.5]])
    cases = [
        (pickle.dumps(REAL), "pickle"),
        (written(np.save, scipy.sparse.csr_array(REAL)), "save_npz"),
        (written(np.save, holed), "row 2, column 3"),
        (written(pd.DataFrame(holed).to_csv), "row 3, column 4"),
        (written(pd.DataFrame(holed).to_excel), "row 3, column 4"),
        (written(formulas.to_excel, index=False, header=False), "row 1, column 1 is a formula"),
        (pd.DataFrame(REAL).to_json().encode(), 'orient="values"'),
        (b"# Dimensions\n7 5 1 1 1\n", "cfl.readcfl"),
        (REAL.astype("c8").tobytes(), "cfl.readcfl"),
        (written(scipy.io.wavfile.write, 8000, REAL), "WAV"),
        (bz2.compress(b"1,2"), "bzip2 -d"),
        (lzma.compress(b"1,2"), "xz -d"),
    ]
    for file, cause in cases:
        answer = client.post("/matrices", data=file)
        assert answer.status_code == 422 and cause in answer.json()["detail"], answer.text


def notes(answer):
    return " ".join(warning["message"] for warning in answer.json()["warnings"])


@pytest.mark.parametrize(
    "name", ["local-dates.csv", "units-row.csv", "second-sheet.xlsx", "gap-in-a-predictor.csv"]
)
def test_a_table_as_people_keep_it_gives_its_regression(serve, name):
    """In each, the target is twice the age."""
    files = {"data": (ROOT / "tests/files" / name).read_bytes()}
    answer = serve().post("/recover", files=files, data={"y_variable": "target", "missing": "skip"})
    assert answer.ok, answer.text
    assert answer.json()["names"] == ["age", "dose"]
    assert np.allclose(answer.json()["x_hat"], [2, 0], atol=1e-2)


def test_a_message_gives_the_files_own_row_and_the_columns_name(serve):
    client, table = serve(), pd.DataFrame(REAL + 1, columns=[*"ayb", "dose", "c"])
    for column, number in [("dose", 5), ("y", 3)]:
        holed, place = table.copy(), f'under "{column}", row 5, column {number}'
        holed.loc[3, column] = np.nan
        for files in [{"data": written(holed.to_csv)}, {"data": written(holed.to_excel)}]:
            detail = client.post("/recover", files=files).json()["detail"]
            assert place in detail and "set `missing` to `skip`" in detail
            assert place in notes(client.post("/recover", files=files, data={"missing": "skip"}))


@pytest.mark.parametrize("writer", ["to_csv", "to_excel"])
def test_gaps_in_the_first_and_last_rows_are_gaps(serve, writer):
    client, h = serve(), np.random.default_rng(0).normal(size=(30, 4))
    y, skip = 2 * h[:, 1], {"missing": "skip"}
    y[:3] = np.nan
    days = pd.date_range("2024", periods=30)
    for index in [None, days, range(30)]:
        file = written(getattr(pd.Series(y, index, name="y"), writer), index=index is not None)
        answer = client.post("/recover", files={"h": written(np.save, h), "y": file}, data=skip)
        assert answer.ok and np.allclose(answer.json()["x_hat"], [0, 2, 0, 0], atol=1e-4), index

    table = pd.DataFrame(h, days, ["Na", "Mg", "K", "Ca"]).assign(y=y)
    table.iloc[[0, -1]] = np.nan
    for index in [False, True]:
        file = written(getattr(table, writer), index=index)
        answer = client.post("/recover", files={"data": file}, data=skip)
        assert answer.ok and np.allclose(answer.json()["x_hat"], [0, 2, 0, 0], atol=1e-4), index
        assert answer.json()["names"] == ["Na", "Mg", "K", "Ca"]


def test_every_level_of_an_index_is_skipped(serve):
    index = pd.MultiIndex.from_tuples([(i // 3, i % 3) for i in range(7)])
    file = written(pd.DataFrame(REAL, index, [*"abcde"]).to_csv)
    assert np.allclose(read_back(serve(), file), REAL)


def test_what_a_sheet_hides_is_read_with_a_note(serve):
    client, book = serve(), openpyxl.Workbook()
    for row in REAL:
        book.active.append(list(row))
    book.active.row_dimensions[3].hidden = True
    book.active.column_dimensions["B"].hidden = True
    file = written(book.save)
    said = notes(client.post("/matrices", data=file))
    assert "hidden row 3" in said and "hidden column 2" in said
    assert np.allclose(read_back(client, file), REAL)


def test_a_seed_a_basis_and_the_output_files_mean_what_numpy_means(tmp_path):
    h = np.random.RandomState(2**32 - 1).standard_normal((301, 1001)) / np.sqrt(1001)
    coefficients = np.where(np.arange(1001) % 50 == 3, 1 + 2j, 0)
    signal = scipy.fft.idctn(coefficients.reshape(13, 77), norm="ortho").ravel()
    np.savetxt(tmp_path / "y.txt", h @ signal)
    for name in ["x.npz", "x.csv"]:
        flags = f"--seed {2**32 - 1} --k 1001 --y y.txt --basis dct --shape 13,77 --out {name}"
        run(BINARY, "recover", *flags.split(), cwd=tmp_path)
    found, table = np.load(tmp_path / "x.npz"), pd.read_csv(tmp_path / "x.csv")
    assert np.allclose(found["x_hat"], coefficients, atol=1e-5)
    assert np.allclose(found["signal"], signal, atol=1e-5)
    assert np.allclose(table.signal_re + 1j * table.signal_im, signal, atol=1e-5)
