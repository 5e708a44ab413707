"""Opened inputs with their plan: the way that `prepare`, `scan` and the one-view commands share."""

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, note, warn
from .._io.handles import Handles
from .._io.source import Source
from .._options.declarations import AllRetrieverOptions, FileOptions
from .._options.option import Settings, declared
from .._physics.materials import scattering_share
from .._plan.inputs import InputSet, angles_of, announce, count_views, one_view
from .._plan.optics import Overrides, own_optics, resolve_optics
from .._plan.plan import Plan, resolve
from .._prepare.correction import BEAM_CHANGED
from .._prepare.stage import Preparer
from .._retrieval import checks
from .._retrieval.focus.refining import Refinement, find_focus
from .._retrieval.options import check_options


@dataclass(frozen=True)
class Pipeline:
    inputs: InputSet
    sources: list[Source]  # one for each distance
    plan: Plan
    prepare: Preparer

    @property
    def files(self) -> list[Path]:
        read = [file for source in self.sources for file in source.files]
        return list(dict.fromkeys([*read, *self.plan.image_files]))

    def focus(self, holograms: np.ndarray) -> Refinement:
        settings, optics = self.plan.settings, self.plan.optics.required()
        if not declared(FileOptions).keys() <= declared(settings.group).keys():
            shared = {k: v for k, v in settings.given.items() if k in declared(AllRetrieverOptions)}
            settings = Settings(AllRetrieverOptions, shared).replace(weights=settings["weights"])
        options = check_options(holograms.shape, optics.fresnel, optics.energies, settings)
        return find_focus(holograms, options, quiet=True)

    def refocused(self, refinement: Refinement) -> "Pipeline":
        """Scales are rounded, so that a resumed scan comes to the same numbers."""
        plan = self.plan.refocused(refinement.scales.round(5))
        for line in plan.detector_optics.lines():
            note(f"Refined: {line}")
        prepare = self.prepare.refocused(plan.preparation.fresnel)
        return Pipeline(self.inputs, self.sources, plan, prepare)

    def in_focus(self, view: int | None = None) -> "Pipeline":
        """Refocused on `view`, or on the first one that can be read."""
        refinement = self.focus(self._first() if view is None else self.prepare(view).holograms)
        if refinement.failure:
            raise InputError(f"{refinement.failure} Or leave out `refine_focus`.")
        return self.refocused(refinement)

    def _first(self) -> np.ndarray:
        for view in range(min(self.plan.count - 1, 10)):
            with contextlib.suppress(InputError):
                return self.prepare(view).holograms
        return self.prepare(self.plan.count - 1).holograms


def open_pipeline(
    given: Any, settings: Settings, handles: Handles, as_scan: bool | None
) -> Pipeline:
    """With `as_scan`, each input is a distance and its frames are the views. Without, all frames
    are the distances of one view. With None, they are if only that fits the geometry."""
    inputs, overrides = InputSet.of(given, settings), Overrides.of(settings)
    inputs = dataclasses.replace(inputs, skip_lost=as_scan is False)
    inputs, sources = inputs.open_for(handles, settings.get("angles"))
    announce(sources)
    if as_scan is None:
        as_scan = not own_optics(sources, overrides).unknown or bool(
            own_optics(one_view(sources, given_flats=False), overrides).unknown
        )
    if as_scan:
        count_views(inputs.names, sources)
        angles = angles_of(sources, settings.get("angles"), inputs.angle_unit)
    else:
        sources, angles = one_view(sources, bool(inputs.flats)), None
    return pipeline_for(inputs, sources, settings, angles)


def pipeline_for(
    inputs: InputSet, sources: list[Source], settings: Settings, angles: np.ndarray | None
) -> Pipeline:
    optics = resolve_optics(sources, Overrides.of(settings))
    if "method" in declared(settings.group):  # a retrieval is to follow
        optics.required()
    plan = resolve(sources, settings, optics, angles)
    for line in _findings(plan):
        note(line)
    prepare = Preparer(sources, plan.preparation)
    prepare.report(material_given=bool(settings.given.keys() & {"beta_delta", "material"}))
    return Pipeline(inputs, sources, plan, prepare)


def note_beam(levels: np.ndarray) -> None:
    """`levels` is `(views, J)`."""
    if (changed := levels[levels != 1]).size:
        shown = " to ".join(
            dict.fromkeys(f"{level:.1%}" for level in (changed.min(), changed.max()))
        )
        count = np.count_nonzero((levels != 1).any(axis=1))
        note(f"The beam's level ({shown} of the flat) and tilt were corrected in {count} view(s).")


def warn_of_suspects(reasons: Sequence[str], subject: str) -> None:
    """The other reasons hold for all views, and were warned of when the inputs were opened."""
    if BEAM_CHANGED in reasons:
        warn(
            f"{subject} doubtful: the beam differs from the other views', and no empty beam shows "
            "by how much. If the borders are empty, `decay=True` corrects it."
        )


def with_fresnel(options: Any, fresnel_numbers: Any) -> dict[str, Any]:
    """The options, with the argument that may stand for `fresnel` or for a whole geometry."""
    return dict(options) | ({} if fresnel_numbers is None else {"fresnel": fresnel_numbers})


def _findings(plan: Plan) -> list[str]:
    lines, preparation = plan.detector_optics.lines(), plan.preparation
    if preparation.binning > 1 and not plan.optics.unknown:
        lines.append(f"After binning: {plan.optics.fresnel_text()}")
    if (material := plan.settings["material"]) and (energies := plan.optics.energies) is not None:
        ratios = checks.beta_delta(plan.settings.given, None, energies)
        lines.append(f"β/δ of {material}: {', '.join(dict.fromkeys(f'{c:.4g}' for c in ratios))}")
        if (share := scattering_share(material, energies[0])) > 1.5:
            lines.append(
                f"That is photoabsorption alone. With scattering, the beam loses {share:.2g} times "
                f"as much, for which give `beta_delta={share * ratios[0]:.3g}` instead."
            )
    if preparation.rescales:
        shown = ", ".join(f"{zoom:.4f}" for zoom in preparation.zooms)
        lines.append(f"Magnified by {shown} about the centre.")
    return lines
