"""PNG and TIFF as Pillow and tifffile write them, and our PNG as Pillow reads it."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import BINARY, read_back, run, written

GREYS = np.random.default_rng(1).integers(0, 256, (9, 13))


def saved(values, kind, mode=None, **options):
    image = Image.fromarray(values)
    return written((image.convert(mode) if mode else image).save, kind, **options)


def test_grey_pictures_are_read_as_their_stored_values(serve):
    client, small, deep, marks = serve(), GREYS.astype("u1"), (257 * GREYS).astype("u2"), GREYS > 99
    files = [
        *((small, saved(small, "png", mode)) for mode in ["L", "LA", "P", "RGB", "RGBA"]),
        *((one, saved(one, kind)) for one in [deep, marks] for kind in ["png", "tiff"]),
        *((small, saved(small, "tiff", compression=how)) for how in ["tiff_lzw", "packbits"]),
        (marks, written(tifffile.imwrite, marks)),
        (deep, written(tifffile.imwrite, deep, compression="zlib", predictor=True, tile=(16, 16))),
        (deep, written(tifffile.imwrite, deep, bigtiff=True)),
    ]
    for code in ["i1", "i2", "i4", "u4", "f2", "f4", "f8"]:
        values = (GREYS - 128 * (code[0] != "u")).astype(code)
        files += [(values, written(tifffile.imwrite, values, byteorder=order)) for order in "<>"]
    for place, (values, file) in enumerate(files):
        assert np.array_equal(read_back(client, file), values), place


def test_a_tiff_is_read_however_libtiff_stores_it(serve, tmp_path):
    client, random = serve(), np.random.default_rng(2)
    # Runs of every length, up to those that take several codes.
    runs = np.repeat(np.arange(400) % 2, random.geometric(random.choice([0.5, 0.01, 5e-4], 400)))
    mask = np.resize(runs, (37, 3001)).astype(bool)
    layouts = ["", "-r 5", "-t -w 16 -l 32", "-f lsb2msb", "-B", "-8 -B -t"]
    cases = [
        (mask, "none g3 g3:fill g4 lzw packbits zip"),
        *(
            (random.integers(0, 120, (37, 53)).astype(code), "none lzw lzw:2 packbits zip:2")
            for code in ["u1", "i2", "u4"]
        ),
        *((random.standard_normal((37, 53)).astype(code), "lzw zip:3") for code in ["f4", "f8"]),
    ]
    for values, compressions in cases:
        tifffile.imwrite(tmp_path / "plain.tif", values, photometric="minisblack")
        for compression in compressions.split():
            # libtiff misorders the bytes under the floats' predictor in a big-endian file.
            for layout in layouts[: 4 if compression == "zip:3" else None]:
                flags = f"-c {compression} {layout} plain.tif copy.tif"
                run("tiffcp", *flags.split(), cwd=tmp_path)
                found = read_back(client, (tmp_path / "copy.tif").read_bytes())
                assert np.array_equal(found, values), (values.dtype, flags)
    assert np.array_equal(read_back(client, saved(mask, "tiff", compression="tiff_ccitt")), mask)


def test_packed_and_complex_samples(serve):
    client = serve()
    for bits in [2, 4, 6, 10, 12, 14]:
        values = (GREYS * 67 % 2**bits).astype("u1" if bits < 8 else "u2")
        file = written(tifffile.imwrite, values, bitspersample=bits)
        assert np.array_equal(read_back(client, file), values), bits
    for code in ["<c8", ">c16"]:
        values = (GREYS - 1j * GREYS[::-1]).astype(code)
        assert np.array_equal(read_back(client, written(tifffile.imwrite, values)), values)


def test_a_stacks_first_frame_that_was_copied_alone_is_one_frame(serve, tmp_path):
    stack = np.arange(240, dtype="u1").reshape(5, 6, 8)
    tifffile.imwrite(tmp_path / "stack.tif", stack, imagej=True, truncate=True)
    run("tiffcp", "stack.tif", "copy.tif", cwd=tmp_path)
    client, copy = serve(), (tmp_path / "copy.tif").read_bytes()
    assert np.array_equal(read_back(client, copy), stack[0])
    assert "tells of 5" in client.post("/matrices", data=copy).json()["warnings"][0]["message"]


def test_a_stack_that_claims_the_largest_frames_is_too_large(serve):
    stack = np.zeros((5, 6, 8), "f4")
    file = io.BytesIO(written(tifffile.imwrite, stack, imagej=True, truncate=True))
    with tifffile.TiffFile(file) as tiff:
        for side in ["ImageLength", "ImageWidth"]:
            tiff.pages[0].tags[side].overwrite(2**32 - 1)
    assert serve().post("/matrices", data=file.getvalue()).status_code == 413


def test_a_calibration_that_is_not_applied_is_noted(serve):
    client, image = serve(), np.arange(12, dtype="u2").reshape(3, 4)
    scale = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.1</Item></GDALMetadata>'
    for options in [
        {"imagej": True, "metadata": {"cf": 0, "c0": -32768, "c1": 1}},
        {"extratags": [(42112, "s", 0, scale)]},
    ]:
        answer = client.post("/matrices", data=written(tifffile.imwrite, image, **options))
        assert "calibration" in answer.json()["warnings"][0]["message"]


def test_only_the_budget_limits_a_strip(serve):
    values = np.zeros((4200, 4200))
    values[[0, 4199], [7, 4199]] = [1, 2]
    file = written(tifffile.imwrite, values)
    assert serve("--max-memory=1GB").post("/matrices", data=file).json()["nonzeros"] == 2
    assert serve("--max-memory=200MB").post("/matrices", data=file).json()["code"] == "too_large"


def test_what_is_not_one_grey_is_refused(serve):
    client, small = serve(), GREYS.astype("u1")
    colour = np.dstack([small, small[::-1], small])
    cases = [
        (saved(colour, "png"), "colour"),
        (saved(colour, "tiff"), "colour"),
        (saved(np.dstack([small, small]), "png"), "transparent"),
        (written(tifffile.imwrite, small, photometric="miniswhite"), "black as 0"),
        (saved(small, "png")[:70], "cannot be read"),
        (saved(small, "tiff")[:150], "cannot be read"),
        (saved(small, "jpeg"), "JPEG"),
        (saved(small, "gif"), "GIF"),
        (written(tifffile.imwrite, small, compression="zstd"), "zstd, which is not read"),
        (written(tifffile.imwrite, small, compression="zstd"), 'save it with compression="zlib"'),
        (written(tifffile.imwrite, small, compression="lzma"), "LZMA"),
        (saved(small, "tiff", compression="jpeg"), "JPEG"),
        (saved(small, "png", save_all=True, append_images=[Image.fromarray(~small)]), "animated"),
    ]
    for file, cause in cases:
        answer = client.post("/matrices", data=file)
        assert answer.status_code == 422 and cause in answer.json()["detail"], answer.text


def test_a_picture_with_holes_comes_back_whole(serve, tmp_path):
    image = np.full((20, 30), 50, "u1")
    image[5:15, 10:] = 200
    mask = np.ones(image.shape, bool)
    mask[[2, 9, 17], [4, 20, 25]] = False
    files = {"y": saved(image * mask, "tiff"), "mask": saved(mask, "png")}
    client = serve()
    job = client.post(
        "/jobs", data={"operator": "identity", "basis": "wavelet"}, files=files
    ).headers["location"]
    client.get(f"{job}/result?wait=100")
    served = client.get(f"{job}/image.png")
    assert served.headers["content-type"] == "image/png"
    assert np.allclose(Image.open(io.BytesIO(served.content)), 255 / 200 * image, atol=6)

    for name, file in files.items():
        (tmp_path / name).write_bytes(file)
    flags = "--operator identity --basis wavelet --y y --mask mask --out x.png"
    run(BINARY, "recover", *flags.split(), cwd=tmp_path)
    assert (tmp_path / "x.png").read_bytes() == served.content


@pytest.mark.parametrize("style", [{}, {"imagej": True}, {"ome": True}, {"truncate": True}])
def test_a_stack_keeps_the_axes_that_its_writer_describes(serve, style):
    file = written(tifffile.imwrite, np.ones((2, 5, 6, 7), "f4"), **style)
    assert "2×5×6×7" in serve().post("/matrices", data=file).json()["detail"]


@pytest.mark.parametrize("style", [{}, {"metadata": None}, {"imagej": True, "truncate": True}])
def test_a_tiffs_pages_are_the_first_axis(tmp_path, style):
    volume = np.zeros((5, 6, 7), "f4")
    volume[[0, 3], [1, 5], [2, 4]] = [1, 2]
    tifffile.imwrite(tmp_path / "y.tif", volume, **style)
    run(
        BINARY,
        "recover",
        "--operator=identity",
        "--y=y.tif",
        "--basis=haar",
        "--sigma2=0",
        "--out=x.npz",
        cwd=tmp_path,
    )
    assert np.allclose(np.load(tmp_path / "x.npz")["signal"], volume, atol=1e-3)
