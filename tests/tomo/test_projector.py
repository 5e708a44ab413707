import finufft
import numpy as np
import pytest
from helpers import rms

import unfringe
from unfringe._engines.fused.projection import Projector
from unfringe._tomo.backprojection import WINDOWS
from unfringe._tomo.slicer import Slicer


def disc(angles, width, axis, x, y, radius):
    """Its projections, averaged over each pixel."""
    turn = np.radians(angles)[:, None]
    t = (np.arange(8 * width) + 0.5) / 8 - 0.5 - axis - x * np.cos(turn) - y * np.sin(turn)
    return 2 * np.sqrt(np.maximum(radius**2 - t**2, 0)).reshape(len(turn), -1, 8).mean(axis=2)


SIZES = pytest.mark.parametrize(("size", "length"), [(40, 64), (37, 48), (5, 32), (300, 320)])


@SIZES
def test_the_two_directions_are_adjoint(size, length):
    rng = np.random.default_rng(0)
    projector = Projector(rng.uniform(0, 360, 23), size, length, 25.3, rng.random(23))
    images, sinograms = rng.normal(size=(19, size, size)), rng.normal(size=(23, 19, length))
    projected = projector.forward(images)
    difference = np.vdot(sinograms, projected) - np.vdot(projector.back(sinograms), images)
    assert abs(difference) < 1e-5 * np.linalg.norm(projected)


@SIZES
def test_the_back_projection_agrees_with_finufft(size, length):
    rng = np.random.default_rng(0)
    angles, f = np.r_[0, 90, 180, 270, rng.uniform(0, 360, 141)], 2 * np.pi * np.fft.fftfreq(length)
    sinograms, turn = rng.normal(size=(len(angles), 3, length)), np.radians(angles)[:, None]
    place = 25.3 + (size // 2 - (size - 1) / 2) * (np.cos(turn) - np.sin(turn))
    inside = np.hypot(*np.indices((size, size)) - (size - 1) / 2) <= size / 2
    points = (-f * np.sin(turn)).ravel(), (f * np.cos(turn)).ravel()
    for k, ours in enumerate(Projector(angles, size, length, 25.3).back(sinograms)):
        spectra = np.fft.fft(sinograms[:, k]) * np.exp(1j * f * place) * (abs(f) < np.pi) / length
        exact = finufft.nufft2d1(*points, spectra.ravel(), (size, size), nthreads=1).real * inside
        assert rms(ours - exact) < 0.002 * rms(exact)


@pytest.mark.parametrize("size", [48, 49])
def test_a_gaussian_projects_to_a_gaussian(size):
    down, across = np.indices((size, size)) - (size - 1) / 2
    angles = np.arange(0, 360, 17.0)
    found = Projector(angles, size, 64, 31.4).forward(
        np.exp(-((across - 7) ** 2 + (down + 4) ** 2) / 18)[None]
    )
    t = np.arange(64) - 31.4 - (np.exp(-1j * np.radians(angles)) * (7 + 4j)).real[:, None]
    np.testing.assert_allclose(found[:, 0], np.sqrt(18 * np.pi) * np.exp(-(t**2) / 18), atol=0.03)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize(
    ("width", "axis", "span"), [(128, 63.5, 180), (127, 66.3, 180), (96, 20.7, 360)]
)
def test_uniform_discs_have_their_value_and_place(width, axis, span, window):
    angles, discs = np.arange(0, span, 0.9), [(14, 20, 22), (0, 0, 55)]
    views = np.stack([disc(angles, width, axis, *d) for d in discs], axis=1)
    volume = unfringe.reconstruct(views, angles, axis=axis, filter=window, level=False)
    down, across = np.indices(volume.slices.shape[1:]) - (len(volume.slices[0]) - 1) / 2
    for image, (x, y, radius) in zip(volume.slices, discs, strict=True):
        distance = np.hypot(across - x, down + y)
        assert image[distance < radius - 4].mean() == pytest.approx(1, abs=0.005)
        near = image * (distance < radius + 5)
        centre = [(near * part).sum() / near.sum() for part in (across, -down)]
        assert centre == pytest.approx([x, y], abs=0.05)


def test_a_worker_takes_the_slabs_of_a_client_with_other_lanes(monkeypatch):
    views, angles = np.random.default_rng(0).normal(size=(20, 40, 32)), np.arange(20) * 9.0
    expected, set_up = unfringe.reconstruct(views, angles, axis=15.5).slices, Slicer.__init__
    heights = []

    def as_unpickled(self, *arguments):
        set_up(self, *arguments[:2], 1, 32)
        heights.append(self.__reduce__()[1][-1])

    monkeypatch.setattr(Slicer, "__init__", as_unpickled)
    np.testing.assert_array_equal(unfringe.reconstruct(views, angles, axis=15.5).slices, expected)
    assert set(heights) == {32}
