"""The settings that the commands and `unfringe.scan` share, as users give them.

The docstrings are the commands' help, and the annotations are what a command line holds. From
Python, a value may also be a number, a sequence, a path or an array. This module imports nothing
heavy, so that `--help` is quick.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

from .._errors import InputError


@dataclass(frozen=True, kw_only=True)
class SetUp:
    fresnel: str | None = None
    """One for each distance, before binning: 1.6e-3,1.5e-3. ROWS:COLS is an astigmatic pair."""
    energy: str | None = None
    """Such as 8keV, or one for each hologram."""
    wavelength: str | None = None
    """In place of the energy, such as 532nm."""
    pixel_size: str | None = None
    """The detector's, such as 6.5um."""
    distance: str | None = None
    """Sample to detector in a parallel beam, such as 20mm,35mm."""
    source_to_sample: str | None = None
    """In a cone beam, such as 156mm,158mm."""
    source_to_detector: str | None = None
    """In a cone beam, such as 5.178m."""


@dataclass(frozen=True, kw_only=True)
class Preparation:
    flat: list[str] | None = None
    """Empty-beam frames: a file, a folder or a quoted pattern. Once, or once for each input."""
    dark: list[str] | None = None
    """Dark frames, given like the flats."""
    eigen_flats: int = 0
    """Follow a drifting beam with this many principal modes of the flats."""
    decay: bool | None = None
    """Correct the beam's decay and tilt from the empty background. By default, if there is any."""
    crop: str | None = None
    """Rows and columns to keep, in detector pixels: 100:900,200:1000."""
    bin: int = 1
    """Average blocks of this many pixels on a side."""
    rescale: bool = True
    """Bring cone-beam distances to the first one's magnification."""
    align: bool | None = None
    """Register the distances. By default, if they are raw or were rescaled."""


@dataclass(frozen=True, kw_only=True)
class Retrieval:
    method: str = "nltikh"
    """nltikh, ctf, ap or raar."""
    solver: str = "multilevel"
    """multilevel, paper, or thorough for steep objects."""
    beta_delta: str | None = None
    """β/δ (0 if not given), one for each energy, or 'free' to retrieve absorption as well."""
    material: str | None = None
    """A formula or name, such as SiO2, from which β/δ is looked up."""
    density: str | None = None
    """The material's, such as 2.2g/cm3."""
    alpha: str | None = None
    """Regularization: one number, LOW,HIGH or LOW,HIGH,BEYOND_NA."""
    alpha_absorption: str | None = None
    """The same for a free absorption."""
    tv: float | None = None
    """The weight of total variation, which keeps edges. Try 0.03."""
    phase_min: float | None = None
    """A lower bound in rad."""
    phase_max: float | None = None
    """An upper bound in rad. 0 holds for all matter in X-rays."""
    absorption_min: float | None = 0.0
    """A lower bound for a free absorption; -inf for none."""
    support: str | None = None
    """An image that is 0 where there is no object."""
    weights: str | None = None
    """An image of weights; 0 leaves a pixel out."""
    initial: str | None = None
    """A phase image to start from."""
    margin: str = "auto"
    """Unmeasured pixels on each side; 0 is periodic."""
    tol: float | None = None
    """The stopping rule's threshold."""
    max_iter: int | None = None
    """A limit on the iterations."""
    device: str = "auto"
    """auto, cpu, cuda or cuda:1. The GPU path has not been run on a GPU."""
    dtype: str = "float32"
    """float32 or float64."""


@dataclass(frozen=True, kw_only=True)
class Rotation:
    angles: str | None = None
    """A range with its end left out, such as 0:180deg, or a text file with one angle a line."""
    angle_unit: str | None = None
    """deg or rad, for angles in a file."""


@dataclass(frozen=True, kw_only=True)
class Slicing:
    axis: float | None = None
    """The rotation axis as a column; 0 is the first pixel's centre. By default it is found."""
    slices: str | None = None
    """The detector rows to do, such as 1024 or ::200."""
    rings: bool = False
    """Remove rings. It also dims real features that are centred on the axis."""
    level: bool | None = None
    """Set each view to 0 at its sides. By default, at the sides that are empty."""
    energy: str | None = None
    """Such as 8keV, if the scan does not record it."""
    pixel_size: str | None = None
    """In the sample, such as 196nm, if the scan does not record it."""


@dataclass(frozen=True)
class Settings:
    set_up: SetUp = SetUp()
    preparation: Preparation = Preparation()
    retrieval: Retrieval = Retrieval()
    rotation: Rotation = Rotation()

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Settings":
        parts, left = [], dict(keywords)
        for kind in (SetUp, Preparation, Retrieval, Rotation):
            names = [field.name for field in dataclasses.fields(kind) if field.name in left]
            parts.append(kind(**{name: left.pop(name) for name in names}))
        if left:
            raise InputError(f"Unknown option {next(iter(left))!r}. See `unfringe scan --help`.")
        return cls(*parts)  # type: ignore[arg-type]

    def given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return {
            field.name: value
            for part in (self.set_up, self.preparation, self.retrieval, self.rotation)
            for field in dataclasses.fields(part)
            if not isinstance(value := getattr(part, field.name), type(field.default))
            or value != field.default
        }
