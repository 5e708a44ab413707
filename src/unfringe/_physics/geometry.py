"""From the set-up's lengths to Fresnel numbers. Inside, lengths are in m and energies in keV."""

from typing import Any

import numpy as np

from .._errors import InputError
from .units import length_text, quantities

KEV_METRES = 1.239841984e-9  # h·c


def positive(values: Any, kind: str, name: str, single: bool = False) -> np.ndarray:
    numbers = np.array(quantities(values, kind, name))
    if (numbers <= 0).any():
        raise InputError(f"{name} is {values!r}. Give a value above zero.")
    if single and len(numbers) > 1:
        raise InputError(f"{name} has {len(numbers)} values. Give one.")
    return numbers


class Geometry:
    """A parallel or cone beam. Every value carries a unit, as in `"8 keV"` or a Pint quantity.

    Give `energy` or `wavelength`, the detector's `pixel_size`, and either `distance` (sample to
    detector, in a parallel beam) or `source_to_sample` and `source_to_detector` (a cone beam).
    All but the pixel size may be lists with one value for each hologram.

    In a cone beam, the holograms are taken to be rescaled to the first one's magnification.
    """

    def __init__(
        self,
        *,
        energy: Any = None,
        wavelength: Any = None,
        pixel_size: Any = None,
        distance: Any = None,
        source_to_sample: Any = None,
        source_to_detector: Any = None,
    ) -> None:
        if (energy is None) == (wavelength is None):
            raise InputError("Give either an energy, such as '8 keV', or a wavelength.")
        if pixel_size is None:
            raise InputError("The pixel size is missing. Give the detector's, such as '6.5 um'.")
        cone = (source_to_sample is not None, source_to_detector is not None)
        if cone != (distance is None,) * 2:
            raise InputError(
                "Give either distance (a parallel beam), or both source_to_sample and "
                "source_to_detector (a cone beam)."
            )
        if wavelength is None:
            wavelengths = KEV_METRES / positive(energy, "energy", "energy")
        else:
            wavelengths = positive(wavelength, "length", "wavelength")
        self._pixel = float(positive(pixel_size, "length", "pixel_size", single=True)[0])
        if distance is None:
            near = positive(source_to_sample, "length", "source_to_sample")
            far = positive(source_to_detector, "length", "source_to_detector")
        else:
            near, far = np.zeros(1), np.array(quantities(distance, "length", "distance"))
        counts = sorted({len(wavelengths), len(near), len(far)} - {1})
        if len(counts) > 1:
            raise InputError(
                f"The geometry has lists of {counts[0]} and {counts[1]} values. "
                "Give one value, or one for each hologram."
            )
        self._wavelengths, near, far = np.broadcast_arrays(wavelengths, near, far)
        self._cone, self._to_sample, self._to_detector = distance is None, near, far - near
        if self._cone and (far <= near).any():
            raise InputError(
                "source_to_sample is not less than source_to_detector. Check their order and units."
            )
        self._lengths = (
            {"source_to_sample": near, "source_to_detector": far}
            if self._cone
            else {"distance": far}
        )
        self._magnifications = far / near if self._cone else np.ones(len(far))

    @property
    def fresnel_numbers(self) -> np.ndarray:
        """F = pixel²/(λz) for each hologram, with the effective pixel and distance."""
        with np.errstate(divide="ignore"):
            return self._effective_pixel**2 / (self._wavelengths * self._effective_distances)

    @property
    def _effective_pixel(self) -> float:
        return self._pixel / float(self._magnifications[0])

    @property
    def _effective_distances(self) -> np.ndarray:
        return self._to_detector / self._magnifications

    @property
    def _energies(self) -> np.ndarray:
        return KEV_METRES / self._wavelengths

    def _arguments(self) -> dict[str, Any]:
        """What would make this geometry again."""
        texts = {name: _metres(values) for name, values in self._lengths.items()}
        return {
            "wavelength": _metres(self._wavelengths),
            "pixel_size": f"{self._pixel!r} m",
            **texts,
        }

    def _refocused(self, fresnel_numbers: np.ndarray) -> "Geometry":
        """The geometry that gives these numbers when only the sample is moved."""
        if not self._cone:
            distances = self._pixel**2 / (self._wavelengths * fresnel_numbers)
            return Geometry(**self._arguments() | {"distance": _metres(distances)})
        far = self._to_sample + self._to_detector
        # The first hologram has F = pixel²·z₁/(λ·z·(z − z₁)), and sets the pixel for the others.
        odds = fresnel_numbers[0] * self._wavelengths[0] * far[0] / self._pixel**2
        effective = (self._pixel * odds / (1 + odds)) ** 2 / (self._wavelengths * fresnel_numbers)
        root = np.sqrt(np.maximum(far**2 - 4 * far * effective, 0))
        near = (far + np.sign(2 * self._to_sample - far) * root) / 2
        return Geometry(**self._arguments() | {"source_to_sample": _metres(near)})

    def __repr__(self) -> str:
        fields = {"energy": [f"{energy:.6g} keV" for energy in self._energies]}
        fields["pixel_size"] = [length_text(self._pixel)]
        fields |= {name: list(map(length_text, values)) for name, values in self._lengths.items()}
        shown = (f"{k}={(v[0] if len(set(v)) == 1 else v)!r}" for k, v in fields.items())
        return f"Geometry({', '.join(shown)})"


def _metres(lengths: np.ndarray) -> list[str]:
    return [f"{float(length)!r} m" for length in lengths]
