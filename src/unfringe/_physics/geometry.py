"""From the set-up's lengths to Fresnel numbers. Inside, lengths are in m and energies in keV."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._options.signatures import spelt_out
from .._typing import Quantities, Quantity
from .units import length_text, quantities

KEV_METRES = 1.239841984e-9  # h·c
LENGTHS = ("distance", "source_to_sample", "source_to_detector")
# `Geometry`'s arguments as numbers in keV and m, with an energy in place of a wavelength.
Values = dict[str, np.ndarray]


def positive(values: Any, kind: str, name: str, single: bool = False) -> np.ndarray:
    numbers = np.array(quantities(values, kind, name))
    if (numbers <= 0).any():
        raise InputError(f"`{name}` is {values!r}. Give a value above zero.")
    if single and len(numbers) > 1:
        raise InputError(f"`{name}` has {len(numbers)} values. Give one.")
    return numbers


def parsed(given: Mapping[str, Any]) -> Values:
    """Those of `Geometry`'s arguments that are in `given` and not None, as numbers."""
    values = {}
    if (energy := given.get("energy")) is not None:
        values["energy"] = positive(energy, "energy", "energy")
    if (wavelength := given.get("wavelength")) is not None:
        if energy is not None:
            raise InputError("Give either an energy or a wavelength, not both.")
        values["energy"] = KEV_METRES / positive(wavelength, "length", "wavelength")
    for name in ("pixel_size", *LENGTHS[1:]):
        if given.get(name) is not None:
            values[name] = positive(given[name], "length", name)
    if given.get("distance") is not None:
        values["distance"] = np.array(quantities(given["distance"], "length", "distance"))
    return values


class Geometry:
    """A parallel or cone beam, from which the Fresnel numbers follow.

    A cone beam magnifies the sample. It acts like a parallel beam with a smaller, *effective* pixel
    and a shorter, effective distance. Its holograms are taken to be rescaled to the first one's
    magnification, as `prepare` returns them. The attributes are plain numbers, in m and keV.

    Examples:
        >>> geometry = unfringe.Geometry(
        ...     energy="8 keV", pixel_size="6.5 um",
        ...     source_to_sample=["200 mm", "250 mm"], source_to_detector="5 m",
        ... )
        >>> geometry.magnifications.tolist()
        [25.0, 20.0]
        >>> print(f"{geometry.effective_pixel:.1e} m, F = {geometry.fresnel_numbers[0]:.2e}")
        2.6e-07 m, F = 2.27e-03
    """

    @spelt_out
    def __init__(
        self,
        *,
        energy: Quantities | None = None,
        wavelength: Quantities | None = None,
        pixel_size: Quantity | None = None,
        distance: Quantities | None = None,
        source_to_sample: Quantities | None = None,
        source_to_detector: Quantities | None = None,
    ) -> None:
        """Each value carries a unit, as in `"8 keV"` or a Pint quantity.

        All but the pixel size may be lists, with one value for each hologram.

        Args:
            energy: The photon energy.
            wavelength: In place of the energy.
            pixel_size: The detector's pixel.
            distance: From sample to detector, in a parallel beam.
            source_to_sample: In a cone beam, in place of `distance`.
            source_to_detector: In a cone beam.
        """
        self._values = _checked(parsed(locals()))

    @property
    def fresnel_numbers(self) -> np.ndarray:
        """F = pixel²/(λz) for each hologram, with the effective pixel and distance."""
        wavelengths = KEV_METRES / self.energies
        with np.errstate(divide="ignore"):
            return self.effective_pixel**2 / (wavelengths * self.effective_distances)

    @property
    def energies(self) -> np.ndarray:
        """Each hologram's photon energy in keV."""
        return self._values["energy"].copy()

    @property
    def distances(self) -> np.ndarray:
        """From sample to detector for each hologram, in m."""
        if "distance" in self._values:
            return self._values["distance"].copy()
        return self._values["source_to_detector"] - self._values["source_to_sample"]

    @property
    def magnifications(self) -> np.ndarray:
        """Each hologram's magnification, which is 1 in a parallel beam."""
        if "distance" in self._values:
            return np.ones(len(self._values["distance"]))
        return self._values["source_to_detector"] / self._values["source_to_sample"]

    @property
    def effective_pixel(self) -> float:
        """The size of a pixel in the sample, at the first hologram's magnification, in m."""
        return float(self._values["pixel_size"][0] / self.magnifications[0])

    @property
    def effective_distances(self) -> np.ndarray:
        """The distances in m at which a parallel beam would show the same fringes."""
        return self.distances / self.magnifications

    def __repr__(self) -> str:
        fields = {
            name: [f"{x:.6g} keV" if name == "energy" else length_text(x) for x in values]
            for name, values in self._values.items()
        }
        shown = (f"{k}={(v[0] if len(set(v)) == 1 else v)!r}" for k, v in fields.items())
        return f"Geometry({', '.join(shown)})"

    def _repr_markdown_(self) -> str:
        columns = self.energies, self.magnifications, self.effective_distances, self.fresnel_numbers
        rows = "".join(
            f"| {energy:.6g} keV | {scale:.5g} | {length_text(distance)} | {fresnel:.3e} |\n"
            for energy, scale, distance, fresnel in zip(*columns, strict=True)
        )
        return (
            f"`{self!r}`\n\nEffective pixel: {length_text(self.effective_pixel)}\n\n"
            f"| Energy | Magnification | Effective distance | Fresnel number |\n|-|-|-|-|\n{rows}"
        )


def _checked(values: Values) -> Values:
    """`values` in a fixed order, each with an entry for every hologram."""
    if "energy" not in values:
        raise InputError("Give either an energy, such as '8 keV', or a wavelength.")
    if "pixel_size" not in values:
        raise InputError("The pixel size is missing. Give the detector's, such as '6.5 um'.")
    if np.ptp(values["pixel_size"]):
        raise InputError(f"`pixel_size` has {len(values['pixel_size'])} values. Give one.")
    lengths = tuple(name for name in LENGTHS if name in values)
    if lengths not in (LENGTHS[:1], LENGTHS[1:]):
        raise InputError(
            "Give either `distance` (a parallel beam), or both `source_to_sample` and "
            "`source_to_detector` (a cone beam)."
        )
    if len(counts := sorted({len(numbers) for numbers in values.values()} - {1})) > 1:
        raise InputError(
            f"The geometry has lists of {counts[0]} and {counts[1]} values. "
            "Give one value, or one for each hologram."
        )
    if len(lengths) == 2 and (values["source_to_detector"] <= values["source_to_sample"]).any():
        raise InputError(
            "`source_to_sample` is not less than `source_to_detector`. Check their order and units."
        )
    names = ("energy", "pixel_size", *lengths)
    return {name: np.resize(values[name], max(counts, default=1)).astype(float) for name in names}


def geometry_of(values: Values) -> Geometry:
    geometry = Geometry.__new__(Geometry)
    geometry._values = _checked(values)
    return geometry


def values_of(geometry: Geometry) -> Values:
    return dict(geometry._values)


def binned_geometry(geometry: Geometry, binning: int) -> Geometry:
    return geometry_of(geometry._values | {"pixel_size": geometry._values["pixel_size"] * binning})


def refocused(geometry: Geometry, fresnel_numbers: np.ndarray) -> Geometry:
    """The geometry that gives these numbers when only the sample is moved."""
    values = geometry._values
    pixel, wavelengths = values["pixel_size"][0], KEV_METRES / values["energy"]
    if "distance" in values:
        return geometry_of(values | {"distance": pixel**2 / (wavelengths * fresnel_numbers)})
    far = values["source_to_detector"]
    # The first hologram has F = pixel²·z₁/(λ·z·(z − z₁)), and sets the pixel for the others.
    odds = fresnel_numbers[0] * wavelengths[0] * far[0] / pixel**2
    effective = (pixel * odds / (1 + odds)) ** 2 / (wavelengths * fresnel_numbers)
    root = np.sqrt(np.maximum(far**2 - 4 * far * effective, 0))
    near = (far + np.sign(2 * values["source_to_sample"] - far) * root) / 2
    return geometry_of(values | {"source_to_sample": near})
