"""What `retrieve` and `focus` return."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._engines.arrays import to_numpy
from .._errors import InputError, size_text
from .._physics.geometry import Geometry
from .._plan.optics import Optics
from .._report.pictures import Origin, focus_picture, title_of, view_picture
from .._retrieval.focus.refining import Refinement
from .._retrieval.options import Options
from .._retrieval.result import Outcome, Retrieved
from .._retrieval.simulation import Model
from .._retrieval.view import as_stack
from .._typing import Images, PathLike
from .._workflows.view import save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    """One view's retrieval. A notebook shows its phase.

    The images are `(rows, cols)`, in the array type of the holograms and on their device.

    Attributes:
        phase (np.ndarray): φ in rad, which is negative for matter in X-rays.
        absorption (np.ndarray): μ in the exit wave exp(iφ − μ).
        converged (bool): Whether the solver ended at its minimum, as far as `tol` asks.
        stop_reason (str): Why it ended: "tolerance", "closed form" or "rounding", or else
            "max_iter" or "line search", which do not count as converged.
        iterations (int): The steps on all grids together.
        history (tuple[Step, ...]): One entry for each of them.
        misfit (float): The RMS difference between the holograms and those of the result.
            For CTF it is taken on a grid binned by up to 4, where the noise is that much lower.
        doubtful (bool): Whether the misfit is far above the noise, so that the image may be wrong.
        alpha (tuple[float, ...]): The levels that were used. Given back with `tv`, they repeat
            the result.
        tv (float): The weight of total variation that was used.
        support (np.ndarray | None): The NumPy mask that `support="auto"` found.
    """

    _origin: Origin = field(default=Origin(), repr=False)
    _model: Model | None = field(default=None, repr=False)

    def residual(self, holograms: Images) -> np.ndarray:
        """Return the holograms less those of this result, as `(J, rows, cols)` in NumPy.

        Unlike `simulate`, it knows what was fitted beyond the detector's border.

        Args:
            holograms: Those that it was retrieved from.
        """
        if self._model is None:
            raise InputError("This result has no model. Take one that `retrieve` has returned.")
        return self._model.residual(as_stack(holograms), [self.phase, self.absorption])

    def plot(self) -> "Figure":
        """Return the figure that `--preview` draws: hologram, images and convergence."""
        return view_picture(self, self._origin)

    def save(self, path: PathLike) -> None:
        """Write the phase with a record of its settings, as `unfringe retrieve` does.

        Args:
            path: A `.tif` or `.npy` file. A free absorption goes beside it, as `NAME_absorption`.
        """
        save(self, self._origin, Path(path))

    def _repr_png_(self) -> bytes:
        from .._plots.figures import image_png

        title = f"{title_of(self, self._origin)}, {size_text(tuple(self.phase.shape))}"
        if np.isfinite(self.misfit):
            title += f", misfit {self.misfit:.3f}"
        return image_png(to_numpy(self.phase), title, "rad", self._origin.record.pixel)


def result_of(outcome: Retrieved, origin: Origin, options: Options) -> Result:
    model = Model(replace(options, callback=None, device=None), outcome.margins, outcome.levels)
    known = {f.name: getattr(outcome, f.name) for f in fields(Outcome)}
    return Result(**known, _origin=origin, _model=model)


@dataclass(frozen=True, eq=False)
class Focus:
    """What `focus` returns. A notebook shows its plot.

    Attributes:
        fresnel_numbers: The refined numbers in the shape of the guess, or the guess if not `found`.
        found: Whether the data showed a focus.
        geometry: If the guess was a `Geometry`, the same with the sample moved into focus.
    """

    fresnel_numbers: np.ndarray
    found: bool
    geometry: Geometry | None
    _refinement: Refinement = field(repr=False)

    def plot(self) -> "Figure":
        """Return the figure that `--preview` draws: the score, and images through focus."""
        refined = np.reshape(self.fresnel_numbers, (len(self._refinement.scales), -1))
        return focus_picture(self._refinement, refined / self._refinement.scales[:, None])

    def _repr_png_(self) -> bytes:
        from .._plots.panels import png_of

        return png_of(self.plot())


def focus_of(refinement: Refinement, guess: Optics, shape: tuple[int, ...]) -> Focus:
    """`shape` is that of the Fresnel numbers as they were given."""
    optics = guess if refinement.failure else guess.refocused(refinement.scales)
    numbers = (
        optics.fresnel.copy() if shape[1:] == (2,) else optics.fresnel[:, 0].reshape(shape or -1)
    )
    return Focus(numbers, not refinement.failure, optics.geometry, refinement)
