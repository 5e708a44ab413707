"""No work is lost or mixed up, and no file of the user's is touched."""

import errno
import fcntl
import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from helpers import cone_beam_scan, raw_scan

import unfringe
from unfringe import InputError

OPTIONS = {"fresnel_numbers": 0.02, "phase_max": 0}
OUTPUTS = ["out.nx", "out.tif", "out", "out.ome.zarr"]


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


@pytest.mark.parametrize("binning", [1, 2])
def test_other_weights_for_a_later_distance_are_other_settings(tmp_path, binning):
    inputs, weights = cone_beam_scan(tmp_path, -0.5, 64)[0][:2], np.ones((2, 64, 64))
    unfringe.scan(inputs, "out.nx", method="ctf", weights=weights, bin=binning)
    weights[1, 20:30, 20:30] = 0
    with pytest.raises(InputError, match="other settings.*weights"):
        unfringe.scan(inputs, "out.nx", method="ctf", weights=weights, bin=binning)


def test_another_energy_for_a_later_distance_is_another_setting():
    arguments = ["raw.nx"] * 2, "out.nx", [0.02, 0.021]
    unfringe.scan(*arguments, method="ctf", views=0, energy=["8 keV", "9 keV"])
    with pytest.raises(InputError, match=r"other settings \(energies\)"):
        unfringe.scan(*arguments, method="ctf", views=0, energy=["8 keV", "12 keV"])


@pytest.mark.parametrize("option", ["overwrite", "follow", "decay", "rescale", "refine_focus"])
@pytest.mark.parametrize("value", ["no", 2, [False], np.zeros(2)])
def test_a_switch_takes_only_true_or_false(option, value):
    Path("mine.nx").write_text("mine")
    with pytest.raises(InputError, match=f"{option} is .* Give True or False"):
        unfringe.scan("raw.nx", "mine.nx", **OPTIONS | {option: value, "timeout": "0.1 s"})
    assert Path("mine.nx").read_text() == "mine"


@pytest.mark.parametrize("value", [1, np.True_])
def test_a_switch_may_be_a_number(value):
    Path("old.nx").write_text("mine")
    assert len(frames(unfringe.scan("raw.nx", "old.nx", overwrite=value, **OPTIONS).output)) == 6


@pytest.mark.filterwarnings("ignore:.*failed")
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_frame_can_be_mended_within_an_nxtomo_file(name):
    def set_frame(index, pixels):
        with h5py.File("raw.nx", "r+") as file:
            data = file["entry0000/instrument/detector/data"]
            before, data[index] = data[index], pixels
        return before

    options, done = OPTIONS | {"alpha": (1e-4, 0.05), "decay": False}, []
    expected = frames(unfringe.scan("raw.nx", "whole.nx", **options).output)
    good = set_frame(5, 0)
    assert unfringe.scan("raw.nx", name, **options).failed == (2,)
    set_frame(5, good)
    other = set_frame(3, good)
    with pytest.raises(InputError, match="other inputs"):
        unfringe.scan("raw.nx", name, **options)
    set_frame(3, other)
    unfringe.scan("raw.nx", name, progress=lambda count, _: done.append(count), **options)
    assert done == [5, 6]
    np.testing.assert_array_equal(frames(name), expected)


@pytest.mark.slow
def test_a_disk_that_fills_at_any_byte_of_the_hdf5_output_gives_one_message():
    """The system's limit on a file's size stands for the disk, and holds for HDF5's writes too."""
    program = """
import os, resource, signal, h5py, unfringe
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
limit, create = lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1)), h5py.File
scan = lambda name: unfringe.scan("raw.nx", name, 0.02, method="ctf", alpha=0.1, workers=1)
whole = os.path.getsize(scan("whole.nx").output)
for size in (0, 3000, whole - 9000, whole - 1):
    class Filling(create):
        def __init__(self, name, mode="r", **options):
            limit(size if mode == "w" else -1)
            super().__init__(name, mode, **options)
    h5py.File = Filling
    try:
        scan(f"{size}.nx")
    except unfringe.InputError as error:
        print(error)
    h5py.File = create
    limit(-1)
    ours, theirs = (unfringe.open(scan(name).output) for name in (f"{size}.nx", "whole.nx"))
    assert (ours.frames[:] == theirs.frames[:]).all()
"""
    done = subprocess.run(
        [sys.executable, "-Wignore", "-c", program], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Free some space and run the same command again") == 4
