from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import balls, holograms_of, noisy, rms

from unfringe import InputError, Retriever, retrieve
from unfringe._engines.fused import launching
from unfringe._system import threads

FRESNEL = [0.012, 0.007]
PHASE = balls((96, 112))
HOLOGRAMS = noisy(holograms_of(PHASE, FRESNEL, pad=80)).astype("f4")
CLEAN = {
    method: retrieve(HOLOGRAMS, FRESNEL, method, phase_max=0).phase for method in ("nltikh", "ctf")
}


@pytest.mark.parametrize("method", CLEAN)
def test_calls_are_independent_of_each_other_and_of_threads(method):
    retriever = Retriever(PHASE.shape, FRESNEL, method, phase_max=0)
    other = np.where(np.eye(96, 112) > 0, np.nan, HOLOGRAMS[:, ::-1])
    with pytest.warns(UserWarning, match="weight 0"), ThreadPoolExecutor(3) as pool:
        results = list(pool.map(retriever, [HOLOGRAMS, other, HOLOGRAMS, other, HOLOGRAMS]))
    for result in results[::2]:
        np.testing.assert_array_equal(result.phase, CLEAN[method])


def test_the_result_is_the_same_on_any_number_of_threads(monkeypatch):
    """The threads are forced, so that a machine with one core tests them too."""
    hologram, phases, used = noisy(holograms_of(balls((500, 600)), [0.004])), [], set()

    def beside(work, count):
        threads.beside(lambda k: used.add(k) or work(k), count)

    monkeypatch.setattr(launching, "beside", beside)
    for count in (1, 3):
        monkeypatch.setattr(launching, "process_threads", lambda count=count: count)
        phases.append(retrieve(hologram, 0.004, phase_max=0).phase)
        assert (len(used) > 1) == (count > 1)
    np.testing.assert_array_equal(*phases)


@pytest.mark.parametrize(
    "stored",
    [
        np.asfortranarray(HOLOGRAMS),
        HOLOGRAMS.astype(">f8"),
        list(HOLOGRAMS),
        np.ma.masked_array(HOLOGRAMS),
        np.broadcast_to(HOLOGRAMS, HOLOGRAMS.shape),
    ],
    ids=["fortran", "big-endian", "list", "masked", "read-only"],
)
def test_any_storage_gives_the_same(stored):
    np.testing.assert_array_equal(retrieve(stored, FRESNEL, phase_max=0).phase, CLEAN["nltikh"])


@pytest.mark.parametrize("method", CLEAN)
def test_nan_and_inf_get_weight_0_and_the_input_is_not_changed(method):
    damaged = HOLOGRAMS.copy()
    damaged[0, ::13, ::11], damaged[1, 5, 7], damaged[1, :6, :8] = np.nan, np.inf, np.nan
    before = damaged.copy()
    with pytest.warns(UserWarning, match="136 NaN or Inf"):
        phase = retrieve(damaged, FRESNEL, method, phase_max=0).phase
    assert rms(phase - CLEAN[method]) < 0.01
    np.testing.assert_array_equal(damaged, before)


@pytest.mark.parametrize("method", CLEAN)
def test_what_a_weightless_pixel_holds_does_not_matter(method):
    weights, damaged = np.ones(PHASE.shape), HOLOGRAMS.copy()
    weights[40:46, 50:60], damaged[:, 40:46, 50:60] = 0, 1e6
    a, b = (
        retrieve(images, FRESNEL, method, weights=weights).phase for images in (HOLOGRAMS, damaged)
    )
    np.testing.assert_array_equal(a, b)


def test_a_weight_of_2_counts_a_hologram_twice():
    weights = np.ones(HOLOGRAMS.shape) * [[[2]], [[1]]]
    options = {"alpha": 0.05, "margin": 0, "tol": 1e-7}
    twice = retrieve(HOLOGRAMS[[0, 0, 1]], FRESNEL[:1] + FRESNEL, **options).phase
    assert rms(retrieve(HOLOGRAMS, FRESNEL, weights=weights, **options).phase - twice) < 1e-3


@pytest.mark.parametrize(
    "options", [{}, {"solver": "paper"}, {"method": "ctf"}, {"method": "ap"}], ids=str
)
@pytest.mark.parametrize("limit", [1, 5])
def test_a_run_that_hits_max_iter_says_so(options, limit):
    steps = []
    with pytest.warns(UserWarning) as caught:
        result = retrieve(
            HOLOGRAMS, FRESNEL, phase_max=0, max_iter=limit, callback=steps.append, **options
        )
    assert f"max_iter={limit}" in str(caught[0].message) and caught[0].filename == __file__
    assert not result.converged and (result.iterations, result.stop_reason) == (limit, "max_iter")
    assert tuple(steps) == result.history and steps[-1].binning == 1


@pytest.mark.parametrize(
    ("options", "reason"),
    [({}, "tolerance"), ({"method": "ctf"}, "closed form"), ({"tol": 0, "alpha": 1}, "rounding")],
)
def test_a_result_says_why_it_stopped(options, reason):
    result = retrieve(HOLOGRAMS[:, ::2, ::2] * 0.01 + 0.99, FRESNEL, **options)
    assert result.converged and result.stop_reason == reason


def test_tol_governs_and_a_good_start_shortens():
    loose, tight = (retrieve(HOLOGRAMS, FRESNEL, phase_max=0, tol=tol) for tol in (0.1, 1e-4))
    assert loose.iterations < tight.iterations
    assert loose.history[-1].objective > tight.history[-1].objective
    warm, cold = (
        retrieve(HOLOGRAMS, FRESNEL, phase_max=0, initial=k * tight.phase) for k in (1, 0)
    )
    assert warm.iterations < cold.iterations and rms(cold.phase - PHASE) < 0.03


def test_raw_counts_are_divided_by_the_background():
    with pytest.warns(UserWarning, match="raw counts"):
        phase = retrieve((HOLOGRAMS * 9000).astype("u2"), FRESNEL, phase_max=0).phase
    assert rms(phase - PHASE) < 0.03


def test_delta_over_beta_is_pointed_out():
    with pytest.warns(UserWarning, match="looks like δ/β.*0.0135"):
        Retriever((8, 8), 0.01, beta_delta=74)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fresnel_numbers": 0.01}, "2 hologram.*1 Fresnel"),
        ({"fresnel_numbers": [0.01, 0]}, "0 or NaN"),
        ({"fresnel_numbers": [0.01, np.nan]}, "0 or NaN"),
        ({"fresnel_numbers": [np.inf] * 2}, "no phase contrast"),
        ({"fresnel_numbers": "8 keV"}, "does not hold numbers"),
        ({"holograms": HOLOGRAMS + 0j}, "complex"),
        ({"holograms": np.zeros((2, 0, 4))}, "empty"),
        ({"holograms": np.ones(5)}, "rows, cols"),
        ({"holograms": [np.ones((4, 4)), np.ones((4, 5))]}, "differ in shape"),
        ({"holograms": HOLOGRAMS * np.nan}, "Over half"),
        ({"holograms": HOLOGRAMS - 1.01}, "flat-corrected"),
        ({"holograms": np.broadcast_to(np.float32(1), (2, 10**6, 10**6))}, "GB of memory"),
        ({"alpha": -1}, "negative"),
        ({"alpha": (1, 2, 3, 4)}, "low, high"),
        ({"phase_min": 1, "phase_max": 0}, "above phase_max"),
        ({"phase_max": np.nan}, "one number"),
        ({"phase_max": -1, "support": PHASE < 0}, "excludes 0"),
        ({"support": np.ones((3, 3))}, "96×112"),
        ({"support": PHASE > 1}, "support is empty"),
        ({"weights": -np.ones(PHASE.shape)}, "negative"),
        ({"initial": PHASE * np.nan}, "NaN"),
        ({"beta_delta": -0.1}, "from 0 up"),
        ({"beta_delta": [0.1] * 3}, "3 values for 2"),
        ({"method": "magic"}, "Choose from nltikh"),
        ({"method": "ctf", "tv": 0.1}, "needs method='nltikh'"),
        ({"margin": -1}, "margin"),
        ({"margin": 10**9}, "GB of memory"),
        ({"max_iter": 0}, "from 1 up"),
        ({"dtype": "int8"}, "float32"),
        ({"energies": [8, 9]}, "no unit"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        retrieve(**{"holograms": HOLOGRAMS, "fresnel_numbers": FRESNEL} | change)


def test_a_retriever_refuses_another_size():
    with pytest.raises(InputError, match="96×112.*set up for 8×8"):
        Retriever((8, 8), FRESNEL)(HOLOGRAMS)


@pytest.mark.parametrize("options", [{}, {"beta_delta": None}, {"beta_delta": 0.05}])
def test_the_residual_has_no_fringes_at_a_border_that_cuts_the_object(options):
    phase, fresnel = balls((192, 192), count=60, reach=0.5), [0.012, 0.009]
    ratio = options.get("beta_delta") or 0
    holograms = noisy(holograms_of(phase, fresnel, -ratio * phase))[:, 32:-32, 32:-32]
    result = retrieve(holograms, fresnel, **options)
    residual = result.residual(holograms)
    assert rms(residual) == pytest.approx(result.misfit, rel=0.01)
    assert rms(residual[:, :8]) < 1.5 * rms(residual[:, 48:-48, 48:-48])
