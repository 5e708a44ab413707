"""`unfringe.reconstruct`: slices from projections in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np

from .._errors import InputError, size_text
from .._io.inputs import as_images
from .._io.source import Frames, Source
from .._options.declarations import ReconstructOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.angles import Angles
from .._plan.optics import Optics, known_scale
from .._plan.selections import selection
from .._plan.tomogram import plan_tomogram, spool_for, symbol_of
from .._plan.volume import inclusion_of, usual_imaging
from .._system.machine import require_memory
from .._tomo.resolution import Shells
from .._tomo.slicer import slices_of
from .._typing import Array, Images, PintQuantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Volume:
    """What `reconstruct` returns. A notebook shows its middle slice.

    Attributes:
        slices: A float32 array `(len(rows), size, size)`, with the rotation axis at the centre.
        rows: The detector row of each slice.
        quantity: "delta" for phases whose energy and pixel size are known. Else "rad per voxel",
            "beta", "absorption per voxel" or "attenuation per voxel".
        voxel_size: In m, or None.
        axis: The rotation axis as a column of the views.
        shifts: `(views, 2)`: the displacement along rows and columns that was undone in each view.
            It is 0 without `align`.
        reasons: Why the slices are suspect, if they are. Each reason also gets a warning.
        tilt: The axis's tilt that was corrected, in degrees.
        resolution: With `resolution=True`: in m, or in voxels if their size is unknown.
        denoise: The weight of the denoising, or 0.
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

    def plot(self) -> "Figure":
        """Return the figure that `--preview` draws: three cuts, and any shifts and correlation."""
        from .._plots.figures import volume_figure

        frames = Frames.in_memory("the slices", self.slices)
        unit, curves = symbol_of(self.quantity), (self.shifts, self._shells)
        return volume_figure(frames, self.rows, unit, self.voxel_size, *curves)

    def __repr__(self) -> str:
        return f"<Volume: {size_text(self.slices.shape)} of {self.quantity}, axis {self.axis:.2f}>"

    def _repr_png_(self) -> bytes:
        from .._plots.figures import image_png

        middle = len(self.rows) // 2
        title = f"Slice {self.rows[middle]}"
        return image_png(self.slices[middle], title, symbol_of(self.quantity), self.voxel_size)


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
    settings = Settings(ReconstructOptions, options)
    if geometry is not None and not isinstance(geometry, Geometry):
        raise InputError(f"`geometry` is {geometry!r}. Give a Geometry, or None.")
    stack = as_images(phases, "phases")
    stack = stack[:, None] if stack.ndim == 2 else stack
    if stack.ndim != 3:
        raise InputError(f"`phases` has shape {stack.shape}. Give (views, rows, cols).")
    known = {}
    if geometry is not None:
        known = {"energy": float(geometry.energies[0]), "effective_pixel": geometry.effective_pixel}
        if distance := Optics.of(geometry).source_distance:
            known["source_to_sample"] = distance
    source = Source("array", Frames.in_memory("the phases", stack), geometry=known)
    imaging, ratio = None, settings["beta_delta"]
    if geometry is not None and ratio is not None:
        imaging = usual_imaging(Optics.of(geometry).fresnel, ratio, settings["blur"])
    elif ratio is not None or settings["blur"]:
        raise InputError(
            "The retrieval's transfer needs both `geometry` and `beta_delta`. Give them."
        )
    inclusion_of(settings, imaging, known_scale(known, settings))  # before the survey
    given = Angles.of(angles, angle_unit)
    if (degrees := given.of_views([source])) is None:
        raise InputError("`angles` is None. Give each view's, or a range such as '0:180deg'.")
    given.announce(degrees)
    rows = selection(settings["slices"], stack.shape[1], "slices")
    with spool_for(source, settings, rows, None) as spool:
        tomogram, integrals = plan_tomogram(source, degrees, settings, spool)
        tomogram, slicer = tomogram.treated(integrals, imaging, settings)
        shape = len(rows), slicer.size, slicer.size
        remedy = "Choose fewer `slices`, or write them to a file with `unfringe.tomo`."
        require_memory(4.0 * math.prod(shape), f"A volume of {size_text(shape)}", remedy)
        slices = np.fromiter(slices_of(slicer, rows), np.dtype((np.float32, shape[1:])), len(rows))
        shells, resolution = (
            tomogram.measured(integrals) if settings["resolution"] else (None, None)
        )
    plan, reasons = tomogram.plan, tomogram.reasons(rows)
    found = plan.axis, tomogram.shifts(len(stack)), reasons, plan.tilt, resolution, shells
    return Volume(slices, tuple(rows), tomogram.quantity, tomogram.voxel, *found, tomogram.denoise)
