"""How well a retrieved phase explains its holograms: the focus score, and the residual."""

from typing import Any

import numpy as np

from .. import Result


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


def residual(holograms: np.ndarray, result: Result) -> np.ndarray:
    """It is 0 where a pixel is left out."""
    return np.nan_to_num(result.residual(holograms), posinf=0, neginf=0)


def is_free(options: dict[str, Any]) -> bool:
    """Whether the absorption is retrieved as a second image."""
    return str(options.get("beta_delta", 0)).lower() in ("free", "none")
