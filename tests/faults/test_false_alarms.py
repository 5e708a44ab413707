"""Good data get no warning, and no message that is beside the point."""

import numpy as np
import pytest
import scans
from helpers import balls, holograms_of, noisy
from scans import counts, holograms, phases, write_raw

import unfringe

HALF = np.arange(0, 180, 2.0)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def stone(seed):
    """A thick, absorbing object at a short distance."""
    phase = balls((96, 96), seed, peak=-14, radius=22, count=5)
    return noisy(holograms_of(phase, [0.2], -0.01 * phase, pad=32), 3000)


@pytest.mark.parametrize("method", ["paganin", "ict"])
def test_a_filter_is_judged_by_what_it_claims(method):
    assert not unfringe.retrieve(stone(0), 0.2, method=method, beta_delta=0.01).doubtful


def test_a_filter_that_cannot_explain_the_shadow_is_still_doubtful():
    with pytest.warns(UserWarning, match="doubtful"):
        unfringe.retrieve(stone(0), 0.2, method="paganin", beta_delta=0.01, phase_min=-2)


def test_a_filter_without_regularization_does_not_say_that_it_chose_one(cli):
    np.save("h.npy", np.concatenate([stone(0), stone(1)]))
    said = cli("scan h.npy -o p.nx --fresnel 0.2 --method paganin --beta-delta 0.01")
    assert "chosen" not in said.out and "warning" not in said.err


def test_a_finished_output_is_not_said_to_be_written_again(cli):
    np.save("p.npy", phases(HALF))
    command = "tomo p.npy -o s.h5 --angles 0:180deg --slices 24"
    assert "Wrote" in cli(command).out and "Wrote" not in cli(command).out


@pytest.mark.parametrize(("size", "seed"), [(0.15, 0), (0.15, 1), (0.15, 2), (1.5, 0)])
def test_broad_errors_of_the_retrieval_are_no_jumps_and_contradict_no_axis(size, seed):
    rng, across = np.random.default_rng(seed), np.linspace(-1, 1, scans.COLS)
    bends = rng.normal(0, size, (len(HALF), 1, 3)) @ np.array([across**2, across, across**4])
    volume = unfringe.reconstruct(phases(HALF, rod=120) + bends, HALF, slices=24, axis=73.3)
    assert volume.reasons == ()


@pytest.mark.parametrize(("grains", "noise"), [(scans.BALLS, 0.1), ([], 0.01)])
def test_noise_in_a_rod_with_little_vertical_structure_is_no_jitter(grains, noise):
    views = np.random.default_rng(0).normal(phases(HALF, rod=50, balls=grains), noise)
    assert unfringe.reconstruct(views, HALF, slices=24).reasons == ()


@pytest.mark.parametrize("angles", [HALF, 2 * HALF], ids=["half", "full"])
def test_a_symmetric_pillar_is_not_taken_for_sinograms(angles):
    turn, across = np.radians(angles)[:, None, None], np.arange(144) - 73.3
    reach = (45 * np.cos(turn)) ** 2 + (25 * np.sin(turn)) ** 2
    depth = 45 / reach * np.sqrt(np.maximum(reach - across**2, 0))
    views = np.random.default_rng(0).normal(-depth, 0.01, (len(angles), 48, 144))
    assert unfringe.reconstruct(views, angles, slices=24).reasons == ()


def test_only_nan_pixels_that_prepare_did_not_make_get_a_warning(cli):
    views = counts(holograms(HALF[:3]))
    views[:, 9, 20] = 0
    write_raw("raw.nx", views, HALF[:3])
    with unfringe.prepare("raw.nx") as prepared:
        view, geometry = prepared[0], prepared.geometry
    assert np.isnan(view[0, 9, 20])
    unfringe.retrieve(view, geometry, **scans.SAMPLE)
    view[0, 30, 30] = np.nan
    with pytest.warns(UserWarning, match="NaN"):
        unfringe.retrieve(view, geometry, **scans.SAMPLE)


@pytest.mark.parametrize(("rows", "stream"), [(np.s_[9, 20], "out"), (np.s_[9:12], "err")])
def test_a_few_bad_pixels_get_a_note_and_many_a_warning(cli, rows, stream):
    views = counts(holograms(HALF[:1]))
    views[0][rows] = 0
    write_raw("raw.nx", views, HALF[:1])
    assert "weight 0" in getattr(cli("scan raw.nx -o p.nx --beta-delta 0.012"), stream)
    if stream == "err":
        with unfringe.prepare("raw.nx") as prepared, pytest.warns(UserWarning, match="weight 0"):
            prepared[0]
