"""Fresnel numbers from the data. Each hologram is focused alone: each motor has its own error."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._engines.arrays import to_numpy
from .._engines.devices import advice_on_memory
from .._errors import InputError, warn
from .._physics.geometry import Geometry
from .focus_score import FocusSearch, Series, Verdict
from .options import Options
from .retriever import finest_level, options_of
from .view import as_stack, prepare_view


@dataclass(frozen=True, eq=False)
class Focus:
    fresnel_numbers: np.ndarray  # in the shape of the guess; the guess itself if not `found`
    found: bool
    geometry: Geometry | None  # if the guess was one: the same, with the sample moved
    _failure: str = field(repr=False)
    _series: Series = field(repr=False)  # of the first hologram from a distance


def focus(holograms: Any, fresnel_numbers: Any, **options: Any) -> Focus:
    """Refine Fresnel numbers that may be up to 20 % off. The options are those of `retrieve`.

    The result has `fresnel_numbers`, `found`, and `geometry` if the guess was a `Geometry`. If the
    score is flat, or best at an end of the range, there is a warning and `found` is false.
    """
    result = find_focus(holograms, fresnel_numbers, options, quiet=False)
    if not result.found:
        warn(result._failure)
    return result


def find_focus(holograms: Any, guess: Any, given: dict[str, Any], quiet: bool) -> Focus:
    stack = as_stack(holograms)
    options = options_of(tuple(stack.shape), guess, given)
    if not (distant := np.flatnonzero(np.isfinite(options.fresnel).any(axis=1)).tolist()):
        raise InputError("Contact images have no focus to find. Give a finite Fresnel number.")
    geometry = guess if isinstance(guess, Geometry) else None
    numbers = np.array(to_numpy(geometry.fresnel_numbers if geometry else guess), float, ndmin=1)
    refined, verdict = numbers.copy(), Verdict()
    for j in distant:
        with advice_on_memory():
            finest = finest_level(_alone(options, j), given.get("device", "auto"))
            with finest.engine.context():
                search = FocusSearch(prepare_view(stack[j, ...], finest, quiet), finest)
                if j == distant[0]:
                    verdict, series = search.anywhere(), search.series
                else:
                    verdict = search.near(verdict.scale)
        if verdict.failure:
            which = f" of hologram {j}" if len(distant) > 1 else ""
            return Focus(
                numbers,
                False,
                geometry,
                f"The focus{which} was not found: {verdict.failure}",
                series,
            )
        refined[j] *= verdict.scale
    return Focus(refined, True, geometry._refocused(refined) if geometry else None, "", series)


def _alone(options: Options, j: int) -> Options:
    """The options for hologram j. A free absorption is dropped: one image cannot tell it."""
    weights, factor = options.weights, options.factors[j, 0]
    return dataclasses.replace(
        options,
        fresnel=options.fresnel[j : j + 1],
        factors=np.array([[factor / factor.imag]]),
        alpha=((*options.alpha[0][:2], options.alpha[0][1]),),
        lower=(options.lower[0] * factor.imag,),
        upper=(options.upper[0] * factor.imag,),
        tv=0.0,
        weights=None if weights is None else weights[j % len(weights)][None],
        initial=None,
    )
