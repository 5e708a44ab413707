"""The panel's settings as a TOML file of flags."""

import os
import zlib
from pathlib import Path

import numpy as np
import tifffile

from .tuning import Options


def save(path: Path, inputs: list[str], options: Options) -> None:
    """Write a file for `scan` to take as its config. A painted support goes beside it."""
    import tomli_w

    table = {"inputs": list(map(_absolute, inputs))} | options
    for name in table.keys() & {"flat", "dark"}:
        table[name] = list(map(_absolute, table[name]))
    if isinstance(support := options.get("support"), np.ndarray):
        # Named after its pixels, so that it replaces nothing that another file relies on.
        mask = support.astype(np.uint8)
        name = f"{path.stem}_support_{zlib.crc32(mask.tobytes()):08x}.tif"
        table["support"] = _absolute(path.with_name(name))
        tifffile.imwrite(table["support"], mask, compression="zlib")
    keys = {name.replace("_", "-"): value for name, value in table.items() if value is not None}
    path.write_text(tomli_w.dumps(keys), encoding="utf-8")


def _absolute(spec: str | os.PathLike[str]) -> str:
    path, mark, name = os.fspath(spec).partition("::")
    return f"{Path(path).expanduser().absolute()}{mark}{name}"
