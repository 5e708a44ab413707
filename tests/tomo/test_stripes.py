"""Stripes are removed, and what only looks like them is left."""

import numpy as np
import pytest
from helpers import rms
from scans import BALLS, phases

import unfringe

HALF, FULL = np.arange(0, 180, 1.0), np.arange(0, 360, 2.0)


def sinogram(angles, seed=0, **sample):
    return np.random.default_rng(seed).normal(phases(angles, **sample)[:, 24], 0.004)


def slice_of(values, angles, rings):
    return unfringe.reconstruct(values, angles, axis=73.3, level=False, rings=rings).slices[0]


@pytest.mark.parametrize("angles", [HALF, FULL], ids=["half", "full"])
@pytest.mark.parametrize("wall", [1, 2, 4, 9])
def test_a_tube_and_a_bead_on_the_axis_are_left_alone(angles, wall):
    clean = sinogram(angles, rod=60, balls=[*BALLS, (0, 0, 0, 2)])
    clean -= phases(angles[:1], rod=60 - wall, balls=[])[0, 24]
    np.testing.assert_array_equal(*(slice_of(clean, angles, rings) for rings in (False, True)))


def spoil(kind, values):
    if kind == "narrow":
        values[:, [30, 90, 91, 110]] += [0.03, -0.05, -0.03, 0.02]
    elif kind == "wide":
        values[:, 100:112] += 0.06
    elif kind == "dead":
        values[:, [52, 101, 102]] = -0.1
    elif kind == "flickering":
        values[:, 95] += np.random.default_rng(1).normal(0, 0.2, len(values))
    else:
        values += np.random.default_rng(1).normal(0, 0.02, values.shape[1])
    return values


@pytest.mark.parametrize("angles", [HALF, FULL], ids=["half", "full"])
@pytest.mark.parametrize(
    ("kind", "left"),
    [("narrow", 0.4), ("wide", 0.4), ("dead", 0.1), ("flickering", 0.2), ("everywhere", 0.6)],
)
def test_stripes_are_removed(angles, kind, left):
    clean = sinogram(angles, rod=60)
    spoilt, truth = spoil(kind, clean.copy()), slice_of(clean, angles, False)
    before, after = (rms(slice_of(spoilt, angles, rings) - truth) for rings in (False, True))
    assert after < left * before


@pytest.mark.parametrize("axis", [71.5, 72.25, 70.9])
@pytest.mark.parametrize("radius", [66, 68, 69, 70, 71])
def test_the_rim_of_a_rod_that_nearly_fills_the_field_is_left_alone(axis, radius):
    clean = sinogram(HALF, rod=radius, axis=axis, seed=radius)
    clean += 5 * phases(HALF[:1], rod=radius, axis=axis, balls=[])[0, 24]
    plain, treated = (
        unfringe.reconstruct(clean, HALF, axis=axis, level=False, rings=rings).slices
        for rings in (False, True)
    )
    np.testing.assert_array_equal(treated, plain)
