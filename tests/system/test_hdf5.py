"""HDF5 as h5py writes it, and the structs of MATLAB files."""

import io

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from test_files import REAL, read_back, written

COMPLEX = REAL + 1j * REAL[::-1]
Y = REAL[:, 1] * 2


def hdf5(fill, **options):
    content = io.BytesIO()
    with h5py.File(content, "w", **options) as file:
        fill(file)
    return content.getvalue()


def holding(data, libver=None, **options):
    return hdf5(lambda file: file.create_dataset("H", data=data, **options), libver=libver)


def refusal(client, file, query=""):
    answer = client.post(f"/matrices{query}", data=file)
    assert answer.status_code == 422, answer.text
    return answer.json()["detail"]


def test_every_dtype_in_both_byte_orders(serve):
    client = serve()
    for code in "?bBhHiIqQefdgFD":
        values = np.abs(40 * REAL) if code in "BHIQ" else 40 * (COMPLEX if code in "FD" else REAL)
        values = values.astype(code)
        for order in "<" if code == "g" else "<>":
            array = values.astype(values.dtype.newbyteorder(order))
            assert np.array_equal(read_back(client, holding(array)), values), array.dtype


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_every_layout_and_filter(serve, libver):
    client = serve()
    layouts = [
        {},
        {"chunks": (3, 2)},
        {"chunks": (70, 50)},
        {"chunks": (16, 9), "maxshape": (None, 50)},
        {"chunks": (16, 9), "maxshape": (None, 500)},
        {"chunks": (1, 2), "maxshape": (700, 50)},
        {"chunks": (16, 9), "maxshape": (None, None)},
        {"compression": "gzip", "shuffle": True, "fletcher32": True, "chunks": (16, 9)},
        {"compression": "lzf", "shuffle": True},
        {"compression": "lzf", "chunks": (16, 9)},
        {"compression": hdf5plugin.LZ4()},
        {"compression": hdf5plugin.LZ4(nbytes=1000), "shuffle": True},
    ]
    for h in [np.tile(REAL, (10, 10)), np.tile(COMPLEX, (10, 10))]:
        for options in layouts:
            assert np.array_equal(read_back(client, holding(h, libver, **options)), h), options

    def partly(file):
        file.create_dataset("H", (7, 5), "f8", chunks=(2, 2), fillvalue=3)[:2] = REAL[:2]

    found = read_back(client, hdf5(partly, libver=libver, userblock_size=1024))
    assert np.array_equal(found, np.vstack([REAL[:2], np.full((5, 5), 3)]))


@pytest.mark.parametrize("h", [REAL, COMPLEX, 0 * REAL], ids=["real", "complex", "zero"])
def test_sparse_matrices_of_matlab_and_of_anndata(serve, h):
    client = serve()

    def of_matlab(file):
        group, sparse = file.create_group("H"), scipy.sparse.csc_array(h)
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(len(h)))
        group["jc"] = sparse.indptr.astype("u8")
        if sparse.nnz:
            parts = [("real", "f8"), ("imag", "f8")] if np.iscomplexobj(h) else "f8"
            group["ir"], group["data"] = sparse.indices.astype("u8"), sparse.data.view(parts)

    def of_anndata(file):
        group, sparse = file.create_group("X"), scipy.sparse.csr_array(h)
        group.attrs.update({"encoding-type": "csr_matrix", "shape": h.shape})
        group.update(data=sparse.data, indices=sparse.indices, indptr=sparse.indptr)

    for fill in [of_matlab, of_anndata]:
        assert np.array_equal(read_back(client, hdf5(fill)), h)


def test_h_and_y_are_found_inside_structs_and_groups(serve):
    client = serve()
    expected = client.post("/recover", json={"h": REAL.tolist(), "y": list(Y)}).json()["x_hat"]
    problem = {"A": REAL, "b": Y, "note": "text", "options": {"tolerance": 1e-3}}

    def with_a_cycle(file):
        file.update({"run/A": REAL, "run/b": Y, "run/note": "text"})
        file["run/again"] = file["run"]

    def solved(file, **fields):
        answer = client.post("/recover", files={"data": file}, data=fields)
        assert answer.ok, answer.text
        return answer.json()["x_hat"]

    files = [
        hdf5(with_a_cycle),
        written(scipy.io.savemat, {"problem": problem}),
        written(scipy.io.savemat, {"all": {"problem": problem}, "snr": 40}, do_compression=True),
        written(scipy.io.savemat, {"s": {"matrix": REAL, "readings": Y}}),
        # A file's own variables come before any field.
        written(scipy.io.savemat, {"H": REAL, "y": Y, "old": {"H": 2 * REAL, "y": Y}}),
        written(scipy.io.savemat, {"M": REAL, "v": Y, "old": {"M": 2 * REAL}}),
    ]
    assert all(solved(file) == expected for file in files)

    both = written(scipy.io.savemat, {"train": problem, "test": problem | {"A": 2 * REAL}})
    assert "train.A" in client.post("/recover", files={"data": both}).json()["detail"]
    assert solved(both, h_variable="train.A", y_variable="test.b") == expected
    assert solved(files[0], h_variable="/run/A") == expected


@pytest.mark.parametrize("records", [7, None], ids=["fixed", "unlimited"])
@pytest.mark.parametrize("fill", [None, -999])
@pytest.mark.parametrize("code", ["f4", "f8", "i2", "i4", "u2"])
def test_what_netcdf_never_wrote_is_missing(serve, tmp_path, code, fill, records):
    client, y = serve(), np.abs(100 * Y).round()
    with netCDF4.Dataset(tmp_path / "run.nc", "w") as file:
        file.createDimension("m", records), file.createDimension("k", 5)
        file.createVariable("H", "f8", ("m", "k"))[:] = REAL
        fill = fill and np.array(fill).astype(code)
        file.createVariable("y", code, ("m",), fill_value=fill)[:6] = y[:6]
    files = {"data": (tmp_path / "run.nc").read_bytes()}
    assert "`missing` to `skip`" in client.post("/recover", files=files).json()["detail"]
    found = client.post("/recover", files=files, data={"missing": "skip"}).json()
    whole = {"h": REAL.tolist(), "y": [*y[:6], None], "missing": "skip"}
    assert found["x_hat"] == client.post("/recover", json=whole).json()["x_hat"]


def test_a_coordinate_is_taken_only_by_name(serve, tmp_path):
    client, h = serve(), written(np.save, REAL)
    with netCDF4.Dataset(tmp_path / "run.nc", "w") as file:
        file.createDimension("y", 7)
        file.createVariable("y", "f8", ("y",))[:] = REAL[:, 0]
        file.createVariable("level", "f8", ("y",))[:] = Y
    files = {"h": h, "y": (tmp_path / "run.nc").read_bytes()}
    for fields, support in [({}, [1]), ({"y_variable": "y"}, [0])]:
        found = client.post("/recover", files=files, data=fields).json()
        assert np.flatnonzero(found["b_hat"]).tolist() == support


def test_no_other_variable_stands_in_for_one_that_cannot_be_read(serve):
    def fill(file):
        file.create_dataset("signal", data=np.tile(Y, 100), **hdf5plugin.Zstd())
        file["time"] = np.arange(700.0)

    client, files = serve(), {"y": hdf5(fill)}
    for fields in [
        {"seed": 1, "k": 5},
        {"operator": "identity"},
        {"operator": "identity", "y_variable": "signal"},
    ]:
        answer = client.post("/recover", files=files, data=fields)
        assert answer.json()["code"] == "invalid_file" and "signal" in answer.json()["detail"]


def test_complex_parts_may_have_any_usual_names(serve):
    client = serve()
    for re, im in [("r", "i"), ("re", "im"), ("real", "imag"), ("Real", "Imaginary")]:
        file = holding(COMPLEX.view([(re, "f8"), (im, "f8")]))
        swapped = holding((1j * COMPLEX.conj()).view([(im, "f8"), (re, "f8")]))
        assert all(np.array_equal(read_back(client, one), COMPLEX) for one in [file, swapped])


def test_nothing_outside_the_upload_is_read(serve, tmp_path):
    client, outside, raw = serve(), tmp_path / "outside.h5", tmp_path / "outside.raw"
    outside.write_bytes(holding(REAL))
    raw.write_bytes(REAL.tobytes())
    layout = h5py.VirtualLayout(REAL.shape, "f8")
    layout[:] = h5py.VirtualSource(str(outside), "H", REAL.shape)
    fills = [
        lambda file: file.update(H=h5py.ExternalLink(outside, "H"), other=REAL),
        lambda file: file.create_dataset("H", REAL.shape, "f8", external=[(raw, 0, REAL.nbytes)]),
        lambda file: file.create_virtual_dataset("H", layout),
    ]
    for fill in fills:
        assert "other file" in refusal(client, hdf5(fill))
    crowded = hdf5(lambda file: (fills[0](file), file.update({f"n{i}": i for i in range(12)})))
    assert "other files" in client.post("/matrices", data=crowded).text


def test_claimed_sizes_count_before_they_are_allocated(serve):
    client = serve("--max-memory", "50MB")
    fills = [
        lambda file: file.create_dataset("H", (10**6, 10**6), "f8", chunks=(100, 100)),
        lambda file: file.create_dataset("H", (10**6, 10**6), "f8"),
        lambda file: file.create_dataset("H", data=np.zeros((3000, 3000)), compression="gzip"),
        lambda file: file.create_dataset(
            "H", (2, 2), "f8", chunks=(9000, 9000), maxshape=(None, None)
        ),
    ]
    for fill in fills:
        assert client.post("/matrices", data=hdf5(fill)).json()["code"] == "too_large"


def test_what_is_no_matrix_of_numbers_is_refused_by_name(serve):
    client = serve()

    def of_bfloat(file):
        kind = h5py.h5t.IEEE_F32LE.copy()
        kind.set_fields(15, 7, 8, 0, 7)
        kind.set_size(2)
        h5py.h5d.create(file.id, b"H", kind, h5py.h5s.create_simple((2, 2)))

    def marked(**attributes):
        return hdf5(lambda file: file.create_dataset("H", data=REAL).attrs.update(attributes))

    def of_pandas(file):
        file["H/block0_values"] = REAL
        file["H"].attrs["pandas_type"] = np.bytes_("frame")

    cases = [
        (holding(np.ones((6, 6)), "latest", chunks=(2, 3), maxshape=(6, 12)), "maxshape"),
        (marked(scale_factor=0.01), "scale_factor"),
        (marked(_FillValue=REAL[0, 1]), "row 1, column 2"),
        (hdf5(of_pandas), "pandas"),
        (holding(np.zeros((2, 3, 4))), "2×3×4"),
        (written(np.save, np.zeros((2, 3, 4, 5))), "2×3×4×5"),
        (written(scipy.io.savemat, {"H": np.zeros((2, 3, 4))}), "2×3×4"),
        (holding(np.zeros(3, [("age", "f8"), ("height", "f8")])), "named columns"),
        (holding("text"), "text"),
        (holding(np.zeros((0, 3))), "empty"),
        (holding(h5py.Empty("f8")), "H"),
        (hdf5(of_bfloat), "not a usual kind"),
        (holding(REAL)[:-9], "cut short"),
    ]
    for file, cause in cases:
        assert cause in refusal(client, file)
