"""Warnings are values: worded in one place, kept by their own run, and stored in its record."""

import ast
import re
import string
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import scans
from helpers import raw_scan

import unfringe
from unfringe._findings.wording import WORDING

SOURCES = [p for p in Path(unfringe.__file__).parent.rglob("*.py") if p.name != "wording.py"]
NODES = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def codes_in(path):
    with unfringe.open(path) as data:
        assert data.record["warnings"] == [one["text"] for one in data.record["findings"]]
        return [one["code"] for one in data.record["findings"]]


def test_every_code_is_used_and_gets_the_values_of_its_text():
    assert set(WORDING) <= {node.value for node in NODES if isinstance(node, ast.Constant)}
    named = [n for n in NODES if isinstance(n, ast.Call) and n.args and hasattr(n.args[0], "kind")]
    calls = [n for n in named if re.search(r"finding$|findings.add$", ast.unparse(n.func))]
    assert len(calls) > 50
    for call in calls:
        fields = {name for _, name, _, _ in string.Formatter().parse(WORDING[call.args[0].value])}
        given = {keyword.arg for keyword in call.keywords}
        assert given <= fields | {None} and (None in given or given == fields - {None}), (
            ast.unparse(call)
        )


@pytest.mark.filterwarnings("ignore")
def test_a_finding_belongs_to_its_own_run(tmp_path):
    raw_scan(raw := tmp_path / "raw.nx")

    def elsewhere(done, _):
        if done == 1:
            other = threading.Thread(target=unfringe.retrieve, args=(np.full((16, 16), 900.0), 0.1))
            other.start()
            other.join()

    with pytest.warns(UserWarning, match="raw counts"):
        unfringe.scan(raw, tmp_path / "a.nx", 0.02, progress=elsewhere, report=tmp_path / "a.html")
    assert codes_in(tmp_path / "a.nx") == []
    assert "raw counts" not in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_workers_finding_reaches_its_run(tmp_path, workers):
    views, flat = np.full((3, 16, 16), 900.0), np.ones((16, 16))
    with pytest.warns(UserWarning, match="look like raw counts"):
        unfringe.scan(views, tmp_path / "a.nx", 0.1, flat=flat, decay=False, workers=workers)
    assert codes_in(tmp_path / "a.nx") == ["raw-counts"]


def test_a_mended_view_takes_its_finding_with_it(tmp_path):
    views = np.ones((3, 16, 16))
    views[1] = np.nan
    with pytest.warns(UserWarning, match="1 of 3 views"):
        unfringe.scan(views, tmp_path / "a.nx", 0.1)
    assert codes_in(tmp_path / "a.nx") == ["views.failed"]
    views[1] = 1
    with warnings.catch_warnings(action="error"):
        unfringe.scan(views, tmp_path / "a.nx", 0.1)
    assert codes_in(tmp_path / "a.nx") == []


def test_it_goes_also_if_another_frame_was_deleted_meanwhile(tmp_path):
    views = np.ones((3, 16, 16))
    views[1] = np.nan
    with pytest.warns(UserWarning, match="1 of 3 views"):
        unfringe.scan(views, tmp_path / "a", 0.1)
    views[1] = 1
    (tmp_path / "a/phase_00002.tif").unlink()
    unfringe.scan(views, tmp_path / "a", 0.1)
    assert codes_in(tmp_path / "a") == []


def test_a_volume_is_marked_by_its_findings(tmp_path):
    angles = np.arange(0, 120, 4.0)
    with pytest.warns(UserWarning, match="span only 120°"):
        done = unfringe.tomo(
            scans.phases(angles), tmp_path / "v.h5", angles=angles, axis=73.3, slices=24
        )
    assert codes_in(done.output) == ["missing-angles.span"] and done.reasons == ("missing angles",)
