"""What is given to `run`, as a plan for its scan and one for its volume."""

import contextlib
import html
import itertools
import os
import re
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io.writers.layouts import FILES
from .._io.writing import is_anothers_picture
from .._options.declarations import (
    JointOptions,
    RunOptions,
    RunVolumeOptions,
    ScanOptions,
    StorageOptions,
    VolumeOptions,
)
from .._options.option import Settings, declared
from .._typing import PathLike
from .inputs import ScanPlan
from .outputs import Command, Output
from .slices import VolumePlan


class RunPlan:
    """Each stage has the settings that its own command would have."""

    def __init__(self, inputs: Any, output: PathLike, options: Any, client: object) -> None:
        self._settings = settings = Settings(RunOptions, options)
        name = Output.of(output, settings, client).name
        phase = settings["phase"] or _beside(output, "_phase.nx")
        self.has_default_phase = not settings["phase"]
        preview = settings["preview"] or (_free_picture(output) if settings["follow"] else None)
        page = settings["report"] or _beside(output, "_report.html")
        if not settings["report"] and _is_anothers_report(page, name):
            page = _beside(output, f"_{Path(output).suffix[1:] or 'folder'}_report.html")
        given = settings.given.items()
        of_scan = {key: value for key, value in given if key in declared(ScanOptions)}
        of_scan |= {"method": settings["method"], "align": settings["register"], "report": None}
        of_scan |= {"summary": None, "strict": False}
        of_scan |= {"overwrite": False, "preview": preview if settings["follow"] else None}
        shared = {
            *declared(VolumeOptions),
            *declared(JointOptions),
            *declared(StorageOptions),
            "workers",
            "overwrite",
            "summary",
            "strict",
            "align",
        }
        of_tomo = {key: value for key, value in given if key in shared}
        of_tomo |= {"denoise": settings["denoise"] or None, "preview": preview, "report": page}
        of_tomo["finds_blur"] = settings["joint"] and "blur" not in settings.given
        self.scan = ScanPlan(inputs, phase, of_scan, client, settings["axis"])
        self.volume = VolumePlan(phase, output, of_tomo, client, RunVolumeOptions)
        views, volume = self.scan.output.path, self.volume.output.path
        if views.is_relative_to(volume) or volume.is_relative_to(views):
            raise InputError(f"{phase} cannot hold the views and the volume. Give another `phase`.")

    def command(self) -> Command:
        return Command.of("run", self.scan.inputs.names, self.volume.output.name, self._settings)


def _beside(output: PathLike, ending: str) -> Path:
    path = Path(output if Path(output).name not in ("", "..") else os.path.realpath(output))
    is_known = path.suffix.lower() in (*FILES, ".zarr")
    return path.with_name((path.stem.removesuffix(".ome") if is_known else path.name) + ending)


def _free_picture(output: PathLike) -> Path:
    endings = (f"_preview_{k}.png" if k else ".png" for k in itertools.count())
    names = (_beside(output, ending).expanduser() for ending in endings)
    return next(name for name in names if not is_anothers_picture(name))


def _is_anothers_report(path: Path, output: str) -> bool:
    with contextlib.suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
        title = re.search("<title>(.*): Unfringe's report</title>", file.read(10_000))
        return bool(title and Path(html.unescape(title[1])).name != Path(output).name)
    return False
