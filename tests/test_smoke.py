"""The whole way, once, for environments in which the other tests are not run."""

import numpy as np
import pytest
import scans

import unfringe


def test_a_raw_scan_becomes_a_volume_in_every_format(cli):
    angles = np.arange(0, 180, 6.0)
    scans.write_raw("raw.nx", scans.counts(scans.holograms(angles)), angles)
    sample = f"--beta-delta {scans.RATIO} --phase-max 0 --method nltikh"
    assert "warning" not in cli("run raw.nx -o v.h5 --phase p.ome.zarr --slices 24", sample).err
    with unfringe.open("v.h5") as volume:
        assert volume.frames[0][56:63, 50:57].mean() == pytest.approx(scans.DELTA, rel=0.05)
    cli("tomo p.ome.zarr -o plain.h5 --slices 24 --preview plain.png")
    for name in ("v.tif", "v.ome.zarr", "v"):
        cli("tomo p.ome.zarr --slices 24 --bits 16 -o", name)
        found, expected = (unfringe.open(x).frames[:] for x in (name, "plain.h5"))
        np.testing.assert_allclose(found, expected, atol=1e-4 * scans.DELTA)
    assert unfringe.beta_delta("SiO2", "8 keV") == pytest.approx(0.013, rel=0.05)
