"""What `scan` and `tomo` share: their targets, and their workers."""

import os
from pathlib import Path

from .._errors import InputError, note
from .._io.writing import check_picture
from .._options.option import Settings
from .._run.cluster import ClusterPool
from .._run.driver import Pool
from .._run.job import Job
from .._run.local import LocalPool
from .._typing import PathLike


def targets(output: PathLike, settings: Settings) -> tuple[Path, Path | None]:
    """The output with its links followed, and the preview."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"`output` is {output!r}. Give a path, such as 'phase.nx'.")
    preview = None if settings["preview"] is None else Path(settings["preview"]).expanduser()
    if preview is not None:
        check_picture(preview, Path(output))
    return Path(os.path.realpath(Path(output).expanduser())), preview


def check_workers(client: object, settings: Settings) -> None:
    if client is not None and settings["workers"] is not None:
        raise InputError("`workers` is for this machine, and `client` has its own. Give one.")


def pool_for(job: Job, client: object, settings: Settings, tasks: int | None) -> Pool:
    return (
        LocalPool(job, settings["workers"], tasks) if client is None else ClusterPool(job, client)
    )


def say_done(output: PathLike, report: object, finished_already: bool) -> None:
    note(f"{output} is finished already." if finished_already else f"Wrote {output}: {report}.")
