"""A stack in one file: its pixels first, and the format's structure written around them last.

The pixels start at a fixed place, so they can be stored before their number is known. HDF5 and
tifffile make the structure in memory, where no full disk or kill can leave them half-way.
"""

import io
from typing import Any

START = 4096  # the pixels' place, which leaves room for a superblock or a TIFF's first page


class Envelope(io.RawIOBase):
    """A sparse file in memory: `pieces` are what was written, each with its offset."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = size or 0
        return self.size

    def write(self, data: Any) -> int:
        self.pieces.append((self._position, data := bytes(data)))
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start = self._position
        found = bytearray(max(min(len(buffer), self.size - start), 0))
        for offset, data in self.pieces:
            first, last = max(offset, start), min(offset + len(data), start + len(found))
            if first < last:
                found[first - start : last - start] = data[first - offset : last - offset]
        memoryview(buffer).cast("B")[: len(found)] = found
        return self.seek(len(found), io.SEEK_CUR) - start
