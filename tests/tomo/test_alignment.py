"""The tilt, the views' shifts, and the resolution."""

import numpy as np
import pytest
from helpers import rms, write_nxtomo
from scipy.ndimage import gaussian_filter

import unfringe

ROWS, COLS, AXIS, ANGLES = 56, 96, 49.3, np.arange(0, 180, 1.5)
TURN = np.radians(ANGLES)
WOBBLE = np.random.default_rng(1).normal(0, 1.2, (len(ANGLES), 2))
STILL = 0 * WOBBLE


def views(shifts, tilt=0.0, reach=30, count=25):
    rng, (down, across) = np.random.default_rng(0), np.indices((ROWS, COLS), "f4")
    images = np.zeros((len(ANGLES), ROWS, COLS), "f4")
    for _ in range(count):
        place = reach * np.sqrt(rng.random()) * np.exp(1j * (TURN + rng.uniform(0, 7)))
        at = (place.real + 1j * rng.uniform(-19, 19)) * np.exp(1j * np.radians(tilt))
        at = (at + AXIS + 0.5j * (ROWS - 1) + shifts @ [1j, 1])[:, None, None].astype("c8")
        squares = (across - at.real) ** 2 + (down - at.imag) ** 2
        images -= np.sqrt(np.maximum(rng.uniform(3, 6) ** 2 - squares, 0))
    return gaussian_filter(images, (0, 0.7, 0.7))


def errors(found, true):
    """Apart from moving the whole volume."""
    basis, wrong = np.column_stack([TURN**0, np.cos(TURN), np.sin(TURN)]), found - true
    return wrong[:, 0].std(), rms(wrong[:, 1] - basis @ np.linalg.lstsq(basis, wrong[:, 1])[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", [None, 2.5])
def test_a_tilt_is_corrected(given):
    upright = unfringe.reconstruct(views(STILL), ANGLES, slices="10:46").slices
    volume = unfringe.reconstruct(views(STILL, 2.5), ANGLES, slices="10:46", tilt=given)
    assert (volume.tilt, volume.axis) == pytest.approx((2.5, AXIS), abs=0.1)
    assert rms(volume.slices - upright) < 0.08 * rms(upright)


def test_a_wobble_is_reported_and_undone():
    with pytest.warns(UserWarning, match="align=True"):
        assert unfringe.reconstruct(views(WOBBLE, -1), ANGLES, slices=28).reasons
    volume = unfringe.reconstruct(views(WOBBLE, -1), ANGLES, slices=28, align=True)
    assert max(errors(volume.shifts, WOBBLE)) < 0.1 and not volume.reasons
    assert volume.tilt == pytest.approx(-1, abs=0.1)
    assert "Shifts" in [panel.get_title() for panel in volume.plot().axes]


@pytest.mark.filterwarnings("ignore:The views stray")
@pytest.mark.parametrize("tilt", [0, 1.7, -4])
@pytest.mark.parametrize(("reach", "count"), [(30, 25), (80, 120)], ids=["whole", "wide"])
def test_jitter_does_not_disturb_the_tilt(reach, count, tilt):
    volume = unfringe.reconstruct(views(WOBBLE, tilt, reach, count), ANGLES, slices=28, axis=AXIS)
    assert volume.tilt == pytest.approx(tilt, abs=0.15)


@pytest.mark.filterwarnings("ignore:The views stray")
def test_a_rod_without_vertical_structure_shows_its_tilt():
    down, across = np.indices((ROWS, COLS))
    place = (across - AXIS + 1j * (down - (ROWS - 1) / 2)) * np.exp(-1j * np.radians(3))
    rod = -np.sqrt(np.maximum(15**2 - (place.real - 9 * np.sin(TURN)[:, None, None]) ** 2, 0))
    assert unfringe.reconstruct(rod, ANGLES, slices=28).tilt == pytest.approx(3, abs=0.1)


def test_a_sample_that_nearly_fills_the_field():
    volume = unfringe.reconstruct(views(WOBBLE / 2, 0, 36), ANGLES, slices=28, align=True)
    assert max(errors(volume.shifts, WOBBLE / 2)) < 0.1


def test_alignment_does_not_invent_an_axis():
    unrelated = gaussian_filter(np.random.default_rng(0).normal(size=(60, 20, 48)), (1, 1, 1))
    with pytest.raises(unfringe.InputError, match="axis was not found"):
        unfringe.reconstruct(unrelated, ANGLES[::2], align=True)


def test_a_steady_scan_stays_as_it_is():
    assert abs(unfringe.reconstruct(views(STILL), ANGLES, slices=28, align=True).shifts).max() < 0.1


def test_a_sample_that_is_wider_than_the_field():
    volume = unfringe.reconstruct(views(WOBBLE, 0, 80, 120), ANGLES, slices=28, align=True)
    assert max(errors(volume.shifts, WOBBLE)) < 0.4


@pytest.mark.slow
def test_recorded_translations_are_the_start(cli):
    moves = np.outer(np.arange(len(ANGLES)) % 2 - 0.5, [6, 18])
    translations = {
        f"sample__{k}_translation": (-x, "um") for k, x in zip("yx", moves.T, strict=True)
    }
    data = views(moves + WOBBLE / 3, reach=22)
    pixel = {"instrument__detector__x_pixel_size": (1, "um")}
    write_nxtomo("p.nx", data, [0] * len(data), ANGLES, **translations, **pixel)
    cli("tomo p.nx -o s.h5 --align --slices 28 --pixel-size 1um --resolution --preview s.png")
    with unfringe.open("s.h5") as out:
        assert max(errors(np.array(out.record["shifts"]), moves + WOBBLE / 3)) < 0.15


def test_the_resolution_follows_a_blur():
    sharp, found = views(STILL), []
    noise = np.random.default_rng(2).normal(0, 0.5, sharp.shape)
    geometry = unfringe.Geometry(energy="8 keV", pixel_size="100 nm", distance="1 cm")
    for blur in (1, 2, 4):
        blurred = gaussian_filter(sharp, (0, blur, blur)) + noise
        found.append(unfringe.reconstruct(blurred, ANGLES, geometry, resolution=True).resolution)
    assert 100e-9 < found[0] < found[1] / 1.25 < found[2] / 1.25**2 < 1e-6
