import numpy as np
import pytest
from helpers import balls, holograms_of, noisy, rms
from scipy.optimize import lsq_linear, minimize

import unfringe
from benchmarks import samples
from unfringe import retrieve
from unfringe._engines.fused.misfit import FusedMisfit

FRESNEL = [0.012, 0.009, 0.007]
PHASE = balls((128, 144), peak=-2)
HOLOGRAMS = noisy(holograms_of(PHASE, FRESNEL, pad=96))


def ctf_gains(shape, fresnel, ratio):
    squared = np.fft.fftfreq(shape[0])[:, None] ** 2 + np.fft.fftfreq(shape[1]) ** 2
    chi = np.pi * squared / np.reshape(fresnel, (-1, 1, 1))
    return 2 * (np.sin(chi) + ratio * np.cos(chi))


@pytest.mark.parametrize("shape", [(48, 64), (37, 53)])
def test_ctf_is_the_papers_closed_form(shape):
    holograms, gains = holograms_of(balls(shape), FRESNEL), ctf_gains(shape, FRESNEL, 0.1)
    spectrum = (gains * np.fft.fft2(holograms - 1)).sum(0) / (0.05 + (gains**2).sum(0))
    result = retrieve(holograms, FRESNEL, "ctf", beta_delta=0.1, alpha=0.05, margin=0)
    np.testing.assert_allclose(result.phase, np.fft.ifft2(spectrum).real, atol=1e-5)
    np.testing.assert_allclose(result.absorption, -0.1 * result.phase, atol=1e-7)


def test_constrained_ctf_is_bounded_least_squares():
    shape, size = (16, 16), 256
    hologram = noisy(holograms_of(balls(shape, radius=3), [0.05]))
    basis = np.fft.fft2(np.eye(size).reshape(size, *shape))
    matrix = np.fft.ifft2(basis * ctf_gains(shape, 0.05, 0)).real.reshape(size, size).T
    data = np.r_[hologram.ravel() - 1, np.zeros(size)]
    expected = lsq_linear(np.vstack([matrix, 0.2 * np.eye(size)]), data, (-0.4, 0), "bvls").x
    found = retrieve(
        hologram, 0.05, "ctf", alpha=0.04, phase_min=-0.4, phase_max=0, margin=0, tol=1e-6
    )
    np.testing.assert_allclose(found.phase.ravel(), expected, atol=1e-4)


def test_nltikh_is_the_minimum_that_scipy_finds():
    hologram = noisy(holograms_of(balls((12, 12), radius=3, count=2), [0.08], 0.01))

    def functional(x):
        phase = x.reshape(12, 12)
        return np.sum((holograms_of(phase, [0.08], -0.1 * phase) - hologram) ** 2) + 0.05 * x @ x

    expected = minimize(
        functional, np.zeros(144), bounds=[(None, 0)] * 144, tol=1e-13, options={"maxfun": 10**6}
    )
    found = retrieve(
        hologram, 0.08, beta_delta=0.1, alpha=0.05, phase_max=0, margin=0, tol=1e-9, dtype="float64"
    )
    np.testing.assert_allclose(found.phase.ravel(), expected.x, atol=1e-4)


@pytest.mark.filterwarnings("ignore:The retrieval did not converge")
@pytest.mark.parametrize("solver", ["multilevel", "paper"])
def test_nltikh_tends_to_ctf_for_weak_objects(solver):
    differences = []
    for strength in (0.1, 0.01):
        holograms, options = (
            holograms_of(strength * PHASE, FRESNEL),
            {"alpha": (1e-3, 0.1, 0.1), "margin": 0},
        )
        linear = retrieve(holograms, FRESNEL, "ctf", **options).phase
        nonlinear = retrieve(holograms, FRESNEL, solver=solver, tol=1e-5, **options).phase
        differences.append(rms(nonlinear - linear) / rms(linear))
    assert differences[1] < 0.15 * differences[0] < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("margin", [0, "auto"])
def test_both_solvers_reach_the_same_minimum(margin):
    options = {"phase_max": 0, "alpha": (1e-3, 0.1), "tol": 1e-6, "max_iter": 9000}
    ours, papers = (
        retrieve(HOLOGRAMS, FRESNEL, margin=margin, solver=solver, **options)
        for solver in ("multilevel", "paper")
    )
    assert ours.history[-1].objective == pytest.approx(papers.history[-1].objective, rel=1e-4)
    assert rms(ours.phase - papers.phase) < 0.01 * rms(PHASE)


def test_nltikh_recovers_a_strong_object_that_ctf_does_not():
    result = retrieve(HOLOGRAMS, FRESNEL, phase_max=0)
    assert result.converged and not result.doubtful
    assert rms(result.phase - PHASE) < 0.03
    assert rms(retrieve(HOLOGRAMS, FRESNEL, "ctf", phase_max=0).phase - PHASE) > 0.09


@pytest.mark.parametrize(
    "options",
    [{"method": "ctf"}, {}, {"solver": "paper"}, {"method": "ap"}, {"method": "raar"}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore")
def test_constraints_are_met_exactly(options):
    support = PHASE < -0.01
    phase = retrieve(
        HOLOGRAMS, FRESNEL, phase_min=-1.1, phase_max=0.1, support=support, max_iter=40, **options
    ).phase
    assert -1.1 <= float(phase.min()) < -1.0999 and float(phase.max()) <= 0.1
    assert not phase[~support].any()


@pytest.mark.parametrize("method", ["ap", "raar"])
def test_projections_recover_a_phase_beyond_pi_unwrapped(method):
    y, x = np.indices((96, 96)) - 48
    phase = -5 * np.maximum(1 - (x**2 + y**2) / 22**2, 0) ** 2
    holograms, weights = holograms_of(phase, FRESNEL, pad=96), np.ones((96, 96))
    holograms[:, 10:14, 20:24], weights[10:14, 20:24] = 50, 0
    result = retrieve(holograms, FRESNEL, method, phase_max=0, support=phase < 0, weights=weights)
    assert result.converged and abs(result.phase - phase).max() < 0.3


def test_the_margin_keeps_a_ghost_from_the_far_border():
    wide = balls((128, 192), peak=-1.5, count=14, reach=0.4) * (np.arange(192) > 80)
    holograms, truth = noisy(holograms_of(wide, FRESNEL, pad=96)[..., :128]), wide[:, :128]
    with_margin, periodic = (
        retrieve(holograms, FRESNEL, phase_max=0, margin=m).phase for m in ("auto", 0)
    )
    assert rms(with_margin - truth) < 0.5 * rms(periodic - truth)
    assert abs(with_margin[:, :20]).max() < 0.3 * abs(periodic[:, :20]).max()


@pytest.mark.parametrize("method", ["nltikh", "ctf"])
def test_default_alpha_keeps_the_mean_phase_of_glass(method):
    y, x = np.indices((128, 128)) - 64
    phase = -np.exp(-(x**2 + y**2) / 25**2)
    hologram = holograms_of(phase, [0.01], -0.0135 * phase, pad=64)
    default, papers = (
        retrieve(hologram, 0.01, method, beta_delta=0.0135, alpha=a).phase
        for a in (None, (1e-3, 0.1))
    )
    assert default.mean() == pytest.approx(phase.mean(), rel=0.08)
    assert papers.mean() > 0.6 * phase.mean()


@pytest.mark.parametrize(
    "fresnel", [[-0.012, 0.007], [np.inf, 0.01, 0.007], [(0.012, 0.006), (0.007, 0.01)]], ids=str
)
def test_signed_infinite_and_astigmatic_fresnel_numbers(fresnel):
    holograms = noisy(holograms_of(PHASE, fresnel, -0.05 * PHASE, pad=96))
    assert rms(retrieve(holograms, fresnel, beta_delta=0.05, phase_max=0).phase - PHASE) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(67, 545), (97, 101), (1024, 70), (1025, 70)])
def test_any_size_is_as_accurate_and_equal_in_float64(shape):
    phase = balls(shape)
    holograms = noisy(holograms_of(phase, FRESNEL, pad=80))
    single, double = (
        retrieve(holograms, FRESNEL, phase_max=0, dtype=t).phase for t in ("float32", "float64")
    )
    assert (single.shape, single.dtype, double.dtype) == (shape, "f4", "f8")
    assert rms(single - phase) < 0.035 and rms(single - double) < 0.003


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (2, 3)])
@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "paper"}, {"solver": "thorough"}, {"method": "ctf"}, {"method": "ap"}],
    ids=str,
)
def test_an_empty_beam_of_any_size_has_no_phase(shape, options):
    result = retrieve(np.ones(shape), 0.01, phase_max=0, **options)
    assert result.converged and abs(result.phase).max() < 1e-3


@pytest.mark.parametrize("method", ["nltikh", "ctf"])
def test_two_materials_are_told_apart(method):
    strength = 1.0 if method == "nltikh" else 0.1
    light, heavy = strength * balls((128, 128), 1), strength * balls((128, 128), 2)
    fresnel = [0.04, 0.023, 0.013, 0.008]
    holograms = holograms_of(light + heavy, fresnel, -0.3 * heavy, pad=96)
    result = retrieve(holograms, fresnel, method, beta_delta=None, phase_max=0)
    assert rms(result.phase - light - heavy) < 0.15 * rms(light + heavy)
    assert rms(result.absorption + 0.3 * heavy) < 0.25 * rms(0.3 * heavy)
    assert result.absorption.min() >= 0


def test_a_flat_that_is_too_dim_makes_no_lens():
    assert rms(retrieve(1.02 * HOLOGRAMS, FRESNEL, phase_max=0).phase - PHASE) < 0.03


def test_two_unknowns_from_one_distance_warn():
    with pytest.warns(UserWarning, match="ill-posed"):
        unfringe.Retriever((32, 32), 0.01, beta_delta=None)


def test_two_energies_beat_either_alone():
    geometry = unfringe.Geometry(energy=["8 keV", "12 keV"], pixel_size="0.5 um", distance="0.2 m")
    fresnel, ratios, scales = geometry.fresnel_numbers, [0.0135, 0.006], [1, 8 / 12]
    holograms = noisy(
        np.concatenate(
            [
                holograms_of(s * PHASE, [f], -c * s * PHASE, pad=96)
                for f, c, s in zip(fresnel, ratios, scales, strict=True)
            ]
        )
    )
    options = {"phase_max": 0, "alpha": (0, 0.1)}
    both = retrieve(holograms, geometry, beta_delta=ratios, **options).phase
    for j in (0, 1):
        alone = (
            retrieve(holograms[j], fresnel[j], beta_delta=ratios[j], **options).phase / scales[j]
        )
        assert rms(both - PHASE) < 0.8 * rms(alone - PHASE)


def test_total_variation_keeps_edges():
    phase = np.where(balls((128, 128)) < -0.3, -0.8, 0)
    hologram = noisy(holograms_of(phase, [0.01], pad=64))
    plain, sharp = (retrieve(hologram, 0.01, phase_max=0, tv=tv).phase for tv in (0, 0.02))
    assert rms(sharp - phase) < 0.6 * rms(plain - phase)


@pytest.mark.slow
def test_a_steep_object_is_doubtful_until_solved_thoroughly():
    phase = samples.capillary(512, 6.0, peak=-12)
    hologram = noisy(holograms_of(phase, [3e-3], -0.0135 * phase, pad=256))
    options = {"beta_delta": 0.0135, "phase_max": 0}
    with pytest.warns(UserWarning, match="doubtful.*thorough"):
        usual = retrieve(hologram, 3e-3, **options)
    thorough = retrieve(hologram, 3e-3, solver="thorough", **options)
    assert usual.doubtful and rms(usual.phase - phase) > 1.0
    assert not thorough.doubtful and rms(thorough.phase - phase) < 0.5


def test_only_the_default_solver_at_its_default_tolerance_rounds_to_float16(monkeypatch):
    hologram, asked, load = noisy(HOLOGRAMS), [], FusedMisfit.load

    def spy(self, holograms, weights, half_precision=False, offset=0.0):
        asked[-1] |= half_precision
        load(self, holograms, weights, half_precision, offset)

    monkeypatch.setattr(FusedMisfit, "load", spy)
    for images, options in [
        (hologram, {}),
        (1 + (HOLOGRAMS - 1) / 100, {}),
        (hologram, {"tol": 0.01}),
        (hologram, {"solver": "paper"}),
    ]:
        asked.append(False)
        retrieve(images, FRESNEL, phase_max=0, **options)
    assert asked == [True, False, False, False]
