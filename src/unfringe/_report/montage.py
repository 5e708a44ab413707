"""A sweep's slices side by side, with the flags and the command of each."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._options.option import described
from .._plan.sweep import SweepPlan
from .._records.values import VolumeRecord
from .flags import command_line, flags_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Montage(NamedTuple):
    labels: list[str]
    commands: list[str]
    shared: str  # the command without the flags that are varied
    shape: list[int]  # how many values each of those has

    @classmethod
    def of(cls, plan: SweepPlan, is_retrieved: bool) -> "Montage":
        commands = [trial.command(is_retrieved) for trial in plan.trials]
        changes = [{k: described(x) for k, x in trial.changes.items()} for trial in plan.trials]
        fixed = [item for item in commands[0].options if item[0] not in changes[0]]
        return cls(
            [shlex.join(flags_of(own.items())) for own in changes],
            list(map(command_line, commands)),
            command_line(commands[0]._replace(options=fixed)),
            plan.shape,
        )

    def figure(self, slices: Sequence[np.ndarray], record: VolumeRecord) -> "Figure":
        from .._plots.figures import montage_figure

        heading = f"Slice {record.indices[0]}. For the whole volume, add a slice's flags to:"
        columns = self.shape[1] if len(self.shape) > 1 else int(np.ceil(len(slices) ** 0.5))
        where = columns, f"{heading}\n{self.shared}", record.symbol, record.pixel
        return montage_figure(slices, self.labels, *where)
