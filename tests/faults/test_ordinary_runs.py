"""Ordinary input is read, a user's own files stay, and each remedy that is advised works."""

import contextlib
import os
import re
import shutil
import sys
import types
from pathlib import Path

import fabio
import h5py
import numpy as np
import pytest
import scans
import tifffile
import xraydb
import zarr
from helpers import open_source, parse_angles, phases_in, rms
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe import InputError
from unfringe._engines import devices, portable
from unfringe._io.shifts import read_shifts
from unfringe._run import store

pytestmark = pytest.mark.usefixtures("cli", "undrawn")
ANGLES = np.arange(30) * 6.0
QUICK = "--beta-delta 0.012 --phase-max 0 --method ctf --no-denoise --slices 20:28"
OF_FOLDER = f"run scan -o v.tif {QUICK} --fresnel 0.04 --axis 73.3"


@pytest.fixture
def raw():
    return scans.write_raw("raw.nx", scans.counts(scans.holograms(ANGLES)), ANGLES)


def write_folder(views):
    Path("scan").mkdir(exist_ok=True)
    if not Path("scan/flat.tif").exists():
        tifffile.imwrite("scan/flat.tif", scans.blanks(1) - scans.DARK)
    frames = scans.counts(scans.holograms(ANGLES)) - scans.DARK
    for k in views:
        tifffile.imwrite(f"scan/img_{k:04d}.tif", frames[k])


def frame(value):
    return np.full((6, 8), value, "u2")


def levels(frames):
    return [int(frames.read(k)[0, 0]) for k in range(len(frames))]


def test_a_users_files_beside_the_volume_stay(cli, refused, raw):
    for name in ("v.png", "w_phase.nx"):
        Path(name).write_text("mine")
    for _ in range(2):
        cli("run raw.nx -o v.tif --follow --timeout 1s", QUICK)
    assert sorted(path.name for path in Path().glob("*.png")) == ["v.png", "v_preview_1.png"]
    assert "Give --phase another name" in refused("run raw.nx -o w.tif --overwrite", QUICK)
    cli("run raw.nx -o w.tif --phase views.nx", QUICK)
    assert Path("v.png").read_text() == Path("w_phase.nx").read_text() == "mine"


def test_a_users_file_in_a_zarr_is_refused_before_the_work(cli, refused, raw):
    cli("run raw.nx -o v.ome.zarr", QUICK)
    Path("v.ome.zarr/0/.DS_Store").write_text("a file manager's")
    views = Path("v_phase.nx").read_bytes()
    again = "run raw.nx -o v.ome.zarr --overwrite --alpha 0.1", QUICK
    for name in ".git/HEAD", "20261225/notes.txt", "0/readme.txt", "0/c/0/0/1":
        (mine := Path("v.ome.zarr", name)).parent.mkdir(exist_ok=True)
        mine.write_text("mine")
        assert f"holds {name}, which" in refused(*again)
        assert Path("v_phase.nx").read_bytes() == views
        mine.replace("saved")
    cli(*again)


@pytest.mark.parametrize("name", ["out", "out.ome.zarr"])
def test_a_folder_with_only_a_file_managers_litter_is_empty(raw, name):
    Path(name).mkdir()
    Path(name, ".DS_Store").write_text("x")
    assert len(unfringe.scan(raw, name, method="ctf", views=":2").views) == 2


def test_a_worker_of_an_earlier_run_reaches_nothing(monkeypatch, raw):
    jobs, shared = [], store.Store.shared
    monkeypatch.setattr(store.Store, "shared", lambda *a: jobs.append(shared(*a)) or jobs[-1])
    tasks, load = [], store.WritingJob.load
    monkeypatch.setattr(store.WritingJob, "load", lambda *a: tasks.append(a[1]) or load(*a))

    def stop(done, total):
        if done == 5:
            raise KeyboardInterrupt

    def wake(done, total):
        if done == 20:
            with contextlib.suppress(InputError):
                jobs[0].set_up()(tasks[0], load(jobs[0], tasks[0]))

    with pytest.raises(KeyboardInterrupt):
        unfringe.scan(raw, "p.ome.zarr", method="ctf", beta_delta=0.1, progress=stop)
    unfringe.scan(raw, "p.ome.zarr", method="ctf", overwrite=True, progress=wake, **scans.SAMPLE)
    unfringe.scan(raw, "fresh.nx", method="ctf", **scans.SAMPLE)
    np.testing.assert_array_equal(zarr.open("p.ome.zarr")["0"][:], phases_in("fresh.nx"))


def test_an_empty_shard_is_damage(raw):
    unfringe.scan(raw, "p.ome.zarr", method="ctf", views=":3")
    os.truncate("p.ome.zarr/0/c/1/0/0", 0)
    with pytest.raises(InputError, match="truncated or damaged"):
        unfringe.open("p.ome.zarr").frames[1]


def test_mending_frames_and_running_again_makes_the_volume_anew(cli, refused):
    write_folder(range(30))
    for k in (7, 8, 20):
        os.truncate(f"scan/img_{k:04d}.tif", 900)
    said = cli(OF_FOLDER, "--angles 0:180deg", status=1).err
    assert said.count("failed: ") == 1 and "3 of 30 views (7, 8, 20) failed" in said
    write_folder([7, 8, 20])
    assert "other settings" in refused(OF_FOLDER, "--angles 0:180deg --filter hann")
    cli(OF_FOLDER, "--angles 0:180deg")
    assert len(unfringe.open("v.tif").record["views"]) == 30


def test_a_volume_of_another_scan_with_fewer_views_is_not_replaced(cli, refused, raw):
    cli("scan raw.nx -o p.nx --method ctf --views :28")
    cli("tomo p.nx -o v.tif --slices 24 --axis 73.3")
    cli("scan raw.nx -o p.nx --method ctf --beta-delta 0.012 --overwrite")
    cli("scan raw.nx -o all.nx --method ctf")
    for name in ("p.nx", "all.nx"):
        assert "exists already" in refused("tomo", name, "-o v.tif --slices 24 --axis 73.3")


def test_a_followed_run_goes_on_with_more_views(cli):
    write_folder(range(28))
    np.savetxt("angles.txt", ANGLES)
    line = OF_FOLDER, "--angles angles.txt --follow --timeout 1s"
    assert "the same command goes on" in cli(*line).err
    write_folder([28, 29])
    assert "warning" not in cli(*line).err
    assert len(unfringe.open("v.tif").record["views"]) == 30


@pytest.mark.parametrize(("top", "ruins"), [(5, True), (1e-8, True), (1e-6, False), (2e-5, False)])
def test_a_range_that_ruins_gets_a_warning(cli, raw, top, ruins):
    said = cli(f"run raw.nx -o v.tif --bits 8 --range 0,{top}", QUICK).err
    assert ("Check the range's exponents" in said) == ruins
    if ruins:
        assert "warning" not in cli("run raw.nx -o v.tif --bits 8 --overwrite", QUICK).err


@pytest.mark.parametrize("off", [0, 70, 1000])
def test_one_wild_translation_gets_a_warning(cli, off):
    angles, moves = np.arange(60) * 3.0, np.random.default_rng(0).integers(-4, 5, (60, 2))
    views = [
        np.roll(x, move, (0, 1)) for x, move in zip(scans.holograms(angles), moves, strict=True)
    ]
    moves[18, 1] += off
    down, across = np.pad(-1e-6 * moves, ((16, 0), (0, 0))).T
    record = {"sample__y_translation": (down, "m"), "sample__x_translation": (across, "m")}
    scans.write_raw("raw.nx", scans.counts(np.array(views)), angles, **record)
    said = cli("run raw.nx -o v.tif", QUICK)
    assert "displaced by up to 4 pixels" in said.out
    assert bool(re.search(r"warning: .*view\(s\) 18", said.err)) == bool(off)


@pytest.mark.parametrize("rows", [4, 8, 16, 24])
def test_a_strip_of_few_rows_keeps_a_rods_phase(rows):
    truth = scans.phases([0], rod=50, balls=[])[0, :rows] * 4
    hologram = unfringe.simulate(np.tile(truth, (8, 1)), 0.04, 0.002)[:, :rows]
    noisy = np.random.default_rng(0).poisson(5000 * hologram) / 5000
    phase = unfringe.retrieve(noisy, 0.04, beta_delta=0.002, phase_max=0).phase
    assert phase.mean() == pytest.approx(truth.mean(), rel=0.3)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("SU8", "C87H118O16"),
        ("su-8", "C87H118O16"),
        ("PS", "C8H8"),
        ("PP", "C3H6"),
        ("PI", "C22H10N2O5"),
        ("PC", "C16H14O3"),
        ("PVC", "C2H3Cl"),
        ("Paraffin", "C25H52"),
    ],
)
def test_a_trade_name_is_no_formula(name, formula):
    assert unfringe.beta_delta(name, "12 keV") == unfringe.beta_delta(formula, "12 keV")


def test_what_a_material_is_taken_for_is_said(cli, raw):
    for name, said in ("PU", "C25H42N2O6"), ("SiC", "silicon, carbon"), ("soft_tissue", "H10.119C"):
        out = cli(f"retrieve raw.nx --view 0 --method ctf -o p.tif --material {name}").out
        assert f"It is taken as {said}" in out
    # Cortical bone at 10 keV, from the ICRU's shares of its mass and from Elam's tables.
    shares = {"H": 0.034, "C": 0.155, "N": 0.042, "O": 0.435, "P": 0.103, "Ca": 0.225}
    absorbs = sum(share * xraydb.mu_elam(name, 1e4, "photo") for name, share in shares.items())
    beta, delta = absorbs * 1.24e-8 / (4 * np.pi), 2.70e-6 * 1.24**2 * 0.515  # at 1 g/cm³
    assert unfringe.beta_delta("bone", "10 keV") == pytest.approx(beta / delta, rel=0.05)


@pytest.mark.parametrize("name", ["t_{k:03}_{a:+07.2f}deg", "t_{a:+.1f}", "t_angle={a:g}"])
def test_signed_angles_in_names_are_one_series_in_order(name):
    for k in range(12):
        tifffile.imwrite(name.format(k=k, a=15.0 * k - 90) + ".tif", frame(k + 1))
        tifffile.imwrite(f"ref_{k + 1:03}of012_50ms.tif", frame(100))
    source = open_source(".")
    assert levels(source.frames) == list(range(1, 13)) and len(source.flats) == 1
    assert not source.findings and not source.notes


@pytest.mark.parametrize("name", ["scan.h5", "scan.h5::sample", "scan.h5::sample/s*"])
def test_a_dataset_for_each_frame(name):
    with h5py.File("scan.h5", "w") as file:
        for k in range(11):
            file[f"sample/s_0000_{k}.tif"] = frame(k + 1)[None]
            file[f"sample/s_0000_{k}.tif"].attrs["rot_angle"] = f"{18.0 * k}"
        file["sample/sbak_0000_0000.tif"], file["sample/sdrk_0000_0010.tif"] = frame(90), frame(3)
        file["sample/sbak_0000_0000.tif"].attrs["rot_angle"] = "0"
    source = open_source(name)
    assert levels(source.frames) == list(range(1, 12)) and source.frames.files == [Path("scan.h5")]
    assert (levels(source.flats[0][1]), levels(source.darks)) == ([90], [3])
    with pytest.raises(InputError, match="such as @rot_angle"):
        parse_angles("scan.h5", 11, None)
    assert parse_angles("scan.h5::@rot_angle", 11, None)[0].tolist() == list(range(0, 181, 18))


def test_groups_of_flats_beside_the_views_and_several_scans():
    with h5py.File("scan.h5", "w") as file:
        for k in range(6):
            file[f"a/tomo/{k}"], file[f"a/flats/{k}"] = frame(k), frame(50)
    source = open_source("scan.h5")
    assert (levels(source.frames), len(source.flats[0][1])) == (list(range(6)), 6)
    with h5py.File("two.h5", "w") as file:
        for k in range(6):
            file[f"a/{k}"], file[f"b/{k}"] = frame(k), frame(50)
    with pytest.raises(InputError, match="several image arrays"):
        open_source("two.h5")
    assert levels(open_source("two.h5::b").frames) == [50] * 6


@pytest.mark.parametrize("parts", [1, 3])
def test_an_eiger_master_file(parts):
    with h5py.File("s_master.h5", "w") as master:
        master["entry/instrument/detector/detectorSpecific/flatfield"] = frame(1)
        for k in range(1, parts + 1):
            with h5py.File(name := f"s_data_{k:06}.h5", "w") as file:
                file["entry/data/data"] = [frame(2 * k - 1), frame(2 * k)]
            master[f"entry/data/data_{k:06}"] = h5py.ExternalLink(name, "entry/data/data")
    source = open_source("s_master.h5")
    assert levels(source.frames) == list(range(1, 2 * parts + 1)) and not source.flats
    if parts > 1:
        Path(name).unlink()
        with pytest.raises(InputError, match=f"{name}, which is missing"):
            open_source("s_master.h5")


@pytest.mark.parametrize(
    ("flats", "lengths", "near"),
    [
        ("ref{at:04}_{k:04}", "Distance= 1206.84\nSourceDistance= -6.157", 6.157),
        ("ref{at:04}_{k:04}", "Distance= 1206.84", 6.157),
        ("ref{k:04}_{at:04}", "Distance= 1206.84", 6.157),
        ("ref{k:04}_{at:04}", "Distance= 6.157\nSourceDistance= 6.157", 6.157),
        ("ref{k:04}_{at:04}", "Distance= 6.126", 6.157),
    ],
)
def test_id16as_folders_of_either_year(flats, lengths, near):
    files = {f"s_1_{k:04}": k + 1 for k in range(15)} | {"dark0000": 2, "dark0001": 4}
    files |= {flats.format(k=k, at=at): 50 + at for k in range(3) for at in (0, 12)}
    (folder := Path("s_1_")).mkdir()
    for name, value in files.items():
        fabio.edfimage.EdfImage(data=frame(value)).write(folder / f"{name}.edf")
    info = "Energy= 17.1\nOptic_used= 1.4775\nPixelSize= 0.0075\nTOMO_N= 12\nScanRange= 180\n"
    (folder / "s_1_.info").write_text(info + lengths)
    source = open_source(folder)
    assert [(at, levels(part)) for at, part in source.flats] == [(0, [50] * 3), (12, [62] * 3)]
    assert levels(source.darks) == [2, 4]
    fresnel = 7.5e-9**2 / (1.23984e-9 / 17.1 * near * 1e-3 * (1 - 1 / 197))
    assert unfringe.open(folder).fresnel_numbers == pytest.approx([fresnel], rel=1e-3)


def test_angles_in_a_log_and_in_an_attribute():
    lines = [f"2026-01-05 10:00:{k:02} img_{k}.tif omega={7.5 * k} deg t=0.1 s" for k in range(9)]
    Path("scan.log").write_text("\n".join(["Rotation start: 0", *lines, "done"]))
    with h5py.File("a.h5", "w") as file:
        file.create_group("scan").attrs["theta"] = np.arange(9) * 7.5
    for name in ("scan.log", "a.h5::scan@theta"):
        assert parse_angles(name, 9, None)[0].tolist() == [7.5 * k for k in range(9)]


@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("", "{a} {x} {y}"),
        ("", "{x} {y} {a}"),
        ("0,1", "{x},{y}"),
        ("view,angle,x,y,remark", "{k},{a},{x},{y},fine"),
        ("score\tdy (px)\tdx (px)", "{x}1\t{y}\t{x}"),
    ],
)
def test_a_table_of_shifts_with_more_columns(heading, line):
    shifts = np.random.default_rng(0).uniform(-9, 9, (8, 2)).round(2)
    rows = [line.format(k=k, a=22.5 * k, x=x, y=y) for k, (x, y) in enumerate(shifts)]
    Path("s.txt").write_text("\n".join([heading, *rows]))
    np.testing.assert_array_equal(read_shifts(Path("s.txt")), shifts)


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#VALUE!", "#NAME?", "#NV", "#WERT!"])
@pytest.mark.parametrize("at", [0, 2])
def test_a_spreadsheets_error_cell_is_refused(cell, at):
    for lines, read in (
        (["1.5,2.5"] * 4, lambda: read_shifts(Path("t.csv"))),
        (["1.5", "2.5", "3.5", "4.5"], lambda: parse_angles("t.csv", 4, None)),
    ):
        lines[at] = lines[at].replace(lines[at][:3], cell)
        Path("t.csv").write_text("\n".join(["# a comment", *lines]))
        with pytest.raises(InputError, match=f"Line {at + 2} of"):
            read()


def test_the_axis_of_a_wide_sample_of_fine_grains():
    rng, angles = np.random.default_rng(0), np.arange(200) * 0.9
    (x, y), rows = rng.uniform(-170, 170, (2, 150_000)), rng.integers(96, size=150_000)
    signs, views = rng.normal(size=len(x)), np.zeros((200, 96, 192), "f4")
    for view, turn in zip(views, np.radians(angles), strict=True):
        columns = np.rint(2 * (101.25 + x * np.cos(turn) + y * np.sin(turn))).astype(int)
        seen = (columns >= 0) & (columns < 384)
        fine = np.bincount(rows[seen] * 384 + columns[seen], signs[seen], 96 * 384)
        view[:] = gaussian_filter(fine.reshape(96, 384), (0.7, 1.4))[:, ::2]
    views += rng.normal(0, 1.5 * views.std(), views.shape)
    assert unfringe.reconstruct(views, angles, slices=48).axis == pytest.approx(101.25, abs=0.5)


def test_a_half_acquisition_is_passed_on_with_its_axis(raw):
    from nxtomo import NXtomo

    with h5py.File(raw, "a") as file:
        detector = file["entry0000/instrument/detector"]
        detector["half_acquisition"], detector["x_rotation_axis_pixel_position"] = True, 50.0
    unfringe.scan(raw, "p.nx", method="ctf", crop=":,24:144", bin=2, views=":3")
    detector = NXtomo().load("p.nx", "entry").instrument.detector
    # Column 121.5 is 97.5 in the crop, and 48.5 once binned, where the middle is 29.5.
    assert detector.half_acquisition and detector.x_rotation_axis_pixel_position == 19


def test_a_zarr_has_a_window_its_place_and_levels_that_can_be_read(cli, raw):
    cli("run raw.nx -o v.ome.zarr", QUICK.replace("20:28", "24:32"))
    ome, volume = zarr.open("v.ome.zarr").attrs["ome"], unfringe.open("v.ome.zarr").frames[:]
    window = ome["omero"]["channels"][0]["window"]
    assert window["end"] == pytest.approx(scans.DELTA, rel=0.3) and window["start"] < 1e-8
    moves = ome["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert moves[1]["translation"] == [24, 0, 0]
    small = unfringe.open("v.ome.zarr::1")
    expected = volume.reshape(4, 2, 72, 2, 72, 2).mean((1, 3, 5))
    assert rms(small.frames[:] - expected) < 1e-6 * scans.DELTA
    assert (*small.pixel_size, small.slice_spacing) == pytest.approx([2e-6] * 3)


def test_another_programs_zarr_has_its_scale():
    axes = [{"name": n, "type": "space", "unit": "nanometer"} for n in "zyx"]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [90, 30, 20]}]}
    attributes = {"multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}]}
    group = zarr.create_group("v.zarr", zarr_format=2, attributes=attributes)
    group["s0"] = np.ones((3, 6, 8), "u1")
    data = unfringe.open("v.zarr")
    assert (data.slice_spacing, *data.pixel_size) == pytest.approx([9e-8, 3e-8, 2e-8])


def test_delta_over_beta_points_to_its_inverse(refused, raw):
    Path("a.toml").write_text("delta_beta = 100")
    for flags in ("--delta-beta 100", "--delta_beta=100", "--config a.toml"):
        assert "inverse as --beta-delta" in refused("run raw.nx -o v.tif", flags)
    with pytest.raises(InputError, match="inverse as beta_delta"):
        unfringe.scan(raw, "p.nx", delta_beta=100)


@pytest.mark.parametrize("flags", ["", "--fresnel 0.04", "--distance 0.25m"])
def test_several_scans_are_not_taken_for_distances(refused, raw, flags):
    shutil.copy(raw, "next.nx")
    assert "separate scans. Run each" in refused("run raw.nx next.nx -o v.tif", flags)


def test_views_keep_their_numbers_of_the_raw_scan(cli):
    write_folder(range(30))
    os.truncate("scan/img_0008.tif", 900)
    said = cli(OF_FOLDER, "--angles 0:180deg --views ::2", status=1)
    assert "views (8) failed" in said.err and "are left out: 8." in said.out
    assert "failed frames: 8" in cli("info v_phase.nx").out


def test_views_that_are_left_out_for_one_cause_share_a_warning(cli):
    views = scans.phases(ANGLES)
    views[[3, 9, 12]] = np.nan
    np.save("p.npy", views)
    said = cli("tomo p.npy -o v.h5 --angles 0:180deg --slices 24").err
    assert said.count("left out") == 1 and "3 views (3, 9, 12) are left out" in said


def test_the_help_of_run_begins_with_ten_flags(cli):
    first = cli("run --help").out.split("╭")[1]
    flags = re.findall(r"^│ [* ]  (--[a-z-]+)", first, re.MULTILINE)
    assert "A first run" in first and len(flags) == 10 and "--material" in flags


def test_a_driver_without_a_library_is_named_and_all_cores_work(cli, monkeypatch, raw):
    monkeypatch.setattr(devices, "_has_cuda_driver", lambda: True)
    monkeypatch.setattr(devices.importlib.util, "find_spec", lambda name: name == "cupy")
    said = cli("scan raw.nx -o p.nx --method ctf --views :2").out
    assert "runs on the CPU. CuPy cannot use GPU 0 (No module" in said and devices.is_cpu("auto")


def test_a_lack_of_device_memory_ends_the_scan(monkeypatch, raw):
    calls = []

    def fail(*_):
        calls.append(1)
        raise RuntimeError("CUDA out of memory")

    monkeypatch.setattr(portable.PortableMisfit, "__call__", fail)
    with pytest.raises(InputError, match="^The device ran out of memory"):
        unfringe.scan(raw, "p.nx", dtype="float64")
    assert len(calls) < 8


def test_a_list_of_device_arrays_stays_on_the_device():
    import array_api_strict as xp

    device, hologram = xp.Device("device1"), scans.holograms([0])[0]
    phase = unfringe.retrieve([xp.asarray(hologram, device=device)], 0.04, "ctf").phase
    assert phase.device == device


def test_cupy_is_given_room_for_all_fft_plans(monkeypatch):
    sizes = [16]
    cache = types.SimpleNamespace(get_size=lambda: sizes[-1], set_size=sizes.append)
    config = types.SimpleNamespace(get_plan_cache=lambda: cache)
    cupy = types.SimpleNamespace(
        __name__="cupy",
        ones=np.ones,
        fft=types.SimpleNamespace(fft=np.fft.fft, config=config),
        cuda=types.SimpleNamespace(Device=lambda _: contextlib.nullcontext()),
    )
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setitem(sys.modules, "array_api_compat.cupy", cupy)
    with devices.choose_engine("cupy", "float32", (16, 16)).context():
        assert sizes[-1] > 2 * 16


@pytest.mark.parametrize(
    "text",
    [
        "view,angle,x\n0,0.0,1.25\n1,22.5,-7.75\n2,45.0,4.5\n3,67.5,0.5",
        "0.1 2.5 0.93\n0.2 -1.5 0.97\n0.3 4.5 0.91\n0.4 0.5 0.99",
    ],
)
def test_a_table_of_shifts_whose_columns_are_unclear_is_refused(text):
    Path("s.csv").write_text(text)
    with pytest.raises(InputError, match="head those two columns x and y"):
        read_shifts(Path("s.csv"))


def test_the_numbered_parts_of_a_growing_virtual_dataset_are_inputs(refused):
    for k in range(2):
        with h5py.File(f"part_{k}.h5", "w") as file:
            file["data"] = np.ones((1, 16, 16), "f4")
    whole = h5py.h5s.create_simple((2, 16, 16), (h5py.h5s.UNLIMITED, 16, 16))
    whole.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (1, 1, 1), (1, 16, 16))
    mapping = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    mapping.set_virtual(whole, b"part_%b.h5", b"data", h5py.h5s.create_simple((1, 16, 16)))
    with h5py.File("all.h5", "w") as file:
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_FLOAT, whole, dcpl=mapping)
    assert "overwrite the input" in refused("scan all.h5 -o part_1.h5 --fresnel 0.1 --overwrite")


@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("# start angle: 0\n# end angle: 42\n# step angle: 6", "{a}"),
        ("angle,note", "{a},set angle={k}"),
        ("start angle = 0\nstep angle = 6\n# angle = 99", "frame {k}: angle = {a}"),
        ("", "t=3; omega={comma}; n={k}"),
        ("#NB degrees", "img {k} angle (deg) = {a}"),
    ],
)
def test_what_else_a_file_says_of_angles_is_no_view(heading, line):
    angles = 0.5 + 6 * np.arange(8)
    rows = [line.format(k=k, a=a, comma=str(a).replace(".", ",")) for k, a in enumerate(angles)]
    Path("a.txt").write_text("\n".join([heading, *rows]))
    np.testing.assert_array_equal(parse_angles("a.txt", 8, None)[0], angles)


@pytest.mark.parametrize("name", ["scan_-{k:04}", "img_{a}deg"])
def test_names_with_one_sign_keep_their_order(name):
    for k in range(9):
        tifffile.imwrite(name.format(k=k, a=-20 * k) + ".tif", frame(k))
    assert levels(open_source(".").frames) == list(range(9))


@pytest.mark.parametrize(
    ("stacks", "images", "name"),
    [
        (["data"], [f"previews/p_{k}" for k in range(5)], "a.h5"),
        ([f"distance_{k}" for k in range(5)], [], "a.h5"),
        (["raw/data"], ["raw/mask"], "a.h5::raw"),
    ],
)
def test_other_datasets_are_not_taken_for_a_series(stacks, images, name):
    with h5py.File("a.h5", "w") as file:
        file.update(dict.fromkeys(stacks, np.ones((20, 8, 8))) | dict.fromkeys(images, frame(1)))
    with pytest.raises(InputError, match="Pick one"):
        open_source(name)


def test_a_strip_of_three_rows_gets_a_warning():
    with pytest.warns(UserWarning, match="only 3 pixel"):
        unfringe.retrieve(scans.holograms([0], rod=50)[:, :3], 0.04, **scans.SAMPLE)


def test_no_angle_stands_in_for_an_empty_column_of_shifts():
    Path("s.csv").write_text("angle,x,y\n0,1.5,\n45,2.5,\n90,0.3,\n135,1,\n")
    with pytest.raises(unfringe.InputError, match="Line 2"):
        read_shifts(Path("s.csv"))
