import numpy as np
import pytest
import scans
from helpers import balls, holograms_of, noisy, phases_in, rms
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


@pytest.mark.parametrize("method", ["ctf", "ict", "paganin", "ap"])
def test_every_method_models_it(method):
    phase, fresnel = (
        PHASE * (3 if method == "paganin" else 0.3),
        0.5 if method == "paganin" else 0.012,
    )
    images = gaussian_filter(holograms_of(phase, [fresnel], -0.1 * phase, pad=96), (0, 1.2, 1.2))
    options = {"beta_delta": 0.1, "phase_max": 0, "tol": 1e-3}
    plain, sharp = (
        unfringe.retrieve(noisy(images, 1e5), fresnel, method, blur=blur, **options).phase
        for blur in (0, 1.2)
    )
    assert rms(sharp - phase) < 0.9 * rms(plain - phase)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_misfit_is_that_of_the_blurred_model(dtype):
    holograms = noisy(BLURRED, 2e4)
    result = unfringe.retrieve(holograms, FRESNEL, phase_max=0, blur=1.2, dtype=dtype)
    assert rms(result.residual(holograms)) == pytest.approx(result.misfit, rel=0.01)
    assert result.misfit == pytest.approx(2e4**-0.5, rel=0.15)


@pytest.mark.slow
def test_a_tomogram_keeps_it_for_the_slices_and_gains_by_it(tmp_path):
    angles = np.arange(0, 180, 2.0)
    blurred = gaussian_filter(scans.holograms(angles, rod=60), (0, 1.5, 1.5))
    raw = scans.write_raw(tmp_path / "raw.nx", scans.counts(blurred), angles)
    truth = unfringe.reconstruct(scans.phases(angles, rod=60), angles, axis=73.3).slices
    truth, errors = truth * scans.DELTA / scans.PHASE_PER_VOXEL, []
    for name, blur in ("plain", 0), ("sharp", 1.5):
        done = unfringe.run(
            raw, tmp_path / f"{name}.h5", method="nltikh", blur=blur, **scans.SAMPLE
        )
        errors.append(rms(unfringe.open(done.tomo.output).frames[:] - truth))
    np.testing.assert_array_equal(
        *(phases_in(tmp_path / f"{n}_phase.nx") for n in ("plain", "sharp"))
    )
    assert errors[1] < 0.95 * errors[0]
