"""No work is lost or mixed up, and no file of the user's is touched."""

import errno
import fcntl
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import raw_scan

import unfringe
from unfringe import InputError

OPTIONS = {"fresnel_numbers": 0.02, "phase_max": 0}
OUTPUTS = ["out.nx", "out.tif", "out"]


@pytest.fixture(autouse=True)
def _raw(cli):
    raw_scan("raw.nx")


def interrupted(*arguments, after, **options):
    def stop(done, _):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unfringe.scan(*arguments, progress=stop, **OPTIONS | options)


def frames(name):
    with unfringe.open(name) as data:
        return data.frames[:]


def test_a_users_files_stay_where_they_are_throughout():
    unfringe.scan("raw.nx", "out", **OPTIONS)
    Path("out/notes").mkdir()
    mine = [Path("out", name) for name in ("notes/a.txt", ".hidden.tmp", "phase_mask.tif")]
    for path in mine:
        path.write_text("mine")
    before = [path.stat().st_ino for path in (*mine, Path("out"))]
    Path("out/phase_00002.tif").unlink()
    interrupted("raw.nx", "out", after=5)
    assert Path("out/phase_00001.tif").exists()
    unfringe.scan("raw.nx", "out", views="0:2", alpha=0.1, overwrite=True, **OPTIONS)
    assert [path.stat().st_ino for path in (*mine, Path("out"))] == before
    assert len(frames("out")) == len(list(Path("out").glob("phase_0*"))) == 2
    Path("out/phase_00004.tif").write_text("mine")
    with pytest.raises(InputError, match="phase_00004.tif, which Unfringe did not write"):
        unfringe.scan("raw.nx", "out", overwrite=True, **OPTIONS)


def test_the_absorptions_file_is_not_taken_from_the_user(refused):
    np.save("h.npy", np.ones((2, 16, 16)))
    np.save("p_absorption.npy", np.zeros((3, 3)))
    assert "not Unfringe's" in refused(
        "retrieve h.npy --fresnel 0.1,0.05 --beta-delta free -o p.npy"
    )


@pytest.mark.filterwarnings("ignore:.*failed")
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_finished_output_stays_in_place_while_its_failed_views_are_tried_again(name):
    views = np.ones((4, 16, 16))
    views[[1, 2]] = np.nan
    np.save("h.npy", views)
    before = frames(unfringe.scan("h.npy", name, **OPTIONS).output)
    interrupted("h.npy", name, after=3)
    np.testing.assert_array_equal(frames(name), before)
    assert unfringe.scan("h.npy", name, **OPTIONS).failed == (1, 2)
    assert not Path(f"{name}.partial").exists()


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_scan_that_another_release_began_is_begun_again(name):
    interrupted("raw.nx", name, after=3)
    job, done = Path(f"{name}.partial/job.json"), []
    job.write_text(json.dumps(json.loads(job.read_text()) | {"version": "0.1.0"}))
    with pytest.warns(UserWarning, match="begun by Unfringe 0.1.0.*begun again"):
        unfringe.scan("raw.nx", name, progress=lambda count, _: done.append(count), **OPTIONS)
    assert done == list(range(7))


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_too_large_for_the_disk_is_refused_at_once(monkeypatch, name):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=50_000))
    with pytest.raises(InputError, match=r"needs 7.37e-05 GB, and its disk has 5e-05 GB"):
        unfringe.scan("raw.nx", name, **OPTIONS)
    with pytest.raises(InputError, match="GB free"):
        unfringe.tomo("raw.nx", name)
    assert [path.name for path in Path().iterdir()] == ["raw.nx"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="cannot lock"):
        assert len(frames(unfringe.scan("raw.nx", "out.nx", **OPTIONS).output)) == 6
