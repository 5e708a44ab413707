"""The way from raw files to slices, with public names alone."""

import io
import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pint
import psutil
import pytest
import scipy.io
import tifffile
from helpers import balls, cone_beam_scan, holograms_of, raw_scan, rms
from PIL import Image

import unfringe
from unfringe import InputError

GEOMETRY = unfringe.Geometry(energy="12.39842 keV", pixel_size="1 um", distance="0.5 m")
PHASE = balls((64, 80))
HOLOGRAM = holograms_of(PHASE, [0.02], -0.006 * PHASE, pad=32)


@pytest.fixture(autouse=True)
def _folder(cli):
    """Each test runs in an empty folder."""


def open_files():
    return [file.path for file in psutil.Process().open_files() if str(Path.cwd()) in file.path]


def is_picture(png):
    return np.asarray(Image.open(io.BytesIO(png))).std() > 10


def test_open_gives_frames_that_index_like_an_array():
    raw_scan("raw.nx")
    with h5py.File("raw.nx") as file:
        stored = file["entry0000/instrument/detector/data"][()]
    with unfringe.open("raw.nx") as data:
        for index in (
            3,
            -1,
            np.s_[1:5:2],
            np.s_[9:],
            [4, 0],
            np.s_[:, 7],
            np.s_[..., 2],
            (2, 3, 4),
        ):
            np.testing.assert_array_equal(data.frames[index], stored[3:][index])
        np.testing.assert_array_equal([*data.darks, *data.flats], stored[:3])
        assert (data.geometry, data.record, data.angles[1]) == (None, None, 30)
        assert "6 of 48×64" in repr(data) and "--" not in repr(data)
        with pytest.raises(IndexError):
            data.frames[6]
    np.testing.assert_array_equal(data.frames[0], stored[3])
    assert open_files() == []


def test_whatever_opens_a_file_closes_it():
    raw_scan("raw.nx")
    np.savez("h.npz", holograms=HOLOGRAM, fresnelNumbers=[0.02], support=PHASE < 0)
    scipy.io.savemat("h.mat", {"holograms": HOLOGRAM[0]})
    for name in ("raw.nx", "h.npz", "h.mat"):
        with unfringe.open(name) as data, unfringe.prepare(name) as views:
            assert data.frames[0].any() and views[0].any()
    report = unfringe.scan("raw.nx", "p.nx", 0.02, preview="p.png")
    slices = unfringe.tomo("p.nx", "s.h5", axis=30, preview="s.png")
    with pytest.raises(InputError) as kept:  # its traceback keeps every local alive
        unfringe.prepare("raw.nx", bin=999)
    with pytest.raises(InputError) as also_kept:
        unfringe.scan("raw.nx", "p.nx", 0.03)
    assert report and slices and kept and also_kept and open_files() == []


@pytest.mark.filterwarnings("ignore:.*weight 0", "ignore:No view shows empty beam")
@pytest.mark.parametrize("preparation", [{}, {"bin": 3, "crop": "10:-4,:", "decay": True}], ids=str)
@pytest.mark.parametrize("material", [{}, {"material": "C8H8"}], ids=str)
def test_prepare_and_retrieve_give_the_bits_of_scan(preparation, material):
    inputs, _ = cone_beam_scan(Path(), -0.5, size=128)
    report = unfringe.scan(inputs, "p.nx", phase_max=0, **preparation, **material)
    # It matters only without empty beam. Unless it is told, `prepare` expects absorption.
    told = (material or {"beta_delta": 0}) if "decay" in preparation else {}
    with unfringe.prepare(inputs, **preparation, **told) as views, unfringe.open("p.nx") as out:
        assert views.angles.tolist() == [0, 90] and views.shape[:2] == (2, 4)
        np.testing.assert_array_equal(views.fresnel_numbers, views.geometry.fresnel_numbers)
        chosen = {"alpha": report.alpha, "tv": report.tv, "phase_max": 0}
        for holograms, stored in zip(views, out.frames, strict=True):
            result = unfringe.retrieve(holograms, views.geometry, **chosen, **material)
            np.testing.assert_array_equal(result.phase, stored)


def test_arrays_are_prepared_like_files():
    raw_scan("raw.nx")
    with unfringe.open("raw.nx") as data, unfringe.prepare("raw.nx", 0.02, bin=2) as views:
        given = {"flat": data.flats[:], "dark": data.darks[0], "bin": 2}
        for frames in (data.frames[:], [data.frames[:]], data.frames[:][:, None], data.frames):
            from_arrays = unfringe.prepare(frames, fresnel=0.02, **given)
            np.testing.assert_array_equal(from_arrays, views)
        assert from_arrays.fresnel_numbers == [0.08] and from_arrays.geometry is None
        assert unfringe.prepare(data.frames[0], **given).fresnel_numbers is None
        assert unfringe.prepare(data.frames[:2], [0.02, 0.01], **given).shape == (1, 2, 24, 32)


def test_a_material_stands_for_its_beta_delta():
    ratio = unfringe.beta_delta("SiO2", "12.39842 keV")
    assert isinstance(ratio, float) and ratio == pytest.approx(0.0135 * (8 / 12.4) ** 2, rel=0.1)
    assert unfringe.beta_delta("water", pint.Quantity([8, 16], "keV")).shape == (2,)
    np.testing.assert_array_equal(
        unfringe.simulate(PHASE, GEOMETRY, material="SiO2"),
        unfringe.simulate(PHASE, GEOMETRY, ratio),
    )
    by_name = unfringe.retrieve(HOLOGRAM, 0.02, material="SiO2", energies="12.39842 keV")
    np.testing.assert_array_equal(
        by_name.phase, unfringe.retrieve(HOLOGRAM, 0.02, beta_delta=ratio).phase
    )
    with pytest.raises(InputError, match="needs the energy.*energies='8 keV'"):
        unfringe.retrieve(HOLOGRAM, 0.02, material="SiO2")
    with pytest.raises(InputError, match="Both material and beta_delta"):
        unfringe.retrieve(HOLOGRAM, GEOMETRY, material="SiO2", beta_delta=0.01)


def test_a_result_is_saved_as_the_command_saves_it(cli):
    np.save("h.npy", HOLOGRAM.astype("f4"))
    cli("retrieve h.npy --energy 12.39842keV --pixel-size 1um --distance 0.5m --tv 0.01 -o a.tif")
    unfringe.retrieve(np.load("h.npy"), GEOMETRY, tv=0.01).save("new/b.tif")
    with tifffile.TiffFile("a.tif") as a, tifffile.TiffFile("new/b.tif") as b:
        np.testing.assert_array_equal(a.asarray(), b.asarray())
        theirs, ours = (json.loads(tiff.pages[0].description) for tiff in (a, b))
        assert b.pages[0].resolution == (1e4, 1e4) and ours["settings"] == {"tv": 0.01}
    assert {key for key in theirs if theirs[key] != ours.get(key)} == {"inputs", "settings"}


def test_results_are_drawn_and_shown():
    holograms = HOLOGRAM.copy()
    result = unfringe.retrieve(holograms, GEOMETRY, phase_max=0)
    holograms[:] = 0
    panels = {axes.get_title(): axes for axes in result.plot().axes}
    assert {"Hologram", "Phase", "Convergence"} <= set(panels)
    np.testing.assert_array_equal(panels["Hologram"].images[0].get_array(), HOLOGRAM[0])
    assert is_picture(result._repr_png_()) and is_picture(result.plot()._repr_png_())
    assert "Effective pixel: 1 µm" in GEOMETRY._repr_markdown_() and len(repr(result)) < 200


def test_a_retriever_and_its_result_can_be_pickled():
    retriever = unfringe.Retriever(PHASE.shape, GEOMETRY, material="SiO2", support=PHASE < -1e-3)
    result, packed = retriever(HOLOGRAM), pickle.dumps(retriever)
    assert len(packed) < 4 * PHASE.size  # its buffers stay behind
    np.testing.assert_array_equal(pickle.loads(packed)(HOLOGRAM).phase, result.phase)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).phase, result.phase)


def test_reconstruct_gives_delta_and_the_bits_of_tomo():
    angles, x = np.arange(0, 180, 2.0), np.arange(64) - 33.0
    centres = 9 * np.cos(np.radians(angles))[:, None, None]
    chords = 2 * np.sqrt(np.maximum(12**2 - (x - centres) ** 2, 0)) * np.ones((10, 1))
    phases = (-2 * np.pi * 1e4 * 3e-7 * chords).astype("f4")
    volume = unfringe.reconstruct(phases, angles, GEOMETRY, slices="2::7")
    assert volume.axis == pytest.approx(33, abs=0.25) and volume.shifts.shape == (90, 2)
    assert rms(volume.slices[:, 27:37, 36:46] / 3e-7 - 1) < 0.02 and volume.quantity == "delta"
    assert is_picture(volume._repr_png_()) and len(volume.plot().axes) == 6
    np.save("p.npy", phases)
    scale = {"energy": "12.39842 keV", "pixel_size": "1 um"}
    report = unfringe.tomo("p.npy", "s.h5", angles=np.radians(angles), slices=[2, 9], **scale)
    assert (report.slices, report.axis, len(report.views)) == (volume.rows, volume.axis, 90)
    with unfringe.open(report.output) as stored:
        np.testing.assert_allclose(stored.frames, volume.slices, atol=1e-12)
