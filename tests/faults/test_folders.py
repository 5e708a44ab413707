"""File names tell the order, the gaps and the strays. Frame k holds the value k."""

import warnings
from pathlib import Path

import fabio
import numpy as np
import pytest
import tifffile

import unfringe


@pytest.fixture(autouse=True)
def _folder(cli):
    """Each test runs in an empty folder."""


def write(names, folder="s"):
    Path(folder).mkdir(exist_ok=True)
    for name, value in names.items():
        tifffile.imwrite(f"{folder}/{name}.tif", np.full((8, 8), value, "f4"))


def values(frames):
    found = []
    for k in range(len(frames)):
        try:
            found.append(frames[k][0, 0])
        except unfringe.InputError:
            found.append(None)
    return found


def quietly(spec):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return unfringe.open(spec)


@pytest.mark.parametrize(("name", "step"), [("im{:03d}", 1), ("a_2_{}_x", 1), ("p{:05d}", 10)])
def test_lost_files_keep_their_places(name, step):
    write({name.format(step * k): k for k in range(20) if k not in (4, 11, 12)})
    with pytest.warns(UserWarning, match=rf"3 file\(s\).*missing: s/{name.format(4 * step)}.tif"):
        data = unfringe.open("s")
    assert values(data.frames) == [None if k in (4, 11, 12) else k for k in range(20)]


def test_each_view_keeps_its_angle_and_a_list_for_the_rest_is_taken_too(cli):
    write({f"im{k}": 1 for k in range(10) if k != 3})
    cli("scan s -o a.nx --fresnel 0.1 --angles 0:180deg", status=1)
    assert unfringe.open("a.nx").angles.tolist() == [18 * k for k in range(10)]
    np.savetxt("a.txt", [18 * k for k in range(10) if k != 3])
    assert "missing" not in cli("scan s -o b.nx --fresnel 0.1 --angles a.txt").err
    assert len(unfringe.open("b.nx").frames) == 9


@pytest.mark.parametrize("name", ["t_{a:.2f}_{k:03d}", "t{k}_{a:.1f}deg", "t_{a:.0f}_{k}"])
def test_the_running_number_gives_the_order(name):
    write({name.format(k=k, a=k * 111.246 % 180 - 90): k for k in range(30)})
    assert values(quietly("s").frames) == list(range(30))


@pytest.mark.parametrize("stray", ["im_check", "im_9999", "overview_001"])
def test_a_stray_is_named_and_left_out(stray):
    write({f"im_{k:04d}": k for k in range(12)} | {stray: 99})
    with pytest.warns(UserWarning, match=f"{stray}.tif"):
        assert values(unfringe.open("s").frames) == list(range(12))


def test_several_series_get_a_warning():
    write({f"{kind}_{k}": k for kind in ("near", "far") for k in range(6)})
    write({f"scan{run}_{k}": k for run in (1, 2) for k in range(6)}, "t")
    for folder, text in (("s", "2 series"), ("t", "starts 2 times")):
        with pytest.warns(UserWarning, match=text):
            unfringe.open(folder)


@pytest.mark.parametrize(
    ("view", "flat", "dark"),
    [
        ("x_{:05d}_img", "x_{:05d}_ref", "x_{:05d}_dar"),
        ("SAMPLE_T_{:04d}", "BG__BEFORE_{:02d}", "DF__BEFORE_{:02d}"),
        ("flatworm_{}", "flat_{}", "dark_{}"),
        ("b_{}", "bbak_{}", "bdrk_{}"),
    ],
)
def test_flats_and_darks_by_their_names_with_one_counter(view, flat, dark):
    names = [dark] * 2 + [flat] * 2 + [view] * 4 + [flat] + [view] * 4
    write({name.format(k): k for k, name in enumerate(names)})
    data = quietly("s")
    assert values(data.frames) == [4, 5, 6, 7, 9, 10, 11, 12]
    assert (values(data.flats), values(data.darks)) == ([2, 3, 8], [0, 1])


def test_a_folder_that_exists_is_taken_literally():
    write({"a": 1, "b": 2}, "scan [1]")
    write({"a": 7, "b": 8}, "scan 1")
    assert values(unfringe.open("scan [1]/*.tif").frames) == [1, 2]


@pytest.mark.parametrize("suffix", [".edf", ".edf.gz", ".edf.bz2"])
def test_an_esrf_folder_without_its_first_frame(cli, refused, suffix):
    Path("e").mkdir()
    images = {f"e{k:04d}": 100 + k for k in range(1, 6)} | {"refHST0000": 200, "darkHST0000": 3}
    for name, value in images.items():
        fabio.edfimage.EdfImage(data=np.full((8, 8), value, "u2")).write(f"e/{name}{suffix}")
    Path("e/e.info").write_text("TOMO_N= 6\nScanRange= 180\n")
    with pytest.warns(UserWarning, match="e0000.edf"):
        data = unfringe.open("e")
    assert values(data.frames) == [None, 101, 102, 103, 104, 105] and data.angles[1] == 30
    assert values(data.darks) == [3]


def write_single_images(folder, names):
    folder.mkdir(parents=True)
    for name in names:
        tifffile.imwrite(folder / f"{name}.tif", np.ones((8, 8), "u2"))


def test_a_preview_beside_single_images_is_not_their_first(tmp_path):
    write_single_images(tmp_path / "s", ["scan", *(f"scan_{k:04}" for k in range(1, 9))])
    with pytest.warns(UserWarning, match="left out: scan.tif"):
        assert len(unfringe.open(tmp_path / "s").frames) == 8


@pytest.mark.parametrize("others", [["white_spruce"], ["Tomo", "ref_recon"]])
def test_a_word_in_a_name_makes_no_flats_beside_a_plain_folder_of_them(tmp_path, others):
    for name, count in {"Flat": 3, "Dark": 2, **dict.fromkeys(others, 9)}.items():
        write_single_images(tmp_path / "s" / name, [f"img_{k}" for k in range(count)])
    with unfringe.open(tmp_path / "s") as scan:
        assert (len(scan.frames), len(scan.flats), len(scan.darks)) == (9, 3, 2)
