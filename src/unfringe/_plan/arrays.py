"""The plans of the functions on arrays, which open no input and write no output."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._engines.arrays import real_array, to_numpy
from .._errors import InputError, size_text
from .._findings import Findings
from .._options.declarations import AllRetrieverOptions, RetrieverOptions
from .._options.option import Settings
from .._records.values import RetrievalRecord
from .._retrieval.options import Options
from . import checks
from .optics import Optics
from .retrieval import check_options, doubts_of, factors_of, record_of
from .view import read_images


class ArrayPlan(NamedTuple):
    options: Options
    optics: Optics
    record: RetrievalRecord

    @classmethod
    def of(cls, shape: Any, fresnel: Any, given: Any, findings: Findings) -> "ArrayPlan":
        settings = Settings(AllRetrieverOptions, given)
        optics = Optics.of(fresnel, settings["energies"])
        if isinstance(settings["probe"], str | os.PathLike):
            raise InputError(
                "On arrays, `probe` is what `find_probe` returns. A word or a file is for `scan`, "
                "which has the flats."
            )
        settings = settings.replace(**read_images(settings, len(optics.fresnel)))
        options = check_options(shape, optics.fresnel, optics.energies, settings)
        findings.take(doubts := doubts_of(options))
        return cls(options, optics, replace(record_of(options, optics, settings), findings=doubts))


def probe_plan(
    views: Any, flat: Any, fresnel: Any, given: Any, findings: Findings
) -> tuple[np.ndarray, np.ndarray, Options]:
    """The views as `(views, J, rows, cols)`, a flat for each distance, and the retrieval."""
    count, stack = len(checks.fresnel(fresnel)), real_array(views, "views")
    if stack.ndim == 2 or (stack.ndim == 3 and count == 1):
        stack = stack.reshape(-1, 1, *stack.shape[-2:])
    if stack.ndim not in (3, 4):
        raise InputError(f"`views` has shape {stack.shape}. Give (views, J, rows, cols).")
    stack = stack.reshape(-1, *stack.shape[-3:])
    options = ArrayPlan.of(stack.shape[1:], fresnel, given, findings).options
    flats, shape = real_array(to_numpy(flat), "flat"), options.shape
    if flats.shape not in (shape, (1, *shape), stack.shape[1:]):
        raise InputError(
            f"`flat` is {size_text(flats.shape)}. Give one image of {size_text(shape)}, or one for "
            "each distance."
        )
    return stack, np.broadcast_to(flats, stack.shape[1:]), options


def simulation_plan(
    phase: Any, absorption: Any, fresnel: Any, given: dict[str, Any], findings: Findings
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int | str, float]:
    """The arguments of `simulated`."""
    if given["beta_delta"] is None:
        given = given | {"beta_delta": 0.0}
    settings = Settings(RetrieverOptions, given)
    optics, images = Optics.of(fresnel, settings["energies"]), [checks.image(phase, "phase")]
    ratios = checks.beta_delta(settings.given, settings["beta_delta"], optics.energies)
    factors = factors_of(ratios, checks.phase_scales(optics.energies, len(optics.fresnel)))
    findings.take(checks.doubts_of(ratios))
    if absorption is not None:
        if (factors != 1j).any():
            raise InputError(
                "`absorption` is for one energy, and in place of `beta_delta` or `material`. "
                "Give only one."
            )
        images.append(checks.image(absorption, "absorption", [images[0].shape]))
        factors = factors_of(None, np.ones(len(factors)))
    x = np.array(images, np.float32 if images[0].dtype == np.float32 else float)
    return x, optics.fresnel, factors, settings["margin"], settings["blur"]
