"""A volume must predict its views, and the pattern of its failure names the fault."""

import functools
import re
import warnings

import numpy as np
import pytest
from helpers import rms

import unfringe
from unfringe._findings.wording import OF_SLICES
from unfringe._report.verdict import CHECKS

ROWS, COLS, HALF = 32, 80, np.arange(0, 180, 2.0)
TIME = np.arange(len(HALF)) / len(HALF)
LATER = TIME >= 0.6  # from view 54 on


def views(angles=HALF, down=0.0, right=0.0, scale=1.0, reach=28, seed=0):
    """Gaussian grains in closed form, with noise and a striped detector."""
    rng = np.random.default_rng(seed)
    count = reach**2 // 12
    place = reach * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    heights, widths = rng.uniform(-16, 16, count), rng.uniform(1.2, 2.5, count)
    turn, down, right, scale = (x[:, None] for x in np.broadcast_arrays(angles, down, right, scale))
    middles = scale * heights + down, scale * (place * np.exp(-1j * np.radians(turn))).real + right
    y, x = (
        np.exp(-0.5 * ((np.arange(n) - (n - 1) / 2 - at[..., None]) / widths[:, None]) ** 2)
        for n, at in zip((ROWS, COLS), middles, strict=True)
    )
    clean = -y.swapaxes(1, 2) @ x
    return (rng.normal(clean, 0.03) + rng.normal(0, 0.02, COLS)).astype("f4")


def checked(stack, angles=HALF, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        volume = unfringe.reconstruct(stack, angles, **{"slices": 16} | options)
    return volume, " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("reach", [28, 70], ids=["whole", "wide"])
@pytest.mark.parametrize(
    "angles",
    [HALF, 2 * HALF, np.delete(HALF, [30, 31, 60]), np.arange(90) * 111.246 % 180],
    ids=["half", "full", "gaps", "golden"],
)
def test_a_good_scan_gets_no_warning(angles, reach, seed):
    assert checked(views(angles, reach=reach, seed=seed), angles)[1] == ""


@pytest.mark.parametrize("reach", [28, 70], ids=["whole", "wide"])
@pytest.mark.parametrize(
    ("fault", "reason", "words"),
    [
        ({"angles": np.minimum(HALF, 108)}, "rotation stalled", r"view 5[2-5] on"),
        ({"angles": 0 * HALF}, "rotation stalled", "view 0 on"),
        (
            {"right": 2.0 * LATER},
            "sample moved",
            r"at view 54, by about (1\.[7-9]|2\.[0-3]) pixels",
        ),
        ({"down": 2.0 * LATER}, "sample moved", "at view 54"),
        ({"right": np.random.default_rng(0).normal(size=90)}, "views not aligned", "align=True"),
        ({"scale": 1.05 - 0.1 * TIME}, "sample changed", "its shape"),
        ({"angles": HALF + 12 * ((TIME > 0.3) & (TIME < 0.5))}, "views disagree", "view (28|45)"),
    ],
    ids=["stall", "never", "jump", "drop", "jitter", "shrinking", "other"],
)
def test_a_fault_is_named(fault, reason, words, reach):
    axis = 39.5 if "scale" in fault else None  # since the ends then match nowhere
    with pytest.warns(UserWarning, match=words):
        volume = unfringe.reconstruct(views(**fault, reach=reach), HALF, slices=16, axis=axis)
    assert volume.reasons == (reason,)


def test_drifts_are_found():
    assert "last views lie about" in checked(views(down=2 * TIME, reach=70))[1]
    assert "from side to side" in checked(views(right=1.5 * np.sin(4 * np.pi * TIME)))[1]


def test_a_change_between_half_turns_is_named():
    angles = np.arange(0, 540, 3.0)
    assert checked(views(angles), angles)[1] == ""
    scale = np.linspace(1.05, 0.95, len(angles))
    assert "between the scan's half turns" in checked(views(angles, scale=scale), angles)[1]


@pytest.mark.parametrize("align", [False, True])
def test_a_missing_sample_is_named_and_the_axis_is_not_blamed(align):
    noise = np.random.default_rng(0).normal(size=(90, ROWS, COLS))
    volume, said = checked(noise, align=align)
    assert volume.reasons == ("no sample",) and "axis" not in said


@pytest.mark.parametrize("way", ["down", "right"])
def test_alignment_puts_a_sample_back_where_it_was_before_a_jump(way):
    good, jumped = checked(views())[0].slices, views(**{way: 3.0 * LATER})
    volume, said = checked(jumped, align=True)
    assert not said and rms(volume.slices - good) < 0.2 * rms(checked(jumped)[0].slices - good)


@pytest.mark.parametrize("scale", [1.0, 1.05 - 0.1 * TIME], ids=["steady", "shrinking"])
def test_alignment_invents_no_sideways_shifts(scale):
    assert not checked(views(scale=scale), align=True)[0].shifts[:, 1].any()


def test_an_interior_scan_is_relative_until_it_has_a_reference():
    geometry = unfringe.Geometry(energy="12.39842 keV", pixel_size="1 um", distance="1 m")
    of = functools.partial(checked, geometry=geometry)
    wide, said = of(0.01 * views(reach=70))
    assert wide.relative and not said and not of(0.01 * views(), reference=1e-6)[0].relative
    anchored = of(0.01 * views(reach=70), reference="water")[0]
    middle = np.s_[0, 20:60, 20:60]
    # 334 electrons in a nm³, times the electron's radius and λ²/2π.
    water = 334e27 * 2.818e-15 * 1e-20 / (2 * np.pi)
    assert not anchored.relative
    assert np.median(anchored.slices[middle]) == pytest.approx(water, rel=0.01)
    assert np.ptp((anchored.slices - wide.slices)[middle]) < 1e-12


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference": "water"}, "needs slices of δ"),
        ({"reference": 2}, "Give a material, or its δ"),
        ({"reference_density": "1 g/cm3"}, "is for a named"),
    ],
)
def test_a_reference_that_cannot_be_used_is_refused(options, words):
    with pytest.raises(unfringe.InputError, match=words):
        unfringe.reconstruct(views(), HALF, **options)


def test_a_small_sample_in_a_tall_field_is_seen():
    tall = np.random.default_rng(1).normal(0, 0.03, (90, 700, COLS)).astype("f4")
    tall[:, 334:366] = views()
    assert checked(tall, slices=350)[1] == ""
    tall[:, 334:366] = views(right=2.0 * LATER)
    assert "moved at view 54" in checked(tall, slices=350)[1]


def test_a_large_jump_is_a_jump_and_a_lost_view_hides_no_drift():
    assert re.search("at view 54, by about (5.[7-9]|6.[0-3])", checked(views(right=6.0 * LATER))[1])
    swaying = views(right=1.5 * np.sin(4 * np.pi * TIME))
    swaying[10] = np.nan
    assert "from side to side" in checked(swaying)[1]


def test_a_rod_on_the_axis_has_not_stalled_and_constant_views_show_nothing():
    rod = -np.sqrt(np.maximum(20**2 - (np.arange(COLS) - 40.2) ** 2, 0))
    assert checked(np.tile(rod, (90, ROWS, 1)))[1] == ""
    assert checked(np.full((90, ROWS, COLS), -0.3), align=True)[0].reasons == ("no sample",)


def test_every_mark_of_the_slices_fails_a_check():
    assert all(any(code.startswith(x.codes) for x in CHECKS.values()) for code in OF_SLICES)
