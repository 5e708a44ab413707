"""What `scan` and `tomo` share: their targets, and recognising the output of an earlier run."""

import contextlib
import os
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io import record
from .._io.writing import check_picture
from .._options.option import Settings, declared, is_default
from .._typing import PathLike


def targets(output: PathLike, settings: Settings) -> tuple[Path, Path | None]:
    """The output with its links followed, and the preview."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"`output` is {output!r}. Give a path, such as 'phase.nx'.")
    preview = None if settings["preview"] is None else Path(settings["preview"]).expanduser()
    if preview is not None:
        check_picture(preview, Path(output))
    return Path(os.path.realpath(Path(output).expanduser())), preview


def stored_identity(content: dict[str, Any], group: type) -> dict[str, Any]:
    """A record's identity in today's terms. Release 0.1 kept options as they were typed."""
    identity = dict(content.get("identity", {}))
    for name, entry in declared(group).items():
        if entry.option.role == "compared" and name in identity:
            with contextlib.suppress(InputError):  # an infinite bound is stored as text
                identity[name] = record.plain(entry.checked(identity[name], name))
            if is_default(entry.option, identity[name]):
                del identity[name]
    return identity
