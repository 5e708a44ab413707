"""Every operation of the protocol on fixed random input, for comparing engines."""

import array_api_compat.numpy as xp
import numpy as np

from unfringe._engines.arrays import to_numpy
from unfringe._engines.portable import PortableEngine
from unfringe._engines.protocol import Box, WaveModel

FRESNEL = np.array([[0.01, 0.013], [-0.02, -0.02], [np.inf, np.inf]])
MODELS = {
    "pure phase": {"factors": [[1j]] * 3},
    "one material": {"factors": [[1j + 0.1]] * 3},
    "two energies": {"factors": [[1j + 0.1], [1j + 0.1], [0.7j + 0.02]]},
    "two unknowns": {"factors": [[1j, -1]] * 3},
    "free wave": {"factors": [[1, 1j]] * 3, "exponential": False, "amplitude": True},
}


def reference_engine():
    return PortableEngine(xp, "cpu", "float64")


def problem(engine, grid, window, name):
    rng = np.random.default_rng(0)
    transfer = [
        np.exp(-1j * np.pi * np.fft.fftfreq(grid[k]) ** 2 / FRESNEL[:, k : k + 1]) for k in (0, 1)
    ]
    settings = MODELS[name] | {"factors": np.array(MODELS[name]["factors"])}
    misfit = engine.misfit(
        WaveModel(row_transfer=transfer[0], col_transfer=transfer[1], **settings)
    )
    misfit.load(*(engine.asarray(rng.uniform(0.5, 1.5, (3, *window))) for _ in range(2)))
    x = rng.normal(size=(settings["factors"].shape[1], *grid)) * 0.5
    x[0] = x[0] * 6 if name != "free wave" else x[0] + 4
    return misfit, engine.asarray(x)


def results(engine, grid, window, name):
    misfit, x = problem(engine, grid, window, name)
    count, found = x.shape[0], {}
    gradient, out = engine.asarray(np.ones(x.shape)), engine.asarray(np.ones(x.shape))

    def keep(key, value):
        found[key] = to_numpy(value).copy()

    keep("value", misfit(x, gradient))
    keep("gradient", gradient)
    for target in (grid, (32, 16), (96, 160)):
        down, across = np.arange(target[0] // 2 + 1)[:, None], np.arange(target[1] // 2 + 1)
        gains = np.cos(0.3 * down + 0.2 * across) * np.arange(1, 1 + count**2).reshape(
            count, count, 1, 1
        )
        if target != grid:
            gains *= (2 * down < min(target[0], grid[0])) & (2 * across < min(target[1], grid[1]))
        filtered = engine.asarray(np.zeros((count, *target)))
        engine.fourier_map(gains, grid, target)(x, filtered)
        keep(f"filter to {target}", filtered)
    support = engine.asarray(np.indices(grid).sum(axis=0) % 5 > 0)
    box = Box((-1.0, 0.0)[:count], (4.5, np.inf)[:count], support)
    engine.combine(x, [(1, x)], box=box)
    keep("projection", x)
    engine.steps(box, tuple(x.shape)).before_filter(out, x, gradient, [], 0.0)
    keep("free gradient", out)
    keep("dots", engine.dots([x, gradient], [x, out]))
    engine.combine(out, [(2, out), (-0.5, gradient)])
    keep("combination", out)
    keep("total variation", engine.penalties(x, out, [0.0] * x.shape[0], None, 3.0, 0.1)[2])
    keep("its gradient", out)
    keep("value alone", misfit(x, None))
    for weight in (0.0, 3.0):
        sums = engine.penalties(x, out, (0.5, 2.0)[:count], gradient, weight, 0.1)
        keep(f"penalties with {weight}", sums)
        keep(f"their gradient with {weight}", out)
    found |= steps_of(engine, x, box)
    return found


def steps_of(engine, x, box):
    rng, steps, found = np.random.default_rng(2), engine.steps(box, tuple(x.shape)), {}
    gradient, out, a, b, c = (engine.asarray(rng.normal(size=x.shape)) for _ in range(5))
    terms = [(0.7, a), (-0.4, b)]
    for name, step in {
        "remember": lambda: steps.remember(x, gradient, [a, b], c),
        "before": lambda: steps.before_filter(out, x, gradient, terms, 2.0),
        "after": lambda: steps.after_filter(out, x, gradient, terms, 2.0, 0.3),
        "move": lambda: steps.move(out, x, gradient, terms),
        "split": lambda: steps.split(out, gradient, [x, a], [b, c], 0.4),
    }.items():
        sums = step()
        found[name] = np.array([to_numpy(image) for image in (out, b, c)])
        found[f"{name}, sums"] = np.ones(1) if sums is None else sums
    return found


def errors(engine, grid, window, name):
    """Each operation's largest error, over its largest value."""
    expected = results(reference_engine(), grid, window, name)
    return {
        key: abs(value - expected[key]).max() / abs(expected[key]).max()
        for key, value in results(engine, grid, window, name).items()
    }


def assert_agrees(engine, grid, window, name):
    for key, error in errors(engine, grid, window, name).items():
        assert error < 2e-5, key


if __name__ == "__main__":
    from unfringe._engines.fused.engine import LANES, FusedEngine

    worst = max(max(errors(FusedEngine(), (80, 96), (73, 85), name).values()) for name in MODELS)
    print(f"On {LANES} lanes, the fused engine is within {worst:.1e} of the portable in float64.")
