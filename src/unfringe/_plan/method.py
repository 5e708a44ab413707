"""A scan's method and its regularization: chosen from a few views, or those of earlier work."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import InputError, note
from .._images.spectra import TILE
from .._images.stack import spread_over
from .._io.record import Content
from .._options.option import Settings
from .._retrieval.cheaper import cheapest
from .._retrieval.choice import Choice, choice_of, chosen
from .._retrieval.grids import is_short
from .._retrieval.options import Options
from .pipeline import Pipeline

TRIED, LEAST_VIEWS = 3, 8  # the trial retrieves its views twice, so for a few more it cannot pay
_OF_NLTIKH = {"alpha", "tv", "solver", "probe", "initial", "weights", "support", "tol", "max_iter"}


class Chosen(NamedTuple):
    options: Options
    fallback: Options | None  # NLTikh, for a view that a cheaper method does not fit
    misfocus: str  # any doubt of the focus

    def recorded(self) -> Content:
        return {"fallback": choice_of(self.fallback)._asdict()} if self.fallback else {}


def method_for(
    pipeline: Pipeline, options: Options, settings: Settings, earlier: Content, for_volume: bool
) -> Chosen:
    """`options` are the settings' own. With `method="auto"`, those are NLTikh's."""
    linear = list(_linear_methods(pipeline, options, settings, bool(earlier)))
    choices, misfocus = pipeline.survey([] if earlier else [options, *linear], options, for_volume)
    if earlier:
        used = next((one for one in linear if one.method == earlier["method"]), options)
        if used.follows_data:
            used = chosen(used, Choice(tuple(earlier["alpha"][0]), earlier["tv"]))
        stored = earlier.get("fallback")
        fallback = chosen(options, Choice(tuple(stored["alpha"]), stored["tv"])) if stored else None
        return Chosen(used, fallback, misfocus)
    own, *linear = (
        chosen(one, choice) if one.follows_data else one
        for one, choice in zip([options, *linear], choices, strict=True)
    )
    views = _tried(pipeline) if linear else []
    if cheaper := views and cheapest(views, own, linear):
        note(
            f"The linear `method='{cheaper.method}'` gives as good a denoised volume as NLTikh, "
            "and is used. A view that it does not fit gets NLTikh."
        )
        return Chosen(cheaper, own, misfocus)
    if settings["method"] == "auto":
        why = ", since no linear method gives as good a volume" * bool(views)
        note(f"NLTikh is used{why}.")
    return Chosen(own, None, misfocus)


def _linear_methods(
    pipeline: Pipeline, options: Options, settings: Settings, is_begun: bool
) -> Iterator[Options]:
    """That may stand in for NLTikh, the cheapest first. A followed scan has shown one side only."""
    has_views = is_begun or (pipeline.count >= LEAST_VIEWS and not settings["follow"])
    is_plain = options.unknowns == 1 and not _OF_NLTIKH & settings.recorded().keys()
    if settings["method"] == "auto" and has_views and is_plain and min(options.shape) >= TILE:
        absorbs = bool(options.factors.real.any())
        filters = ["paganin"] * is_short(options.fresnel) + ["ict"]
        for method in [*filters * absorbs, "ctf"]:
            with contextlib.suppress(InputError):  # as for several energies
                yield pipeline.plan.retrieval(settings.replace(method=method))


def _tried(pipeline: Pipeline) -> list[np.ndarray]:
    """Holograms at thirds of the scan, whose directions are 60° apart in a half or a full turn."""
    views = spread_over(pipeline.count, TRIED + 1)[:-1]
    return [view.holograms for view in pipeline.of_views(views, lambda v: v) if not view.reasons]
