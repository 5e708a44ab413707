"""Runs that are killed at any write, and resumed, end as an undisturbed one does."""

import contextlib
import os
import shutil
from unittest import mock

import numpy as np
import pytest
from helpers import raw_scan
from hypothesis import given, settings
from hypothesis import strategies as st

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


@pytest.mark.filterwarnings("ignore:.*doubtful")
@pytest.mark.parametrize("name", ["out.nx", "out.tif", "out"])
@settings(max_examples=40)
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
