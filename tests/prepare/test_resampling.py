import numpy as np
import pytest
from helpers import balls, holograms_of, noisy

import unfringe
from unfringe._images.resampling import Resampling


def waves(y, x):
    return 1 + 0.3 * np.sin(0.5 * y[:, None] + 0.2) * np.cos(0.7 * x)


@pytest.mark.parametrize(("shape", "zoom"), [((70, 101), 1.13), ((33, 48), 0.9), ((64, 37), 1.0)])
def test_a_band_limited_image_is_magnified_and_shifted(shape, zoom):
    shift, axes = np.array([1.3, -2.6]), [np.arange(n) - (n - 1) / 2 for n in shape]
    image = waves(*axes).astype("f4")
    image[15, 20] = np.nan
    found = Resampling(image, zoom)(shift)
    y, x = ((axis + move) / zoom for axis, move in zip(axes, shift, strict=True))
    hole = np.outer(abs(y - axes[0][15]) <= 0.5, abs(x - axes[1][20]) <= 0.5)
    outside = (abs(y) > shape[0] / 2)[:, None] | (abs(x) > shape[1] / 2)
    np.testing.assert_array_equal(np.isnan(found), hole | outside)
    inner = np.outer(abs(y) < shape[0] / 2 - 5, abs(x) < shape[1] / 2 - 5)
    inner &= np.hypot((y - axes[0][15])[:, None], x - axes[1][20]) > 4
    assert abs(found - waves(y, x))[inner].max() < 3e-3


def test_large_holograms_are_registered_at_a_reduced_size(tmp_path):
    fresnel, shape, shift = [1.6e-3, 1.3e-3], (1536, 2000), np.array([7.3, -11.6])
    first, second = holograms_of(balls(shape, radius=40, count=30), fresnel)
    down, across = np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])
    ramp = np.exp(-2j * np.pi * (down * shift[0] + across * shift[1]))
    moved = np.fft.ifft2(np.fft.fft2(second) * ramp).real.clip(0)
    inputs = list(noisy(np.array([first, moved])))
    unfringe.scan(inputs, tmp_path / "a.nx", fresnel, align=True, method="ctf", bin=8)
    with unfringe.open(tmp_path / "a.nx") as data:
        np.testing.assert_allclose(data.record["frames"]["shifts"][0][1], shift, atol=0.05)
