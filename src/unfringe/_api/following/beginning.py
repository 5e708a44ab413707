"""The choices for a followed scan: from its first views, or from the run that began it."""

import contextlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._io import record
from ..._io.source import Source
from ..._io.writers.layouts import Content, layout_for
from ..._io.writing import check_room, check_target
from ..._options.option import Settings
from ..._plan.inputs import announce
from ..._retrieval.choice import Choice, choice_of, chosen
from ..._retrieval.options import Options
from ..._run import identity
from ..._run.store import old_record
from ..._version import __version__
from ..find_probe import probe_for
from ..pipeline import Pipeline, pipeline_for
from ..retrieve import note_choice
from ..scan_record import SAMPLES, request_of, scan_choice
from .recording import Recording, References

HASTE = 1.0  # seconds that the first view waits for others to choose with


@dataclass(frozen=True)
class Beginning:
    pipeline: Pipeline  # of the first views
    options: Options  # with their choice
    findings: Content  # what the output's record gains

    @property
    def references(self) -> References:
        return self.findings["followed"]["references"]

    @property
    def recorded(self) -> Content:
        choice = choice_of(self.options)
        return record.plain(self.findings | {"alpha": [choice.alpha], "tv": choice.tv})

    def is_that_of(self, content: Content) -> bool:
        theirs = content | {"alpha": content["alpha"][:1]}
        return all(identity.same(value, theirs.get(key)) for key, value in self.recorded.items())


def continuable(target: Path, overwrite: bool) -> Content | None:
    """The record of a followed output that exists. Any other is refused now, and not in an hour."""
    found = old_record(target)
    if found is None or overwrite or "replacing" in found:
        return None
    if "followed" not in found or found["version"] != __version__:
        raise InputError(
            f"{target} exists already. Choose another output, or add `overwrite=True`."
        )
    return found


def begin(
    recording: Recording, settings: Settings, target: Path, earlier: Content | None
) -> Beginning | None:
    """None if these settings and inputs are not those that `earlier` was begun with."""
    known = earlier["followed"] if earlier else {}
    recording.wait_for_views(known.get("views", SAMPLES), math.inf if known else HASTE)
    count = min(recording.count, known.get("views", SAMPLES))
    if len(references := known.get("references") or recording.references()) != len(
        recording.sources
    ):
        return None
    announce(sources := recording.as_for(0, count, references))
    pipeline = pipeline_for(recording.inputs, sources, settings, None)
    check_target(target, pipeline.files, layout_for(target).is_folder)
    pipeline = pipeline.in_focus() if settings["refine_focus"] else pipeline
    options = pipeline.plan.retrieval()
    same = record.plain(request_of(pipeline, options) | {"inputs": _first_pixels(sources)})
    if known and identity.differences(same, known["identity"]):
        return None
    if options.follows_data:
        kept = earlier and Choice(tuple(earlier["alpha"][0]), earlier["tv"])
        note_choice(choice := kept or scan_choice(pipeline, options))
        options = chosen(options, choice)
    if earlier:
        return Beginning(
            pipeline, options, {k: earlier[k] for k in ("followed", "probe") if k in earlier}
        )
    if math.isfinite(recording.expected):  # on the shelf, and then in the output
        views = len(recording.selection.below(int(recording.expected)))
        check_room(target, 2 * views * 4 * options.unknowns * math.prod(options.shape))
    followed = {"views": count, "references": references, "identity": same}
    return Beginning(pipeline, options, probe_for(pipeline, options) | {"followed": followed})


def _first_pixels(sources: list[Source]) -> str:
    """What tells this scan from a later one of the same name."""
    for view in range(len(sources[0].frames)):
        with contextlib.suppress(InputError):
            return identity.array_digest(np.array([s.frames.read(view)[::8] for s in sources]))
    return ""
