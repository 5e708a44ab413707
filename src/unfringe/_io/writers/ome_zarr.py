"""OME-Zarr 0.5: a pyramid of compressed shards, each of which one worker writes by itself.

A shard holds whole frames: eight slices of a volume, or one view. The arrays' descriptions are
written last, so the stack's length need not be known. A second channel is an image of its own,
in a subgroup. A time series has the shards of its steps, whose bytes a leading axis leaves alone.
"""

import errno
import itertools
import json
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, listed
from ..._images.pixels import binned
from ..._images.stack import spread_over
from ..._records.encoding import decode, encode
from ..._records.values import Record, StackRecord, VolumeRecord
from ..folders import LITTER
from ..writing import Stored

DEPTH, SMALLEST = 8, 256  # slices in a shard; pixels on a side, at which the pyramid ends
CHUNK = 2**17  # voxels
DESCRIPTION, REPLACED = "zarr.json", "replaced"
_OURS = re.compile(r"(absorption/)?((\d\d?/)?zarr\.json|\d\d?/c/\d+(/\d+)?/0/0)")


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

        count, depth, times = len(record.indices), self.depth(record), _times(record)
        for pattern in (DESCRIPTION, "*.partial"):  # from a run that was killed
            for path in list(draft.rglob(pattern)):
                path.unlink()
        for channel, home in zip(record.channels, _homes(draft, record), strict=True):
            factors = list(_factors(shape, depth))
            for level, (step, binning) in enumerate(factors):
                size = -(-count // step), shape[0] // binning, shape[1] // binning
                place, names = home / str(level), _names(record)
                array = _array(place, (*times, *size), depth // step, record.dtype, names)
            sample = array.oindex[tuple(spread_over(n, 9) for n in array.shape[:-2])]
            ome = _ome(record, channel, factors, sample)
            ours = {"unfringe": json.loads(encode(record))} if home == draft else {}
            zarr.create_group(home, attributes={"ome": ome} | ours)
        for path in draft.rglob(DESCRIPTION):
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        shutil.rmtree(replaced := draft.with_name(REPLACED), ignore_errors=True)
        if output.exists():
            self.check_replaceable(output)
            output.replace(replaced)
        draft.replace(output)

    def discard(self, draft: Path) -> None:
        shutil.rmtree(draft)

    def check_replaceable(self, output: Path) -> None:
        files = (
            Path(folder, name).relative_to(output).as_posix()
            for folder, folders, names in os.walk(output)
            for name in names + [name for name in folders if Path(folder, name).is_symlink()]
            if not LITTER.fullmatch(name)
        )
        if others := sorted(itertools.filterfalse(_OURS.fullmatch, files)):
            raise InputError(
                f"{output} holds {listed(others)}, which Unfringe did not write there. Move that "
                "away, and run the same command again."
            )

    def stored_record(self, path: Path) -> Record | None:
        try:
            found = json.loads((path / DESCRIPTION).read_bytes())["attributes"]["unfringe"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return decode(json.dumps(found), path)


def move_shards(source: Path, draft: Path, record: StackRecord, position: int) -> None:
    """Those that hold this frame, unless they went with a frame before it."""
    number = position // OmeZarr().depth(record)
    for home, target in zip(_homes(source, record), _homes(draft, record), strict=True):
        level = 0
        while (shard := _shard(home, level, number)).exists():
            (moved := _shard(target, level, number)).parent.mkdir(parents=True, exist_ok=True)
            shard.replace(moved)
            level += 1
        if not _shard(target, 0, number).exists():
            raise FileNotFoundError(errno.ENOENT, "")


def link_steps(steps: Sequence[Path], draft: Path) -> None:
    """Give a time series' draft their shards. Where links are possible, that takes no room."""
    for time, step in enumerate(steps):
        for shard in step.glob("*/c/*/0/0"):
            level, _, number, *_ = shard.relative_to(step).parts
            (target := draft / level / "c" / str(time) / number / "0").mkdir(parents=True)
            try:
                (target / "0").hardlink_to(shard)
            except OSError:
                shutil.copyfile(shard, target / "0")


def _times(record: StackRecord) -> list[int]:
    """The length of its time axis, if it has one."""
    return [record.steps] if isinstance(record, VolumeRecord) and record.steps else []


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
    across, chunks = (1, depth)[2 - len(shape) :], [min(side, size) for size in shape[-2:]]
    return zarr.create_array(
        store,
        shape=shape,
        dtype=kind,
        chunks=(*across, *chunks),
        shards=(*across, *(-(-n // c) * c for n, c in zip(shape[-2:], chunks, strict=True))),
        compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        dimension_names=tuple(names),
    )


def _names(record: StackRecord) -> str:
    """A scan's views follow each other in time."""
    return "tzyx" if _times(record) else "zyx" if record.kind == "slices" else "tyx"


def _ome(
    record: StackRecord, channel: str, factors: list[tuple[int, int]], sample: np.ndarray
) -> dict[str, Any]:
    """A viewer's grey scale is taken from a `sample` of the coarsest level."""
    lead = [0] * len(_times(record))
    spacing = 1e6 * np.array([*lead, *(record.spacing or (0, 0, 0))])
    axes = [
        {"name": name, "type": "time" if name == "t" else "space"}
        | ({"unit": "micrometer"} if size else {})
        for name, size in zip(_names(record), spacing, strict=True)
    ]
    steps, datasets, origin = np.where(spacing, spacing, 1), [], np.zeros(len(spacing))
    if isinstance(record, VolumeRecord) and (spacing[-3] or not record.pixel):
        origin[-3] = 1e6 * record.top if record.pixel else record.indices[0]
    for level, (step, binning) in enumerate(factors):
        scale = steps * (1, step, binning, binning)[-len(steps) :]
        moves = [
            {"type": kind, kind: [float(f"{x:.10g}") for x in values]}
            for kind, values in (("scale", scale), ("translation", origin + (scale - steps) / 2))
        ]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    name = record.quantity if isinstance(record, VolumeRecord) else channel
    pyramid = {"name": name, "axes": axes, "datasets": datasets, "type": "local mean"}
    known = sample[np.isfinite(sample)] if np.isfinite(sample).any() else np.array([0, 1])
    limits = np.quantile(known.astype(float), [0, 0.001, 0.999, 1]).tolist()
    window = dict(zip(("min", "start", "end", "max"), limits, strict=True))
    grey = {"label": name, "color": "FFFFFF", "active": True, "window": window}
    omero = {"channels": [grey], "rdefs": {"model": "greyscale"}}
    return {"version": "0.5", "multiscales": [pyramid], "omero": omero}
