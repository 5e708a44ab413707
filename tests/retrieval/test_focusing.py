import numpy as np
import pytest
from helpers import balls, holograms_of, noisy

from unfringe import Geometry, focus


def holograms(fresnel, peak=-1.0):
    return noisy(holograms_of(balls((256, 256), peak=peak, count=25), fresnel, pad=128))


@pytest.mark.parametrize(("error", "peak"), [(0.8, -0.2), (1.2, -0.2), (0.85, -2.0), (1.15, -2.0)])
def test_weak_and_strong_objects_come_into_focus(error, peak):
    result = focus(holograms([0.006], peak), 0.006 * error, phase_max=0)
    assert result.found and result.fresnel_numbers == pytest.approx([0.006], rel=0.005)


def test_each_distance_is_refined_and_a_contact_image_is_left():
    true = np.array([np.inf, 0.008, -0.006, 0.005])
    result = focus(holograms(true), true * [1, 1.1, 1.11, 0.9])
    np.testing.assert_allclose(result.fresnel_numbers, true, rtol=0.005)


def test_a_geometry_gets_the_true_distance():
    def at(distance):
        return Geometry(
            energy="8 keV", pixel_size="6.5 um", source_to_sample=distance, source_to_detector="5 m"
        )

    result = focus(holograms(at("500 mm").fresnel_numbers), at("540 mm"))
    assert result.geometry.magnifications == pytest.approx([10], rel=0.005)


@pytest.mark.parametrize(
    "hologram",
    [np.ones((128, 128)), noisy(np.ones((256, 256))), holograms([0.006 / 1.45])],
    ids=["blank", "noise", "far off"],
)
def test_no_focus_is_reported_as_not_found(hologram):
    with pytest.warns(UserWarning, match="not found"):
        result = focus(hologram, 0.006)
    assert not result.found and result.fresnel_numbers == [0.006]


@pytest.mark.parametrize("error", [1.7, 2.0, 0.59])
def test_a_false_minimum_far_from_the_focus_is_not_accepted(error):
    y, x = np.indices((256, 256)) - 127.5
    star = -0.6 * (np.sin(28 * np.arctan2(y, x)) > 0) * (np.hypot(y, x) < 100)
    hologram = noisy(holograms_of(star, [0.012], -0.1 * star, pad=128))
    with pytest.warns(UserWarning, match="not found"):
        assert not focus(hologram, 0.012 * error, beta_delta=0.1, phase_max=0).found
