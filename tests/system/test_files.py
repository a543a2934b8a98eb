"""Files as NumPy, SciPy, pandas and openpyxl write them, and ours as they read them."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.fft
import scipy.io
import scipy.sparse
from support import BINARY, read_back, run, written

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
    ]
    for file, cause in cases:
        answer = client.post("/matrices", data=file)
        assert answer.status_code == 422 and cause in answer.json()["detail"], answer.text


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
