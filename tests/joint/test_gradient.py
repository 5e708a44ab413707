"""The joint fit's pieces, against the reference model, finite differences and closed forms."""

import numpy as np
import pytest
from helpers import balls, noisy
from scipy.ndimage import gaussian_filter

from unfringe._engines.kernels import FusedWorkspace
from unfringe._joint import choice
from unfringe._joint.model import SLAB, Model
from unfringe._joint.views import Detector, Measured
from unfringe._joint.volume import Prior, Slabs, dot
from unfringe._physics import model as reference
from unfringe._physics.angles import Angles
from unfringe._retrieval.options import Options
from unfringe._solvers.secant import Products, quasi_newton

SHAPE, FRESNEL, RATIO, VARIANCE = (32, 48), np.array([[0.05] * 2, [0.03] * 2]), 0.02, 1e-3
RNG = np.random.default_rng(0)


def model_of(degrees=range(0, 180, 6), tilt=0.0, probe=None):
    known = dict.fromkeys(Options.__annotations__) | {"shape": SHAPE, "fresnel": FRESNEL}
    known |= {"factors": np.full((2, 1), 1j + RATIO), "probe": probe, "blur": 0.0}
    known |= {"method": "nltikh", "dtype": "float32", "lower": (-np.inf,), "upper": (0,)}
    noise = np.full(2, VARIANCE), np.full(2, 0.01)
    return Model(Options(**known), Angles(np.array(degrees)), 22.3, tilt, 48, (2, 2), *noise, True)


def smooth(shape, sigma=1.5):
    return gaussian_filter(RNG.normal(size=shape), sigma).astype("f4")


class View:
    def __init__(self, model, blur, shift=(0.0, 0.0), held_out=0.0):
        band = model.band(range(SHAPE[0]))
        self.grid, self.blur = (len(band.slabs) * SLAB, model.length), blur
        top = -band.slabs.start * SLAB
        self.window = np.s_[:, top : top + SHAPE[0], model.left : model.left + SHAPE[1]]
        self.x = -balls(self.grid, peak=-1.5, reach=0.15).astype("f4")
        self.data = noisy(self.holograms(0.8 * self.x), 1000).astype("f4")
        self.gains = 1 + 0.02 * smooth(self.data.shape, 0)
        self._view = Measured(self.data, None, np.array(shift), np.zeros((2, 2)), (held_out, 0))
        self._detector = Detector(model, band, blur)

    def holograms(self, x):
        sharp = reference.holograms(-x[None].astype(float), FRESNEL, np.full((2, 1), 1j + RATIO))
        transfer = reference.blur_transfer(tuple(map(np.fft.fftfreq, self.grid)), self.blur)
        return np.fft.ifft2(np.fft.fft2(sharp) * transfer).real[self.window]

    def __call__(self, x, gains=None, aligns=False):
        self.pulls = np.zeros((2, *self.data.shape), "f4")
        gains = self.gains if gains is None else gains
        return self._detector(x, self._view, gains, self.pulls, aligns)


@pytest.mark.parametrize("blur", [0, 0.9])
def test_a_view_has_the_misfit_of_the_reference_model(blur):
    view = View(model_of(), blur)
    model, weights = view.gains * view.holograms(view.x), 1 / VARIANCE / view.data.clip(0.3)
    level = np.sum(weights * model * view.data, (1, 2)) / np.sum(weights * model**2, (1, 2))
    expected = np.sum(weights * (level[:, None, None] * model - view.data) ** 2)
    assert view(view.x)[0].squares == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("tilt", "shift", "has_probe"), [(0, (0, 0), False), (2, (1.3, -0.6), False), (0, (0, 0), True)]
)
def test_a_views_gradients_are_those_of_finite_differences(tilt, shift, has_probe):
    probe = np.exp((0.2 + 1j) * smooth((2, *SHAPE), (0, 2, 2))) if has_probe else None
    view = View(model_of(tilt=tilt, probe=probe), 0.7, shift, held_out=0.1)
    change, gains = 0.02 * smooth(view.grid), 0.005 * smooth(view.data.shape)
    gradient = view(view.x)[1]
    slopes = np.vdot(gradient, change), np.vdot(view.pulls[0], gains)
    for slope, (dx, dg) in zip(slopes, [(change, 0), (0, gains)], strict=True):
        above, below = (view(view.x + s * dx, view.gains + s * dg)[0].squares for s in (1, -1))
        assert (above - below) / 4 == pytest.approx(slope, rel=0.02)


def test_held_out_pixels_do_not_enter_the_gradient():
    view = View(model_of(), 0.7, held_out=0.2)
    fit, gradient = view(view.x)
    view.data[view.pulls[1] == 0] += 0.5
    other, same = view(view.x)
    assert fit.held_pixels / view.data.size == pytest.approx(0.2, abs=0.1)
    assert other.held_squares > 2 * fit.held_squares
    np.testing.assert_array_equal(same, gradient)


def test_a_view_tells_how_much_further_the_sample_lies():
    view = View(model_of(), 1.0, shift=(0.3, -0.2))
    fit = view(0.8 * view.x, np.ones_like(view.gains), aligns=True)[0]
    assert (fit.down, fit.across) == pytest.approx((-0.3, 0.2), abs=0.1)


def test_the_prior_is_its_formula_and_has_its_gradient():
    prior, x = Prior(2.0, 0.05, 3.0, 0.3), smooth((SLAB + 2, 9, 11), 0.5)
    assert 0.2 < np.mean(x[x > 0] < 0.3) < 0.8
    x[0], x[-1] = x[1], x[-2]

    def value(x):
        squares = sum(np.diff(x, axis=k, append=x.take([-1], k)) ** 2 for k in range(3))
        biweight = 0.3**2 / 6 * (1 - (1 - (x.clip(0, 0.3) / 0.3) ** 2) ** 3)
        of_air = x.clip(None, 0) ** 2 / 2 + biweight
        return np.sum(2 * (np.sqrt(squares + 0.05**2) - 0.05) + 3 * of_air)

    inner, gradient = x[1:-1].astype(float), np.zeros_like(x[1:-1])
    assert prior.add_to(gradient, x) == pytest.approx(value(inner), rel=1e-5)
    change = 1e-5 * RNG.normal(size=inner.shape)
    slope = (value(inner + change) - value(inner - change)) / 2
    assert np.vdot(gradient, change) == pytest.approx(slope, rel=1e-3)


def test_spectra_keep_a_slab_and_its_inner_products():
    slabs = Slabs(model_of(), FusedWorkspace(), 1)
    a, b = (smooth((SLAB, 48, 48), 0) * slabs.inside for _ in range(2))
    of_a = slabs.spectra(a).copy()
    assert dot(of_a, slabs.spectra(a + b)) == pytest.approx(np.vdot(a, a + b), rel=1e-4)
    slabs.add_to(b, slabs.spectra(a - b))
    np.testing.assert_allclose(b, a, atol=1e-5)


@pytest.mark.parametrize("frequency", [(6, 9), (-6, 9)])
def test_the_coverage_is_the_projectors_curvature_also_in_a_missing_wedge(frequency):
    model = model_of(range(0, 180, 2))
    left_out, (down, across) = tuple(range(45, 90)), np.divide(frequency, 48)
    slabs, (y, x) = Slabs(model_of(range(0, 90, 2)), FusedWorkspace(), 1), np.indices((48, 48))
    wave = (np.cos(2 * np.pi * (down * y + across * x)) * slabs.inside).astype("f4")
    curvature = np.sum(slabs.project(np.stack([wave] * SLAB))[:, 0] ** 2) / np.sum(wave**2)
    coverage = model.coverage(left_out, np.float32([[down]]), np.float32([[across]])).item()
    full = 90 / np.pi / np.hypot(down, across)
    assert coverage / full == pytest.approx(curvature / full, abs=0.15)


def test_the_direction_is_that_of_the_two_loop_recursion():
    root = RNG.normal(size=(6, 6))
    hessian, filter_ = root @ root.T + np.eye(6), np.diag(RNG.uniform(0.5, 2, 6))
    old = RNG.normal(size=6)
    s = -0.1 * filter_ @ old
    y = hessian @ s
    new = old + y
    vectors = np.array([filter_ @ new, filter_ @ old, s])
    found = quasi_newton(Products(*vectors @ new), Products(old @ vectors[1]), old @ s, 1.0)
    turn = np.eye(6) - np.outer(s, y) / (s @ y)
    inverse = turn @ filter_ @ turn.T * (s @ y) / (y @ filter_ @ y) + np.outer(s, s) / (s @ y)
    np.testing.assert_allclose(found.factors @ vectors, -inverse @ new)


@pytest.mark.parametrize(("vertex", "found"), [(2.3, 2.3), (-0.8, -0.8), (9, 5), (-9, -2)])
def test_the_search_finds_a_parabolas_vertex_within_its_range(vertex, found):
    at = choice.lowest(vertex**2, lambda k: (k - vertex) ** 2, range(-2, 6))
    assert at == pytest.approx(found, abs=0.05)


def test_a_gain_within_the_scatter_keeps_the_usual_value():
    assert choice.lowest(1.0, lambda k: 1 - 0.003 * k + 0.002 * k**2, range(-3, 6)) == 0


def test_a_run_of_hard_views_comes_in_by_halves_and_a_lone_one_stays_out():
    misfits = np.ones(30)
    misfits[[4, 10, 11, 12, 13]] = 50, 20, 90, 80, 30
    views, found = choice.Admission(misfits, np.arange(30)), []
    for _ in range(4):
        found.append(views.left_out)
        views.advance(misfits, is_last=False)
    assert found == [(4, 10, 11, 12, 13), (4, 11, 12), (4, 11), (4,)]
    misfits[10:14] = 1, 5, 40, 1
    views.advance(misfits, is_last=True)
    assert views.left_out == (4, 12)


@pytest.mark.parametrize(("then", "left_out"), [((1, 70, 1), (11,)), ((4, 70, 5), ())])
def test_a_view_that_turns_hard_is_wrong_if_its_neighbours_recover_without_it(then, left_out):
    views = choice.Admission(misfits := np.ones(30), np.arange(30))
    views.advance(np.r_[misfits[:10], 4, 12, 5, misfits[13:]], is_last=False)
    assert views.left_out == (11,)
    views.advance(np.r_[misfits[:10], then, misfits[13:]], is_last=False)
    assert views.left_out == left_out


def test_the_last_view_of_a_steep_wall_comes_in_though_its_misfit_has_risen():
    views = choice.Admission(np.r_[np.ones(10), 20, 50, 20, np.ones(17)], np.arange(30))
    for misfit, left_out in (51, (11,)), (40, ()):
        views.advance(np.r_[np.ones(10), 2, misfit, 2, np.ones(17)], is_last=False)
        assert views.left_out == left_out


def test_views_that_turn_hard_in_two_places_each_wait_once():
    views, misfits = choice.Admission(np.ones(30), np.arange(30)), np.ones(30)
    misfits[10:13] = misfits[20:23] = 4, 12, 5
    for left_out in (11, 21), ():
        views.advance(misfits, is_last=False)
        assert views.left_out == left_out


def test_trials_that_gain_only_by_coming_later_do_not_move_the_search():
    later = iter(1 + 0.5 ** np.arange(1, 20))
    assert abs(choice.lowest(2.0, lambda k: next(later) + 0.02 * k**2, range(-3, 6))) < 1.5
