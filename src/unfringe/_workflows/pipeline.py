"""Opened inputs with their plan, and what is learnt from a few of their views before all are done.

`prepare`, `scan` and the commands on one view all come this way.
"""

import contextlib
import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._engines.devices import device_text
from .._errors import InputError, note
from .._findings import Findings
from .._images.stack import RawFrame, spread_over
from .._io.source import Source
from .._physics.angles import Angles
from .._plan.retrieval import doubts_of
from .._plan.view import ViewPlan
from .._prepare.correction import Correction
from .._prepare.stage import Prepared, Preparer, corrections_for, with_fixed_patterns
from .._retrieval.choice import Choice, choice_of, choose, middle
from .._retrieval.focus.checking import FocusCheck, check_focus, profiles_of
from .._retrieval.focus.refining import Refinement, find_focus
from .._retrieval.options import Options
from .._retrieval.stage import Retrieval
from .._system.threads import where_possible
from .displacement import convention_of

T = TypeVar("T")
SAMPLES = 5  # views that the regularization is chosen from; their median survives two odd ones


class Pipeline:
    def __init__(
        self, sources: list[Source], plan: ViewPlan, angles: np.ndarray | None, findings: Findings
    ) -> None:
        self.sources, self.count, self.plan = sources, len(sources[0].frames), plan
        self._angles, self.findings = None if angles is None else Angles(angles), findings
        self.kept: dict[int, Prepared] | None = None  # if views are wanted again, and are small
        plan.announce(findings)

    def retrieval(self) -> Options:
        self.findings.take(doubts_of(options := self.plan.retrieval()))
        if isinstance(options.device, str) and (text := device_text(options.device, options.dtype)):
            note(text)
        return options

    @functools.cached_property
    def preparer(self) -> Preparer:
        """Making it reads the references, and looks at the beam, the pattern and the moves."""
        sources, plan, moves = self.sources, self.plan.preparation, self.plan.moves
        corrections = corrections_for(sources, plan, self.findings)
        if plan.is_displaced:
            convention = convention_of(moves, sources, Preparer(corrections, plan), self.findings)
            plan = dataclasses.replace(plan, convention=convention)
        shifts = plan.on_the_detector(moves.of_all(sources))
        corrections = self._surveyed(corrections, shifts)
        for beam in filter(None, (correction.beam for correction in corrections)):
            beam.report(self.plan.knows_material, self.findings)
        how = plan, self._angles, shifts, self.findings
        return Preparer(with_fixed_patterns(corrections, sources, *how), plan)

    def narrowed(self, rows: range) -> "Pipeline":
        """For only these rows of the holograms, with the pattern and the moves that were found."""
        other, whole, sources = copy.copy(self), self.preparer, self.sources
        plan, corrections = whole.plan.narrowed(rows), whole.corrections
        if not plan.crops_late:
            shifts = plan.on_the_detector(self.plan.moves.of_all(sources))
            own = self._surveyed(corrections_for(sources, plan, Findings(is_trial=True)), shifts)
            part = slice(rows.start * plan.binning, rows.stop * plan.binning)
            for narrow, wide in zip(own, corrections, strict=True):
                narrow.pattern = None if wide.pattern is None else wide.pattern[part]
            corrections = own
        other.plan, other.kept = dataclasses.replace(self.plan, preparation=plan), None
        other.preparer = Preparer(corrections, plan)
        return other

    def prepare(self, view: int) -> Prepared:
        if self.kept and view in self.kept:
            return self.kept[view]
        preparer, window = self.preparer, self.plan.preparation.read_window
        frames = [RawFrame.read(source.frames, view, window) for source in self.sources]
        prepared = preparer(frames, view, self.plan.moves.of_view(self.sources, view))
        if self.kept is not None:
            self.kept[view] = prepared
        return prepared

    def sample(self, most: int, function: Callable[[Prepared], T]) -> list[T]:
        """Of up to `most` views from all over the scan, less those that fail."""
        return self.of_views(spread_over(self.count, most), function)

    def of_views(self, views: list[int], function: Callable[[Prepared], T]) -> list[T]:
        _ = self.preparer  # once, and not in each thread
        return list(where_possible(lambda view: function(self.prepare(view)), views).values())

    def flats(self, most: int | None = None) -> np.ndarray | None:
        """Of the scan's middle, for the first `most` distances."""
        return self.preparer.flats(self.count // 2, most)

    def survey(
        self, methods: list[Options], options: Options, for_volume: bool
    ) -> tuple[list[Choice], FocusCheck]:
        """One regularization of all views for each of `methods`, and the check of the focus."""
        retrieval = Retrieval(methods[0]) if methods and methods[0].follows_data else None

        def look(view: Prepared) -> tuple[list[Choice], list[np.ndarray]]:
            found = retrieval and retrieval.statistics(view.holograms)
            choices = [
                choose(found, one, for_volume) if found else choice_of(one) for one in methods
            ]
            return choices, profiles_of(view.holograms, options)

        def others() -> list[np.ndarray]:
            return self.sample(3, lambda view: view.holograms)

        for most in (SAMPLES, 10 * SAMPLES):
            if found := self.sample(most, look):
                choices, profiles = zip(*found, strict=True)
                focus = check_focus(profiles, options, others)
                return list(map(middle, zip(*choices, strict=True))), focus
        return list(map(choice_of, methods)), FocusCheck(False)

    def refine_focus(self, view: int | None = None) -> None:
        """On `view`, or on the first one that can be read."""
        holograms = self._first() if view is None else self.prepare(view).holograms
        refinement = find_focus(holograms, self.retrieval(), self.findings, quiet=True)
        if refinement.failure:
            raise InputError(f"{refinement.failure.text} Or leave out `refine_focus`.")
        self.refocus(refinement)

    def refocus(self, refinement: Refinement) -> None:
        """Scales are rounded, so that a resumed scan comes to the same numbers."""
        optics = self.plan.detector_optics.refocused(refinement.scales.round(5))
        preparation = dataclasses.replace(self.preparer.plan, fresnel=optics.fresnel)
        self.preparer = Preparer(self.preparer.corrections, preparation)
        self.plan = dataclasses.replace(self.plan, detector_optics=optics, preparation=preparation)
        for line in optics.lines():
            note(f"Refined: {line}")

    def _surveyed(self, corrections: list[Correction], shifts: np.ndarray) -> list[Correction]:
        plan = self.plan.preparation
        return [
            correction.surveyed(source.frames, plan.decay, plan.beta_delta, shifts[:, j, 1])
            for j, (correction, source) in enumerate(zip(corrections, self.sources, strict=True))
        ]

    def _first(self) -> np.ndarray:
        _ = self.preparer  # whose errors are not those of one view
        for view in range(min(self.count - 1, 2 * SAMPLES)):
            with contextlib.suppress(InputError):
                return self.prepare(view).holograms
        return self.prepare(self.count - 1).holograms
