"""What is given for raw inputs, before any of them is opened: for one view, or for a scan."""

import dataclasses
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._findings import Findings
from .._io.handles import Handles
from .._io.inputs import InputSet, announce, one_view, require_same_count, without_lost
from .._io.opening import files_of, open_source
from .._io.source import Source
from .._options.declarations import AngleOptions, PrepareOptions, ScanOptions
from .._options.option import Settings
from .._physics.units import quantity
from .._records.values import StackRecord
from .._typing import PathLike
from .angles import GivenAngles
from .identity import difference
from .optics import Overrides, own_optics
from .outputs import Command, Output
from .selections import OpenSelection, selection
from .view import ViewPlan

_FILE_OPTIONS = "angles", "shifts", "distortion", "weights", "support", "initial", "probe"


def input_set(inputs: Any, settings: Settings, client: object = None) -> InputSet:
    flat, dark, unit, angles = map(settings.get, ("flat", "dark", "angle_unit", "angles"))
    return InputSet.of(inputs, flat, dark, unit, angles is not None, absolute=client is not None)


def files_read(settings: Settings, handles: Handles) -> set[Path]:
    """All that have been opened, and those that the options name."""
    return handles.opened.union(named_files({x: settings.get(x) for x in _FILE_OPTIONS}))


def named_files(options: Mapping[str, Any], inputs: Sequence[str] = ()) -> Iterator[Path]:
    for value in (inputs, *map(options.get, ("flat", "dark", *_FILE_OPTIONS))):
        for spec in value if isinstance(value, list | tuple) else [value]:
            if isinstance(spec, str | os.PathLike):
                yield from files_of(spec)


def open_alone(path: Any, angle_unit: Any, handles: Handles, findings: Findings) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"open() takes one path, and was given {type(path).__name__}.")
    unit = Settings(AngleOptions, {"angle_unit": angle_unit})["angle_unit"]
    findings.take((source := open_source(path, handles, unit)).concerns)
    return source


def with_fresnel(options: Any, fresnel_numbers: Any) -> dict[str, Any]:
    """The options, with the argument that may stand for `fresnel` or for a whole geometry."""
    return dict(options) | ({} if fresnel_numbers is None else {"fresnel": fresnel_numbers})


class InputPlan:
    """`options` are of the declared `group`."""

    def __init__(self, inputs: Any, group: type, options: Any, client: object = None) -> None:
        self._settings = settings = Settings(group, options)
        self._changes: dict[str, Any] = {}
        if group is PrepareOptions and settings["refine_focus"]:  # which retrieves, as a scan does
            self._settings = Settings(ScanOptions, settings.given)
            self._changes["beta_delta"] = settings["beta_delta"]
        self.inputs = input_set(inputs, settings, client)
        self.angles = GivenAngles.of(settings.get("angles"), settings.get("angle_unit"))
        self.refines_focus: bool = bool(settings.get("refine_focus"))
        self.refines_flat: bool | None = settings["refine_flat"]
        self.view: int | None = settings.get("view")

    @property
    def preview(self) -> Path | None:
        return self._settings["preview"] and Path(self._settings["preview"])

    def open(self, handles: Handles, as_scan: bool | None, findings: Findings) -> list[Source]:
        """One source for each distance.

        With `as_scan`, each input is a distance and its frames are the views. Without, all frames
        are the distances of one view. With None, they are if only that fits the geometry.
        """
        overrides, sources = Overrides.of(self._settings), self.inputs.open(handles)
        sources = (
            [*map(without_lost, sources)] if as_scan is False else self.angles.matched(sources)
        )
        announce(sources, findings)
        if as_scan is None:
            as_scan = not own_optics(sources, overrides).unknown or bool(
                own_optics(one_view(sources, given_flats=False), overrides).unknown
            )
        if as_scan:
            require_same_count(self.inputs.names, sources)
        else:
            sources = one_view(sources, bool(self.inputs.flats))
            sources = [dataclasses.replace(source, angles=None) for source in sources]
        self.angles.announce(self.angles.of_views(sources), findings)
        return sources

    def files(self, handles: Handles) -> set[Path]:
        return files_read(self._settings, handles)

    def of_views(self, sources: list[Source], may_refine_flat: bool = True) -> ViewPlan:
        changes = {} if may_refine_flat else {"refine_flat": False}
        return ViewPlan.of(sources, self._settings, **self._changes | changes)


class ScanPlan(InputPlan):
    """`axis` is for the slice in a followed scan's preview."""

    def __init__(
        self, inputs: Any, output: PathLike, options: Any, client: object, axis: float | None = None
    ) -> None:
        super().__init__(inputs, ScanOptions, options, client)
        settings, self.axis = self._settings, axis
        self.output = Output.of(output, settings, client)
        self.has_shifts = settings["shifts"] is not None
        self.timeout = timeout_of(settings)
        if settings["follow"]:
            if client is not None:
                raise InputError("`follow` works on this machine alone. Leave out `client`.")
            if not all(isinstance(spec, str) for spec in self.inputs.specs):
                raise InputError(
                    "An array does not grow. Give files or folders, or leave out `follow`."
                )

    def handles(self) -> Handles:
        return Handles(live=self.timeout is not None)

    def views(self, count: int) -> list[int]:
        return selection(self._settings["views"], count, "views")

    def views_to_come(self) -> OpenSelection:
        return OpenSelection(self._settings["views"])

    def command(self) -> Command:
        return Command.of("scan", self.inputs.names, self.output.name, self._settings)

    def difference(self, theirs: StackRecord, ours: StackRecord, ignored: Collection[str]) -> str:
        return difference(theirs, ours, self._settings, ignored)


def timeout_of(settings: Settings) -> float | None:
    """In seconds, if something is to be followed."""
    if not settings["follow"]:
        return None
    if (seconds := quantity(settings["timeout"], "time", "timeout")) <= 0:
        raise InputError(f"`timeout` is {settings['timeout']!r}. Give a time above zero.")
    return seconds
