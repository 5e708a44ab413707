"""What is done to the volume in three dimensions: a second material's halo, and the noise."""

import itertools
import math

import numpy as np

from .._errors import note
from .._findings import Findings
from .._tomo.blocks import BlockSlicer, Step, block_around, block_shape
from .._tomo.denoising import Response, Sample
from .._tomo.imaging import Imaging
from .._tomo.inclusion import HaloRemover, Material, Overview
from .._tomo.integrals import LineIntegrals
from .._tomo.slicer import Slicer, Slicing, halves_of
from .._tomo.stage import Reconstruction

SURVEYED, SAMPLE = (32, 1024), 144  # voxels: the block that is searched, and a sample's side in it
OVERVIEW = 256  # the binned volume has at most this many voxels cubed


def treatment_of(
    integrals: LineIntegrals,
    plan: Reconstruction,
    imaging: Imaging | None,
    material: Material | None,
    denoise: float | str | None,
    findings: Findings,
) -> tuple[Slicing, float]:
    """Also return the weight of the denoising, or 0."""
    slicer, steps, weight = Slicer(integrals, plan), list[Step](), 0.0
    shape = block_shape(slicer.count, slicer.size)
    if material is not None and imaging is not None:
        remover = _halo_remover(integrals, slicer, imaging, material, shape, findings)
        steps += [remover] if remover else []
    if denoise and (sample := _sample(integrals, plan, imaging)):
        weight = sample.best_weight if isinstance(denoise, str) else denoise
        if isinstance(denoise, str):
            note(f"Denoising in 3-D, with a weight chosen from the data: `denoise={weight:g}`.")
        steps.append(sample.denoiser(weight, shape))
    return BlockSlicer(slicer, steps) if steps else slicer, weight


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
    findings: Findings,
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
        findings.add("wrong-inclusion.halo")
    elif abs(delta - 1) > 0.2:
        findings.add("wrong-inclusion.delta", ratio=delta)
    else:
        note(
            f"The halo of grains with δ = {material.delta:.3g} and β/δ = {material.ratio:.3g} "
            f"is removed. Its host has δ = {overview.host * material.delta:.3g}."
        )
        return remover
    return None
