"""Regularization that follows the data."""

import logging

import numpy as np
import pytest
from helpers import balls, holograms_of, noisy, phases_in, raw_scan, rms
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe import retrieve
from unfringe._retrieval.statistics import measure

WEAK = gaussian_filter(balls((256, 256), peak=-0.3, radius=22, count=5), 2)
CLEAN = holograms_of(WEAK, [4e-3], pad=128)
PAPERS = 1e-3, 0.1


@pytest.mark.parametrize("photons", [100, 1000, 10000])
def test_a_weak_object_comes_out_better_than_with_the_papers_alpha(photons):
    ours, papers = (
        rms(retrieve(noisy(CLEAN, photons), 4e-3, phase_max=0, alpha=alpha).phase - WEAK)
        for alpha in (None, PAPERS)
    )
    assert ours < 0.7 * papers and ours < 0.7 * rms(WEAK)


@pytest.mark.parametrize("blur", [0, 0.6, 1.0])
def test_the_noises_power_is_found_under_a_blur(blur):
    noise = gaussian_filter(np.random.default_rng(1).normal(0, 0.08, CLEAN.shape), (0, blur, blur))
    assert 0.7 < measure(CLEAN + noise).noise / 0.08**2 < 1.6
    ours, papers = (
        rms(retrieve(CLEAN + noise, 4e-3, phase_max=0, alpha=alpha).phase - WEAK)
        for alpha in (None, PAPERS)
    )
    assert ours < 0.8 * papers


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"phase_max": 0},
        {"phase_max": 0, "blur": 1},
        {"support": "auto"},
        {"method": "ctf", "phase_max": 0},
        {"method": "ict", "beta_delta": 0.01},
        {"method": "paganin"},
    ],
    ids=str,
)
def test_the_choice_given_back_repeats_the_result(options, caplog):
    holograms = noisy(CLEAN, 500)
    with caplog.at_level(logging.INFO, "unfringe"):
        first = retrieve(holograms, 4e-3, **options)
    assert f"alpha=({first.alpha[0]:g}, {first.alpha[1]:g}" in caplog.text
    again = retrieve(holograms, 4e-3, alpha=first.alpha, tv=first.tv, **options)
    np.testing.assert_array_equal(again.phase, first.phase)


def test_the_flats_drift_does_not_swamp_a_very_faint_object():
    phase = WEAK / 50
    drift = gaussian_filter(np.random.default_rng(2).normal(size=WEAK.shape), 40)
    hologram = noisy(holograms_of(phase, [4e-3], pad=128) * (1 + 1e-3 * drift / drift.std()), 1e6)
    ours = retrieve(hologram, 4e-3)
    weaker = retrieve(hologram, 4e-3, alpha=(0.01, *ours.alpha[1:]), tv=ours.tv)
    assert np.std(ours.phase - phase) < 0.8 * np.std(weaker.phase - phase)


def test_what_is_given_is_kept():
    holograms = noisy(CLEAN, 200)
    for options in ({"alpha": PAPERS}, {"solver": "paper"}):
        result = retrieve(holograms, 4e-3, phase_max=0, **options)
        assert result.alpha == (*PAPERS, 2) and result.tv == 0
    assert retrieve(holograms, 4e-3, tv=0.004).tv == 0.004
    assert retrieve(holograms, 4e-3, tv=0).tv == 0


def test_a_retriever_follows_each_view():
    retriever = unfringe.Retriever(WEAK.shape, 4e-3, phase_max=0)
    dim, bright, again = (retriever(noisy(CLEAN, photons)) for photons in (100, 1e4, 100))
    assert dim.tv > 5 * bright.tv
    np.testing.assert_array_equal(again.phase, dim.phase)


def test_a_scan_chooses_once_whichever_views_it_does(cli):
    raw_scan("raw.nx")
    whole = unfringe.scan("raw.nx", "all.nx", 0.02, phase_max=0)
    part = unfringe.scan("raw.nx", "part.nx", 0.02, phase_max=0, views="4:")
    assert whole.tv > 0 and (part.alpha, part.tv) == (whole.alpha, whole.tv)
    np.testing.assert_array_equal(phases_in("part.nx"), phases_in("all.nx")[4:])
    with unfringe.open("all.nx") as out:
        assert tuple(out.record["alpha"][0]) == whole.alpha and out.record["tv"] == whole.tv
    printed = cli("scan raw.nx -o a.nx --fresnel 0.02 --phase-max 0").out
    flags = printed.partition("chosen from the data: ")[2].partition(".\n")[0].replace("and", "")
    cli("scan raw.nx -o b.nx --fresnel 0.02 --phase-max 0", flags)
    np.testing.assert_array_equal(phases_in("b.nx"), phases_in("all.nx"))


def test_the_fourth_level_needs_the_bound():
    with pytest.raises(unfringe.InputError, match="phase_max=0"):
        retrieve(CLEAN, 4e-3, alpha=(0, 0.1, 2, 0.01))
