"""`unfringe.sweep`: one slice under several settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._errors import InputError
from .._findings import Findings
from .._io.writing import write_picture
from .._options.declarations import SweepOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.inputs import with_fresnel
from .._plan.sweep import SweepPlan
from .._records.values import VolumeRecord
from .._report.montage import Montage
from .._typing import Inputs, Numbers, PathLike, ProgressCallback
from .._workflows.sweep import Session, run_sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns. Its tuples have an entry for each slice. A notebook shows them all.

    Attributes:
        slices: Each is a float32 array `(size, size)`, with the rotation axis at the centre.
        settings: The values that the varied options have in each.
        commands: The command that makes the whole volume with those.
        axes: The rotation axis as a column of the views.
        reasons: Why each slice is suspect, if it is. Most checks are left to `run`.
        views: How many the first slice was made from.
        quantity: What it holds, as `Volume.quantity`.
        relative: Whether its level is unknown.
        voxel_size: In m, or None.
    """

    slices: tuple[np.ndarray, ...]
    settings: tuple[dict[str, Any], ...]
    commands: tuple[str, ...]
    axes: tuple[float, ...]
    reasons: tuple[tuple[str, ...], ...]
    views: int
    quantity: str
    relative: bool
    voxel_size: float | None
    _record: VolumeRecord
    _montage: Montage
    _session: Session

    def plot(self) -> "Figure":
        """Return the slices side by side, on one grey scale."""
        return self._montage.figure(self.slices, self._record)

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.slices)} slice(s) of {self.quantity}>"

    def _repr_png_(self) -> bytes:
        from .._plots.panels import png_of

        return png_of(self.plot())


@spelt_out
def sweep(
    inputs: Inputs,
    output: PathLike | None = None,
    fresnel_numbers: Numbers | Geometry | None = None,
    *,
    slice: int | None = None,
    vary: Mapping[str, Sequence[Any]] | Sequence[str] | None = None,
    earlier: Sweep | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Make one slice for each combination of up to two options' values.

    Only the rows that the slice needs are retrieved, and only once unless an option changes them.

    Args:
        inputs: One file, folder, pattern or array for each distance; or the output of `scan`.
        output: A PNG file for the picture, if one is wanted.
        fresnel_numbers: The numbers or a `Geometry`, for unbinned pixels. By default, the files'.
        slice: The row of the views. By default, the middle one.
        vary: For the name of an option, the values to try.
        earlier: A sweep of the same, unchanged inputs. What it retrieved last is used again.
        progress: Is called with the number of views that are done, and their total.
        {options}

    Examples:
        >>> sample = {"material": "C8H8", "phase_max": 0, "refine_focus": True, "bin": 4}
        >>> tried = unfringe.sweep("raw.nx", "sweep.png", vary={"axis": [31, 33, 35]}, **sample)
        >>> len(tried.slices), tried.commands[1].split()[-1]
        (3, '--axis=33')
    """
    if not isinstance(earlier, Sweep | None):
        raise InputError(f"`earlier` is {earlier!r}. Give what `sweep` has returned.")
    plan = SweepPlan(inputs, output, slice, vary, with_fresnel(options, fresnel_numbers))
    session = earlier._session if earlier else Session()
    tried, is_retrieved = run_sweep(plan, session, progress, Findings())
    (slices, records), montage = zip(*tried, strict=True), Montage.of(plan, is_retrieved)
    first: VolumeRecord = records[0]
    if plan.picture:
        write_picture(plan.picture, montage.figure(slices, first))
    settings, axes = tuple(x.changes for x in plan.trials), tuple(x.axis for x in records)
    reasons = tuple(record.plan.reasons for record in records)
    what = len(first.views), first.quantity, bool(first.relative), first.pixel
    return Sweep(
        slices, settings, tuple(montage.commands), axes, reasons, *what, first, montage, session
    )
