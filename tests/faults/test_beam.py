"""The beam's change is told from the sample, or the scan says that it cannot be."""

import warnings

import numpy as np
import pytest
import scans
from helpers import rms
from scans import SAMPLE, blanks, counts, holograms, write_raw

import unfringe

ANGLES = np.arange(0, 180, 10.0)
TIME = np.linspace(0, 1, len(ANGLES))[:, None, None]
SAMPLES = {
    "narrow": {},
    "half the field": {"rod": 38},
    "nearly all": {"rod": 64},
    "overfilling": {"rod": 105},
    "far overfilling": {"rod": 230},
    "offset": {"rod": 108, "axis": 17},
}
BEAMS = {
    "dim views": np.where(abs(TIME - 0.45) < 0.07, 0.7, 1),
    "brighter flats": 0.4 + 0 * TIME,
    "dimmer flats": 1.3 + 0 * TIME,
    "fading": 0.95 - 0.12 * TIME,
    "drifting": np.exp(-TIME * (0.15 + 0.05 * np.linspace(-1, 1, scans.COLS))),
}


@pytest.fixture(autouse=True)
def _folder(cli):
    """Each test runs in an empty folder."""


def errors_of_level(clean, **options):
    with unfringe.prepare("raw.nx", beta_delta=scans.RATIO, **options) as views:
        return abs(np.nanmean(views[:][:, 0], axis=(1, 2)) / clean.mean(axis=(1, 2)) - 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_the_corrections_do_no_harm_and_say_nothing(name):
    write_raw("raw.nx", counts(holograms(ANGLES, **SAMPLES[name])), ANGLES)
    errors = []
    for output, options in (("on.nx", {}), ("off.nx", {"decay": False})):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert unfringe.scan("raw.nx", output, **SAMPLE, **options).doubtful == ()
        errors.append(rms(unfringe.open(output).frames[:] - scans.phases(ANGLES, **SAMPLES[name])))
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("name", ["narrow", "half the field"])
def test_a_change_of_the_beam_is_divided_out(name, beam):
    clean = holograms(ANGLES, **SAMPLES[name])
    write_raw("raw.nx", counts(clean * BEAMS[beam]), ANGLES)
    assert errors_of_level(clean).max() < 0.003


@pytest.mark.parametrize("beam", ["dim views", "brighter flats", "fading"])
def test_one_empty_side_is_enough(beam):
    clean = holograms(2 * ANGLES, **SAMPLES["offset"])
    write_raw("raw.nx", counts(clean * BEAMS[beam]), 2 * ANGLES)
    assert errors_of_level(clean).max() < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("beam", ["brighter flats", "dimmer flats", "fading"])
def test_without_empty_beam_nothing_is_changed_and_the_flag_is_named(cli, beam):
    clean = holograms(ANGLES, rod=105) * BEAMS[beam]
    write_raw("raw.nx", counts(clean), ANGLES)
    printed = cli("scan raw.nx -o p.nx --beta-delta 0.012")
    assert "too little empty beam" in printed.err and "add --decay" in printed.err
    frames = unfringe.open("p.nx").record["frames"]
    assert all(frames["doubtful"]) and "no empty beam" in frames["reason"][0]
    with pytest.warns(UserWarning, match="decay=False"):
        assert errors_of_level(clean).max() < 0.001


@pytest.mark.slow
def test_dim_views_of_a_wide_sample_are_marked_and_left_out(cli):
    angles = np.arange(0, 180, 3.0)
    views = holograms(angles, rod=105)
    views[20:23] *= 0.8
    write_raw("raw.nx", counts(views), angles)
    assert "3 of 60 views (20, 21, 22)" in cli("scan raw.nx -o p.nx --beta-delta 0.012").err
    assert "beam changed: frames 20, 21, 22" in cli("info p.nx").out
    assert "57 of 60 views are used" in cli("tomo p.nx -o s.h5 --slices 24 --axis 73.3").out
    assert not {20, 21, 22} & set(unfringe.open("s.h5").record["views"])


@pytest.mark.parametrize("place", ["instrument__detector__count_time", "control__data"])
def test_recorded_exposures_and_currents_settle_it(place):
    clean, doses = holograms(ANGLES, rod=105), 0.6 - 0.2 * TIME
    recorded = np.r_[np.zeros(8), np.ones(8), doses.ravel()] * 0.2
    write_raw("raw.nx", counts(clean * doses), ANGLES, **{place: (recorded, "s")})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert errors_of_level(clean).max() < 0.001


def test_a_view_without_beam_is_marked():
    views = holograms(ANGLES)
    views[5] *= 0.01
    write_raw("raw.nx", counts(views), ANGLES)
    with pytest.warns(UserWarning, match="doubtful"):
        assert unfringe.scan("raw.nx", "p.nx", **SAMPLE).doubtful == (5,)


def test_the_material_changes_no_hologram_where_the_beam_shows():
    write_raw("raw.nx", counts(holograms(ANGLES) * BEAMS["drifting"]), ANGLES, blanks(1.1))
    with unfringe.prepare("raw.nx") as plain, unfringe.prepare("raw.nx", material="Cu") as copper:
        np.testing.assert_array_equal(plain, copper)


def test_a_wide_sample_that_is_taken_for_pure_phase_gets_a_warning():
    write_raw("raw.nx", counts(holograms(ANGLES, rod=105)), ANGLES)
    with pytest.warns(UserWarning, match="If the sample absorbs, give its material"):
        unfringe.scan("raw.nx", "p.nx", method="ctf", views=0)
