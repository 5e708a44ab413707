"""The beam's change between a flat and a view, told apart from the sample's absorption.

Both darken a view. Three things tell them apart:

- *Shape.* Empty beam is free of fringes, and smooth. So is the inside of a wide, even sample, but
  a sample that turns is thickest in the middle, and ends at an edge.
- *The flat.* A part that equals the flat in some view is empty there. If a whole view has the
  flat's light, the sample hardly absorbs, even if its fringes fill the field.
- *Mass.* Turning does not change a sample's total absorption, which is called its mass here.

A survey of the scan finds where the empty beam is, and the sample's mass. Then each view is judged
by itself: its background is divided out only if that brings it nearer to this mass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import note
from .._findings import Findings
from .._images.noise import SIGMAS_PER_MAD
from .._images.pixels import quantile_of
from . import sides
from .background import Background, Surface

SURVEY = 12  # views
# These are logarithms of the transmission, and are from trials.
TOLERANCE = 0.01  # a background this near to the flat's counts as unchanged
MAX_JUMP = 0.02  # a view that is further than this from the sample's mass is suspect
MIN_BEAM = np.log(0.1)  # against the scan's usual beam; a dimmer view is mostly noise
# A sample that fills the field may absorb as much as a cylinder twice as wide as the field, whose
# depth is about ten times its profile's range. An even layer of 10 rad may add to that, up to a
# limit. Darker views may be due to the beam.
DEPTH_PER_RANGE, LAYER_PHASE, MAX_LAYER = 10, 10, 0.3


class BeamChange(NamedTuple):
    surface: Surface | None  # to be divided out
    suspect: bool


class BeamSurvey:
    """`survey` has views from all over the scan, by their number. `beta_delta` is None if it is
    free, and matters only where the views do not show the empty beam."""

    def __init__(
        self, survey: dict[int, Background], beta_delta: float | None, forced: bool
    ) -> None:
        self._beta_delta, self._forced = beta_delta, forced
        self._views, backgrounds = np.array(list(survey)), list(survey.values())
        self._totals = np.array([background.total for background in backgrounds])
        self._profile = np.median([background.profile for background in backgrounds], axis=0)
        self._sides: sides.Sides | None = None
        levels = _levels_all_round(backgrounds)
        if np.isnan(levels).all():
            levels = self._levels_at_the_sides(backgrounds)
        self._by_mass = bool(np.isnan(levels).all())
        if self._by_mass:
            self._sides, levels = None, _levels_by_mass(self._totals)
        self.shown = not np.isnan(levels).all()  # whether any view shows the empty beam
        masses = (levels - self._totals)[~np.isnan(levels)] if self.shown else -self._totals
        self._masses, steps = masses, abs(np.diff(masses))
        self._scatter = SIGMAS_PER_MAD * float(np.median(steps)) if steps.size > 1 else 0.0
        self._changes = [
            self.change_in(view, background).surface for view, background in survey.items()
        ]

    def change_in(self, view: int, background: Background) -> BeamChange:
        change, mass = self._candidate(background), -background.total
        # Some of the sample may be out of sight, or may hide the background. Both lower the mass.
        usual, most = (quantile_of(self._masses, share) for share in (0.5, 0.9))
        if change is not None and not (self._forced or self._by_mass):
            unexplained = mass - most if change.mean < 0 else usual - mass
            # A correction must bring the view nearer to that mass. The floor is from trials.
            change = change if abs(change.mean) < 2 * unexplained + 1e-3 else None
        if change is None and (self._forced or self._beta_delta == 0):
            if self._forced or not self.shown or abs(mass - usual) > TOLERANCE:
                change = self._without_evidence(background)
            return BeamChange(change, self._too_dim(background))
        if not self.shown:
            nearest = np.argsort(abs(self._views - view), kind="stable")[:5]
            suspect = abs(mass - np.median(self._masses[nearest])) > MAX_JUMP + 4 * self._scatter
        elif change is None:
            suspect = not -MAX_JUMP < mass < 1.5 * abs(most) + MAX_JUMP
        else:
            suspect = abs(mass + change.mean - usual) > abs(usual) / 2 + MAX_JUMP
        trusted = self._forced or self._beta_delta == 0
        return BeamChange(change, bool(suspect and not trusted) or self._too_dim(background))

    def report(self, material_given: bool, findings: Findings) -> None:
        """Warn if the beam's change could not be told from the sample's absorption."""
        changed = any(change is not None for change in self._changes)
        if self._forced:
            return
        if self._sides is not None and changed and self._sides.uncertainty:
            findings.add("beam.in-fringes", error=self._sides.uncertainty)
        if self._beta_delta == 0:
            if changed and not self.shown and not material_given:
                findings.add("beam.assumed")
            elif self.shown and (mass := np.median(self._masses)) > MAX_JUMP:
                findings.add("absorbs", share=-np.expm1(-mass))
        elif doubt := self.ambiguity():
            findings.add("beam.ambiguous", doubt=doubt)
        elif not self.shown and np.median(self._masses) > TOLERANCE:
            note("The sample fills the field, so the beam is taken to be as it was in the flats.")

    def ambiguity(self) -> str:
        """Why the views' remaining absorption may be a change of the beam; empty if it is not."""
        if self._forced or self._beta_delta == 0:
            return ""
        masses, depth = self._masses, float(np.median(self._masses))
        fifths = [part.mean() for part in np.array_split(self._profile, 5) if part.size]
        if not self.shown and max(fifths) - depth > TOLERANCE:
            return "are brighter than the flat"
        layer = min(MAX_LAYER, 2 * LAYER_PHASE * (self._beta_delta or 1))
        if not self.shown and depth > DEPTH_PER_RANGE * np.ptp(fifths) + layer:
            return f"are at {np.exp(-depth):.0%} of the flat, which is dark for so even a sample"
        # Half a turn or a whole one brings the sample back to where it began.
        ends, steps = min(2, len(masses) // 4) or 1, abs(np.diff(masses))
        drift = float(masses[:ends].mean() - masses[-ends:].mean())
        if len(masses) > 3 and abs(drift) > max(
            TOLERANCE + self.shown * depth / 4, 3 * np.median(steps)
        ):
            return f"change by {np.expm1(drift):+.0%} from the first to the last"
        return ""

    def _levels_at_the_sides(self, backgrounds: Sequence[Background]) -> np.ndarray:
        shaped = sides.by_shape(backgrounds)
        self._sides = found = shaped or sides.by_the_flat(backgrounds)
        if found is None:
            return np.full(len(backgrounds), np.nan)
        beams = [found.beam(background) for background in backgrounds]
        return np.array(
            [b.mean if shaped or b.change < 2 * sides.SAME_LEVEL else np.nan for b in beams]
        )

    def _candidate(self, background: Background) -> Surface | None:
        found = None
        if self._sides is not None:
            found = self._sides.beam(background)
        elif self.shown and self._by_mass:
            return self._by_its_mass(background)
        elif self.shown or self._forced:
            found = background.surface()
        if found is not None and not self._forced:
            found = found.significant()
        return found if found is not None and found.terms.any() else None

    def _by_its_mass(self, background: Background) -> Surface | None:
        level = background.total + float(self._masses[0])
        if abs(level) < TOLERANCE and np.ptp(self._totals) < TOLERANCE and not self._forced:
            return None  # fringes that leave the field change the mean as much
        shape = background.without_absorption()
        terms = shape.terms * (np.ptp(shape.extremes) > TOLERANCE)
        terms[0] = level - terms[3:].sum() / 3
        return Surface(terms)

    def _without_evidence(self, background: Background) -> Surface | None:
        if self._beta_delta != 0:
            return background.from_border()
        found = background.without_absorption()
        return found if self._forced or found.change > TOLERANCE else None

    def _too_dim(self, background: Background) -> bool:
        return bool(background.total - np.median(self._totals) < MIN_BEAM)


def _levels_all_round(backgrounds: Sequence[Background]) -> np.ndarray:
    """The beam in each view that is shown to have it all round the sample, and else NaN."""
    surfaces = {k: s for k, b in enumerate(backgrounds) if (s := b.surface()) is not None}
    levels = np.full(len(backgrounds), np.nan)
    if len(surfaces) < len(backgrounds) / 4:
        return levels
    curvature = np.median([surface.terms[3:] for surface in surfaces.values()], axis=0).max()
    noise = np.median([surface.curvature_error for surface in surfaces.values()])
    # Three standard errors, and a floor from trials.
    is_plane = curvature < 2e-4 + 3 * noise / np.sqrt(len(surfaces))
    for k, surface in surfaces.items():
        if is_plane and surface.terms[3:].max() < 2 * surface.error:
            levels[k] = surface.mean
        elif (
            surface.change < TOLERANCE
            and abs(surface.mean) < TOLERANCE / 2
            and backgrounds[k].total > -TOLERANCE / 2
        ):
            levels[k] = 0.0
    return levels


def _levels_by_mass(totals: np.ndarray) -> np.ndarray:
    """The beam in each view, if the first or the brightest has the flat's light; else NaN."""
    nearest = min(totals[0], totals.max(), key=abs)
    return totals - nearest if abs(nearest) < TOLERANCE else np.full(len(totals), np.nan)
