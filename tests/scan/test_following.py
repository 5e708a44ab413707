"""A scan that is written while it is followed."""

import contextlib
import io
import subprocess
import time
import warnings
from pathlib import Path

import fabio
import h5py
import numpy as np
import pytest
import tifffile
from helpers import command, phases_in, stored_so_far, write_nxtomo
from recordings import (
    DARK,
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
from unfringe._workflows import streams


@contextlib.contextmanager
def following_command(arguments):
    with subprocess.Popen(command("scan", *f"{arguments} {FLAGS} --follow".split())) as run:
        try:
            yield run
        finally:
            run.kill()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(cli, monkeypatch):
    monkeypatch.setattr(streams, "SAMPLE_WAIT", 0.2)


@pytest.mark.slow
def test_the_command_follows_a_folder_with_a_frame_caught_half_written(cli):
    np.savetxt("angles.txt", np.arange(9) * 20)
    with following_command("raw -o out.nx --angles angles.txt --preview p.png") as run:
        path = folder("raw")
        for k in range(6):
            time.sleep(0.1)
            add(path, [k])
        until(lambda: len(stored_so_far()) == 6 and Path("p.png").exists())
        tifffile.imwrite(whole := io.BytesIO(), view(6))
        first = Path("p.png").read_bytes()
        with (path / "proj_006.tif").open("wb", buffering=0) as file:
            file.write(whole.getvalue()[:4000])
            add(path, [7])
            time.sleep(1.5)
            assert len(stored_so_far()) == 6
            file.write(whole.getvalue()[4000:])
        until(lambda: len(stored_so_far()) == 8 and Path("p.png").read_bytes() != first)
        add(path, [8])
        assert run.wait(60) == 0
    assert_as_afterwards("raw", angles="angles.txt", decay=None)
    assert "finished already" in cli("scan raw -o out.nx --angles angles.txt", FLAGS).out


@contextlib.contextmanager
def swmr_writer(planned=None):
    """Yield a function that appends a frame. With `planned` views, the keys are written first."""
    with h5py.File("raw.nx", "w", libver="latest") as file:
        file["entry/definition"] = "NXtomo"
        growing = {"maxshape": (None, *SHAPE), "chunks": (1, 16, 64)}
        data = file.create_dataset("entry/instrument/detector/data", (0, *SHAPE), "u2", **growing)
        angles = file.create_dataset("entry/sample/rotation_angle", (0,), "f8", maxshape=(None,))
        known = (
            {"data": [2, 1, 1] + [0] * planned} if planned else {"shape": (0,), "maxshape": (None,)}
        )
        keys = file.create_dataset("entry/instrument/detector/image_key", dtype="i4", **known)
        angles.attrs["units"] = "degree"
        file.swmr_mode = True

        def append(frame, key=0, halfway=lambda: None):
            count = len(data) + 1
            for dataset, value in ((angles, 10.0 * count), *[(keys, key)] * (not planned)):
                dataset.resize([count])
                dataset[-1] = value
                dataset.flush()
            data.resize(count, axis=0)
            data[-1, :32] = frame[:32]
            data.flush()
            halfway()
            data[-1, 32:] = frame[32:]
            data.flush()

        for light, key in ((0, 2), (1, 1), (1, 1)):
            append(counts(light), key)
        yield append


@pytest.mark.slow
@pytest.mark.parametrize(("planned", "flags"), [(9, ""), (None, "--timeout 4s")])
def test_the_command_follows_an_swmr_writer(planned, flags):
    def wait():
        until(lambda: len(stored_so_far()) == 6)
        time.sleep(1)
        assert len(stored_so_far()) == 6

    with following_command(f"raw.nx -o out.nx {flags}") as run, swmr_writer(planned) as append:
        for k in range(9):
            append(view(k), halfway=wait if k == 6 and planned else lambda: time.sleep(0.05))
        assert run.wait(60) == 0
    assert_as_afterwards("raw.nx", decay=None)
    assert len(phases_in("out.nx")) == 9


@pytest.mark.slow
def test_a_killed_run_resumes_with_its_choices(cli, refused):
    folder("raw", 6)
    arguments = "scan raw -o out.nx --fresnel 0.02 --phase-max 0 --follow --views 0:9"
    with subprocess.Popen(command(*arguments.split())) as run:
        until(lambda: len(stored_so_far()) == 6)
        assert "in use" in refused(arguments)
        run.kill()
    assert "other settings" in refused(arguments, "--bin 2")
    add("raw", range(6, 9))
    assert "Resuming: 6" in cli(arguments).out
    with unfringe.open("out.nx") as data:
        assert data.record["followed"]["views"] == 5
        assert_as_afterwards("raw", alpha=data.record["alpha"][0], tv=data.record["tv"], decay=None)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.nx", "out.tif", "out"])
def test_a_view_waits_for_every_distance(name):
    folder("near", 7)
    with following(["near", "far"], FRESNEL, name, views="0:7") as report:
        folder("far", 3, j=1)
        until(lambda: len(stored_so_far(name)) == 3)
        add("far", range(3, 7), j=1)
    assert report.result().views == tuple(range(7))
    assert_as_afterwards(["near", "far"], FRESNEL, name)


@pytest.mark.slow
@pytest.mark.parametrize("beta_delta", [0, None])
def test_a_scan_that_stalls_ends_and_can_be_continued(beta_delta):
    folder("raw", 3)
    options = {"follow": True, "timeout": "0.3 s", "angles": np.arange(6) * 30.0, **EXPLICIT}
    with pytest.warns(UserWarning, match="Only 3 of 6 views"):
        assert unfringe.scan("raw", "out.nx", 0.02, beta_delta=beta_delta, **options).views == (
            0,
            1,
            2,
        )
    add("raw", range(3, 6))
    seen = []
    for _ in range(2):
        unfringe.scan(
            "raw",
            "out.nx",
            0.02,
            beta_delta=beta_delta,
            progress=lambda *n: seen.append(n),
            **options,
        )
    assert seen == [(3, 6), (4, 6), (5, 6), (6, 6), (6, 6)]
    assert_as_afterwards("raw", angles=options["angles"], beta_delta=beta_delta)


def test_a_frame_that_stays_broken_fails_alone_and_a_rewritten_one_is_done_again():
    folder("raw", 7)
    Path("raw/proj_005.tif").write_bytes(b"II*\0")
    tifffile.imwrite("raw/proj_002.tif", view(40))
    with pytest.warns(UserWarning, match=r"1 of 7 views \(5\) failed"):
        options = {
            "timeout": "1 s",
            "progress": lambda done, _: done == 5 and add("raw", [2]),
            **EXPLICIT,
        }
        unfringe.scan("raw", "out.nx", 0.02, follow=True, **options)
        assert_as_afterwards("raw")


def test_room_that_is_set_aside_is_not_data_but_a_detectors_gap_is():
    frames = np.array([view(k) for k in range(4)])
    frames[:, -2:] = 0
    stack = np.lib.format.open_memmap("raw.npy", "w+", "u2", (6, *SHAPE))
    stack[:4], stack[4, :40] = frames, view(4)[:40]
    stack.flush()
    with pytest.warns(UserWarning, match="were given weight 0"):
        report = unfringe.scan(
            "raw.npy", "out.nx", 0.02, follow=True, timeout="0.3 s", flat=FLAT + DARK
        )
    assert report.views == (0, 1, 2, 3)


def test_flats_that_are_still_to_come_are_not_read():
    frames = np.array([counts(0), counts(1), *map(view, range(4)), counts(1), counts(0)])
    frames[-2:] = 0
    write_nxtomo("raw.nx", frames, [2, 1, 0, 0, 0, 0, 1, 2])
    with warnings.catch_warnings(action="error"):
        unfringe.scan("raw.nx", "out.nx", 0.02, follow=True, **EXPLICIT)
    assert_as_afterwards(folder("raw", 4))


def test_an_esrf_scan_ends_at_its_count_and_takes_up_new_flats():
    def write(name, image):
        fabio.edfimage.EdfImage(image).write(f"s/{name}.edf")

    Path("s").mkdir()
    Path("s/s.info").write_text("TOMO_N= 8\nScanRange= 180\n")
    write("dark", counts(0))
    write("ref0000_0000", counts(1))
    with pytest.warns(UserWarning, match="flats that came before it"), following("s") as report:
        for k in range(8):
            if k == 5:
                until(lambda: len(stored_so_far()) == 5)
                write("ref0000_0005", counts(0.8))
            write(f"s{k:04}", view(k, level=1 if k < 5 else 0.8))
    folder("raw", 8)
    unfringe.scan("raw", "steady.nx", 0.02, **EXPLICIT)
    with unfringe.open(report.result().output) as data:
        np.testing.assert_array_equal(data.angles, np.arange(8) * 22.5)
        np.testing.assert_allclose(data.frames, phases_in("steady.nx"), atol=0.01)


def test_flats_alone_are_not_taken_for_views(refused):
    folder("raw")
    line = refused("scan raw -o out.nx --follow --timeout 0.2s", FLAGS)
    assert "No view came within 0.2 s" in line and "only flats and darks" in line
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--timeout 5", "has no unit"),
        ("--timeout 5m", "no unit of time"),
        ("--timeout 0s", "above zero"),
        ("--views -3:", "Count from 0"),
        ("-o taken.nx", "exists already"),
    ],
)
def test_what_is_refused_at_once(refused, flags, cause):
    Path("taken.nx").write_text("mine")
    assert cause in refused("scan raw --follow", FLAGS, flags, "-o out.nx" * ("-o" not in flags))
    assert Path("taken.nx").read_text() == "mine"


def test_an_array_cannot_be_followed():
    with pytest.raises(unfringe.InputError, match="does not grow"):
        unfringe.scan(np.ones((3, 8, 8)), "out.nx", 0.1, follow=True)


def test_a_finished_ome_zarr_takes_views_that_come_later(cli):
    raw, options = folder("raw", 6), EXPLICIT | {"method": "ctf", "follow": True}
    unfringe.scan(raw, "o.ome.zarr", 0.02, timeout="0.2 s", **options)

    def add_one(done, _):
        if not (raw / "proj_006.tif").exists():
            add(raw, [6])

    done = unfringe.scan(raw, "o.ome.zarr", 0.02, timeout="0.5 s", progress=add_one, **options)
    assert done.views == tuple(range(7)) and unfringe.open("o.ome.zarr").frames[6].any()
