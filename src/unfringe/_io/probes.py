"""The beam's phase as text, for an output's record.

Its cosine transform is rounded, which leaves mostly zeros, and is then compressed.
"""

import base64
import math
import zlib

import numpy as np

from .._errors import InputError
from .._records.values import StoredProbe

STEP = 0.01  # of the orthonormal coefficients; the phase is kept to 0.003 rad RMS or better


def encode(phase: np.ndarray) -> StoredProbe:
    """`phase` is `(count, rows, cols)`."""
    from scipy import fft

    steps = np.rint(fft.dctn(phase, axes=(1, 2), norm="ortho") / STEP).astype("<i4")
    data = base64.b64encode(zlib.compress(steps.tobytes())).decode()
    return {"shape": list(phase.shape), "step": STEP, "data": data}


def decode(stored: StoredProbe) -> np.ndarray:
    """The caller has checked that it expects the stored shape."""
    from scipy import fft

    try:
        packed, shape = base64.b64decode(stored["data"]), stored["shape"]
        data = zlib.decompressobj().decompress(packed, 4 * math.prod(shape))
        steps = np.frombuffer(data, "<i4").reshape(shape).astype(np.float32)
        return fft.idctn(steps * float(stored["step"]), axes=(1, 2), norm="ortho")
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError("The stored probe is damaged. Find it again: `probe='auto'`.") from error
