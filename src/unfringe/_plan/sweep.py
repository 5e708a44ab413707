"""What is given to `sweep`: a trial for each combination of the options that are varied."""

import itertools
import math
import os
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.writing import check_picture
from .._options.declarations import (
    PreparationOptions,
    ScanOptions,
    SweepOptions,
    TomoOptions,
)
from .._options.option import Settings, declared, refuse_unknown
from .._typing import PathLike
from .inputs import InputPlan
from .outputs import Command
from .run import for_the_stages, overridden, spelt
from .selections import selection
from .slices import VolumePlan

MOST = 64  # slices in one picture
_OF_PREPARATION = {*declared(PreparationOptions), "weights", "angles", "angle_unit", "refine_focus"}
_FIXED = "crop", "bin", "slices", "workers", "resolution"


class Trial:
    """Trials with the same `retrieval` need the same phases, and with the same `preparation` the
    same holograms, as far as the options tell."""

    def __init__(self, inputs: Any, options: Mapping[str, Any], changes: dict[str, Any]) -> None:
        self._settings = Settings(SweepOptions, overridden(options, changes))
        self._of_scan, self._of_tomo = for_the_stages(self._settings)
        self.scan, self.changes = InputPlan(inputs, ScanOptions, self._of_scan), changes
        self.workers: int | None = self._settings["workers"]
        specs, given = self.scan.inputs.specs, self._of_scan.items()
        self.retrieval = spelt([specs, {k: x for k, x in given if k not in ("views", "workers")}])
        self.preparation = spelt([specs, {k: x for k, x in given if k in _OF_PREPARATION}])

    def views(self, count: int) -> list[int]:
        return selection(self._settings["views"], count, "views")

    def volume(self, is_retrieved: bool) -> VolumePlan:
        """An input that `is_retrieved` already is taken as `tomo` takes it."""
        options, given = self._of_tomo, self._settings.given
        if is_retrieved:
            if others := sorted(given.keys() - declared(TomoOptions).keys()):
                raise InputError(
                    f"The input holds phases, so `{others[0]}` comes too late. Give the raw scan."
                )
            options = given
        return VolumePlan(self.scan.inputs.specs[0], "volume.tif", options, None)

    def command(self, is_retrieved: bool) -> Command:
        name = "tomo" if is_retrieved else "run"
        return Command.of(name, self.scan.inputs.names, "volume.tif", self._settings)


class SweepPlan:
    def __init__(
        self, inputs: Any, output: PathLike | None, row: Any, vary: Any, options: Any
    ) -> None:
        if options.get("slices") is not None:
            raise InputError("A sweep makes one slice. Give its row as `slice`.")
        if not isinstance(output, str | os.PathLike | None):
            raise InputError(f"`output` is {output!r}. Give a path.")
        self.picture, self._row = None if output is None else Path(output).expanduser(), row
        if self.picture:
            check_picture(self.picture)
        varied = _varied(vary)
        self.shape = [len(values) for values in varied.values()]
        if math.prod(self.shape) > MOST:
            raise InputError(f"`vary` asks for {math.prod(self.shape)} slices. Give up to {MOST}.")
        every = (dict(zip(varied, x, strict=True)) for x in itertools.product(*varied.values()))
        self.trials = [Trial(inputs, options, changes) for changes in every]

    def row(self, height: int) -> int:
        row, *others = selection(height // 2 if self._row is None else self._row, height, "slice")
        if others:
            raise InputError(f"`slice` is {self._row!r}. Give one row.")
        return row


def _varied(vary: Any) -> dict[str, list[Any]]:
    items: Any = [vary] if isinstance(vary, str) else vary or {}
    if isinstance(items, Mapping):
        items = items.items()
    elif isinstance(items, list | tuple) and all(isinstance(x, str) for x in items):
        items = [text.partition("=")[::2] for text in items]
    else:
        raise InputError(f"`vary` is {vary!r}. Give a list of values for each option's name.")
    varied = {str(key).strip().lstrip("-").replace("-", "_"): values for key, values in items}
    refuse_unknown(varied, declared(SweepOptions))
    if len(varied) < len(items) or len(varied) > 2:
        raise InputError("`vary` takes one or two different options. Make a sweep for the others.")
    if fixed := [name for name in varied if name in _FIXED]:
        raise InputError(f"`{fixed[0]}` cannot be varied. Make a sweep for each value.")
    return {name: _values(name, values) for name, values in varied.items()}


def _values(name: str, given: Any) -> list[Any]:
    kinds = set(typing.get_args(kind := declared(SweepOptions)[name].type) or [kind]) - {type(None)}
    try:
        if not isinstance(given, str):
            values = given.tolist() if isinstance(given, np.ndarray) else list(given)
        elif float in kinds and given.count(":") == 2 and "," not in given:
            first, last, step = map(float, given.split(":"))
            count = min(math.floor((last - first) / step + 1e-9) + 1, 100 * MOST)
            values = [float(f"{first + k * step:.10g}") for k in range(count)]
        else:
            texts = filter(None, map(str.strip, given.split(";" if ";" in given else ",")))
            values = [_parsed(text, kinds) for text in texts]
    except (ValueError, TypeError, KeyError, ArithmeticError):
        values = []
    if not values:
        example = "true,false" if kinds == {bool} else "1,2,3 or 1:3:0.5"
        raise InputError(f"`vary` has {given!r} for `{name}`. Give values such as {example}.")
    return values


def _parsed(text: str, kinds: set[type]) -> Any:
    """As a flag's text is: all but switches and plain numbers stay text."""
    if kinds == {bool}:
        return {"true": True, "yes": True, "false": False, "no": False}[text.lower()]
    return next(iter(kinds))(text) if kinds in ({int}, {float}) else text
