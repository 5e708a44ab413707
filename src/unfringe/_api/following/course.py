"""A followed scan from its start to its output."""

from pathlib import Path
from typing import Any

from ..._errors import InputError, note
from ..._io.handles import Handles
from ..._io.writers.layouts import Content, layout_for
from ..._io.writing import check_target
from ..._options.option import Settings
from ..._plan.inputs import InputSet
from ..._run.shelf import Shelf
from ..._typing import ProgressCallback
from ..._version import __version__
from ..scan_report import Outcome
from .beginning import Beginning, begin, continuable
from .ending import good_views, into_the_store
from .keeping_up import Follower, Preview, Reinterpreted
from .recording import Recording


def follow(
    given: Any,
    target: Path,
    preview: Path | None,
    settings: Settings,
    handles: Handles,
    progress: ProgressCallback | None,
) -> Outcome:
    inputs, shelf = InputSet.of(given, settings), Shelf(target)
    recording = Recording(inputs, settings, handles)
    check_target(target, map(Path, inputs.names), layout_for(target).is_folder)
    old = continuable(target, settings["overwrite"])
    with shelf.held(settings["overwrite"]) as earlier:
        while True:
            if not (earlier and earlier["version"] == __version__ and shelf.notes):
                earlier = None
            beginning = _begun(recording, settings, shelf, target, earlier, old)
            try:
                follower = Follower(recording, beginning, shelf, handles)
                follower.keep_up(good_views(old), Preview(preview, beginning), progress)
                break
            except Reinterpreted:
                note("The first frames were not the first views, so the scan is begun again.")
                recording, earlier = Recording(inputs, settings, handles), None
    return into_the_store(recording, beginning, shelf, target, old)


def _begun(
    recording: Recording,
    settings: Settings,
    shelf: Shelf,
    target: Path,
    earlier: Content | None,
    old: Content | None,
) -> Beginning:
    """`earlier` is what the shelf was begun with, and `old` the record of the output."""
    beginning = begin(recording, settings, target, earlier or old)
    if beginning is None and settings["overwrite"]:
        beginning = begin(recording, settings, target, earlier := None)
    if beginning is None or (old and not beginning.is_that_of(old)):
        raise InputError(
            f"{target} was begun with other settings or inputs. Choose another output, or add "
            "`overwrite=True`."
        )
    if earlier is None:
        shelf.begin(beginning.recorded)
    if done := len(shelf.notes.keys() | good_views(old)):
        note(f"Resuming: {done} view(s) are done.")
    return beginning
