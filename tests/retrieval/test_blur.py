import numpy as np
import pytest
from helpers import balls, holograms_of, noisy, rms
from scipy.ndimage import gaussian_filter

import unfringe

PHASE, FRESNEL = np.where(balls((192, 192), radius=14) < -0.3, -0.8, 0), [0.012, 0.009]
BLURRED = gaussian_filter(holograms_of(PHASE, FRESNEL, pad=96), (0, 1.2, 1.2), mode="nearest")


def test_simulate_blurs_the_intensity():
    ours = unfringe.simulate(PHASE, FRESNEL, blur=1.2, margin=96)
    np.testing.assert_allclose(ours[:, 6:-6, 6:-6], BLURRED[:, 6:-6, 6:-6], atol=2e-3)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_known_blur_is_undone(dtype):
    plain, sharp = (
        unfringe.retrieve(noisy(BLURRED, 2e4), FRESNEL, phase_max=0, blur=blur, dtype=dtype).phase
        for blur in (0, 1.2)
    )
    assert rms(sharp - PHASE) < 0.75 * rms(plain - PHASE)


def test_it_is_in_the_detectors_pixels_when_they_are_binned(tmp_path):
    options = {"phase_max": 0, "align": False, "decay": False}
    unfringe.scan(BLURRED[None], tmp_path / "a.nx", FRESNEL, bin=2, blur=1.2, **options)
    with unfringe.prepare(BLURRED[None], FRESNEL, bin=2, align=False, decay=False) as views:
        expected = unfringe.retrieve(views[0], views.fresnel_numbers, phase_max=0, blur=0.6)
    with unfringe.open(tmp_path / "a.nx") as out:
        np.testing.assert_array_equal(out.frames[0], expected.phase)
