"""Each solver against SciPy's bounded least squares."""

import numpy as np
import pytest
from engines.agreement import reference_engine
from scipy.optimize import lsq_linear

from unfringe._engines.protocol import Box
from unfringe._solvers.admm import ADMM
from unfringe._solvers.barzilai_borwein import BarzilaiBorwein
from unfringe._solvers.lbfgs import LBFGS
from unfringe._solvers.stopping import Stop

SHAPE, BOX = (1, 4, 6), Box((-0.3,), (0.1,))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["admm", "barzilai-borwein", "lbfgs"])
def test_reaches_the_bounded_least_squares_solution(name, seed):
    rng, engine, start = np.random.default_rng(seed), reference_engine(), np.zeros(SHAPE)
    matrix, data = rng.normal(size=(40, 24)), rng.normal(size=40) * 2
    normal = matrix.T @ matrix

    def objective(x, gradient):
        residual = matrix @ x.ravel() - data
        gradient[...] = (2 * matrix.T @ residual).reshape(SHAPE)
        return residual @ residual

    def apply(operator):
        return lambda x, out: np.copyto(out, (operator @ x.ravel()).reshape(SHAPE))

    if name == "admm":
        solve = np.linalg.inv(normal + 20 * np.eye(24))
        offset = (solve @ matrix.T @ data).reshape(SHAPE)
        solver = ADMM(engine, apply(20 * solve), offset, BOX, start, start.copy())
    elif name == "lbfgs":
        solver = LBFGS(engine, objective, apply(np.diag(0.5 / normal.diagonal())), BOX, start, 5)
    else:
        solver = BarzilaiBorwein(engine, objective, BOX, start, 1.0)
    for _ in range(200):
        solver.step()
    expected = lsq_linear(matrix, data, (-0.3, 0.1), "bvls")
    assert expected.active_mask.any()
    np.testing.assert_allclose(solver.x.ravel(), expected.x, atol=1e-6)


FREE = Box((-np.inf,), (np.inf,))
SOLVERS = {
    "lbfgs": lambda engine, f, x: LBFGS(engine, f, lambda g, out: np.copyto(out, g), FREE, x, 3),
    "barzilai-borwein": lambda engine, f, x: BarzilaiBorwein(engine, f, FREE, x, 0.1),
}


def squared_distance(target, sign=1):
    def objective(x, gradient):
        gradient[...] = 2 * sign * (x - target)
        return np.sum((x - target) ** 2)

    return objective


def minimum(solver):
    for _ in range(30):
        solver.step()
    return solver.x


@pytest.mark.parametrize("make", SOLVERS.values(), ids=SOLVERS)
def test_one_solver_runs_inside_anothers_objective(make):
    engine, target = reference_engine(), np.arange(24.0).reshape(SHAPE)

    def objective(x, gradient):
        inner = minimum(make(engine, squared_distance(target), np.ones(SHAPE)))
        return squared_distance(2 * inner)(x, gradient)

    np.testing.assert_allclose(
        minimum(make(engine, objective, np.ones(SHAPE))), 2 * target, atol=1e-6
    )


@pytest.mark.parametrize("make", SOLVERS.values(), ids=SOLVERS)
def test_a_failed_line_search_is_told_from_a_minimum(make):
    engine, ones = reference_engine(), np.ones(SHAPE)
    assert make(engine, squared_distance(ones), ones.copy()).step() is Stop.ROUNDING
    uphill = make(engine, squared_distance(0 * ones, sign=-1), ones.copy()).step()
    assert uphill is Stop.LINE_SEARCH and not uphill.converged
