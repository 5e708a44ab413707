"""The public functions on arrays: retrieval, focus and simulation."""

import os
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .._engines.arrays import like, to_numpy
from .._errors import InputError, note, size_text, warn
from .._options.declarations import AllRetrieverOptions, Method, RetrieverOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry, positive
from .._physics.materials import beta_over_delta
from .._plan.optics import Optics
from .._plan.plan import read_images
from .._plan.records import description_of
from .._retrieval import checks, doubt
from .._retrieval.choice import Choice
from .._retrieval.focus.refining import find_focus
from .._retrieval.options import Options, check_options, factors_of
from .._retrieval.result import Retrieved
from .._retrieval.simulation import simulated
from .._retrieval.stage import CUT, NONE, Retrieval
from .._retrieval.view import as_stack
from .._typing import Array, Images, Numbers, Quantities, Quantity
from .results import Focus, Result, focus_of, result_of


def resolved(
    shape: Any, fresnel_numbers: Any, given: dict[str, Any]
) -> tuple[Options, Optics, dict[str, Any]]:
    """Also return what a result records of them."""
    settings = Settings(AllRetrieverOptions, given)
    optics = Optics.of(fresnel_numbers, settings["energies"])
    if isinstance(settings["probe"], str | os.PathLike):
        raise InputError(
            "On arrays, `probe` is what `find_probe` returns. A word or a file is for `scan`, "
            "which has the flats."
        )
    settings = settings.replace(**read_images(settings, len(optics.fresnel))[0])
    options = check_options(shape, optics.fresnel, optics.energies, settings)
    return options, optics, description_of(options, optics, settings)


def note_choice(choice: Choice) -> None:
    if any(choice.alpha):  # an absorbing object needs none with Paganin's method
        note(f"Regularization, chosen from the data: {choice}.")


def warn_about(result: Retrieved, limit: int) -> None:
    if result.stop_reason == "max_iter":
        warn(
            f"The retrieval did not converge within `max_iter={limit}`. "
            "Raise `max_iter`, or loosen `tol`."
        )
    elif not result.converged:
        warn(
            "The retrieval did not converge: its line search found no lower value. "
            "Check the holograms, or try `dtype='float64'`."
        )
    if result.support_fault == NONE:
        warn("`support='auto'` found no empty background around an object, so none was used.")
    if result.support_fault == CUT:
        warn(
            "The image is doubtful: the support that was found raises the misfit, so it has cut "
            "faint parts off the object. Leave out `support`, or give your own."
        )
    elif result.doubtful:
        warn(
            f"The image is doubtful: the misfit left ({result.misfit:.3f} RMS) is far above "
            f"the noise. {doubt.ADVICE}"
        )


def _run(retrieval: Retrieval, stack: Any, description: dict[str, Any]) -> Result:
    retrieved = retrieval(stack)
    warn_about(retrieved, retrieval.limit)
    if retrieval.options.follows_data:
        note_choice(Choice(retrieved.alpha, retrieved.tv))
    return result_of(retrieved, stack, retrieval.options, description)


class Retriever:
    """Phase retrieval for holograms of one shape: set it up once, then call it for each view.

    It may be called from several threads, and pickled to be sent to other processes.

    Examples:
        >>> with unfringe.prepare("raw.nx", bin=2, material="C8H8") as views:
        ...     retriever = unfringe.Retriever(
        ...         views.shape[1:], views.geometry, material="C8H8", phase_max=0
        ...     )
        ...     phases = [retriever(holograms).phase for holograms in views[:3]]
        >>> phases[0].shape
        (64, 128)
    """

    @spelt_out
    def __init__(
        self,
        shape: Sequence[int],
        fresnel_numbers: Numbers | Geometry,
        method: Method = "nltikh",
        **options: Unpack[RetrieverOptions],
    ) -> None:
        """Check the options, and set up the grids and filters.

        Args:
            shape: The holograms' `(rows, cols)` or `(J, rows, cols)`.
            fresnel_numbers: As for `retrieve`.
            method: As for `retrieve`.
            {options}
        """
        checked, _, description = resolved(shape, fresnel_numbers, {"method": method, **options})
        self._retrieval, self._description = Retrieval(checked), description

    def __call__(self, holograms: Images) -> Result:
        """Retrieve one view from flat-corrected holograms, `(J, rows, cols)` or `(rows, cols)`."""
        return _run(self._retrieval, as_stack(holograms), self._description)

    def __repr__(self) -> str:
        options = self._retrieval.options
        return f"<Retriever: {options.method}, {size_text((options.count, *options.shape))}>"


@spelt_out
def retrieve(
    holograms: Images,
    fresnel_numbers: Numbers | Geometry,
    method: Method = "nltikh",
    **options: Unpack[RetrieverOptions],
) -> Result:
    """Retrieve the phase of one view.

    Args:
        holograms: Flat-corrected intensities, `(J, rows, cols)` or `(rows, cols)`, as `prepare`
            returns them. They are never changed. NaN and Inf pixels are left out.
        fresnel_numbers: A `Geometry`, one number for each hologram, or a `(J, 2)` array of pairs
            along rows and columns. They may be negative, and some may be infinite.
        method: "nltikh" (nonlinear Tikhonov); the linear "ctf" (weak objects), "paganin" (one
            absorbing material at a short distance) and "ict" (the same at any); or the baselines
            "ap" and "raar".
        {options}

    Raises:
        InputError: If the input cannot be used.

    Examples:
        >>> y, x = np.indices((128, 128)) - 64
        >>> phase = -np.exp(-(x**2 + y**2) / 50)
        >>> holograms = unfringe.simulate(phase, [0.01, 0.007])
        >>> result = unfringe.retrieve(holograms, [0.01, 0.007], phase_max=0)
        >>> print(f"{result.phase.min():.1f} rad", result.converged, result.doubtful)
        -1.0 rad True False
        >>> figure = result.plot()
        >>> result.save("phase.tif")
    """
    stack = as_stack(holograms)
    given = {"method": method, **options}
    checked, _, description = resolved(tuple(stack.shape), fresnel_numbers, given)
    return _run(Retrieval(checked, stack), stack, description)


@spelt_out
def focus(
    holograms: Images, fresnel_numbers: Numbers | Geometry, **options: Unpack[AllRetrieverOptions]
) -> Focus:
    """Refine Fresnel numbers that may be up to 20 % off, from the holograms themselves.

    If the data show no focus, there is a warning, and the result's `found` is false.

    Args:
        holograms: As for `retrieve`.
        fresnel_numbers: The guess: numbers or a `Geometry`.
        {options}

    Examples:
        >>> with unfringe.prepare("raw.nx", material="C8H8") as views:
        ...     sharp = unfringe.focus(views[0], views.geometry, material="C8H8", phase_max=0)
        >>> print(sharp.found, f"{sharp.geometry.magnifications[0]:.0f}")
        True 25
    """
    stack = as_stack(holograms)
    checked, optics, _ = resolved(tuple(stack.shape), fresnel_numbers, dict(options))
    refinement = find_focus(stack, checked, quiet=False)
    if refinement.failure:
        warn(refinement.failure)
    shape = () if optics.geometry else to_numpy(fresnel_numbers).shape
    return focus_of(refinement, optics, shape)


@spelt_out
def simulate(
    phase: Array,
    fresnel_numbers: Numbers | Geometry,
    beta_delta: Numbers | None = 0.0,
    absorption: Array | None = None,
    margin: int | str = "auto",
    *,
    energies: Quantities | None = None,
    material: str | None = None,
    density: Quantity | None = None,
    blur: float = 0.0,
) -> np.ndarray:
    """Return the noise-free holograms `(J, rows, cols)` of the exit wave exp(iφ − μ).

    They have the array type of `phase`, and are float32 if it is, and else float64.

    Args:
        phase: φ in rad. With several energies, it is the one at the first.
        fresnel_numbers: As for `retrieve`.
        beta_delta: β/δ, or a value for each energy. Then μ = −β/δ·φ.
        absorption: μ itself, in place of `beta_delta`.
        margin: The pixels on each side over which the object continues as it is at its border.
            With 0 it is periodic.
        energies: The photon energy, or one for each hologram, if no `Geometry` gives it.
        material: A formula or name to look β/δ up for.
        density: The material's. β/δ does not depend on it.
        blur: The blur of detector and source: a Gaussian's standard deviation, in pixels.

    Examples:
        >>> geometry = unfringe.Geometry(energy="8 keV", pixel_size="1 um", distance="0.5 m")
        >>> plate = np.full((32, 32), -2.0)
        >>> print(f"{unfringe.simulate(plate, geometry, material='SiO2').mean():.2f}")
        0.95
    """
    given: dict[str, Any] = {
        "material": material,
        "density": density,
        "margin": margin,
        "blur": blur,
    }
    if np.any(0 if beta_delta is None else checks.real_array(beta_delta, "beta_delta")):
        given["beta_delta"] = beta_delta
    settings, optics = Settings(RetrieverOptions, given), Optics.of(fresnel_numbers, energies)
    images, count = [checks.image(phase, "phase")], len(optics.fresnel)
    ratios = checks.beta_delta(settings.given, settings["beta_delta"], optics.energies)
    factors = factors_of(ratios, checks.phase_scales(optics.energies, count))
    if absorption is not None:
        if (factors != 1j).any():
            raise InputError(
                "`absorption` is for one energy, and in place of `beta_delta` or `material`. "
                "Give only one."
            )
        images.append(checks.image(absorption, "absorption", [images[0].shape]))
        factors = factors_of(None, np.ones(count))
    x = np.array(images, np.float32 if images[0].dtype == np.float32 else float)
    return like(simulated(x, optics.fresnel, factors, settings["margin"], settings["blur"]), phase)


@spelt_out
def beta_delta(
    material: str, energy: Quantities, density: Quantity | None = None
) -> float | np.ndarray:
    """Look up β/δ, the ratio of a material's absorption to its phase shift, in xraydb's tables.

    β counts photoabsorption alone. Light matter at high energies also scatters, and takes several
    times as much out of the beam.

    Args:
        material: A chemical formula such as "SiO2", whose case counts, or a name such as "water".
        energy: The photon energy, with its unit. A list of energies gives an array.
        density: It may be left out, since β and δ both grow in proportion to it.

    Examples:
        >>> print(f"{unfringe.beta_delta('SiO2', '8 keV'):.3f}")
        0.013
    """
    ratios = beta_over_delta(material, density, positive(energy, "energy", "energy"))
    several = isinstance(energy, list | tuple) or len(ratios) > 1
    return np.array(ratios) if several else ratios[0]
