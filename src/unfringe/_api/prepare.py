"""`unfringe.prepare`: raw frames as holograms that can be retrieved."""

from typing import Any, Unpack

import numpy as np

from .._errors import size_text
from .._images.pixels import LEFT_OUT
from .._io.handles import Handles
from .._io.inputs import InputSet
from .._options.declarations import PrepareOptions, ScanOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.angles import Angles
from .._plan.pipeline import Pipeline, open_views
from .._typing import Inputs, Numbers
from .datasets import Closing, LazyArray
from .reports import say_bad_pixels, warn_of_suspects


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
            found = pipeline.prepare(view)
            warn_of_suspects(found.reasons, f"View {view} is")
            if found.bad_pixels > 2 * worst[0]:  # and so not for every view
                worst[0] = found.bad_pixels
                say_bad_pixels(
                    found.bad_pixels, found.holograms.size * pipeline.plan.preparation.binning**2
                )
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
    settings, handles = Settings(PrepareOptions, with_fresnel(options, fresnel_numbers)), Handles()
    if settings["refine_focus"]:  # which retrieves
        settings = Settings(ScanOptions, settings.given)
    try:
        given = Angles.of(settings["angles"], settings["angle_unit"])
        sources = open_views(InputSet.of(inputs, settings), settings, given, handles, as_scan=None)
        given.announce(angles := given.of_views(sources))
        known = settings.given.keys() & {"beta_delta", "material"}
        pipeline = Pipeline(
            sources, settings if known else settings.replace(beta_delta=None), angles
        )
        if settings["refine_focus"]:
            pipeline.refine_focus(settings)
        return Views(pipeline, angles, handles)
    except BaseException:
        handles.close()
        raise


def with_fresnel(options: Any, fresnel_numbers: Any) -> dict[str, Any]:
    """The options, with the argument that may stand for `fresnel` or for a whole geometry."""
    return dict(options) | ({} if fresnel_numbers is None else {"fresnel": fresnel_numbers})
