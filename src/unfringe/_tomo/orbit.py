"""A cone beam's orbit: which way it runs, and what it cannot give."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from .._alignment.axis import LEAST_ROWS
from .._alignment.fan import Rebinned
from .._alignment.parallax import parallax
from .._errors import InputError, note
from .._findings import Findings
from .._physics.angles import LEAST_WEDGE, Angles
from .._physics.cone import Cone
from .integrals import STRIPS, LineIntegrals, Survey

STEEPEST = 5.0  # degrees: the rays then miss as much as the narrowest wedge that is called missing
SIGMAS, CLEARLY = 2.5, 1.15  # of a parallax that counts as seen; a ratio of mismatches that does
SURELY = 0.2  # an error of the parallax, above which an offset scan's can have the wrong sign
MAX_SMEAR = 1.5  # voxels; about the blur of a detector
WAYS = {1: "clockwise", -1: "anticlockwise"}


def with_its_sense(
    cone: Cone, views: LineIntegrals, survey: Survey, angles: Angles, findings: Findings
) -> Cone | None:
    """By the views' parallax, or else by their opposite rays. Either sense serves a round sample.

    None if the beam is parallel, or the sense is not shown: the wrong one would double the smear.
    """
    if cone.sense:
        return cone
    smear, found, error = cone.smear(views.shape), 0.0, math.inf
    if views.shape[0] >= LEAST_ROWS and views.shape[1] >= STRIPS:
        found, error = parallax(survey.strips, survey.levers, angles, cone)
    if survey.is_turning and abs(found) < 1 / 4 and 1 - abs(found) > 2 * SIGMAS * error:
        findings.add("cone-beam.unseen", smear=smear)
        return None
    ratio = 1.0  # of the mismatches under a sense of −1 and of 1
    is_unsure = abs(found) <= SIGMAS * error or error > SURELY
    if is_unsure and not angles.missing_wedge(180):
        with contextlib.suppress(InputError):
            how = lambda k: views.read(survey.views[k]), views.shape, angles
            first, second = (Rebinned(*how, cone._replace(sense=k)).mismatch() for k in WAYS)
            ratio = (second + 1e-3) / (first + 1e-3)
    if not 1 / CLEARLY < ratio < CLEARLY:
        return cone._replace(sense=1 if ratio > 1 else -1)
    if abs(found) > SIGMAS * error or not survey.is_turning:
        return cone._replace(sense=-1 if found < -error else 1)
    if smear > MAX_SMEAR:
        findings.add("cone-beam.sense", smear=smear)
    else:
        note(f"The views do not show the cone's sense, so its smear of {smear:.1f} voxels is left.")
    return None


def exact_rows(cone: Cone, height: int) -> range:
    """Those whose rays are not too steep for a circular orbit."""
    reach = cone.source * math.tan(math.radians(STEEPEST))
    return range(max(math.ceil(cone.row - reach), 0), min(math.floor(cone.row + reach) + 1, height))


def check_orbit(
    cone: Cone, angles: Angles, shape: tuple[int, int], rows: Sequence[int], findings: Findings
) -> None:
    """For the slices of these `rows`."""
    fan = float(np.ptp(cone.fan(np.array([-0.5, shape[1] - 0.5]))))
    note(
        f"The slices follow a cone beam with a half fan of {fan / 2:.2g}°, in which the sample "
        f"turns {WAYS[cone.sense]}. Parallel rays would smear their rim by "
        f"{cone.smear(shape):.1f} voxels."
    )
    if angles.span > 170 and (wedge := 180 + fan - angles.span) > LEAST_WEDGE:
        findings.add("cone-beam.fan", wedge=wedge, span=180 + fan)
    if not set(rows) <= set(exact := exact_rows(cone, shape[0])):
        angle = math.degrees(math.atan(max(abs(row - cone.row) for row in rows) / cone.source))
        if exact:
            findings.add("cone-beam.steep", angle=angle, first=exact[0], last=exact[-1])
        else:
            findings.add("cone-beam.aside", angle=angle)
