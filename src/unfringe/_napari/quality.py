"""How well a retrieved phase explains its holograms: the focus score, and the residual."""

from typing import Any

import numpy as np

from .. import Result, simulate

_MODEL = "beta_delta", "material", "energies", "blur"  # what `simulate` shares with `retrieve`


def focus_score(result: Result, method: str) -> float:
    """The phase's total variation per pixel, times the misfit for NLTikh. It is least in focus.

    Fringes that a wrong Fresnel number cannot explain stay in NLTikh's residual or go into its
    phase, as the regularization decides, so the score counts both. The misfit of a linear method
    is mostly the error of its linearization, which says nothing of the focus.
    """
    phase = result.phase
    corner = phase[:-1, :-1]
    slopes = np.hypot(phase[1:, :-1] - corner, phase[:-1, 1:] - corner)
    variation = float(slopes.sum(dtype=float)) / phase.size
    return variation * result.misfit if method == "nltikh" else variation


def residual(
    holograms: np.ndarray, fresnel: np.ndarray, keywords: dict[str, Any], result: Result
) -> np.ndarray:
    """The holograms less those of the result, and 0 where a pixel is left out.

    `keywords` are those that it was retrieved with. A result lacks what was fitted beyond the
    detector's border, so within the fringes' reach of that border this exceeds the misfit.
    """
    model = {name: keywords[name] for name in _MODEL if name in keywords}
    if is_free(keywords):
        model |= {"beta_delta": 0.0, "absorption": result.absorption}
    elif isinstance(ratios := model.get("beta_delta"), str):  # as the command gives it
        model["beta_delta"] = [float(ratio) for ratio in ratios.split(",")]
    difference = holograms - simulate(result.phase, fresnel, **model)
    return np.where(np.isfinite(difference), difference, 0)


def is_free(options: dict[str, Any]) -> bool:
    """Whether the absorption is retrieved as a second image."""
    return str(options.get("beta_delta", 0)).lower() in ("free", "none")
