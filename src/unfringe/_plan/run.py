"""What is given to `run`, as a plan for its scan and one for its volume."""

import contextlib
import html
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.writing import is_anothers_picture
from .._options.declarations import (
    JointOptions,
    PolicyOptions,
    RunOptions,
    RunVolumeOptions,
    ScanOptions,
    SeriesOption,
    StorageOptions,
    VolumeOptions,
)
from .._options.option import Settings, declared
from .._run.identity import array_digest
from .._typing import PathLike
from .inputs import ScanPlan
from .outputs import Command, Output, beside
from .slices import VolumePlan

_ALTERNATIVES = (
    ({"beta_delta"}, {"material", "density"}),
    ({"energy"}, {"wavelength"}),
    ({"distance"}, {"source_to_sample", "source_to_detector", "fresnel"}),
)


class RunPlan:
    """Each stage has the settings that its own command would have."""

    def __init__(
        self,
        inputs: Any,
        output: PathLike,
        options: Any,
        client: object,
        has_default_phase: bool = False,
    ) -> None:
        self._settings = settings = Settings(RunOptions, options)
        name = Output.of(output, settings, client).name
        phase = settings["phase"] or beside(output, "_phase.nx")
        self.has_default_phase = has_default_phase or not settings["phase"]
        preview = settings["preview"] or (_free_picture(output) if settings["follow"] else None)
        page = settings["report"] or beside(output, "_report.html")
        if not settings["report"] and _is_anothers_report(page, name):
            page = beside(output, f"_{Path(output).suffix[1:] or 'folder'}_report.html")
        of_scan, of_tomo = for_the_stages(settings)
        of_scan["preview"] = preview if settings["follow"] else None
        of_tomo |= {"preview": preview, "report": page}
        of_tomo["finds_blur"] = settings["joint"] and "blur" not in settings.given
        self.scan = ScanPlan(inputs, phase, of_scan, client, settings["axis"])
        self.volume = VolumePlan(phase, output, of_tomo, client, RunVolumeOptions)
        views, volume = self.scan.output.path, self.volume.output.path
        if views.is_relative_to(volume) or volume.is_relative_to(views):
            raise InputError(f"{phase} cannot hold the views and the volume. Give another `phase`.")

    def command(self) -> Command:
        return Command.of("run", self.scan.inputs.names, self.volume.output.name, self._settings)


def for_the_stages(settings: Settings) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of `scan`, and those of `tomo`."""
    given, groups = (
        settings.given.items(),
        (VolumeOptions, JointOptions, StorageOptions, SeriesOption),
    )
    own = {"align", "summary", *declared(PolicyOptions)}.union(*map(declared, groups))
    of_scan = {k: x for k, x in given if k in declared(ScanOptions).keys() - own - {"report"}}
    of_tomo = {k: x for k, x in given if k in own or k == "workers"}
    of_scan |= {"method": settings["method"], "align": settings["register"]}
    return of_scan, of_tomo | {"denoise": settings["denoise"] or None}


def overridden(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """An option also replaces those that say the same in another way."""
    kept = dict(options)
    for ours, theirs in _ALTERNATIVES:
        for given, other in (ours, theirs), (theirs, ours):
            if given & changes.keys():
                kept = {name: value for name, value in kept.items() if name not in other}
    return kept | dict(changes)


def spelt(value: Any) -> str:
    """A text that is the same just if the options in `value` are."""
    if isinstance(value, Mapping):
        return spelt(sorted(value.items()))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelt, value))}]"
    return array_digest(value) if isinstance(value, np.ndarray) else repr(value)


def _free_picture(output: PathLike) -> Path:
    endings = (f"_preview_{k}.png" if k else ".png" for k in itertools.count())
    names = (beside(output, ending).expanduser() for ending in endings)
    return next(name for name in names if not is_anothers_picture(name))


def _is_anothers_report(path: Path, output: str) -> bool:
    with contextlib.suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
        title = re.search("<title>(.*): Unfringe's report</title>", file.read(10_000))
        return bool(title and Path(html.unescape(title[1])).name != Path(output).name)
    return False
