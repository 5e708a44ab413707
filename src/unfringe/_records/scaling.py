"""Values that are stored as whole numbers: value = offset + slope·number."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# Of a sample's values, the share that may lie beyond each end, and the room that is added there.
# 16 bits can spare steps for denser things that the sample lacks.
TAILS, ROOM = {8: 1e-4, 16: 0.0}, {8: 0.02, 16: 0.5}
BAND = 32  # rows that stay in the cache


class Scaling(NamedTuple):
    bits: int
    slope: float
    offset: float

    @classmethod
    def between(cls, bits: int, low: float, high: float) -> "Scaling":
        return cls(bits, (high - low) / (2**bits - 1), low)

    @classmethod
    def found(cls, bits: int, images: Iterable[np.ndarray]) -> "Scaling":
        """For a volume of which these are a sample. The range holds 0, which is air."""
        tail = TAILS[bits]
        ends = np.array(
            [np.quantile(x, [tail, 1 - tail]) if tail else (x.min(), x.max()) for x in images]
        )
        low, high = min(ends.min(), 0), max(ends.max(), 0)
        room = ROOM[bits] * (high - low) or 1
        rough = cls.between(bits, float(low - room), float(high + room))
        slope = float(f"{rough.slope:.4g}")
        return cls(bits, slope, slope * round(rough.offset / slope))

    @property
    def range(self) -> tuple[float, float]:
        return self.offset, self.offset + self.slope * (2**self.bits - 1)

    def text(self, symbol: str) -> str:
        return f"{self.bits} bits, with {symbol} = {self.offset:.6g} + {self.slope:.6g} × number"

    def numbers(self, image: np.ndarray) -> tuple[np.ndarray, float]:
        """Also return the share that was clipped. The zeros around a slice do not count."""
        out, clipped, top = np.empty(image.shape, f"<u{self.bits // 8}"), 0, 2**self.bits - 1
        for rows in (slice(k, k + BAND) for k in range(0, len(image), BAND)):
            numbers = np.rint((image[rows] - np.float32(self.offset)) / np.float32(self.slope))
            out[rows] = kept = numbers.clip(0, top)
            clipped += int(np.count_nonzero((kept != numbers) & (image[rows] != 0)))
        return out, clipped / image.size

    def lost(self, image: np.ndarray, numbers: np.ndarray) -> float:
        """The sum of the values whose numbers tell nothing: the two ends, and that of 0."""
        is_blank = (numbers == 0) | (numbers == 2**self.bits - 1)
        is_blank |= numbers == round(-self.offset / self.slope)
        return float(image.sum(where=is_blank, dtype=float))

    def values(self, numbers: np.ndarray) -> np.ndarray:
        return numbers * np.float32(self.slope) + np.float32(self.offset)
