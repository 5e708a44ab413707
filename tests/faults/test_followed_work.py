"""Following loses no work, mixes none up, and copes with what beamlines' writers leave."""

import contextlib
import shutil
import subprocess
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import tifffile
from helpers import command, phases_in, stored_so_far, write_nxtomo
from recordings import (
    EXPLICIT,
    FLAGS,
    FLAT,
    FRESNEL,
    SHAPE,
    add,
    assert_as_afterwards,
    counts,
    folder,
    following,
    until,
    view,
)

import unfringe
from unfringe import InputError

pytestmark = pytest.mark.usefixtures("cli")


def follow(inputs="raw", name="out.nx", fresnel=0.02, **options):
    options = EXPLICIT | {"timeout": "0.4 s"} | options
    return unfringe.scan(inputs, name, fresnel, follow=True, **options)


def interrupt_after(count):
    def progress(done, _):
        if done >= count:
            raise KeyboardInterrupt

    return progress


@pytest.mark.slow
@pytest.mark.parametrize("blank", [range(5, 9), range(2, 13), range(11, 14)])
def test_blank_frames_in_a_row_fail_one_by_one(blank):
    folder("raw", 14)
    for k in blank:
        tifffile.imwrite(f"raw/proj_{k:03}.tif", np.zeros(SHAPE, "u2"))
    with pytest.warns(UserWarning, match=f"{len(blank)} of 14 views .* failed"):
        report = follow()
        assert (report.views, report.failed) == (tuple(range(14)), tuple(blank))
        assert_as_afterwards("raw")


@pytest.mark.slow
@pytest.mark.parametrize("interrupted", [False, True])
@pytest.mark.parametrize("name", ["out.nx", "out"])
def test_a_replaced_frame_is_done_again_when_the_follow_goes_on(name, interrupted):
    folder("raw", 6)
    with contextlib.suppress(KeyboardInterrupt):
        follow(name=name, progress=interrupt_after(5) if interrupted else None)
    tifffile.imwrite("raw/proj_001.tif", view(40))
    add("raw", [6, 7])
    follow(name=name)
    assert_as_afterwards("raw", name=name)


def test_a_frame_that_is_replaced_in_a_shared_file_is_done_again():
    np.save("raw.npy", np.array([view(k) / FLAT for k in range(6)], "f4"))

    def replace(done, _):
        if done == 5:
            with Path("raw.npy").open("r+b") as file:
                file.seek(128)
                file.write((view(40) / FLAT).astype("f4").tobytes())

    follow("raw.npy", progress=replace)
    assert_as_afterwards("raw.npy")


def test_another_scan_of_the_same_name_is_refused():
    folder("raw", 4)
    before = phases_in(follow().output)
    for k in range(5):
        tifffile.imwrite(f"raw/proj_{k:03}.tif", view(40 + k))
    with pytest.raises(InputError, match="other.* inputs"):
        follow()
    np.testing.assert_array_equal(phases_in("out.nx"), before)


def test_a_view_outlives_its_frame():
    folder("raw", 6)
    before = phases_in(follow().output)
    Path("raw/proj_004.tif").write_bytes(b"")
    with pytest.raises(InputError, match="other inputs"):
        unfringe.scan("raw", "out.nx", 0.02, **EXPLICIT)
    np.testing.assert_array_equal(phases_in("out.nx"), before)


def test_views_are_kept_if_their_folder_is_archived_during_the_timeout():
    folder("raw", 6)
    with pytest.warns(UserWarning, match=r"6 view\(s\) are kept"):
        follow(progress=lambda done, _: done == 6 and Path("raw").rename("archive"))
    assert_as_afterwards("archive")


def test_views_are_not_renumbered_if_the_first_files_vanish():
    folder("raw", 6)
    with pytest.raises(InputError, match="proj_000.tif has vanished"):
        follow(
            progress=lambda done, _: done == 6 and Path("raw/proj_000.tif").unlink(),
            timeout="20 s",  # the scan must still be followed when the last view is done
        )
    assert len(stored_so_far()) == 6


def test_a_plain_scan_finds_a_follow_finished_whose_dark_is_zero():
    tifffile.imwrite(folder("raw", 3) / "dark_0.tif", np.zeros(SHAPE, "u2"))
    before = follow().output.stat().st_mtime_ns
    assert unfringe.scan("raw", "out.nx", 0.02, **EXPLICIT).output.stat().st_mtime_ns == before


def test_more_views_than_listed_angles_get_a_warning():
    folder("raw", 8)
    with pytest.warns(UserWarning, match="There are 8 views, but angles lists only these 6"):
        follow(angles=np.arange(6) * 30)


def write_exchange(name, views, room, j=0):
    with h5py.File(name, "w") as file:
        data = file.create_dataset("exchange/data", (room, *SHAPE), "u2", maxshape=(None, *SHAPE))
        data[:views] = [view(k, j) for k in range(views)]
        file["exchange/data_white"] = [counts(1)]


def test_guessed_angles_are_not_compared_while_the_distances_grow():
    write_exchange("0.h5", 12, 12), write_exchange("1.h5", 6, 6, 1)
    with pytest.raises(KeyboardInterrupt):
        follow(["0.h5", "1.h5"], fresnel=FRESNEL, progress=interrupt_after(6), timeout="20 s")


def test_a_range_is_spread_over_the_room_that_was_set_aside():
    write_exchange("raw.h5", 6, 12)
    with pytest.warns(UserWarning, match="Only 6 of 12"):
        report = follow("raw.h5", angles="0:180deg")
    with unfringe.open(report.output) as data:
        assert data.angles.tolist() == [0, 15, 30, 45, 60, 75]


def test_a_plain_scan_protects_an_interrupted_follow_and_goes_on_with_it():
    folder("raw", 8)
    with pytest.raises(KeyboardInterrupt):
        follow(progress=interrupt_after(4))
    with pytest.raises(InputError, match=r"other settings \(alpha\)"):
        unfringe.scan("raw", "out.nx", 0.02, **EXPLICIT | {"alpha": 0.3})
    seen = []
    unfringe.scan("raw", "out.nx", 0.02, progress=lambda done, _: seen.append(done), **EXPLICIT)
    assert seen == [4, 5, 6, 7, 8]
    assert_as_afterwards("raw")


def test_a_flat_that_cannot_be_opened_is_said_at_once():
    folder("raw", 3)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="lost.tif"):
        follow(flat="lost.tif", timeout="5 s")
    with pytest.warns(UserWarning), pytest.raises(InputError, match="^lost.tif does not exist"):
        follow(flat="lost.tif")


def test_an_unreadable_flat_is_reported():
    folder("raw", 3)
    Path("raw/flat_1.tif").write_bytes(b"II*\0")
    with pytest.warns(UserWarning, match="1 of 2 flats are unreadable"):
        follow()


def test_the_distances_angles_are_compared_before_any_work():
    for j, step in enumerate((10, 14)):
        frames = [counts(1), *(view(k, j) for k in range(6))]
        write_nxtomo(f"{j}.nx", frames, [1] + [0] * 6, np.arange(-1, 6) * step)
    done = []
    with pytest.raises(InputError, match="angles differ"):
        follow(["0.nx", "1.nx"], fresnel=FRESNEL, progress=lambda *n: done.append(n))
    assert not done


def test_following_needs_the_outputs_room_only_once(monkeypatch):
    folder("raw", 6)
    free = 1.1 * 6 * 4 * np.prod(SHAPE)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    drafts = set()

    def progress(*_):
        drafts.add(Path("out.nx.partial/stack").stat().st_ino)

    follow(views="0:6", progress=progress)
    assert drafts == {Path("out.nx").stat().st_ino}


@pytest.mark.filterwarnings("error")
def test_a_limit_is_no_length():
    with h5py.File("raw.h5", "w") as file:
        for name, frames in ("data", list(map(view, range(6)))), ("data_white", [counts(1)] * 3):
            file.create_dataset(f"exchange/{name}", data=frames, maxshape=(9, *SHAPE))
    with unfringe.open(follow("raw.h5", angles="0:180deg").output) as data:
        assert data.angles.tolist() == [0, 30, 60, 90, 120, 150]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("there", "views", "step"), [(6, "0:6", 30), (6, "0:6:2", 60), (9, "0:3", 20)]
)
def test_a_range_of_views_is_a_length_unless_there_are_more(there, views, step):
    folder("raw", there)
    with unfringe.open(follow(views=views, angles="0:180deg").output) as data:
        assert data.angles[1] == step


@pytest.mark.slow
def test_a_pattern_has_no_length():
    def write(k):
        with h5py.File(f"draft{k}", "w") as file:
            file["entry/data/data"] = view(k) / FLAT
        Path(f"draft{k}").rename(f"img_{k}.h5")

    write(0)
    with following("img_*.h5", timeout="3 s") as report:
        until(lambda: stored_so_far() or report.done())
        write(1), write(2)
    assert report.result().views == (0, 1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("axis", [0, 1])
def test_a_dataset_with_an_extra_axis_grows(axis):
    limit = [1, 1, *SHAPE]
    limit[axis] = 4
    with (
        h5py.File("raw.h5", "w", libver="latest") as file,
        subprocess.Popen(command(*f"scan raw.h5 -o out.nx {FLAGS} --follow".split())) as run,
    ):
        data = file.create_dataset("data", (1, 1, *SHAPE), "f4", maxshape=limit)
        file.swmr_mode = True
        for k in range(4):
            data.resize(k + 1, axis)
            data[-1, -1] = view(k) / FLAT
            data.flush()
            until(lambda: stored_so_far() or run.poll() is not None)
        assert run.wait(60) == 0
    assert len(phases_in("out.nx")) == 4


def write_part(part, frames, written, fill=0):
    with h5py.File("draft", "w", libver="latest") as file:
        data = file.create_dataset("data", (4, *SHAPE), "u2", chunks=(1, *SHAPE), fillvalue=fill)
        data[:written] = frames[4 * part : 4 * part + written]
    Path("draft").rename(f"part{part}.h5")


def virtual_scan():
    """A flat and seven views, in two files of which none is there yet."""
    layout = h5py.VirtualLayout((8, *SHAPE), "u2")
    for part in (0, 1):
        layout[4 * part : 4 * part + 4] = h5py.VirtualSource(f"part{part}.h5", "data", (4, *SHAPE))
    with h5py.File("raw.nx", "w", libver="latest") as file:
        file["entry/definition"] = "NXtomo"
        file["entry/instrument/detector/image_key"] = [1] + [0] * 7
        file["entry/instrument/detector"].create_virtual_dataset("data", layout)
    return np.array([counts(1), *map(view, range(7))])


@pytest.mark.slow
@pytest.mark.parametrize(("begun", "comes"), [(False, False), (False, True), (True, False)])
def test_a_virtual_dataset_waits_for_its_last_file_and_exits_cleanly(begun, comes):
    write_part(0, frames := virtual_scan(), 4)
    if begun:
        Path("part1.h5").touch()
    arguments = command(*f"scan raw.nx -o out.nx {FLAGS} --follow".split())
    arguments += ["--timeout", "60s" if comes else "1s"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as run:
        until(lambda: len(stored_so_far()) == 3 or run.poll() is not None)
        if comes:
            write_part(1, frames, 4)
        said = run.communicate()[1]
    assert run.returncode == 0 and ("Only 3 of 7 views" in said) != comes, said
    assert len(phases_in("out.nx")) == (7 if comes else 3)


@pytest.mark.parametrize("fill", [65535, 1])
def test_a_fill_value_is_no_frame(fill):
    write_part(0, frames := virtual_scan(), 4, fill)
    write_part(1, frames, 1, fill)
    with pytest.warns(UserWarning, match="Only 4 of 7 views"):
        report = follow("raw.nx")
    assert (report.views, report.failed) == ((0, 1, 2, 3), ())


@pytest.mark.slow
def test_a_file_that_grows_unreadably_is_waited_for():
    arguments = command(*f"scan raw.h5 -o out.nx {FLAGS} --follow --timeout 1s".split())
    with h5py.File("raw.h5", "w", rdcc_nbytes=0) as file:
        data = file.create_dataset(
            "data", (0, *SHAPE), "f4", maxshape=(None, *SHAPE), chunks=(1, *SHAPE)
        )
        run = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
        for k in range(40):
            data.resize(k + 1, axis=0)
            data[k] = view(k) / FLAT
            time.sleep(0.2)
    assert run.wait(60) == 0 and len(phases_in("out.nx")) == 40


def test_flats_of_one_name_in_two_folders_stay_apart():
    for name, level in ("before", 1.0), ("after", 0.8):
        Path(name).mkdir()
        for k in range(2):
            tifffile.imwrite(f"{name}/flat_{k}.tif", counts(level))
    Path("raw").mkdir()
    add("raw", range(4))
    references = {"flat": ["before", "after"], "views": "0:4"}
    follow(**references)
    assert_as_afterwards("raw", **references)
