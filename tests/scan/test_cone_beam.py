"""Raw four-distance cone-beam scans, each distance simulated on its own pixels."""

import h5py
import numpy as np
import pytest
from helpers import holograms_of, noisy, phases_in, rms, write_nxtomo

import unfringe

SIZE, NEAR, FAR, PIXEL, WAVELENGTH = (
    256,
    np.array([0.500, 0.510, 0.540, 0.600]),
    5.0,
    6.5e-6,
    1.5498e-10,
)
ZOOMS = NEAR / NEAR[0]
EFFECTIVE = NEAR * (FAR - NEAR) / FAR
FRESNEL = (PIXEL * NEAR[0] / FAR) ** 2 / (WAVELENGTH * EFFECTIVE)


def phase_at(seed, peak, zoom=1.0, shift=(0, 0)):
    """The object on pixels `zoom` times as large, moved by `shift` of the first distance's."""
    rng = np.random.default_rng(seed)
    y, x = ((np.arange(SIZE) - (SIZE - 1) / 2) * zoom - move for move in shift)
    phase = np.zeros((SIZE, SIZE))
    for row, col, radius in zip(
        *rng.uniform(-70, 70, (2, 20)), rng.uniform(6, 14, 20), strict=True
    ):
        phase += peak * np.maximum(1 - ((y[:, None] - row) ** 2 + (x - col) ** 2) / radius**2, 0)
    return phase


@pytest.mark.parametrize("peak", [-0.3, -1.5])
def test_distances_are_rescaled_and_registered(tmp_path, peak):
    shifts = np.random.default_rng(3).uniform(-10, 10, (2, 4, 2)) * (np.arange(4) > 0)[:, None]
    flat = np.full((SIZE, SIZE), 5000.0)
    inputs = []
    for j, zoom in enumerate(ZOOMS):
        views = [
            holograms_of(phase_at(k, peak, zoom, shifts[k, j]), [FRESNEL[j] * zoom**2], pad=128)[0]
            for k in (0, 1)
        ]
        path = write_nxtomo(
            tmp_path / f"{j}.nx",
            [flat, *(noisy(np.array(views), seed=j) * flat)],
            [1, 0, 0],
            [0, 0, 90],
            instrument__beam__incident_energy=(8, "keV"),
            instrument__detector__x_pixel_size=(6.5, "um"),
            instrument__source__distance=(-NEAR[j], "m"),
            instrument__detector__distance=(FAR - NEAR[j], "m"),
        )
        inputs.append(path)
    unfringe.scan(inputs, tmp_path / "out.nx", phase_max=0)
    with h5py.File(tmp_path / "out.nx") as file:
        np.testing.assert_allclose(file["entry/unfringe/fresnel_numbers"][:, 0], FRESNEL, rtol=1e-4)
        assert abs(file["entry/unfringe/shifts"][()] - shifts).max() < 0.25
    for k, found in enumerate(phases_in(tmp_path / "out.nx")):
        truth = phase_at(k, peak)
        aligned = unfringe.retrieve(
            noisy(holograms_of(truth, FRESNEL, pad=128)), FRESNEL, phase_max=0
        ).phase
        assert rms(found - truth) < 1.5 * rms(aligned - truth)
