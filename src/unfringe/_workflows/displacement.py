"""How the sample's recorded displacement is to be read, from a few views."""

import numpy as np

from .._alignment.displacement import Convention, Pair, excursions, find_convention
from .._alignment.registration import Registration
from .._errors import InputError, note
from .._findings import Findings
from .._images.stack import RawFrame, spread_over, window_shape
from .._io.source import Source
from .._plan.moves import Moves, jumps
from .._prepare.stage import Preparer
from .._system.threads import where_possible

SAMPLES = 6  # views on which a record is tried
NEAR = 4.0  # pixels: about as near as the views show a distance's offset, before registration


def convention_of(
    moves: Moves, sources: list[Source], preparer: Preparer, findings: Findings
) -> Convention | None:
    """None, with a finding, if the images contradict the record."""
    plan, recorded, is_listed = preparer.plan, moves.of_all(sources), moves.listed is not None
    means, count = recorded.mean(axis=0), len(recorded)
    registration = Registration(window_shape(plan.read_window, plan.detector), plan.fresnel)

    def reduced(view: int) -> list[np.ndarray]:
        pairs = zip(preparer.corrections, sources, strict=True)
        images = [c(RawFrame.read(s.frames, view, plan.read_window), view).image for c, s in pairs]
        return [move.reduced(registration.shape) for move in preparer.resamplings(images)]

    def pairs_of(view: int) -> list[Pair]:
        images, centred = reduced(view), recorded[view] - means
        others = list(zip(centred, images, strict=True))
        if view + 1 < count:
            others[0] = recorded[view + 1, 0] - means[0], reduced(view + 1)[0]
        return [
            Pair(j, centred[0], place, registration.correlation(images[0], image, j))
            for j, (place, image) in enumerate(others)
            if j or view + 1 < count
        ]

    found = where_possible(pairs_of, spread_over(count - (count > SAMPLES), SAMPLES)).values()
    # A file may be in each detector's own pixels, or in the first one's.
    scalings = [plan.zooms] if is_listed and plan.rescales else []
    scalings.append(np.ones(len(sources)))
    pairs = [pair for some in found for pair in some]
    convention, fits, factor = find_convention(pairs, means, scalings, registration.steps)
    name = "`shifts`" if is_listed else "the recorded translations"
    if abs(np.log(factor)) > np.log(1.3):
        if is_listed:
            raise InputError(
                f"The sample moves {factor:.3g} times as far as `shifts` would have it. Give the "
                "shifts in unbinned detector pixels."
            )
        findings.add("displacement.scale", factor=factor)
        return None
    if not fits and jumps(recorded):
        findings.add("displacement.unseen", name=name)
        return None
    if not plan.align:  # the record is not refined, so its own offsets count if they are near
        own = np.einsum("jab,jb->ja", convention.matrices, means)
        offsets = np.where(abs(own - convention.offsets).max() < NEAR, own, convention.offsets)
        convention = convention._replace(offsets=offsets, moves_distances=is_listed)
    if not any(convention.settled):  # a slow drift
        return convention if is_listed else None
    recorded = recorded[excursions(recorded) == 0]  # the slices see whether the others are true
    reach = np.ptp(recorded * abs(convention.matrices).max(axis=(1, 2))[:, None], axis=0).max() / 2
    note(f"The sample is displaced by up to {reach:.0f} pixels, and the views agree with {name}.")
    return convention
