"""Volumes from several heights as one: their arrangement, and its blended slices."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._alignment.overlap import Match, Matcher, Volume, level_between
from .._images.stack import Stack
from .slicer import Slab

LEAST_REACH = 16  # slices by which a record may be off, or a tenth of a part's
WHOLE = 0.1  # voxels; a place this near to a whole one is not worth an interpolation


class Arrangement(NamedTuple):
    order: list[int]  # from the top
    places: np.ndarray  # (parts, 3) in that order, against the first
    levels: np.ndarray  # to be added to each
    matches: list[
        Match | None
    ]  # of each but the first with the one above; None if it is as recorded
    recorded: np.ndarray | None  # the parts' first slices by the record, if that was followed


def arranged(stacks: Sequence[Stack], recorded: np.ndarray | None) -> Arrangement | None:
    """`recorded` has each one's first slice, if that is known. Motors count either way.

    Without a record that the slices bear out, every order and overlap is tried.
    """
    volumes = [Volume(stack, max(x.shape[0] for x in stacks)) for stack in stacks]
    match, count, options = Matcher(volumes), len(stacks), []
    for tops in () if recorded is None else (recorded, -recorded):
        order, matches = np.argsort(tops, kind="stable").tolist(), []
        for a, b in itertools.pairwise(order):
            lag, reach = round(tops[b] - tops[a]), max(LEAST_REACH, volumes[a].count // 10)
            matches.append(match(a, b, range(lag - reach, lag + reach + 1)))
        options.append((order, matches, tops[order]))
    if options:
        best = max(options, key=lambda option: sum(x.score for x in option[1] if x))
        if all(best[1]):
            return _placed(volumes, *best)
    pairs = itertools.permutations(range(count), 2)
    found = {(a, b): match(a, b, range(1, volumes[a].count)) for a, b in pairs}
    if (order := _chain({pair: x.score for pair, x in found.items() if x}, count)) is not None:
        matches = [found[pair] for pair in itertools.pairwise(order)]
        if all(x and x.correlation > 0.6 for x in matches) or not options:
            return _placed(volumes, order, matches, None)
    return _placed(volumes, *best) if options else None


def _chain(scores: dict[tuple[int, int], float], count: int) -> list[int] | None:
    """All parts in a row, from the best matches first."""
    chains = [[k] for k in range(count)]
    for a, b in sorted(scores, key=scores.__getitem__, reverse=True):
        upper = next((chain for chain in chains if chain[-1] == a), None)
        lower = next((chain for chain in chains if chain[0] == b and chain is not upper), None)
        if upper and lower:
            chains.remove(lower)
            upper += lower
    return chains[0] if len(chains) == 1 else None


def _placed(
    volumes: list[Volume], order: list[int], matches: list[Match | None], tops: np.ndarray | None
) -> Arrangement:
    steps, levels = [np.zeros(3)], [0.0]
    for k, ((a, b), found) in enumerate(zip(itertools.pairwise(order), matches, strict=True)):
        recorded = 0.0 if tops is None else tops[k + 1] - tops[k]
        steps.append(found.place if found else np.array([recorded, 0, 0]))
        levels.append(found.level if found else level_between(volumes[a], volumes[b], steps[-1]))
    places, totals = np.cumsum(steps, axis=0), np.cumsum(levels)
    places = np.where(abs(places - places.round()) < WHOLE, places.round(), places.round(2)) + 0.0
    return Arrangement(order, places, totals - np.median(totals), matches, tops)


class Stitcher:
    """Where parts overlap, each counts by the square of the distance from its end."""

    height = 8

    def __init__(self, stacks: Sequence[Stack], places: np.ndarray, levels: np.ndarray) -> None:
        self.size = max(stack.shape[0] for stack in stacks)
        if (aside := abs(places[:, 1:]).max()) > self.size / 16:  # less cuts off only the rim
            self.size += 2 * math.ceil(aside)
        self._parts = list(zip((Volume(x, self.size) for x in stacks), places, levels, strict=True))
        self.count = max(round(place[0] + len(x)) for x, place in zip(stacks, places, strict=True))
        self.memory = 4.0 * self.size**2 * (3 * self.height + 20)

    def slab(self, row: int) -> Slab:
        return Slab(row, np.empty(0))

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        total, offsets = np.zeros((len(rows), self.size, self.size), "f4"), np.arange(self.size)
        own = np.array([np.subtract(rows, place[0]) for _, place, _ in self._parts])
        lasts = np.array([[volume.count - 1] for volume, _, _ in self._parts])
        weights = (np.minimum(own, lasts - own) + 0.501).clip(0) ** 2
        weights /= np.maximum(weights.sum(axis=0), 1e-30)
        for (volume, place, level), at, shares in zip(self._parts, own, weights, strict=True):
            if (used := np.flatnonzero(shares)).size:
                down, across = (offsets - (self.size - 1) / 2 - move for move in place[1:])
                inside = np.hypot(down[:, None], across) <= volume.frames.shape[0] / 2
                for k, image in zip(used, volume.moved(at[used], place[1:]), strict=True):
                    total[k] += np.float32(shares[k]) * (image + np.float32(level) * inside)
        return list(total)
