"""The check of a pose: under it, the views must predict each other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._alignment.axis import AxisNotFound
from .._alignment.reprojection import radius_of
from .._errors import note
from .._findings import Findings
from .._physics.angles import Angles
from .._physics.cone import Cone
from .diagnosis import Diagnosis, diagnosis, lack_of_turning
from .integrals import LineIntegrals, Survey
from .levelling import find_offsets
from .orbit import exact_rows
from .pose import Pose
from .prediction import Prediction, is_dense, voxel_for

# The findings that would spoil a prediction, so that its failure is no news.
CAUSES = (
    "wrong-axis",
    "closed-range",
    "cone-beam.off",
    "cone-beam.sense",
    "sinograms",
    "axis-not",
    "sample-moved",
    "views-not",
)
LEAST_GAIN = 0.03  # of the residual; shifts that are fitted to noise gain less
LEAST_COLUMNS, LEAST_VOXELS = 24, 14
DRIFT_VIEWS = 200  # at most so many are searched for a slow drift


class Trial(NamedTuple):
    pose: Pose
    prediction: Prediction
    found: Diagnosis


def checked_pose(
    integrals: LineIntegrals,
    survey: Survey,
    angles: Angles,
    doubtful: np.ndarray,
    find: Callable[[], list[Pose]],
    findings: Findings,
    cone: Cone | None,
) -> tuple[Pose, np.ndarray | None]:
    """The best that are found. Also each view's residual over the noise, if that can be had."""
    width = integrals.shape[1]
    is_steep = cone and not exact_rows(cone, integrals.shape[0])
    if width < LEAST_COLUMNS or not is_dense(angles) or is_steep:
        return find()[-1], None
    whole = find_offsets(survey.columns, (width - 1) / 2, 0).sides == 2
    if not np.isfinite(shares := survey.row_shares()).all():  # the slices will name the overflow
        return find()[-1], None

    def number(k: int) -> int:
        return integrals.numbers[survey.views[k]]

    def tried(pose: Pose, axis: float) -> Trial:
        """On a grid about this `axis`."""

        def predicted(views: np.ndarray) -> Prediction:
            def view(k: int) -> np.ndarray:
                shift = pose.shifts[views[k]] + (0, pose.axis - axis)
                return integrals.upright(survey.views[views[k]], shift, pose.tilt)

            return Prediction(view, integrals.shape, angles[views], axis, whole, shares, cone)

        of_all, every = predicted(np.arange(len(angles))), -(-len(angles) // DRIFT_VIEWS)
        some = np.sort(angles.order[::every])
        of_some = of_all if every == 1 else predicted(some)
        return Trial(pose, of_all, diagnosis(of_all, some, of_some, doubtful, number))

    try:
        first, *others = find()
    except AxisNotFound:
        best = tried(Pose((width - 1) / 2, 0.0, np.zeros((len(angles), 2))), (width - 1) / 2)
        if (cause := lack_of_turning(best.prediction, number)) is None:
            raise
        findings.take([cause])
        return best.pose, best.found.residuals
    seen_twice = 2 * radius_of(first.axis, width, whole)  # in an offset scan, little may be
    if seen_twice < LEAST_VOXELS * voxel_for(angles, first.axis, width):
        return [first, *others][-1], None
    best = tried(first, first.axis)
    for pose in others:
        best = other if _mends(best, other := tried(pose, first.axis)) else best
    if others and best.pose is first:
        note("Horizontal shifts would not make the views agree better, so none are undone.")
    pose, _, found = best
    is_known = any(one.code.startswith(CAUSES) for one in findings)
    if found.finding and (found.code == "rotation-stalled" or not is_known):
        findings.take([found.finding])
    return pose, found.residuals


def _mends(was: Trial, now: Trial) -> bool:
    """A sample that changes has no right shifts, and the best ones only distort its volume."""
    residuals = was.prediction.residual, now.prediction.residual
    old, new = (was.prediction.products(x, x).mean() for x in residuals)
    if now.found.finding and not now.found.code.startswith(CAUSES):
        return bool(new < old / 2)
    return bool(new < (1 if was.found.code.startswith(CAUSES) else 1 - LEAST_GAIN) * old)
