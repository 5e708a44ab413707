"""Raw four-distance cone-beam scans, each distance simulated on its own pixels."""

import h5py
import numpy as np
import pytest
from helpers import CONE_FRESNEL as FRESNEL
from helpers import cone_beam_phase, cone_beam_scan, holograms_of, noisy, phases_in, rms

import unfringe


@pytest.mark.parametrize("peak", [-0.3, -1.5])
def test_distances_are_rescaled_and_registered(tmp_path, peak):
    inputs, shifts = cone_beam_scan(tmp_path, peak)
    unfringe.scan(inputs, tmp_path / "out.nx", phase_max=0)
    with h5py.File(tmp_path / "out.nx") as file:
        np.testing.assert_allclose(file["entry/unfringe/fresnel_numbers"][:, 0], FRESNEL, rtol=1e-4)
        assert abs(file["entry/unfringe/shifts"][()] - shifts).max() < 0.25
    for k, found in enumerate(phases_in(tmp_path / "out.nx")):
        truth = cone_beam_phase(k, peak)
        aligned = unfringe.retrieve(
            noisy(holograms_of(truth, FRESNEL, pad=128)), FRESNEL, phase_max=0
        ).phase
        assert rms(found - truth) < 1.5 * rms(aligned - truth)
