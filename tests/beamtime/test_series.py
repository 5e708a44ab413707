"""A time series: a ball that grows denser from one half turn to the next."""

import json
from pathlib import Path

import numpy as np
import pytest
import scans
import tensorstore
import zarr
from ome_zarr_models.v05 import Image

import unfringe

ANGLES, DENSITIES = np.arange(0, 545, 5.0), (1, 1.5, 3)
pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("undrawn")]


@pytest.fixture
def views(cli):
    views = scans.phases(ANGLES)[:, 14:34] * np.repeat([*DENSITIES, 3], 36)[:109, None, None]
    views += np.random.default_rng(0).normal(0, 0.01, views.shape)
    scans.write_phases("p.nx", views, ANGLES)
    return views


def test_the_steps_share_the_axis_the_weight_and_the_range(cli, views):
    said = cli("tomo p.nx -o step.h5 --views-per-volume 36 --bits 8 --denoise auto --slices 10")
    assert "last 1 view(s)" in said.out and not Path("step.h5").exists()
    records = [unfringe.open(f"step_00{k}.h5").record for k in range(3)]
    for k, record in enumerate(records):
        assert record["views"] == list(range(36 * k, 36 * k + 36))
        assert all(record[x] == records[0][x] for x in ("axis", "denoise", "slope", "offset"))
        assert record["clipped"] < 1e-3 and record["denoise"]


def test_ome_zarr_gets_a_time_axis(cli, refused, views):
    command = "tomo p.nx -o v.ome.zarr --views-per-volume 36"
    cli(command)
    steps = np.array([unfringe.open(f"v_00{k}.ome.zarr").frames for k in range(3)])
    np.testing.assert_allclose(
        steps[:, 10, 56:63, 48:55].mean((1, 2)) / scans.DELTA, DENSITIES, 0.02
    )
    axes = Image.from_zarr(zarr.open_group("v.ome.zarr")).ome_attributes.multiscales[0].axes
    assert [(axis.name, axis.type) for axis in axes][:2] == [("t", "time"), ("z", "space")]
    theirs = tensorstore.open({"driver": "zarr3", "kvstore": f"file://{Path.cwd()}/v.ome.zarr/0"})
    np.testing.assert_array_equal(theirs.result().read().result(), steps)
    with unfringe.open("v.ome.zarr") as series:
        np.testing.assert_array_equal(series.frames, steps.reshape(-1, 144, 144))
        np.testing.assert_array_equal(series.frames[:, 7], steps.reshape(-1, 144, 144)[:, 7])
    assert cli(command).out.count("finished already") == 3
    assert "other settings" in refused(command, "--filter hann")
    assert "other settings" in refused("tomo p.nx -o v.ome.zarr")
    assert not list(Path().glob("*.partial"))


def test_a_lost_step_is_made_again_alike(cli, views):
    command = "tomo p.nx -o s.tif --views-per-volume 36 --bits 16 --slices 10"
    cli(command)
    before = Path("s_001.tif").read_bytes()
    Path("s_001.tif").unlink()
    assert cli(command).out.count("finished already") == 2
    assert Path("s_001.tif").read_bytes() == before


def test_too_few_views_are_refused(refused, views):
    assert "there are 109 views" in refused("tomo p.nx -o s.tif --views-per-volume 110")


@pytest.mark.slow
def test_run_names_the_step_that_is_ruined(cli):
    angles = np.arange(0, 540, 4.0)
    true = np.where((angles > 260) & (angles < 360), 260, angles)
    scans.write_raw("raw.nx", scans.counts(scans.holograms(true)), angles)
    given = {"method": "ict", "beta_delta": scans.RATIO, "slices": "20:28", "denoise": False}
    with pytest.warns(UserWarning):
        done = unfringe.run("raw.nx", "s.h5", views_per_volume=45, summary="s.json", **given)
    assert [step.checks["rotation"] for step in done.tomo.steps] == ["passed", "failed", "passed"]
    assert {one["text"][:7] for one in done.findings} == {"Step 1:"}
    assert json.loads(Path("s.json").read_text())["checks"]["rotation"] == "failed"
    assert all(f"s_report_00{k}.html" in done.report.read_text("utf-8") for k in range(3))
    assert "The rotation stalled" in Path("s_report_001.html").read_text("utf-8")
