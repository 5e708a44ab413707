"""What `retrieve` and `focus` return, and how those are drawn and saved."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._engines.arrays import to_numpy
from .._errors import InputError, note, size_text
from .._io import record
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.writing import IMAGE_SUFFIXES, check_target, write_image, writing
from .._physics.geometry import Geometry
from .._plan.optics import Optics
from .._retrieval.focus.refining import Refinement
from .._retrieval.options import Options
from .._retrieval.result import Findings, Retrieved
from .._run.views import diagnostics_of
from .._typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN = 700  # pixels on a side; a result keeps about this much of its hologram, to draw it


@dataclass(frozen=True)
class Origin:
    """How a result was made."""

    description: dict[str, Any] = field(default_factory=dict)
    channels: tuple[str, ...] = ("phase",)
    hologram: np.ndarray | None = None  # a sample of the first one
    reasons: tuple[str, ...] = ()  # for which its preparation is suspect
    beam: np.ndarray | None = None  # a sample of the probe's phase
    support_fault: str = ""

    @property
    def pixel(self) -> float | None:
        return self.description.get("geometry", {}).get("effective_pixel")


@dataclass(frozen=True, eq=False)
class Result(Findings):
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

    def plot(self) -> "Figure":
        """Return the figure that `--preview` draws: hologram, images and convergence."""
        from .._plots.figures import BEAM, view_figure

        origin, pixel = self._origin, self._origin.pixel
        images = [(to_numpy(self.phase), self._title, "rad", pixel)]
        if origin.hologram is not None:
            hologram = to_numpy(origin.hologram)
            images.insert(0, (hologram, "Hologram", "intensity", pixel))
        if "absorption" in origin.channels:
            images.append((to_numpy(self.absorption), "Absorption", "μ", pixel))
        if origin.beam is not None:
            images.append((origin.beam, BEAM, "rad", pixel))
        return view_figure(images, tuple(self.phase.shape), self.history, self.support)

    def save(self, path: PathLike) -> None:
        """Write the phase with a record of its settings, as `unfringe retrieve` does.

        Args:
            path: A `.tif` or `.npy` file. A free absorption goes beside it, as `NAME_absorption`.
        """
        for channel, target in image_paths(Path(path), self._origin.channels).items():
            check_image_target(target, channel)
            content = (
                self._origin.description
                | diagnostics_of(self, self._origin.reasons, self._origin.support_fault)
                | {"kind": channel}
            )
            content["units"] = "rad" if channel == "phase" else "1"
            image = to_numpy(getattr(self, channel))
            with writing(target):
                write_image(target, image, record.encode(content), self._origin.pixel)
            note(f"Wrote {target}.")

    @property
    def _title(self) -> str:
        return "Phase" + " (doubtful)" * (self.doubtful or bool(self._origin.reasons))

    def _repr_png_(self) -> bytes:
        from .._plots.figures import image_png

        title = f"{self._title}, {size_text(tuple(self.phase.shape))}"
        if np.isfinite(self.misfit):
            title += f", misfit {self.misfit:.3f}"
        return image_png(to_numpy(self.phase), title, "rad", self._origin.pixel)


def result_of(
    retrieved: Retrieved,
    holograms: Any,
    options: Options,
    description: dict[str, Any],
    reasons: tuple[str, ...] = (),
) -> Result:
    """`holograms` is `(J, rows, cols)`."""
    step = max(1, round(min(options.shape) / SHOWN))
    sample = holograms[0, ::step, ::step] * 1  # a copy, since the caller may reuse its array
    used = {"alpha": (retrieved.alpha, *options.alpha[1:]), "tv": retrieved.tv}
    beam = None if options.probe is None else np.angle(options.probe[0, ::step, ::step])
    origin = Origin(
        record.plain(description | used),
        options.channels,
        sample,
        reasons,
        beam,
        retrieved.support_fault,
    )
    return Result(**{f.name: getattr(retrieved, f.name) for f in fields(Findings)}, _origin=origin)


def image_paths(path: Path, channels: tuple[str, ...]) -> dict[str, Path]:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{path} is not a .tif or .npy file. Name one of those.")
    return {c: path if c == "phase" else path.with_stem(f"{path.stem}_{c}") for c in channels}


def check_image_target(path: Path, channel: str, inputs: Sequence[Path] = ()) -> None:
    """The caller named the phase's file. The absorption's name is ours, and may be taken."""
    check_target(path, inputs)
    if channel != "phase" and path.exists():
        with contextlib.suppress(InputError), Handles() as handles:
            if open_source(path, handles).record is not None:
                return
        raise InputError(f"{path} exists, and is not Unfringe's. Choose another output.")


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
        from .._plots.figures import focus_figure

        refinement = self._refinement
        numbers = np.atleast_1d(self.fresnel_numbers[refinement.first])
        best = float(numbers[np.isfinite(numbers)][0])
        guess = best / refinement.scales[refinement.first]
        return focus_figure(refinement.series, guess, best if self.found else None)

    def _repr_png_(self) -> bytes:
        from .._plots.panels import png_of

        return png_of(self.plot())


def focus_of(refinement: Refinement, guess: Optics, shape: tuple[int, ...] = (-1, 2)) -> Focus:
    """`shape` is that of the Fresnel numbers as they were given."""
    optics = guess if refinement.failure else guess.refocused(refinement.scales)
    numbers = (
        optics.fresnel.copy() if shape[1:] == (2,) else optics.fresnel[:, 0].reshape(shape or -1)
    )
    return Focus(numbers, not refinement.failure, optics.geometry, refinement)
