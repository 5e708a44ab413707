"""The public functions on arrays: retrieval, focus, the probe and simulation."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .._engines.arrays import like, to_numpy
from .._errors import size_text
from .._findings import Findings
from .._options.declarations import AllRetrieverOptions, Method, RetrieverOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry, positive
from .._physics.materials import beta_over_delta
from .._plan.arrays import ArrayPlan, probe_plan, simulation_plan
from .._records.values import RetrievalRecord
from .._retrieval.focus.refining import find_focus
from .._retrieval.simulation import simulated
from .._retrieval.stage import Retrieval
from .._retrieval.view import as_stack
from .._typing import Array, Images, Numbers, Quantities, Quantity
from .._workflows.probe import probe_of
from .._workflows.view import concluded
from .results import Focus, Result, focus_of, result_of


def _run(retrieval: Retrieval, stack: Any, record: RetrievalRecord) -> Result:
    retrieved = retrieval(stack)
    return result_of(
        retrieved,
        concluded(retrieved, stack, retrieval.options, record, Findings()),
        retrieval.options,
    )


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
        plan = ArrayPlan.of(shape, fresnel_numbers, {"method": method, **options}, Findings())
        self._retrieval, self._record = Retrieval(plan.options), plan.record

    def __call__(self, holograms: Images) -> Result:
        """Retrieve one view from flat-corrected holograms, `(J, rows, cols)` or `(rows, cols)`."""
        return _run(self._retrieval, as_stack(holograms), self._record)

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
    plan = ArrayPlan.of(
        tuple(stack.shape), fresnel_numbers, {"method": method, **options}, Findings()
    )
    return _run(Retrieval(plan.options, stack), stack, plan.record)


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
    stack, findings = as_stack(holograms), Findings()
    checked, optics, _ = ArrayPlan.of(tuple(stack.shape), fresnel_numbers, options, findings)
    refinement = find_focus(stack, checked, findings, quiet=False)
    findings.take(filter(None, [refinement.failure]))
    shape = () if optics.geometry else to_numpy(fresnel_numbers).shape
    return focus_of(refinement, optics, shape)


@spelt_out
def find_probe(
    views: Images,
    flat: Images,
    fresnel_numbers: Numbers | Geometry,
    **options: Unpack[RetrieverOptions],
) -> np.ndarray:
    """Find the wave of a structured beam, to give to `retrieve` as its `probe`.

    It is complex, `(J, rows, cols)`, and holds at the detector. If it explains the views no better
    than dividing by the flat does, there is a warning, and it is 1 everywhere. It runs on the CPU.

    Args:
        views: Flat-corrected holograms, `(views, J, rows, cols)`, or one view. They should differ,
            as views from all over a scan do. Up to six are fitted, and two more check the result.
        flat: What they were divided by: one image for all distances, or one for each.
        fresnel_numbers: As for `retrieve`.
        {options}

    Examples:
        >>> stripes = np.tile(np.exp(0.3j * np.sin(np.arange(128) / 2)), (128, 1))
        >>> y, x = np.indices((128, 128)) - 64
        >>> phase = -np.exp(-(x**2 + y**2) / 30)
        >>> flat = unfringe.simulate(np.angle(stripes), 0.01)
        >>> hologram = unfringe.simulate(np.angle(stripes) + phase, 0.01) / flat
        >>> probe = unfringe.find_probe(hologram, flat, 0.01, phase_max=0)
        >>> print(f"{unfringe.retrieve(hologram, 0.01, phase_max=0, probe=probe).phase.min():.1f}")
        -1.0
    """
    findings = Findings()
    return probe_of(*probe_plan(views, flat, fresnel_numbers, options, findings), findings)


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
    sample = {"beta_delta": beta_delta, "material": material, "density": density}
    given = sample | {"energies": energies, "margin": margin, "blur": blur}
    plan = simulation_plan(phase, absorption, fresnel_numbers, given, Findings())
    return like(simulated(*plan), phase)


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
