"""What is done to the volume in three dimensions: a second material's halo, and the noise."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, note, warn
from .._options.option import Settings
from .._physics.materials import optical_constants
from .._physics.regularization import PAPER_LOW
from .._retrieval.choice import LEAST_HIGH
from .._tomo.blocks import BlockSlicer, Step, block_around, block_shape
from .._tomo.denoising import Response, Sample
from .._tomo.imaging import Imaging
from .._tomo.inclusion import HaloRemover, Material, Overview
from .._tomo.integrals import LineIntegrals
from .._tomo.slicer import Slicer, Slicing, halves_of
from .._tomo.stage import Reconstruction

SURVEYED, SAMPLE = (32, 1024), 144  # voxels: the block that is searched, and a sample's side in it
OVERVIEW = 256  # the binned volume has at most this many voxels cubed
WRONG_INCLUSION = "wrong inclusion"


def imaging_of(record: dict[str, Any] | None) -> Imaging | None:
    """From the record of a scan with one material."""
    if not record or record.get("kind") != "scan" or record.get("beta_delta") is None:
        return None
    settings, fresnel = record.get("settings", {}), np.array(record["fresnel_numbers"], float)
    blur = float(np.ravel(settings.get("blur", 0))[0]) / settings.get("bin", 1)
    is_free = all(settings.get(name) is None for name in ("phase_min", "phase_max", "support"))
    return Imaging(
        fresnel,
        float(np.mean(record["beta_delta"])),
        tuple(record["alpha"][0][:2]),
        record["method"] == "paganin",
        max(blur**2 - record.get("noise_blur", 0) ** 2, 0) ** 0.5,
        record["method"] in ("ict", "paganin") or (record["method"] == "ctf" and is_free),
    )


def usual_imaging(fresnel: np.ndarray, ratio: float, blur: float) -> Imaging:
    """For views without a record, with about the α that is chosen by default."""
    return Imaging(
        fresnel, ratio, (0 if ratio else PAPER_LOW, LEAST_HIGH * len(fresnel)), False, blur
    )


def inclusion_of(
    settings: Settings, imaging: Imaging | None, scale: dict[str, float]
) -> Material | None:
    """`scale` has the energy and the voxel's size, as far as they are known."""
    given, density = settings["inclusion"], settings["inclusion_density"]
    if density is not None and not isinstance(given, str):
        raise InputError(
            "`inclusion_density` is for a named `inclusion`, such as 'W'. Leave it out."
        )
    if given is None:
        return None
    if imaging is None:
        raise InputError(
            "`inclusion` needs to know how the phase was retrieved. Give the output of "
            "`unfringe.scan` for one material, or give reconstruct its geometry and beta_delta."
        )
    if len(scale) < 2:
        raise InputError("`inclusion` needs slices of δ. Give `energy` and `pixel_size`.")
    named = isinstance(given, str)
    return Material(*(optical_constants(given, density, scale["energy"]) if named else given))


LEAST_WIDTH = 24  # of views that are to be denoised


class Treatment(NamedTuple):
    slicer: Slicing
    weight: float  # of the denoising; 0 without
    reasons: tuple[str, ...]


def treatment_of(
    integrals: LineIntegrals,
    plan: Reconstruction,
    imaging: Imaging | None,
    material: Material | None,
    denoise: float | str | None,
) -> Treatment:
    slicer, steps, reasons, weight = Slicer(integrals, plan), list[Step](), list[str](), 0.0
    shape = block_shape((slicer.count, slicer.size, slicer.size))
    if material is not None and imaging is not None:
        if remover := _halo_remover(integrals, slicer, imaging, material, shape):
            steps.append(remover)
        else:
            reasons.append(WRONG_INCLUSION)
    if denoise and (sample := _sample(integrals, plan, imaging)):
        weight = sample.best_weight if isinstance(denoise, str) else denoise
        if isinstance(denoise, str):
            note(f"Denoising in 3-D, with a weight chosen from the data: `denoise={weight:g}`.")
        steps.append(sample.denoiser(weight, shape))
    return Treatment(BlockSlicer(slicer, steps) if steps else slicer, weight, tuple(reasons))


def _sample(
    integrals: LineIntegrals, plan: Reconstruction, imaging: Imaging | None
) -> Sample | None:
    """A block with more structure than most, since the middle may be hollow."""
    odd, even = halves_of(integrals, plan, SURVEYED, "denoise", plan.busy_row)
    starts = np.linspace(0, max(odd.shape[1] - SAMPLE, 0), odd.shape[1] // SAMPLE or 1).astype(int)
    tiles = [np.s_[:, a : a + SAMPLE, b : b + SAMPLE] for a, b in itertools.product(starts, starts)]

    def structure(tile: tuple[slice, ...]) -> float:
        return float(np.mean(np.diff(odd[tile]).astype(float) * np.diff(even[tile])))

    tile = sorted(tiles, key=structure)[len(tiles) * 3 // 4]
    block, noise = (odd[tile] + even[tile]) / 2, (odd[tile] - even[tile]) / 2
    if integrals.shape[1] < LEAST_WIDTH:
        raise InputError(f"`denoise` needs views of at least {LEAST_WIDTH} columns. Leave it out.")
    if not noise.std(dtype=float) > 1e-4 * abs(block).max():
        note("The odd and the even views show no noise, so the slices are not denoised.")
        return None
    return Sample(block, noise, Response.measured(block, noise, imaging, plan.window))


def _halo_remover(
    integrals: LineIntegrals,
    slicer: Slicer,
    imaging: Imaging,
    material: Material,
    shape: tuple[int, ...],
) -> HaloRemover | None:
    voxels = slicer.count * slicer.size**2
    binning = min(max(2, math.ceil(voxels ** (1 / 3) / OVERVIEW - 1e-9)), *integrals.shape)
    small = Slicer(integrals, slicer.plan, binning)
    volume = small.block(range(small.count))
    overview = Overview.of(volume, material, imaging, binning, slicer.size, slicer.plan.has_air)
    place = block_around(overview.densest(), shape, (slicer.count, slicer.size, slicer.size))
    remover = HaloRemover(overview, material, imaging, shape)
    share, delta, halo = remover.fit(slicer.block(*place), tuple(part.start for part in place))
    # Too much absorption is explained by a part of each voxel, and too little leaves some halo.
    if share < 0.75 or halo < 0.5:
        found = "No grain has as strong a halo as `inclusion` would make"
    elif abs(delta - 1) > 0.2:
        found = f"Without their halo, the grains have {delta:.2g} times the δ of `inclusion`"
    else:
        note(
            f"The halo of grains with δ = {material.delta:.3g} and β/δ = {material.ratio:.3g} "
            f"is removed. Its host has δ = {overview.host * material.delta:.3g}."
        )
        return remover
    warn(f"{found}, so the slices are left as they are. Check that material and its density.")
    return None
