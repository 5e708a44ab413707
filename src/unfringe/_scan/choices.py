"""From the retrieval's settings to `Retriever`'s options: numbers parsed, and files read."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, log
from .._io.opening import open_source
from .._physics.materials import beta_over_delta
from .._retrieval import checks
from . import parsing
from .optics import Optics
from .settings import Retrieval

IMAGES = ("support", "weights", "initial")


def retriever_options(
    given: Retrieval, optics: Optics, reduce: Callable[[np.ndarray], np.ndarray]
) -> tuple[dict[str, Any], list[Path]]:
    """Also return the files that were read. `reduce` brings an image to the result's size."""
    options = {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
    files = []
    del options["material"], options["density"]
    for name in ("alpha", "alpha_absorption"):
        options[name] = parsing.numbers(options[name], name, "1e-3,0.1")
    for name in IMAGES:
        if isinstance(value := options[name], str | Path):
            frames = open_source(value).frames
            if len(frames) > max(2, len(optics.fresnel)):
                raise InputError(f"{value} has {len(frames)} frames. Give one image as {name}.")
            files += frames.files
            value = [frames.read(k) for k in range(len(frames))]
        if value is not None:
            images = np.array(
                [reduce(image) for image in np.array(checks.real_array(value, name), ndmin=3)]
            )
            options[name] = images[0] if len(images) == 1 else images
    options["beta_delta"] = _beta_delta(given, optics.energies)
    options["margin"] = parsing.margin(given.margin)
    if optics.energies is not None:
        options["energies"] = [f"{float(energy)!r} keV" for energy in optics.energies]
    return options, files


def _beta_delta(given: Retrieval, energies: np.ndarray | None) -> Any:
    if given.material is None:
        if given.density is not None:
            raise InputError("A density was given with no material. Add --material, such as SiO2.")
        if given.beta_delta is None:
            return 0.0
        if isinstance(given.beta_delta, str) and given.beta_delta.lower() in ("free", "none"):
            return None
        return parsing.numbers(given.beta_delta, "beta_delta", "0.0135, or 'free'")
    if given.beta_delta is not None:
        raise InputError("Both --material and --beta-delta were given. Give one.")
    if energies is None:
        raise InputError("--material needs the energy. Add it, as in --energy 8keV.")
    ratios = beta_over_delta(given.material, given.density, energies)
    shown = dict.fromkeys(f"{ratio:.4g}" for ratio in ratios)
    log.info(f"β/δ of {given.material}: {', '.join(shown)}")
    return ratios
