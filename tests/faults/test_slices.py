"""Slices from the angles, axes and quantities that beamlines really have."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import scans
import tifffile
from scans import delta_in_the_first_ball, phases, write_phases

import unfringe

HALF, FULL = np.arange(0, 180, 2.0), np.arange(0, 360, 2.5)
TOMO = "tomo p.nx -o s.h5 --slices 24"


def axis_and_reason(path="s.h5"):
    record = unfringe.open(path).record
    return record["axis"], record["frames"]["reason"][0]


@pytest.mark.parametrize(
    "angles",
    [
        (HALF + 301) % 360,
        (HALF + 120) % 360 - 180,
        7200 - HALF,
        np.arange(100) * 137.508,
        np.arange(0, 720, 5.0),
    ],
    ids=["past 360", "past 180", "backwards, far on", "golden", "two turns"],
)
def test_angles_are_taken_on_the_circle(cli, angles):
    write_phases("p.nx", phases(angles, axis=50.6), angles)
    assert "warning" not in cli(TOMO).err
    assert axis_and_reason() == (pytest.approx(50.6, abs=0.25), "")
    assert delta_in_the_first_ball("s.h5") == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "angles", [HALF + 5000, np.arange(0, 720, 5.0)], ids=["far on", "two turns"]
)
def test_radians_are_told_by_their_span_alone(cli, angles):
    write_phases("p.nx", phases(angles), 0 * angles)
    np.savetxt("a.txt", np.radians(angles))
    assert "taken as radians" in cli(TOMO, "--angles a.txt").out
    assert delta_in_the_first_ball("s.h5") == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("rod", "axis"), [(124, 17), (123, 125.5), (60, 3 + 17), (66, 73.3)])
def test_the_sample_is_not_levelled_as_if_it_were_air(cli, rod, axis):
    write_phases("p.nx", phases(FULL, rod, axis), FULL)
    assert "warning" not in cli(TOMO).err
    assert delta_in_the_first_ball("s.h5", rod=True) == pytest.approx(1, abs=0.02)


def test_a_sample_that_overfills_the_field_is_left_as_it_is():
    views = phases(HALF, rod=120)
    found, plain = (unfringe.reconstruct(views, HALF, slices=24, level=on) for on in (None, False))
    np.testing.assert_array_equal(found.slices, plain.slices)
    views[30:33] += 3
    with pytest.warns(UserWarning, match=r"view\(s\) 30, 31, 32 jump.*level=True"):
        assert unfringe.reconstruct(views, HALF, slices=24).reasons == ("offsets",)


def test_an_offset_scan_is_levelled_at_its_empty_side(cli):
    offsets = np.random.default_rng(0).normal(1, 0.3, (len(FULL), 1, 1))
    write_phases("p.nx", phases(FULL, 100, 17) + offsets, FULL)
    cli(TOMO)
    assert delta_in_the_first_ball("s.h5", rod=True) == pytest.approx(1, abs=0.02)


def test_an_offset_scan_that_ends_early_is_widened_and_marked(cli):
    write_phases("p.nx", phases(FULL[:-9], 100, 17), FULL[:-9])
    assert "gap of 25°" in cli(TOMO).err
    assert unfringe.open("s.h5").frames.shape[1] == 254 and axis_and_reason()[1] == "missing angles"
    assert delta_in_the_first_ball("s.h5", rod=True) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("angles", [HALF, FULL], ids=["half", "full"])
@pytest.mark.parametrize("tilt", [-2.5, 6])
def test_a_tilt_is_printed_and_corrected(cli, angles, tilt):
    balls = [(x, y, z + lift, r / 2) for x, y, z, r in scans.BALLS for lift in (-13, 0, 13)]
    write_phases("p.nx", phases(angles, tilt=tilt, balls=balls), angles)
    found = cli(TOMO).out.partition("tilted by ")[2].partition("°")[0]
    assert float(found) == pytest.approx(-tilt, abs=0.4)  # `phases` turns the other way
    assert axis_and_reason() == (pytest.approx(73.3, abs=0.3), "")


@pytest.mark.parametrize("angles", [HALF, FULL], ids=["half", "full"])
def test_a_horizontal_axis_is_not_found(cli, refused, angles):
    write_phases("p.nx", phases(angles).transpose(0, 2, 1), angles)
    assert "axis was not found" in refused("tomo p.nx -o s.h5 --slices 70")
    assert "does not seem vertical" in cli("tomo p.nx -o s.h5 --slices 70 --axis 24").err


@pytest.mark.parametrize("scale", [1.0, 9000], ids=["transmission", "counts"])
def test_intensities_give_attenuation_and_never_delta(cli, scale):
    write_phases("p.nx", scale * np.exp(phases(HALF)), HALF)
    assert "look like intensities" in cli(TOMO).err
    assert unfringe.open("s.h5").record["quantity"] == "attenuation per voxel"
    assert delta_in_the_first_ball("s.h5") * scans.DELTA == pytest.approx(0.025, rel=0.02)


def test_a_phase_of_the_other_sign_gets_a_warning(cli):
    write_phases("p.nx", -phases(HALF), HALF)
    assert "opposite sign" in cli(TOMO).err and axis_and_reason()[1] == "wrong sign"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "spec"),
    [("f.nx", "f.nx::entry/absorption/data"), ("f", "f::absorption"), ("f", "f/absorption_*.tif")],
)
def test_absorption_gives_beta(cli, name, spec):
    angles = np.arange(0, 180, 5.0)
    views = np.stack([np.exp(0.1 * phases(angles)), np.ones((36, scans.ROWS, scans.COLS))], axis=1)
    scale = "--energy 12.39842keV --pixel-size 1um --angles 0:180deg"
    weights = np.ones((2, scans.ROWS, scans.COLS)) * [[[1]], [[0]]] + [[[0]], [[1e-9]]]
    options = {"weights": weights, "alpha_absorption": 1e-6, "decay": False, "beta_delta": None}
    unfringe.scan(views, name, [np.inf, 0.04], **options)
    assert "The slices hold β" in cli("tomo", spec, "-o s.h5 --slices 24 --axis 73.3", scale).out
    assert delta_in_the_first_ball("s.h5") == pytest.approx(0.05, rel=0.03)
    assert unfringe.open("s.h5").record["quantity"] == "beta"
    if name == "f":
        assert unfringe.open("f/absorption_00000.tif").record["units"] == "1"


def test_tomo_takes_flats_and_darks_and_notices_when_they_change(cli, refused):
    views = scans.counts(np.exp(phases(HALF)))
    views[7, 20:22, 40:42] = 60000
    for name, frames in (("raw", views), ("flat", scans.blanks(1)), ("dark", scans.blanks(0))):
        tifffile.imwrite(f"{name}.tif", frames)
    command = "tomo raw.tif --flat flat.tif --dark dark.tif --angles 0:180deg -o s.h5 --slices 24"
    cli(command)
    assert delta_in_the_first_ball("s.h5") * scans.DELTA == pytest.approx(0.025, rel=0.02)
    assert "finished already" in cli(command).out
    os.utime("dark.tif", (1, 1))
    assert "other inputs" in refused(command)


def test_one_image_is_a_sinogram_if_it_has_a_row_for_each_angle(cli, refused):
    tifffile.imwrite("s.tif", phases(HALF)[:, 24].astype("f4"))
    np.savetxt("a.txt", HALF)
    cli("tomo s.tif --angles a.txt --energy 12.39842keV --pixel-size 1um -o s.h5")
    assert delta_in_the_first_ball("s.h5") == pytest.approx(1, abs=0.02)
    np.savetxt("a.txt", HALF[1:])
    assert "90 frames but 89 angles" in refused("tomo s.tif --angles a.txt -o t.h5")


def test_translations_and_what_nabu_needs_are_passed_on(cli):
    angles = np.arange(0, 180, 6.0)
    heights = np.r_[np.zeros(16), np.linspace(0, 4e-3, 30)]
    path = scans.write_raw(
        "raw.nx",
        scans.counts(scans.holograms(angles)),
        angles,
        sample__y_translation=(heights, "mm"),
    )
    with h5py.File(path, "a") as file:
        file["entry0000/instrument/detector/field_of_view"] = "Half"
    cli("scan raw.nx -o p.nx --method ctf")
    with h5py.File("p.nx") as file:
        np.testing.assert_allclose(file["entry/sample/y_translation"], heights[16:] / 1e3)
        assert file["entry/instrument/detector/field_of_view"][()] == b"Half"
        assert file["entry/sample/name"][()] == b"sample"
    assert "move the sample by 4 pixels" in cli(TOMO).err and "sample moved" in axis_and_reason()[1]


def test_an_output_without_angles_is_not_declared_a_tomogram(cli):
    np.save("h.npy", scans.holograms([0, 90]))
    cli("scan h.npy -o p.nx --fresnel 0.04")
    with h5py.File("p.nx") as file, unfringe.open("p.nx") as data:
        assert "definition" not in file["entry"] and len(data.frames) == 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("pixel", "flags"), [(0, "--denoise 1e-20"), (1e30, "--denoise auto --bits 16"), (3e38, "")]
)
def test_no_volume_with_nan_ends_in_success(refused, pixel, flags):
    angles = np.arange(0, 180, 6.0)
    views = np.random.default_rng(0).normal(scans.phases(angles)[:, 16:32], 0.01).astype("f4")
    views[3, 5, 30:34] += pixel
    np.save("views.npy", views)
    assert "overflowed" in refused("tomo views.npy -o v.h5 --angles 0:180deg --axis 73.3", flags)
    assert not Path("v.h5").exists()
