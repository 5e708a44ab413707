"""The search for one hologram's focus, as a scale on its guessed Fresnel number.

The score is the functional's value after a short retrieval. A scan of it on a coarse grid, where
its minimum is wide, and the rings in the spectrum each propose candidates. Neither is enough
alone: a periodic object has false minima, and a strong one false rings. A finer grid picks among
the candidates, and narrows the best one down.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..._engines.arrays import to_numpy
from ..._physics.rings import ring_profile, ring_strength
from ..buffers import Buffers
from ..functional import Functional
from ..level import Level
from ..methods.ctf import LinearStage
from ..methods.multilevel import PAIRS
from ..pyramid import Pyramid
from ..view import View

RANGE = 0.3  # of the scale's logarithm: 0.74 to 1.35
SCAN = np.linspace(-RANGE, RANGE, 15)
FAR = np.linspace(0.25, 0.91, 7)  # from a result, to each side: up to a factor of 2.5
# The rest are empirical.
STEPS, POLISH_STEPS = 12, 8
MARGIN_WEIGHT = 0.003
LARGEST_GRID = 1.7e6  # pixels; a finer one would cost more than it gains
# Total variation favours the sharp image, where α high would favour a slightly blurred one.
TV, ALPHA_HIGH = 0.03, 0.01
LEAST_DEPTH = 0.01  # how far the best score must lie below those on both sides
# A result needs a ring peak this near, or else a lone minimum of the scan that is this deep.
AGREEMENT, CLEAR_DEPTH = 0.02, 1.4

UNCLEAR = (
    "the score has no clear minimum, and the spectrum's rings do not confirm the best one. "
    "Give `beta_delta` and `phase_max`, or use a view of a weaker object."
)
FLAT = (
    "the score is flat, so the image shows no fringes that tell. "
    "Use a view with sharp features, and check the guess and the flat field."
)


@dataclass(frozen=True)
class Estimate:
    scale: float = 1.0
    failure: str = ""  # why there is no focus


@dataclass(frozen=True)
class Series:
    """The through-focus series, on a coarse grid."""

    scales: np.ndarray
    scores: np.ndarray
    images: np.ndarray


class FocusSearch:
    """Positions are logarithms of the scale."""

    def __init__(self, view: View, finest: Level, buffers: Buffers) -> None:
        self._view, self._pyramid = view, Pyramid(finest, multilevel=True)
        self._contrasts = self._pyramid.coarsened(view.contrast, buffers.contrast)
        levels = self._pyramid.levels
        self._buffers, self._space = buffers, finest.engine.workspace()
        self._coarse = min(1, len(levels) - 1)
        small = [k for k, level in enumerate(levels) if math.prod(level.shape) < LARGEST_GRID]
        self._fine = max([self._coarse, *small])
        low = finest.options.alpha[0][0]
        sharp = levels[self._fine].varied(tv=TV, alpha=((low, ALPHA_HIGH, ALPHA_HIGH),))
        self._functionals = [Functional(level) for level in levels[: self._fine + 1]]
        self._sharp = Functional(sharp)
        # A change of position that turns the chirp at the fine grid's Nyquist frequency by π.
        self._step = min(4 * float(np.abs(finest.fresnel).min()) * sharp.binning**2, 0.02)

    @functools.cached_property
    def series(self) -> Series:
        level = self._pyramid.levels[self._coarse]
        trials = [self._retrieve(position, self._coarse, self._coarse) for position in SCAN]
        rows, cols = level.window(least=1)
        images = np.array([x[0, :rows, :cols] for _, x in trials])
        return Series(np.exp(SCAN), np.array([score for score, _ in trials]), images)

    def near(self, scale: float) -> Estimate:
        """Search without the scan, given the scale that another hologram of the view needed."""
        position, (ring,) = math.log(scale), self._ring_peaks(1)
        if abs(ring - position) > AGREEMENT:
            return self.anywhere()
        return self._best_of([position, ring])

    def anywhere(self) -> Estimate:
        scores = self.series.scores
        if not scores.max() > 1e-6:
            return Estimate(failure=FLAT)
        minima = [
            SCAN[k] + (SCAN[1] - SCAN[0]) * _vertex(*scores[k - 1 : k + 2])
            for k in _peaks(-scores)[:2]
        ]
        edges = [SCAN[scores.argmin()]] if scores.argmin() in (0, len(SCAN) - 1) else []
        rings = self._ring_peaks(4)
        estimate = self._best_of([*rings[:2], *minima, *edges])
        if estimate.failure:
            return estimate
        position, best = math.log(estimate.scale), int(scores.argmin())
        deep = min(scores[: best + 1].max(), scores[best:].max()) > CLEAR_DEPTH * scores[best]
        alone = np.ptp(np.flatnonzero(scores < (1 + CLEAR_DEPTH) / 2 * scores[best])) < 4
        is_clear = deep and alone and abs(position - SCAN[best]) < 2 * AGREEMENT
        if not (is_clear or min(abs(position - ring) for ring in rings) < AGREEMENT):
            return Estimate(failure=UNCLEAR)
        return self._beyond_the_range(position) or estimate

    def _beyond_the_range(self, position: float) -> Estimate | None:
        """A failure if the true focus seems to lie there. It has false minima far around it.

        The strongest rings of all vouch for a result. Or else no score out there may be lower.
        """
        if abs(self._ring_peaks(1, FAR[-1], position)[0] - position) < AGREEMENT:
            return None
        others = [position, *(position + sign * far for sign in (-1, 1) for far in FAR)]
        lowest = min(others, key=lambda at: self._retrieve(at, self._coarse, self._coarse)[0])
        if lowest == position:
            return None
        return Estimate(
            failure=f"the score is lower at about {math.exp(lowest):.2f} times the guess, which is "
            "too far for a search. Check the geometry, and try again from there."
        )

    def _ring_peaks(self, count: int, reach: float = RANGE, middle: float = 0.0) -> list[float]:
        positions = middle + np.linspace(-reach, reach, round(2000 * reach) + 1)
        hologram, fresnel = to_numpy(self._view.holograms)[0], self._pyramid.finest.fresnel[0]
        strength = ring_strength(ring_profile(hologram, fresnel), np.exp(positions))
        return [float(positions[k]) for k in _peaks(strength)[:count]] or [0.0]

    def _best_of(self, candidates: list[float]) -> Estimate:
        trials: dict[float, tuple[float, np.ndarray]] = {}
        for position in candidates:
            if all(abs(position - other) > self._step for other in trials):
                _, start = self._retrieve(position, 0, self._fine)
                trials[position] = self._sharpen(position, start)
        position = min(trials, key=lambda position: trials[position][0])
        return self._polish(position, trials[position][1])

    def _polish(self, origin: float, start: np.ndarray) -> Estimate:
        """Walk downhill until a minimum is bracketed, and is deep enough to be one."""
        score = functools.cache(lambda k: self._sharpen(origin + k * self._step, start))
        middle = 0
        while (lowest := min(middle, middle - 1, middle + 1, key=lambda k: score(k)[0])) != middle:
            middle = lowest
            if abs(origin + middle * self._step) > RANGE or abs(middle) > 8:
                break
        values = [score(k)[0] for k in range(middle - 1, middle + 2)]
        position = origin + self._step * (middle + _vertex(*values))
        if abs(position) > RANGE - 0.01:
            side = "lower" if position < 0 else "higher"
            return Estimate(
                failure="the best score is at the end of the range. "
                f"Try again from a {side} Fresnel number, or on a view with sharper features."
            )
        for sign in (-1, 1):
            if not any(score(middle + sign * k)[0] > (1 + LEAST_DEPTH) * values[1] for k in (1, 4)):
                return Estimate(failure=FLAT)
        return Estimate(math.exp(position))

    def _retrieve(self, position: float, first: int, last: int) -> tuple[float, np.ndarray]:
        """A short retrieval from the CTF on grid `first`, up to grid `last`."""
        level = self._pyramid.levels[first].refocused(math.exp(position))
        ctf = LinearStage(level, self._buffers, self._space)
        x = to_numpy(ctf.estimate(self._contrasts[first], STEPS))
        for k in range(first, last + 1):
            if k > first:
                coarse = level.engine.asarray(x)
                x = to_numpy(self._pyramid.refined(k, coarse, self._buffers.iterates))
            steps = STEPS if first == last else POLISH_STEPS // 2 if k == last else 2 * STEPS
            score, x = self._descend(self._functionals[k], k, position, x, steps)
        return score, x

    def _sharpen(self, position: float, start: np.ndarray) -> tuple[float, np.ndarray]:
        return self._descend(self._sharp, self._fine, position, start, POLISH_STEPS)

    def _descend(
        self, functional: Functional, k: int, position: float, start: np.ndarray, steps: int
    ) -> tuple[float, np.ndarray]:
        level, engine = functional.level, functional.level.engine
        functional.misfit = level.refocused(math.exp(position)).misfit()
        functional.load(self._view, self._contrasts[k], MARGIN_WEIGHT)
        x = level.project(engine.asarray(start), self._buffers.start.on(level))
        solver = functional.solver(x, PAIRS, self._space)
        for _ in range(steps):
            solver.step()
        return solver.value, to_numpy(solver.x).copy()


def _peaks(values: np.ndarray) -> list[int]:
    """The local maxima away from the ends, highest first."""
    inner = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
    return sorted(inner.tolist(), key=lambda k: -values[k])


def _vertex(before: float, at: float, after: float) -> float:
    """The minimum of the parabola through three equally spaced values, in steps from the middle."""
    curvature = before - 2 * at + after
    return float(np.clip((before - after) / (2 * curvature), -1, 1)) if curvature > 0 else 0.0
