"""PNG and TIFF as Pillow and tifffile write them, and our PNG as Pillow reads it."""

import io

import numpy as np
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


def test_a_tiffs_pages_are_the_first_axis(tmp_path):
    volume = np.zeros((5, 6, 7), "f4")
    volume[[0, 3], [1, 5], [2, 4]] = [1, 2]
    tifffile.imwrite(tmp_path / "y.tif", volume)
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
