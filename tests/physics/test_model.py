"""The reference model against closed forms and finite differences, and its adjoints."""

import numpy as np
import pytest

from unfringe._physics import model

SHAPE = (15, 22)
FRESNEL = np.array([[0.03, 0.05], [-0.08, -0.08], [np.inf, np.inf]])
FACTORS = {
    "one material": np.array([[1j + 0.1], [1j + 0.1], [0.7j + 0.02]]),
    "two unknowns": np.array([[1j, -1]] * 3),
}


def assert_adjoint(forward, adjoint, x, y):
    assert np.vdot(forward(x), y) == pytest.approx(np.vdot(x, adjoint(y)), rel=1e-10)


def test_propagation_and_its_adjoint():
    x, y = np.random.default_rng(0).normal(size=(2, *SHAPE, 2)) @ [1, 1j]
    numbers = FRESNEL[0]
    assert_adjoint(
        lambda w: model.propagate(w, numbers), lambda w: model.propagate_adjoint(w, numbers), x, y
    )


def test_a_grating_repeats_at_its_talbot_distance():
    grating = np.tile(np.random.default_rng(0).normal(size=(4, 4)), (3, 5)) + 0j
    np.testing.assert_allclose(model.propagate(grating, np.full(2, 1 / 32)), grating, atol=1e-12)
    assert abs(model.propagate(grating, np.full(2, 1 / 20)) - grating).max() > 0.5


@pytest.mark.parametrize("factors", FACTORS.values(), ids=FACTORS)
def test_the_derivative_and_its_adjoint(factors):
    rng = np.random.default_rng(0)
    (x, change), images = (
        rng.normal(size=(2, factors.shape[1], *SHAPE)),
        rng.normal(size=(3, *SHAPE)),
    )
    above, below = (model.holograms(x + h * change, FRESNEL, factors) for h in (1e-6, -1e-6))
    np.testing.assert_allclose(
        model.derivative(x, change, FRESNEL, factors), (above - below) / 2e-6, rtol=1e-6, atol=1e-6
    )
    assert_adjoint(
        lambda h: model.derivative(x, h, FRESNEL, factors),
        lambda y: model.derivative_adjoint(x, y, FRESNEL, factors),
        change,
        images,
    )


@pytest.mark.parametrize("factors", FACTORS.values(), ids=FACTORS)
def test_the_ctf_is_the_derivative_at_no_object(factors):
    change = np.random.default_rng(0).normal(size=(factors.shape[1], *SHAPE))
    gains = model.contrast_transfer(tuple(map(np.fft.fftfreq, SHAPE)), FRESNEL, factors, "f8")
    filtered = np.fft.ifft2(np.einsum("qjrc,qrc->jrc", gains, np.fft.fft2(change))).real
    np.testing.assert_allclose(
        model.derivative(0 * change, change, FRESNEL, factors), filtered, atol=1e-10
    )
