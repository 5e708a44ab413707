import numpy as np
import pytest
from helpers import balls, holograms_of

from unfringe import Geometry, InputError, simulate


@pytest.mark.parametrize("fresnel", [0.01, -0.02, (0.01, 0.03)])
def test_a_gaussian_beam_widens_as_theory_says(fresnel):
    y, x = np.indices((129, 150)) - np.array([64, 70])[:, None, None]
    waist, expected = 5.0, 1.0
    for position, number in zip((y, x), np.broadcast_to(fresnel, 2), strict=True):
        width = waist * np.hypot(1, 1 / (np.pi * waist**2 * number))
        expected = expected * waist / width * np.exp(-2 * position**2 / width**2)
    found = simulate(0 * x, [np.broadcast_to(fresnel, 2)], absorption=(x**2 + y**2) / waist**2)
    np.testing.assert_allclose(found[0], expected, atol=1e-9)


def test_a_weak_grating_follows_the_ctf_with_matter_absorbing():
    f, ratio = 3 / 64, 0.2
    phase = np.tile(1e-5 * np.cos(2 * np.pi * f * np.arange(64)), (8, 1))
    chi = np.pi * f**2 / 0.01
    contrast = simulate(phase, 0.01, beta_delta=ratio, margin=0)[0] - 1
    np.testing.assert_allclose(contrast, 2 * (np.sin(chi) + ratio * np.cos(chi)) * phase, atol=1e-9)


def test_intensity_is_conserved_and_a_contact_image_is_the_transmission():
    phase = balls((50, 61), peak=-3)
    far, contact = simulate(phase, [0.01, np.inf], beta_delta=0.1, margin=0)
    np.testing.assert_allclose(contact, np.exp(0.2 * phase))
    assert far.sum() == pytest.approx(contact.sum())


def test_the_margin_keeps_fringes_from_wrapping():
    phase = np.roll(balls((64, 64), count=1, reach=0), 30, axis=1) * (np.arange(64) > 32)
    expected = holograms_of(phase, [0.01], pad=256)
    assert abs(simulate(phase, 0.01) - expected).max() < 0.01
    assert abs(simulate(phase, 0.01, margin=0) - expected).max() > 0.3


def test_the_phase_falls_as_one_over_the_energy():
    phase, geometry = (
        balls((48, 48)),
        Geometry(energy="8keV,16keV", pixel_size="1um", distance="0.3m"),
    )
    expected = holograms_of(phase / 2, geometry.fresnel_numbers[1:], -0.02 * phase / 2)
    np.testing.assert_allclose(simulate(phase, geometry, [0.1, 0.02], margin=0)[1:], expected)


def test_absorption_beside_beta_delta_is_refused():
    with pytest.raises(InputError, match="only one"):
        simulate(np.zeros((4, 4)), 0.1, 0.1, np.zeros((4, 4)))
