"""Slices in a cone beam, from exact chords through balls."""

import functools

import numpy as np
import pytest
from helpers import rms
from scipy.ndimage import gaussian_filter

import unfringe
from benchmarks.specimens import cone_chords
from unfringe._engines.fused import rebinning
from unfringe._findings import Findings
from unfringe._operators.projection import Projection
from unfringe._physics.angles import Angles
from unfringe._physics.cone import Cone
from unfringe._tomo.backprojection import BackProjection
from unfringe._tomo.orbit import check_orbit

pytestmark = pytest.mark.filterwarnings("error")
SHAPE, AXIS, PARALLEL = (48, 96), 48.7, 1e-6
HALF, SHORT, FULL = np.arange(0, 180, 1.0), np.arange(0, 200, 1.25), np.arange(0, 360, 1.5)
_RNG = np.random.default_rng(0)
_PLACES = 34 * np.sqrt(_RNG.random(50)) * np.exp(2j * np.pi * _RNG.random(50))
BALLS = np.c_[_PLACES.real, _PLACES.imag, _RNG.uniform([-26, 3, -0.02], [26, 6, -0.005], (50, 3))]


def source_for(fan):
    return SHAPE[1] / 2 / np.tan(np.radians(fan))


def views(fan, angles, axis=AXIS, sense=1, moves=None, balls=BALLS):
    sharp = cone_chords(balls, angles, SHAPE, source_for(fan), axis, sense, moves)
    return gaussian_filter(sharp, (0, 0.7, 0.7))


def volume(data, angles, fan, **options):
    beam = {"pixel_size": "1 um", "source_to_sample": f"{source_for(fan)} um"}
    return unfringe.reconstruct(data, angles, **beam | options)


def difference(found, expected):
    """But for the outer slices, which leave the detector in some views."""
    return rms((found.slices - expected.slices)[5:-5]) / rms(expected.slices[5:-5])


@pytest.mark.parametrize(
    ("fan", "angles", "axis", "sense"),
    [
        (8, FULL, AXIS, 1),
        (3, HALF, AXIS, -1),
        (8, SHORT[::-1], AXIS, 1),
        (8, FULL, 22.4, -1),
        (4, HALF, 53.0, 1),
    ],
    ids=["full turn", "half turn", "short scan backwards", "offset scan", "axis aside"],
)
def test_a_cone_gives_the_parallel_beams_slices(fan, angles, axis, sense, caplog):
    caplog.set_level("INFO")
    expected = volume(views(PARALLEL, angles, axis), angles, PARALLEL, axis=axis)
    assert "cone" not in caplog.text
    found = volume(views(fan, angles, axis, sense), angles, fan)
    assert f"half fan of {fan}°" in caplog.text and ("anticlockwise" in caplog.text) == (sense < 0)
    assert (found.axis, found.tilt) == pytest.approx((axis, 0), abs=0.25)
    assert difference(found, expected) < 0.12


@pytest.mark.parametrize("sense", [1, -1])
def test_a_ball_is_projected_to_its_chords(sense):
    angles, cone = np.array([0, 33.0, 140, 270]), Cone(source_for(12), 23.5, 47.5, sense)
    z, y, x = np.indices((48, 80, 80)) - np.reshape([23.5, 39.5, 39.5], (3, 1, 1, 1))
    ball = np.clip(8.5 - np.sqrt((x - 25) ** 2 + (y + 12) ** 2 + (z - 10) ** 2), 0, 1).astype("f4")
    project = Projection(Angles(angles), 80, 96, AXIS, cone=cone, reach=24)
    found = project(ball)[:, -project.rows_of(range(48)).start :][:, :48]
    exact = cone_chords(np.array([[25, 12, 10, 8, 1.0]]), angles, SHAPE, cone.source, AXIS, sense)
    assert rms(gaussian_filter(found - exact, (0, 1, 1))) < 0.02 * rms(exact)


def test_a_narrow_cone_is_rebinned_to_what_its_rays_give(monkeypatch):
    data, cone, found = views(3, HALF), Cone(source_for(3), 23.5, 47.5, 1), []
    for worst in (rebinning.WORST, 0):
        monkeypatch.setattr(rebinning, "WORST", worst)
        back_project = BackProjection(Angles(HALF), AXIS, 96, "hann", cone=cone, count=48)
        found.append(back_project(data[:, back_project.rows_of(range(4, 20))], range(4, 20)))
    assert 0 < rms(found[0] - found[1]) < 0.04 * rms(found[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fan", "angles"), [(2.5, HALF[::2]), (8, FULL[::2])], ids=["half", "full"]
)
def test_a_wobble_is_reported_and_undone(fan, angles):
    moves, turn = np.random.default_rng(1).normal(0, 1, (len(angles), 2)), np.radians(angles)
    data = views(fan, angles, moves=moves)
    with pytest.warns(UserWarning, match="align=True"):
        volume(data, angles, fan, slices=24)
    basis = np.column_stack([turn**0, np.cos(turn), np.sin(turn)])
    wrong = volume(data, angles, fan, slices=24, align=True).shifts - moves
    assert rms(wrong - basis @ np.linalg.lstsq(basis, wrong)[0]) < 0.15


def test_a_stall_is_seen():
    with pytest.warns(UserWarning, match="stalled"):
        volume(views(8, np.minimum(FULL, 250)), FULL, 8, slices=24, axis=AXIS, cone="clockwise")


@pytest.mark.slow
def test_denoising_follows_the_cone():
    noise = np.random.default_rng(0).normal(0, 0.06, (len(FULL), *SHAPE))
    make = functools.partial(volume, angles=FULL, axis=AXIS, tilt=0)
    expected = make(views(PARALLEL, FULL), fan=PARALLEL)
    plain, denoised = (make(views(8, FULL) + noise, fan=8, denoise=x) for x in (False, "auto"))
    assert difference(denoised, expected) < 0.6 * difference(plain, expected)


@pytest.mark.parametrize(
    ("true", "told", "angles", "options", "words"),
    [
        (8, 8, FULL, {"cone": "off"}, "smears their rim by 3.4 voxels"),
        (PARALLEL, 8, FULL, {}, "no parallax"),
        (14, 14, FULL, {}, r"up to 7\.0°.* slices 7 to 40"),
        (8, 8, HALF, {}, "lacks 16°.* by 196°"),
    ],
    ids=["off", "parallel views", "steep rays", "half turn"],
)
def test_what_the_slices_lack_is_said(true, told, angles, options, words):
    with pytest.warns(UserWarning, match=words):
        assert volume(views(true, angles), angles, told, **options).reasons == ("cone beam",)


@pytest.mark.parametrize(
    ("fan", "angles", "radius", "noise"),
    [(8, FULL[::2], 40, 0.003), (8, FULL[::2], 20, 0), (2.5, HALF[::2], 20, 0.003)],
    ids=["full turn", "no noise", "half turn"],
)
def test_a_round_sample_on_the_axis_gets_no_warning(fan, angles, radius, noise):
    data = views(fan, angles, 52, -1, balls=np.array([[0, 0, 0, radius, -0.01]]))
    data = data + np.random.default_rng(1).normal(0, noise, data.shape)
    assert not volume(data, angles, fan, slices=24).reasons


def test_a_round_holder_does_not_hide_the_parallax(caplog):
    caplog.set_level("INFO")
    balls = np.r_[[[0, 0, 0, 40, -0.01]], BALLS * [0.8, 0.8, 1, 1, 0.1]]
    volume(views(8, FULL[::2], 50, -1, balls=balls), FULL[::2], 8, slices=24)
    assert "turns anticlockwise" in caplog.text


def test_a_crop_far_from_the_sources_plane_has_no_slices_to_trust():
    findings = Findings(is_trial=True)
    check_orbit(Cone(340, 63.5, 47.5, 1), Angles(FULL), (24, 96), range(24), findings)
    assert [one.code for one in findings] == ["cone-beam.aside"]


def test_a_slice_does_not_depend_on_which_others_are_made(cli):
    np.save("p.npy", views(3, HALF))
    beam = "--pixel-size 10um --source-to-sample 916um --source-to-detector 9.16mm"
    command = f"tomo p.npy --angles 0:180deg {beam}"
    assert "half fan of 3°" in cli(command, "-o all.h5").out
    cli(command, "-o some.h5 --slices 3,40 --workers 1")
    with unfringe.open("all.h5") as every, unfringe.open("some.h5") as some:
        np.testing.assert_array_equal(some.frames[:], every.frames[:][[3, 40]])
        assert every.record["geometry"]["effective_pixel"] == pytest.approx(1e-6)
        assert every.record["plan"]["cone"]["source"] == pytest.approx(916)
    assert "other settings" in cli(command.replace("916um", "800um"), "-o all.h5", status=2).err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--source-to-sample 1mm", "Give --pixel-size"),
        ("--source-to-detector 1m --pixel-size 1um", "needs a smaller --source-to-sample"),
        ("--cone clockwise", "Give --source-to-sample"),
        ("--source-to-sample 50um --pixel-size 1um", "The source is 50 voxels from the axis"),
    ],
)
def test_a_cone_that_cannot_be_is_refused(refused, flags, words):
    np.save("p.npy", views(3, HALF[::10]))
    assert words in refused("tomo p.npy -o s.h5 --angles 0:180deg", flags)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_wide_sample_shows_its_sense_in_a_half_turn(sense, caplog):
    caplog.set_level("INFO")
    wide = np.vstack([BALLS + np.array([x, y, 0, 0, 0]) for x in (-30, 35) for y in (-35, 30)])
    volume(views(3, HALF, sense=sense, balls=wide), HALF, 3, slices=24)
    assert f"turns {'anti' * (sense < 0)}clockwise" in caplog.text
