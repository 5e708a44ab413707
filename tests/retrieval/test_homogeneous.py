"""Paganin's method and the intensity CTF."""

import numpy as np
import pytest
from helpers import balls, holograms_of, noisy, rms
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe import retrieve

RATIO = 0.01
ACROSS = np.linspace(-2, 2, 160)
PIN = np.tile(-40 * np.maximum(1 - ACROSS**2, 0) ** 1.5, (96, 1))


@pytest.mark.parametrize("dtype", ["float32", "float64"])  # one for each engine
@pytest.mark.parametrize("fresnel", [[0.2], [0.2, 0.13]], ids=str)
@pytest.mark.parametrize("method", ["paganin", "ict"])
def test_the_closed_forms(method, fresnel, dtype):
    phase, ratio, alpha = balls((48, 64), peak=-3), 0.1, 0.02
    holograms = holograms_of(phase, fresnel, -ratio * phase)
    squared = np.fft.fftfreq(48)[:, None] ** 2 + np.fft.fftfreq(64) ** 2
    chi = np.pi * squared / np.reshape(fresnel, (-1, 1, 1))
    gains = chi + ratio if method == "paganin" else np.sin(chi) + ratio * np.cos(chi)
    spectrum = (gains * np.fft.fft2(holograms - 1)).sum(0) / ((gains**2).sum(0) + alpha / 4)
    expected = np.log1p(ratio * np.fft.ifft2(spectrum).real) / (2 * ratio)
    options = {"beta_delta": ratio, "alpha": alpha, "margin": 0, "dtype": dtype}
    np.testing.assert_allclose(
        retrieve(holograms, fresnel, method, **options).phase, expected, atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:The image is doubtful")
def test_a_thick_pin_at_a_short_distance():
    hologram = noisy(holograms_of(PIN, [0.5], -RATIO * PIN, pad=32))
    errors = {
        method: rms(retrieve(hologram, 0.5, method, beta_delta=RATIO, phase_max=0).phase - PIN)
        for method in ("ctf", "paganin", "ict", "nltikh")
    }
    assert max(errors["paganin"], errors["ict"]) < 0.03 * rms(PIN) < 0.3 * errors["ctf"]
    assert errors["nltikh"] < 1.05 * errors["paganin"]


@pytest.mark.parametrize("method", ["paganin", "ict"])
def test_they_need_one_material(method):
    with pytest.raises(unfringe.InputError, match="one material"):
        retrieve(np.ones((2, 32, 32)), [0.1, 0.2], method, beta_delta=None)


def test_nltikh_at_a_short_distance_beats_the_filter_in_few_steps():
    across = (np.arange(192) - 95.5) / 60
    phase = np.tile(gaussian_filter(-25 * np.sqrt((1 - across**2).clip(0)), 1.5), (128, 1))
    hologram = noisy(holograms_of(phase, [0.3], -0.004 * phase, 16))
    given = {"beta_delta": 0.004, "phase_max": 0}
    ours, linear = (unfringe.retrieve(hologram, 0.3, m, **given) for m in ("nltikh", "paganin"))
    assert rms(ours.phase - phase) < 0.8 * rms(linear.phase - phase)
    assert ours.converged and ours.iterations < 40


@pytest.mark.parametrize("has_support", [False, True])
def test_a_faint_shadow_at_a_short_distance_is_not_cut_short(has_support):
    phase = balls((128, 128), 1, peak=-3, radius=18)
    hologram = noisy(holograms_of(phase, [0.1], -0.004 * phase, 32), 10_000)
    support = gaussian_filter(phase, 2) < -1e-3 if has_support else None
    given = {"beta_delta": 0.004, "phase_max": 0, "support": support}
    usual, longer = (retrieve(hologram, 0.1, tol=tol, **given) for tol in (None, 0.002))
    assert rms(usual.phase - phase) < 1.1 * rms(longer.phase - phase)
