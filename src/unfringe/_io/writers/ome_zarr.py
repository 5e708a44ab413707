"""OME-Zarr 0.5: a pyramid of compressed shards, each of which one worker writes by itself.

A shard holds whole frames: eight slices of a volume, or one view. The arrays' descriptions are
written last, so the stack's length need not be known. A second channel is an image of its own,
in a subgroup.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, listed
from ..._images.pixels import binned
from ..._records.encoding import decode, encode
from ..._records.values import Record, StackRecord, VolumeRecord
from ..writing import Stored

DEPTH, SMALLEST = 8, 256  # slices in a shard; pixels on a side, at which the pyramid ends
CHUNK = 2**17  # voxels
DESCRIPTION, REPLACED = "zarr.json", "replaced"


class OmeZarr:
    is_folder = is_shared = True

    def depth(self, record: StackRecord) -> int:
        """Slices come in whole eights, if they follow each other from a multiple of eight."""
        rows = record.indices
        is_whole = record.kind == "slices" and rows[-1] - rows[0] == len(rows) - 1
        return DEPTH if is_whole and rows[0] % DEPTH == 0 else 1

    def create(self, draft: Path, record: StackRecord) -> None:
        draft.mkdir(exist_ok=True)

    def write(
        self, draft: Path, record: StackRecord, position: int, frames: Sequence[Stored]
    ) -> None:
        import zarr

        depth, kind = self.depth(record), record.dtype
        for k, home in enumerate(_homes(draft, record)):
            block, thickness = np.array([images[k] for _, images in frames], kind), depth
            for level, (step, _) in enumerate(_factors(block.shape[1:], depth)):
                if level:
                    block, thickness = _halved(block, depth // step < thickness), depth // step
                first = position // step
                blank = _array(
                    zarr.storage.MemoryStore(),
                    (first + len(block), *block.shape[1:]),
                    thickness,
                    kind,
                )
                place = zarr.storage.StorePath(zarr.storage.LocalStore(home / str(level)))
                shard = _shard(home, level, position // depth)
                shard.unlink(missing_ok=True)  # which a kill may have cut short
                array = zarr.Array.from_dict(place, blank.metadata.to_dict())
                array.with_config({"write_empty_chunks": True})[first:] = block
                with shard.open("r+b") as file:
                    os.fsync(file.fileno())

    def finish(
        self, draft: Path, record: StackRecord, shape: tuple[int, int], output: Path
    ) -> None:
        import zarr

        count, depth = len(record.indices), self.depth(record)
        for pattern in (DESCRIPTION, "*.partial"):  # from a run that was killed
            for path in list(draft.rglob(pattern)):
                path.unlink()
        for channel, home in zip(record.channels, _homes(draft, record), strict=True):
            factors = list(_factors(shape, depth))
            for level, (step, binning) in enumerate(factors):
                size = -(-count // step), shape[0] // binning, shape[1] // binning
                _array(home / str(level), size, depth // step, record.dtype, _names(record))
            ours = {"unfringe": json.loads(encode(record))} if home == draft else {}
            zarr.create_group(home, attributes={"ome": _ome(record, channel, factors)} | ours)
        for path in draft.rglob(DESCRIPTION):
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        shutil.rmtree(replaced := draft.with_name(REPLACED), ignore_errors=True)
        if output.exists():
            _refuse_strangers(output)
            output.replace(replaced)
        draft.replace(output)

    def discard(self, draft: Path) -> None:
        shutil.rmtree(draft)

    def stored_record(self, path: Path) -> Record | None:
        try:
            found = json.loads((path / DESCRIPTION).read_bytes())["attributes"]["unfringe"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return decode(json.dumps(found), path)


def _refuse_strangers(output: Path) -> None:
    ours = DESCRIPTION, "absorption"
    names = sorted(path.name for path in output.iterdir())
    if others := [n for n in names if not (n in ours or n.isdecimal() or n.startswith("."))]:
        raise InputError(
            f"{output} holds {listed(others)}, which Unfringe did not write there. Move that away, "
            "and run the same command again."
        )


def _homes(root: Path, record: StackRecord) -> list[Path]:
    return [root, *(root / name for name in record.channels[1:])]


def _shard(home: Path, level: int, number: int) -> Path:
    return home / str(level) / "c" / str(number) / "0" / "0"


def _factors(shape: Sequence[int], depth: int) -> Iterator[tuple[int, int]]:
    """Each level's binning across the frames, which stays within a shard, and within them."""
    binning = 1
    yield 1, 1
    while min(shape) >= 2 * binning and (binning == 1 or max(shape) > SMALLEST * binning):
        binning *= 2
        yield min(binning, depth), binning


def _halved(block: np.ndarray, across_frames: bool) -> np.ndarray:
    small = np.array([binned(image.astype("f4", copy=False), 2) for image in block])
    if across_frames:
        small = np.array([small[k : k + 2].mean(axis=0) for k in range(0, len(small), 2)])
    return (np.rint(small) if block.dtype.kind == "u" else small).astype(block.dtype)


def _array(
    store: Any, shape: tuple[int, ...], depth: int, kind: np.dtype, names: str = "zyx"
) -> Any:
    import zarr

    side = 2 ** int(np.log2(CHUNK / depth) / 2)
    chunks = depth, *(min(side, size) for size in shape[1:])
    return zarr.create_array(
        store,
        shape=shape,
        dtype=kind,
        chunks=chunks,
        shards=(depth, *(-(-n // c) * c for n, c in zip(shape[1:], chunks[1:], strict=True))),
        compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        dimension_names=tuple(names),
    )


def _names(record: StackRecord) -> str:
    """A scan's views follow each other in time."""
    return "zyx" if record.kind == "slices" else "tyx"


def _ome(record: StackRecord, channel: str, factors: list[tuple[int, int]]) -> dict[str, Any]:
    spacing = 1e6 * np.array(record.spacing or (0, 0, 0))
    axes = [
        {"name": name, "type": "time" if name == "t" else "space"}
        | ({"unit": "micrometer"} if size else {})
        for name, size in zip(_names(record), spacing, strict=True)
    ]
    steps, datasets = np.where(spacing, spacing, 1), []
    for level, (step, binning) in enumerate(factors):
        scale = steps * (step, binning, binning)
        moves = [
            {"type": kind, kind: [float(f"{x:.10g}") for x in values]}
            for kind, values in (("scale", scale), ("translation", (scale - steps) / 2))
        ]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    name = record.quantity if isinstance(record, VolumeRecord) else channel
    pyramid = {"name": name, "axes": axes, "datasets": datasets, "type": "local mean"}
    return {"version": "0.5", "multiscales": [pyramid]}
