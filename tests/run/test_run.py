"""`run` is `scan` and `tomo`, with their checks made first."""

import random
import shutil
import signal
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scans
import tifffile
from helpers import command, stored_so_far

import unfringe

ANGLES = np.arange(0, 180, 3.0)
SAMPLE = f"--beta-delta {scans.RATIO} --phase-max 0"
QUICK = f"run raw.nx --method paganin --beta-delta {scans.RATIO}"


@pytest.fixture(scope="module")
def views():
    return scans.counts(scans.holograms(ANGLES))


@pytest.fixture(autouse=True)
def _raw(cli, views):
    scans.write_raw("raw.nx", views, ANGLES)


def values(name):
    with unfringe.open(name) as data:
        return data.frames[:]


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.slow
def test_a_folder_of_folders_becomes_a_16_bit_tiff_and_a_report(cli, views):
    for name, frames in ("Tomo", views), ("Flats", scans.blanks(1)), ("Darks", scans.blanks(0)):
        Path("set", name).mkdir(parents=True)
        for k, frame in enumerate(frames):
            tifffile.imwrite(f"set/{name}/img_{k:03}.tif", frame)
    geometry = "--energy 12.39842keV --pixel-size 1um --distance 0.25m --angles 0:180deg"
    assert "warning" not in cli("run set -o v.tif --bits 16", SAMPLE, geometry).err
    assert files() == ["raw.nx", "set", "v.tif", "v_phase.nx", "v_report.html"]
    assert tifffile.imread("v.tif").dtype == "u2" and unfringe.open("v.tif").record["denoise"] > 0
    assert values("v.tif")[24, 56:63, 50:57].mean() == pytest.approx(scans.DELTA, rel=0.03)


@pytest.mark.slow
def test_it_has_the_bits_of_scan_and_tomo(cli):
    cli("run raw.nx -o a.h5 --no-denoise --method nltikh --filter hann", SAMPLE)
    cli("scan raw.nx -o p.nx", SAMPLE)
    cli("tomo p.nx -o b.h5 --filter hann")
    np.testing.assert_array_equal(values("a_phase.nx"), values("p.nx"))
    np.testing.assert_array_equal(values("a.h5"), values("b.h5"))


def test_one_toml_file_serves_both_stages(cli):
    Path("job.toml").write_text(
        f'beta-delta = {scans.RATIO}\n[scan]\nmethod = "ict"\n[tomo]\nfilter = "hann"\n'
        '[run]\ninputs = ["raw.nx"]\noutput = "a.tif"\nbits = 8\ndenoise = false\n'
    )
    cli("run --config job.toml --slices 24")
    assert unfringe.open("a_phase.nx").record["method"] == "ict"
    record = unfringe.open("a.tif").record
    assert (record["bits"], record["denoise"], record["settings"]["filter"]) == (8, 0, "hann")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o v.mrc", "cannot be written as .mrc"),
        ("-o v.tif --slices 90", "slices"),
        ("-o v.tif --axis 500", "axis"),
        ("-o v.tif --range 0,1", "--bits"),
        ("-o v.tif --inclusion Xx", "Unknown material"),
        ("-o v.tif --views 0:4", "4 view(s)"),
        ("-o v.tif --bin 8", "--no-denoise"),
        ("-o v.tif --no-denoise --denoise 2", "contradict"),
        ("-o v.tif --phase v.tif", "another --phase"),
        ("-o v.tif --report raw.nx", "raw.nx"),
    ],
)
def test_what_the_slices_would_refuse_is_refused_before_the_scan(refused, flags, message):
    assert message in refused(QUICK, flags)
    assert files() == ["raw.nx"]


@pytest.mark.parametrize("more", ["", "--overwrite"])
def test_no_volume_replaces_frames_that_the_input_links_to(refused, more):
    with h5py.File("raw.nx", "r+") as scan, h5py.File("raw.h5", "w") as frames:
        frames["data"] = scan.pop(place := "entry0000/instrument/detector/data")[()]
        scan[place] = h5py.ExternalLink("raw.h5", "data")
    before = Path("raw.h5").read_bytes()
    assert "would overwrite the input" in refused(QUICK, "-o raw.h5", more)
    assert Path("raw.h5").read_bytes() == before and files() == ["raw.h5", "raw.nx"]


def test_an_occupied_output_is_refused_before_any_view_is_waited_for(refused):
    Path("mine.h5").write_text("mine")
    assert "exists already" in refused("run to_come.nx -o mine.h5 --follow --timeout 5s")


def test_the_room_for_both_outputs_is_checked_first(refused, monkeypatch):
    of_views = 4 * len(ANGLES) * scans.ROWS * scans.COLS
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3 * of_views))
    assert "GB free" in refused(QUICK, "-o v.tif")
    assert files() == ["raw.nx"]


@pytest.mark.parametrize("axis", ["", "--axis 20"])
def test_the_room_for_an_offset_scans_wide_slices_is_checked_too(refused, monkeypatch, axis):
    angles = np.arange(0, 360, 12.0)
    scans.write_raw("offset.nx", scans.counts(scans.holograms(angles, axis=20)), angles)
    of_views, of_narrow_slices = (4 * n * scans.ROWS * scans.COLS for n in (30, scans.COLS))
    free = of_views + 2 * of_narrow_slices
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    needed = float(refused(QUICK.replace("raw", "offset"), "-o v.tif", axis).split()[3])
    assert needed == pytest.approx((of_views + 4 * scans.ROWS * 248**2) / 1e9, rel=0.02)
    assert files() == ["offset.nx", "raw.nx"]


def test_a_centred_scan_needs_no_room_for_wide_slices(cli, monkeypatch):
    free = 4 * scans.ROWS * scans.COLS * len(ANGLES) + 2 * 4 * scans.COLS**2
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    cli(QUICK, "-o v.tif --no-denoise --slices 24")


@pytest.mark.slow
def test_other_settings_for_the_slices_keep_the_views(cli, refused):
    cli(QUICK, "-o v.tif --no-denoise")
    before = [Path(name).stat().st_mtime_ns for name in ("v.tif", "v_phase.nx")]
    cli(QUICK, "-o v.tif --no-denoise")
    assert "other settings (bits)" in refused(QUICK, "-o v.tif --no-denoise --bits 8")
    assert [Path(name).stat().st_mtime_ns for name in ("v.tif", "v_phase.nx")] == before
    cli(QUICK, "-o v.tif --no-denoise --bits 8 --overwrite")
    assert Path("v_phase.nx").stat().st_mtime_ns == before[1]
    cli(QUICK, "-o v.tif --no-denoise --bin 2 --overwrite")
    assert len(values("v.tif")) == len(values("v_phase.nx")[0]) == scans.ROWS // 2


@pytest.mark.slow
def test_following_shows_the_middle_slice(cli, monkeypatch):
    from unfringe._plots import figures
    from unfringe._workflows import monitor

    shown, draw = [], figures.progress_figure
    monkeypatch.setattr(monitor, "DRAWING", 2.0)
    monkeypatch.setattr(figures, "progress_figure", lambda *x: shown.append(x))
    monkeypatch.setattr(monitor, "write_picture", lambda *_: None)
    cli(QUICK, "-o v.h5 --no-denoise --follow --timeout 0.5s --axis 73.3 --workers 1")
    middle = values("v.h5")[scans.ROWS // 2]
    assert np.corrcoef(shown[-1][-1].ravel(), middle.ravel())[0, 1] > 0.95
    assert "middle slice" in draw(*shown[-1]).axes[2].get_title() and Path("v.png").exists()


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory, views):
    """The phases and the volume."""
    raw = scans.write_raw(tmp_path_factory.mktemp("whole") / "raw.nx", views, ANGLES)
    given = {"method": "paganin", "beta_delta": scans.RATIO, "bits": 16, "denoise": False}
    done = unfringe.run(raw, raw.with_name("v.h5"), **given)
    return values(done.scan.output), values(done.tomo.output)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "phase"),
    [("v.ome.zarr", "p.ome.zarr"), ("v.tif", "p"), ("v", "p.tif"), ("v.h5", "p.nx")],
)
def test_kills_in_either_stage_lose_nothing(cli, uninterrupted, name, phase):
    flags, rng = f"{QUICK} --bits 16 --no-denoise --workers 1".split(), random.Random(0)
    for watched in phase, name:
        process = subprocess.Popen(command(*flags, "-o", name, "--phase", phase))
        while not stored_so_far(watched) and process.poll() is None:
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.01))
        process.kill()
        assert process.wait() == -signal.SIGKILL and not Path(watched).exists()
    cli(*flags, "-o", name, "--phase", phase)
    np.testing.assert_array_equal(values(phase), uninterrupted[0])
    np.testing.assert_array_equal(values(name), uninterrupted[1])
    assert not list(Path().rglob("*.partial"))


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["p.nx", "p", "p.ome.zarr"])
def test_a_view_that_fails_again_leaves_the_slices_valid(cli, views, phase):
    scans.write_raw("bad.nx", views * (np.arange(len(views)) != 7)[:, None, None], ANGLES)
    flags = QUICK.replace("raw.nx", "bad.nx"), "-o v.tif --no-denoise --phase", phase
    cli(*flags, status=1)
    before = Path("v.tif").stat().st_mtime_ns
    cli(*flags, status=1)
    assert Path("v.tif").stat().st_mtime_ns == before and not list(Path().glob("*.partial"))


@pytest.mark.slow
def test_the_keys_of_the_slices_never_steer_the_scan(cli, refused):
    Path("a.toml").write_text('[tomo]\npixel-size = "2 um"')
    assert "[tomo] has pixel-size" in refused(QUICK, "-o v.tif --config a.toml")
    cli(QUICK, "-o v.tif --no-denoise --slices 24")
    before = Path("v_phase.nx").stat().st_mtime_ns
    cli(QUICK, "-o v.h5 --no-denoise --slices 24 --align")
    assert Path("v_phase.nx").stat().st_mtime_ns == before
    assert {"v_report.html", "v_h5_report.html"} <= set(files())
