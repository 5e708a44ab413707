"""How far the holograms say that the broad part of retrieved phases is off.

One view hardly determines it, so its penalties and its start decide. But they err alike in all
views, and a few smooth changes of the phase can be fitted to several views at once.
"""

from collections.abc import Iterable

import numpy as np

from .options import Options
from .simulation import simulated

STEP = 0.005  # of a change, for its derivative
FRINGES = 2.0  # pixels; finer ones are left out, since the detector's blur is not known


def broad_error(views: Iterable[tuple[np.ndarray, np.ndarray]], options: Options) -> float:
    """The share by which the phases are too deep, from each view's holograms and phase.

    So few changes mend only a part of the error, a third to a half in our trials.
    """
    from scipy.ndimage import laplace

    normal, pulls, broad = np.zeros((6, 6)), np.zeros(6), np.zeros(4)
    side = max(options.shape)

    def model(phase: np.ndarray) -> np.ndarray:
        return simulated(phase[None], options.fresnel, options.factors, options.margin, 0)

    for holograms, phase in views:
        changes = [phase, _smooth(phase, side / 32), _smooth(phase, side / 12)]
        changes.append(phase**2 / (abs(phase).max() + np.float32(1e-9)))
        now, known = model(phase), np.isfinite(holograms)
        if options.weights is not None:
            known &= options.weights > 0
        # The beam's level and the detector's blur are fitted along.
        effects = [(model(phase + STEP * change) - now) / STEP for change in changes]
        effects += [now, np.array([laplace(image) for image in now]), holograms - now]
        columns = np.array(
            [_smooth(np.where(known, x, 0), FRINGES).ravel() for x in effects], float
        )
        normal += columns[:-1] @ columns[:-1].T
        pulls += columns[:-1] @ columns[-1]
        parts = np.array([_smooth(change, side / 16).ravel() for change in changes], float)
        broad += parts @ parts[0]
    amounts = np.linalg.lstsq(normal, pulls)[0][:4]
    return float(-amounts @ broad / broad[0]) if broad[0] else 0.0


def _smooth(images: np.ndarray, width: float) -> np.ndarray:
    from scipy import fft

    down, across = (
        np.exp(-0.5 * (np.pi * width * np.arange(n) / n) ** 2) for n in images.shape[-2:]
    )
    gains = np.outer(down, across).astype(np.float32)
    return fft.idctn(fft.dctn(images, axes=(-2, -1)) * gains, axes=(-2, -1))
