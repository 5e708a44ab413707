"""What `scan` and `tomo` share: their targets, and their workers."""

import os
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, note
from .._io.writing import check_picture, check_report, check_target
from .._options.option import Settings
from .._run.cluster import ClusterPool
from .._run.driver import Pool
from .._run.job import Job
from .._run.local import LocalPool
from .._typing import PathLike


class Targets(NamedTuple):
    output: Path  # with its links followed
    preview: Path | None
    report: Path | None

    @classmethod
    def of(cls, output: PathLike, settings: Settings) -> "Targets":
        given = {"output": output} | {name: settings[name] for name in ("preview", "report")}
        for name, path in given.items():
            if not isinstance(path, str | os.PathLike) and (path is not None or name == "output"):
                raise InputError(f"`{name}` is {path!r}. Give a path.")
        target = Path(output).expanduser()
        preview, report = (
            None if settings[n] is None else Path(settings[n]).expanduser() for n in cls._fields[1:]
        )
        if preview is not None:
            check_picture(preview, target)
        if report is not None:
            check_report(report)
        return cls(Path(os.path.realpath(target)), preview, report)

    def check(self, inputs: list[Path]) -> None:
        """The preview and the report. The store checks the output."""
        for path in filter(None, self[1:]):
            check_target(path, inputs)
            if self.output.suffix.lower() == ".zarr" and self.output in path.resolve().parents:
                raise InputError(f"{path} would lie inside {self.output}. Put it beside that.")


def check_workers(client: object, settings: Settings) -> None:
    if client is not None and settings["workers"] is not None:
        raise InputError("`workers` is for this machine, and `client` has its own. Give one.")


def pool_for(job: Job, client: object, settings: Settings, tasks: int | None) -> Pool:
    return (
        LocalPool(job, settings["workers"], tasks) if client is None else ClusterPool(job, client)
    )


def say_done(output: PathLike, report: object, finished_already: bool) -> None:
    note(f"{output} is finished already." if finished_already else f"Wrote {output}: {report}.")
