"""Flats in time, a recording's parts, registration, outputs' suffixes and misleading messages."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from helpers import balls, holograms_of, noisy, open_source, raw_scan, rms
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe._alignment.registration import Registration

VIEWS = 8


@pytest.fixture(autouse=True)
def _folder(cli):
    """Each test runs in an empty folder."""


def write(name, values, first=0):
    """Files of one frame each if the name has a place for their number, and else one stack."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    frames = np.array([np.broadcast_to(value, (16, 24)) for value in values], "f4")
    if "{" not in name:
        tifffile.imwrite(name, frames, photometric="minisblack")
    for k, frame in enumerate(frames if "{" in name else (), first):
        tifffile.imwrite(name.format(k), frame)


def values(frames):
    return [frame[0, 0] for frame in frames]


def flats_used(inputs, **options):
    """The level of the flat that each view, of level 1000, is divided by."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        views = unfringe.prepare(inputs, 0.1, decay=False, **options)
        return [1000 / view.mean() for view in views]


RISING = pytest.approx(np.linspace(1010, 1150, VIEWS), rel=1e-5)  # from 1000 before to 1160 after


@pytest.mark.parametrize(
    ("before", "views", "after"),
    [
        ("FlatBefore/im{}", "Projections/im{}", "FlatAfter/im{}"),
        ("ob_pre/a{}", "bone/b{}", "ob_post/a{}"),
        ("flats/flat_start_{}", "radios/r{}", "flats/flat_end_{}"),
        ("flats/{}", "tomo/{}", "flats2/{}"),
        ("white/w{}", "post_mortem/post_mortem_{}", "white_after/w{}"),
        ("flat_0098/f{}", "scan_0099/s{}", "flat_0100/f{}"),
        ("flat/run12_{}", "tomo/run13_{}", "flat/run14_{}"),
        ("preflat_{}", "img_{}", "postflat_{}"),
        ("flats_before/f{}", "img_{}", "flats_after/f{}"),
        ("flat_before", "img", "flat_after"),
    ],
)
def test_flats_are_interpolated_where_their_names_tell(before, views, after):
    names = [f"set/{name}.tif" for name in (before, views, after)]
    for name, levels in zip(names, ([1000] * 6, [1000] * VIEWS, [1160] * 2), strict=True):
        write(name, levels)
    first, scan, last = (name.format("[0-9]*") for name in names)
    assert flats_used("set") == RISING
    assert flats_used(scan, flat=[last, first]) == RISING
    if "/" in views:
        assert flats_used("set/*/*.tif") == RISING


def test_one_pattern_or_folder_may_hold_both_series_and_the_darks():
    write("tomo/t{}.tif", [1100] * VIEWS)
    write("refs/flat_before_{}.tif", [1100] * 9)
    write("refs/flat_after_{}.tif", [1260] * 2)
    write("refs/dark_{}.tif", [100] * 12)
    assert flats_used("tomo", flat="refs") == RISING
    assert flats_used("tomo", flat="refs/flat*", dark="refs") == RISING


def test_a_files_name_goes_before_its_folders():
    write("set/tomo/flatworm_i{}.tif", [1] * 6)
    write("set/tomo/flatworm_bak{}.tif", [2])
    write("set/references/dark_{}.tif", [3] * 2)
    data = unfringe.open("set")
    assert [values(f) for f in (data.frames, data.flats, data.darks)] == [[1] * 6, [2], [3] * 2]


def test_two_series_are_taken_in_the_order_given_and_three_are_pooled(cli):
    write("tomo/t{}.tif", [1000] * VIEWS)
    for name, level in (("x", 1000), ("b", 1160), ("c", 1080)):
        write(f"{name}.tif", [level] * 2)
    assert flats_used("tomo", flat=["x.tif", "b.tif"]) == RISING
    assert flats_used("tomo", flat=["x.tif", "b.tif", "c.tif"]) == pytest.approx([1080] * VIEWS)
    scan = "scan tomo -o a.nx --fresnel 0.1 --no-decay --flat x.tif --flat b.tif --flat c.tif"
    assert "x.tif, b.tif, c.tif are averaged" in cli(scan).out


@pytest.mark.parametrize("names", [("run21_flat", "run22_flat"), ("flat_pre_a", "flat_pre_b")])
def test_series_that_both_came_before_are_pooled(names):
    write("run23_tomo/t{}.tif", [1000] * VIEWS)
    for name, level in zip(names, (1000, 1160), strict=True):
        write(name + "/f{}.tif", [level] * 2)
    assert flats_used("run23_tomo", flat=list(names)) == pytest.approx([1080] * VIEWS)


def test_given_flats_that_share_the_views_counter_keep_their_places():
    write("a/i{:03d}.tif", [1000] * 2)
    write("b/i{:03d}.tif", [1000] * VIEWS, first=2)
    write("a/i{:03d}.tif", [1160] * 2, first=2 + VIEWS)
    assert flats_used("b", flat="a") == RISING


def test_a_parent_folder_is_one_scan_for_every_command(cli):
    phase = balls((16, 24), peak=-0.3, radius=3, count=2)
    stripes = 1 + 0.1 * np.sin(np.arange(16)[:, None] + np.linspace(0, 1, VIEWS + 2)[:, None, None])
    write("set/Tomo/t{}.tif", 100 + 1000 * holograms_of(phase, [0.2], pad=16) * stripes[1:-1])
    write("set/Flat_Before/before{}.tif", 100 + 1000 * stripes[[0, 0]])
    write("set/Flat_After/after{}.tif", 100 + 1000 * stripes[[-1, -1]])
    write("set/Darks/d{}.tif", [100] * 3)
    write("set/recon/slice{}.tif", [0] * 16)
    assert "flats: 4 in 2 series\n  darks: 3" in cli("info set").out
    scan = "scan set --fresnel 0.2 --angles 0:180deg --alpha 1e-3 --no-decay"
    cli(scan, "-o set/phase")
    cli(scan, "-o followed.nx --follow --timeout 0.5s")
    plain = unfringe.open("set/phase").frames[:]
    assert np.array_equal(plain, unfringe.open("followed.nx").frames[:])
    cli(scan, "-o pooled.nx --flat set/Flat_Before")
    assert rms(plain[-1] - plain[0]) < 0.2 * rms(unfringe.open("pooled.nx").frames[-1] - plain[0])
    assert f"from {VIEWS} views" in cli("tomo set -o t.h5 --angles 0:180deg --axis 11.5").out


def test_several_folders_of_views_are_refused_and_corrected_views_are_no_flats(refused):
    for name in ("near", "far", "flats"):
        write(f"set/{name}/i{{}}.tif", [1] * 6)
    assert "may hold views: far, near" in refused("info set")
    write("set/near/flat_corrected/i{}.tif", [1] * 6)
    write("set/near/dark_field_signal/i{}.tif", [1] * 6)
    assert not open_source("set/near").references


@pytest.mark.parametrize("count", [2, 3, 12])
@pytest.mark.parametrize(
    ("first", "later", "start"),
    [
        ("scan.tif", "scan_{}.tif", 1),
        ("bone_7.tif", "bone_7@{:04d}.tif", 1),
        ("a_MMStack_Pos0.ome.tif", "a_MMStack_Pos0_{}.ome.tif", 1),
        ("scan.tif", "scan-{}.tif", 1),
        ("scan.tif", "scan ({}).tif", 2),
        ("spool.tif", "spool_X{}.tif", 2),
    ],
)
def test_a_first_part_needs_no_number(first, later, start, count):
    names = [first, *(later.format(start + k) for k in range(count - 1))]
    for k, name in enumerate(names):
        write(f"s/{name}", range(5 * k, min(5 * k + 5, 5 * count - 4)))
    source = open_source("s")
    assert not source.concerns
    assert values(unfringe.open("s").frames) == list(range(5 * count - 4))


def test_flats_follow_parts_of_unequal_length():
    write("s/a_flat.tif", [1000] * 2)
    write("s/b.tif", [1000] * 6)
    write("s/b_1.tif", [1000] * 2)
    write("s/c_flat.tif", [1160] * 2)
    assert flats_used("s") == RISING


def test_a_pattern_of_hdf5_files_with_links_has_its_flats_in_time():
    for name, levels in (("a_flat", [1000]), ("b", [1000] * VIEWS), ("c_flat", [1160])):
        with h5py.File(f"{name}.hdf", "w") as file, h5py.File(f"{name}.h5", "w") as master:
            file["data"] = np.multiply.outer(levels, np.ones((16, 24)))
            master["data"] = h5py.ExternalLink(f"{name}.hdf", "data")
    assert flats_used("*.hdf") == RISING
    assert flats_used("*.h5::data") == RISING


def test_a_preview_is_no_first_part_and_absent_parts_are_named():
    write("s/scan.tif", [99])
    for k in range(1, 6):
        write(f"s/scan_{k}.tif", [k, k])
    with pytest.warns(UserWarning, match="left out: scan.tif"):
        assert len(unfringe.open("s").frames) == 10
    for name in ("rec", "rec@0001", "rec@0003"):
        write(f"t/{name}.tif", [1, 2])
    with pytest.warns(UserWarning, match="rec.tif has no part 2"):
        unfringe.open("t")
    with pytest.warns(UserWarning, match=r"goes on in rec@0001.tif.*'t/rec\*'"):
        unfringe.open("t/rec.tif")


def test_a_closed_range_is_named_and_stored(cli):
    write("views.tif", [1] * 37)
    scan = "scan views.tif --fresnel 0.1 --method ctf --views 36 --angles"
    assert "--angles 0:180deg:closed" in cli(scan, "0:180deg -o a.nx").err
    assert "warning" not in cli(scan, "0:180deg:closed -o b.nx").err
    assert unfringe.open("b.nx").angles.tolist() == [180]


FRESNEL, SIDE = [0.02, 0.013], 128
Y, X = np.indices((2 * SIDE, 2 * SIDE)) - SIDE
OBJECTS = {
    "balls": balls(X.shape, seed=4, count=14, reach=0.15),
    "rod": gaussian_filter(-0.1 * np.sqrt(np.maximum(20**2 - X**2, 0)), 0.7),
    "weak": balls(X.shape, seed=5, peak=-0.01),
    "lattice": np.sin(X / 2) * np.sin(Y / 2),
    "grating": 2 * np.sin(X / 3),
    "empty": 0.0 * X,
}


def distances(name, shift=(0, 0), seed=0):
    """Two holograms, of which the second has moved."""
    first, second = holograms_of(OBJECTS[name], FRESNEL)
    inner = slice(SIDE // 2, -SIDE // 2)
    return noisy(np.array([first, np.roll(second, shift, (0, 1))])[:, inner, inner], seed=seed)


def registered(holograms):
    return Registration((SIDE, SIDE), np.transpose([FRESNEL] * 2)).shifts(
        list(np.float32(holograms))
    )


@pytest.mark.parametrize("shift", [(26, 0), (-9, -38)])
def test_a_distance_that_is_far_off_is_registered(shift):
    report = unfringe.scan(distances("balls", shift)[None], "a.nx", FRESNEL, align=True)
    assert unfringe.open("a.nx").record["frames"]["shifts"][0][1] == pytest.approx(shift, abs=0.2)
    assert not report.doubtful


@pytest.mark.parametrize("across", [7, -26])
def test_a_rod_is_registered_across_its_length(across):
    shifts, failed = registered(distances("rod", (0, across)))
    assert shifts[1, 1] == pytest.approx(across, abs=0.2) and not failed


def test_a_distance_that_is_too_far_off_is_marked_with_one_warning():
    with pytest.warns(UserWarning) as caught:
        views = np.array([distances("balls"), distances("balls", (0, 55))])
        report = unfringe.scan(views, "a.nx", FRESNEL, align=True)
    (message,) = (str(w.message) for w in caught if w.category is UserWarning)
    assert "1 of 2 views (1)" in message and "could not be registered" in message
    assert report.doubtful == (1,)
    assert "not registered" in unfringe.open("a.nx").record["frames"]["reason"][1]


@pytest.mark.parametrize("name", OBJECTS)
def test_distances_that_lie_right_are_neither_marked_nor_moved_across(name):
    for seed in range(5):
        shifts, failed = registered(distances(name, seed=seed))
        assert not failed and abs(shifts[1, 1]) < 1


def test_two_specks_in_an_empty_view_are_not_matched():
    holograms = distances("empty")
    holograms[0, 50, 50] = holograms[1, 80, 60] = 6
    shifts, failed = registered(holograms)
    assert not failed and not shifts.any()


@pytest.mark.parametrize("name", ["x.N5", "x.nii.gz", "x.mrc", "x.raw", "x.dcm"])
def test_the_suffix_of_another_format_is_refused(refused, name):
    raw_scan("raw.nx")
    assert "cannot be written as" in refused(f"scan raw.nx --fresnel 0.02 -o {name}")
    assert "cannot be written as" in refused(f"tomo raw.nx -o {name}")
    assert [path.name for path in Path().iterdir()] == ["raw.nx"]


def test_a_folder_may_have_a_dot_and_opens_under_any_name(cli):
    raw_scan("raw.nx")
    cli("scan raw.nx --fresnel 0.02 --method ctf -o run_0.5mm")
    assert unfringe.open(Path("run_0.5mm").rename("old.zarr")).record["kind"] == "scan"


def test_a_material_at_its_edge_is_not_blamed_on_beta_delta():
    with pytest.raises(unfringe.InputError, match="δ of Fe is not positive at 0.706 keV.*=None"):
        unfringe.Retriever((16, 16), 0.1, material="Fe", energies="0.706 keV")
    assert unfringe.beta_delta("Fe", "0.72 keV") > 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        unfringe.Retriever((16, 16), 0.1, material="Fe", energies="0.72 keV")


def test_a_raw_bliss_file_points_to_nxtomomill(cli, refused):
    with h5py.File("raw.h5", "w") as file:
        file.attrs["creator"] = "Bliss"
        for entry in ("2.1", "3.1"):
            file[f"{entry}/instrument/pcolinux/image"] = np.ones((4, 8, 8))
    assert "nxtomomill h52nx" in refused("info raw.h5")
    assert "frames: 4" in cli("info raw.h5::3.1/instrument/pcolinux/image").out


@pytest.mark.parametrize(
    "command", ["info a.h5", "scan a.h5 -o b.nx --fresnel 0.1 --method ctf --overwrite"]
)
def test_angles_are_said_to_be_assumed_only_if_they_are(cli, command):
    with h5py.File("a.h5", "w") as file:
        file["exchange/data"] = np.ones((4, 16, 16))
    assert "has no theta" in cli(command).out
    assert "theta" not in cli(command, "--angles 0:360deg").out
