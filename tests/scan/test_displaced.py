"""Scans in which the sample is moved for every view and distance."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cone_beam_phase, holograms_of, noisy, rms, write_nxtomo
from scans import GEOMETRY
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe._physics.angles import Angles
from unfringe._tomo.missing_rows import MissingRows

SIZE, FRESNEL, ANGLES = 96, [0.04, 0.027], np.arange(0, 180, 1.5)
RNG = np.random.default_rng(0)
BALLS = np.c_[RNG.uniform(-60, 60, (300, 3)), RNG.uniform(2, 7, 300), RNG.choice([-1, 1], 300)]
MOVES = RNG.uniform(-SIZE / 4, SIZE / 4, (2, len(ANGLES), 2))  # down and to the right
RECORDED = MOVES + RNG.normal(0, 0.7, MOVES.shape)
QUICK = {"method": "ctf", "alpha": (1e-3, 0.02), "decay": False}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def phase_of(angle, move, pad=0):
    """Light and dense balls in a matrix that is wider than the field."""
    down, across = (np.arange(-pad, SIZE + pad) - (SIZE - 1) / 2 - m for m in move)
    phase, turn = np.zeros((len(down), len(across))), np.radians(angle)
    for x, y, z, radius, sign in BALLS:
        a, b = down - z, across - x * np.cos(turn) - y * np.sin(turn)
        near = np.ix_(abs(a) < radius, abs(b) < radius)
        phase[near] += (
            sign * (1 - (a[near[0]] ** 2 + b[near[1]] ** 2) / radius**2).clip(0) ** 1.5 * radius
        )
    return 0.01 * phase


def holograms(moves):
    return np.array(
        [
            noisy(
                np.array(
                    [
                        holograms_of(phase_of(a, m, 16), [f])[0, 16:-16, 16:-16]
                        for a, m in zip(ANGLES, own, strict=True)
                    ]
                ),
                2e4,
                j,
            )
            for j, (f, own) in enumerate(zip(FRESNEL, moves, strict=True))
        ]
    )


@pytest.fixture(scope="module")
def frames():
    return holograms(MOVES)


def written(frames, recorded):
    """NeXus has y up and x to the left."""
    for j, (own, moves) in enumerate(zip(frames, recorded, strict=True)):
        more = {f"sample__{axis}_translation": (-moves[:, k], "um") for k, axis in enumerate("yx")}
        more["instrument__detector__distance"] = 0.01 / FRESNEL[j], "m"
        write_nxtomo(f"{j}.nx", own, [0] * len(own), ANGLES[: len(own)], **GEOMETRY | more)
    return [f"{j}.nx" for j in range(len(frames))]


def found(name, key):
    return np.array(unfringe.open(name).record["frames"][key])


@pytest.mark.slow
def test_the_volume_is_as_good_as_a_steady_scans(cli, frames):
    unfringe.scan(written(frames, RECORDED), "p.nx", **QUICK)
    assert rms(found("p.nx", "shifts")[:, 1] - (MOVES[1] - MOVES[0])) < 0.2
    report = unfringe.tomo("p.nx", "v.h5")
    assert rms(report.shifts - MOVES[0]) < 0.3
    # A half turn shows its axis in its two end views alone, whose errors therefore count in full.
    assert report.axis == pytest.approx(47.5, abs=0.6)
    geometry = unfringe.Geometry(
        energy="12.39842 keV", pixel_size="1 um", distance=["250 mm", f"{10 / 0.027} mm"]
    )
    unfringe.scan(
        list(holograms(0 * MOVES)), "steady.nx", geometry, angles=ANGLES, align=False, **QUICK
    )
    truths = [phase_of(angle, (0, 0)) for angle in ANGLES]
    truth, steady = (
        unfringe.reconstruct(views, ANGLES, geometry, axis=47.5, tilt=0, level=False).slices
        for views in (truths, unfringe.open("steady.nx").frames[:])
    )
    ours = unfringe.open("v.h5").frames[:]
    for part in np.s_[24:-24, 24:-24, 24:-24], np.s_[4:14, 16:-16, 16:-16]:  # which some views lack
        assert (
            (ours - truth)[part].std()
            < 1.3 * (steady - truth)[part].std()
            < 0.8 * truth[part].std()
        )
    with pytest.warns(UserWarning, match="move the sample by"):
        assert not unfringe.tomo("p.nx", "w.h5", align=False, axis=47.5, slices=40).shifts.any()


@pytest.mark.parametrize("method", ["ctf", "nltikh"])
def test_where_a_distance_saw_nothing_the_first_one_counts(cli, frames, method):
    given = QUICK | {"method": method}
    view = int(abs(MOVES[1] - MOVES[0]).sum(axis=1).argmax())
    unfringe.scan(written(frames, RECORDED), "both.nx", views=view, **given)
    unfringe.scan("0.nx", "first.nx", views=view, **given)
    unseen = np.isnan(unfringe.prepare(["0.nx", "1.nx"], decay=False)[view][1])
    assert unseen.mean() > 0.5
    truth = phase_of(ANGLES[view], MOVES[0, view])
    errors = (unfringe.open(name).frames[0] - truth for name in ("both.nx", "first.nx"))
    both, first = (x - gaussian_filter(x, 4) for x in errors)  # α low weighs less beside two
    assert both[unseen].std() < 1.15 * first[unseen].std() < 0.8 * truth.std()


@pytest.mark.parametrize(
    "matrix", [[[1, 0], [0, 1]], [[0, -1], [1, 0]], [[-1, 0], [0, 1]]], ids=str
)
@pytest.mark.parametrize("count", [1, 2])
def test_the_views_settle_signs_and_axes(cli, frames, matrix, count):
    for j in range(count):
        np.savetxt(f"{j}.txt", np.r_[RECORDED[j, :20] @ matrix + 70 * j, np.zeros((3, 2))])
    names = [f"{j}.txt" for j in range(count)]
    unfringe.scan(list(frames[:count, :20]), "p.nx", FRESNEL[:count], shifts=names, **QUICK)
    assert abs(found("p.nx", "position") - RECORDED[0, :20]).max() < 0.01
    assert rms(found("p.nx", "shifts") - (MOVES - MOVES[0])[:count, :20].swapaxes(0, 1)) < 0.2
    assert unfringe.open("p.nx").record["displaced"] == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["reversed", "of a steady sample", "in another unit"])
def test_a_record_that_does_not_fit_changes_nothing_and_warns(cli, frames, fault):
    recorded = {"reversed": RECORDED[:, ::-1], "in another unit": RECORDED / 3}.get(fault, RECORDED)
    views = holograms(0 * MOVES)[:1] if "steady" in fault else frames[:1]
    with pytest.warns(
        UserWarning, match=r"(2\.[89]|3\.[01]).* times as far" if "unit" in fault else "do not show"
    ):
        unfringe.scan(written(views, recorded[:1]), "p.nx", views=0, **QUICK)
    assert "displaced" not in unfringe.open("p.nx").record


def test_a_followed_scan_and_a_resumed_one_use_the_record_too(cli, frames):
    inputs = written(frames[:, :8], RECORDED[:, :8])
    unfringe.scan(inputs, "p.nx", follow=True, timeout="0.2 s", **QUICK)
    assert rms(found("p.nx", "shifts")[:, 1] - (MOVES[1] - MOVES[0])[:8]) < 0.2
    listed = list(RECORDED[:, :8, ::-1])
    unfringe.scan(inputs, "q.nx", shifts=listed, **QUICK)
    with pytest.raises(unfringe.InputError, match=r"other settings \(shifts\)"):
        unfringe.scan(inputs, "q.nx", shifts=[listed[0], listed[1] + 1], **QUICK)


def test_a_file_in_each_detectors_pixels_follows_the_magnification(cli):
    near, size = np.array([0.3, 0.42]), 128
    lengths = {"source_to_sample": [f"{z} m" for z in near], "source_to_detector": "5 m"}
    geometry = unfringe.Geometry(energy="8 keV", pixel_size="20 um", **lengths)
    moves, zooms = np.random.default_rng(1).uniform(-25, 25, (2, 6, 2)), near / near[0]
    views = [
        noisy(
            np.array(
                [
                    holograms_of(cone_beam_phase(0, -0.3, size, zoom, m), [f * zoom**2], pad=32)[0]
                    for m in own
                ]
            )
        )
        for f, zoom, own in zip(geometry.fresnel_numbers, zooms, moves, strict=True)
    ]
    listed = [own[:, ::-1] / zoom for own, zoom in zip(moves, zooms, strict=True)]
    unfringe.scan(views, "p.nx", geometry, shifts=listed, align=False, **QUICK)
    assert abs(found("p.nx", "shifts")[:, 1] - (moves[1] - moves[0])).max() < 0.02


LINES = [f"{x:.2f} {y:.2f}" for y, x in RECORDED[0, :12]]


@pytest.mark.parametrize(
    "text",
    [
        "x (px),y (px)\r\n" + "\r\n".join(line.replace(" ", ",") for line in LINES),
        "Scan 3\n\n" + "\n".join(line.replace(" ", ";").replace(".", ",") for line in LINES),
        "# nr x y\n" + "\n".join(f"{k}\t{line}" for k, line in enumerate(LINES)),
        "\n".join('"' + line.replace(".", ",").replace(" ", '","') + '"' for line in LINES),
    ],
)
def test_lists_as_people_save_them(cli, frames, text):
    Path("s.txt").write_text(text, "utf-16")
    unfringe.scan(frames[0, :12], "p.nx", FRESNEL[0], shifts="s.txt", views=5, **QUICK)
    assert found("p.nx", "position")[0] == pytest.approx(RECORDED[0, 5], abs=0.01)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES[1:], "11 views, but the scan has 12"),
        ([*LINES, "0 0", "0 0"], "14 views"),
        (["# in um", *LINES], "names the unit um"),
        ([*LINES[:4], "3.1", *LINES[5:]], "Line 5"),
        (["1e-6 2e-6"] * 12, "not in pixels"),
        ([f"{x * 0.17} {y * 0.17}" for y, x in RECORDED[0, :12]], "times as far"),
        ([], "s.txt holds no shifts"),
    ],
)
def test_bad_lists_are_refused(refused, frames, lines, message):
    np.save("h.npy", frames[0, :12])
    Path("s.txt").write_text("\n".join(lines))
    assert message in refused("scan h.npy -o p.nx --fresnel 0.04 --no-decay --shifts s.txt")
    assert not Path("p.nx").exists()


def test_missing_rows_come_from_the_neighbours_in_angle():
    angles, shifts = np.arange(0, 180, 2.0), np.zeros(90)
    shifts[[20, 21, 60]] = 5
    whole = np.add.outer(angles, np.arange(40.0) ** 2).astype("f4")
    sinogram = whole.copy()
    sinogram[[20, 21, 60]] = -1
    MissingRows(Angles(angles), shifts, 30).fill(sinogram, 27)
    np.testing.assert_allclose(sinogram, whole, rtol=1e-6)
    shifts[:30] = -4
    assert MissingRows(Angles(angles), shifts, 30).gaps() == [0, 1, 2, 3]


def scanned(moves, listed, angles=ANGLES, **more):
    views = [
        holograms_of(phase_of(a, m, 16), FRESNEL[:1])[0, 16:-16, 16:-16]
        for a, m in zip(angles, moves, strict=True)
    ]
    given = QUICK | {"angles": angles, "shifts": listed[:, ::-1]} | more
    return unfringe.scan(noisy(np.array(views), 2e4), "p.nx", FRESNEL[0], **given).output


@pytest.mark.slow
def test_the_sign_of_a_slow_drift_is_found_in_the_slices(cli):
    moves = np.c_[np.linspace(-3, 3, 120), 8 * np.sin(np.linspace(0, 9, 120))]
    report = unfringe.tomo(scanned(moves, moves * [-1, 1]), "v.h5", slices=40)
    assert (report.shifts - moves).std(axis=0).max() < 0.2


@pytest.mark.slow
def test_lines_of_the_record_that_are_wrong_are_named(cli):
    listed = RECORDED[0].copy()
    listed[80] += 9, 15
    with pytest.warns(UserWarning, match=r"view\(s\) 80, 81 "):
        report = unfringe.tomo(scanned(MOVES[0], listed), "v.h5", slices=40, axis=47.5)
    assert report.reasons == ("views not aligned",)


@pytest.mark.slow
def test_an_offset_scan(cli):
    moves, angles = MOVES.reshape(-1, 2) / 2, np.arange(0, 360, 1.5)
    report = unfringe.tomo(scanned(moves + np.array([0, 34]), moves, angles), "v.h5", slices=40)
    assert report.axis == pytest.approx(47.5 + 34, abs=0.3)


@pytest.mark.parametrize("sign", [1, -1, 0])
def test_a_single_view_is_moved_whatever_the_records_sign(cli, frames, sign):
    view = int(np.argmin(abs(abs(MOVES[1] - MOVES[0]) - 25).sum(axis=1)))
    inputs = written(frames[:, [view]], RECORDED[:, [view]])
    listed = list(sign * RECORDED[:, [view], ::-1]) if sign else None
    unfringe.scan(inputs, "p.nx", shifts=listed, **QUICK)
    assert found("p.nx", "shifts")[0, 1] == pytest.approx((MOVES[1] - MOVES[0])[view], abs=0.3)


def test_a_crop_takes_what_the_other_distances_saw_outside_it(cli, frames):
    inputs = written(frames, RECORDED)
    whole, part = (unfringe.prepare(inputs, decay=False, crop=c) for c in (None, "32:64,32:64"))
    np.testing.assert_array_equal(part[5], whole[5][:, 32:64, 32:64])


def test_dust_is_a_part_of_the_fixed_pattern(cli, frames):
    dust = 1 - 0.2 * np.exp(-np.sum((np.indices((SIZE, SIZE)) - 40) ** 2, axis=0) / 8)
    dust = dust * np.random.default_rng(0).normal(1, 0.01, dust.shape)
    view = unfringe.prepare(written(frames[:1] * dust, RECORDED[:1]), decay=False)[0][0]
    assert abs(view / frames[0, 0] - 1)[37:44, 37:44].mean() < 0.02
