"""HoToPy, the toolbox of the paper's authors, called with its default settings."""

import functools
import math

import numpy as np
import torch


def _scaled_by_hand(transform, inverse):
    @functools.wraps(transform)
    def wrapper(x, s=None, dim=None, norm=None):
        if dim is None:
            count = 2 if transform.__name__.endswith("2") else len(s) if s else x.ndim
            dim = tuple(range(-count, 0))
        result = transform(x, s=s, dim=dim, norm="forward" if inverse else "backward")
        size = math.prod(result.shape[axis] for axis in dim)
        if norm == "ortho":
            return result.mul_(size**-0.5)
        return result.mul_(1 / size) if (norm == "forward") != inverse else result

    return wrapper


# PyTorch 2.13 scales a lone 2048² complex64 FFT twice on a CPU (pytorch issue 169670).
for _name in ("fft2", "fftn", "ifft2", "ifftn"):
    setattr(torch.fft, _name, _scaled_by_hand(getattr(torch.fft, _name), _name[0] == "i"))


def retriever(
    shape, fresnel_numbers, method, beta_delta=0.0, phase_max=None, alpha=(1e-3, 0.1), **options
):
    """Return a function from holograms to the phase, like an `unfringe.Retriever`."""
    from hotopy import holo

    kind = holo.CTF if method == "ctf" else holo.Tikhonov
    solve = kind(shape, fresnel_numbers, alpha=alpha, betadelta=beta_delta)
    if beta_delta is None:  # its unknown is iφ − μ, which its own constraints cannot clip
        options["constraints"] = lambda f, *_, **__: torch.complex(
            f.real.clamp(max=0), f.imag.clamp(max=phase_max)
        )
    elif phase_max is not None:
        options["constraints"] = holo.Constraints(phase_max=phase_max)

    def retrieve(holograms):
        result = np.asarray(solve(holograms, **options))
        return result.imag if np.iscomplexobj(result) else result

    return retrieve
