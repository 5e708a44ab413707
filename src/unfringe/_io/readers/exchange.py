"""The Data Exchange layout of the Advanced Photon Source, in its older versions too."""

import re

import h5py
import numpy as np

from ..._images.stack import Window, window_shape
from .. import hdf5
from ..angles import recorded_angles
from ..handles import Handles
from ..source import Frames, Request, Source

_INSTRUMENT, _ACQUISITION = "measurement/instrument/", "process/acquisition/"
_GEOMETRY = {
    "energy": ("monochromator/energy",),
    "effective_pixel": (
        "detection_system/objective/resolution",
        "objective/resolution",
        "detector/actual_pixel_size_x",
    ),
    "distance": ("sample/detector_distance", "sample_motor_stack/detector_distance"),
}
_START = ("rotation/rotation_start", "rotation/start", "setup/rotation_start_angle")
_STEP = ("rotation/rotation_step", "rotation/step", "setup/angular_step")
_FLAT_EXPOSURE = (
    f"{_ACQUISITION}flat_fields/flat_exposure_time",
    f"{_INSTRUMENT}detector/exposure_time_flat",
    f"{_INSTRUMENT}detector/brightfield_exposure_time",
)
_FLATS_DIFFER = (
    f"{_ACQUISITION}flat_fields/different_flat_exposure",
    f"{_INSTRUMENT}detector/different_flat_exposure",
)


def read(request: Request) -> Source | None:
    name = (request.name or "exchange").strip("/") or "exchange"
    with hdf5.opened(request.path, request.handles) as file:
        group = hdf5.child(file, name) if re.fullmatch(r"exchange_?\d*", name) else None
        if isinstance(group, h5py.Group) and "data" in list(group):
            return _source(request, file, group)
    return None


def _source(request: Request, file: h5py.File, group: h5py.Group) -> Source:
    handles = request.handles
    frames = _frames(data := hdf5.required(group, "data"), handles)
    length = hdf5.final_length(data, len(frames), hdf5.first_numeric(group, "theta"))
    places = {key: tuple(_INSTRUMENT + name for name in names) for key, names in _GEOMETRY.items()}
    geometry, notes = hdf5.measures(file, places)
    recorded = _angles(request, file, group, len(frames))
    angles, angle_notes = recorded or (np.linspace(0, 180, len(frames)), ())
    exposure, of_flats = _exposures(file)
    flats = [
        (place, series.with_doses(of_flats))
        for place, names in ((0.0, ("", "_pre")), (len(frames) - 0.5, ("_post",)))
        if (series := Frames.joined([_reference(group, f"data_white{n}", handles) for n in names]))
    ]
    flats = flats or [(0.0, f) for f in [_constant(request, file, "flat", frames.shape)] if f]
    darks = Frames.joined(
        [_reference(group, f"data_dark{n}", handles) for n in ("", "_pre", "_post")]
    )
    return Source(
        "Data Exchange",
        frames.with_doses(exposure),
        flats=tuple(flats),
        darks=darks or _constant(request, file, "dark", frames.shape),
        angles=angles,
        angles_guessed=not recorded,
        geometry=geometry,
        notes=(*notes, *angle_notes),
        other_files=(request.path,),
        length=length,
    )


def _frames(dataset: h5py.Dataset, handles: Handles) -> Frames:
    axes = [name.strip() for name in hdf5.text(dataset.attrs.get("axes", "")).split(":")]
    if dataset.ndim != 3 or len(axes) != 3 or not {"x", "y"} <= set(axes):
        return hdf5.frames_of(dataset, handles)
    rows, cols = axes.index("y"), axes.index("x")
    return hdf5.frames_of(dataset, handles, (3 - rows - cols, rows, cols))


def _reference(group: h5py.Group, name: str, handles: Handles) -> Frames:
    """Flats or darks, unless they are absent or one frame of zeros that holds their place."""
    if name not in list(group) or not (dataset := hdf5.required(group, name)).size:
        return Frames()
    frames = _frames(dataset, handles)
    middle = slice(frames.shape[0] // 2, frames.shape[0] // 2 + 64)
    return frames if len(frames) > 1 or frames.read(0, (middle, slice(None))).any() else Frames()


def _constant(request: Request, file: h5py.File, kind: str, shape: tuple[int, int]) -> Frames:
    """The number that stands for darks or flats which were not recorded."""
    name = f"{_ACQUISITION}{kind}_fields/{kind}_field_value"
    if (found := hdf5.numbers(file, name)) is None or not (value := found[0]) > 0:
        return Frames()

    def load(index: int, window: Window) -> np.ndarray:
        return np.full(window_shape(window, shape), value)

    return Frames.of(f"{request.path}::/{name}", [request.path], (1, *shape), found.dtype, load)


def _exposures(file: h5py.File) -> tuple[float, float]:
    """The exposure time of the views and of the flats, if those differ."""
    switches = [hdf5.text(hdf5.child(file, name) or "").lower() for name in _FLATS_DIFFER]
    of_views = hdf5.numbers(file, f"{_INSTRUMENT}detector/exposure_time")
    of_flats = hdf5.numbers(file, *_FLAT_EXPOSURE)
    if of_views is None or of_flats is None or "same" in switches:
        return np.nan, np.nan
    return of_views[0], of_flats[0]


def _angles(
    request: Request, file: h5py.File, group: h5py.Group, count: int
) -> tuple[np.ndarray | None, tuple[str, ...]] | None:
    path = str(request.path)
    if (theta := hdf5.first_numeric(group, "theta")) is not None:
        values = np.ravel(theta[()]).astype(float)
        return recorded_angles(values, request.angle_unit or hdf5.unit_of(theta), path)
    start, step = (
        hdf5.first_numeric(file, *(_ACQUISITION + n for n in ns)) for ns in (_START, _STEP)
    )
    if step is not None and (size := float(np.ravel(step[()])[0])):
        values = (0 if start is None else float(np.ravel(start[()])[0])) + size * np.arange(count)
        return recorded_angles(values, request.angle_unit or hdf5.unit_of(step) or "deg", path)
    return None
