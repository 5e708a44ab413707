"""Stacked scans of a tall rod of balls, whose volume is known in closed form."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from helpers import rms, write_nxtomo

import unfringe
from benchmarks import specimens

ROWS, COLS, ANGLES = 48, 96, np.arange(0, 180, 2.0)
ROD = specimens.grainy_rod(np.random.default_rng(0), (120, COLS), 38, 0.02, 0.01, 0.6, largest=8)
TOPS = {"top": 0.0, "middle": 33.6, "low": 70.3}  # each scan's first row, among the rod's 120
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def make(name, top, recorded, rod=ROD, aside=0.0, noise=0.02, **options):
    """From phases with noise. `recorded` is the translation in rows, or None."""
    z, x = np.arange(ROWS)[:, None] + top - 59.5, np.arange(COLS) - 47.5
    views = np.random.default_rng(len(name)).normal(0, noise, (len(ANGLES), ROWS, COLS))
    for view, angle in zip(views, np.radians(ANGLES), strict=True):
        across = x - aside * np.cos(angle)
        view -= 2 * rod.index.real * np.sqrt(np.maximum(rod.radius**2 - across**2, 0))
        for (a, b, c, r), index in zip(rod.balls, rod.indices.real, strict=True):
            if abs(c - z.mean()) < ROWS / 2 + r:
                squares = (across - a * np.cos(angle) - b * np.sin(angle)) ** 2 + (z - c) ** 2
                view -= 2 * index * np.sqrt(np.maximum(r**2 - squares, 0))
    moved = {} if recorded is None else {"sample__y_translation": ([0.2 * recorded] * 90, "um")}
    moved["instrument__beam__incident_energy"] = specimens.KEV, "keV"
    moved["instrument__detector__x_pixel_size"] = 0.2, "um"
    write_nxtomo(f"{name}_phase.nx", views.astype("f4"), [0] * 90, ANGLES, **moved)
    unfringe.tomo(f"{name}_phase.nx", f"{name}.h5", axis=47.5, **options)
    return f"{name}.h5"


def errors(name):
    """Of each slice, against the truth's structure."""
    found, truth = unfringe.open(name).frames[:], ROD.volume()
    return np.sqrt(np.mean((found - truth[: len(found)]) ** 2, axis=(1, 2))) / truth.std()


@pytest.mark.parametrize("record", ["2 pixels off", "of the other sign", "none"])
def test_three_scans_in_any_order(cli, record):
    offs, sign = {"top": 0, "middle": 2, "low": -2}, -1 if "sign" in record else 1
    for name, top in TOPS.items():
        recorded = None if record == "none" else sign * (top + offs[name]) + 500
        make(name, top, recorded, aside=1.4 * (name == "middle"))
    with h5py.File("low.h5", "r+") as file:
        inside = file["entry/data/data"][()] != 0
        file["entry/data/data"][...] += 2e-7 * inside
    done = unfringe.stitch(["middle.h5", "low.h5", "top.h5"], "whole.h5")
    assert done.inputs == ("top.h5", "middle.h5", "low.h5") and min(done.correlations) > 0.9
    expected = [[0, 0, 0], [33.6, 0, -1.4], [70.3, 0, 0]]
    np.testing.assert_allclose(done.places, expected, atol=0.15)
    np.testing.assert_allclose(done.levels, [0, 0, -2e-7], atol=1e-8)
    each, is_seam = errors("whole.h5"), np.isin(np.arange(118), np.r_[34:48, 71:82])
    assert rms(each[is_seam]) < 1.1 * rms(each[~is_seam]) and each.max() < 0.2


def test_outputs_carry_their_place(cli, refused):
    for name in "top", "middle":
        make(name, TOPS[name], TOPS[name] + 100, slices="2:")
    assert "correlate by" in cli("stitch middle.h5 top.h5 -o w.ome.zarr --bits 16").out
    first = 0.2 * (100 + 2 - 23.5)  # µm below the point that a translation of 0 centres
    dataset = zarr.open("w.ome.zarr").attrs["ome"]["multiscales"][0]["datasets"][0]
    assert dataset["coordinateTransformations"][1]["translation"][0] == pytest.approx(first)
    cli("stitch top.h5 middle.h5 -o w.tif")
    with tifffile.TiffFile("w.tif") as file:
        assert f"zorigin={-first / 0.2:g}" in file.pages[0].description1
    assert "finished already" in cli("stitch middle.h5 top.h5 -o w.tif").out
    assert "other bits" in refused("stitch middle.h5 top.h5 -o w.tif --bits 8")
    assert "overwrite the input" in refused("stitch middle.h5 top.h5 -o top.h5 --overwrite")


def test_without_evidence_the_record_holds(cli, refused):
    plain = replace(ROD, balls=ROD.balls[:0], indices=ROD.indices[:0])
    make("a", 0, 0, plain), make("bb", 30, 30, plain), make("ccc", 90, 90, plain)
    said = cli("stitch a.h5 bb.h5 ccc.h5 -o w.h5 --strict", status=3).err
    assert "a.h5 and bb.h5 match nowhere" in said and "12 slice(s) between bb.h5" in said
    whole = unfringe.open("w.h5").frames[:]
    assert len(whole) == 138 and not whole[78:90].any() and whole[77].any() and whole[90].any()
    make("dddd", 30, None, plain)
    assert "record no heights" in refused("stitch a.h5 dddd.h5 -o x.h5")


def test_what_cannot_be_joined_is_refused(refused):
    make("a", 0, 0, slices="0:8")
    for flags, words in [
        ({"bin": 2, "slices": "0:8", "axis": 23.5}, "one geometry"),
        ({"slices": "::9"}, "lacks some slices"),
        ({"slices": "0:8", "quantity": "electron-density"}, "same --quantity"),
    ]:
        unfringe.tomo("a_phase.nx", "b.h5", overwrite=True, **flags)
        assert words in refused("stitch a.h5 b.h5 -o w.h5")
    assert "at least two" in refused("stitch a.h5 ./a.h5 -o w.h5")
    assert "not one of Unfringe's volumes" in refused("stitch a.h5 a_phase.nx -o w.h5")
    assert not list(Path().glob("w.h5*"))
