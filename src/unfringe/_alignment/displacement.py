"""What a record of the sample's displacement means in the images: its axes, signs and offsets.

Two holograms of nearly the same view correlate at the difference of their displacements. That
holds for the distances of one view, and for neighbouring views. A record is read in the way under
which most of that correlation lies where the record predicts it.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._images.noise import SIGMAS_PER_MAD
from .correlation import highest
from .registration import MIN_PEAK

SWAPS = np.eye(2), np.eye(2)[::-1]
SIGNS = [np.diag(signs) for signs in itertools.product((1, -1), repeat=2)]
WIDTHS = (3, 7, 15)  # pixels, within which a peak counts fully, by two thirds and by one
TIE = 0.93  # readings whose scores are this near to each other are not told apart
FIXED = 2  # pixels around no shift, at which the detector's own pattern correlates


class Convention(NamedTuple):
    matrices: np.ndarray  # (J, 2, 2), from each distance's record to the first one's pixels
    means: np.ndarray  # (J, 2), of the records
    offsets: np.ndarray  # (J, 2): where the sample lies at those
    settled: tuple[bool, ...]  # whether the images show the sign, for rows and for columns
    moves_distances: bool = True  # or else they all count as lying where the first one does

    def deviations(self, recorded: np.ndarray) -> np.ndarray:
        return np.einsum("jab,...jb->...ja", self.matrices, recorded - self.means)

    def positions(self, recorded: np.ndarray) -> np.ndarray:
        """Where the sample lies at each distance, from its record. Both are `(J, 2)`."""
        positions = self.deviations(recorded) + self.offsets
        return positions if self.moves_distances else positions[[0] * len(positions)]


class Pair(NamedTuple):
    """A hologram of the first distance, and one of distance `j`; for j = 0, of the next view."""

    j: int
    first: np.ndarray  # its record, less the mean of its distance's
    other: np.ndarray
    correlation: np.ndarray  # by their shift, periodic and in standard deviations


class Reading(NamedTuple):
    convention: Convention
    fits: bool
    factor: float = 1.0  # by which the images' shifts are larger than the record's, if they agree


def find_convention(
    pairs: Sequence[Pair], means: np.ndarray, scalings: Sequence[np.ndarray], steps: np.ndarray
) -> Reading:
    """`means` are each distance's, and `scalings` the factors that their records may need.

    `steps` are the correlations' pixels, in the holograms'.
    """
    cleared = (_without_the_pattern(pair, steps) for pair in pairs)
    pairs = [pair for pair in cleared if pair.correlation.max() > MIN_PEAK]
    groups = [[pair for pair in pairs if pair.j == j] for j in range(len(means))]
    near = [[_near(pair.correlation) for pair in group] for group in groups]

    def match(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each group's score, and the shift that its pairs have beyond the record."""
        scores, extra = np.zeros(len(groups)), np.zeros((len(groups), 2))
        for j in np.flatnonzero(list(map(len, groups))):
            expected = (_expected(pair, matrices) / steps for pair in groups[j])
            total = sum(
                np.roll(image, -np.rint(shift).astype(int), (0, 1))
                for image, shift in zip(near[j], expected, strict=True)
            )
            scores[j], extra[j] = np.max(total), highest(np.asarray(total)) * steps
        return scores, extra

    readings = itertools.product(scalings, SWAPS, SIGNS)
    candidates = [scales[:, None, None] * (signs @ swap) for scales, swap, signs in readings]
    matches = list(map(match, candidates))
    totals = np.array([scores.sum() for scores, _ in matches])
    best = int(totals.argmax()) if TIE * totals.max() > totals.min() else 0  # the usual reading
    (scores, extra), matrices = matches[best], candidates[best]
    flips = (matches[best ^ bit][0].sum() for bit in (2, 1))  # of the rows, and of the columns
    settled = tuple(bool(score < TIE * scores.sum()) for score in flips)
    offsets = matrices[0] @ means[0] + extra * (np.arange(len(means)) > 0)[:, None]
    peaks = [[image.max() for image in images] or [0] for images in near]
    # A group's highest peak is had for nothing. Of the others, the record must find half.
    fits = all(
        2 * score >= sum(own) + max(own) - 1e-3 for score, own in zip(scores, peaks, strict=True)
    )
    fits &= max(map(len, groups)) > 1  # a lone pair fits any record
    return Reading(
        Convention(matrices, means, offsets, settled), fits, _factor(groups, candidates, steps)
    )


def excursions(positions: np.ndarray) -> np.ndarray:
    """How far each view lies from its neighbours, if that is out of all proportion, and else 0."""
    from scipy.ndimage import median_filter

    away = abs(positions - median_filter(positions, 7, mode="mirror", axes=0))
    is_wild = away > 6 * SIGMAS_PER_MAD * np.quantile(away, 0.6, axis=0) + WIDTHS[-1]
    return (away * is_wild).reshape(len(away), -1).max(axis=1)


def _expected(pair: Pair, matrices: np.ndarray) -> np.ndarray:
    return matrices[pair.j] @ pair.other - matrices[0] @ pair.first


def _without_the_pattern(pair: Pair, steps: np.ndarray) -> Pair:
    if np.linalg.norm((pair.other - pair.first) / steps) < 3 * FIXED:
        return pair
    correlation, around = pair.correlation.copy(), np.arange(-FIXED, FIXED + 1)
    correlation[np.ix_(*(around % size for size in correlation.shape))] = 0
    return pair._replace(correlation=correlation)


def _near(correlation: np.ndarray) -> np.ndarray:
    """The height of the peaks near each shift, since no record is exact."""
    from scipy.ndimage import maximum_filter

    return np.mean([maximum_filter(correlation, width, mode="wrap") for width in WIDTHS], axis=0)


def _factor(groups: list[list[Pair]], candidates: list[np.ndarray], steps: np.ndarray) -> float:
    """It is 1 unless some reading explains nine tenths of the peaks' variance with another."""
    pairs = [(a, b) for group in groups for a, b in itertools.pairwise(group)]
    if len(pairs) < 3:
        return 1.0
    found = (
        np.array([np.subtract(highest(a.correlation), highest(b.correlation)) for a, b in pairs])
        * steps
    )
    for matrices in candidates:
        expected = np.array([_expected(a, matrices) - _expected(b, matrices) for a, b in pairs])
        if (product := np.sum(found * expected)) > 0.95 * np.linalg.norm(found) * np.linalg.norm(
            expected
        ):
            return float(product / np.sum(expected**2))
    return 1.0
