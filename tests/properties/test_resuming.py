"""Runs that are killed at any write, and resumed on changed inputs, end as a fresh one does."""

import contextlib
import itertools
import os
import shutil
from unittest import mock

import h5py
import numpy as np
import pytest
import tifffile
from helpers import raw_scan
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import counts, view

import unfringe


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_at(step, folder):
    """Leave `folder` as it was on the disk at the `step`-th flush or rename, as a kill would: what
    the run tidies up on its way out is undone."""
    steps, snapshot = iter(range(10**6)), folder.with_name(f"{folder.name}-snapshot")

    def counted(function):
        def call(*arguments, **options):
            if (count := next(steps)) == step:
                shutil.copytree(folder, snapshot)
            if count >= step:
                raise Killed
            return function(*arguments, **options)

        return call

    patched = {name: counted(getattr(os, name)) for name in ("fsync", "replace", "rename")}
    with mock.patch.multiple(os, **patched), contextlib.suppress(Killed):
        yield
    if snapshot.exists():
        shutil.rmtree(folder)
        snapshot.rename(folder)


def is_being_replaced(output):
    """A folder's frames are moved in one by one, and it cannot be opened meanwhile."""
    try:
        unfringe.open(output).close()
    except unfringe.InputError as error:
        return output.is_dir() and "unfinished" in str(error)
    return False


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """A raw scan, and its images for two values of α."""
    raw_scan(raw := tmp_path_factory.mktemp("raw") / "raw.nx", views=4, shape=(16, 32))
    expected = {}
    for alpha in (0.1, 0.2):
        report = unfringe.scan(raw, raw.with_name(f"{alpha}.nx"), 0.02, method="ctf", alpha=alpha)
        with unfringe.open(report.output) as data:
            expected[alpha] = data.frames[:]
    return raw, expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*doubtful")
@pytest.mark.parametrize("name", ["out.nx", "out.tif", "out"])
@settings(max_examples=20)
@given(runs=st.lists(st.tuples(st.sampled_from([0.1, 0.2]), st.integers(0, 30)), max_size=5))
def test_any_sequence_of_kills_and_changes_of_mind(scans, tmp_path_factory, name, runs):
    (raw, expected), output = scans, tmp_path_factory.mktemp("run") / name
    for alpha, step in [*runs, (0.1, 10**6)]:
        with killed_at(step, output.parent):
            unfringe.scan(raw, output, 0.02, method="ctf", alpha=alpha, overwrite=True)
        if output.exists() and not is_being_replaced(
            output
        ):  # then it is whole, and is what its record says
            with unfringe.open(output) as data:
                made_with = data.record["settings"]["alpha"]
                np.testing.assert_array_equal(data.frames, expected[made_with])
    assert made_with == 0.1 and list(output.parent.iterdir()) == [output]


class Beamline:
    """A folder of TIFFs, or an HDF5 file that grows. A frame is a seed, or None if it is broken."""

    def __init__(self, place):
        self.place, self.frames, self._clock = place, [], itertools.count(1_700_000_000)
        if place.suffix:
            with h5py.File(place, "w") as file:
                shape = counts(1).shape
                file.create_dataset("exchange/data", (0, *shape), "u2", maxshape=(None, *shape))
                file["exchange/data_white"] = [counts(1)]
        else:
            place.mkdir()
            tifffile.imwrite(place / "flat_0.tif", counts(1))

    def write(self, index, seed):
        self.frames[index : index + 1] = [seed]
        if (path := self.place).suffix:
            with h5py.File(path, "r+") as file:
                file["exchange/data"].resize(len(self.frames), axis=0)
                file["exchange/data"][index] = 0 if seed is None else view(seed)
        else:
            tifffile.imwrite(path := path / f"proj_{index}.tif", view(seed or 0))
            if seed is None:
                os.truncate(path, 2000)
        os.utime(path, (now := next(self._clock), now))


def run(beamline, output, **options):
    options = {"method": "ctf", "alpha": 0.1, "decay": False, "timeout": "0.04 s"} | options
    report = unfringe.scan(beamline.place, output, 0.02, workers=1, **options)
    with unfringe.open(report.output) as data:
        return data.frames[:]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path: path.read_bytes() for path in files}


SEEDS = st.sampled_from([1, 2, 3, 4, None])
EVENTS = st.one_of(
    st.tuples(st.just("arrive"), st.lists(SEEDS, min_size=1, max_size=4)),
    st.tuples(st.just("replace"), st.tuples(st.integers(0, 9), SEEDS)),
    *[
        st.tuples(
            st.just("run"),
            st.fixed_dictionaries(
                {
                    "follow": st.sampled_from([True, True, False]),
                    "alpha": st.sampled_from([0.1] * 7 + [0.2]),
                    "overwrite": st.sampled_from([False] * 7 + [True]),
                    "kill": st.sampled_from([10**6] * 12 + list(range(24))),
                }
            ),
        )
    ]
    * 2,
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("raw", "name"), [("raw", "out.nx"), ("raw.h5", "out"), ("raw.h5", "out.tif")]
)
@settings(max_examples=25)
@given(events=st.lists(EVENTS, min_size=4, max_size=10), last=st.booleans())
def test_any_history_ends_as_a_fresh_run_or_is_refused(tmp_path_factory, raw, name, events, last):
    home = tmp_path_factory.mktemp("history")
    beamline, output = Beamline(home / raw), home / "outputs" / name
    output.parent.mkdir()
    ending = "run", {"follow": last, "alpha": 0.1, "overwrite": False, "kill": 10**6}
    for kind, detail in [("arrive", [5, 6]), *events, ending]:
        if kind == "arrive":
            for seed in detail:
                beamline.write(len(beamline.frames), seed)
        elif kind == "replace":
            beamline.write(1 + detail[0] % (len(beamline.frames) - 1), detail[1])
        else:
            options, before, found = dict(detail), contents(output.parent), None
            try:
                with killed_at(options.pop("kill"), output.parent):
                    found = run(beamline, output, **options)
            except unfringe.InputError as error:
                assert "overwrite=True" in str(error) and not options["overwrite"]
                after = contents(output.parent)
                has_work = any(path.name == "job.json" for path in before)
                lost = [path for path in before if before[path] != after.get(path)]
                assert not [path for path in lost if has_work or ".partial" not in str(path)]
            if found is not None:
                fresh = run(beamline, home / "fresh.nx", alpha=options["alpha"], overwrite=True)
                np.testing.assert_array_equal(found, fresh[: len(found)])
                # A follow takes blank frames at the end of a file for room that is not filled yet.
                room = beamline.frames[len(found) :]
                assert not room or (options["follow"] and raw != "raw" and set(room) == {None})
