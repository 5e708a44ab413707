"""How often the views are decoded."""

import math
import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scans

import unfringe
from unfringe._engines.fused.projection import LANES
from unfringe._io.source import Frames

ANGLES = np.arange(0, 180, 3.0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    phases, reads, read = scans.phases(ANGLES).astype("f4"), [], Frames.read
    expected = unfringe.reconstruct(phases, ANGLES).slices
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file.create_dataset("phase", data=phases, chunks=(1, *phases.shape[1:]), compression="gzip")
    monkeypatch.setattr(Frames, "read", lambda *given: reads.append(1) or read(*given))

    def passes(**options):
        reads.clear()
        unfringe.tomo(tmp_path / "p.h5", tmp_path / "s.h5", angles=ANGLES, **options)
        count = len(reads) / len(ANGLES)
        with unfringe.open(tmp_path / "s.h5") as out:
            np.testing.assert_array_equal(out.frames, expected)
        assert {path.name for path in tmp_path.iterdir()} == {"p.h5", "s.h5"}
        return count

    return passes


def test_compressed_views_are_decoded_once_and_a_finished_run_reads_none(run):
    assert 1 <= run() < 1.2
    assert run() == 0


def test_a_resumed_run_does_not_survey_again(run, monkeypatch):
    def interrupt(done, total):
        if done >= 16:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt)
    monkeypatch.delattr("unfringe._tomo.stage.survey")
    assert run() == 1


def test_without_room_for_a_copy_it_is_only_slower(run, monkeypatch, caplog):
    full = SimpleNamespace(disk_usage=lambda path: shutil.disk_usage(path)._replace(free=0))
    monkeypatch.setattr("unfringe._io.spool.shutil", full)
    passes = 2 + math.ceil(scans.ROWS / LANES)  # the survey's, the check's, and one for each slab
    assert passes <= run() < passes + 0.5 and "no room" in caplog.text


@pytest.mark.parametrize("kind", ["plain", "compressed", "intensities"])
def test_a_slice_in_a_gap_is_marked_and_does_not_depend_on_the_others(tmp_path, kind):
    views = scans.phases(ANGLES).astype("f4")
    views = np.exp(views) if kind == "intensities" else views
    views[:, 14:26] = np.nan
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file.create_dataset("p", data=views, compression="gzip" if kind == "compressed" else None)
    holds = "intensity" if kind == "intensities" else "phase"
    options = {"axis": 73.3, "tilt": 0, "level": False, "projections": holds}
    with pytest.warns(UserWarning, match=r"Row\(s\) .*20.* are mostly NaN"):
        volume = unfringe.reconstruct(views, ANGLES, **options)
        for name, rows in (("all.h5", None), ("one.h5", [5, 20])):
            path = tmp_path / name
            report = unfringe.tomo(tmp_path / "p.h5", path, angles=ANGLES, slices=rows, **options)
            with unfringe.open(path) as out:
                np.testing.assert_array_equal(out.frames, volume.slices[list(report.slices)])
                reasons = out.record["frames"]["reason"]
    assert reasons == ["", "missing rows"] and report.reasons == volume.reasons == ("missing rows",)
