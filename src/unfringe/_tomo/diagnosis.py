"""What the pattern of a prediction's residual over the views says of the scan.

A fault must stand out of the noise, and must also be large enough to harm the volume.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._findings import Finding, finding
from .._images.noise import deviation
from .._physics.angles import Angles
from .prediction import Prediction, power

# The checks that share the residual, whose first fault hides any other.
OF_THE_RESIDUAL = "sample", "rotation", "axis", "position", "shape", "agreement"
SIGMAS = 6.0  # which no one of thousands of views reaches by chance
# What harms: a residual of this share of the structure, and a jump and a jitter in pixels.
MAX_SHARE, MAX_JUMP, MAX_JITTER = 0.3, 0.7, 0.5
EXPLAINED = 0.25  # of a residual, by which a shift is taken for its cause
# A slow drift leaves faint traces, and two thirds of it are found at best.
MAX_DRIFT, DRIFT_SHARE = 0.25, 0.04
ALIASED = 0.15  # of a voxel: the shift that too few angles feign in a sample of few features
NEAR = 4  # views to each side, whose prediction suffers from a missing or a doubtful one


class Diagnosis(NamedTuple):
    residuals: np.ndarray  # of each view, in units of the noise
    finding: Finding | None

    @property
    def code(self) -> str:
        return self.finding.code if self.finding else ""


def diagnosis(
    prediction: Prediction,
    some: np.ndarray,
    of_some: Prediction,
    doubtful: np.ndarray,
    number: Callable[[int], int],
) -> Diagnosis:
    """Views are in the order of their recording, and have a `number` for messages.

    `some` of them are so few that they can be searched for a drift.
    """
    angles, (residuals, structure) = prediction.angles, prediction.sizes()
    if (still := _standstill(prediction)) is not None:
        return Diagnosis(residuals, finding(still, view=number(0)))
    judged = ~_beside(angles, doubtful | _at_a_gap(angles))
    # A step spoils the views on both of its sides, and the last view meets the first.
    shares = np.sqrt(np.maximum(residuals**2 - 1, 0)) / (structure + 1e-30)
    scatter = deviation(np.log((residuals[2:] + 1e-9) / (residuals[:-2] + 1e-9))) / np.sqrt(2)
    shares *= judged & (residuals > max(1.2, np.exp(SIGMAS * scatter)))
    trust = min(1, 0.6 + 0.05 * prediction.views.shape[1])  # few lines are a poor sample
    steps = trust * np.minimum(shares, np.roll(shares, -1))
    shifts, explained = prediction.shifts()
    jitter = max(
        deviation(shifts[:, k]) * (np.median(explained[:, k]) > least)
        for k, least in enumerate((0.04, EXPLAINED))
    )
    jumps = _jumps(shifts * judged[:, None], explained, angles)
    feigned = ALIASED * prediction.voxel
    is_misfit, strays = steps.max() > MAX_SHARE, jitter > max(MAX_JITTER, feigned)
    if not (is_misfit or strays or jumps.max() > max(MAX_JUMP, 1.5 * feigned)):
        pixels, share = of_some.drift(judged[some])
        is_drift = pixels > max(MAX_DRIFT, ALIASED * of_some.voxel) and trust * share > DRIFT_SHARE
        return Diagnosis(
            residuals, finding("sample-moved.sway", pixels=pixels) if is_drift else None
        )
    worst = steps if is_misfit else jumps
    at = int(np.r_[worst[:-1], worst[-1] / 2].argmax())  # a jump also keeps the ends from meeting
    is_end, after = at == len(steps) - 1, number((at + 1) % len(steps))
    is_shift = (
        not is_misfit
        or jumps[at] > MAX_JUMP
        or explained[[at, at + 1 - len(steps)]].sum(axis=1).mean() > EXPLAINED
    )
    is_blend = prediction.is_repeated and np.mean(shares > MAX_SHARE / 2) > 0.3
    if strays and not (is_blend and np.median(explained.sum(axis=1)) < 0.5):
        found = finding("views-not-aligned.jitter", pixels=jitter)
    elif (first := _stall(prediction)) is not None:
        found = finding("rotation-stalled", view=number(first))
    elif is_blend:
        found = finding("sample-changed.turns", share=np.median(shares[shares > 0]))
    elif not is_end and (lag := prediction.lag(at)):
        found = finding("sample-moved.jump", pixels=lag, view=after)
    elif is_shift and not is_end:
        found = finding("sample-moved.jump", pixels=_size(shifts, explained, at), view=after)
    elif is_shift:
        found = finding("sample-moved.ends", pixels=_size(shifts, explained, at))
    elif is_end:
        found = finding("sample-changed.shape", share=steps[at])
    else:
        found = finding("views-disagree", view=after, share=steps[at], times=residuals[at])
    return Diagnosis(residuals, found)


def lack_of_turning(prediction: Prediction, number: Callable[[int], int]) -> Finding | None:
    """For views that have no axis, and so are known not to fit each other."""
    if (still := _standstill(prediction)) is not None:
        return finding(still, view=number(0))
    first = _stall(prediction)
    return None if first is None else finding("rotation-stalled", view=number(first))


def _standstill(prediction: Prediction) -> str | None:
    """The code, if neighbouring views share nothing but what stands still on the detector."""
    turning, views = prediction.turning[prediction.angles.order], prediction.views
    bands = np.linspace(1, views.shape[2], 5).astype(int)[:-1]

    def in_bands(spectrum: np.ndarray) -> np.ndarray:
        noise = power(turning).mean(axis=0) + 1e-12
        return np.add.reduceat(spectrum / noise, bands) / np.diff(bands, append=len(noise))

    shared = in_bands((turning[1:] * turning[:-1].conj()).real.mean(axis=(0, 1), dtype=float))
    if shared.max() > 0.03 + SIGMAS * 4 / np.sqrt(turning.size):
        return None
    mean = views.mean(axis=0, keepdims=True)
    if in_bands(power(mean)[0]).max() < 0.5:
        return "no-sample"
    # A rod on the axis looks the same in all views too, but it mirrors itself.
    times, share = prediction.oddness(mean)
    return "rotation-stalled" if times > 3 and share > MAX_SHARE / 2 else None


def _stall(prediction: Prediction) -> int | None:
    """The first of a run of views in which nothing moves."""
    from scipy.ndimage import binary_opening, uniform_filter1d

    views, lag = prediction.views, 1 + len(prediction.views) // 400
    # Four views share no noise.
    outer, inner = (
        views[3 * lag :] - views[: -3 * lag],
        views[2 * lag : -lag] - views[lag : -2 * lag],
    )
    speed = prediction.products(outer, inner)
    usual = np.quantile(speed, 0.9)
    still = binary_opening(uniform_filter1d(speed, 3) < 0.12 * usual, np.ones(3 * lag))
    if not still.any() or speed[still].mean() > 0.04 * usual:
        return None
    return max(int(still.argmax()) - 1, 0)


def _jumps(shifts: np.ndarray, explained: np.ndarray, angles: Angles) -> np.ndarray:
    """After each view, in pixels. The views on the two sides of a jump are off in opposite ways."""
    after = np.roll(shifts, -1, axis=0)
    sizes = 2 * np.minimum(abs(shifts), abs(after)) * (shifts * after < 0)
    sizes *= (explained + np.roll(explained, -1, axis=0)) / 2 > (0.08, EXPLAINED)
    if angles.span < 200:  # between the ends of a half turn, a sideways one is the axis's error
        sizes[np.roll(np.arange(len(sizes)), NEAR)[: 2 * NEAR], 1] = 0
    return (sizes * (sizes > 1.5 * SIGMAS * np.array([deviation(x) for x in shifts.T]))).max(axis=1)


def _size(shifts: np.ndarray, explained: np.ndarray, at: int) -> float:
    return float(abs(shifts[at] - shifts[at + 1 - len(shifts)])[explained[at].argmax()])


def _at_a_gap(angles: Angles) -> np.ndarray:
    """A view's weight is its share of the half turn, or of the whole one."""
    weights = angles.weights(360 if angles.span > 350 else 180)
    return weights > 1.4 * max(np.median(weights), np.radians(angles.step))


def _beside(angles: Angles, views: np.ndarray) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d

    near = np.empty_like(views)
    near[angles.order] = maximum_filter1d(views[angles.order], 2 * NEAR + 1, mode="wrap")
    return near
