"""Wide parts that a distance did not see, since the sample was displaced.

They have weight 0. But the linear methods, and with them every start, cannot weigh pixels. So such
a part gets what the first hologram predicts for it by the CTF.
"""

import numpy as np

from .._physics.model import contrast_transfer
from .._physics.regularization import beyond_first_maximum
from .options import Options

WIDE = 12  # rows or columns; a smooth fill does for fewer
DAMPING = 0.1  # beside the first CTF's zeros, as the paper's α high


def with_gaps(holes: np.ndarray) -> list[int]:
    """The later holograms that have one."""
    lacking = (max(holes[j].all(axis=k).sum() for k in (0, 1)) for j in range(1, len(holes)))
    return [j for j, count in enumerate(lacking, 1) if count >= WIDE]


def predict(images: np.ndarray, holes: np.ndarray, which: list[int], options: Options) -> None:
    """Fill the holes of those holograms. The first one must have been filled."""
    from scipy import fft

    down, across = (np.arange(size) / (2 * size) for size in options.shape)
    transfer = contrast_transfer((down, across), options.fresnel, options.factors[:, :1], "f4")[0]
    damping = 1e-12 + DAMPING * beyond_first_maximum((down, across), options.fresnel, "f4")
    spectrum = fft.dctn(images[0] - 1) / (transfer[0] ** 2 + damping)
    for j in which:
        predicted = fft.idctn(spectrum * (transfer[j] * transfer[0] + damping), overwrite_x=True)
        np.copyto(images[j], predicted + 1, where=holes[j])
