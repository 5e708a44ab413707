"""From the shelf into an ordinary output, once a followed scan is over."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from ..._errors import InputError, marked, note, warn
from ..._io.angles import is_range
from ..._io.handles import Handles
from ..._io.opening import open_source
from ..._io.source import Source
from ..._io.writers.layouts import Content
from ..._options.option import Settings
from ..._plan.inputs import angles_of, given_angles
from ..._retrieval.choice import choice_of
from ..._run.shelf import Shelf
from ..._run.store import Entry
from ..scan_record import store_for
from ..scan_report import Outcome
from .beginning import Beginning
from .recording import Recording


def good_views(content: Content | None) -> dict[int, int]:
    """Each view that an output holds and that did not fail, with its position there."""
    views = enumerate(content["indices"]) if content else ()
    return {view: k for k, view in views if content and not content["frames"]["failed"][k]}


def into_the_store(
    recording: Recording, beginning: Beginning, shelf: Shelf, target: Path, old: Content | None
) -> Outcome:
    """`old` is the record of a continued output, which has the views that the shelf lacks."""
    notes, views, choice = shelf.notes, recording.views(), choice_of(beginning.options)
    if not views:
        raise InputError(f"None of the `views` came within {recording.timeout:g} s. Choose others.")
    if all(view in notes and notes[view]["error"] for view in views):
        raise InputError(f"No view could be retrieved. The first: {notes[views[0]]['error']}")
    if old and not notes and old["indices"] == views:
        note(f"{target} is finished already.")
        frames = {name: np.array(values) for name, values in old["frames"].items()}
        return views, frames | {"misfit": frames["misfit"].astype(float)}, choice
    stored = good_views(old)
    if lost := stored.keys() - set(views):
        raise InputError(
            f"{target} holds {len(lost)} view(s) that this run would drop. Choose another output, "
            "or add `overwrite=True`."
        )
    _say_how_it_ended(recording, beginning)
    sources = [_whole(recording.count, source) for source in recording.sources]
    plan = beginning.pipeline.plan
    plan = dataclasses.replace(
        plan, count=recording.count, angles=_angles(recording, sources, plan.settings)
    )
    pipeline = dataclasses.replace(beginning.pipeline, sources=sources, plan=plan)
    store = store_for(target, pipeline, beginning.options, views, overwrite=True)
    with store.opened(pipeline.files, lambda: beginning.findings) as todo:
        with Handles() as handles:
            specs = [str(target), f"{target}::absorption"][: beginning.options.unknowns]
            channels = [open_source(spec, handles).frames for spec in specs if old]
            for position in todo:
                if (view := views[position]) in notes or old is None:
                    entry = shelf.get(view)
                else:
                    found = {name: values[stored[view]] for name, values in old["frames"].items()}
                    entry = Entry(view, [images.read(stored[view]) for images in channels], found)
                store.put(dataclasses.replace(entry, position=position))
        return views, store.finish(), choice


def _say_how_it_ended(recording: Recording, beginning: Beginning) -> None:
    silence = f"no whole frame has come for {recording.timeout:g} s."
    if math.isinf(recording.expected):
        note(f"The scan is taken to be over after {recording.count} views: {silence}")
    elif recording.count < recording.expected:
        warn(
            f"Only {recording.count} of {recording.expected} views are there, and {silence} If "
            "more come, the same command goes on with them."
        )
    if recording.has_more_references(beginning.references):
        warn(
            "Each view was corrected with the darks and flats that came before it. Later ones may "
            "give a better image. For those, add `overwrite=True` and leave out `follow`."
        )


def _whole(count: int, source: Source) -> Source:
    angles = source.angles
    return dataclasses.replace(
        source,
        frames=source.frames.select(range(count)),
        angles=None if angles is None or len(angles) < count else angles[:count],
        translations={
            axis: v[:count] for axis, v in source.translations.items() if len(v) >= count
        },
    )


def _angles(recording: Recording, sources: list[Source], settings: Settings) -> np.ndarray | None:
    given, count = settings["angles"], recording.count
    total = recording.planned or max(count, recording.selection.end or 0)
    if is_range(given) and not recording.planned:
        warn(f"The scan's length was not known, so `angles` {given} was spread over {total} views.")
    try:
        listed = None if given is None else given_angles(given, total, settings["angle_unit"])[0]
        return angles_of(sources, None if listed is None else listed[:count], "deg")
    except InputError as error:  # which must not cost the views that are done
        warn(f"{marked(error)} The output has no angles.")
        return None
