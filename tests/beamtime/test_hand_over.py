"""What leaves the beamline: other quantities, parts of a scan, saved volumes and their records."""

from pathlib import Path

import numpy as np
import pytest
import scans
from helpers import cone_beam_scan, holograms_of, rms
from run.test_report import text_of

import unfringe

ANGLES = np.arange(0, 180, 3.0)
ICT = f"--method ict --beta-delta {scans.RATIO}"
pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("undrawn")]


def slices_in(name):
    with unfringe.open(name) as volume:
        return volume.frames[:], volume.record


@pytest.fixture
def phases(cli):
    scans.write_phases("p.nx", views := scans.phases(ANGLES), ANGLES)
    return views


def test_water_has_334_electrons_per_cubic_nanometre(cli):
    # δ and β of water at 12.4 keV, from Henke's tables.
    depth = 2e-6 * np.sqrt(np.maximum(40**2 - (np.arange(scans.COLS) - 71.5) ** 2, 0))
    phase = np.tile(-2 * np.pi / 1e-10 * 1.501e-6 * depth, (scans.ROWS, 1))
    light = holograms_of(phase, [scans.FRESNEL], -phase * 1.93e-9 / 1.501e-6, pad=64)
    scans.write_raw("raw.nx", scans.counts(light.repeat(len(ANGLES), axis=0)), ANGLES)
    said = cli(
        "run raw.nx -o v.tif --material water --phase-max 0 --axis 71.5 --slices 24 --bits 16",
        "--quantity electron-density --no-denoise",
    )
    (image,), record = slices_in("v.tif")
    assert image[52:92, 52:92].mean() == pytest.approx(334, rel=0.05)
    assert (record["quantity"], record["units"]) == ("electron density", "1/nm^3")
    assert "hold electron density" in said.out


def test_a_reference_is_given_as_delta_whatever_the_quantity():
    wide = scans.phases(ANGLES, rod=200)
    geometry = unfringe.Geometry(energy="12.39842 keV", pixel_size="1 um", distance="1 m")
    given = {"slices": 3, "axis": 73.3, "quantity": "electron-density", "reference": "water"}
    (image,) = unfringe.reconstruct(wide, ANGLES, geometry, **given).slices
    assert np.median(image[40:100, 40:100]) == pytest.approx(334, rel=0.02)
    with pytest.raises(unfringe.InputError, match="Give energy and pixel_size"):
        unfringe.reconstruct(wide, ANGLES, quantity="electron-density")


def test_a_part_gives_the_slices_of_those_pixels(cli, phases):
    cli("tomo p.nx -o v.h5 --views ::2 --crop 4:44,10:140 --bin 2")
    small = phases[::2, 4:44, 10:140].reshape(30, 20, 2, 65, 2).mean(axis=(2, 4))
    geometry = unfringe.Geometry(energy="12.39842 keV", pixel_size="2 um", distance="1 m")
    expected, (found, record) = (
        unfringe.reconstruct(small, ANGLES[::2], geometry),
        slices_in("v.h5"),
    )
    np.testing.assert_allclose(found, expected.slices, atol=1e-4 * scans.DELTA)
    assert record["views"] == list(range(0, 60, 2)) and record["axis"] == expected.axis
    assert record["geometry"]["effective_pixel"] == pytest.approx(2e-6)


def test_another_part_is_another_volume(cli, refused, phases):
    cli("tomo p.nx -o v.h5 --slices 9 --views ::2")
    assert "finished already" in cli("tomo p.nx -o v.h5 --slices 9 --views 0:60:2").out
    for flags, name in ("--views 1::2", "views"), ("", "views"), ("--views ::2 --bin 2", "bin"):
        assert name in refused("tomo p.nx -o v.h5 --slices 9", flags)
    assert "Bin less" in refused("tomo p.nx -o w.h5 --bin 50")


def test_raw_counts_are_binned_with_their_flats(cli):
    light = np.exp(scans.phases(ANGLES))
    views = scans.counts(light)
    views[:, 20, 30] = 2**16 - 1  # saturated
    scans.write_raw("raw.nx", views, ANGLES)
    cli("tomo raw.nx -o v.h5 --bin 2 --slices 10 --projections intensity")
    small = -np.log(light).reshape(60, 24, 2, 72, 2).mean(axis=(2, 4))
    expected = unfringe.reconstruct(small, ANGLES, slices=10).slices
    assert rms(slices_in("v.h5")[0] - expected) < 0.1 * rms(expected)


def test_a_files_bin_is_the_scans_alone(cli, refused, phases):
    Path("a.toml").write_text("bin = 2\ncrop = ':,2:'\nviews = '0:5'")
    cli("tomo p.nx -o v.h5 --slices 9 --config a.toml")
    assert slices_in("v.h5")[0].shape == (1, 144, 144)
    Path("a.toml").write_text("[tomo]\nbin = 2")
    cli("tomo p.nx -o w.h5 --slices 9 --config a.toml")
    assert slices_in("w.h5")[0].shape == (1, 72, 72)
    assert "[tomo] has bin" in refused("run p.nx -o x.h5 --config a.toml")


@pytest.mark.parametrize("name", ["v.h5", "v.tif", "v.ome.zarr", "v"])
def test_a_volume_is_saved(cli, name):
    geometry = unfringe.Geometry(energy="12 keV", pixel_size="2 um", distance="1 m")
    volume = unfringe.reconstruct(scans.phases(ANGLES), ANGLES, geometry, slices="16:27")
    volume.save(name)
    volume.save(name)
    with unfringe.open(name) as stored:
        np.testing.assert_array_equal(stored.frames, volume.slices)
        assert stored.slice_spacing == pytest.approx(2e-6) and stored.record["axis"] == volume.axis
    volume.slices[3] *= 2
    with pytest.raises(unfringe.InputError, match="other values"):
        volume.save(name)
    volume.save(name, bits=16, overwrite=True)
    np.testing.assert_allclose(slices_in(name)[0], volume.slices, atol=1e-4 * volume.slices.max())


def test_a_volume_tells_where_it_came_from(cli):
    scans.write_raw("raw.nx", scans.counts(scans.holograms(ANGLES)), ANGLES)
    cli("run raw.nx -o v.tif --no-denoise --slices 24", ICT)
    scan = slices_in("v.tif")[1]["scan"]
    assert scan == slices_in("v_phase.nx")[1]
    assert scan["acquisition"]["files"] == [str(Path("raw.nx").absolute())]
    assert f"raw files: {Path('raw.nx').absolute()}" in cli("info v.tif").out
    methods = text_of("v_report.html", "methods")
    for words in "parallel beam at 250 mm", "8 flats and 8 darks", "focus was taken as recorded":
        assert words in methods


def test_the_methods_tell_a_cones_distances(cli):
    inputs, _ = cone_beam_scan(Path(), -0.3, 128)
    cli("scan", *inputs, "-o p.nx --method ctf --report r.html")
    methods = text_of("r.html", "methods")
    for words in "500 mm, 510 mm, 540 mm, 600 mm", "of 10, 9.804, 9.259, 8.333", "4 distances of":
        assert words in methods
