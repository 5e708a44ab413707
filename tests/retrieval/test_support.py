import numpy as np
import pytest
from helpers import balls, holograms_of, noisy, rms
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe import retrieve
from unfringe._retrieval import stage

PHASE = balls((192, 192), peak=-0.6, radius=18, count=4)
HOLOGRAMS = noisy(holograms_of(PHASE, [6e-3, 5e-3], pad=96), 2000)


@pytest.mark.filterwarnings("error")
def test_the_found_support_holds_the_object_and_helps():
    found = retrieve(HOLOGRAMS, [6e-3, 5e-3], support="auto")
    assert found.support[PHASE < -0.05].all() and found.support.mean() < 2 * (PHASE < 0).mean()
    assert not found.phase[~found.support].any()
    plain = retrieve(HOLOGRAMS, [6e-3, 5e-3], phase_max=0)
    assert rms(found.phase - PHASE) < rms(plain.phase - PHASE)
    outlines = [len(result.plot().axes[1].collections) for result in (plain, found)]
    assert outlines == [0, 1]


def test_a_support_that_cuts_the_object_is_reported(monkeypatch):
    monkeypatch.setattr(stage, "find_support", lambda phase: phase < -0.3)
    with pytest.warns(UserWarning, match="has cut"):
        assert retrieve(HOLOGRAMS, [6e-3, 5e-3], support="auto").doubtful


def test_without_empty_background_none_is_used():
    phase = 6 * gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 3) - 3
    hologram = holograms_of(phase, [0.05], -0.1 * phase, pad=32)
    with pytest.warns(UserWarning, match="no empty background"):
        result = retrieve(hologram, 0.05, beta_delta=0.1, support="auto")
    assert result.support is None and rms(result.phase - phase) < 0.1


def test_it_needs_a_background_of_zero():
    with pytest.raises(unfringe.InputError, match="background of 0"):
        retrieve(HOLOGRAMS, [6e-3, 5e-3], support="auto", phase_max=1)


def test_the_command_takes_the_word(cli):
    np.save("h.npy", HOLOGRAMS[0])
    cli("retrieve h.npy --fresnel 6e-3 --support auto -o p.npy")
    assert (np.load("p.npy") == 0).mean() > 0.6
