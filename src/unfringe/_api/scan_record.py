"""What holds for a whole scan: its regularization, and what its output is made from."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from .._images.stack import spread_over
from .._io import probes
from .._io.source import Frames
from .._io.writers.layouts import Blueprint
from .._retrieval.choice import Choice, choice_of, middle
from .._retrieval.options import Options
from .._retrieval.stage import Retrieval
from .._run import identity
from .._run.store import Store
from .._system.threads import where_possible
from .find_probe import earlier_probe
from .outputs import REASON, is_same_request
from .pipeline import Pipeline
from .results import channels_of, description_of

SAMPLES = 5  # views that the regularization is chosen from


def scan_choice(pipeline: Pipeline, options: Options) -> Choice:
    """One regularization for all views, from a few all over the scan, whichever are to be done."""
    retrieval = Retrieval(options)
    for most in (SAMPLES, 10 * SAMPLES):
        views = spread_over(pipeline.plan.count, most)
        if found := where_possible(
            lambda k: retrieval.choose(pipeline.prepare(k).holograms), views
        ):
            return middle(list(found.values()))
    return choice_of(options)


def request_of(pipeline: Pipeline, options: Options) -> dict[str, Any]:
    """The part of an output's identity that the frames have no say in."""
    plan, settings = pipeline.plan, pipeline.plan.settings
    content = description_of(options, plan.optics)
    same = {
        **settings.compared(),
        **{name: identity.array_digest(settings[name]) for name in settings.images},
        # What can be said in several ways is compared by what it came to.
        **{name: content[name] for name in ("fresnel_numbers", "geometry", "beta_delta")},
        "alpha": None if settings["alpha"] is None else content["alpha"],
        "magnifications": plan.preparation.zooms,
        "dark scales": [source.dark_scale for source in pipeline.sources],
    }
    if stored := earlier_probe(options):
        same["probe"] = identity.array_digest(probes.decode(stored))
    elif options.probe is not None:
        same["probe"] = identity.array_digest([options.probe.real, options.probe.imag])
    return same


def store_for(
    output: Path, pipeline: Pipeline, options: Options, views: list[int], overwrite: bool
) -> Store:
    plan, sources, settings = pipeline.plan, pipeline.sources, pipeline.plan.settings
    angles = None if plan.angles is None else plan.angles[views]
    content = description_of(options, plan.optics)
    references = [f for s in sources for f in (s.darks, *(series for _, series in s.flats))]
    same = request_of(pipeline, options) | {
        "views": identity.array_digest(views),
        "angles": None if angles is None else identity.array_digest(angles),
        "inputs": [plan.count, *options.shape, identity.stamp(Frames.joined(references).items)],
    }
    content |= {"kind": "scan", "inputs": pipeline.inputs.names, "channels": channels_of(options)}
    content |= {"indices": views, "angles": angles, "identity": same}
    content["labels"] = sources[0].labels
    content["translations"] = {axis: v[views] for axis, v in sources[0].translations.items()}
    diagnostics = {
        "converged": np.array(False),
        "iterations": np.array(0, "<i4"),
        "misfit": np.array(np.nan, "<f8"),
        "doubtful": np.array(False),
        "reason": REASON,
        "bad_pixels": np.array(0, "<i8"),
        "shifts": np.zeros((len(sources), 2), "<f8"),
        "beam": np.ones(len(sources), "<f8"),
    }
    return Store(
        output,
        Blueprint(content, options.shape, diagnostics),
        [identity.stamp(source.frames.items[view] for source in sources) for view in views],
        overwrite,
        functools.partial(is_same_request, settings=settings),
    )
