"""Each hologram's Fresnel number and magnification, from flags first and then from its file."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.source import Source
from .._physics.geometry import KEV_METRES, Geometry, positive
from .._physics.units import length_text, quantities
from .._retrieval import checks
from . import parsing
from .settings import SetUp

_LENGTHS = ("distance", "source_to_sample", "source_to_detector")


@dataclass(frozen=True)
class Optics:
    """For the detector's own pixels, at the first hologram's magnification. In keV and m."""

    fresnel: np.ndarray  # (J, 2)
    zooms: np.ndarray  # what each hologram must be magnified by
    energies: np.ndarray | None
    pixel: float | None  # in the sample
    geometry: Geometry | None = None  # if the Fresnel numbers came from one

    def refocused(self, scales: np.ndarray) -> "Optics":
        fresnel = self.fresnel * scales[:, None]
        if self.geometry is None:
            return dataclasses.replace(self, fresnel=fresnel)
        geometry = self.geometry._refocused(fresnel[:, 0])
        return dataclasses.replace(
            self, fresnel=fresnel, geometry=geometry, pixel=geometry._effective_pixel
        )

    def fresnel_text(self, binning: int = 1) -> str:
        pairs = self.fresnel * binning**2
        return ", ".join(f"{a:.3e}" if a == b else f"{a:.3e}:{b:.3e}" for a, b in pairs)

    def lines(self) -> list[str]:
        lines = [] if self.geometry is None else [repr(self.geometry)]
        if self.pixel is not None:
            lines.append(f"Pixel in the sample: {length_text(self.pixel)}")
        return [*lines, f"Fresnel number{'s' * (len(self.fresnel) > 1)}: {self.fresnel_text()}"]


def _mismatch(count: int, given: int, what: str) -> InputError:
    return InputError(
        f"There are {count} hologram(s) in a view but {given} {what}. Give one for each. "
        "`retrieve` takes each frame as a distance, and `scan` each input, so give `scan` a folder "
        "or a quoted pattern."
    )


def _flags(set_up: SetUp, count: int) -> dict[str, np.ndarray]:
    values = {
        name: np.array(quantities(value, "length", name))
        for name in ("pixel_size", *_LENGTHS)
        if (value := getattr(set_up, name)) is not None
    }
    if set_up.energy is not None and set_up.wavelength is not None:
        raise InputError("Both an energy and a wavelength were given. Give one.")
    if set_up.energy is not None:
        values["energy"] = positive(set_up.energy, "energy", "energy")
    if set_up.wavelength is not None:
        values["energy"] = KEV_METRES / positive(set_up.wavelength, "length", "wavelength")
    if set_up.pixel_size is not None:
        positive(set_up.pixel_size, "length", "pixel_size")
    if "distance" in values and len(values.keys() & set(_LENGTHS)) > 1:
        raise InputError("Give either --distance, or --source-to-sample and --source-to-detector.")
    for name, numbers in values.items():
        if len(numbers) not in (1, count):
            raise _mismatch(count, len(numbers), f"values of {name}")
    return values


def merged_geometry(stored: dict[str, float], flags: dict[str, float]) -> dict[str, float]:
    """One hologram's arguments for `Geometry`, as far as they are known."""
    values = dict(stored)
    pixel, distance = values.pop("effective_pixel", None), values.pop("effective_distance", None)
    cone = flags.keys() & {"source_to_sample", "source_to_detector"}
    if "source_to_detector" not in values:
        values.pop("source_to_sample", None)
    if pixel and distance and not flags.keys() & {"pixel_size", *_LENGTHS}:
        magnification = values.get("source_to_detector", 1) / values.get("source_to_sample", 1)
        implied = (
            values.get("source_to_detector", 0) - values.get("source_to_sample", 0)
        ) / magnification
        if not np.allclose(
            [values.get("pixel_size", 0) / magnification, implied], [pixel, distance], 1e-3, 0
        ):
            values = {key: values[key] for key in values.keys() & {"energy"}}
            return values | {"pixel_size": pixel, "distance": distance} | flags
    if "distance" in flags:
        values = {key: value for key, value in values.items() if key not in _LENGTHS}
    if "source_to_sample" in values or cone:
        if pixel and "pixel_size" not in values and "source_to_sample" in values:
            values["pixel_size"] = pixel * values["source_to_detector"] / values["source_to_sample"]
        if (behind := values.pop("distance", None)) is not None:
            if "source_to_sample" in flags:
                values["source_to_detector"] = flags["source_to_sample"] + behind
            else:
                values["source_to_sample"] = flags["source_to_detector"] - behind
    else:
        values |= {"pixel_size": pixel} if pixel else {}
        values |= {"distance": distance} if distance else {}
    return values | flags


def missing_from(values: dict[str, float]) -> list[str]:
    cone = "source_to_sample" in values or "source_to_detector" in values
    needed = ("energy", "pixel_size", *(_LENGTHS[1:] if cone else _LENGTHS[:1]))
    return [f"--{name.replace('_', '-')}" for name in needed if name not in values]


def _geometry(holograms: list[dict[str, float]]) -> Geometry:
    texts: dict[str, Any] = {
        name: [
            f"{float(values[name])!r} {'keV' if name == 'energy' else 'm'}" for values in holograms
        ]
        for name in holograms[0]
    }
    return Geometry(**texts | {"pixel_size": texts["pixel_size"][0]})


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


def known_scale(source: Source, set_up: SetUp) -> dict[str, float]:
    """The energy and the pixel in the sample, as far as they are known."""
    flags = {name: float(values[0]) for name, values in _flags(set_up, 1).items()}
    values = merged_geometry(source.geometry, {})
    known = {"energy": flags.get("energy", values.get("energy"))}
    known["effective_pixel"] = flags.get("pixel_size", _effective_pixel(values))
    return {name: value for name, value in known.items() if value is not None}


def resolve_optics(sources: list[Source], set_up: SetUp) -> Optics:
    count = len(sources)
    flags = _flags(set_up, count)
    holograms = [
        merged_geometry(source.geometry, {name: float(v[j % len(v)]) for name, v in flags.items()})
        for j, source in enumerate(sources)
    ]
    pixels = np.array([_effective_pixel(values) or np.nan for values in holograms])
    pixel = float(pixels[0]) if np.isfinite(pixels[0]) else None
    zooms = np.nan_to_num(pixels / pixels[0], nan=1.0).round(9)
    energies = (
        np.array([values["energy"] for values in holograms])
        if all("energy" in v for v in holograms)
        else None
    )
    if energies is not None and np.ptp(energies) < 1e-3 * energies[0]:
        energies = np.full(count, energies[0])  # a monochromator's read-back wavers
    lengths = flags.keys() & set(_LENGTHS)
    if set_up.fresnel is not None and "distance" in lengths:
        raise InputError("Both --fresnel and --distance were given. Give one.")
    stored = list({id(s.fresnel): s.fresnel for s in sources if s.fresnel is not None}.values())
    if set_up.fresnel is not None or (stored and not lengths):
        parts = stored if set_up.fresnel is None else [parsing.fresnel_numbers(set_up.fresnel)]
        fresnel = np.concatenate([checks.fresnel(part) for part in parts])
        if len(fresnel) != count:
            raise _mismatch(count, len(fresnel), "Fresnel number(s)")
        return Optics(fresnel, zooms, energies, pixel)
    if missing := next(filter(None, map(missing_from, holograms)), None):
        raise InputError(
            f"The geometry is incomplete: {', '.join(missing)} "
            f"{'is' if len(missing) == 1 else 'are'} "
            "missing. Give each with its unit, as in --energy 8keV, or give --fresnel."
        )
    if (
        count > 1
        and all(values == holograms[0] for values in holograms)
        and all(len(v) == 1 for v in flags.values())
    ):
        raise _mismatch(count, 1, "distance")
    assert energies is not None
    if any(
        v.keys() != holograms[0].keys() or v["pixel_size"] != holograms[0]["pixel_size"]
        for v in holograms
    ):
        distances = [float(_geometry([values])._effective_distances[0]) for values in holograms]
        holograms = [{"pixel_size": pixels[0], "distance": distance} for distance in distances]
    geometry = _geometry(
        [v | {"energy": energy} for v, energy in zip(holograms, energies, strict=True)]
    )
    return Optics(checks.fresnel(geometry), zooms, energies, pixel, geometry)
