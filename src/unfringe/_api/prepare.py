"""`unfringe.prepare`: raw frames as holograms that can be retrieved."""

from typing import Unpack

import numpy as np

from .._errors import size_text
from .._findings import Findings
from .._images.pixels import LEFT_OUT
from .._io.handles import Handles
from .._options.declarations import PrepareOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.inputs import InputPlan, with_fresnel
from .._report.views import bad_pixels, of_preparation
from .._typing import Inputs, Numbers
from .._workflows.pipeline import Pipeline
from .._workflows.view import open_pipeline
from .datasets import Closing, LazyArray


class Views(LazyArray, Closing):
    """What `prepare` returns: a scan's views, each prepared when it is asked for.

    `views[k]` is a float32 array `(J, rows, cols)` with one hologram for each distance, and NaN
    where a pixel is left out. `len(views)`, slices and loops work as on an array.

    Attributes:
        fresnel_numbers: Of the prepared holograms, after rescaling and binning. None if unknown.
        geometry: The same as a `Geometry`. None if only Fresnel numbers are known.
        angles: Each view's rotation angle in degrees, or None.
    """

    def __init__(self, pipeline: Pipeline, angles: np.ndarray | None, handles: Handles) -> None:
        worst = [0]

        def prepared(view: int) -> np.ndarray:
            found, findings = pipeline.prepare(view), Findings()
            findings.take(of_preparation(found.reasons, f"View {view} is"))
            if found.bad_pixels > 2 * worst[0]:  # and so not for every view
                worst[0], binning = found.bad_pixels, pipeline.plan.preparation.binning
                findings.take(bad_pixels(found.bad_pixels, found.holograms.size * binning**2))
            found.holograms[np.isnan(found.holograms)] = LEFT_OUT
            return found.holograms

        plan, self._handles, shape = pipeline.plan, handles, pipeline.preparer.plan.shape
        super().__init__(prepared, (pipeline.count, len(pipeline.sources), *shape))
        self.fresnel_numbers: np.ndarray | None = plan.optics.numbers
        self.geometry: Geometry | None = plan.optics.geometry
        self.angles: np.ndarray | None = angles
        self._lines, self._flats = plan.optics.lines(), pipeline.flats

    @property
    def flat(self) -> np.ndarray | None:
        """What the views were divided by, in their pixels, `(J, rows, cols)`; for `find_probe`."""
        return self._flats()

    def __repr__(self) -> str:
        count, distances, *shape = self.shape
        head = f"{count} view(s) of {distances} hologram(s), {size_text(tuple(shape))}"
        return "\n  ".join([head, *self._lines])


@spelt_out
def prepare(
    inputs: Inputs,
    fresnel_numbers: Numbers | Geometry | None = None,
    **options: Unpack[PrepareOptions],
) -> Views:
    """Correct, rescale and register raw frames, as `scan` does before it retrieves them.

    Without `material` or `beta_delta`, the sample may absorb. The beam is then corrected only where
    the views show it.

    Args:
        inputs: One file, folder, pattern or array for each distance. Its frames are the views. One
            array may also be `(views, J, rows, cols)`. If the geometry has a distance for each
            frame instead, the frames are taken as one view.
        fresnel_numbers: The numbers or a `Geometry`, for unbinned pixels. By default, the files'.
        {options}

    Examples:
        >>> with unfringe.prepare("raw.nx", bin=2, material="C8H8") as views:
        ...     holograms = views[0]
        >>> len(views), holograms.shape
        (120, (1, 64, 128))
        >>> print(f"{views.geometry.effective_pixel:.2e}")
        5.41e-07
    """
    plan = InputPlan(inputs, PrepareOptions, with_fresnel(options, fresnel_numbers))
    handles = Handles()
    try:
        pipeline = open_pipeline(plan, handles, as_scan=None)
        if plan.refines_focus:
            pipeline.refine_focus()
        return Views(pipeline, plan.angles.of_views(pipeline.sources), handles)
    except BaseException:
        handles.close()
        raise
