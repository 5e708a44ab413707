"""What was written against a release keeps working, and what a release stored still opens."""

import inspect
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from released.write_fixtures import ADDED, ADDED_IN_0_3, CHANGED, COMMANDS, LIT, interface

import unfringe

FIXTURES = Path(__file__).with_name("format_1")
LATER = FIXTURES.with_name("release_0_2")
THIRD = FIXTURES.with_name("release_0_3")
RELEASES = [json.loads((f / "interface.json").read_text()) for f in (FIXTURES, LATER, THIRD)]
RELEASED, NOW = RELEASES[0], interface()


def pinned(part):
    return [pytest.param(*item, id=item[0]) for r in RELEASES for item in r.get(part, {}).items()]


def keywords(name):
    return set(inspect.signature(getattr(unfringe, name)).parameters)


def test_the_public_names():
    functions = "beta_delta find_probe focus open prepare reconstruct retrieve scan simulate tomo"
    types = "Dataset Focus Frames Geometry InputError Result Retriever ScanReport Step TomoReport"
    names = {*functions.split(), *types.split(), "Views", "Volume", "run", "RunReport"}
    names |= {"batch", "BatchReport", "sweep", "Sweep", "stitch", "StitchReport"}
    assert set(dir(unfringe)) == names | {"__version__"}
    assert all(callable(getattr(unfringe, name)) for name in names)


def test_importing_everything_leaves_pythons_open():
    names = {}
    exec("from unfringe import *", names)
    assert "retrieve" in names and "open" not in names


@pytest.mark.parametrize(("name", "parameters"), pinned("names"))
def test_released_parameters_keep_their_names_places_and_defaults(name, parameters):
    now, parameters = ([p for p in x if p[0][0] != "_"] for x in (NOW["names"][name], parameters))
    # These defaults did not mean what their value means when it is given. None now stands for them.
    unsaid = {"tomo": "align", "reconstruct": "align", "prepare": "beta_delta"}.get(name)
    parameters = [[*p[:2], "None"] if p[0] == unsaid else p for p in parameters]
    assert [p for p in parameters if p not in now] == []
    placed = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(placed)] == placed


@pytest.mark.parametrize(("name", "members"), pinned("members"))
def test_released_attributes_and_methods(name, members):
    assert set(members) <= set(NOW["members"][name])


def test_released_keywords_that_were_passed_through():
    retrievers = {name for name, _, _ in RELEASED["names"]["Retriever"]} - {"shape"}
    assert retrievers <= keywords("retrieve") & keywords("focus")
    flags = {
        f[2:].replace("-", "_")
        for f in RELEASED["flags"]["scan"]
        if not f.startswith(("--no-", "--empty-"))
    }
    assert flags - {"", "config", "scheduler"} <= keywords("scan")


@pytest.mark.parametrize(("command", "flags"), pinned("flags"))
def test_released_flags(command, flags):
    assert set(flags) <= set(NOW["flags"][command])


def stored_images(path, channel):
    """As other programs read them."""
    if path.is_dir():
        return np.array([tifffile.imread(file) for file in sorted(path.glob(f"{channel}_*.tif"))])
    if path.suffix in (".tif", ".npy"):
        return np.array((tifffile.imread if path.suffix == ".tif" else np.load)(path), ndmin=3)
    with h5py.File(path) as file:
        return file["entry/absorption/data" if channel == "absorption" else "entry/data/data"][()]


@pytest.mark.parametrize("name", COMMANDS)
def test_format_1_opens_whole(name):
    kind = {"sl": "slices", "vi": "phase"}.get(name[:2], "scan")
    with unfringe.open(FIXTURES / name) as data:
        expected = stored_images(FIXTURES / name, "slice" if kind == "slices" else "phase")
        assert len(expected) == {"slices": 2, "phase": 1, "scan": 5}[kind] and expected[0].any()
        np.testing.assert_array_equal(data.frames, expected)
        assert (data.record["format_version"], data.record["kind"]) == (1, kind)
        assert data.record["geometry"]["effective_pixel"] == pytest.approx(1e-6)
        if kind == "scan":
            assert data.angles.tolist() == [0, 36, 72, 108, 144]
            assert data.record["frames"]["failed"] == [False, False, False, True, False]
            assert data.geometry.fresnel_numbers == pytest.approx([0.09679], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "part"), [("free.nx", "entry/absorption/data"), ("free", "absorption")]
)
def test_format_1_absorption_opens(name, part):
    with unfringe.open(f"{FIXTURES / name}::{part}") as data:
        assert data.frames[0].max() > 0
        np.testing.assert_array_equal(data.frames, stored_images(FIXTURES / name, "absorption"))


@pytest.fixture
def copies(cli):
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    for name in ("near.npy", "far.npy", "scan.nx"):
        os.utime(name, (CHANGED, CHANGED))


@pytest.mark.parametrize("name", ["scan.nx", "scan.tif", "scan"])
def test_slices_are_made_from_a_format_1_scan(cli, copies, name):
    cli(f"tomo {name} --axis 11.5 --slices 7:9 --no-level -o new.h5")
    with unfringe.open("new.h5") as new:
        assert new.record["views"] == [0, 1, 2, 4] and new.record["quantity"] == "delta"
        assert (
            np.corrcoef(new.frames[:].ravel(), tifffile.imread("slices.tif").ravel())[0, 1] > 0.99
        )


@pytest.mark.parametrize("name", [name for name in COMMANDS if not name.startswith("view")])
def test_a_format_1_output_is_recognised_by_its_own_command(cli, copies, name):
    before = np.array(unfringe.open(name).frames)
    status = 0 if name.startswith("slices") else 1  # one view has failed
    assert "is finished already" in cli(COMMANDS[name], "-o", name, status=status).out
    assert (
        "other settings" in cli(COMMANDS[name].replace("12keV", "13keV"), "-o", name, status=2).err
    )
    np.testing.assert_array_equal(unfringe.open(name).frames, before)


@pytest.fixture
def later_copies(cli):
    shutil.copytree(LATER, ".", dirs_exist_ok=True)
    for name in Path().glob("*.npy"):
        os.utime(name, (CHANGED, CHANGED))


@pytest.mark.parametrize("name", ADDED)
def test_what_release_0_2_added_opens_whole_and_is_recognised(cli, later_copies, name):
    before = Path(name).read_bytes()
    with unfringe.open(name) as data:
        assert data.record["version"] == "0.2.0" and data.frames[0].any()
        np.testing.assert_array_equal(data.frames, stored_images(Path(name), "phase"))
        assert {"followed.nx": "followed", "probe.nx": "probe"}.get(name, "shifts") in data.record
    assert "is finished already" in cli(ADDED[name], "-o", name, status=name == "followed.nx").out
    assert Path(name).read_bytes() == before


def test_a_probe_that_release_0_2_stored_gives_its_images(cli, later_copies):
    cli(LIT, "--probe probe.nx -o new.nx")
    cli(LIT, "-o divided.nx")
    old, new, divided = (unfringe.open(f"{n}.nx").frames[:] for n in ("probe", "new", "divided"))
    assert abs(new - old).max() < 0.1 * abs(divided - old).max()


def test_slices_are_aligned_as_release_0_2_did(cli, later_copies):
    cli(ADDED["aligned.h5"], "-o new.h5")
    with unfringe.open("aligned.h5") as old, unfringe.open("new.h5") as new:
        assert np.std(old.record["shifts"]) > 0.5
        np.testing.assert_allclose(new.record["shifts"], old.record["shifts"], atol=0.05)
        np.testing.assert_allclose(new.frames, old.frames, atol=0.03 * abs(old.frames[:]).max())


def test_the_views_of_a_follow_that_release_0_2_began_are_not_deleted(refused, cli, later_copies):
    (view := Path("new.nx.partial/followed/0.frame")).parent.mkdir(parents=True)
    view.touch()
    assert "older Unfringe" in refused(ADDED["followed.nx"], "-o new.nx") and view.exists()
    cli(ADDED["followed.nx"], "-o new.nx --overwrite", status=1)  # one view fails
    assert not Path("new.nx.partial").exists()


@pytest.fixture
def third_copies(cli):
    shutil.copytree(THIRD, ".", dirs_exist_ok=True)
    for name in (*Path().glob("*.npy"), "denoised_phase.nx"):
        os.utime(name, (CHANGED, CHANGED))


@pytest.mark.parametrize("name", ADDED_IN_0_3)
def test_what_release_0_3_added_opens_whole_and_is_recognised(cli, third_copies, name):
    stored = zarr.open(name)["0"][:] if "zarr" in name else stored_images(Path(name), "slice")
    with unfringe.open(name) as data:
        record, before = data.record, data.frames[:]
    assert record["version"] == "0.3.0" and record["format_version"] == 1 + ("bits" in record)
    assert stored.dtype == (f"u{record['bits'] // 8}" if "bits" in record else "f4")
    values = record.get("offset", 0) + record.get("slope", 1) * stored.astype(float)
    np.testing.assert_allclose(before, values, atol=1e-6 * abs(values).max())
    assert np.ptp(before) > 0
    assert f"{name} is finished already" in cli(ADDED_IN_0_3[name], "-o", name).out
    np.testing.assert_array_equal(unfringe.open(name).frames, before)


@pytest.mark.parametrize("name", ["slices.h5", "slices.tif", "slices", "scan.nx"])
def test_a_format_1_output_gets_a_report(cli, copies, name):
    cli(COMMANDS[name], "-o", name, "--report old.html", status=name == "scan.nx")
    page = Path("old.html").read_text("utf-8")
    assert "Unfringe 0.1.0" in page and "4 of 5 views were retrieved" in page


def test_the_warnings_of_release_0_3_stand_in_a_new_report(cli, third_copies):
    cli(ADDED_IN_0_3["denoised.tif"], "-o denoised.tif")
    assert "their fringes fit" in Path("denoised_report.html").read_text("utf-8")


def test_a_damaged_record_is_refused(refused, third_copies):
    record = json.loads((path := Path("ranged/unfringe.json")).read_text())
    path.write_text(json.dumps(record | {"axis": "left"}))
    assert "is damaged" in refused("info ranged")


def test_a_volume_is_made_from_the_views_of_release_0_3(cli, third_copies):
    cli(ADDED_IN_0_3["plain.ome.zarr"], "-o new.tif")
    with unfringe.open("plain.ome.zarr") as old, unfringe.open("new.tif") as new:
        np.testing.assert_allclose(new.frames, old.frames, atol=0.03 * abs(old.frames[:]).max())


def test_the_datasets_of_a_scan_keep_their_types(cli, third_copies):
    cli(ADDED_IN_0_3["moved.ome.zarr"], "-o new.nx")
    with h5py.File("denoised_phase.nx") as old, h5py.File("new.nx") as new:
        for name, dataset in old["entry/unfringe"].items():
            assert dataset.dtype.kind == "S" or new["entry/unfringe"][name].dtype == dataset.dtype
