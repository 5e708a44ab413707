"""The command on each task's page gives what the page says."""

from pathlib import Path

import numpy as np
import pytest

import unfringe
from benchmarks import specimens, tasks

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(cli):
    def run(page, status=0):
        said = [cli(*map(Path, words), status=status) for words in tasks.commands(page)]
        assert status or not any("warning" in one.err for one in said)
        return said[-1].out

    return run


def test_a_beamtime(follow):
    assert "1 failed, 1 failed a check, 1 passed" in follow("beamtime", status=1)
    scans = [unfringe.open(f"volumes/{name}.tif").record["scan"] for name in ("rock", "wax_1")]
    assert [scan["settings"]["material"] for scan in scans] == ["SiO2", "paraffin"]
    assert len(scans[0]["fresnel_numbers"]) == 2


def test_tuning(follow):
    said = follow("tuning")
    assert said.count("unfringe run raw.nx") == 6 and "about column 47." in said


def test_an_interior_scan(follow):
    follow("interior")
    inside = np.hypot(*np.indices((96, 96)) - 47.5) < 48
    assert np.median(unfringe.open("tissue.tif").frames[:][:, inside]) == pytest.approx(311, 0.03)


def test_a_time_series(follow):
    follow("series")
    masses = unfringe.open("step.ome.zarr").frames[:].reshape(3, -1).sum(axis=1)
    assert masses[0] > 1.02 * masses[1] > 1.07 * masses[2]


def test_a_tall_sample(follow):
    follow("stacks")
    with unfringe.open("whole.ome.zarr") as whole:
        found, places = whole.frames[:], [part["place"] for part in whole.record["parts"]]
    np.testing.assert_allclose(places, [[0, 0, 0], [30, 0, 0], [59, 0, 0]], atol=0.3)
    errors = np.mean((found - tasks.rod(4, rows=120).volume()[6:113]) ** 2, axis=(1, 2))
    is_seam = np.isin(np.arange(107), np.r_[30:48, 59:78])
    assert errors[is_seam].mean() < 1.1**2 * errors[~is_seam][8:-8].mean()


def test_few_views(follow, cli):
    follow("few-views")
    cli("tomo few_phase.nx -o start.tif --denoise auto")
    truth = tasks.rod(rows=32).volume()
    fit, start = (unfringe.open(f"{name}.tif").frames[:] for name in ("few", "start"))
    assert specimens.error(fit, truth, False) < 0.85 * specimens.error(start, truth, False)
