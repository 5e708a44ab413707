"""The sample's recorded displacement: `shifts` or the inputs' translations, and their meaning."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._engines.arrays import real_array
from .._errors import InputError, note, size_text
from .._io.shifts import read_shifts
from .._io.source import Source

LEAST_STEP = 1.5  # pixels RMS between holograms, below which no correlation shows a sign
RETURNS = 3  # frames that ID16A records after a scan, for which its files may have lines


@dataclass(frozen=True)
class Moves:
    """Records are in pixels down and to the right, as far as their usual meaning holds."""

    listed: np.ndarray | None  # (views, J, 2), from `shifts`
    pixel: tuple[float, float] | None  # in the sample, in m, by which translations are divided

    @classmethod
    def of(
        cls, given: Any, sources: list[Source], pixel: tuple[float, float] | None, grows: bool
    ) -> "Moves":
        """A scan that `grows` may not have all of its views yet."""
        if given is None:
            return cls(None, pixel)
        items = list(given) if isinstance(given, list | tuple) else [given]
        if not any(isinstance(item, str | os.PathLike) for item in items):
            items = items if items and all(np.ndim(item) == 2 for item in items) else [given]
        parts = [_listed(item, sources[0], grows) for item in items]
        count = min(map(len, parts))
        listed = np.concatenate([part[:count] for part in parts], axis=1)
        if listed.shape[1] != len(sources):
            raise InputError(
                f"`shifts` is for {listed.shape[1]} distance(s), but there are {len(sources)}. "
                "Give it once for each input."
            )
        return cls(listed, pixel)

    def of_view(self, sources: list[Source], view: int) -> np.ndarray:
        """`(J, 2)`. NeXus has y up, and x to the left as seen along the beam."""
        if self.listed is not None:
            if view >= len(self.listed):
                raise InputError(f"`shifts` ends before view {view}. Give a line for each view.")
            return self.listed[view]
        recorded = np.zeros((len(sources), 2))
        for j, source in enumerate(sources):
            for k, axis in enumerate("yx"):
                if self.pixel and view < len(values := source.translations.get(axis, ())):
                    recorded[j, k] = -values[view] / self.pixel[k]
        return recorded

    def of_all(self, sources: list[Source]) -> np.ndarray:
        return np.array([self.of_view(sources, view) for view in range(len(sources[0].frames))])

    def part_distances(self, sources: list[Source]) -> bool:
        """Whether the record has the sample in other places at the distances of the first view."""
        return bool(np.ptp(self.of_view(sources, 0), axis=0).max() > LEAST_STEP)

    def are_used(self, sources: list[Source]) -> bool:
        """Whether they were given, or the translations jump enough for the images to show it."""
        if self.listed is not None:
            return bool(self.listed.any())
        return any(source.translations for source in sources) and jumps(self.of_all(sources))


def are_apart(sources: list[Source]) -> bool:
    """Whether the translations so far differ at all between the views or the distances."""
    planes = (np.concatenate([s.translations.get(axis, []) for s in sources]) for axis in "xy")
    return any(values.size and np.ptp(values) for values in planes)


def jumps(recorded: np.ndarray) -> bool:
    steps = np.diff(recorded[:, :1], axis=0), recorded - recorded[:, :1]
    return len(recorded) > 1 and bool(max(step.std(axis=0).max() for step in steps) > LEAST_STEP)


def _listed(item: Any, source: Source, grows: bool) -> np.ndarray:
    """`(views, 1 or J, 2)`. A list has the horizontal shift first."""
    is_file, count = isinstance(item, str | os.PathLike), len(source.frames)
    name = os.fspath(item) if is_file else "`shifts`"
    values = real_array(read_shifts(Path(item)) if is_file else item, "shifts")
    if values.ndim not in (2, 3) or values.shape[-1] != 2:
        raise InputError(f"{name} has shape {values.shape}. Give two numbers for each view.")
    if (extra := len(values) - count) in (1, RETURNS) and not grows:
        note(f"The last {extra} line(s) of {name} are taken for the frames after the scan.")
    elif len(values) < count or (len(values) > count and not grows):
        raise InputError(
            f"{name} has the shifts of {len(values)} views, but the scan has {count}. Give a line "
            "for each view, and none for flats and darks."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or Inf. Give two numbers for each view.")
    if 0 < abs(values).max() < 0.1 or np.ptp(values, axis=0).max() > 2 * max(source.frames.shape):
        raise InputError(
            f"The shifts in {name} reach {abs(values).max():.3g}, which is not in pixels of a "
            f"detector of {size_text(source.frames.shape)}. Convert them to detector pixels."
        )
    return np.array(values[:, None, ::-1] if values.ndim == 2 else values, float)
