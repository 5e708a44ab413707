import errno
import json
import os
import random
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
import tifffile
from helpers import (
    balls,
    command,
    holograms_of,
    interruptible,
    open_source,
    phases_in,
    raw_scan,
    rms,
)
from nxtomo import NXtomo

import unfringe
from unfringe import InputError
from unfringe._io.source import Frames
from unfringe._io.writers import layouts
from unfringe._run import local

OPTIONS = {"fresnel_numbers": 0.02, "phase_max": 0}
OUTPUTS = ["out.nx", "out.tif", "out", "out.ome.zarr"]


def stored(path):
    frames = open_source(path).frames
    return np.array([frames.read(k) for k in range(len(frames))])


@pytest.fixture
def raw(tmp_path):
    raw_scan(tmp_path / "raw.nx")
    return tmp_path / "raw.nx"


@pytest.fixture
def expected(raw, tmp_path_factory):
    return stored(
        unfringe.scan(raw, tmp_path_factory.mktemp("undisturbed") / "a.nx", **OPTIONS).output
    )


@pytest.fixture
def folder(raw):
    """The same scan as TIFF files."""
    (folder := raw.with_name("frames")).mkdir()
    with h5py.File(raw) as file:
        names = ["dark", "flat_0", "flat_1", *(f"img_{k}" for k in range(6))]
        for name, image in zip(names, file["entry0000/instrument/detector/data"], strict=True):
            tifffile.imwrite(folder / f"{name}.tif", image)
    return folder


def test_esrfs_package_reads_the_output(tmp_path):
    truth = raw_scan(tmp_path / "raw.nx")
    geometry = unfringe.Geometry(energy="12.398 keV", pixel_size="1 um", distance="0.5 m")
    report = unfringe.scan(tmp_path / "raw.nx", tmp_path / "out.nx", geometry, phase_max=0)
    assert (report.views, report.failed, report.unconverged) == ((0, 1, 2, 3, 4, 5), (), ())
    scan = NXtomo().load(str(report.output), "entry", detector_data_as="as_numpy_array")
    assert rms(scan.instrument.detector.data - truth) < 0.03
    assert [key.value for key in scan.instrument.detector.image_key_control] == [0] * 6
    assert scan.sample.rotation_angle.m_as("degree").tolist() == [0, 30, 60, 90, 120, 150]
    assert scan.instrument.beam.incident_energy.m_as("keV") == pytest.approx(12.398)
    assert scan.instrument.detector.distance.m_as("m") == pytest.approx(0.5)
    assert scan.sample.x_pixel_size.m_as("um") == pytest.approx(1)
    with h5py.File(report.output) as file:
        record = json.loads(file["entry/unfringe/record"][()])
        assert file["entry/unfringe/converged"][()].all()
    assert (record["format_version"], record["settings"]["phase_max"]) == (1, 0)


def test_every_layout_holds_the_same(raw, expected):
    for name in OUTPUTS:
        source = open_source(unfringe.scan(raw, raw.with_name(name), **OPTIONS).output)
        assert source.angles.tolist() == [0, 30, 60, 90, 120, 150]
    np.testing.assert_array_equal(tifffile.imread(raw.with_name("out.tif")), expected)
    np.testing.assert_array_equal(
        [tifffile.imread(p) for p in sorted(raw.with_name("out").glob("*.tif"))], expected
    )
    assert not list(raw.parent.glob("*.partial"))


def test_a_view_does_not_depend_on_which_others_are_done(raw, expected):
    report = unfringe.scan(raw, raw.with_name("few.nx"), views="1::3,5", **OPTIONS)
    assert report.views == (1, 4, 5)
    np.testing.assert_array_equal(phases_in(report.output), expected[[1, 4, 5]])


@pytest.mark.parametrize(
    ("name", "second"), [("out.nx", "::entry/absorption/data"), ("out", "::absorption")]
)
def test_a_free_absorption_is_stored_too(tmp_path, name, second):
    phase, absorption = balls((96, 96), 1), -0.3 * balls((96, 96), 2)
    fresnel = [0.04, 0.023, 0.013, 0.008]
    views = holograms_of(phase, fresnel, absorption, pad=64)[None]
    output = unfringe.scan(views, tmp_path / name, fresnel, beta_delta=None, phase_max=0).output
    assert rms(stored(f"{output}{second}") - absorption) < 0.25 * rms(absorption)
    assert rms(stored(output) - phase) < 0.25 * rms(phase)


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_full_disk_loses_nothing(raw, expected, monkeypatch, name):
    output, before, done = raw.with_name(name), [], []
    layout = type(layouts.layout_for(output))
    write = layout.write

    def fill_up(self, path, content, position, *frame):
        if position == 3:
            raise OSError(errno.ENOSPC, "")
        write(self, path, content, position, *frame)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left.*resumes"):
        patch.setattr(layout, "write", fill_up)
        unfringe.scan(raw, output, progress=lambda count, _: before.append(count), **OPTIONS)
    with pytest.raises(InputError, match="unfinished"):
        open_source(output)
    with pytest.raises(InputError, match=r"other settings \(alpha\).*overwrite=True"):
        unfringe.scan(raw, output, alpha=0.1, **OPTIONS)
    unfringe.scan(raw, output, progress=lambda count, _: done.append(count), **OPTIONS)
    assert 0 < before[-1] < 6  # workers need not end in the order of their views
    assert done == list(range(before[-1], 7))
    np.testing.assert_array_equal(stored(output), expected)


@pytest.fixture(scope="module")
def long_scan(tmp_path_factory):
    """Its file and its phases."""
    raw_scan(raw := tmp_path_factory.mktemp("long") / "raw.nx", views=60)
    return raw, stored(unfringe.scan(raw, raw.with_name("whole.nx"), **OPTIONS).output)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "signals"), [("out.nx", "KILL KILL INT KILL"), ("out", "KILL INT")]
)
def test_a_run_killed_at_random_moments_ends_the_same(long_scan, tmp_path, name, signals):
    (raw, expected), output, rng = long_scan, tmp_path / name, random.Random(0)
    journal = tmp_path / f"{name}.partial/journal"
    arguments = command("scan", raw, "-o", output, "--fresnel", 0.02, "--phase-max", 0)

    def size():
        return journal.stat().st_size if journal.exists() else 0

    for which in signals.split():
        before = size()
        process = subprocess.Popen(
            arguments, stderr=subprocess.PIPE, text=True, preexec_fn=interruptible
        )
        while size() == before and process.poll() is None:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.05))
        process.send_signal(getattr(signal, f"SIG{which}"))
        errors = process.communicate()[1]
        assert process.returncode == (130 if which == "INT" else -9), errors
        assert "Traceback" not in errors and not output.exists()
        with journal.open("a") as file:
            file.write('\n[59, {"conv')  # as if the last line had been cut short
    assert (
        "Resuming" in subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    )
    np.testing.assert_array_equal(stored(output), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_finished_output_is_kept_unless_overwritten(raw, expected, name):
    output = unfringe.scan(raw, raw.with_name(name), **OPTIONS).output
    done = []
    unfringe.scan(raw, output, progress=lambda count, _: done.append(count), **OPTIONS)
    assert done == [6]
    with pytest.raises(InputError, match="other settings"):
        unfringe.scan(raw, output, **OPTIONS | {"fresnel_numbers": 0.021})
    os.utime(raw, (1, 1))
    with pytest.raises(InputError, match="other inputs"):
        unfringe.scan(raw, output, **OPTIONS)
    np.testing.assert_array_equal(stored(output), expected)
    unfringe.scan(raw, output, views=[2], overwrite=True, **OPTIONS)
    np.testing.assert_array_equal(stored(output), expected[2:3])


def test_a_users_files_are_never_replaced(raw, folder):
    for output in (raw, folder):
        with pytest.raises(InputError, match="overwrite the input"):
            unfringe.scan(output, output, overwrite=True, **OPTIONS)
    with pytest.raises(InputError, match="not Unfringe's"):
        unfringe.scan(raw, folder, overwrite=True, **OPTIONS)
    with pytest.raises(InputError, match="exists already"):
        unfringe.scan(folder, raw, **OPTIONS)
    output = unfringe.scan(raw, raw.with_name("out"), **OPTIONS).output
    (output / "notes.txt").write_text("mine")
    unfringe.scan(raw, output, views=[0], overwrite=True, **OPTIONS)
    assert sorted(path.name for path in output.iterdir()) == [
        "notes.txt",
        "phase_00000.tif",
        "unfringe.json",
    ]


def test_a_second_run_on_an_output_in_use_is_refused(raw):
    output, seconds = raw.with_name("out.nx"), []

    def start_another(done, _):
        if done == 1:
            arguments = command("scan", raw, "-o", output, "--fresnel", 0.02, "--overwrite")
            seconds.append(subprocess.run(arguments, capture_output=True, text=True))

    assert unfringe.scan(raw, output, progress=start_another, **OPTIONS).failed == ()
    assert seconds[0].returncode == 2 and "in use by another run" in seconds[0].stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("view", [0, 2])
def test_an_unreadable_frame_is_marked_and_can_be_mended(cli, folder, name, view):
    frame = folder / f"img_{view}.tif"
    whole = frame.read_bytes()
    frame.write_bytes(whole[: 3000 * view + 5])
    arguments = f"scan frames -o {name} --fresnel 0.02 --phase-max 0"
    assert frame.name in cli(arguments, "--preview p.png", status=1).err
    assert open_source(name).invalid == {view} and np.isnan(stored(name)[view]).all()
    frame.write_bytes(whole)
    chosen = open_source(name).record  # from the views that could be read, and kept for the last
    options = OPTIONS | {"alpha": chosen.alpha[0], "tv": chosen.tv}
    expected = stored(unfringe.scan(folder, "whole.nx", **options).output)
    np.testing.assert_array_equal(np.delete(stored(name), view, 0), np.delete(expected, view, 0))
    assert "5/6 views" in cli(arguments).err
    np.testing.assert_array_equal(stored(name), expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"angles": np.arange(48), "angle_unit": "deg"}, "6 frames but 48 angles.*sinograms"),
        ({"fresnel_numbers": [0.02, 0.01]}, "1 hologram.*2 Fresnel"),
        ({"views": "9"}, "not among the 6"),
        ({"crop": "0:99,:"}, "does not lie in the 48×64"),
        ({"colour": "red"}, "Unknown option 'colour'"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(raw, change, cause):
    with pytest.raises(InputError, match=cause):
        unfringe.scan(raw, raw.with_name("out.nx"), **OPTIONS | change)
    assert list(raw.parent.iterdir()) == [raw]


def test_distances_with_different_counts_give_both(raw):
    raw_scan(raw.with_name("short.nx"), views=5)
    with pytest.raises(InputError, match="6 views.*has 5"):
        unfringe.scan([raw, raw.with_name("short.nx")], raw.with_name("out.nx"), [0.02, 0.01])


def test_a_deleted_frame_is_made_again(raw, expected):
    output = unfringe.scan(raw, raw.with_name("out"), **OPTIONS).output
    (output / "phase_00003.tif").unlink()
    unfringe.scan(raw, output, **OPTIONS)
    np.testing.assert_array_equal(stored(output), expected)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_frames_are_never_read_far_ahead_of_the_ones_written(tmp_path, monkeypatch, workers):
    """So a scan may be larger than memory. One view more than there are workers is under way."""
    raw_scan(raw := tmp_path / "raw.nx", views=40)
    reads, ahead, read = [], [], Frames.read

    def counted(frames, k, *window):
        reads.extend([k] * (frames.items[k].index >= 3))  # after the dark and the flats
        return read(frames, k, *window)

    monkeypatch.setattr(Frames, "read", counted)
    monkeypatch.setattr(local, "worker_count", lambda *_: workers)
    monkeypatch.setattr(local, "LONG", np.inf)  # the reads of other processes would not count
    monkeypatch.setattr("unfringe._run.views.SMALL", 0)  # or such views get one thread

    def slow_disk(done, _):
        if not done:
            reads.clear()
        time.sleep(0.01)
        ahead.append(len(reads) - done)

    unfringe.scan(raw, tmp_path / "out.nx", progress=slow_disk, **OPTIONS)
    assert max(ahead) == workers and len(reads) == 40


def test_a_newer_format_is_refused(raw):
    record = unfringe.scan(raw, raw.with_name("out"), views=[0], **OPTIONS).output / "unfringe.json"
    record.write_text(record.read_text().replace('"format_version": 1', '"format_version": 3'))
    with pytest.raises(InputError, match="format version 3.*Upgrade"):
        open_source(record.parent)
