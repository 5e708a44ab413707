"""Each hologram's Fresnel number and magnification, from options first and then from its file."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, marked
from .._io.source import Source
from .._options.option import Settings
from .._physics.geometry import (
    KEV_METRES,
    LENGTHS,
    Geometry,
    Values,
    binned_geometry,
    geometry_of,
    parsed,
    refocused,
    values_of,
)
from .._physics.units import length_text
from . import checks

# A camera's pixel within this factor of the one that a cone's lengths imply is the true one, and
# the lengths that were given correct the file's magnification.
NO_LENS = 1.4


@dataclass(frozen=True)
class Optics:
    """At the first hologram's magnification. In keV and m."""

    fresnel: np.ndarray  # (J, 2); NaN if they are unknown
    zooms: np.ndarray  # what each hologram must be magnified by
    energies: np.ndarray | None
    pixel: float | None  # in the sample
    geometry: Geometry | None = None  # if the Fresnel numbers came from one
    unknown: str = ""  # why the Fresnel numbers are unknown
    aspect: float = 1.0  # a pixel's height over its width

    @classmethod
    def of(cls, fresnel_numbers: Any, energies: Any = None) -> "Optics":
        """From the arguments of `retrieve`."""
        fresnel = checks.fresnel(fresnel_numbers)
        geometry = fresnel_numbers if isinstance(fresnel_numbers, Geometry) else None
        pixel = None if geometry is None else geometry.effective_pixel
        return cls(
            fresnel, np.ones(len(fresnel)), checks.energies(energies, geometry), pixel, geometry
        )

    def required(self) -> "Optics":
        if self.unknown:
            raise InputError(self.unknown)
        return self

    def binned(self, binning: int) -> "Optics":
        if self.geometry is not None:
            return self._following(binned_geometry(self.geometry, binning))
        pixel = None if self.pixel is None else self.pixel * binning
        return dataclasses.replace(self, fresnel=self.fresnel * binning**2, pixel=pixel)

    def refocused(self, scales: np.ndarray) -> "Optics":
        fresnel = self.fresnel * scales[:, None]
        if self.geometry is not None:
            return self._following(refocused(self.geometry, fresnel[:, 0]))
        return dataclasses.replace(self, fresnel=fresnel)

    def _following(self, geometry: Geometry) -> "Optics":
        return dataclasses.replace(
            self,
            fresnel=checks.fresnel(geometry),
            pixel=geometry.effective_pixel,
            geometry=geometry,
        )

    @property
    def numbers(self) -> np.ndarray | None:
        """The Fresnel numbers as users get them: pairs only if the beam is astigmatic."""
        if self.unknown:
            return None
        alike = (self.fresnel[:, 0] == self.fresnel[:, 1]).all()
        return (self.fresnel[:, 0] if alike else self.fresnel).copy()

    def recorded(self) -> dict[str, float]:
        """The first hologram's, as far as they are known, under the names of `Source.geometry`."""
        known = {} if self.energies is None else {"energy": float(self.energies[0])}
        if self.pixel is not None:
            known["effective_pixel"] = self.pixel
            if self.energies is not None:
                wavelength = KEV_METRES / known["energy"]
                known["effective_distance"] = self.pixel**2 / (
                    wavelength * float(self.fresnel[0, 1])
                )
        return known

    @property
    def source_distance(self) -> float | None:
        """From the source to the sample in a cone beam, at the first hologram."""
        if self.geometry is None or (zoom := self.geometry.magnifications[0]) <= 1:
            return None
        return float(self.geometry.distances[0] / (zoom - 1))

    def fresnel_text(self) -> str:
        return ", ".join(f"{a:.3e}" if a == b else f"{a:.3e}:{b:.3e}" for a, b in self.fresnel)

    def lines(self) -> list[str]:
        lines = [] if self.geometry is None else [repr(self.geometry)]
        if self.pixel is not None:
            lines.append(f"Pixel in the sample: {length_text(self.pixel)}")
        if not self.unknown:
            lines.append(f"Fresnel number{'s' * (len(self.fresnel) > 1)}: {self.fresnel_text()}")
        return lines


@dataclass(frozen=True)
class Overrides:
    """What the caller says of the geometry."""

    values: Values = dataclasses.field(default_factory=dict)
    fresnel: np.ndarray | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Overrides":
        values, fresnel = parsed(settings.given), settings.get("fresnel")
        if isinstance(fresnel, Geometry):
            values, fresnel = values_of(fresnel) | values, None
        if "distance" in values and len(values.keys() & set(LENGTHS)) > 1:
            raise InputError(
                "Give either `distance`, or `source_to_sample` and `source_to_detector`."
            )
        if "distance" in values and fresnel is not None:
            raise InputError("Both `fresnel` and `distance` were given. Give one.")
        return cls(values, None if fresnel is None else checks.fresnel(fresnel))


def _mismatch(sources: list[Source], given: int, what: str) -> InputError:
    count = len(sources)
    if given == 1 and min(len(source.frames) for source in sources) > 1:
        return InputError(
            f"The {count} inputs have one distance between them, so they look like separate scans. "
            f"Run each by itself. If they are one scan's distances, give {count} {what}."
        )
    remedy = (
        "If the frames are the views of a scan, pick one with `view`, or use `unfringe.scan`."
        if given < count
        else "In a scan, each input is one distance, and its frames are the views."
    )
    return InputError(
        f"There are {count} hologram(s) in a view but {given} {what}. Give one for each. {remedy}"
    )


def merged_geometry(stored: dict[str, float], given: dict[str, float]) -> dict[str, float]:
    """One hologram's arguments for `Geometry`, as far as they are known.

    What a file says of the sample's plane wins over its other lengths, since a lens or a
    binning may lie between the camera's pixel and the beam's.
    """
    pixel, distance = stored.get("effective_pixel"), stored.get("effective_distance")
    near, far = stored.get("source_to_sample"), stored.get("source_to_detector")
    values = {name: stored[name] for name in stored.keys() & {"energy", "pixel_size"}}
    if pixel:
        values["pixel_size"] = pixel * far / near if near and far else pixel
    cone = given.keys() & set(LENGTHS[1:])
    if "distance" in given or not (cone or (near and far)):
        values |= {"distance": z} if (z := distance or stored.get("distance")) else {}
    elif near and far:
        if distance and not cone and abs((far - near) * near / far / distance - 1) > 1e-3:
            values |= {"distance": distance} | ({"pixel_size": pixel} if pixel else {})
        else:
            values |= {"source_to_sample": near, "source_to_detector": far}
    else:
        values |= _completed_cone(given, stored.get("distance"), distance)
        if pixel and set(LENGTHS[1:]) <= (lengths := values | given).keys():
            implied = pixel * lengths["source_to_detector"] / lengths["source_to_sample"]
            camera = stored.get("pixel_size", implied)
            values["pixel_size"] = camera if 1 / NO_LENS < camera / implied < NO_LENS else implied
    return values | given


def _completed_cone(
    given: dict[str, float], behind: float | None, effective: float | None
) -> dict[str, float]:
    """The cone's other length, from the file's distance behind the sample or its effective one."""
    near, far = given.get("source_to_sample"), given.get("source_to_detector")
    if near and (behind or (effective and effective < near)):
        return {
            "source_to_detector": near + behind if behind else near**2 / (near - (effective or 0))
        }
    return {"source_to_sample": far - behind} if far and behind and behind < far else {}


def _effective_pixel(values: dict[str, float]) -> float | None:
    if "pixel_size" not in values or ("source_to_sample" in values) != (
        "source_to_detector" in values
    ):
        return None
    return (
        values["pixel_size"]
        * values.get("source_to_sample", 1)
        / values.get("source_to_detector", 1)
    )


def _missing_from(values: dict[str, float]) -> list[str]:
    cone = "source_to_sample" in values or "source_to_detector" in values
    needed = ("energy", "pixel_size", *(LENGTHS[1:] if cone else LENGTHS[:1]))
    return [f"`{name}`" for name in needed if name not in values]


def _geometry(holograms: list[dict[str, float]]) -> Geometry:
    return geometry_of({name: np.array([v[name] for v in holograms]) for name in holograms[0]})


def known_scale(
    stored: dict[str, float], settings: Settings
) -> tuple[dict[str, float], float | None]:
    """The energy and the pixel in the sample as far as known, and any source's distance."""
    lists = {name: values.tolist() for name, values in parsed(settings.given).items()}
    if several := [name for name, values in lists.items() if len(values) > 1]:
        raise InputError(f"`{several[0]}` has several values. Give one.")
    given = {name: values[0] for name, values in lists.items()}
    values = merged_geometry(stored, given)
    near, far = values.get("source_to_sample"), values.get("source_to_detector")
    if far and not (near and near < far):
        raise InputError(
            "`source_to_detector` needs a smaller `source_to_sample`. Give both, with their units."
        )
    if "pixel_size" in given and "source_to_detector" not in given:
        pixel: float | None = given["pixel_size"]
    else:
        pixel = _effective_pixel(values) or _effective_pixel(merged_geometry(stored, {}))
    if "source_to_sample" in given and pixel is None:
        raise InputError("A cone beam's angle needs the pixels' size. Give `pixel_size`.")
    known = {"energy": values.get("energy"), "effective_pixel": pixel}
    source = near or stored.get("source_to_sample")
    return {name: x for name, x in known.items() if x is not None}, source


def resolve_optics(sources: list[Source], overrides: Overrides) -> Optics:
    """`sources` has one entry for each hologram of a view."""
    count, given = len(sources), overrides.values
    for name, numbers in given.items():
        if len(numbers) not in (1, count):
            raise _mismatch(sources, len(numbers), f"values of `{name}`")
    holograms = [
        merged_geometry(source.geometry, {name: float(v[j % len(v)]) for name, v in given.items()})
        for j, source in enumerate(sources)
    ]
    pixels = np.array([_effective_pixel(values) or np.nan for values in holograms])
    pixel = float(pixels[0]) if np.isfinite(pixels[0]) else None
    zooms = np.nan_to_num(pixels / pixels[0], nan=1.0).round(9)
    energies = None
    if all("energy" in values for values in holograms):
        energies = np.array([values["energy"] for values in holograms])
        if np.ptp(energies) < 1e-3 * energies[0]:
            energies = np.full(count, energies[0])  # a monochromator's read-back wavers
    stored = list({id(s.fresnel): s.fresnel for s in sources if s.fresnel is not None}.values())
    fresnel = overrides.fresnel
    if fresnel is None and stored and not given.keys() & set(LENGTHS):
        fresnel = np.concatenate([checks.fresnel(part) for part in stored])
    if fresnel is not None:
        if len(fresnel) != count:
            raise _mismatch(sources, len(fresnel), "Fresnel number(s)")
        return Optics(fresnel, zooms, energies, pixel, aspect=sources[0].aspect)
    if missing := next(filter(None, map(_missing_from, holograms)), None):
        unknown = (
            f"The geometry is incomplete: {', '.join(missing)} "
            f"{'is' if len(missing) == 1 else 'are'} missing. "
            "Give each with its unit, as in `energy='8 keV'`, or give `fresnel`."
        )
        return Optics(np.full((count, 2), np.nan), zooms, energies, pixel, unknown=unknown)
    if (
        count > 1
        and all(values == holograms[0] for values in holograms)
        and all(len(v) == 1 for v in given.values())
    ):
        raise _mismatch(sources, 1, "distance(s)")
    assert energies is not None
    if any(
        v.keys() != holograms[0].keys() or v["pixel_size"] != holograms[0]["pixel_size"]
        for v in holograms
    ):
        distances = [float(_geometry([values]).effective_distances[0]) for values in holograms]
        holograms = [{"pixel_size": pixels[0], "distance": distance} for distance in distances]
    geometry = _geometry(
        [v | {"energy": energy} for v, energy in zip(holograms, energies, strict=True)]
    )
    if (aspect := sources[0].aspect) != 1:  # a Geometry has square pixels
        return Optics(
            checks.fresnel(geometry) * [aspect**2, 1], zooms, energies, pixel, aspect=aspect
        )
    return Optics(checks.fresnel(geometry), zooms, energies, pixel, geometry)


def own_optics(sources: list[Source], overrides: Overrides) -> Optics:
    """As `resolve_optics`, but a geometry that does not fit the holograms counts as unknown."""
    try:
        return resolve_optics(sources, overrides)
    except InputError as error:
        count = len(sources)
        return Optics(np.full((count, 2), np.nan), np.ones(count), None, None, None, marked(error))
