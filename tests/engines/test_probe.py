"""The misfit under a structured beam."""

import numpy as np
import pytest
from engines.agreement import FRESNEL, MODELS, problem, reference_engine

from unfringe._engines.fused.engine import FusedEngine
from unfringe._physics import model

GRID, WINDOW = (48, 80), (41, 67)
PROBE = np.random.default_rng(2).normal(0, 0.2, (3, 2, *GRID)) + np.reshape([1, 0], (2, 1, 1))


@pytest.mark.parametrize("name", MODELS)
def test_both_gradients_match_finite_differences(name):
    misfit, x = problem(reference_engine(), GRID, WINDOW, name)
    by_x, by_probe, rng = np.zeros_like(x), np.zeros_like(PROBE), np.random.default_rng(1)
    misfit.illuminate(PROBE, by_probe)
    misfit(x, by_x)

    def value(x, probe):
        misfit.illuminate(probe)
        return misfit(x, np.zeros_like(x))

    dx, dp = (1e-6 * rng.normal(size=a.shape) for a in (x, PROBE))
    slopes = [
        (value(x + a, PROBE + b) - value(x - a, PROBE - b)) / 2 for a, b in ((dx, 0), (0, dp))
    ]
    assert slopes == pytest.approx([np.vdot(by_x, dx), np.vdot(by_probe, dp)], rel=1e-4)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "free wave"])
def test_the_engines_equal_the_reference_model(name):
    data, weights = np.zeros((2, 3, *GRID))
    window, by_probe = np.s_[:, : WINDOW[0], : WINDOW[1]], []
    data[window], weights[window] = np.random.default_rng(1).uniform(0.5, 1.5, (2, 3, *WINDOW))
    for engine in (reference_engine(), FusedEngine()):
        misfit, x = problem(engine, GRID, WINDOW, name)
        misfit.load(engine.asarray(data[window]), engine.asarray(weights[window]))
        by_probe.append(engine.zeros(PROBE.shape))
        misfit.illuminate(engine.asarray(PROBE), by_probe[-1])
        factors, probe = np.array(MODELS[name]["factors"]), PROBE[:, 0] + 1j * PROBE[:, 1]
        value, expected = model.misfit(x.astype(float), data, weights, FRESNEL, factors, probe)
        assert misfit(x, gradient := np.zeros_like(x)) == pytest.approx(value, rel=2e-5)
        assert abs(gradient - expected).max() < 2e-5 * abs(expected).max()
    assert abs(by_probe[0] - by_probe[1]).max() < 2e-5 * abs(by_probe[0]).max()
