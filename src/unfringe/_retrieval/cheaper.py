"""Whether a linear method would give as good a volume as NLTikh.

NLTikh's result for a view stands in for the truth. Its holograms are simulated, and retrieved
again: by the linear method without noise, and by NLTikh with it. The first error is a bias that all
views share, so it stays in the volume. It must be below the second. Both are weighed by the
frequency, as the back-projection weighs them. They count up to the CTF's first maximum, since
denoising restores what a linear method smooths beyond that.
"""

from collections.abc import Iterable

import numpy as np

from .._images.spectra import noise_powers, tiles_of
from .._physics.regularization import first_maximum
from .choice import LEAST_NOISE
from .options import Options
from .simulation import simulated
from .stage import Retrieval


def cheapest(views: Iterable[np.ndarray], nltikh: Options, linear: list[Options]) -> Options | None:
    """The first of the `linear` methods that does for all `views`, which are holograms."""
    exact, first = Retrieval(nltikh), first_maximum(nltikh.fresnel)
    # For each method, its squared bias less NLTikh's squared error, summed over the views.
    excess, rng = dict.fromkeys(map(Retrieval, linear), 0.0), np.random.default_rng(0)
    for holograms in views:
        excess = {one: total for one, total in excess.items() if not one(holograms, True).doubtful}
        if not excess:
            return None
        truth = exact(holograms, quiet=True).phase
        noise = noise_powers(tiles_of(np.nan_to_num(holograms[0], nan=1)))[1]
        clean = simulated(truth[None], nltikh.fresnel, nltikh.factors, nltikh.margin, nltikh.blur)
        noisy = rng.standard_normal(clean.shape, "f4") * max(noise, LEAST_NOISE) ** 0.5 + clean
        error = _in_a_volume(exact(noisy).phase - truth, first)
        for one in list(excess):
            excess[one] += _in_a_volume(one(clean).phase - truth, first) - error
            if excess[one] > 2 * error:  # which two more views cannot make up for
                del excess[one]
        if not excess:
            return None
    return next((one.options for one, total in excess.items() if total < 0), None)


def _in_a_volume(error: np.ndarray, first: float) -> float:
    """Its mean square there, up to a factor. The border is left out, which no method gets right."""
    from scipy import fft

    inner = error[tuple(slice(size // 10, size - size // 10) for size in error.shape)]
    down, across = (np.arange(min(n, int(4 * first * n) + 2)) / (2 * n) for n in inner.shape)
    spectrum = fft.dctn(inner, norm="ortho")[: len(down), : len(across)]
    weights = across * np.exp(-((np.hypot(down[:, None], across) / first) ** 4))
    return float(np.sum(spectrum**2 * weights))
