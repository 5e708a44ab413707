"""`unfringe.reconstruct`: slices from projections in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np

from .._errors import InputError, size_text
from .._findings import Findings
from .._io.source import Frames
from .._options.declarations import ReconstructOptions, SaveOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.outputs import Output
from .._plan.slices import array_plan
from .._records.values import VolumeRecord, symbol_of
from .._tomo.resolution import Shells
from .._typing import Array, Images, PathLike, PintQuantity
from .._workflows.storing import save_slices
from .._workflows.tomogram import Tomogram, spool_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Volume:
    """What `reconstruct` returns. A notebook shows its middle slice.

    Attributes:
        slices: A float32 array `(len(rows), size, size)`, with the rotation axis at the centre.
        rows: The detector row of each slice.
        quantity: "delta" for phases whose energy and pixel size are known. Else "rad per voxel",
            "beta", "absorption per voxel" or "attenuation per voxel"; or "electron density".
        voxel_size: In m, or None.
        axis: The rotation axis as a column of the views.
        shifts: `(views, 2)`: the displacement along rows and columns that was undone in each view.
            It is 0 without `align`.
        reasons: Why the slices are suspect, if they are. Each reason also gets a warning.
        tilt: The axis's tilt that was corrected, in degrees.
        resolution: With `resolution=True`: in m, or in voxels if their size is unknown.
        denoise: The weight of the denoising, or 0.
        relative: Whether δ's level is unknown, so that only its differences hold.
    """

    slices: np.ndarray
    rows: tuple[int, ...]
    quantity: str
    voxel_size: float | None
    axis: float
    shifts: np.ndarray
    reasons: tuple[str, ...]
    tilt: float = 0.0
    resolution: float | None = None
    _shells: Shells | None = None
    denoise: float = 0.0
    relative: bool = False
    _record: VolumeRecord | None = None

    @spelt_out
    def save(self, path: PathLike, **options: Unpack[SaveOptions]) -> None:
        """Write the slices with their voxel size and their record, as `tomo` does.

        Args:
            path: A `.h5` or `.nx` file, a `.tif` file, a `.ome.zarr`, or a folder for TIFFs.
            {options}
        """
        if self._record is None:
            raise InputError("This volume has no record. Take one that `reconstruct` has returned.")
        record = replace(self._record, indices=list(self.rows))
        save_slices(self.slices, record, Output.alone(path, SaveOptions, options))

    def plot(self) -> "Figure":
        """Return the figure that `--preview` draws: three cuts, and any shifts and correlation."""
        from .._plots.figures import volume_figure

        frames = Frames.in_memory("the slices", self.slices)
        unit, curves = symbol_of(self.quantity, self.relative), (self.shifts, self._shells)
        return volume_figure(frames, self.rows, unit, self.voxel_size, *curves)

    def __repr__(self) -> str:
        return f"<Volume: {size_text(self.slices.shape)} of {self.quantity}, axis {self.axis:.2f}>"

    def _repr_png_(self) -> bytes:
        from .._plots.figures import image_png

        middle = len(self.rows) // 2
        title = f"Slice {self.rows[middle]}"
        return image_png(
            self.slices[middle], title, symbol_of(self.quantity, self.relative), self.voxel_size
        )


@spelt_out
def reconstruct(
    phases: Images,
    angles: Sequence[float] | Array | PintQuantity | str,
    geometry: Geometry | None = None,
    *,
    angle_unit: Literal["deg", "rad"] | None = None,
    **options: Unpack[ReconstructOptions],
) -> Volume:
    """Reconstruct slices from retrieved views, in memory. For files, use `tomo`.

    Args:
        phases: `(views, rows, cols)` in rad, or one sinogram `(views, cols)`.
            The rotation axis must be about vertical.
        angles: Each view's angle in degrees, or a range with its end left out: "0:180deg".
        geometry: That of the views, such as `Views.geometry`. With it, the slices hold δ.
        angle_unit: "deg" or "rad". By default, angles that span at most 2π are taken as radians.
        {options}

    Examples:
        >>> x = np.arange(64) - 31.5
        >>> rod = -0.02 * np.sqrt(np.maximum(20**2 - x**2, 0))
        >>> volume = unfringe.reconstruct(np.tile(rod, (90, 4, 1)), np.arange(0, 180, 2))
        >>> print(volume.slices.shape, volume.axis, f"{volume.slices[0, 32, 32]:.3f}")
        (4, 64, 64) 31.5 -0.010
    """
    findings = Findings()
    source, turns, plan = array_plan(phases, angles, angle_unit, geometry, options, findings)
    with spool_for(source, plan, None) as spool:
        tomogram = Tomogram(source, turns, plan, spool, findings)
        slices, record = tomogram.slices(), tomogram.record
        shells, resolution = (
            tomogram.measured(bool(record.plan.reasons)) if plan.resolution else (None, None)
        )
    what = slices, tuple(plan.rows), record.quantity, record.pixel, record.axis
    shifts, reasons = record.shifts_of_all(len(turns)), record.reasons_for(plan.rows)
    more = resolution, shells, record.denoise, bool(record.relative)
    stored = replace(record, settings=plan.settings, findings=list(findings))
    return Volume(*what, shifts, reasons, record.tilt, *more, stored)
