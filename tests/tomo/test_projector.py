import numpy as np
import pytest

import unfringe
from unfringe._tomo.backprojection import WINDOWS
from unfringe._tomo.projector import Projector


def disc(angles, width, axis, x, y, radius):
    """Its projections, averaged over each pixel."""
    turn = np.radians(angles)[:, None]
    t = (np.arange(8 * width) + 0.5) / 8 - 0.5 - axis - x * np.cos(turn) - y * np.sin(turn)
    return 2 * np.sqrt(np.maximum(radius**2 - t**2, 0)).reshape(len(turn), -1, 8).mean(axis=2)


@pytest.mark.parametrize(("size", "length"), [(40, 64), (37, 55)])
def test_the_two_directions_are_adjoint(size, length):
    rng = np.random.default_rng(0)
    projector = Projector(rng.uniform(0, 360, 23), size, length, 25.3)
    image, sinogram = (rng.normal(size=(*s, 2)) @ [1, 1j] for s in ((size, size), (23, length)))
    forward = np.vdot(sinogram, projector.forward(image))
    assert forward == pytest.approx(np.vdot(projector.back(sinogram), image), rel=1e-4)


@pytest.mark.parametrize("size", [48, 49])
def test_a_gaussian_projects_to_a_gaussian(size):
    down, across = np.indices((size, size)) - (size - 1) / 2
    angles = np.arange(0, 360, 17.0)
    found = Projector(angles, size, 70, 31.4).forward(
        np.exp(-((across - 7) ** 2 + (down + 4) ** 2) / 18)
    )
    t = np.arange(70) - 31.4 - (np.exp(-1j * np.radians(angles)) * (7 + 4j)).real[:, None]
    np.testing.assert_allclose(found.real, np.sqrt(18 * np.pi) * np.exp(-(t**2) / 18), atol=0.03)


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
