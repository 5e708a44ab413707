"""Files that other projects' writers made."""

import fabio
import h5py
import hdf5plugin
import numpy as np
import pytest
import scipy.io
import tifffile
from helpers import open_source
from PIL import Image

from unfringe import InputError

STACK = np.random.default_rng(0).integers(1, 250, (4, 20, 30)).astype("u2")


def read_all(spec):
    frames = open_source(spec).frames
    return np.array([frames.read(k) for k in range(len(frames))])


def appended_tiff(path):
    for image in STACK:
        tifffile.imwrite(path, image, append=True)


def pillow_tiff(path):
    first, *others = map(Image.fromarray, STACK)
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


def edf(path):
    image = fabio.edfimage.EdfImage(data=STACK[0])
    for frame in STACK[1:]:
        image.append_frame(data=frame)
    image.write(path)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a/b/images", data=STACK, **hdf5plugin.Bitshuffle())
        file["a/angles"], file["lost"] = np.arange(4), h5py.ExternalLink("nowhere.h5", "/x")


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["holos"] = np.moveaxis(STACK, 0, -1).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def grey_tiff(data=STACK, **options):
    return lambda path: tifffile.imwrite(path, data, photometric="minisblack", **options)


WRITERS = {
    "plain.tif": grey_tiff(),
    "big-endian.TIFF": grey_tiff(STACK.astype("f8"), byteorder=">"),
    "lzw.tif": grey_tiff(STACK.astype("i4"), compression="lzw"),
    "big.tif": grey_tiff(bigtiff=True, tile=(16, 16)),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "imagej-large.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True),
    "planes.tif": lambda path: tifffile.imwrite(
        path, STACK, photometric="rgb", planarconfig="separate"
    ),
    "rgb.tif": lambda path: tifffile.imwrite(path, np.stack([STACK] * 3, -1), photometric="rgb"),
    "appended.tif": appended_tiff,
    "pillow.tif": pillow_tiff,
    "frames.edf": edf,
    "c.npy": lambda path: np.save(path, STACK[:, None]),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK, ">f4")),
    "plain.npz": lambda path: np.savez(path, anything=STACK, number=3),
    "packed.npz": lambda path: np.savez_compressed(path, holograms=STACK, phase=STACK[0]),
    "fortran.npz": lambda path: np.savez(path, np.asfortranarray(STACK)),
    "any.h5": hdf5,
    "last.mat": lambda path: scipy.io.savemat(path, {"holos": np.moveaxis(STACK, 0, -1), "f": 0.1}),
    "first.mat": lambda path: scipy.io.savemat(path, {"holos": STACK}, do_compression=True),
    "v73.mat": matlab_73,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_is_read_however_it_was_saved(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(read_all(tmp_path / name), STACK)
    np.testing.assert_array_equal(
        open_source(tmp_path / name).frames.read(2, np.s_[3:9, 4:11]), STACK[2, 3:9, 4:11]
    )


@pytest.mark.parametrize("share", [0, 0.1, 0.6])
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(tmp_path, name, share):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        read_all(path)


@pytest.mark.parametrize("mode", ["I;16", "L", "RGB", "RGBA", "P"])
def test_png(tmp_path, mode):
    image = (
        Image.fromarray(STACK[0])
        if mode == "I;16"
        else Image.fromarray(STACK[0].astype("u1")).convert(mode)
    )
    image.save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_all(tmp_path / "a.png"), STACK[:1])


def test_jpeg_and_colour(tmp_path):
    ramp = np.add.outer(np.arange(20), np.arange(30)).astype("u1")
    Image.fromarray(ramp).convert("RGB").save(tmp_path / "grey.jpg", quality=95)
    np.testing.assert_allclose(read_all(tmp_path / "grey.jpg")[0], ramp, atol=2)
    Image.fromarray(np.stack([ramp, 2 * ramp, 0 * ramp], -1)).save(tmp_path / "colour.png")
    with pytest.raises(InputError, match="colour image"):
        read_all(tmp_path / "colour.png")


def test_folders_and_patterns_are_in_natural_order(tmp_path):
    for number, image in zip((1, 2, 10, 11), STACK, strict=True):
        tifffile.imwrite(tmp_path / f"reference_img{number}.tif", image)
    for stray in ("._img1.tif", "notes.txt", "preview.png"):
        (tmp_path / stray).write_text("x")
    np.testing.assert_array_equal(read_all(tmp_path), STACK)
    np.testing.assert_array_equal(read_all(f"{tmp_path}/ref*.tif"), STACK)


def test_an_array_is_picked_by_name_or_the_candidates_are_listed(tmp_path):
    arrays = {"one": STACK[0], "two": STACK[1]}
    np.savez(tmp_path / "a.npz", **arrays)
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_all(f"{path}::two"), STACK[1:2])
        for spec in (path, f"{path}::three"):
            with pytest.raises(InputError, match=r"::NAME from: one \(20×30\), two"):
                open_source(spec)


def test_hotopys_names(tmp_path):
    np.savez(
        tmp_path / "a.npz", holograms=STACK, fresnelNumbers=[1, 2, 3, 4], support=STACK[0] > 99
    )
    source = open_source(tmp_path / "a.npz")
    assert source.fresnel.tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(source.support, STACK[0] > 99)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (STACK.astype(object), "type object"),
        (STACK * 1j, "complex"),
        (STACK[:0], "empty"),
        (np.ones((2, 3, 4, 5)), "one stack for each"),
    ],
)
def test_what_is_no_image_is_refused_and_nothing_is_unpickled(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    np.savez(tmp_path / "a.npz", holograms=array)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=cause):
            open_source(path)


def test_a_frame_too_large_for_memory_is_refused_unread_unless_cropped(cli, refused):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("data", (10**6, 10**6), "f4", chunks=(64, 64), fillvalue=1)
        data[5000:5010, 7000:7010] = 0.9
    assert "GB of memory" in refused("retrieve a.h5 --fresnel 0.1 -o p.npy")
    assert "1 of 1000000×1000000" in cli("info a.h5").out
    cli(
        "retrieve a.h5 --fresnel inf --beta-delta 0.5 --alpha 0 --crop 4990:5030,6990:7030 -o p.npy"
    )
    assert np.load("p.npy")[15, 15] == pytest.approx(np.log(0.9), rel=0.01)
