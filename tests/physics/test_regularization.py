import numpy as np
import pytest

from unfringe._physics.regularization import default_levels, tikhonov_weight


def test_three_levels_step_at_the_first_maximum_and_at_the_aperture():
    fresnel = np.array([[1e-3] * 2, [-3e-3] * 2, [np.inf] * 2])  # F̄ = 2e-3
    f = np.array([0, np.sqrt(1e-3), 0.1, 256 * 1e-3, 0.4])
    alpha = tikhonov_weight((np.zeros(1), f), fresnel, (256, 256), (0, 0.1, 6.1), "float64")
    np.testing.assert_allclose(alpha[0], [0, 0.05, 0.1, 3.1, 6.1])


def test_alpha_low_is_the_papers_without_absorption_and_negligible_beside_glass():
    assert default_levels(np.array([1j])) == pytest.approx((1e-3, 0.1))
    assert default_levels(np.array([1j + 0.0135]))[0] < 1e-3 * 4 * 0.0135**2
