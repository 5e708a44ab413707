"""Discs, whose projections are known in closed form."""

import re

import h5py
import numpy as np
import pytest
import tifffile
from helpers import open_source, rms
from scipy.ndimage import gaussian_filter

WIDTH = 128
DISCS = [(0, 0, 26, 1.0), (8, -10, 7, 1.0), (-12, 6, 4, -0.5)]  # y, x, radius, value


def projections(angles, axis=63.5, discs=DISCS, rows=3):
    turn, position = (
        np.radians(angles)[:, None, None],
        np.arange(WIDTH)[:, None] - axis + [-1 / 3, 0, 1 / 3],
    )
    sinogram = sum(
        2
        * value
        * np.sqrt(np.maximum(radius**2 - (position - x * np.cos(turn) + y * np.sin(turn)) ** 2, 0))
        for y, x, radius, value in discs
    )
    return np.repeat(sinogram.mean(axis=2)[:, None], rows, axis=1)


def error_of(path, discs=DISCS):
    """Away from the discs' rims."""
    image = open_source(path).frames.read(0)
    y, x = np.indices(image.shape) - (len(image) - 1) / 2
    depths = np.array([radius - np.hypot(y - row, x - col) for row, col, radius, _ in discs])
    truth = np.tensordot([disc[3] for disc in discs], depths > 0, 1)
    return rms((image - truth)[(abs(depths) > 2).all(axis=0) & (depths[0] > -5)])


def tomo(cli, data, angles, flags=""):
    np.save("p.npy", data)
    np.savetxt("angles.txt", angles)
    out = cli(f"tomo p.npy -o out.h5 --angles angles.txt --overwrite {flags}").out
    return float(re.search(r"column ([\d.]+)", out)[1])


UNEVEN = np.r_[np.arange(0, 60, 0.4), np.arange(60, 180, 1.5)]


@pytest.mark.parametrize(
    ("angles", "axis"),
    [
        (np.arange(180.0), 69.5),
        (np.linspace(0, 180, 150), 60.2),
        (np.arange(180.0), 33.0),
        (np.arange(0, -360, -1.5), 70.3),
        (np.random.default_rng(0).permutation(UNEVEN), 66.0),
    ],
    ids=["half turn", "end included", "far off centre", "full turn backwards", "uneven"],
)
def test_the_axis_is_found_and_the_values_are_right(cli, angles, axis):
    assert tomo(cli, projections(angles, axis), angles) == pytest.approx(axis, abs=0.5)
    assert error_of("out.h5") < 0.03


def test_a_full_turn_about_an_axis_near_the_edge_widens_the_field(cli):
    angles, discs = np.arange(360.0), [(0, 0, 90, 1.0), (40, -50, 15, 1.0), (5, 8, 6, 1.0)]
    assert tomo(cli, projections(angles, 107.5, discs), angles) == pytest.approx(107.5, abs=0.5)
    assert error_of("out.h5", discs) < 0.03


def test_an_axis_that_is_not_there_is_not_found(cli, refused):
    unrelated = gaussian_filter(np.random.default_rng(0).normal(size=(90, 3, WIDTH)), (1, 0, 0))
    for data in (unrelated, projections(np.arange(0, 180, 2), -10)):
        np.save("p.npy", data)
        assert "axis was not found" in refused("tomo p.npy -o out.h5 --angles 0:180deg")


def test_offsets_are_levelled_and_rings_removed(cli):
    angles, rng = np.arange(180.0), np.random.default_rng(0)
    data = projections(angles) + rng.normal(20, 5, (180, 1, 1))
    errors = []
    for flags in ("", "--no-level"):
        tomo(cli, data, angles, f"--axis 63.5 {flags}")
        errors.append(error_of("out.h5"))
    assert errors[0] < 0.03 < errors[1]
    data[:, :, [50, 72, 80]] += 5
    for flags in ("--rings", ""):
        tomo(cli, data, angles, f"--axis 63.5 {flags}")
        errors.append(error_of("out.h5"))
    assert errors[2] < 0.5 * errors[3]


def test_the_file_says_whether_it_holds_delta(cli):
    np.save("p.npy", -projections(np.arange(180.0), rows=20))
    cli("tomo p.npy -o rad.h5 --angles 0:180deg --slices 3,17")
    cli(
        "tomo p.npy -o delta.tif --angles 0:180deg --slices 3,17 --energy 12.398keV "
        "--pixel-size 1um --preview p.png"
    )
    with h5py.File("rad.h5") as file, tifffile.TiffFile("delta.tif") as tiff:
        assert file["entry/data/data"].attrs["units"] == "rad/voxel"
        np.testing.assert_allclose(
            tiff.asarray(), -file["entry/data/data"][()] * 1e-4 / (2 * np.pi), rtol=1e-4, atol=1e-12
        )
        assert tiff.asarray().shape == (2, WIDTH, WIDTH) and tiff.pages[0].resolution == (1, 1)
        assert "unit=micron" in tiff.pages[0].description1
    assert 'quantity: "delta"' in cli("info delta.tif").out


def test_marked_views_are_left_out(cli):
    angles = np.arange(0, 180, 4.0)
    holograms = np.exp(-0.004 * projections(angles))
    holograms[7] = np.nan
    np.save("raw.npy", holograms)
    cli(
        "scan raw.npy -o p.nx --fresnel inf --beta-delta 0.002 --alpha 0 --angles 0:180deg "
        "--method ctf",
        status=1,
    )
    assert "1 marked view" in cli("tomo p.nx -o out").out
    assert open_source("out").frames.read(0)[58:70, 66:76].mean() == pytest.approx(-0.9, abs=0.1)


def test_wrong_input_is_refused(cli, refused):
    np.save("p.npy", projections(np.arange(180.0)))
    assert "no angles" in refused("tomo p.npy -o out.h5")
    assert "outside the views" in refused("tomo p.npy -o out.h5 --angles 0:180deg --axis 500")
    cli("tomo p.npy -o out.h5 --angles 0:180deg")
    assert "slices already" in refused("tomo out.h5 -o again.h5")
    assert "other settings (axis)" in refused("tomo p.npy -o out.h5 --angles 0:180deg --axis 60")
