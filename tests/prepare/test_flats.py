import numpy as np
import pytest
from helpers import balls, holograms_of, rms

import unfringe
from unfringe import InputError
from unfringe._images.pixels import binned
from unfringe._images.stack import RawFrame
from unfringe._io.source import Frames, Source
from unfringe._prepare.correction import Correction
from unfringe._prepare.flats import FlatField

SHAPE = (192, 192)
PHASE = balls(SHAPE, reach=0.15)
HOLOGRAM = holograms_of(PHASE, [0.02], -0.05 * PHASE)[0]
Y, X = np.indices(SHAPE) / 96 - 1


class Field:
    """One distance's correction."""

    def __init__(self, views, flats=(), darks=None, eigen_flats=0, beta_delta=0.05):
        def frames(images):
            return Frames.in_memory("test", np.array(images, ndmin=3))

        series = tuple((place, frames(images)) for place, images in flats)
        source = Source("test", frames(views), series, Frames() if darks is None else frames(darks))
        field, self._views = FlatField(source, eigen_flats=eigen_flats), source.frames
        self._correct = Correction(field).surveyed(
            self._views, None, beta_delta, np.zeros(len(self._views))
        )

    def corrected(self, view):
        return self._correct(RawFrame.read(self._views, view), view).image


def beam(down=0.0, across=0.0):
    y, x = Y + down, X + across
    return (
        5000
        * np.exp(-(x**2 + y**2) / 6)
        * (1 + 0.1 * np.sin(23 * y) + 0.08 * np.sin(17 * x + 5 * y))
    )


def test_one_flat_is_used_as_it_is():
    corrected = Field(HOLOGRAM * beam() + 90, [(0, beam() + 90)], np.full(SHAPE, 90)).corrected(0)
    np.testing.assert_allclose(corrected, HOLOGRAM, rtol=1e-5)


def test_corrected_holograms_pass_unchanged():
    np.testing.assert_array_equal(Field(HOLOGRAM).corrected(0), HOLOGRAM.astype("f4"))


def test_flats_are_interpolated_over_the_scan():
    views = [HOLOGRAM * ((1 - k / 4) * beam() + k / 4 * beam(0.1)) for k in range(5)]
    corrected = Field(views, [(0, beam()), (4, beam(0.1))]).corrected(1)
    np.testing.assert_allclose(corrected, HOLOGRAM, rtol=1e-5)


@pytest.mark.parametrize("beta_delta", [0, 0.05])
def test_decay_and_tilt_are_removed(beta_delta):
    views = [HOLOGRAM * beam() * np.exp(-k * (0.1 + 0.03 * X)) for k in range(4)]
    assert rms(Field(views, [(0, beam())], beta_delta=beta_delta).corrected(3) - HOLOGRAM) < 0.003


def test_eigen_flats_at_least_halve_the_background_error():
    rng = np.random.default_rng(0)
    flats = [rng.poisson(beam(*rng.normal(0, 0.02, 2))) for _ in range(30)]
    view = rng.poisson(HOLOGRAM * beam(0.03, -0.025))
    mean, eigen = (
        rms(binned(Field(view, [(0, flats)], eigen_flats=n).corrected(0) - HOLOGRAM, 4))
        for n in (0, 4)
    )
    assert eigen < 0.25 * mean


def test_unusable_pixels_become_nan():
    dark = np.full(SHAPE, 90.0)
    raw, flat = HOLOGRAM * beam() + dark, beam() + dark
    flat[1, 1], raw[2, 5], raw[3, 9], raw[4, 13], flat[5, 17], raw[6, 21] = (
        90,
        0,
        -4,
        np.nan,
        np.inf,
        60000,
    )
    raw[7, 25] = flat[7, 25] = 65535
    dark[8, 29] = 3000
    assert np.argwhere(np.isnan(Field(raw, [(0, flat)], dark).corrected(0))).tolist() == [
        [k, 4 * k - 3] for k in range(1, 9)
    ]


def test_raw_counts_without_a_flat_are_divided_by_the_background():
    with pytest.warns(UserWarning, match="raw counts with no flat"):
        assert rms(unfringe.prepare(3000 * HOLOGRAM, 0.02)[0] - HOLOGRAM) < 0.002


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"darks": beam()}, "labelled as darks"),
        ({"flats": [(0, 0 * beam() + 90)], "darks": beam()}, "labelled as darks"),
        ({"flats": [(0, beam() * (X > 0.3))]}, "Over half"),
        ({"flats": [(0, beam()[1:])]}, "191×192.*192×192"),
        ({"flats": [(0, beam())], "eigen_flats": 2}, "at least 3 flats"),
    ],
)
def test_bad_references_name_their_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Field(HOLOGRAM * beam(), **arguments)


def test_binning_averages_the_pixels_that_are_left():
    image = np.array([[1, 3, np.nan, np.nan, 9], [np.nan, 5, np.nan, np.nan, 9]])
    np.testing.assert_array_equal(binned(image, 2), [[3, np.nan]])
